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
 */
struct row {
	const char *peer;
	const char *unit;
	const struct side *ours;
	const struct side *theirs;
	double target;
};

#define MAX_ROWS	4

struct bench_case {
	const char *name;
	const char *work;
	struct row rows[MAX_ROWS];
};

extern const struct bench_case bulk_case, bulk_4k_case, ready_case, frame_case, buffer_case,
	page_case, retype_case, snapshot_case, cow_case, pager_case, heap_case, scale_case,
	threads_case, memory_case;

extern size_t page_size, huge_size;

/* run.c */

enum verdict { MEASURED, UNAVAILABLE, FAILED };

struct result {
	enum verdict verdict;
	double figure;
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
pid_t fork_helper(void);
void await_helper(pid_t pid);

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

void clock_start(void);
void clock_stop(void);
double clock_per(size_t items);
void await_zeroing(void);
void clock_start_idle(void);
void clock_stop_idle(void);

/* system.c */

long long read_field(const char *path, const char *name);
const char *reserve_hugetlb(void);
const char *allow_thp(void);
void restore_system(void);
void restore_on_signals(void);
void leave_system_alone(void);
int open_cma_heap(void);
int cma_heap_alloc(int heap, size_t size);

/* pages.c */

enum paging { SMALL_PAGES, HUGE_PAGES };

int claim(size_t size, size_t budget);
void make_mo(int cs, __u64 untyped, __u64 slot, size_t size);
void commit(int cs, __u64 mo, size_t first, size_t count, __u64 untyped);
void decommit(int cs, __u64 mo, size_t first, size_t count);
void *map_cap(int cs, __u64 cap, size_t size, enum paging paging);
void *map_anonymous(size_t size, enum paging paging);
void *map_shared(int fd, size_t size);
void unmap(void *data, size_t size);
void delete_and_reset(int cs, __u64 cap);
uint64_t write_pages(void *data, size_t size);
void check_fresh_pages(void *data, size_t size, uint64_t stamp);
void check_soiled_pages(const void *data, size_t size, uint64_t stamp);
void try_fresh_pages(void *data, size_t size);
long long page_table_bytes(void);
bool mapped_small(long long tables_before, size_t size);

#endif
