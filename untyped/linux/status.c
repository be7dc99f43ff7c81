// SPDX-License-Identifier: GPL-2.0-only
/*
 * The ioctls that report on the module and its pools.
 */
#include <linux/sched.h>

#include "untyped/compat.h"
#include "untyped/device/hardware.h"
#include "untyped/linux/module.h"
#include "untyped/linux/pools.h"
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
			    UT_FEATURE_REUSABLE | UT_FEATURE_POOLS | ut_drivers_features(),
		.huge_size = ut_bytes(UT_HUGE_PAGES),
		.max_slots = READ_ONCE(ut_core.max_slots),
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

/* Fills in all but the header, with the first pool's sizes. Needs the tree lock. */
void ut_status_read(struct ut_cmd_pool *status)
{
	struct ut_pool_entry first;

	ut_pools_read_first(&first);
	status->backing = first.backing;
	status->reserve = first.reserve;
	status->phys = first.phys;
	status->size = first.size;
	status->untyped_size = first.untyped_size;
	status->untyped_free = first.untyped_free;
	status->pmm_size = first.pmm_size;
	status->pmm_free = first.pmm_free;
	status->pmm_spare = first.pmm_spare;
	status->slots = ut_core.nr_slots;
	status->claims = ut_core.nr_claims;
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
	struct pmm_owner owner = pmm_owner(&ut_core.pmm, frame);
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
		    /* An untyped has its pages just before it knows their range. */
		    frame >= data_race(ut_untyped_mark(ut_from_id(&ut_core, owner.id))))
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
	struct ut_cmd_pool_map *cmd = req->cmd;
	struct ut_pool_run *run = NULL;
	struct ut_call *call = &req->call;
	enum ut_use use, last = UT_USE_FREE;
	const struct pmm *pmm;
	int ret = 0;
	u32 frame;

	/* The pool can go whenever the lock is dropped. */
	for (frame = 0; !ret; frame++) {
		pmm = pmm_by_id(&ut_core.pmm, cmd->pool);
		if (!pmm)
			return ut_fail(call, UT_ERR_NOT_FOUND, UT_NO_CAP, "there is no pool %u",
				       cmd->pool);
		if (pmm->first + frame == (pmm->whole ? pmm->end : pmm->split))
			break;
		use = use_of(pmm->first + frame);
		if (!frame || use != last) {
			run = ut_sink_next(call->sink);
			if (run)
				*run = (struct ut_pool_run){
					.offset = ut_bytes(frame),
					.use = use,
				};
		}
		if (run)
			run->size += PAGE_SIZE;
		last = use;
		ut_relax_step(&ut_core, frame);
		if (frame % SZ_4K == 0)
			ret = ut_call_check(call);
	}
	return ret;
}
