/* SPDX-License-Identifier: MIT */
/*
 * What the joined allocator's two files share.
 */
#ifndef LIBUNTYPED_ALLOC_JOINED_H
#define LIBUNTYPED_ALLOC_JOINED_H

#include <pthread.h>

#include "internal.h"

/* A leaf's bitmap is one record, so growing never needs a run of them. */
#define LEAF_BITS	10
#define LEAF_SLOTS	(1U << LEAF_BITS)
#define LEAF_BLOCK_BITS	13
#define CHUNK_BITS	16
#define MAX_LEAVES	512
#define MAX_UNTYPEDS	32

/* In slots, and equally in records: two a split, and the object's or its slab's own. */
#define COST(bits)	(2 * (UT_BUDDY_MAX_BITS - (bits)) + 2)
#define LEVEL		(COST(UT_BUDDY_MIN_BITS) + COST(LEAF_BLOCK_BITS) + COST(CHUNK_BITS))

/* So that one allocation and its free do not make and free a CNode or chunk each time. */
#define SLACK		64

static_assert(LEAF_SLOTS / 8 <= UT_RECORD_SIZE, "a leaf's bitmap is one record");
static_assert(LEVEL + SLACK < UT_ALLOCATOR_MIN_SLOTS, "the flat slots hold the reserve");

/* What can be had without growing. */
struct stock {
	__u64 slots;
	__u64 records;
	unsigned int leaves;	/* that could still be made */
};

/**
 * struct joined - the joined allocator, which lives in its fixed pool
 * @records: the interface for users
 * @slots: likewise
 * @objects: likewise
 * @lock: protects all that follows, and all of the parts
 * @parts: the record pool, the switching slots and the buddy
 * @leaves: the two-level slots that those switch to
 * @slabs: on top of the buddy
 * @devices: the device list
 * @first_slot: the range that it was given
 * @slot_count: its length
 * @nr_leaves: how much of it is for the leaves
 * @users: the records, slots and objects that users hold
 * @chunk_bytes: the size of the chunks that the pool has grown by
 * @planned: the stock in a dry run
 * @run: that dry run's id
 * @nr_untypeds: how many were added
 * @untypeds: those
 */
struct joined {
	struct ut_record_source records;
	struct ut_slot_source slots;
	struct ut_object_source objects;
	pthread_mutex_t lock;
	struct ut_allocator parts;
	struct ut_slot_source *leaves;
	struct ut_object_source *slabs;
	struct ut_object_source *devices;
	__u64 first_slot;
	unsigned int slot_count;
	unsigned int nr_leaves;
	__u64 users;
	__u64 chunk_bytes;
	struct stock planned;
	__u64 run;
	unsigned int nr_untypeds;
	__u64 untypeds[MAX_UNTYPEDS];
};

/* joined_stock.c. These need the lock. */
struct stock ut__stock_count(struct joined *joined);
int ut__stock_top_up(struct joined *joined, __u64 level);
void ut__stock_shrink(struct joined *joined);
int ut__stock_record(struct joined *joined, size_t size, void **record);
int ut__stock_plan(struct joined *joined, struct ut_object_source *part,
		   const struct ut_request *request, struct ut_dry_run *run);

#endif
