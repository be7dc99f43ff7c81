// SPDX-License-Identifier: MIT
/*
 * Verbs on VSpaces.
 */
#include <errno.h>

#include "utctl.h"

struct range {
	__u64 vspace;
	__u64 address;
	__u64 length;
};

static struct range parse_range(const struct args *args)
{
	return (struct range){
		parse_cap(args->word[0]),
		parse_size(args->word[1], "ADDRESS"),
		parse_size(args->word[2], "LENGTH"),
	};
}

static void map_region(const struct args *args)
{
	__u64 vspace = parse_cap(args->word[0]), address = parse_size(args->word[1], "ADDRESS");
	__u64 cap = parse_cap(args->word[2]), demand = parse_optional_cap(args->value[OPT_DEMAND]);
	__u64 offset = parse_size(args->value[OPT_OFFSET] ?: "0", "--offset");
	__u64 length = parse_pages_size(args->value[OPT_SIZE], "--size");
	unsigned int rights = parse_optional_rights(args->value[OPT_RIGHTS]);

	default_range(cap, offset, &length, &rights);
	must(ut_vspace_map(cspace(), vspace, address, length, rights, cap, offset, demand));
}

static void unmap_range(const struct args *args)
{
	struct range range = parse_range(args);

	must(ut_vspace_unmap(cspace(), range.vspace, range.address, range.length));
}

static void protect_range(const struct args *args)
{
	unsigned int rights = parse_rights(args->word[3]);
	struct range range = parse_range(args);

	must(ut_vspace_protect(cspace(), range.vspace, range.address, range.length, rights));
}

static void report_region(const struct args *args, const struct ut_cmd_region *region, size_t row)
{
	const struct field fields[] = {
		FIELD("address", HEX, .value = region->address, .width = 14),
		FIELD("length", BYTES, .value = region->length, .width = 7),
		FIELD("type", TEXT, .text = type_name(region->type), .width = 5),
		FIELD("object", NUMBER, .value = region->object, .width = 10),
		FIELD("offset", HEX, .value = region->offset, .width = 14),
		FIELD("rights", RIGHTS, .value = region->rights),
	};

	report_row(args, fields, COUNT_OF(fields), row);
}

static void regions(const struct args *args)
{
	__u64 vspace = parse_cap(args->word[0]), address = 0;
	struct ut_cmd_region region;
	size_t rows = 0;
	int err;

	while ((err = ut_vspace_region(cspace(), vspace, address, &region)) != -ENXIO) {
		must(err);
		report_region(args, &region, rows++);
		address = region.address + region.length;
	}
	report_end(args, rows);
}

static void cow_pool(const struct args *args)
{
	__u64 vspace = parse_cap(args->word[0]), frames = parse_cap(args->word[1]);
	__u64 count = parse_number(args->word[2], "COUNT", ANY_NUMBER);
	__u64 notification = parse_optional_cap(args->value[OPT_NOTIFY]);
	__u64 low = parse_number(args->value[OPT_LOW] ?: "0", "--low", ANY_NUMBER);

	if (args->value[OPT_LOW] && !args->value[OPT_NOTIFY])
		usage_error("--low needs --notify");
	if (args->value[OPT_REPLENISH] && args->value[OPT_NOTIFY])
		usage_error("--replenish keeps the notification, so it cannot take --notify");
	if (args->value[OPT_REPLENISH])
		must(ut_cow_pool_replenish(cspace(), vspace, frames, count));
	else
		must(ut_cow_pool_set(cspace(), vspace, frames, count, notification, low));
}

static void pager(const struct args *args)
{
	__u64 vspace = parse_cap(args->word[0]), endpoint = parse_optional_cap(args->word[1]);

	must(ut_vspace_set_pager(cspace(), vspace, endpoint));
}

const struct verb vspace_verbs[] = {
	{ "vspace-map", "VSPACE ADDRESS CAP", 3, 3,
	  OPT(SIZE) | OPT(OFFSET) | OPT(RIGHTS) | OPT(DEMAND), map_region,
	  "Map a Frame or MemoryObject in a VSpace",
	  "By default all of CAP is mapped, and is writable if CAP is.",
	  "vspace-map 110 0x200000 100 --size 1M --demand 16" },
	{ "vspace-unmap", "VSPACE ADDRESS LENGTH", 3, 3, 0, unmap_range,
	  "Unmap a range", NULL,
	  "vspace-unmap 110 0x200000 64K" },
	{ "vspace-protect", "VSPACE ADDRESS LENGTH RIGHTS", 4, 4, 0, protect_range,
	  "Change what a range allows",
	  "RIGHTS is none, or read and any of write and execute.",
	  "vspace-protect 110 0x200000 64K read" },
	{ "vspace-regions", "VSPACE", 1, 1, OPT(JSON), regions,
	  "List what is mapped", NULL,
	  "vspace-regions 110" },
	{ "cow-pool", "VSPACE FIRST_FRAME COUNT", 3, 3,
	  OPT(REPLENISH) | OPT(NOTIFY) | OPT(LOW), cow_pool,
	  "Give a VSpace Frames to copy shared pages into",
	  "The COUNT slots from FIRST_FRAME are emptied. A COUNT of 0 empties the pool.",
	  "cow-pool 110 200 8 --notify 120 --low 2" },
	{ "pager", "VSPACE ENDPOINT|none", 2, 2, 0, pager,
	  "Send a VSpace's faults to an Endpoint",
	  "Take a fault with 'utctl receive', and resume it with 'utctl reply'.",
	  "pager 110 130" },
	{}
};
