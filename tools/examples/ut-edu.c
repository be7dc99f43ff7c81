// SPDX-License-Identifier: MIT
/*
 * A driver for QEMU's edu device: registers, an interrupt, and DMA both ways. With --msi
 * it uses MSI and not the interrupt line. With --stay it then waits until it is revoked.
 */
#include <sys/random.h>

#include "edu.h"
#include "example.h"

static struct ut_driver *driver;
static struct edu *edu;

static void await(__u32 cause)
{
	for (__u32 pending = 0; !(pending & cause); ut_write32(&edu->irq_clear, pending)) {
		must(ut_driver_wait(driver, 0, PATIENCE));
		pending = ut_read32(&edu->irq_status);
	}
}

static void transfer(__u64 source, __u64 dest, __u64 direction)
{
	ut_write64(&edu->dma_source, source);
	ut_write64(&edu->dma_dest, dest);
	ut_write64(&edu->dma_count, EDU_BUFFER_SIZE);
	ut_write64(&edu->dma_command, EDU_DMA_START | EDU_DMA_INTERRUPT | direction);
	await(EDU_IRQ_DMA);
}

int main(int argc, char **argv)
{
	bool msi = has_flag(argv, "--msi"), stay = has_flag(argv, "--stay");
	struct ut_mapping bar;
	struct ut_dma *out, *in;

	if (argc != 1 + msi + stay)
		errx(2, "usage: ut-edu [--msi] [--stay]");
	setlinebuf(stdout);
	must(ut_driver_open(&driver, "1234:11e8", 0));
	must(ut_driver_map(driver, 0, 0, &bar));
	edu = bar.data;
	printf("As user %d, the ID register reads 0x%08x.\n", getuid(), ut_read32(&edu->id));

	/* edu has no reset, and its last driver may have been revoked in mid-transfer. */
	while (ut_read64(&edu->dma_command) & EDU_DMA_START)
		usleep(10000);
	ut_write32(&edu->irq_clear, ~0U);
	must(ut_driver_quiet(driver));

	must(ut_driver_interrupts(driver, msi ? UT_PART_MSI : UT_PART_LINE, 1));
	ut_write32(&edu->status, EDU_STATUS_INTERRUPT);
	ut_write32(&edu->factorial, 10);
	await(EDU_IRQ_FACTORIAL);
	printf("An interrupt says that 10! is ready: %u.\n", ut_read32(&edu->factorial));

	must(ut_dma_alloc(driver, &out, EDU_BUFFER_SIZE, 0));
	must(ut_dma_alloc(driver, &in, EDU_BUFFER_SIZE, 0));
	expect(getrandom(out->data, EDU_BUFFER_SIZE, GRND_INSECURE) == EDU_BUFFER_SIZE);
	must(ut_dma_for_device(out, 0, out->size));
	transfer(out->address, EDU_BUFFER, 0);
	transfer(EDU_BUFFER, in->address, EDU_DMA_TO_RAM);
	must(ut_dma_for_cpu(in, 0, in->size));
	if (memcmp(in->data, out->data, EDU_BUFFER_SIZE))
		errx(1, "the bytes did not come back: is edu's dma_mask too narrow?");
	printf("%d bytes went out and came back by DMA, at bus address %#llx.\n", EDU_BUFFER_SIZE,
	       in->address);

	while (stay)
		must(ut_driver_wait(driver, 0, UT_FOREVER));
	ut_dma_free(in);
	ut_dma_free(out);
	ut_driver_close(driver);
	return 0;
}
