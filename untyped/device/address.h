/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The bus addresses of a private domain: which are mapped, and which are held back.
 *
 * Context: Every function here needs the device's lock.
 */
#ifndef UT_DEVICE_ADDRESS_H
#define UT_DEVICE_ADDRESS_H

#include "untyped/device/hardware.h"

/**
 * struct ut_iova - a run of bus addresses that is not free
 * @node: in the tree of its &struct ut_addresses
 * @address: the first
 * @size: how many
 * @gap: the free addresses between this run and the one before
 * @widest: the largest @gap in this subtree
 * @reused: it has addresses that were held back
 * @age: in the list of runs that are held back. Empty for a run that is mapped.
 */
struct ut_iova {
	struct rb_node node;
	u64 address;
	u64 size;
	u64 gap;
	u64 widest;
	bool reused;
	struct list_head age;
};

/**
 * struct ut_addresses - the bus addresses of one device
 * @runs: those that are mapped or held back, by address
 * @held: those that are held back, oldest first
 * @nr_held: the length of @held
 * @mapped: the size of those that are mapped
 */
struct ut_addresses {
	struct rb_root runs;
	struct list_head held;
	u32 nr_held;
	u64 mapped;
};

/**
 * struct ut_placement - where a mapping may go
 * @first: its lowest address
 * @last: the highest address that the device reaches
 * @align: a power of two that its address must be a multiple of
 * @exact: only @first will do, and @align does not count
 */
struct ut_placement {
	u64 first;
	u64 last;
	u64 align;
	bool exact;
};

int ut_iova_alloc(struct ut_call *call, struct ut_hardware *hw, struct ut_addresses *addresses,
		  struct ut_iova *iova, const struct ut_placement *place);
void ut_iova_free(struct ut_addresses *addresses, struct ut_iova *iova);
void ut_iova_hold_back(struct ut_addresses *addresses, struct ut_iova *iova);
u64 ut_addresses_held_back(const struct ut_addresses *addresses);
void ut_addresses_release(struct ut_addresses *addresses);

#endif
