// SPDX-License-Identifier: GPL-2.0-only
/* Arguments for random steps: mostly ones that can work, given the model's state. */
#include <sys/param.h>

#include "choose.h"

/* Few slots are used, so that steps meet. */
#define ROOT_SLOTS	48
#define OTHER_SLOTS	16

struct cap *chosen;

static struct reachable reachable[MAX_LISTED];
static int nr_reachable;

static bool is_listed(const struct reachable *list, int count, const struct object *object)
{
	while (count--) {
		if (list[count].cap->object == object)
			return true;
	}
	return false;
}

static __u64 address_in(__u64 cnode, __u32 index)
{
	return cnode == UT_SELF ? index : UT_SLOT(cnode, index);
}

/* @self, and all that an address can name from it, by one path each. */
int list_reachable(struct cap *self, struct reachable *list, int room)
{
	int count = 0, at = 0;

	if (self->live)
		list[count++] = (struct reachable){ self, UT_SELF };
	for (int depth = 0; depth < UT_MAX_DEPTH; depth++) {
		for (int end = count; at < end; at++) {
			const struct object *cnode = list[at].cap->object;

			if (!cnode->slots || is_listed(list, at, cnode))
				continue;
			for_each(cap, caps) {
				if (cap->slot.cnode == cnode && count < room)
					list[count++] = (struct reachable){
						cap, address_in(list[at].address, cap->slot.index),
					};
			}
		}
	}
	return count;
}

void choose_from(struct cap *self)
{
	nr_reachable = list_reachable(self, reachable, ARRAY_SIZE(reachable));
}

static bool has_type(const struct cap *cap, __u32 type)
{
	return type == ANY_TYPE || cap->object->type == type;
}

int count_reachable(__u32 type)
{
	int count = 0;

	for (int i = 0; i < nr_reachable; i++)
		count += has_type(reachable[i].cap, type);
	return count;
}

static __u64 choose_nonsense(void)
{
	chosen = NULL;
	return ONE_OF(below(UT_SLOT_UNTYPED), UT_SELF, 1 << UT_ROOT_CNODE_BITS,
		      UT_SLOT(below(ROOT_SLOTS), below(2 * OTHER_SLOTS)),
		      UT_SLOT(UT_SLOT(UT_SLOT(below(ROOT_SLOTS), 0), 0), 0), random_word());
}

__u64 choose_cap(__u32 type)
{
	int skip;

	if (one_in(30) || !count_reachable(type))
		type = ANY_TYPE;
	if (one_in(40) || !nr_reachable)
		return choose_nonsense();

	skip = below(count_reachable(type));
	for (int i = 0;; i++) {
		chosen = reachable[i].cap;
		if (has_type(chosen, type) && !skip--)
			return reachable[i].address;
	}
}

/* To be moved or destroyed. That is seldom a claim's untyped, which all else needs. */
__u64 choose_victim(__u32 type)
{
	__u64 address = choose_cap(type);

	if (chosen && chosen->object->type == UT_TYPE_UNTYPED && !chosen->object->parent &&
	    chosen->parent->object->type == UT_TYPE_GRANT && !one_in(30))
		return choose_nonsense();
	return address;
}

__u64 choose_cap_to(const struct object *object)
{
	for (int i = 0, start = below(nr_reachable); i < nr_reachable; i++) {
		chosen = reachable[(start + i) % nr_reachable].cap;
		if (chosen->object == object)
			return reachable[(start + i) % nr_reachable].address;
	}
	return choose_cap(object ? object->type : UT_TYPE_UNTYPED);
}

__u64 choose_empty(void)
{
	struct cap *before = chosen;
	__u64 address = 0;

	for (int tries = one_in(20) ? 1 : 8; tries; tries--) {
		__u64 cnode = one_in(3) ? choose_cap(UT_TYPE_CNODE) : UT_SELF;
		struct slot slot = { NULL, below(OTHER_SLOTS) };

		if (cnode == UT_SELF || !chosen || !chosen->object->slots) {
			cnode = UT_SELF;
			chosen = nr_reachable ? reachable[0].cap : NULL;
		}
		slot.cnode = chosen ? chosen->object : NULL;
		if (slot.cnode && slot.cnode->slots >= ROOT_SLOTS)
			slot.index = below(ROOT_SLOTS);
		address = address_in(cnode, slot.index);
		if (!cap_in(slot))
			break;
	}
	chosen = before;
	return address;
}

/* For a child of the capability that was chosen last. */
__u32 choose_rights(void)
{
	__u32 held = chosen ? chosen->rights : UT_RIGHTS_ALL;

	if (!one_in(4))
		return UT_SAME_RIGHTS;
	return ONE_OF(held & ~(1 << below(7)), held & ~(1 << below(7)), held & random_word(), held,
		      UT_RIGHTS_ALL, below(2 * (UT_RIGHTS_ALL + 1)));
}

/* Near a page that it has, its ends, or where a radix node of some level ends. */
__u64 choose_page(const struct object *object)
{
	__u64 length = object && object->length ? object->length : 16;
	__u64 edge = ONE_OF(0, 0, 0, HUGE_PAGES, HUGE_PAGES * HUGE_PAGES, 1 << 27, length);

	if (one_in(60))
		return ONE_OF(length, length + 1, 1ULL << 32, UINT64_MAX);
	if (object && object->nr_pages && one_in(2))
		return object->pages[below(object->nr_pages)].index;
	if (edge > length || edge < 8)
		return below(MIN(length, 12));
	edge += below(12) - 6;
	return MIN(edge, length - 1);
}

__u64 choose_count(const struct object *object, __u64 first)
{
	__u64 rest = object && first < object->length ? object->length - first : 1;

	if (one_in(40))
		return ONE_OF(0, rest + 1, 1ULL << 32, -first, UINT64_MAX);
	return one_in(6) ? rest : 1 + below(MIN(rest, 8));
}

struct region *choose_region(const struct object *vspace)
{
	struct region *choice = NULL;
	int seen = 0;

	for_each(region, regions) {
		if (vspace && region->vspace == vspace && one_in(++seen))
			choice = region;
	}
	return choice;
}
