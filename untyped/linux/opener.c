// SPDX-License-Identifier: GPL-2.0-only
/*
 * Openers: giving one its CSpace, and what it can take from the pool, or from the named
 * grant that it is within.
 */
#include "untyped/linux/ops.h"
#include "untyped/source/claim.h"

static struct ut_file *outer_file(const struct ut_file *file)
{
	return file->within->private_data;
}

/* Enters the call through the CSpace that the opener is within, in place of its own. */
static int enter_outer(struct ut_request *req)
{
	int ret;

	req->call.ref = &outer_file(req->file)->handle.ref;
	ret = ut_call_enter(&req->call);
	req->call.ref = &req->file->handle.ref;
	return ret;
}

static int start_cspace(struct ut_request *req, u32 home)
{
	struct ut_grant_plan plan = {
		.home = home,
		.budget = UT_MIN_BUDGET,
		.fallback = !req->file->within,
	};
	struct ut_handle *handle = &req->file->handle;
	struct ut_call *call = &req->call;
	int ret = 0;

	ut_call_lock(call);
	if (req->file->within) {
		ret = enter_outer(req);
		plan.source = ret ? ERR_PTR(ret) :
				    ut_find_cap(call, UT_SLOT_UNTYPED, UT_TYPE_UNTYPED, 0);
		ret = PTR_ERR_OR_ZERO(plan.source);
	}
	if (!ret)
		ret = PTR_ERR_OR_ZERO(ut_grant_create(call, &plan, handle));
	if (!ret && req->file->within)
		ut_handle_end_payer(call->core, handle);
	ut_call_leave(call);
	return ret;
}

static int enter_and_run(struct ut_request *req, int (*op)(struct ut_request *req))
{
	int ret = ut_call_enter(&req->call) ?: op(req);

	ut_call_leave(&req->call);
	return ret;
}

/**
 * ut_run_in_cspace() - run a handler in an opener's CSpace, which its first success keeps
 * @req: a request on an opener, whose call has left
 * @op: the handler, which starts with the tree lock
 *
 * Return: what @op returned, or an errno. The call has left again.
 */
int ut_run_in_cspace(struct ut_request *req, int (*op)(struct ut_request *req))
{
	struct ut_file *file = req->file;
	u32 home;
	int ret;

	/* Pairs with the release below. */
	if (smp_load_acquire(&file->started))
		return enter_and_run(req, op);

	ret = ut_call_mutex(&req->call, &file->start_lock);
	if (ret)
		return ret;
	if (file->started) {
		mutex_unlock(&file->start_lock);
		return enter_and_run(req, op);
	}

	/* A claim has its budget in the pool that it takes memory from. */
	home = op == ut_file_claim ? ((struct ut_cmd_claim *)req->cmd)->pool : 0;
	ret = start_cspace(req, home) ?: enter_and_run(req, op);
	if (ret)
		ut_file_close(file);
	else
		/* Pairs with the acquire above. */
		smp_store_release(&file->started, true);
	mutex_unlock(&file->start_lock);
	return ret;
}

/* The untyped of the grant that the opener is within, which the call then uses, or an ERR_PTR. */
static struct ut_cap *find_outer_untyped(struct ut_request *req)
{
	struct ut_call *call = &req->call;
	struct ut_cap *self = call->self, *cap;

	call->self = ut_cap_deref(call->core, &outer_file(req->file)->handle.ref);
	if (call->self)
		cap = ut_find_cap(call, UT_SLOT_UNTYPED, UT_TYPE_UNTYPED, UT_RIGHT_RETYPE);
	else
		cap = ERR_PTR(ut_fail_ended(call));
	call->self = self;
	return cap;
}

int ut_file_claim(struct ut_request *req)
{
	struct ut_cap *source = req->file->within ? find_outer_untyped(req) : NULL;
	struct ut_cmd_claim *cmd = req->cmd;
	int ret;

	ret = PTR_ERR_OR_ZERO(source) ?: ut_op_claim(&req->call, cmd, source);
	if (!ret && cmd->hdr.flags & UT_CLAIM_DIE_WITH_OPENER)
		ut_handle_end_payer(req->call.core, &req->file->handle);
	return ret;
}

/* Enters the call, which must not give an opener a CSpace only to find @address empty in it. */
int ut_enter_for(struct ut_request *req, u64 address)
{
	/* Pairs with ut_run_in_cspace(). */
	if (req->file->opener && !smp_load_acquire(&req->file->started))
		return ut_fail_empty(&req->call, address);
	return ut_call_enter(&req->call);
}

/*
 * A buffer from the pool stands in for the opener that made it, which saves opening the
 * device for the next. It does so only in that process, and until its credentials change.
 */
static bool stands_for_opener(struct ut_request *req)
{
	struct ut_cap *cap;

	if (!req->file->from_pool || req->filp->f_cred != current_cred())
		return false;
	cap = ut_cap_deref(req->call.core, &req->file->handle.ref);
	return cap && ut_payer(cap)->pid == task_tgid(current);
}

/**
 * ut_enter_outside() - start a call that names no slot, but what an opener draws on
 * @req: the request, whose call has not entered
 *
 * Context: Takes the tree lock.
 * Return: 1 if that is the pool. 0 if it is a named grant, through whose CSpace the call has
 * entered. Otherwise an errno.
 */
int ut_enter_outside(struct ut_request *req)
{
	struct ut_call *call = &req->call;

	ut_call_lock(call);
	if (req->file->within)
		return enter_outer(req);
	if (req->file->opener || stands_for_opener(req))
		return 1;
	return ut_call_enter(call) ?: ut_check_cspace(call) ?:
	       ut_fail(call, UT_ERR_NOT_PERMITTED, UT_NO_CAP,
		       "only an opener of " UT_DEVICE_PATH " can name the pool; name an untyped");
}

int ut_file_room(struct ut_request *req)
{
	struct ut_cmd_room *cmd = req->cmd;
	u64 address = cmd->untyped;
	int ret;

	ret = address == UT_NO_CAP ? ut_enter_outside(req) : ut_enter_for(req, address);
	if (ret < 0)
		return ret;
	if (address == UT_NO_CAP && !ret)
		cmd->untyped = UT_SLOT_UNTYPED;
	ret = ut_op_room(&req->call, cmd);
	cmd->untyped = address;
	return ret;
}
