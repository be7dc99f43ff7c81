/* SPDX-License-Identifier: GPL-2.0-only */
/* Short ways to make what a test needs from self->fd. A failure ends the test. */
#ifndef SELFTESTS_OBJECTS_H
#define SELFTESTS_OBJECTS_H

#include "fixture.h"

#define MAKE(type, bits, slot) \
	MUST(cmd_retype(self->fd, UNTYPED, UT_TYPE_##type, bits, slot))

#define MAKE_PAGES(type, pages, slot) \
	MUST(cmd_retype_size(self->fd, UNTYPED, UT_TYPE_##type, (pages) * PAGE, slot))

/* A MemoryObject with every page committed. */
#define MAKE_COMMITTED(pages, slot) \
	(MAKE_PAGES(MO, pages, slot), MUST(cmd_commit(self->fd, slot, 0, pages, UNTYPED)))

#define COPY(source, dest, rights)	MUST(cmd_copy(self->fd, source, dest, rights))
#define EXPORT(cap, rights)		MUST(cmd_export(self->fd, cap, rights))
#define CAP(slot)			INFO(self->fd, slot)
#define PAGE_OF(cap, page)		QUERY(self->fd, cap, page, 1)

#define MEASURE(...) \
	REPLY(monitor_fd, UT_IOC_MEASURE, ut_cmd_measure, .shape = { __VA_ARGS__ })

#define EXPECT_EMPTY(slot)		EXPECT_EQ(UT_TYPE_EMPTY, CAP(slot).type)

#define MAX_RUNS 256

/* Fills @runs with the whole map of the pool, and returns their number. */
static inline __u32 read_pool_map(struct __test_metadata *_metadata, struct ut_pool_run *runs)
{
	struct ut_cmd_list cmd = { .list = { (uintptr_t)runs, 0, sizeof(*runs), MAX_RUNS } };

	ASSERT_OK(CALL(monitor_fd, UT_IOC_POOL_MAP, &cmd));
	ASSERT_EQ(cmd.list.total, cmd.list.count);
	return cmd.list.count;
}

static inline int use_of(struct __test_metadata *_metadata, __u64 phys)
{
	struct ut_pool_run runs[MAX_RUNS];

	for (__u32 i = read_pool_map(_metadata, runs); i--;) {
		if (phys - pool_at_start.phys - runs[i].offset < runs[i].size)
			return runs[i].use;
	}
	return -1;
}

#define USE_OF(phys)			use_of(_metadata, phys)

#endif
