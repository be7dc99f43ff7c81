/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Every limit and fixed size of the module.
 */
#ifndef UT_CAP_LIMITS_H
#define UT_CAP_LIMITS_H

#include <linux/bits.h>
#include <linux/limits.h>
#include <linux/mutex.h>
#include <linux/sizes.h>
#include <asm/page.h>

#include "pmm/pmm.h"

#define UT_MIN_CNODE_BITS	4
#define UT_MAX_CNODE_BITS	16
#define UT_MIN_UNTYPED_BITS	4

/* Pages in a MemoryObject or a VSpace. */
#define UT_MAX_PAGES		U32_MAX

/* The aligned runs that large objects prefer, so that they can be mapped with huge entries. */
#define UT_HUGE_PAGES		PMM_HUGE_FRAMES

/* Pages that a loop clears, flushes or searches between two chances to reschedule. */
#define UT_BATCH_PAGES		((u32)(SZ_2M >> PAGE_SHIFT))

/*
 * In pages: a root CNode, a page of each slab, and the trees of a few MemoryObjects. With
 * 64 KiB pages it has room for one tree, or the default pool would serve only three claims.
 */
#define UT_MIN_BUDGET		(PAGE_SHIFT < 16 ? 24 : 12)
/* A budget defaults to the memory that it serves, shifted by this. */
#define UT_BUDGET_SHIFT		3
/* No-map memory makes only Frames and untypeds, and is often large beside Linux's own. */
#define UT_NO_MAP_BUDGET_SHIFT	6

/* A further pool brings the smallest budget for this many claims, and for this many grants. */
#define UT_POOL_CLAIMS		16U
#define UT_POOL_GRANTS		16U

/* Entries in one listing or one batch. */
#define UT_MAX_ENTRIES		16384

/* Small steps that a loop takes in one hold of the tree lock. */
#define UT_LOCK_BATCH		32

/* The most capabilities that one call uses, and the most objects that it makes. */
#define UT_CALL_CAPS		10
#define UT_CALL_OBJECTS		3

/* Regions of one family that FrameMeta's map_count counts, each of at most a batch. */
#define UT_COUNTED_REGIONS	16

/* Sources of pages that a family remembers. With more, it is taken to have every source's. */
#define UT_FAMILY_SOURCES	16

/*
 * Some work under a commit_lock is done once for each descriptor of a VSpace, for
 * each member of the family, or for each VMA. These bound it.
 */
#define UT_MAX_VIEWS		1024
#define UT_MAX_SHARERS		4096
#define UT_FUTILE_ZAPS		SZ_64K

/* Pages that one fault maps when it cannot map a huge page. */
#define UT_FAULT_BATCH		64

/* What objects take from an untyped. These do not depend on the kernel's configuration. */
#define UT_CNODE_HEADER_SIZE	128
#define UT_CNODE_ALIGN		8
#define UT_MO_SIZE		PAGE_SIZE
#define UT_VSPACE_SIZE		(2 * PAGE_SIZE)
#define UT_ENDPOINT_SIZE	SZ_16K
#define UT_NOTIFICATION_SIZE	SZ_256
#define UT_TCB_SIZE		SZ_2K
#define UT_SCHED_CONTEXT_SIZE	SZ_128
#define UT_IRQ_HANDLER_SIZE	SZ_512
#define UT_IO_PORT_SIZE		SZ_256

/* The chunks of the three slabs. Lock debugging makes a mutex several times larger. */
#define UT_SLOT_SIZE		64
#define UT_REGION_SIZE		128
#define UT_RECORD_SIZE	(sizeof(struct mutex) > 32 ? 512 : 256)

#endif
