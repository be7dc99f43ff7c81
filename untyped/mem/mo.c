// SPDX-License-Identifier: GPL-2.0-only
/*
 * The life of a MemoryObject, and its operations.
 */
#include "untyped/mem/cow.h"
#include "untyped/mem/hold.h"
#include "untyped/mem/pages.h"
#include "untyped/mem/pin.h"
#include "untyped/mem/radix.h"

static_assert(sizeof(struct ut_mo) <= UT_MO_SIZE);

static int mo_fix(struct ut_call *call, struct ut_mappable *m, u32 index, const struct ut_run *run,
		  const struct ut_fault_means *means)
{
	struct ut_mo *mo = ut_to_mo(&m->obj);
	struct ut_fill fill = { .payer = means->payer, .how = PMM_PATH_FAULT };
	s64 filled;

	if (run->present)
		return ut_cow_break(call, mo, index, means->cow);

	fill.loan = mo->lost ? NULL : ut_loan_use(call->core, means->demand);
	if (!fill.loan)
		return UT_FAULT_HOLE;
	filled = ut_pages_fill(mo, index, 1, &fill);
	ut_loan_unuse(call->core, fill.loan);
	if (filled >= 0)
		return 0;
	if (filled == -EINTR)
		return UT_FAULT_KILLED;
	return fill.shortage.nodes ? UT_FAULT_RESERVE : UT_FAULT_HOLE;
}

static const struct ut_page_ops mo_page_ops = {
	.lookup = ut_pages_lookup,
	.fix = mo_fix,
};

static int check_length(struct ut_call *call, u64 pages)
{
	if (!pages || pages > UT_MAX_PAGES)
		return ut_fail_argument(call, "a MemoryObject has 1 to %u pages, not %llu",
					UT_MAX_PAGES, pages);
	return 0;
}

static u64 shape_pages(const struct ut_shape *shape)
{
	return (shape->size ?: BIT_ULL(max_t(u32, shape->size_bits, PAGE_SHIFT))) >> PAGE_SHIFT;
}

static int mo_measure(struct ut_call *call, const struct ut_shape *shape, struct ut_extent *extent)
{
	struct ut_extent length;

	return ut_measure_pages(call, shape, PAGE_SHIFT, &length) ?:
	       check_length(call, shape_pages(shape));
}

static int mo_init(struct ut_call *call, struct ut_object *obj, const struct ut_shape *shape)
{
	struct ut_family *family = ut_family_create(call);
	struct ut_mappable *m = ut_to_mappable(obj);

	if (IS_ERR(family))
		return PTR_ERR(family);

	ut_mappable_join(m, family);
	m->ops = &mo_page_ops;
	m->pages = shape_pages(shape);
	m->cache = UT_CACHE_CACHED;
	return 0;
}

static void mo_describe(struct ut_object *obj, struct ut_cap_info *info)
{
	struct ut_mo *mo = ut_to_mo(obj);

	ut_mappable_describe(&mo->map, info);
	info->size = ut_bytes(data_race(mo->map.pages));	/* as for the regions */
	/* During a commit, this is somewhere between the old count and the new. */
	info->committed = ut_entry_value(data_race(mo->root));
	/* Both only ever get set. */
	if (data_race(mo->lost || mo->incomplete))
		info->flags |= UT_INFO_LOST;
}

/*
 * A family that never had a page or a snapshot is out of everybody's reach once its object
 * has died. A retype that fails destroys such objects under the alloc_lock, where the
 * commit_lock must not be taken.
 */
static bool was_never_used(const struct ut_mappable *m)
{
	return !READ_ONCE(ut_to_mo_family(m->family)->nr_sources);
}

static bool mo_drain(struct ut_call *call, struct ut_object *obj)
{
	struct ut_mo *mo = ut_to_mo(obj);
	bool empty;

	if (was_never_used(&mo->map))
		return true;

	ut_mappable_lock(&mo->map);
	/* A write to another member must not make a copy for this one, or fail for want of it. */
	mo->lost = true;
	if (mo->root)
		ut_pages_drop_step(call, mo, &mo->drained, UT_RADIX_END);
	empty = !mo->root;
	ut_mappable_unlock(&mo->map);
	return empty;
}

static void mo_destroy(struct ut_call *call, struct ut_object *obj)
{
	struct ut_mappable *m = ut_to_mappable(obj);

	if (!was_never_used(m)) {
		ut_mappable_lock(m);
		list_del(&m->member);
		m->family->nr_members--;
		ut_mappable_unlock(m);
	}

	ut_lock(call->core);
	ut_loan_drop_client(call, &ut_to_mo(obj)->payer);
	ut_family_put(m->family);
	ut_unlock(call->core);
}

const struct ut_type_ops ut_mo_type = {
	.id = UT_TYPE_MO,
	.struct_size = sizeof(struct ut_mo),
	.extent = { .size = UT_MO_SIZE, .align = PAGE_SIZE },
	.shape_fields = UT_SHAPE_SIZE,
	.measure = mo_measure,
	.init = mo_init,
	.describe = mo_describe,
	.survey = ut_pins_survey,
	.drain = mo_drain,
	.destroy = mo_destroy,
};

static struct ut_cap *find_source(struct ut_call *call, u64 address)
{
	struct ut_grant *grant = call->grant;

	if (address != UT_NO_CAP)
		return ut_find_page_source(call, address);
	if (!grant->fallback)
		return ERR_PTR(ut_fail(call, UT_ERR_NOT_PERMITTED, UT_NO_CAP,
				       "this grant has no fallback pages; name an untyped"));
	return ut_call_use(call, grant->cap);
}

/* Context: Under the commit_lock of @mo, which is at @address. */
int ut_check_not_lost(struct ut_call *call, u64 address, const struct ut_mo *mo)
{
	if (!mo->lost)
		return 0;
	return ut_fail(call, UT_ERR_REVOKED, address,
		       "the snapshot is lost, since nothing could pay for one of its pages");
}

/* Reports @shortage. The pages were to come from @untyped, which may be %UT_NO_CAP. */
int ut_fail_shortage(struct ut_call *call, const struct ut_shortage *shortage, u64 untyped)
{
	int ret;

	if (shortage->nodes)
		return ut_fail_budget(call, UT_ERR_NOT_ENOUGH_MEMORY, call->grant,
				      shortage->needed, "the object's radix nodes");

	ret = ut_fail(call, UT_ERR_NOT_ENOUGH_MEMORY, untyped, "the %s has too few pages left",
		      untyped == UT_NO_CAP ? "budget" : "untyped");
	ut_fail_detail(call, untyped == UT_NO_CAP ? UT_RESOURCE_BUDGET : UT_RESOURCE_UNTYPED,
		       ut_bytes(shortage->needed), ut_bytes(shortage->available));
	return ret;
}

/*
 * Clears the pages of a range, and unlocks @m. Between huge pages it lets others have the
 * object, and stops if the call should: what is left is cleared when it is first exposed.
 */
static void scrub_and_unlock(struct ut_call *call, struct ut_mappable *m, u32 first, u32 end)
{
	u32 index, done = 0;
	struct ut_run run;

	for (index = first; index < end; index += run.pages) {
		if (done >= UT_BATCH_PAGES) {
			ut_mappable_unlock(m);
			cond_resched();
			if (ut_call_should_stop(call))
				return;
			ut_mappable_lock(m);
			done = 0;
		}
		ut_pages_lookup(call->core, m, index, min(end - index, UT_BATCH_PAGES), &run);
		ut_mappable_scrub(call->core, m, &run);
		done += run.present ? run.pages : 1;
	}
	/* A snapshot that was taken meanwhile may have a page that @m has since lost. */
	if (m->family->nr_members == 1 && m->family->unscrubbed != U16_MAX)
		m->family->unscrubbed--;
	ut_mappable_unlock(m);
}

/* Returns the holes that it filled, or an errno. With @data, the range is one page. */
static s64 commit(struct ut_call *call, const struct ut_cmd_commit *cmd, struct ut_mo *mo,
		  struct ut_loan *loan, const void *data)
{
	struct ut_fill fill = { .loan = loan, .payer = call->grant, .data = data };
	s64 filled;

	filled = ut_mappable_enter(call, &mo->map);
	if (filled)
		return filled;

	filled = ut_check_pages(call, &mo->map, cmd->first, cmd->count) ?:
		 ut_check_not_lost(call, cmd->mo, mo);
	if (!filled) {
		filled = ut_pages_fill(mo, cmd->first, cmd->count, &fill);
		if (filled == -EINTR)
			filled = ut_call_check(call);
		else if (filled < 0)
			filled = ut_fail_shortage(call, &fill.shortage, cmd->untyped);
	}
	if (fill.stale)
		scrub_and_unlock(call, &mo->map, cmd->first, cmd->first + cmd->count);
	else
		ut_mappable_unlock(&mo->map);
	return filled;
}

static s64 find_and_commit(struct ut_call *call, const struct ut_cmd_commit *cmd, const void *data)
{
	struct ut_cap *cap, *source;
	struct ut_loan *loan;
	bool new_loan;
	s64 filled;

	cap = ut_find_cap(call, cmd->mo, UT_TYPE_MO, UT_RIGHT_WRITE);
	if (IS_ERR(cap))
		return PTR_ERR(cap);
	source = find_source(call, cmd->untyped);
	if (IS_ERR(source))
		return PTR_ERR(source);
	loan = ut_loan_open(call, source, &new_loan);
	if (IS_ERR(loan))
		return PTR_ERR(loan);

	filled = commit(call, cmd, ut_to_mo(cap->object), loan, data);
	if (filled < 0 && new_loan) {
		ut_call_lock(call);
		ut_loan_abort(call, loan);
	}
	return filled;
}

int ut_op_commit(struct ut_call *call, struct ut_cmd_commit *cmd)
{
	s64 filled = find_and_commit(call, cmd, NULL);

	if (filled < 0)
		return filled;
	cmd->committed = filled;
	return 0;
}

/**
 * ut_mo_supply() - commit one page with its contents, which nobody sees it without
 * @call: as for a handler, with the tree lock since ut_call_enter(). May drop the lock.
 * @cmd: a commit of one page. If that page is present, it is left as it is.
 * @data: a page of kernel memory, or NULL for zeroes
 *
 * Return: 0 or an errno.
 */
int ut_mo_supply(struct ut_call *call, const struct ut_cmd_commit *cmd, const void *data)
{
	return min_t(s64, find_and_commit(call, cmd, data), 0);
}

/* Returns the pages that were dropped, or an errno. */
static s64 drop(struct ut_call *call, u64 address, struct ut_mo *mo, u32 first, u32 count)
{
	int ret;

	ret = ut_has_holds(&mo->map) ? ut_check_unheld(call, address, &mo->map, first, count) : 0;
	if (ret)
		return ret;
	return ut_pages_drop(call, mo, first, count);
}

int ut_op_decommit(struct ut_call *call, struct ut_cmd_decommit *cmd)
{
	struct ut_cap *cap = ut_find_cap(call, cmd->mo, UT_TYPE_MO, UT_RIGHT_WRITE);
	struct ut_mo *mo;
	s64 dropped;

	if (IS_ERR(cap))
		return PTR_ERR(cap);
	mo = ut_to_mo(cap->object);
	dropped = ut_mappable_enter(call, &mo->map);
	if (dropped)
		return dropped;

	dropped = ut_check_pages(call, &mo->map, cmd->first, cmd->count) ?:
		  drop(call, cmd->mo, mo, cmd->first, cmd->count);
	ut_mappable_unlock(&mo->map);
	if (dropped < 0)
		return dropped;
	cmd->decommitted = dropped;
	return 0;
}

int ut_op_resize(struct ut_call *call, struct ut_cmd_resize *cmd)
{
	struct ut_cap *cap = ut_find_cap(call, cmd->mo, UT_TYPE_MO, UT_RIGHT_WRITE);
	struct ut_mo *mo;
	s64 ret;

	if (IS_ERR(cap))
		return PTR_ERR(cap);
	mo = ut_to_mo(cap->object);
	ret = check_length(call, cmd->pages) ?: ut_mappable_enter(call, &mo->map);
	if (ret)
		return ret;

	if (cmd->pages < mo->map.pages)
		ret = drop(call, cmd->mo, mo, cmd->pages, mo->map.pages - cmd->pages);
	if (ret >= 0)
		mo->map.pages = cmd->pages;
	ut_mappable_unlock(&mo->map);
	return min_t(s64, ret, 0);
}
