// SPDX-License-Identifier: MIT
/*
 * Draws on QEMU's bochs-display: eight colour bars above a gradient, and a disc.
 *
 *	utctl run --user nobody --device 0000:00:03.0 -- ut-display
 */
#include "example.h"

#define WIDTH		640
#define HEIGHT		480
#define RADIUS		100

/* The 16-bit mode registers, at this offset in BAR 2. */
#define MODE_OFFSET	0x500
enum { MODE_X = 1, MODE_Y, MODE_DEPTH, MODE_ENABLE, MODE_PITCH = 6, MODE_PAN_X = 8, MODE_PAN_Y };

static __u32 rgb(__u8 red, __u8 green, __u8 blue)
{
	return red << 16 | green << 8 | blue;
}

static __u32 colour_at(int x, int y)
{
	int across = x - WIDTH / 2, down = y - HEIGHT / 2, bar = x * 8 / WIDTH;

	if (across * across + down * down <= RADIUS * RADIUS)
		return rgb(255, 160, 0);
	if (down < 0)
		return rgb(bar & 4 ? 255 : 0, bar & 2 ? 255 : 0, bar & 1 ? 255 : 0);
	return rgb(x * 256 / WIDTH, down, 128);
}

int main(void)
{
	struct ut_mapping frame, registers;
	struct ut_driver *driver;
	volatile __u32 *pixels;
	__u16 *mode;

	must(ut_driver_open(&driver, "1234:1111", 0));
	must(ut_driver_map(driver, 0, UT_BUFFER_WRITE_COMBINED, &frame));
	must(ut_driver_map(driver, 2, 0, &registers));
	pixels = frame.data;
	mode = registers.data + MODE_OFFSET;

	ut_write16(&mode[MODE_X], WIDTH);
	ut_write16(&mode[MODE_Y], HEIGHT);
	ut_write16(&mode[MODE_DEPTH], 32);
	ut_write16(&mode[MODE_PITCH], WIDTH);
	ut_write16(&mode[MODE_PAN_X], 0);
	ut_write16(&mode[MODE_PAN_Y], 0);
	ut_write16(&mode[MODE_ENABLE], 1);
	for (int y = 0; y < HEIGHT; y++)
		for (int x = 0; x < WIDTH; x++)
			pixels[y * WIDTH + x] = colour_at(x, y);
	printf("Drew %d x %d pixels.\n", ut_read16(&mode[MODE_X]), ut_read16(&mode[MODE_Y]));
	ut_driver_close(driver);
	return 0;
}
