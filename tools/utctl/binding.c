// SPDX-License-Identifier: MIT
/*
 * Verbs on the machine's devices, by name, which need no run.
 */
#include <stdlib.h>

#include "utctl.h"

static void bind_verb(const struct args *args)
{
	must(ut_device_bind(args->word[0]));
}

static void unbind_verb(const struct args *args)
{
	must(ut_device_unbind(args->word[0]));
}

static void held_back(const struct args *args)
{
	size_t count;
	struct ut_held_back *held = list_held_back(&count);

	for (size_t i = 0; i < count; i++) {
		const struct field fields[] = {
			FIELD("name", TEXT, .text = held[i].name, .width = 24),
			FIELD("addresses", BYTES, .value = held[i].addresses, .width = 10),
			FIELD("memory", BYTES, .value = held[i].memory),
		};

		report_row(args, fields, COUNT_OF(fields), i);
	}
	report_end(args, count);
	free(held);
}

static void release(const struct args *args)
{
	must(ut_release_held_back(any_cspace(), args->word[0]));
}

const struct verb binding_verbs[] = {
	{ "bind", "NAME", 1, 1, 0, bind_verb,
	  "Give a PCI or platform device to the module",
	  "It is never taken from another driver. 'utctl run --device' binds for itself.",
	  "bind 0000:00:04.0" },
	{ "unbind", "NAME", 1, 1, 0, unbind_verb,
	  "Take a device back, revoking all that was made from it", NULL,
	  "unbind 0000:00:04.0" },
	{ "held-back", "", 0, 0, OPT(JSON), held_back,
	  "List the addresses and memory that devices may still write to",
	  "For root. They were mapped when a driver was revoked or killed.",
	  "held-back" },
	{ "release", "NAME", 1, 1, 0, release,
	  "Release what is held back for a device that has stopped",
	  "For root. A reset does the same, as does 'utctl device-quiet'.",
	  "release 0000:00:04.0" },
	{}
};
