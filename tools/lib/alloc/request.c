// SPDX-License-Identifier: MIT
/*
 * Requests and dry runs, on any object source.
 */
#include <pthread.h>

#include "internal.h"

/* A source keeps the state of one dry run, so they take turns. */
static pthread_mutex_t planning = PTHREAD_MUTEX_INITIALIZER;
static __u64 last_run;

/* No dry run is under way in a child, whatever other threads were doing. */
static void reset_planning(void)
{
	pthread_mutex_init(&planning, NULL);
}

static void __attribute__((constructor)) guard_fork(void)
{
	pthread_atfork(NULL, NULL, reset_planning);
}

static int check_request(const struct ut_request *request)
{
	if (request->flags & ~UT_REQUEST_DEVICE || request->reserved)
		return ut__invalid("the request has unknown flags, or its reserved field is set");
	if (!(request->flags & UT_REQUEST_DEVICE))
		return request->phys ? ut__invalid("an address needs UT_REQUEST_DEVICE") : 0;
	if (request->count > 1 || request->limit)
		return ut__invalid("a request for device memory is for one object, with no limit");
	return 0;
}

int ut_alloc(const struct ut_allocator *allocator, const struct ut_request *request, __u64 *caps)
{
	struct ut_object_source *objects = allocator->objects;
	int err = check_request(request);

	for (__u64 made = 0; !err && made < (request->count ?: 1); made++) {
		err = objects->alloc(objects, request, &caps[made]);
		while (err && made)
			UT_KEEPING_ERROR(objects->free(objects, caps[--made]));
	}
	return err;
}

int ut_free(const struct ut_allocator *allocator, __u64 cap)
{
	return allocator->objects->free(allocator->objects, cap);
}

/* What a dry run must stay within, apart from memory. */
struct room {
	struct ut_cmd_version version;
	__u64 slots;
	__u64 records;
	__u64 budget;
};

static int find_room(const struct ut_allocator *allocator, struct room *room)
{
	__u64 limit, used;
	int err = ut_version(allocator->cs, &room->version) ?:
		  ut_budget(allocator->cs, &limit, &used);

	if (err)
		return err;
	room->slots = allocator->slots->available(allocator->slots);
	room->records = allocator->records->available(allocator->records);
	room->budget = limit > used ? limit - used : 0;
	return 0;
}

/* The module charges for capabilities and for descriptors a page at a time. */
static __u64 charge(const struct ut_cmd_version *version, const struct ut_dry_run *run)
{
	return ut__round_up(run->slots * version->cap_cost, version->page_size) +
	       ut__round_up(run->descriptors * version->descriptor_cost, version->page_size);
}

static int plan_one(struct ut_object_source *objects, const struct room *room,
		    struct ut_dry_run *run)
{
	struct ut_dry_run next = *run;
	int err = objects->plan(objects, &run->requests[run->met], &next);

	if (err)
		return err;
	next.budget += charge(&room->version, &next) - charge(&room->version, run);
	next.objects++;

	if (next.slots > room->slots)
		return ut__short_of(UT_RESOURCE_SLOTS, next.slots, room->slots,
				    "the allocator has too few slots for the plan");
	if (next.records > room->records)
		return ut__short_of(UT_RESOURCE_NONE, next.records, room->records,
				    "the allocator has too little memory for the plan's records");
	if (next.budget > room->budget)
		return ut__short_of(UT_RESOURCE_BUDGET, next.budget, room->budget,
				    "the budget is too small for the plan's capabilities");
	*run = next;
	return 0;
}

static int plan_request(struct ut_object_source *objects, const struct room *room,
			struct ut_dry_run *run)
{
	const struct ut_request *request = &run->requests[run->met];
	int err = check_request(request);

	for (__u64 left = request->count ?: 1; !err && left; left--)
		err = plan_one(objects, room, run);
	run->met += !err;
	return err;
}

int ut_plan(const struct ut_allocator *allocator, const struct ut_request *requests, size_t count,
	    struct ut_dry_run *run)
{
	struct ut_dry_run cost = { .requests = requests };
	struct room room;
	int err;

	pthread_mutex_lock(&planning);
	cost.id = ++last_run;
	err = find_room(allocator, &room);
	while (!err && cost.met < count)
		err = plan_request(allocator->objects, &room, &cost);
	pthread_mutex_unlock(&planning);
	if (run)
		*run = cost;
	return err;
}
