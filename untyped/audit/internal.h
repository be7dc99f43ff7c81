/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * What the passes of the audit share.
 *
 * The audit starts from FrameMeta and the pool's lists, and follows no pointer
 * before it has checked it. Each pass relies on what the earlier ones checked.
 * Whatever owns a frame or a chunk claims it, so a second owner shows at once,
 * and what nobody has claimed at the end has leaked.
 */
#ifndef UT_AUDIT_INTERNAL_H
#define UT_AUDIT_INTERNAL_H

#include <linux/sched.h>

#include "untyped/cap/grant.h"
#include "untyped/mem/loan.h"

enum ut_item_kind {
	UT_ITEM_ACCOUNT,
	UT_ITEM_OBJECT,
	UT_ITEM_STORE,
	UT_ITEM_SPACE,
};

/**
 * struct ut_item - something that the audit has found, and what it has counted for it
 * @address: where it is
 * @kind: an &enum ut_item_kind
 * @open: a grant whose descendants are being walked
 * @refs: references to an object, members of a store, or pages in an account's buffers
 * @children: of an object
 * @readers: of an object
 * @users: of a loan; pins of a grant; regions of a space, Frame or MemoryObject;
 *	the overdraft of a claim's account
 * @pages: charged to an account, or out through a loan or from an untyped
 */
struct ut_item {
	void *address;
	u8 kind;
	bool open;
	u32 refs;
	u32 children;
	u32 readers;
	u32 users;
	u32 pages;
};

/**
 * struct ut_auditor - one audit. Its arrays are in the caller's scratch memory.
 * @pool: the pool
 * @why: takes the description
 * @size: the size of @why
 * @name: see ut_audit_name()
 * @zone: the PMM's zone, which @used and @reached cover
 * @items: in the order in which they were found
 * @nr_items: how many
 * @max_items: how many fit, which is more than a sound pool has
 * @index: a hash table of one more than the items' numbers
 * @index_bits: its order
 * @work: @max_items words for one pass at a time
 * @claimed: by frame: an owner has been found
 * @mappable: by frame: that owner is a Frame or a MemoryObject
 * @shares: by frame: the radix entries that point to it
 * @spans: by frame: the frames of a child of the untyped at hand that starts there
 * @maps: by frame: the regions that map it, saturating
 * @used: by slot-sized piece of @zone: a slab chunk in use starts there
 * @reached: likewise: its user has been found
 * @held: capabilities that name a CNode entry, less the entries that name one
 * @ties: ties in the pool, less those of regions, loans and grants
 * @closing: a dead capability may still pin grants for its descriptor
 * @foreign: an object or tie of some other layer's is about, and may have
 *	references and memory of its own. What was counted is then a lower bound.
 * @type: the last type table that passed its check
 */
struct ut_auditor {
	struct ut_pool *pool;
	char *why;
	size_t size;
	char name[40];
	const struct pmm_zone *zone;

	struct ut_item *items;
	u32 nr_items;
	u32 max_items;
	u32 *index;
	u32 index_bits;
	u32 *work;

	unsigned long *claimed;
	unsigned long *mappable;
	u32 *shares;
	u32 *spans;
	u8 *maps;
	unsigned long *used;
	unsigned long *reached;

	u32 held;
	u32 ties;
	bool closing;
	bool foreign;
	const struct ut_type_ops *type;
};

#define UT_SLOTS_PER_PAGE	(PAGE_SIZE / UT_SLOT_SIZE)

/* Whether a count that the pool keeps agrees with what the audit has found. */
static inline bool ut_audit_agrees(const struct ut_auditor *audit, u32 kept, u32 found)
{
	return audit->foreign ? kept >= found : kept == found;
}

static inline bool ut_audit_in_pool(const struct ut_auditor *audit, const void *address)
{
	return (unsigned long)(address - audit->pool->pmm.virt) >> PAGE_SHIFT <
	       audit->pool->pmm.nr_frames;
}

static inline u32 ut_audit_frame(const struct ut_auditor *audit, const void *address)
{
	return pmm_virt_to_frame(&audit->pool->pmm, address);
}

/* The bit of @used and @reached for an address. Out of range unless it is in the PMM's zone. */
static inline unsigned long ut_audit_piece(const struct ut_auditor *audit, const void *address)
{
	return (unsigned long)(address - pmm_virt(&audit->pool->pmm, audit->zone->start)) /
	       UT_SLOT_SIZE;
}

static inline unsigned long ut_audit_nr_pieces(const struct ut_auditor *audit)
{
	return (unsigned long)(audit->zone->end - audit->zone->start) * UT_SLOTS_PER_PAGE;
}

static inline bool ut_loan_is_donation(const struct ut_object *obj)
{
	return obj->type->struct_size > sizeof(struct ut_loan);
}

/* All that return an int give 0 or -EUCLEAN, and those that return an item an ERR_PTR. */

/* probe.c */
__printf(2, 3) __cold int ut_audit_fail(struct ut_auditor *audit, const char *fmt, ...);
const char *ut_audit_name(struct ut_auditor *audit, const struct ut_object *obj);
bool ut_audit_readable(const struct ut_auditor *audit, const void *address, size_t size);
long ut_audit_list(const struct ut_auditor *audit, const struct list_head *head);
long ut_audit_rbtree(const struct ut_auditor *audit, const struct rb_root *root);
bool ut_audit_is_chunk(const struct ut_auditor *audit, const void *chunk, enum ut_slab_id id);
bool ut_audit_reach(struct ut_auditor *audit, const void *chunk, enum ut_slab_id id);
struct ut_item *ut_item_find(const struct ut_auditor *audit, const void *address,
			     enum ut_item_kind kind);
struct ut_item *ut_item_add(struct ut_auditor *audit, void *address, enum ut_item_kind kind);
int ut_audit_each(struct ut_auditor *audit, enum ut_item_kind kind,
		  int (*check)(struct ut_auditor *audit, struct ut_item *item));

/* frames.c */
u32 ut_audit_alike(const struct ut_auditor *audit, u32 frame, u32 end);
int ut_audit_claim(struct ut_auditor *audit, u32 frame, u32 count, struct pmm_owner owner);
int ut_audit_frames(struct ut_auditor *audit);

/* accounts.c */
int ut_audit_slabs(struct ut_auditor *audit);
int ut_audit_chunks(struct ut_auditor *audit);
int ut_audit_budgets(struct ut_auditor *audit);

/* caps.c */
int ut_audit_caps(struct ut_auditor *audit);
int ut_audit_cnode(struct ut_auditor *audit, struct ut_cnode *cnode);
struct ut_item *ut_audit_ref(struct ut_auditor *audit, const struct ut_ref *ref,
			     enum ut_type type, const struct ut_object *holder);

/* objects.c */
struct ut_item *ut_audit_object(struct ut_auditor *audit, struct ut_object *obj);
struct ut_item *ut_item_of(const struct ut_auditor *audit, const struct ut_object *obj,
			   enum ut_type type);
int ut_audit_objects(struct ut_auditor *audit);

/* untypeds.c */
int ut_audit_untyped(struct ut_auditor *audit, struct ut_item *item);

/* pages.c */
int ut_audit_radix(struct ut_auditor *audit, struct ut_item *item);
int ut_audit_store(struct ut_auditor *audit, struct ut_item *item);

/* loans.c */
int ut_audit_cow_pool(struct ut_auditor *audit, struct ut_item *item);
int ut_audit_loan(struct ut_auditor *audit, struct ut_item *item);
int ut_audit_detained(struct ut_auditor *audit);

/* regions.c */
int ut_audit_region(struct ut_auditor *audit, void *chunk, struct ut_cap *cap);
int ut_audit_space(struct ut_auditor *audit, struct ut_item *item);
int ut_audit_rmap(struct ut_auditor *audit, struct ut_item *item);

#endif
