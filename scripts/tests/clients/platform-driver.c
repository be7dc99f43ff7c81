// SPDX-License-Identifier: GPL-2.0-only
/*
 * Opens the device that is named, and prints its first BAR's size and a DMA buffer's address.
 */
#include "../../../tools/examples/example.h"

int main(int argc, char **argv)
{
	struct ut_driver *driver;
	struct ut_mapping bar;
	struct ut_dma *dma;

	expect(argc == 2);
	must(ut_driver_open(&driver, argv[1], 0));
	must(ut_driver_map(driver, 0, 0, &bar));
	must(ut_dma_alloc(driver, &dma, MIB, 0));
	must(ut_dma_for_device(dma, 1, 100));
	must(ut_dma_for_cpu(dma, 0, dma->size));
	printf("%zu %#llx\n", bar.size, dma->address);
	ut_dma_free(dma);
	ut_driver_close(driver);
	return 0;
}
