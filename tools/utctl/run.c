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

/* What the opener keeps of a claim's budget, for the slots of the grant. */
#define OPENER_PAGES	4

struct request {
	__u64 size;
	__u64 budget;
	__u64 limit;
	unsigned int rights;
	unsigned int grant_flags;
	bool exact_rights;	/* else as many of them as there are to give */
};

static struct ut_delegation delegation = { .fd = -1 };

static struct request parse_request(const struct args *args)
{
	const char *size = args->value[OPT_MEM] ?: DEFAULT_SIZE, *rights = args->value[OPT_RIGHTS];
	struct request request = {
		.size = strcmp(size, "all") ? parse_size(size, "--mem") : UT_ALL_MEMORY,
		.budget = parse_optional_size(args->value[OPT_BUDGET], "--budget"),
		.limit = parse_optional_size(args->value[OPT_BELOW], "--below"),
		.rights = rights ? parse_rights(rights) : UT_RIGHTS_ALL,
		.grant_flags = args->value[OPT_USER] ? 0 : UT_GRANT_FALLBACK,
		.exact_rights = rights,
	};

	check_devices(args);
	if (args->value[OPT_USER] && !rights && !args->value[OPT_DEVICE] && !args->value[OPT_RANGE])
		request.rights = UT_DELEGATE_RIGHTS;
	if (request.size != UT_ALL_MEMORY && (!request.size || request.size % getpagesize()))
		refuse(UT_ERR_INVALID_ARGUMENT, "--mem %s is not one or more whole pages of %d bytes",
		       size, getpagesize());
	return request;
}

static void claim(int opener, const struct request *request)
{
	bool all = request->size == UT_ALL_MEMORY;
	unsigned int flags = UT_CLAIM_DIE_WITH_OPENER | (all ? UT_CLAIM_ALL : 0);
	__u64 size = all ? 0 : request->size, roomy;
	struct ut_cmd_version version;

	must(ut_version(opener, &version));
	roomy = BUDGET_HEADROOM * version.min_budget + size / 8 / getpagesize() * getpagesize();
	if (request->budget || all || ut_claim(opener, size, roomy, request->limit, flags, NULL))
		must(ut_claim(opener, size, request->budget, request->limit, flags, NULL));
}

static int grant_claim(int opener, const struct request *request)
{
	__u64 limit, used, kept;

	must(ut_budget(opener, &limit, &used));
	kept = used + OPENER_PAGES * getpagesize();
	return must(ut_grant(opener, UT_SLOT_UNTYPED,
			     limit > kept ? (limit - kept) / getpagesize() * getpagesize() : 0,
			     request->rights, request->grant_flags));
}

/* The opener is never closed or passed on, so the claim ends exactly when utctl does. */
static int claim_cspace(const struct args *args, const struct request *request)
{
	int opener = must(ut_open_device());

	claim(opener, request);
	if (args->value[OPT_USER] || request->exact_rights)
		return grant_claim(opener, request);
	return must(ut_export(opener, UT_SELF, UT_SAME_RIGHTS, 0));
}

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
	if (!request->exact_rights)
		rights &= source.rights;
	err = ut_delegate(outer, request->size, request->budget, rights, request->grant_flags,
			  &delegation);
	/* A delegate may have no fallback pages to pass on. */
	if (err == -EPERM)
		err = ut_delegate(outer, request->size, request->budget, rights, 0, &delegation);
	must(err);
	return delegation.fd;
}

static void take_back(void)
{
	take_devices_back();
	/* This fails only if the outer CSpace has gone, and then so has ours. */
	ut_undelegate(&delegation);
}

static void run(const struct args *args)
{
	struct request request = parse_request(args);
	int cs;

	hold_signals();
	atexit(take_back);
	cs = inside_run() ? carve_cspace(&request) : claim_cspace(args, &request);
	give_devices(args, cs, request.rights);
	exit(run_command(args->word, cs, args->value[OPT_USER]));
}

const struct verb run_verbs[] = {
	{ "run", "[OPTION]... -- COMMAND...", 1, COMMAND_WORDS,
	  OPT(MEM) | OPT(USER) | OPT(DEVICE) | OPT(UNSAFE_DMA) | OPT(RESET) | OPT(RANGE) |
	  OPT(BUDGET) | OPT(BELOW) | OPT(RIGHTS), run,
	  "Start a command with memory and a CSpace of its own",
	  "Slot 16 is an unused untyped, and slots 100 to 1023 are empty. Devices are in\n"
	  "the slots from 8, their memory BARs from 17, and they come with the phys and pin\n"
	  "rights. Inside another run, the memory is carved from its slot 16, and keeps\n"
	  "its rights unless --user or --rights narrows them. When COMMAND ends, all of it\n"
	  "is revoked, and utctl exits as COMMAND did.",
	  "run --mem 16M --user nobody -- sh" },
	{}
};
