/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * CNodes, and finding capabilities in them by address.
 */
#ifndef UT_CAP_CNODE_H
#define UT_CAP_CNODE_H

#include "untyped/cap/call.h"

/**
 * struct ut_cnode - an array of slots. Under the tree lock.
 * @obj: the header
 * @entries: each is a global slot or 0, and may have %UT_ENTRY_RESERVED
 * @size: how many
 * @drained: how many have been emptied since it died
 */
struct ut_cnode {
	struct ut_object obj;
	u32 *entries;
	u32 size;
	u32 drained;
};

extern const struct ut_type_ops ut_cnode_type;

static inline struct ut_cnode *ut_cap_cnode(const struct ut_cap *cap)
{
	return container_of(cap->object, struct ut_cnode, obj);
}

struct ut_cnode *ut_root_cnode_create(struct ut_call *call, struct ut_grant *grant);

/* For ut_find_cap(): any type will do. */
#define UT_TYPE_ANY	UT_TYPE_EMPTY

/*
 * Context: These need the tree lock. A capability that they return is used by the call.
 * Return: On failure an ERR_PTR, with the error recorded in @call.
 */
u32 *ut_find_slots(struct ut_call *call, u64 address, u64 count, u8 rights);
u32 *ut_find_empty_slot(struct ut_call *call, u64 address);
u32 *ut_reserve_slots(struct ut_call *call, u64 address, u64 count);
struct ut_cap *ut_find_cap(struct ut_call *call, u64 address, enum ut_type type, u8 rights);
struct ut_cap *ut_find_removable(struct ut_call *call, u64 address, enum ut_type type, u8 rights);
struct ut_cap *ut_find_sender(struct ut_call *call, u64 address, enum ut_type type);

int ut_check_cap(struct ut_call *call, u64 address, const struct ut_cap *cap, enum ut_type type,
		 u8 rights);
int ut_check_rights(struct ut_call *call, u64 address, const struct ut_cap *cap, u8 rights);
int ut_narrow_rights(struct ut_call *call, u64 address, const struct ut_cap *cap, u32 rights);

#endif
