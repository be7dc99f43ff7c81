/* SPDX-License-Identifier: MIT */
/*
 * What utbench's files share.
 */
#ifndef UTBENCH_H
#define UTBENCH_H

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>
#include <untyped.h>

#define COUNT_OF(array)	(sizeof(array) / sizeof(*(array)))
#define PRINTF_LIKE	__attribute__((format(printf, 1, 2)))
#define NO_RETURN	__attribute__((noreturn))

#define SECOND		1000000000ULL
#define MILLISECOND	1000000ULL
#define MIB		((size_t)1 << 20)
/* Of a claim: enough for a few objects and pages. */
#define OBJECTS_SIZE	(2 * MIB)
#define BULK_SIZE	(64 * MIB)
#define READ_WRITE	(UT_RIGHT_READ | UT_RIGHT_WRITE)

enum {
	SLOT_MO = 100,
	SLOT_OTHER_MO,
	SLOT_FRAME,
	SLOT_VSPACE,
	SLOT_ENDPOINT,
	SLOT_PIECE,
	SLOT_OTHER_PIECE,
	SLOT_CNODES,
};

/**
 * struct side - one way to do a case's work
 * @prepare: optional; changes the system, which is put back after the case.
 *	Returns NULL, or why it could not.
 * @set_up: optional; runs before the first round
 * @round: does the work once, checks it, and returns its figure
 *
 * @set_up and @round run in a process of the side's own, whose end frees all
 * that they hold. So they give up with fail() or unavailable().
 */
struct side {
	const char *(*prepare)(void);
	void (*set_up)(void);
	double (*round)(void);
};

/* For a side that needs no setting up, and is in only one row. */
#define SIDE(function)	(&(const struct side){ .round = function })

/**
 * struct row - one comparison
 * @peer: the name of what ours is compared with
 * @unit: of both figures
 * @ours: the module's side
 * @theirs: the peer's side
 * @target: the highest ratio that is good enough, or 0 if any is
 * @variant: what tells the row from others with the same peer, or NULL
 * @second: our figure is the one that @ours gave to set_second_figure()
 */
struct row {
	const char *peer;
	const char *unit;
	const struct side *ours;
	const struct side *theirs;
	double target;
	const char *variant;
	bool second;
};

/* A variant may follow, as a designated initializer. */
#define ROW(peer_, unit_, ours_, theirs_, ...) \
	{ .peer = peer_, .unit = unit_, .ours = ours_, .theirs = theirs_, .target = __VA_ARGS__ }

#define MAX_ROWS	6

struct bench_case {
	const char *name;
	const char *work;
	struct row rows[MAX_ROWS];
	/* Its figures are worst cases, so it has one round and no median. */
	bool once;
};

extern const struct bench_case bulk_case, bulk_4k_case, ready_case, frame_case, buffer_case,
	camera_case, page_case, retype_case, snapshot_case, cow_case, pager_case, heap_case,
	scale_case, threads_case, fork_case, evict_case, bystander_case, memory_case,
	interrupt_case, dma_map_case;

extern size_t page_size, huge_size;

/* The options that cases look at. */
extern bool quick, verbose;
extern const char *only_load;

/* run.c */

enum verdict { MEASURED, UNAVAILABLE, FAILED };

struct result {
	enum verdict verdict;
	double figure, second;
	char reason[UT_TEXT_MAX + 128];
};

#define MAX_ROUNDS	999

unsigned int count_rows(const struct bench_case *bench);
void run_case(const struct bench_case *bench, unsigned int rounds, struct result *ours,
	      struct result *theirs);

void fail(const char *format, ...) PRINTF_LIKE NO_RETURN;
void unavailable(const char *format, ...) PRINTF_LIKE NO_RETURN;
void fail_errno(const char *action) NO_RETURN;
void fail_call(const char *call) NO_RETURN;
void set_second_figure(double figure);
pid_t fork_dependent(void);
pid_t fork_helper(void);
void await_helper(pid_t pid);
void become_nobody(void);
void allow_files(unsigned int count);

static inline int must_succeed(int result, const char *call)
{
	if (result < 0)
		fail_call(call);
	return result;
}

/* For a call of libuntyped. */
#define MUST(function, ...)	must_succeed(function(__VA_ARGS__), #function)

/* clock.c */

#define DEBUGFS		"/sys/kernel/debug/untyped"

uint64_t now(void);
void nap(uint64_t length);
void watch_zeroing(void);
void clock_start(void);
void clock_stop(void);
double clock_per(size_t items);
void await_zeroing(void);
void clock_start_idle(void);
void clock_stop_idle(void);

/* system.c */

int read_file(const char *path, char *text, size_t size);
bool write_file(const char *path, const char *text);
long long find_field(const char *text, const char *name);
long long read_field(const char *path, const char *name);
const char *reserve_hugetlb(void);
const char *allow_thp(void);
const char *make_cgroup(void);
void set_cgroup(const char *file, const char *value);
void throttle_cgroup(void);
void restore_system(void);
void restore_on_signals(void);
void leave_system_alone(void);
int open_cma_heap(void);
int heap_alloc(int heap, size_t size);

/* vfio.c */

void return_edu(void);

/* pages.c */

enum paging { SMALL_PAGES, HUGE_PAGES };

int claim(size_t size, size_t budget);
struct ut_delegation delegate(int cs, size_t size);
void make_mo(int cs, __u64 untyped, __u64 slot, size_t size);
void commit(int cs, __u64 mo, size_t first, size_t count, __u64 untyped);
void decommit(int cs, __u64 mo, size_t first, size_t count);
void make_scattered_mo(int cs, size_t pages);
void make_regions(int cs, size_t count, size_t pages);
void *map_cap(int cs, __u64 cap, size_t size, enum paging paging);
void *map_anonymous(size_t size, enum paging paging);
void *map_shared(int fd, size_t size);
void unmap(void *data, size_t size);
void delete_and_reset(int cs, __u64 cap);
uint64_t write_pages(void *data, size_t size);
void check_fresh_pages(void *data, size_t size, uint64_t stamp);
void check_soiled_pages(const void *data, size_t size, uint64_t stamp);
void try_fresh_pages(void *data, size_t size);
long long anonymous_huge_bytes(void);
long long page_table_bytes(void);
bool mapped_small(long long tables_before, size_t size);

/* loads.c */

#define LOAD_GRANT_SIZE	(32 * MIB)

/**
 * struct tenant - what a load has to work with
 * @cs: a grant of %LOAD_GRANT_SIZE, with every right
 * @opener: for the calls that a delegate cannot make
 * @shrink: what to divide the load's counts and sizes by
 */
struct tenant {
	int cs;
	int opener;
	unsigned int shrink;
};

/**
 * struct load - a heavy thing that a tenant does beside the bystander
 * @name: for --load and --verbose
 * @prepare: optional; makes what @run needs, and is never throttled
 * @run: the heavy thing
 */
struct load {
	const char *name;
	void (*prepare)(const struct tenant *tenant);
	void (*run)(const struct tenant *tenant);
};

/* The last has no name. */
extern const struct load loads[];

#endif
