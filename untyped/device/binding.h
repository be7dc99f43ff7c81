/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * What IrqHandlers, IoPorts and DMA mappings have in common. Each is bound through a
 * hidden child of the Device capability that it was made with, so revoking that Device
 * capability unbinds it. This file knows no hardware, and is built with the lower tiers.
 *
 * A binding ends in two steps. Any number of threads may *stop* it at once, and none of
 * them returns before the hardware has stopped. It is *unbound* once, when the hidden
 * capability is reaped. A driver's data path uses the hidden capability, so unbinding
 * waits for it, and it needs no mutex.
 */
#ifndef UT_DEVICE_BINDING_H
#define UT_DEVICE_BINDING_H

#include "untyped/cap/cnode.h"

struct ut_binding;

/**
 * struct ut_binding_ops - how a binding that has set up hardware ends
 * @stop: stops the hardware under the device's lock, unless it has been stopped.
 *	Runs without the tree lock, and perhaps with a commit_lock.
 * @unbind: optional. Runs once under the tree lock, after @stop and the data path.
 */
struct ut_binding_ops {
	void (*stop)(struct ut_binding *binding, struct ut_object *device);
	void (*unbind)(struct ut_binding *binding);
};

/**
 * struct ut_binding - the start of such an object. Under the tree lock.
 * @obj: the header
 * @tie: to the hidden capability. The object is bound while that capability is live.
 * @other: the object's tie to its memory or its Notification, or NULL
 * @ops: NULL if there is no hardware to stop. Constant while either tie is tied.
 */
struct ut_binding {
	struct ut_object obj;
	struct ut_tie tie;
	struct ut_tie *other;
	const struct ut_binding_ops *ops;
};

extern const struct ut_type_ops ut_irq_handler_type;
extern const struct ut_type_ops ut_io_port_type;

static inline struct ut_binding *ut_to_binding(struct ut_object *obj)
{
	return container_of(obj, struct ut_binding, obj);
}

/* Context: These need the tree lock. */
struct ut_binding *ut_find_unbound(struct ut_call *call, u64 address, enum ut_type type);
struct ut_binding *ut_find_bound(struct ut_call *call, u64 address, enum ut_type type, u8 rights);
int ut_fail_unbound(struct ut_call *call, u64 address, enum ut_type type);
void ut_bind(struct ut_binding *binding, struct ut_cap *hidden, struct ut_tie *other,
	     const struct ut_binding_ops *ops);
void ut_binding_describe(struct ut_object *obj, struct ut_cap_info *info);
int ut_op_unbind(struct ut_call *call, struct ut_cmd_cap *cmd);

/* Context: Without the tree lock. Both sleep. */
void ut_binding_stop(struct ut_call *call, struct ut_binding *binding);
void ut_binding_destroy(struct ut_call *call, struct ut_object *obj);

#endif
