// SPDX-License-Identifier: MIT
/*
 * The devices and physical ranges of a run.
 */
#include <stdlib.h>
#include <string.h>

#include "utctl.h"

static struct ut_gift gifts[MAX_OPTIONS];
static unsigned int gift_count;

static void parse_range(const char *text, __u64 *phys, __u64 *size)
{
	const char *colon = strchr(text, ':');
	char *address;

	if (!colon)
		usage_error("--range: '%s' is not ADDRESS:SIZE", text);
	address = strndup(text, colon - text);
	if (!address)
		refuse_errno("allocate memory");
	*phys = parse_size(address, "--range");
	*size = parse_size(colon + 1, "--range");
	free(address);
}

/* So that a usage error is found before anything is claimed or bound. */
void check_devices(const struct args *args)
{
	__u64 phys, size;

	if (!args->value[OPT_DEVICE] && (args->value[OPT_UNSAFE_DMA] || args->value[OPT_RESET]))
		usage_error("--%s needs --device", args->value[OPT_RESET] ? "reset" : "unsafe-dma");
	for (int i = 0; i < args->options; i++)
		if (args->given[i].option == OPT_RANGE)
			parse_range(args->given[i].value, &phys, &size);
}

void give_devices(const struct args *args, int cs, unsigned int rights)
{
	unsigned int flags = args->value[OPT_RESET] ? UT_OPEN_RESET : 0;
	__u64 phys, size;

	/* Root can reach all of memory as it is. */
	if (args->value[OPT_UNSAFE_DMA] || !args->value[OPT_USER])
		flags |= UT_OPEN_UNSAFE_DMA;
	for (int i = 0; i < args->options; i++) {
		const char *value = args->given[i].value;

		if (args->given[i].option == OPT_DEVICE) {
			must(ut_give_device(cs, value, rights, flags, &gifts[gift_count]));
			gift_count++;
		} else if (args->given[i].option == OPT_RANGE) {
			parse_range(value, &phys, &size);
			must(ut_give_range(cs, phys, size, rights, &gifts[gift_count]));
			gift_count++;
		}
	}
}

void take_devices_back(void)
{
	while (gift_count)
		if (ut_take_back(&gifts[--gift_count]))
			ut_perror("utctl");
}
