// SPDX-License-Identifier: MIT
/*
 * Setting Linux up for the peers, and putting it back.
 */
#include <errno.h>
#include <fcntl.h>
#include <linux/dma-heap.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include "utbench.h"

#define HUGETLB		"/sys/kernel/mm/hugepages/hugepages-2048kB"
#define HUGETLB_SIZE	(2 * MIB)
#define THP_MODE	"/sys/kernel/mm/transparent_hugepage/enabled"
#define CGROUPS		"/sys/fs/cgroup"

enum { SETTING_HUGETLB, SETTING_THP, SETTING_CONTROLLERS, NR_SETTINGS };

static struct setting {
	const char *path;
	char old[32];
	sig_atomic_t changed;
} settings[NR_SETTINGS] = {
	[SETTING_HUGETLB] = { .path = HUGETLB "/nr_hugepages" },
	[SETTING_THP] = { .path = THP_MODE },
	[SETTING_CONTROLLERS] = { .path = CGROUPS "/cgroup.subtree_control" },
};

static char cgroup[64];
static sig_atomic_t made_cgroup;

/* Returns 0, or -1 with errno set. */
int read_file(const char *path, char *text, size_t size)
{
	int fd = open(path, O_RDONLY);
	ssize_t length;

	if (fd < 0)
		return -1;
	length = read(fd, text, size - 1);
	close(fd);
	if (length < 0)
		return -1;
	text[length] = '\0';
	return 0;
}

/* Returns the number on the line that starts with the word @name, or -1 if there is none. */
long long find_field(const char *text, const char *name)
{
	size_t length = strlen(name);

	for (const char *at = text; (at = strstr(at, name)); at += length)
		if ((at == text || at[-1] == '\n') && (at[length] == ' ' || at[length] == '\t'))
			return strtoll(at + length, NULL, 10);
	return -1;
}

long long read_field(const char *path, const char *name)
{
	char text[8192];

	if (read_file(path, text, sizeof(text)))
		fail("cannot read %s: %s", path, strerror(errno));
	return find_field(text, name);
}

static long read_number(const char *path)
{
	char text[32];

	return read_file(path, text, sizeof(text)) ? -1 : strtol(text, NULL, 10);
}

/* Safe in a signal handler. */
bool write_file(const char *path, const char *text)
{
	int fd = open(path, O_WRONLY);
	bool written;

	if (fd < 0)
		return false;
	written = write(fd, text, strlen(text)) > 0;
	close(fd);
	return written;
}

/* Returns NULL, or why it could not. The old value must be in place. */
static const char *change(struct setting *setting, const char *value)
{
	static char reason[160];

	__atomic_store_n(&setting->changed, true, __ATOMIC_SEQ_CST);
	if (write_file(setting->path, value))
		return NULL;
	snprintf(reason, sizeof(reason), "cannot write to %s: %s", setting->path, strerror(errno));
	setting->changed = false;
	return reason;
}

/* Safe in a signal handler. A process that is in the cgroup has to end first. */
static void remove_cgroup(void)
{
	char path[sizeof(cgroup) + 16];

	stpcpy(stpcpy(path, cgroup), "/cgroup.kill");
	for (int tries = 1000; tries && rmdir(cgroup) && errno == EBUSY; tries--) {
		write_file(path, "1");
		nanosleep(&(struct timespec){ .tv_nsec = 10 * MILLISECOND }, NULL);
	}
}

void restore_system(void)
{
	return_edu();
	if (made_cgroup)
		remove_cgroup();
	made_cgroup = false;
	for (int i = 0; i < NR_SETTINGS; i++) {
		if (settings[i].changed)
			write_file(settings[i].path, settings[i].old);
		settings[i].changed = false;
	}
}

/* For a child: its parent will put things back. */
void leave_system_alone(void)
{
	made_cgroup = false;
	for (int i = 0; i < NR_SETTINGS; i++)
		settings[i].changed = false;
}

static void restore_and_die(int number)
{
	restore_system();
	raise(number);
}

void restore_on_signals(void)
{
	static const int numbers[] = { SIGHUP, SIGINT, SIGQUIT, SIGPIPE, SIGTERM };
	struct sigaction old, action = { .sa_handler = restore_and_die, .sa_flags = SA_RESETHAND };

	sigfillset(&action.sa_mask);
	for (size_t i = 0; i < COUNT_OF(numbers); i++)
		if (!sigaction(numbers[i], NULL, &old) && old.sa_handler != SIG_IGN)
			sigaction(numbers[i], &action, NULL);
}

static long missing_hugetlb_pages(void)
{
	return (long)(BULK_SIZE / HUGETLB_SIZE) - read_number(HUGETLB "/free_hugepages") +
	       read_number(HUGETLB "/resv_hugepages");
}

const char *reserve_hugetlb(void)
{
	struct setting *setting = &settings[SETTING_HUGETLB];
	long total = read_number(setting->path), missing;
	const char *refusal;
	char value[32];

	if (total < 0)
		return "this kernel has no hugetlb pages of 2 MiB";
	missing = missing_hugetlb_pages();
	if (missing <= 0)
		return NULL;

	/* Reading the file counts surplus pages, and writing it does not. */
	snprintf(setting->old, sizeof(setting->old), "%ld",
		 total - read_number(HUGETLB "/surplus_hugepages"));
	snprintf(value, sizeof(value), "%ld", total + missing);
	refusal = change(setting, value);
	if (!refusal && missing_hugetlb_pages() > 0)
		return "Linux has too little unbroken memory for 64 MiB of hugetlb pages";
	return refusal;
}

const char *allow_thp(void)
{
	struct setting *setting = &settings[SETTING_THP];
	char modes[64];

	if (read_file(setting->path, modes, sizeof(modes)))
		return "this kernel has no transparent huge pages";
	if (!strstr(modes, "[never]"))
		return NULL;
	snprintf(setting->old, sizeof(setting->old), "never");
	return change(setting, "madvise");
}

/* Makes a cgroup that has the memory controller. */
const char *make_cgroup(void)
{
	struct setting *setting = &settings[SETTING_CONTROLLERS];
	char controllers[256];

	if (read_file(setting->path, controllers, sizeof(controllers)))
		return "cgroup2 is not mounted on " CGROUPS;
	snprintf(setting->old, sizeof(setting->old), "-memory");
	if (!strstr(controllers, "memory") && change(setting, "+memory"))
		return "cannot turn on the memory controller in " CGROUPS;
	snprintf(cgroup, sizeof(cgroup), CGROUPS "/utbench-%d", getpid());
	__atomic_store_n(&made_cgroup, true, __ATOMIC_SEQ_CST);
	if (!mkdir(cgroup, 0755))
		return NULL;
	made_cgroup = false;
	return "cannot make a cgroup in " CGROUPS;
}

void set_cgroup(const char *file, const char *value)
{
	char path[sizeof(cgroup) + 32];

	snprintf(path, sizeof(path), "%s/%s", cgroup, file);
	if (!write_file(path, value))
		fail("cannot write to %s: %s", path, strerror(errno));
}

/*
 * Linux charges a cgroup for 64 pages at a time. With room for one more such batch,
 * a stray page fault does not put its process to sleep before the real work starts.
 */
void throttle_cgroup(void)
{
	char path[sizeof(cgroup) + 32], high[32];

	snprintf(path, sizeof(path), "%s/memory.current", cgroup);
	snprintf(high, sizeof(high), "%lu", read_number(path) + 64 * page_size);
	set_cgroup("memory.high", high);
}

int open_cma_heap(void)
{
	/* The heap is named for its area, and that depends on the firmware and the kernel. */
	static const char *const paths[] = {
		"/dev/dma_heap/default_cma_region",
		"/dev/dma_heap/reserved",
		"/dev/dma_heap/linux,cma",
	};

	for (size_t i = 0; i < COUNT_OF(paths); i++) {
		int fd = open(paths[i], O_RDONLY);

		if (fd >= 0)
			return fd;
		if (errno != ENOENT)
			unavailable("cannot open %s: %s", paths[i], strerror(errno));
	}
	unavailable("/dev/dma_heap has no CMA heap: it takes CONFIG_DMABUF_HEAPS_CMA and cma=");
}

/* Allocates from any dma-buf heap, and returns the buffer's descriptor. */
int heap_alloc(int heap, size_t size)
{
	struct dma_heap_allocation_data request = { .len = size, .fd_flags = O_RDWR };

	if (!ioctl(heap, DMA_HEAP_IOCTL_ALLOC, &request))
		return request.fd;
	if (errno == ENOMEM)
		unavailable("the heap has no %zu KiB: for the CMA heap, boot with a larger cma=",
			    size >> 10);
	fail_errno("allocate from a dma-buf heap");
}
