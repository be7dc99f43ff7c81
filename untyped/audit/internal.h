/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * What the passes of the audit share.
 *
 * The audit starts from FrameMeta and the core's lists, and follows no pointer
 * before it has checked it. Each pass relies on what the earlier ones checked.
 * The owner of each frame and chunk is recorded, so a second owner shows at once,
 * and what has none at the end has leaked.
 *
 * The passes run under the tree lock, on claims that have no call in progress. Every
 * loop pauses through ut_audit_step() or ut_audit_spend(). Once either has returned true,
 * nothing that the try has found may be touched, since it may have been freed.
 */
#ifndef UT_AUDIT_INTERNAL_H
#define UT_AUDIT_INTERNAL_H

#include "untyped/audit/audit.h"
#include "untyped/cap/grant.h"
#include "untyped/source/loan.h"

/* Efforts are counted in looks at one frame or one word. This is a look at a whole structure. */
#define UT_AUDIT_STEP	16
/* The most frames that ut_audit_alike() looks at. */
#define UT_AUDIT_SPAN	256U

/**
 * struct ut_audit_scope - what one try checks
 * @whole: every claim, the PMM, and the sums over all claims. The other fields are unused.
 * @shared: only claims that are marked as shared, or else only those that are not
 * @after: only claims with a serial number above this
 * @last: and not above this
 */
struct ut_audit_scope {
	bool whole;
	bool shared;
	u64 after;
	u64 last;
};

/* A grant is found twice: as a budget, and as an object while it is one. */
enum ut_item_kind {
	UT_ITEM_BUDGET,
	UT_ITEM_OBJECT,
	UT_ITEM_FAMILY,
	UT_ITEM_SPACE,
};

/**
 * struct ut_item - something that the audit has found, and what it has counted for it
 * @address: where it is
 * @kind: an &enum ut_item_kind
 * @open: a grant whose descendants are being walked
 * @refs: references to an object; members of a family; pages in a budget's buffers
 * @children: of an object
 * @readers: of an object
 * @users: clients of a loan; users of a grant; regions of a space, family, Frame or
 *	MemoryObject; the overdraft of a claim's budget
 * @pages: charged to a budget; out through a loan or from an untyped; or a family's
 *	counted regions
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
 * struct ut_auditor - one try. Its arrays are in scratch memory.
 * @core: the core
 * @scope: what it checks
 * @report: takes the description of a fault
 * @name: see ut_audit_name()
 * @nr_frames: one past the last frame of any pool
 * @nr_pieces: see @used
 * @effort: spent in this hold of the tree lock
 * @stopped: the try was disturbed, or the caller was killed
 * @items: in the order in which they were found
 * @nr_items: how many
 * @max_items: how many fit, which is more than a sound core has
 * @index: a hash table of one more than the items' numbers
 * @index_bits: its order
 * @stack: the slots that the walk of a derivation tree is inside
 * @owned: by frame: an owner has been found
 * @mappable: by frame: that owner is a Frame or a MemoryObject
 * @shares: by frame: the radix entries that point to it
 * @spans: by frame: the frames of a child of the untyped at hand that starts there
 * @maps: by frame: the counted regions that map it
 * @used: by slot-sized piece of the PMM's zones: a slab chunk in use starts there
 * @reached: by the same pieces: the user of that chunk has been found
 * @budgets: by the section that a pool starts in: its claims' limits, plus every overdraft
 * @claims: claims that have not ended
 * @slots: global slots in use
 * @pinned: frames that have come back pinned
 * @held: capabilities that name a CNode entry, less the entries that name one
 * @ties: ties in the core, less those of regions, loans and grants
 * @foreign: an object or tie of a higher tier is about, and may have references and
 *	memory of its own. What was counted is then a lower bound.
 * @type: the last type table that passed its check
 */
struct ut_auditor {
	struct ut_core *core;
	const struct ut_audit_scope *scope;
	struct ut_audit_report *report;
	char name[40];
	u32 nr_frames;
	unsigned long nr_pieces;
	u32 effort;
	bool stopped;

	struct ut_item *items;
	u32 nr_items;
	u32 max_items;
	u32 *index;
	u32 index_bits;
	u32 *stack;

	unsigned long *owned;
	unsigned long *mappable;
	u32 *shares;
	u32 *spans;
	u8 *maps;
	unsigned long *used;
	unsigned long *reached;

	u64 *budgets;
	u32 claims;
	u32 slots;
	u32 pinned;
	u32 held;
	u32 ties;
	bool foreign;
	const struct ut_type_ops *type;
};

/* try.c */
int ut_audit_try(struct ut_core *core, const struct ut_audit_scope *scope,
		 struct ut_audit_report *report);
bool ut_audit_pause(struct ut_auditor *audit);

/* Counts @effort, and pauses when there has been enough. Returns true if the try has to stop. */
static inline bool ut_audit_spend(struct ut_auditor *audit, u32 effort)
{
	audit->effort += effort;
	return audit->effort >= UT_LOCK_BATCH * UT_AUDIT_STEP && ut_audit_pause(audit);
}

static inline bool ut_audit_step(struct ut_auditor *audit)
{
	return ut_audit_spend(audit, UT_AUDIT_STEP);
}

#define UT_SLOTS_PER_PAGE	(PAGE_SIZE / UT_SLOT_SIZE)

/* Whether a count that the core keeps agrees with what the audit has found. */
static inline bool ut_audit_agrees(const struct ut_auditor *audit, u32 kept, u32 found)
{
	return audit->foreign ? kept >= found : kept == found;
}

static inline u32 ut_audit_frame(const struct ut_auditor *audit, const void *address)
{
	return pmm_virt_to_frame(&audit->core->pmm, address);
}

static inline bool ut_audit_in_pool(const struct ut_auditor *audit, const void *address)
{
	return ut_audit_frame(audit, address) != PMM_NO_FRAME;
}

/* The bit of @used and @reached for an address. Out of range unless it is in a PMM's zone. */
static inline unsigned long ut_audit_piece(const struct ut_auditor *audit, const void *address)
{
	unsigned long offset, piece = 0;
	const struct pmm *pmm;

	pmm_for_each(pmm, &audit->core->pmm) {
		offset = address - pmm->memory[PMM_ZONE_KERNEL].virt;
		if (offset < pmm->memory[PMM_ZONE_KERNEL].size)
			return piece + offset / UT_SLOT_SIZE;
		piece += pmm->memory[PMM_ZONE_KERNEL].size / UT_SLOT_SIZE;
	}
	return piece;
}

static inline bool ut_audit_was_reached(const struct ut_auditor *audit, const void *chunk)
{
	return test_bit(ut_audit_piece(audit, chunk), audit->reached);
}

/* All that return an int give 0, -EUCLEAN or -EAGAIN, and those that return an item an ERR_PTR. */

/* probe.c */
__printf(2, 3) __cold int ut_audit_fail(struct ut_auditor *audit, const char *fmt, ...);
const char *ut_audit_name(struct ut_auditor *audit, const struct ut_object *obj);
bool ut_audit_readable(const struct ut_auditor *audit, const void *address, size_t size);
long ut_audit_list(struct ut_auditor *audit, const struct list_head *head);
long ut_audit_hlist(struct ut_auditor *audit, struct hlist_head *head, size_t size);
long ut_audit_rbtree(struct ut_auditor *audit, const struct rb_root *root);
bool ut_audit_is_chunk(const struct ut_auditor *audit, const void *chunk, enum ut_slab_id id);
bool ut_audit_reach(struct ut_auditor *audit, const void *chunk, enum ut_slab_id id);
int ut_audit_each_chunk(struct ut_auditor *audit, enum ut_slab_id id,
			int (*check)(struct ut_auditor *audit, void *chunk));
struct ut_item *ut_item_find(const struct ut_auditor *audit, const void *address,
			     enum ut_item_kind kind);
struct ut_item *ut_item_add(struct ut_auditor *audit, void *address, enum ut_item_kind kind);
int ut_audit_each(struct ut_auditor *audit, enum ut_item_kind kind,
		  int (*check)(struct ut_auditor *audit, struct ut_item *item));

/* frames.c */
u32 ut_audit_alike(const struct ut_auditor *audit, u32 frame, u32 end);
int ut_audit_own(struct ut_auditor *audit, u32 frame, u32 count, struct pmm_owner owner);
int ut_audit_frames(struct ut_auditor *audit);

/* budgets.c */
int ut_audit_watch_claims(struct ut_auditor *audit);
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

/* pages.c, loans.c and untypeds.c */
int ut_audit_pages(struct ut_auditor *audit);
int ut_audit_loans(struct ut_auditor *audit);
int ut_audit_untypeds(struct ut_auditor *audit);

/* regions.c */
int ut_audit_region(struct ut_auditor *audit, void *chunk, struct ut_cap *cap);
int ut_audit_regions(struct ut_auditor *audit);

#endif
