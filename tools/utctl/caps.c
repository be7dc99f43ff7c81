// SPDX-License-Identifier: MIT
/*
 * Verbs on capabilities of any type.
 */
#include <stdlib.h>

#include "utctl.h"

static void copy(const struct args *args)
{
	const char *badge = args->value[OPT_BADGE];
	__u64 source = parse_cap(args->word[0]), dest = parse_cap(args->word[1]);
	unsigned int new_rights = parse_optional_rights(args->value[OPT_RIGHTS]);
	__u64 new_badge = badge ? parse_number(badge, "--badge", ANY_NUMBER) : 0;

	if (badge && !new_badge)
		usage_error("--badge: 0 means no badge, so it cannot be minted");
	must(ut_mint(cspace(), source, dest, new_rights, new_badge));
}

static void move(const struct args *args)
{
	__u64 source = parse_cap(args->word[0]), dest = parse_cap(args->word[1]);

	must(ut_move(cspace(), source, dest));
}

static void delete(const struct args *args)
{
	call_on_cap(args, ut_delete);
}

static void revoke(const struct args *args)
{
	call_on_cap(args, ut_revoke);
}

static void report_info(const struct args *args, const struct ut_cap_info *cap,
			const __u64 *room)
{
	bool empty = cap->type == UT_TYPE_EMPTY, untyped = cap->type == UT_TYPE_UNTYPED;
	bool frame = cap->type == UT_TYPE_FRAME, placed = untyped || frame;
	bool paged = cap->type == UT_TYPE_MO || cap->type == UT_TYPE_VSPACE;
	bool device = cap->flags & UT_INFO_DEVICE, bound = cap->flags & UT_INFO_BOUND;
	bool held = cap->flags & UT_INFO_HELD, ram = untyped && !device;
	bool reusable = cap->flags & UT_INFO_REUSABLE, lost = cap->flags & UT_INFO_LOST;
	const struct field fields[] = {
		FIELD("type", TEXT, .text = type_name(cap->type)),
		FIELD("size", BYTES, .value = cap->size, .quiet = empty),
		FIELD("phys", HEX, .value = cap->phys, .quiet = !placed,
		      .withheld = placed && !(cap->rights & UT_RIGHT_PHYS)),
		FIELD("rights", RIGHTS, .value = cap->rights, .quiet = empty),
		FIELD("watermark", BYTES, .value = cap->watermark, .quiet = !untyped),
		FIELD("free_list", NUMBER, .value = cap->free_list, .quiet = !untyped),
		FIELD("free", BYTES, .value = room[0], .quiet = !ram),
		FIELD("largest_free", BYTES, .value = room[1], .quiet = !ram),
		FIELD("children", NUMBER, .value = cap->children, .quiet = empty),
		FIELD("committed", NUMBER, .value = cap->committed, .quiet = !untyped && !paged),
		FIELD("pinned", NUMBER, .value = cap->pinned, .quiet = !cap->pinned),
		FIELD("attached", NUMBER, .value = held, .quiet = !held),
		FIELD("regions", NUMBER, .value = cap->regions, .quiet = !frame && !paged),
		FIELD("slots", NUMBER, .value = cap->slots, .quiet = !cap->slots),
		FIELD("badge", NUMBER, .value = cap->badge, .quiet = !cap->badge),
		FIELD("cache", TEXT, .text = cache_name(cap->cache), .quiet = !frame),
		FIELD("device", NUMBER, .value = device, .quiet = !device),
		FIELD("bound", NUMBER, .value = bound, .quiet = !bound),
		FIELD("reusable", NUMBER, .value = reusable, .quiet = !reusable),
		FIELD("lost", NUMBER, .value = lost, .quiet = !lost),
		FIELD("id", NUMBER, .value = cap->id, .quiet = true),
		FIELD("object", NUMBER, .value = cap->object, .quiet = true),
	};

	report(args, fields, COUNT_OF(fields), args->word[1]);
}

static void info(const struct args *args)
{
	__u64 cap = parse_cap(args->word[0]), room[2] = {};
	struct ut_cap_info found;

	must(ut_info(cspace(), cap, &found));
	if (found.type == UT_TYPE_UNTYPED && !(found.flags & UT_INFO_DEVICE))
		must(ut_room(cspace(), cap, &room[0], &room[1]));
	report_info(args, &found, room);
}

static void slots(const struct args *args)
{
	__u64 cnode = args->words ? parse_cap(args->word[0]) : UT_SELF;
	size_t count;
	struct ut_cap_info *caps = list_caps(ut_slots, cnode, &count);

	for (size_t i = 0; i < count; i++) {
		__u64 slot = slot_in(cnode, caps[i].index);
		const struct field fields[] = {
			FIELD("slot", TEXT, .text = cap_name(slot), .width = 12),
			FIELD("type", TEXT, .text = type_name(caps[i].type), .width = 13),
			FIELD("size", BYTES, .value = caps[i].size, .width = 7),
			FIELD("rights", RIGHTS, .value = caps[i].rights),
		};

		report_row(args, fields, COUNT_OF(fields), i);
	}
	report_end(args, count);
	free(caps);
}

static void report_budget(const struct args *args, __u64 limit, __u64 used)
{
	const struct field fields[] = {
		FIELD("limit", BYTES, .value = limit),
		FIELD("used", BYTES, .value = used),
		FIELD("free", BYTES, .value = used < limit ? limit - used : 0),
	};

	report(args, fields, COUNT_OF(fields), args->word[0]);
}

static void budget(const struct args *args)
{
	__u64 limit, used;

	must(ut_budget(cspace(), &limit, &used));
	report_budget(args, limit, used);
}

const struct verb cap_verbs[] = {
	{ "copy", "SOURCE DEST", 2, 2, OPT(RIGHTS) | OPT(BADGE), copy,
	  "Derive a capability, with fewer rights or a badge", NULL,
	  "copy 100 101 --rights read" },
	{ "move", "SOURCE DEST", 2, 2, 0, move,
	  "Put a capability in another slot", NULL,
	  "move 101 5:12" },
	{ "delete", "CAP", 1, 1, 0, delete,
	  "Empty a slot",
	  "What was derived from CAP stays. An object dies with its last capability.",
	  "delete 101" },
	{ "revoke", "CAP", 1, 1, 0, revoke,
	  "Destroy all that was derived from a capability",
	  "CAP stays. Mappings go from every process, and committed pages come back.",
	  "revoke 16" },
	{ "info", "CAP [FIELD]", 1, 2, OPT(JSON), info,
	  "Describe a capability",
	  "Fields: type size phys rights watermark free_list free largest_free children\n"
	  "committed pinned attached regions slots badge cache device bound reusable lost\n"
	  "id object. free_list, committed and pinned are in pages. free and largest_free\n"
	  "are the bytes that an untyped has free in all, and in its longest run.",
	  "info 16 watermark" },
	{ "slots", "[CNODE]", 0, 1, OPT(JSON), slots,
	  "List the slots that are in use", NULL,
	  "slots 5" },
	{ "budget", "[FIELD]", 0, 1, OPT(JSON), budget,
	  "Show the memory that this CSpace has for metadata",
	  "Fields, in bytes: limit used free.",
	  "budget used" },
	{}
};
