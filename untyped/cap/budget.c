// SPDX-License-Identifier: GPL-2.0-only
/*
 * Budgets. At all times a pool's spare frames, its emergency reserve, its
 * claims' limits and their grants' overdrafts add up to the same number.
 */
#include "untyped/cap/budget.h"

/* Closed grants through which returning budget passes in one hold of the lock. */
#define SETTLE_STEPS	8

static void give_spare(struct pmm *home, u32 frames)
{
	home->spare += frames;
	if (unlikely(home->nr_reserve < PMM_RESERVE_FRAMES))
		home->spare -= pmm_reserve_refill(home, home->spare);
}

static bool take_spare(struct pmm *home, u32 frames)
{
	if (frames > home->spare)
		return false;
	home->spare -= frames;
	return true;
}

bool ut_budget_charge(struct ut_grant *grant, u32 frames)
{
	struct ut_budget *budget = &grant->budget;

	lockdep_assert_held(&grant->core->lock);

	if (budget->elastic && !budget->closed && take_spare(grant->home, frames))
		budget->limit += frames;
	if (frames > ut_budget_room(grant))
		return false;
	budget->used += frames;
	return true;
}

static void drop_charge(struct ut_grant *grant, u32 frames)
{
	struct ut_budget *budget = &grant->budget;

	if (budget->used > budget->limit) {
		u32 overdrawn = min(frames, budget->used - budget->limit);

		grant->claim->budget.overdraft -= overdrawn;
		give_spare(grant->home, overdrawn);
	}
	budget->used -= frames;
}

/* Takes away the budget that @grant no longer keeps, and returns it. May free @grant. */
static u32 take_surplus(struct ut_grant *grant)
{
	struct ut_budget *budget = &grant->budget;
	u32 surplus;

	if ((!budget->closed && !budget->elastic) || budget->used > budget->limit)
		return 0;

	list_del_init(&budget->unsettled);
	surplus = budget->limit - budget->used;
	budget->limit = budget->used;
	if (!budget->released || budget->used > 1 || grant->calls)
		return surplus;
	pmm_free_page(grant->home, grant, UT_GRANT_FRAME);
	return surplus + 1;
}

/* The frames themselves must be free already, or the budget would promise too much. */
void ut_budget_uncharge(struct ut_grant *grant, u32 frames)
{
	struct ut_core *core = grant->core;
	struct pmm *home = grant->home;
	u32 step;

	lockdep_assert_held(&core->lock);

	for (step = 0; grant; step++) {
		struct ut_grant *granter = grant->granter;

		drop_charge(grant, frames);
		/* A holder can make the chain as long as its budget allows. */
		if (step == SETTLE_STEPS && core->upkeep) {
			list_move_tail(&grant->budget.unsettled, &core->unsettled);
			queue_work(core->upkeep, &core->settle_work);
			return;
		}
		frames = take_surplus(grant);
		if (!frames)
			return;
		grant = granter;
	}
	give_spare(home, frames);
}

/* The core's work item: goes on from where ut_budget_uncharge() stopped. */
void ut_budgets_settle(struct work_struct *work)
{
	struct ut_core *core = container_of(work, struct ut_core, settle_work);
	struct ut_grant *grant;

	ut_lock(core);
	while ((grant = list_first_entry_or_null(&core->unsettled, struct ut_grant,
						 budget.unsettled))) {
		list_del_init(&grant->budget.unsettled);
		core->audit.disturbed = true;
		ut_budget_uncharge(grant, 0);
		ut_relax(core);
	}
	ut_unlock(core);
}

static bool take_budget(struct pmm *home, struct ut_grant *granter, u32 frames)
{
	return granter ? ut_budget_charge(granter, frames) : take_spare(home, frames);
}

static void give_budget(struct pmm *home, struct ut_grant *granter, u32 frames)
{
	if (granter)
		ut_budget_uncharge(granter, frames);
	else
		give_spare(home, frames);
}

/* A grant that has a budget and nothing else yet, or NULL if @granter has no room for it. */
struct ut_grant *ut_budget_create(struct ut_core *core, struct pmm *home, struct ut_grant *granter,
				  u32 limit)
{
	struct ut_grant *grant;
	u32 frame;
	int i;

	if (!take_budget(home, granter, limit))
		return NULL;

	frame = pmm_alloc(home, UT_GRANT_FRAME);
	if (frame == PMM_NO_FRAME) {
		give_budget(home, granter, limit);
		return NULL;
	}

	grant = pmm_virt(home, frame);
	memset(grant, 0, sizeof(*grant));
	grant->core = core;
	grant->home = home;
	grant->granter = granter;
	grant->claim = granter ? granter->claim : grant;
	grant->budget.limit = limit;
	grant->budget.used = 1;
	INIT_LIST_HEAD(&grant->budget.unsettled);
	for (i = 0; i < UT_NR_SLABS; i++) {
		INIT_LIST_HEAD(&grant->slabs[i].pages);
		INIT_LIST_HEAD(&grant->slabs[i].partial);
	}
	return grant;
}

/* Fails if the granter has no room, or if @limit would not cover what is used. */
bool ut_budget_resize(struct ut_grant *grant, u32 limit)
{
	struct ut_budget *budget = &grant->budget;
	u32 old = budget->limit, overdrawn;
	struct pmm *home = grant->home;

	lockdep_assert_held(&grant->core->lock);

	if (limit < budget->used || budget->closed)
		return false;
	if (limit > old && !take_budget(home, grant->granter, limit - old))
		return false;

	overdrawn = budget->used > old ? budget->used - old : 0;
	budget->limit = limit;
	if (limit < old)
		give_budget(home, grant->granter, old - limit);
	grant->claim->budget.overdraft -= overdrawn;
	give_spare(home, overdrawn);
	return true;
}

/* Gives the unused budget back now, and the rest as it is uncharged. */
void ut_budget_close(struct ut_grant *grant)
{
	grant->budget.closed = true;
	ut_budget_uncharge(grant, 0);
}

/*
 * Closes the budget for good. The struct stays while frames are charged to it, such as
 * a radix node that the grant added to someone else's MemoryObject.
 */
void ut_budget_release(struct ut_grant *grant)
{
	grant->budget.released = true;
	ut_budget_close(grant);
}

/*
 * A claim and its grants together may overdraw by the size of the reserve, so
 * refilling from spare frames does not turn the reserve into a budget without limit.
 */
static u32 draw_on_reserve(struct ut_grant *payer, struct pmm_owner owner)
{
	u32 *overdraft = &payer->claim->budget.overdraft, frame;

	if (payer->budget.closed || *overdraft == PMM_RESERVE_FRAMES)
		return PMM_NO_FRAME;
	frame = pmm_reserve_take(payer->home, owner, PMM_PATH_FAULT);
	if (frame == PMM_NO_FRAME)
		return frame;

	++*overdraft;
	payer->budget.used++;
	give_spare(payer->home, 0);
	return frame;
}

/* Returns a frame that @payer owns and pays for, not zeroed, or NULL. */
void *ut_page_alloc(struct ut_grant *payer, u8 tag, u8 subkind, enum pmm_path path)
{
	struct ut_core *core = payer->core;
	struct pmm_owner owner = PMM_OWNER(tag, subkind, ut_id(core, payer));
	u32 frame = PMM_NO_FRAME;

	if (ut_budget_charge(payer, 1)) {
		frame = pmm_alloc(payer->home, owner);
		if (frame == PMM_NO_FRAME)
			ut_budget_uncharge(payer, 1);
	} else if (path == PMM_PATH_FAULT) {
		frame = draw_on_reserve(payer, owner);
	}
	return frame == PMM_NO_FRAME ? NULL : pmm_at(payer->home, frame, PAGE_SHIFT);
}

void ut_page_free(struct ut_core *core, void *page, u8 tag, u8 subkind)
{
	u32 id = pmm_meta(&core->pmm, pmm_virt_to_frame(&core->pmm, page))->owner;

	if (!pmm_free_page(&core->pmm, page, PMM_OWNER(tag, subkind, id)))
		ut_budget_uncharge(ut_from_id(core, id), 1);
}
