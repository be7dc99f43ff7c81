// SPDX-License-Identifier: GPL-2.0-only
/*
 * Frames: contiguous memory that can be mapped.
 */
#include <linux/io.h>

#include "untyped/mem/frame.h"
#include "untyped/mem/pin.h"
#include "untyped/source/freelist.h"

static_assert(sizeof(struct ut_frame) <= UT_RECORD_SIZE);

static void frame_lookup(struct ut_core *core, struct ut_mappable *m, u32 index, u32 most,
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
static int frame_suits(struct ut_call *call, bool device, const struct ut_shape *shape)
{
	u32 cache = shape->cache;

	if (device && cache == UT_CACHE_CACHED)
		return ut_fail(call, UT_ERR_INVALID_OPERATION, UT_NO_CAP,
			       "device memory cannot be cached");
	if (!device && !call->core->host &&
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

/* Changing a cache mode flushes the range, which Linux does with no chance to reschedule. */
static u64 cache_step(u64 phys, u64 end)
{
	u64 batch = ut_bytes(UT_BATCH_PAGES);

	cond_resched();
	return min(end - phys, batch - (phys & (batch - 1)));
}

static void make_cached(struct ut_core *core, u64 phys, u64 end)
{
	u64 size;

	for (; phys < end; phys += size) {
		size = cache_step(phys, end);
		core->host->set_cache(phys, size, UT_CACHE_CACHED);
	}
}

/* Gives cached RAM another mode, or leaves it as it is. Returns 0 or an errno. */
static int make_uncached(struct ut_core *core, const struct ut_object *obj, enum ut_cache cache)
{
	u64 phys, size, end = obj->phys + obj->size;
	int ret;

	for (phys = obj->phys; phys < end; phys += size) {
		size = cache_step(phys, end);
		ret = fatal_signal_pending(current) ? -EINTR :
						      core->host->set_cache(phys, size, cache);
		if (ret) {
			make_cached(core, obj->phys, phys);
			return ret;
		}
	}
	return 0;
}

/**
 * ut_frame_set_cache() - change the cache mode of a RAM Frame, and keep its contents
 * @core: the core
 * @frame: the Frame, which is not no-map memory, and has no page-table entry, hold or pin
 * @cache: the new mode; not the default
 *
 * Context: Needs the commit_lock.
 * Return: 0, or an errno, after which the Frame is cached.
 */
int ut_frame_set_cache(struct ut_core *core, struct ut_frame *frame, enum ut_cache cache)
{
	struct ut_mappable *m = &frame->map;
	int ret = 0;

	if (m->cache != UT_CACHE_CACHED)
		make_cached(core, m->obj.phys, m->obj.phys + m->obj.size);
	if (cache != UT_CACHE_CACHED)
		ret = make_uncached(core, &m->obj, cache);
	WRITE_ONCE(m->cache, ret ? UT_CACHE_CACHED : cache);
	return ret;
}

/* With PAT, a mapping gets the type that is reserved for its range, not its own. */
static int reserve_cache_mode(struct ut_call *call, struct ut_mappable *m)
{
	int ret = 0;

	if (m->device && m->cache == UT_CACHE_WRITE_COMBINED)
		ret = arch_io_reserve_memtype_wc(m->obj.phys, m->obj.size);
	else if (ut_has_pages(m) && m->cache != UT_CACHE_CACHED)
		ret = make_uncached(call->core, &m->obj, m->cache);

	if (ret == -EINTR)
		return ut_call_check(call);
	if (ret == -ENOMEM)
		return ut_fail_linux(call, "changing the cache mode");
	if (ret == -EOPNOTSUPP)
		return ut_fail(call, UT_ERR_INVALID_OPERATION, UT_NO_CAP,
			       "RAM can only be cached on this machine; use UT_IOC_SYNC");
	if (ret)
		return ut_fail(call, UT_ERR_BUSY, UT_NO_CAP,
			       "the range is mapped elsewhere with another cache mode");
	return 0;
}

static void restore_cache_mode(struct ut_core *core, struct ut_mappable *m)
{
	if (m->device && m->cache == UT_CACHE_WRITE_COMBINED)
		arch_io_free_memtype_wc(m->obj.phys, m->obj.size);
	else if (ut_has_pages(m) && m->cache != UT_CACHE_CACHED)
		make_cached(core, m->obj.phys, m->obj.phys + m->obj.size);
}

/* A dirty line of zeroes could later land on what a device has written, so none is left. */
static int clear(struct ut_call *call, u32 frame, u32 count, bool no_map)
{
	struct pmm *pmm = &call->core->pmm;
	int ret = 0;
	u32 n;

	for (; count && !ret; frame += n, count -= n) {
		n = min(count, UT_BATCH_PAGES);
		pmm_scrub(pmm, frame, n);
		if (no_map)
			wmb(); /* no cache has the zeroes, but a write buffer may */
		else if (call->core->host)
			call->core->host->write_back(pmm_phys(pmm, frame), ut_bytes(n));
		if (n < count) {
			cond_resched();
			ret = ut_call_check(call);
		}
	}
	return ret;
}

/* A Frame that comes straight from the pool counts towards the size of its claim. */
static void count_in_claim(struct ut_core *core, struct ut_object *obj, s64 bytes)
{
	if (obj->parent)
		return;
	ut_lock(core);
	ut_payer(obj)->size += bytes;
	ut_unlock(core);
}

static int frame_prepare(struct ut_call *call, struct ut_object *obj, const struct ut_shape *shape)
{
	struct ut_untyped *ut = ut_parent_untyped(obj);
	struct ut_frame *frame = ut_to_frame(obj);
	struct ut_mappable *m = &frame->map;
	struct ut_core *core = call->core;
	u32 first = pmm_phys_to_frame(&core->pmm, obj->phys);
	int ret;

	if (obj->size > ut_bytes(UT_MAX_PAGES))
		return ut_fail_argument(call, "a Frame has at most %u pages", UT_MAX_PAGES);

	m->ops = &frame_page_ops;
	m->pages = obj->size >> PAGE_SHIFT;
	m->align_order = ilog2(shape->size ? shape->align ?: PAGE_SIZE : obj->size) - PAGE_SHIFT;
	m->device = ut && ut->device;
	m->no_map = ut_is_no_map(obj);
	m->cache = shape->cache;
	if (!m->cache && m->no_map)
		m->cache = UT_CACHE_WRITE_COMBINED;
	if (!m->cache)
		m->cache = m->device ? UT_CACHE_UNCACHED : UT_CACHE_CACHED;

	/* The zeroes have to be in memory, and so written before the cache is flushed. */
	ret = clear(call, first, m->device ? 0 : m->pages, m->no_map) ?:
	      reserve_cache_mode(call, m);
	if (ret)
		return ret;

	ut_family_init(&frame->family);
	ut_mappable_join(m, &frame->family);
	count_in_claim(core, obj, obj->size);
	return 0;
}

static void frame_describe(struct ut_object *obj, struct ut_cap_info *info)
{
	ut_mappable_describe(ut_to_mappable(obj), info);
	info->phys = obj->phys;
	info->cache = READ_ONCE(ut_to_mappable(obj)->cache);
}

static void give_back(struct ut_core *core, struct ut_frame *frame)
{
	struct ut_object *obj = &frame->map.obj;
	u32 at = pmm_phys_to_frame(&core->pmm, obj->phys), end = at + frame->map.pages;
	struct pmm_owner owner = ut_frame_owner(core, frame);
	bool pinned;
	u32 n;

	for (; at < end; at += n) {
		n = ut_pins_run(core, &frame->family, at, end - at, &pinned);
		if (pinned)
			ut_pins_keep(core, at, n, owner, ut_parent_untyped(obj));
		else
			ut_pages_vacate(core, obj, at, n, owner, PMM_STALE);
		ut_pace(at + n < end);
	}
}

static void frame_destroy(struct ut_call *call, struct ut_object *obj)
{
	struct ut_frame *frame = ut_to_frame(obj);

	restore_cache_mode(call->core, &frame->map);
	if (!frame->map.device && !frame->map.donated)
		give_back(call->core, frame);
	count_in_claim(call->core, obj, -obj->size);
	mutex_destroy(&frame->family.commit_lock);
}

const struct ut_type_ops ut_frame_type = {
	.id = UT_TYPE_FRAME,
	.struct_size = sizeof(struct ut_frame),
	.shape_fields = UT_SHAPE_SIZE | UT_SHAPE_ALIGN | UT_SHAPE_CACHE,
	.has_record = true,
	.page_kind = PMM_UNTYPED_FRAME,
	.suits = frame_suits,
	.measure = frame_measure,
	.prepare = frame_prepare,
	.describe = frame_describe,
	.survey = ut_pins_survey,
	.destroy = frame_destroy,
};
