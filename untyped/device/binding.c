// SPDX-License-Identifier: GPL-2.0-only
/*
 * Binding an object to a device, and every way in which that ends.
 */
#include "untyped/device/binding.h"

static void binding_cut(struct ut_pool *pool, struct ut_tie *tie)
{
	struct ut_binding *binding = container_of(tie, struct ut_binding, tie);

	binding->unbind(pool, binding);
	if (ut_cap_is_live(binding->device))
		ut_cap_delete(pool, binding->device);
	binding->device = NULL;
}

void ut_bind(struct ut_binding *binding, struct ut_cap *hidden,
	     void (*unbind)(struct ut_pool *pool, struct ut_binding *binding))
{
	binding->device = hidden;
	binding->unbind = unbind;
	ut_tie_add(hidden, &binding->tie, binding_cut);
}

/* Does nothing to an object that is not bound, or is being unbound further up the stack. */
void ut_unbind(struct ut_pool *pool, struct ut_object *obj)
{
	struct ut_tie *tie = &ut_to_binding(obj)->tie;

	if (!hlist_unhashed(&tie->node))
		ut_tie_cut(pool, tie);
}

void ut_binding_describe(struct ut_object *obj, struct ut_cap_info *info)
{
	if (ut_to_binding(obj)->device)
		info->flags |= UT_INFO_BOUND;
}

const struct ut_type_ops ut_irq_handler_type = {
	.id = UT_TYPE_IRQ_HANDLER,
	.struct_size = sizeof(struct ut_binding),
	.extent = { .size = UT_IRQ_HANDLER_SIZE, .align = UT_IRQ_HANDLER_SIZE },
	.describe = ut_binding_describe,
	.destroy = ut_unbind,
};

const struct ut_type_ops ut_io_port_type = {
	.id = UT_TYPE_IO_PORT,
	.struct_size = sizeof(struct ut_binding),
	.extent = { .size = UT_IO_PORT_SIZE, .align = UT_IO_PORT_SIZE },
	.describe = ut_binding_describe,
	.destroy = ut_unbind,
};

struct ut_binding *ut_find_unbound(struct ut_call *call, u64 address, enum ut_type type)
{
	struct ut_cap *cap = ut_find_cap(call, address, type, UT_RIGHT_WRITE);

	if (IS_ERR(cap))
		return ERR_CAST(cap);
	if (ut_to_binding(cap->object)->device)
		return ERR_PTR(ut_fail(call, UT_ERR_BUSY, address,
				       "the %s is bound already; unbind it first",
				       ut_type_name(type)));
	return ut_to_binding(cap->object);
}

struct ut_binding *ut_find_bound(struct ut_call *call, u64 address, enum ut_type type, u8 rights)
{
	struct ut_cap *cap = ut_find_cap(call, address, type, rights);

	if (IS_ERR(cap))
		return ERR_CAST(cap);
	if (ut_to_binding(cap->object)->device)
		return ut_to_binding(cap->object);
	if (type == UT_TYPE_DMA)
		return ERR_PTR(ut_fail(call, UT_ERR_NOT_MAPPED, address,
				       "the mapping has ended: its memory or its device is gone"));
	return ERR_PTR(ut_fail(call, UT_ERR_NOT_FOUND, address,
			       "the %s was never bound, or has lost its device",
			       ut_type_name(type)));
}

int ut_op_unbind(struct ut_call *call, struct ut_cmd_cap *cmd)
{
	struct ut_cap *cap = ut_find_cap(call, cmd->cap, UT_TYPE_ANY, UT_RIGHT_WRITE);

	if (IS_ERR(cap))
		return PTR_ERR(cap);
	if (ut_cap_type(cap) != UT_TYPE_IRQ_HANDLER && ut_cap_type(cap) != UT_TYPE_IO_PORT)
		return ut_fail(call, UT_ERR_INVALID_OPERATION, cmd->cap,
			       "the capability's type is %s, and this needs irq-handler or io-port",
			       ut_type_name(ut_cap_type(cap)));
	ut_unbind(call->pool, cap->object);
	return 0;
}
