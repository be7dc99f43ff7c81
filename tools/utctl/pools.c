// SPDX-License-Identifier: MIT
/*
 * Pools: which one a request means, and a pool as a kind of name.
 */
#include <errno.h>
#include <limits.h>
#include <string.h>
#include <unistd.h>

#include "utctl.h"

static const char * const backings[] = {
	[0] = "auto",
	[UT_BACKING_CMA] = "cma",
	[UT_BACKING_CONTIG] = "contig",
	[UT_BACKING_NO_MAP] = "no-map",
};

const char *backing_name(unsigned int backing)
{
	return backing < COUNT_OF(backings) ? backings[backing] : "unknown";
}

void parse_place(const struct args *args, struct request *request)
{
	const char *pool = args->value[OPT_POOL], *at = args->value[OPT_AT];

	if (pool && (!*pool || strlen(pool) >= sizeof(request->pool)))
		usage_error("--pool: '%s' cannot be a pool's name", printable(pool));
	strcpy(request->pool, pool ?: "");
	request->at = parse_optional_size(at, "--at");
	if (at && (!request->at || request->at % getpagesize()))
		usage_error("--at: %#llx is not a multiple of the page size, %d, above 0",
			    request->at, getpagesize());
}

void print_place(const struct request *request)
{
	if (*request->pool)
		printf(" --pool %s", request->pool);
	if (request->at)
		printf(" --at %#llx", request->at);
}

bool is_in_named_pool(const char *name, __u64 phys)
{
	struct ut_pool_entry pool;

	return !ut_find_pool(any_cspace(), name, &pool) && pool.phys &&
	       phys - pool.phys < pool.size;
}

/* The result lasts until the next call. It is empty if no pool is known to have @phys. */
const char *pool_name_at(__u64 phys)
{
	static struct ut_pool_entry pool;

	return ut_find_pool_at(any_cspace(), phys, &pool) ? "" : pool.name;
}

struct ut_pool_entry choose_pool(const struct request *request)
{
	const char *name = *request->pool ? request->pool : UT_FIRST_POOL;
	bool by_address = request->at && !*request->pool;
	struct ut_pool_entry pool;
	int err = by_address ? ut_find_pool_at(any_cspace(), request->at, &pool) :
			       ut_find_pool(any_cspace(), name, &pool);

	if (by_address && err == -EINVAL)
		refuse(UT_ERR_INVALID_ARGUMENT,
		       "%s\n'utctl pool --pool NAME' shows where one is. Memory that is not Linux's comes from --range.",
		       ut_last_error()->message);
	must(err);
	return pool;
}

/*
 * Makes the memory-region of @device the pool of @request, unless that says where it goes.
 * The module knows the region once the device is bound. Returns whether this bound it.
 */
bool take_device_pool(const char *device, struct request *request)
{
	char path[PATH_MAX];
	FILE *file;
	bool bound;

	snprintf(path, sizeof(path), "/sys/bus/platform/devices/%s/of_node/memory-region", device);
	if (*request->pool || request->at || access(path, F_OK))
		return false;
	bound = must(ut_device_bind(device));
	snprintf(path, sizeof(path), "/sys/bus/platform/devices/%s/untyped_pool", device);
	file = fopen(path, "re");
	if (file && fgets(request->pool, sizeof(request->pool), file))
		request->pool[strcspn(request->pool, "\n")] = '\0';
	if (file)
		fclose(file);
	return bound;
}

void parse_pool_plan(const struct args *args, struct plan *plan)
{
	const char *backing = args->value[OPT_BACKING], *node = args->value[OPT_NODE];

	if (plan->request.size == UT_ALL_MEMORY)
		usage_error("a pool's --size is a number, and cannot be 'all'");
	if (backing)
		plan->backing = parse_choice(backing, "--backing", backings, UT_BACKING_NO_MAP);
	plan->node = node ? (int)parse_number(node, "--node", INT_MAX) : -1;
}

void print_pool_plan(const struct plan *plan)
{
	printf("pool %s --size %llu --backing %s", plan->name.name, plan->request.size,
	       backing_name(plan->backing));
	if (plan->request.limit)
		printf(" --below %#llx", plan->request.limit);
	if (plan->node >= 0)
		printf(" --node %d", plan->node);
	putchar('\n');
}

/* As compare_plan(). */
const char *compare_pool_plan(const struct plan *plan, const struct ut_pool_entry *now)
{
	if (now->size != plan->request.size)
		return "size";
	if (plan->backing && now->backing != plan->backing)
		return "backing";
	if (plan->request.limit && now->phys + now->size > plan->request.limit)
		return "address";
	return plan->node >= 0 && now->node != plan->node ? "NUMA node" : NULL;
}

struct holding pool_holding(const struct ut_pool_entry *pool)
{
	struct holding holding = {
		.name.kind = KIND_POOL,
		.claim = { .phys = pool->phys, .size = pool->size, .budget = pool->pmm_size },
		.measured = true,
		.free = pool->untyped_free,
		.longest = pool->longest,
		.pool = *pool,
	};

	strcpy(holding.name.name, pool->name);
	return holding;
}

bool find_pool_holding(const char *name, struct holding *holding)
{
	struct ut_pool_entry pool;

	if (ut_find_pool(any_cspace(), name, &pool) || strcmp(pool.name, name))
		return false;
	*holding = pool_holding(&pool);
	return true;
}
