// SPDX-License-Identifier: MIT
/*
 * What the module's bookkeeping takes, against its limits: memory.
 */
#include "utbench.h"

#define CNODE_BITS	13
#define CAPS		(1 << CNODE_BITS)
#define SPARSE_SIZE	(1ULL << 40)

/* All that a CSpace has taken, of its budget and of its claim. */
static __u64 bytes_taken(int cs)
{
	struct ut_cap_info untyped;
	__u64 used;

	MUST(ut_budget, cs, NULL, &used);
	MUST(ut_info, cs, UT_SLOT_UNTYPED, &untyped);
	return used + untyped.watermark - untyped.free_list * page_size;
}

static double close_and_count(int cs, __u64 before)
{
	__u64 after = bytes_taken(cs);

	ut_close(cs);
	return after - before;
}

/* FrameMeta and the bitmaps. */
static double frame_meta_round(void)
{
	double tables = read_field(DEBUGFS "/owners", "kernel_tables") * page_size;

	return tables / (read_field(DEBUGFS "/pool", "size") / page_size);
}

static double frame_meta_limit(void)
{
	return 16.5;
}

/* A copy, and its slot in a CNode. */
static double capability_round(void)
{
	int cs = claim(OBJECTS_SIZE, 2 * MIB);
	__u64 before = bytes_taken(cs);

	MUST(ut_retype, cs, UT_SLOT_UNTYPED, UT_TYPE_CNODE, SLOT_CNODES, CNODE_BITS);
	for (int i = 0; i < CAPS; i++)
		MUST(ut_copy, cs, UT_SLOT_UNTYPED, UT_SLOT(SLOT_CNODES, i), UT_SAME_RIGHTS);
	return close_and_count(cs, before) / CAPS;
}

static double capability_limit(void)
{
	return 72;
}

/* What committing every page takes, beyond the pages. */
static double full_tree_round(void)
{
	int cs = claim(BULK_SIZE + huge_size, 0);
	__u64 before;

	make_mo(cs, UT_SLOT_UNTYPED, SLOT_MO, BULK_SIZE);
	before = bytes_taken(cs);
	commit(cs, SLOT_MO, 0, BULK_SIZE / page_size, UT_SLOT_UNTYPED);
	return close_and_count(cs, before + BULK_SIZE);
}

static double full_tree_limit(void)
{
	return BULK_SIZE * 0.0025 + 4 * page_size;
}

/* The object, its capability, its tree and the page itself. */
static double sparse_round(void)
{
	int cs = claim(OBJECTS_SIZE, 0);
	__u64 before = bytes_taken(cs);

	MUST(ut_retype_sized, cs, UT_SLOT_UNTYPED, UT_TYPE_MO, SLOT_MO, SPARSE_SIZE);
	commit(cs, SLOT_MO, SPARSE_SIZE / page_size - 1, 1, UT_SLOT_UNTYPED);
	return close_and_count(cs, before);
}

static double sparse_limit(void)
{
	return 8 * page_size;
}

const struct bench_case memory_case = {
	.name = "memory",
	.work = "Bytes for a frame, a capability, a full 64 MiB tree, a sparse 1 TiB",
	.rows = {
		ROW("frame-limit", "bytes", SIDE(frame_meta_round), SIDE(frame_meta_limit), 1.0),
		ROW("cap-limit", "bytes", SIDE(capability_round), SIDE(capability_limit), 1.0),
		ROW("tree-limit", "bytes", SIDE(full_tree_round), SIDE(full_tree_limit), 1.0),
		ROW("sparse-limit", "bytes", SIDE(sparse_round), SIDE(sparse_limit), 1.0),
	},
};
