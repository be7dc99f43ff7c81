// SPDX-License-Identifier: MIT
/*
 * Verbs on untypeds and MemoryObjects.
 */
#include <limits.h>
#include <unistd.h>

#include "utctl.h"

#define SHAPE_OPTIONS	(OPT(BITS) | OPT(SIZE) | OPT(ALIGN) | OPT(CACHE))

static struct ut_shape parse_shape(const struct args *args, const char *type)
{
	const char *bits = args->value[OPT_BITS], *size = args->value[OPT_SIZE];
	const char *align = args->value[OPT_ALIGN], *cache = args->value[OPT_CACHE];
	struct ut_shape shape = { .type = parse_type(type) };

	if (bits && size)
		usage_error("give --bits or --size, but not both");
	if (align && !size)
		usage_error("--align needs --size");
	shape.size_bits = bits ? parse_number(bits, "--bits", UINT_MAX) : 0;
	shape.size = parse_optional_size(size, "--size");
	shape.align = parse_optional_size(align, "--align");
	shape.cache = cache ? parse_cache(cache) : UT_CACHE_DEFAULT;

	/* The module takes an untyped that is smaller than a page only as bits. */
	if (shape.type == UT_TYPE_UNTYPED && !align && !args->value[OPT_REUSABLE] &&
	    shape.size < (__u64)getpagesize() && __builtin_popcountll(shape.size) == 1) {
		shape.size_bits = __builtin_ctzll(shape.size);
		shape.size = 0;
	} else {
		shape.size = parse_pages_size(size, "--size");
	}
	return shape;
}

static void report_placement(const struct args *args, const struct ut_placement *placement)
{
	const struct field fields[] = {
		FIELD("offset", BYTES, .value = placement->offset),
		FIELD("stride", BYTES, .value = placement->stride),
		FIELD("phys", HEX, .value = placement->phys, .withheld = !placement->phys),
	};

	report(args, fields, COUNT_OF(fields), NULL);
}

static void retype(const struct args *args)
{
	const char *count = args->value[OPT_COUNT], *offset = args->value[OPT_OFFSET];
	__u64 source = parse_cap(args->word[0]), dest = parse_cap(args->word[2]);
	__u64 objects = count ? parse_number(count, "--count", ANY_NUMBER) : 1;
	__u64 at = offset ? parse_size(offset, "--offset") : UT_ANY_OFFSET;
	__u64 limit = parse_optional_size(args->value[OPT_BELOW], "--below");
	struct ut_shape shape = parse_shape(args, args->word[1]);
	struct ut_placement placement;

	if (limit && !args->value[OPT_REUSABLE])
		usage_error("--below needs --reusable");
	if (args->value[OPT_REUSABLE])
		must(ut_retype_reusable(cspace(), source, &shape, dest, objects, at, limit,
					&placement));
	else
		must(ut_retype_shape(cspace(), source, &shape, dest, objects, at, &placement));
	if (args->value[OPT_JSON])
		report_placement(args, &placement);
}

static void measure(const struct args *args)
{
	struct ut_shape shape = parse_shape(args, args->word[0]);
	struct field fields[] = { FIELD("size", BYTES), FIELD("align", BYTES) };

	must(ut_measure(any_cspace(), &shape, &fields[0].value, &fields[1].value));
	report(args, fields, COUNT_OF(fields), args->word[1]);
}

static void untype(const struct args *args)
{
	__u64 untyped = parse_cap(args->word[0]), cap = parse_cap(args->word[1]);

	must(ut_untype(cspace(), untyped, cap));
}

static void reset(const struct args *args)
{
	call_on_cap(args, ut_reset);
}

struct pages {
	__u64 cap;
	__u64 first;
	__u64 count;
};

static struct pages parse_pages(const struct args *args)
{
	return (struct pages){
		parse_cap(args->word[0]),
		parse_number(args->word[1], "FIRST_PAGE", ANY_NUMBER),
		parse_number(args->word[2], "COUNT", ANY_NUMBER),
	};
}

static void commit(const struct args *args)
{
	__u64 untyped = parse_optional_cap(args->value[OPT_FROM]);
	struct field committed = FIELD("committed", NUMBER);
	struct pages pages = parse_pages(args);

	must(ut_commit(cspace(), pages.cap, pages.first, pages.count, untyped, &committed.value));
	if (args->value[OPT_JSON])
		report(args, &committed, 1, NULL);
}

static void decommit(const struct args *args)
{
	struct field decommitted = FIELD("decommitted", NUMBER);
	struct pages pages = parse_pages(args);

	must(ut_decommit(cspace(), pages.cap, pages.first, pages.count, &decommitted.value));
	if (args->value[OPT_JSON])
		report(args, &decommitted, 1, NULL);
}

static void resize(const struct args *args)
{
	const char *size = args->value[OPT_SIZE];
	__u64 mo = parse_cap(args->word[0]), pages;

	if (!size == !args->word[1])
		usage_error("give PAGES or --size, but not both");
	if (size)
		pages = parse_pages_size(size, "--size") / getpagesize();
	else
		pages = parse_number(args->word[1], "PAGES", ANY_NUMBER);
	must(ut_resize(cspace(), mo, pages));
}

static void report_run(const struct args *args, const struct ut_cmd_query *run, __u64 first,
		       size_t row)
{
	bool present = run->state & UT_PAGE_PRESENT;
	const char *state = run->state & UT_PAGE_SHARED ? "shared" : present ? "present" : "hole";
	const struct field fields[] = {
		FIELD("first", NUMBER, .value = first, .width = 10),
		FIELD("count", NUMBER, .value = run->run, .width = 10),
		FIELD("state", TEXT, .text = state, .width = 8),
		FIELD("phys", HEX, .value = run->phys, .withheld = present && !run->phys,
		      .width = 14),
		FIELD("map_count", NUMBER, .value = run->map_count),
	};

	report_row(args, fields, COUNT_OF(fields), row);
}

static void query(const struct args *args)
{
	struct pages pages = { parse_cap(args->word[0]), 0, 1 };
	struct ut_cmd_query run;
	struct ut_cap_info info;
	size_t rows = 0;

	if (args->words == 2)
		pages.first = parse_number(args->word[1], "FIRST_PAGE", ANY_NUMBER);
	if (args->words == 3)
		pages = parse_pages(args);
	if (args->words == 1) {
		must(ut_info(cspace(), pages.cap, &info));
		pages.count = info.size / getpagesize() ?: 1;
	}
	do {
		must(ut_query(cspace(), pages.cap, pages.first, pages.count, &run));
		report_run(args, &run, pages.first, rows++);
		pages.first += run.run;
		pages.count -= run.run;
	} while (pages.count);
	report_end(args, rows);
}

static void snapshot(const struct args *args)
{
	__u64 mo = parse_cap(args->word[0]), dest = parse_cap(args->word[1]), untyped;

	if (!args->value[OPT_FROM])
		usage_error("--from UNTYPED is needed");
	untyped = parse_cap(args->value[OPT_FROM]);
	must(ut_snapshot_flags(cspace(), mo, dest, untyped,
			       args->value[OPT_EXPENDABLE] ? UT_SNAPSHOT_EXPENDABLE : 0));
}

const struct verb memory_verbs[] = {
	{ "retype", "SOURCE TYPE DEST", 3, 3,
	  SHAPE_OPTIONS | OPT(COUNT) | OPT(OFFSET) | OPT(REUSABLE) | OPT(BELOW) | OPT(JSON), retype,
	  "Carve objects out of an untyped",
	  "Types: untyped frame mo cnode vspace endpoint notification tcb sched-context\n"
	  "irq-handler io-port. With --json, says where they were put.",
	  "retype 16 mo 100 --size 1G" },
	{ "measure", "TYPE [FIELD]", 1, 2, SHAPE_OPTIONS | OPT(JSON), measure,
	  "Say what an object would take from an untyped",
	  "Fields, in bytes: size align. This works outside a run.",
	  "measure cnode --bits 8" },
	{ "untype", "UNTYPED CAP", 2, 2, 0, untype,
	  "Destroy one object that nothing else uses",
	  "Its space comes back only when UNTYPED is reset.",
	  "untype 16 100" },
	{ "reset", "UNTYPED", 1, 1, 0, reset,
	  "Make all of an emptied untyped available again", NULL,
	  "reset 16" },
	{ "commit", "MO FIRST_PAGE COUNT", 3, 3, OPT(FROM) | OPT(JSON), commit,
	  "Fill a MemoryObject's holes with zeroed pages",
	  "Without --from, the pages come out of the budget, which 'run --user' forbids.",
	  "commit 100 0 256 --from 16" },
	{ "decommit", "MO FIRST_PAGE COUNT", 3, 3, OPT(JSON), decommit,
	  "Return pages to where they came from", NULL,
	  "decommit 100 0 16" },
	{ "resize", "MO [PAGES]", 1, 2, OPT(SIZE), resize,
	  "Change a MemoryObject's length",
	  "Give PAGES or --size. Pages past the new end are decommitted.",
	  "resize 100 --size 2G" },
	{ "query", "CAP [FIRST_PAGE [COUNT]]", 1, 3, OPT(JSON), query,
	  "List the pages and holes of a MemoryObject or Frame", NULL,
	  "query 100 0 512" },
	{ "snapshot", "MO DEST --from UNTYPED", 2, 2, OPT(FROM) | OPT(EXPENDABLE), snapshot,
	  "Clone a MemoryObject, copy-on-write",
	  "The clone comes from UNTYPED, and so do its copies of the pages that are\n"
	  "written later, when there is no COW pool. MO keeps its own pages.",
	  "snapshot 100 101 --from 16" },
	{}
};
