// SPDX-License-Identifier: GPL-2.0-only
/*
 * The life of an object.
 */
#include <linux/sched.h>

#include "untyped/cap/call.h"
#include "untyped/cap/object.h"

/* ut_object_init() on a new chunk, for a described type. Returns an ERR_PTR on failure. */
void *ut_object_alloc(struct ut_call *call, struct ut_account *account,
		      const struct ut_type_ops *type, struct ut_object *parent)
{
	struct ut_object *obj = ut_slab_alloc(account, UT_SLAB_DESCRIPTOR);

	if (!obj)
		return ERR_PTR(ut_fail_budget(call, UT_ERR_OUT_OF_SLOTS, account, 1,
					      "a descriptor"));
	ut_object_init(call->pool, obj, type, parent);
	return obj;
}

static void leave_parent(struct ut_object *obj)
{
	list_del(&obj->sibling);
	if (obj->parent)
		obj->parent->children--;
}

/* Undoes ut_object_init() or ut_object_alloc(). The caller has its own hold on the parent. */
void ut_object_abort(struct ut_object *obj)
{
	leave_parent(obj);
	if (obj->parent)
		obj->parent->refs--;
	if (obj->type->described)
		ut_slab_free(obj);
}

void ut_object_put(struct ut_pool *pool, struct ut_object *obj)
{
	lockdep_assert_held_write(&pool->lock);

	while (obj && !--obj->refs) {
		const struct ut_type_ops *type = obj->type;
		struct ut_object *parent = obj->parent;
		bool reusable = obj->reusable;

		leave_parent(obj);
		if (type->destroy)
			type->destroy(pool, obj);
		if (type->described)
			ut_slab_free(obj);
		else if (reusable)
			parent->type->reclaim(pool, parent, obj->phys, obj->size);
		obj = parent;
		cond_resched();
	}
}

const char *ut_type_name(enum ut_type type)
{
	static const char *const names[] = {
		[UT_TYPE_EMPTY] = "empty",
		[UT_TYPE_UNTYPED] = "untyped",
		[UT_TYPE_FRAME] = "frame",
		[UT_TYPE_MO] = "mo",
		[UT_TYPE_CNODE] = "cnode",
		[UT_TYPE_VSPACE] = "vspace",
		[UT_TYPE_ENDPOINT] = "endpoint",
		[UT_TYPE_NOTIFICATION] = "notification",
		[UT_TYPE_TCB] = "tcb",
		[UT_TYPE_SCHED_CONTEXT] = "sched-context",
		[UT_TYPE_IRQ_HANDLER] = "irq-handler",
		[UT_TYPE_IO_PORT] = "io-port",
		[UT_TYPE_LOAN] = "loan",
		[UT_TYPE_GRANT] = "grant",
		[UT_TYPE_DEVICE] = "device",
		[UT_TYPE_DMA] = "dma",
	};

	return names[type];
}
