// SPDX-License-Identifier: GPL-2.0-only
/*
 * Passing a fault to a VSpace's pager, and the pager's answer in one call.
 */
#include <linux/file.h>
#include <linux/sched/signal.h>
#include <linux/slab.h>
#include <linux/uaccess.h>

#include "untyped/compat.h"
#include "untyped/ipc/message.h"
#include "untyped/linux/module.h"
#include "untyped/linux/ops.h"
#include "untyped/linux/pager.h"
#include "untyped/map/vspace.h"
#include "untyped/mem/mo.h"

/*
 * The kernel may hold any lock when it touches user memory, so a pager must not
 * get to stall that. A user's fault can always drop the fault lock and come again.
 */
static bool may_wait(const struct vm_fault *vmf)
{
	const unsigned int needed = FAULT_FLAG_USER | FAULT_FLAG_ALLOW_RETRY;

	return (vmf->flags & (needed | FAULT_FLAG_RETRY_NOWAIT)) == needed;
}

static int post(struct ut_call *call, struct ut_vspace *vspace, struct ut_party *party,
		const struct ut_fault_message *fault)
{
	struct ut_cap *pager;

	ut_call_lock(call);
	pager = ut_cap_deref(call->core, &vspace->pager);
	if (!pager)
		return UT_ERR_REFUSED;
	ut_sleeper_init(&party->sleeper, ut_call_use(call, pager), call->self);
	ut_call_unlock(call);

	party->letter = (struct ut_letter){
		.message.length = sizeof(*fault),
		.message.flags = UT_MESSAGE_FAULT,
	};
	memcpy(party->letter.message.data, fault, sizeof(*fault));
	party->calls = true;
	return ut_endpoint_send(party, UT_SEND_WAIT);
}

/* Once the fault lock is gone, the only answer that Linux takes is to retry. */
static void raise_sigbus(unsigned long addr)
{
	struct kernel_siginfo info;

	clear_siginfo(&info);
	info.si_signo = SIGBUS;
	info.si_code = BUS_ADRERR;
	info.si_addr = (void __user *)addr;
	send_sig_info(SIGBUS, &info, current);

	/* As with any fault, blocking or ignoring the signal is fatal. */
	if (!task_sigpending(current))
		force_sig(SIGBUS);
}

/* The file holds the module, and the VMA may go as soon as it is unlocked. */
static struct file *begin_wait(struct vm_fault *vmf)
{
	struct file *filp = get_file(vmf->vma->vm_file);

	release_fault_lock(vmf);
	return filp;
}

/* After an answer, a signal or a change of pager, the access simply comes again. */
static void end_wait(struct ut_call *call, struct vm_fault *vmf, struct file *filp, int code)
{
	ut_call_leave(call);
	if (code == UT_ERR_REFUSED)
		raise_sigbus(vmf->real_address);
	fput(filp);
}

/**
 * ut_pager_ask() - finish a fault that cannot be served
 * @call: has entered through @file, and has left on return
 * @vmf: the fault
 * @file: its descriptor
 * @address: its page in the descriptor's space
 * @cause: why it cannot be served
 *
 * Context: Without the tree lock.
 * Return: VM_FAULT_SIGBUS, or VM_FAULT_RETRY with the fault lock dropped too.
 */
vm_fault_t ut_pager_ask(struct ut_call *call, struct vm_fault *vmf, struct ut_file *file,
			u64 address, enum ut_fault_cause cause)
{
	struct ut_fault_message fault = {
		.address = ut_bytes(address),
		.access = vmf->flags & FAULT_FLAG_WRITE ? UT_RIGHT_WRITE :
			  vmf->flags & FAULT_FLAG_INSTRUCTION ? UT_RIGHT_EXECUTE : UT_RIGHT_READ,
		.cause = cause,
	};
	struct ut_vspace *vspace = file->view.space->vspace;
	struct ut_party party __uninitialized;
	struct file *filp;
	int code;

	if (!vspace || !may_wait(vmf) || post(call, vspace, &party, &fault) != UT_MUST_SLEEP) {
		ut_call_leave(call);
		return VM_FAULT_SIGBUS;
	}

	filp = begin_wait(vmf);
	code = ut_sleep(call, &party.sleeper, UT_FOREVER);
	if (code == UT_MUST_SLEEP)
		code = ut_park(call, &file->parking, &party, address, NULL);
	end_wait(call, vmf, filp, code);
	return VM_FAULT_RETRY | VM_FAULT_MAJOR;
}

/**
 * ut_pager_resume() - go on waiting for the answer to a fault that a signal interrupted
 * @vmf: a fault that has not been looked at. Its page may be there but not ready, since a
 *	pager can commit a page first and fill it afterwards.
 * @file: its descriptor
 * @address: its page in the descriptor's space
 * @refused: set if the pager has refused already. That may be long ago, so the fault is tried.
 *
 * Return: whether the thread has waited. If so the fault lock is dropped, for VM_FAULT_RETRY.
 */
bool ut_pager_resume(struct vm_fault *vmf, struct ut_file *file, u64 address, bool *refused)
{
	struct ut_parked *parked;
	struct ut_call call;
	struct file *filp;
	int code;

	ut_call_init(&call, &ut_core, NULL);
	parked = may_wait(vmf) ? ut_unpark(&call, &file->parking, address) : NULL;
	ut_call_unlock(&call);
	if (!parked)
		return false;

	if (ut_sleeper_is_done(&parked->party.sleeper) &&
	    parked->party.sleeper.result == UT_ERR_REFUSED) {
		ut_parked_cancel(&call, parked);
		*refused = true;
		return false;
	}

	filp = begin_wait(vmf);
	code = ut_parked_await(&call, &file->parking, parked);
	if (code != UT_MUST_SLEEP)
		ut_parked_free(&call, parked);
	end_wait(&call, vmf, filp, code);
	return true;
}

static int answer(struct ut_call *call, struct ut_cmd_serve *cmd, struct ut_cap *endpoint,
		  const void *data)
{
	struct ut_cmd_commit commit = {
		.mo = cmd->mo,
		.untyped = cmd->untyped,
		.first = cmd->page,
		.count = 1,
	};
	struct ut_letter reply = {};
	int ret;

	ret = ut_mo_supply(call, &commit, data);
	if (ret)
		return ret;
	ut_call_unlock(call);
	ut_endpoint_reply(endpoint, cmd->token, &reply);
	cmd->token = 0;
	/* If the client is due the CPU, its next fault may be here before this thread sleeps. */
	cond_resched();
	return 0;
}

static int receive_next(struct ut_call *call, struct ut_cmd_serve *cmd, struct ut_cap *endpoint)
{
	struct ut_cmd_ipc ipc = {
		.endpoint = cmd->endpoint,
		.deadline = cmd->deadline,
		.receive_slot = UT_NO_CAP,
	};
	int ret = ut_receive(call, endpoint, &ipc);

	if (ret)
		return ret;
	cmd->token = ipc.token;
	cmd->badge = ipc.badge;
	cmd->message = ipc.message;
	return 0;
}

static int serve(struct ut_request *req, const void *data)
{
	struct ut_cmd_serve *cmd = req->cmd;
	struct ut_call *call = &req->call;
	struct ut_cap *endpoint;
	int ret;

	ret = ut_enter_for(req, cmd->endpoint) ?: ut_check_cspace(call);
	if (ret)
		return ret;
	endpoint = ut_find_cap(call, cmd->endpoint, UT_TYPE_ENDPOINT, UT_RIGHT_READ);
	if (IS_ERR(endpoint))
		return PTR_ERR(endpoint);

	ret = cmd->token ? answer(call, cmd, endpoint, data) : 0;
	if (ret || !(cmd->hdr.flags & UT_SERVE_RECEIVE))
		return ret;
	return receive_next(call, cmd, endpoint);
}

/* UT_IOC_SERVE. The call has not entered, so the page's contents may be in any mapping. */
int ut_pager_serve(struct ut_request *req)
{
	struct ut_cmd_serve *cmd = req->cmd;
	struct ut_call *call = &req->call;
	void *data = NULL;
	int ret;

	if (!(cmd->hdr.flags & UT_SERVE_RECEIVE) && (cmd->deadline || !cmd->token))
		return ut_fail_argument(call,
					"without UT_SERVE_RECEIVE, give a token and no deadline");

	if (cmd->token && cmd->data) {
		data = cmd->data == (unsigned long)cmd->data ?
		       memdup_user(u64_to_user_ptr(cmd->data), PAGE_SIZE) : ERR_PTR(-EFAULT);
		if (data == ERR_PTR(-ENOMEM))
			return ut_fail_linux(call, "the page's contents");
		if (IS_ERR(data))
			return ut_fail(call, UT_ERR_BAD_ADDRESS, UT_NO_CAP,
				       "cannot read the page's contents");
	}
	ret = serve(req, data);
	kfree(data);
	return ret;
}
