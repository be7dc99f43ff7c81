// SPDX-License-Identifier: MIT
/*
 * Who has what: every name and every claim.
 */
#include <grp.h>
#include <pwd.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "utctl.h"

/* The fields of a holding that are text. */
struct texts {
	char name[UT_NAME_SIZE];
	char user[64 + 64];
	char group[64];
	char mode[8];
	char node[UT_NAME_SIZE + 32];
	char devices[MAX_DEVICES * UT_DEVICE_NAME_SIZE];
};

static void describe_node(const struct ut_name *name, struct texts *texts)
{
	static const char * const prefixes[] = {
		[UT_NAME_HEAP] = UT_HEAP_DIRECTORY "/",
		[UT_NAME_BUFFER] = "/dev/",
		[UT_NAME_GRANT] = UT_GRANT_PREFIX,
	};
	const struct group *group = getgrgid(name->gid);

	strcpy(texts->name, name->name);
	if (name->kind == KIND_POOL)
		return;
	if (group)
		snprintf(texts->group, sizeof(texts->group), "%s", group->gr_name);
	else
		snprintf(texts->group, sizeof(texts->group), "%u", name->gid);
	snprintf(texts->mode, sizeof(texts->mode), "%04o", name->mode & 07777);
	if (name->kind < COUNT_OF(prefixes))
		snprintf(texts->node, sizeof(texts->node), "%s%s", prefixes[name->kind], name->name);
}

static void describe(const struct holding *holding, struct texts *texts)
{
	uid_t uid = holding->name.kind ? holding->name.uid : holding->claim.uid;
	const struct passwd *user = getpwuid(uid);

	*texts = (struct texts){};
	if (user)
		snprintf(texts->user, sizeof(texts->user), "%.63s", user->pw_name);
	else
		snprintf(texts->user, sizeof(texts->user), "%u", uid);
	if (holding->name.kind)
		describe_node(&holding->name, texts);
	else
		snprintf(texts->name, sizeof(texts->name), "%llu", holding->claim.id);
	for (unsigned int i = 0; i < holding->devices.count; i++)
		strcat(strcat(texts->devices, i ? "," : ""), holding->devices.name[i]);
}

/* Reports @holding as row *@row of the table, or by itself if @row is NULL. */
static void report_holding(const struct args *args, const struct holding *holding, size_t *row)
{
	const struct ut_claim_entry *claim = &holding->claim;
	bool named = holding->name.kind, unknown = !holding->measured;
	bool is_pool = holding->name.kind == KIND_POOL;
	bool only_named = row || !named || is_pool, only_claim = row || named;
	struct texts texts;

	describe(holding, &texts);
	/* The table has no column for the group. */
	if (row && holding->name.gid && !is_pool && !args->value[OPT_JSON])
		strcat(strcat(texts.user, ":"), texts.group);
	const struct field fields[] = {
		FIELD("name", TEXT, .text = texts.name, .width = 14),
		FIELD("kind", TEXT, .text = named ? kind_name(holding->name.kind) : "claim",
		      .width = 6),
		FIELD("user", TEXT, .text = texts.user, .width = 14),
		FIELD("size", BYTES, .value = claim->size, .width = 7),
		FIELD("used", BYTES, .value = claim->size - holding->free, .withheld = unknown,
		      .width = 7),
		FIELD("largest_free", BYTES, .value = holding->longest, .withheld = unknown,
		      .width = 12),
		FIELD("devices", TEXT, .text = texts.devices, .quiet = !row && !*texts.devices),
		FIELD("node", TEXT, .text = texts.node, .quiet = only_named),
		FIELD("group", TEXT, .text = texts.group, .quiet = only_named),
		FIELD("mode", TEXT, .text = texts.mode, .quiet = only_named),
		FIELD("cache", TEXT, .text = cache_name(holding->name.cache),
		      .quiet = row || !holding->name.cache),
		FIELD("rights", RIGHTS, .value = holding->rights, .quiet = row || !holding->rights),
		FIELD("phys", HEX, .value = claim->phys, .quiet = row),
		FIELD("pool", TEXT, .text = is_pool ? texts.name : pool_name_at(claim->phys),
		      .quiet = row || is_pool || !claim->phys),
		FIELD("budget", BYTES, .value = claim->budget, .quiet = row),
		FIELD("claim", NUMBER, .value = claim->id, .quiet = only_named),
		FIELD("pid", NUMBER, .value = named ? 0 : claim->pid, .quiet = only_claim),
		FIELD("command", DATA, .text = claim->comm, .quiet = only_claim,
		      .value = named ? 0 : strnlen(claim->comm, sizeof(claim->comm))),
	};

	if (row)
		report_row(args, fields, COUNT_OF(fields), (*row)++);
	else
		report(args, fields, COUNT_OF(fields), args->word[1]);
}

static bool has_name(const struct ut_claim_entry *claim, const struct ut_name *names, size_t count)
{
	for (size_t i = 0; i < count; i++)
		if (names[i].claim == claim->id)
			return true;
	return false;
}

/* An opener that has claimed nothing is left to "utctl claims". */
static void list_all(const struct args *args)
{
	size_t name_count, claim_count, pool_count, rows = 0;
	struct ut_name *names = list_names(&name_count);
	struct ut_claim_entry *claims = list_claims(&claim_count);
	struct ut_pool_entry *pools = list_pools(&pool_count);
	struct holding holding;

	/* The first pool is left to "utctl pool". */
	for (size_t i = 1; i < pool_count; i++) {
		holding = pool_holding(&pools[i]);
		report_holding(args, &holding, &rows);
	}
	for (size_t i = 0; i < name_count; i++)
		if (inspect_name(&names[i], claims, claim_count, &holding))
			report_holding(args, &holding, &rows);
	for (size_t i = 0; i < claim_count; i++) {
		if (!claims[i].size || has_name(&claims[i], names, name_count))
			continue;
		holding = (struct holding){ .claim = claims[i] };
		close(inspect_claim(&holding));
		report_holding(args, &holding, &rows);
	}
	report_end(args, rows);
	free(pools);
	free(names);
	free(claims);
}

static void list(const struct args *args)
{
	struct holding holding;

	if (args->words) {
		close(find_holding(args->word[0], &holding));
		report_holding(args, &holding, NULL);
	} else {
		list_all(args);
	}
}

const struct verb list_verbs[] = {
	{ "list", "[NAME [FIELD]]", 0, 2, OPT(JSON), list,
	  "Show who has what: every name and claim",
	  "Fields: name kind user size used largest_free devices node group mode cache\n"
	  "rights phys pool budget claim pid command. Sizes are in bytes. A claim's name is\n"
	  "its number. Its use is hidden once no process has its CSpace open.",
	  "list video used" },
	{}
};
