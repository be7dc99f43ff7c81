/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Windows: the descriptors through which a space is mapped.
 */
#ifndef UT_MEM_WINDOW_H
#define UT_MEM_WINDOW_H

#include "untyped/mem/region.h"

struct address_space;

/**
 * struct ut_window - one descriptor's view of a space. Lives with Linux's file.
 * @mapping: the descriptor's own, which has the VMAs
 * @space: what it shows; valid while the descriptor's capability is live
 * @node: in the windows of @space
 * @tie: to that capability
 * @pinnable: if its mappings can be pinned, the store whose pages they show
 * @vmas: about how many VMAs @mapping has
 * @futile: VMAs that zaps have visited since a fault last made an entry, or a state
 *	of ut_window_zap()
 * @sweeping: bit 0: somebody is zapping all of it
 * @direct: the space of a Frame or MemoryObject descriptor
 */
struct ut_window {
	struct address_space *mapping;
	struct ut_space *space;
	struct list_head node;
	struct ut_tie tie;
	struct ut_store *pinnable;
	atomic_t vmas;
	atomic_t futile;
	unsigned long sweeping;
	struct ut_space direct;
};

/* A fault has made entries, and has not unlocked their object yet. */
static inline void ut_window_filled(struct ut_window *window)
{
	/* Pairs with sweep(): either that finds the entries, or this undoes its mark. */
	smp_mb();
	if (atomic_read(&window->futile))
		atomic_set(&window->futile, 0);
}

void ut_window_zap(struct ut_window *window, u32 address, u32 count);

/* With the exclusive lock. */
int ut_window_open_direct(struct ut_call *call, struct ut_window *window, struct ut_cap *cap,
			  u32 first, u32 count, struct ut_cap *demand);
void ut_window_make_pinnable(struct ut_window *window, struct ut_mappable *m);
int ut_window_attach(struct ut_call *call, struct ut_window *window, struct ut_cap *cap,
		     struct ut_space *space);

#endif
