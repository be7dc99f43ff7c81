// SPDX-License-Identifier: MIT
/*
 * The devices of a run, and the verbs that bind them for longer.
 */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "utctl.h"

#define PCI_BARS	6
#define FIRST_SLOT	(UT_SLOT_UNTYPED + 1)

/* What take_devices_back() undoes. */
static struct ut_pci_address bound[MAX_OPTIONS];
static unsigned int bound_count, next_slot = FIRST_SLOT;
static int device_opener;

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

	for (int i = 0; i < args->options; i++) {
		if (args->given[i].option == OPT_DEVICE)
			parse_pci(args->given[i].value);
		if (args->given[i].option == OPT_RANGE)
			parse_range(args->given[i].value, &phys, &size);
	}
}

static void add_bars(const char *address)
{
	struct ut_pci_address pci = parse_pci(address);
	unsigned int first = next_slot;

	if (must(ut_pci_bind(&pci)))
		bound[bound_count++] = pci;
	for (unsigned int bar = 0; bar < PCI_BARS; bar++) {
		int err = ut_device_bar(device_opener, &pci, bar, next_slot, NULL);

		if (err != -ENODEV && !must(err))
			next_slot++;
	}
	if (next_slot == first)
		refuse(UT_ERR_NOT_FOUND, "%s has no memory BAR: 'lspci -v' shows what it has",
		       address);
}

static void add_range(const char *range)
{
	__u64 phys, size;

	parse_range(range, &phys, &size);
	must(ut_device_range(device_opener, phys, size, next_slot));
	next_slot++;
}

/* Only an opener can make device untypeds. @child is -1 if it shares the opener's CSpace. */
void give_devices(const struct args *args, int opener, int child, unsigned int rights)
{
	device_opener = opener;
	for (int i = 0; i < args->options; i++) {
		if (args->given[i].option == OPT_DEVICE)
			add_bars(args->given[i].value);
		if (args->given[i].option == OPT_RANGE)
			add_range(args->given[i].value);
	}
	if (next_slot > UT_SLOT_LIBRARY_FIRST)
		refuse(UT_ERR_OUT_OF_SLOTS, "a run has room for %d BARs and ranges",
		       UT_SLOT_LIBRARY_FIRST - FIRST_SLOT);

	for (unsigned int slot = FIRST_SLOT; child >= 0 && slot < next_slot; slot++) {
		int fd = must(ut_export(opener, slot, rights, 0));

		must(ut_import(child, fd, slot, UT_SAME_RIGHTS));
		ut_close(fd);
	}
}

void take_devices_back(void)
{
	while (next_slot > FIRST_SLOT)
		ut_revoke(device_opener, --next_slot);
	while (bound_count)
		if (ut_pci_unbind(&bound[--bound_count]))
			ut_perror("utctl");
}

static void bind_verb(const struct args *args)
{
	struct ut_pci_address pci = parse_pci(args->word[0]);

	must(ut_pci_bind(&pci));
}

static void unbind_verb(const struct args *args)
{
	struct ut_pci_address pci = parse_pci(args->word[0]);

	must(ut_pci_unbind(&pci));
}

const struct verb device_verbs[] = {
	{ "bind", "PCI_ADDRESS", 1, 1, 0, bind_verb,
	  "Give a PCI device to the module",
	  "It is never taken from another driver. 'utctl run --device' binds for itself.",
	  "bind 0000:00:04.0" },
	{ "unbind", "PCI_ADDRESS", 1, 1, 0, unbind_verb,
	  "Take a PCI device back, revoking its BARs", NULL,
	  "unbind 0000:00:04.0" },
	{}
};
