/* SPDX-License-Identifier: MIT */
/*
 * Heaps, buffers, grants and pools that have a name, for programs that set them up. One
 * that only uses one needs none of this. The conventions are those of <untyped.h>.
 */
#ifndef UNTYPED_NAMES_H
#define UNTYPED_NAMES_H

#include <linux/untyped-names.h>
#include <sys/types.h>
#include <untyped.h>

#ifdef __cplusplus
extern "C" {
#endif

/* If this names a grant, ut_open_device() opens its node in place of /dev/untyped. */
#define UT_GRANT_VARIABLE	"UNTYPED_GRANT"

/**
 * ut_name_create() - keep a CSpace under a name, with a device node; for root
 * @cs: the CSpace, which the caller may then close
 * @name: what to make
 */
int ut_name_create(int cs, const struct ut_name *name);

/**
 * ut_name_destroy() - remove a name's node and end its claim; for root
 * @cs: any CSpace
 * @name: the name
 */
int ut_name_destroy(int cs, const char *name);

/**
 * ut_name_open() - reach the CSpace that a name keeps; for root
 * @cs: any CSpace
 * @name: the name
 *
 * Return: a close-on-exec descriptor.
 */
int ut_name_open(int cs, const char *name);

int ut_names(int cs, __u64 first, struct ut_name *names, unsigned int count, __u64 *total);

/**
 * ut_pool_create() - take a further pool from Linux, until ut_name_destroy(); for root
 * @cs: any CSpace
 * @name: its name
 * @size: whole pages, all of which are for claims
 * @backing: %UT_BACKING_CMA, %UT_BACKING_CONTIG, or 0 for either
 * @limit: it ends at or below this physical address; 0 for no limit
 * @node: its NUMA node, or -1 for any
 */
int ut_pool_create(int cs, const char *name, __u64 size, unsigned int backing, __u64 limit,
		   int node);

/**
 * ut_private_heap() - make a heap that has a device number and no node; for root
 * @cs: the CSpace that it draws on
 * @cache: an &enum ut_cache
 * @device: the number, for mknod()
 *
 * Return: a close-on-exec descriptor. The heap works until that is closed.
 */
int ut_private_heap(int cs, unsigned int cache, dev_t *device);

/**
 * ut_find_user() - read a user as ut_set_user() does
 * @name: a name or a number, and perhaps a colon and a group
 * @uid: the user
 * @gid: that group, or else the user's own, or 65534 for a number that is not in passwd
 *
 * Like ut_find_group(), this uses malloc() and is not thread-safe.
 */
int ut_find_user(const char *name, __u32 *uid, __u32 *gid);
int ut_find_group(const char *name, __u32 *gid);

/**
 * ut_find_device() - find a device as ut_give_device() does
 * @text: a PCI address, a PCI ID such as "1234:11e8", a platform device's name, the
 *	name of a device-tree node, or the absolute path in sysfs of any of those
 * @name: its name in sysfs
 *
 * Return: InvalidArgument, with their names, if several devices fit.
 */
int ut_find_device(const char *text, char name[UT_DEVICE_NAME_SIZE]);

#ifdef __cplusplus
}
#endif

#endif
