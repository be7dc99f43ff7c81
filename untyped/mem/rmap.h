/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Reverse maps: from an object's pages to the regions that map them.
 *
 * A frame's map_count is the number of counted regions, of any member of its family,
 * through which it can be seen. Counting a region visits its pages, so a family counts
 * only %UT_COUNTED_REGIONS short ones, and ut_rmap_count() adds the others on request.
 *
 * Context: Everything here needs the commit_lock.
 */
#ifndef UT_MEM_RMAP_H
#define UT_MEM_RMAP_H

#include "untyped/mem/mappable.h"

/* Which of its object's three sets a region is in. */
enum ut_rmap_kind {
	UT_RMAP_COUNTED,
	UT_RMAP_UNCOUNTED,
	UT_RMAP_SWEPT,
};

/* Whether frames come into the sight of a region, or go out of it. */
enum ut_rmap_change {
	UT_RMAP_GAIN,
	UT_RMAP_LOSS,
};

/**
 * struct ut_rmap - the part of a region that its object knows
 * @node: in the object's counted or uncounted regions
 * @swept: or else in its swept regions
 * @first: its first page in the object
 * @last: its last page in the object
 * @subtree_last: for the interval tree
 * @kind: an &enum ut_rmap_kind
 */
struct ut_rmap {
	union {
		struct rb_node node;
		struct hlist_node swept;
	};
	u32 first;
	u32 last;
	u32 subtree_last;
	u8 kind;
};

void ut_rmap_add(struct ut_core *core, struct ut_mappable *m, struct ut_rmap *rmap);
void ut_rmap_remove(struct ut_core *core, struct ut_mappable *m, struct ut_rmap *rmap);
void ut_rmap_unlink(struct ut_mappable *m, struct ut_rmap *rmap);
void ut_rmap_link(struct ut_mappable *m, struct ut_rmap *rmap);

void ut_rmap_zap(struct ut_core *core, struct ut_mappable *m, u32 first, u32 count);
void ut_rmap_sweep(struct ut_core *core, struct ut_mappable *m);

/* A fault is about to make entries through the region of @rmap. */
static inline void ut_rmap_touch(struct ut_mappable *m, struct ut_rmap *rmap)
{
	if (likely(rmap->kind != UT_RMAP_SWEPT))
		return;
	ut_rmap_unlink(m, rmap);
	rmap->kind = UT_RMAP_UNCOUNTED;
	ut_rmap_link(m, rmap);
}

void ut_rmap_recount(struct ut_core *core, struct ut_mappable *m, u32 index, u32 frame, u32 count,
		     enum ut_rmap_change change);
u32 ut_rmap_count(struct ut_core *core, struct ut_mappable *m, u32 index, u32 frame);

#endif
