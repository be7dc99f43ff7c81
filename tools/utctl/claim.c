// SPDX-License-Identifier: MIT
/*
 * Claiming the memory that a run or a name asks for.
 */
#include <string.h>
#include <sys/prctl.h>
#include <unistd.h>

#include "utctl.h"

/* What the opener keeps of a claim's budget, for the slots of the grant. */
#define OPENER_PAGES	4

struct request parse_request(const struct args *args, const char *size, const char *what)
{
	const char *rights = args->value[OPT_RIGHTS];

	return (struct request){
		.size = strcmp(size, "all") ? parse_pages_size(size, what) : UT_ALL_MEMORY,
		.budget = parse_pages_size(args->value[OPT_BUDGET], "--budget"),
		.limit = parse_optional_size(args->value[OPT_BELOW], "--below"),
		.rights = rights ? parse_rights(rights) : UT_RIGHTS_ALL,
		.exact_rights = rights,
		.uid = geteuid(),
	};
}

/* A claim is listed under the user who makes it. Returns whether the user was changed. */
static bool act_as(uid_t uid)
{
	int death_signal = 0;

	if (uid == geteuid())
		return false;
	prctl(PR_GET_PDEATHSIG, &death_signal);
	if (seteuid(uid))
		return false;
	prctl(PR_SET_PDEATHSIG, death_signal);
	return true;
}

/* Returns the claim's number. */
__u64 claim_memory(int opener, const struct request *request, unsigned int flags)
{
	bool all = request->size == UT_ALL_MEMORY, changed;
	__u64 size = all ? 0 : request->size, roomy;
	struct ut_cmd_version version;
	struct ut_cmd_claim claim;
	uid_t self = geteuid();
	int err = -1;

	must(ut_version(opener, &version));
	roomy = request->headroom * version.min_budget;
	if (!request->one_frame)
		roomy += size / 8 / getpagesize() * getpagesize();
	flags |= all ? UT_CLAIM_ALL : 0;

	changed = act_as(request->uid);
	if (!request->budget && !all)
		err = ut_claim(opener, size, roomy, request->limit, flags, &claim);
	if (err)
		err = ut_claim(opener, size, request->budget, request->limit, flags, &claim);
	if (changed && !act_as(self))
		refuse_errno("change user");
	must(err);
	return claim.id;
}

/* Returns a CSpace that has all of the opener's claim, with the rights of @request. */
int grant_claim(int opener, const struct request *request)
{
	__u64 limit, used, kept;

	must(ut_budget(opener, &limit, &used));
	kept = used + OPENER_PAGES * getpagesize();
	return must(ut_grant(opener, UT_SLOT_UNTYPED,
			     limit > kept ? (limit - kept) / getpagesize() * getpagesize() : 0,
			     request->rights, request->grant_flags));
}
