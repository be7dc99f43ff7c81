// SPDX-License-Identifier: GPL-2.0-only
/*
 * Windows: the descriptors through which a space is mapped.
 */
#include <linux/fs.h>

#include "untyped/mem/window.h"

/* Values of futile that are not counts. */
#define SWEEPING	(-1)
#define EMPTY		(-2)

static void zap_all(struct ut_window *window)
{
	unmap_mapping_range(window->mapping, 0, 0, true);
}

/* Empties the window, and marks it so unless a fault on another object got in meanwhile. */
static void sweep(struct ut_window *window)
{
	/* Fully ordered: pairs with ut_window_filled(). */
	atomic_xchg(&window->futile, SWEEPING);
	zap_all(window);
	atomic_cmpxchg(&window->futile, SWEEPING, EMPTY);
}

/*
 * Removes the entries for a range, whose object the caller has locked.
 *
 * A holder pays for regions and not for VMAs, and could have each of 60,000 regions
 * zapped in each of as many VMAs. Entries are only a cache, so after enough of that
 * with no fault in between, this drops them all and then has nothing more to do.
 */
void ut_window_zap(struct ut_window *window, u32 address, u32 count)
{
	int vmas = clamp(atomic_read(&window->vmas), 1, UT_FUTILE_ZAPS);
	int futile = atomic_read_acquire(&window->futile);

	if (futile == EMPTY)
		return;

	if (futile > UT_FUTILE_ZAPS && !test_and_set_bit_lock(0, &window->sweeping)) {
		sweep(window);
		clear_bit_unlock(0, &window->sweeping);
	} else if (!IS_ENABLED(CONFIG_64BIT) && ut_bytes((u64)address + count) >= SZ_4G) {
		/* Some kernels cut the offset and the length down to a long. */
		zap_all(window);
	} else {
		unmap_mapping_range(window->mapping, ut_bytes(address), ut_bytes(count), true);
		if (futile >= 0 && futile <= UT_FUTILE_ZAPS)
			atomic_cmpxchg(&window->futile, futile, futile + vmas);
	}
	cond_resched();
}

static void window_cut(struct ut_pool *pool, struct ut_tie *tie)
{
	struct ut_window *window = container_of(tie, struct ut_window, tie);

	zap_all(window);
	list_del(&window->node);
	window->space->nr_windows--;
	if (window->pinnable)
		window->pinnable->pinnable--;
}

/* Shows @space through @window, whose mapping is set, for as long as @cap lives. */
int ut_window_attach(struct ut_call *call, struct ut_window *window, struct ut_cap *cap,
		     struct ut_space *space)
{
	if (space->nr_windows == UT_MAX_WINDOWS)
		return ut_fail(call, UT_ERR_BUSY, UT_NO_CAP, "a VSpace has at most %d descriptors",
			       UT_MAX_WINDOWS);

	space->nr_windows++;
	window->space = space;
	list_add(&window->node, &space->windows);
	ut_tie_add(cap, &window->tie, window_cut);
	return 0;
}

/* Shows a range of the Frame or MemoryObject @cap from the start of @window. */
int ut_window_open_direct(struct ut_call *call, struct ut_window *window, struct ut_cap *cap,
			  u32 first, u32 count, struct ut_cap *demand)
{
	struct ut_region plan = {
		.cap = cap,
		.space = &window->direct,
		.first = first,
		.last = first + count - 1,
		.rights = cap->rights & UT_MAP_RIGHTS,
	};

	ut_space_init(&window->direct, NULL);
	return ut_region_add(call, &plan, demand) ?:
	       ut_window_attach(call, window, cap, &window->direct);
}

/* For a direct window on @m, which has no snapshots and gets none while the window lasts. */
void ut_window_make_pinnable(struct ut_window *window, struct ut_mappable *m)
{
	window->pinnable = m->store;
	m->store->pinnable++;
	m->store->exposed = true;
}
