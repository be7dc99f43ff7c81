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
	struct request request = {
		.size = strcmp(size, "all") ? parse_pages_size(size, what) : UT_ALL_MEMORY,
		.budget = parse_pages_size(args->value[OPT_BUDGET], "--budget"),
		.limit = parse_optional_size(args->value[OPT_BELOW], "--below"),
		.rights = rights ? parse_rights(rights) : UT_RIGHTS_ALL,
		.exact_rights = rights,
		.uid = geteuid(),
	};

	parse_place(args, &request);
	return request;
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

/* Asking for less would not help. */
static void check_reach(const struct request *request, const struct ut_pool_entry *pool)
{
	__u64 size = request->size == UT_ALL_MEMORY ? (__u64)getpagesize() : request->size;

	if (!request->limit || request->at || size > pool->untyped_size ||
	    pool->phys + size <= request->limit)
		return;
	refuse(UT_ERR_NOT_ENOUGH_MEMORY,
	       "the pool '%s' starts at %#llx, so %s of it cannot end below %#llx\n%s%#llx, or make a pool with 'utctl create pool NAME --size SIZE --below %#llx' and name it with --pool.",
	       pool->name, pool->phys, brief_size(size), request->limit,
	       pool->id ? "Choose a pool that is below " : "Load the module with below=",
	       request->limit, request->limit);
}

/* Returns the claim's number. */
__u64 claim_memory(int opener, const struct request *request, unsigned int flags)
{
	bool all = request->size == UT_ALL_MEMORY, changed;
	__u64 size = all ? 0 : request->size, roomy;
	struct ut_pool_entry pool = {};
	struct ut_cmd_version version;
	struct ut_cmd_claim claim;
	uid_t self = geteuid();
	int err = -1;

	if (inside_grant() && *request->pool)
		refuse(UT_ERR_NOT_PERMITTED,
		       "a named grant has its own memory: give --pool to 'utctl create grant'");
	if (!inside_grant() && (*request->pool || request->at || request->limit)) {
		pool = choose_pool(request);
		check_reach(request, &pool);
	}
	must(ut_version(opener, &version));
	roomy = request->headroom * version.min_budget;
	if (!request->one_frame)
		roomy += size / (pool.backing == UT_BACKING_NO_MAP ? 64 : 8) /
			 getpagesize() * getpagesize();
	flags |= all ? UT_CLAIM_ALL : 0;

	changed = act_as(request->uid);
	if (!request->budget && !all)
		err = ut_claim_from(opener, pool.id, request->at, size, roomy, request->limit,
				    flags, &claim);
	if (err)
		err = ut_claim_from(opener, pool.id, request->at, size, request->budget,
				    request->limit, flags, &claim);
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
