// SPDX-License-Identifier: MIT
/*
 * Giving hardware to a CSpace, and taking it back.
 *
 * Each gift has an opener of its own, which holds the capability that all of the
 * gift is derived from.
 */
#include "private.h"

#define SOURCE		0
#define FIRST_MEMORY	(UT_SLOT_UNTYPED + 1)

/* The memory of a gift cannot outnumber its slots, and other parts are few. */
#define MAX_PARTS	(2 * UT_SLOT_LIBRARY_FIRST)

static const struct ut_gift no_gift = { .opener = -1 };

/* Returns the first of @count slots that follow all those in use from @first up to @end. */
static int next_slots(int cs, int first, int end, int count, const char *what)
{
	struct ut_cap_info info = {};
	int slot, err;

	for (slot = end; slot > first; slot--) {
		err = ut_info(cs, slot - 1, &info);
		if (err)
			return err;
		if (info.type != UT_TYPE_EMPTY)
			break;
	}
	if (count > end - slot)
		return ut__fail(UT_ERR_OUT_OF_SLOTS, "slots %d to %d have no room for more %s",
				first, end - 1, what);
	return slot;
}

static int next_memory_slots(int cs, int count)
{
	return next_slots(cs, FIRST_MEMORY, UT_SLOT_LIBRARY_FIRST, count, "BARs and ranges");
}

static int give_parts(int cs, unsigned int rights, struct ut_gift *gift)
{
	struct ut_device_part parts[MAX_PARTS];
	int count = ut_device_info(gift->opener, SOURCE, parts, MAX_PARTS, NULL), ranges = 0;
	int device, slot, err;

	if (count <= 0)
		return count ?: ut__fail(UT_ERR_NOT_FOUND,
					 "%s has no BAR and no interrupt: 'lspci -v' shows what a device has",
					 gift->name);
	for (int i = 0; i < count; i++)
		ranges += parts[i].kind == UT_PART_MEMORY;
	slot = next_memory_slots(cs, ranges);
	device = slot < 0 ? slot : next_slots(cs, UT_SLOT_DEVICE, UT_SLOT_UNTYPED, 1, "devices");
	err = device < 0 ? device : ut__copy_across(gift->opener, SOURCE, cs, device, rights);
	gift->device = device;
	gift->memory = slot;

	for (int i = 0; i < count && !err; i++) {
		if (parts[i].kind != UT_PART_MEMORY)
			continue;
		err = ut_device_memory(cs, device, parts[i].index, slot++, NULL);
		/* It shares a page with something else, but the rest may be of use. */
		if (err == -EOPNOTSUPP)
			err = 0;
	}
	return err;
}

static int abandon(struct ut_gift *gift, int err)
{
	UT_KEEPING_ERROR(ut_take_back(gift));
	return err;
}

int ut_give_device(int cs, const char *name, unsigned int rights, unsigned int flags,
		   struct ut_gift *gift)
{
	__u32 bus;
	int err;

	*gift = no_gift;
	err = ut__device_name(name, &bus, gift->name);
	/* A named grant's devices are bound already, and its opener can have no others. */
	if (!err && !ut__grant_name())
		err = ut_device_bind(gift->name);
	if (err < 0)
		return err;
	gift->bound = err;
	gift->opener = ut_open_device();
	err = gift->opener < 0 ? gift->opener : ut_device_open(gift->opener, name, flags, SOURCE);
	/* Somebody opened it between the two calls, and unbinding would revoke theirs. */
	if (err == -EBUSY)
		gift->bound = false;
	err = err ?: give_parts(cs, rights, gift);
	return err ? abandon(gift, err) : 0;
}

int ut_give_range(int cs, __u64 phys, __u64 size, unsigned int rights, struct ut_gift *gift)
{
	int slot = next_memory_slots(cs, 1), err;

	*gift = no_gift;
	gift->opener = slot < 0 ? slot : ut_open_device();
	if (gift->opener < 0)
		return gift->opener;
	gift->device = UT_NO_CAP;
	gift->memory = slot;
	err = ut_device_range(gift->opener, phys, size, SOURCE) ?:
	      ut__copy_across(gift->opener, SOURCE, cs, slot, rights);
	return err ? abandon(gift, err) : 0;
}

int ut_take_back(struct ut_gift *gift)
{
	int err = 0;

	/* In one that is all zeroes, descriptor 0 is not an opener. */
	if (!*gift->name && !gift->memory)
		return 0;
	if (gift->opener >= 0) {
		/* This fails only if the opener's claim was ended, and the gift with it. */
		ut_revoke(gift->opener, SOURCE);
		ut_close(gift->opener);
	}
	if (gift->bound)
		err = ut_device_unbind(gift->name);
	*gift = no_gift;
	return err;
}
