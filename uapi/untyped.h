/* SPDX-License-Identifier: GPL-2.0 WITH Linux-syscall-note */
/*
 * The ABI of the untyped module. Installed as <linux/untyped.h>.
 */
#ifndef _UAPI_LINUX_UNTYPED_H
#define _UAPI_LINUX_UNTYPED_H

#include <linux/ioctl.h>
#include <linux/types.h>

/**
 * DOC: Calls
 *
 * Every operation is one ioctl on a descriptor: an open /dev/untyped (an
 * "opener"), or one made by UT_IOC_EXPORT or UT_IOC_GRANT. Openers and CNode
 * descriptors are CSpaces. Other descriptors take only the calls that say so,
 * with %UT_SELF as the address.
 *
 * The argument starts with &struct ut_header. A struct may grow at its end. Every
 * size that was ever released stays valid: the fields that the caller lacks read
 * as zero, and are not written. A struct larger than the module knows is accepted
 * if the excess is zero. Unknown flags and non-zero reserved fields are refused.
 * Layouts are the same for 32-bit and 64-bit callers.
 *
 * A call that fails changes nothing. It returns the errno of its
 * &enum ut_error_code, and fills in &struct ut_error if it was given one. An
 * unknown ioctl is ENOTTY. Replies are probed before the work starts; one that
 * is unmapped in mid-call gives BadAddress with the work done.
 *
 * A call whose capability is deleted or revoked while it runs either finishes first, or
 * fails with SlotEmpty or Revoked. A slot that a call is filling is occupied, and has
 * nothing to find until that call returns. If the caller is killed, the call is undone,
 * or else finished in the background.
 *
 * Sizes and offsets are in bytes, unless they are named as pages.
 */
#define UT_ABI_VERSION	1
#define UT_DEVICE_PATH	"/dev/untyped"

/**
 * DOC: Addresses
 *
 * A capability is addressed by a path of up to %UT_MAX_DEPTH slot indexes from
 * the root CNode. ``16`` is slot 16 of the root, and ``UT_SLOT(5, 12)`` is slot
 * 12 of the CNode in slot 5. Adding one to an address gives the next slot.
 *
 * Looking into a CNode needs its read right, and changing or revoking one of
 * its slots needs its write right too.
 *
 * %UT_SELF is the capability that the descriptor itself holds. It can be used
 * and copied, but is not a slot: it cannot be moved, deleted or revoked.
 * %UT_NO_CAP stands for an optional capability that is not given.
 */
#define UT_INDEX_BITS		20
#define UT_MAX_DEPTH		3
#define UT_SLOT(cnode, index)	((((__u64)(cnode) + 1) << UT_INDEX_BITS) | (index))
#define UT_SELF			(~(__u64)0)
#define UT_NO_CAP		(~(__u64)1)

#define UT_ROOT_CNODE_BITS	10
#define UT_SLOT_UNTYPED		16

/**
 * enum ut_type - what a capability names
 * @UT_TYPE_EMPTY: nothing: an empty slot
 * @UT_TYPE_UNTYPED: memory from which objects are retyped and pages committed
 * @UT_TYPE_FRAME: physically contiguous memory that can be mapped
 * @UT_TYPE_MO: a MemoryObject: a sparse array of pages that can be mapped
 * @UT_TYPE_CNODE: an array of slots
 * @UT_TYPE_VSPACE: an address range in which Frames and MemoryObjects are mapped
 * @UT_TYPE_ENDPOINT: a place to pass messages
 * @UT_TYPE_NOTIFICATION: a word of signal bits
 * @UT_TYPE_TCB: takes memory, and has no operations
 * @UT_TYPE_SCHED_CONTEXT: takes memory, and has no operations
 * @UT_TYPE_IRQ_HANDLER: an interrupt, once it is bound
 * @UT_TYPE_IO_PORT: a range of I/O ports, once it is bound
 * @UT_TYPE_LOAN: in UT_IOC_TREE only: the pages committed through a capability
 * @UT_TYPE_GRANT: in UT_IOC_TREE only: a CSpace with a budget of its own
 * @UT_TYPE_DEVICE: authority over a device, from UT_IOC_DEVICE_OPEN
 * @UT_TYPE_DMA: memory that a device can reach, from UT_IOC_DMA_MAP
 */
enum ut_type {
	UT_TYPE_EMPTY = 0,
	UT_TYPE_UNTYPED = 1,
	UT_TYPE_FRAME = 2,
	UT_TYPE_MO = 3,
	UT_TYPE_CNODE = 4,
	UT_TYPE_VSPACE = 5,
	UT_TYPE_ENDPOINT = 6,
	UT_TYPE_NOTIFICATION = 7,
	UT_TYPE_TCB = 8,
	UT_TYPE_SCHED_CONTEXT = 9,
	UT_TYPE_IRQ_HANDLER = 10,
	UT_TYPE_IO_PORT = 11,
	UT_TYPE_LOAN = 64,
	UT_TYPE_GRANT = 65,
	UT_TYPE_DEVICE = 66,
	UT_TYPE_DMA = 67,
};

/**
 * enum ut_rights - what the holder of a capability may do
 * @UT_RIGHT_READ: map or query memory; look into a CNode; wait or receive
 * @UT_RIGHT_WRITE: map writable; commit, decommit, resize or snapshot; change a
 *	CNode or a VSpace; signal or send
 * @UT_RIGHT_EXECUTE: map executable
 * @UT_RIGHT_GRANT: pass a capability through an Endpoint
 * @UT_RIGHT_RETYPE: retype, commit from, untype or reset an untyped
 * @UT_RIGHT_PHYS: see physical addresses
 * @UT_RIGHT_PIN: let Linux or a device hold on to the pages. For a MemoryObject's,
 *	the capability that they were committed through needs it too.
 * @UT_RIGHTS_ALL: all of the above
 *
 * Rights only shrink. A retyped object has those of the untyped capability that
 * it came from. Where a call takes rights, %UT_SAME_RIGHTS asks for the source's.
 */
enum ut_rights {
	UT_RIGHT_READ = 1 << 0,
	UT_RIGHT_WRITE = 1 << 1,
	UT_RIGHT_EXECUTE = 1 << 2,
	UT_RIGHT_GRANT = 1 << 3,
	UT_RIGHT_RETYPE = 1 << 4,
	UT_RIGHT_PHYS = 1 << 5,
	UT_RIGHT_PIN = 1 << 6,
	UT_RIGHTS_ALL = (1 << 7) - 1,
};

#define UT_SAME_RIGHTS	0xffffffffU

/**
 * enum ut_cache - how a Frame is mapped
 * @UT_CACHE_DEFAULT: cached for RAM, uncached for device memory, write-combined for
 *	no-map memory
 * @UT_CACHE_CACHED: like ordinary memory; RAM only
 * @UT_CACHE_UNCACHED: every access goes out, in order. On ARM that holds for device
 *	memory, and RAM is as with %UT_CACHE_WRITE_COMBINED.
 * @UT_CACHE_WRITE_COMBINED: uncached, but writes may be merged
 */
enum ut_cache {
	UT_CACHE_DEFAULT = 0,
	UT_CACHE_CACHED = 1,
	UT_CACHE_UNCACHED = 2,
	UT_CACHE_WRITE_COMBINED = 3,
};

/**
 * enum ut_error_code - why a call failed, and the errno that goes with it
 * @UT_OK: it did not
 * @UT_ERR_INVALID_OPERATION: EOPNOTSUPP. This type of object, descriptor or
 *	kernel cannot do that.
 * @UT_ERR_INVALID_ARGUMENT: EINVAL. A size, count, offset, flag or reserved
 *	field is wrong.
 * @UT_ERR_INVALID_SLOT: ERANGE. An address leads to no slot, or a range of slots
 *	runs off its CNode.
 * @UT_ERR_SLOT_OCCUPIED: EEXIST. A destination slot is not empty.
 * @UT_ERR_NOT_ENOUGH_MEMORY: ENOMEM. The error's resource says of what.
 * @UT_ERR_OUT_OF_SLOTS: ENOSPC. No room to record another capability: the budget
 *	or the global slots are used up.
 * @UT_ERR_SLOT_EMPTY: ENOENT. A source slot holds nothing.
 * @UT_ERR_INSUFFICIENT_RIGHTS: EACCES. The capability lacks a right.
 * @UT_ERR_NOT_A_CHILD: ECHILD. The object was not retyped from that untyped.
 * @UT_ERR_HAS_DERIVED_CAPS: EMLINK. Capabilities were derived from this one.
 * @UT_ERR_OBJECT_IN_USE: ETXTBSY. Something else refers to the object.
 * @UT_ERR_HAS_CHILDREN: ENOTEMPTY. Objects still live in the untyped.
 * @UT_ERR_BUSY: EBUSY. Pages are still committed, or a device is taken.
 * @UT_ERR_REVOKED: EKEYREVOKED. The descriptor's capability, or the one that was
 *	being waited on, is gone.
 * @UT_ERR_BAD_ADDRESS: EFAULT. A pointer is bad.
 * @UT_ERR_NOT_PERMITTED: EPERM. The caller lacks a Linux privilege, or is not an
 *	opener.
 * @UT_ERR_NOT_FOUND: ENODEV. No such claim, device, BAR or call to reply to.
 * @UT_ERR_BAD_DESCRIPTOR: EBADF. Not one of this module's descriptors.
 * @UT_ERR_TOO_MANY_FILES: EMFILE. Linux has no descriptor to spare.
 * @UT_ERR_OVERLAP: EADDRINUSE. Part of the range is mapped already.
 * @UT_ERR_NOT_MAPPED: ENXIO. Part of the range is not mapped.
 * @UT_ERR_WOULD_BLOCK: EAGAIN. The call would have to wait, and was told not to.
 * @UT_ERR_TIMED_OUT: ETIMEDOUT. The deadline passed.
 * @UT_ERR_INTERRUPTED: EINTR. A signal came first; repeat the call unchanged.
 * @UT_ERR_REFUSED: ECONNREFUSED. The receiver of a call refused it, or is gone.
 * @UT_ERR_CORRUPT: EUCLEAN. The audit found a broken invariant.
 */
enum ut_error_code {
	UT_OK = 0,
	UT_ERR_INVALID_OPERATION = 1,
	UT_ERR_INVALID_ARGUMENT = 2,
	UT_ERR_INVALID_SLOT = 3,
	UT_ERR_SLOT_OCCUPIED = 4,
	UT_ERR_NOT_ENOUGH_MEMORY = 5,
	UT_ERR_OUT_OF_SLOTS = 6,
	UT_ERR_SLOT_EMPTY = 7,
	UT_ERR_INSUFFICIENT_RIGHTS = 8,
	UT_ERR_NOT_A_CHILD = 9,
	UT_ERR_HAS_DERIVED_CAPS = 10,
	UT_ERR_OBJECT_IN_USE = 11,
	UT_ERR_HAS_CHILDREN = 12,
	UT_ERR_BUSY = 13,
	UT_ERR_REVOKED = 14,
	UT_ERR_BAD_ADDRESS = 15,
	UT_ERR_NOT_PERMITTED = 16,
	UT_ERR_NOT_FOUND = 17,
	UT_ERR_BAD_DESCRIPTOR = 18,
	UT_ERR_TOO_MANY_FILES = 19,
	UT_ERR_OVERLAP = 20,
	UT_ERR_NOT_MAPPED = 21,
	UT_ERR_WOULD_BLOCK = 22,
	UT_ERR_TIMED_OUT = 23,
	UT_ERR_INTERRUPTED = 24,
	UT_ERR_REFUSED = 25,
	UT_ERR_CORRUPT = 26,
};

/**
 * enum ut_resource - what ran out
 * @UT_RESOURCE_NONE: nothing did
 * @UT_RESOURCE_UNTYPED: the untyped that was named
 * @UT_RESOURCE_BUDGET: the caller's budget
 * @UT_RESOURCE_POOL: the pool's untyped zone; available is its longest free run
 * @UT_RESOURCE_PMM: the part of the PMM's zone that is in nobody's budget
 * @UT_RESOURCE_SLOTS: the global slots; the figures count slots
 * @UT_RESOURCE_LINUX: Linux's own memory
 * @UT_RESOURCE_RUN: the untyped that was named has no free run for a reusable object;
 *	available is its longest, and the message says how much is free in all
 */
enum ut_resource {
	UT_RESOURCE_NONE = 0,
	UT_RESOURCE_UNTYPED = 1,
	UT_RESOURCE_BUDGET = 2,
	UT_RESOURCE_POOL = 3,
	UT_RESOURCE_PMM = 4,
	UT_RESOURCE_SLOTS = 5,
	UT_RESOURCE_LINUX = 6,
	UT_RESOURCE_RUN = 7,
};

/**
 * struct ut_error - the detail of a failure
 * @code: an &enum ut_error_code
 * @resource: for NotEnoughMemory and OutOfSlots, an &enum ut_resource
 * @slot: the address at fault, or %UT_NO_CAP
 * @needed: with @resource, the bytes needed, padding included. For
 *	InsufficientRights, the rights needed. For HasChildren, the live objects.
 *	For Busy from a reset, the committed or pinned pages. Otherwise 0.
 * @available: with @resource, the bytes free. For InsufficientRights, the rights
 *	held. Otherwise 0.
 * @message: the cause, in English, NUL-terminated. The wording may change.
 */
struct ut_error {
	__u32 code;
	__u32 resource;
	__aligned_u64 slot;
	__aligned_u64 needed;
	__aligned_u64 available;
	char message[128];
};

/**
 * struct ut_header - the start of every argument
 * @size: the size of the whole argument
 * @flags: the call's own flags, or 0
 * @error: pointer to a &struct ut_error that is written on failure, or 0
 */
struct ut_header {
	__u32 size;
	__u32 flags;
	__aligned_u64 error;
};

/*
 * The module sets this flag in the argument of UT_IOC_CALL or UT_IOC_BATCH when a signal
 * interrupts the wait for a reply, and clears it before the restarted ioctl returns.
 * A program never sets it.
 */
#define UT_RESTARTED	(1U << 31)

#define UT_IOC_TYPE	0xba
#define UT_IOC(nr)	_IO(UT_IOC_TYPE, nr)

/* The module and its pools */

/**
 * enum ut_feature - what depends on the kernel, or on the module's release
 * @UT_FEATURE_HUGE_MAPPINGS: aligned runs are mapped with huge pages
 * @UT_FEATURE_PCI: PCI devices can be bound
 * @UT_FEATURE_PLATFORM: devices from the device tree can be bound
 * @UT_FEATURE_IOMMU: a device behind an IOMMU is isolated by it
 * @UT_FEATURE_DMABUF: UT_IOC_DMABUF works
 * @UT_FEATURE_REUSABLE: reusable objects, UT_IOC_BUFFER, UT_IOC_ROOM and UT_IOC_END_GRANT
 * @UT_FEATURE_POOLS: further pools, and claims and buffers at a fixed address
 */
enum ut_feature {
	UT_FEATURE_HUGE_MAPPINGS = 1 << 0,
	UT_FEATURE_PCI = 1 << 1,
	UT_FEATURE_PLATFORM = 1 << 2,
	UT_FEATURE_IOMMU = 1 << 3,
	UT_FEATURE_DMABUF = 1 << 4,
	UT_FEATURE_REUSABLE = 1 << 5,
	UT_FEATURE_POOLS = 1 << 12,
};

/**
 * struct ut_cmd_version - UT_IOC_VERSION, on any descriptor
 * @hdr: no flags
 * @version: out: %UT_ABI_VERSION
 * @page_size: out: the size of a page
 * @features: out: &enum ut_feature bits
 * @huge_size: out: the size of the aligned runs that commit prefers
 * @max_slots: out: the limit of the global slots
 * @max_pages: out: the most pages in a MemoryObject or a VSpace
 * @min_budget: out: the smallest budget
 * @max_depth: out: the most indexes in an address
 * @min_cnode_bits: out: the smallest CNode
 * @max_cnode_bits: out: the largest CNode
 * @max_entries: out: the most entries that a listing returns or a batch takes
 * @cap_cost: out: the budget that a capability takes, on average
 * @descriptor_cost: out: what an untyped, Frame or MemoryObject takes besides
 */
struct ut_cmd_version {
	struct ut_header hdr;
	__u32 version;
	__u32 page_size;
	__aligned_u64 features;
	__aligned_u64 huge_size;
	__aligned_u64 max_slots;
	__aligned_u64 max_pages;
	__aligned_u64 min_budget;
	__u32 max_depth;
	__u32 min_cnode_bits;
	__u32 max_cnode_bits;
	__u32 max_entries;
	__u32 cap_cost;
	__u32 descriptor_cost;
};

#define UT_IOC_VERSION	UT_IOC(0x00)

/**
 * enum ut_backing - where a pool came from
 * @UT_BACKING_CMA: the kernel's CMA area
 * @UT_BACKING_CONTIG: alloc_contig_range()
 * @UT_BACKING_NO_MAP: a no-map area of the device tree, which makes only Frames and untypeds
 */
enum ut_backing {
	UT_BACKING_CMA = 1,
	UT_BACKING_CONTIG = 2,
	UT_BACKING_NO_MAP = 3,
};

/**
 * struct ut_cmd_pool - UT_IOC_POOL: the state of the first pool
 * @hdr: no flags
 * @backing: out: an &enum ut_backing
 * @reserve: out: frames in the emergency reserve
 * @phys: out: the pool's address; 0 unless an opener or CAP_SYS_ADMIN asks
 * @size: out: the whole pool
 * @untyped_size: out: the zone for claims
 * @untyped_free: out: how much of it is unclaimed
 * @pmm_size: out: the PMM's zone
 * @pmm_free: out: how much of it is unallocated
 * @pmm_spare: out: how much of it is in nobody's budget
 * @slots: out: global slots in use
 * @claims: out: openers that have a CSpace, and claims of buffers, in all pools
 */
struct ut_cmd_pool {
	struct ut_header hdr;
	__u32 backing;
	__u32 reserve;
	__aligned_u64 phys;
	__aligned_u64 size;
	__aligned_u64 untyped_size;
	__aligned_u64 untyped_free;
	__aligned_u64 pmm_size;
	__aligned_u64 pmm_free;
	__aligned_u64 pmm_spare;
	__aligned_u64 slots;
	__aligned_u64 claims;
};

#define UT_IOC_POOL	UT_IOC(0x01)

/**
 * enum ut_use - what a frame of a pool is used for
 * @UT_USE_FREE: nothing
 * @UT_USE_UNTYPED: in an untyped, and holding nothing
 * @UT_USE_FREE_LIST: on an untyped's free list
 * @UT_USE_OBJECTS: retyped kernel objects
 * @UT_USE_FRAME: part of a Frame
 * @UT_USE_MO_DATA: a page of a MemoryObject
 * @UT_USE_MO_META: a radix node or reverse maps
 * @UT_USE_COW_POOL: waiting in a COW pool
 * @UT_USE_KERNEL: the module's own tables, slots and descriptors
 * @UT_USE_RESERVE: the emergency reserve
 * @UT_USE_PINNED: given back, but Linux or a dma-buf's importer still holds it
 */
enum ut_use {
	UT_USE_FREE = 0,
	UT_USE_UNTYPED = 1,
	UT_USE_FREE_LIST = 2,
	UT_USE_OBJECTS = 3,
	UT_USE_FRAME = 4,
	UT_USE_MO_DATA = 5,
	UT_USE_MO_META = 6,
	UT_USE_COW_POOL = 7,
	UT_USE_KERNEL = 8,
	UT_USE_RESERVE = 9,
	UT_USE_PINNED = 10,
};

/**
 * struct ut_listing - how a call returns an array
 * @entries: pointer to the array
 * @first: how many entries to skip
 * @entry_size: the size of one; at least that of the struct when it was released
 * @count: in: room in the array, which may be 0. Out: entries written.
 * @total: out: entries that there are, the skipped ones included
 *
 * A listing is not atomic. It may miss what is made or deleted meanwhile.
 */
struct ut_listing {
	__aligned_u64 entries;
	__aligned_u64 first;
	__u32 entry_size;
	__u32 count;
	__aligned_u64 total;
};

/**
 * struct ut_pool_run - neighbouring frames with one use
 * @offset: where they start in the pool
 * @size: their size
 * @use: an &enum ut_use
 * @reserved: 0
 */
struct ut_pool_run {
	__aligned_u64 offset;
	__aligned_u64 size;
	__u32 use;
	__u32 reserved;
};

/**
 * struct ut_cmd_list - UT_IOC_POOLS and UT_IOC_CLAIMS
 * @hdr: no flags
 * @list: of &struct ut_pool_entry, or of &struct ut_claim_entry
 *
 * UT_IOC_CLAIMS needs CAP_SYS_ADMIN.
 */
struct ut_cmd_list {
	struct ut_header hdr;
	struct ut_listing list;
};

/**
 * struct ut_cmd_pool_map - UT_IOC_POOL_MAP: what each frame of a pool is used for
 * @hdr: no flags
 * @list: of &struct ut_pool_run
 * @pool: the pool's number; 0 for the first
 * @reserved: 0
 *
 * This needs an opener or CAP_SYS_ADMIN. It also takes a &struct ut_cmd_list.
 */
struct ut_cmd_pool_map {
	struct ut_header hdr;
	struct ut_listing list;
	__u32 pool;
	__u32 reserved;
};

#define UT_IOC_POOL_MAP	UT_IOC(0x02)

#define UT_POOL_NAME_SIZE	64
#define UT_FIRST_POOL		"default"

/**
 * struct ut_pool_entry - one pool
 * @name: NUL-terminated, as are the next two
 * @of_node: its "untyped,pool" node in the device tree, or empty
 * @region: its child of /reserved-memory, or empty
 * @id: its number: 0 for the first pool, and never reused
 * @backing: an &enum ut_backing
 * @phys: its address; 0 unless an opener or CAP_SYS_ADMIN asks
 * @size: its size
 * @untyped_size: the zone for claims. If that is all of the pool, the PMM's zone is in
 *	ordinary memory.
 * @untyped_free: how much of it is unclaimed
 * @longest: the longest free run in it
 * @pmm_phys: the address of the PMM's zone, which has the fallback pages; hidden as @phys is
 * @pmm_size: the PMM's zone
 * @pmm_free: how much of it is unallocated
 * @pmm_spare: how much of it is in nobody's budget
 * @node: the NUMA node of its first page, or -1 for no-map memory
 * @reserve: frames in its emergency reserve
 */
struct ut_pool_entry {
	char name[UT_POOL_NAME_SIZE];
	char of_node[UT_POOL_NAME_SIZE];
	char region[UT_POOL_NAME_SIZE];
	__u32 id;
	__u32 backing;
	__aligned_u64 phys;
	__aligned_u64 size;
	__aligned_u64 untyped_size;
	__aligned_u64 untyped_free;
	__aligned_u64 longest;
	__aligned_u64 pmm_phys;
	__aligned_u64 pmm_size;
	__aligned_u64 pmm_free;
	__aligned_u64 pmm_spare;
	__s32 node;
	__u32 reserve;
};

/* Takes a struct ut_cmd_list of struct ut_pool_entry, oldest first. */
#define UT_IOC_POOLS	UT_IOC(0x05)

/**
 * struct ut_cmd_audit - UT_IOC_AUDIT: recompute the module's invariants
 * @hdr: no flags. A bare header is a whole argument too.
 * @busy: out: claims that were left out, because they were in use at every try
 *
 * Fails with Corrupt if an invariant is broken. The audit makes nobody wait, so it
 * checks all of them only if @busy is 0. Needs an opener or CAP_SYS_ADMIN.
 */
struct ut_cmd_audit {
	struct ut_header hdr;
	__aligned_u64 busy;
};

#define UT_IOC_AUDIT	UT_IOC(0x03)

/**
 * struct ut_batch_entry - one call of a batch
 * @request: its ioctl number; not UT_IOC_BATCH
 * @reserved: 0
 * @arg: pointer to its argument
 */
struct ut_batch_entry {
	__u32 request;
	__u32 reserved;
	__aligned_u64 arg;
};

/**
 * struct ut_cmd_batch - UT_IOC_BATCH: many calls in one, on any descriptor
 * @hdr: no flags
 * @entries: pointer to an array of &struct ut_batch_entry
 * @count: its length
 * @done: out, on failure too: how many calls succeeded
 *
 * Stops at the first call that fails, with that call's error. Those before it
 * stay done.
 */
struct ut_cmd_batch {
	struct ut_header hdr;
	__aligned_u64 entries;
	__u32 count;
	__u32 done;
};

#define UT_IOC_BATCH	UT_IOC(0x04)

/* Claims, grants and budgets */

#define UT_CLAIM_ALL		(1 << 0)
#define UT_CLAIM_DIE_WITH_OPENER (1 << 1)
#define UT_CLAIM_PACKED		(1 << 2)

/**
 * struct ut_cmd_claim - UT_IOC_CLAIM: get an untyped in %UT_SLOT_UNTYPED
 * @hdr: %UT_CLAIM_ALL takes the longest free run, and @size must be 0.
 *	%UT_CLAIM_DIE_WITH_OPENER ends the claim when this open file is closed.
 *	Otherwise it lasts until every descriptor and mapping made from it is gone.
 *	%UT_CLAIM_PACKED aligns it to a huge page at most, where it would be aligned to its
 *	own size, so that it leaves no larger gap below.
 * @size: in and out: a multiple of the page size
 * @budget: in and out: the PMM memory that the claim may use, in whole pages.
 *	0 asks for the smallest budget plus an eighth of @size, or what is left.
 * @limit: the claim ends at or below this physical address; 0 for no limit
 * @phys: out: its address
 * @align: out: the largest power of two that divides @phys
 * @id: out: its number in UT_IOC_CLAIMS
 * @at: the physical address at which it starts; 0 for any. InvalidArgument if that is not
 *	within the pool, and Busy if a page is in use.
 * @pool: the number of the pool, from UT_IOC_POOLS; 0 for the first
 * @reserved: 0
 *
 * Only an opener can claim, and only once. The budget comes from the same pool as the memory,
 * so a claim from a further pool has to be the first call that needs the opener's CSpace.
 */
struct ut_cmd_claim {
	struct ut_header hdr;
	__aligned_u64 size;
	__aligned_u64 budget;
	__aligned_u64 limit;
	__aligned_u64 phys;
	__aligned_u64 align;
	__aligned_u64 id;
	__aligned_u64 at;
	__u32 pool;
	__u32 reserved;
};

#define UT_IOC_CLAIM	UT_IOC(0x10)

/**
 * struct ut_claim_entry - one claim
 * @id: its number, which is never reused
 * @phys: its address; 0 for a claim of buffers, which are not neighbours
 * @size: its size, or that of its buffers; 0 for an opener that claimed nothing
 * @budget: its budget
 * @budget_used: how much of that is used or granted on
 * @pid: the opener's process, or 0 if the caller cannot see it
 * @uid: the opener's user
 * @comm: the opener's name
 */
struct ut_claim_entry {
	__aligned_u64 id;
	__aligned_u64 phys;
	__aligned_u64 size;
	__aligned_u64 budget;
	__aligned_u64 budget_used;
	__u32 pid;
	__u32 uid;
	char comm[16];
};

#define UT_IOC_CLAIMS	UT_IOC(0x11)

/**
 * struct ut_cmd_end_claim - UT_IOC_END_CLAIM and UT_IOC_END_GRANT
 * @hdr: no flags
 * @id: the claim or the grant. NotFound if it has ended.
 *
 * UT_IOC_END_CLAIM revokes anyone's claim, and needs CAP_SYS_ADMIN. UT_IOC_END_GRANT
 * revokes a grant that was made through this CSpace, and needs its write right.
 */
struct ut_cmd_end_claim {
	struct ut_header hdr;
	__aligned_u64 id;
};

#define UT_IOC_END_CLAIM UT_IOC(0x12)

#define UT_FD_INHERIT		(1 << 0)
#define UT_GRANT_FALLBACK	(1 << 1)
#define UT_GRANT_DIE_WITH_FD	(1 << 2)

/**
 * struct ut_cmd_grant - UT_IOC_GRANT: make a CSpace with a budget of its own
 * @hdr: %UT_FD_INHERIT keeps @fd open across exec. %UT_GRANT_FALLBACK lets the
 *	delegate commit pages from its budget, if the caller may. With
 *	%UT_GRANT_DIE_WITH_FD the grant ends when the open file of @fd is closed.
 * @untyped: a copy of this, or a part, goes into %UT_SLOT_UNTYPED of the new CSpace
 * @budget: in and out: whole pages, taken out of the caller's budget. 0 asks for
 *	an eighth of the untyped or what is left, and at least the smallest budget.
 * @rights: the rights of the copy
 * @fd: out: a descriptor for the new root CNode
 * @size: 0 grants a copy of @untyped. Otherwise the delegate gets a new reusable
 *	untyped of this many bytes, in whole pages, placed as a buffer is; that needs
 *	the retype right. %UT_LONGEST_RUN takes the longest free run. Out: its size.
 * @id: out: the grant's number, for UT_IOC_END_GRANT
 *
 * The grant ends when @untyped is revoked, when the caller's own claim or grant
 * ends, or when every descriptor and mapping made under it is gone. All that was
 * derived from it and every capability charged to it is then destroyed, and the
 * budget returns.
 */
struct ut_cmd_grant {
	struct ut_header hdr;
	__aligned_u64 untyped;
	__aligned_u64 budget;
	__u32 rights;
	__s32 fd;
	__aligned_u64 size;
	__aligned_u64 id;
};

#define UT_LONGEST_RUN	(~(__u64)0)

#define UT_IOC_GRANT	UT_IOC(0x13)
#define UT_IOC_END_GRANT UT_IOC(0x15)

/**
 * struct ut_cmd_budget - UT_IOC_BUDGET: the budget that this CSpace draws on
 * @hdr: no flags
 * @limit: out: its size
 * @used: out: how much is used or granted on. Faults that drew on the emergency
 *	reserve can take this above @limit.
 */
struct ut_cmd_budget {
	struct ut_header hdr;
	__aligned_u64 limit;
	__aligned_u64 used;
};

#define UT_IOC_BUDGET	UT_IOC(0x14)

/* Capabilities */

/**
 * struct ut_cmd_copy - UT_IOC_COPY: derive a child of a capability
 * @hdr: no flags
 * @source: the capability
 * @dest: an empty slot
 * @badge: 0 keeps the source's. Anything else mints, which only an Endpoint or
 *	Notification capability without a badge allows (InvalidOperation).
 * @rights: the rights of the copy
 * @reserved: 0
 */
struct ut_cmd_copy {
	struct ut_header hdr;
	__aligned_u64 source;
	__aligned_u64 dest;
	__aligned_u64 badge;
	__u32 rights;
	__u32 reserved;
};

#define UT_IOC_COPY	UT_IOC(0x20)

/**
 * struct ut_cmd_move - UT_IOC_MOVE: put a capability in another slot
 * @hdr: no flags
 * @source: the capability, which keeps its children and its mappings
 * @dest: an empty slot
 */
struct ut_cmd_move {
	struct ut_header hdr;
	__aligned_u64 source;
	__aligned_u64 dest;
};

#define UT_IOC_MOVE	UT_IOC(0x21)

/**
 * struct ut_cmd_cap - UT_IOC_DELETE, UT_IOC_REVOKE, and others that take one capability
 * @hdr: no flags
 * @cap: the capability
 *
 * UT_IOC_DELETE empties the slot and removes the VSpace mappings made with it.
 * Its children, descriptors among them, pass to its parent.
 *
 * UT_IOC_REVOKE destroys all descendants and keeps @cap. It also takes back the
 * pages committed through @cap or a descendant. When it returns, no process has
 * a page-table entry made through a descendant.
 *
 * Both succeed on an empty slot.
 *
 * UT_IOC_RESET moves an untyped's watermark to 0 and clears its free list. It
 * fails with HasChildren, then with Busy while pages are committed or pinned.
 */
struct ut_cmd_cap {
	struct ut_header hdr;
	__aligned_u64 cap;
};

#define UT_IOC_DELETE	UT_IOC(0x22)
#define UT_IOC_REVOKE	UT_IOC(0x23)

#define UT_INFO_DEVICE		(1 << 0)
#define UT_INFO_DESCRIPTOR	(1 << 1)
#define UT_INFO_MAPPED		(1 << 2)
#define UT_INFO_BOUND		(1 << 3)
#define UT_INFO_HELD		(1 << 4)
#define UT_INFO_REUSABLE	(1 << 5)
#define UT_INFO_LOST		(1 << 6)
#define UT_INFO_NO_MAP		(1 << 12)

/**
 * struct ut_cap_info - a capability and its object
 * @id: the capability's number, which is never reused
 * @object: the object's number, equal in all capabilities to it
 * @type: an &enum ut_type
 * @rights: &enum ut_rights bits
 * @flags: %UT_INFO_DEVICE: device memory. %UT_INFO_DESCRIPTOR: a descriptor
 *	holds it. %UT_INFO_MAPPED: a region maps the object. %UT_INFO_BOUND: an
 *	IrqHandler, IoPort or DMA mapping has its device.
 *	%UT_INFO_HELD: a DMA mapping or a dma-buf has some of its pages.
 *	%UT_INFO_REUSABLE: the object's pages are free again when it dies.
 *	%UT_INFO_LOST: a snapshot that is lost, or from which a committed page was revoked.
 *	%UT_INFO_NO_MAP: RAM from a no-map area of the device tree. With %UT_INFO_DEVICE it is
 *	lent as it is, and without it is a pool's.
 * @cache: a Frame's &enum ut_cache, never the default
 * @index: in UT_IOC_SLOTS, the slot; in UT_IOC_TREE, the depth below the start
 * @slots: the slots of a CNode
 * @badge: the badge, or 0
 * @size: the length of a MemoryObject or a DMA mapping; the budget of a grant;
 *	for other types, the memory that the object takes
 * @phys: the address of an untyped or Frame; 0 without the phys right
 * @watermark: an untyped's next free offset
 * @free_list: an untyped's free pages, other than those that follow its watermark
 * @committed: pages committed from an untyped, to a MemoryObject or through a
 *	loan, or waiting in a VSpace's COW pool
 * @children: the live objects of an untyped. For other types, in UT_IOC_INFO
 *	only, the capability's descendants.
 * @regions: the regions that map a Frame or MemoryObject, or that a VSpace
 *	holds. A descriptor that can be mapped counts as one region.
 * @pinned: pages of a Frame or MemoryObject that are pinned or in a dma-buf. For an
 *	untyped, pages that have come back to it, and are not reused until let go.
 */
struct ut_cap_info {
	__aligned_u64 id;
	__aligned_u64 object;
	__u32 type;
	__u32 rights;
	__u32 flags;
	__u32 cache;
	__u32 index;
	__u32 slots;
	__aligned_u64 badge;
	__aligned_u64 size;
	__aligned_u64 phys;
	__aligned_u64 watermark;
	__aligned_u64 free_list;
	__aligned_u64 committed;
	__aligned_u64 children;
	__aligned_u64 regions;
	__aligned_u64 pinned;
};

/**
 * struct ut_cmd_info - UT_IOC_INFO, on any descriptor
 * @hdr: no flags
 * @cap: the slot; an empty one is reported as all zeroes
 * @info: out: what it holds
 */
struct ut_cmd_info {
	struct ut_header hdr;
	__aligned_u64 cap;
	struct ut_cap_info info;
};

#define UT_IOC_INFO	UT_IOC(0x24)

/**
 * struct ut_cmd_cap_list - UT_IOC_SLOTS and UT_IOC_TREE
 * @hdr: no flags
 * @cap: a CNode for UT_IOC_SLOTS; any capability for UT_IOC_TREE
 * @list: of &struct ut_cap_info. UT_IOC_SLOTS gives the occupied slots in order.
 *	UT_IOC_TREE gives @cap and its descendants, parents first and oldest
 *	first, except that a deleted capability's children take its place. It gives
 *	addresses only if @cap has the phys right.
 */
struct ut_cmd_cap_list {
	struct ut_header hdr;
	__aligned_u64 cap;
	struct ut_listing list;
};

#define UT_IOC_SLOTS	UT_IOC(0x25)
#define UT_IOC_TREE	UT_IOC(0x26)

#define UT_EXPORT_PINNABLE	(1 << 1)

/**
 * struct ut_cmd_export - UT_IOC_EXPORT: put a child of @cap in a descriptor
 * @hdr: %UT_FD_INHERIT keeps @fd open across exec. With %UT_EXPORT_PINNABLE, mappings
 *	work for O_DIRECT and whatever else pins pages for a short time. That needs
 *	the pin right, and cached RAM in a Frame or in a MemoryObject that has no
 *	snapshots (Busy).
 * @cap: the capability
 * @demand: for a MemoryObject, an untyped from which holes are committed when
 *	they are touched, or %UT_NO_CAP. Needs the write right on @cap.
 * @rights: the rights of the child
 * @fd: out: the descriptor
 *
 * A Frame, MemoryObject or VSpace descriptor can be mapped with MAP_SHARED, up
 * to its rights; every mapping needs the read right. Touching a hole, anything
 * past the end, or anything once the descriptor is revoked, is SIGBUS. A mapping
 * of a VSpace refuses mprotect(), and with PROT_EXEC shows only the regions that
 * have the execute right. A VSpace has at most 1,024 descriptors (Busy).
 *
 * A Frame or MemoryObject descriptor also has a size, for fstat() and lseek(). Unless it
 * is device memory, it takes read() and write() up to its rights.
 */
struct ut_cmd_export {
	struct ut_header hdr;
	__aligned_u64 cap;
	__aligned_u64 demand;
	__u32 rights;
	__s32 fd;
};

#define UT_IOC_EXPORT	UT_IOC(0x27)

/**
 * struct ut_cmd_import - UT_IOC_IMPORT: put a child of a descriptor's capability in a slot
 * @hdr: no flags
 * @dest: an empty slot
 * @rights: the rights of the child
 * @fd: the descriptor, which stays open
 */
struct ut_cmd_import {
	struct ut_header hdr;
	__aligned_u64 dest;
	__u32 rights;
	__s32 fd;
};

#define UT_IOC_IMPORT	UT_IOC(0x28)

#define UT_DMABUF_OF_FD		(1 << 1)

/**
 * struct ut_cmd_dmabuf - UT_IOC_DMABUF: put a child of @cap in a dma-buf
 * @hdr: %UT_FD_INHERIT keeps @fd open across exec. With %UT_DMABUF_OF_FD, @cap is
 *	the number of a descriptor, such as a buffer's, and no slot is needed.
 * @cap: a RAM Frame or a MemoryObject, with the pin right
 * @offset: where the range starts, in whole pages
 * @length: its length, in whole pages. Holes are NotMapped, and pages that a
 *	snapshot shares are Busy.
 * @rights: read, and maybe write. Without write, a driver can map it only for
 *	DMA_TO_DEVICE, and not for the CPU.
 * @fd: out: the dma-buf
 *
 * While it lives, decommitting its pages and snapshotting their object are Busy.
 * Once it or any of its pages is revoked, its mappings give SIGBUS and it cannot be
 * mapped for DMA again. What an importer has mapped is not reused until it unmaps.
 */
struct ut_cmd_dmabuf {
	struct ut_header hdr;
	__aligned_u64 cap;
	__aligned_u64 offset;
	__aligned_u64 length;
	__u32 rights;
	__s32 fd;
};

#define UT_IOC_DMABUF	UT_IOC(0x29)

/* Untypeds */

/**
 * struct ut_shape - the type and size of an object
 * @type: an &enum ut_type
 * @size_bits: log2 of the size of an untyped (at least 4, or a page for device
 *	memory), Frame or MemoryObject (both raised to a page), or of a CNode's
 *	slots (4 to 16; 0 means 10). Below 64. Other types ignore it.
 * @size: for an untyped, Frame or MemoryObject, an exact multiple of the page
 *	size in place of @size_bits, which must then be 0. Otherwise 0.
 * @align: with @size, for an untyped or Frame: a power of two, at least a page;
 *	0 means a page. Otherwise 0.
 * @cache: for a Frame, an &enum ut_cache. Otherwise 0.
 * @reserved: 0
 */
struct ut_shape {
	__u32 type;
	__u32 size_bits;
	__aligned_u64 size;
	__aligned_u64 align;
	__u32 cache;
	__u32 reserved;
};

#define UT_RETYPE_AT		(1 << 0)
#define UT_RETYPE_REUSABLE	(1 << 1)

/**
 * struct ut_cmd_retype - UT_IOC_RETYPE: carve objects out of an untyped
 * @hdr: %UT_RETYPE_AT puts the first object at @offset, which must be aligned
 *	and, unless the object is reusable, at or past the watermark.
 *	%UT_RETYPE_REUSABLE makes reusable objects.
 * @untyped: the source
 * @dest: the first of @count empty slots
 * @shape: what to make
 * @count: how many
 * @offset: in: see @hdr, or else 0. Out: where the first is in the untyped.
 * @stride: out: the distance from each object to the next
 * @phys: out: the address of the first; 0 without the phys right
 * @limit: reusable objects end at or below this physical address, which needs the
 *	phys right; 0 for no limit. 0 for other objects.
 *
 * Plain objects go at the watermark and move it, and their space returns only with a
 * reset. They fit below the first page above the watermark that is in use.
 *
 * A reusable object takes whole pages of RAM (InvalidOperation) in any free run that
 * fits, and leaves the watermark alone. Its pages are free again when it dies. Runs
 * are used from the top of the untyped down, so plain retype keeps its room. All
 * @count go in one run. A reusable untyped has at least a page (InvalidArgument).
 *
 * Objects are aligned on their physical address. Without the phys right, one that
 * is aligned to more than the size of @untyped never fits. RAM Frames read as zero.
 * Once @untyped is found, errors come in this order: InvalidOperation,
 * InvalidArgument, InvalidSlot, SlotOccupied, NotEnoughMemory, OutOfSlots.
 */
struct ut_cmd_retype {
	struct ut_header hdr;
	__aligned_u64 untyped;
	__aligned_u64 dest;
	struct ut_shape shape;
	__aligned_u64 count;
	__aligned_u64 offset;
	__aligned_u64 stride;
	__aligned_u64 phys;
	__aligned_u64 limit;
};

#define UT_IOC_RETYPE	UT_IOC(0x30)

/**
 * struct ut_cmd_measure - UT_IOC_MEASURE, on any descriptor
 * @hdr: no flags
 * @shape: an object
 * @size: out: what it would take from an untyped
 * @align: out: its alignment
 */
struct ut_cmd_measure {
	struct ut_header hdr;
	struct ut_shape shape;
	__aligned_u64 size;
	__aligned_u64 align;
};

#define UT_IOC_MEASURE	UT_IOC(0x31)

/**
 * struct ut_cmd_untype - UT_IOC_UNTYPE: destroy one object that nothing else uses
 * @hdr: no flags
 * @untyped: the untyped that it was retyped from; its watermark stays
 * @cap: its only capability
 *
 * Refusals come in this order: NotAChild, HasDerivedCaps, ObjectInUse.
 */
struct ut_cmd_untype {
	struct ut_header hdr;
	__aligned_u64 untyped;
	__aligned_u64 cap;
};

#define UT_IOC_UNTYPE	UT_IOC(0x32)
#define UT_IOC_RESET	UT_IOC(0x33)

/**
 * struct ut_cmd_buffer - UT_IOC_BUFFER: make a reusable Frame, in a descriptor
 * @hdr: %UT_FD_INHERIT and %UT_EXPORT_PINNABLE, as in &struct ut_cmd_export
 * @untyped: the source, with the retype right. An opener may give %UT_NO_CAP, which
 *	takes the pages from the pool.
 * @size: whole pages
 * @align: a power of two, at least a page. With 0, a buffer of at least a huge page
 *	is aligned to a huge page if that fits, and any other to a page.
 * @limit: as in &struct ut_cmd_retype
 * @phys: out: its address; 0 without the phys right
 * @cache: an &enum ut_cache
 * @fd: out: the descriptor, which holds the Frame's only capability
 * @at: as in &struct ut_cmd_claim. With an untyped, it needs the phys right.
 * @pool: with %UT_NO_CAP, as in &struct ut_cmd_claim; otherwise 0
 * @reserved: 0
 *
 * The Frame reads as zero, and has the rights of @untyped. The buffers that one
 * process takes from one pool make up one claim, whose budget is what they use. They
 * do not depend on the opener, which can be closed at once. The descriptor of such a
 * buffer takes this call too, in place of an opener, from the process that made it and
 * until that process changes its credentials.
 */
struct ut_cmd_buffer {
	struct ut_header hdr;
	__aligned_u64 untyped;
	__aligned_u64 size;
	__aligned_u64 align;
	__aligned_u64 limit;
	__aligned_u64 phys;
	__u32 cache;
	__s32 fd;
	__aligned_u64 at;
	__u32 pool;
	__u32 reserved;
};

#define UT_IOC_BUFFER	UT_IOC(0x34)

/**
 * struct ut_cmd_room - UT_IOC_ROOM: how much an untyped has free, on any descriptor
 * @hdr: no flags
 * @untyped: the untyped. An opener may give %UT_NO_CAP for the first pool.
 * @free: out: all its free pages, in bytes, which is the most that commit can take
 * @longest: out: its longest free run, which is the largest reusable object
 */
struct ut_cmd_room {
	struct ut_header hdr;
	__aligned_u64 untyped;
	__aligned_u64 free;
	__aligned_u64 longest;
};

#define UT_IOC_ROOM	UT_IOC(0x35)

/* MemoryObjects */

/**
 * struct ut_cmd_commit - UT_IOC_COMMIT: fill the holes in a range with zeroed pages
 * @hdr: no flags
 * @mo: the MemoryObject
 * @untyped: the source: its free list first, then its watermark. %UT_NO_CAP takes
 *	the pages from the caller's budget, which a delegate may do only with
 *	%UT_GRANT_FALLBACK (NotPermitted).
 * @first: the first page
 * @count: how many; not 0
 * @committed: out: how many were holes
 */
struct ut_cmd_commit {
	struct ut_header hdr;
	__aligned_u64 mo;
	__aligned_u64 untyped;
	__aligned_u64 first;
	__aligned_u64 count;
	__aligned_u64 committed;
};

#define UT_IOC_COMMIT	UT_IOC(0x40)

/**
 * struct ut_cmd_decommit - UT_IOC_DECOMMIT: unmap pages and return each to its source
 * @hdr: no flags
 * @mo: the MemoryObject
 * @first: the first page
 * @count: how many; not 0
 * @decommitted: out: how many were not holes
 */
struct ut_cmd_decommit {
	struct ut_header hdr;
	__aligned_u64 mo;
	__aligned_u64 first;
	__aligned_u64 count;
	__aligned_u64 decommitted;
};

#define UT_IOC_DECOMMIT	UT_IOC(0x41)

/**
 * struct ut_cmd_resize - UT_IOC_RESIZE: change a MemoryObject's length
 * @hdr: no flags
 * @mo: the MemoryObject. Pages past its new end are decommitted.
 * @pages: the new length; not 0
 */
struct ut_cmd_resize {
	struct ut_header hdr;
	__aligned_u64 mo;
	__aligned_u64 pages;
};

#define UT_IOC_RESIZE	UT_IOC(0x42)

#define UT_PAGE_PRESENT		(1 << 0)
#define UT_PAGE_SHARED		(1 << 1)

/**
 * struct ut_cmd_query - UT_IOC_QUERY: what backs a range, on any descriptor
 * @hdr: no flags
 * @cap: a MemoryObject or Frame, with the read right
 * @first: the first page
 * @count: how many; not 0
 * @committed: out: how many of them are present
 * @run: out: how many, from @first on, are holes, or are contiguous pages with
 *	one @state. A run of pages may be reported in several parts.
 * @phys: out: the address of page @first; 0 for a hole, or unless both @cap and the
 *	capability that the page was committed through have the phys right
 * @state: out: of page @first: %UT_PAGE_PRESENT, and %UT_PAGE_SHARED if a write
 *	would copy it
 * @map_count: out: the regions that map page @first, up to 255; 0 for a device
 */
struct ut_cmd_query {
	struct ut_header hdr;
	__aligned_u64 cap;
	__aligned_u64 first;
	__aligned_u64 count;
	__aligned_u64 committed;
	__aligned_u64 run;
	__aligned_u64 phys;
	__u32 state;
	__u32 map_count;
};

#define UT_IOC_QUERY	UT_IOC(0x43)

#define UT_SNAPSHOT_EXPENDABLE	(1 << 0)

/**
 * struct ut_cmd_snapshot - UT_IOC_SNAPSHOT: clone a MemoryObject, copy-on-write
 * @hdr: with %UT_SNAPSHOT_EXPENDABLE, a clone that runs out of pages to copy into is
 *	lost, and the writer goes on
 * @mo: the MemoryObject, with the read and write rights
 * @dest: an empty slot for the clone, which gets the rights that @mo and
 *	@untyped have in common, and is a child of @untyped
 * @untyped: the clone's payer: the source of the new object, which is reusable, and of
 *	the copy that the clone gets when either side writes to a shared page, unless the
 *	writer's VSpace has a COW pool
 *
 * @mo keeps its own pages, and neither it nor a snapshot with another payer depends on
 * @untyped. The caller's budget pays now for a radix tree as large as that of @mo. If @mo
 * is a snapshot with another payer, its copies are copied now.
 *
 * A clone whose payer has been revoked is expendable too. A lost clone shows
 * %UT_INFO_LOST. The pages that it still has are right, and nothing fills its holes:
 * commit and snapshot fail with Revoked.
 *
 * Busy while @mo is pinned, mapped for DMA, or has a pinnable descriptor or a dma-buf,
 * or if it and its snapshots, and theirs, number 4,096.
 */
struct ut_cmd_snapshot {
	struct ut_header hdr;
	__aligned_u64 mo;
	__aligned_u64 dest;
	__aligned_u64 untyped;
};

#define UT_IOC_SNAPSHOT	UT_IOC(0x44)

#define UT_POPULATE_READ	(1 << 0)

/**
 * struct ut_cmd_populate - UT_IOC_POPULATE: take a mapping's faults now, on any descriptor
 * @hdr: %UT_POPULATE_READ prepares for reading only, and so copies no shared page
 * @address: in the calling process, within mappings of any of this module's descriptors
 * @length: in bytes; not 0
 *
 * Does what touching each page of the range would: a write where the mapping and the region
 * allow one, and otherwise a read. No byte changes, and no pager is asked.
 *
 * The call stops at the first page that cannot be had, and those before it stay populated.
 * NotMapped: a hole that nothing fills, a gap in a VSpace, or the object's end.
 * NotEnoughMemory: a shared page cannot be copied. BadAddress: other memory, or none.
 */
struct ut_cmd_populate {
	struct ut_header hdr;
	__aligned_u64 address;
	__aligned_u64 length;
};

#define UT_IOC_POPULATE	UT_IOC(0x45)

#define UT_SYNC_FOR_DEVICE	(1 << 0)
#define UT_SYNC_FOR_CPU		(1 << 1)

/**
 * struct ut_cmd_sync - UT_IOC_SYNC: pass a Frame's bytes between the CPU and any device
 * @hdr: either %UT_SYNC_FOR_DEVICE, before a device reads or writes them, which needs the
 *	read right; or %UT_SYNC_FOR_CPU, before the CPU reads what a device wrote, which
 *	needs the write right
 * @frame: a Frame
 * @offset: any byte of it
 * @length: how many bytes; not 0, and not past its end (InvalidArgument)
 *
 * Works on any descriptor. This is for a device that does not see the CPU's caches and
 * that another driver has, such as UIO. On x86, and for a Frame that is not cached, it is
 * only a barrier. %UT_SYNC_FOR_CPU may undo the CPU's writes to the range since it was
 * last passed to a device. A new Frame is the device's.
 */
struct ut_cmd_sync {
	struct ut_header hdr;
	__aligned_u64 frame;
	__aligned_u64 offset;
	__aligned_u64 length;
};

#define UT_IOC_SYNC	UT_IOC(0x46)

/* VSpaces. An address is an offset in the VSpace's descriptor; all are in whole pages. */

/**
 * struct ut_cmd_map - UT_IOC_MAP: add a region to a VSpace
 * @hdr: no flags
 * @vspace: the VSpace
 * @cap: a Frame or MemoryObject. The region goes when this capability does.
 * @demand: as in &struct ut_cmd_export
 * @address: where the region starts
 * @offset: where it starts in the object
 * @length: its length; not 0
 * @rights: read, and any of write and execute that @cap has
 * @reserved: 0
 */
struct ut_cmd_map {
	struct ut_header hdr;
	__aligned_u64 vspace;
	__aligned_u64 cap;
	__aligned_u64 demand;
	__aligned_u64 address;
	__aligned_u64 offset;
	__aligned_u64 length;
	__u32 rights;
	__u32 reserved;
};

#define UT_IOC_MAP	UT_IOC(0x50)

/**
 * struct ut_cmd_range - UT_IOC_UNMAP and UT_IOC_PROTECT
 * @hdr: no flags
 * @vspace: the VSpace
 * @address: where the range starts
 * @length: its length; not 0
 * @rights: for UT_IOC_PROTECT, none, or read and any of write and execute, up to
 *	the rights of each region's capability. 0 for UT_IOC_UNMAP.
 * @reserved: 0
 *
 * A region that the range covers in part is split. UT_IOC_UNMAP skips gaps, and
 * UT_IOC_PROTECT refuses them.
 */
struct ut_cmd_range {
	struct ut_header hdr;
	__aligned_u64 vspace;
	__aligned_u64 address;
	__aligned_u64 length;
	__u32 rights;
	__u32 reserved;
};

#define UT_IOC_UNMAP	UT_IOC(0x51)
#define UT_IOC_PROTECT	UT_IOC(0x52)

/**
 * struct ut_cmd_region - UT_IOC_REGION: find a region, on any descriptor
 * @hdr: no flags
 * @vspace: the VSpace, with the read right
 * @address: in: any address. Out: the start of the region that holds it, or else
 *	of the next one. NotMapped if there is none.
 * @length: out: the region's length
 * @offset: out: where it starts in the object
 * @object: out: the object's number, as in &struct ut_cap_info
 * @type: out: the object's type
 * @rights: out: the region's rights
 */
struct ut_cmd_region {
	struct ut_header hdr;
	__aligned_u64 vspace;
	__aligned_u64 address;
	__aligned_u64 length;
	__aligned_u64 offset;
	__aligned_u64 object;
	__u32 type;
	__u32 rights;
};

#define UT_IOC_REGION	UT_IOC(0x53)

#define UT_COW_REPLENISH	(1 << 0)

/**
 * struct ut_cmd_cow_pool - UT_IOC_COW_POOL: give a VSpace frames to copy into
 * @hdr: %UT_COW_REPLENISH adds to the pool, and @notification must be %UT_NO_CAP
 *	and @low 0. Otherwise the unused frames go back to their untypeds first.
 * @vspace: the VSpace
 * @frames: the first of @count slots, which are emptied. Each holds the only
 *	capability to a cached RAM Frame that is not mapped, with the read and
 *	write rights. The pages then count as committed from their untyped.
 * @count: how many; 0 just empties the pool
 * @notification: signalled when a fault leaves @low pages or fewer, or %UT_NO_CAP
 * @low: in pages
 */
struct ut_cmd_cow_pool {
	struct ut_header hdr;
	__aligned_u64 vspace;
	__aligned_u64 frames;
	__aligned_u64 count;
	__aligned_u64 notification;
	__aligned_u64 low;
};

#define UT_IOC_COW_POOL	UT_IOC(0x54)

/**
 * struct ut_cmd_pager - UT_IOC_PAGER: say where a VSpace's faults go
 * @hdr: no flags
 * @vspace: the VSpace
 * @endpoint: an Endpoint with the write right, whose badge the messages carry,
 *	or %UT_NO_CAP for no pager. The VSpace keeps a child of it.
 *
 * A user-mode fault that cannot be served arrives as a %UT_MESSAGE_FAULT. The
 * thread retries after UT_IOC_REPLY, and gets SIGBUS if the call is Refused. A
 * fault in kernel mode does not wait: the system call fails with EFAULT.
 */
struct ut_cmd_pager {
	struct ut_header hdr;
	__aligned_u64 vspace;
	__aligned_u64 endpoint;
};

#define UT_IOC_PAGER	UT_IOC(0x55)

/**
 * enum ut_fault_cause - why a fault needs the pager
 * @UT_FAULT_UNMAPPED: no region is there, or it runs past its object's end
 * @UT_FAULT_PROTECTION: the region does not allow the access
 * @UT_FAULT_HOLE: the page is not committed, and no demand source has one or the
 *	object is a lost snapshot
 * @UT_FAULT_COW: the page is shared, and nothing has a page to copy it to
 * @UT_FAULT_RESERVE: the budget and the emergency reserve are both used up
 */
enum ut_fault_cause {
	UT_FAULT_UNMAPPED = 1,
	UT_FAULT_PROTECTION = 2,
	UT_FAULT_HOLE = 3,
	UT_FAULT_COW = 4,
	UT_FAULT_RESERVE = 5,
};

/**
 * struct ut_fault_message - the data of a %UT_MESSAGE_FAULT
 * @address: the page's address in the VSpace
 * @access: %UT_RIGHT_READ, %UT_RIGHT_WRITE or %UT_RIGHT_EXECUTE
 * @cause: an &enum ut_fault_cause
 */
struct ut_fault_message {
	__aligned_u64 address;
	__u32 access;
	__u32 cause;
};

/*
 * Notifications and Endpoints. These calls work on any descriptor. A deadline is
 * a CLOCK_MONOTONIC time in nanoseconds, UT_NO_WAIT or UT_FOREVER. A wait that a
 * signal interrupts is restarted as SA_RESTART says, except in a batch.
 *
 * Their descriptors can be polled. POLLIN: a wait or receive would succeed.
 * POLLOUT: a signal or a queued send would. POLLERR: the Endpoint has no
 * capability with the read right left. POLLERR and POLLHUP: revoked.
 */
#define UT_NO_WAIT	0
#define UT_FOREVER	(~(__u64)0)

/* Sets the Notification, and ORs the capability's badge into its word. */
#define UT_IOC_SIGNAL	UT_IOC(0x60)

/**
 * struct ut_cmd_wait - UT_IOC_WAIT: wait until a Notification is set, and clear it
 * @hdr: no flags
 * @notification: the Notification
 * @deadline: when to give up
 * @badges: out: its word
 */
struct ut_cmd_wait {
	struct ut_header hdr;
	__aligned_u64 notification;
	__aligned_u64 deadline;
	__aligned_u64 badges;
};

#define UT_IOC_WAIT	UT_IOC(0x61)

#define UT_MESSAGE_MAX		96
#define UT_ENDPOINT_RING	128

#define UT_MESSAGE_CAP		(1 << 0)
#define UT_MESSAGE_FAULT	(1 << 1)

/**
 * struct ut_message - what passes through an Endpoint
 * @label: the sender's to choose
 * @length: how much of @data is used; the rest arrives as zeroes
 * @flags: 0 from the sender. On arrival, %UT_MESSAGE_CAP if a capability came
 *	too, and %UT_MESSAGE_FAULT if the module sent it.
 * @data: the contents
 */
struct ut_message {
	__aligned_u64 label;
	__u32 length;
	__u32 flags;
	__u8 data[UT_MESSAGE_MAX];
};

#define UT_SEND_QUEUE		(1 << 0)
#define UT_REPLY_REFUSE		(1 << 0)

/**
 * struct ut_cmd_ipc - UT_IOC_SEND, UT_IOC_RECEIVE, UT_IOC_CALL and UT_IOC_REPLY
 * @hdr: for UT_IOC_SEND, %UT_SEND_QUEUE leaves the message in the Endpoint's ring
 *	and never waits: WouldBlock if the ring is full. For UT_IOC_REPLY,
 *	%UT_REPLY_REFUSE fails the call with Refused.
 * @endpoint: the Endpoint
 * @deadline: when to give up; 0 for UT_IOC_REPLY and with %UT_SEND_QUEUE
 * @send_cap: a capability of which the other side gets a child, or %UT_NO_CAP.
 *	Needs the grant right on @endpoint.
 * @receive_slot: an empty slot for a capability that arrives, or %UT_NO_CAP, in
 *	which case none is passed
 * @token: out of UT_IOC_RECEIVE: what to give UT_IOC_REPLY, or 0 if the sender
 *	does not wait for a reply
 * @badge: out of UT_IOC_RECEIVE: the badge of the sender's capability
 * @message: what is sent, what arrived, or for UT_IOC_CALL one and then the other
 *
 * UT_IOC_SEND waits until a receiver takes the message. UT_IOC_CALL then waits
 * for the reply; once its message is taken, that wait goes on after any signal that
 * is not fatal, and %UT_NO_WAIT no longer applies. Messages arrive in the order sent.
 *
 * A send is Refused when no capability with the read right is left, and a call
 * also when the capability that received it goes. A message arrives without its
 * capability if that was revoked on the way, or if the receiver's slot or budget
 * has no room for it by then.
 */
struct ut_cmd_ipc {
	struct ut_header hdr;
	__aligned_u64 endpoint;
	__aligned_u64 deadline;
	__aligned_u64 send_cap;
	__aligned_u64 receive_slot;
	__aligned_u64 token;
	__aligned_u64 badge;
	struct ut_message message;
};

#define UT_IOC_SEND	UT_IOC(0x62)
#define UT_IOC_RECEIVE	UT_IOC(0x63)
#define UT_IOC_CALL	UT_IOC(0x64)
#define UT_IOC_REPLY	UT_IOC(0x65)

#define UT_SERVE_RECEIVE	(1 << 0)

/**
 * struct ut_cmd_serve - UT_IOC_SERVE: give a faulting thread its page, in one call
 * @hdr: with %UT_SERVE_RECEIVE, the call goes on to receive the next message
 * @endpoint: the pager's Endpoint, with the read right
 * @token: the fault to answer, or 0 to only receive. Out: 0 once the fault has been
 *	answered, on failure too, or else the token of the message that arrived.
 * @mo: the MemoryObject to fill, with the write right
 * @page: which of its pages. One that is present already is left as it is.
 * @untyped: as in &struct ut_cmd_commit
 * @data: pointer to the page's contents, or 0 for zeroes
 * @deadline: when to give up receiving; 0 without %UT_SERVE_RECEIVE
 * @badge: out: as from UT_IOC_RECEIVE
 * @message: out: as from UT_IOC_RECEIVE. A capability that comes with it is dropped.
 *
 * No thread can see the page before it has its contents. If the page cannot be
 * filled, the fault is not answered. A fault that no longer waits is no error.
 */
struct ut_cmd_serve {
	struct ut_header hdr;
	__aligned_u64 endpoint;
	__aligned_u64 token;
	__aligned_u64 mo;
	__aligned_u64 page;
	__aligned_u64 untyped;
	__aligned_u64 data;
	__aligned_u64 deadline;
	__aligned_u64 badge;
	struct ut_message message;
};

#define UT_IOC_SERVE	UT_IOC(0x66)

/**
 * DOC: Devices
 *
 * UT_IOC_DEVICE_RANGE, UT_IOC_DEVICE_BAR and UT_IOC_DEVICE_OPEN take hardware from
 * Linux. They need an opener and CAP_SYS_RAWIO. Under kernel lockdown, all that can be
 * had is UT_IOC_DEVICE_OPEN of a PCI device that is isolated.
 *
 * A Device capability is copied, exported and revoked like any other. Revoking it
 * destroys the untypeds made through it or its descendants, and unbinds their
 * IrqHandlers, IoPorts and DMA mappings. Unbinding the device from the "untyped"
 * driver, or removing it, does the same and destroys every capability to it.
 *
 * The read right describes the device, the write right drives it, and the pin
 * right lets it master the bus, which DMA and MSI need. It masters the bus for as
 * long as it has a DMA mapping or a bound MSI. If it is isolated it can reach nothing
 * else, so UT_IOC_DMA_UNMAP does not stop it.
 *
 * A Device's descriptor polls POLLPRI while the device is %UT_DEVICE_FAILED, and POLLHUP
 * once it is revoked.
 */

/**
 * struct ut_cmd_device_range - UT_IOC_DEVICE_RANGE: make a device untyped of a physical range
 * @hdr: no flags
 * @dest: an empty slot
 * @phys: where the range starts, in whole pages
 * @size: its size, in whole pages
 *
 * RAM is InvalidArgument, and a range that a driver or another claim holds is Busy.
 */
struct ut_cmd_device_range {
	struct ut_header hdr;
	__aligned_u64 dest;
	__aligned_u64 phys;
	__aligned_u64 size;
};

#define UT_IOC_DEVICE_RANGE UT_IOC(0x70)

/**
 * struct ut_pci_address - a PCI function
 * @domain: its domain
 * @bus: its bus
 * @device: its device number
 * @function: its function number
 * @reserved: 0
 */
struct ut_pci_address {
	__u32 domain;
	__u8 bus;
	__u8 device;
	__u8 function;
	__u8 reserved;
};

/**
 * struct ut_cmd_device_bar - UT_IOC_DEVICE_BAR: make a device untyped of a memory BAR
 * @hdr: no flags
 * @dest: an empty slot
 * @pci: a device that is bound to the "untyped" driver through driver_override.
 *	NotFound if it is missing or not bound; Busy if another driver or another
 *	claim has it.
 * @bar: 0 to 5. NotFound unless it is a memory BAR.
 * @reserved: 0
 * @size: out: the untyped's size
 *
 * The short way, for a program that needs only registers: UT_IOC_DEVICE_MEMORY
 * with no Device capability.
 */
struct ut_cmd_device_bar {
	struct ut_header hdr;
	__aligned_u64 dest;
	struct ut_pci_address pci;
	__u32 bar;
	__u32 reserved;
	__aligned_u64 size;
};

#define UT_IOC_DEVICE_BAR UT_IOC(0x71)

/**
 * enum ut_bus - where a device is
 * @UT_BUS_PCI: in /sys/bus/pci/devices
 * @UT_BUS_PLATFORM: in /sys/bus/platform/devices
 */
enum ut_bus {
	UT_BUS_PCI = 1,
	UT_BUS_PLATFORM = 2,
};

#define UT_DEVICE_NAME_SIZE	64

#define UT_OPEN_UNSAFE_DMA	(1 << 0)
#define UT_OPEN_RESET		(1 << 1)
#define UT_OPEN_NO_RESET	(1 << 2)

/**
 * struct ut_cmd_device_open - UT_IOC_DEVICE_OPEN: get a Device capability
 * @hdr: %UT_OPEN_UNSAFE_DMA lets the device master the bus even if no IOMMU
 *	isolates it. Whoever drives it can then read and write all of memory.
 *	%UT_OPEN_RESET resets it first: InvalidOperation if it has no way to.
 *	%UT_OPEN_NO_RESET forbids every later reset through this Device.
 * @dest: an empty slot
 * @bus: an &enum ut_bus
 * @reserved: 0
 * @name: its name in sysfs, such as "0000:00:04.0", NUL-terminated. NotFound if
 *	it is missing or not bound to the "untyped" driver; Busy if another driver
 *	has it, or it is open already.
 *
 * The device is free again once its capabilities and all made through them are gone.
 *
 * An opener within a named grant borrows that grant's Device. The device is reset for
 * each borrower if it is %UT_DEVICE_CAN_RESET, and the borrower cannot decline.
 */
struct ut_cmd_device_open {
	struct ut_header hdr;
	__aligned_u64 dest;
	__u32 bus;
	__u32 reserved;
	char name[UT_DEVICE_NAME_SIZE];
};

#define UT_IOC_DEVICE_OPEN UT_IOC(0x72)

/**
 * enum ut_part_kind - what a device offers
 * @UT_PART_MEMORY: a memory BAR, or an entry of "reg"
 * @UT_PART_PORTS: an I/O BAR
 * @UT_PART_LINE: wired interrupts: INTx, or the entries of "interrupts"
 * @UT_PART_MSI: MSI vectors
 * @UT_PART_MSIX: MSI-X vectors
 */
enum ut_part_kind {
	UT_PART_MEMORY = 1,
	UT_PART_PORTS = 2,
	UT_PART_LINE = 3,
	UT_PART_MSI = 4,
	UT_PART_MSIX = 5,
};

#define UT_PART_PREFETCHABLE	(1 << 0)

/**
 * struct ut_device_part - a range of a device, or its interrupts of one kind
 * @kind: an &enum ut_part_kind
 * @index: the number of the BAR or of the entry of "reg"; 0 for interrupts
 * @flags: %UT_PART_PREFETCHABLE: it can safely be mapped write-combined
 * @reserved: 0
 * @address: where the range starts. Without the phys right it is 0 for a BAR, and for an
 *	entry of "reg" only the offset in its page.
 * @size: its size, or the number of interrupts
 */
struct ut_device_part {
	__u32 kind;
	__u32 index;
	__u32 flags;
	__u32 reserved;
	__aligned_u64 address;
	__aligned_u64 size;
};

/**
 * enum ut_device_state - how a device reaches memory
 * @UT_DEVICE_ISOLATED: it is translated, and cannot forge interrupts
 * @UT_DEVICE_UNSAFE_DMA: it is not isolated, and %UT_OPEN_UNSAFE_DMA allowed that. With
 *	neither of these two, DMA and MSI are refused, unless the device is translated and
 *	the caller has CAP_SYS_RAWIO.
 * @UT_DEVICE_COHERENT: it sees the CPU's caches, so UT_IOC_DMA_SYNC is not needed
 * @UT_DEVICE_MASTER: it may master the bus now
 * @UT_DEVICE_HALTED: it is not translated and lost a DMA mapping, so it was stopped.
 *	DMA and MSI are Busy until the rest of its mappings and MSIs are gone, or
 *	until it is reset or declared quiet.
 * @UT_DEVICE_TRANSLATED: it has a private IOMMU domain, and reaches only what is mapped
 * @UT_DEVICE_CAN_RESET: it has a reset of its own, which is not forbidden
 * @UT_DEVICE_NO_RESET: it was opened with %UT_OPEN_NO_RESET
 * @UT_DEVICE_HELD_BACK: something is held back for it: see &struct ut_held_back
 * @UT_DEVICE_FAILED: PCI Express has reported an uncorrectable error since it was opened,
 *	reset or declared quiet. It may have lost transfers, and all its state.
 */
enum ut_device_state {
	UT_DEVICE_ISOLATED = 1 << 0,
	UT_DEVICE_UNSAFE_DMA = 1 << 1,
	UT_DEVICE_COHERENT = 1 << 2,
	UT_DEVICE_MASTER = 1 << 3,
	UT_DEVICE_HALTED = 1 << 4,
	UT_DEVICE_TRANSLATED = 1 << 5,
	UT_DEVICE_CAN_RESET = 1 << 6,
	UT_DEVICE_NO_RESET = 1 << 7,
	UT_DEVICE_HELD_BACK = 1 << 8,
	UT_DEVICE_FAILED = 1 << 9,
};

/**
 * struct ut_cmd_device_info - UT_IOC_DEVICE_INFO: describe a device, on any descriptor
 * @hdr: no flags
 * @device: a Device, with the read right
 * @list: of &struct ut_device_part: its ranges in order, then its interrupts
 * @bus: out: an &enum ut_bus
 * @state: out: &enum ut_device_state bits
 * @vendor_id: out: its PCI vendor ID, or 0
 * @device_id: out: its PCI device ID, or 0
 * @name: out: its name in sysfs
 */
struct ut_cmd_device_info {
	struct ut_header hdr;
	__aligned_u64 device;
	struct ut_listing list;
	__u32 bus;
	__u32 state;
	__u32 vendor_id;
	__u32 device_id;
	char name[UT_DEVICE_NAME_SIZE];
};

#define UT_IOC_DEVICE_INFO UT_IOC(0x73)

/**
 * struct ut_cmd_device_memory - UT_IOC_DEVICE_MEMORY: make a device untyped of a range
 * @hdr: no flags
 * @device: a Device, with the write right. The untyped is its child, with its rights.
 * @dest: an empty slot
 * @index: a %UT_PART_MEMORY, or else NotFound. Busy while an untyped of it lives.
 *	InvalidOperation if it shares a page with something else.
 * @reserved: 0
 * @size: out: the untyped's size. It has each page that the range touches.
 */
struct ut_cmd_device_memory {
	struct ut_header hdr;
	__aligned_u64 device;
	__aligned_u64 dest;
	__u32 index;
	__u32 reserved;
	__aligned_u64 size;
};

#define UT_IOC_DEVICE_MEMORY UT_IOC(0x74)

/**
 * struct ut_cmd_irq_bind - UT_IOC_IRQ_BIND: deliver an interrupt to a Notification
 * @hdr: no flags
 * @handler: an IrqHandler that is not bound (Busy), with the write right
 * @device: a Device, with the write right, and for MSI and MSI-X the pin right
 * @notification: a Notification with the write right, whose badge is signalled
 * @kind: %UT_PART_LINE, %UT_PART_MSI or %UT_PART_MSIX
 * @index: which one of that kind. NotFound if there is none; Busy if it is bound.
 * @vectors: how many MSI or MSI-X vectors to enable, where 0 means 1; 0 for a line.
 *	A device's bound interrupts all have one @kind and @vectors (Busy).
 * @reserved: 0
 *
 * Each interrupt signals once, and is then masked until UT_IOC_IRQ_ACK. One that
 * comes while it is masked is delivered then. The handler keeps a child of @device
 * and of @notification, and is unbound when either is revoked.
 */
struct ut_cmd_irq_bind {
	struct ut_header hdr;
	__aligned_u64 handler;
	__aligned_u64 device;
	__aligned_u64 notification;
	__u32 kind;
	__u32 index;
	__u32 vectors;
	__u32 reserved;
};

#define UT_IOC_IRQ_BIND	UT_IOC(0x75)

/**
 * struct ut_cmd_irq_eventfd - UT_IOC_IRQ_EVENTFD: deliver an interrupt to an eventfd
 * @hdr: no flags
 * @device: as in &struct ut_cmd_irq_bind
 * @dest: an empty slot for a bound IrqHandler, which is a child of @device. The
 *	caller's budget pays for it, so no untyped is needed.
 * @fd: an eventfd (BadDescriptor)
 * @kind: as in &struct ut_cmd_irq_bind
 * @index: as in &struct ut_cmd_irq_bind
 * @vectors: as in &struct ut_cmd_irq_bind
 *
 * Each MSI or MSI-X message adds 1 to the eventfd, and needs no acknowledgment. A wired
 * interrupt adds 1 and is masked until UT_IOC_IRQ_ACK. The end of the binding adds 1 too,
 * so that a reader wakes up.
 */
struct ut_cmd_irq_eventfd {
	struct ut_header hdr;
	__aligned_u64 device;
	__aligned_u64 dest;
	__s32 fd;
	__u32 kind;
	__u32 index;
	__u32 vectors;
};

#define UT_IOC_IRQ_EVENTFD UT_IOC(0x6f)

/*
 * Unmasks an IrqHandler, on any descriptor. Takes a struct ut_cmd_cap with the
 * write right. NotFound if it is not bound. For an MSI, Busy while the device is reset.
 */
#define UT_IOC_IRQ_ACK	UT_IOC(0x76)

/**
 * struct ut_cmd_port_bind - UT_IOC_PORT_BIND: give an IoPort some ports of an I/O BAR
 * @hdr: no flags
 * @port: an IoPort that is not bound (Busy), with the write right
 * @device: a Device, with the read and write rights. The IoPort keeps a child of
 *	it, and is unbound when that is revoked.
 * @index: a %UT_PART_PORTS, or else NotFound
 * @offset: the first port, from the start of the BAR
 * @count: how many; 0 for all the rest
 * @reserved: 0
 */
struct ut_cmd_port_bind {
	struct ut_header hdr;
	__aligned_u64 port;
	__aligned_u64 device;
	__u32 index;
	__u32 offset;
	__u32 count;
	__u32 reserved;
};

#define UT_IOC_PORT_BIND UT_IOC(0x77)

/*
 * Leaves an IrqHandler or an IoPort unbound, if it was not. Takes a struct
 * ut_cmd_cap with the write right.
 */
#define UT_IOC_UNBIND	UT_IOC(0x78)

/**
 * struct ut_cmd_io - UT_IOC_PORT_READ, UT_IOC_PORT_WRITE and UT_IOC_CONFIG_READ
 * @hdr: no flags
 * @cap: a bound IoPort (NotFound), with the read or the write right. For
 *	UT_IOC_CONFIG_READ, a PCI Device with the read and phys rights.
 * @offset: from the IoPort's first port, or in configuration space. The access
 *	must be aligned to its width.
 * @width: 1, 2 or 4 bytes
 * @value: what was read, or what to write, which must fit @width
 * @reserved: 0
 *
 * These work on any descriptor. Configuration space cannot be written.
 */
struct ut_cmd_io {
	struct ut_header hdr;
	__aligned_u64 cap;
	__u32 offset;
	__u32 width;
	__u32 value;
	__u32 reserved;
};

#define UT_IOC_PORT_READ   UT_IOC(0x79)
#define UT_IOC_PORT_WRITE  UT_IOC(0x7a)
#define UT_IOC_CONFIG_READ UT_IOC(0x7b)

#define UT_DMA_TO_DEVICE	(1 << 0)
#define UT_DMA_FROM_DEVICE	(1 << 1)
#define UT_DMA_SCATTER		(1 << 2)
#define UT_DMA_AT		(1 << 3)
#define UT_DMA_AT_OR_ABOVE	(1 << 4)

/**
 * struct ut_cmd_dma_map - UT_IOC_DMA_MAP: let a device reach memory
 * @hdr: one or both of %UT_DMA_TO_DEVICE and %UT_DMA_FROM_DEVICE, which needs the
 *	write right on @memory. %UT_DMA_SCATTER accepts more than one segment;
 *	without it that is InvalidOperation. At most one of %UT_DMA_AT and
 *	%UT_DMA_AT_OR_ABOVE makes @address an input.
 * @device: a Device with the write and pin rights. NotPermitted unless it is
 *	isolated or was opened with %UT_OPEN_UNSAFE_DMA.
 * @memory: a RAM Frame or a MemoryObject with the read and pin rights, and the phys
 *	right if the device is not translated. The range has no hole (NotMapped), shares
 *	no page with a snapshot (Busy), and is not mapped for this device (Overlap).
 *	Pin and phys are needed too of the capabilities that committed its pages.
 * @dest: an empty slot for the mapping, which is a child of @memory
 * @offset: where the range starts in @memory, in whole pages
 * @length: in: its length in whole pages, or 0 for all the rest. Out: its length.
 * @limit: the bus addresses end at or below this; 0 for no limit. Memory that the
 *	device cannot reach is InvalidOperation: it is never bounced.
 * @address: out: the bus address of the first byte. With %UT_DMA_AT, in: the one to use,
 *	in whole pages. That is Overlap if any of the range is mapped, Busy if any is held
 *	back, and InvalidOperation if the device cannot use it. With %UT_DMA_AT_OR_ABOVE,
 *	in: the lowest that will do.
 * @segments: out: the runs of bus addresses; always 1 for a translated device
 *
 * Unless it is chosen, the bus address is as aligned as a Frame was asked to be. A device
 * that is not translated has one address for a page, so choosing only checks that address.
 *
 * While it is mapped the range cannot be decommitted, cut off or snapshotted (Busy).
 * The mapping ends with its last capability, when @memory is deleted, when its pages
 * are taken back, and when @device is revoked. A capability that outlives it gives
 * NotMapped. A translated device has lost the pages by the time that such a call
 * returns. Unless the call is UT_IOC_DMA_UNMAP, any other PCI device is halted; and
 * see &struct ut_held_back.
 */
struct ut_cmd_dma_map {
	struct ut_header hdr;
	__aligned_u64 device;
	__aligned_u64 memory;
	__aligned_u64 dest;
	__aligned_u64 offset;
	__aligned_u64 length;
	__aligned_u64 limit;
	__aligned_u64 address;
	__aligned_u64 segments;
};

#define UT_IOC_DMA_MAP	UT_IOC(0x7c)

/*
 * Ends a DMA mapping that the device has finished with, if it has not ended, and
 * empties its slot. Takes a struct ut_cmd_cap with the pin right. It does not sync.
 */
#define UT_IOC_DMA_UNMAP UT_IOC(0x7d)

/**
 * struct ut_dma_segment - neighbouring bus addresses of a DMA mapping
 * @address: the first
 * @size: how many
 *
 * UT_IOC_DMA_SEGMENTS lists them in the order of the memory, on any descriptor. It
 * takes a &struct ut_cmd_cap_list with the pin right, and the phys right if the
 * device is not translated.
 */
struct ut_dma_segment {
	__aligned_u64 address;
	__aligned_u64 size;
};

#define UT_IOC_DMA_SEGMENTS UT_IOC(0x7e)

/**
 * struct ut_cmd_dma_sync - UT_IOC_DMA_SYNC: pass bytes between the CPU and a device
 * @hdr: either %UT_SYNC_FOR_DEVICE, before the device uses them, or
 *	%UT_SYNC_FOR_CPU, before the CPU uses them again
 * @dma: a DMA mapping, with the pin right
 * @offset: any byte of the mapping
 * @length: how many bytes; not 0, and not past its end (InvalidArgument)
 *
 * Works on any descriptor. A new mapping is the device's. Caches work in whole
 * lines, so the CPU must leave alone a line that the device is writing.
 */
struct ut_cmd_dma_sync {
	struct ut_header hdr;
	__aligned_u64 dma;
	__aligned_u64 offset;
	__aligned_u64 length;
};

#define UT_IOC_DMA_SYNC	UT_IOC(0x7f)

/*
 * Resets a device, on any descriptor. Takes a struct ut_cmd_cap with the write right.
 * InvalidOperation if it has no reset of its own, and NotPermitted if it was opened with
 * UT_OPEN_NO_RESET. Its untypeds, interrupts, ports and DMA mappings stay as they are.
 * What was held back for it is released, and it is no longer halted or failed.
 */
#define UT_IOC_DEVICE_RESET UT_IOC(0x6e)

/*
 * Declares that a device has given up every transfer to a mapping that has ended, with the
 * effects that a reset has on the module. On any descriptor. Takes a struct ut_cmd_cap
 * with the write and pin rights.
 */
#define UT_IOC_DEVICE_QUIET UT_IOC(0x6d)

/**
 * struct ut_held_back - what a device may still be writing to
 * @name: its name in sysfs
 * @addresses: bytes of bus addresses
 * @memory: bytes of RAM
 *
 * A device may be in mid-transfer when a mapping ends in any way but UT_IOC_DMA_UNMAP. If
 * it is translated, those bus addresses are held back: they are given out again only when
 * nothing else fits, the oldest first. If it is a platform device that is not, nothing can
 * stop it, and the pages are held back: they count as pinned in their untyped. Both outlast
 * the holder and the binding to the driver.
 *
 * UT_IOC_HELD_BACK lists the devices that have any. It takes a &struct ut_cmd_list, and
 * needs CAP_SYS_ADMIN.
 */
struct ut_held_back {
	char name[UT_DEVICE_NAME_SIZE];
	__aligned_u64 addresses;
	__aligned_u64 memory;
};

#define UT_IOC_HELD_BACK UT_IOC(0x6c)

/**
 * struct ut_cmd_release - UT_IOC_RELEASE: release what is held back for a device
 * @hdr: no flags
 * @name: as in &struct ut_held_back, NUL-terminated. NotFound if nothing is held back.
 *
 * Needs CAP_SYS_ADMIN. The device need not be open or bound.
 */
struct ut_cmd_release {
	struct ut_header hdr;
	char name[UT_DEVICE_NAME_SIZE];
};

#define UT_IOC_RELEASE	UT_IOC(0x6b)

#endif
