// SPDX-License-Identifier: GPL-2.0-only
/*
 * The ioctls that report on the module and its pool.
 */
#include <linux/sched.h>

#include "untyped/compat.h"
#include "untyped/device/hardware.h"
#include "untyped/linux/module.h"
#include "untyped/linux/ops.h"
#include "untyped/source/untyped.h"

/* The first chunk of each slab page is its header. */
static u32 chunk_cost(u32 size)
{
	return DIV_ROUND_UP(PAGE_SIZE, PAGE_SIZE / size - 1);
}

int ut_status_version(struct ut_request *req)
{
	struct ut_cmd_version *cmd = req->cmd;

	*cmd = (struct ut_cmd_version){
		.hdr = cmd->hdr,
		.version = UT_ABI_VERSION,
		.page_size = PAGE_SIZE,
		.features = (UT_HAVE_HUGE_MAPPINGS ? UT_FEATURE_HUGE_MAPPINGS : 0) |
			    (IS_ENABLED(CONFIG_DMA_SHARED_BUFFER) ? UT_FEATURE_DMABUF : 0) |
			    UT_FEATURE_REUSABLE | ut_drivers_features(),
		.huge_size = ut_bytes(UT_HUGE_PAGES),
		.max_slots = ut_pool.max_slots,
		.max_pages = UT_MAX_PAGES,
		.min_budget = ut_bytes(UT_MIN_BUDGET),
		.max_depth = UT_MAX_DEPTH,
		.min_cnode_bits = UT_MIN_CNODE_BITS,
		.max_cnode_bits = UT_MAX_CNODE_BITS,
		.max_entries = UT_MAX_ENTRIES,
		.cap_cost = chunk_cost(UT_SLOT_SIZE),
		.descriptor_cost = chunk_cost(UT_RECORD_SIZE),
	};
	return 0;
}

static u64 zone_size(enum pmm_zone_id id)
{
	return ut_bytes(ut_pool.pmm.zones[id].end - ut_pool.pmm.zones[id].start);
}

/* Fills in all but the header. Needs the tree lock. */
void ut_status_read(struct ut_cmd_pool *status)
{
	struct pmm *pmm = &ut_pool.pmm;

	status->backing = ut_memory.backing == PMM_BACKING_CMA ? UT_BACKING_CMA : UT_BACKING_CONTIG;
	status->reserve = pmm_tag_count(pmm, PMM_EMERGENCY_RESERVE);
	status->phys = ut_memory.phys;
	status->size = ut_memory.size;
	status->untyped_size = zone_size(PMM_ZONE_UNTYPED);
	status->untyped_free = ut_bytes(pmm_free_count(pmm, PMM_ZONE_UNTYPED));
	status->pmm_size = zone_size(PMM_ZONE_KERNEL);
	status->pmm_free = ut_bytes(pmm_free_count(pmm, PMM_ZONE_KERNEL));
	status->pmm_spare = ut_bytes(ut_pool.spare);
	status->slots = ut_pool.nr_slots;
	status->claims = ut_pool.nr_claims;
}

int ut_status_pool(struct ut_request *req)
{
	struct ut_cmd_pool *cmd = req->cmd;

	ut_status_read(cmd);
	ut_call_unlock(&req->call);
	if (!ut_is_privileged(req->file))
		cmd->phys = 0;
	return 0;
}

/* The tree lock keeps an untyped that owns a frame in being. */
static enum ut_use use_of(u32 frame)
{
	struct pmm_owner owner = pmm_owner(&ut_pool.pmm, frame);
	static const enum ut_use in_untyped[] = {
		[PMM_UNTYPED_IDLE] = UT_USE_UNTYPED,
		[PMM_UNTYPED_FREE_LIST] = UT_USE_FREE_LIST,
		[PMM_UNTYPED_OBJECTS] = UT_USE_OBJECTS,
		[PMM_UNTYPED_FRAME] = UT_USE_FRAME,
	};

	switch (owner.tag) {
	case PMM_FREE:
		return UT_USE_FREE;
	case PMM_UNTYPED_RESERVED:
		if (owner.subkind == PMM_UNTYPED_FREE_LIST &&
		    frame >= ut_untyped_mark(ut_from_id(&ut_pool, owner.id)))
			return UT_USE_UNTYPED;
		return in_untyped[owner.subkind];
	case PMM_MO_DATA:
		return UT_USE_MO_DATA;
	case PMM_MO_META:
		return UT_USE_MO_META;
	case PMM_EMERGENCY_RESERVE:
		return UT_USE_RESERVE;
	default:
		if (owner.subkind == PMM_KERNEL_PINNED)
			return UT_USE_PINNED;
		return owner.subkind == PMM_KERNEL_COW_POOL ? UT_USE_COW_POOL : UT_USE_KERNEL;
	}
}

/* Frames go on changing hands meanwhile, so each is shown as it was at some moment. */
int ut_status_pool_map(struct ut_request *req)
{
	struct ut_pool_run *run = NULL;
	struct ut_call *call = &req->call;
	enum ut_use use, last = UT_USE_FREE;
	int ret = 0;
	u32 frame;

	for (frame = 0; frame < ut_pool.pmm.nr_frames && !ret; frame++) {
		use = use_of(frame);
		if (!frame || use != last) {
			run = ut_sink_next(call->sink);
			if (run)
				*run = (struct ut_pool_run){ .offset = ut_bytes(frame), .use = use };
		}
		if (run)
			run->size += PAGE_SIZE;
		last = use;
		ut_relax_step(&ut_pool, frame);
		if (frame % SZ_4K == 0)
			ret = ut_call_check(call);
	}
	return ret;
}
