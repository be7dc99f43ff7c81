/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * What every suite includes: assertions about calls, and two fixtures. "pool"
 * has claimed nothing; "claim" has self->fd, with CLAIM_SIZE in slot UNTYPED.
 * Another fixture calls watch_pool() or watch_claim(), and then check_pool().
 *
 * A test need not clean up. Teardown audits what it left, drops its children,
 * descriptors and mappings, and checks that the pool is exactly as before.
 */
#ifndef SELFTESTS_FIXTURE_H
#define SELFTESTS_FIXTURE_H

#include <kselftest_harness.h>
#include <sys/syscall.h>

#include "access.h"
#include "calls.h"
#include "process.h"

/* For an emulated CPU under KASAN and lockdep. */
#undef TEST_TIMEOUT_DEFAULT
#define TEST_TIMEOUT_DEFAULT	590

/* A suite that needs several huge pages makes this 8 * HUGE, which is more with large pages. */
#ifndef CLAIM_SIZE
#define CLAIM_SIZE		(16 * MIB)
#endif
#define CLAIM_BUDGET		(4 * MIB)
#define PROT_RW			(PROT_READ | PROT_WRITE)

/* Each test is a process of its own, so these start afresh. */
static int monitor_fd = -1;	/* an opener that claims nothing */
static int watched_fd = -1;	/* the CSpace that a refused call must not change */
static pid_t test_pid;
static struct ut_cmd_pool pool_at_start;
static struct ut_cmd_version limits;

static inline int errno_of(__u32 code)
{
	static const int errnos[] = {
		[UT_ERR_INVALID_OPERATION] = EOPNOTSUPP,
		[UT_ERR_INVALID_ARGUMENT] = EINVAL,
		[UT_ERR_INVALID_SLOT] = ERANGE,
		[UT_ERR_SLOT_OCCUPIED] = EEXIST,
		[UT_ERR_NOT_ENOUGH_MEMORY] = ENOMEM,
		[UT_ERR_OUT_OF_SLOTS] = ENOSPC,
		[UT_ERR_SLOT_EMPTY] = ENOENT,
		[UT_ERR_INSUFFICIENT_RIGHTS] = EACCES,
		[UT_ERR_NOT_A_CHILD] = ECHILD,
		[UT_ERR_HAS_DERIVED_CAPS] = EMLINK,
		[UT_ERR_OBJECT_IN_USE] = ETXTBSY,
		[UT_ERR_HAS_CHILDREN] = ENOTEMPTY,
		[UT_ERR_BUSY] = EBUSY,
		[UT_ERR_REVOKED] = EKEYREVOKED,
		[UT_ERR_BAD_ADDRESS] = EFAULT,
		[UT_ERR_NOT_PERMITTED] = EPERM,
		[UT_ERR_NOT_FOUND] = ENODEV,
		[UT_ERR_BAD_DESCRIPTOR] = EBADF,
		[UT_ERR_TOO_MANY_FILES] = EMFILE,
		[UT_ERR_OVERLAP] = EADDRINUSE,
		[UT_ERR_NOT_MAPPED] = ENXIO,
		[UT_ERR_WOULD_BLOCK] = EAGAIN,
		[UT_ERR_TIMED_OUT] = ETIMEDOUT,
		[UT_ERR_INTERRUPTED] = EINTR,
		[UT_ERR_REFUSED] = ECONNREFUSED,
		[UT_ERR_CORRUPT] = EUCLEAN,
	};

	return errnos[code];
}

/* Judging a call. These say what is wrong, and the macros below say where. */

static inline bool show_result(int ret)
{
	fprintf(stderr, "# returned %d, code %u, resource %u, slot %#llx, %llu of %llu: %.*s\n",
		ret, last_error.code, last_error.resource, last_error.slot, last_error.needed,
		last_error.available, (int)sizeof(last_error.message), last_error.message);
	return false;
}

static inline bool succeeded(int ret)
{
	return ret >= 0 || show_result(ret);
}

static inline bool failed_with(__u32 code, int ret)
{
	size_t length = strnlen(last_error.message, sizeof(last_error.message));
	bool ran_out = code == UT_ERR_NOT_ENOUGH_MEMORY || code == UT_ERR_OUT_OF_SLOTS;

	return (ret == -errno_of(code) && last_error.code == code &&
		ran_out == (last_error.resource != UT_RESOURCE_NONE) &&
		length && length < sizeof(last_error.message)) || show_result(ret);
}

static inline bool same_figure(const char *name, __u64 before, __u64 now, bool complain)
{
	if (before != now && complain)
		fprintf(stderr, "# %s was %llu, and is %llu\n", name, before, now);
	return before == now;
}

static inline bool same_pool(const struct ut_cmd_pool *before, const struct ut_cmd_pool *now,
			     bool complain)
{
	bool same = true;

	same &= same_figure("untyped_free", before->untyped_free, now->untyped_free, complain);
	same &= same_figure("pmm_free", before->pmm_free, now->pmm_free, complain);
	same &= same_figure("pmm_spare", before->pmm_spare, now->pmm_spare, complain);
	same &= same_figure("slots", before->slots, now->slots, complain);
	same &= same_figure("claims", before->claims, now->claims, complain);
	same &= same_figure("reserve", before->reserve, now->reserve, complain);
	return same;
}

#define STATE_ENTRIES 48

/* All that a refused call could have changed, as far as the ABI shows it. */
struct state {
	struct ut_cmd_pool pool;
	struct ut_cmd_budget budget;
	int slot_count, tree_count;
	struct ut_cap_info slots[STATE_ENTRIES], tree[STATE_ENTRIES];
};

static __thread struct state state_before;

static inline void read_state(struct state *state)
{
	struct ut_error error = last_error;

	memset(state, 0, sizeof(*state));
	if (watched_fd >= 0) {
		CALL(watched_fd, UT_IOC_BUDGET, &state->budget);
		state->slot_count = cmd_list(watched_fd, UT_IOC_SLOTS, UT_SELF, state->slots,
					     STATE_ENTRIES);
		state->tree_count = cmd_list(watched_fd, UT_IOC_TREE, UNTYPED, state->tree,
					     STATE_ENTRIES);
	}
	CALL(monitor_fd, UT_IOC_POOL, &state->pool);
	last_error = error;
}

static inline bool nothing_changed(void)
{
	const struct state *before = &state_before;
	struct state now;

	read_state(&now);
	if (memcmp(before->slots, now.slots, sizeof(now.slots)) ||
	    memcmp(before->tree, now.tree, sizeof(now.tree))) {
		fprintf(stderr, "# a capability or its object changed\n");
		return false;
	}
	return same_pool(&before->pool, &now.pool, true) &&
	       same_figure("the budget used", before->budget.used, now.budget.used, true) &&
	       same_figure("the full slots", before->slot_count, now.slot_count, true) &&
	       same_figure("the tree's size", before->tree_count, now.tree_count, true);
}

#define refused(code, call) \
	(read_state(&state_before), failed_with(code, call) && nothing_changed())

#define ASSERT_OK(call)		ASSERT_TRUE(succeeded(call))
#define EXPECT_OK(call)		EXPECT_TRUE(succeeded(call))

/* The error, as in EXPECT_REFUSED(SLOT_EMPTY, ...), its errno, and no change. */
#define EXPECT_REFUSED(name, call)	EXPECT_TRUE(refused(UT_ERR_##name, call))

/* The same, and the error blames the address @at. */
#define EXPECT_REFUSED_AT(name, at, call) \
	EXPECT_TRUE(refused(UT_ERR_##name, call) && (last_error.slot == (at) || show_result(0)))

/* The error alone, for when something else is changing the pool meanwhile. */
#define EXPECT_ERROR(name, call)	EXPECT_TRUE(failed_with(UT_ERR_##name, call))

/* The figures of the last error. */
#define EXPECT_FIGURES(want, have) \
	EXPECT_TRUE((last_error.needed == (want) && last_error.available == (have)) || \
		    show_result(0))

/* Calls that must work, as expressions. A failure ends the test. */

static inline int must_succeed(struct __test_metadata *_metadata, int ret, const char *call,
			       const char *file, int line)
{
	ASSERT_OK(ret)
		fprintf(stderr, "# %s:%d: %s\n", file, line, call);
	return ret;
}

#define MUST(call)	must_succeed(_metadata, call, #call, __FILE__, __LINE__)

/* The reply to a call, whose fields follow as initializers. */
#define REPLY(fd, request, type, ...) ({			\
	struct type reply__ = { __VA_ARGS__ };			\
								\
	MUST(CALL(fd, request, &reply__));			\
	reply__;						\
})

#define POOL()		REPLY(monitor_fd, UT_IOC_POOL, ut_cmd_pool, .hdr.flags = 0)
#define BUDGET(fd)	REPLY(fd, UT_IOC_BUDGET, ut_cmd_budget, .hdr.flags = 0)
#define INFO(fd, slot)	(REPLY(fd, UT_IOC_INFO, ut_cmd_info, .cap = (slot)).info)
#define ROOM(fd, slot)	REPLY(fd, UT_IOC_ROOM, ut_cmd_room, .untyped = (slot))
#define QUERY(fd, slot, page, pages) \
	REPLY(fd, UT_IOC_QUERY, ut_cmd_query, .cap = (slot), .first = (page), .count = (pages))

/* Returns NULL and sets errno on failure. */
static inline char *map_shared(int fd, __u64 offset, size_t size, int prot)
{
	char *memory = mmap(NULL, size, prot, MAP_SHARED, fd, offset);

	return memory == MAP_FAILED ? NULL : memory;
}

#define MAP_FD(fd, size, prot) ({				\
	char *memory__ = map_shared(fd, 0, size, prot);		\
								\
	MUST(memory__ ? 0 : -errno);				\
	memory__;						\
})

/* Maps a capability writable, through a descriptor that only the mapping holds. */
#define MAP_CAP(fd, cap, size) ({				\
	int fd__ = MUST(cmd_export(fd, cap, UT_SAME_RIGHTS));	\
	char *mapping__ = MAP_FD(fd__, size, PROT_RW);		\
								\
	close(fd__);						\
	mapping__;						\
})

/* Opens the device and claims; returns the opener. */
#define OPEN_CLAIM(size, budget) ({				\
	int opener__ = MUST(open_device());			\
								\
	MUST(cmd_claim(opener__, size, budget));		\
	opener__;						\
})

static inline bool fork_and_wait(struct __test_metadata *_metadata)
{
	pid_t pid = fork_child();

	if (pid) {
		ASSERT_EQ(0, wait_child(pid));
		ASSERT_FALSE(_metadata->aborted);
	}
	return !pid;
}

/* Runs the block that follows in a child process, and waits for it. */
#define IN_CHILD()	for (bool child__ = fork_and_wait(_metadata); child__; _exit(0))

/* Setup and teardown */

static inline void watch_pool(struct __test_metadata *_metadata)
{
	test_pid = getpid();
	catch_faults();
	monitor_fd = MUST(open_device());
	ASSERT_OK(CALL(monitor_fd, UT_IOC_VERSION, &limits));
	if (limits.page_size != PAGE)
		SKIP(return, "built for another page size: set PAGE_BITS");
	pool_at_start = POOL();
}

/* watch_pool(), and a claim whose opener is returned. */
static inline int watch_claim(struct __test_metadata *_metadata, __u64 size, __u64 budget)
{
	watch_pool(_metadata);
	if (!_metadata->exit_code)
		watched_fd = OPEN_CLAIM(size, budget);
	return watched_fd;
}

/* Every shared mapping of a file. The harness's own are anonymous. */
static inline void unmap_descriptors(void)
{
	FILE *maps = fopen("/proc/self/maps", "re");
	void *start, *end;
	char line[512], mode[5];

	while (maps && fgets(line, sizeof(line), maps)) {
		if (sscanf(line, "%p-%p %4s", &start, &end, mode) == 3 && mode[3] == 's' &&
		    !strstr(line, "/dev/zero"))
			munmap(start, (char *)end - (char *)start);
	}
	if (maps)
		fclose(maps);
}

/* Linux may drop its last reference to a file a little after the last close. */
static inline bool pool_returns_to(const struct ut_cmd_pool *before)
{
	struct ut_cmd_pool now = {};

	for (int tries = 500; succeeded(CALL(monitor_fd, UT_IOC_POOL, &now)); tries--) {
		if (same_pool(before, &now, !tries))
			return true;
		if (!tries)
			break;
		usleep(10000);
	}
	return false;
}

static inline void check_pool(struct __test_metadata *_metadata)
{
	/* The harness also sends a child here when one of its assertions fails. */
	if (getpid() != test_pid)
		return;

	EXPECT_OK(cmd_audit(monitor_fd));
	kill_children();
	syscall(SYS_close_range, monitor_fd + 1, ~0U, 0);
	unmap_descriptors();
	EXPECT_TRUE(pool_returns_to(&pool_at_start));
	EXPECT_OK(cmd_audit(monitor_fd));
}

FIXTURE(pool) {};

FIXTURE_SETUP(pool)
{
	watch_pool(_metadata);
}

FIXTURE_TEARDOWN(pool)
{
	check_pool(_metadata);
}

FIXTURE(claim) {
	int fd;
	__u64 phys;
};

FIXTURE_SETUP(claim)
{
	self->fd = watch_claim(_metadata, CLAIM_SIZE, CLAIM_BUDGET);
	if (self->fd >= 0)
		self->phys = INFO(self->fd, UNTYPED).phys;
}

FIXTURE_TEARDOWN(claim)
{
	check_pool(_metadata);
}

#endif
