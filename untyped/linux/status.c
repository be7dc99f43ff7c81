// SPDX-License-Identifier: GPL-2.0-only
/*
 * The ioctls that report on the module and its pool.
 */
#include <linux/sched.h>

#include "pmm/compat.h"
#include "untyped/device/hardware.h"
#include "untyped/linux/module.h"
#include "untyped/linux/ops.h"
#include "untyped/mem/untyped.h"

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
		.descriptor_cost = chunk_cost(UT_DESCRIPTOR_SIZE),
	};
	return 0;
}

static u64 zone_size(enum pmm_zone_id id)
{
	return ut_bytes(ut_pool.pmm.zones[id].end - ut_pool.pmm.zones[id].start);
}

/* Fills in all but the header. Needs the capability lock. */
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
	status->pmm_spare = ut_bytes(atomic_read(&ut_pool.spare));
	status->slots = ut_pool.nr_slots;
	status->claims = ut_pool.nr_claims;
}

int ut_status_pool(struct ut_request *req)
{
	struct ut_cmd_pool *cmd = req->cmd;

	ut_status_read(cmd);
	if (!ut_is_privileged(req->file))
		cmd->phys = 0;
	return 0;
}

static enum ut_use use_of(u32 frame)
{
	const struct pmm_meta *meta = pmm_meta(&ut_pool.pmm, frame);
	static const enum ut_use in_untyped[] = {
		[PMM_UNTYPED_IDLE] = UT_USE_UNTYPED,
		[PMM_UNTYPED_FREE_LIST] = UT_USE_FREE_LIST,
		[PMM_UNTYPED_OBJECTS] = UT_USE_OBJECTS,
		[PMM_UNTYPED_FRAME] = UT_USE_FRAME,
	};

	switch (meta->tag) {
	case PMM_FREE:
		return UT_USE_FREE;
	case PMM_UNTYPED_RESERVED:
		if (meta->subkind == PMM_UNTYPED_FREE_LIST &&
		    frame >= ut_untyped_mark(ut_from_id(&ut_pool, meta->owner)))
			return UT_USE_UNTYPED;
		return in_untyped[meta->subkind];
	case PMM_MO_DATA:
		return UT_USE_MO_DATA;
	case PMM_MO_META:
		return UT_USE_MO_META;
	case PMM_EMERGENCY_RESERVE:
		return UT_USE_RESERVE;
	default:
		if (meta->subkind == PMM_KERNEL_PINNED)
			return UT_USE_PINNED;
		return meta->subkind == PMM_KERNEL_COW_POOL ? UT_USE_COW_POOL : UT_USE_KERNEL;
	}
}

/* The exclusive lock keeps every frame with its owner. */
int ut_status_pool_map(struct ut_request *req)
{
	struct pmm *pmm = &ut_pool.pmm;
	u32 start, end;

	for (start = 0; start < pmm->nr_frames; start = end) {
		enum ut_use use = use_of(start);
		struct ut_pool_run *run = ut_sink_next(req->call.sink);

		for (end = start; end < pmm->nr_frames && use_of(end) == use; end++)
			if (end % UT_HUGE_PAGES == 0)
				cond_resched();
		if (run) {
			run->offset = ut_bytes(start);
			run->size = ut_bytes(end - start);
			run->use = use;
		}
	}
	return 0;
}
