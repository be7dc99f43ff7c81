/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The header that starts every object, and the table that each type supplies.
 */
#ifndef UT_CAP_OBJECT_H
#define UT_CAP_OBJECT_H

#include "untyped/cap/core.h"

struct ut_cap;
struct ut_grant;

/**
 * struct ut_object - what capabilities name
 * @type: its table
 * @parent: the object that it came out of, on which it holds a reference
 * @origin: the grant below which all its capabilities are derived. The pointer is
 *	valid while the object has a capability that is not gone.
 * @phys: the address of its memory
 * @size: the size of its memory
 * @serial: its number, never reused
 * @sibling: in the child list of @parent, if that is an untyped
 * @refs: its capabilities and children, and what its type adds
 * @children: objects whose @parent this is
 * @readers: its live capabilities that have the read right
 * @reusable: its pages are free again when it dies
 *
 * @sibling and the three counts are under the tree lock. The rest is constant once
 * the object has a capability.
 */
struct ut_object {
	const struct ut_type_ops *type;
	struct ut_object *parent;
	struct ut_grant *origin;
	u64 phys;
	u64 size;
	u64 serial;
	struct list_head sibling;
	u32 refs;
	u32 children;
	u32 readers;
	bool reusable;
};

/**
 * struct ut_extent - the memory that an object takes
 * @size: in bytes
 * @align: a power of two
 */
struct ut_extent {
	u64 size;
	u64 align;
};

/* The fields of &struct ut_shape that only some types take. */
enum ut_shape_field {
	UT_SHAPE_SIZE = BIT(0),
	UT_SHAPE_ALIGN = BIT(1),
	UT_SHAPE_CACHE = BIT(2),
};

/**
 * struct ut_type_ops - one type of object. Every function is optional.
 * @id: the type, as userspace knows it
 * @struct_size: the bytes to zero, from the header on
 * @extent: the memory that it takes, unless @measure says otherwise
 * @shape_fields: the &enum ut_shape_field bits that it takes
 * @has_record: the header is a record, so that the object's own memory is left whole.
 *	Only such a type can be made of device memory.
 * @page_kind: with @has_record, the &enum pmm_untyped_kind as which it owns its pages.
 *	They are its own by the time of @prepare.
 * @badged: its capabilities can be minted
 * @suits: refuses a shape that RAM, or device memory, cannot have. Does not sleep.
 * @measure: checks a shape, and works out its extent. Does not sleep.
 * @init: sets up a zeroed object under the tree lock. On failure, there is nothing to undo.
 * @prepare: takes the place of @init for a type whose setting up is slow, and runs
 *	without the tree lock
 * @describe: adds to a report, under the tree lock
 * @survey: adds what is slow to find out, without the tree lock
 * @signal: raises a Notification, in any context, for a holder of a capability
 * @forget: one of its capabilities is dead, and has no users and no ties left. May be
 *	called again for the same capability.
 * @drain: does a bounded part of the work of destroying an object that nothing can reach,
 *	so that the caller can be killed in between. Returns true once there is no more.
 * @destroy: the last reference is gone, and @drain has returned true
 * @reclaim: takes back the pages in which a reusable child lived
 *
 * The last four run with no lock of the dying object's held, and may sleep.
 */
struct ut_type_ops {
	enum ut_type id;
	u32 struct_size;
	struct ut_extent extent;
	u8 shape_fields;
	bool has_record;
	u8 page_kind;
	bool badged;

	int (*suits)(struct ut_call *call, bool device, const struct ut_shape *shape);
	int (*measure)(struct ut_call *call, const struct ut_shape *shape,
		       struct ut_extent *extent);
	int (*init)(struct ut_call *call, struct ut_object *obj, const struct ut_shape *shape);
	int (*prepare)(struct ut_call *call, struct ut_object *obj, const struct ut_shape *shape);
	void (*describe)(struct ut_object *obj, struct ut_cap_info *info);
	void (*survey)(struct ut_call *call, struct ut_object *obj, struct ut_cap_info *info);
	void (*signal)(struct ut_object *obj, u64 badge);
	void (*forget)(struct ut_call *call, struct ut_object *obj, struct ut_cap *cap);
	bool (*drain)(struct ut_call *call, struct ut_object *obj);
	void (*destroy)(struct ut_call *call, struct ut_object *obj);
	void (*reclaim)(struct ut_core *core, struct ut_object *obj, u64 phys, u64 size);
};

/* Context: All of these need the tree lock. ut_object_put() drops it to destroy. */
void *ut_object_alloc(struct ut_call *call, struct ut_grant *payer, const struct ut_type_ops *type,
		      struct ut_object *parent);
void ut_object_abort(struct ut_object *obj);
void ut_object_put(struct ut_call *call, struct ut_object *obj);

const char *ut_type_name(enum ut_type type);

static inline void ut_object_get(struct ut_object *obj)
{
	obj->refs++;
}

/* Zeroes the object, and gives the caller its one reference. */
static inline void ut_object_init(struct ut_core *core, struct ut_object *obj,
				  const struct ut_type_ops *type, struct ut_object *parent)
{
	lockdep_assert_held(&core->lock);

	memset((void *)obj + sizeof(*obj), 0, type->struct_size - sizeof(*obj));
	obj->type = type;
	obj->parent = parent;
	obj->origin = parent ? parent->origin : NULL;
	obj->phys = 0;
	obj->size = 0;
	obj->serial = ++core->generation;
	INIT_LIST_HEAD(&obj->sibling);
	obj->refs = 1;
	obj->children = 0;
	obj->readers = 0;
	obj->reusable = false;
	if (parent) {
		ut_object_get(parent);
		parent->children++;
	}
}

#endif
