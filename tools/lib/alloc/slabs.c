// SPDX-License-Identifier: MIT
/*
 * Slabs of small kernel objects.
 *
 * The slab keeps each object's first capability, and gives out a copy. Revoking
 * the first then reaches all that the user derived, wherever it was moved, and
 * wakes whoever still waits on the object.
 */
#include "tree.h"

#define MIN_PER_BUCKET	8

/* An untyped that holds objects of one type. */
struct bucket {
	struct ut__node node;	/* by capability */
	struct slab *slab;
	unsigned int made;
	unsigned int used;
};

struct object {
	struct ut__node node;	/* in use: by the copy. Spare: by bucket, then master. */
	struct bucket *bucket;
	__u64 master;
};

static_assert(sizeof(struct bucket) <= UT_RECORD_SIZE && sizeof(struct object) <= UT_RECORD_SIZE,
	      "each is one record");

/* What can be given out without another bucket. */
struct stock {
	__u64 spare;
	unsigned int unmade;
};

/**
 * struct slab - the objects of one type
 * @spares: those that wait to be recycled
 * @open: the one bucket with room for more, while @stock says that there is any
 * @stock: what there is
 * @planned: the same in a dry run
 * @type: the type
 * @bucket_bits: the size of a bucket
 * @per_bucket: how many it holds; 0 if the type is not served from here
 */
struct slab {
	struct ut__tree spares;
	struct bucket *open;
	struct stock stock;
	struct stock planned;
	unsigned int type;
	unsigned int bucket_bits;
	unsigned int per_bucket;
};

/* The types whose state scrub() knows. */
static const unsigned int small_types[] = {
	UT_TYPE_NOTIFICATION, UT_TYPE_TCB, UT_TYPE_SCHED_CONTEXT, UT_TYPE_IRQ_HANDLER,
	UT_TYPE_IO_PORT,
};

struct slabs {
	struct ut_object_source source;
	struct ut_allocator from;
	struct ut__tree buckets;
	struct ut__tree used;
	struct slab slab[COUNT_OF(small_types)];
	__u64 run;
};

static struct slabs *to_slabs(struct ut_object_source *source)
{
	return container_of(source, struct slabs, source);
}

/* NULL for anything unusual, which the source below then serves or refuses. */
static struct slab *slab_for(struct slabs *slabs, const struct ut_request *request)
{
	struct ut_shape plain = { .type = request->shape.type };

	if (request->flags || request->limit || memcmp(&request->shape, &plain, sizeof(plain)))
		return NULL;
	for (struct slab *slab = slabs->slab; slab < slabs->slab + COUNT_OF(slabs->slab); slab++)
		if (slab->type == plain.type && slab->per_bucket)
			return slab;
	return NULL;
}

static struct ut_request bucket_request(const struct slab *slab)
{
	return (struct ut_request){
		.shape = { .type = UT_TYPE_UNTYPED, .size_bits = slab->bucket_bits },
	};
}

static int open_bucket(struct slabs *slabs, struct slab *slab)
{
	struct ut_record_source *records = slabs->from.records;
	struct ut_request request = bucket_request(slab);
	struct bucket *bucket = ut__new(records, sizeof(*bucket));
	__u64 cap;
	int err;

	if (!bucket)
		return -ENOMEM;
	err = ut_alloc(&slabs->from, &request, &cap);
	if (err) {
		records->free(records, bucket, sizeof(*bucket));
		return err;
	}
	bucket->slab = slab;
	ut__tree_insert(&slabs->buckets, &bucket->node, cap, 0);
	slab->open = bucket;
	slab->stock.unmade = slab->per_bucket;
	return 0;
}

static void shelve(struct object *object)
{
	struct bucket *bucket = object->bucket;

	ut__tree_insert(&bucket->slab->spares, &object->node, bucket->node.key, object->master);
	bucket->slab->stock.spare++;
}

static void unshelve(struct object *object)
{
	ut__tree_remove(&object->bucket->slab->spares, &object->node);
	object->bucket->slab->stock.spare--;
}

static void close_if_unused(struct slabs *slabs, struct bucket *bucket)
{
	struct ut_record_source *records = slabs->from.records;
	struct slab *slab = bucket->slab;

	if (bucket->used)
		return;
	for (; bucket->made; bucket->made--) {
		struct object *object = container_of(ut__tree_up_to(&slab->spares, bucket->node.key),
						     struct object, node);

		unshelve(object);
		ut__discard(&slabs->from, object->master);
		records->free(records, object, sizeof(*object));
	}
	if (slab->open == bucket) {
		slab->open = NULL;
		slab->stock.unmade = 0;
	}
	ut__tree_remove(&slabs->buckets, &bucket->node);
	ut_free(&slabs->from, bucket->node.key);
	records->free(records, bucket, sizeof(*bucket));
}

static int make_spare(struct slabs *slabs, struct slab *slab)
{
	struct ut_record_source *records = slabs->from.records;
	struct ut_shape shape = { .type = slab->type };
	int err = slab->stock.unmade ? 0 : open_bucket(slabs, slab);
	struct object *object;

	if (err)
		return err;
	object = ut__new(records, sizeof(*object));
	err = object ? ut__retype(&slabs->from, slab->open->node.key, &shape, &object->master,
				  NULL) : -ENOMEM;
	if (err) {
		if (object)
			records->free(records, object, sizeof(*object));
		UT_KEEPING_ERROR(close_if_unused(slabs, slab->open));
		return err;
	}
	object->bucket = slab->open;
	slab->open->made++;
	slab->stock.unmade--;
	shelve(object);
	return 0;
}

static int copy_out(const struct ut_allocator *from, __u64 master, __u64 *cap)
{
	int err = from->slots->alloc(from->slots, cap);

	if (err)
		return err;
	err = ut_copy(from->cs, master, *cap, UT_SAME_RIGHTS);
	if (err)
		from->slots->free(from->slots, *cap);
	return err;
}

static int slabs_alloc(struct ut_object_source *source, const struct ut_request *request,
		       __u64 *cap)
{
	struct slabs *slabs = to_slabs(source);
	struct slab *slab = slab_for(slabs, request);
	struct object *object;
	int err;

	if (!slab)
		return slabs->from.objects->alloc(slabs->from.objects, request, cap);
	err = slab->stock.spare ? 0 : make_spare(slabs, slab);
	if (err)
		return err;

	object = container_of(ut__tree_from(&slab->spares, 0), struct object, node);
	err = copy_out(&slabs->from, object->master, cap);
	if (err) {
		UT_KEEPING_ERROR(close_if_unused(slabs, object->bucket));
		return err;
	}
	unshelve(object);
	object->bucket->used++;
	ut__tree_insert(&slabs->used, &object->node, *cap, 0);
	return 0;
}

/* Leaves the object as retype made it. The revoke goes first, so that nothing dirties it again. */
static int scrub(int cs, unsigned int type, __u64 master)
{
	int err = ut_revoke(cs, master);

	if (err)
		return err;
	if (type == UT_TYPE_NOTIFICATION)
		err = ut_wait(cs, master, UT_NO_WAIT, NULL);
	else if (type == UT_TYPE_IRQ_HANDLER || type == UT_TYPE_IO_PORT)
		err = ut_unbind(cs, master);
	/* Without the right, no user can have left that state, or none can see it. */
	return err == -EAGAIN || err == -EACCES ? 0 : err;
}

static void take_back(struct slabs *slabs, struct object *object)
{
	struct bucket *bucket = object->bucket;

	ut__tree_remove(&slabs->used, &object->node);
	ut__discard(&slabs->from, object->node.key);
	shelve(object);
	bucket->used--;
	close_if_unused(slabs, bucket);
}

static int slabs_free(struct ut_object_source *source, __u64 cap)
{
	struct slabs *slabs = to_slabs(source);
	struct object *object = ut__entry(ut__tree_find(&slabs->used, cap), struct object, node);
	int err;

	if (!object)
		return ut__tree_find(&slabs->buckets, cap) ? ut__not_allocated(cap) :
							     ut_free(&slabs->from, cap);
	err = scrub(slabs->from.cs, object->bucket->slab->type, object->master);
	if (!err)
		take_back(slabs, object);
	return err;
}

static int slabs_plan(struct ut_object_source *source, const struct ut_request *request,
		      struct ut_dry_run *run)
{
	struct slabs *slabs = to_slabs(source);
	struct ut_object_source *below = slabs->from.objects;
	struct slab *slab = slab_for(slabs, request);

	if (!slab)
		return below->plan(below, request, run);
	for (unsigned int i = 0; slabs->run != run->id && i < COUNT_OF(slabs->slab); i++)
		slabs->slab[i].planned = slabs->slab[i].stock;
	slabs->run = run->id;

	run->slots++;
	if (slab->planned.spare) {
		slab->planned.spare--;
		return 0;
	}
	if (!slab->planned.unmade) {
		struct ut_request bucket = bucket_request(slab);
		int err = below->plan(below, &bucket, run);

		if (err)
			return err;
		slab->planned.unmade = slab->per_bucket;
		run->records += UT_RECORD_SIZE;
	}
	slab->planned.unmade--;
	ut__plan_object(run, slab->type);
	run->records += UT_RECORD_SIZE;
	return 0;
}

static int slabs_add(struct ut_object_source *source, __u64 untyped)
{
	struct ut_object_source *below = to_slabs(source)->from.objects;

	return below->add(below, untyped);
}

/* What was passed on belongs to the source below, and goes when that does. */
static void slabs_destroy(struct ut_object_source *source)
{
	struct slabs *slabs = to_slabs(source);
	struct ut__node *node;

	while ((node = ut__tree_up_to(&slabs->used, UINT64_MAX)))
		take_back(slabs, container_of(node, struct object, node));
	slabs->from.records->free(slabs->from.records, slabs, sizeof(*slabs));
}

static void size_slab(int cs, struct slab *slab)
{
	struct ut_shape shape = { .type = slab->type };
	__u64 size, page = ut__page_size();

	if (ut_measure(cs, &shape, &size, NULL) || size >= page)
		return;
	slab->bucket_bits = ut__log2_up(size * MIN_PER_BUCKET > page ? size * MIN_PER_BUCKET : page);
	slab->per_bucket = (1U << slab->bucket_bits) / size;
}

int ut_slabs_create(const struct ut_allocator *from, struct ut_object_source **objects)
{
	struct slabs *slabs = ut__new(from->records, sizeof(*slabs));

	if (!slabs)
		return -ENOMEM;
	slabs->source = (struct ut_object_source){
		slabs_add, slabs_alloc, slabs_free, slabs_plan, slabs_destroy
	};
	slabs->from = *from;
	for (unsigned int i = 0; i < COUNT_OF(small_types); i++) {
		slabs->slab[i].type = small_types[i];
		size_slab(from->cs, &slabs->slab[i]);
	}
	*objects = &slabs->source;
	return 0;
}
