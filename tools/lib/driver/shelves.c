// SPDX-License-Identifier: MIT
/*
 * Slots for a driver's capabilities. An opener's budget is fixed, and the CSpace of
 * "utctl run" is shared, so they are in small CSpaces that are added as they are needed.
 */
#include "internal.h"

/* The smallest budget pays for this many DMA mappings, with room to spare. */
#define CELLS		64
#define SHELF_BITS	8
#define FIRST_CELL	(DEVICE + 1)

/* In the driver's source. */
#define SCRATCH		(UT__PRIVATE_UNTYPED + 1)

/* Returns the descriptor of an empty CSpace. */
int ut__shelf_open(const struct ut_driver *driver)
{
	const struct ut_shape shape = { .type = UT_TYPE_CNODE, .size_bits = SHELF_BITS };
	int cs = driver->source, fd;

	if (cs < 0)
		return ut_open_device();
	fd = ut_retype_reusable(cs, UT__PRIVATE_UNTYPED, &shape, SCRATCH, 1, UT_ANY_OFFSET, 0, NULL) ?:
	     ut_export(cs, SCRATCH, UT_SAME_RIGHTS, 0);
	UT_KEEPING_ERROR(ut_delete(cs, SCRATCH));
	return fd;
}

static int add_shelf(struct ut_driver *driver, struct ut__shelf *last)
{
	struct ut__shelf *shelf = calloc(1, sizeof(*shelf));
	int err;

	if (!shelf)
		return ut__fail_malloc();
	shelf->cs = ut__shelf_open(driver);
	err = shelf->cs < 0 ? shelf->cs : ut_import(shelf->cs, driver->fd, DEVICE, UT_SAME_RIGHTS);
	if (!err) {
		last->next = shelf;
		return 0;
	}
	if (shelf->cs >= 0)
		close(shelf->cs);
	free(shelf);
	return err;
}

int ut__cell_take(struct ut_driver *driver, struct ut__cell *cell)
{
	struct ut__shelf *shelf = &driver->first;
	int index, err;

	_Static_assert(CELLS == 8 * sizeof(shelf->taken), "a bit for each cell");
	for (; !~shelf->taken; shelf = shelf->next) {
		err = shelf->next ? 0 : add_shelf(driver, shelf);
		if (err)
			return err;
	}
	index = __builtin_ctzll(~shelf->taken);
	shelf->taken |= 1ULL << index;
	*cell = (struct ut__cell){ .shelf = shelf, .slot = FIRST_CELL + 2 * index };
	return 0;
}

void ut__cell_release(struct ut__cell *cell)
{
	if (!cell->shelf)
		return;
	UT_KEEPING_ERROR(ut_delete(cell->shelf->cs, cell->slot + 1));
	UT_KEEPING_ERROR(ut_delete(cell->shelf->cs, cell->slot));
	cell->shelf->taken &= ~(1ULL << (cell->slot - FIRST_CELL) / 2);
	cell->shelf = NULL;
}

void ut__shelves_close(struct ut_driver *driver)
{
	struct ut__shelf *shelf;

	while ((shelf = driver->first.next)) {
		driver->first.next = shelf->next;
		close(shelf->cs);
		free(shelf);
	}
	if (driver->first.cs >= 0)
		close(driver->first.cs);
	if (driver->source >= 0)
		close(driver->source);
}
