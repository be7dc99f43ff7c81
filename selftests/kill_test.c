// SPDX-License-Identifier: GPL-2.0-only
/*
 * SIGKILL in the middle of each long call. The claim must then come to be as it was
 * before the call, or as it is after one that nobody interrupts.
 */
#include "race.h"

enum { OBJECT = 20, CNODE, VSPACE, CLONE };

#define CAPS		4000
#define REGIONS		1000
#define SCATTERED	1024
#define LARGE		(12 * MIB)
#define KILLS		3

/* What a call is made on. */
struct target {
	int fd;
	__u64 claim, grant;
};

#define PREPARE(name) \
	static void name(struct __test_metadata *_metadata, struct target *self)
#define LONG_CALL(name)	static int name(const struct target *self)

PREPARE(make_cnode)
{
	MAKE(CNODE, 12, CNODE);
}

LONG_CALL(retype_many)
{
	return cmd_retype_many(self->fd, UNTYPED, UT_TYPE_NOTIFICATION, 0, UT_SLOT(CNODE, 0), CAPS);
}

PREPARE(make_caps)
{
	make_cnode(_metadata, self);
	MUST(retype_many(self));
}

PREPARE(make_delegate)
{
	struct ut_cmd_grant grant = REPLY(self->fd, UT_IOC_GRANT, ut_cmd_grant, .untyped = UNTYPED,
					  .rights = UT_SAME_RIGHTS, .size = 8 * MIB);

	self->grant = grant.id;
	make_caps(_metadata, &(struct target){ .fd = grant.fd });
}

static void map_and_write(struct __test_metadata *_metadata, int fd, __u64 cap, __u64 pages)
{
	stamp(MAP_CAP(fd, cap, pages * PAGE), pages, 1);
}

/* Leaves the memory in need of zeroing. */
PREPARE(make_empty_mo)
{
	MAKE_PAGES(FRAME, LARGE / PAGE, OBJECT);
	map_and_write(_metadata, self->fd, OBJECT, LARGE / PAGE);
	MUST(cmd_revoke(self->fd, UNTYPED));
	MUST(cmd_reset(self->fd, UNTYPED));
	MAKE_PAGES(MO, LARGE / PAGE, OBJECT);
}

PREPARE(make_scattered_mo)
{
	MAKE_PAGES(MO, SCATTERED, OBJECT);
	for (int page = SCATTERED; page--;)
		MUST(cmd_commit(self->fd, OBJECT, page, 1, UNTYPED));
	map_and_write(_metadata, self->fd, OBJECT, SCATTERED);
}

PREPARE(make_regions)
{
	MAKE(VSPACE, 0, VSPACE);
	MAKE_COMMITTED(2, OBJECT);
	for (int i = 0; i < REGIONS; i++)
		MUST(cmd_map(self->fd, VSPACE, i * PAGE, OBJECT, 0, PAGE, READ_WRITE));
	map_and_write(_metadata, self->fd, VSPACE, REGIONS);
}

static int retype_frame(const struct target *self, __u32 cache)
{
	return CALL_WITH(self->fd, UT_IOC_RETYPE, ut_cmd_retype, .untyped = UNTYPED, .dest = CLONE,
			 .shape = { .type = UT_TYPE_FRAME, .size = LARGE, .cache = cache },
			 .count = 1);
}

LONG_CALL(retype_cached)
{
	return retype_frame(self, UT_CACHE_CACHED);
}

LONG_CALL(retype_uncached)
{
	return retype_frame(self, UT_CACHE_UNCACHED);
}

LONG_CALL(get_buffer)
{
	return CALL_WITH(self->fd, UT_IOC_BUFFER, ut_cmd_buffer, .untyped = UNTYPED, .size = LARGE,
			 .cache = UT_CACHE_UNCACHED);
}

LONG_CALL(revoke_all)
{
	return cmd_revoke(self->fd, UNTYPED);
}

LONG_CALL(delete_cnode)
{
	return cmd_delete(self->fd, CNODE);
}

LONG_CALL(delete_object)
{
	return cmd_delete(self->fd, OBJECT);
}

LONG_CALL(end_grant)
{
	return CALL_WITH(self->fd, UT_IOC_END_GRANT, ut_cmd_end_claim, .id = self->grant);
}

LONG_CALL(end_claim)
{
	return CALL_WITH(monitor_fd, UT_IOC_END_CLAIM, ut_cmd_end_claim, .id = self->claim);
}

LONG_CALL(commit_all)
{
	return cmd_commit(self->fd, OBJECT, 0, LARGE / PAGE, UNTYPED);
}

LONG_CALL(decommit_all)
{
	return cmd_decommit(self->fd, OBJECT, 0, SCATTERED);
}

LONG_CALL(shrink)
{
	return cmd_resize(self->fd, OBJECT, 1);
}

LONG_CALL(take_snapshot)
{
	return cmd_snapshot(self->fd, OBJECT, CLONE, UNTYPED);
}

LONG_CALL(unmap_all)
{
	return cmd_unmap(self->fd, VSPACE, 0, REGIONS * PAGE);
}

LONG_CALL(protect_all)
{
	return cmd_protect(self->fd, VSPACE, 0, REGIONS * PAGE, READ_ONLY);
}

LONG_CALL(list_tree)
{
	static struct ut_cap_info caps[CAPS];

	return cmd_list(self->fd, UT_IOC_TREE, UNTYPED, caps, CAPS);
}

LONG_CALL(audit)
{
	return cmd_audit(self->fd);
}

FIXTURE(killed) {};

FIXTURE_VARIANT(killed) {
	void (*prepare)(struct __test_metadata *_metadata, struct target *self);
	int (*call)(const struct target *self);
	/* Nothing is left of the call once its process has ended. */
	bool leaves_nothing;
};

FIXTURE_VARIANT_ADD(killed, in_retype_of_many) { make_cnode, retype_many, false };
FIXTURE_VARIANT_ADD(killed, in_retype_of_a_frame) { make_empty_mo, retype_cached, false };
FIXTURE_VARIANT_ADD(killed, in_retype_uncached) { make_empty_mo, retype_uncached, false };
FIXTURE_VARIANT_ADD(killed, in_buffer) { make_empty_mo, get_buffer, true };
FIXTURE_VARIANT_ADD(killed, in_revoke_of_caps) { make_caps, revoke_all, false };
FIXTURE_VARIANT_ADD(killed, in_revoke_of_pages) { make_scattered_mo, revoke_all, false };
FIXTURE_VARIANT_ADD(killed, in_revoke_of_regions) { make_regions, revoke_all, false };
FIXTURE_VARIANT_ADD(killed, in_delete_of_a_cnode) { make_caps, delete_cnode, false };
FIXTURE_VARIANT_ADD(killed, in_delete_of_regions) { make_regions, delete_object, false };
FIXTURE_VARIANT_ADD(killed, in_end_grant) { make_delegate, end_grant, false };
FIXTURE_VARIANT_ADD(killed, in_end_claim) { make_caps, end_claim, false };
FIXTURE_VARIANT_ADD(killed, in_commit) { make_empty_mo, commit_all, false };
FIXTURE_VARIANT_ADD(killed, in_decommit) { make_scattered_mo, decommit_all, false };
FIXTURE_VARIANT_ADD(killed, in_resize) { make_scattered_mo, shrink, false };
FIXTURE_VARIANT_ADD(killed, in_snapshot) { make_scattered_mo, take_snapshot, false };
FIXTURE_VARIANT_ADD(killed, in_unmap) { make_regions, unmap_all, false };
FIXTURE_VARIANT_ADD(killed, in_protect) { make_regions, protect_all, false };
FIXTURE_VARIANT_ADD(killed, in_tree) { make_caps, list_tree, true };
FIXTURE_VARIANT_ADD(killed, in_audit) { make_caps, audit, true };

FIXTURE_SETUP(killed)
{
	watch_pool(_metadata);
}

FIXTURE_TEARDOWN(killed)
{
	check_pool(_metadata);
}

/* Whatever cannot be read, because it is gone, is 0. */
struct figures {
	__u64 slots, unclaimed, free, watermark, objects, lent, size, committed, regions;
	__u64 first_rights, last_rights;
};

static __u64 rights_at(int fd, __u64 address)
{
	struct ut_cmd_region cmd = { .vspace = VSPACE, .address = address };

	return CALL(fd, UT_IOC_REGION, &cmd) ? 0 : cmd.rights;
}

static struct figures read_figures(struct __test_metadata *_metadata, int fd)
{
	struct ut_cmd_room room = { .untyped = UNTYPED };
	struct ut_cap_info untyped, object;
	struct ut_cmd_pool pool = POOL();

	CALL(fd, UT_IOC_ROOM, &room);
	cmd_info(fd, UNTYPED, &untyped);
	cmd_info(fd, OBJECT, &object);
	return (struct figures){
		pool.slots, pool.untyped_free, room.free, untyped.watermark, untyped.children,
		untyped.committed, object.size, object.committed, object.regions,
		rights_at(fd, 0), rights_at(fd, (REGIONS - 1) * PAGE),
	};
}

static bool same_figures(struct figures a, struct figures b)
{
	return !memcmp(&a, &b, sizeof(a));
}

/* The figures, once the audit finds nothing in use and they have stopped changing. */
static struct figures settled_figures(struct __test_metadata *_metadata, int fd)
{
	struct figures last, figures = read_figures(_metadata, fd);

	do {
		last = figures;
		usleep(100000);
		ASSERT_TRUE(EVENTUALLY(audits_all(_metadata)));
		figures = read_figures(_metadata, fd);
	} while (!same_figures(last, figures));
	return figures;
}

static void show_figures(const char *when, struct figures figures)
{
	__u64 words[sizeof(figures) / sizeof(__u64)];

	memcpy(words, &figures, sizeof(words));
	fprintf(stderr, "# %s:", when);
	for (size_t i = 0; i < ARRAY_SIZE(words); i++)
		fprintf(stderr, " %llu", words[i]);
	fputc('\n', stderr);
}

static struct target open_target(struct __test_metadata *_metadata,
				 void (*prepare)(struct __test_metadata *, struct target *))
{
	struct target target = { .fd = MUST(open_device()) };

	target.claim = REPLY(target.fd, UT_IOC_CLAIM, ut_cmd_claim, .size = CLAIM_SIZE,
			     .budget = CLAIM_BUDGET).id;
	prepare(_metadata, &target);
	return target;
}

static void close_target(struct __test_metadata *_metadata)
{
	syscall(SYS_close_range, monitor_fd + 1, ~0U, 0);
	unmap_descriptors();
	ASSERT_TRUE(pool_returns_to(&pool_at_start));
}

#define NEVER	(~0ULL)

/*
 * Makes the call in a child, which is killed @delay after the call began. Returns
 * how long the call took, or 0 if the kill came first.
 */
static __u64 call_and_kill(struct __test_metadata *_metadata, const struct target *target,
			   int (*call)(const struct target *self), __u64 delay)
{
	_Atomic __u64 *times = shared_memory(2 * sizeof(*times));
	pid_t pid = fork_child();
	__u64 took;

	if (!pid) {
		run_on_cpu(1);
		/* So that no fault on the way to the call passes for part of it. */
		cmd_delete(target->fd, CLONE);
		times[1] = 0;
		times[0] = now();
		ASSERT_OK(call(target));
		times[1] = now();
		_exit(0);
	}
	ASSERT_LT(0, pid);
	if (delay != NEVER) {
		while (!times[0] || (!times[1] && now() - times[0] < delay))
			sched_yield();
		ASSERT_EQ(0, kill(pid, SIGKILL));
	}
	ASSERT_EQ(0, wait_child(pid) % (128 + SIGKILL));
	took = times[1] ? times[1] - times[0] + 1 : 0;
	munmap((void *)times, 2 * sizeof(*times));
	return took;
}

TEST_F(killed, the_work_is_finished_or_undone)
{
	struct target target = open_target(_metadata, variant->prepare);
	struct figures before = settled_figures(_metadata, target.fd), after, figures;
	__u64 length, took, kills = 0, finished = 0;

	start_race(_metadata);
	length = call_and_kill(_metadata, &target, variant->call, NEVER);
	after = settled_figures(_metadata, target.fd);
	ASSERT_EQ(variant->leaves_nothing, same_figures(before, after));

	while (kills < KILLS) {
		ASSERT_GT(RACE_PATIENCE, now() - race->start)
			TH_LOG("no kill came in the middle of the call");
		close_target(_metadata);
		target = open_target(_metadata, variant->prepare);
		took = call_and_kill(_metadata, &target, variant->call,
				     length * (kills + 1) / (2 * KILLS));
		/* The first call was the slowest, with cold caches. */
		if (took)
			length = took < length ? took : length / 2;
		ASSERT_TRUE(EVENTUALLY((figures = read_figures(_metadata, target.fd),
					same_figures(figures, before) ||
					same_figures(figures, after)))) {
			show_figures("before", before);
			show_figures("after", after);
			show_figures("killed", figures);
		}
		ASSERT_TRUE(EVENTUALLY(audits_all(_metadata)));
		kills += !took;
		finished += !took && !same_figures(figures, before);
	}
	printf("# %llu kills in mid-call, of which %llu left the work finished\n", kills, finished);
	fflush(stdout);
}

TEST_HARNESS_MAIN
