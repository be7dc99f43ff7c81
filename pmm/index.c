// SPDX-License-Identifier: GPL-2.0-only
/*
 * The index of free runs: a priority search tree, kept in the FrameMeta of the runs.
 *
 * A node is a run. It is at least as long as any run below it, so a search for a
 * length stops at the first node that is too short. Each level down also halves a
 * range of addresses, so the tree needs no balancing, and is never deeper than a frame
 * number has bits.
 *
 * The first frame of a run holds the links to its two children. A run of two frames or
 * more has its length in its second frame and in its last. Nothing is stored in the free
 * pages themselves, so they can stay zero, and a stray device cannot damage the index.
 *
 * Everything here needs the frame lock.
 */
#include <linux/log2.h>

#include "pmm/internal.h"

static u32 *child(const struct pmm *pmm, u32 run, bool upper)
{
	return upper ? &pmm->meta[run].shares : &pmm->meta[run].page_idx;
}

static void set_children(const struct pmm *pmm, u32 run, u32 lower, u32 upper)
{
	*child(pmm, run, false) = lower;
	*child(pmm, run, true) = upper;
}

/* 0 for no node. */
static u32 length_of(const struct pmm *pmm, const struct pmm_runs *runs, u32 run)
{
	return run == PMM_NO_FRAME ? 0 : pmm_run_length(pmm, runs, run, 1);
}

/* The bit of an offset in the range that chooses between the root's children. */
static u32 top_bit(const struct pmm_runs *runs)
{
	return 1U << __fls(runs->frames);
}

static enum pmm_run_class class_of(const struct pmm *pmm, u32 run, u32 length)
{
	u32 padding = -(u32)(pmm->pfn_base[PMM_ZONE_UNTYPED] + run) % PMM_HUGE_FRAMES;

	return padding + PMM_HUGE_FRAMES <= length ? PMM_RUNS_HUGE : PMM_RUNS_SMALL;
}

/* Indexes a run whose frames are tagged as free, and whose neighbours are not. */
void pmm_index_add(struct pmm *pmm, struct pmm_runs *runs, u32 run, u32 length)
{
	u32 *link = &runs->roots[class_of(pmm, run, length)];
	u32 bit, node;

	if (length > 1) {
		pmm->meta[run + 1].page_idx = length;
		pmm->meta[run + length - 1].page_idx = length;
	}

	for (bit = top_bit(runs); (node = *link) != PMM_NO_FRAME; bit >>= 1) {
		u32 node_length = length_of(pmm, runs, node);

		/* The longer run takes this place, and the other goes on down. */
		if (length > node_length) {
			set_children(pmm, run, *child(pmm, node, false), *child(pmm, node, true));
			*link = run;
			run = node;
			length = node_length;
		}
		link = child(pmm, *link, (run - runs->first) & bit);
	}
	set_children(pmm, run, PMM_NO_FRAME, PMM_NO_FRAME);
	*link = run;
}

void pmm_index_remove(struct pmm *pmm, struct pmm_runs *runs, u32 run, u32 length)
{
	u32 below[2] = { *child(pmm, run, false), *child(pmm, run, true) };
	u32 *link = &runs->roots[class_of(pmm, run, length)];
	u32 bit;

	for (bit = top_bit(runs); *link != run; bit >>= 1)
		link = child(pmm, *link, (run - runs->first) & bit);

	/* The longer child moves up into the gap, and leaves a gap of its own. */
	while (below[0] != below[1]) {
		bool upper = length_of(pmm, runs, below[1]) > length_of(pmm, runs, below[0]);
		u32 heir = below[upper], other = below[!upper];

		below[0] = *child(pmm, heir, false);
		below[1] = *child(pmm, heir, true);
		*child(pmm, heir, !upper) = other;
		*link = heir;
		link = child(pmm, heir, upper);
	}
	*link = PMM_NO_FRAME;
}

static u32 nearer(u32 best, u32 node, bool up)
{
	return best == PMM_NO_FRAME || (up ? node < best : node > best) ? node : best;
}

/*
 * Of the runs with at least @least frames, finds the one that starts nearest to the
 * frame @bound: at or above it if @up, or else at or below it. PMM_NO_FRAME if none does.
 */
u32 pmm_index_nearest(const struct pmm *pmm, const struct pmm_runs *runs, enum pmm_run_class class,
		      u32 bound, u32 least, bool up)
{
	u32 node = runs->roots[class], best = PMM_NO_FRAME, beyond = PMM_NO_FRAME, bit;

	/* On the way to @bound, remember the last subtree that lies wholly beyond it. */
	for (bit = top_bit(runs); length_of(pmm, runs, node) >= least; bit >>= 1) {
		bool upper = (bound - runs->first) & bit;

		if (up ? node >= bound : node <= bound)
			best = nearer(best, node, up);
		if (upper != up && length_of(pmm, runs, *child(pmm, node, up)) >= least)
			beyond = *child(pmm, node, up);
		node = *child(pmm, node, upper);
	}

	for (node = beyond; length_of(pmm, runs, node) >= least;) {
		u32 near = *child(pmm, node, !up);

		best = nearer(best, node, up);
		node = length_of(pmm, runs, near) >= least ? near : *child(pmm, node, up);
	}
	return best;
}

/* The most free frames in a row below @high, which is inside the range or at its end. */
u32 pmm_index_longest(const struct pmm *pmm, const struct pmm_runs *runs, enum pmm_run_class class,
		      u32 high)
{
	u32 straddler = pmm_index_nearest(pmm, runs, class, high - 1, 1, false);
	u32 node = runs->roots[class], longest, bit;

	if (straddler == PMM_NO_FRAME)
		return 0;

	/* Only the last run below @high can cross it. All those before that count in full. */
	longest = min(length_of(pmm, runs, straddler), high - straddler);
	for (bit = top_bit(runs); node != PMM_NO_FRAME; bit >>= 1) {
		bool upper = (straddler - runs->first) & bit;

		if (node < straddler)
			longest = max(longest, length_of(pmm, runs, node));
		if (upper)
			longest = max(longest, length_of(pmm, runs, *child(pmm, node, false)));
		node = *child(pmm, node, upper);
	}
	return longest;
}

static bool starts_run(const struct pmm *pmm, const struct pmm_runs *runs, u32 frame)
{
	return pmm_is_free_in(pmm, runs, frame) && !pmm_is_free_in(pmm, runs, frame - 1);
}

/**
 * pmm_run_is_indexed() - check the index's record of one run, for an audit
 * @pmm: the allocator
 * @runs: the index, which is not changing and may be damaged
 * @run: the first frame of a run, as found from the frames' owners
 * @length: its length, found in the same way
 *
 * Context: Does not sleep.
 * Return: whether a search finds the run, and its lengths and children are right.
 */
bool pmm_run_is_indexed(const struct pmm *pmm, const struct pmm_runs *runs, u32 run, u32 length)
{
	u32 node, offset = run - runs->first, bit;
	enum pmm_run_class class;
	int upper;

	pmm = pmm_of(pmm, run);
	class = class_of(pmm, run, length);
	node = runs->roots[class];
	if (pmm_run_length(pmm, runs, run, 1) != length ||
	    pmm_run_length(pmm, runs, run + length - 1, -1) != length)
		return false;

	for (bit = top_bit(runs); node != run; bit >>= 1) {
		if (!bit || !starts_run(pmm, runs, node))
			return false;
		node = *child(pmm, node, offset & bit);
	}
	for (upper = 0; upper < 2; upper++) {
		u32 half = round_down(offset, 2 * bit) + upper * bit;

		node = *child(pmm, run, upper);
		if (node == PMM_NO_FRAME)
			continue;
		if (!starts_run(pmm, runs, node) || node == run ||
		    node - runs->first - half >= bit || length_of(pmm, runs, node) > length ||
		    class_of(pmm, node, length_of(pmm, runs, node)) != class)
			return false;
	}
	return true;
}
