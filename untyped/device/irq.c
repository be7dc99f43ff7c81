// SPDX-License-Identifier: GPL-2.0-only
/*
 * IrqHandlers: a device's interrupt, delivered to a Notification.
 */
#include <linux/nospec.h>

#include "untyped/device/binding.h"
#include "untyped/device/irq.h"
#include "untyped/device/line.h"
#include "untyped/device/master.h"

/**
 * struct ut_irq_handler - an IrqHandler. All but @binding is valid only while it is bound.
 * @binding: the header
 * @line: the interrupt, whose target is a hidden child of the Notification capability
 * @tie: to that target
 * @connected: @line is connected for this handler; under the Device's lock
 */
struct ut_irq_handler {
	struct ut_binding binding;
	struct ut_line *line;
	struct ut_tie tie;
	bool connected;
};

static_assert(sizeof(struct ut_irq_handler) <= UT_IRQ_HANDLER_SIZE);

/**
 * struct irq_request - what a call to bind names, until the call leaves
 * @handler: the IrqHandler
 * @cap: the Device capability
 * @device: its object
 * @notification: the Notification capability
 * @count: how many interrupts of the kind are to be enabled
 * @index: which of them is wanted
 */
struct irq_request {
	struct ut_irq_handler *handler;
	struct ut_cap *cap;
	struct ut_device *device;
	struct ut_cap *notification;
	u32 count;
	u32 index;
};

static struct ut_irq_handler *to_handler(struct ut_binding *binding)
{
	return container_of(binding, struct ut_irq_handler, binding);
}

static void handler_stop(struct ut_binding *binding, struct ut_object *obj)
{
	struct ut_irq_handler *handler = to_handler(binding);
	struct ut_device *device = ut_to_device(obj);

	mutex_lock(&device->lock);
	if (handler->connected) {
		ut_line_disconnect(handler->line);
		if (!handler->line->wired)
			ut_master_put(device);
		handler->connected = false;
	}
	mutex_unlock(&device->lock);
}

static void handler_unbind(struct ut_binding *binding)
{
	struct ut_line *line = to_handler(binding)->line;

	line->taken = false;
	line->hw->lines.taken--;
}

static const struct ut_binding_ops handler_ops = {
	.stop = handler_stop,
	.unbind = handler_unbind,
};

static bool target_cut(struct ut_call *call, struct ut_tie *tie)
{
	ut_binding_stop(call, &container_of(tie, struct ut_irq_handler, tie)->binding);

	ut_lock(call->pool);
	if (ut_cap_is_live(tie->cap))
		ut_cap_delete(call, tie->cap);
	ut_unlock(call->pool);
	return true;
}

static const char *kind_name(u32 kind)
{
	return kind == UT_PART_LINE ? "wired" : kind == UT_PART_MSI ? "MSI" : "MSI-X";
}

static int check_index(struct ut_call *call, const struct ut_cmd_irq_bind *cmd,
		       struct irq_request *r)
{
	struct ut_hardware *hw = r->device->hw;
	u32 most;

	if (cmd->kind < UT_PART_LINE || cmd->kind > UT_PART_MSIX)
		return ut_fail_argument(call, "%u is not a kind of interrupt", cmd->kind);
	if (cmd->kind == UT_PART_LINE && cmd->vectors)
		return ut_fail_argument(call, "a wired interrupt takes no count of vectors");

	most = hw->bus->count_irqs(hw, cmd->kind);
	r->count = cmd->kind == UT_PART_LINE ? most : cmd->vectors ?: 1;
	if (cmd->index >= most || r->count > most)
		return ut_fail(call, UT_ERR_NOT_FOUND, cmd->device,
			       "%s has too few %s interrupts: %u", ut_hardware_name(hw),
			       kind_name(cmd->kind), most);
	if (cmd->index >= r->count)
		return ut_fail_argument(call, "vector %u is not among the %u to be enabled",
					cmd->index, r->count);
	r->index = array_index_nospec(cmd->index, r->count);
	return 0;
}

static int check_line(struct ut_call *call, const struct ut_cmd_irq_bind *cmd,
		      const struct irq_request *r)
{
	const struct ut_lines *lines = &r->device->hw->lines;
	int ret = cmd->kind == UT_PART_LINE ? 0 : ut_master_check(call, cmd->device, r->cap);

	if (ret || !lines->taken)
		return ret;
	if (lines->kind != cmd->kind || lines->count != r->count)
		return ut_fail(call, UT_ERR_BUSY, cmd->device,
			       "the device is set up for %s interrupts (%u); unbind those first",
			       kind_name(lines->kind), lines->count);
	if (lines->line[r->index].taken)
		return ut_fail(call, UT_ERR_BUSY, cmd->device,
			       "another handler has that interrupt; unbind it first");
	return 0;
}

/* Unless @dev is NULL, the Device must still be for @dev. */
static int look_up(struct ut_call *call, const struct ut_cmd_irq_bind *cmd, struct device *dev,
		   struct irq_request *r)
{
	struct ut_binding *binding = ut_find_unbound(call, cmd->handler, UT_TYPE_IRQ_HANDLER);

	if (IS_ERR(binding))
		return PTR_ERR(binding);
	r->handler = to_handler(binding);
	r->cap = ut_find_cap(call, cmd->device, UT_TYPE_DEVICE, UT_RIGHT_WRITE);
	if (IS_ERR(r->cap))
		return PTR_ERR(r->cap);
	r->device = ut_to_device(r->cap->object);
	if (dev && r->device->hw->dev != dev)
		return ut_fail(call, UT_ERR_BUSY, cmd->device, "the slot changed during the call");
	r->notification = ut_find_cap(call, cmd->notification, UT_TYPE_NOTIFICATION,
				      UT_RIGHT_WRITE);
	return PTR_ERR_OR_ZERO(r->notification);
}

static int start(struct ut_call *call, const struct ut_cmd_irq_bind *cmd,
		 const struct irq_request *r, struct ut_cap *target)
{
	struct ut_line *line = r->handler->line;
	int ret = ut_call_mutex(call, &r->device->lock);

	if (ret)
		return ret;
	if (!line->wired)
		ret = ut_master_check_halted(call, cmd->device, r->device);
	if (!ret) {
		if (!line->wired)
			ut_master_get(r->device);
		ut_line_connect(line, target);
		r->handler->connected = true;
	}
	mutex_unlock(&r->device->lock);
	return ret;
}

/* The call uses both hidden capabilities, so nothing can stop the handler before it starts. */
static int connect(struct ut_call *call, const struct ut_cmd_irq_bind *cmd,
		   const struct irq_request *r, struct ut_line *line)
{
	struct ut_irq_handler *handler = r->handler;
	struct ut_cap *target, *hidden;
	int ret;

	target = ut_cap_derive(call, r->notification, UT_RIGHT_WRITE);
	if (IS_ERR(target))
		return PTR_ERR(target);
	hidden = ut_cap_derive(call, r->cap, 0);
	if (IS_ERR(hidden)) {
		ut_cap_delete(call, target);
		return PTR_ERR(hidden);
	}

	line->taken = true;
	line->hw->lines.taken++;
	handler->line = line;
	ut_tie_add(target, &handler->tie, target_cut);
	ut_bind(&handler->binding, hidden, &handler->tie, &handler_ops);

	ret = start(call, cmd, r, target);
	if (ret) {
		ut_call_lock(call);
		ut_cap_delete(call, hidden);
	}
	return ret;
}

/* Linux's lock of @dev keeps it bound, and keeps any other call from taking a line. */
static int bind_locked(struct ut_call *call, const struct ut_cmd_irq_bind *cmd, struct device *dev,
		       struct irq_request *r)
{
	struct ut_hardware *hw;
	struct ut_line *line;
	int ret;

	ret = ut_call_enter(call) ?: look_up(call, cmd, dev, r) ?: check_line(call, cmd, r);
	if (ret)
		return ret;
	hw = r->device->hw;
	ut_call_leave(call);

	line = ut_line_request(call, hw, cmd->kind, r->count, r->index);
	if (IS_ERR(line))
		return PTR_ERR(line);
	return ut_call_enter(call) ?: look_up(call, cmd, dev, r) ?: check_line(call, cmd, r) ?:
	       connect(call, cmd, r, line);
}

int ut_op_irq_bind(struct ut_call *call, struct ut_cmd_irq_bind *cmd)
{
	struct irq_request r;
	struct device *dev;
	int ret;

	ret = look_up(call, cmd, NULL, &r);
	/* Counting interrupts reads configuration space. */
	ut_call_unlock(call);
	ret = ret ?: check_index(call, cmd, &r);
	if (ret)
		return ret;
	dev = get_device(r.device->hw->dev);
	ut_call_leave(call);

	device_lock(dev);
	ret = bind_locked(call, cmd, dev, &r);
	ut_call_leave(call);
	device_unlock(dev);
	put_device(dev);
	return ret;
}

int ut_op_irq_ack(struct ut_call *call, struct ut_cmd_cap *cmd)
{
	struct ut_binding *binding;

	binding = ut_find_bound(call, cmd->cap, UT_TYPE_IRQ_HANDLER, UT_RIGHT_WRITE);
	if (IS_ERR(binding))
		return PTR_ERR(binding);
	ut_call_unlock(call);
	ut_line_acknowledge(to_handler(binding)->line);
	return 0;
}
