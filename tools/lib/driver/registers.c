// SPDX-License-Identifier: MIT
/*
 * Mapping a device's BARs.
 */
#include <stdio.h>
#include <string.h>

#include "internal.h"

static int get_untyped(struct ut_driver *driver, struct ut__bar *bar, unsigned int index)
{
	int err = bar->cell.shelf ? 0 : ut__cell_take(driver, &bar->cell);

	if (!err && !bar->has_untyped)
		err = ut_device_memory(bar->cell.shelf->cs, DEVICE, index, bar->cell.slot, NULL);
	bar->has_untyped = !err;
	return err;
}

static int map_bar(struct ut_driver *driver, struct ut__bar *bar, unsigned int index,
		   unsigned int flags)
{
	struct ut_shape shape = { .type = UT_TYPE_FRAME };
	int cs, err = get_untyped(driver, bar, index);
	__u64 untyped = bar->cell.slot, frame = untyped + 1;
	struct ut_cap_info info;

	if (err)
		return err;
	cs = bar->cell.shelf->cs;
	/* Under "utctl run", an earlier program may have left the watermark at the end. */
	err = ut_info(cs, untyped, &info) ?: ut_reset(cs, untyped);
	if (err == -ENOTEMPTY)
		return ut__fail(UT_ERR_BUSY, "this run has a Frame of BAR %u of %.48s: delete it first",
				index, driver->info.name);
	if (err)
		return err;

	shape.size = info.size;
	shape.cache = flags ? UT_CACHE_WRITE_COMBINED : UT_CACHE_UNCACHED;
	bar->flags = flags;
	err = ut_retype_shape(cs, untyped, &shape, frame, 1, UT_ANY_OFFSET, NULL) ?:
	      ut_mmap(cs, frame, UT_RIGHT_READ | UT_RIGHT_WRITE, &bar->mapping);
	if (err)
		UT_KEEPING_ERROR(ut_delete(cs, frame));
	return err;
}

static int fail_no_bar(const struct ut_driver *driver, unsigned int index)
{
	char others[48] = "";

	for (unsigned int i = 0; i < driver->part_count; i++)
		if (driver->parts[i].kind == UT_PART_MEMORY)
			snprintf(strchr(others, 0), sizeof(others) - strlen(others), " %u",
				 driver->parts[i].index);
	return ut__fail(UT_ERR_NOT_FOUND, "%.48s has no memory BAR %u; it has:%s",
			driver->info.name, index, *others ? others : " none");
}

int ut_driver_map(struct ut_driver *driver, unsigned int index, unsigned int flags,
		  struct ut_mapping *registers)
{
	struct ut__bar *bar = NULL;
	size_t offset;
	int err = 0;

	*registers = (struct ut_mapping){};
	if (flags & ~UT_BUFFER_WRITE_COMBINED)
		return ut__fail(UT_ERR_INVALID_ARGUMENT,
				"a BAR's flags are 0 or UT_BUFFER_WRITE_COMBINED, and not %#x", flags);
	for (unsigned int i = 0; i < driver->part_count; i++)
		if (driver->parts[i].kind == UT_PART_MEMORY && driver->parts[i].index == index)
			bar = &driver->bars[i];
	if (!bar)
		return fail_no_bar(driver, index);

	pthread_mutex_lock(&driver->lock);
	if (!bar->mapping.data)
		err = map_bar(driver, bar, index, flags);
	else if (bar->flags != flags)
		err = ut__fail(UT_ERR_BUSY, "BAR %u is mapped already, with other flags", index);
	if (!err) {
		offset = driver->parts[bar - driver->bars].address % ut__page_size();
		*registers = bar->mapping;
		registers->data = (char *)registers->data + offset;
		registers->size -= offset;
	}
	pthread_mutex_unlock(&driver->lock);
	return err;
}

void ut__bars_close(struct ut_driver *driver, bool is_owner)
{
	for (struct ut__bar *bar = driver->bars; bar != driver->bars + driver->part_count; bar++) {
		/* The untyped may be the run's, which is left as it was found. */
		if (is_owner && bar->mapping.data) {
			ut_revoke(bar->cell.shelf->cs, bar->cell.slot);
			ut_reset(bar->cell.shelf->cs, bar->cell.slot);
		}
		ut_munmap(&bar->mapping);
	}
}
