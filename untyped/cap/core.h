/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The core: all the state of the capability system, which runs over
 * the first pool and all that are attached to it.
 */
#ifndef UT_CAP_CORE_H
#define UT_CAP_CORE_H

#include <linux/rbtree.h>
#include <linux/sched.h>
#include <linux/wait_bit.h>
#include <linux/workqueue.h>

#include "pmm/pmm.h"
#include "uapi/untyped.h"
#include "untyped/cap/limits.h"

struct device_node;
struct ut_call;
struct ut_loan;
struct ut_rmap;
struct ut_type_ops;

/* The types that retype makes are those below this. */
#define UT_NR_TYPES	(UT_TYPE_IO_PORT + 1)

/**
 * struct ut_upcalls - what lower tiers ask of higher ones
 * @types: how to make each type, indexed by &enum ut_type
 * @recall: takes @frame from the MemoryObjects that have it, if it is out on the dead
 *	@loan. Returns how many frames from @frame on it has dealt with, which is 0 only if
 *	the caller was killed.
 * @zap: removes the page-table entries for pages @first to @last of an object, that
 *	were made through the region of @rmap
 */
struct ut_upcalls {
	const struct ut_type_ops *types[UT_NR_TYPES];
	u32 (*recall)(struct ut_call *call, struct ut_loan *loan, u32 frame);
	void (*zap)(struct ut_rmap *rmap, u32 first, u32 last);
};

/**
 * struct ut_board_region - the pool that is a node's memory-region
 * @name: its name, or NULL if the node has none
 * @id: its number
 * @phys: its address
 * @size: its size
 */
struct ut_board_region {
	const char *name;
	u32 id;
	u64 phys;
	u64 size;
};

/**
 * struct ut_host_ops - what the lower tiers ask of Linux
 * @set_cache: gets RAM ready to be mapped with an &enum ut_cache, or makes it cached
 *	again, which cannot fail. Takes at most %UT_BATCH_PAGES. Returns 0 or an errno.
 * @write_back: puts what the CPU has written to as many pages in memory, for any device
 * @watch_pins: a pinned page has come back, so call ut_pins_poll() until none is left.
 *	Called under the tree lock.
 * @get_region: finds or makes the pool of a node's memory-region, and keeps it. May sleep.
 *	Returns 0, or an errno after a line in the log.
 * @put_region: undoes that, if it was done
 */
struct ut_host_ops {
	int (*set_cache)(u64 phys, u64 size, enum ut_cache cache);
	void (*write_back)(u64 phys, u64 size);
	void (*watch_pins)(void);
	int (*get_region)(struct device_node *node, struct ut_board_region *region);
	void (*put_region)(const struct ut_board_region *region);
};

/**
 * struct ut_pin_queue - frames that have come back while pinned, linked through page_idx
 * @head: the first, if there is any
 * @tail: the last
 * @count: how many
 */
struct ut_pin_queue {
	u32 head;
	u32 tail;
	u32 count;
};

/**
 * struct ut_audit_watch - how the audit learns that what it is reading has changed
 * @round: numbers its attempts. A claim takes part if its @audit_round is this.
 * @whole: every claim takes part
 * @disturbed: a call has entered a claim that takes part, or may enter any
 */
struct ut_audit_watch {
	u64 round;
	bool whole;
	bool disturbed;
};

/**
 * struct ut_core - all the state of the lower tiers
 * @pmm: the first pool, through which any frame is found. Further pools are attached and
 *	detached under the tree lock, which also protects the spare frames of each.
 * @upcalls: see there
 * @host: set by the core's owner, or NULL
 * @workqueue: set by the core's owner, for teardown that its caller could not finish.
 *	Without one, no call can be killed.
 * @upkeep: a second workqueue, for work that never waits for a holder, and must not queue
 *	behind any that does
 * @slot_limit: the limit of the global slots that was asked for, or 0
 * @settle_work: empties @unsettled
 * @lock: the tree lock, which protects all that follows. See Documentation/internals.rst.
 * @slot_room: the global slots that fit in all pools
 * @max_slots: the lesser of that and @slot_limit
 * @nr_slots: global slots in use
 * @generation: the last generation or serial number given out
 * @calls: calls in progress that may change something
 * @roaming: how many of those may change any claim
 * @audit: see there
 * @claims: the grants that have no granter, by serial number
 * @nr_claims: how many
 * @pins: see there
 * @unsettled: closed grants that have yet to pass unused budget to their granters
 * @buffer_claims: the claims that hold each process's buffers, by pid and pool
 */
struct ut_core {
	struct pmm pmm;
	const struct ut_upcalls *upcalls;
	const struct ut_host_ops *host;
	struct workqueue_struct *workqueue;
	struct workqueue_struct *upkeep;
	u32 slot_limit;
	struct work_struct settle_work;

	spinlock_t lock ____cacheline_aligned_in_smp; /* see above */
	u32 slot_room;
	u32 max_slots;
	u32 nr_slots;
	u64 generation;
	u32 calls;
	u32 roaming;
	struct ut_audit_watch audit;
	struct rb_root claims;
	u32 nr_claims;
	struct ut_pin_queue pins;
	struct list_head unsettled;
	struct rb_root buffer_claims;
};

int ut_core_init(struct ut_core *core, const struct pmm_layout *layout, u32 max_slots,
		 const struct ut_upcalls *upcalls);
u32 ut_kernel_frames(u32 frames, bool no_map);
int ut_pool_prepare(struct ut_core *core, struct pmm *pmm, struct pmm_layout *layout);
void ut_pool_add(struct ut_core *core, struct pmm *pmm);
bool ut_pool_remove(struct ut_core *core, struct pmm *pmm);

/*
 * Handlers start with the tree lock and may return without it. Sparse cannot follow that,
 * so the lock is hidden from it. Lockdep checks every function that needs the lock.
 */
static inline void ut_lock(struct ut_core *core)
{
	spin_lock(&core->lock);
	__release(&core->lock);
}

static inline void ut_unlock(struct ut_core *core)
{
	__acquire(&core->lock);
	spin_unlock(&core->lock);
}

/* Lets others have the tree lock and the CPU. Only what the caller keeps alive stays valid. */
static inline void ut_relax(struct ut_core *core)
{
	ut_unlock(core);
	cond_resched();
	ut_lock(core);
}

/* ut_relax() once in every %UT_LOCK_BATCH steps of a loop. */
static inline void ut_relax_step(struct ut_core *core, u32 step)
{
	if (step % UT_LOCK_BATCH == UT_LOCK_BATCH - 1)
		ut_relax(core);
}

#define ut_holds_locked(core, condition) ({					\
	struct ut_core *__locked = (core);					\
	bool __holds;								\
										\
	ut_lock(__locked);							\
	__holds = (condition);							\
	ut_unlock(__locked);							\
	__holds;								\
})

/*
 * Sleeps until @condition holds under the tree lock, which the caller does not have.
 * Whoever makes it hold then calls wake_up_var(@key).
 */
#define ut_wait_until(core, key, condition)					\
	wait_var_event(key, ut_holds_locked(core, condition))

/* The same, but gives -ERESTARTSYS if the caller is killed. */
#define ut_wait_killable(core, key, condition)					\
	wait_var_event_killable(key, ut_holds_locked(core, condition))

/*
 * Whatever owns frames lives in a PMM's zone, at least 32-byte aligned, so its
 * offset fits FrameMeta's 32-bit owner.
 */
#define UT_ID_SHIFT	5

static inline u32 ut_id(const struct ut_core *core, const void *owner)
{
	return pmm_offset(&core->pmm, owner) >> UT_ID_SHIFT;
}

static inline void *ut_from_id(const struct ut_core *core, u32 id)
{
	return pmm_at(&core->pmm, id, UT_ID_SHIFT);
}

/* Reschedules between the steps of a loop that holds no spinlock. */
static inline void ut_pace(bool more)
{
	if (more)
		cond_resched();
}

static inline u64 ut_bytes(u64 pages)
{
	return pages << PAGE_SHIFT;
}

#endif
