// SPDX-License-Identifier: GPL-2.0-only
/*
 * The calls that take hardware from Linux. Nothing may wait for Linux's device lock while
 * it uses a capability, so these start with no lock, and enter the opener's CSpace later.
 */
#include <linux/capability.h>
#include <linux/security.h>

#include "untyped/device/range.h"
#include "untyped/linux/ops.h"

static int check_raw_io(struct ut_request *req, enum lockdown_reason what)
{
	struct ut_call *call = &req->call;

	if (req->file->within)
		return ut_fail(call, UT_ERR_NOT_PERMITTED, UT_NO_CAP,
			       "an opener within a named grant has only that grant's devices");
	if (!capable(CAP_SYS_RAWIO))
		return ut_fail(call, UT_ERR_NOT_PERMITTED, UT_NO_CAP,
			       "this call needs CAP_SYS_RAWIO");
	if (security_locked_down(what))
		return ut_fail(call, UT_ERR_NOT_PERMITTED, UT_NO_CAP,
			       "the kernel is locked down; see kernel_lockdown(7)");
	return 0;
}

static int take_range(struct ut_request *req)
{
	return ut_op_device_range(&req->call, req->cmd);
}

int ut_take_range(struct ut_request *req)
{
	return check_raw_io(req, LOCKDOWN_DEV_MEM) ?: ut_range_check(&req->call, req->cmd) ?:
	       ut_run_in_cspace(req, take_range);
}

/**
 * struct taking - the argument of a call, and the device that it names
 * @cmd: the argument
 * @hw: the device, which is locked
 */
struct taking {
	void *cmd;
	struct ut_hardware *hw;
};

/* Runs @op in the opener's CSpace, with a &struct taking in place of the argument. */
static int run_with(struct ut_request *req, struct ut_hardware *hw,
		    int (*op)(struct ut_request *req))
{
	struct taking taking = { .cmd = req->cmd, .hw = hw };
	int ret;

	req->cmd = &taking;
	ret = ut_run_in_cspace(req, op);
	req->cmd = taking.cmd;
	return ret;
}

static int take_bar(struct ut_request *req)
{
	struct taking *taking = req->cmd;

	return ut_op_device_bar(&req->call, taking->cmd, taking->hw);
}

int ut_take_bar(struct ut_request *req)
{
	struct ut_cmd_device_bar *cmd = req->cmd;
	struct ut_pci_address *pci = &cmd->pci;
	struct ut_call *call = &req->call;
	struct ut_hardware *hw;
	char name[24];
	int ret;

	ret = check_raw_io(req, LOCKDOWN_PCI_ACCESS);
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
	ret = run_with(req, hw, take_bar);
	ut_hardware_unlock(hw);
	return ret;
}

static int take_device(struct ut_request *req)
{
	struct taking *taking = req->cmd;

	return ut_op_device_open(&req->call, taking->cmd, taking->hw);
}

static int borrow_device(struct ut_request *req)
{
	struct ut_file *grant = req->file->within->private_data;

	return ut_op_device_borrow(&req->call, req->cmd, &grant->handle.ref);
}

int ut_take_device(struct ut_request *req)
{
	struct ut_cmd_device_open *cmd = req->cmd;
	struct ut_call *call = &req->call;
	struct ut_hardware *hw;
	int ret;

	if (strnlen(cmd->name, sizeof(cmd->name)) == sizeof(cmd->name))
		return ut_fail_argument(call, "the name is not NUL-terminated");
	if (req->file->within)
		return ut_run_in_cspace(req, borrow_device);
	ret = check_raw_io(req, cmd->bus == UT_BUS_PCI ? LOCKDOWN_PCI_ACCESS : LOCKDOWN_DEV_MEM);
	if (ret)
		return ret;

	hw = ut_hardware_lock(call, cmd->bus, cmd->name);
	if (IS_ERR(hw))
		return PTR_ERR(hw);
	ret = ut_hardware_prepare(call, hw, cmd->hdr.flags & UT_OPEN_RESET) ?:
	      run_with(req, hw, take_device);
	ut_hardware_unlock(hw);
	return ret;
}
