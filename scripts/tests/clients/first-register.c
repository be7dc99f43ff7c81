// SPDX-License-Identifier: GPL-2.0-only
/*
 * Opens the device that is named, and prints its first BAR's size and first register.
 */
#include "../../../tools/examples/example.h"

int main(int argc, char **argv)
{
	struct ut_driver *driver;
	struct ut_mapping bar;

	expect(argc == 2);
	must(ut_driver_open(&driver, argv[1], 0));
	must(ut_driver_map(driver, 0, 0, &bar));
	printf("%zu %#x\n", bar.size, ut_read32(bar.data));
	ut_driver_close(driver);
	return 0;
}
