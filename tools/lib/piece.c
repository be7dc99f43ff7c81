// SPDX-License-Identifier: MIT
/*
 * Reusable pieces of the untyped in UT_SLOT_UNTYPED, here called the root.
 *
 * An untyped's space comes back only when all of it is reset. So each buffer or
 * delegation gets a sub-untyped of its own, a piece, which stays in one of the
 * library's slots after its user has gone, and from which later pieces are cut.
 * When nothing but idle pieces is left in a piece or in the root, they are
 * deleted and it is reset.
 *
 * The CSpace is the only state. Processes that share it share the pieces, and
 * one that is killed leaks nothing.
 */
#include "private.h"

#define MAX_PIECES	(UT_SLOT_SCRATCH - UT_SLOT_LIBRARY_FIRST)

/* In the order in which pieces are forgotten when the slots run out. */
enum piece_use {
	PIECE_BUFFER,	/* holds one Frame */
	PIECE_IDLE,	/* holds only idle pieces, or nothing */
	PIECE_SPLIT,	/* holds other things */
	PIECE_GRANTED,	/* a delegate carves from it, so nobody else may */
};

struct piece {
	__u64 id;
	__u64 size;
	__u64 room;
	unsigned int slot;
	enum piece_use use;
};

struct pieces {
	int cs;
	unsigned int count;
	bool occupied[MAX_PIECES];
	struct piece root;
	struct piece piece[MAX_PIECES];
};

static struct piece describe(const struct ut_cap_info *info, unsigned int slot)
{
	return (struct piece){
		.id = info->id,
		.size = info->size,
		.room = (info->size - info->watermark) & -ut__page_size(),
		.slot = slot,
		.use = PIECE_SPLIT,
	};
}

static struct piece *find(struct pieces *all, __u64 id)
{
	for (unsigned int i = 0; i < all->count; i++)
		if (all->piece[i].id == id)
			return &all->piece[i];
	return NULL;
}

static int load(struct pieces *all, int cs)
{
	struct ut_cap_info caps[UT_SLOT_LIBRARY_LAST + 1];
	int count = ut_slots(cs, UT_SELF, 0, caps, COUNT_OF(caps), NULL);

	*all = (struct pieces){ .cs = cs, .root.slot = UT_SLOT_UNTYPED };
	for (int i = 0; i < count; i++) {
		unsigned int slot = caps[i].index;

		if (slot == UT_SLOT_UNTYPED)
			all->root = describe(&caps[i], slot);
		if (slot < UT_SLOT_LIBRARY_FIRST || slot >= UT_SLOT_SCRATCH)
			continue;
		all->occupied[slot - UT_SLOT_LIBRARY_FIRST] = true;
		if (caps[i].type == UT_TYPE_UNTYPED)
			all->piece[all->count++] = describe(&caps[i], slot);
	}
	return count < 0 ? count : 0;
}

static void forget(struct pieces *all, struct piece *piece)
{
	if (!ut_delete(all->cs, piece->slot))
		all->occupied[piece->slot - UT_SLOT_LIBRARY_FIRST] = false;
	piece->id = 0;
	piece->room = 0;
}

/* Finds out what @piece is used for, and makes it whole if it is idle. */
static void survey(struct pieces *all, struct piece *piece)
{
	struct ut_cap_info tree[MAX_PIECES + 2];
	__u64 total;
	int count = ut_tree(all->cs, piece->slot, 0, tree, COUNT_OF(tree), &total);
	bool idle;

	if (count <= 0)
		return;
	idle = total == (__u64)count && !tree[0].committed;
	for (int i = 1; i < count; i++) {
		if (tree[i].committed || !(tree[i].type == UT_TYPE_LOAN || find(all, tree[i].id)))
			idle = false;
		if (tree[i].type == UT_TYPE_GRANT && tree[i].index == 1)
			piece->use = PIECE_GRANTED;
	}
	if (total == 2 && tree[1].type == UT_TYPE_FRAME)
		piece->use = PIECE_BUFFER;
	if (!idle)
		return;

	/* Not a revoke: others may retype from the root at any time, without the lock. */
	for (int i = count - 1; i > 0; i--)
		if (tree[i].type != UT_TYPE_LOAN)
			forget(all, find(all, tree[i].id));
	if (!tree[0].watermark || !ut_reset(all->cs, piece->slot)) {
		piece->use = PIECE_IDLE;
		piece->room = piece->size;
	}
}

static int merge(struct pieces *all, int cs)
{
	int err = load(all, cs);

	if (err)
		return err;
	survey(all, &all->root);
	for (unsigned int i = 0; i < all->count; i++)
		if (all->piece[i].id)
			survey(all, &all->piece[i]);
	return 0;
}

void ut__pieces_merge(int cs)
{
	struct ut_error error = *ut_last_error();
	struct pieces all;

	merge(&all, cs);
	ut__record(&error);
}

/*
 * Returns an empty slot, forgetting a piece if there is none. What is in that
 * piece lives on, but its space comes back only with its parent's.
 */
static int vacancy(struct pieces *all)
{
	struct piece *victim = NULL;

	for (unsigned int i = 0; i < MAX_PIECES; i++)
		if (!all->occupied[i])
			return UT_SLOT_LIBRARY_FIRST + i;
	for (struct piece *piece = all->piece; piece < all->piece + all->count; piece++)
		if (piece->id && piece->use != PIECE_GRANTED &&
		    (!victim || piece->use < victim->use ||
		     (piece->use == victim->use && piece->size < victim->size)))
			victim = piece;
	if (!victim)
		return ut__fail(UT_ERR_OUT_OF_SLOTS, "slots %d to %d are all in use",
				UT_SLOT_LIBRARY_FIRST, UT_SLOT_SCRATCH - 1);
	forget(all, victim);
	return victim->slot;
}

static int cut(struct pieces *all, unsigned int parent, __u64 size, __u64 align,
	       unsigned int dest)
{
	struct ut_shape shape = { .type = UT_TYPE_UNTYPED, .size = size, .align = align };

	return ut_retype_shape(all->cs, parent, &shape, dest, 1, UT_ANY_OFFSET, NULL);
}

/* Tightest fit first. Without the phys right, only trying tells if the alignment fits. */
static int cut_from_pieces(struct pieces *all, __u64 size, __u64 align, unsigned int dest)
{
	bool tried[MAX_PIECES] = {};
	int err = -ENOMEM;

	while (err == -ENOMEM) {
		struct piece *best = NULL;

		for (unsigned int i = 0; i < all->count; i++) {
			struct piece *piece = &all->piece[i];

			if (!tried[i] && piece->use != PIECE_GRANTED && piece->room >= size &&
			    (!best || piece->room < best->room))
				best = piece;
		}
		if (!best)
			break;
		tried[best - all->piece] = true;
		err = cut(all, best->slot, size, align, dest);
	}
	return err;
}

/*
 * Sizes that creep upwards would leave a trail of idle pieces, each a little too
 * small. Doubling keeps all of the trail smaller than its last piece.
 */
static int cut_with_headroom(struct pieces *all, __u64 size, __u64 align, unsigned int dest)
{
	__u64 roomy = 0;
	int inner;

	for (struct piece *piece = all->piece; piece < all->piece + all->count; piece++)
		if (piece->use == PIECE_IDLE && piece->room < size && 2 * piece->room > roomy)
			roomy = 2 * piece->room;
	if (roomy <= size || cut(all, UT_SLOT_UNTYPED, roomy, align, dest))
		return -ENOMEM;
	all->occupied[dest - UT_SLOT_LIBRARY_FIRST] = true;
	inner = vacancy(all);
	return inner < 0 ? inner : cut(all, dest, size, align, inner) ?: inner;
}

static int cut_anywhere(struct pieces *all, __u64 size, __u64 align)
{
	int dest = vacancy(all), slot;

	if (dest < 0)
		return dest;
	slot = cut_from_pieces(all, size, align, dest) ?: dest;
	if (slot == -ENOMEM)
		slot = cut_with_headroom(all, size, align, dest);
	if (slot == -ENOMEM)
		slot = cut(all, UT_SLOT_UNTYPED, size, align, dest) ?: dest;
	return slot;
}

static __u64 most_room(const struct pieces *all)
{
	__u64 room = all->root.room;

	for (unsigned int i = 0; i < all->count; i++)
		if (all->piece[i].use != PIECE_GRANTED && all->piece[i].room > room)
			room = all->piece[i].room;
	return room;
}

/*
 * Returns the slot of an unused untyped of @size bytes, or of UT_ALL_MEMORY. It
 * counts as idle, so derive something from it before unlocking.
 */
int ut__piece_take(int cs, __u64 size)
{
	struct ut_cmd_version version;
	struct pieces all;
	int slot = ut_version(cs, &version) ?: merge(&all, cs);

	if (slot)
		return slot;
	if (size == UT_ALL_MEMORY)
		size = most_room(&all) ?: version.page_size;
	if (version.huge_size && size >= version.huge_size) {
		slot = cut_anywhere(&all, size, version.huge_size);
		if (slot != -ENOMEM)
			return slot;
	}
	return cut_anywhere(&all, size, 0);
}
