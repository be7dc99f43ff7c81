// SPDX-License-Identifier: MIT
/*
 * Verbs on the module as a whole.
 */
#include <stdlib.h>
#include <string.h>

#include "utctl.h"

static void report_pool(const struct args *args, const struct ut_pool_entry *pool,
			const struct ut_cmd_pool *module)
{
	const struct field fields[] = {
		FIELD("backing", TEXT, .text = backing_name(pool->backing)),
		FIELD("phys", HEX, .value = pool->phys, .withheld = !pool->phys),
		FIELD("size", BYTES, .value = pool->size),
		FIELD("untyped_size", BYTES, .value = pool->untyped_size),
		FIELD("untyped_free", BYTES, .value = pool->untyped_free),
		FIELD("pmm_size", BYTES, .value = pool->pmm_size),
		FIELD("pmm_free", BYTES, .value = pool->pmm_free),
		FIELD("pmm_spare", BYTES, .value = pool->pmm_spare),
		FIELD("reserve", NUMBER, .value = pool->reserve),
		FIELD("slots", NUMBER, .value = module->slots),
		FIELD("claims", NUMBER, .value = module->claims),
		FIELD("name", TEXT, .text = pool->name, .quiet = true),
		FIELD("largest_free", BYTES, .value = pool->longest, .quiet = true),
		FIELD("node", NUMBER, .value = pool->node, .withheld = pool->node < 0,
		      .quiet = true),
	};

	report(args, fields, COUNT_OF(fields), args->word[0]);
}

static void pool(const struct args *args)
{
	struct ut_pool_entry state;
	struct ut_cmd_pool module;

	must(ut_find_pool(any_cspace(), args->value[OPT_POOL] ?: UT_FIRST_POOL, &state));
	must(ut_pool(any_cspace(), &module));
	report_pool(args, &state, &module);
}

static void report_claim(const struct args *args, const struct ut_claim_entry *claim, size_t row)
{
	const struct field fields[] = {
		FIELD("id", NUMBER, .value = claim->id, .width = 6),
		FIELD("pid", NUMBER, .value = claim->pid, .width = 7),
		FIELD("uid", NUMBER, .value = claim->uid, .width = 6),
		FIELD("size", BYTES, .value = claim->size, .width = 7),
		FIELD("phys", HEX, .value = claim->phys, .width = 12),
		FIELD("budget", BYTES, .value = claim->budget, .width = 7),
		FIELD("budget_used", BYTES, .value = claim->budget_used, .width = 11),
		/* The name that the first release had for the same figure. */
		FIELD("used", BYTES, .value = claim->budget_used, .quiet = true),
		FIELD("command", DATA, .text = claim->comm,
		      .value = strnlen(claim->comm, sizeof(claim->comm))),
	};

	report_row(args, fields, COUNT_OF(fields), row);
}

static void claims(const struct args *args)
{
	struct ut_claim_entry *list;
	size_t count;

	if (args->value[OPT_REVOKE]) {
		__u64 id = parse_number(args->value[OPT_REVOKE], "--revoke", ANY_NUMBER);

		must(ut_end_claim(any_cspace(), id));
		return;
	}
	list = list_claims(&count);
	for (size_t i = 0; i < count; i++)
		report_claim(args, &list[i], i);
	report_end(args, count);
	free(list);
}

static void check(const struct args *args)
{
	struct field fields[] = { FIELD("audit", TEXT, .text = "ok"), FIELD("busy", NUMBER) };
	__u64 busy;

	must(ut_audit_busy(any_cspace(), &busy));
	fields[1].value = busy;
	if (args->value[OPT_JSON])
		report(args, fields, busy ? 2 : 1, NULL);
	else if (busy)
		fprintf(stderr, "utctl: note: the audit left out %llu claim%s in use at every try\n",
			busy, busy == 1 ? " that was" : "s that were");
}

#define FEATURE(name, bit) FIELD(name, NUMBER, .value = !!(version->features & UT_FEATURE_##bit))

static void report_limits(const struct args *args, const struct ut_cmd_version *version)
{
	const struct field fields[] = {
		FIELD("abi", NUMBER, .value = version->version),
		FEATURE("huge_mappings", HUGE_MAPPINGS),
		FEATURE("pci", PCI),
		FEATURE("platform", PLATFORM),
		FEATURE("iommu", IOMMU),
		FEATURE("dmabuf", DMABUF),
		FEATURE("reusable", REUSABLE),
		FIELD("page_size", BYTES, .value = version->page_size),
		FIELD("huge_size", BYTES, .value = version->huge_size),
		FIELD("min_budget", BYTES, .value = version->min_budget),
		FIELD("max_slots", NUMBER, .value = version->max_slots),
		FIELD("max_pages", NUMBER, .value = version->max_pages),
		FIELD("max_depth", NUMBER, .value = version->max_depth),
		FIELD("min_cnode_bits", NUMBER, .value = version->min_cnode_bits),
		FIELD("max_cnode_bits", NUMBER, .value = version->max_cnode_bits),
		FIELD("max_entries", NUMBER, .value = version->max_entries),
		FIELD("cap_cost", BYTES, .value = version->cap_cost),
		FIELD("descriptor_cost", BYTES, .value = version->descriptor_cost),
	};

	report(args, fields, COUNT_OF(fields), args->word[0]);
}

static void limits(const struct args *args)
{
	struct ut_cmd_version version;

	must(ut_version(any_cspace(), &version));
	report_limits(args, &version);
}

const struct verb module_verbs[] = {
	{ "pool", "[FIELD]", 0, 1, OPT(POOL) | OPT(JSON), pool,
	  "Show a pool's backing, size and free memory",
	  "Fields: backing phys size untyped_size untyped_free pmm_size pmm_free pmm_spare\n"
	  "reserve slots claims name largest_free node. Sizes are in bytes. slots and\n"
	  "claims count those of all pools.",
	  "pool untyped_free" },
	{ "claims", "", 0, 0, OPT(REVOKE) | OPT(JSON), claims,
	  "List every claim, or end one; for root", NULL,
	  "claims --revoke 7" },
	{ "check", "", 0, 0, OPT(JSON), check,
	  "Have the module audit its invariants",
	  "Exits 0 when they hold. It prints nothing unless it had to leave out claims that\n"
	  "were busy.",
	  "check" },
	{ "limits", "[FIELD]", 0, 1, OPT(JSON), limits,
	  "Show the module's ABI version, features and limits",
	  "Fields: abi huge_mappings pci platform iommu dmabuf reusable page_size huge_size\n"
	  "min_budget max_slots max_pages max_depth min_cnode_bits max_cnode_bits\n"
	  "max_entries cap_cost descriptor_cost. A feature is 1 or 0.",
	  "limits page_size" },
	{}
};
