// SPDX-License-Identifier: GPL-2.0-only
/*
 * Takes QEMU's NVMe controller after a driver that was revoked under load, maps memory
 * for it, and says whether anything wrote there.
 *
 *	next-holder reset	as a driver does by default
 *	next-holder no-reset	relies on the bus addresses being held back
 *	next-holder lie		declares the busy device quiet, which shows that the test can fail
 */
#include "../../../tools/examples/example.h"
#include "../../../tools/examples/nvme.h"

int main(int argc, char **argv)
{
	bool reset = has_flag(argv, "reset"), touched = false;
	struct nvme_registers *nvme;
	struct ut_driver *driver;
	struct ut_mapping bar;
	struct ut_dma *dma;

	expect(argc == 2);
	must(ut_driver_open(&driver, NULL, reset ? 0 : UT_DRIVER_NO_RESET));
	must(ut_driver_map(driver, 0, 0, &bar));
	nvme = bar.data;
	printf("%s, ", ut_read32(&nvme->config) ? "enabled" : "disabled");
	if (has_flag(argv, "lie"))
		must(ut_driver_quiet(driver));

	must(ut_dma_alloc(driver, &dma, MIB, 0));
	sleep(2);
	must(ut_dma_for_cpu(dma, 0, dma->size));
	for (size_t i = 0; i < dma->size; i++)
		touched |= ((char *)dma->data)[i];
	puts(touched ? "written to" : "untouched");
	ut_dma_free(dma);
	ut_driver_close(driver);
	return 0;
}
