// SPDX-License-Identifier: GPL-2.0-only
/*
 * Frames: contiguous memory that can be mapped.
 */
#include <linux/io.h>
#include <linux/sched.h>

#include "untyped/cap/grant.h"
#include "untyped/mem/frame.h"
#include "untyped/mem/freelist.h"
#include "untyped/mem/pin.h"

static_assert(sizeof(struct ut_frame) <= UT_DESCRIPTOR_SIZE);

static void frame_lookup(struct ut_pool *pool, struct ut_mappable *m, u32 index, u32 most,
			 struct ut_run *run)
{
	*run = (struct ut_run){
		.pages = most,
		.present = true,
		.pfn = (m->obj.phys >> PAGE_SHIFT) + index,
	};
}

static const struct ut_page_ops frame_page_ops = {
	.lookup = frame_lookup,
};

/* Refuses a known cache mode that this kind of memory cannot have. */
int ut_frame_check_cache(struct ut_call *call, bool device, u32 cache)
{
	if (device && cache == UT_CACHE_CACHED)
		return ut_fail(call, UT_ERR_INVALID_OPERATION, UT_NO_CAP,
			       "device memory cannot be cached");
	if (!device && !call->pool->host &&
	    (cache == UT_CACHE_UNCACHED || cache == UT_CACHE_WRITE_COMBINED))
		return ut_fail(call, UT_ERR_INVALID_OPERATION, UT_NO_CAP,
			       "this pool's RAM can only be cached");
	return 0;
}

static int frame_measure(struct ut_call *call, const struct ut_shape *shape,
			 struct ut_extent *extent)
{
	if (shape->cache > UT_CACHE_WRITE_COMBINED)
		return ut_fail_argument(call, "%u is not a cache mode", shape->cache);
	return ut_measure_pages(call, shape, PAGE_SHIFT, extent);
}

/* With PAT, a mapping gets the type that is reserved for its range, not its own. */
static int reserve_cache_mode(struct ut_pool *pool, struct ut_mappable *m)
{
	u64 phys = m->obj.phys, size = m->obj.size;

	if (m->device)
		return m->cache == UT_CACHE_UNCACHED ? 0 : arch_io_reserve_memtype_wc(phys, size);
	if (m->cache == UT_CACHE_CACHED)
		return 0;

	/* The zeroes have to be in memory, and so written before the cache is flushed. */
	pmm_scrub(&pool->pmm, pmm_phys_to_frame(&pool->pmm, phys), m->pages);
	return pool->host->set_cache(phys, size, m->cache);
}

static void restore_cache_mode(struct ut_pool *pool, struct ut_mappable *m)
{
	if (m->device && m->cache == UT_CACHE_WRITE_COMBINED)
		arch_io_free_memtype_wc(m->obj.phys, m->obj.size);
	else if (!m->device && m->cache != UT_CACHE_CACHED)
		pool->host->set_cache(m->obj.phys, m->obj.size, UT_CACHE_CACHED);
}

static int frame_init(struct ut_call *call, struct ut_object *obj, const struct ut_shape *shape)
{
	struct ut_untyped *ut = ut_parent_untyped(obj);
	struct ut_frame *frame = ut_to_frame(obj);
	struct ut_mappable *m = &frame->map;
	struct ut_pool *pool = call->pool;
	int ret;

	if (obj->size > ut_bytes(UT_MAX_PAGES))
		return ut_fail_argument(call, "a Frame has at most %u pages", UT_MAX_PAGES);

	m->ops = &frame_page_ops;
	m->pages = obj->size >> PAGE_SHIFT;
	m->device = ut && ut->device;
	m->cache = shape->cache;
	if (!m->cache)
		m->cache = m->device ? UT_CACHE_UNCACHED : UT_CACHE_CACHED;

	ret = reserve_cache_mode(pool, m);
	if (ret == -ENOMEM)
		return ut_fail_linux(call, "changing the cache mode");
	if (ret)
		return ut_fail(call, UT_ERR_BUSY, UT_NO_CAP,
			       "the range is mapped elsewhere with another cache mode");

	ut_store_init(&frame->store);
	ut_mappable_join(m, &frame->store);
	if (!m->device)
		pmm_transfer(&pool->pmm, pmm_phys_to_frame(&pool->pmm, obj->phys), m->pages,
			     ut_untyped_owner(pool, ut, PMM_UNTYPED_IDLE),
			     ut_frame_owner(pool, frame), 0, 0);
	if (!ut)
		ut_account_grant(ut_slab_account(obj))->size += obj->size;
	return 0;
}

static void frame_describe(struct ut_object *obj, struct ut_cap_info *info)
{
	ut_mappable_describe(ut_to_mappable(obj), info);
	info->phys = obj->phys;
	info->cache = ut_to_mappable(obj)->cache;
}

static void give_back(struct ut_pool *pool, struct ut_frame *frame)
{
	struct ut_untyped *ut = ut_parent_untyped(&frame->map.obj);
	u32 at = pmm_phys_to_frame(&pool->pmm, frame->map.obj.phys), end = at + frame->map.pages;
	struct pmm_owner owner = ut_frame_owner(pool, frame);
	bool pinned;
	u32 n;

	for (; at < end; at += n) {
		n = ut_pins_run(pool, &frame->store, at, end - at, &pinned);
		if (pinned) {
			ut_pins_detain(pool, at, n, owner, ut);
			if (ut)
				ut->pinned += n;
		} else {
			ut_pages_vacate(pool, &frame->map.obj, at, n, owner, PMM_STALE);
		}
		cond_resched();
	}
}

static void frame_destroy(struct ut_pool *pool, struct ut_object *obj)
{
	struct ut_frame *frame = ut_to_frame(obj);

	restore_cache_mode(pool, &frame->map);
	if (!frame->map.device && !frame->donated)
		give_back(pool, frame);
	if (!obj->parent)
		ut_account_grant(ut_slab_account(obj))->size -= obj->size;
	mutex_destroy(&frame->store.commit_lock);
}

const struct ut_type_ops ut_frame_type = {
	.id = UT_TYPE_FRAME,
	.struct_size = sizeof(struct ut_frame),
	.shape_fields = UT_SHAPE_SIZE | UT_SHAPE_ALIGN | UT_SHAPE_CACHE,
	.described = true,
	.measure = frame_measure,
	.init = frame_init,
	.describe = frame_describe,
	.destroy = frame_destroy,
};

/* Zeroes up to @most frames from @at on, if a Frame has them. Returns how many it covered. */
static u32 scrub_step(struct ut_pool *pool, u32 at, u32 most)
{
	struct ut_frame *frame;
	struct pmm_meta meta;
	u32 first;

	if (pmm_lookup(&pool->pmm, at, &meta) || meta.tag != PMM_UNTYPED_RESERVED ||
	    meta.subkind != PMM_UNTYPED_FRAME)
		return 1;

	frame = ut_from_id(pool, meta.owner);
	first = pmm_phys_to_frame(&pool->pmm, frame->map.obj.phys);
	most = min(most, first + frame->map.pages - at);
	ut_mappable_lock(&frame->map);
	pmm_scrub(&pool->pmm, at, most);
	ut_mappable_unlock(&frame->map);
	return most;
}

/*
 * Zeroes the Frames that retype has just made. Beyond a huge page's worth, it lets
 * others have the capability lock, and so finds the Frames again by address.
 */
void ut_frames_scrub(struct ut_call *call, struct ut_object *first, u64 count, u64 stride)
{
	struct ut_pool *pool = call->pool;
	u32 at, end, n, held = 0;

	if (ut_to_mappable(first)->device)
		return;

	at = pmm_phys_to_frame(&pool->pmm, first->phys);
	end = at + (((count - 1) * stride + first->size) >> PAGE_SHIFT);
	for (; at < end; at += n, held += n) {
		if (held >= UT_HUGE_PAGES) {
			ut_call_relock(call, UT_SHARED);
			cond_resched();
			held = 0;
		}
		n = scrub_step(pool, at, min(end - at, UT_HUGE_PAGES));
	}
}
