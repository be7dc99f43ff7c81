// SPDX-License-Identifier: GPL-2.0-only
/*
 * Taking memory and capabilities away while other CPUs are using them. Each test
 * fails if no race took place: see race.h, and expect_writer_stopped().
 */
#define CLAIM_SIZE	(8 * HUGE)

#include "race.h"
#include "window.h"
#include "writer.h"

enum { OBJECT = 20, SUB, CNODE, A, B, FIRST = 100 };

#define ROUNDS	5

FIXTURE(against) {
	int fd;
};

FIXTURE_VARIANT(against) {
	bool own_process;
	__u64 pages;
};

FIXTURE_VARIANT_ADD(against, thread) { false, 1 };
FIXTURE_VARIANT_ADD(against, process) { true, 1 };
FIXTURE_VARIANT_ADD(against, process_on_a_huge_page) { true, HUGE_PAGES };

FIXTURE_SETUP(against)
{
	self->fd = watch_claim(_metadata, CLAIM_SIZE, CLAIM_BUDGET);
	if (self->fd >= 0)
		MAKE_PAGES(UNTYPED, HUGE_PAGES, SUB);
}

FIXTURE_TEARDOWN(against)
{
	check_pool(_metadata);
}

TEST_F(against, revoke_stops_the_writer)
{
	const __u64 size = variant->pages * PAGE;

	for (int round = 0; round < ROUNDS; round++) {
		struct writer *writer;
		char *memory;

		ASSERT_OK(cmd_retype_size(self->fd, SUB, UT_TYPE_FRAME, size, OBJECT));
		memory = MAP_CAP(self->fd, OBJECT, size);
		ASSERT_EQ(0, peek(memory));
		writer = start_writer(_metadata, memory, variant->own_process);
		ASSERT_OK(cmd_revoke(self->fd, SUB));
		expect_writer_stopped(_metadata, writer);
		ASSERT_OK(cmd_reset(self->fd, SUB));
	}
}

TEST_F(against, decommit_or_revoke_of_the_source_stops_the_writer)
{
	char *memory;

	MAKE_PAGES(MO, variant->pages, OBJECT);
	memory = MAP_CAP(self->fd, OBJECT, variant->pages * PAGE);
	for (int round = 0; round < 2 * ROUNDS; round++) {
		struct writer *writer;

		/* The writer's word is where a free page keeps its link. */
		ASSERT_OK(cmd_commit(self->fd, OBJECT, 0, variant->pages, SUB));
		ASSERT_EQ(0, peek(memory));
		writer = start_writer(_metadata, memory, variant->own_process);
		ASSERT_OK(round % 2 ? cmd_revoke(self->fd, SUB) :
				      cmd_decommit(self->fd, OBJECT, 0, 1));
		expect_writer_stopped(_metadata, writer);
	}
}

#define FREE_BYTES(slot)	(REPLY(self->fd, UT_IOC_ROOM, ut_cmd_room, .untyped = (slot)).free)
#define SLOTS_USED(slot)	MUST(cmd_list(self->fd, UT_IOC_SLOTS, slot, NULL, 0))

static void expect_zero_and_scribble(void *address)
{
	if (peek(address)) {
		fprintf(stderr, "# new memory holds %#llx\n", peek(address));
		abort();
	}
	poke(address, SCRIBBLE);
}

static int write_or_fail(void *address)
{
	return try_write(address) ? -EFAULT : 0;
}

/* Rivals never stop faulting, each on a fresh mapping of whatever OBJECT is then. */
TEST_F(claim, revoke_ends_while_others_fault)
{
	MAKE(UNTYPED, BITS(18), SUB);
	start_race(_metadata);
	for (int cpu = 1; cpu <= 2; cpu++) {
		RIVAL(cpu) {
			int fd = cmd_export_demand(self->fd, OBJECT, READ_WRITE, SUB);
			char *memory = fd < 0 ? NULL : map_shared(fd, 0, 16 * PAGE, PROT_RW);

			ASSERT_TRUE(OK_OR(fd, GONE));
			for (int page = 0; memory && page < 16; page++)
				ATTEMPT(write_or_fail(memory + page * PAGE));
			if (memory)
				munmap(memory, 16 * PAGE);
			close(fd);
			sched_yield();
		}
	}
	while (racing(_metadata)) {
		MAKE_PAGES(MO, 16, OBJECT);
		await_attempts(_metadata, 1 + below(16));
		ASSERT_OK(CONTEST(cmd_revoke(self->fd, one_in(2) ? OBJECT : SUB)));
		ASSERT_OK(cmd_delete(self->fd, OBJECT));
	}
	EXPECT_TRUE(EVENTUALLY(!CAP(SUB).committed));
}

/* Each copy is a child of the last, so the chain grows at its far end. */
TEST_F(claim, revoke_ends_a_chain_that_keeps_growing)
{
	__u64 next = 0, parent = A;

	MAKE(CNODE, 12, CNODE);
	MAKE(FRAME, 0, OBJECT);
	start_race(_metadata);
	RIVAL(1) {
		__u64 slot = UT_SLOT(CNODE, next++ % 4096);
		int ret = ATTEMPT(cmd_copy(self->fd, parent, slot, UT_SAME_RIGHTS));

		ASSERT_TRUE(OK_OR(ret, GONE, EEXIST));
		parent = ret ? A : slot;
		/* A full CNode would stop the growth. */
		ASSERT_OK(cmd_delete(self->fd, UT_SLOT(CNODE, (next + 2048) % 4096)));
	}
	while (racing(_metadata)) {
		COPY(OBJECT, A, UT_SAME_RIGHTS);
		await_attempts(_metadata, 1 + below(400));
		ASSERT_OK(CONTEST(cmd_revoke(self->fd, OBJECT)));
		ASSERT_EQ(0, CAP(OBJECT).children);
		ASSERT_EQ(0, SLOTS_USED(CNODE));
	}
}

#define NESTED_CAPS	1000

struct revoker {
	int fd, result;
	__u64 cap;
	bool leads;
	atomic_bool started;
	char *first, *last;
	/* What was left when its revoke returned, if @cap was still there. */
	int mappings_left;
};

static void *revoke_too(void *arg)
{
	struct revoker *revoker = arg;
	__u64 mark = race->contests;
	struct ut_cap_info info;

	run_on_cpu(1);
	revoker->started = true;
	while (!revoker->leads && race->contests == mark)
		sched_yield();
	mark = race->contests;
	revoker->result = cmd_revoke(revoker->fd, revoker->cap);
	score(mark, revoker->leads);
	revoker->mappings_left = !try_read(revoker->first) + !try_read(revoker->last);
	/* Revoking an empty slot promises nothing. */
	if (cmd_info(revoker->fd, revoker->cap, &info) || info.type == UT_TYPE_EMPTY)
		revoker->mappings_left = 0;
	return NULL;
}

/* Neither may return early because the other has begun. The outcome is who was first. */
TEST_F(claim, each_of_two_nested_revokes_keeps_its_promise)
{
	MAKE(CNODE, 10, CNODE);
	MAKE(FRAME, 0, OBJECT);
	start_race(_metadata);
	while (racing(_metadata)) {
		struct revoker other = { self->fd, .cap = one_in(3) ? OBJECT : A, .leads = one_in(2) };
		pthread_t thread;

		COPY(OBJECT, A, UT_SAME_RIGHTS);
		other.first = MAP_CAP(self->fd, A, PAGE);
		for (int i = 0; i < NESTED_CAPS; i++)
			COPY(A, UT_SLOT(CNODE, i), UT_SAME_RIGHTS);
		other.last = MAP_CAP(self->fd, UT_SLOT(CNODE, NESTED_CAPS - 1), PAGE);
		ASSERT_EQ(0, peek(other.first) + peek(other.last));

		ASSERT_EQ(0, pthread_create(&thread, NULL, revoke_too, &other));
		while (!other.started)
			sched_yield();
		EXPECT_OK(CONTEST(cmd_revoke(self->fd, OBJECT)));
		EXPECT_EQ(SIGBUS, try_read(other.first));
		EXPECT_EQ(SIGBUS, try_read(other.last));
		EXPECT_EQ(0, SLOTS_USED(CNODE));
		ASSERT_EQ(0, pthread_join(thread, NULL));
		ASSERT_EQ(0, other.result);
		ASSERT_EQ(0, other.mappings_left);
		munmap(other.first, PAGE);
		munmap(other.last, PAGE);
	}
}

struct observer {
	__u64 low, high;
	atomic_bool saw_between, stop;
};

static void *observe_slots(void *arg)
{
	struct observer *observer = arg;
	struct ut_cmd_pool pool = {};

	while (!observer->stop) {
		if (!CALL(monitor_fd, UT_IOC_POOL, &pool) &&
		    pool.slots > observer->low && pool.slots < observer->high)
			observer->saw_between = true;
		usleep(200);
	}
	return NULL;
}

/* A busy host may deliver no timer interrupt in the time that one revoke takes. */
TEST_F(claim, another_thread_on_the_cpu_runs_during_a_long_revoke)
{
	const struct sched_param urgent = { .sched_priority = 1 };
	struct observer observer = {};

	MAKE(CNODE, 14, CNODE);
	MAKE(NOTIFICATION, 0, OBJECT);
	ASSERT_EQ(0, run_on_cpu(0));
	observer.low = POOL().slots;
	for (int round = 0; round < 50 && !observer.saw_between; round++) {
		pthread_t thread;

		for (int i = 0; i < 10000; i++)
			COPY(OBJECT, UT_SLOT(CNODE, i), READ_ONLY);
		observer.high = POOL().slots;
		observer.stop = false;

		ASSERT_EQ(0, pthread_create(&thread, NULL, observe_slots, &observer));
		EXPECT_EQ(0, pthread_setschedparam(thread, SCHED_FIFO, &urgent));
		EXPECT_OK(cmd_revoke(self->fd, OBJECT));
		observer.stop = true;
		ASSERT_EQ(0, pthread_join(thread, NULL));
		ASSERT_TRUE(EVENTUALLY(POOL().slots == observer.low));
	}
	EXPECT_TRUE(observer.saw_between);
}

/* Whoever else commits meanwhile must get other pages. */
static void commit_and_check(struct __test_metadata *_metadata, int fd, __u64 mo, char *memory,
			     bool is_rival)
{
	int ret = is_rival ? ATTEMPT(cmd_commit(fd, mo, 0, 8, SUB)) :
			     CONTEST(cmd_commit(fd, mo, 0, 8, SUB));

	ASSERT_TRUE(OK_OR(ret, ENOMEM));
	ASSERT_EQ(ret ? 0 : 8, QUERY(fd, mo, 0, 8).committed);
	if (ret)
		return;
	ASSERT_EQ(0, peek(memory + below(8) * PAGE));
	stamp(memory, 8, 100 * mo);
	if (is_rival)
		sched_yield();
	else
		await_attempts(_metadata, 1);
	ASSERT_TRUE(is_stamped(memory, 8, 100 * mo));
	ASSERT_OK(is_rival ? cmd_decommit(fd, mo, 0, 8) : CONTEST(cmd_decommit(fd, mo, 0, 8)));
}

/* The untyped has room for two of the three. */
TEST_F(claim, commits_from_one_untyped_get_different_pages)
{
	char *memory[3];

	MAKE_PAGES(UNTYPED, 20, SUB);
	ASSERT_OK(cmd_retype_many(self->fd, UNTYPED, UT_TYPE_MO, BITS(15), FIRST, 3));
	for (int i = 0; i < 3; i++)
		memory[i] = MAP_CAP(self->fd, FIRST + i, 8 * PAGE);
	start_race(_metadata);
	for (int i = 1; i < 3; i++) {
		RIVAL(1)
			commit_and_check(_metadata, self->fd, FIRST + i, memory[i], true);
	}
	while (racing(_metadata)) {
		await_attempts(_metadata, 1);
		commit_and_check(_metadata, self->fd, FIRST, memory[0], false);
	}
	EXPECT_EQ(0, CAP(SUB).committed);
	EXPECT_EQ(20 * PAGE, FREE_BYTES(SUB));
}

TEST_F(claim, revoke_takes_back_what_a_racing_commit_took)
{
	MAKE_PAGES(UNTYPED, 2 * HUGE_PAGES, SUB);
	MAKE_PAGES(MO, HUGE_PAGES, OBJECT);
	start_race(_metadata);
	RIVAL(1) {
		__u64 first = one_in(8) ? 0 : below(HUGE_PAGES - 32), count = first ? 32 : HUGE_PAGES;

		ASSERT_OK(cmd_decommit(self->fd, OBJECT, first, 32));
		ASSERT_TRUE(OK_OR(ATTEMPT(cmd_commit(self->fd, OBJECT, first, count, A)), GONE));
	}
	while (racing(_metadata)) {
		COPY(SUB, A, UT_SAME_RIGHTS);
		await_attempts(_metadata, 1 + below(3));
		ASSERT_OK(CONTEST(cmd_revoke(self->fd, SUB)));
		ASSERT_EQ(0, QUERY(self->fd, OBJECT, 0, HUGE_PAGES).committed);
		await_attempts(_metadata, 2);
		ASSERT_EQ(0, QUERY(self->fd, OBJECT, 0, HUGE_PAGES).committed);
		ASSERT_TRUE(EVENTUALLY(FREE_BYTES(SUB) == 2 * HUGE));
	}
}

/* Returns whether the slot was won. The winner finds its own object there. */
static bool fill_and_empty(struct __test_metadata *_metadata, int fd, bool is_rival)
{
	struct ut_cmd_retype cmd = {
		.untyped = UNTYPED, .dest = FIRST, .count = 1,
		.shape = { .type = UT_TYPE_UNTYPED, .size_bits = 4 },
	};
	int ret = is_rival ? ATTEMPT(CALL(fd, UT_IOC_RETYPE, &cmd)) :
			     CONTEST(CALL(fd, UT_IOC_RETYPE, &cmd));

	ASSERT_TRUE(OK_OR(ret, EEXIST));
	if (ret)
		return false;
	if (!is_rival && one_in(2))
		await_attempts(_metadata, 1);
	ASSERT_EQ(cmd.phys, INFO(fd, FIRST).phys);
	ASSERT_OK(is_rival ? cmd_delete(fd, FIRST) : CONTEST(cmd_delete(fd, FIRST)));
	return true;
}

TEST_F(claim, of_racing_retypes_one_fills_the_slot_and_the_other_leaves_no_trace)
{
	_Atomic __u64 *made = shared_memory(sizeof(*made));

	start_race(_metadata);
	RIVAL(1)
		*made += fill_and_empty(_metadata, self->fd, true);
	while (racing(_metadata)) {
		await_attempts(_metadata, 1);
		*made += fill_and_empty(_metadata, self->fd, false);
	}
	EXPECT_EQ(*made * 16, CAP(UNTYPED).watermark);
}

#define MANY	80

enum hindrance { COPY_TO_DEST, DELETE_SOURCE, DELETE_CNODE, REVOKE_SOURCE };

/* The rival retypes from A, a copy of SUB, into B, a copy of CNODE. */
FIXTURE(many) {
	int fd;
};

FIXTURE_VARIANT(many) {
	enum hindrance hindrance;
};

FIXTURE_VARIANT_ADD(many, copy_to_a_destination) { COPY_TO_DEST };
FIXTURE_VARIANT_ADD(many, delete_of_the_source) { DELETE_SOURCE };
FIXTURE_VARIANT_ADD(many, delete_of_the_cnode) { DELETE_CNODE };
FIXTURE_VARIANT_ADD(many, revoke_of_the_source) { REVOKE_SOURCE };

FIXTURE_SETUP(many)
{
	self->fd = watch_claim(_metadata, CLAIM_SIZE, CLAIM_BUDGET);
}

FIXTURE_TEARDOWN(many)
{
	check_pool(_metadata);
}

static int count_notifications(struct __test_metadata *_metadata, int fd)
{
	struct ut_cap_info caps[MANY] = {};
	int count = 0;

	MUST(cmd_list(fd, UT_IOC_SLOTS, CNODE, caps, MANY));
	for (int i = 0; i < MANY; i++)
		count += caps[i].type == UT_TYPE_NOTIFICATION;
	return count;
}

static void hinder(struct __test_metadata *_metadata, int fd, enum hindrance hindrance)
{
	__u64 slot = UT_SLOT(CNODE, below(MANY));
	int ret;

	switch (hindrance) {
	case COPY_TO_DEST:
		ret = CONTEST(cmd_copy(fd, OBJECT, slot, UT_SAME_RIGHTS));
		ASSERT_TRUE(OK_OR(ret, EEXIST));
		if (ret)
			break;
		await_attempts(_metadata, 1);
		ASSERT_EQ(UT_TYPE_FRAME, INFO(fd, slot).type);
		ASSERT_OK(CONTEST(cmd_delete(fd, slot)));
		break;
	case DELETE_CNODE:
		ASSERT_OK(CONTEST(cmd_delete(fd, B)));
		await_attempts(_metadata, 1);
		ASSERT_OK(CONTEST(cmd_copy(fd, CNODE, B, UT_SAME_RIGHTS)));
		break;
	case DELETE_SOURCE:
		ASSERT_OK(CONTEST(cmd_delete(fd, A)));
		await_attempts(_metadata, 1);
		ASSERT_OK(CONTEST(cmd_copy(fd, SUB, A, UT_SAME_RIGHTS)));
		break;
	case REVOKE_SOURCE:
		ASSERT_OK(CONTEST(cmd_revoke(fd, SUB)));
		ASSERT_EQ(0, count_notifications(_metadata, fd));
		await_attempts(_metadata, 1);
		ASSERT_OK(CONTEST(cmd_copy(fd, SUB, A, UT_SAME_RIGHTS)));
	}
}

TEST_F(many, a_retype_makes_all_or_none)
{
	bool revoked = variant->hindrance == REVOKE_SOURCE;

	MAKE(UNTYPED, BITS(23), SUB);
	MAKE(CNODE, 7, CNODE);
	MAKE(FRAME, 0, OBJECT);
	COPY(SUB, A, UT_SAME_RIGHTS);
	COPY(CNODE, B, UT_SAME_RIGHTS);
	start_race(_metadata);
	RIVAL(1) {
		int ret = ATTEMPT(cmd_retype_many(self->fd, A, UT_TYPE_NOTIFICATION, 0,
						  UT_SLOT(B, 0), MANY));

		ASSERT_TRUE(OK_OR(ret, GONE, EEXIST, ERANGE));
		if (!revoked)
			ASSERT_EQ(ret ? 0 : MANY, count_notifications(_metadata, self->fd));
		if (ret && !revoked)
			ASSERT_EQ(0, CAP(SUB).watermark);
		if (ret)
			continue;
		for (int i = 0; i < MANY; i++)
			ASSERT_OK(cmd_delete(self->fd, UT_SLOT(CNODE, i)));
		ASSERT_TRUE(EVENTUALLY(!cmd_reset(self->fd, SUB)));
	}
	while (racing(_metadata)) {
		await_attempts(_metadata, 1);
		hinder(_metadata, self->fd, variant->hindrance);
	}
}

/* A descriptor for a reusable Frame, made in one call or in three. */
static int take_frame(int fd, __u64 untyped, __u64 size)
{
	int ret;

	if (one_in(2))
		return take_buffer(fd, untyped, size);
	ret = CALL_WITH(fd, UT_IOC_RETYPE, ut_cmd_retype, .hdr.flags = UT_RETYPE_REUSABLE,
			.untyped = untyped, .dest = FIRST, .count = 1,
			.shape = { .type = UT_TYPE_FRAME, .size = size }) ?:
	      cmd_export(fd, FIRST, UT_SAME_RIGHTS);
	cmd_delete(fd, FIRST);
	return ret;
}

/* The rival's latest buffer, and race->contests once it had been made. */
struct kept {
	char *memory;
	__u64 mark;
};

/* Returns whether it got a buffer. Each contest must take the kept one away. */
static bool replace_buffer(struct __test_metadata *_metadata, int cspace, __u64 untyped,
			   struct kept *kept)
{
	int fd = ATTEMPT(take_frame(cspace, untyped, (1 + below(8)) * PAGE));
	__u64 mark = race->contests;

	ASSERT_TRUE(OK_OR(fd, GONE));
	if (kept->memory && contest_ended_since(kept->mark))
		ASSERT_EQ(SIGBUS, try_write(kept->memory));
	if (fd < 0)
		return false;
	if (kept->memory)
		munmap(kept->memory, PAGE);
	*kept = (struct kept){ map_shared(fd, 0, PAGE, PROT_RW), mark };
	if (kept->memory)
		try_call(expect_zero_and_scribble, kept->memory);
	close(fd);
	return true;
}

TEST_F(claim, no_buffer_outlives_a_revoke_of_its_source)
{
	struct kept kept = {};

	MAKE(UNTYPED, BITS(20), SUB);
	start_race(_metadata);
	RIVAL(1)
		replace_buffer(_metadata, self->fd, A, &kept);
	while (racing(_metadata)) {
		COPY(SUB, A, UT_SAME_RIGHTS);
		await_attempts(_metadata, 1 + below(3));
		ASSERT_OK(CONTEST(cmd_revoke(self->fd, SUB)));
		ASSERT_EQ(1, cmd_list(self->fd, UT_IOC_TREE, SUB, NULL, 0));
		await_attempts(_metadata, 2);
		ASSERT_TRUE(EVENTUALLY(FREE_BYTES(SUB) == MIB));
	}
}

TEST_F(claim, no_buffer_outlives_the_end_of_its_grant)
{
	start_race(_metadata);
	while (racing(_metadata)) {
		struct ut_cmd_grant grant = REPLY(self->fd, UT_IOC_GRANT, ut_cmd_grant, .size = MIB,
						  .untyped = UNTYPED, .rights = UT_SAME_RIGHTS);
		struct kept kept = {};

		if (fork_rival(_metadata, 1)) {
			while (replace_buffer(_metadata, grant.fd, UNTYPED, &kept))
				;
			while (race->contests < 2 * race->rounds)
				replace_buffer(_metadata, grant.fd, UNTYPED, &kept);
			ASSERT_FALSE(replace_buffer(_metadata, grant.fd, UNTYPED, &kept));
			_exit(0);
		}
		await_attempts(_metadata, 1 + below(3));
		ASSERT_OK(CONTEST(CALL_WITH(self->fd, UT_IOC_END_GRANT, ut_cmd_end_claim,
					    .id = grant.id)));
		await_rivals(_metadata);
		ASSERT_TRUE(EVENTUALLY(FREE_BYTES(UNTYPED) == CLAIM_SIZE));
		close(grant.fd);
	}
}

/* Checks that the Frame in @fd is zero and is nobody else's, and unmaps it. */
static void use_alone(struct __test_metadata *_metadata, int fd, __u64 pages, bool is_rival)
{
	char *memory = MAP_FD(fd, pages * PAGE, PROT_RW);
	__u64 seed = random_word();

	for (__u64 page = 0; page < pages; page++)
		ASSERT_EQ(0, peek(memory + page * PAGE));
	stamp(memory, pages, seed);
	if (!is_rival)
		await_attempts(_metadata, 2);
	ASSERT_TRUE(is_stamped(memory, pages, seed));
	munmap(memory, pages * PAGE);
}

/* After a reset that missed a buffer, the rival's plain Frame would lie on top of it. */
TEST_F(claim, reset_never_frees_a_buffer)
{
	MAKE_PAGES(UNTYPED, 8, SUB);
	start_race(_metadata);
	RIVAL(1) {
		int ret = ATTEMPT(cmd_reset(self->fd, SUB)), fd;

		ASSERT_TRUE(OK_OR(ret, ENOTEMPTY, EBUSY));
		if (ret || !one_in(8))
			continue;
		ret = cmd_retype_size(self->fd, SUB, UT_TYPE_FRAME, 6 * PAGE, OBJECT);
		ASSERT_TRUE(OK_OR(ret, ENOMEM));
		if (ret)
			continue;
		fd = EXPORT(OBJECT, UT_SAME_RIGHTS);
		use_alone(_metadata, fd, 6, true);
		close(fd);
		ASSERT_OK(cmd_delete(self->fd, OBJECT));
	}
	while (racing(_metadata)) {
		__u64 pages = 1 + below(4);
		int fd = CONTEST(take_frame(self->fd, SUB, pages * PAGE));

		ASSERT_TRUE(OK_OR(fd, ENOMEM));
		if (fd >= 0) {
			use_alone(_metadata, fd, pages, false);
			ASSERT_EQ(0, CONTEST(close(fd)));
		}
		await_attempts(_metadata, 1);
	}
	ASSERT_TRUE(EVENTUALLY(!cmd_reset(self->fd, SUB)));
	EXPECT_EQ(8 * PAGE, FREE_BYTES(SUB));
}

enum removal { BY_UNMAP, BY_PROTECT, BY_DELETE };

static void stop_the_writer(struct __test_metadata *_metadata, enum removal removal,
			    struct _test_data_window *self)
{
	char *direct;

	MAKE_COMMITTED(4, OBJECT);
	direct = MAP_CAP(self->fd, OBJECT, 4 * PAGE);
	start_race(_metadata);
	RIVAL(1) {
		/* Without its entries, the writer has to fault. */
		if (one_in(2))
			ASSERT_EQ(0, munmap(self->base, 4 * PAGE) ||
				     mmap(self->base, 4 * PAGE, PROT_RW, MAP_SHARED | MAP_FIXED,
					  self->descriptor, 0) != self->base);
		ATTEMPT(write_or_fail(AT(below(4))));
	}
	while (racing(_metadata)) {
		COPY(OBJECT, A, UT_SAME_RIGHTS);
		MAP(0, A, 0, 4, READ_WRITE);
		await_attempts(_metadata, 1 + below(4));
		if (removal == BY_UNMAP)
			MUST(CONTEST(TRY_UNMAP(0, 4)));
		else if (removal == BY_PROTECT)
			MUST(CONTEST(TRY_PROTECT(0, 4, READ_ONLY)));
		else
			MUST(CONTEST(cmd_delete(self->fd, A)));
		stamp(direct, 4, race->rounds);
		await_attempts(_metadata, 8);
		ASSERT_TRUE(is_stamped(direct, 4, race->rounds));
		ASSERT_OK(cmd_delete(self->fd, A));
	}
}

TEST_F(window, no_fault_undoes_an_unmap)
{
	stop_the_writer(_metadata, BY_UNMAP, self);
}

TEST_F(window, no_fault_undoes_a_protect)
{
	stop_the_writer(_metadata, BY_PROTECT, self);
}

TEST_F(window, no_fault_undoes_a_delete_of_the_capability)
{
	stop_the_writer(_metadata, BY_DELETE, self);
}

/* The rival protects pages of the first half and unmaps pages of the second. Both split. */
TEST_F(window, no_part_of_a_split_region_outlives_its_capability)
{
	MAKE_COMMITTED(64, OBJECT);
	start_race(_metadata);
	RIVAL(1) {
		int ret = ATTEMPT(TRY_PROTECT(below(30), 2, one_in(2) ? READ_ONLY : READ_WRITE));

		ASSERT_TRUE(OK_OR(ret, ENXIO));
		ASSERT_OK(TRY_UNMAP(32 + below(32), 1));
	}
	while (racing(_metadata)) {
		COPY(OBJECT, A, UT_SAME_RIGHTS);
		MAP(0, A, 0, 64, READ_WRITE);
		await_attempts(_metadata, 1 + below(8));
		ASSERT_EQ(0, try_read(AT(below(32))));
		ASSERT_OK(CONTEST(cmd_delete(self->fd, A)));
		for (int page = 0; page < 64; page += 1 + below(8))
			ASSERT_EQ(SIGBUS, try_read(AT(page)));
		ASSERT_EQ(0, CAP(VSPACE).regions);
		ASSERT_TRUE(EVENTUALLY(!CAP(OBJECT).regions));
	}
}

#define LISTED	512

/* Returns 0 if it saw every copy, or else -ENOENT. The read-only ones are never deleted. */
static int list_copies(struct __test_metadata *_metadata, int fd, __u64 object)
{
	static struct ut_cap_info caps[2 * LISTED];
	bool tree = one_in(2);
	struct ut_cmd_cap_list cmd = {
		.cap = tree ? OBJECT : CNODE,
		.list = { (uintptr_t)caps, 0, sizeof(*caps), ARRAY_SIZE(caps) },
	};
	__u64 last = 0, lasting = 0;

	ASSERT_OK(CALL(fd, tree ? UT_IOC_TREE : UT_IOC_SLOTS, &cmd));
	for (__u32 i = tree; i < cmd.list.count; i++) {
		ASSERT_EQ(UT_TYPE_FRAME, caps[i].type);
		ASSERT_EQ(object, caps[i].object);
		if (caps[i].rights != READ_ONLY)
			continue;
		ASSERT_NE(last, caps[i].id);
		last = caps[i].id;
		lasting++;
	}
	ASSERT_EQ(LISTED / 2, lasting);
	return cmd.list.count - tree >= LISTED ? 0 : -ENOENT;
}

TEST_F(claim, a_listing_loses_nothing_to_deletes_beside_it)
{
	__u64 object;

	MAKE(CNODE, 9, CNODE);
	MAKE(FRAME, 0, OBJECT);
	object = CAP(OBJECT).object;
	for (int i = 0; i < LISTED; i++)
		COPY(OBJECT, UT_SLOT(CNODE, i), i % 2 ? READ_WRITE : READ_ONLY);
	start_race(_metadata);
	RIVAL(1)
		ATTEMPT(list_copies(_metadata, self->fd, object));
	while (racing(_metadata)) {
		int first = below(LISTED / 2) | 1, end = first + 1 + below(LISTED / 2);

		await_attempts(_metadata, 1);
		for (int i = first; i < end; i += 2)
			ASSERT_OK(CONTEST(cmd_delete(self->fd, UT_SLOT(CNODE, i))));
		await_attempts(_metadata, 1);
		for (int i = first; i < end; i += 2)
			COPY(OBJECT, UT_SLOT(CNODE, i), READ_WRITE);
	}
}

static int use_claim(int fd)
{
	return ATTEMPT(cmd_retype(fd, UNTYPED, UT_TYPE_MO, BITS(20), OBJECT)) ?:
	       ATTEMPT(cmd_commit(fd, OBJECT, 0, 256, UNTYPED)) ?:
	       ATTEMPT(cmd_retype(fd, UNTYPED, UT_TYPE_FRAME, BITS(20), A)) ?:
	       ATTEMPT(cmd_revoke(fd, UNTYPED)) ?: ATTEMPT(cmd_reset(fd, UNTYPED));
}

TEST_F(pool, claim_can_be_ended_under_its_user)
{
	start_race(_metadata);
	while (racing(_metadata)) {
		int fd = MUST(open_device()), ret;
		__u64 id = REPLY(fd, UT_IOC_CLAIM, ut_cmd_claim, .size = 4 * MIB).id;

		if (fork_rival(_metadata, 1)) {
			while (!(ret = use_claim(fd)))
				;
			/* The end may still have objects that the revoke no longer found. */
			ASSERT_TRUE(OK_OR(ret, GONE, ENOTEMPTY, EBUSY));
			_exit(0);
		}
		await_attempts(_metadata, 1 + below(10));
		ASSERT_OK(CONTEST(CALL_WITH(monitor_fd, UT_IOC_END_CLAIM, ut_cmd_end_claim,
					    .id = id)));
		await_rivals(_metadata);
		EXPECT_ERROR(REVOKED, cmd_reset(fd, UNTYPED));
		ASSERT_TRUE(pool_returns_to(&pool_at_start));
		close(fd);
	}
}

TEST_HARNESS_MAIN
