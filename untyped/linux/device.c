// SPDX-License-Identifier: GPL-2.0-only
/*
 * The calls that take hardware from Linux. The device lock comes before the
 * capability lock, so these give the opener its CSpace themselves.
 */
#include <linux/capability.h>
#include <linux/security.h>

#include "untyped/device/range.h"
#include "untyped/linux/ops.h"

/* Drops the lock that the dispatcher took. */
static int check_raw_io(struct ut_call *call, enum lockdown_reason what)
{
	ut_call_leave(call);
	if (!capable(CAP_SYS_RAWIO))
		return ut_fail(call, UT_ERR_NOT_PERMITTED, UT_NO_CAP,
			       "this call needs CAP_SYS_RAWIO");
	if (security_locked_down(what))
		return ut_fail(call, UT_ERR_NOT_PERMITTED, UT_NO_CAP,
			       "the kernel is locked down; see kernel_lockdown(7)");
	return 0;
}

/* Runs @op in the opener's CSpace. One that was made for it goes again if it fails. */
static int run_in_cspace(struct ut_request *req, struct ut_hardware *hw,
			 int (*op)(struct ut_request *req, struct ut_hardware *hw))
{
	struct ut_handle *handle = &req->file->handle;
	struct ut_call *call = &req->call;
	bool first;
	int ret;

	ut_call_relock(call, UT_EXCLUSIVE);
	first = !handle->ref.generation;
	ret = first ? ut_claim_start(call, handle) : 0;
	if (!ret)
		ret = ut_call_identify(call) ?: op(req, hw);
	if (ret && first)
		ut_handle_close(call->pool, handle);
	ut_call_leave(call);
	return ret;
}

static int take_range(struct ut_request *req, struct ut_hardware *hw)
{
	return ut_op_device_range(&req->call, req->cmd);
}

int ut_take_range(struct ut_request *req)
{
	return check_raw_io(&req->call, LOCKDOWN_DEV_MEM) ?:
	       ut_range_check(&req->call, req->cmd) ?: run_in_cspace(req, NULL, take_range);
}

static int take_bar(struct ut_request *req, struct ut_hardware *hw)
{
	return ut_op_device_bar(&req->call, req->cmd, hw);
}

int ut_take_bar(struct ut_request *req)
{
	struct ut_cmd_device_bar *cmd = req->cmd;
	struct ut_pci_address *pci = &cmd->pci;
	struct ut_call *call = &req->call;
	struct ut_hardware *hw;
	char name[24];
	int ret;

	ret = check_raw_io(call, LOCKDOWN_PCI_ACCESS);
	if (ret)
		return ret;
	if (pci->reserved)
		return ut_fail_argument(call, "the address's reserved field is not zero");
	if (pci->device > 31 || pci->function > 7)
		return ut_fail_argument(call, "a PCI device is 0 to 31, and a function 0 to 7");

	snprintf(name, sizeof(name), "%04x:%02x:%02x.%u", pci->domain, pci->bus, pci->device,
		 pci->function);
	hw = ut_hardware_lock(call, UT_BUS_PCI, name);
	if (IS_ERR(hw))
		return PTR_ERR(hw);
	ret = run_in_cspace(req, hw, take_bar);
	ut_hardware_unlock(hw);
	return ret;
}

static int take_device(struct ut_request *req, struct ut_hardware *hw)
{
	return ut_op_device_open(&req->call, req->cmd, hw);
}

int ut_take_device(struct ut_request *req)
{
	struct ut_cmd_device_open *cmd = req->cmd;
	struct ut_call *call = &req->call;
	struct ut_hardware *hw;
	int ret;

	ret = check_raw_io(call, cmd->bus == UT_BUS_PCI ? LOCKDOWN_PCI_ACCESS : LOCKDOWN_DEV_MEM);
	if (ret)
		return ret;
	if (strnlen(cmd->name, sizeof(cmd->name)) == sizeof(cmd->name))
		return ut_fail_argument(call, "the name is not NUL-terminated");

	hw = ut_hardware_lock(call, cmd->bus, cmd->name);
	if (IS_ERR(hw))
		return PTR_ERR(hw);
	ret = ut_hardware_prepare(call, hw, cmd->hdr.flags & UT_OPEN_RESET) ?:
	      run_in_cspace(req, hw, take_device);
	ut_hardware_unlock(hw);
	return ret;
}
