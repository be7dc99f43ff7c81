// SPDX-License-Identifier: MIT
/*
 * Making a CSpace for a command, and taking it back afterwards.
 */
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "utctl.h"

#define DEFAULT_SIZE	"16M"

/* In smallest budgets: room for a grant to a user, and for runs inside this one. */
#define BUDGET_HEADROOM	3

/* What the opener keeps of a claim's budget, for the slots of the grant and devices. */
#define OPENER_PAGES	4

struct request {
	__u64 size;
	__u64 budget;
	unsigned int rights;
	unsigned int grant_flags;
	bool exact_rights;	/* else as many of them as there are to give */
	bool devices;
};

static struct ut_delegation delegation = { .fd = -1 };

static struct request parse_request(const struct args *args)
{
	const char *size = args->value[OPT_MEM] ?: DEFAULT_SIZE, *rights = args->value[OPT_RIGHTS];
	struct request request = {
		.size = strcmp(size, "all") ? parse_size(size, "--mem") : UT_ALL_MEMORY,
		.budget = parse_size(args->value[OPT_BUDGET] ?: "0", "--budget"),
		.rights = rights ? parse_rights(rights) : UT_RIGHTS_ALL,
		.grant_flags = args->value[OPT_USER] ? 0 : UT_GRANT_FALLBACK,
		.exact_rights = rights,
		.devices = args->value[OPT_DEVICE] || args->value[OPT_RANGE],
	};

	check_devices(args);
	if (args->value[OPT_USER] && !rights && !request.devices)
		request.rights &= ~(UT_RIGHT_PHYS | UT_RIGHT_PIN);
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
	if (request->budget || all || ut_claim(opener, size, roomy, 0, flags, NULL))
		must(ut_claim(opener, size, request->budget, 0, flags, NULL));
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
	bool granted = args->value[OPT_USER] || request->exact_rights;
	int opener = must(ut_open_device()), cs;

	claim(opener, request);
	if (granted)
		cs = grant_claim(opener, request);
	else
		cs = must(ut_export(opener, UT_SELF, UT_SAME_RIGHTS, 0));
	give_devices(args, opener, granted ? cs : -1, request->rights);
	return cs;
}

static int carve_cspace(const struct args *args, const struct request *request)
{
	unsigned int rights = request->rights;
	struct ut_cap_info source;
	int outer = cspace(), err;

	/* The command must not get the outer CSpace as well. */
	fcntl(atoi(getenv(UT_FD_VARIABLE)), F_SETFD, FD_CLOEXEC);
	must(ut_info(outer, UT_SLOT_UNTYPED, &source));
	if (!request->exact_rights)
		rights &= source.rights;
	err = ut_delegate(outer, request->size, request->budget, rights, request->grant_flags,
			  &delegation);
	/* A delegate may have no fallback pages to pass on. */
	if (err == -EPERM)
		err = ut_delegate(outer, request->size, request->budget, rights, 0, &delegation);
	must(err);
	if (request->devices)
		give_devices(args, must(ut_open_device()), delegation.fd, request->rights);
	return delegation.fd;
}

static void take_back(void)
{
	/* This fails only if the outer CSpace has gone, and then so has ours. */
	ut_undelegate(&delegation);
	take_devices_back();
}

static void run(const struct args *args)
{
	struct request request = parse_request(args);
	const struct passwd *user = args->value[OPT_USER] ? find_user(args->value[OPT_USER]) : NULL;
	int cs;

	hold_signals();
	atexit(take_back);
	cs = inside_run() ? carve_cspace(args, &request) : claim_cspace(args, &request);
	exit(run_command(args->word, cs, user));
}

const struct verb run_verbs[] = {
	{ "run", "[OPTION]... -- COMMAND...", 1, COMMAND_WORDS,
	  OPT(MEM) | OPT(USER) | OPT(DEVICE) | OPT(RANGE) | OPT(BUDGET) | OPT(RIGHTS), run,
	  "Start a command with memory and a CSpace of its own",
	  "Slot 16 is an unused untyped. Devices follow from 17, and come with the phys\n"
	  "and pin rights. Slots 100 to 1023 are empty. Inside another run, the memory is\n"
	  "carved from its slot 16. When COMMAND ends, all of it is revoked, and utctl\n"
	  "exits as COMMAND did.",
	  "run --mem 16M --user nobody -- sh" },
	{}
};
