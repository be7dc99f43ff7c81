// SPDX-License-Identifier: GPL-2.0-only
/*
 * Binding an object to a device, and every way in which that ends.
 */
#include "untyped/device/binding.h"

static bool is_bound(const struct ut_binding *binding)
{
	return binding->tie.cap && ut_cap_is_live(binding->tie.cap);
}

static bool binding_cut(struct ut_call *call, struct ut_tie *tie)
{
	struct ut_binding *binding = container_of(tie, struct ut_binding, tie);

	if (!binding->ops)
		return true;
	binding->ops->stop(binding, tie->cap->object);

	ut_lock(call->core);
	if (binding->ops->unbind)
		binding->ops->unbind(binding);
	/* A cut must not wait for a tie, so one that another thread is cutting is left to it. */
	if (!hlist_unhashed(&binding->other->node))
		ut_tie_cut(call, binding->other);
	ut_unlock(call->core);
	return true;
}

/**
 * ut_bind() - bind an object to a Device
 * @binding: an object that is new, or that ut_find_unbound() gave in this hold of the lock
 * @hidden: a child of the Device capability, with no rights, that the caller uses
 * @other: a tie in the object that ends with the binding. Cutting it must call
 *	ut_binding_stop(). NULL exactly if @ops is.
 * @ops: see there
 *
 * Context: Needs the tree lock. To undo, the caller deletes @hidden.
 */
void ut_bind(struct ut_binding *binding, struct ut_cap *hidden, struct ut_tie *other,
	     const struct ut_binding_ops *ops)
{
	binding->other = other;
	binding->ops = ops;
	ut_tie_add(hidden, &binding->tie, binding_cut);
}

/**
 * ut_binding_stop() - stop the hardware now, and have the object unbound
 * @call: reaps the hidden capability as it leaves, unless another call has killed it
 * @binding: an object whose other tie is being cut, or whose hold is being released
 *
 * Context: Takes the tree lock and the device's lock. Waits for no tie or capability.
 */
void ut_binding_stop(struct ut_call *call, struct ut_binding *binding)
{
	struct ut_core *core = call->core;
	struct ut_cap *hidden;

	ut_lock(core);
	hidden = binding->tie.cap;
	if (hidden) {
		if (ut_cap_is_live(hidden))
			ut_cap_delete(call, hidden);
		/* This keeps the Device in being, and so its device bound. */
		ut_cap_use(hidden);
		ut_unlock(core);
		binding->ops->stop(binding, hidden->object);
		ut_lock(core);
		ut_cap_unuse(hidden);
	}
	ut_unlock(core);
}

/* The object has no capability left, so no call is on its data path. */
void ut_binding_destroy(struct ut_call *call, struct ut_object *obj)
{
	struct ut_binding *binding = ut_to_binding(obj);

	ut_lock(call->core);
	if (is_bound(binding))
		ut_cap_delete(call, binding->tie.cap);
	ut_tie_cut(call, &binding->tie);
	if (binding->other)
		ut_tie_cut(call, binding->other);
	ut_unlock(call->core);
}

void ut_binding_describe(struct ut_object *obj, struct ut_cap_info *info)
{
	if (is_bound(ut_to_binding(obj)))
		info->flags |= UT_INFO_BOUND;
}

const struct ut_type_ops ut_irq_handler_type = {
	.id = UT_TYPE_IRQ_HANDLER,
	.struct_size = sizeof(struct ut_binding),
	.extent = { .size = UT_IRQ_HANDLER_SIZE, .align = UT_IRQ_HANDLER_SIZE },
	.describe = ut_binding_describe,
	.destroy = ut_binding_destroy,
};

const struct ut_type_ops ut_io_port_type = {
	.id = UT_TYPE_IO_PORT,
	.struct_size = sizeof(struct ut_binding),
	.extent = { .size = UT_IO_PORT_SIZE, .align = UT_IO_PORT_SIZE },
	.describe = ut_binding_describe,
	.destroy = ut_binding_destroy,
};

/* An object that can be bound until the caller drops the tree lock, which this may do first. */
struct ut_binding *ut_find_unbound(struct ut_call *call, u64 address, enum ut_type type)
{
	struct ut_cap *cap = ut_find_cap(call, address, type, UT_RIGHT_WRITE);
	struct ut_binding *binding;

	if (IS_ERR(cap))
		return ERR_CAST(cap);

	binding = ut_to_binding(cap->object);
	/* Another thread may still be cutting the other tie of the last binding. */
	if (!binding->tie.cap && binding->other)
		ut_tie_cut(call, binding->other);
	if (binding->tie.cap || (binding->other && binding->other->cap))
		return ERR_PTR(ut_fail(call, UT_ERR_BUSY, address,
				       "the %s is bound already; unbind it first",
				       ut_type_name(type)));
	return binding;
}

int ut_fail_unbound(struct ut_call *call, u64 address, enum ut_type type)
{
	if (type == UT_TYPE_DMA)
		return ut_fail(call, UT_ERR_NOT_MAPPED, address,
			       "the mapping has ended: its memory or its device is gone");
	return ut_fail(call, UT_ERR_NOT_FOUND, address,
		       "the %s was never bound, or has lost its device", ut_type_name(type));
}

/* A bound object. Until the call leaves, it may be stopped, but it is not unbound. */
struct ut_binding *ut_find_bound(struct ut_call *call, u64 address, enum ut_type type, u8 rights)
{
	struct ut_cap *cap = ut_find_cap(call, address, type, rights);
	struct ut_binding *binding;

	if (IS_ERR(cap))
		return ERR_CAST(cap);

	binding = ut_to_binding(cap->object);
	if (!is_bound(binding))
		return ERR_PTR(ut_fail_unbound(call, address, type));
	ut_call_use(call, binding->tie.cap);
	return binding;
}

int ut_op_unbind(struct ut_call *call, struct ut_cmd_cap *cmd)
{
	struct ut_cap *cap = ut_find_cap(call, cmd->cap, UT_TYPE_ANY, UT_RIGHT_WRITE);
	struct ut_cap *hidden;

	if (IS_ERR(cap))
		return PTR_ERR(cap);
	if (ut_cap_type(cap) != UT_TYPE_IRQ_HANDLER && ut_cap_type(cap) != UT_TYPE_IO_PORT)
		return ut_fail(call, UT_ERR_INVALID_OPERATION, cmd->cap,
			       "the capability's type is %s, and this needs irq-handler or io-port",
			       ut_type_name(ut_cap_type(cap)));

	hidden = ut_to_binding(cap->object)->tie.cap;
	if (hidden)
		ut_call_aim(call, hidden, UT_AIM_DELETE);
	return 0;
}
