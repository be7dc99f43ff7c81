/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * What IrqHandlers, IoPorts and DMA mappings have in common: a hidden child of the
 * Device capability that they were made with, so that revoking that unbinds them.
 * This much knows no hardware, and is built with the lower layers.
 */
#ifndef UT_DEVICE_BINDING_H
#define UT_DEVICE_BINDING_H

#include "untyped/cap/cnode.h"

/**
 * struct ut_binding - the start of such an object. Under the exclusive capability lock.
 * @obj: the header
 * @device: the hidden capability, or NULL while it is not bound
 * @tie: to @device
 * @unbind: lets go of the hardware, while @device is still set
 */
struct ut_binding {
	struct ut_object obj;
	struct ut_cap *device;
	struct ut_tie tie;
	void (*unbind)(struct ut_pool *pool, struct ut_binding *binding);
};

extern const struct ut_type_ops ut_irq_handler_type;
extern const struct ut_type_ops ut_io_port_type;

static inline struct ut_binding *ut_to_binding(struct ut_object *obj)
{
	return container_of(obj, struct ut_binding, obj);
}

struct ut_binding *ut_find_unbound(struct ut_call *call, u64 address, enum ut_type type);
struct ut_binding *ut_find_bound(struct ut_call *call, u64 address, enum ut_type type, u8 rights);

/* The hidden capability, which is ut_cap_abort()ed unless it is given to ut_bind(). */
static inline struct ut_cap *ut_binding_prepare(struct ut_call *call, struct ut_cap *device)
{
	return ut_cap_derive(call, call->account, device, 0);
}

void ut_bind(struct ut_binding *binding, struct ut_cap *hidden,
	     void (*unbind)(struct ut_pool *pool, struct ut_binding *binding));
void ut_unbind(struct ut_pool *pool, struct ut_object *obj);
void ut_binding_describe(struct ut_object *obj, struct ut_cap_info *info);

/* With the exclusive lock. */
int ut_op_unbind(struct ut_call *call, struct ut_cmd_cap *cmd);

#endif
