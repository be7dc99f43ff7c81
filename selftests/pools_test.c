// SPDX-License-Identifier: GPL-2.0-only
/* Further pools: their budgets, objects that span two, pins that last, and coming and going. */
#include <linux/io_uring.h>
#include <sys/sysinfo.h>
#include <sys/uio.h>

#include "fixture.h"
#include "pools.h"
#include "seeded.h"

#define NAME		"further"
#define SIZE		(2048 * PAGE)
#define PAGES		16
/* Pages this far apart share no radix leaf. */
#define SPAN		(32 * HUGE_PAGES)
#define DEFAULT_ROUNDS	20

enum { OTHER = 100, MO, FRAME, SNAPSHOT };

static int claim_from(__u32 pool, __u64 size)
{
	int fd = open_device();
	int ret = CALL_WITH(fd, UT_IOC_CLAIM, ut_cmd_claim, .size = size, .pool = pool);

	if (ret)
		close(fd);
	return ret ?: fd;
}

static int buffer_from(int fd, __u32 pool, __u64 at, __u64 size, __u32 flags)
{
	struct ut_cmd_buffer cmd = {
		.hdr.flags = flags, .untyped = UT_NO_CAP, .size = size, .at = at, .pool = pool,
	};

	return CALL(fd, UT_IOC_BUFFER, &cmd) ?: cmd.fd;
}

/* Linux may let go of a file, or of a pin, a little after the last close. */
static int destroy_soon(void)
{
	int ret, tries = 1000;

	while ((ret = cmd_pool_destroy(monitor_fd, NAME)) == -EBUSY && tries--)
		usleep(10000);
	return ret;
}

FIXTURE(further) {
	struct ut_pool_entry pool;
};

FIXTURE_SETUP(further)
{
	watch_pool(_metadata);
	ASSERT_TRUE(read_pool(monitor_fd,
			      MUST(cmd_pool_create(monitor_fd, NAME, SIZE, UT_BACKING_CONTIG)),
			      &self->pool));
}

FIXTURE_TEARDOWN(further)
{
	struct ut_pool_entry left;

	check_pool(_metadata);
	if (getpid() == test_pid && read_pool(monitor_fd, self->pool.id, &left))
		EXPECT_OK(destroy_soon());
}

static bool is_in(const struct ut_pool_entry *pool, __u64 phys)
{
	return phys - pool->phys < pool->size;
}

TEST_F(further, all_of_it_can_be_claimed_and_reads_as_zero)
{
	for (int round = 0; round < 2; round++) {
		int fd = MUST(claim_from(self->pool.id, SIZE));
		char *memory;

		EXPECT_EQ(self->pool.phys, INFO(fd, UNTYPED).phys);
		ASSERT_OK(cmd_retype_size(fd, UNTYPED, UT_TYPE_FRAME, SIZE, FRAME));
		memory = MAP_CAP(fd, FRAME, SIZE);
		EXPECT_TRUE(is_zero(memory, SIZE));
		memset(memory, 0xa5, SIZE);
		munmap(memory, SIZE);
		close(fd);
	}
}

TEST_F(further, exhausting_its_budget_takes_nothing_from_the_first)
{
	struct ut_cmd_pool first;
	int fd, ret = 0;

	while ((fd = claim_from(self->pool.id, PAGES * PAGE)) >= 0) {
		ASSERT_OK(cmd_retype_size(fd, UNTYPED, UT_TYPE_MO, 64 * SPAN * PAGE, MO));
		/* Each of these needs radix nodes of its own. */
		for (__u64 page = 0; !(ret = cmd_commit(fd, MO, page, 1, UNTYPED)); page += SPAN)
			;
		ASSERT_EQ(-ENOMEM, ret);
	}
	EXPECT_EQ(-ENOMEM, fd);
	EXPECT_EQ(UT_RESOURCE_PMM, last_error.resource);
	first = POOL();
	EXPECT_EQ(pool_at_start.pmm_spare, first.pmm_spare);
	EXPECT_EQ(pool_at_start.pmm_free, first.pmm_free);
}

TEST_F(further, it_works_when_the_first_has_no_budget_left)
{
	int hog = OPEN_CLAIM(PAGE, POOL().pmm_spare);

	EXPECT_ERROR(NOT_ENOUGH_MEMORY, claim_from(0, PAGE));
	EXPECT_OK(claim_from(self->pool.id, MIB));
	EXPECT_OK(buffer_from(monitor_fd, self->pool.id, 0, PAGE, 0));
	close(hog);
}

TEST_F(further, one_object_has_pages_of_two_pools)
{
	int near = OPEN_CLAIM(MIB, 0), far = MUST(claim_from(self->pool.id, MIB));
	int passed = MUST(cmd_export(far, UNTYPED, UT_SAME_RIGHTS));
	char *memory, *snapshot;

	ASSERT_OK(cmd_import(near, passed, OTHER, UT_SAME_RIGHTS));
	close(passed);
	ASSERT_OK(cmd_retype_size(near, UNTYPED, UT_TYPE_MO, PAGES * PAGE, MO));
	for (int page = 0; page < PAGES; page++) {
		ASSERT_OK(cmd_commit(near, MO, page, 1, page % 2 ? OTHER : UNTYPED));
		EXPECT_EQ(page % 2, is_in(&self->pool, QUERY(near, MO, page, 1).phys));
	}
	memory = MAP_CAP(near, MO, PAGES * PAGE);
	stamp(memory, PAGES, 1);

	/* The snapshot lives in the further pool, and so do its copies. */
	ASSERT_OK(cmd_snapshot(near, MO, SNAPSHOT, OTHER));
	snapshot = MAP_CAP(near, SNAPSHOT, PAGES * PAGE);
	stamp(memory, PAGES, 2);
	EXPECT_TRUE(is_stamped(snapshot, PAGES, 1));
	EXPECT_TRUE(is_stamped(memory, PAGES, 2));
	ASSERT_OK(cmd_audit(monitor_fd));
	EXPECT_ERROR(BUSY, cmd_pool_destroy(monitor_fd, NAME));

	ASSERT_OK(cmd_revoke(far, UNTYPED));
	close(far);
	ASSERT_OK(destroy_soon());
	for (int page = 0; page < PAGES; page++)
		EXPECT_EQ(page % 2 ? SIGBUS : 0, try_read(memory + page * PAGE));
	EXPECT_EQ(SIGBUS, try_read(snapshot));
}

TEST_F(further, descriptors_that_outlive_it_name_nothing_in_its_successor)
{
	int fd = MUST(claim_from(self->pool.id, MIB)), buffer = MUST(cmd_buffer(fd, UNTYPED, PAGE));
	char *memory = MAP_FD(buffer, PAGE, PROT_RW);
	struct ut_cap_info info;
	int id;

	poke(memory, 1);
	ASSERT_OK(cmd_revoke(fd, UNTYPED));
	close(fd);
	ASSERT_OK(destroy_soon());
	EXPECT_ERROR(REVOKED, cmd_info(buffer, UT_SELF, &info));
	EXPECT_ERROR(NOT_FOUND, claim_from(self->pool.id, MIB));
	EXPECT_ERROR(NOT_FOUND, buffer_from(monitor_fd, self->pool.id, 0, PAGE, 0));

	/* The same calls put the same capabilities in the same slots. */
	id = MUST(cmd_pool_create(monitor_fd, NAME, SIZE, 0));
	EXPECT_GT(id, self->pool.id);
	self->pool.id = id;
	MUST(cmd_buffer(MUST(claim_from(id, MIB)), UNTYPED, PAGE));
	EXPECT_ERROR(REVOKED, cmd_info(buffer, UT_SELF, &info));
	EXPECT_EQ(SIGBUS, try_read(memory));
}

TEST_F(further, buffers_go_where_they_are_asked_to)
{
	__u64 at = self->pool.phys + SIZE - 2 * PAGE;
	int fixed = MUST(buffer_from(monitor_fd, self->pool.id, at, 2 * PAGE, 0)), ordinary;

	EXPECT_EQ(at, INFO(fixed, UT_SELF).phys);
	ordinary = MUST(buffer_from(fixed, 0, 0, PAGE, 0));
	EXPECT_FALSE(is_in(&self->pool, INFO(ordinary, UT_SELF).phys));
	EXPECT_REFUSED(BUSY, buffer_from(monitor_fd, self->pool.id, at - PAGE, 2 * PAGE, 0));
	EXPECT_REFUSED(INVALID_ARGUMENT, buffer_from(monitor_fd, self->pool.id, at, 3 * PAGE, 0));
	EXPECT_REFUSED(INVALID_ARGUMENT, buffer_from(monitor_fd, self->pool.id, at + 8, PAGE, 0));
	EXPECT_REFUSED(INVALID_ARGUMENT, buffer_from(monitor_fd, self->pool.id, -PAGE, PAGE, 0));
	EXPECT_REFUSED(INVALID_ARGUMENT, buffer_from(monitor_fd, 0, at, PAGE, 0));
}

TEST_F(further, refusals)
{
	int fd = MUST(open_device());

	BUDGET(fd);
	EXPECT_REFUSED(INVALID_OPERATION, CALL_WITH(fd, UT_IOC_CLAIM, ut_cmd_claim, .size = PAGE,
						    .pool = self->pool.id));
	ASSERT_OK(cmd_claim(fd, MIB, 0));
	EXPECT_REFUSED(INVALID_ARGUMENT, CALL_WITH(fd, UT_IOC_BUFFER, ut_cmd_buffer, .size = PAGE,
						   .untyped = UNTYPED, .pool = self->pool.id));
	ASSERT_OK(cmd_copy(fd, UNTYPED, OTHER, ALL_BUT(UT_RIGHT_PHYS)));
	EXPECT_REFUSED(INSUFFICIENT_RIGHTS, CALL_WITH(fd, UT_IOC_BUFFER, ut_cmd_buffer, .at = PAGE,
						      .untyped = OTHER, .size = PAGE));

	EXPECT_REFUSED(BUSY, cmd_pool_create(fd, NAME, MIB, 0));
	EXPECT_REFUSED(BUSY, cmd_pool_create(fd, UT_FIRST_POOL, MIB, 0));
	EXPECT_REFUSED(INVALID_ARGUMENT, cmd_pool_create(fd, "a/b", MIB, 0));
	EXPECT_REFUSED(INVALID_ARGUMENT, cmd_pool_create(fd, "new", 0, 0));
	EXPECT_REFUSED(INVALID_ARGUMENT, cmd_pool_create(fd, "new", PAGE + 1, 0));
	EXPECT_REFUSED(INVALID_ARGUMENT, cmd_pool_create(fd, "new", -PAGE, 0));
	EXPECT_REFUSED(INVALID_ARGUMENT, cmd_pool_create(fd, "new", MIB, UT_BACKING_NO_MAP));
	EXPECT_REFUSED(INVALID_ARGUMENT, CALL_WITH(fd, UT_IOC_POOL_CREATE, ut_cmd_pool_create,
						   .name = "new", .size = MIB, .node = -2));
	IN_CHILD() {
		ASSERT_OK(become_nobody());
		EXPECT_REFUSED(NOT_PERMITTED, cmd_pool_create(fd, "new", MIB, 0));
		EXPECT_REFUSED(NOT_PERMITTED, cmd_pool_destroy(fd, NAME));
	}
}

static int read_fixed(int ring, const struct io_uring_params *params, int file, void *memory)
{
	struct io_uring_sqe *entry = (void *)map_shared(ring, IORING_OFF_SQES, PAGE, PROT_RW);
	char *queues = map_shared(ring, IORING_OFF_SQ_RING, PAGE, PROT_RW);
	int result;

	*entry = (struct io_uring_sqe){
		.opcode = IORING_OP_READ_FIXED, .fd = file, .addr = (uintptr_t)memory,
		.len = PAGES * PAGE,
	};
	__atomic_store_n((__u32 *)(queues + params->sq_off.tail), 1, __ATOMIC_RELEASE);
	if (syscall(SYS_io_uring_enter, ring, 1, 1, IORING_ENTER_GETEVENTS, NULL, 0) != 1)
		return -errno;
	result = ((struct io_uring_cqe *)(queues + params->cq_off.cqes))->res;
	munmap(entry, PAGE);
	munmap(queues, PAGE);
	return result;
}

TEST_F(further, io_uring_reads_into_a_fixed_buffer_and_holds_the_pool)
{
	int buffer = MUST(buffer_from(monitor_fd, self->pool.id, 0, PAGES * PAGE,
				      UT_EXPORT_PINNABLE));
	struct iovec fixed = { MAP_FD(buffer, PAGES * PAGE, PROT_RW), PAGES * PAGE };
	int file = memfd_create("source", 0), ring;
	struct io_uring_params params = {};

	ASSERT_EQ(0, ftruncate(file, fixed.iov_len));
	stamp(MAP_FD(file, fixed.iov_len, PROT_RW), PAGES, 3);
	ring = syscall(SYS_io_uring_setup, 1, &params);
	if (syscall(SYS_io_uring_register, ring, IORING_REGISTER_BUFFERS, &fixed, 1)) {
		ASSERT_EQ(EOPNOTSUPP, errno);
		SKIP(return, "this kernel's io_uring takes no mapping of a file as a fixed buffer");
	}
	ASSERT_EQ(fixed.iov_len, read_fixed(ring, &params, file, fixed.iov_base));
	EXPECT_TRUE(is_stamped(fixed.iov_base, PAGES, 3));

	munmap(fixed.iov_base, fixed.iov_len);
	close(buffer);
	EXPECT_ERROR(BUSY, cmd_pool_destroy(monitor_fd, NAME));
	EXPECT_NE(NULL, strstr(last_error.message, "pinned"));
	close(ring);
	EXPECT_OK(destroy_soon());
}

struct churn {
	__u32 pool;
	__u32 uses;
	bool stop;
};

#define SHARED(field)	__atomic_load_n(&churn->field, __ATOMIC_RELAXED)

/* Returns false if the pool has gone. All else must work. */
static bool use_once(struct __test_metadata *_metadata, __u32 pool, int *stale)
{
	int fd = claim_from(pool, 4 * PAGES * PAGE), buffer;
	struct ut_cap_info info;
	char *memory;

	if (fd == -ENODEV && pool)
		return false;
	ASSERT_OK(fd);
	ASSERT_OK(cmd_retype_size(fd, UNTYPED, UT_TYPE_MO, PAGES * PAGE, MO));
	ASSERT_OK(cmd_commit(fd, MO, 0, PAGES - 1, UNTYPED));
	ASSERT_OK(cmd_commit(fd, MO, PAGES - 1, 1, UT_NO_CAP));
	memory = MAP_CAP(fd, MO, PAGES * PAGE);
	ASSERT_TRUE(is_zero(memory, PAGES * PAGE));
	stamp(memory, PAGES, pool);
	buffer = MUST(buffer_from(fd, pool, 0, PAGE, 0));
	close(buffer);

	if (*stale >= 0) {
		ASSERT_EQ(-EKEYREVOKED, cmd_info(*stale, UT_SELF, &info));
		close(*stale);
	}
	*stale = MUST(cmd_export(fd, MO, UT_SAME_RIGHTS));
	ASSERT_OK(cmd_revoke(fd, UNTYPED));
	munmap(memory, PAGES * PAGE);
	close(fd);
	return true;
}

static void keep_using(struct __test_metadata *_metadata, struct churn *churn, bool first_pool)
{
	for (int stale = -1; !SHARED(stop); usleep(first_pool ? 2000 : 20000))
		if (use_once(_metadata, first_pool ? 0 : SHARED(pool), &stale) && !first_pool)
			__atomic_fetch_add(&churn->uses, 1, __ATOMIC_RELAXED);
}

static void keep_looking(struct __test_metadata *_metadata, struct churn *churn)
{
	struct ut_pool_entry entry;
	int ret;

	for (; !SHARED(stop); usleep(20000)) {
		read_pool(monitor_fd, SHARED(pool), &entry);
		ret = CALL_WITH(monitor_fd, UT_IOC_POOL_MAP, ut_cmd_pool_map, .pool = SHARED(pool),
				.list.entry_size = sizeof(struct ut_pool_run));
		ASSERT_TRUE(ret == -ENODEV || succeeded(ret));
		ASSERT_OK(cmd_audit(monitor_fd));
	}
}

static __u64 free_memory(void)
{
	struct sysinfo info;

	sysinfo(&info);
	return (__u64)info.freeram * info.mem_unit;
}

SEEDED_TEST(further, pools_come_and_go_under_load)
{
	struct churn *churn = shared_memory(sizeof(*churn));
	__u64 rounds = RUN_LENGTH(shorter_if_slow(DEFAULT_ROUNDS)), refusals = 0;
	__u64 before = free_memory();
	pid_t workers[4];
	int ret;

	churn->pool = self->pool.id;
	for (size_t i = 0; i < ARRAY_SIZE(workers); i++) {
		workers[i] = fork_child();
		if (workers[i])
			continue;
		if (i)
			keep_using(_metadata, churn, i == 1);
		else
			keep_looking(_metadata, churn);
		_exit(0);
	}

	for (__u64 round = 0; round < rounds; round++) {
		for (__u32 uses = SHARED(uses); SHARED(uses) == uses; usleep(1000))
			ASSERT_FALSE(_metadata->aborted);
		for (; (ret = cmd_pool_destroy(monitor_fd, NAME)) == -EBUSY; usleep(1000)) {
			ASSERT_FALSE(_metadata->aborted);
			/* On a slow kernel, the workers are seldom all out of it at once. */
			if (++refusals % 4 == 0)
				__atomic_store_n(&churn->pool, UINT32_MAX, __ATOMIC_RELAXED);
		}
		ASSERT_OK(ret);
		/* The last is like the first, so that Linux has as much free. */
		self->pool.id = MUST(cmd_pool_create(monitor_fd, NAME,
						     SIZE - (rounds - 1 - round) % 7 * (MIB + PAGE),
						     round % 2 ? UT_BACKING_CONTIG : 0));
		__atomic_store_n(&churn->pool, self->pool.id, __ATOMIC_RELAXED);
	}
	__atomic_store_n(&churn->stop, true, __ATOMIC_RELAXED);
	for (size_t i = 0; i < ARRAY_SIZE(workers); i++)
		EXPECT_EQ(0, wait_child(workers[i]));

	printf("# %llu pools, %u uses, %llu refusals to destroy; Linux has %lld KiB less free\n",
	       rounds, churn->uses, refusals, (long long)(before - free_memory()) / 1024);
	fflush(stdout);
	/* Linux's own caches take some. The least that a round could leak is a MiB of tables. */
	EXPECT_LT(before, free_memory() + 16 * MIB + rounds * MIB / 2);
}

TEST_HARNESS_MAIN
