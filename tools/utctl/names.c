// SPDX-License-Identifier: MIT
/*
 * Creating and destroying names. Until keep_names(), exiting undoes what was created.
 */
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "utctl.h"

static struct plan *created;
static size_t created_count;
/* The last of them may have bound devices, and have no name yet. */
static size_t named_count;

static int unbind_devices(const struct devices *devices, unsigned int bound)
{
	int result = 0;

	for (unsigned int i = 0; i < devices->count; i++) {
		if (bound & 1U << devices->index[i] && ut_device_unbind(devices->name[i])) {
			ut_perror("utctl");
			result = -1;
		}
	}
	return result;
}

static void undo_names(void)
{
	while (created_count) {
		struct plan *plan = &created[--created_count];

		if (created_count < named_count && ut_name_destroy(any_cspace(), plan->name.name))
			ut_perror("utctl");
		unbind_devices(&plan->devices, plan->name.bound);
	}
}

void keep_names(void)
{
	created_count = 0;
	named_count = 0;
}

/* Each Device is opened in the opener's CSpace, and a child of it is put in the grant's. */
static void add_devices(struct plan *plan, int opener, int cs)
{
	unsigned int flags = (plan->unsafe_dma ? UT_OPEN_UNSAFE_DMA : 0) |
			     (plan->no_reset ? UT_OPEN_NO_RESET : 0);

	for (unsigned int i = 0; i < plan->devices.count; i++) {
		const char *device = plan->devices.name[i];
		__u64 slot = UT_SLOT_DEVICE + i;
		int bound = must(ut_device_bind(device)), err, fd;

		err = ut_device_open(opener, device, flags, slot);
		/* If it is busy, unbinding would take it from whoever has just opened it. */
		if (bound && err != -EBUSY)
			plan->name.bound |= 1U << i;
		must(err);
		fd = must(ut_export(opener, slot, plan->request.rights, 0));
		must(ut_import(cs, fd, slot, UT_SAME_RIGHTS));
		close(fd);
	}
}

/* The grant's own records take part of one smallest budget, and each opener takes a whole one. */
static void check_grant_budget(const struct plan *plan)
{
	struct ut_cmd_version version;
	__u64 least;

	must(ut_version(any_cspace(), &version));
	least = (2 + plan->devices.count) * version.min_budget;
	if (plan->request.budget && plan->request.budget < least)
		refuse(UT_ERR_INVALID_ARGUMENT, "this grant needs a --budget of at least %lluK",
		       least >> 10);
}

void create_name(const struct plan *wanted)
{
	struct plan *plan;
	int opener, cs;

	if (!created) {
		hold_signals();
		atexit(undo_names);
		/* A name's memory comes from the pool, wherever the caller's own does. */
		unsetenv(UT_GRANT_VARIABLE);
	}
	if (wanted->name.kind == UT_NAME_GRANT)
		check_grant_budget(wanted);
	created = must_grow(created, created_count + 1, sizeof(*created));
	plan = &created[created_count++];
	*plan = *wanted;

	if (plan->name.kind == KIND_POOL) {
		must(ut_pool_create(any_cspace(), plan->name.name, plan->request.size,
				    plan->backing, plan->request.limit, plan->node));
		named_count++;
		return;
	}
	for (unsigned int i = 0; i < plan->devices.count; i++) {
		plan->devices.index[i] = i;
		plan->name.bound |= take_device_pool(plan->devices.name[i], &plan->request) << i;
	}
	opener = must(ut_open_device());
	plan->name.claim = claim_memory(opener, &plan->request, UT_CLAIM_PACKED);
	cs = plan->name.kind == UT_NAME_GRANT ? grant_claim(opener, &plan->request) : opener;
	add_devices(plan, opener, cs);
	must(ut_name_create(cs, &plan->name));
	named_count++;
	if (cs != opener)
		close(cs);
	close(opener);
}

static void create(const struct args *args)
{
	struct holding taken;
	struct plan plan;

	parse_plan(args, &plan);
	/* The module would say so too, but only after the memory had been found. */
	if (!strcmp(plan.name.name, UT_FIRST_POOL))
		refuse(UT_ERR_BUSY, "'" UT_FIRST_POOL "' is the first pool's name");
	if (find_name(plan.name.name, &taken))
		refuse(UT_ERR_BUSY, "the name '%s' is taken by a %s\n'utctl destroy %s' frees it.",
		       plan.name.name, kind_name(taken.name.kind), plan.name.name);
	create_name(&plan);
	keep_names();
}

static void destroy_name(const char *name)
{
	struct holding holding;

	if (!find_name(name, &holding))
		refuse(UT_ERR_NOT_FOUND, "there is no name '%s'\n'utctl list' shows them.", name);
	must(ut_name_destroy(any_cspace(), name));
	if (unbind_devices(&holding.devices, holding.name.bound))
		exit(EXIT_REFUSED);
}

static void destroy(const struct args *args)
{
	struct ut_pool_entry *pools;
	struct ut_name *names;
	size_t count;

	if (!args->words == !args->value[OPT_ALL])
		usage_error("give NAME or --all, but not both");
	hold_signals();
	if (args->words) {
		check_name(args->word[0]);
		destroy_name(args->word[0]);
		return;
	}
	names = list_names(&count);
	while (count)
		destroy_name(names[--count].name);
	free(names);
	pools = list_pools(&count);
	while (count--)
		if (pools[count].id && !*pools[count].region)
			destroy_name(pools[count].name);
	free(pools);
}

const struct verb name_verbs[] = {
	{ "create", "KIND NAME", 2, 2,
	  OPT(MEM) | OPT(SIZE) | OPT(CACHE) | OPT(USER) | OPT(GROUP) | OPT(MODE) | OPT(DEVICE) |
	  OPT(UNSAFE_DMA) | OPT(NO_RESET) | OPT(RIGHTS) | OPT(BELOW) | OPT(BUDGET) | OPT(POOL) |
	  OPT(AT) | OPT(BACKING) | OPT(NODE), create,
	  "Set memory aside under a name, with a device node",
	  "Kinds: heap buffer grant pool. A heap is /dev/dma_heap/NAME, and needs --mem. A\n"
	  "buffer is /dev/NAME, works like u-dma-buf's, and needs --size. A grant is\n"
	  "/dev/untyped-NAME, needs --mem, and can have devices and rights: a program uses\n"
	  "it if UNTYPED_GRANT is NAME. A pool takes more memory from Linux, needs --size,\n"
	  "and has no node: the others and 'run' draw on it with --pool.",
	  "create heap video --mem 64M --group 44" },
	{ "destroy", "[NAME]", 0, 1, OPT(ALL), destroy,
	  "Revoke a name, and remove its node",
	  "The module cannot be unloaded while it has a heap, buffer or grant. A pool that\n"
	  "is in use is refused, and --all leaves those of the device tree.",
	  "destroy video" },
	{}
};
