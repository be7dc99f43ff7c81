// SPDX-License-Identifier: MIT
/*
 * The CSpace that the verbs use, and whole listings from it.
 */
#include <stdlib.h>
#include <unistd.h>

#include "utctl.h"

static int chosen = -1;
static bool borrowed;

bool inside_run(void)
{
	const char *fd = getenv(UT_FD_VARIABLE);

	return fd && *fd;
}

/* Whether an opener is one of a named grant, and not of the pool. */
bool inside_grant(void)
{
	const char *name = getenv(UT_GRANT_VARIABLE);

	return name && *name;
}

int any_cspace(void)
{
	if (chosen < 0)
		chosen = must(ut_open());
	return chosen;
}

/* Makes the verb act on @cs, which is somebody else's. */
void use_cspace(int cs)
{
	chosen = cs;
	borrowed = true;
}

/* An opener's CSpace would be empty, and gone when this process exits. */
int cspace(void)
{
	if (!inside_run() && !borrowed)
		refuse(UT_ERR_NOT_FOUND, "there is no CSpace, since %s is not set\n%s",
		       UT_FD_VARIABLE, access(UT_DEVICE_PATH, F_OK) ?
		       "Load the module with 'modprobe untyped', then start 'utctl run -- sh'." :
		       "Start a shell that has one with 'utctl run --mem 16M -- sh'.");
	return any_cspace();
}

__u64 slot_in(__u64 cnode, unsigned int index)
{
	return cnode == UT_SELF ? index : UT_SLOT(cnode, index);
}

/* For the verbs that take one capability. A usage error comes before a missing CSpace. */
void call_on_cap(const struct args *args, int (*call)(int cs, __u64 cap))
{
	__u64 cap = parse_cap(args->word[0]);

	must(call(cspace(), cap));
}

/* A @length of 0 becomes all the rest of @cap; %UT_SAME_RIGHTS, read and maybe write. */
void default_range(__u64 cap, __u64 offset, __u64 *length, unsigned int *rights)
{
	struct ut_cap_info info;

	must(ut_info(cspace(), cap, &info));
	if (*rights == UT_SAME_RIGHTS)
		*rights = UT_RIGHT_READ | (info.rights & UT_RIGHT_WRITE);
	if (!*length && offset < info.size)
		*length = info.size - offset;
}

/*
 * Fills @array and *@count from @call, which lists into (@array + *@count, room,
 * &total). The first call only asks for the total, which may then change.
 */
#define LIST_ALL(array, count, call) do {					\
	unsigned int room = 0;							\
	__u64 total;								\
	int listed;								\
										\
	*(count) = 0;								\
	(array) = must_grow(NULL, 0, sizeof(*(array)));				\
	for (;;) {								\
		listed = must(call);						\
		*(count) += listed;						\
		if (*(count) >= total || (room && !listed))			\
			break;							\
		(array) = must_grow(array, total, sizeof(*(array)));		\
		room = total - *(count);					\
	}									\
} while (0)

struct ut_cap_info *list_caps(int (*list)(int, __u64, __u64, struct ut_cap_info *, unsigned int,
					  __u64 *), __u64 cap, size_t *count)
{
	struct ut_cap_info *caps;

	LIST_ALL(caps, count, list(cspace(), cap, *count, caps + *count, room, &total));
	return caps;
}

struct ut_claim_entry *list_claims(size_t *count)
{
	struct ut_claim_entry *claims;

	LIST_ALL(claims, count, ut_claims(any_cspace(), *count, claims + *count, room, &total));
	return claims;
}

struct ut_name *list_names(size_t *count)
{
	struct ut_name *names;

	LIST_ALL(names, count, ut_names(any_cspace(), *count, names + *count, room, &total));
	return names;
}

struct ut_pool_entry *list_pools(size_t *count)
{
	struct ut_pool_entry *pools;

	LIST_ALL(pools, count, ut_pools(any_cspace(), *count, pools + *count, room, &total));
	return pools;
}

struct ut_pool_run *list_pool_runs(__u32 pool, size_t *count)
{
	struct ut_pool_run *runs;

	LIST_ALL(runs, count,
		 ut_pool_map_of(any_cspace(), pool, *count, runs + *count, room, &total));
	return runs;
}

struct ut_held_back *list_held_back(size_t *count)
{
	struct ut_held_back *held;

	LIST_ALL(held, count, ut_held_back(any_cspace(), *count, held + *count, room, &total));
	return held;
}

struct ut_dma_segment *list_dma_segments(__u64 dma, size_t *count)
{
	struct ut_dma_segment *runs;

	LIST_ALL(runs, count, ut_dma_segments(cspace(), dma, *count, runs + *count, room, &total));
	return runs;
}
