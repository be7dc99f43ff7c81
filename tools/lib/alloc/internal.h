/* SPDX-License-Identifier: MIT */
/*
 * What the allocators share. The shared library exports none of it.
 */
#ifndef LIBUNTYPED_ALLOC_INTERNAL_H
#define LIBUNTYPED_ALLOC_INTERNAL_H

#include <assert.h>
#include <string.h>
#include <untyped-alloc.h>

#include "../private.h"

#define container_of(pointer, type, member) \
	((type *)(void *)((char *)(pointer) - offsetof(type, member)))

#define ut__invalid(...)	ut__fail(UT_ERR_INVALID_ARGUMENT, __VA_ARGS__)

/* @unit is a power of two. */
static inline __u64 ut__round_up(__u64 value, __u64 unit)
{
	return (value + unit - 1) & -unit;
}

static inline bool ut__is_power_of_2(__u64 value)
{
	return value && !(value & (value - 1));
}

/* Rounds down. @value is not 0. */
static inline unsigned int ut__log2(__u64 value)
{
	return 63 - __builtin_clzll(value);
}

static inline unsigned int ut__log2_up(__u64 value)
{
	return ut__log2(value) + !ut__is_power_of_2(value);
}

/* failure.c */
int ut__short_of(enum ut_resource resource, __u64 needed, __u64 available, const char *message);
int ut__not_allocated(__u64 slot);
void *ut__new(struct ut_record_source *records, size_t size);
void ut__complain(const char *what);

/* Bitmaps. A set bit is in use, and no word before @hint has a clear one. */
struct ut__bits {
	__u64 *words;
	unsigned int count;
	unsigned int free;
	unsigned int hint;
};

static inline size_t ut__bits_size(size_t count)
{
	return (count + 63) / 64 * sizeof(__u64);
}

static inline bool ut__bits_test(const struct ut__bits *bits, unsigned int index)
{
	return bits->words[index / 64] >> index % 64 & 1;
}

void ut__bits_init(struct ut__bits *bits, __u64 *words, unsigned int count);
void ut__bits_mark(struct ut__bits *bits, unsigned int first, unsigned int count);
int ut__bits_take(struct ut__bits *bits, size_t count);
bool ut__bits_give(struct ut__bits *bits, __u64 first, size_t count);

/* records.c: a pool can be given more memory, in chunks. */
struct ut__chunk {
	struct ut_mapping mapping;
	__u64 cap;
};

size_t ut__chunk_capacity(size_t size);
void ut__records_grow(struct ut_record_source *records, const struct ut__chunk *chunk);
bool ut__records_shrink(struct ut_record_source *records, size_t keep, struct ut__chunk *chunk);
bool ut__records_abandon(struct ut_record_source *records, struct ut__chunk *chunk);

/* slots.c */
int ut__check_slot_range(__u64 first, unsigned int count);

/* two_level.c: once it is paced, only these calls make and free its CNodes. */
void ut__two_level_pace(struct ut_slot_source *slots);
int ut__two_level_grow(struct ut_slot_source *slots);
bool ut__two_level_shrink(struct ut_slot_source *slots);
__u64 ut__two_level_ready(struct ut_slot_source *slots);

/* steps.c */
int ut__measure(int cs, const struct ut_request *request, bool device, __u64 *size, __u64 *align);
int ut__take_over(int cs, __u64 untyped, bool device, struct ut_cap_info *info);
int ut__find_base(const struct ut_allocator *from, __u64 untyped, const struct ut_cap_info *info,
		  __u64 *base);
int ut__retype(const struct ut_allocator *from, __u64 untyped, const struct ut_shape *shape,
	       __u64 *cap, struct ut_placement *placement);
void ut__discard(const struct ut_allocator *from, __u64 cap);
int ut__wipe(int cs, __u64 untyped);
void ut__plan_object(struct ut_dry_run *run, unsigned int type);

/* reservations.c */
int ut__reserve_pages(struct ut_address_source *addresses, __u64 size, __u64 huge, __u64 phase,
		      __u64 *address);

/* buddy.c: what is allocated while @own is set can be freed only while it is. */
void ut__buddy_set_own(struct ut_object_source *buddy, bool own);

#endif
