// SPDX-License-Identifier: MIT
/*
 * Verbs on Devices, their interrupts and ports, and DMA.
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

static void dma_map(const struct args *args)
{
	static const char * const directions[] = { "to-device", "from-device", "both" };
	static const unsigned int direction_flags[] = {
		UT_DMA_TO_DEVICE, UT_DMA_FROM_DEVICE, UT_DMA_TO_DEVICE | UT_DMA_FROM_DEVICE,
	};
	__u64 device = parse_cap(args->word[0]), memory = parse_cap(args->word[1]);
	__u64 dest = parse_cap(args->word[2]);
	__u64 offset = parse_size(args->value[OPT_OFFSET] ?: "0", "--offset");
	__u64 size = parse_pages_size(args->value[OPT_SIZE], "--size");
	__u64 limit = parse_optional_size(args->value[OPT_BELOW], "--below");
	unsigned int flags = direction_flags[parse_choice(args->value[OPT_DIRECTION] ?: "both",
							  "--direction", directions, 3)];
	struct field address = FIELD("address", HEX);

	if (args->value[OPT_SCATTER])
		flags |= UT_DMA_SCATTER;
	if (args->value[OPT_ADDRESS]) {
		flags |= UT_DMA_AT;
		address.value = parse_size(args->value[OPT_ADDRESS], "--address");
	}
	must(ut_dma_map_range(cspace(), device, memory, offset, size, limit, flags, dest,
			      &address.value));
	report(args, &address, 1, address.name);
}

static void dma_unmap(const struct args *args)
{
	call_on_cap(args, ut_dma_unmap);
}

static void dma_segments(const struct args *args)
{
	size_t count;
	struct ut_dma_segment *segments = list_dma_segments(parse_cap(args->word[0]), &count);

	for (size_t i = 0; i < count; i++) {
		const struct field fields[] = {
			FIELD("address", HEX, .value = segments[i].address, .width = 18),
			FIELD("size", BYTES, .value = segments[i].size),
		};

		report_row(args, fields, COUNT_OF(fields), i);
	}
	report_end(args, count);
	free(segments);
}

/* The two verbs differ only in the kind of capability that @call takes. */
static void pass_range(const struct args *args,
		       int (*call)(int cs, __u64 cap, __u64 offset, __u64 length, unsigned int owner))
{
	static const char * const owners[] = { "device", "cpu" };
	bool for_cpu = parse_choice(args->word[1], "the owner", owners, COUNT_OF(owners));
	__u64 cap = parse_cap(args->word[0]), offset = parse_size(args->word[2], "OFFSET");
	__u64 length = parse_size(args->word[3], "LENGTH");

	must(call(cspace(), cap, offset, length, for_cpu ? UT_SYNC_FOR_CPU : UT_SYNC_FOR_DEVICE));
}

static void dma_sync(const struct args *args)
{
	pass_range(args, ut_dma_sync);
}

static void sync_verb(const struct args *args)
{
	pass_range(args, ut_sync);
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
	{ "dma-map", "DEVICE CAP DEST", 3, 3,
	  OPT(OFFSET) | OPT(SIZE) | OPT(BELOW) | OPT(ADDRESS) | OPT(DIRECTION) | OPT(SCATTER) |
	  OPT(JSON), dma_map,
	  "Let a device reach memory, and print the bus address",
	  "CAP is a frame, or an mo whose range is committed. DEST holds the mapping.",
	  "dma-map 8 100 101 --direction from-device" },
	{ "dma-unmap", "DMA", 1, 1, 0, dma_unmap,
	  "End a mapping that the device has finished with",
	  "To lose one in any other way halts a device that has no IOMMU, or holds back\n"
	  "its bus addresses or pages: see 'utctl held-back'.",
	  "dma-unmap 101" },
	{ "dma-segments", "DMA", 1, 1, OPT(JSON), dma_segments,
	  "List a mapping's bus addresses", NULL,
	  "dma-segments 101" },
	{ "dma-sync", "DMA device|cpu OFFSET LENGTH", 4, 4, 0, dma_sync,
	  "Pass bytes to the device, or back to the CPU", NULL,
	  "dma-sync 101 cpu 0 1500" },
	{ "sync", "FRAME device|cpu OFFSET LENGTH", 4, 4, 0, sync_verb,
	  "Pass a Frame's bytes to any device, or back to the CPU",
	  "This needs no Device, so the device can stay with UIO or a kernel driver. Give\n"
	  "'device' before it uses the bytes, which needs the read right, and 'cpu' before\n"
	  "reading what it wrote, which needs the write right.",
	  "sync 100 device 0 1500" },
	{}
};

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
