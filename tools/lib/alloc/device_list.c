// SPDX-License-Identifier: MIT
/*
 * The free list for device memory, by address.
 *
 * A watermark never goes back, so a request cuts its free piece in up to three:
 * what is before it, itself, and what is after. The three merge when all are free.
 */
#include "block.h"

struct span {
	__u64 start;
	__u64 end;
};

static void file(struct ut__forest *forest, struct ut__block *block, bool in)
{
	if (in)
		ut__tree_insert(&forest->free, &block->node, block->base, 0);
	else
		ut__tree_remove(&forest->free, &block->node);
}

static int device_add(struct ut_object_source *source, __u64 untyped)
{
	struct ut__forest *forest = ut__to_forest(source);
	struct ut_cap_info info;
	int err = ut__root_add(forest, untyped, true, &info);

	if (err)
		return err;
	if (!(info.rights & UT_RIGHT_PHYS)) {
		ut__root_remove(forest);
		return ut__fail_slot(UT_ERR_INSUFFICIENT_RIGHTS, untyped,
				     "allocating by address needs the phys right");
	}
	ut__block_set_free(forest, forest->roots, true);
	return 0;
}

static int find_span(int cs, const struct ut_request *request, struct span *span)
{
	unsigned int type = request->shape.type;
	__u64 size, align;
	int err = ut__measure(cs, request, true, &size, &align);

	if (err)
		return err;
	if (type != UT_TYPE_FRAME && type != UT_TYPE_UNTYPED)
		return ut__fail(UT_ERR_INVALID_OPERATION,
				"device memory makes only Frames and untypeds");
	if (size < ut__page_size() || request->phys & (align - 1) ||
	    __builtin_add_overflow(request->phys, size, &span->end))
		return ut__invalid("%#llx bytes at %#llx are not whole pages, aligned to %#llx",
				   size, request->phys, align);
	span->start = request->phys;
	return 0;
}

static bool holds(const struct ut__block *block, const struct span *span)
{
	return span->start >= block->base && span->end <= block->base + block->size;
}

static int fail_taken(const struct span *span)
{
	return ut__fail(UT_ERR_BUSY,
			"%#llx to %#llx is in use, or lies across free pieces that cannot merge yet",
			span->start, span->end);
}

static int find_piece(struct ut__forest *forest, const struct span *span, struct ut__block **piece)
{
	*piece = ut__entry(ut__tree_up_to(&forest->free, span->start), struct ut__block, node);
	if (*piece && holds(*piece, span))
		return 0;
	for (struct ut__block *root = forest->roots; root; root = root->next)
		if (holds(root, span))
			return fail_taken(span);
	return ut__fail(UT_ERR_NOT_FOUND, "no device untyped of this allocator holds %#llx to %#llx",
			span->start, span->end);
}

/* Leaves @piece as the block for @span. */
static int isolate(struct ut__forest *forest, const struct span *span, struct ut__block **piece)
{
	struct ut__block *whole = *piece;
	const __u64 edges[] = { whole->base, span->start, span->end, whole->base + whole->size };

	if (whole->size == span->end - span->start)
		return 0;
	for (unsigned int i = 1; i < COUNT_OF(edges); i++) {
		__u64 size = edges[i] - edges[i - 1];
		int err = size ? ut__block_cut(forest, whole, size) : 0;

		if (err) {
			ut__block_undo(forest, whole);
			return err;
		}
	}
	for (struct ut__block *part = whole->child; part; part = part->next) {
		if (part->base == span->start)
			*piece = part;
		else
			ut__block_set_free(forest, part, true);
	}
	return 0;
}

static int device_alloc(struct ut_object_source *source, const struct ut_request *request,
			__u64 *cap)
{
	struct ut__forest *forest = ut__to_forest(source);
	struct ut__block *piece;
	struct span span;
	int err = find_span(forest->from.cs, request, &span) ?: find_piece(forest, &span, &piece);

	if (err)
		return err;
	ut__block_set_free(forest, piece, false);
	return isolate(forest, &span, &piece) ?:
	       ut__block_give(forest, piece, &request->shape, piece->size, cap);
}

/* Narrows @piece to what the earlier requests of a dry run leave around @span. */
static int replay(int cs, const struct ut_dry_run *run, const struct span *span,
		  struct span *piece)
{
	for (size_t i = 0; i < run->met; i++) {
		struct span taken;
		int err;

		if (!(run->requests[i].flags & UT_REQUEST_DEVICE))
			continue;
		err = find_span(cs, &run->requests[i], &taken);
		if (err)
			return err;
		if (taken.start < span->end && span->start < taken.end)
			return fail_taken(span);
		if (taken.end <= span->start && taken.end > piece->start)
			piece->start = taken.end;
		if (taken.start >= span->end && taken.start < piece->end)
			piece->end = taken.start;
	}
	return 0;
}

static int device_plan(struct ut_object_source *source, const struct ut_request *request,
		       struct ut_dry_run *run)
{
	struct ut__forest *forest = ut__to_forest(source);
	struct ut__block *block;
	struct span span, piece;
	unsigned int rests;
	int err = find_span(forest->from.cs, request, &span) ?: find_piece(forest, &span, &block);

	if (err)
		return err;
	piece = (struct span){ block->base, block->base + block->size };
	err = replay(forest->from.cs, run, &span, &piece);
	if (err)
		return err;
	rests = (piece.start < span.start) + (span.end < piece.end);
	run->splits += !!rests;
	ut__block_plan(run, rests ? rests + 1 : 0, &request->shape, true);
	return 0;
}

int ut_device_list_create(const struct ut_allocator *from, struct ut_object_source **objects)
{
	struct ut__forest *forest = ut__new(from->records, sizeof(*forest));

	if (!forest)
		return -ENOMEM;
	*forest = (struct ut__forest){
		.source = {
			device_add, device_alloc, ut__forest_free, device_plan, ut__forest_destroy
		},
		.from = *from,
		.file = file,
		.size = sizeof(*forest),
	};
	*objects = &forest->source;
	return 0;
}
