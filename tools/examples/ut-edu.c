// SPDX-License-Identifier: MIT
/*
 * A driver for QEMU's edu device: registers, an interrupt, and DMA both ways.
 *
 *	utctl run --user nobody --device 0000:00:04.0 --unsafe-dma -- ut-edu
 *
 * Behind an IOMMU it needs no --unsafe-dma. With --msi it uses MSI and not the
 * interrupt line. With --stay it then waits until it is revoked.
 */
#include <string.h>
#include <sys/random.h>

#include "edu.h"
#include "example.h"

#define PATIENCE	(60 * 1000000000ULL)

enum {
	DEVICE = UT_SLOT_DEVICE, UNTYPED = UT_SLOT_UNTYPED, BAR,
	REGISTERS = 100, NOTIFICATION, HANDLER, BUFFER, DMA,
};

static volatile struct edu *edu;
static int cs;

static void map_registers(void)
{
	struct ut_mapping mapping;

	must(ut_retype_sized(cs, BAR, UT_TYPE_FRAME, REGISTERS, getpagesize()));
	must(ut_mmap(cs, REGISTERS, READ_WRITE, &mapping));
	edu = mapping.data;
	expect(edu->id == EDU_ID);
	printf("As user %d, the ID register reads 0x%08x.\n", getuid(), edu->id);
}

static void bind_interrupt(unsigned int kind)
{
	/* An earlier driver may have been revoked in the middle of anything. */
	while (edu->dma_command & EDU_DMA_START)
		usleep(10000);
	edu->irq_clear = edu->irq_status;

	must(ut_retype(cs, UNTYPED, UT_TYPE_NOTIFICATION, NOTIFICATION, 0));
	must(ut_retype(cs, UNTYPED, UT_TYPE_IRQ_HANDLER, HANDLER, 0));
	must(ut_irq_bind(cs, HANDLER, DEVICE, NOTIFICATION, kind, 0, 0));
}

/* The device is quietened before the unmasking, or a line would fire again. */
static void await(__u32 cause)
{
	__u32 pending;

	do {
		must(ut_wait(cs, NOTIFICATION, PATIENCE, NULL));
		pending = edu->irq_status;
		edu->irq_clear = pending;
		must(ut_irq_ack(cs, HANDLER));
	} while (!(pending & cause));
}

static void compute(void)
{
	edu->status = EDU_STATUS_INTERRUPT;
	edu->factorial = 10;
	await(EDU_IRQ_FACTORIAL);
	expect(edu->factorial == 3628800);
	printf("An interrupt says that 10! is ready: %u.\n", edu->factorial);
}

static void transfer(__u64 source, __u64 dest, __u64 direction)
{
	edu->dma_source = source;
	edu->dma_dest = dest;
	edu->dma_count = EDU_BUFFER_SIZE;
	edu->dma_command = EDU_DMA_START | EDU_DMA_INTERRUPT | direction;
	await(EDU_IRQ_DMA);
}

/* Out of the buffer's first page, and back into its second. */
static void round_trip(void)
{
	const size_t page = getpagesize();
	struct ut_mapping buffer;
	char *out, *in;
	__u64 bus;

	must(ut_retype_sized(cs, UNTYPED, UT_TYPE_FRAME, BUFFER, 2 * page));
	must(ut_mmap(cs, BUFFER, READ_WRITE, &buffer));
	out = buffer.data;
	in = out + page;
	expect(getrandom(out, EDU_BUFFER_SIZE, GRND_INSECURE) == EDU_BUFFER_SIZE);

	must(ut_dma_map(cs, DEVICE, BUFFER, UT_DMA_TO_DEVICE | UT_DMA_FROM_DEVICE, DMA, &bus));
	transfer(bus, EDU_BUFFER, 0);
	transfer(EDU_BUFFER, bus + page, EDU_DMA_TO_RAM);
	must(ut_dma_sync(cs, DMA, page, EDU_BUFFER_SIZE, UT_SYNC_FOR_CPU));

	if (memcmp(in, out, EDU_BUFFER_SIZE))
		errx(1, "the bytes did not come back: is edu's dma_mask too narrow for %#llx?", bus);
	printf("%d bytes went out and came back by DMA, at bus address %#llx.\n", EDU_BUFFER_SIZE,
	       bus);
}

int main(int argc, char **argv)
{
	bool msi = false, stay = false;

	for (int i = 1; i < argc; i++) {
		if (!strcmp(argv[i], "--msi"))
			msi = true;
		else if (!strcmp(argv[i], "--stay"))
			stay = true;
		else
			errx(2, "usage: ut-edu [--msi] [--stay]");
	}
	setlinebuf(stdout);
	cs = cspace_with_device(EDU_VENDOR, EDU_DEVICE);
	map_registers();
	bind_interrupt(msi ? UT_PART_MSI : UT_PART_LINE);
	compute();
	round_trip();
	while (stay)
		must(ut_wait(cs, NOTIFICATION, UT_FOREVER, NULL));
	must(ut_dma_unmap(cs, DMA));
	return 0;
}
