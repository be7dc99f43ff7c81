/* SPDX-License-Identifier: GPL-2.0-only */
/* A small world with one of everything, and an example of each call that works in it. */
#ifndef SELFTESTS_EXAMPLES_H
#define SELFTESTS_EXAMPLES_H

#include "abi.h"
#include "device.h"
#include "released.h"

#define MAX_ARGUMENT	256

enum world_slot {
	W_SOURCE = UNTYPED + 1, W_SPARE, W_FRAME, W_DONOR, W_MO, W_CLONE, W_READER, W_CNODE,
	W_VSPACE, W_ENDPOINT, W_NOTIFICATION, W_TCB, W_HANDLER, W_FREE_HANDLER, W_PORT, W_DEVICE,
	W_BUFFER, W_DMA, W_EMPTY,
};

enum world_fd {
	FD_OPENER, FD_FRESH, FD_GRANT, FD_CNODE, FD_FRAME, FD_MO, FD_VSPACE, FD_ENDPOINT,
	FD_NOTIFICATION, FD_REVOKED, NR_WORLD_FDS
};

static struct {
	int fds[NR_WORLD_FDS];
	int eventfd;
	__u64 claim, grant;
	bool has_devices;
	char *window, *revoked;		/* mappings of FD_VSPACE and FD_REVOKED */
	char *entries;			/* ENTRIES_SIZE, for listings */
	struct ut_cmd_info batched;
	struct ut_batch_entry batch[2];
} world;

static __u32 example_interrupt = UT_PART_MSI;
static bool example_is_second;

#define WINDOW_SIZE	(16 * PAGE)
#define ENTRIES_SIZE	(2 * PAGE)

/* Followed by a page that cannot be touched. */
static inline char *guarded_memory(size_t size, int prot)
{
	char *memory = mmap(NULL, size + PAGE, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	if (memory == MAP_FAILED || mprotect(memory, size, prot))
		err(1, "guarded memory");
	return memory;
}

#define EXAMPLE(name, type, ...)				\
	case UT_IOC_##name:					\
		*(struct type *)arg = (struct type){ __VA_ARGS__ }; \
		break

#define LISTING(entry) { (uintptr_t)world.entries, 0, sizeof(struct entry), 2, 0 }
#define IPC(...) \
	.endpoint = W_ENDPOINT, .send_cap = UT_NO_CAP, .receive_slot = UT_NO_CAP, __VA_ARGS__

/* For a call that a flag or a field sends down another path. Returns false for the rest. */
static inline bool fill_second_example(__u32 request, void *arg)
{
	switch (request) {
	EXAMPLE(GRANT, ut_cmd_grant, .untyped = UNTYPED, .rights = UT_SAME_RIGHTS,
		.size = 4 * PAGE);
	EXAMPLE(DMABUF, ut_cmd_dmabuf, .hdr.flags = UT_DMABUF_OF_FD, .cap = world.fds[FD_FRAME],
		.length = PAGE, .rights = READ_WRITE);
	EXAMPLE(RETYPE, ut_cmd_retype, .hdr.flags = UT_RETYPE_REUSABLE, .untyped = UNTYPED,
		.dest = W_EMPTY, .shape.type = UT_TYPE_FRAME, .count = 2);
	EXAMPLE(BUFFER, ut_cmd_buffer, .untyped = UT_NO_CAP, .size = 2 * PAGE);
	EXAMPLE(ROOM, ut_cmd_room, .untyped = UT_NO_CAP);
	EXAMPLE(SNAPSHOT, ut_cmd_snapshot, .hdr.flags = UT_SNAPSHOT_EXPENDABLE, .mo = W_MO,
		.dest = W_EMPTY, .untyped = W_SPARE);
	EXAMPLE(SERVE, ut_cmd_serve, .hdr.flags = UT_SERVE_RECEIVE, .endpoint = W_ENDPOINT);
	default:
		return false;
	}
	return true;
}

/* Fills in all but the header's size and error. Returns false for a call with no example. */
static inline bool fill_example(__u32 request, void *arg)
{
	world.batched = (struct ut_cmd_info){ .hdr.size = sizeof(world.batched), .cap = W_MO };
	world.batch[0] = (struct ut_batch_entry){ UT_IOC_INFO, 0, (uintptr_t)&world.batched };
	world.batch[1] = world.batch[0];
	if (example_is_second && fill_second_example(request, arg))
		return true;

	switch (request) {
	EXAMPLE(VERSION, ut_cmd_version);
	EXAMPLE(POOL, ut_cmd_pool);
	EXAMPLE(POOL_MAP, ut_cmd_pool_map, .list = LISTING(ut_pool_run));
	EXAMPLE(POOLS, ut_cmd_list, .list = LISTING(ut_pool_entry));
	EXAMPLE(AUDIT, ut_cmd_audit);
	EXAMPLE(BATCH, ut_cmd_batch, .entries = (uintptr_t)world.batch, .count = 2);
	EXAMPLE(CLAIM, ut_cmd_claim, .size = 16 * PAGE);
	EXAMPLE(CLAIMS, ut_cmd_list, .list = LISTING(ut_claim_entry));
	EXAMPLE(END_CLAIM, ut_cmd_end_claim, .id = world.claim);
	EXAMPLE(GRANT, ut_cmd_grant, .untyped = W_SPARE, .rights = UT_SAME_RIGHTS);
	EXAMPLE(END_GRANT, ut_cmd_end_claim, .id = world.grant);
	EXAMPLE(BUDGET, ut_cmd_budget);
	EXAMPLE(COPY, ut_cmd_copy, .source = W_NOTIFICATION, .dest = W_EMPTY, .rights = READ_WRITE);
	EXAMPLE(MOVE, ut_cmd_move, .source = W_TCB, .dest = W_EMPTY);
	EXAMPLE(DELETE, ut_cmd_cap, .cap = W_CLONE);
	EXAMPLE(REVOKE, ut_cmd_cap, .cap = W_SOURCE);
	EXAMPLE(INFO, ut_cmd_info, .cap = UT_SELF);
	EXAMPLE(SLOTS, ut_cmd_cap_list, .cap = UT_SELF, .list = LISTING(ut_cap_info));
	EXAMPLE(TREE, ut_cmd_cap_list, .cap = UNTYPED, .list = LISTING(ut_cap_info));
	EXAMPLE(EXPORT, ut_cmd_export, .cap = W_MO, .demand = W_SPARE, .rights = READ_WRITE);
	EXAMPLE(IMPORT, ut_cmd_import, .dest = W_EMPTY, .rights = READ_ONLY, .fd = world.fds[FD_MO]);
	EXAMPLE(DMABUF, ut_cmd_dmabuf, .cap = W_FRAME, .length = PAGE, .rights = READ_WRITE);
	EXAMPLE(RETYPE, ut_cmd_retype, .untyped = UNTYPED, .dest = W_EMPTY,
		.shape.type = UT_TYPE_FRAME, .count = 2);
	EXAMPLE(MEASURE, ut_cmd_measure, .shape = { .type = UT_TYPE_FRAME, .size = PAGE });
	EXAMPLE(UNTYPE, ut_cmd_untype, .untyped = UNTYPED, .cap = W_TCB);
	EXAMPLE(RESET, ut_cmd_cap, .cap = W_SPARE);
	EXAMPLE(BUFFER, ut_cmd_buffer, .untyped = W_SPARE, .size = 2 * PAGE);
	EXAMPLE(ROOM, ut_cmd_room, .untyped = W_SOURCE);
	EXAMPLE(COMMIT, ut_cmd_commit, .mo = W_MO, .untyped = W_SPARE, .first = 2, .count = 4);
	EXAMPLE(DECOMMIT, ut_cmd_decommit, .mo = W_MO, .first = 1, .count = 2);
	EXAMPLE(RESIZE, ut_cmd_resize, .mo = W_MO, .pages = 3);
	EXAMPLE(QUERY, ut_cmd_query, .cap = W_MO, .count = 8);
	EXAMPLE(SNAPSHOT, ut_cmd_snapshot, .mo = W_MO, .dest = W_EMPTY, .untyped = W_SPARE);
	EXAMPLE(POPULATE, ut_cmd_populate, .hdr.flags = UT_POPULATE_READ,
		.address = (uintptr_t)world.window, .length = PAGE);
	EXAMPLE(SYNC, ut_cmd_sync, .hdr.flags = UT_SYNC_FOR_CPU, .frame = W_FRAME, .length = 64);
	EXAMPLE(MAP, ut_cmd_map, .vspace = W_VSPACE, .cap = W_MO, .demand = W_SPARE,
		.address = 8 * PAGE, .length = 2 * PAGE, .rights = READ_WRITE);
	EXAMPLE(UNMAP, ut_cmd_range, .vspace = W_VSPACE, .address = PAGE, .length = PAGE);
	EXAMPLE(PROTECT, ut_cmd_range, .vspace = W_VSPACE, .address = PAGE, .length = PAGE,
		.rights = READ_ONLY);
	EXAMPLE(REGION, ut_cmd_region, .vspace = W_VSPACE);
	EXAMPLE(COW_POOL, ut_cmd_cow_pool, .vspace = W_VSPACE, .frames = W_DONOR, .count = 1,
		.notification = W_NOTIFICATION);
	EXAMPLE(PAGER, ut_cmd_pager, .vspace = W_VSPACE, .endpoint = W_ENDPOINT);
	EXAMPLE(SIGNAL, ut_cmd_cap, .cap = W_NOTIFICATION);
	EXAMPLE(WAIT, ut_cmd_wait, .notification = W_NOTIFICATION);
	EXAMPLE(SEND, ut_cmd_ipc, IPC(.hdr.flags = UT_SEND_QUEUE, .message.length = 8));
	EXAMPLE(RECEIVE, ut_cmd_ipc, IPC());
	EXAMPLE(CALL, ut_cmd_ipc, IPC(.message.length = 8));
	EXAMPLE(REPLY, ut_cmd_ipc, IPC(.token = 1));
	EXAMPLE(SERVE, ut_cmd_serve, .endpoint = W_ENDPOINT, .token = 1, .mo = W_MO, .page = 5,
		.untyped = W_SPARE, .data = (uintptr_t)world.entries);
	EXAMPLE(DEVICE_RANGE, ut_cmd_device_range, .dest = W_EMPTY, .phys = VACANT_ADDRESS,
		.size = PAGE);
	EXAMPLE(DEVICE_BAR, ut_cmd_device_bar, .dest = W_EMPTY, .pci.device = 3);
	EXAMPLE(DEVICE_OPEN, ut_cmd_device_open, .dest = W_EMPTY, .bus = UT_BUS_PCI,
		.name = DISPLAY);
	EXAMPLE(DEVICE_INFO, ut_cmd_device_info, .device = W_DEVICE,
		.list = LISTING(ut_device_part));
	EXAMPLE(DEVICE_MEMORY, ut_cmd_device_memory, .device = W_DEVICE, .dest = W_EMPTY);
	EXAMPLE(IRQ_BIND, ut_cmd_irq_bind, .handler = W_FREE_HANDLER, .device = W_DEVICE,
		.notification = W_NOTIFICATION, .kind = example_interrupt);
	EXAMPLE(IRQ_EVENTFD, ut_cmd_irq_eventfd, .device = W_DEVICE, .dest = W_EMPTY,
		.fd = world.eventfd, .kind = example_interrupt);
	EXAMPLE(DEVICE_RESET, ut_cmd_cap, .cap = W_DEVICE);
	EXAMPLE(DEVICE_QUIET, ut_cmd_cap, .cap = W_DEVICE);
	EXAMPLE(HELD_BACK, ut_cmd_list, .list = LISTING(ut_held_back));
	EXAMPLE(RELEASE, ut_cmd_release, .name = DISPLAY);
	EXAMPLE(IRQ_ACK, ut_cmd_cap, .cap = W_HANDLER);
	EXAMPLE(PORT_BIND, ut_cmd_port_bind, .port = W_PORT, .device = W_DEVICE);
	EXAMPLE(UNBIND, ut_cmd_cap, .cap = W_HANDLER);
	EXAMPLE(PORT_READ, ut_cmd_io, .cap = W_PORT, .width = 1);
	EXAMPLE(PORT_WRITE, ut_cmd_io, .cap = W_PORT, .width = 1);
	EXAMPLE(CONFIG_READ, ut_cmd_io, .cap = W_DEVICE, .width = 4);
	EXAMPLE(DMA_MAP, ut_cmd_dma_map, .hdr.flags = UT_DMA_TO_DEVICE, .device = W_DEVICE,
		.memory = W_FRAME, .dest = W_EMPTY);
	EXAMPLE(DMA_UNMAP, ut_cmd_cap, .cap = W_DMA);
	EXAMPLE(DMA_SEGMENTS, ut_cmd_cap_list, .cap = W_DMA, .list = LISTING(ut_dma_segment));
	EXAMPLE(DMA_SYNC, ut_cmd_dma_sync, .hdr.flags = UT_SYNC_FOR_CPU, .dma = W_DMA, .length = 64);
	default:
		return false;
	}
	return true;
}

/* Sets which example fill_example() gives. Returns false if the call has no such example. */
static inline bool choose_example(__u32 request, bool second)
{
	__u64 arg[MAX_ARGUMENT / sizeof(__u64)];

	example_is_second = second;
	return second ? fill_second_example(request, arg) : fill_example(request, arg);
}

static inline int example_fd(__u32 request)
{
	return world.fds[request == UT_IOC_CLAIM ? FD_FRESH : FD_OPENER];
}

static inline bool needs_devices(__u32 request)
{
	return request >= UT_IOC_RELEASE && request <= UT_IOC_DMA_SYNC;
}

/* Not every guest has the devices. */
static inline bool has_what_it_needs(__u32 request)
{
	return world.has_devices || !needs_devices(request);
}

/* The examples that need another thread, ports or a reset get as far as this error. */
static inline __u32 example_error(__u32 request)
{
	switch (request) {
	case UT_IOC_CALL:
		return UT_ERR_WOULD_BLOCK;
	case UT_IOC_DEVICE_RESET:
		return UT_ERR_INVALID_OPERATION;
	case UT_IOC_RELEASE:
	case UT_IOC_REPLY:
	case UT_IOC_PORT_BIND:
	case UT_IOC_PORT_READ:
	case UT_IOC_PORT_WRITE:
		return UT_ERR_NOT_FOUND;
	default:
		return UT_OK;
	}
}

static inline int run_example(__u32 request)
{
	__u64 arg[MAX_ARGUMENT / sizeof(__u64)];

	fill_example(request, arg);
	return cmd_call(example_fd(request), request, arg, abi_find_call(request)->arg->size);
}

static inline void make_objects(struct __test_metadata *_metadata, int fd)
{
	static const __u32 plan[][3] = {
		{ W_SOURCE, UT_TYPE_UNTYPED, BITS(16) }, { W_SPARE, UT_TYPE_UNTYPED, BITS(16) },
		{ W_FRAME, UT_TYPE_FRAME }, { W_DONOR, UT_TYPE_FRAME }, { W_BUFFER, UT_TYPE_FRAME },
		{ W_MO, UT_TYPE_MO, BITS(16) }, { W_VSPACE, UT_TYPE_VSPACE },
		{ W_CNODE, UT_TYPE_CNODE, 4 },
		{ W_NOTIFICATION, UT_TYPE_NOTIFICATION }, { W_ENDPOINT, UT_TYPE_ENDPOINT },
		{ W_TCB, UT_TYPE_TCB }, { W_HANDLER, UT_TYPE_IRQ_HANDLER },
		{ W_FREE_HANDLER, UT_TYPE_IRQ_HANDLER }, { W_PORT, UT_TYPE_IO_PORT },
	};

	for (size_t i = 0; i < ARRAY_SIZE(plan); i++)
		MUST(cmd_retype(fd, UNTYPED, plan[i][1], plan[i][2], plan[i][0]));
	MUST(cmd_commit(fd, W_MO, 0, 4, W_SOURCE));
	MUST(cmd_snapshot(fd, W_MO, W_CLONE, W_SOURCE));
	MUST(cmd_copy(fd, W_MO, W_READER, READ_ONLY));
	MUST(cmd_copy(fd, UNTYPED, UT_SLOT(W_CNODE, 0), ALL_BUT(UT_RIGHT_PHYS)));
	MUST(cmd_map_demand(fd, W_VSPACE, 0, W_MO, 0, 8 * PAGE, READ_WRITE, W_SOURCE));
	MUST(run_example(UT_IOC_SIGNAL));
	MUST(run_example(UT_IOC_SEND));
}

/* Adds what the example of a device's call needs. One binds an interrupt, and two need one. */
static inline void prepare_example(struct __test_metadata *_metadata, __u32 request)
{
	int fd = world.fds[FD_OPENER];

	if (!world.has_devices || !needs_devices(request))
		return;
	MUST(cmd_open(fd, EDU, UT_OPEN_UNSAFE_DMA, W_DEVICE));
	MUST(CALL_WITH(fd, UT_IOC_DMA_MAP, ut_cmd_dma_map, .hdr.flags = UT_DMA_TO_DEVICE,
		       .device = W_DEVICE, .memory = W_BUFFER, .dest = W_DMA));
	if (request == UT_IOC_IRQ_ACK || request == UT_IOC_UNBIND)
		MUST(CALL_WITH(fd, UT_IOC_IRQ_BIND, ut_cmd_irq_bind, .handler = W_HANDLER,
			       .device = W_DEVICE, .notification = W_NOTIFICATION,
			       .kind = UT_PART_LINE));
}

static inline void make_world(struct __test_metadata *_metadata)
{
	static const __u64 exported[] = {
		[FD_CNODE] = W_CNODE, [FD_FRAME] = W_FRAME, [FD_MO] = W_MO, [FD_VSPACE] = W_VSPACE,
		[FD_ENDPOINT] = W_ENDPOINT, [FD_NOTIFICATION] = W_NOTIFICATION,
	};
	struct ut_cmd_grant grant = { .untyped = W_SOURCE, .rights = UT_SAME_RIGHTS };
	int fd = MUST(open_device());

	watched_fd = fd;
	world.fds[FD_OPENER] = fd;
	world.claim = REPLY(fd, UT_IOC_CLAIM, ut_cmd_claim, .size = MIB, .budget = MIB / 2).id;
	make_objects(_metadata, fd);

	world.fds[FD_REVOKED] = MUST(cmd_export(fd, W_FRAME, READ_WRITE));
	world.revoked = MAP_FD(world.fds[FD_REVOKED], PAGE, PROT_RW);
	MUST(cmd_revoke(fd, W_FRAME));
	for (int i = FD_CNODE; i < FD_REVOKED; i++)
		world.fds[i] = MUST(cmd_export(fd, exported[i], UT_SAME_RIGHTS));
	world.fds[FD_FRESH] = MUST(open_device());
	MUST(CALL(fd, UT_IOC_GRANT, &grant));
	world.fds[FD_GRANT] = grant.fd;
	world.grant = grant.id;
	world.eventfd = eventfd(0, EFD_CLOEXEC);
	world.window = MAP_FD(world.fds[FD_VSPACE], WINDOW_SIZE, PROT_RW);
}

/* Also closes the descriptors that were made since. */
static inline void end_world(struct __test_metadata *_metadata)
{
	munmap(world.window, WINDOW_SIZE);
	munmap(world.revoked, PAGE);
	syscall(SYS_close_range, world.fds[FD_OPENER], ~0U, 0);
	watched_fd = -1;
	ASSERT_TRUE(pool_returns_to(&pool_at_start));
}

/* It moves if a call leaves a descriptor behind. */
static inline int next_descriptor(void)
{
	int fd = dup(STDIN_FILENO);

	close(fd);
	return fd;
}

FIXTURE(examples) {};

FIXTURE_SETUP(examples)
{
	abi_read();
	world.entries = memset(guarded_memory(ENTRIES_SIZE, PROT_RW), 0, ENTRIES_SIZE);
	world.has_devices = !pci_bind(EDU) && !pci_bind(DISPLAY);
	watch_pool(_metadata);
}

FIXTURE_TEARDOWN(examples)
{
	check_pool(_metadata);
	pci_restore(EDU);
	pci_restore(DISPLAY);
}

#endif
