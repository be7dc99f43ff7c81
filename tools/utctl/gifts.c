// SPDX-License-Identifier: MIT
/*
 * The devices and physical ranges of a run.
 */
#include <string.h>

#include "utctl.h"

static struct ut_gift gifts[MAX_OPTIONS];
static unsigned int gift_count;
static bool gaps[UT_SLOT_LIBRARY_FIRST];
/* A device that was bound to find its pool, before it was a gift. */
static char bound_early[UT_DEVICE_NAME_SIZE];

/* So that a usage error is found before anything is claimed or bound. */
void check_devices(const struct args *args)
{
	__u64 phys, size;

	if (!args->value[OPT_DEVICE] && (args->value[OPT_UNSAFE_DMA] || args->value[OPT_RESET]))
		usage_error("--%s needs --device", args->value[OPT_RESET] ? "reset" : "unsafe-dma");
	if (!args->value[OPT_DEVICE] && args->value[OPT_NO_RESET])
		usage_error("--no-reset needs --device");
	for (int i = 0; i < args->options; i++)
		if (args->given[i].option == OPT_RANGE)
			parse_physical_range(args->given[i].value, &phys, &size);
}

void find_devices_pool(const struct args *args, struct request *request)
{
	char name[UT_DEVICE_NAME_SIZE];

	for (int i = 0; i < args->options; i++)
		if (args->given[i].option == OPT_DEVICE &&
		    !ut_find_device(args->given[i].value, name) && take_device_pool(name, request))
			strcpy(bound_early, name);
}

/*
 * The library leaves the slot of a BAR that cannot be mapped empty, and a later gift
 * would take it. A script would then find another device's registers there. So say
 * why, and keep the slot with a capability that has no rights.
 */
static void hold_gaps(int cs, const struct ut_gift *gift)
{
	struct ut_device_part parts[UT_SLOT_LIBRARY_FIRST];
	/* This fails without the read right, and then nothing can be mapped in any case. */
	int count = ut_device_info(cs, gift->device, parts, COUNT_OF(parts), NULL);
	__u64 slot = gift->memory;
	struct ut_cap_info info;

	for (int i = 0; i < count; i++) {
		if (parts[i].kind != UT_PART_MEMORY)
			continue;
		must(ut_info(cs, slot, &info));
		if (info.type == UT_TYPE_EMPTY &&
		    ut_device_memory(cs, gift->device, parts[i].index, slot, NULL)) {
			fprintf(stderr, "utctl: warning: slot %llu, for %s, stays empty: %s\n",
				slot, gift->name, ut_last_error()->message);
			must(ut_copy(cs, gift->device, slot, 0));
			gaps[slot] = true;
		}
		slot++;
	}
}

void give_devices(const struct args *args, int cs, unsigned int rights)
{
	unsigned int flags = args->value[OPT_RESET] ? UT_OPEN_RESET : 0;
	__u64 phys, size;

	if (args->value[OPT_NO_RESET])
		flags |= UT_OPEN_NO_RESET;
	/* Root can reach all of memory as it is. For a named grant, root has decided. */
	if (args->value[OPT_UNSAFE_DMA] || (!args->value[OPT_USER] && !inside_grant()))
		flags |= UT_OPEN_UNSAFE_DMA;
	for (int i = 0; i < args->options; i++) {
		const char *value = args->given[i].value;

		if (args->given[i].option == OPT_DEVICE) {
			must(ut_give_device(cs, value, rights, flags, &gifts[gift_count]));
			hold_gaps(cs, &gifts[gift_count++]);
		} else if (args->given[i].option == OPT_RANGE) {
			parse_physical_range(value, &phys, &size);
			must(ut_give_range(cs, phys, size, rights, &gifts[gift_count]));
			gift_count++;
		}
	}
	for (size_t slot = 0; slot < COUNT_OF(gaps); slot++)
		if (gaps[slot])
			must(ut_delete(cs, slot));
}

void take_devices_back(void)
{
	while (gift_count)
		if (ut_take_back(&gifts[--gift_count]))
			ut_perror("utctl");
}

void unbind_early_device(void)
{
	if (*bound_early && ut_device_unbind(bound_early))
		ut_perror("utctl");
}
