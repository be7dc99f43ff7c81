/* SPDX-License-Identifier: MIT */
/*
 * What the library's files share. The shared library exports none of it.
 */
#ifndef LIBUNTYPED_PRIVATE_H
#define LIBUNTYPED_PRIVATE_H

#include <errno.h>
#include <stdbool.h>
#include <stdint.h>
#include <unistd.h>
#include <untyped.h>

#define COUNT_OF(array)	(sizeof(array) / sizeof(*(array)))

/* Makes the call whose argument is the struct at @cmd. */
#define UT_CALL(cs, request, cmd)	ut__call(cs, request, &(cmd)->hdr, sizeof(*(cmd)))

static inline int ut__call(int cs, unsigned int request, struct ut_header *hdr, size_t size)
{
	hdr->size = size;
	return ut_ioctl(cs, request, hdr);
}

/* For the calls that take one capability. */
static inline int ut__call_on(int cs, unsigned int request, __u64 cap)
{
	struct ut_cmd_cap cmd = { .cap = cap };

	return UT_CALL(cs, request, &cmd);
}

#define UT_LISTING(array, skip, room) {		\
	.entries = (uintptr_t)(array),		\
	.first = (skip),			\
	.entry_size = sizeof(*(array)),		\
	.count = (room),			\
}

/* Hands over a result that the caller may not want, and succeeds. */
static inline int ut__put(__u64 *result, __u64 value)
{
	if (result)
		*result = value;
	return 0;
}

/* The result of a call that has filled @list. */
static inline int ut__listed(const struct ut_listing *list, __u64 *total)
{
	ut__put(total, list->total);
	return list->count;
}

static inline __u64 ut__page_size(void)
{
	return getpagesize();
}

/* For a cleanup that may itself fail, and must not hide why it was needed. */
#define UT_KEEPING_ERROR(cleanup) do {			\
	struct ut_error first__ = *ut_last_error();	\
							\
	cleanup;					\
	ut__record(&first__);				\
} while (0)

/* Each records the thread's last failure, and returns its negative errno. */
int ut__record(const struct ut_error *error);
int ut__fail_slot(enum ut_error_code code, __u64 slot, const char *message);
int ut__fail(enum ut_error_code code, const char *format, ...)
	__attribute__((format(printf, 2, 3)));
int ut__fail_errno(int number, const char *action);

/* Gives the bus and the sysfs name of a device that exists. */
int ut__device_name(const char *text, __u32 *bus, char name[UT_DEVICE_NAME_SIZE]);

/* The pool of a bound device's memory-region. @pool is left empty if it has none. */
void ut__device_pool(const char *name, char *pool, size_t size);

const char *ut__grant_name(void);
bool ut__inherits(void);
int ut__inherited(void);
int ut__inherited_unchecked(void);

bool ut__reset_if_idle(int cs);
int ut__copy_across(int from, __u64 source, int to, __u64 dest, unsigned int rights);

/* Returns a CNode of 16 slots, with a child of the untyped of @cs in this one. */
#define UT__PRIVATE_UNTYPED	0
int ut__private_cnode(int cs);

#endif
