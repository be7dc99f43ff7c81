/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * A pool: one PMM, and the capability system that runs over it.
 */
#ifndef UT_CAP_POOL_H
#define UT_CAP_POOL_H

#include <linux/llist.h>
#include <linux/rwsem.h>
#include <linux/sched.h>

#include "pmm/pmm.h"
#include "uapi/untyped.h"
#include "untyped/cap/limits.h"

struct ut_type_ops;

/* The types that retype makes are those below this. */
#define UT_NR_TYPES	(UT_TYPE_IO_PORT + 1)

/**
 * struct ut_host_ops - what the lower layers ask of the Linux layer
 * @set_cache: gets zeroed RAM ready to be mapped with an &enum ut_cache, or makes
 *	it cached again, which cannot fail. Returns 0 or an errno.
 * @watch_pins: a page has been detained, so call ut_pins_poll() until none is
 */
struct ut_host_ops {
	int (*set_cache)(u64 phys, u64 size, enum ut_cache cache);
	void (*watch_pins)(void);
};

/**
 * struct ut_pool - all the state of the lower layers
 * @pmm: the frames
 * @types: how to make each type, indexed by &enum ut_type
 * @host: set by the pool's owner, or NULL
 * @max_slots: the limit of the global slots
 * @spare: frames of the PMM's zone that are in nobody's budget
 * @retired: what ut_cap_retire() has queued
 * @detained: the first pinned frame that waits to be released, or %PMM_NO_FRAME
 * @lock: the capability lock, which protects all that follows
 * @nr_slots: global slots in use
 * @generation: the last generation given out
 * @claims: the grants that have no parent
 * @nr_claims: how many
 * @dead: capabilities that are out of the tree but not yet destroyed
 * @ticket: the place in @dead of what the lock's current holder kills
 * @reaping: the ticket of the capability being destroyed, or 0
 * @must_reap: the lock's current holder has to wait for @dead before it returns
 *
 * Holding @lock shared keeps every capability, object and region as it is, and
 * allows changes to what an object's own lock protects. Anything that makes or
 * destroys one of them holds it exclusively. Every frame changes owner with
 * @lock held one way or the other.
 */
struct ut_pool {
	struct pmm pmm;
	const struct ut_type_ops *const *types;
	const struct ut_host_ops *host;
	u32 max_slots;
	atomic_t spare;
	struct llist_head retired;
	atomic_t detained;

	struct rw_semaphore lock ____cacheline_aligned_in_smp;
	u32 nr_slots;
	u64 generation;
	struct list_head claims;
	u32 nr_claims;
	struct list_head dead;
	u32 ticket;
	u32 reaping;
	bool must_reap;
};

int ut_pool_init(struct ut_pool *pool, void *virt, phys_addr_t phys, u32 nr_frames,
		 bool poison, u32 max_slots, const struct ut_type_ops *const *types);

void ut_lock(struct ut_pool *pool);
void ut_unlock(struct ut_pool *pool);

static inline void ut_lock_shared(struct ut_pool *pool)
{
	down_read(&pool->lock);
}

static inline void ut_unlock_shared(struct ut_pool *pool)
{
	up_read(&pool->lock);
}

/*
 * Whatever owns frames lives in the pool, at least 32-byte aligned, so its
 * offset fits FrameMeta's 32-bit owner.
 */
#define UT_ID_SHIFT	5

static inline u32 ut_id(const struct ut_pool *pool, const void *owner)
{
	return (owner - pool->pmm.virt) >> UT_ID_SHIFT;
}

static inline void *ut_from_id(const struct ut_pool *pool, u32 id)
{
	return pool->pmm.virt + ((size_t)id << UT_ID_SHIFT);
}

/* Reschedules between the steps of a loop, and so not in one that takes a single step. */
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
