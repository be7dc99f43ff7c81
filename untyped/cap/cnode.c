// SPDX-License-Identifier: GPL-2.0-only
/*
 * CNodes, and finding capabilities in them by address.
 */
#include <linux/nospec.h>

#include "untyped/cap/cnode.h"

/* Entries that one step of destruction empties. */
#define DRAIN_STEP	256

static_assert(sizeof(struct ut_cnode) <= UT_CNODE_HEADER_SIZE);
static_assert(sizeof(u32) << UT_ROOT_CNODE_BITS <= PAGE_SIZE);
static_assert(UT_MAX_CNODE_BITS < UT_INDEX_BITS);

static struct ut_cnode *to_cnode(struct ut_object *obj)
{
	return container_of(obj, struct ut_cnode, obj);
}

static u32 effective_bits(const struct ut_shape *shape)
{
	return shape->size_bits ?: UT_ROOT_CNODE_BITS;
}

static int cnode_measure(struct ut_call *call, const struct ut_shape *shape,
			 struct ut_extent *extent)
{
	u32 bits = effective_bits(shape);

	if (bits < UT_MIN_CNODE_BITS || bits > UT_MAX_CNODE_BITS)
		return ut_fail_argument(call, "a CNode takes %d to %d bits, not %u",
					UT_MIN_CNODE_BITS, UT_MAX_CNODE_BITS, bits);
	extent->size = UT_CNODE_HEADER_SIZE + (sizeof(u32) << bits);
	extent->align = UT_CNODE_ALIGN;
	return 0;
}

static void set_entries(struct ut_cnode *cnode, u32 *entries, u32 bits)
{
	cnode->entries = entries;
	cnode->size = 1U << bits;
	memset(entries, 0, sizeof(u32) << bits);
}

static int cnode_init(struct ut_call *call, struct ut_object *obj, const struct ut_shape *shape)
{
	set_entries(to_cnode(obj), (void *)obj + UT_CNODE_HEADER_SIZE, effective_bits(shape));
	return 0;
}

static void cnode_describe(struct ut_object *obj, struct ut_cap_info *info)
{
	info->slots = to_cnode(obj)->size;
}

static bool cnode_drain(struct ut_pool *pool, struct ut_object *obj)
{
	struct ut_cnode *cnode = to_cnode(obj);
	u32 end = min(cnode->drained + DRAIN_STEP, cnode->size);

	for (; cnode->drained < end; cnode->drained++)
		if (cnode->entries[cnode->drained])
			ut_cap_delete(pool, ut_cap_at(pool, cnode->entries[cnode->drained]));
	return end == cnode->size;
}

const struct ut_type_ops ut_cnode_type = {
	.id = UT_TYPE_CNODE,
	.struct_size = sizeof(struct ut_cnode),
	.measure = cnode_measure,
	.init = cnode_init,
	.describe = cnode_describe,
	.drain = cnode_drain,
};

static void root_cnode_destroy(struct ut_pool *pool, struct ut_object *obj)
{
	ut_page_free(pool, to_cnode(obj)->entries, PMM_KERNEL_PRIVATE, PMM_KERNEL_GENERAL);
}

static const struct ut_type_ops root_cnode_type = {
	.id = UT_TYPE_CNODE,
	.struct_size = sizeof(struct ut_cnode),
	.described = true,
	.describe = cnode_describe,
	.drain = cnode_drain,
	.destroy = root_cnode_destroy,
};

/* A CSpace's first CNode comes from its budget, so that its untyped starts unused. */
struct ut_cnode *ut_root_cnode_create(struct ut_call *call, struct ut_account *account)
{
	struct ut_cnode *cnode = ut_object_alloc(call, account, &root_cnode_type, NULL);
	u32 *entries;

	if (IS_ERR(cnode))
		return cnode;

	entries = ut_page_alloc(account, PMM_KERNEL_PRIVATE, PMM_KERNEL_GENERAL, PMM_PATH_CALL);
	if (!entries) {
		ut_object_abort(&cnode->obj);
		return ERR_PTR(ut_fail_budget(call, UT_ERR_OUT_OF_SLOTS, account, 1,
					      "a root CNode"));
	}
	set_entries(cnode, entries, UT_ROOT_CNODE_BITS);
	cnode->obj.size = PAGE_SIZE;
	return cnode;
}

static int fail_rights(struct ut_call *call, u64 address, const struct ut_cap *cap, u8 rights,
		       const char *whose)
{
	static const char *const names[] = {
		"read", "write", "execute", "grant", "retype", "phys", "pin",
	};
	int ret = ut_fail(call, UT_ERR_INSUFFICIENT_RIGHTS, address, "%s lacks the %s right",
			  whose, names[__ffs(rights & ~cap->rights)]);

	ut_fail_detail(call, UT_RESOURCE_NONE, rights, cap->rights);
	return ret;
}

int ut_check_rights(struct ut_call *call, u64 address, const struct ut_cap *cap, u8 rights)
{
	if (rights & ~cap->rights)
		return fail_rights(call, address, cap, rights, "the capability");
	return 0;
}

/* Returns the rights that a child of @cap gets when @rights are asked for, or an errno. */
int ut_narrow_rights(struct ut_call *call, u64 address, const struct ut_cap *cap, u32 rights)
{
	if (rights == UT_SAME_RIGHTS)
		return cap->rights;
	if (rights & ~UT_RIGHTS_ALL)
		return ut_fail_argument(call, "unknown rights %#x", rights & ~UT_RIGHTS_ALL);
	return ut_check_rights(call, address, cap, rights) ?: rights;
}

/* One step of a path: entries @index onwards of the CNode that @cap should name. */
static u32 *step_into(struct ut_call *call, u64 address, const struct ut_cap *cap, u32 index,
		      u64 count, u8 rights)
{
	const struct ut_cnode *cnode;

	if (!cap || ut_cap_type(cap) != UT_TYPE_CNODE)
		return ERR_PTR(ut_fail(call, UT_ERR_INVALID_SLOT, address,
				       "the path goes through %s, which is not a CNode",
				       cap ? ut_type_name(ut_cap_type(cap)) : "an empty slot"));
	if (rights & ~cap->rights)
		return ERR_PTR(fail_rights(call, address, cap, rights, "a CNode on the path"));

	cnode = ut_cap_cnode(cap);
	if (index >= cnode->size)
		return ERR_PTR(ut_fail(call, UT_ERR_INVALID_SLOT, address,
				       "index %u is past the end of a CNode of %u slots",
				       index, cnode->size));
	if (count > cnode->size - index)
		return ERR_PTR(ut_fail(call, UT_ERR_INVALID_SLOT, address,
				       "%llu slots from index %u run off a CNode of %u",
				       count, index, cnode->size));
	return &cnode->entries[array_index_nospec(index, cnode->size)];
}

/* @count neighbouring entries. Their CNode must have the read right and @rights. */
u32 *ut_find_slots(struct ut_call *call, u64 address, u64 count, u8 rights)
{
	const struct ut_cap *cap = call->self;
	u32 path[UT_MAX_DEPTH];
	u64 rest = address;
	int depth = 0;

	/* The last index is in the low bits, so the path comes out backwards. */
	for (;;) {
		path[depth] = rest & (BIT(UT_INDEX_BITS) - 1);
		rest >>= UT_INDEX_BITS;
		if (!rest--)
			break;
		if (++depth == UT_MAX_DEPTH)
			return ERR_PTR(ut_fail(call, UT_ERR_INVALID_SLOT, address,
					       "the address is not a path of at most %d slots",
					       UT_MAX_DEPTH));
	}

	for (; depth; depth--) {
		u32 *entry = step_into(call, address, cap, path[depth], 1, UT_RIGHT_READ);

		if (IS_ERR(entry))
			return entry;
		cap = *entry ? ut_cap_at(call->pool, *entry) : NULL;
	}
	return step_into(call, address, cap, path[0], count, UT_RIGHT_READ | rights);
}

u32 *ut_find_empty_slots(struct ut_call *call, u64 address, u64 count)
{
	u32 *entries = ut_find_slots(call, address, count, UT_RIGHT_WRITE);
	u32 i;

	if (IS_ERR(entries))
		return entries;

	for (i = 0; i < count; i++)
		if (entries[i])
			return ERR_PTR(ut_fail(call, UT_ERR_SLOT_OCCUPIED, address + i,
					       "the slot already holds a capability (%s)",
					       ut_type_name(ut_cap_type(ut_cap_at(call->pool,
										  entries[i])))));
	return entries;
}

static struct ut_cap *check_cap(struct ut_call *call, u64 address, struct ut_cap *cap,
				enum ut_type type, u8 rights)
{
	int ret;

	if (type != UT_TYPE_ANY && ut_cap_type(cap) != type)
		ret = ut_fail(call, UT_ERR_INVALID_OPERATION, address,
			      "the capability's type is %s, and this needs %s",
			      ut_type_name(ut_cap_type(cap)), ut_type_name(type));
	else
		ret = ut_check_rights(call, address, cap, rights);
	return ret ? ERR_PTR(ret) : cap;
}

static struct ut_cap *find_in_slot(struct ut_call *call, u64 address, u8 cnode_rights,
				   enum ut_type type, u8 rights)
{
	u32 *entry = ut_find_slots(call, address, 1, cnode_rights);

	if (IS_ERR(entry))
		return ERR_CAST(entry);
	if (!*entry)
		return ERR_PTR(ut_fail(call, UT_ERR_SLOT_EMPTY, address, "the slot is empty"));
	return check_cap(call, address, ut_cap_at(call->pool, *entry), type, rights);
}

static noinline struct ut_cap *find_anywhere(struct ut_call *call, u64 address, enum ut_type type,
					     u8 rights)
{
	if (address == UT_SELF)
		return check_cap(call, address, call->self, type, rights);
	return find_in_slot(call, address, 0, type, rights);
}

/* A capability to use, of @type and with at least @rights. */
struct ut_cap *ut_find_cap(struct ut_call *call, u64 address, enum ut_type type, u8 rights)
{
	const struct ut_cnode *root = ut_cap_cnode(call->self);
	struct ut_cap *cap;
	u32 slot;

	/* Most calls name a slot of the root, and are right about what it holds. */
	if (ut_cap_type(call->self) == UT_TYPE_CNODE && call->self->rights & UT_RIGHT_READ &&
	    address < root->size) {
		slot = root->entries[array_index_nospec((u32)address, root->size)];
		cap = ut_cap_at(call->pool, slot);
		if (slot && ut_cap_type(cap) == type && !(rights & ~cap->rights))
			return cap;
	}
	return find_anywhere(call, address, type, rights);
}

/* The same, for one that the caller will take out of its slot. */
struct ut_cap *ut_find_removable(struct ut_call *call, u64 address, enum ut_type type, u8 rights)
{
	return find_in_slot(call, address, UT_RIGHT_WRITE, type, rights);
}

/*
 * For an object to keep: a child, in no CNode, of the capability at @address, with
 * which it can signal or send and nothing else. NULL if @address is %UT_NO_CAP.
 */
struct ut_cap *ut_derive_sender(struct ut_call *call, u64 address, enum ut_type type)
{
	struct ut_cap *cap;

	if (address == UT_NO_CAP)
		return NULL;
	cap = ut_find_cap(call, address, type, UT_RIGHT_WRITE);
	return IS_ERR(cap) ? cap : ut_cap_derive(call, call->account, cap, UT_RIGHT_WRITE);
}
