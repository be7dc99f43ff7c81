// SPDX-License-Identifier: GPL-2.0-only
/*
 * The calls that take hardware from Linux. Nothing may wait for Linux's device lock while
 * it uses a capability, so these start with no lock, and enter the opener's CSpace later.
 */
#include <linux/capability.h>
#include <linux/security.h>

#include "untyped/device/pci.h"
#include "untyped/device/range.h"
#include "untyped/device/reset.h"
#include "untyped/linux/ops.h"

static int check_raw_io(struct ut_request *req)
{
	struct ut_call *call = &req->call;

	if (req->file->within)
		return ut_fail(call, UT_ERR_NOT_PERMITTED, UT_NO_CAP,
			       "an opener within a named grant has only that grant's devices");
	if (!capable(CAP_SYS_RAWIO))
		return ut_fail(call, UT_ERR_NOT_PERMITTED, UT_NO_CAP,
			       "this call needs CAP_SYS_RAWIO");
	return 0;
}

static int check_lockdown(struct ut_call *call, enum lockdown_reason what)
{
	if (!security_locked_down(what))
		return 0;
	return ut_fail(call, UT_ERR_NOT_PERMITTED, UT_NO_CAP,
		       "the kernel is locked down, which allows only an isolated PCI device; see kernel_lockdown(7)");
}

static int take_range(struct ut_request *req)
{
	return ut_op_device_range(&req->call, req->cmd);
}

int ut_take_range(struct ut_request *req)
{
	int ret = check_raw_io(req) ?: check_lockdown(&req->call, LOCKDOWN_DEV_MEM);

	if (ret)
		return ret;
	/* The removal of a function would miss a range in its BAR that is half made. */
	ut_pci_freeze();
	ret = ut_range_check(&req->call, req->cmd) ?: ut_run_in_cspace(req, take_range);
	ut_pci_thaw();
	return ret;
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

	ret = check_raw_io(req) ?: check_lockdown(call, LOCKDOWN_PCI_ACCESS);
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

static int open_locked(struct ut_request *req, struct ut_hardware *hw)
{
	struct ut_cmd_device_open *cmd = req->cmd;
	struct ut_call *call = &req->call;
	int ret = ut_hardware_prepare(call, hw);

	if (!ret && cmd->bus != UT_BUS_PCI)
		ret = check_lockdown(call, LOCKDOWN_DEV_MEM);
	else if (!ret && !ut_is_isolated(hw))
		ret = check_lockdown(call, LOCKDOWN_PCI_ACCESS);
	if (!ret && cmd->hdr.flags & UT_OPEN_RESET)
		ret = ut_hardware_reset(call, hw);
	return ret ?: run_with(req, hw, take_device);
}

static const struct ut_ref *outer_cspace(const struct ut_request *req)
{
	struct ut_file *grant = req->file->within->private_data;

	return &grant->handle.ref;
}

static int check_borrow(struct ut_request *req, bool *reset)
{
	int ret;

	ut_call_lock(&req->call);
	ret = ut_device_check_borrow(&req->call, req->cmd, outer_cspace(req), reset);
	ut_call_unlock(&req->call);
	return ret;
}

static int borrow_device(struct ut_request *req)
{
	return ut_op_device_borrow(&req->call, req->cmd, outer_cspace(req));
}

static int borrow_locked(struct ut_request *req, struct ut_hardware *hw)
{
	bool reset;
	int ret = check_borrow(req, &reset);

	if (!ret && reset) {
		/* Whoever gets the device after this last look cannot use it until it resumes. */
		ut_hardware_pause(hw);
		ret = check_borrow(req, &reset) ?: ut_hardware_reset(&req->call, hw);
		ut_hardware_resume(hw);
	}
	return ret ?: ut_run_in_cspace(req, borrow_device);
}

int ut_take_device(struct ut_request *req)
{
	struct ut_cmd_device_open *cmd = req->cmd;
	bool borrows = req->file->within, reset;
	struct ut_call *call = &req->call;
	struct ut_hardware *hw;
	int ret;

	if (strnlen(cmd->name, sizeof(cmd->name)) == sizeof(cmd->name))
		return ut_fail_argument(call, "the name is not NUL-terminated");
	/* A borrower has no privilege, so it must not lock a device that is not its grant's. */
	ret = borrows ? check_borrow(req, &reset) : check_raw_io(req);
	if (ret)
		return ret;

	hw = ut_hardware_lock(call, cmd->bus, cmd->name);
	if (IS_ERR(hw))
		return PTR_ERR(hw);
	ret = borrows ? borrow_locked(req, hw) : open_locked(req, hw);
	ut_hardware_unlock(hw);
	return ret;
}
