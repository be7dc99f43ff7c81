// SPDX-License-Identifier: GPL-2.0-only
/* Random steps. Each function fills one in, or returns false if it sees little point. */
#include <sys/param.h>

#include "choose.h"

#define MIN_BUDGET_PAGES	24

/* Huge pages are slow to model, so only some sequences have them. */
static bool with_huge_pages;

static struct object *chosen_object(void)
{
	return chosen ? chosen->object : NULL;
}

static bool have(__u32 type)
{
	return count_reachable(type) || one_in(50);
}

static bool pick_free_descriptor(struct step *step)
{
	for (step->other = 0; step->other < NR_DESCRIPTORS; step->other++) {
		if (!descriptors[step->other])
			return true;
	}
	return false;
}

static __u32 choose_map_rights(void)
{
	return one_in(20) ? below(16) : ONE_OF(READ_ONLY, READ_WRITE, READ_WRITE, MAP_RIGHTS);
}

/* Makes one value in many too large, or not whole pages. */
static __u64 to_bytes(__u64 pages)
{
	return one_in(80) ? ONE_OF(pages * PAGE + 1, MAX_PAGES * PAGE, -PAGE) : pages * PAGE;
}

/* For a reusable object from the untyped that was chosen last: often all that fits, or more. */
static __u64 choose_run_pages(void)
{
	if (chosen && chosen->object->type == UT_TYPE_UNTYPED && one_in(4)) {
		__u64 longest = longest_run(chosen->object, 0) / PAGE;

		if (longest < 128 || one_in(8))
			return longest + below(2);
	}
	return with_huge_pages && one_in(6) ? HUGE_PAGES + below(2) : 1 + below(ONE_OF(2, 8, 40));
}

/* Usually none, or else an address in or near the untyped that was chosen last. */
static __u64 choose_limit(void)
{
	if (!chosen || !one_in(6))
		return 0;
	return ONE_OF(chosen->object->phys + below(chosen->object->size + 2 * PAGE),
		      chosen->object->phys + below(16) * PAGE, 1, UINT64_MAX);
}

static bool gen_claim(struct step *step)
{
	const struct ut_pool_entry *pool;
	int claims = 0;

	for_each(object, objects)
		claims += object->type == UT_TYPE_GRANT && !object->granter;
	step->arg.claim.size = with_huge_pages ? 4 * HUGE : ONE_OF(256, 512, 767) * PAGE;
	step->arg.claim.budget = one_in(6) ? (MIN_BUDGET_PAGES + below(16)) * PAGE : 512 * PAGE;
	pool = &pools[below(NR_POOLS)];
	step->arg.claim.pool = 3 * step->arg.claim.size <= pool->size ? pool->id : 0;
	return claims < 2 && pick_free_descriptor(step);
}

static bool gen_grant(struct step *step)
{
	struct ut_cmd_grant *cmd = &step->arg.grant;

	cmd->untyped = choose_cap(UT_TYPE_UNTYPED);
	cmd->rights = choose_rights();
	cmd->budget = ONE_OF(MIN_BUDGET_PAGES, MIN_BUDGET_PAGES, 64, 128) * PAGE;
	cmd->hdr.flags = (one_in(2) ? UT_GRANT_FALLBACK : 0) | (one_in(4) ? UT_GRANT_DIE_WITH_FD : 0);
	/* See is_blind_grant(). */
	if (chosen && chosen->rights & UT_RIGHT_PHYS && one_in(2))
		cmd->size = one_in(8) ? UT_LONGEST_RUN : to_bytes(choose_run_pages());
	return pick_free_descriptor(step);
}

static bool gen_end_grant(struct step *step)
{
	step->other = below(NR_DESCRIPTORS);
	return (descriptors[step->other] && descriptors[step->other]->cap->payer->granter) ||
	       one_in(20);
}

static bool gen_copy(struct step *step)
{
	struct ut_cmd_copy *cmd = &step->arg.copy;

	cmd->source = choose_cap(ONE_OF(ANY_TYPE, ANY_TYPE, UT_TYPE_UNTYPED, UT_TYPE_CNODE));
	cmd->rights = choose_rights();
	if (one_in(chosen && chosen->object->type == UT_TYPE_NOTIFICATION ? 2 : 20))
		cmd->badge = 1ULL << below(64);
	cmd->dest = choose_empty();
	return true;
}

static bool gen_move(struct step *step)
{
	step->arg.move.source = choose_victim(ANY_TYPE);
	step->arg.move.dest = choose_empty();
	return true;
}

static bool gen_destroy(struct step *step)
{
	step->arg.cap.cap = choose_victim(ANY_TYPE);
	return count_reachable(ANY_TYPE) > below(24);
}

static bool gen_info(struct step *step)
{
	step->arg.info.cap = choose_cap(ANY_TYPE);
	return true;
}

static bool gen_list(struct step *step)
{
	struct ut_cmd_cap_list *cmd = &step->arg.list;

	cmd->cap = choose_cap(step->what == UT_IOC_SLOTS ? UT_TYPE_CNODE : ANY_TYPE);
	cmd->list.first = one_in(2) ? 0 : ONE_OF(1, 2, 9, UINT64_MAX);
	cmd->list.count = ONE_OF(0, 1, 5, MAX_LISTED);
	return true;
}

static __u64 choose_demand(void)
{
	bool suits = chosen && chosen->object->type == UT_TYPE_MO;

	return one_in(suits ? 2 : 30) ? choose_cap(UT_TYPE_UNTYPED) : UT_NO_CAP;
}

static bool gen_export(struct step *step)
{
	struct ut_cmd_export *cmd = &step->arg.export;
	__u32 type = ONE_OF(ANY_TYPE, UT_TYPE_FRAME, UT_TYPE_MO, UT_TYPE_MO, UT_TYPE_VSPACE,
			    UT_TYPE_VSPACE, UT_TYPE_CNODE);

	cmd->cap = choose_cap(type);
	cmd->rights = choose_rights();
	cmd->demand = choose_demand();
	cmd->hdr.flags = one_in(8) ? UT_EXPORT_PINNABLE : 0;
	return have(type) && pick_free_descriptor(step);
}

static bool gen_dmabuf(struct step *step)
{
	struct ut_cmd_dmabuf *cmd = &step->arg.dmabuf;
	__u64 first;

	cmd->cap = choose_cap(one_in(3) ? UT_TYPE_FRAME : UT_TYPE_MO);
	first = choose_page(chosen_object());
	cmd->offset = to_bytes(first);
	cmd->length = to_bytes(one_in(2) ? 1 : choose_count(chosen_object(), first));
	cmd->rights = choose_map_rights();
	return have(UT_TYPE_MO) && pick_free_descriptor(step);
}

static bool gen_import(struct step *step)
{
	step->other = below(NR_DESCRIPTORS);
	if (!descriptors[step->other])
		return false;
	chosen = descriptors[step->other]->cap;
	step->arg.import.rights = choose_rights();
	step->arg.import.dest = choose_empty();
	return true;
}

static void choose_size(struct ut_shape *shape)
{
	__u64 pages = 1 + below(shape->type == UT_TYPE_FRAME ? 4 : 24);

	if (shape->type == UT_TYPE_UNTYPED && one_in(2))
		pages *= 4;
	if (shape->type == UT_TYPE_MO && one_in(4))
		pages = ONE_OF(HUGE_PAGES + 3, HUGE_PAGES * HUGE_PAGES + 3, 1 << 28, MAX_PAGES);
	if (with_huge_pages && one_in(shape->type == UT_TYPE_FRAME ? 8 : 3))
		pages = ONE_OF(HUGE_PAGES, HUGE_PAGES, 2 * HUGE_PAGES);

	if (one_in(2)) {
		shape->size_bits = PAGE_BITS + 63 - __builtin_clzll(pages);
		if (one_in(8))
			shape->size_bits = below(PAGE_BITS);
		return;
	}
	shape->size = pages * PAGE;
	if (shape->type != UT_TYPE_MO && one_in(3))
		shape->align = PAGE << below(4);
}

static void spoil_shape(struct ut_shape *shape)
{
	switch (below(5)) {
	case 0:
		shape->type = ONE_OF(UT_TYPE_EMPTY, UT_TYPE_IO_PORT + 1, UT_TYPE_LOAN, UINT32_MAX);
		break;
	case 1:
		shape->size_bits = ONE_OF(1, 3, 17, 30, 44, 63, 64);
		break;
	case 2:
		shape->size = ONE_OF(1, PAGE, PAGE + 8, (MAX_PAGES + 1) * PAGE, -PAGE);
		break;
	case 3:
		shape->align = ONE_OF(8, PAGE, 3 * PAGE, GIB, 1ULL << 63);
		break;
	default:
		shape->cache = 1 + below(UT_CACHE_WRITE_COMBINED + 1);
	}
}

static bool gen_retype(struct step *step)
{
	struct ut_cmd_retype *cmd = &step->arg.retype;
	struct ut_shape *shape = &cmd->shape;

	shape->type = ONE_OF(UT_TYPE_UNTYPED, UT_TYPE_FRAME, UT_TYPE_FRAME, UT_TYPE_MO, UT_TYPE_MO,
			     UT_TYPE_CNODE, UT_TYPE_VSPACE, UT_TYPE_NOTIFICATION,
			     1 + below(UT_TYPE_IO_PORT));
	if (count_reachable(shape->type) > below(shape->type <= UT_TYPE_MO ? 8 : 3))
		return false;
	if (shape->type <= UT_TYPE_MO)
		choose_size(shape);
	if (shape->type == UT_TYPE_CNODE)
		shape->size_bits = ONE_OF(4, 4, 4, 5, 0);
	if (one_in(12))
		spoil_shape(shape);

	cmd->count = one_in(5) ? ONE_OF(2, 2, 2, 3, 3, 5, 0, UINT64_MAX) : 1;
	cmd->untyped = choose_cap(UT_TYPE_UNTYPED);
	if (chosen && one_in(10)) {
		__u64 mark = chosen->object->watermark;

		cmd->hdr.flags = one_in(10) ? 0 : UT_RETYPE_AT;
		cmd->offset = ONE_OF(mark, roundup(mark, PAGE), roundup(mark + 1, 8 * PAGE),
				     mark - 8, chosen->object->size, -PAGE,
				     below(chosen->object->size / PAGE) * PAGE);
	}
	if (one_in(2))
		cmd->hdr.flags |= UT_RETYPE_REUSABLE;
	if (cmd->hdr.flags & UT_RETYPE_REUSABLE || one_in(10))
		cmd->limit = choose_limit();
	cmd->dest = choose_empty();
	return true;
}

static bool gen_buffer(struct step *step)
{
	struct ut_cmd_buffer *cmd = &step->arg.buffer;

	if (one_in(6)) {
		cmd->untyped = UT_NO_CAP;
		cmd->size = below(8) * PAGE;
		cmd->pool = pools[below(NR_POOLS)].id;
	} else {
		cmd->untyped = choose_cap(UT_TYPE_UNTYPED);
		cmd->size = to_bytes(choose_run_pages());
		cmd->limit = choose_limit();
		cmd->at = choose_limit();
	}
	if (one_in(4))
		cmd->align = one_in(10) ? ONE_OF(8, 3 * PAGE) : PAGE << below(6);
	if (one_in(10))
		cmd->cache = 1 + below(UT_CACHE_WRITE_COMBINED + 1);
	cmd->hdr.flags = one_in(8) ? UT_EXPORT_PINNABLE : 0;
	return pick_free_descriptor(step);
}

static bool gen_room(struct step *step)
{
	step->arg.room.untyped = choose_cap(UT_TYPE_UNTYPED);
	return true;
}

static bool gen_untype(struct step *step)
{
	step->arg.untype.cap = choose_victim(ANY_TYPE);
	step->arg.untype.untyped = choose_cap_to(chosen && !one_in(8) ? chosen->object->parent : NULL);
	return count_reachable(ANY_TYPE) > below(24);
}

static bool gen_reset(struct step *step)
{
	step->arg.cap.cap = choose_cap(UT_TYPE_UNTYPED);
	return true;
}

static bool gen_commit(struct step *step)
{
	struct ut_cmd_commit *cmd = &step->arg.commit;
	const struct object *mo;

	cmd->mo = choose_cap(UT_TYPE_MO);
	mo = chosen_object();
	cmd->first = choose_page(mo);
	cmd->count = choose_count(mo, cmd->first);
	if (with_huge_pages && mo && mo->length >= HUGE_PAGES && one_in(2)) {
		cmd->first = ONE_OF(0, 0, HUGE_PAGES, HUGE_PAGES - 2);
		cmd->count = HUGE_PAGES + ONE_OF(0, 0, 2, 5);
	}
	cmd->untyped = one_in(8) ? UT_NO_CAP : choose_cap(UT_TYPE_UNTYPED);

	/* Many pages are slow to model. */
	if (cmd->count >= (with_huge_pages ? 2 * HUGE_PAGES : 64) && cmd->count < 16 * HUGE_PAGES)
		return false;
	return have(UT_TYPE_MO);
}

static bool gen_decommit(struct step *step)
{
	struct ut_cmd_decommit *cmd = &step->arg.decommit;

	cmd->mo = choose_cap(UT_TYPE_MO);
	cmd->first = one_in(8) ? 0 : choose_page(chosen_object());
	cmd->count = choose_count(chosen_object(), cmd->first);
	return have(UT_TYPE_MO);
}

static bool gen_resize(struct step *step)
{
	struct ut_cmd_resize *cmd = &step->arg.resize;

	cmd->mo = choose_cap(UT_TYPE_MO);
	cmd->pages = choose_page(chosen_object());
	if (one_in(2))
		cmd->pages = ONE_OF(16, 24, 2 * HUGE_PAGES, MAX_PAGES, MAX_PAGES + 1);
	return have(UT_TYPE_MO);
}

static bool gen_query(struct step *step)
{
	struct ut_cmd_query *cmd = &step->arg.query;

	cmd->cap = choose_cap(one_in(4) ? UT_TYPE_FRAME : UT_TYPE_MO);
	cmd->first = choose_page(chosen_object());
	cmd->count = choose_count(chosen_object(), cmd->first);
	return have(UT_TYPE_MO);
}

static bool gen_snapshot(struct step *step)
{
	struct ut_cmd_snapshot *cmd = &step->arg.snapshot;
	bool worthwhile;

	cmd->mo = choose_cap(UT_TYPE_MO);
	worthwhile = (chosen && chosen->object->nr_pages) || one_in(8);
	/* An object that is mapped is likely to be written to. */
	if (chosen && !count_regions(chosen->object) && !one_in(4))
		return false;
	cmd->untyped = choose_cap(UT_TYPE_UNTYPED);
	cmd->dest = choose_empty();
	cmd->hdr.flags = one_in(3) ? UT_SNAPSHOT_EXPENDABLE : 0;
	return worthwhile && count_reachable(UT_TYPE_MO) <= below(16);
}

static bool gen_map(struct step *step)
{
	struct ut_cmd_map *cmd = &step->arg.map;
	__u64 first, count, address = one_in(10) ? MAX_PAGES - below(16) : below(48);

	cmd->vspace = choose_cap(UT_TYPE_VSPACE);
	cmd->cap = choose_cap(one_in(4) ? UT_TYPE_FRAME : UT_TYPE_MO);
	first = choose_page(chosen_object());
	count = choose_count(chosen_object(), first);
	if (chosen && chosen->object->nr_pages >= HUGE_PAGES && one_in(2)) {
		address = HUGE_PAGES;
		first = 0;
		count = MIN(chosen->object->length, 2 * HUGE_PAGES);
	}
	cmd->address = to_bytes(address);
	cmd->offset = to_bytes(first);
	cmd->length = to_bytes(count);
	cmd->rights = choose_map_rights();
	cmd->demand = choose_demand();
	return have(UT_TYPE_VSPACE) && have(UT_TYPE_MO);
}

static bool gen_range(struct step *step)
{
	struct ut_cmd_range *cmd = &step->arg.range;
	const struct region *region;
	__u64 skip, count;

	cmd->vspace = choose_cap(UT_TYPE_VSPACE);
	region = choose_region(chosen_object());
	skip = region && one_in(2) ? below(region->count) : 0;
	count = 1 + below(region && !one_in(4) ? region->count - skip : 16);
	cmd->address = to_bytes(region ? region->address + skip : below(48));
	cmd->length = to_bytes(one_in(40) ? 0 : count);
	if (step->what == UT_IOC_PROTECT ? !one_in(8) : one_in(30))
		cmd->rights = choose_map_rights();
	return region || one_in(20);
}

static bool gen_region(struct step *step)
{
	step->arg.region.vspace = choose_cap(UT_TYPE_VSPACE);
	step->arg.region.address = one_in(10) ? random_word() : below(48 * PAGE);
	return have(UT_TYPE_VSPACE);
}

static bool gen_cow_pool(struct step *step)
{
	struct ut_cmd_cow_pool *cmd = &step->arg.cow_pool;

	cmd->vspace = choose_cap(UT_TYPE_VSPACE);
	cmd->frames = choose_cap(UT_TYPE_FRAME);
	cmd->count = ONE_OF(1, 1, 1, 1, 1, 2, 2, 0, 1ULL << 32);
	cmd->hdr.flags = one_in(2) ? UT_COW_REPLENISH : 0;
	cmd->notification = UT_NO_CAP;
	if (one_in(cmd->hdr.flags ? 20 : 2) && have(UT_TYPE_NOTIFICATION)) {
		cmd->notification = choose_cap(UT_TYPE_NOTIFICATION);
		cmd->low = below(3);
	}
	return have(UT_TYPE_VSPACE) && have(UT_TYPE_FRAME);
}

static bool gen_signal(struct step *step)
{
	step->arg.cap.cap = choose_cap(UT_TYPE_NOTIFICATION);
	return have(UT_TYPE_NOTIFICATION);
}

static bool gen_wait(struct step *step)
{
	step->arg.wait.notification = choose_cap(UT_TYPE_NOTIFICATION);
	return have(UT_TYPE_NOTIFICATION);
}

static const struct kind {
	__u32 what;
	bool (*fill)(struct step *step);
	unsigned int weight;
} kinds[] = {
	{ UT_IOC_CLAIM, gen_claim, 1 },
	{ UT_IOC_GRANT, gen_grant, 3 },
	{ UT_IOC_END_GRANT, gen_end_grant, 2 },
	{ UT_IOC_COPY, gen_copy, 8 },
	{ UT_IOC_MOVE, gen_move, 3 },
	{ UT_IOC_DELETE, gen_destroy, 7 },
	{ UT_IOC_REVOKE, gen_destroy, 5 },
	{ UT_IOC_INFO, gen_info, 3 },
	{ UT_IOC_SLOTS, gen_list, 1 },
	{ UT_IOC_TREE, gen_list, 2 },
	{ UT_IOC_EXPORT, gen_export, 10 },
	{ UT_IOC_IMPORT, gen_import, 4 },
	{ UT_IOC_DMABUF, gen_dmabuf, 3 },
	{ UT_IOC_RETYPE, gen_retype, 30 },
	{ UT_IOC_UNTYPE, gen_untype, 3 },
	{ UT_IOC_RESET, gen_reset, 3 },
	{ UT_IOC_BUFFER, gen_buffer, 4 },
	{ UT_IOC_ROOM, gen_room, 3 },
	{ UT_IOC_COMMIT, gen_commit, 14 },
	{ UT_IOC_DECOMMIT, gen_decommit, 6 },
	{ UT_IOC_RESIZE, gen_resize, 2 },
	{ UT_IOC_QUERY, gen_query, 3 },
	{ UT_IOC_SNAPSHOT, gen_snapshot, 10 },
	{ UT_IOC_MAP, gen_map, 12 },
	{ UT_IOC_UNMAP, gen_range, 3 },
	{ UT_IOC_PROTECT, gen_range, 4 },
	{ UT_IOC_REGION, gen_region, 1 },
	{ UT_IOC_COW_POOL, gen_cow_pool, 4 },
	{ UT_IOC_SIGNAL, gen_signal, 1 },
	{ UT_IOC_WAIT, gen_wait, 2 },
	{ STEP_CLOSE, gen_close, 14 },
	{ STEP_MMAP, gen_mmap, 30 },
	{ STEP_MUNMAP, gen_munmap, 8 },
	{ STEP_MPROTECT, gen_mprotect, 2 },
	{ STEP_READ, gen_access, 50 },
	{ STEP_WRITE, gen_access, 50 },
};

/* Each sequence has a mix of its own, which reaches states that one mix seldom does. */
static unsigned int weights[ARRAY_SIZE(kinds)], total_weight;

/* Returns 0 past the last. */
__u32 kind_of_step(unsigned int n)
{
	return n < ARRAY_SIZE(kinds) ? kinds[n].what : 0;
}

/* Writing to a shared page through a COW pool takes all of these first. */
static bool leads_to_copies(__u32 what)
{
	return what == UT_IOC_RETYPE || what == UT_IOC_COMMIT || what == UT_IOC_SNAPSHOT ||
	       what == UT_IOC_MAP || what == UT_IOC_COW_POOL || what == UT_IOC_EXPORT ||
	       what == STEP_MMAP || what == STEP_WRITE;
}

void start_sequence(struct step *step)
{
	bool with_copies = one_in(3);

	with_huge_pages = one_in(8);
	total_weight = 0;
	for (size_t i = 0; i < ARRAY_SIZE(kinds); i++) {
		weights[i] = kinds[i].weight * ONE_OF(1, 4, 4, 4, 12);
		if (with_copies && leads_to_copies(kinds[i].what))
			weights[i] = kinds[i].weight * 24;
		total_weight += weights[i];
	}
	memset(step, 0, sizeof(*step));
	step->what = UT_IOC_CLAIM;
	gen_claim(step);
}

static int choose_descriptor(void)
{
	for (int tries = one_in(2) ? 0 : 3; tries; tries--) {
		int via = below(NR_DESCRIPTORS);
		const struct cap *cap = descriptors[via] ? descriptors[via]->cap : NULL;

		if (cap && !cap->dmabuf && ((cap->live && cap->object->slots) || one_in(20)))
			return via;
	}
	return 0;
}

void next_step(struct step *step)
{
	int via = choose_descriptor();
	size_t i;

	choose_from(descriptors[via]->cap);
	do {
		unsigned int point = below(total_weight);

		for (i = 0; point >= weights[i]; i++)
			point -= weights[i];
		memset(step, 0, sizeof(*step));
		step->what = kinds[i].what;
		step->via = via;
	} while (!kinds[i].fill(step));
}
