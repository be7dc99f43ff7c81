/* SPDX-License-Identifier: MIT */
/*
 * libuntyped. <linux/untyped.h> defines the operations, their flags and their
 * errors; this header says only what the library adds.
 */
#ifndef LIBUNTYPED_H
#define LIBUNTYPED_H

#include <linux/untyped.h>
#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

/**
 * DOC: Conventions
 *
 * A call returns 0, or the count or descriptor that it names. On failure it
 * returns the negative errno of an &enum ut_error_code, and ut_last_error() has
 * the detail. A call that a signal interrupts is repeated.
 *
 * ``cs`` is a descriptor, usually a CSpace, and ``__u64`` arguments named for
 * objects are addresses in it. A pointer to a result may be NULL, unless the
 * result is all that the call is for.
 *
 * A timeout is a number of nanoseconds from now, %UT_NO_WAIT or %UT_FOREVER.
 *
 * A listing skips ``first`` entries, writes at most ``count``, and returns how
 * many it wrote. ``total`` is how many there are.
 *
 * Every call but ut_set_default() and ut_set_user() is thread-safe. Only those
 * two, ut_perror() and the calls that look for a device in sysfs use malloc().
 */

/* Buffers */

/**
 * struct ut_buffer - physically contiguous memory, zeroed and mapped
 * @data: the mapping
 * @size: its size: what was asked for, in whole pages
 * @phys: its physical address; 0 without the phys right
 * @fd: a descriptor for the Frame, which another process can map
 * @cs: private
 * @reserved: private
 */
struct ut_buffer {
	void *data;
	size_t size;
	__u64 phys;
	int fd;
	int cs;
	__u64 reserved[4];
};

#define UT_BUFFER_UNCACHED		(1U << 0)
#define UT_BUFFER_WRITE_COMBINED	(1U << 1)
#define UT_BUFFER_PINNABLE		(1U << 2)
#define UT_BUFFER_INHERIT		(1U << 3)

/**
 * ut_buffer_alloc() - get a buffer
 * @buffer: the result
 * @size: in bytes
 * @flags: %UT_BUFFER_INHERIT keeps the descriptor open across exec. Add at most one of
 *	%UT_BUFFER_UNCACHED, %UT_BUFFER_WRITE_COMBINED and %UT_BUFFER_PINNABLE. A
 *	pinnable buffer works with O_DIRECT and io_uring, and needs the pin right.
 *
 * Under ``utctl run`` this is ut_buffer_alloc_from() on the inherited CSpace.
 * Otherwise the buffer comes from the grant in ``UNTYPED_GRANT``, or else from the
 * first pool. One of at least a huge page is aligned to a huge page if that fits.
 *
 * Return: NotEnoughMemory if no free run is long enough, or the budget is used up.
 */
int ut_buffer_alloc(struct ut_buffer *buffer, size_t size, unsigned int flags);

/* A heap or a driver uses these slots for a moment as it starts. Keep nothing in them. */
#define UT_SLOT_LIBRARY_FIRST	40
#define UT_SLOT_LIBRARY_LAST	99

/* In place of a buffer's CSpace: wherever ut_buffer_alloc() would go. No errno has this value. */
#define UT_DEFAULT_CSPACE	(-65536)

/**
 * ut_buffer_alloc_from() - get a buffer from a CSpace's %UT_SLOT_UNTYPED
 * @cs: the CSpace, which must stay open until the buffer is freed
 * @buffer: the result
 * @size: in bytes
 * @flags: as for ut_buffer_alloc()
 *
 * If the buffer does not fit and nothing lives in the untyped, this resets the untyped.
 */
int ut_buffer_alloc_from(int cs, struct ut_buffer *buffer, size_t size, unsigned int flags);

/**
 * struct ut_buffer_request - a buffer that has to be in a certain place
 * @struct_size: ``sizeof(struct ut_buffer_request)``, so that the struct can grow
 * @flags: as for ut_buffer_alloc()
 * @size: in bytes
 * @align: a power of two that divides the physical address, or 0 for the default
 * @limit: the buffer ends at or below this physical address, which needs the phys
 *	right; 0 for no limit
 * @at: the physical address at which it starts, which needs that right too; 0 for any.
 *	Outside a run or a grant, the buffer comes from whichever pool has the address.
 * @pool: the name of the pool to take it from, or NULL. With a name, the CSpace must be
 *	%UT_DEFAULT_CSPACE, and the caller must be outside any run or grant.
 */
struct ut_buffer_request {
	__u32 struct_size;
	__u32 flags;
	__u64 size;
	__u64 align;
	__u64 limit;
	__u64 at;
	const char *pool;
};

/**
 * ut_buffer_alloc_with() - get a buffer from a certain pool, or in a certain place
 * @cs: as for ut_buffer_alloc_from(), or %UT_DEFAULT_CSPACE
 * @buffer: the result
 * @request: what is wanted
 */
int ut_buffer_alloc_with(int cs, struct ut_buffer *buffer, const struct ut_buffer_request *request);

/**
 * ut_buffer_dmabuf() - export a buffer as a dma-buf, for a kernel driver to import
 * @buffer: the buffer, with the pin right
 * @rights: read, and maybe write
 * @flags: 0 or %UT_FD_INHERIT
 *
 * Return: the dma-buf's descriptor, which can outlive ut_buffer_free().
 */
int ut_buffer_dmabuf(const struct ut_buffer *buffer, unsigned int rights, unsigned int flags);

/**
 * ut_buffer_sync() - pass bytes of a buffer between the CPU and a device
 * @buffer: the buffer
 * @offset: any byte of it
 * @length: how many bytes; not 0
 * @owner: %UT_SYNC_FOR_DEVICE before a device reads or writes them, or %UT_SYNC_FOR_CPU
 *	before the CPU reads what a device wrote
 *
 * A cached buffer needs this if the device does not see the CPU's caches. The device may
 * be any driver's, such as UIO's. A new buffer is the device's.
 */
int ut_buffer_sync(const struct ut_buffer *buffer, size_t offset, size_t length,
		   unsigned int owner);

/**
 * ut_buffer_free() - unmap a buffer and close its descriptor
 * @buffer: the buffer; nothing happens if it was freed, or its allocation failed
 *
 * The memory can be reused once no process has the descriptor or a mapping.
 */
void ut_buffer_free(struct ut_buffer *buffer);

/* Errors */

/**
 * ut_last_error() - the detail of the calling thread's last failure
 *
 * Like errno, it means nothing after a success.
 */
const struct ut_error *ut_last_error(void);

/**
 * ut_perror() - print the last failure on a line of standard error
 * @prefix: what to start the line with, or NULL
 */
void ut_perror(const char *prefix);

/* Descriptors */

#define UT_FD_VARIABLE	"UNTYPED_FD"

/**
 * ut_open() - open the default CSpace
 *
 * Return: a close-on-exec descriptor for the CSpace that ``UNTYPED_FD`` names,
 * or from ut_open_device() if that is unset or empty.
 */
int ut_open(void);

/**
 * ut_open_device() - open /dev/untyped, or the named grant in ``UNTYPED_GRANT``
 *
 * Return: a new opener, which is an empty CSpace that can claim.
 */
int ut_open_device(void);

/**
 * ut_close() - close a descriptor, exactly as close() does
 * @cs: the descriptor
 */
void ut_close(int cs);

/**
 * ut_ioctl() - make any call of the ABI
 * @cs: the descriptor
 * @request: the ioctl's number
 * @hdr: the start of its argument, with the size and flags set
 */
int ut_ioctl(int cs, unsigned int request, struct ut_header *hdr);

/* Delegation */

/**
 * struct ut_delegation - part of an untyped, granted as a CSpace
 * @fd: the new CSpace
 * @cs: private
 * @size: the size of the untyped in its %UT_SLOT_UNTYPED
 * @id: private
 * @reserved: private
 */
struct ut_delegation {
	int fd;
	int cs;
	__u64 size;
	__u64 id;
	__u64 reserved[4];
};

#define UT_ALL_MEMORY		(~(__u64)0)
#define UT_DELEGATE_RIGHTS	(UT_RIGHTS_ALL & ~(UT_RIGHT_PHYS | UT_RIGHT_PIN))

/**
 * ut_delegate() - carve an untyped from %UT_SLOT_UNTYPED, and grant it
 * @cs: the CSpace, which must stay open until ut_undelegate()
 * @size: whole pages, or %UT_ALL_MEMORY for the longest free run
 * @budget: its share of the budget of @cs; 0 for an eighth of @size
 * @rights: of the untyped. %UT_DELEGATE_RIGHTS is all but phys and pin.
 * @flags: %UT_FD_INHERIT and %UT_GRANT_FALLBACK
 * @delegation: the result
 *
 * The memory is free again when the grant ends. If nothing lives in the untyped,
 * this resets the untyped first.
 */
int ut_delegate(int cs, __u64 size, __u64 budget, unsigned int rights, unsigned int flags,
		struct ut_delegation *delegation);

/**
 * ut_undelegate() - revoke a delegation from every process, and close its descriptor
 * @delegation: the delegation; nothing happens if it was revoked, or never made
 */
int ut_undelegate(struct ut_delegation *delegation);

/**
 * ut_set_default() - choose the CSpace that ut_open() finds, here and after exec
 * @cs: the CSpace, or -1 for none
 *
 * The one that was the default no longer survives exec. This changes the
 * environment, so call it in a child, or before there are threads.
 */
int ut_set_default(int cs);

/**
 * ut_set_user() - become a user, for good, as ``utctl run --user`` does
 * @name: a user's name or number, and perhaps a colon and a group
 *
 * Sets the groups, ``HOME``, ``USER`` and ``LOGNAME`` too. Call it in a child,
 * which should exit if it fails.
 */
int ut_set_user(const char *name);

/* Mappings in this process */

/**
 * struct ut_mapping - a capability, mapped
 * @data: where
 * @size: how much
 */
struct ut_mapping {
	void *data;
	size_t size;
};

/**
 * ut_mmap() - map all of a Frame or MemoryObject
 * @cs: a CSpace; or the object's own descriptor, if @cap is %UT_SELF
 * @cap: the object
 * @rights: read, and any of write and execute. With pin too, the mapping is
 *	pinnable: it works with O_DIRECT and io_uring. @cs must then be a CSpace.
 * @mapping: the result
 *
 * The mapping holds a child of @cap. It survives deleting @cap, but not revoking it.
 */
int ut_mmap(int cs, __u64 cap, unsigned int rights, struct ut_mapping *mapping);

/**
 * ut_mmap_range() - map part of a Frame, MemoryObject or VSpace
 * @cs: as for ut_mmap()
 * @cap: the object
 * @demand: an untyped that fills a MemoryObject's holes when they are touched,
 *	or %UT_NO_CAP
 * @offset: in bytes; a multiple of the page size
 * @size: in bytes
 * @rights: as for ut_mmap()
 * @mapping: the result
 */
int ut_mmap_range(int cs, __u64 cap, __u64 demand, __u64 offset, __u64 size,
		  unsigned int rights, struct ut_mapping *mapping);

/**
 * ut_populate() - take a mapping's faults now, which MAP_POPULATE cannot do
 * @fd: any descriptor of the module, such as a CSpace or a buffer's
 * @data: the start of a range in mappings of capabilities
 * @size: in bytes
 * @flags: 0 to prepare for all that the mapping allows, or %UT_POPULATE_READ
 *
 * Holes are filled from the demand source, and pages that a snapshot shares are copied,
 * as a touch would do. After a failure, the pages before the one at fault stay populated.
 */
int ut_populate(int fd, const void *data, size_t size, unsigned int flags);

/**
 * ut_sync() - ut_buffer_sync() for any Frame
 * @cs: a CSpace, or the Frame's own descriptor
 * @frame: the Frame, or %UT_SELF. %UT_SYNC_FOR_CPU needs the write right.
 * @offset: any byte of it
 * @length: how many bytes; not 0
 * @owner: as for ut_buffer_sync()
 */
int ut_sync(int cs, __u64 frame, __u64 offset, __u64 length, unsigned int owner);

/**
 * ut_munmap() - undo ut_mmap() or ut_mmap_range()
 * @mapping: the mapping; nothing happens if it was unmapped, or never made
 */
void ut_munmap(struct ut_mapping *mapping);

/* Giving devices */

/**
 * DOC: Naming a device
 *
 * A device's name is a PCI address, as ``0000:00:04.0`` or ``00:04.0``; a PCI ID, as
 * ``1234:11e8``; an entry of ``/sys/bus/platform/devices``; the name of a device-tree
 * node; or the path of any of those in sysfs. One that fits several is InvalidArgument.
 */

#define UT_SLOT_DEVICE	8

/**
 * struct ut_gift - hardware that was given to a CSpace
 * @device: the slot of the Device there, from %UT_SLOT_DEVICE on, or %UT_NO_CAP
 * @memory: the slot of its first device untyped, from 17 on
 * @name: the device's name in sysfs
 * @opener: private
 * @bound: private
 * @reserved: private
 */
struct ut_gift {
	__u64 device;
	__u64 memory;
	char name[UT_DEVICE_NAME_SIZE];
	int opener;
	int bound;
	__u64 reserved[4];
};

/**
 * ut_give_device() - put a device in a CSpace, as ``utctl run --device`` does
 * @cs: the CSpace, such as that of a &struct ut_delegation
 * @name: the device, which is bound to the module if it is free
 * @rights: of the Device and its untypeds; write at least
 * @flags: %UT_OPEN_UNSAFE_DMA, %UT_OPEN_RESET and %UT_OPEN_NO_RESET
 * @gift: the result
 *
 * For root, or a user of a named grant that lists the device.
 *
 * Each memory BAR, in order, becomes a device untyped. The slot of one that shares a page
 * with something else is left empty, and ut_device_memory() says why. A later gift starts
 * after the last slot that is in use, so go by its ``memory``.
 */
int ut_give_device(int cs, const char *name, unsigned int rights, unsigned int flags,
		   struct ut_gift *gift);

/**
 * ut_give_range() - put a physical range in a CSpace, as ``utctl run --range`` does
 * @cs: the CSpace
 * @phys: the start of the range, which is not RAM
 * @size: its size
 * @rights: of the device untyped
 * @gift: the result
 */
int ut_give_range(int cs, __u64 phys, __u64 size, unsigned int rights, struct ut_gift *gift);

/**
 * ut_take_back() - revoke a gift, and unbind the device if giving it bound it
 * @gift: the gift; nothing happens if it was taken back, or never given
 */
int ut_take_back(struct ut_gift *gift);

/**
 * ut_device_bind() - give a device to the module, through driver_override
 * @name: the device
 *
 * Return: 1 if this call bound it, and 0 if it was bound already. Busy if
 * another driver has it, or its driver_override names one.
 */
int ut_device_bind(const char *name);

/**
 * ut_device_unbind() - undo ut_device_bind(), revoking whatever was made from the device
 * @name: the device, which may be unbound already
 *
 * Return: Busy if another driver has it.
 */
int ut_device_unbind(const char *name);

/**
 * ut_pci_find() - find the PCI device with these IDs that has the lowest address
 * @vendor: its vendor ID
 * @device: its device ID
 * @pci: the result
 */
int ut_pci_find(unsigned int vendor, unsigned int device, struct ut_pci_address *pci);

/* One call for each operation, named for its ioctl. */

/* The module and its pool */

int ut_version(int cs, struct ut_cmd_version *version);
int ut_pool(int cs, struct ut_cmd_pool *pool);
int ut_pool_map(int cs, __u64 first, struct ut_pool_run *runs, unsigned int count, __u64 *total);
int ut_pool_map_of(int cs, __u32 pool, __u64 first, struct ut_pool_run *runs, unsigned int count,
		   __u64 *total);
int ut_pools(int cs, __u64 first, struct ut_pool_entry *pools, unsigned int count, __u64 *total);

/**
 * ut_find_pool() - look a pool up
 * @cs: any CSpace
 * @name: its name; or its node or its memory-region in the device tree, whose unit
 *	address may be left out
 * @pool: its number and its state
 */
int ut_find_pool(int cs, const char *name, struct ut_pool_entry *pool);

/**
 * ut_find_pool_at() - look up the pool that has a physical address
 * @cs: an opener, or for root any CSpace. No other is told where pools are.
 * @phys: the address
 * @pool: its number and its state
 *
 * Return: InvalidArgument if no pool is seen to have it.
 */
int ut_find_pool_at(int cs, __u64 phys, struct ut_pool_entry *pool);

int ut_audit(int cs);
int ut_audit_busy(int cs, __u64 *busy);
int ut_batch(int cs, const struct ut_batch_entry *entries, unsigned int count,
	     unsigned int *done);

/* Claims, grants and budgets */

int ut_claim(int cs, __u64 size, __u64 budget, __u64 limit, unsigned int flags,
	     struct ut_cmd_claim *claim);

/* ut_claim() from the pool that has the number @pool, at the address @at unless that is 0. */
int ut_claim_from(int cs, __u32 pool, __u64 at, __u64 size, __u64 budget, __u64 limit,
		  unsigned int flags, struct ut_cmd_claim *claim);
int ut_claims(int cs, __u64 first, struct ut_claim_entry *claims, unsigned int count,
	      __u64 *total);
int ut_end_claim(int cs, __u64 id);
int ut_end_grant(int cs, __u64 id);
int ut_budget(int cs, __u64 *limit, __u64 *used);

/* Returns the descriptor of the new CSpace. */
int ut_grant(int cs, __u64 untyped, __u64 budget, unsigned int rights, unsigned int flags);

/* Capabilities */

int ut_copy(int cs, __u64 source, __u64 dest, unsigned int rights);
int ut_mint(int cs, __u64 source, __u64 dest, unsigned int rights, __u64 badge);
int ut_move(int cs, __u64 source, __u64 dest);
int ut_delete(int cs, __u64 cap);
int ut_revoke(int cs, __u64 cap);
int ut_info(int cs, __u64 cap, struct ut_cap_info *info);
int ut_slots(int cs, __u64 cnode, __u64 first, struct ut_cap_info *caps, unsigned int count,
	     __u64 *total);
int ut_tree(int cs, __u64 cap, __u64 first, struct ut_cap_info *caps, unsigned int count,
	    __u64 *total);
int ut_import(int cs, int fd, __u64 dest, unsigned int rights);

/* These return the descriptor. Touching a hole commits a page from @demand. */
int ut_export(int cs, __u64 cap, unsigned int rights, unsigned int flags);
int ut_export_demand(int cs, __u64 mo, __u64 demand, unsigned int rights, unsigned int flags);
int ut_export_dmabuf(int cs, __u64 cap, __u64 offset, __u64 length, unsigned int rights,
		     unsigned int flags);

/* Untypeds */

/* Where a retype put its objects, as in struct ut_cmd_retype. */
struct ut_placement {
	__u64 offset;
	__u64 stride;
	__u64 phys;
};

#define UT_ANY_OFFSET	(~(__u64)0)

/* One object, sized by a power of two; or an untyped, Frame or MemoryObject of @size bytes. */
int ut_retype(int cs, __u64 untyped, unsigned int type, __u64 dest, unsigned int size_bits);
int ut_retype_sized(int cs, __u64 untyped, unsigned int type, __u64 dest, __u64 size);

/* @count objects of any shape, from @offset or %UT_ANY_OFFSET. */
int ut_retype_shape(int cs, __u64 untyped, const struct ut_shape *shape, __u64 dest,
		    __u64 count, __u64 offset, struct ut_placement *placement);

/* The same in any free run that ends at or below @limit (0 for none), to which they return. */
int ut_retype_reusable(int cs, __u64 untyped, const struct ut_shape *shape, __u64 dest,
		       __u64 count, __u64 offset, __u64 limit, struct ut_placement *placement);
int ut_room(int cs, __u64 untyped, __u64 *free, __u64 *longest);
int ut_measure(int cs, const struct ut_shape *shape, __u64 *size, __u64 *align);
int ut_untype(int cs, __u64 untyped, __u64 cap);
int ut_reset(int cs, __u64 untyped);

/* MemoryObjects. These count in pages. */

int ut_commit(int cs, __u64 mo, __u64 first, __u64 count, __u64 untyped, __u64 *committed);
int ut_decommit(int cs, __u64 mo, __u64 first, __u64 count, __u64 *decommitted);
int ut_resize(int cs, __u64 mo, __u64 pages);
int ut_query(int cs, __u64 cap, __u64 first, __u64 count, struct ut_cmd_query *query);
int ut_snapshot(int cs, __u64 mo, __u64 dest, __u64 untyped);
int ut_snapshot_flags(int cs, __u64 mo, __u64 dest, __u64 untyped, unsigned int flags);

/* VSpaces */

int ut_vspace_map(int cs, __u64 vspace, __u64 address, __u64 length, unsigned int rights,
		  __u64 cap, __u64 offset, __u64 demand);
int ut_vspace_unmap(int cs, __u64 vspace, __u64 address, __u64 length);
int ut_vspace_protect(int cs, __u64 vspace, __u64 address, __u64 length, unsigned int rights);
int ut_vspace_region(int cs, __u64 vspace, __u64 address, struct ut_cmd_region *region);
int ut_vspace_set_pager(int cs, __u64 vspace, __u64 endpoint);
int ut_cow_pool_set(int cs, __u64 vspace, __u64 frames, __u64 count, __u64 notification,
		    __u64 low);
int ut_cow_pool_replenish(int cs, __u64 vspace, __u64 frames, __u64 count);

/* Notifications and Endpoints. A message's flags are ignored when it is sent. */

int ut_signal(int cs, __u64 notification);
int ut_wait(int cs, __u64 notification, __u64 timeout, __u64 *badges);
int ut_send(int cs, __u64 endpoint, const struct ut_message *message, __u64 send_cap,
	    __u64 timeout);
int ut_send_queued(int cs, __u64 endpoint, const struct ut_message *message, __u64 send_cap);
int ut_receive(int cs, __u64 endpoint, struct ut_message *message, __u64 receive_slot,
	       __u64 timeout, __u64 *badge, __u64 *token);

/* The reply replaces @message. */
int ut_call(int cs, __u64 endpoint, struct ut_message *message, __u64 send_cap,
	    __u64 receive_slot, __u64 timeout);

/* @message may be NULL, as for a fault. */
int ut_reply(int cs, __u64 endpoint, __u64 token, const struct ut_message *message,
	     __u64 send_cap);
int ut_refuse(int cs, __u64 endpoint, __u64 token);

/*
 * Fills a page of @mo with @data (NULL for zeroes) and answers the fault @token, unless
 * that is 0. Then receives into @next, unless that is NULL. @token becomes 0 once the
 * fault is answered, on failure too, and then the token of the message that arrived.
 */
int ut_serve(int cs, __u64 endpoint, __u64 *token, __u64 mo, __u64 page, __u64 untyped,
	     const void *data, struct ut_message *next, __u64 timeout, __u64 *badge);

/* Devices */

/* These three need an opener. */
int ut_device_open(int cs, const char *name, unsigned int flags, __u64 dest);
int ut_device_range(int cs, __u64 phys, __u64 size, __u64 dest);
int ut_device_bar(int cs, const struct ut_pci_address *pci, unsigned int bar, __u64 dest,
		  __u64 *size);

/* Returns how many parts it wrote. */
int ut_device_info(int cs, __u64 device, struct ut_device_part *parts, unsigned int count,
		   struct ut_cmd_device_info *info);
int ut_device_memory(int cs, __u64 device, unsigned int index, __u64 dest, __u64 *size);
int ut_device_reset(int cs, __u64 device);
int ut_device_quiet(int cs, __u64 device);

/* For root. The first returns how many entries it wrote. */
int ut_held_back(int cs, __u64 first, struct ut_held_back *devices, unsigned int count,
		 __u64 *total);
int ut_release_held_back(int cs, const char *name);

/* Interrupts and ports. ut_unbind() undoes either binding. A width is in bytes. */

int ut_irq_bind(int cs, __u64 handler, __u64 device, __u64 notification, unsigned int kind,
		unsigned int index, unsigned int vectors);
int ut_irq_eventfd(int cs, __u64 device, int eventfd, unsigned int kind, unsigned int index,
		   unsigned int vectors, __u64 dest);
int ut_irq_ack(int cs, __u64 handler);
int ut_port_bind(int cs, __u64 port, __u64 device, unsigned int bar, unsigned int offset,
		 unsigned int count);
int ut_unbind(int cs, __u64 cap);
int ut_port_read(int cs, __u64 port, unsigned int offset, unsigned int width, __u32 *value);
int ut_port_write(int cs, __u64 port, unsigned int offset, unsigned int width, __u32 value);
int ut_config_read(int cs, __u64 device, unsigned int offset, unsigned int width, __u32 *value);

/*
 * DMA. @address is the bus address, and is read too with UT_DMA_AT or UT_DMA_AT_OR_ABOVE.
 * @owner is UT_SYNC_FOR_DEVICE or UT_SYNC_FOR_CPU.
 */

int ut_dma_map(int cs, __u64 device, __u64 memory, unsigned int flags, __u64 dest, __u64 *address);
int ut_dma_map_range(int cs, __u64 device, __u64 memory, __u64 offset, __u64 length, __u64 limit,
		     unsigned int flags, __u64 dest, __u64 *address);
int ut_dma_unmap(int cs, __u64 dma);
int ut_dma_segments(int cs, __u64 dma, __u64 first, struct ut_dma_segment *segments,
		    unsigned int count, __u64 *total);
int ut_dma_sync(int cs, __u64 dma, __u64 offset, __u64 length, unsigned int owner);

/* Names */

/* "NotEnoughMemory", "budget", "sched-context", "read"; NULL for a value that has no name. */
const char *ut_error_name(unsigned int code);
const char *ut_resource_name(unsigned int resource);
const char *ut_type_name(unsigned int type);
const char *ut_right_name(unsigned int right);

/*
 * "SlotEmpty: the slot is empty (slot 5:12)", "read,write", "5:12", "0000:00:04.0".
 * These return @text, cut short if it does not fit. UT_TEXT_MAX bytes are enough.
 */
#define UT_TEXT_MAX	320
char *ut_error_format(const struct ut_error *error, char *text, size_t size);
char *ut_rights_format(unsigned int rights, char *text, size_t size);
char *ut_slot_format(__u64 slot, char *text, size_t size);
char *ut_pci_format(const struct ut_pci_address *pci, char *text, size_t size);

/* Reads "0000:00:04.0" or "00:04.0". */
int ut_pci_parse(const char *text, struct ut_pci_address *pci);

#ifdef __cplusplus
}
#endif

#endif
