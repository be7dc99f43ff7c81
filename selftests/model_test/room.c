// SPDX-License-Identifier: GPL-2.0-only
/*
 * Which frames each untyped has free.
 *
 * The ABI says neither which free pages a commit takes nor which run a reusable object
 * gets. So during a step the model only counts what an untyped lends and is repaid.
 * Afterwards it reads the module's choice from the map of the pool, and checks it.
 */
#include <stdlib.h>
#include <sys/param.h>

#include "model.h"

#define MAX_RUNS	8192

struct ut_pool_entry pools[NR_POOLS];

static struct frame *frames[NR_POOLS];
/* For each frame, the &enum ut_use that the map last showed. */
static __u8 *uses[NR_POOLS];
static int monitor_fd;

void room_start(int monitor)
{
	struct ut_cmd_list cmd = { .list = { (uintptr_t)pools, 0, sizeof(*pools), NR_POOLS } };

	monitor_fd = monitor;
	if (CALL(monitor_fd, UT_IOC_POOLS, &cmd) || cmd.list.total != NR_POOLS)
		disagree("the module does not have %d pools", NR_POOLS);
	for (int i = 0; i < NR_POOLS; i++) {
		frames[i] = calloc((pools[i].untyped_size + pools[i].pmm_size) / PAGE,
				   sizeof(**frames));
		uses[i] = calloc(pools[i].size / PAGE, sizeof(**uses));
	}
}

/* NR_POOLS if there is none. */
static int pool_at(__u64 phys)
{
	int i = 0;

	while (i < NR_POOLS && phys - pools[i].phys >= pools[i].size)
		i++;
	return i;
}

/* Whether a range is within the part for claims of the pool that has the number @id. */
bool is_in_pool(__u32 id, __u64 phys, __u64 size)
{
	int i = pool_at(phys);

	return i < NR_POOLS && pools[i].id == id &&
	       phys + size <= pools[i].phys + pools[i].untyped_size;
}

/* NULL outside the pools. */
struct frame *frame_at(__u64 phys)
{
	for (int i = 0; i < NR_POOLS; i++) {
		const struct ut_pool_entry *pool = &pools[i];

		if (phys - pool->phys < pool->untyped_size)
			return &frames[i][(phys - pool->phys) / PAGE];
		if (phys - pool->pmm_phys < pool->pmm_size)
			return &frames[i][(phys - pool->pmm_phys + pool->untyped_size) / PAGE];
	}
	return NULL;
}

/* Sets all of each frame's state but its page. */
void set_frames(__u64 phys, __u64 size, struct frame state)
{
	for (__u64 i = 0; i < size / PAGE; i++) {
		state.page = frame_at(phys)[i].page;
		frame_at(phys)[i] = state;
	}
}

void empty_untyped(struct object *untyped)
{
	untyped->watermark = 0;
	untyped->free_pages = untyped->size / PAGE;
	set_frames(untyped->phys, untyped->size, (struct frame){ .free_in = untyped });
}

/* @object has died. Unless it was reusable, its pages are of no use until a reset. */
void vacate(struct object *object)
{
	__u64 size = roundup(object->size, PAGE);

	if (object->reusable && object->parent) {
		set_frames(object->phys, size, (struct frame){ .free_in = object->parent });
		object->parent->free_pages += size / PAGE;
		object->parent->was_repaid = true;
	} else if (object->type == UT_TYPE_UNTYPED) {
		set_frames(object->phys, object->size, (struct frame){});
	}
}

void take_frames(struct object *untyped, __u64 phys, __u64 size)
{
	set_frames(phys, size, (struct frame){});
	untyped->free_pages -= size / PAGE;
}

/* The address past an untyped's whole pages. */
static __u64 end_of(const struct object *untyped)
{
	return untyped->phys + untyped->size / PAGE * PAGE;
}

/* The address of the first page that the watermark has not entered. */
static __u64 mark_of(const struct object *untyped)
{
	return MIN(untyped->phys + roundup(untyped->watermark, PAGE), end_of(untyped));
}

/* The free bytes from @phys on, up to @end. */
static __u64 free_from(const struct object *untyped, __u64 phys, __u64 end)
{
	__u64 at = phys;

	while (at + PAGE <= end && frame_at(at)->free_in == untyped)
		at += PAGE;
	return at - phys;
}

__u64 pages_ahead(const struct object *untyped)
{
	return free_from(untyped, mark_of(untyped), end_of(untyped)) / PAGE;
}

/* The offset that plain retype cannot pass. */
__u64 plain_ceiling(const struct object *untyped)
{
	if (untyped->size < PAGE)
		return untyped->size;
	return mark_of(untyped) + pages_ahead(untyped) * PAGE - untyped->phys;
}

/* Visits each free run of an untyped that is below @limit, and gaps as runs of no length. */
#define for_each_run(untyped, limit, start, length)					\
	for (__u64 start = (untyped)->phys, length,					\
	     end__ = MIN(end_of(untyped), (limit) ?: UINT64_MAX);			\
	     start < end__ && (length = free_from(untyped, start, end__), true);	\
	     start += length + PAGE)

__u64 longest_run(const struct object *untyped, __u64 limit)
{
	__u64 longest = 0;

	for_each_run(untyped, limit, start, length)
		longest = MAX(longest, length);
	return longest;
}

/* An address that grants @wish, or 0. */
__u64 find_run(const struct object *untyped, const struct wish *wish)
{
	for_each_run(untyped, wish->limit, start, length) {
		__u64 at = wish->at ?: capped_roundup(start, wish->align);

		if (at >= start && at % wish->align == 0 &&
		    capped_sum(at, wish->length) <= start + length)
			return at;
	}
	return 0;
}

/*
 * Refuses the call only if no free run of @source, which is at @address, grants @wish.
 * Otherwise checks the address @shown that the module chose, and returns one that fits.
 */
__u64 place_run(struct call *call, __u64 address, const struct cap *source, struct wish wish,
		__u64 shown)
{
	const struct object *untyped = source->object;
	__u64 found = find_run(untyped, &wish), asked = wish.at;

	if (!found || (wish.align > untyped->size && !(source->rights & UT_RIGHT_PHYS))) {
		struct ut_error *error = refuse(call, UT_ERR_NOT_ENOUGH_MEMORY, address);

		error->resource = UT_RESOURCE_RUN;
		error->needed = wish.length;
		error->available = longest_run(untyped, wish.limit);
		return 0;
	}
	if (call->failed)
		return found;

	wish.at = shown;
	if (shown && (!asked || shown == asked) && find_run(untyped, &wish))
		return shown;
	disagree("%#llx bytes were put at %#llx, where they do not fit", wish.length, shown);
	return found;
}

/* Reads the map of the pool that @untyped is in. */
static void read_map(const struct object *untyped)
{
	static struct ut_pool_run runs[MAX_RUNS];
	int pool = pool_at(untyped->phys);
	struct ut_cmd_pool_map cmd = {
		.list = { (uintptr_t)runs, 0, sizeof(*runs), MAX_RUNS },
		.pool = pools[pool].id,
	};
	struct ut_error error = last_error;

	if (CALL(monitor_fd, UT_IOC_POOL_MAP, &cmd) || cmd.list.count != cmd.list.total)
		disagree("the map of the pool cannot be read whole");
	for (__u32 i = 0; i < cmd.list.count && !disagreement(); i++)
		memset(uses[pool] + runs[i].offset / PAGE, runs[i].use, runs[i].size / PAGE);
	last_error = error;
}

static __u32 use_at(__u64 phys)
{
	int i = pool_at(phys);

	return uses[i][(phys - pools[i].phys) / PAGE];
}

/* The first frame that the model has as free in @untyped, and the module has put to @use. */
__u64 find_newcomer(const struct object *untyped, __u32 use)
{
	read_map(untyped);
	for (__u64 at = untyped->phys; at < end_of(untyped); at += PAGE) {
		if (use_at(at) == use && frame_at(at)->free_in == untyped)
			return at;
	}
	return 0;
}

/* Brings the frames of @untyped up to date with the map. */
static void follow_map(struct object *untyped)
{
	__u64 free = 0;

	for (__u64 at = untyped->phys; at < end_of(untyped); at += PAGE) {
		bool lent = use_at(at) == UT_USE_MO_DATA || use_at(at) == UT_USE_COW_POOL;
		struct frame *frame = frame_at(at);

		if (frame->free_in != untyped && frame->lent_by != untyped)
			continue;
		if (!lent && (frame->page || use_at(at) > UT_USE_FREE_LIST))
			disagree("the frame at %#llx has use %u, which the model cannot explain", at,
				 use_at(at));
		frame->free_in = lent ? NULL : untyped;
		frame->lent_by = lent ? untyped : NULL;
		free += !lent;
	}
	if (free != untyped->free_pages)
		disagree("the untyped at %#llx has %llu free pages, and the model %llu",
			 untyped->phys, free, untyped->free_pages);
	untyped->has_lent = false;
	untyped->was_repaid = false;
}

/* Pages come from below the watermark, then from after it, and last from the gaps above. */
static void learn_untyped(struct object *untyped)
{
	__u64 mark = mark_of(untyped), ceiling = mark + pages_ahead(untyped) * PAGE, at = mark;
	struct wish below = { .length = PAGE, .align = PAGE, .limit = mark };
	bool only_lent = !untyped->was_repaid;

	follow_map(untyped);
	while (at < ceiling && frame_at(at)->lent_by == untyped)
		at += PAGE;
	if (at > mark)
		untyped->watermark = at - untyped->phys;

	if (only_lent && at > mark && find_run(untyped, &below))
		disagree("the untyped at %#llx passed over its free list", untyped->phys);
	if (only_lent && free_from(untyped, at, ceiling) != ceiling - at)
		disagree("the untyped at %#llx lent a page ahead of its watermark", untyped->phys);
}

/* Ends each step. */
void learn_frames(void)
{
	bool have_map[NR_POOLS] = {};

	for_each(untyped, objects) {
		if (!untyped->has_lent && !untyped->was_repaid)
			continue;
		if (!have_map[pool_at(untyped->phys)])
			read_map(untyped);
		have_map[pool_at(untyped->phys)] = true;
		learn_untyped(untyped);
	}
}

/*
 * A commit that may take an aligned huge run from anywhere has moved the watermark to
 * @watermark. With @needs_huge_run it must have taken one, if there was one.
 */
void learn_long_commit(struct object *untyped, __u64 watermark, bool needs_huge_run)
{
	const struct wish huge = { .length = HUGE, .align = HUGE };
	__u64 whole = 0;

	if (watermark < untyped->watermark || watermark > plain_ceiling(untyped))
		disagree("a commit moved the watermark from %#llx to %#llx", untyped->watermark,
			 watermark);
	else
		untyped->watermark = watermark;
	if (!find_run(untyped, &huge))
		needs_huge_run = false;

	read_map(untyped);
	for (__u64 at = untyped->phys; at < end_of(untyped); at += PAGE) {
		if (at % HUGE == 0)
			whole = 0;
		whole += use_at(at) == UT_USE_MO_DATA && frame_at(at)->free_in == untyped;
		needs_huge_run &= whole < HUGE_PAGES;
	}
	if (needs_huge_run)
		disagree("a commit passed over an aligned huge run");
	follow_map(untyped);
}
