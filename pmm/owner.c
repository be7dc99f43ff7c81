// SPDX-License-Identifier: GPL-2.0-only
/*
 * Ownership: checked free, changes of owner, lookups and counts.
 *
 * A run is checked in full before any of it changes, yet the frame lock is held
 * for one chunk at a time. That is safe because only their owner changes frames,
 * so those that pass stay as they are. The first chunk is checked last, in the
 * same hold of the lock that changes it: of two callers that race to free one
 * run, the second is refused.
 */
#include <linux/bug.h>

#include "pmm/internal.h"

/* Report a caller's bug. Takes the frame lock. Return: @err. */
int pmm_refuse(struct pmm *pmm, int err, u32 frame, const char *why)
{
	spin_lock(&pmm->lock);
	pmm->refusals++;
	spin_unlock(&pmm->lock);

	WARN_ONCE(!pmm->quiet, "untyped: refused: %s (frame %d)\n", why, frame);
	return err;
}

/*
 * Tags frames as @owner's, leaving their mapping counts and flags. The page_idx of a
 * MemoryObject's pages counts up. Counts nothing.
 */
void pmm_stamp(struct pmm *pmm, u32 frame, u32 count, struct pmm_owner owner, u32 page_idx,
	       u8 set_flags)
{
	union pmm_words *words = pmm_words(pmm, frame), *end = words + count;
	u64 head = pmm_owner_head(owner) | PMM_HEAD(.flags = set_flags);
	u64 tail = PMM_TAIL(.page_idx = page_idx, .shares = owner.tag != PMM_FREE);
	u64 step = PMM_TAIL(.page_idx = owner.tag == PMM_MO_DATA);
	u64 keep = owner.tag == PMM_FREE ? 0 : ~PMM_OWNER_BITS;

	for (; words != end; words++, tail += step) {
		words->head = (words->head & keep) | head;
		words->tail = tail;
	}
}

/* Passes checked frames from one owner to another, either of which may be nobody. */
void pmm_change_owner(struct pmm *pmm, u32 frame, u32 count, struct pmm_owner from,
		      struct pmm_owner to, u32 page_idx, u8 set_flags)
{
	lockdep_assert_held(&pmm->lock);

	pmm_wait_for_cleaner(pmm, frame, count);
	if (from.tag == PMM_FREE)
		pmm_mark_used(pmm, frame, count);
	if (to.tag == PMM_FREE) {
		pmm_mark_free(pmm, frame, count);
		pmm_note_dirty(pmm, frame, count);
		set_flags = PMM_STALE;
	}
	if (likely(pmm->meta))
		pmm_stamp(pmm, frame, count, to, page_idx, set_flags);
	pmm->counts[from.tag][from.subkind] -= count;
	pmm->counts[to.tag][to.subkind] += count;
}

static bool pmm_run_is(const struct pmm *pmm, u32 frame, u32 count, u64 want, u64 mask)
{
	u32 done, n;

	for (done = 0; done < count; done += n) {
		n = pmm_next_chunk(done, count);
		if (!pmm_chunk_is(pmm, frame + done, n, want, mask))
			return false;
	}
	return true;
}

/* Refuse a run that failed its check, naming the first frame at fault. */
static int __cold pmm_refuse_run(struct pmm *pmm, u32 frame, u32 count, struct pmm_owner owner,
				 u64 mask)
{
	u32 last = frame + count - 1;
	const struct pmm_meta *meta;

	while (frame < last && pmm_chunk_is(pmm, frame, 1, pmm_owner_head(owner), mask)) {
		frame++;
		cond_resched();
	}

	meta = &pmm->meta[frame];
	if (meta->tag == PMM_FREE)
		return pmm_refuse(pmm, -ENOENT, frame, "already free");
	if (pmm_is_owner(meta, owner) && meta->map_count)
		return pmm_refuse(pmm, -EBUSY, frame, "still mapped");
	return pmm_refuse(pmm, -EPERM, frame, "wrong owner");
}

/*
 * Checks that a run is all @from's, and passes it to @to. Frames that are being freed, in
 * the kernel zone or into @runs, must not be mapped. Return: as pmm_free().
 */
int pmm_move(struct pmm *pmm, u32 frame, u32 count, struct pmm_owner from, struct pmm_owner to,
	     u32 page_idx, u8 set_flags, struct pmm_runs *runs)
{
	u64 mask = PMM_OWNER_BITS | (runs || to.tag == PMM_FREE ? PMM_MAPPED_BITS : 0);
	bool poison = pmm->poison && to.tag == PMM_FREE;
	u32 first = min(count, PMM_CHUNK), done, n;
	u32 stride = to.tag == PMM_MO_DATA;
	u64 want = pmm_owner_head(from);

	if (unlikely(!pmm_is_tracked(pmm, frame, count)))
		return pmm_refuse(pmm, -ERANGE, frame, "out of range");
	if (unlikely(!pmm_is_client(from.tag, from.subkind)))
		return pmm_refuse(pmm, -EINVAL, frame, "invalid owner");
	if ((count > first || poison) && !pmm_run_is(pmm, frame, count, want, mask))
		return pmm_refuse_run(pmm, frame, count, from, mask);
	/* Once a frame is free, another CPU may be using it. */
	if (poison)
		pmm_fill(pmm, frame, count, PMM_POISON_FREE);

	for (done = 0; done < count; done += n) {
		n = pmm_next_chunk(done, count);
		spin_lock(&pmm->lock);
		if (!done && unlikely(!pmm_chunk_is(pmm, frame, first, want, mask))) {
			spin_unlock(&pmm->lock);
			return pmm_refuse_run(pmm, frame, count, from, mask);
		}
		if (runs)
			pmm_runs_merge(pmm, runs, frame + done, n, from, set_flags);
		else
			pmm_change_owner(pmm, frame + done, n, from, to, page_idx + done * stride,
					 set_flags);
		spin_unlock(&pmm->lock);
	}
	return 0;
}

/**
 * pmm_free() - free a run of frames
 * @pmm: the allocator
 * @frame: the first
 * @count: how many
 * @expected: the owner of every one
 *
 * The frames are left with %PMM_STALE and no other flag. Every error is a
 * refusal: it warns once, is counted, and changes no frame.
 *
 * Return: 0; -ERANGE if the run leaves the pool; -EINVAL if @expected is not
 * an owner that callers may use; or, for the first frame at fault, -ENOENT if it
 * is free, -EPERM if it is another's and -EBUSY if it is mapped.
 */
int pmm_free(struct pmm *pmm, u32 frame, u32 count, struct pmm_owner expected)
{
	pmm = pmm_of(pmm, frame);
	return pmm_move(pmm, frame, count, expected, PMM_NOBODY, 0, 0,
			frame < pmm->split ? &pmm->runs : NULL);
}

/**
 * pmm_free_page() - free one frame by its address
 * @pmm: the allocator
 * @page: the address, as from pmm_virt()
 * @expected: its owner
 *
 * Return: as pmm_free(); also -EINVAL if @page is not the start of a frame.
 */
int pmm_free_page(struct pmm *pmm, void *page, struct pmm_owner expected)
{
	u32 frame = pmm_virt_to_frame(pmm, page);

	if (frame == PMM_NO_FRAME)
		return pmm_refuse(pmm, -ERANGE, PMM_NO_FRAME, "address out of range");
	if (!PAGE_ALIGNED(page))
		return pmm_refuse(pmm, -EINVAL, frame, "unaligned address");
	return pmm_free(pmm, frame, 1, expected);
}

/**
 * pmm_transfer() - pass a run of frames from a known owner to another
 * @pmm: the allocator
 * @frame: the first
 * @count: how many
 * @from: the owner of every one
 * @to: their new owner
 * @page_idx: every frame's page_idx; for %PMM_MO_DATA, the first's, counting up
 * @set_flags: &enum pmm_flags to add
 *
 * The frames keep their mapping counts and flags, and have one share.
 *
 * Return: as pmm_free(), but a mapped frame may pass; also -EOVERFLOW if the
 * last page_idx does not fit.
 */
int pmm_transfer(struct pmm *pmm, u32 frame, u32 count, struct pmm_owner from,
		 struct pmm_owner to, u32 page_idx, u8 set_flags)
{
	if (unlikely(!pmm_is_client(to.tag, to.subkind)))
		return pmm_refuse(pmm, -EINVAL, frame, "invalid owner");
	if (unlikely((u64)page_idx + count > BIT_ULL(32)) && to.tag == PMM_MO_DATA)
		return pmm_refuse(pmm, -EOVERFLOW, frame, "page index overflows");
	return pmm_move(pmm_of(pmm, frame), frame, count, from, to, page_idx, set_flags, NULL);
}

/**
 * pmm_same_owner() - measure a stretch of frames that have one owner
 * @pmm: the allocator
 * @frame: the first; the caller speaks for its owner
 * @most: how many to look at, at least 1
 *
 * Context: Does not sleep.
 * Return: from 1 to 1,024.
 */
u32 pmm_same_owner(const struct pmm *pmm, u32 frame, u32 most)
{
	u64 want = pmm_owner_head(pmm_owner_of(pmm_meta(pmm, frame)));
	u32 count = 1;

	pmm = pmm_of(pmm, frame);
	most = min(most, PMM_CHUNK);
	while (count < most && pmm_chunk_is(pmm, frame + count, 1, want, PMM_OWNER_BITS))
		count++;
	return count;
}

/**
 * pmm_owner() - find out who has a frame
 * @pmm: the allocator
 * @frame: a frame of the pool, which may be anybody's
 *
 * Context: Does not sleep.
 * Return: the owner at one moment during the call.
 */
struct pmm_owner pmm_owner(struct pmm *pmm, u32 frame)
{
	struct pmm_owner owner;

	pmm = pmm_of(pmm, frame);
	spin_lock(&pmm->lock);
	owner = pmm_owner_of(&pmm->meta[frame]);
	spin_unlock(&pmm->lock);
	return owner;
}

/**
 * pmm_lookup() - copy a frame's FrameMeta
 * @pmm: the allocator
 * @frame: any number
 * @copy: where to put it
 *
 * Context: Does not sleep.
 * Return: 0, or -ERANGE, which is no refusal, if there is no such frame.
 */
int pmm_lookup(struct pmm *pmm, u32 frame, struct pmm_meta *copy)
{
	if (!pmm_is_tracked(pmm, frame, 1))
		return -ERANGE;

	pmm = pmm_of(pmm, frame);
	spin_lock(&pmm->lock);
	*copy = pmm->meta[frame];
	spin_unlock(&pmm->lock);
	return 0;
}

/**
 * pmm_tag_count() - count the frames with a tag
 * @pmm: the allocator
 * @tag: the tag
 *
 * Context: Does not sleep.
 * Return: the count over all sub-kinds; 0 for an invalid tag.
 */
u32 pmm_tag_count(struct pmm *pmm, enum pmm_tag tag)
{
	u32 count = 0, subkind;

	if (tag >= PMM_NR_TAGS)
		return 0;

	spin_lock(&pmm->lock);
	for (subkind = 0; subkind < PMM_NR_SUBKINDS; subkind++)
		count += pmm->counts[tag][subkind];
	spin_unlock(&pmm->lock);
	return count;
}

/**
 * pmm_subkind_count() - count the frames with a tag and sub-kind
 * @pmm: the allocator
 * @tag: the tag
 * @subkind: the sub-kind
 *
 * Context: Does not sleep.
 * Return: the count; 0 for an invalid pair.
 */
u32 pmm_subkind_count(struct pmm *pmm, enum pmm_tag tag, u8 subkind)
{
	u32 count;

	if (!pmm_owner_name(tag, subkind))
		return 0;

	spin_lock(&pmm->lock);
	count = pmm->counts[tag][subkind];
	spin_unlock(&pmm->lock);
	return count;
}

/**
 * pmm_owner_name() - name a tag and sub-kind
 * @tag: the tag
 * @subkind: the sub-kind
 *
 * Context: Any.
 * Return: one lower-case word, or NULL for an invalid pair.
 */
const char *pmm_owner_name(enum pmm_tag tag, u8 subkind)
{
	static const char * const names[PMM_NR_TAGS][PMM_NR_SUBKINDS] = {
		[PMM_FREE] = { "free" },
		[PMM_UNTYPED_RESERVED] = {
			[PMM_UNTYPED_IDLE] = "untyped_idle",
			[PMM_UNTYPED_FREE_LIST] = "untyped_free_list",
			[PMM_UNTYPED_OBJECTS] = "untyped_objects",
			[PMM_UNTYPED_FRAME] = "untyped_frame",
		},
		[PMM_MO_DATA] = { "mo_data" },
		[PMM_MO_META] = {
			[PMM_META_RADIX] = "mo_radix",
			[PMM_META_RMAP] = "mo_rmap",
		},
		[PMM_KERNEL_PRIVATE] = {
			[PMM_KERNEL_GENERAL] = "kernel_general",
			[PMM_KERNEL_PAGE_TABLE] = "kernel_page_table",
			[PMM_KERNEL_STACK] = "kernel_stack",
			[PMM_KERNEL_MAPLE_NODE] = "kernel_maple_node",
			[PMM_KERNEL_COW_POOL] = "kernel_cow_pool",
			[PMM_KERNEL_SLOTS] = "kernel_slots",
			[PMM_KERNEL_PINNED] = "kernel_pinned",
			[PMM_KERNEL_TABLES] = "kernel_tables",
		},
		[PMM_PAGE_CACHE] = { "page_cache" },
		[PMM_EMERGENCY_RESERVE] = { "emergency_reserve" },
	};

	if (tag >= PMM_NR_TAGS || subkind >= PMM_NR_SUBKINDS)
		return NULL;
	return names[tag][subkind];
}
