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
 */
struct ut_irq_handler {
	struct ut_binding binding;
	struct ut_line *line;
	struct ut_tie tie;
};

static_assert(sizeof(struct ut_irq_handler) <= UT_IRQ_HANDLER_SIZE);

/**
 * struct irq_request - what a call to bind names, until the capability lock is dropped
 * @handler: the IrqHandler
 * @cap: the Device capability
 * @device: its object
 * @count: how many interrupts of the kind are to be enabled
 * @index: which of them is wanted
 */
struct irq_request {
	struct ut_irq_handler *handler;
	struct ut_cap *cap;
	struct ut_device *device;
	u32 count;
	u32 index;
};

static struct ut_irq_handler *to_handler(struct ut_binding *binding)
{
	return container_of(binding, struct ut_irq_handler, binding);
}

static void handler_unbind(struct ut_pool *pool, struct ut_binding *binding)
{
	struct ut_irq_handler *handler = to_handler(binding);
	struct ut_cap *target = handler->line->target;

	ut_line_disconnect(handler->line);
	if (!handler->line->wired)
		ut_master_put(ut_to_device(binding->device->object));
	hlist_del_init(&handler->tie.node);
	if (ut_cap_is_live(target))
		ut_cap_delete(pool, target);
}

static void target_cut(struct ut_pool *pool, struct ut_tie *tie)
{
	ut_unbind(pool, &container_of(tie, struct ut_irq_handler, tie)->binding.obj);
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
	return cmd->kind == UT_PART_LINE ? 0 : ut_master_check(call, cmd->device, r->cap);
}

static int check_free(struct ut_call *call, const struct ut_cmd_irq_bind *cmd,
		      const struct irq_request *r)
{
	const struct ut_lines *lines = &r->device->hw->lines;

	if (!lines->connected)
		return 0;
	if (lines->kind != cmd->kind || lines->count != r->count)
		return ut_fail(call, UT_ERR_BUSY, cmd->device,
			       "the device is set up for %s interrupts (%u); unbind those first",
			       kind_name(lines->kind), lines->count);
	if (lines->line[r->index].target)
		return ut_fail(call, UT_ERR_BUSY, cmd->device,
			       "another handler has that interrupt; unbind it first");
	return 0;
}

/* Unless @dev is NULL, the Device must still be for that. */
static int check(struct ut_call *call, const struct ut_cmd_irq_bind *cmd, struct device *dev,
		 struct irq_request *r)
{
	struct ut_binding *binding = ut_find_unbound(call, cmd->handler, UT_TYPE_IRQ_HANDLER);
	struct ut_cap *notification;

	if (IS_ERR(binding))
		return PTR_ERR(binding);
	r->handler = to_handler(binding);
	r->cap = ut_find_cap(call, cmd->device, UT_TYPE_DEVICE, UT_RIGHT_WRITE);
	if (IS_ERR(r->cap))
		return PTR_ERR(r->cap);
	r->device = ut_to_device(r->cap->object);
	if (dev && r->device->hw->dev != dev)
		return ut_fail(call, UT_ERR_BUSY, cmd->device, "the slot changed during the call");
	notification = ut_find_cap(call, cmd->notification, UT_TYPE_NOTIFICATION, UT_RIGHT_WRITE);
	if (IS_ERR(notification))
		return PTR_ERR(notification);
	return check_index(call, cmd, r) ?: check_free(call, cmd, r);
}

static int connect(struct ut_call *call, const struct ut_cmd_irq_bind *cmd,
		   const struct irq_request *r, struct ut_line *line)
{
	struct ut_cap *target, *hidden;

	target = ut_derive_sender(call, cmd->notification, UT_TYPE_NOTIFICATION);
	if (IS_ERR(target))
		return PTR_ERR(target);
	hidden = ut_binding_prepare(call, r->cap);
	if (IS_ERR(hidden)) {
		ut_cap_abort(call->pool, target);
		return PTR_ERR(hidden);
	}

	r->handler->line = line;
	ut_tie_add(target, &r->handler->tie, target_cut);
	ut_bind(&r->handler->binding, hidden, handler_unbind);
	if (!line->wired)
		ut_master_get(r->device);
	ut_line_connect(line, target);
	return 0;
}

/* The lock of @dev keeps it bound, and keeps any other call from connecting a line. */
static int bind_locked(struct ut_call *call, const struct ut_cmd_irq_bind *cmd, struct device *dev)
{
	struct ut_hardware *hw;
	struct irq_request r;
	struct ut_line *line;
	int ret;

	ret = ut_call_enter(call, UT_SHARED) ?: check(call, cmd, dev, &r);
	if (ret)
		return ret;
	hw = r.device->hw;
	ut_call_leave(call);
	line = ut_line_request(call, hw, cmd->kind, r.count, r.index);
	if (IS_ERR(line))
		return PTR_ERR(line);
	return ut_call_enter(call, UT_EXCLUSIVE) ?: check(call, cmd, dev, &r) ?:
	       connect(call, cmd, &r, line);
}

int ut_op_irq_bind(struct ut_call *call, struct ut_cmd_irq_bind *cmd)
{
	struct irq_request r;
	struct device *dev;
	int ret;

	ret = check(call, cmd, NULL, &r);
	if (ret)
		return ret;
	dev = get_device(r.device->hw->dev);
	ut_call_leave(call);

	device_lock(dev);
	ret = bind_locked(call, cmd, dev);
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
	ut_line_acknowledge(to_handler(binding)->line);
	return 0;
}
