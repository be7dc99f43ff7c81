// SPDX-License-Identifier: MIT
/*
 * Verbs that pass memory to a device and back.
 */
#include <stdlib.h>

#include "utctl.h"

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
		       int (*call)(int cs, __u64 cap, __u64 offset, __u64 length,
				   unsigned int owner))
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

const struct verb dma_verbs[] = {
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
