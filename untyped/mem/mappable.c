// SPDX-License-Identifier: GPL-2.0-only
/*
 * What Frames and MemoryObjects have in common.
 */
#include "untyped/mem/mappable.h"

void ut_family_init(struct ut_family *family)
{
	*family = (struct ut_family){ .members = LIST_HEAD_INIT(family->members) };
	mutex_init(&family->commit_lock);
}

void ut_mappable_join(struct ut_mappable *m, struct ut_family *family)
{
	m->family = family;
	list_add_tail(&m->member, &family->members);
	family->nr_members++;
}

void ut_mappable_describe(struct ut_mappable *m, struct ut_cap_info *info)
{
	/* A report waits for no commit_lock, and may be out of date at once. */
	info->regions = data_race(m->nr_regions);
	if (info->regions)
		info->flags |= UT_INFO_MAPPED;
	if (m->device)
		info->flags |= UT_INFO_DEVICE;
	if (m->no_map)
		info->flags |= UT_INFO_NO_MAP;
	/* This may be out of date too. */
	if (data_race(m->holds.rb_root.rb_node))
		info->flags |= UT_INFO_HELD;
}

/* Fails unless @cap, which is at @address, is for a Frame or MemoryObject and has @rights. */
int ut_check_mappable(struct ut_call *call, u64 address, const struct ut_cap *cap, u8 rights)
{
	if (ut_cap_is_mappable(cap))
		return ut_check_rights(call, address, cap, rights);
	return ut_fail(call, UT_ERR_INVALID_OPERATION, address,
		       "the capability's type is %s, and this needs frame or mo",
		       ut_type_name(ut_cap_type(cap)));
}

/* ut_find_cap() for a Frame or MemoryObject. */
struct ut_cap *ut_find_mappable(struct ut_call *call, u64 address, u8 rights)
{
	struct ut_cap *cap = ut_find_cap(call, address, UT_TYPE_ANY, 0);
	int ret = PTR_ERR_OR_ZERO(cap) ?: ut_check_mappable(call, address, cap, rights);

	return ret ? ERR_PTR(ret) : cap;
}

/* Needs the commit_lock, unless @m is a Frame. */
int ut_check_pages(struct ut_call *call, const struct ut_mappable *m, u64 first, u64 count)
{
	if (!count)
		return ut_fail_argument(call, "the range is empty");
	if (first > m->pages || count > m->pages - first)
		return ut_fail_argument(call, "%llu pages from page %llu run off an object of %u",
					count, first, m->pages);
	return 0;
}

/*
 * A long commit adds its pages first and clears them afterwards, so that it can stop early.
 * Whoever reads or exposes pages calls this on them first. A Frame's pages are never stale.
 */
void ut_mappable_scrub(struct ut_core *core, struct ut_mappable *m, const struct ut_run *run)
{
	lockdep_assert_held(&m->family->commit_lock);

	if (run->present && m->family->unscrubbed)
		pmm_scrub(&core->pmm, ut_run_frame(core, run), run->pages);
}
