// SPDX-License-Identifier: MIT
/*
 * Making a CSpace for a command, and taking it back afterwards.
 */
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "utctl.h"

#define DEFAULT_SIZE	"16M"

/* In smallest budgets: room for a grant to a user, and for runs inside this one. */
#define BUDGET_HEADROOM	3

static struct ut_delegation delegation = { .fd = -1 };
static int opener = -1;

static struct request parse_run(const struct args *args)
{
	const char * const *value = args->value;
	struct request request = parse_request(args, value[OPT_MEM] ?: DEFAULT_SIZE, "--mem");
	__u32 gid;

	check_devices(args);
	if (value[OPT_FROM] && !inside_run())
		usage_error("--from names a slot, so it needs an outer run");
	if (value[OPT_FROM] &&
	    (value[OPT_MEM] || value[OPT_POOL] || value[OPT_AT] || value[OPT_BELOW]))
		usage_error("--from gives all of an untyped: drop --mem, --pool, --at and --below");
	request.headroom = BUDGET_HEADROOM;
	if (!value[OPT_USER]) {
		request.grant_flags = UT_GRANT_FALLBACK;
		return request;
	}
	must(ut_find_user(value[OPT_USER], &request.uid, &gid));
	/* A driver that imports a heap's buffer pins its pages. */
	if (!request.exact_rights && !value[OPT_DEVICE] && !value[OPT_RANGE])
		request.rights = UT_DELEGATE_RIGHTS | (value[OPT_HEAP] ? UT_RIGHT_PIN : 0);
	return request;
}

static void claim_in_grant(const struct args *args, struct request request)
{
	int stand_ins[MAX_OPTIONS], count = 0;
	__u64 unused, longest;

	/* A service need not repeat the size of a grant that is smaller than the default. */
	must(ut_room(opener, UT_NO_CAP, &unused, &longest));
	if (!args->value[OPT_MEM] && longest && longest < request.size)
		request.size = longest;

	/* The claim may take all the budget that is left, and each device will need an opener. */
	for (int i = 0; i < args->options; i++) {
		if (args->given[i].option != OPT_DEVICE)
			continue;
		stand_ins[count] = must(ut_open_device());
		must(ut_budget(stand_ins[count++], NULL, NULL));
	}
	claim_memory(opener, &request, UT_CLAIM_DIE_WITH_OPENER);
	while (count)
		close(stand_ins[--count]);
}

static void claim_in_pool(const struct args *args, struct request request)
{
	find_devices_pool(args, &request);
	/* A pool that was chosen may have less than the default. */
	if (!args->value[OPT_MEM] && (*request.pool || request.at)) {
		struct ut_pool_entry pool = choose_pool(&request);
		__u64 rest = request.at ? pool.phys + pool.untyped_size - request.at : pool.longest;

		if (rest && rest < request.size)
			request.size = rest;
	}
	claim_memory(opener, &request, UT_CLAIM_DIE_WITH_OPENER);
}

/* The opener is never passed on, so the claim ends exactly when utctl does. */
static int claim_cspace(const struct args *args, const struct request *request)
{
	struct request granted = *request;
	struct ut_cap_info claimed;

	opener = must(ut_open_device());
	if (inside_grant())
		claim_in_grant(args, *request);
	else
		claim_in_pool(args, *request);
	if (!args->value[OPT_USER] && !request->exact_rights)
		return must(ut_export(opener, UT_SELF, UT_SAME_RIGHTS, 0));

	/* A named grant may have fewer rights than the pool, and has no fallback pages. */
	must(ut_info(opener, UT_SLOT_UNTYPED, &claimed));
	if (!request->exact_rights)
		granted.rights &= claimed.rights;
	if (inside_grant())
		granted.grant_flags = 0;
	return grant_claim(opener, &granted);
}

/* The grant's own descriptor is not passed on, so the grant too ends when utctl does. */
static int carve_cspace(const struct request *request)
{
	unsigned int rights = request->rights;
	struct ut_cap_info source;
	int outer = cspace(), err;

	must(ut_info(outer, UT_SLOT_UNTYPED, &source));
	if (request->limit && (!source.phys || source.phys + source.size > request->limit))
		refuse(UT_ERR_INVALID_ARGUMENT,
		       "slot 16 is not known to end below %#llx: give --below to the outermost run",
		       request->limit);
	if (request->at || (*request->pool && !is_in_named_pool(request->pool, source.phys)))
		refuse(UT_ERR_INVALID_ARGUMENT,
		       "this run's memory comes from slot 16: give --%s to the outermost run",
		       request->at ? "at" : "pool");
	if (!request->exact_rights)
		rights &= source.rights;
	err = ut_delegate(outer, request->size, request->budget, rights,
			  UT_GRANT_DIE_WITH_FD | request->grant_flags, &delegation);
	/* A delegate may have no fallback pages to pass on. */
	if (err == -EPERM)
		err = ut_delegate(outer, request->size, request->budget, rights,
				  UT_GRANT_DIE_WITH_FD, &delegation);
	must(err);
	return must(ut_export(delegation.fd, UT_SELF, UT_SAME_RIGHTS, 0));
}

/* Revoking the untyped ends the grant, and so does closing it. */
static int lend_cspace(const struct request *request, __u64 untyped)
{
	unsigned int rights = request->rights;
	struct ut_cap_info source;

	must(ut_info(cspace(), untyped, &source));
	if (!request->exact_rights)
		rights &= source.rights;
	/* An earlier run leaves its watermark. This fails if something is still in the untyped. */
	ut_reset(cspace(), untyped);
	opener = ut_grant(cspace(), untyped, request->budget, rights,
			  UT_GRANT_DIE_WITH_FD | request->grant_flags);
	if (opener == -EPERM)
		opener = ut_grant(cspace(), untyped, request->budget, rights, UT_GRANT_DIE_WITH_FD);
	return must(ut_export(must(opener), UT_SELF, UT_SAME_RIGHTS, 0));
}

static void take_back(void)
{
	take_devices_back();
	/* A pool that was made for a device goes when that is unbound, if no claim is in it. */
	close(opener);
	unbind_early_device();
	/* This fails only if the outer CSpace has gone, and then so has ours. */
	ut_undelegate(&delegation);
}

static void run(const struct args *args)
{
	struct request request = parse_run(args);
	int cs;

	hold_signals();
	atexit(take_back);
	if (args->value[OPT_FROM])
		cs = lend_cspace(&request, parse_cap(args->value[OPT_FROM]));
	else
		cs = inside_run() ? carve_cspace(&request) : claim_cspace(args, &request);
	give_devices(args, cs, request.exact_rights ? request.rights : UT_SAME_RIGHTS);
	if (args->value[OPT_HEAP])
		give_heaps(cs);
	if (args->value[OPT_EXEC] || is_service())
		become_command(args->word, cs, args->value[OPT_USER]);
	exit(run_command(args->word, cs, args->value[OPT_USER]));
}

const struct verb run_verbs[] = {
	{ "run", "[OPTION]... -- COMMAND...", 1, COMMAND_WORDS,
	  OPT(MEM) | OPT(USER) | OPT(DEVICE) | OPT(UNSAFE_DMA) | OPT(RESET) | OPT(NO_RESET) |
	  OPT(RANGE) | OPT(POOL) | OPT(AT) | OPT(FROM) |
	  OPT(BUDGET) | OPT(BELOW) | OPT(RIGHTS) | OPT(HEAP) | OPT(EXEC), run,
	  "Start a command with memory and a CSpace of its own",
	  "Slot 16 is an unused untyped, and slots 100 to 1023 are empty. Devices are in\n"
	  "the slots from 8, their memory BARs from 17, and they come with the phys and pin\n"
	  "rights. Inside another run, the memory is carved from its slot 16, and keeps\n"
	  "its rights unless --user or --rights narrows them. When COMMAND ends, all of it\n"
	  "is revoked, and utctl exits as COMMAND did. --user takes away the phys and pin\n"
	  "rights, unless a device needs them or --heap needs pin. --from gives all of\n"
	  "another untyped of the outer run, which can take it back with 'utctl revoke'.",
	  "run --mem 16M --user nobody -- sh" },
	{}
};
