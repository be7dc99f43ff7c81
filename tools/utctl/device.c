// SPDX-License-Identifier: MIT
/*
 * Verbs on Devices, and their interrupts and ports.
 */
#include <limits.h>
#include <stdlib.h>
#include <unistd.h>

#include "utctl.h"

static const char * const part_names[] = {
	[UT_PART_MEMORY]	= "memory",
	[UT_PART_PORTS]		= "ports",
	[UT_PART_LINE]		= "line",
	[UT_PART_MSI]		= "msi",
	[UT_PART_MSIX]		= "msix",
};

static const char *dma_name(unsigned int state)
{
	if (state & UT_DEVICE_ISOLATED)
		return "isolated";
	if (state & UT_DEVICE_HALTED)
		return "halted";
	if (state & UT_DEVICE_TRANSLATED)
		return "translated";
	return state & UT_DEVICE_UNSAFE_DMA ? "unsafe" : "refused";
}

static void report_device(const struct args *args, const struct ut_cmd_device_info *info)
{
	bool pci = info->bus == UT_BUS_PCI;
	const struct field fields[] = {
		FIELD("name", TEXT, .text = info->name),
		FIELD("bus", TEXT, .text = pci ? "pci" : "platform"),
		FIELD("vendor", HEX, .value = info->vendor_id, .quiet = !pci),
		FIELD("device", HEX, .value = info->device_id, .quiet = !pci),
		FIELD("dma", TEXT, .text = dma_name(info->state)),
		FIELD("coherent", NUMBER, .value = !!(info->state & UT_DEVICE_COHERENT)),
		FIELD("master", NUMBER, .value = !!(info->state & UT_DEVICE_MASTER)),
		FIELD("can_reset", NUMBER, .value = !!(info->state & UT_DEVICE_CAN_RESET)),
		FIELD("held_back", NUMBER, .value = !!(info->state & UT_DEVICE_HELD_BACK)),
		FIELD("failed", NUMBER, .value = !!(info->state & UT_DEVICE_FAILED)),
	};

	report(args, fields, COUNT_OF(fields), args->word[1]);
}

static void device_info(const struct args *args)
{
	__u64 device = parse_cap(args->word[0]);
	struct ut_cmd_device_info info;

	must(ut_device_info(cspace(), device, NULL, 0, &info));
	report_device(args, &info);
}

static void report_part(const struct args *args, const struct ut_device_part *part, size_t row)
{
	bool known = part->kind && part->kind < COUNT_OF(part_names);
	__u64 offset = part->kind == UT_PART_MEMORY ? part->address % getpagesize() : 0;
	const struct field fields[] = {
		FIELD("kind", TEXT, .text = known ? part_names[part->kind] : "unknown", .width = 7),
		FIELD("index", NUMBER, .value = part->index, .width = 6),
		FIELD("size", BYTES, .value = part->size, .width = 7),
		FIELD("address", HEX, .value = part->address, .width = 14,
		      .withheld = part->kind <= UT_PART_PORTS && part->address == offset),
		FIELD("prefetchable", NUMBER, .value = !!(part->flags & UT_PART_PREFETCHABLE),
		      .width = 13),
		FIELD("offset", HEX, .value = offset),
	};

	report_row(args, fields, COUNT_OF(fields), row);
}

static void device_parts(const struct args *args)
{
	__u64 device = parse_cap(args->word[0]);
	struct ut_cmd_device_info info;
	struct ut_device_part *parts;
	int count;

	must(ut_device_info(cspace(), device, NULL, 0, &info));
	parts = must_grow(NULL, info.list.total, sizeof(*parts));
	count = must(ut_device_info(cspace(), device, parts, info.list.total, NULL));
	for (int i = 0; i < count; i++)
		report_part(args, &parts[i], i);
	report_end(args, count);
	free(parts);
}

static void device_memory(const struct args *args)
{
	__u64 device = parse_cap(args->word[0]), dest = parse_cap(args->word[2]);
	unsigned int bar = parse_number(args->word[1], "BAR", UINT_MAX);

	must(ut_device_memory(cspace(), device, bar, dest, NULL));
}

static void device_reset(const struct args *args)
{
	call_on_cap(args, ut_device_reset);
}

static void device_quiet(const struct args *args)
{
	call_on_cap(args, ut_device_quiet);
}

static void irq_bind(const struct args *args)
{
	__u64 handler = parse_cap(args->word[0]), device = parse_cap(args->word[1]);
	__u64 notification = parse_cap(args->word[2]);
	unsigned int kind = UT_PART_LINE + parse_choice(args->value[OPT_KIND] ?: "line", "--kind",
							part_names + UT_PART_LINE, 3);
	unsigned int index = parse_number(args->value[OPT_INDEX] ?: "0", "--index", UINT_MAX);
	unsigned int vectors = parse_number(args->value[OPT_VECTORS] ?: "0", "--vectors", UINT_MAX);

	must(ut_irq_bind(cspace(), handler, device, notification, kind, index, vectors));
}

static void irq_ack(const struct args *args)
{
	call_on_cap(args, ut_irq_ack);
}

static void port_bind(const struct args *args)
{
	__u64 port = parse_cap(args->word[0]), device = parse_cap(args->word[1]);
	unsigned int bar = parse_number(args->word[2], "BAR", UINT_MAX), first = 0, count = 0;

	if (args->words > 3)
		first = parse_number(args->word[3], "FIRST", UINT_MAX);
	if (args->words > 4)
		count = parse_number(args->word[4], "COUNT", UINT_MAX);
	if (args->words > 4 && !count)
		refuse(UT_ERR_INVALID_ARGUMENT, "the count is 0");
	must(ut_port_bind(cspace(), port, device, bar, first, count));
}

static void detach(const struct args *args)
{
	call_on_cap(args, ut_unbind);
}

const struct verb device_verbs[] = {
	{ "device-info", "DEVICE [FIELD]", 1, 2, OPT(JSON), device_info,
	  "Describe a Device, and how it may reach memory",
	  "Fields: name bus vendor device dma coherent master can_reset held_back failed.\n"
	  "dma is isolated (by an IOMMU), translated (likewise, but it could forge\n"
	  "interrupts), unsafe, halted, or refused (not isolated, and no --unsafe-dma).",
	  "device-info 8 dma" },
	{ "device-parts", "DEVICE", 1, 1, OPT(JSON), device_parts,
	  "List a Device's BARs and interrupts",
	  "For interrupts, the size is how many there are.",
	  "device-parts 8" },
	{ "device-memory", "DEVICE BAR DEST", 3, 3, 0, device_memory,
	  "Make a device untyped of a memory BAR",
	  "'utctl run --device' has done this for each BAR, in the slots from 17.",
	  "device-memory 8 0 17" },
	{ "device-reset", "DEVICE", 1, 1, 0, device_reset,
	  "Reset a device, and release what is held back for it",
	  "Its untypeds, interrupts and DMA mappings stay.",
	  "device-reset 8" },
	{ "device-quiet", "DEVICE", 1, 1, 0, device_quiet,
	  "Declare that a device has given up its old transfers",
	  "This releases what is held back for it, so stop it through its registers first.",
	  "device-quiet 8" },
	{ "irq-bind", "HANDLER DEVICE NOTIFICATION", 3, 3, OPT(KIND) | OPT(INDEX) | OPT(VECTORS),
	  irq_bind,
	  "Deliver an interrupt to a Notification",
	  "HANDLER is an irq-handler. Each interrupt is masked until 'utctl irq-ack'.",
	  "irq-bind 121 8 120 --kind msi" },
	{ "irq-ack", "HANDLER", 1, 1, 0, irq_ack,
	  "Unmask an interrupt", NULL,
	  "irq-ack 121" },
	{ "port-bind", "PORTS DEVICE BAR [FIRST [COUNT]]", 3, 5, 0, port_bind,
	  "Give an io-port the ports of an I/O BAR",
	  "Use them with 'utctl peek' and 'utctl poke'.",
	  "port-bind 122 8 1" },
	{ "detach", "CAP", 1, 1, 0, detach,
	  "Undo irq-bind or port-bind", NULL,
	  "detach 121" },
	{}
};
