// SPDX-License-Identifier: GPL-2.0-only
/* What the module says about its pool: the figures, the map and debugfs. */
#include "objects.h"

enum { MO = 20, FRAME, A };

#define DEBUGFS_POOL "/sys/kernel/debug/untyped/pool"

/* Returns "" if there is no such line. */
static const char *debugfs_value(FILE *file, const char *wanted)
{
	static char value[64];
	char line[128], name[64];

	rewind(file);
	while (fgets(line, sizeof(line), file)) {
		if (sscanf(line, "%63s %63s", name, value) == 2 && !strcmp(name, wanted))
			return value;
	}
	return "";
}

#define EXPECT_LISTED(file, pool, name) \
	EXPECT_EQ((pool).name, strtoull(debugfs_value(file, #name), NULL, 0))

TEST_F(pool, one_eighth_is_the_pmms)
{
	struct ut_cmd_pool pool = POOL();

	EXPECT_TRUE(pool.backing == UT_BACKING_CMA || pool.backing == UT_BACKING_CONTIG);
	EXPECT_EQ(0, pool.phys % HUGE);
	EXPECT_EQ(pool.size / 8, pool.pmm_size);
	EXPECT_EQ(pool.size, pool.pmm_size + pool.untyped_size);
	EXPECT_EQ(pool.untyped_size, pool.untyped_free);
	EXPECT_EQ(32, pool.reserve);
	EXPECT_EQ(0, pool.slots | pool.claims);

	/* The bitmap, 16 bytes for each frame and the reserve are inside it. */
	EXPECT_GE(pool.pmm_size - pool.size / PAGE * 16 - pool.reserve * PAGE, pool.pmm_free);
	EXPECT_GE(pool.pmm_free, pool.pmm_spare);
}

TEST_F(claim, map_covers_the_pool_and_agrees_with_the_figures)
{
	__u64 bytes[UT_USE_RESERVE + 1] = {}, end = 0;
	struct ut_pool_run runs[MAX_RUNS];
	struct ut_cmd_pool pool;
	__u32 count;

	MAKE_COMMITTED(10, MO);
	MAKE(FRAME, 0, FRAME);
	MAKE(NOTIFICATION, 0, A);
	ASSERT_OK(cmd_decommit(self->fd, MO, 0, 3));
	pool = POOL();

	count = read_pool_map(_metadata, runs);
	for (__u32 i = 0; i < count; i++) {
		EXPECT_EQ(end, runs[i].offset);
		EXPECT_TRUE(!i || runs[i].use != runs[i - 1].use);
		ASSERT_GE(UT_USE_RESERVE, runs[i].use);
		bytes[runs[i].use] += runs[i].size;
		end += runs[i].size;
	}
	EXPECT_EQ(pool.size, end);
	EXPECT_EQ(pool.untyped_free + pool.pmm_free, bytes[UT_USE_FREE]);
	EXPECT_EQ(pool.reserve * PAGE, bytes[UT_USE_RESERVE]);
	EXPECT_EQ(CLAIM_SIZE - 13 * PAGE, bytes[UT_USE_UNTYPED]);
	EXPECT_EQ(3 * PAGE, bytes[UT_USE_FREE_LIST]);
	EXPECT_EQ(7 * PAGE, bytes[UT_USE_MO_DATA]);
	EXPECT_EQ(PAGE, bytes[UT_USE_FRAME]);
	EXPECT_EQ(2 * PAGE, bytes[UT_USE_OBJECTS]);
	EXPECT_LT(0, bytes[UT_USE_MO_META]);
	EXPECT_LT(0, bytes[UT_USE_KERNEL]);

	EXPECT_EQ(UT_USE_FRAME, USE_OF(CAP(FRAME).phys));
	EXPECT_EQ(UT_USE_MO_DATA, USE_OF(PAGE_OF(MO, 3).phys));
}

TEST_F(claim, debugfs_agrees_with_the_ioctl)
{
	FILE *file = fopen(DEBUGFS_POOL, "re");
	struct ut_cmd_pool pool;

	if (!file && access("/sys/kernel/debug/devices_deferred", F_OK))
		SKIP(return, "debugfs is not mounted");
	ASSERT_NE(NULL, file);
	MAKE_COMMITTED(10, MO);
	pool = POOL();

	EXPECT_STREQ(pool.backing == UT_BACKING_CMA ? "cma" : "contig",
		     debugfs_value(file, "backing"));
	EXPECT_LISTED(file, pool, size);
	EXPECT_LISTED(file, pool, untyped_size);
	EXPECT_LISTED(file, pool, untyped_free);
	EXPECT_LISTED(file, pool, pmm_size);
	EXPECT_LISTED(file, pool, pmm_free);
	EXPECT_LISTED(file, pool, pmm_spare);
	EXPECT_LISTED(file, pool, reserve);
	EXPECT_LISTED(file, pool, slots);
	EXPECT_LISTED(file, pool, claims);
	fclose(file);

	ASSERT_OK(become_nobody());
	EXPECT_EQ(-1, open(DEBUGFS_POOL, O_RDONLY));
	EXPECT_EQ(EACCES, errno);
}

TEST_HARNESS_MAIN
