// SPDX-License-Identifier: GPL-2.0-only
/*
 * CNodes, and finding capabilities in them by address.
 */
#include <linux/nospec.h>

#include "untyped/cap/cnode.h"

/* Entries that one step of destruction empties. */
#define DRAIN_STEP	256

/* Entries that are reserved in one hold of the lock. */
#define RESERVE_STEP	1024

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

static int cnode_prepare(struct ut_call *call, struct ut_object *obj, const struct ut_shape *shape)
{
	set_entries(to_cnode(obj), (void *)obj + UT_CNODE_HEADER_SIZE, effective_bits(shape));
	return 0;
}

static void cnode_describe(struct ut_object *obj, struct ut_cap_info *info)
{
	info->slots = to_cnode(obj)->size;
}

static bool cnode_drain(struct ut_call *call, struct ut_object *obj)
{
	struct ut_cnode *cnode = to_cnode(obj);
	u32 end = min(cnode->drained + DRAIN_STEP, cnode->size);

	if (cnode->drained == end)
		return true;

	ut_lock(call->core);
	for (; cnode->drained < end; cnode->drained++)
		if (cnode->entries[cnode->drained])
			ut_cap_delete(call, ut_cap_at(call->core, cnode->entries[cnode->drained]));
	ut_unlock(call->core);
	return end == cnode->size;
}

const struct ut_type_ops ut_cnode_type = {
	.id = UT_TYPE_CNODE,
	.struct_size = sizeof(struct ut_cnode),
	.measure = cnode_measure,
	.prepare = cnode_prepare,
	.describe = cnode_describe,
	.drain = cnode_drain,
};

static void root_cnode_destroy(struct ut_call *call, struct ut_object *obj)
{
	ut_lock(call->core);
	ut_page_free(call->core, to_cnode(obj)->entries, PMM_KERNEL_PRIVATE, PMM_KERNEL_GENERAL);
	ut_unlock(call->core);
}

static const struct ut_type_ops root_cnode_type = {
	.id = UT_TYPE_CNODE,
	.struct_size = sizeof(struct ut_cnode),
	.has_record = true,
	.describe = cnode_describe,
	.drain = cnode_drain,
	.destroy = root_cnode_destroy,
};

/*
 * Makes the first CNode of @grant, which belongs to the call. It comes from the budget, so
 * that the grant's untyped starts unused. Needs the tree lock, which it drops.
 */
struct ut_cnode *ut_root_cnode_create(struct ut_call *call, struct ut_grant *grant)
{
	struct ut_cnode *cnode = ut_object_alloc(call, grant, &root_cnode_type, NULL);
	u32 *entries;

	if (IS_ERR(cnode))
		return cnode;

	entries = ut_page_alloc(grant, PMM_KERNEL_PRIVATE, PMM_KERNEL_GENERAL, PMM_PATH_CALL);
	if (!entries) {
		ut_object_abort(&cnode->obj);
		return ERR_PTR(ut_fail_budget(call, UT_ERR_OUT_OF_SLOTS, grant, 1, "a root CNode"));
	}
	cnode->obj.size = PAGE_SIZE;
	cnode->obj.origin = grant;
	ut_call_own(call, &cnode->obj);

	ut_unlock(call->core);
	set_entries(cnode, entries, UT_ROOT_CNODE_BITS);
	ut_lock(call->core);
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
static inline u32 *step_into(struct ut_call *call, u64 address, const struct ut_cap *cap, u32 index,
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

/* As ut_find_slots(), and sets @cnode to the capability of the CNode that has the entries. */
static inline u32 *find_entries(struct ut_call *call, u64 address, u64 count, u8 rights,
				struct ut_cap **cnode)
{
	struct ut_cap *cap = call->self;
	u32 path[UT_MAX_DEPTH];
	u64 rest = address;
	int depth = 0;

	lockdep_assert_held(&call->core->lock);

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
		cap = ut_entry_cap(call->core, entry);
	}
	*cnode = cap;
	return step_into(call, address, cap, path[0], count, UT_RIGHT_READ | rights);
}

/* @count neighbouring entries, in a CNode with the read right and @rights that the call uses. */
u32 *ut_find_slots(struct ut_call *call, u64 address, u64 count, u8 rights)
{
	struct ut_cap *cnode;
	u32 *entries = find_entries(call, address, count, rights, &cnode);

	if (!IS_ERR(entries) && cnode != call->self)
		ut_call_use(call, cnode);
	return entries;
}

/* Fails unless @entry can be filled. A dead capability that is still there makes way. */
static int vacate(struct ut_call *call, u64 address, u32 *entry)
{
	struct ut_cap *cap = ut_entry_find(call->core, entry);

	if (!cap)
		return ut_fail(call, UT_ERR_SLOT_OCCUPIED, address,
			       "another call is filling the slot");
	if (ut_cap_is_live(cap))
		return ut_fail(call, UT_ERR_SLOT_OCCUPIED, address,
			       "the slot already holds a capability (%s)",
			       ut_type_name(ut_cap_type(cap)));
	ut_cap_uninstall(cap);
	return 0;
}

/* An entry that is empty for as long as the caller keeps the lock. */
u32 *ut_find_empty_slot(struct ut_call *call, u64 address)
{
	struct ut_cap *cnode;
	u32 *entry = find_entries(call, address, 1, UT_RIGHT_WRITE, &cnode);
	int ret;

	if (IS_ERR(entry) || !*entry)
		return entry;
	ret = vacate(call, address, entry);
	return ret ? ERR_PTR(ret) : entry;
}

/*
 * @count empty entries, which are the call's until it leaves. Nobody sees what it installs
 * in them before then. A call reserves once. May drop the lock if @count is large.
 */
u32 *ut_reserve_slots(struct ut_call *call, u64 address, u64 count)
{
	u32 *entries = ut_find_slots(call, address, count, UT_RIGHT_WRITE);
	int ret = 0;
	u32 i;

	if (IS_ERR(entries))
		return entries;

	for (i = 0; i < count; i++) {
		if (unlikely(entries[i])) {
			ret = vacate(call, address + i, &entries[i]);
			if (ret)
				break;
		}
		entries[i] = UT_ENTRY_RESERVED;
		if (i % RESERVE_STEP == RESERVE_STEP - 1)
			ut_relax(call->core);
	}
	call->reserved = entries;
	call->nr_reserved = i;
	return ret ? ERR_PTR(ret) : entries;
}

/* Fails unless @cap, which is at @address, is of @type and has at least @rights. */
int ut_check_cap(struct ut_call *call, u64 address, const struct ut_cap *cap, enum ut_type type,
		 u8 rights)
{
	if (type != UT_TYPE_ANY && ut_cap_type(cap) != type)
		return ut_fail(call, UT_ERR_INVALID_OPERATION, address,
			       "the capability's type is %s, and this needs %s",
			       ut_type_name(ut_cap_type(cap)), ut_type_name(type));
	return ut_check_rights(call, address, cap, rights);
}

static struct ut_cap *use_cap(struct ut_call *call, u64 address, struct ut_cap *cap,
			      enum ut_type type, u8 rights)
{
	int ret = ut_check_cap(call, address, cap, type, rights);

	return ret ? ERR_PTR(ret) : ut_call_use(call, cap);
}

static struct ut_cap *find_in_slot(struct ut_call *call, u64 address, u8 cnode_rights,
				   enum ut_type type, u8 rights)
{
	struct ut_cap *cap;
	u32 *entry = find_entries(call, address, 1, cnode_rights, &cap);

	if (IS_ERR(entry))
		return ERR_CAST(entry);
	cap = ut_entry_cap(call->core, entry);
	if (!cap)
		return ERR_PTR(ut_fail_empty(call, address));
	return use_cap(call, address, cap, type, rights);
}

/* A capability to use, of @type and with at least @rights. */
struct ut_cap *ut_find_cap(struct ut_call *call, u64 address, enum ut_type type, u8 rights)
{
	if (address == UT_SELF)
		return use_cap(call, address, call->self, type, rights);
	return find_in_slot(call, address, 0, type, rights);
}

/* The same, for one that the caller will take out of its slot. */
struct ut_cap *ut_find_removable(struct ut_call *call, u64 address, enum ut_type type, u8 rights)
{
	return find_in_slot(call, address, UT_RIGHT_WRITE, type, rights);
}

/* The capability that an object is to signal or send with. NULL if @address is %UT_NO_CAP. */
struct ut_cap *ut_find_sender(struct ut_call *call, u64 address, enum ut_type type)
{
	return address == UT_NO_CAP ? NULL : ut_find_cap(call, address, type, UT_RIGHT_WRITE);
}
