// SPDX-License-Identifier: MIT
/*
 * The derivation tree, with each capability named by the slot that holds it.
 */
#include <limits.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include "utctl.h"

#define MAX_INDENT	10

/* A slot that this CSpace can reach. */
struct holder {
	__u64 id;
	__u64 slot;
	__u64 object;
	int depth;
	bool is_cnode;
	bool derived;	/* from another holder, in whose tree it is shown */
};

static struct holder *holders, **by_id;
static size_t holder_count;

static void add_holders(__u64 cnode, int depth)
{
	size_t count;
	struct ut_cap_info *caps = list_caps(ut_slots, cnode, &count);

	holders = must_grow(holders, holder_count + count, sizeof(*holders));
	for (struct ut_cap_info *cap = caps; cap < caps + count; cap++)
		holders[holder_count++] = (struct holder){
			.id = cap->id,
			.slot = slot_in(cnode, cap->index),
			.object = cap->object,
			.depth = depth,
			.is_cnode = cap->type == UT_TYPE_CNODE && cap->rights & UT_RIGHT_READ,
		};
	free(caps);
}

static int compare_ids(const void *a, const void *b)
{
	__u64 left = (*(struct holder * const *)a)->id, right = (*(struct holder * const *)b)->id;

	return (left > right) - (left < right);
}

/* Breadth first, and each CNode once, so that a slot gets its shortest address. */
static void find_holders(void)
{
	struct ut_cap_info root;

	must(ut_info(cspace(), UT_SELF, &root));
	add_holders(UT_SELF, 1);
	for (size_t i = 0; i < holder_count; i++) {
		bool enter = holders[i].is_cnode && holders[i].depth < UT_MAX_DEPTH &&
			     holders[i].object != root.object;

		for (size_t j = 0; enter && j < i; j++)
			enter = !holders[j].is_cnode || holders[j].object != holders[i].object;
		if (enter)
			add_holders(holders[i].slot, holders[i].depth + 1);
	}
	by_id = must_grow(NULL, holder_count, sizeof(*by_id));
	for (size_t i = 0; i < holder_count; i++)
		by_id[i] = &holders[i];
	qsort(by_id, holder_count, sizeof(*by_id), compare_ids);
}

static struct holder *holder_of(const struct ut_cap_info *cap)
{
	struct holder key = { .id = cap->id }, *pointer = &key;
	struct holder **found = bsearch(&pointer, by_id, holder_count, sizeof(*by_id), compare_ids);

	return found ? *found : NULL;
}

/* Nobody holds these: they are the module's records. */
static bool is_record(const struct ut_cap_info *cap)
{
	return cap->type == UT_TYPE_LOAN || cap->type == UT_TYPE_GRANT;
}

static const char *place_of(const struct ut_cap_info *cap)
{
	struct holder *holder = holder_of(cap);

	if (holder)
		return cap_name(holder->slot);
	if (cap->flags & UT_INFO_DESCRIPTOR)
		return "(fd)";
	return is_record(cap) ? "" : "(elsewhere)";
}

struct line {
	const char *margin;	/* what a continuation starts with */
	int column;
	int details;
};

static void FORMATS(2) add_detail(struct line *line, const char *format, ...)
{
	char text[COLUMNS];
	va_list args;

	va_start(args, format);
	vsnprintf(text, sizeof(text), format, args);
	va_end(args);
	if (line->details++)
		line->column += printf(",");
	if (line->column + strlen(text) + 2 >= COLUMNS)
		line->column = printf("\n%s   ", line->margin) - 1;
	line->column += printf(" %s", text);
}

static void add_rights(struct line *line, unsigned int rights, unsigned int usual)
{
	unsigned int lost = usual & ~rights;
	char text[COLUMNS / 2 + 8];

	if (!lost)
		return;
	if (!rights)
		add_detail(line, "no rights");
	else if (__builtin_popcount(lost) < __builtin_popcount(rights))
		add_detail(line, "no %s", ut_rights_format(lost, text, sizeof(text)));
	else
		add_detail(line, "only %s", ut_rights_format(rights, text, sizeof(text)));
}

static void add_details(struct line *line, const struct ut_cap_info *cap, unsigned int usual)
{
	if (cap->type == UT_TYPE_CNODE)
		add_detail(line, "%u slots", cap->slots);
	else if (cap->type == UT_TYPE_GRANT)
		add_detail(line, "%s of budget", brief_size(cap->size));
	else if (cap->phys)
		add_detail(line, "%s at %#llx", brief_size(cap->size), cap->phys);
	else if (cap->size && (cap->type <= UT_TYPE_MO || cap->type == UT_TYPE_DMA))
		add_detail(line, "%s", brief_size(cap->size));
	if (cap->cache > UT_CACHE_CACHED)
		add_detail(line, "%s", cache_name(cap->cache));
	if (cap->flags & UT_INFO_DEVICE)
		add_detail(line, "device");
	if (cap->watermark)
		add_detail(line, "%s used", brief_size(cap->watermark));
	if (cap->committed)
		add_detail(line, "%llu page%s committed", cap->committed,
			   cap->committed == 1 ? "" : "s");
	if (cap->free_list)
		add_detail(line, "%llu page%s on the free list", cap->free_list,
			   cap->free_list == 1 ? "" : "s");
	if (cap->pinned)
		add_detail(line, "%llu page%s pinned", cap->pinned, cap->pinned == 1 ? "" : "s");
	if (cap->flags & UT_INFO_HELD)
		add_detail(line, "attached");
	if (cap->badge)
		add_detail(line, "badge %llu", cap->badge);
	if (cap->flags & UT_INFO_MAPPED)
		add_detail(line, "mapped");
	if (cap->flags & UT_INFO_BOUND)
		add_detail(line, "bound to a device");
	if (!is_record(cap))
		add_rights(line, cap->rights, usual);
}

/* How many capabilities from @cap on are alike, childless and in consecutive slots. */
static size_t count_alike(const struct ut_cap_info *cap, const struct ut_cap_info *end)
{
	const struct holder *first = holder_of(cap);
	size_t count = 1;

	for (const struct ut_cap_info *next = cap + 1; first && next < end; next++, count++) {
		const struct holder *holder = holder_of(next);

		if (!holder || holder->slot != first->slot + count || next->index != cap->index ||
		    (next + 1 < end && next[1].index > next->index) || next->type != cap->type ||
		    next->size != cap->size || next->rights != cap->rights ||
		    next->flags != cap->flags || next->badge != cap->badge ||
		    next->cache != cap->cache || next->pinned != cap->pinned ||
		    next->watermark != cap->watermark || next->committed != cap->committed)
			break;
	}
	return count;
}

static bool has_sibling(const struct ut_cap_info *next, const struct ut_cap_info *end, __u32 depth)
{
	while (next < end && next->index > depth)
		next++;
	return next < end && next->index == depth;
}

static void draw(const struct ut_cap_info *caps, size_t count)
{
	const struct ut_cap_info *end = caps + count;
	unsigned int *rights = must_grow(NULL, count + 1, sizeof(*rights));
	char margin[3 * MAX_INDENT + 1] = "";
	size_t alike;

	rights[0] = UT_RIGHTS_ALL;
	for (const struct ut_cap_info *cap = caps; cap < end; cap += alike) {
		unsigned int depth = cap->index < count ? cap->index : count - 1;
		unsigned int indent = depth < MAX_INDENT ? depth : MAX_INDENT;
		struct line line = { .margin = margin };
		const char *place = place_of(cap);

		alike = count_alike(cap, end);
		if (indent) {
			bool more = depth >= MAX_INDENT || has_sibling(cap + alike, end, depth);

			strcpy(margin + 3 * (indent - 1), more ? "|  " : "   ");
			line.column = printf("%.*s%s ", 3 * (indent - 1), margin, more ? "|-" : "`-");
		}
		if (depth > MAX_INDENT)
			line.column += printf("[%u] ", depth);
		fputs(BOLD, stdout);
		line.column += printf("%s", place);
		if (alike > 1)
			line.column += printf("..%s", place_of(cap + alike - 1));
		fputs(PLAIN, stdout);
		line.column += printf("%s%s", *place ? " " : "", type_name(cap->type));
		if (alike > 1)
			line.column += printf(" x%zu", alike);
		add_details(&line, cap, rights[depth]);
		putchar('\n');
		rights[depth + 1] = is_record(cap) ? rights[depth] : cap->rights;
	}
	free(rights);
}

static void report_node(const struct args *args, const struct ut_cap_info *cap, size_t row)
{
	const struct holder *holder = holder_of(cap);
	const struct field fields[] = {
		FIELD("depth", NUMBER, .value = cap->index),
		FIELD("slot", TEXT, .text = holder ? cap_name(holder->slot) : "",
		      .withheld = !holder),
		FIELD("descriptor", NUMBER, .value = !!(cap->flags & UT_INFO_DESCRIPTOR)),
		FIELD("type", TEXT, .text = type_name(cap->type)),
		FIELD("size", BYTES, .value = cap->size),
		FIELD("phys", HEX, .value = cap->phys, .withheld = !cap->phys),
		FIELD("rights", RIGHTS, .value = cap->rights),
		FIELD("watermark", BYTES, .value = cap->watermark),
		FIELD("free_list", NUMBER, .value = cap->free_list),
		FIELD("committed", NUMBER, .value = cap->committed),
		FIELD("regions", NUMBER, .value = cap->regions),
		FIELD("pinned", NUMBER, .value = cap->pinned),
		FIELD("attached", NUMBER, .value = !!(cap->flags & UT_INFO_HELD)),
		FIELD("bound", NUMBER, .value = !!(cap->flags & UT_INFO_BOUND)),
		FIELD("badge", NUMBER, .value = cap->badge),
		FIELD("id", NUMBER, .value = cap->id),
		FIELD("object", NUMBER, .value = cap->object),
	};

	report_row(args, fields, COUNT_OF(fields), row);
}

static void show(const struct args *args, __u64 root, size_t *rows)
{
	size_t count;
	struct ut_cap_info *caps = list_caps(ut_tree, root, &count);

	if (args->value[OPT_JSON])
		for (size_t i = 0; i < count; i++)
			report_node(args, &caps[i], (*rows)++);
	else
		draw(caps, count);
	free(caps);
}

static void mark_derived(__u64 root)
{
	size_t count;
	struct ut_cap_info *caps = list_caps(ut_tree, root, &count);

	for (size_t i = 1; i < count; i++) {
		struct holder *holder = holder_of(&caps[i]);

		if (holder)
			holder->derived = true;
	}
	free(caps);
}

static void choose_cspace(const char *name, const char *pid)
{
	struct holding holding;
	int cs;

	if (name && pid)
		usage_error("give --name or --pid, but not both");
	if (pid)
		use_cspace(open_process(parse_number(pid, "--pid", INT_MAX)));
	if (!name)
		return;
	cs = find_holding(name, &holding);
	if (holding.name.kind == KIND_POOL)
		refuse(UT_ERR_INVALID_OPERATION,
		       "'%s' is a pool, and has no CSpace\n'utctl map --pool %s' shows who is in it.",
		       name, name);
	if (cs < 0)
		refuse(UT_ERR_NOT_FOUND,
		       "process %u made claim %s, and has no CSpace for it: give --pid one that has",
		       holding.claim.pid, name);
	use_cspace(cs);
}

static void tree(const struct args *args)
{
	__u64 root = parse_optional_cap(args->word[0]);
	size_t rows = 0;

	choose_cspace(args->value[OPT_NAME], args->value[OPT_PID]);
	find_holders();
	if (root != UT_NO_CAP) {
		show(args, root, &rows);
	} else {
		for (size_t i = 0; i < holder_count; i++)
			if (!holders[i].derived)
				mark_derived(holders[i].slot);
		for (size_t i = 0; i < holder_count; i++)
			if (!holders[i].derived)
				show(args, holders[i].slot, &rows);
	}
	report_end(args, rows);
}

const struct verb tree_verbs[] = {
	{ "tree", "[CAP]", 0, 1, OPT(NAME) | OPT(PID) | OPT(JSON), tree,
	  "Draw who holds what: the derivation tree",
	  "(fd) is a descriptor or a mapping, and (elsewhere) a slot that this CSpace\n"
	  "cannot reach. A loan is the pages committed through its parent. Rights are\n"
	  "shown where they shrink. Pinned pages are held by I/O or a dma-buf, and an\n"
	  "attached object by a DMA mapping or a dma-buf.",
	  "tree 16" },
	{}
};
