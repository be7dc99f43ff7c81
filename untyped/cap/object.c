// SPDX-License-Identifier: GPL-2.0-only
/*
 * The life of an object.
 */
#include "untyped/cap/call.h"

/* ut_object_init() on a new record, which @payer pays for. Returns an ERR_PTR on failure. */
void *ut_object_alloc(struct ut_call *call, struct ut_grant *payer, const struct ut_type_ops *type,
		      struct ut_object *parent)
{
	struct ut_object *obj = ut_slab_alloc(payer, UT_SLAB_RECORD);

	if (!obj)
		return ERR_PTR(ut_fail_budget(call, UT_ERR_OUT_OF_SLOTS, payer, 1,
					      "an object's record"));
	ut_object_init(call->core, obj, type, parent);
	return obj;
}

/* Undoes ut_object_init() or ut_object_alloc(). The caller keeps the parent alive itself. */
void ut_object_abort(struct ut_object *obj)
{
	list_del(&obj->sibling);
	if (obj->parent) {
		obj->parent->children--;
		obj->parent->refs--;
	}
	if (obj->type->has_record)
		ut_slab_free(obj);
}

/* The parent counts @obj as a child until its pages are back, so no reset can come between. */
static void destroy(struct ut_call *call, struct ut_object *obj)
{
	const struct ut_type_ops *type = obj->type;
	struct ut_object *parent = obj->parent;
	struct ut_core *core = call->core;

	if (type->drain || type->destroy) {
		ut_unlock(core);
		while (type->drain && !type->drain(call, obj))
			cond_resched();
		if (type->destroy)
			type->destroy(call, obj);
		ut_lock(core);
	}

	list_del(&obj->sibling);
	if (type->id == UT_TYPE_GRANT) {
		ut_budget_release(ut_to_grant(obj));
	} else if (type->has_record) {
		ut_slab_free(obj);
	} else if (obj->reusable) {
		ut_unlock(core);
		parent->type->reclaim(core, parent, obj->phys, obj->size);
		ut_lock(core);
	}
	if (parent)
		parent->children--;
}

/**
 * ut_object_put() - drop a reference, and destroy what had no other
 * @call: takes any capability that the destruction kills
 * @obj: the object, or NULL
 *
 * Context: Needs the tree lock. Drops it and sleeps if the reference was the last.
 */
void ut_object_put(struct ut_call *call, struct ut_object *obj)
{
	u32 step = 0;

	lockdep_assert_held(&call->core->lock);

	while (obj && !--obj->refs) {
		struct ut_object *parent = obj->parent;

		destroy(call, obj);
		obj = parent;
		ut_relax_step(call->core, step++);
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
