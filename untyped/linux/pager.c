// SPDX-License-Identifier: GPL-2.0-only
/*
 * Passing a fault to a VSpace's pager.
 */
#include <linux/file.h>
#include <linux/sched/signal.h>

#include "pmm/compat.h"
#include "untyped/ipc/endpoint.h"
#include "untyped/linux/module.h"
#include "untyped/linux/pager.h"
#include "untyped/mem/vspace.h"

/*
 * The kernel may hold any lock when it touches user memory, so a pager must not
 * get to stall that. A user's fault can always drop the fault lock and come again.
 */
static bool may_wait(const struct vm_fault *vmf)
{
	const unsigned int needed = FAULT_FLAG_USER | FAULT_FLAG_ALLOW_RETRY;

	return (vmf->flags & (needed | FAULT_FLAG_RETRY_NOWAIT)) == needed;
}

static int post(struct vm_fault *vmf, struct ut_file *file, struct ut_party *party,
		const struct ut_fault_message *fault)
{
	struct ut_vspace *vspace = file->window.space->vspace;
	struct ut_cap *pager = vspace ? ut_cap_deref(&ut_pool, &vspace->pager) : NULL;

	if (!pager || !may_wait(vmf))
		return UT_ERR_REFUSED;

	party->letter = (struct ut_letter){
		.message.length = sizeof(*fault),
		.message.flags = UT_MESSAGE_FAULT,
	};
	memcpy(party->letter.message.data, fault, sizeof(*fault));
	party->calls = true;
	party->window = ut_cap_deref(&ut_pool, &file->handle.ref);
	return ut_endpoint_send(pager, party, UT_SEND_WAIT);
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

/**
 * ut_pager_ask() - finish a fault that cannot be served
 * @vmf: the fault
 * @file: its descriptor, which is live
 * @address: its page in the descriptor's space
 * @cause: why it cannot be served
 *
 * Starts with the shared capability lock, and drops it.
 *
 * Return: VM_FAULT_SIGBUS, or VM_FAULT_RETRY with the fault lock dropped too.
 */
vm_fault_t ut_pager_ask(struct vm_fault *vmf, struct ut_file *file, u64 address,
			enum ut_fault_cause cause)
{
	struct ut_fault_message fault = {
		.address = ut_bytes(address),
		.access = vmf->flags & FAULT_FLAG_WRITE ? UT_RIGHT_WRITE :
			  vmf->flags & FAULT_FLAG_INSTRUCTION ? UT_RIGHT_EXECUTE : UT_RIGHT_READ,
		.cause = cause,
	};
	struct ut_party party;
	struct file *filp;
	int code;

	code = post(vmf, file, &party, &fault);
	ut_unlock_shared(&ut_pool);
	if (code != UT_MUST_SLEEP)
		return VM_FAULT_SIGBUS;

	/* The file holds the module, and the VMA may go as soon as it is unlocked. */
	filp = get_file(vmf->vma->vm_file);
	release_fault_lock(vmf);

	/* After a signal's handler, or a change of pager, the access simply comes again. */
	if (ut_sleep(&ut_pool, &party.sleeper, UT_FOREVER) == UT_ERR_REFUSED)
		raise_sigbus(vmf->real_address);
	fput(filp);
	return VM_FAULT_RETRY | VM_FAULT_MAJOR;
}
