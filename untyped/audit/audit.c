// SPDX-License-Identifier: GPL-2.0-only
/*
 * Finding parts of the core that stay still for long enough to be checked.
 */
#include <linux/sched/signal.h>

#include "untyped/audit/internal.h"

/* Enough for a close or a work item that is passing by. */
#define CORE_TRIES	6
#define CLAIM_TRIES	3

/* Returns as ut_audit_try(), or -EINTR if the caller is killed. */
static int keep_trying(struct ut_core *core, const struct ut_audit_scope *scope, int tries,
		       struct ut_audit_report *report)
{
	int ret;

	for (;;) {
		ret = ut_audit_try(core, scope, report);
		if (fatal_signal_pending(current))
			return -EINTR;
		if (ret != -EAGAIN || !--tries)
			return ret;
		schedule_timeout_killable(1);
	}
}

/* Moves the end of @scope on past at most @most claims of its kind, and returns how many. */
static u32 widen(struct ut_core *core, struct ut_audit_scope *scope, u32 most, u64 newest)
{
	struct ut_grant *claim;
	u32 count = 0;

	ut_lock(core);
	scope->last = scope->after;
	while (count < most && (claim = ut_grant_after(&core->claims, scope->last)) &&
	       claim->obj.serial <= newest) {
		scope->last = claim->obj.serial;
		count += claim->shared == scope->shared;
		ut_relax(core);
	}
	ut_unlock(core);
	return count;
}

/*
 * Every try costs a pass over the PMM's zone, so claims are taken many at a time, and
 * a batch that is disturbed is halved until the busy claim is alone.
 */
static int audit_unshared(struct ut_core *core, u64 newest, struct ut_audit_report *report)
{
	struct ut_audit_scope scope = {};
	u32 count = U32_MAX;
	int ret;

	while ((count = widen(core, &scope, count, newest))) {
		ret = keep_trying(core, &scope, count > 1 ? 1 : CLAIM_TRIES, report);
		if (ret && ret != -EAGAIN)
			return ret;
		if (ret && count > 1) {
			count /= 2;
			continue;
		}
		report->busy += !!ret;
		scope.after = scope.last;
		count *= ret ? 1 : 2;
	}
	return 0;
}

static int audit_shared(struct ut_core *core, u64 newest, struct ut_audit_report *report)
{
	struct ut_audit_scope scope = { .shared = true };
	u32 count = widen(core, &scope, U32_MAX, newest);
	int ret;

	/* Claims that have ended, and newer ones, may pay for parts of the others. */
	scope.last = U64_MAX;
	ret = count ? keep_trying(core, &scope, CLAIM_TRIES, report) : 0;
	if (ret != -EAGAIN)
		return ret;
	report->busy += count;
	return 0;
}

/**
 * ut_audit() - check every invariant of the core, or of those claims that are not in use
 * @core: the core, which has one audit at a time
 * @report: filled in
 *
 * Context: With no lock held, and outside any call. May sleep, and makes nobody else wait.
 * Return: 0; -EUCLEAN if an invariant is broken; -ENOMEM; or -EINTR if the caller was killed.
 */
int ut_audit(struct ut_core *core, struct ut_audit_report *report)
{
	const struct ut_audit_scope whole = { .whole = true };
	u64 newest;
	int ret;

	*report = (struct ut_audit_report){};
	ret = keep_trying(core, &whole, CORE_TRIES, report);
	if (ret != -EAGAIN)
		return ret;

	ut_lock(core);
	newest = core->generation;
	ut_unlock(core);
	ret = audit_unshared(core, newest, report) ?: audit_shared(core, newest, report);
	if (ret || report->busy)
		return ret;

	/* Each claim was quiet in its turn, but the sums over all claims are still unchecked. */
	ret = keep_trying(core, &whole, CORE_TRIES, report);
	if (ret != -EAGAIN)
		return ret;
	report->busy = 1;
	return 0;
}
