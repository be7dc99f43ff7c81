// SPDX-License-Identifier: MIT
/*
 * Interrupts and DMA mappings, beside VFIO. All sides share one edu device, so each
 * round binds it, and frees it again.
 */
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/mman.h>
#include <unistd.h>

#include "../examples/edu.h"
#include "devices.h"

#define INTERRUPTS	1000
#define SMALL_MAPS	200
#define LARGE_MAPS	10
#define CROWD		4096
#define CROWD_BITS	12
#define BOTH_WAYS	(UT_DMA_TO_DEVICE | UT_DMA_FROM_DEVICE)
/* For the capabilities and the record of each mapping of the crowd. */
#define CROWD_BUDGET	(6 * MIB)
/* Where VFIO's mappings start. The module's start there too. */
#define FIRST_ADDRESS	MIB
#define PATIENCE	(10 * SECOND)

enum { SLOT_DEVICE = SLOT_CNODES, SLOT_BAR, SLOT_REGISTERS, SLOT_DMA, SLOT_CROWD };

static struct ut_driver *driver;

/* A side's own CSpace has the device, whatever utbench was started in. */
static struct edu *open_driver(void)
{
	struct ut_mapping bar;

	unsetenv(UT_FD_VARIABLE);
	MUST(ut_driver_open, &driver, edu_name, 0);
	MUST(ut_driver_map, driver, 0, 0, &bar);
	return bar.data;
}

static void by_read(int fd)
{
	__u64 count;

	if (read(fd, &count, sizeof(count)) != sizeof(count) || count != 1)
		fail("the eventfd did not count one interrupt");
}

static void by_poll(int fd)
{
	struct pollfd ready = { .fd = fd, .events = POLLIN };

	if (poll(&ready, 1, PATIENCE / MILLISECOND) != 1)
		fail("no interrupt came");
	by_read(fd);
}

static void by_driver(int fd)
{
	(void)fd;
	MUST(ut_driver_wait, driver, 0, PATIENCE);
}

static double time_interrupts(struct edu *edu, int fd, void (*await)(int fd))
{
	/* A lost interrupt must not hang a bare read(). */
	alarm(6 * PATIENCE / SECOND);
	for (int i = -1; i < INTERRUPTS; i++) {
		if (!i)
			clock_start();
		ut_write32(&edu->irq_raise, 1);
		await(fd);
		ut_write32(&edu->irq_clear, 1);
	}
	clock_stop();
	alarm(0);
	return clock_per(INTERRUPTS);
}

static double our_interrupts(void (*await)(int fd))
{
	struct edu *edu = open_driver();
	double figure;

	MUST(ut_driver_interrupts, driver, UT_PART_MSI, 1);
	figure = time_interrupts(edu, MUST(ut_driver_interrupt_fd, driver, 0), await);
	ut_driver_close(driver);
	return figure;
}

static double vfio_interrupts(void (*await)(int fd))
{
	struct vfio vfio = vfio_open();
	int fd = eventfd(0, 0);
	double figure;

	if (fd < 0)
		fail_errno("make an eventfd");
	vfio_bind_msi(&vfio, fd);
	figure = time_interrupts(vfio.edu, fd, await);
	vfio_close(&vfio);
	close(fd);
	return figure;
}

static void transfer(struct edu *edu, __u64 source, __u64 dest, __u64 direction)
{
	uint64_t deadline = now() + PATIENCE;

	ut_write64(&edu->dma_source, source);
	ut_write64(&edu->dma_dest, dest);
	ut_write64(&edu->dma_count, sizeof(uint64_t));
	ut_write64(&edu->dma_command, EDU_DMA_START | direction);
	while (ut_read64(&edu->dma_command) & EDU_DMA_START) {
		if (now() > deadline)
			fail("the edu device stays busy");
		nap(20 * MILLISECOND);
	}
}

/* The device copies the first word of a mapping to its last. */
static void check_mapping(struct edu *edu, __u64 address, void *data, size_t size)
{
	volatile uint64_t *first = data, *last = data + size - sizeof(*last);

	*first = now();
	transfer(edu, address, EDU_BUFFER, 0);
	transfer(edu, EDU_BUFFER, address + size - sizeof(*last), EDU_DMA_TO_RAM);
	if (*last != *first)
		fail("the device does not reach what was mapped: is its dma_mask too narrow?");
}

static int count_maps(size_t size)
{
	return size == page_size ? SMALL_MAPS : LARGE_MAPS;
}

static void map_crowd(int cs, size_t pages)
{
	MUST(ut_retype, cs, UT_SLOT_UNTYPED, UT_TYPE_CNODE, SLOT_CROWD, CROWD_BITS);
	MUST(ut_retype_sized, cs, UT_SLOT_UNTYPED, UT_TYPE_FRAME, SLOT_PIECE, pages * page_size);
	for (size_t i = 0; i < pages; i++)
		MUST(ut_dma_map_range, cs, SLOT_DEVICE, SLOT_PIECE, i * page_size, page_size, 0,
		     BOTH_WAYS, UT_SLOT(SLOT_CROWD, i), NULL);
}

/* The first mapping is checked, and not timed. */
static double our_maps(size_t size, size_t crowd)
{
	const struct ut_shape shape = {
		.type = UT_TYPE_FRAME,
		.size = size,
		.align = size < huge_size ? page_size : huge_size,
	};
	int cs = claim(size + crowd * page_size + huge_size + OBJECTS_SIZE,
		       crowd ? CROWD_BUDGET : MIB);
	struct edu *edu;
	__u64 address;
	void *data;

	MUST(ut_device_bind, edu_name);
	MUST(ut_device_open, cs, edu_name, 0, SLOT_DEVICE);
	MUST(ut_device_memory, cs, SLOT_DEVICE, 0, SLOT_BAR, NULL);
	MUST(ut_retype_sized, cs, SLOT_BAR, UT_TYPE_FRAME, SLOT_REGISTERS, page_size);
	MUST(ut_retype_shape, cs, UT_SLOT_UNTYPED, &shape, SLOT_FRAME, 1, UT_ANY_OFFSET, NULL);
	edu = map_cap(cs, SLOT_REGISTERS, page_size, HUGE_PAGES);
	data = map_cap(cs, SLOT_FRAME, size, HUGE_PAGES);
	if (crowd)
		map_crowd(cs, crowd);

	for (int i = -1; i < count_maps(size); i++) {
		if (!i)
			clock_start_idle();
		MUST(ut_dma_map, cs, SLOT_DEVICE, SLOT_FRAME, BOTH_WAYS, SLOT_DMA, &address);
		if (i < 0)
			check_mapping(edu, address, data, size);
		MUST(ut_dma_unmap, cs, SLOT_DMA);
	}
	clock_stop();

	for (size_t i = 0; i < crowd; i++)
		MUST(ut_dma_unmap, cs, UT_SLOT(SLOT_CROWD, i));
	unmap(data, size);
	unmap(edu, page_size);
	close(cs);
	MUST(ut_device_unbind, edu_name);
	return clock_per(count_maps(size));
}

static void *map_present(size_t size, int flags)
{
	void *data = mmap(NULL, size, PROT_READ | PROT_WRITE,
			  MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE | flags, -1, 0);

	if (data == MAP_FAILED)
		fail_errno("get memory for VFIO");
	return data;
}

static double vfio_maps(size_t size, size_t crowd)
{
	void *data = map_present(size, size == page_size ? 0 : MAP_HUGETLB);
	void *others = map_present((crowd + 1) * page_size, 0);
	__u64 address = size == page_size ? FIRST_ADDRESS + crowd * page_size : size;
	struct vfio vfio = vfio_open();

	for (size_t i = 0; i < crowd; i++)
		vfio_map(&vfio, others + i * page_size, FIRST_ADDRESS + i * page_size, page_size);

	for (int i = -1; i < count_maps(size); i++) {
		if (!i)
			clock_start_idle();
		vfio_map(&vfio, data, address, size);
		if (i < 0)
			check_mapping(vfio.edu, address, data, size);
		vfio_unmap(&vfio, address, size);
	}
	clock_stop();

	vfio_close(&vfio);
	unmap(others, (crowd + 1) * page_size);
	unmap(data, size);
	return clock_per(count_maps(size));
}

static const char *borrow_edu_and_hugetlb(void)
{
	return borrow_edu() ?: reserve_hugetlb();
}

#define DEVICE_SIDE(name, preparation, work)	\
static double name##_round(void)		\
{						\
	return work;				\
}						\
static const struct side name = { .prepare = preparation, .round = name##_round }

DEVICE_SIDE(our_read, borrow_edu, our_interrupts(by_read));
DEVICE_SIDE(vfio_read, borrow_edu, vfio_interrupts(by_read));
DEVICE_SIDE(our_wait, borrow_edu, our_interrupts(by_driver));
DEVICE_SIDE(vfio_wait, borrow_edu, vfio_interrupts(by_poll));
DEVICE_SIDE(our_alone, borrow_edu, our_maps(page_size, 0));
DEVICE_SIDE(vfio_alone, borrow_edu, vfio_maps(page_size, 0));
DEVICE_SIDE(our_crowded, borrow_edu, our_maps(page_size, CROWD));
DEVICE_SIDE(vfio_crowded, borrow_edu, vfio_maps(page_size, CROWD));
DEVICE_SIDE(our_large, borrow_edu, our_maps(BULK_SIZE, 0));
DEVICE_SIDE(vfio_large, borrow_edu_and_hugetlb, vfio_maps(BULK_SIZE, 0));

const struct bench_case interrupt_case = {
	.name = "interrupt",
	.work = "An MSI from QEMU's edu reaches the driver, ready for the next",
	.rows = {
		ROW("vfio", "ns/irq", &our_read, &vfio_read, 1.05),
		ROW("vfio", "ns/irq", &our_wait, &vfio_wait, 0, .variant = "timeout"),
	},
};

const struct bench_case dma_map_case = {
	.name = "dma-map",
	.work = "Map and unmap for DMA: a page, one beside 4,096 others, and 64 MiB",
	.rows = {
		ROW("vfio", "ns/map", &our_alone, &vfio_alone, 1.0, .variant = "4k"),
		ROW("vfio", "ns/map", &our_crowded, &vfio_crowded, 1.0, .variant = "4k-crowded"),
		ROW("vfio", "ns/map", &our_large, &vfio_large, 0.5, .variant = "64m"),
	},
};
