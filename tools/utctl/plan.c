// SPDX-License-Identifier: MIT
/*
 * Reading what a name should be, and comparing that with a name that exists.
 */
#include <stdlib.h>
#include <string.h>

#include "../../uapi/values.h"
#include "utctl.h"

#define NODE_OPTIONS	(OPT(USER) | OPT(GROUP) | OPT(MODE) | OPT(BELOW) | OPT(BUDGET) | \
			 OPT(POOL) | OPT(AT))

/*
 * A grant's budget serves each of its openers, and a run inside it opens it once more
 * for each device.
 */
static const struct {
	const char *name;
	enum option size;
	__u64 options;
	unsigned int headroom;
} kinds[] = {
	[UT_NAME_HEAP] = { "heap", OPT_MEM, NODE_OPTIONS | OPT(CACHE), 1 },
	[UT_NAME_BUFFER] = { "buffer", OPT_SIZE, NODE_OPTIONS | OPT(CACHE), 1 },
	[UT_NAME_GRANT] = { "grant", OPT_MEM,
			    NODE_OPTIONS | OPT(DEVICE) | OPT(UNSAFE_DMA) | OPT(NO_RESET) |
			    OPT(RIGHTS), 16 },
	[KIND_POOL] = { "pool", OPT_SIZE, OPT(BACKING) | OPT(BELOW) | OPT(NODE), 0 },
};

const char *kind_name(unsigned int kind)
{
	return kind && kind < COUNT_OF(kinds) ? kinds[kind].name : "unknown";
}

static unsigned int parse_kind(const struct args *args)
{
	const char *names[COUNT_OF(kinds)];
	unsigned int kind;

	for (kind = 1; kind < COUNT_OF(kinds); kind++)
		names[kind] = kinds[kind].name;
	kind = 1 + parse_choice(args->word[0], "KIND", names + 1, COUNT_OF(kinds) - 1);

	if (!args->value[kinds[kind].size])
		usage_error("a %s needs --%s SIZE", names[kind], option_name(kinds[kind].size));
	for (int i = 0; i < args->options; i++) {
		enum option option = args->given[i].option;

		if (option != kinds[kind].size && !(kinds[kind].options & 1ULL << option))
			usage_error("a %s takes no --%s", names[kind], option_name(option));
	}
	return kind;
}

void check_name(const char *name)
{
	const char *problem = ut_name_problem(name);

	if (problem)
		usage_error("'%s' cannot be a name: %s", printable(name), problem);
}

static unsigned int parse_mode(const char *text)
{
	bool overflow;
	__u64 mode;
	const char *rest = ut_scan_digits(text, 8, &mode, &overflow);

	if (!rest || *rest || overflow || !mode || mode & ~0666)
		usage_error("--mode: '%s' is not a mode such as 660, with read and write bits only",
			    text);
	return mode;
}

static void parse_owner(const struct args *args, struct ut_name *name)
{
	const char *user = args->value[OPT_USER], *group = args->value[OPT_GROUP];
	bool has_group = user && strchr(user, ':');

	if (has_group && group)
		usage_error("give the group in --user or in --group, but not both");
	name->mode = parse_mode(args->value[OPT_MODE] ?: has_group || group ? "660" : "600");
	if (user)
		must(ut_find_user(user, &name->uid, &name->gid));
	if (group)
		must(ut_find_group(group, &name->gid));
	else if (!has_group)
		name->gid = 0;
}

static void parse_devices(const struct args *args, struct plan *plan)
{
	check_devices(args);
	plan->unsafe_dma = args->value[OPT_UNSAFE_DMA];
	plan->no_reset = args->value[OPT_NO_RESET];
	for (int i = 0; i < args->options; i++) {
		char *name;

		if (args->given[i].option != OPT_DEVICE)
			continue;
		if (plan->devices.count == MAX_DEVICES)
			usage_error("a grant has at most %d devices", MAX_DEVICES);
		name = plan->devices.name[plan->devices.count];
		must(ut_find_device(args->given[i].value, name));
		for (unsigned int j = 0; j < plan->devices.count; j++)
			if (!strcmp(plan->devices.name[j], name))
				usage_error("the device %s is given twice", name);
		plan->devices.count++;
	}
}

/* Changes nothing. */
void parse_plan(const struct args *args, struct plan *plan)
{
	unsigned int kind = parse_kind(args);
	const char *cache = args->value[OPT_CACHE];
	enum option size = kinds[kind].size;

	check_name(args->word[1]);
	*plan = (struct plan){
		.name = { .kind = kind, .cache = cache ? parse_cache(cache) : UT_CACHE_DEFAULT },
		.request = parse_request(args, args->value[size],
					 size == OPT_MEM ? "--mem" : "--size"),
	};
	strcpy(plan->name.name, args->word[1]);
	plan->request.headroom = kinds[kind].headroom;
	plan->request.one_frame = kind == UT_NAME_BUFFER;
	if (kind == UT_NAME_HEAP && !cache)
		plan->name.cache = UT_CACHE_CACHED;
	if (kind == UT_NAME_GRANT && !plan->request.exact_rights && !args->value[OPT_DEVICE])
		plan->request.rights = UT_DELEGATE_RIGHTS;
	if (!(plan->request.rights & UT_RIGHT_RETYPE))
		usage_error("--rights needs retype, or nobody could take memory from the grant");
	parse_owner(args, &plan->name);
	parse_devices(args, plan);
	if (kind == KIND_POOL)
		parse_pool_plan(args, plan);
}

/* Prints the line that means @plan, with every default filled in. */
void print_plan(const struct plan *plan)
{
	const struct request *request = &plan->request;
	const struct ut_name *name = &plan->name;
	char rights[UT_TEXT_MAX];

	if (name->kind == KIND_POOL) {
		print_pool_plan(plan);
		return;
	}
	printf("%s %s --%s ", kind_name(name->kind), name->name, option_name(kinds[name->kind].size));
	if (request->size == UT_ALL_MEMORY)
		printf("all");
	else
		printf("%llu", request->size);
	printf(" --user %u --group %u --mode %04o", name->uid, name->gid, name->mode);
	if (name->cache)
		printf(" --cache %s", cache_name(name->cache));
	if (request->limit)
		printf(" --below %#llx", request->limit);
	print_place(request);
	if (request->budget)
		printf(" --budget %llu", request->budget);
	if (name->kind == UT_NAME_GRANT)
		printf(" --rights %s", ut_rights_format(request->rights, rights, sizeof(rights)));
	for (unsigned int i = 0; i < plan->devices.count; i++)
		printf(" --device %s", plan->devices.name[i]);
	if (plan->no_reset)
		printf(" --no-reset");
	puts(plan->unsafe_dma ? " --unsafe-dma" : "");
}

static const char *compare_devices(const struct plan *plan, const struct devices *devices)
{
	if (devices->count != plan->devices.count)
		return "list of devices";
	for (unsigned int i = 0; i < devices->count; i++) {
		if (strcmp(devices->name[i], plan->devices.name[i]))
			return "list of devices";
		if (!(devices->state[i] & UT_DEVICE_ISOLATED) &&
		    !!(devices->state[i] & UT_DEVICE_UNSAFE_DMA) != plan->unsafe_dma)
			return "--unsafe-dma";
		if (!!(devices->state[i] & UT_DEVICE_NO_RESET) != plan->no_reset)
			return "--no-reset";
	}
	return NULL;
}

/* Returns what is different about the name that exists, or NULL. */
const char *compare_plan(const struct plan *plan, const struct holding *now)
{
	const struct request *request = &plan->request;
	const struct ut_name *wanted = &plan->name;

	if (now->name.kind != wanted->kind)
		return "kind";
	if (wanted->kind == KIND_POOL)
		return compare_pool_plan(plan, &now->pool);
	if (!now->claim.size || (now->claim.size != request->size && request->size != UT_ALL_MEMORY))
		return "size";
	if (now->name.cache != wanted->cache)
		return "cache mode";
	if (now->name.uid != wanted->uid || now->name.gid != wanted->gid)
		return "owner";
	if (now->name.mode != wanted->mode)
		return "mode";
	if (request->limit && now->claim.phys + now->claim.size > request->limit)
		return "address";
	if (request->at && now->claim.phys != request->at)
		return "address";
	if (*request->pool && !is_in_named_pool(request->pool, now->claim.phys))
		return "pool";
	if (request->budget && now->claim.budget != request->budget)
		return "budget";
	if (now->rights != request->rights)
		return "set of rights";
	return compare_devices(plan, &now->devices);
}
