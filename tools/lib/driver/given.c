// SPDX-License-Identifier: MIT
/*
 * Taking a device from the CSpace of "utctl run", where it is a Device in one slot and
 * an untyped for each BAR in others. The driver works on children of those, so the run's
 * slots stay as they are for the next program.
 */
#include <stdio.h>
#include <string.h>
#include <strings.h>
#include <untyped-names.h>

#include "internal.h"

/* What ut_give_device() can fill. */
#define GIVEN_SLOTS	UT_SLOT_LIBRARY_FIRST

/* The first occupied slots of the run's CSpace, and which of them are the device's BARs. */
struct run {
	int cs;
	int count;
	struct ut_cap_info slots[GIVEN_SLOTS];
	bool is_bar[GIVEN_SLOTS];
};

/* An ID that fits several of the machine's devices will do, if the run has just one. */
static bool is_named(const struct ut_cmd_device_info *info, const char *name, const char *resolved)
{
	char id[16];

	snprintf(id, sizeof(id), "%04x:%04x", info->vendor_id, info->device_id);
	return !strcmp(info->name, name) || !strcmp(info->name, resolved) ||
	       (info->bus == UT_BUS_PCI && !strcasecmp(id, name));
}

/* Returns the slot of the Device. */
static int find_device(const struct run *run, const char *name)
{
	char resolved[UT_DEVICE_NAME_SIZE] = "";
	struct ut_cmd_device_info info;
	int found = -1, err;

	if (name)
		ut_find_device(name, resolved);
	for (int i = 0; i < run->count && run->slots[i].index < UT_SLOT_UNTYPED; i++) {
		if (run->slots[i].type != UT_TYPE_DEVICE)
			continue;
		if (!name)
			return run->slots[i].index;
		err = ut_device_info(run->cs, run->slots[i].index, NULL, 0, &info);
		if (err)
			return err;
		if (!is_named(&info, name, resolved))
			continue;
		if (found >= 0)
			return ut__fail(UT_ERR_INVALID_ARGUMENT,
					"'%.32s' fits several of this run's devices; name one by its address",
					name);
		found = run->slots[i].index;
	}
	if (found >= 0)
		return found;
	return ut__fail(UT_ERR_NOT_FOUND,
			"this program was not given the device: start it with 'utctl run --device %.48s'",
			name ?: "NAME");
}

/*
 * Walks the children of the run's Device, oldest first, up to the driver's own. The
 * untypeds are its BARs. Another Device is a driver that came first, so of two programs
 * that open at once, exactly one succeeds.
 */
static int examine_children(const struct ut_driver *driver, struct run *run, __u64 device)
{
	struct ut_cap_info own, caps[16];
	int count = ut_info(driver->first.cs, DEVICE, &own) ?: 1;

	for (__u64 first = 0; count > 0; first += count) {
		count = ut_tree(run->cs, device, first, caps, COUNT_OF(caps), NULL);
		for (int i = 0; i < count; i++) {
			if (caps[i].id == own.id)
				return 0;
			if (caps[i].index != 1)
				continue;
			if (caps[i].type == UT_TYPE_DEVICE)
				return ut__fail(UT_ERR_BUSY,
						"another driver in this run has %.48s, or a copy of slot %llu",
						driver->info.name, device);
			for (int j = 0; j < run->count; j++)
				run->is_bar[j] |= run->slots[j].id == caps[i].id &&
						  caps[i].type == UT_TYPE_UNTYPED;
		}
	}
	return count;
}

/* Without the phys right all addresses are 0, and BARs of one size are told by their order. */
static int adopt_bar(struct run *run, const struct ut_device_part *part, struct ut__bar *bar)
{
	__u64 phys = part->address & -(__u64)ut__page_size();
	__u64 size = (part->address - phys + part->size + ut__page_size() - 1) & -ut__page_size();

	for (int i = 0; i < run->count; i++) {
		const struct ut_cap_info *slot = &run->slots[i];

		if (run->is_bar[i] && slot->size == size && slot->phys == phys) {
			run->is_bar[i] = false;
			return ut__copy_across(run->cs, slot->index, bar->cell.shelf->cs,
					       bar->cell.slot, UT_SAME_RIGHTS);
		}
	}
	return -EBUSY;
}

/* A BAR that cannot be had is no failure yet. Mapping it tries again, and says why. */
static int take_bars(struct ut_driver *driver, struct run *run)
{
	for (unsigned int i = 0; i < driver->part_count; i++) {
		struct ut__bar *bar = &driver->bars[i];
		int err;

		if (driver->parts[i].kind != UT_PART_MEMORY)
			continue;
		err = ut__cell_take(driver, &bar->cell);
		if (err)
			return err;
		err = ut_device_memory(bar->cell.shelf->cs, DEVICE, driver->parts[i].index,
				       bar->cell.slot, NULL);
		if (err == -EBUSY) {
			err = adopt_bar(run, &driver->parts[i], bar);
			if (err && err != -EBUSY)
				return err;
		}
		bar->has_untyped = !err;
	}
	return 0;
}

int ut__driver_from_run(struct ut_driver *driver, const char *name)
{
	struct run run = { .cs = ut__inherited() };
	int device;

	run.count = run.cs < 0 ? run.cs : ut_slots(run.cs, UT_SELF, 0, run.slots, GIVEN_SLOTS, NULL);
	device = run.count < 0 ? run.count : find_device(&run, name);
	driver->source = device < 0 ? device : ut__private_cnode(run.cs);
	driver->first.cs = driver->source < 0 ? driver->source : ut__shelf_open(driver);
	if (driver->first.cs < 0)
		return driver->first.cs;
	return ut__copy_across(run.cs, device, driver->first.cs, DEVICE, UT_SAME_RIGHTS) ?:
	       ut__driver_describe(driver) ?: examine_children(driver, &run, device) ?:
	       take_bars(driver, &run);
}
