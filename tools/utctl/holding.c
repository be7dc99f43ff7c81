// SPDX-License-Identifier: MIT
/*
 * Looking into names and claims from outside.
 *
 * The module gives root a name's CSpace. A claim's is borrowed from the process that
 * has it, with pidfd_getfd(), as a debugger would.
 */
#include <dirent.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "utctl.h"

#define MAX_CSPACES	64

/* Asking an opener that has no CSpace would give it one, so this goes by fdinfo. */
static bool is_cspace(pid_t pid, const char *fd)
{
	char path[64], line[64];
	bool found = false;
	FILE *file;

	snprintf(path, sizeof(path), "/proc/%d/fdinfo/%.16s", pid, fd);
	file = fopen(path, "re");
	while (file && !found && fgets(line, sizeof(line), file))
		found = !strcmp(line, "ut-type:\tcnode\n");
	if (file)
		fclose(file);
	return found;
}

/* Copies the CSpace descriptors of @pid, lowest first. Returns how many. */
static size_t borrow_cspaces(pid_t pid, int cspaces[MAX_CSPACES])
{
	int process = syscall(SYS_pidfd_open, pid, 0), fd;
	const struct dirent *entry;
	size_t count = 0;
	char path[32];
	DIR *fds;

	if (process < 0)
		return 0;
	snprintf(path, sizeof(path), "/proc/%d/fdinfo", pid);
	fds = opendir(path);
	while (fds && count < MAX_CSPACES && (entry = readdir(fds))) {
		fd = is_cspace(pid, entry->d_name) ?
		     syscall(SYS_pidfd_getfd, process, atoi(entry->d_name), 0) : -1;
		if (fd >= 0)
			cspaces[count++] = fd;
	}
	if (fds)
		closedir(fds);
	close(process);
	return count;
}

/* Returns the CSpace with the highest descriptor, which for a command is its run's. */
int open_process(pid_t pid)
{
	int cspaces[MAX_CSPACES];
	size_t count = borrow_cspaces(pid, cspaces);

	if (!count)
		refuse(UT_ERR_NOT_FOUND, "process %d has no CSpace, or you may not trace it", pid);
	for (size_t i = 0; i < count - 1; i++)
		close(cspaces[i]);
	return cspaces[count - 1];
}

static void read_devices(int cs, struct devices *devices)
{
	struct ut_cmd_device_info info;

	for (unsigned int i = 0; i < MAX_DEVICES; i++) {
		if (ut_device_info(cs, UT_SLOT_DEVICE + i, NULL, 0, &info) < 0)
			continue;
		strcpy(devices->name[devices->count], info.name);
		devices->state[devices->count] = info.state;
		devices->index[devices->count++] = i;
	}
}

/* Adds what @cs shows. A CSpace that has been revoked shows nothing. */
static void inspect(int cs, struct holding *holding)
{
	struct ut_cap_info info;

	if (!ut_info(cs, UT_SLOT_UNTYPED, &info))
		holding->rights = info.rights;
	if (!ut_room(cs, UT_SLOT_UNTYPED, &holding->free, &holding->longest))
		holding->measured = true;
	if (!holding->devices.count)
		read_devices(cs, &holding->devices);
}

/*
 * Returns the first CSpace of @pid that has the claim's untyped, or -1. A run has two:
 * its own, and its command's.
 */
static int inspect_process(pid_t pid, struct holding *holding)
{
	int cspaces[MAX_CSPACES], first = -1;
	size_t count = borrow_cspaces(pid, cspaces);
	struct ut_cap_info info;
	__u64 object = 0;

	for (size_t i = 0; i < count; i++) {
		bool same = !ut_info(cspaces[i], UT_SLOT_UNTYPED, &info) &&
			    ((info.phys == holding->claim.phys && info.size == holding->claim.size) ||
			     (object && info.object == object));

		if (same) {
			object = info.object;
			inspect(cspaces[i], holding);
		}
		if (same && first < 0)
			first = cspaces[i];
		else
			close(cspaces[i]);
	}
	return first;
}

/* Fills in @holding from a process that has its claim. Returns the claim's CSpace, or -1. */
int inspect_claim(struct holding *holding)
{
	const struct dirent *entry;
	DIR *processes;
	int cs;

	/* All of a claim of buffers is in use. */
	holding->measured = !holding->claim.phys;
	if (holding->measured)
		return -1;
	cs = inspect_process(holding->claim.pid, holding);
	if (cs >= 0)
		return cs;

	/* Its maker has passed it on, as a daemon or "run --exec" does. */
	processes = opendir("/proc");
	while (processes && cs < 0 && (entry = readdir(processes)))
		cs = inspect_process(atoi(entry->d_name), holding);
	if (processes)
		closedir(processes);
	return cs;
}

/* @claims is every claim. Returns false if the name has just been destroyed. */
bool inspect_name(const struct ut_name *name, const struct ut_claim_entry *claims, size_t count,
		  struct holding *holding)
{
	int cs = ut_name_open(any_cspace(), name->name);

	if (cs == -ENODEV)
		return false;
	*holding = (struct holding){ .name = *name, .measured = true };
	for (size_t i = 0; i < count; i++)
		if (claims[i].id == name->claim)
			holding->claim = claims[i];
	inspect(must(cs), holding);
	close(cs);
	return true;
}

bool find_name(const char *name, struct holding *holding)
{
	size_t count, claim_count;
	struct ut_name *names = list_names(&count);
	bool found = false;

	for (size_t i = 0; i < count; i++) {
		struct ut_claim_entry *claims;

		if (strcmp(names[i].name, name))
			continue;
		claims = list_claims(&claim_count);
		found = inspect_name(&names[i], claims, claim_count, holding);
		free(claims);
	}
	free(names);
	return found || find_pool_holding(name, holding);
}

/* @text is a name, or a claim's number. Returns its CSpace, or -1 if that is out of reach. */
int find_holding(const char *text, struct holding *holding)
{
	struct ut_claim_entry *claims;
	size_t count;
	__u64 id;

	if (!*text || text[strspn(text, "0123456789")]) {
		check_name(text);
		if (!find_name(text, holding))
			refuse(UT_ERR_NOT_FOUND, "there is no name '%s'\n'utctl list' shows them.",
			       text);
		if (holding->name.kind == KIND_POOL)
			return -1;
		return must(ut_name_open(any_cspace(), text));
	}

	id = parse_number(text, "NAME", ANY_NUMBER);
	claims = list_claims(&count);
	while (count && claims[count - 1].id != id)
		count--;
	if (!count)
		refuse(UT_ERR_NOT_FOUND, "there is no claim %llu\n'utctl list' shows them.", id);
	*holding = (struct holding){ .claim = claims[count - 1] };
	free(claims);
	return inspect_claim(holding);
}
