/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * A model of what the ABI promises. It aims to be plainly right, not fast: it
 * keeps flat lists, counts by walking them, and frees nothing until it is cleared,
 * so a pointer to something that has died is safe and says so.
 */
#ifndef MODEL_H
#define MODEL_H

#include <stdbool.h>
#include <stddef.h>
#include <sys/queue.h>

#include "../calls.h"

#define ANY_TYPE	UT_TYPE_EMPTY
#define MAP_RIGHTS	(READ_WRITE | UT_RIGHT_EXECUTE)
#define MAX_PAGES	0xffffffffULL

/* A write fills one part of a page with copies of a word. */
#define PAGE_PARTS	4

/* @phys is 0 while the module has not yet shown which free page it chose. */
struct page {
	struct object *loan;
	__u64 phys;
	__u32 holders;
	bool copy;			/* made by a write or a snapshot, not committed */
	__u64 parts[PAGE_PARTS];
};

struct placed_page {
	__u64 index;
	struct page *page;
};

struct object {
	TAILQ_ENTRY(object) node;
	bool live;
	__u32 type;
	__u64 id, phys, size;
	struct object *parent;		/* the untyped that it was retyped from */
	struct object *origin;		/* the claim or grant that it came from */
	bool reusable;
	bool needed;			/* scratch, for a walk */

	/* An untyped */
	__u64 watermark, free_pages;	/* the second counts both sides of the first */
	bool has_lent, was_repaid;	/* in this step; see room.c */

	/* A CNode */
	__u32 slots;

	/* A Frame or MemoryObject */
	__u64 length;
	struct placed_page *pages;	/* in order */
	size_t nr_pages, room;
	struct object *family;		/* the first of it and its snapshots */
	__u32 cache;

	/* A snapshot */
	struct object *payer;		/* the loan for its copies */
	__u64 turn;			/* of two payers that are asked, the higher goes first */
	bool expendable, lost, incomplete;

	/* A VSpace */
	struct cap *notification;
	__u64 low;

	/* A Notification */
	bool set;
	__u64 word;

	/* A loan, claim or grant */
	struct cap *cap;		/* its only capability */
	struct object *memory;		/* the untyped lent from, or claimed */

	/* A loan */
	struct cap *through;		/* NULL for a donation to a COW pool */
	__u32 withheld;			/* of the phys and pin rights, from its pages */
	__u64 lent;			/* pages, the unused ones included */
	struct object *vspace;		/* whose COW pool has the unused ones */
	__u64 unused, unused_end;	/* how many, and the address past them */

	/* A claim or grant, whose budget is its size */
	struct object *granter;
	struct object *maker;		/* the CNode through which it was granted */
	struct cap *dies_with;		/* its first descriptor's, with UT_GRANT_DIE_WITH_FD */
	bool fallback;
	bool of_buffers;		/* the claim for buffers from a pool */
	__u32 pool;			/* which pool that is */
};

struct slot {
	struct object *cnode;
	__u32 index;
};

struct cap {
	TAILQ_ENTRY(cap) node;		/* parents first, as UT_IOC_TREE lists them */
	bool live, exported, pinnable, opener;
	bool from_pool;			/* it is that of a buffer which came from a pool */
	__u64 dmabuf;			/* the pages of its dma-buf, if it is in one */
	__u64 id, badge;
	__u32 rights;
	struct object *object;
	struct object *payer;		/* the claim or grant that it is charged to */
	struct cap *parent;
	struct slot slot;
};

/* In pages. The region of a Frame or MemoryObject descriptor has no @vspace. */
struct region {
	TAILQ_ENTRY(region) node;
	struct object *vspace, *demand;
	struct cap *cap;
	__u64 address, first, count;
	__u32 rights;
};

struct model {
	TAILQ_HEAD(, object) objects;
	TAILQ_HEAD(, cap) caps;
	TAILQ_HEAD(, region) regions;
};

extern struct model model;

/* Walks a list of the model. The current element may be removed. */
#define for_each(item, list)							\
	for (typeof(model.list.tqh_first) item = model.list.tqh_first, next__;	\
	     item && (next__ = item->node.tqe_next, true); item = next__)

union argument {
	struct ut_header hdr;
	struct ut_cmd_claim claim;
	struct ut_cmd_grant grant;
	struct ut_cmd_end_claim end_grant;
	struct ut_cmd_copy copy;
	struct ut_cmd_move move;
	struct ut_cmd_cap cap;
	struct ut_cmd_info info;
	struct ut_cmd_cap_list list;
	struct ut_cmd_export export;
	struct ut_cmd_import import;
	struct ut_cmd_dmabuf dmabuf;
	struct ut_cmd_retype retype;
	struct ut_cmd_untype untype;
	struct ut_cmd_buffer buffer;
	struct ut_cmd_room room;
	struct ut_cmd_commit commit;
	struct ut_cmd_decommit decommit;
	struct ut_cmd_resize resize;
	struct ut_cmd_query query;
	struct ut_cmd_snapshot snapshot;
	struct ut_cmd_map map;
	struct ut_cmd_range range;
	struct ut_cmd_region region;
	struct ut_cmd_cow_pool cow_pool;
	struct ut_cmd_wait wait;
};

#define MAX_LISTED	256

/*
 * One call, which the module has already answered. The model turns @arg into the
 * reply that it expects, or lists every error that would be right. It looks at
 * the module's answer only for what the ABI leaves open, and checks that too.
 */
struct call {
	union argument arg;
	struct cap *self;
	struct cap *imported;		/* what the descriptor of an import holds */
	struct cap *exported;		/* out: what a new descriptor holds */
	int exported_fd;		/* out: and its number */
	struct ut_error refusals[16];
	int nr_refusals;
	struct ut_cap_info listed[MAX_LISTED];

	bool failed;
	union argument got;
	struct ut_cap_info got_listed[MAX_LISTED];
	__u64 got_watermark;		/* of the source, after a long commit */
	__u64 got_phys;			/* of the new untyped, after a grant with a size */
};

/* state.c */
void model_start(int monitor);
void model_clear(void);
void *model_alloc(size_t size);
void disagree(const char *format, ...) __attribute__((format(printf, 1, 2)));
const char *disagreement(void);
__u64 learn_id(__u64 *id, __u64 shown);
struct object *new_object(__u32 type, struct object *parent);
struct cap *new_cap(struct cap *parent, struct object *object, __u32 rights, struct object *payer);
bool descends_from(const struct cap *cap, const struct cap *ancestor);
__u64 count_references(const struct object *object);
bool loan_is_wanted(const struct object *loan);
void delete_cap(struct cap *cap);
void revoke_cap(struct cap *cap);
void settle(void);

static inline struct object *if_live(struct object *object)
{
	return object && object->live ? object : NULL;
}

static inline __u32 withheld_from(const struct page *page)
{
	return page && page->loan ? page->loan->withheld : 0;
}

/* lookup.c */
struct ut_error *refuse(struct call *call, __u32 code, __u64 address);
void refuse_figures(struct call *call, __u32 code, __u64 address, __u64 needed, __u64 available);
void require(struct call *call, bool valid_argument);
void need_rights(struct call *call, __u64 address, const struct cap *cap, __u32 rights);
__u32 narrow_rights(struct call *call, __u64 address, const struct cap *cap, __u32 rights);
struct cap *cap_in(struct slot slot);
struct slot find_slots(struct call *call, __u64 address, __u64 count, __u32 rights);
struct slot find_empty(struct call *call, __u64 address, __u64 count);
struct cap *find_cap(struct call *call, __u64 address, __u32 type, __u32 rights);
struct cap *find_removable(struct call *call, __u64 address, __u32 type, __u32 rights);
struct cap *find_mappable(struct call *call, __u64 address, __u32 rights);

/* caps.c */
void give_to_descriptor(struct call *call, struct cap *cap, struct cap *demand);
void signal_through(const struct cap *cap);

/* pages.c */
size_t page_position(const struct object *object, __u64 index);
struct page *page_at(const struct object *object, __u64 index);
__u64 count_pages(const struct object *object, __u64 first, __u64 count);
void put_page(struct object *object, __u64 index, struct page *page);
__u64 drop_pages(struct object *object, __u64 first, __u64 count);
struct page *new_page(struct object *loan, __u64 phys);
void learn_address(struct page *page, __u64 phys);
struct object *find_loan(const struct cap *through);
struct object *new_loan(struct cap *parent, struct object *untyped, struct object *payer);
struct object *open_loan(struct cap *through);
struct page *borrow_page(struct object *loan);
void repay(struct object *loan, __u64 pages);

/* room.c */
struct frame {
	struct page *page;
	struct object *free_in, *lent_by;
};

/* A request for a reusable object. The addresses are physical, and 0 where none is given. */
struct wish {
	__u64 length, align, at, limit;
};

#define NR_POOLS	3

extern struct ut_pool_entry pools[NR_POOLS];

void room_start(int monitor);
bool is_in_pool(__u32 id, __u64 phys, __u64 size);
struct frame *frame_at(__u64 phys);
void set_frames(__u64 phys, __u64 size, struct frame state);
void empty_untyped(struct object *untyped);
void vacate(struct object *object);
void take_frames(struct object *untyped, __u64 phys, __u64 size);
__u64 pages_ahead(const struct object *untyped);
__u64 plain_ceiling(const struct object *untyped);
__u64 longest_run(const struct object *untyped, __u64 limit);
__u64 find_run(const struct object *untyped, const struct wish *wish);
__u64 place_run(struct call *call, __u64 address, const struct cap *source, struct wish wish,
		__u64 shown);
__u64 find_newcomer(const struct object *untyped, __u32 use);
void learn_long_commit(struct object *untyped, __u64 watermark, bool needs_huge_run);
void learn_frames(void);

/* snapshot.c */
struct page *part_with_sharers(struct object *mo, __u64 index, struct object *vspace);
void recall_pages(struct object *loan);

/* untyped.c */
void untyped_start(int monitor);
struct cap *retype(struct call *call, struct ut_cmd_retype *cmd, struct cap *source, __u64 shown);
struct object *carve(struct call *call, __u64 address, const struct cap *source,
		     const struct ut_shape *shape, __u64 limit, __u64 at, __u64 shown);
__u64 count_children(const struct object *untyped);
__u64 count_committed(const struct object *untyped);

/* mo.c */
bool check_pages(struct call *call, const struct cap *cap, __u64 first, __u64 count);

/* pins.c */
struct cap *find_pinnable(struct call *call, __u64 address);
bool has_pinnable_descriptor(const struct object *object);
__u64 count_held(const struct object *object, __u64 first, __u64 count);
bool has_lost_pages(const struct cap *dmabuf);

/* vspace.c */
struct cap *find_demand(struct call *call, __u64 address, struct cap *cap, __u64 demand);
struct region *new_region(const struct region *plan);
__u64 count_regions(const struct object *object);
__u64 count_unused(const struct object *vspace);
void empty_cow_pool(struct object *vspace);
struct region *region_seen_by(const struct cap *descriptor, __u64 address);
struct page *take_from_cow_pool(struct object *vspace);
bool is_hole(const struct region *region, __u64 address);
__u32 mappable_rights(const struct object *object, __u32 rights);
struct page *reach_page(const struct region *region, __u64 address, __u32 rights);

/* The calls. */
void model_claim(struct call *call);
void model_grant(struct call *call);
void model_end_grant(struct call *call);
void model_copy(struct call *call);
void model_move(struct call *call);
void model_delete(struct call *call);
void model_revoke(struct call *call);
void model_info(struct call *call);
void model_slots(struct call *call);
void model_tree(struct call *call);
void model_export(struct call *call);
void model_import(struct call *call);
void model_dmabuf(struct call *call);
void model_signal(struct call *call);
void model_wait(struct call *call);
void model_retype(struct call *call);
void model_untype(struct call *call);
void model_reset(struct call *call);
void model_buffer(struct call *call);
void model_room(struct call *call);
void model_commit(struct call *call);
void model_decommit(struct call *call);
void model_resize(struct call *call);
void model_query(struct call *call);
void model_snapshot(struct call *call);
void model_map(struct call *call);
void model_unmap(struct call *call);
void model_protect(struct call *call);
void model_region(struct call *call);
void model_cow_pool(struct call *call);

/* Sums and products of what a call asks for stop at UINT64_MAX, which fits nowhere. */
static inline __u64 capped_sum(__u64 a, __u64 b)
{
	return a + b < a ? UINT64_MAX : a + b;
}

static inline __u64 capped_product(__u64 a, __u64 b)
{
	return b && a > UINT64_MAX / b ? UINT64_MAX : a * b;
}

/* @align is a power of two. */
static inline __u64 capped_roundup(__u64 value, __u64 align)
{
	return capped_sum(value, -value % align);
}

#endif
