/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Reverse maps: from an object's pages to the regions that map them.
 *
 * A frame's map_count is the number of regions, of any member of its store,
 * through which it can be seen. All but linking is under the commit_lock.
 */
#ifndef UT_MEM_RMAP_H
#define UT_MEM_RMAP_H

#include "untyped/mem/region.h"

void ut_rmap_link(struct ut_region *region);
void ut_rmap_unlink(struct ut_region *region);
void ut_rmap_zap(struct ut_mappable *m, u32 first, u32 count);

void ut_rmap_count_region(struct ut_pool *pool, struct ut_region *region, bool added);
void ut_rmap_pages_arrive(struct ut_pool *pool, struct ut_mappable *m, u32 index, u32 frame,
			  u32 count);
void ut_rmap_page_replaced(struct ut_pool *pool, struct ut_mappable *m, u32 index, u32 old,
			   u32 new);
void ut_rmap_pages_leave(struct ut_pool *pool, struct ut_mappable *m, u32 first, u32 count);

#endif
