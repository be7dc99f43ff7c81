// SPDX-License-Identifier: GPL-2.0-only
/*
 * Finding pinned pages, and detaining them. Detained frames are linked through
 * the page_idx of their FrameMeta, so detaining needs no memory and cannot fail.
 */
#include <linux/sched.h>

#include "pmm/compat.h"
#include "untyped/mem/freelist.h"
#include "untyped/mem/pin.h"

/* The pool has one reference on each page. */
static int extra_refs(const struct ut_pool *pool, u32 frame)
{
	return page_ref_count(pfn_to_page(ut_frame_pfn(pool, frame))) - 1;
}

/* How many of @most frames that @store is giving up are alike in being pinned or not. */
u32 ut_pins_run(struct ut_pool *pool, const struct ut_store *store, u32 frame, u32 most,
		bool *pinned)
{
	u32 n = 1;

	*pinned = store->exposed && extra_refs(pool, frame);
	if (!store->exposed)
		return most;

	most = min(most, UT_HUGE_PAGES);
	while (n < most && !!extra_refs(pool, frame + n) == *pinned)
		n++;
	return n;
}

static u32 count_run(struct ut_pool *pool, const struct ut_store *store, const struct ut_run *run)
{
	u32 i, frame = ut_run_frame(pool, run), pinned = 0;

	for (i = 0; i < run->pages; i++) {
		int refs = extra_refs(pool, frame + i);

		/* Without a pinnable window, any page table that holds a page is a stranger's. */
		if (refs && store->pinnable)
			refs -= folio_mapcount(pfn_folio(run->pfn + i));
		pinned += refs > 0;
		ut_pace(i % UT_HUGE_PAGES == UT_HUGE_PAGES - 1);
	}
	return pinned;
}

/* The pages of @m that something other than our page tables refers to. Takes the commit_lock. */
u32 ut_pins_count(struct ut_pool *pool, struct ut_mappable *m)
{
	u32 index, pinned = 0;
	struct ut_run run;

	ut_mappable_lock(m);
	ut_for_each_run(pool, m, 0, m->store->exposed ? m->pages : 0, index, run)
		if (run.present)
			pinned += count_run(pool, m->store, &run);
	ut_mappable_unlock(m);
	return pinned;
}

/* A Frame or MemoryObject whose pages Linux may be given, or an ERR_PTR. */
struct ut_cap *ut_find_pinnable(struct ut_call *call, u64 address, u8 rights)
{
	struct ut_cap *cap = ut_find_mappable(call, address, rights | UT_RIGHT_PIN);

	if (!IS_ERR(cap) && ut_to_mappable(cap->object)->device)
		return ERR_PTR(ut_fail(call, UT_ERR_INVALID_OPERATION, address,
				       "device memory has no pages for Linux to hold"));
	return cap;
}

/* Fails with Busy if @m, which is at @address, could be written without a fault. */
int ut_check_unpinned(struct ut_call *call, u64 address, struct ut_mappable *m)
{
	u32 pinned;

	if (m->store->pinnable)
		return ut_fail(call, UT_ERR_BUSY, address, "the object has a pinnable descriptor");
	pinned = ut_pins_count(call->pool, m);
	if (pinned)
		return ut_fail(call, UT_ERR_BUSY, address, "pages still pinned: %u", pinned);
	return 0;
}

/* The caller adds them to the keeper's own count. */
void ut_pins_detain(struct ut_pool *pool, u32 frame, u32 count, struct pmm_owner from,
		    const void *keeper)
{
	bool first;
	u32 i;

	if (pmm_transfer(&pool->pmm, frame, count, from, ut_pin_owner(pool, keeper), 0,
			 PMM_PINNED | PMM_STALE))
		return;

	for (i = 1; i < count; i++)
		pmm_meta(&pool->pmm, frame + i)->page_idx = frame + i - 1;
	/* Only holders of the exclusive lock read the list, so the order here is free. */
	pmm_meta(&pool->pmm, frame)->page_idx = atomic_xchg(&pool->detained, frame + count - 1);
	first = pmm_meta(&pool->pmm, frame)->page_idx == PMM_NO_FRAME;
	if (first && pool->host)
		pool->host->watch_pins();
}

/* Passes a detained frame of the dying @ut on to its parent, or to the pool. */
void ut_pins_bequeath(struct ut_pool *pool, struct ut_untyped *ut, u32 frame)
{
	struct ut_untyped *heir = ut->obj.parent ? ut_to_untyped(ut->obj.parent) : NULL;

	pmm_transfer(&pool->pmm, frame, 1, ut_pin_owner(pool, ut), ut_pin_owner(pool, heir),
		     pmm_meta(&pool->pmm, frame)->page_idx, 0);
	ut->pinned--;
	if (heir)
		heir->pinned++;
}

static void release(struct ut_pool *pool, u32 frame)
{
	struct pmm_meta *meta = pmm_meta(&pool->pmm, frame);
	void *keeper = meta->owner ? ut_from_id(pool, meta->owner) : NULL;
	struct pmm_owner owner = ut_pin_owner(pool, keeper);
	struct ut_untyped *ut = keeper;

	meta->flags &= ~PMM_PINNED;
	if (keeper && frame < pool->pmm.zones[PMM_ZONE_UNTYPED].end) {
		mutex_lock(&ut->alloc_lock);
		ut_pages_give(pool, ut, frame, 1, owner);
		ut->pinned--;
		mutex_unlock(&ut->alloc_lock);
	} else if (!pmm_free(&pool->pmm, frame, 1, owner) && keeper) {
		ut_account_uncharge(keeper, 1);
	}
}

/* Releases the detained frames that Linux has let go of. Returns whether any are left. */
bool ut_pins_poll(struct ut_pool *pool)
{
	u32 head = atomic_read(&pool->detained), *link = &head, frame;

	lockdep_assert_held_write(&pool->lock);

	while ((frame = *link) != PMM_NO_FRAME) {
		u32 *next = &pmm_meta(&pool->pmm, frame)->page_idx;

		if (extra_refs(pool, frame)) {
			link = next;
		} else {
			*link = *next;
			release(pool, frame);
		}
		cond_resched();
	}
	atomic_set(&pool->detained, head);
	return head != PMM_NO_FRAME;
}
