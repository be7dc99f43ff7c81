// SPDX-License-Identifier: GPL-2.0-only
/*
 * DMA mappings. Each test says what is right both with an IOMMU and without one,
 * and scripts/tests/test_iommu.py runs the suite in a guest that has one.
 */
#include "edu_dma.h"
#include "seeded.h"

enum { BUFFER = FREE, SPARE, MO, DMA, SECOND, THIRD, COPIED, MEMORY, CLONE, FILLER = 100 };

static int cmd_dma_map(int fd, __u64 device, __u64 memory, __u32 flags, __u64 offset,
		       __u64 length, __u64 dest)
{
	return CALL_WITH(fd, UT_IOC_DMA_MAP, ut_cmd_dma_map, .hdr.flags = flags, .device = device,
			 .memory = memory, .dest = dest, .offset = offset, .length = length);
}

#define cmd_dma_map_all(fd, memory, dest) cmd_dma_map(fd, DEVICE, memory, BOTH_WAYS, 0, 0, dest)

static void round_trip(struct __test_metadata *_metadata, int fd, __u32 kind)
{
	char *registers = MAP_REGISTERS(fd), *buffer;
	__u64 address;

	write32(registers, EDU_IRQ_LOWER, ~0U);
	MUST(cmd_retype(fd, UNTYPED, UT_TYPE_IRQ_HANDLER, 0, HANDLER));
	MUST(cmd_retype(fd, UNTYPED, UT_TYPE_NOTIFICATION, 0, NOTIFICATION));
	MUST(cmd_irq_bind(fd, HANDLER, DEVICE, NOTIFICATION, kind, 0, 0));
	MUST(cmd_retype_size(fd, UNTYPED, UT_TYPE_FRAME, 2 * PAGE, BUFFER));
	buffer = MAP_CAP(fd, BUFFER, 2 * PAGE);
	address = DMA_MAP(fd, BUFFER, DMA, BOTH_WAYS).address;

	for (int i = 0; i < CHUNK; i++)
		buffer[i] = i * 7 + kind;
	MUST(cmd_sync(fd, DMA, UT_SYNC_FOR_DEVICE, 0, CHUNK));
	for (int back = 0; back < 2; back++) {
		start_dma(registers, address + back * PAGE, EDU_DMA_IRQ | back * EDU_DMA_TO_RAM);
		MUST(await_irq(fd, NOTIFICATION, PATIENTLY));
		ASSERT_EQ(0, read32(registers, EDU_DMA_COMMAND) & EDU_DMA_RUN);
		write32(registers, EDU_IRQ_LOWER, ~0U);
		MUST(cmd_irq_ack(fd, HANDLER));
	}
	MUST(cmd_sync(fd, DMA, UT_SYNC_FOR_CPU, PAGE, CHUNK));
	ASSERT_EQ(0, memcmp(buffer, buffer + PAGE, CHUNK));
	ASSERT_TRUE(is_zero(buffer + PAGE + CHUNK, PAGE - CHUNK));
}

TEST_F(edu, nobody_makes_a_round_trip_woken_by_the_interrupt)
{
	/* An isolated driver has no need to know physical addresses. */
	__u32 rights = self->isolated ? ALL_BUT(UT_RIGHT_PHYS) : UT_RIGHTS_ALL;

	for (__u32 kind = UT_PART_LINE; kind <= UT_PART_MSI; kind++) {
		int cspace = DELEGATE(MEMORY, rights);

		IN_CHILD() {
			close(self->fd);
			MUST(become_nobody());
			round_trip(_metadata, cspace, kind);
		}
		EXPECT_TRUE(IS_MASTER(EDU));
		ASSERT_OK(cmd_revoke(self->fd, DEVICE));
		EXPECT_FALSE(IS_MASTER(EDU));
		ASSERT_OK(cmd_revoke(self->fd, MEMORY));
		ASSERT_OK(cmd_delete(self->fd, MEMORY));
	}
}

TEST_F(edu, an_uncached_frame_works_or_is_refused)
{
	char *registers = MAP_REGISTERS(self->fd), *buffer;
	bool coherent = DEVICE_STATE(self->fd, DEVICE) & UT_DEVICE_COHERENT;
	__u64 address;

	ASSERT_OK(CALL_WITH(self->fd, UT_IOC_RETYPE, ut_cmd_retype, .untyped = UNTYPED,
			    .dest = BUFFER, .count = 1,
			    .shape = { .type = UT_TYPE_FRAME, .cache = UT_CACHE_UNCACHED }));
	if (!ON_X86 && coherent && !self->isolated) {
		EXPECT_REFUSED(INVALID_OPERATION, cmd_dma_map_all(self->fd, BUFFER, DMA));
		return;
	}
	buffer = MAP_CAP(self->fd, BUFFER, PAGE);
	address = DMA_MAP(self->fd, BUFFER, DMA, BOTH_WAYS).address;
	memset(buffer, 0x3c, CHUNK);
	LOAD(address);
	STORE(address + CHUNK);
	EXPECT_TRUE(is_filled(buffer, 2 * CHUNK, 0x3c));
}

TEST_F(edu, a_transfer_under_way_does_not_reach_a_revoked_buffer)
{
	char *registers = MAP_REGISTERS(self->fd), *spare, *buffer;
	__u64 address, kept, phys;

	/* The spare mapping would keep the device mastering the bus. */
	MAKE_PAGES(FRAME, 1, SPARE);
	spare = MAP_CAP(self->fd, SPARE, PAGE);
	memset(spare, 0xd1, CHUNK);
	kept = DMA_MAP(self->fd, SPARE, SECOND, BOTH_WAYS).address;
	LOAD(kept);

	MAKE_PAGES(UNTYPED, 1, MEMORY);
	MUST(cmd_retype(self->fd, MEMORY, UT_TYPE_FRAME, 0, BUFFER));
	phys = CAP(BUFFER).phys;
	address = DMA_MAP(self->fd, BUFFER, DMA, BOTH_WAYS).address;
	/* This shows that the address is right, and has the IOMMU cache its translation. */
	STORE(address);
	ASSERT_TRUE(is_filled(MAP_CAP(self->fd, BUFFER, PAGE), CHUNK, 0xd1));

	start_dma(registers, address, EDU_DMA_TO_RAM);
	ASSERT_OK(cmd_revoke(self->fd, MEMORY));
	ASSERT_OK(cmd_reset(self->fd, MEMORY));
	MUST(cmd_retype(self->fd, MEMORY, UT_TYPE_FRAME, 0, BUFFER));
	ASSERT_EQ(phys, CAP(BUFFER).phys);
	buffer = MAP_CAP(self->fd, BUFFER, PAGE);
	finish_dma(registers);
	EXPECT_TRUE(is_zero(buffer, PAGE));
	STORE(address);
	STORE(phys);
	EXPECT_TRUE(is_zero(buffer, PAGE));

	/* Only an IOMMU can let the device go on with the rest. */
	STORE(kept + CHUNK);
	EXPECT_EQ(self->isolated, is_filled(spare + CHUNK, CHUNK, 0xd1));
	EXPECT_EQ(self->isolated, IS_MASTER(EDU));
}

TEST_F(edu, each_way_of_ending_a_mapping_stops_the_device_and_frees_the_pages)
{
	MAKE_PAGES(MO, 4, MO);
	MAKE_PAGES(UNTYPED, 32, MEMORY);
	COPY(DEVICE, THIRD, UT_SAME_RIGHTS);
	COPY(MO, COPIED, UT_SAME_RIGHTS);

	for (int way = 0; way < 6; way++) {
		MUST(cmd_commit(self->fd, MO, 0, 4, MEMORY));
		ASSERT_OK(cmd_dma_map(self->fd, THIRD, COPIED, BOTH_WAYS | UT_DMA_SCATTER, 0, 0,
				      DMA));
		EXPECT_TRUE(IS_MASTER(EDU));
		EXPECT_TRUE(IS_BOUND(self->fd, DMA));
		EXPECT_REFUSED(BUSY, cmd_decommit(self->fd, MO, 3, 1));
		EXPECT_REFUSED(BUSY, cmd_resize(self->fd, MO, 3));
		EXPECT_REFUSED(BUSY, cmd_snapshot(self->fd, MO, CLONE, UNTYPED));

		ASSERT_OK(way == 0 ? cmd_dma_unmap(self->fd, DMA) :
			  way == 1 ? cmd_delete(self->fd, DMA) :
			  way == 2 ? cmd_revoke(self->fd, COPIED) :
			  way == 3 ? cmd_revoke(self->fd, THIRD) :
			  way == 4 ? cmd_revoke(self->fd, MEMORY) : cmd_delete(self->fd, COPIED));
		EXPECT_EQ(!way && self->isolated, IS_MASTER(EDU));
		EXPECT_EQ(0, CAP(THIRD).children);
		if (way > 2) {
			EXPECT_REFUSED_AT(NOT_MAPPED, DMA,
					  cmd_sync(self->fd, DMA, UT_SYNC_FOR_CPU, 0, 1));
			EXPECT_OK(cmd_dma_unmap(self->fd, DMA));
		}
		EXPECT_EMPTY(DMA);
		EXPECT_OK(cmd_decommit(self->fd, MO, 0, 4));
	}

	MAKE_PAGES(FRAME, 1, BUFFER);
	ASSERT_OK(cmd_dma_map_all(self->fd, BUFFER, DMA));
	ASSERT_OK(pci_unbind(EDU));
	EXPECT_FALSE(IS_MASTER(EDU));
	EXPECT_FALSE(IS_BOUND(self->fd, DMA));
}

TEST_F(edu, a_killed_driver_leaves_the_device_stopped)
{
	int cspace = DELEGATE(MEMORY, UT_RIGHTS_ALL);
	pid_t driver;

	MUST(cmd_retype(cspace, UNTYPED, UT_TYPE_FRAME, 0, BUFFER));
	ASSERT_OK(cmd_dma_map_all(cspace, BUFFER, DMA));
	driver = fork_child();
	while (!driver)
		pause();
	close(cspace);
	EXPECT_TRUE(IS_MASTER(EDU));
	EXPECT_EQ(128 + SIGKILL, kill_child(driver));
	EXPECT_FALSE(IS_MASTER(EDU));
	EXPECT_OK(cmd_reset(self->fd, MEMORY));
}

TEST_F(edu, with_no_iommu_a_lost_mapping_halts_it_until_the_rest_are_gone)
{
	__u32 running = UT_DEVICE_MASTER, halted = self->isolated ? running : UT_DEVICE_HALTED;

	MAKE_PAGES(FRAME, 4, BUFFER);
	for (int i = 0; i < 3; i++)
		ASSERT_OK(cmd_dma_map(self->fd, DEVICE, BUFFER, BOTH_WAYS, i * PAGE, PAGE,
				      DMA + i));
	ASSERT_OK(cmd_dma_unmap(self->fd, THIRD));
	EXPECT_EQ(running, DEVICE_STATE(self->fd, DEVICE) & (running | UT_DEVICE_HALTED));

	ASSERT_OK(cmd_delete(self->fd, SECOND));
	EXPECT_EQ(halted, DEVICE_STATE(self->fd, DEVICE) & (running | UT_DEVICE_HALTED));
	EXPECT_EQ(self->isolated, IS_MASTER(EDU));
	if (!self->isolated)
		EXPECT_REFUSED(BUSY,
			       cmd_dma_map(self->fd, DEVICE, BUFFER, BOTH_WAYS, PAGE, 0, THIRD));

	ASSERT_OK(cmd_dma_unmap(self->fd, DMA));
	ASSERT_OK(cmd_dma_map_all(self->fd, BUFFER, DMA));
	EXPECT_TRUE(IS_MASTER(EDU));
}

TEST_F(edu, with_no_iommu_mastering_takes_the_explicit_option)
{
	MAKE_PAGES(FRAME, 1, BUFFER);
	MAKE(IRQ_HANDLER, 0, HANDLER);
	MAKE(NOTIFICATION, 0, NOTIFICATION);
	ASSERT_OK(cmd_delete(self->fd, DEVICE));
	ASSERT_OK(cmd_open(self->fd, EDU, 0, DEVICE));
	if (self->isolated) {
		EXPECT_OK(cmd_dma_map_all(self->fd, BUFFER, DMA));
		return;
	}

	EXPECT_REFUSED_AT(NOT_PERMITTED, DEVICE, cmd_dma_map_all(self->fd, BUFFER, DMA));
	EXPECT_SAYS("no IOMMU");
	EXPECT_SAYS("--unsafe-dma");
	EXPECT_REFUSED(NOT_PERMITTED,
		       cmd_irq_bind(self->fd, HANDLER, DEVICE, NOTIFICATION, UT_PART_MSI, 0, 0));
	EXPECT_OK(cmd_irq_bind(self->fd, HANDLER, DEVICE, NOTIFICATION, UT_PART_LINE, 0, 0));
	EXPECT_FALSE(IS_MASTER(EDU));
}

TEST_F(edu, scattered_pages_are_listed_or_made_contiguous)
{
	char *registers = MAP_REGISTERS(self->fd), *memory;
	struct ut_dma_segment segments[4];
	struct ut_cmd_dma_map map;
	__u64 total;

	/* Pages 2 and 3 adjoin, and come before page 1. */
	MAKE_PAGES(MO, 5, MO);
	MUST(cmd_commit(self->fd, MO, 2, 2, UNTYPED));
	MUST(cmd_commit(self->fd, MO, 1, 1, UNTYPED));
	EXPECT_REFUSED_AT(NOT_MAPPED, MO, cmd_dma_map_all(self->fd, MO, DMA));
	if (!self->isolated)
		EXPECT_REFUSED(INVALID_OPERATION,
			       cmd_dma_map(self->fd, DEVICE, MO, BOTH_WAYS, PAGE, 3 * PAGE, DMA));

	map = DMA_MAP(self->fd, MO, DMA, BOTH_WAYS | UT_DMA_SCATTER, .offset = PAGE,
		      .length = 3 * PAGE);
	total = REPLY(self->fd, UT_IOC_DMA_SEGMENTS, ut_cmd_cap_list, .cap = DMA,
		      .list = { (uintptr_t)segments, 0, sizeof(*segments), 4 }).list.total;
	ASSERT_EQ(self->isolated ? 1 : 2, total);
	EXPECT_EQ(total, map.segments);
	EXPECT_EQ(map.address, segments[0].address);
	EXPECT_EQ(self->isolated ? 3 * PAGE : PAGE, segments[0].size);
	EXPECT_EQ(3 * PAGE, CAP(DMA).size);
	if (!self->isolated) {
		EXPECT_EQ(PAGE_OF(MO, 1).phys, segments[0].address);
		EXPECT_EQ(PAGE_OF(MO, 2).phys, segments[1].address);
	}

	memory = MAP_CAP(self->fd, MO, 5 * PAGE);
	memset(memory + PAGE, 0x5c, CHUNK);
	ASSERT_OK(cmd_sync(self->fd, DMA, UT_SYNC_FOR_DEVICE, 0, 3 * PAGE));
	LOAD(map.address);
	STORE(segments[total - 1].address + segments[total - 1].size - CHUNK);
	ASSERT_OK(cmd_sync(self->fd, DMA, UT_SYNC_FOR_CPU, PAGE - 1, 2 * PAGE + 1));
	EXPECT_TRUE(is_filled(memory + 4 * PAGE - CHUNK, CHUNK, 0x5c));
}

TEST_F(edu, a_device_reads_zeroes_from_new_memory_and_an_iommu_keeps_it_read_only)
{
	char *registers = MAP_REGISTERS(self->fd), *buffer, *spare;
	__u64 source, dest;

	MAKE_PAGES(UNTYPED, 1, MEMORY);
	MUST(cmd_retype(self->fd, MEMORY, UT_TYPE_FRAME, 0, BUFFER));
	memset(MAP_CAP(self->fd, BUFFER, PAGE), 0x5e, PAGE);
	MUST(cmd_revoke(self->fd, MEMORY));
	MUST(cmd_reset(self->fd, MEMORY));
	MAKE_PAGES(MO, 1, MO);
	MUST(cmd_commit(self->fd, MO, 0, 1, MEMORY));
	MAKE_PAGES(FRAME, 1, SPARE);
	spare = MAP_CAP(self->fd, SPARE, PAGE);
	memset(spare, 0xff, PAGE);

	COPY(MO, COPIED, ALL_BUT(UT_RIGHT_WRITE));
	source = DMA_MAP(self->fd, COPIED, DMA, UT_DMA_TO_DEVICE).address;
	dest = DMA_MAP(self->fd, SPARE, SECOND, BOTH_WAYS).address;
	LOAD(source);
	STORE(dest);
	EXPECT_TRUE(is_zero(spare, CHUNK));
	if (!self->isolated)
		return;

	buffer = MAP_CAP(self->fd, MO, PAGE);
	LOAD(dest + CHUNK);
	STORE(source);
	EXPECT_TRUE(is_zero(buffer, PAGE));
}

TEST_F(edu, a_limit_is_met_or_refused_but_never_by_bouncing)
{
	struct ut_cmd_dma_map low = {
		.hdr.flags = BOTH_WAYS, .device = DEVICE, .memory = BUFFER, .dest = DMA,
	};
	__u64 phys;

	MAKE_PAGES(FRAME, 4, BUFFER);
	phys = CAP(BUFFER).phys;
	low.limit = (self->isolated ? FIRST_ADDRESS : phys) + 4 * PAGE - 1;
	EXPECT_REFUSED(INVALID_OPERATION, CALL(self->fd, UT_IOC_DMA_MAP, &low));
	EXPECT_SAYS("limit");
	low.limit++;
	ASSERT_OK(CALL(self->fd, UT_IOC_DMA_MAP, &low));
	EXPECT_EQ(low.limit, low.address + low.length);
}

TEST_F(edu, bus_addresses_are_distinct_and_are_used_again)
{
	__u64 first, second, huge;

	MAKE_PAGES(FRAME, 4, BUFFER);
	MAKE_PAGES(FRAME, HUGE_PAGES, SPARE);
	first = DMA_MAP(self->fd, BUFFER, DMA, BOTH_WAYS, .length = PAGE).address;
	huge = DMA_MAP(self->fd, SPARE, THIRD, BOTH_WAYS).address;
	second = DMA_MAP(self->fd, BUFFER, SECOND, BOTH_WAYS, .offset = PAGE).address;
	if (self->isolated)
		EXPECT_EQ(0, huge % HUGE);
	EXPECT_EQ(first + (1 + self->isolated) * PAGE, second);
	EXPECT_LE(second + 3 * PAGE, huge);

	ASSERT_OK(cmd_dma_unmap(self->fd, DMA));
	EXPECT_REFUSED_AT(OVERLAP, BUFFER, cmd_dma_map_all(self->fd, BUFFER, DMA));
	EXPECT_EQ(first, DMA_MAP(self->fd, BUFFER, DMA, BOTH_WAYS, .length = PAGE).address);
}

#define RUNS		150
#define LONGEST_RUN	6

/* With no IOMMU the address is the physical one, and only the overlaps are of interest. */
TEST_F(edu, random_mappings_get_the_lowest_aligned_addresses_and_never_overlap)
{
	bool used[2 * RUNS * LONGEST_RUN] = {};
	struct { __u64 at, pages; } runs[RUNS] = {};

	random_state = FIRST_SEED;
	MAKE_PAGES(FRAME, RUNS * LONGEST_RUN, BUFFER);
	for (int round = 0; round < 3000; round++) {
		__u64 i = below(RUNS), offset = i * LONGEST_RUN * PAGE, at = 0, address;

		if (runs[i].pages) {
			ASSERT_EQ(-EADDRINUSE,
				  cmd_dma_map(self->fd, DEVICE, BUFFER, BOTH_WAYS,
					      offset + below(runs[i].pages) * PAGE, PAGE, DMA));
			ASSERT_OK(cmd_dma_unmap(self->fd, FILLER + i));
			memset(used + runs[i].at, false, runs[i].pages);
			runs[i].pages = 0;
			continue;
		}
		runs[i].pages = 1 + below(LONGEST_RUN);
		while (memchr(used + at, true, runs[i].pages))
			at += 1 << (63 - __builtin_clzll(runs[i].pages));
		memset(used + at, true, runs[i].pages);
		runs[i].at = at;
		address = DMA_MAP(self->fd, BUFFER, FILLER + i, BOTH_WAYS, .offset = offset,
				  .length = runs[i].pages * PAGE).address;
		ASSERT_EQ(self->isolated ? FIRST_ADDRESS + at * PAGE : CAP(BUFFER).phys + offset,
			  address);
	}
}

TEST_F(edu, mapping_checks_rights_types_and_ranges)
{
	static const __u32 needed[] = {
		UT_RIGHT_READ, UT_RIGHT_WRITE, UT_RIGHT_PIN, UT_RIGHT_PHYS,
	};
	static const __u64 ranges[][2] = {
		{ 1, PAGE }, { 0, 1 }, { 2 * PAGE, 0 }, { PAGE, 2 * PAGE }, { PAGE, -PAGE },
		{ -PAGE, 2 * PAGE }, { 1ULL << 44, PAGE },
	};

	MAKE_PAGES(FRAME, 2, BUFFER);
	for (int i = 0; i < 4 - self->isolated; i++) {
		COPY(BUFFER, COPIED, ALL_BUT(needed[i]));
		EXPECT_REFUSED_AT(INSUFFICIENT_RIGHTS, COPIED,
				  cmd_dma_map_all(self->fd, COPIED, DMA));
		MUST(cmd_delete(self->fd, COPIED));
	}
	for (int i = 1; i < 3; i++) {
		COPY(DEVICE, COPIED, ALL_BUT(needed[i]));
		EXPECT_REFUSED_AT(INSUFFICIENT_RIGHTS, COPIED,
				  cmd_dma_map(self->fd, COPIED, BUFFER, BOTH_WAYS, 0, 0, DMA));
		MUST(cmd_delete(self->fd, COPIED));
	}

	MAP_REGISTERS(self->fd);
	EXPECT_REFUSED_AT(INVALID_OPERATION, REGISTERS, cmd_dma_map_all(self->fd, REGISTERS, DMA));
	EXPECT_REFUSED_AT(INVALID_OPERATION, UNTYPED, cmd_dma_map_all(self->fd, UNTYPED, DMA));
	EXPECT_REFUSED_AT(SLOT_OCCUPIED, DEVICE, cmd_dma_map_all(self->fd, BUFFER, DEVICE));
	EXPECT_REFUSED(INVALID_ARGUMENT, cmd_dma_map(self->fd, DEVICE, BUFFER, 0, 0, 0, DMA));
	for (size_t i = 0; i < ARRAY_SIZE(ranges); i++)
		EXPECT_REFUSED(INVALID_ARGUMENT, cmd_dma_map(self->fd, DEVICE, BUFFER, BOTH_WAYS,
							     ranges[i][0], ranges[i][1], DMA));

	MAKE_COMMITTED(1, MO);
	MUST(cmd_snapshot(self->fd, MO, CLONE, UNTYPED));
	EXPECT_REFUSED_AT(BUSY, MO, cmd_dma_map_all(self->fd, MO, DMA));
	EXPECT_FALSE(IS_MASTER(EDU));
}

TEST_F(edu, a_memory_object_gives_no_right_that_the_lender_of_a_page_lacks)
{
	MAKE_PAGES(MO, 3, MO);
	COPY(UNTYPED, SECOND, ALL_BUT(UT_RIGHT_PHYS));
	COPY(UNTYPED, THIRD, ALL_BUT(UT_RIGHT_PIN));
	MUST(cmd_commit(self->fd, MO, 0, 1, UNTYPED));
	MUST(cmd_commit(self->fd, MO, 1, 1, SECOND));
	MUST(cmd_commit(self->fd, MO, 2, 1, THIRD));

	EXPECT_REFUSED_AT(INSUFFICIENT_RIGHTS, MO, cmd_dma_map_all(self->fd, MO, DMA));
	EXPECT_SAYS(self->isolated ? "page 2 came from an untyped without the pin right" :
				     "page 1 came from an untyped without the phys right");
	EXPECT_REFUSED(INSUFFICIENT_RIGHTS,
		       cmd_dma_map(self->fd, DEVICE, MO, BOTH_WAYS, 2 * PAGE, 0, DMA));
	EXPECT_OK(cmd_dma_map(self->fd, DEVICE, MO, BOTH_WAYS, 0, (1 + self->isolated) * PAGE,
			      DMA));
}

TEST_F(edu, sync_takes_an_exact_range)
{
	static const __u64 bad[][2] = {
		{ 0, 0 }, { 0, 2 * PAGE + 1 }, { 2 * PAGE, 1 }, { 1, 2 * PAGE }, { 1, -1 },
		{ -1, 2 },
	};
	int descriptor;

	MAKE_PAGES(FRAME, 4, BUFFER);
	DMA_MAP(self->fd, BUFFER, DMA, BOTH_WAYS, .offset = PAGE, .length = 2 * PAGE);
	EXPECT_OK(cmd_sync(self->fd, DMA, UT_SYNC_FOR_CPU, 0, 2 * PAGE));
	descriptor = EXPORT(DMA, UT_RIGHT_PIN);
	EXPECT_OK(cmd_sync(descriptor, UT_SELF, UT_SYNC_FOR_DEVICE, 2 * PAGE - 1, 1));
	for (size_t i = 0; i < ARRAY_SIZE(bad); i++) {
		EXPECT_REFUSED(INVALID_ARGUMENT,
			       cmd_sync(self->fd, DMA, UT_SYNC_FOR_CPU, bad[i][0], bad[i][1]));
		EXPECT_SAYS(PAGE_BITS == 12 ? "a mapping of 8192" : "a mapping of 32768");
	}
	EXPECT_REFUSED(INVALID_ARGUMENT, cmd_sync(self->fd, DMA, 0, 0, 1));
	EXPECT_REFUSED(INVALID_ARGUMENT,
		       cmd_sync(self->fd, DMA, UT_SYNC_FOR_CPU | UT_SYNC_FOR_DEVICE, 0, 1));
	EXPECT_REFUSED(INVALID_OPERATION, cmd_sync(self->fd, BUFFER, UT_SYNC_FOR_CPU, 0, 1));

	COPY(DMA, COPIED, ALL_BUT(UT_RIGHT_PIN));
	EXPECT_REFUSED(INSUFFICIENT_RIGHTS, cmd_sync(self->fd, COPIED, UT_SYNC_FOR_CPU, 0, 1));
	EXPECT_REFUSED(INSUFFICIENT_RIGHTS, cmd_dma_unmap(self->fd, COPIED));
}

TEST_F(edu, mappings_stop_at_the_budget_and_one_revoke_ends_them_all)
{
	int cspace = DELEGATE(MEMORY, UT_RIGHTS_ALL);
	__u64 slots = 0, made = 0;

	MUST(cmd_retype_size(cspace, UNTYPED, UT_TYPE_FRAME, 200 * PAGE, BUFFER));
	MUST(cmd_retype(cspace, UNTYPED, UT_TYPE_CNODE, BITS(12), COPIED));
	while (!cmd_copy(cspace, COPIED, UT_SLOT(COPIED, slots), UT_SAME_RIGHTS))
		slots++;
	/* Free one slot at a time, so that each of a mapping's allocations fails in turn. */
	while (made < 40) {
		read_state(&state_before);
		if (!cmd_dma_map(cspace, DEVICE, BUFFER, BOTH_WAYS, made * PAGE, PAGE,
				 FILLER + made)) {
			made++;
			continue;
		}
		ASSERT_EQ(UT_ERR_OUT_OF_SLOTS, last_error.code);
		ASSERT_TRUE(nothing_changed());
		MUST(cmd_delete(cspace, UT_SLOT(COPIED, --slots)));
	}
	ASSERT_OK(cmd_revoke(self->fd, MEMORY));
	EXPECT_FALSE(IS_MASTER(EDU));
	EXPECT_EQ(0, CAP(DEVICE).children);
	EXPECT_OK(cmd_reset(self->fd, MEMORY));
}

TEST_HARNESS_MAIN
