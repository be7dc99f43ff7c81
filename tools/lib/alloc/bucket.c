// SPDX-License-Identifier: MIT
/*
 * The bucket: one untyped, and a mirror of its watermark for dry runs.
 */
#include "tree.h"

/**
 * struct bucket - a watermark object source
 * @source: the interface
 * @from: records and slots
 * @objects: bare nodes, by capability
 * @untyped: the untyped
 * @info: as it was when it was added; all zeroes until then
 * @base: see ut__find_base()
 * @watermark: as in the module
 * @planned: the watermark in a dry run
 * @run: that dry run's id
 */
struct bucket {
	struct ut_object_source source;
	struct ut_allocator from;
	struct ut__tree objects;
	__u64 untyped;
	struct ut_cap_info info;
	__u64 base;
	__u64 watermark;
	__u64 planned;
	__u64 run;
};

static struct bucket *to_bucket(struct ut_object_source *source)
{
	return container_of(source, struct bucket, source);
}

static int bucket_add(struct ut_object_source *source, __u64 untyped)
{
	struct bucket *bucket = to_bucket(source);
	struct ut_cap_info info;
	int err;

	if (bucket->info.size)
		return ut__fail(UT_ERR_BUSY, "a bucket holds one untyped, and has it already");
	err = ut__take_over(bucket->from.cs, untyped, false, &info) ?:
	      ut__find_base(&bucket->from, untyped, &info, &bucket->base);
	if (!err) {
		bucket->untyped = untyped;
		bucket->info = info;
	}
	return err;
}

/* Moves @watermark past the object, if it fits. */
static int place(struct bucket *bucket, const struct ut_request *request, __u64 *watermark)
{
	__u64 size, align, padding, room = bucket->info.size - *watermark;
	int err = ut__measure(bucket->from.cs, request, false, &size, &align);

	if (err)
		return err;
	padding = -(bucket->base + *watermark) & (align - 1);
	if (align > bucket->info.size || size > room || padding > room - size)
		return ut__short_of(UT_RESOURCE_UNTYPED, size + padding, room,
				    "too little is left above the bucket's watermark");
	if (request->limit && (!(bucket->info.rights & UT_RIGHT_PHYS) ||
			       bucket->base + *watermark + padding + size > request->limit))
		return ut__short_of(UT_RESOURCE_UNTYPED, size, 0,
				    "nothing in the bucket is known to be below the limit");
	*watermark += padding + size;
	return 0;
}

static int bucket_alloc(struct ut_object_source *source, const struct ut_request *request,
			__u64 *cap)
{
	struct bucket *bucket = to_bucket(source);
	struct ut_record_source *records = bucket->from.records;
	__u64 watermark = bucket->watermark;
	int err = place(bucket, request, &watermark);
	struct ut__node *node;

	if (err)
		return err;
	node = ut__new(records, sizeof(*node));
	if (!node)
		return -ENOMEM;
	err = ut__retype(&bucket->from, bucket->untyped, &request->shape, cap, NULL);
	if (err) {
		records->free(records, node, sizeof(*node));
		return err;
	}
	ut__tree_insert(&bucket->objects, node, *cap, 0);
	bucket->watermark = watermark;
	return 0;
}

static void forget(struct bucket *bucket, struct ut__node *node)
{
	ut__tree_remove(&bucket->objects, node);
	ut__discard(&bucket->from, node->key);
	bucket->from.records->free(bucket->from.records, node, sizeof(*node));
}

static int bucket_free(struct ut_object_source *source, __u64 cap)
{
	struct bucket *bucket = to_bucket(source);
	struct ut__node *node = ut__tree_find(&bucket->objects, cap);
	bool last;
	int err;

	if (!node)
		return ut__not_allocated(cap);
	last = !ut__tree_prev(node) && !ut__tree_next(node);
	err = last ? ut__wipe(bucket->from.cs, bucket->untyped) : ut_revoke(bucket->from.cs, cap);
	if (err)
		return err;
	if (last)
		bucket->watermark = 0;
	forget(bucket, node);
	return 0;
}

static int bucket_plan(struct ut_object_source *source, const struct ut_request *request,
		       struct ut_dry_run *run)
{
	struct bucket *bucket = to_bucket(source);

	if (bucket->run != run->id)
		bucket->planned = bucket->watermark;
	bucket->run = run->id;
	ut__plan_object(run, request->shape.type);
	run->records += UT_RECORD_SIZE;
	return place(bucket, request, &bucket->planned);
}

static void bucket_destroy(struct ut_object_source *source)
{
	struct bucket *bucket = to_bucket(source);
	struct ut__node *node;

	if (bucket->info.size)
		ut__wipe(bucket->from.cs, bucket->untyped);
	/* Highest slot first, which suits a bump source. */
	while ((node = ut__tree_up_to(&bucket->objects, UINT64_MAX)))
		forget(bucket, node);
	bucket->from.records->free(bucket->from.records, bucket, sizeof(*bucket));
}

int ut_bucket_create(const struct ut_allocator *from, struct ut_object_source **objects)
{
	struct bucket *bucket = ut__new(from->records, sizeof(*bucket));

	if (!bucket)
		return -ENOMEM;
	bucket->source = (struct ut_object_source){
		bucket_add, bucket_alloc, bucket_free, bucket_plan, bucket_destroy
	};
	bucket->from = *from;
	*objects = &bucket->source;
	return 0;
}
