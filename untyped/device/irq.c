// SPDX-License-Identifier: GPL-2.0-only
/*
 * IrqHandlers: a device's interrupt, delivered to a Notification or an eventfd.
 */
#include <linux/nospec.h>

#include "untyped/device/binding.h"
#include "untyped/device/irq.h"
#include "untyped/device/line.h"
#include "untyped/device/master.h"
#include "untyped/device/reset.h"

/**
 * struct ut_irq_handler - an IrqHandler. All but @binding is valid only while it is bound.
 * @binding: the header
 * @line: the interrupt
 * @tie: to its target, a hidden child of the Notification capability. An eventfd has none.
 * @connected: @line is connected for this handler; under the device's lock
 */
struct ut_irq_handler {
	struct ut_binding binding;
	struct ut_line *line;
	struct ut_tie tie;
	bool connected;
};

static_assert(sizeof(struct ut_irq_handler) <= UT_IRQ_HANDLER_SIZE);
static_assert(sizeof(struct ut_irq_handler) <= UT_RECORD_SIZE);

/* An IrqHandler that was not retyped. */
static const struct ut_type_ops record_type = {
	.id = UT_TYPE_IRQ_HANDLER,
	.struct_size = sizeof(struct ut_irq_handler),
	.has_record = true,
	.describe = ut_binding_describe,
	.destroy = ut_binding_destroy,
};

/**
 * struct irq_request - what a call to bind names, until the call leaves
 * @handler: the IrqHandler
 * @cap: the Device capability
 * @hw: its device
 * @notification: the Notification capability
 * @eventfd: in place of that, an eventfd. NULL once the line has taken over the reference.
 * @dest: with @eventfd, the reserved entry for a new IrqHandler
 * @count: how many interrupts of the kind are to be enabled
 * @index: which of them is wanted
 */
struct irq_request {
	struct ut_irq_handler *handler;
	struct ut_cap *cap;
	struct ut_hardware *hw;
	struct ut_cap *notification;
	struct eventfd_ctx *eventfd;
	u32 *dest;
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
	struct ut_hardware *hw = ut_to_device(obj)->hw;

	mutex_lock(hw->lock);
	if (handler->connected) {
		ut_line_disconnect(handler->line);
		if (!handler->line->wired)
			ut_master_put(hw, false);
		handler->connected = false;
	}
	mutex_unlock(hw->lock);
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

	ut_lock(call->core);
	if (ut_cap_is_live(tie->cap))
		ut_cap_delete(call, tie->cap);
	ut_unlock(call->core);
	return true;
}

static const char *kind_name(u32 kind)
{
	return kind == UT_PART_LINE ? "wired" : kind == UT_PART_MSI ? "MSI" : "MSI-X";
}

static int check_index(struct ut_call *call, const struct ut_cmd_irq_bind *cmd,
		       struct irq_request *r)
{
	struct ut_hardware *hw = r->hw;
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
	const struct ut_lines *lines = &r->hw->lines;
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

static int find_handler(struct ut_call *call, u64 address, struct irq_request *r)
{
	struct ut_binding *binding;

	if (r->eventfd) {
		r->dest = ut_reserve_slots(call, address, 1);
		return PTR_ERR_OR_ZERO(r->dest);
	}
	binding = ut_find_unbound(call, address, UT_TYPE_IRQ_HANDLER);
	r->handler = to_handler(binding);
	return PTR_ERR_OR_ZERO(binding);
}

/* Unless @dev is NULL, the Device must still be for @dev. */
static int look_up(struct ut_call *call, const struct ut_cmd_irq_bind *cmd, struct device *dev,
		   struct irq_request *r)
{
	int ret = find_handler(call, cmd->handler, r);

	if (ret)
		return ret;
	r->cap = ut_find_cap(call, cmd->device, UT_TYPE_DEVICE, UT_RIGHT_WRITE);
	if (IS_ERR(r->cap))
		return PTR_ERR(r->cap);
	r->hw = ut_to_device(r->cap->object)->hw;
	if (dev && r->hw->dev != dev)
		return ut_fail(call, UT_ERR_BUSY, cmd->device, "the slot changed during the call");
	if (r->eventfd)
		return 0;
	r->notification = ut_find_cap(call, cmd->notification, UT_TYPE_NOTIFICATION,
				      UT_RIGHT_WRITE);
	return PTR_ERR_OR_ZERO(r->notification);
}

static int start(struct ut_call *call, const struct ut_cmd_irq_bind *cmd, struct irq_request *r,
		 struct ut_cap *target)
{
	struct ut_line *line = r->handler->line;
	int ret = ut_call_mutex(call, r->hw->lock);

	if (ret)
		return ret;
	if (!line->wired)
		ret = ut_master_check_halted(call, cmd->device, r->hw);
	if (!ret) {
		if (!line->wired)
			ut_master_get(r->hw);
		ut_line_connect(line, target, r->eventfd);
		r->eventfd = NULL;
		r->handler->connected = true;
	}
	mutex_unlock(r->hw->lock);
	return ret;
}

/* The call uses the hidden capabilities, so nothing can stop the handler before it starts. */
static int connect(struct ut_call *call, const struct ut_cmd_irq_bind *cmd, struct irq_request *r,
		   struct ut_line *line, struct ut_cap *target)
{
	struct ut_cap *hidden = ut_cap_derive(call, r->cap, 0);
	struct ut_irq_handler *handler = r->handler;
	int ret;

	if (IS_ERR(hidden))
		return PTR_ERR(hidden);

	line->taken = true;
	line->hw->lines.taken++;
	handler->line = line;
	if (target)
		ut_tie_add(target, &handler->tie, target_cut);
	ut_bind(&handler->binding, hidden, &handler->tie, &handler_ops);

	ret = start(call, cmd, r, target);
	ut_call_lock(call);
	if (ret)
		ut_cap_delete(call, hidden);
	return ret;
}

static int connect_notification(struct ut_call *call, const struct ut_cmd_irq_bind *cmd,
				struct irq_request *r, struct ut_line *line)
{
	struct ut_cap *target = ut_cap_derive(call, r->notification, UT_RIGHT_WRITE);
	int ret;

	if (IS_ERR(target))
		return PTR_ERR(target);
	ret = connect(call, cmd, r, line, target);
	if (ret)
		ut_cap_delete(call, target);
	return ret;
}

static int connect_eventfd(struct ut_call *call, const struct ut_cmd_irq_bind *cmd,
			   struct irq_request *r, struct ut_line *line)
{
	struct ut_object *obj = ut_object_alloc(call, call->grant, &record_type, NULL);
	struct ut_cap *cap;
	int ret;

	if (IS_ERR(obj))
		return PTR_ERR(obj);
	obj->origin = r->cap->object->origin;
	ut_call_own(call, obj);
	r->handler = to_handler(ut_to_binding(obj));

	cap = ut_cap_create(call, call->grant, r->cap, obj, r->cap->rights);
	if (IS_ERR(cap))
		return PTR_ERR(cap);
	ret = connect(call, cmd, r, line, NULL);
	if (ret)
		ut_cap_delete(call, cap);
	else
		ut_cap_install(call->core, cap, r->dest);
	return ret;
}

/* Linux's lock of @dev keeps it bound, and keeps any other call from taking a line. */
static int bind_locked(struct ut_call *call, const struct ut_cmd_irq_bind *cmd, struct device *dev,
		       struct irq_request *r)
{
	struct ut_line *line;
	int ret;

	ret = ut_call_enter(call) ?: look_up(call, cmd, dev, r) ?: check_line(call, cmd, r);
	if (ret)
		return ret;
	ut_call_leave(call);

	line = ut_line_request(call, r->hw, cmd->kind, r->count, r->index);
	if (IS_ERR(line))
		return PTR_ERR(line);
	ret = ut_call_enter(call) ?: look_up(call, cmd, dev, r) ?: check_line(call, cmd, r);
	if (ret)
		return ret;
	return r->eventfd ? connect_eventfd(call, cmd, r, line) :
			    connect_notification(call, cmd, r, line);
}

static int bind(struct ut_call *call, const struct ut_cmd_irq_bind *cmd, struct irq_request *r)
{
	struct device *dev;
	int ret;

	ret = look_up(call, cmd, NULL, r) ?: check_index(call, cmd, r);
	if (ret)
		return ret;
	dev = get_device(r->hw->dev);
	ut_call_leave(call);

	ret = ut_call_mutex(call, &dev->mutex);
	if (!ret) {
		ret = bind_locked(call, cmd, dev, r);
		ut_call_leave(call);
		device_unlock(dev);
	}
	put_device(dev);
	return ret;
}

int ut_op_irq_bind(struct ut_call *call, struct ut_cmd_irq_bind *cmd)
{
	struct irq_request r = {};

	return bind(call, cmd, &r);
}

int ut_op_irq_eventfd(struct ut_call *call, struct ut_cmd_irq_eventfd *cmd)
{
	const struct ut_cmd_irq_bind same = {
		.handler = cmd->dest,
		.device = cmd->device,
		.kind = cmd->kind,
		.index = cmd->index,
		.vectors = cmd->vectors,
	};
	struct irq_request r = {};
	int ret;

	ut_call_unlock(call);
	r.eventfd = eventfd_ctx_fdget(cmd->fd);
	if (IS_ERR(r.eventfd))
		return ut_fail(call, UT_ERR_BAD_DESCRIPTOR, UT_NO_CAP,
			       "descriptor %d is not an eventfd", cmd->fd);
	ut_call_lock(call);
	ret = bind(call, &same, &r);
	ut_call_unlock(call);
	if (r.eventfd)
		eventfd_ctx_put(r.eventfd);
	return ret;
}

int ut_op_irq_ack(struct ut_call *call, struct ut_cmd_cap *cmd)
{
	struct ut_binding *binding;
	struct ut_line *line;
	int ret;

	binding = ut_find_bound(call, cmd->cap, UT_TYPE_IRQ_HANDLER, UT_RIGHT_WRITE);
	if (IS_ERR(binding))
		return PTR_ERR(binding);
	ut_call_unlock(call);
	line = to_handler(binding)->line;
	if (line->wired) {
		ut_line_acknowledge(line);
		return 0;
	}

	/* Unmasking a message may write to the device. */
	ret = ut_hardware_access_begin(call, line->hw);
	if (ret)
		return ret;
	ut_line_acknowledge(line);
	ut_hardware_access_end(line->hw);
	return 0;
}
