/* SPDX-License-Identifier: MIT */
/*
 * libuntyped's allocators. The conventions are those of <untyped.h>.
 */
#ifndef LIBUNTYPED_ALLOC_H
#define LIBUNTYPED_ALLOC_H

#include <untyped.h>

#ifdef __cplusplus
extern "C" {
#endif

/**
 * DOC: Sources
 *
 * Each kind of resource comes from a source: a struct of function pointers. To
 * replace one, embed that struct in your own and fill in every member.
 *
 * Running out is an error that leaves a source usable, with nothing lost. A double
 * or foreign free is InvalidArgument, and changes nothing. Destroy a source before
 * those that it draws on. Nothing here calls malloc().
 *
 * The sources from ut_allocator_init(), page lists and heaps are thread-safe. The
 * rest take no lock. Only a heap can be used on both sides of a fork().
 */

/* Records: the memory that allocators keep their books in */

/* What the library's sources take for each block, object or reservation. */
#define UT_RECORD_SIZE	128

/**
 * struct ut_record_source - memory for bookkeeping
 * @alloc: returns @size zeroed bytes, aligned for any type, or NULL
 * @free: takes back a record, given the size that it was allocated with
 * @available: how many more bytes @alloc could give; SIZE_MAX for no fixed limit
 */
struct ut_record_source {
	void *(*alloc)(struct ut_record_source *self, size_t size);
	int (*free)(struct ut_record_source *self, void *record, size_t size);
	size_t (*available)(struct ut_record_source *self);
};

/**
 * ut_record_pool_create() - hand out a fixed buffer, in units of %UT_RECORD_SIZE
 * @memory: the buffer, which also holds the pool itself
 * @size: its size
 * @records: the result, which needs no destroying
 */
int ut_record_pool_create(void *memory, size_t size, struct ut_record_source **records);

/* Requests and dry runs */

#define UT_REQUEST_DEVICE	(1U << 0)

/**
 * struct ut_request - objects that are wanted
 * @shape: their type and size
 * @count: how many; 0 means 1
 * @limit: each ends at or below this physical address; 0 for no limit
 * @phys: with %UT_REQUEST_DEVICE, the address of the one Frame or untyped
 * @flags: %UT_REQUEST_DEVICE asks for device memory
 * @reserved: 0
 */
struct ut_request {
	struct ut_shape shape;
	__u64 count;
	__u64 limit;
	__u64 phys;
	__u32 flags;
	__u32 reserved;
};

/**
 * struct ut_dry_run - what a list of requests would take
 * @id: a number that no other dry run has, and never 0
 * @requests: the list
 * @met: how many of its requests are met in full
 * @objects: how many objects are met
 * @splits: the untypeds that would be split
 * @slots: the slots that would be filled
 * @descriptors: the untypeds, Frames and MemoryObjects that would be made
 * @records: the bytes of bookkeeping
 * @budget: the most that all this would add to the CSpace's used budget
 */
struct ut_dry_run {
	__u64 id;
	const struct ut_request *requests;
	size_t met;
	__u64 objects;
	__u64 splits;
	__u64 slots;
	__u64 descriptors;
	__u64 records;
	__u64 budget;
};

/**
 * struct ut_slot_source - empty slots
 * @alloc: gives one, or fails with OutOfSlots
 * @free: takes one back, which the caller has emptied
 * @available: how many more @alloc could give, if memory lasts
 * @destroy: frees the source
 */
struct ut_slot_source {
	int (*alloc)(struct ut_slot_source *self, __u64 *slot);
	int (*free)(struct ut_slot_source *self, __u64 slot);
	__u64 (*available)(struct ut_slot_source *self);
	void (*destroy)(struct ut_slot_source *self);
};

/**
 * struct ut_object_source - kernel objects, untypeds among them
 * @add: takes over an untyped with nothing in it, until @destroy. Nothing else may
 *	use that untyped meanwhile.
 * @alloc: makes one object, whatever the request's count. See ut_alloc().
 * @free: see ut_free()
 * @plan: adds to @run what @alloc would take, or fails as it would. Calls with one
 *	&ut_dry_run.id build on each other; a new id starts from the real state.
 * @destroy: destroys every object that is left, and frees the source
 */
struct ut_object_source {
	int (*add)(struct ut_object_source *self, __u64 untyped);
	int (*alloc)(struct ut_object_source *self, const struct ut_request *request, __u64 *cap);
	int (*free)(struct ut_object_source *self, __u64 cap);
	int (*plan)(struct ut_object_source *self, const struct ut_request *request,
		    struct ut_dry_run *run);
	void (*destroy)(struct ut_object_source *self);
};

/**
 * struct ut_allocator - a CSpace, and where its resources come from
 * @cs: the CSpace, which stays the caller's and must stay open
 * @records: bookkeeping
 * @slots: slots in @cs
 * @objects: objects, in those slots
 *
 * Fill it in with ut_allocator_init(), or member by member. A constructor that
 * takes one as ``from`` keeps a copy, and needs only the members that it names.
 */
struct ut_allocator {
	int cs;
	struct ut_record_source *records;
	struct ut_slot_source *slots;
	struct ut_object_source *objects;
};

/**
 * ut_alloc() - make the objects of a request: all of them, or none
 * @allocator: the allocator
 * @request: what to make
 * @caps: an address for each. Copy them freely, but do not move or delete them.
 */
int ut_alloc(const struct ut_allocator *allocator, const struct ut_request *request, __u64 *caps);

/**
 * ut_free() - give back an object, revoking every capability to it
 * @allocator: the allocator
 * @cap: an address from ut_alloc()
 *
 * Return: Busy if Linux or a device still holds pages of it. Try again later.
 */
int ut_free(const struct ut_allocator *allocator, __u64 cap);

/**
 * ut_plan() - find out whether ut_alloc() would meet each of a list of requests
 * @allocator: the allocator, which is not changed
 * @requests: the requests, in the order in which they would be made
 * @count: how many
 * @run: the cost; on failure, that of the objects before the one that failed
 *
 * Return: 0 if memory, slots, records and the budget all suffice.
 */
int ut_plan(const struct ut_allocator *allocator, const struct ut_request *requests, size_t count,
	    struct ut_dry_run *run);

/* Slot sources. Each is given @count empty slots of one CNode, from @first on. */

/* Takes back only the slot that it gave last. */
int ut_bump_slots_create(struct ut_record_source *records, __u64 first, unsigned int count,
			 struct ut_slot_source **slots);

/* Gives the lowest free slot, and takes them back in any order. */
int ut_bitmap_slots_create(struct ut_record_source *records, __u64 first, unsigned int count,
			   struct ut_slot_source **slots);

/**
 * ut_two_level_slots_create() - give the slots of CNodes that come and go as needed
 * @from: the CSpace, records, and objects that do not take their slots from here
 * @first: the first slot for a CNode; at most two levels deep
 * @count: the most CNodes
 * @bits: log2 of the slots in each, from 4 to 16
 * @slots: the result
 */
int ut_two_level_slots_create(const struct ut_allocator *from, __u64 first, unsigned int count,
			      unsigned int bits, struct ut_slot_source **slots);

/* A bitmap at first. After ut_slots_switch(), @next serves while the bitmap is full. */
int ut_switching_slots_create(struct ut_record_source *records, __u64 first, unsigned int count,
			      struct ut_slot_source **slots);
int ut_slots_switch(struct ut_slot_source *switching, struct ut_slot_source *next);

/* Object sources. Each needs the CSpace, records and slots of @from. */

/* Retypes at the watermark of one untyped, which it resets when the last object is freed. */
int ut_bucket_create(const struct ut_allocator *from, struct ut_object_source **objects);

#define UT_BUDDY_MIN_BITS	4
#define UT_BUDDY_MAX_BITS	36
#define UT_BUDDY_MAX_LIMITS	3

/**
 * ut_buddy_create() - give each object a block of RAM, by halving and merging untypeds
 * @from: the CSpace, records and slots
 * @limits: the physical addresses that divide RAM into zones: whole pages, ascending
 * @count: how many; at most %UT_BUDDY_MAX_LIMITS
 * @objects: the result
 *
 * A request is served from the highest zone that lies wholly within its limit and
 * has room. A split takes two slots. An untyped that fills its block is the block
 * itself; any other object takes one more slot.
 */
int ut_buddy_create(const struct ut_allocator *from, const __u64 *limits, unsigned int count,
		    struct ut_object_source **objects);

/* Sets @counts[n] to the number of free blocks of 2^n bytes. */
int ut_buddy_counts(struct ut_object_source *buddy, __u64 counts[UT_BUDDY_MAX_BITS + 1]);

/* Serves %UT_REQUEST_DEVICE from a free list of pieces of device untypeds. */
int ut_device_list_create(const struct ut_allocator *from, struct ut_object_source **objects);

/* Recycles the five small types, and passes the rest to @from's objects. */
int ut_slabs_create(const struct ut_allocator *from, struct ut_object_source **objects);

/* The joined allocator */

#define UT_ALLOCATOR_MIN_SLOTS	256
#define UT_ALLOCATOR_MIN_POOL	(64 * 1024)

/**
 * struct ut_allocator_config - what the joined allocator starts from
 * @cs: the CSpace
 * @slot_count: at least %UT_ALLOCATOR_MIN_SLOTS
 * @first_slot: the first of that many empty slots, at most two levels deep
 * @untyped: RAM with nothing in it
 * @pool: memory for the first records, such as a static array
 * @pool_size: at least %UT_ALLOCATOR_MIN_POOL
 * @limits: as for ut_buddy_create(); those not used are 0
 * @reserved: 0
 */
struct ut_allocator_config {
	int cs;
	unsigned int slot_count;
	__u64 first_slot;
	__u64 untyped;
	void *pool;
	size_t pool_size;
	__u64 limits[UT_BUDDY_MAX_LIMITS];
	__u64 reserved[4];
};

/**
 * ut_allocator_init() - join slabs, a buddy, a device list and switching slots
 * @allocator: the result. Its objects' ``add`` takes more RAM, and device memory.
 * @config: what it starts from
 *
 * Slots and records grow from the allocator's own RAM, and shrink again.
 */
int ut_allocator_init(struct ut_allocator *allocator, const struct ut_allocator_config *config);

/* Destroys every object, resets the untypeds, and empties the slots that it was given. */
void ut_allocator_destroy(struct ut_allocator *allocator);

/**
 * struct ut_allocator_status - the state of a joined allocator
 * @free: the RAM in free blocks
 * @largest: the largest of them
 * @overhead: the RAM that holds the allocator's own CNodes and records
 * @slots: the free slots in the CNodes that there are
 * @records: the free bytes for records
 * @reserve_slots: it grows, before any allocation, until @slots is at least this
 * @reserve_records: and until @records is at least this
 * @reserve_memory: the most RAM that one allocation can take for that growth
 */
struct ut_allocator_status {
	__u64 free;
	__u64 largest;
	__u64 overhead;
	__u64 slots;
	__u64 records;
	__u64 reserve_slots;
	__u64 reserve_records;
	__u64 reserve_memory;
};

int ut_allocator_stat(const struct ut_allocator *allocator, struct ut_allocator_status *status);

/* Pages */

/* The unit of a page source, on any kernel. Elsewhere a page has getpagesize() bytes. */
#define UT_PAGE_SIZE		4096
#define UT_JUNK_ALLOCATED	0x05
#define UT_JUNK_FREED		0x01

/**
 * struct ut_page_source - mapped pages of %UT_PAGE_SIZE bytes
 * @alloc: gives one
 * @free: takes one back
 * @destroy: frees the source, and leaves the memory mapped
 */
struct ut_page_source {
	int (*alloc)(struct ut_page_source *self, void **page);
	int (*free)(struct ut_page_source *self, void *page);
	void (*destroy)(struct ut_page_source *self);
};

/**
 * ut_page_list_create() - keep the whole pages of some mapped memory on a free list
 * @records: for a bit a page
 * @memory: the memory
 * @size: its size
 * @pages: the result
 *
 * Pages are filled with %UT_JUNK_ALLOCATED and %UT_JUNK_FREED as they come and go.
 * If the next one was written to while it was free, ``alloc`` repairs the list and
 * fails with Corrupt.
 */
int ut_page_list_create(struct ut_record_source *records, void *memory, size_t size,
			struct ut_page_source **pages);

/* Addresses */

/**
 * struct ut_address_source - ranges of addresses that do not overlap
 * @reserve: finds @size bytes at an address that is @phase past a multiple of
 *	@align, which is a power of two
 * @resize: moves the end of the reservation that starts at @address. Overlap if
 *	there is too little room after it.
 * @release: ends the reservation that starts at @address
 * @find: gives the reservation that holds @address, or else the next. NotMapped
 *	if there is none.
 * @destroy: frees the source
 */
struct ut_address_source {
	int (*reserve)(struct ut_address_source *self, __u64 size, __u64 align, __u64 phase,
		       __u64 *address);
	int (*resize)(struct ut_address_source *self, __u64 address, __u64 size);
	int (*release)(struct ut_address_source *self, __u64 address);
	int (*find)(struct ut_address_source *self, __u64 address, __u64 *start, __u64 *size);
	void (*destroy)(struct ut_address_source *self);
};

/* Best fit, lowest address first. Releasing merges neighbours, and needs no records. */
int ut_reservation_tree_create(struct ut_record_source *records, __u64 start, __u64 size,
			       struct ut_address_source **addresses);

/* A VSpace that is mapped into this process. Addresses and sizes are whole kernel pages. */
struct ut_window;

/**
 * ut_window_create() - make a VSpace, and map the start of it
 * @from: the CSpace, records and objects
 * @size: how much of it
 * @addresses: a source of offsets below @size, or NULL for a reservation tree
 * @window: the result
 */
int ut_window_create(const struct ut_allocator *from, size_t size,
		     struct ut_address_source *addresses, struct ut_window **window);
void ut_window_destroy(struct ut_window *window);

/* The VSpace, and where it is mapped: for a pager, a COW pool or another process. */
__u64 ut_window_vspace(const struct ut_window *window, void **base);

/* A reservation that can hold a huge page is aligned to one, if there is room. */
int ut_window_reserve(struct ut_window *window, size_t size, void **address);

/* These take the start of a reservation, and unmap what it gives up. */
int ut_window_resize(struct ut_window *window, void *address, size_t size);
int ut_window_release(struct ut_window *window, void *address);

/**
 * ut_window_map() - map part of a Frame or MemoryObject
 * @window: the window
 * @cap: the object
 * @offset: where the part starts
 * @size: its size
 * @rights: read, and any of write and execute
 * @address: in: a place inside a reservation; or NULL to make a reservation, placed
 *	so that the object's huge pages are mapped as such. Out: the place.
 */
int ut_window_map(struct ut_window *window, __u64 cap, __u64 offset, size_t size,
		  unsigned int rights, void **address);

/* These take any part of one reservation, and split a huge page that they cut. */
int ut_window_protect(struct ut_window *window, void *address, size_t size, unsigned int rights);
int ut_window_unmap(struct ut_window *window, void *address, size_t size);

/* Heaps. A call that returns a pointer fails with NULL, errno and ut_last_error(). */

struct ut_heap;

/* The largest slab. Anything larger takes whole pages. */
#define UT_HEAP_SLAB_MAX	8192

/**
 * ut_heap_create() - make a heap that commits pages from a CSpace's %UT_SLOT_UNTYPED
 * @cs: the CSpace, which may be closed afterwards. The heap's own two objects are
 *	reusable, and take no slot of @cs once this returns.
 * @heap: the result
 */
int ut_heap_create(int cs, struct ut_heap **heap);

/* The same, in an untyped of @size bytes from @allocator, which ut_heap_destroy() frees. */
int ut_allocator_heap(const struct ut_allocator *allocator, __u64 size, struct ut_heap **heap);

/* Frees every block. No other thread may be using the heap, or exiting after using it. */
void ut_heap_destroy(struct ut_heap *heap);

/* Adds a slab for blocks of @size, rounded up to 16, beside those for powers of two. */
int ut_heap_add_slab(struct ut_heap *heap, size_t size);

/* Blocks are aligned to 16 bytes, or to @align, a power of two. A size of 0 gives a block. */
void *ut_heap_alloc(struct ut_heap *heap, size_t size);
void *ut_heap_alloc_zeroed(struct ut_heap *heap, size_t size);
void *ut_heap_alloc_aligned(struct ut_heap *heap, size_t size, size_t align);

/* @block may be NULL. It is left alone if the call fails. */
void *ut_heap_realloc(struct ut_heap *heap, void *block, size_t size);
int ut_heap_free(struct ut_heap *heap, void *block);

/* The bytes that may be used in @block; 0 if it is not one that is allocated. */
size_t ut_heap_block_size(struct ut_heap *heap, const void *block);

/* Decommits what the heap and the calling thread keep for reuse. */
void ut_heap_trim(struct ut_heap *heap);

/* The bytes that are committed, the heap's own books included. */
size_t ut_heap_committed(struct ut_heap *heap);

#ifdef __cplusplus
}
#endif

#endif
