// SPDX-License-Identifier: GPL-2.0-only
/* The model's objects and capabilities, and the rules of how long each lives. */
#include <obstack.h>
#include <search.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "model.h"

#define obstack_chunk_alloc	malloc
#define obstack_chunk_free	free

struct model model;

static struct obstack memory;
static void *memory_start;
static void *ids_seen;
static char first_disagreement[256];

void model_start(int monitor)
{
	room_start(monitor);
	untyped_start(monitor);
	obstack_begin(&memory, MIB);
	memory_start = obstack_alloc(&memory, 0);
	TAILQ_INIT(&model.objects);
	TAILQ_INIT(&model.caps);
	TAILQ_INIT(&model.regions);
}

static void keep(void *key)
{
	(void)key;
}

void model_clear(void)
{
	for_each(cap, caps)
		delete_cap(cap);
	settle();
	tdestroy(ids_seen, keep);
	ids_seen = NULL;
	obstack_free(&memory, memory_start);
	*first_disagreement = 0;
}

void *model_alloc(size_t size)
{
	return memset(obstack_alloc(&memory, size), 0, size);
}

void disagree(const char *format, ...)
{
	va_list args;

	if (*first_disagreement)
		return;
	va_start(args, format);
	vsnprintf(first_disagreement, sizeof(first_disagreement), format, args);
	va_end(args);
}

const char *disagreement(void)
{
	return *first_disagreement ? first_disagreement : NULL;
}

static int compare_ids(const void *a, const void *b)
{
	return memcmp(a, b, sizeof(__u64));
}

/* A number is the module's to choose, but must be new, and then stay. */
__u64 learn_id(__u64 *id, __u64 shown)
{
	if (!*id) {
		*id = shown;
		if (!shown || *(__u64 **)tsearch(id, &ids_seen, compare_ids) != id)
			disagree("the number %llu is not a new one", shown);
	}
	return *id;
}

struct object *new_object(__u32 type, struct object *parent)
{
	struct object *object = model_alloc(sizeof(*object));

	object->live = true;
	object->type = type;
	object->parent = parent;
	object->family = object;
	object->origin = parent ? parent->origin : NULL;
	TAILQ_INSERT_TAIL(&model.objects, object, node);
	return object;
}

bool descends_from(const struct cap *cap, const struct cap *ancestor)
{
	while (cap && cap->parent != ancestor)
		cap = cap->parent;
	return cap;
}

struct cap *new_cap(struct cap *parent, struct object *object, __u32 rights, struct object *payer)
{
	struct cap *cap = model_alloc(sizeof(*cap)), *last = parent;

	*cap = (struct cap){
		.live = true, .parent = parent, .object = object, .rights = rights, .payer = payer,
		.badge = parent && parent->object == object ? parent->badge : 0,
	};
	if (!parent) {
		TAILQ_INSERT_TAIL(&model.caps, cap, node);
		return cap;
	}
	while (descends_from(TAILQ_NEXT(last, node), parent))
		last = TAILQ_NEXT(last, node);
	TAILQ_INSERT_AFTER(&model.caps, last, cap, node);
	return cap;
}

void delete_cap(struct cap *cap)
{
	if (!cap || !cap->live)
		return;
	for_each(child, caps) {
		if (child->parent == cap)
			child->parent = cap->parent;
	}
	cap->live = false;
	TAILQ_REMOVE(&model.caps, cap, node);
}

void revoke_cap(struct cap *cap)
{
	while (descends_from(TAILQ_NEXT(cap, node), cap))
		delete_cap(TAILQ_NEXT(cap, node));
}

/* Its capabilities, the objects in it, the loans from it, and its claim. */
__u64 count_references(const struct object *object)
{
	__u64 count = 0;

	for_each(cap, caps)
		count += cap->object == object;
	for_each(other, objects)
		count += other->parent == object || other->memory == object;
	return count;
}

/* Whether it has pages out, or a region or an object may yet commit through it. */
bool loan_is_wanted(const struct object *loan)
{
	if (loan->lent)
		return true;
	for_each(region, regions) {
		if (region->demand == loan)
			return true;
	}
	for_each(object, objects) {
		if (object->payer == loan)
			return true;
	}
	return false;
}

static bool grant_is_held(const struct object *grant)
{
	if ((grant->granter && !grant->granter->live) ||
	    (grant->dies_with && !grant->dies_with->live))
		return false;
	for_each(cap, caps) {
		if (cap->exported && (cap->payer == grant || cap->object->origin == grant))
			return true;
		if (cap->object->granter == grant)
			return true;
	}
	return false;
}

static bool cap_is_doomed(const struct cap *cap)
{
	const struct object *object = cap->object;

	if (!cap->payer->live || (cap->slot.cnode && !cap->slot.cnode->live))
		return true;
	if (cap->dmabuf)
		return has_lost_pages(cap);
	if (object->type == UT_TYPE_GRANT)
		return !grant_is_held(object);
	return object->type == UT_TYPE_LOAN && !(object->through && object->through->live) &&
	       !loan_is_wanted(object);
}

/* Stops at the first, since a revoke may remove the walk's next capability. */
static bool remove_a_cap(void)
{
	for_each(cap, caps) {
		if (!cap_is_doomed(cap))
			continue;
		if (cap->object->type == UT_TYPE_GRANT)
			revoke_cap(cap);
		delete_cap(cap);
		return true;
	}
	return false;
}

static void destroy(struct object *object)
{
	object->live = false;
	TAILQ_REMOVE(&model.objects, object, node);
	drop_pages(object, 0, MAX_PAGES);
	vacate(object);
	if (object->type == UT_TYPE_VSPACE)
		empty_cow_pool(object);
	if (object->type != UT_TYPE_LOAN)
		return;
	repay(object, object->unused);
	recall_pages(object);
}

static bool remove_objects(void)
{
	bool removed = false;

	for_each(object, objects)
		object->needed = false;
	for_each(cap, caps)
		cap->object->needed = true;
	for_each(object, objects) {
		if (object->parent)
			object->parent->needed = true;
		if (object->memory)
			object->memory->needed = true;
	}
	for_each(object, objects) {
		if (!object->needed) {
			destroy(object);
			removed = true;
		}
	}
	return removed;
}

/* Removes whatever has lost its reason to exist, until nothing has. */
void settle(void)
{
	do {
		for_each(region, regions) {
			if (!region->cap->live || (region->vspace && !region->vspace->live))
				TAILQ_REMOVE(&model.regions, region, node);
		}
	} while (remove_objects() || remove_a_cap());
}
