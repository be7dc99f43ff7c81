// SPDX-License-Identifier: GPL-2.0-only
/*
 * The radix tree, through MemoryObjects and their snapshots.
 */
#include "kunit/fixture.h"
#include "untyped/mem/radix.h"

enum { MO = 100, CLONE, SOURCE = 110 };

static void radix_has_only_the_nodes_that_its_pages_need(struct kunit *test)
{
	struct ut_test *t = test->priv;
	u32 level, nodes = UT_RADIX_LEVELS;

	ut_test_make(t, UT, MO, UT_TYPE_MO, UT_MAX_PAGES);
	KUNIT_EXPECT_EQ(test, ut_test_nodes(t), 0);
	ut_test_fill(t, MO, UT, 0, 1);
	KUNIT_EXPECT_EQ(test, ut_test_nodes(t), nodes);

	/* The further apart two pages are, the fewer nodes they have in common. */
	for (level = 1; level < UT_RADIX_LEVELS && level * UT_RADIX_SHIFT < 32; level++) {
		ut_test_fill(t, MO, UT, BIT(level * UT_RADIX_SHIFT), 1);
		nodes += level;
		KUNIT_EXPECT_EQ(test, ut_test_nodes(t), nodes);
	}

	ut_test_drop(t, MO, 1, UT_MAX_PAGES - 1);
	KUNIT_EXPECT_EQ(test, ut_test_nodes(t), UT_RADIX_LEVELS);
	ut_test_drop(t, MO, 0, 1);
	KUNIT_EXPECT_EQ(test, ut_test_nodes(t), 0);
}

static void radix_snapshot_takes_all_its_nodes_and_a_write_takes_none(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_test_file *file;
	u32 nodes, frame;

	ut_test_make(t, UT, MO, UT_TYPE_MO, 2 * UT_RADIX_FANOUT);
	ut_test_fill(t, MO, UT, UT_RADIX_FANOUT - 2, 4);
	nodes = ut_test_nodes(t);
	frame = ut_test_frame(t, MO, UT_RADIX_FANOUT);
	UT_MUST(t, snapshot, .mo = MO, .dest = CLONE, .untyped = UT);
	KUNIT_EXPECT_EQ(test, ut_test_nodes(t), 2 * nodes);

	file = ut_test_export(t, CLONE, UT_NO_CAP);
	ut_test_write(t, file, UT_RADIX_FANOUT + 1, 1);
	KUNIT_EXPECT_EQ(test, ut_test_nodes(t), 2 * nodes);
	KUNIT_EXPECT_EQ(test, ut_test_meta(t, frame)->shares, 2);
	KUNIT_EXPECT_EQ(test, ut_test_meta(t, frame + 1)->shares, 1);

	/* The last holder of a page writes to it in place. */
	UT_MUST(t, delete, .cap = MO);
	KUNIT_EXPECT_EQ(test, ut_test_nodes(t), nodes);
	ut_test_write(t, file, UT_RADIX_FANOUT, 1);
	KUNIT_EXPECT_EQ(test, ut_test_frame(t, CLONE, UT_RADIX_FANOUT), frame);
}

/* A leaf that one commit filled with one run is not read, until something changes it. */
static void radix_leaf_stops_being_one_run_however_it_changes(struct kunit *test)
{
	struct ut_test *t = test->priv;
	u32 leaf, page;

	ut_test_make(t, UT, MO, UT_TYPE_MO, 3 * UT_RADIX_FANOUT);
	ut_test_dup(t, UT, SOURCE);
	ut_test_fill(t, MO, UT, 0, 2 * UT_RADIX_FANOUT);
	ut_test_fill(t, MO, SOURCE, 2 * UT_RADIX_FANOUT, UT_RADIX_FANOUT);
	ut_test_drop(t, MO, 7, 1);
	UT_MUST(t, snapshot, .mo = MO, .dest = CLONE, .untyped = UT);

	ut_test_write(t, ut_test_export(t, MO, UT_NO_CAP), UT_RADIX_FANOUT + 7, 1);
	UT_MUST(t, revoke, .cap = SOURCE);

	for (leaf = 0; leaf < 3; leaf++) {
		page = leaf * UT_RADIX_FANOUT;
		UT_MUST(t, query, .cap = CLONE, .first = page, .count = UT_RADIX_FANOUT);
		KUNIT_EXPECT_EQ(test, t->cmd.query.run, leaf < 2 ? 7 : UT_RADIX_FANOUT);
		KUNIT_EXPECT_EQ(test, t->cmd.query.state & UT_PAGE_PRESENT, leaf < 2);
	}
}

#define OBJECTS		4
#define SOURCES		2
#define WINDOW		4
#define POINTS		(WINDOW * ARRAY_SIZE(windows))

/* Pages are only ever committed here: at both ends, and across a boundary of each level. */
static const u32 windows[] = { 0, BIT(9) - 2, BIT(10) - 2, BIT(18) - 2, BIT(27) - 2,
			       UT_MAX_PAGES - WINDOW };

/**
 * struct page_model - what a page should be
 * @id: equal in pages that are shared; 0 for a hole
 * @source: the slot that it was committed through
 * @value: its first word
 */
struct page_model {
	u32 id;
	u64 source;
	u64 value;
};

struct model {
	struct ut_test *t;
	struct ut_test_file *files[OBJECTS];
	struct page_model pages[OBJECTS][POINTS];
	u32 born[OBJECTS];
	u32 ids;
};

static u32 index_of(u32 point)
{
	return windows[point / WINDOW] + point % WINDOW;
}

static int holders(struct model *m, u32 object, u32 point, u32 among)
{
	int i, count = 0;

	for (i = 0; i < among; i++)
		count += m->pages[i][point].id == m->pages[object][point].id;
	return count;
}

static void compare_page(struct model *m, u32 object, u32 point)
{
	const struct page_model *page = &m->pages[object][point];
	struct ut_test *t = m->t;
	u32 state = 0;

	if (page->id) {
		state = UT_PAGE_PRESENT;
		if (holders(m, object, point, OBJECTS) > 1)
			state |= UT_PAGE_SHARED;
		KUNIT_ASSERT_EQ(t->test, ut_test_read(t, m->files[object], index_of(point)),
				page->value);
	}
	ut_test_frame(t, MO + object, index_of(point));
	KUNIT_ASSERT_EQ_MSG(t->test, t->cmd.query.state, state, "page %u", index_of(point));
}

static void compare(struct model *m)
{
	u32 object, point, lent = 0;
	struct ut_test *t = m->t;

	for (object = 0; object < OBJECTS; object++) {
		u32 present = 0;

		for (point = 0; m->files[object] && point < POINTS; point++) {
			const struct page_model *page = &m->pages[object][point];

			compare_page(m, object, point);
			present += !!page->id;
			lent += page->id && page->source != UT_NO_CAP &&
				!holders(m, object, point, object);
		}
		KUNIT_ASSERT_EQ(t->test, ut_test_look(t, MO + object)->committed, present);
	}
	KUNIT_ASSERT_EQ(t->test, ut_test_look(t, UT)->committed, lent);
}

static void forget(struct model *m, u32 object, u32 first, u32 last)
{
	memset(&m->pages[object][first], 0, (last - first + 1) * sizeof(struct page_model));
}

static void commit(struct model *m, u32 object, u32 first)
{
	u32 count = 1 + ut_test_below(m->t, WINDOW - first % WINDOW);
	u32 which = ut_test_below(m->t, SOURCES + 1), point;
	u64 source = which < SOURCES ? SOURCE + which : UT_NO_CAP;

	ut_test_fill(m->t, MO + object, source, index_of(first), count);
	for (point = first; point < first + count; point++)
		if (!m->pages[object][point].id)
			m->pages[object][point] = (struct page_model){ ++m->ids, source };
}

/* The oldest holder keeps the frame. Every snapshot has one payer, so one copy is made. */
static void part(struct model *m, u32 object, u32 point)
{
	struct page_model shared = m->pages[object][point];
	struct page_model copy = { ++m->ids, UT, shared.value };
	u32 i;

	for (i = 0; i < OBJECTS; i++) {
		if (m->pages[i][point].id == shared.id && m->born[i] < m->born[object]) {
			m->pages[object][point] = copy;
			return;
		}
	}
	for (i = 0; i < OBJECTS; i++)
		if (i != object && m->pages[i][point].id == shared.id)
			m->pages[i][point] = copy;
}

static void write(struct model *m, u32 object, u32 point)
{
	struct page_model *page = &m->pages[object][point];

	if (!page->id)
		return;
	part(m, object, point);
	page->value = prandom_u32_state(&m->t->random);
	ut_test_write(m->t, m->files[object], index_of(point), page->value);
}

static void revoke(struct model *m, u64 source)
{
	u32 object, point;

	UT_MUST(m->t, revoke, .cap = source);
	for (object = 0; object < OBJECTS; object++)
		for (point = 0; point < POINTS; point++)
			if (m->pages[object][point].source == source)
				forget(m, object, point, point);
}

/* Replaces @object with a snapshot of @from if that exists, or else with an empty one. */
static void replace(struct model *m, u32 object, u32 from)
{
	struct ut_test *t = m->t;

	if (m->files[object])
		ut_test_close(t, m->files[object]);
	UT_MUST(t, delete, .cap = MO + object);
	forget(m, object, 0, POINTS - 1);
	m->born[object] = ++m->ids;

	if (from != object && m->files[from]) {
		UT_MUST(t, snapshot, .mo = MO + from, .dest = MO + object, .untyped = UT);
		memcpy(m->pages[object], m->pages[from], sizeof(m->pages[from]));
	} else {
		ut_test_make(t, UT, MO + object, UT_TYPE_MO, UT_MAX_PAGES);
	}
	m->files[object] = ut_test_export(t, MO + object, UT_NO_CAP);
}

static void step(struct model *m)
{
	struct ut_test *t = m->t;
	u32 object = ut_test_below(t, OBJECTS), what = ut_test_below(t, 32);
	u32 first = ut_test_below(t, POINTS), last = first + ut_test_below(t, POINTS - first);

	if (!m->files[object] || what < 4) {
		replace(m, object, ut_test_below(t, OBJECTS));
	} else if (what < 16) {
		commit(m, object, first);
	} else if (what < 26) {
		write(m, object, first);
	} else if (what < 30) {
		ut_test_drop(t, MO + object, index_of(first), index_of(last) - index_of(first) + 1);
		forget(m, object, first, last);
	} else if (what == 30 && first) {
		UT_MUST(t, resize, .mo = MO + object, .pages = index_of(first));
		UT_MUST(t, resize, .mo = MO + object, .pages = UT_MAX_PAGES);
		forget(m, object, first, POINTS - 1);
	} else {
		revoke(m, SOURCE + last % SOURCES);
	}
}

static void radix_random_snapshots_match_flat_arrays(struct kunit *test)
{
	struct model *m = kunit_kmalloc(test, sizeof(*m), GFP_KERNEL);
	struct ut_test *t = test->priv;
	unsigned int rounds = ut_test_seed(t, 1), i;

	KUNIT_ASSERT_NOT_NULL(test, m);
	while (rounds--) {
		memset(m, 0, sizeof(*m));
		m->t = t;
		for (i = 0; i < SOURCES; i++)
			ut_test_dup(t, UT, SOURCE + i);
		for (i = 0; i < 500; i++) {
			step(m);
			compare(m);
			if (i % 25 == 0)
				ut_test_audit(t);
		}
		ut_test_restart(t);
	}
}

static struct kunit_case radix_cases[] = {
	KUNIT_CASE(radix_has_only_the_nodes_that_its_pages_need),
	KUNIT_CASE(radix_snapshot_takes_all_its_nodes_and_a_write_takes_none),
	KUNIT_CASE(radix_leaf_stops_being_one_run_however_it_changes),
	KUNIT_CASE(radix_random_snapshots_match_flat_arrays),
	{}
};

UT_TEST_SUITE(radix, radix_cases);
