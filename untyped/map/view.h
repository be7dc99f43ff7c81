/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Views: the descriptors through which a space is mapped.
 */
#ifndef UT_MAP_VIEW_H
#define UT_MAP_VIEW_H

#include "untyped/map/region.h"

struct address_space;

/**
 * struct ut_view - one descriptor's view of a space. Lives with Linux's file.
 * @mapping: the descriptor's own, which has the VMAs
 * @space: what it shows; valid while the descriptor's capability is live
 * @node: in the views of @space
 * @tie: to that capability
 * @pinnable: its mappings can be pinned
 * @vmas: at least as many as the VMAs that @mapping has
 * @futile: VMAs that zaps have visited since a fault last made an entry, or a state
 *	of ut_view_zap()
 * @sweeping: bit 0: somebody is zapping all of it
 * @direct: the space of a Frame or MemoryObject descriptor
 */
struct ut_view {
	struct address_space *mapping;
	struct ut_space *space;
	struct list_head node;
	struct ut_tie tie;
	bool pinnable;
	atomic_t vmas;
	atomic_t futile;
	unsigned long sweeping;
	struct ut_space direct;
};

/* A fault has made entries, and has not unlocked their object yet. */
static inline void ut_view_filled(struct ut_view *view)
{
	/* Pairs with sweep(): either that finds the entries, or this undoes its mark. */
	smp_mb();
	if (atomic_read(&view->futile))
		atomic_set(&view->futile, 0);
}

void ut_view_zap(struct ut_view *view, u32 address, u32 count);

/* Context: Without the tree lock. The caller uses @cap. A direct view needs the commit_lock. */
int ut_view_open(struct ut_call *call, struct ut_view *view, struct ut_cap *cap,
		 struct ut_space *space);
int ut_view_open_direct(struct ut_call *call, struct ut_view *view, struct ut_region_plan *plan,
			bool pinnable);

#endif
