// SPDX-License-Identifier: GPL-2.0-only
/*
 * The calls that change a VSpace: map, unmap, protect, and filling its COW pool.
 *
 * The edit_lock keeps other such calls out, but a region still goes at any time if its
 * capability dies. So a region is found afresh, by address, for every step.
 */
#include "untyped/map/vspace.h"

/* A range of a VSpace, in pages, and the capability through which it was named. */
struct span {
	struct ut_cap *cap;
	struct ut_vspace *vspace;
	u32 start;
	u32 end;
};

/* The first region that has a page from @start up to @end, or NULL. Needs the tree lock. */
static struct ut_region *first_region(struct ut_vspace *vspace, u32 start, u32 end)
{
	struct ut_region *region = start < end ? ut_space_find(&vspace->space, start) : NULL;

	return region && region->address < end ? region : NULL;
}

/*
 * Swaps the tree lock for the commit_lock of @region, whose capability is live. Using the
 * capability keeps its reaper from the region until unlock_region().
 */
static void lock_region(struct ut_core *core, struct ut_region *region)
{
	ut_cap_use(region->tie.cap);
	ut_unlock(core);
	ut_mappable_lock(ut_region_object(region));
}

static void unlock_region(struct ut_core *core, struct ut_region *region)
{
	ut_mappable_unlock(ut_region_object(region));
	cond_resched();
	ut_lock(core);
	ut_cap_unuse(region->tie.cap);
}

static void protect_region(struct ut_core *core, struct ut_region *region, u8 rights)
{
	lock_region(core, region);
	/* A fault adds rights to an entry by itself, so only their loss needs a zap. */
	if (region->rights & ~rights)
		ut_region_zap(&region->rmap, region->rmap.first, region->rmap.last);
	ut_lock(core);
	region->rights = rights;
	ut_unlock(core);
	unlock_region(core, region);
}

/* Does the VSpace's edit to one region. Needs both locks. Returns false if none was left. */
static bool edit_step(struct ut_call *call, struct ut_vspace *vspace)
{
	struct ut_edit *edit = &vspace->edit;
	struct ut_region *region = first_region(vspace, edit->start, edit->end);

	if (!region) {
		edit->start = edit->end;
		return false;
	}

	edit->start = ut_region_end(region);
	/* A region whose capability is dead may still have entries, and was not split. */
	if (edit->unmap || !ut_cap_is_live(region->tie.cap))
		ut_region_remove(call, region);
	else
		protect_region(call->core, region, edit->rights);
	return true;
}

static bool edit_cut(struct ut_call *call, struct ut_tie *tie)
{
	struct ut_vspace *vspace = container_of(tie, struct ut_vspace, edit_tie);

	mutex_lock(&vspace->edit_lock);
	ut_lock(call->core);
	while (edit_step(call, vspace))
		;
	ut_unlock(call->core);
	mutex_unlock(&vspace->edit_lock);
	return true;
}

/* Ties the rest of the edit to a dead capability, which the killed caller leaves unreaped. */
static bool leave_edit(struct ut_call *call, const struct span *span)
{
	struct ut_cap *cap;

	if (span->vspace->edit_tie.cap)
		return false;
	cap = ut_cap_derive(call, span->cap, 0);
	if (IS_ERR(cap)) {
		call->error.code = UT_OK;
		return false;
	}
	ut_tie_add(cap, &span->vspace->edit_tie, edit_cut);
	ut_cap_delete(call, cap);
	return true;
}

static void run_edit(struct ut_call *call, const struct span *span, bool unmap, u8 rights)
{
	bool may_leave = call->killable;

	span->vspace->edit = (struct ut_edit){ span->start, span->end, unmap, rights };
	while (edit_step(call, span->vspace)) {
		if (!may_leave || !fatal_signal_pending(current))
			continue;
		if (leave_edit(call, span))
			return;
		may_leave = false;
	}
}

/* Takes the edit_lock and then the tree lock, and finishes what a killed caller left. */
static int begin_edit(struct ut_call *call, struct ut_vspace *vspace)
{
	int ret = ut_call_mutex(call, &vspace->edit_lock);

	if (ret)
		return ret;
	ut_call_lock(call);
	while (!ret && edit_step(call, vspace))
		ret = ut_call_check(call);
	if (ret) {
		ut_call_unlock(call);
		mutex_unlock(&vspace->edit_lock);
	}
	return ret;
}

static void end_edit(struct ut_call *call, struct ut_vspace *vspace)
{
	ut_call_unlock(call);
	mutex_unlock(&vspace->edit_lock);
}

static int find_span(struct ut_call *call, u64 vspace, u64 address, u64 length,
		     struct span *span)
{
	struct ut_cap *cap = ut_find_cap(call, vspace, UT_TYPE_VSPACE, UT_RIGHT_WRITE);
	u64 size = ut_bytes(UT_MAX_PAGES);

	if (IS_ERR(cap))
		return PTR_ERR(cap);

	*span = (struct span){
		.cap = cap,
		.vspace = ut_to_vspace(cap->object),
		.start = address >> PAGE_SHIFT,
		.end = (address + length) >> PAGE_SHIFT,
	};
	if (!length || (address | length) & (PAGE_SIZE - 1))
		return ut_fail_argument(call, "%#llx bytes at %#llx are not 1 or more whole pages",
					length, address);
	if (address > size || length > size - address)
		return ut_fail_argument(call, "the range runs off the VSpace, which ends at %#llx",
					size);
	return 0;
}

static int check_map_rights(struct ut_call *call, u32 rights)
{
	if (rights & ~UT_MAP_RIGHTS || !(rights & UT_RIGHT_READ))
		return ut_fail_argument(call,
					"a region's rights are read, and maybe write or execute");
	return 0;
}

/* Needs the edit_lock and the object's commit_lock. */
static int map_locked(struct ut_call *call, const struct ut_cmd_map *cmd, const struct span *span,
		      struct ut_cap *cap)
{
	struct ut_region_plan plan = {
		.cap = cap,
		.space = &span->vspace->space,
		.address = span->start,
		.first = cmd->offset >> PAGE_SHIFT,
		.count = span->end - span->start,
		.rights = cmd->rights,
	};
	struct ut_region *other;
	int ret;

	ret = ut_check_pages(call, ut_to_mappable(cap->object), cmd->offset >> PAGE_SHIFT,
			     plan.count);
	if (ret)
		return ret;

	ut_lock(call->core);
	plan.demand = ut_find_demand(call, cmd->cap, cap, cmd->demand);
	ret = PTR_ERR_OR_ZERO(plan.demand);
	other = first_region(span->vspace, span->start, span->end);
	if (!ret && other)
		ret = ut_fail(call, UT_ERR_OVERLAP, cmd->vspace,
			      "a region is mapped from %#llx to %#llx already",
			      ut_bytes(other->address), ut_bytes(ut_region_end(other)));
	ut_unlock(call->core);
	return ret ?: ut_region_add(call, &plan);
}

int ut_op_map(struct ut_call *call, struct ut_cmd_map *cmd)
{
	struct ut_cap *cap;
	struct span span;
	int ret;

	ret = find_span(call, cmd->vspace, cmd->address, cmd->length, &span) ?:
	      check_map_rights(call, cmd->rights);
	if (ret)
		return ret;
	cap = ut_find_mappable(call, cmd->cap, cmd->rights);
	if (IS_ERR(cap))
		return PTR_ERR(cap);
	if (cmd->offset & (PAGE_SIZE - 1))
		return ut_fail_argument(call, "offset %#llx is not whole pages", cmd->offset);
	ret = begin_edit(call, span.vspace);
	if (ret)
		return ret;

	ret = ut_mappable_enter(call, ut_to_mappable(cap->object));
	if (!ret) {
		ret = map_locked(call, cmd, &span, cap);
		ut_mappable_unlock(ut_to_mappable(cap->object));
	}
	end_edit(call, span.vspace);
	return ret;
}

/*
 * The region that has pages on both sides of @address, or NULL. One whose capability is
 * dead does not count: splitting it would add to the work that a revoke is waiting for.
 */
static struct ut_region *straddler(struct ut_vspace *vspace, u32 address)
{
	struct ut_region *region = ut_space_find(&vspace->space, address);

	if (!region || region->address >= address || !ut_cap_is_live(region->tie.cap))
		return NULL;
	return region;
}

/* Splits regions until each is wholly inside @span or wholly outside, or changes nothing. */
static int isolate(struct ut_call *call, const struct span *span)
{
	const u32 edges[] = { span->start, span->end };
	struct ut_region *rest[ARRAY_SIZE(edges)] = {};
	struct ut_region *region;
	int i;

	for (i = 0; i < ARRAY_SIZE(edges); i++) {
		if (straddler(span->vspace, edges[i]))
			rest[i] = ut_region_alloc(call);
		if (IS_ERR(rest[i])) {
			if (i && rest[0])
				ut_slab_free(rest[0]);
			return PTR_ERR(rest[i]);
		}
	}

	for (i = 0; i < ARRAY_SIZE(edges); i++) {
		region = rest[i] ? straddler(span->vspace, edges[i]) : NULL;
		if (region) {
			lock_region(call->core, region);
			ut_region_split(call->core, region, edges[i], rest[i]);
			unlock_region(call->core, region);
		} else if (rest[i]) {
			ut_slab_free(rest[i]);
		}
	}
	return 0;
}

int ut_op_unmap(struct ut_call *call, struct ut_cmd_range *cmd)
{
	struct span span;
	int ret;

	ret = find_span(call, cmd->vspace, cmd->address, cmd->length, &span);
	if (ret)
		return ret;
	if (cmd->rights)
		return ut_fail_argument(call, "unmapping takes no rights");
	ret = begin_edit(call, span.vspace);
	if (ret)
		return ret;

	ret = isolate(call, &span);
	if (!ret)
		run_edit(call, &span, true, 0);
	end_edit(call, span.vspace);
	return ret;
}

static int check_protect(struct ut_call *call, const struct span *span, u64 vspace, u8 rights)
{
	u32 covered = span->start, step = 0;
	struct ut_region *region;
	int ret;

	while ((region = first_region(span->vspace, covered, span->end))) {
		if (region->address > covered || !ut_cap_is_live(region->tie.cap))
			break;
		ret = ut_check_rights(call, UT_NO_CAP, region->tie.cap, rights);
		if (ret)
			return ret;
		covered = ut_region_end(region);
		ut_relax_step(call->core, step++);
	}
	if (covered < span->end)
		return ut_fail(call, UT_ERR_NOT_MAPPED, vspace, "nothing is mapped at %#llx",
			       ut_bytes(covered));
	return 0;
}

int ut_op_protect(struct ut_call *call, struct ut_cmd_range *cmd)
{
	struct span span;
	int ret;

	ret = find_span(call, cmd->vspace, cmd->address, cmd->length, &span);
	if (!ret && cmd->rights)
		ret = check_map_rights(call, cmd->rights);
	if (!ret)
		ret = begin_edit(call, span.vspace);
	if (ret)
		return ret;

	ret = check_protect(call, &span, cmd->vspace, cmd->rights) ?: isolate(call, &span);
	if (!ret)
		run_edit(call, &span, false, cmd->rights);
	end_edit(call, span.vspace);
	return ret;
}

int ut_op_cow_pool(struct ut_call *call, struct ut_cmd_cow_pool *cmd)
{
	struct ut_cap *cap = ut_find_cap(call, cmd->vspace, UT_TYPE_VSPACE, UT_RIGHT_WRITE);
	struct ut_vspace *vspace;
	int ret;

	if (IS_ERR(cap))
		return PTR_ERR(cap);
	if (cmd->hdr.flags & UT_COW_REPLENISH && (cmd->notification != UT_NO_CAP || cmd->low))
		return ut_fail_argument(call, "replenishing takes no Notification and no low mark");
	vspace = ut_to_vspace(cap->object);
	ret = begin_edit(call, vspace);
	if (ret)
		return ret;

	ret = ut_cow_pool_fill(call, &vspace->cow, cmd);
	end_edit(call, vspace);
	return ret;
}
