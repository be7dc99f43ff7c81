// SPDX-License-Identifier: MIT
/*
 * Draws on QEMU's bochs-display: eight colour bars above a gradient, and a disc.
 *
 *	utctl run --user nobody --device 0000:00:03.0 -- ut-display
 */
#include "example.h"

#define BOCHS_VENDOR	0x1234
#define BOCHS_DEVICE	0x1111

#define WIDTH		640
#define HEIGHT		480
#define RADIUS		100

/* The 16-bit mode registers, at this offset in BAR 2. */
#define MODE_OFFSET	0x500
enum { MODE_X = 1, MODE_Y, MODE_DEPTH, MODE_ENABLE, MODE_PITCH = 6, MODE_PAN_X = 8, MODE_PAN_Y };

enum { PIXEL_BAR = UT_SLOT_UNTYPED + 1, REGISTER_BAR, PIXELS = 100, REGISTERS };

static void *map_bar(int cs, __u64 bar, __u64 frame, unsigned int cache)
{
	struct ut_shape shape = { .type = UT_TYPE_FRAME, .size = info(cs, bar).size, .cache = cache };
	struct ut_mapping mapping;

	must(ut_retype_shape(cs, bar, &shape, frame, 1, UT_ANY_OFFSET, NULL));
	must(ut_mmap(cs, frame, READ_WRITE, &mapping));
	return mapping.data;
}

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
	int cs = cspace_with_device(BOCHS_VENDOR, BOCHS_DEVICE);
	volatile __u32 *pixels = map_bar(cs, PIXEL_BAR, PIXELS, UT_CACHE_WRITE_COMBINED);
	volatile __u16 *mode = map_bar(cs, REGISTER_BAR, REGISTERS, UT_CACHE_UNCACHED) + MODE_OFFSET;

	mode[MODE_X] = WIDTH;
	mode[MODE_Y] = HEIGHT;
	mode[MODE_DEPTH] = 32;
	mode[MODE_PITCH] = WIDTH;
	mode[MODE_PAN_X] = 0;
	mode[MODE_PAN_Y] = 0;
	mode[MODE_ENABLE] = 1;
	for (int y = 0; y < HEIGHT; y++)
		for (int x = 0; x < WIDTH; x++)
			pixels[y * WIDTH + x] = colour_at(x, y);
	printf("Drew %d x %d pixels.\n", mode[MODE_X], mode[MODE_Y]);
	return 0;
}
