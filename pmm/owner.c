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

/* Return: true, holding the frame lock, if pmm_run_is(). */
static __always_inline bool pmm_lock_if_run_is(struct pmm *pmm, u32 frame, u32 count,
					       u64 want, u64 mask)
{
	u32 first = min(count, PMM_CHUNK);

	if (count > first && !pmm_run_is(pmm, frame + first, count - first, want, mask))
		return false;

	spin_lock(&pmm->lock);
	if (likely(pmm_chunk_is(pmm, frame, first, want, mask)))
		return true;
	spin_unlock(&pmm->lock);
	return false;
}

/* pmm_next_chunk(), for a caller that holds the frame lock. */
static __always_inline u32 pmm_next_chunk_locked(struct pmm *pmm, u32 done, u32 count)
{
	if (done) {
		spin_unlock(&pmm->lock);
		cond_resched();
		spin_lock(&pmm->lock);
	}
	return min(count - done, PMM_CHUNK);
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

	meta = pmm_meta(pmm, frame);
	if (meta->tag == PMM_FREE)
		return pmm_refuse(pmm, -ENOENT, frame, "already free");
	if (pmm_is_owner(meta, owner) && meta->map_count)
		return pmm_refuse(pmm, -EBUSY, frame, "still mapped");
	return pmm_refuse(pmm, -EPERM, frame, "wrong owner");
}

static __always_inline int pmm_check_request(struct pmm *pmm, u32 frame, u32 count,
					     struct pmm_owner owner, u32 page_idx)
{
	if (unlikely(!pmm_is_tracked(pmm, frame, count)))
		return pmm_refuse(pmm, -ERANGE, frame, "out of range");
	if (unlikely(!pmm_is_client(owner.tag, owner.subkind)))
		return pmm_refuse(pmm, -EINVAL, frame, "invalid owner");
	if (unlikely((u64)page_idx + count > BIT_ULL(32)) && owner.tag == PMM_MO_DATA)
		return pmm_refuse(pmm, -EOVERFLOW, frame, "page index overflows");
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
 * Return: 0; -ERANGE if the run leaves the region; -EINVAL if @expected is not
 * an owner that callers may use; or, for the first frame at fault, -ENOENT if it
 * is free, -EPERM if it is another's and -EBUSY if it is mapped.
 */
int pmm_free(struct pmm *pmm, u32 frame, u32 count, struct pmm_owner expected)
{
	u64 want = pmm_owner_head(expected), mask = PMM_OWNER_BITS | PMM_MAPPED_BITS;
	u32 done, n;
	int err;

	err = pmm_check_request(pmm, frame, count, expected, 0);
	if (err)
		return err;

	/* Once a frame's bit is set, another CPU may be using it. */
	if (pmm->poison) {
		if (!pmm_run_is(pmm, frame, count, want, mask))
			return pmm_refuse_run(pmm, frame, count, expected, mask);
		pmm_fill(pmm, frame, count, PMM_POISON_FREE);
	}

	if (!pmm_lock_if_run_is(pmm, frame, count, want, mask))
		return pmm_refuse_run(pmm, frame, count, expected, mask);
	for (done = 0; done < count; done += n) {
		n = pmm_next_chunk_locked(pmm, done, count);
		pmm_give_back(pmm, frame + done, n, expected);
	}
	spin_unlock(&pmm->lock);
	return 0;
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
	unsigned long offset = (unsigned long)page - (unsigned long)pmm->virt;

	if (offset >> PAGE_SHIFT >= pmm->nr_frames)
		return pmm_refuse(pmm, -ERANGE, PMM_NO_FRAME, "address out of range");
	if (!PAGE_ALIGNED(offset))
		return pmm_refuse(pmm, -EINVAL, offset >> PAGE_SHIFT, "unaligned address");
	return pmm_free(pmm, offset >> PAGE_SHIFT, 1, expected);
}

/* Change the owner of a run if the bits of @mask say that all of it is @from's. */
static __always_inline bool pmm_try_move(struct pmm *pmm, u32 frame, u32 count,
					 struct pmm_owner from, u64 mask, struct pmm_owner to,
					 u32 page_idx, u8 set_flags)
{
	u32 stride = to.tag == PMM_MO_DATA;
	u32 done, n;

	if (!pmm_lock_if_run_is(pmm, frame, count, pmm_owner_head(from), mask))
		return false;
	for (done = 0; done < count; done += n) {
		n = pmm_next_chunk_locked(pmm, done, count);
		pmm_stamp(pmm, frame + done, n, to, page_idx + done * stride, stride, set_flags);
		pmm_recount(pmm, from, to, n);
	}
	spin_unlock(&pmm->lock);
	return true;
}

/* As pmm_try_move(), but only for one chunk of frames that are the same in every way. */
static bool pmm_move_same(struct pmm *pmm, u32 frame, u32 count, struct pmm_owner from, u64 mask,
			  struct pmm_owner to, u32 page_idx, u8 set_flags)
{
	bool same;
	u64 head;

	spin_lock(&pmm->lock);
	head = pmm_words(pmm, frame)->head;
	same = !((head ^ pmm_owner_head(from)) & mask) && !pmm_differences(pmm, frame, count, head);
	if (same) {
		pmm_stamp_same(pmm, frame, count, to, page_idx, to.tag == PMM_MO_DATA, set_flags);
		pmm_recount(pmm, from, to, count);
	}
	spin_unlock(&pmm->lock);
	return same;
}

static noinline bool pmm_move_run(struct pmm *pmm, u32 frame, u32 count, struct pmm_owner from,
				  u64 mask, struct pmm_owner to, u32 page_idx, u8 set_flags)
{
	return (count && count <= PMM_CHUNK &&
		pmm_move_same(pmm, frame, count, from, mask, to, page_idx, set_flags)) ||
	       pmm_try_move(pmm, frame, count, from, mask, to, page_idx, set_flags);
}

/* With a constant count the loops fold away, and one page is the commonest case. */
static __always_inline bool pmm_move(struct pmm *pmm, u32 frame, u32 count,
				     struct pmm_owner from, u64 mask, struct pmm_owner to,
				     u32 page_idx, u8 set_flags)
{
	if (count == 1)
		return pmm_try_move(pmm, frame, 1, from, mask, to, page_idx, set_flags);
	return pmm_move_run(pmm, frame, count, from, mask, to, page_idx, set_flags);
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
	int err = pmm_check_request(pmm, frame, count, to, page_idx);

	if (err)
		return err;
	if (unlikely(!pmm_is_client(from.tag, from.subkind)))
		return pmm_refuse(pmm, -EINVAL, frame, "invalid owner");
	if (!pmm_move(pmm, frame, count, from, PMM_OWNER_BITS, to, page_idx, set_flags))
		return pmm_refuse_run(pmm, frame, count, from, PMM_OWNER_BITS);
	return 0;
}

/* How many frames the first one's tag and sub-kind stand for: all @count, or itself. */
static u32 pmm_alike(const struct pmm *pmm, u32 frame, u32 count)
{
	u64 first = pmm_words(pmm, frame)->head;

	return pmm_chunk_is(pmm, frame, count, first, PMM_KIND_BITS) ? count : 1;
}

/* pmm_set_owner() for frames that differ in tag or sub-kind, and for refusals. */
static noinline int pmm_set_owner_mixed(struct pmm *pmm, u32 frame, u32 count,
					struct pmm_owner owner, u32 page_idx, u8 set_flags)
{
	const struct pmm_meta *meta = pmm_meta(pmm, frame);
	u32 stride = owner.tag == PMM_MO_DATA;
	u32 done, n, step, i;

	for (done = 0; done < count; done += n) {
		n = pmm_next_chunk(done, count);
		step = pmm_alike(pmm, frame + done, n);
		for (i = done; i < done + n; i += step) {
			if (likely(pmm_is_client(meta[i].tag, meta[i].subkind)))
				continue;
			if (meta[i].tag == PMM_FREE)
				return pmm_refuse(pmm, -ENOENT, frame + i, "already free");
			return pmm_refuse(pmm, -EPERM, frame + i, "the PMM's own frame");
		}
	}

	spin_lock(&pmm->lock);
	for (done = 0; done < count; done += n) {
		n = pmm_next_chunk_locked(pmm, done, count);
		step = pmm_alike(pmm, frame + done, n);
		for (i = done; i < done + n; i += step)
			pmm->counts[meta[i].tag][meta[i].subkind] -= step;
		pmm->counts[owner.tag][owner.subkind] += n;
		pmm_stamp(pmm, frame + done, n, owner, page_idx + done * stride, stride, set_flags);
	}
	spin_unlock(&pmm->lock);
	return 0;
}

/**
 * pmm_set_owner() - give a run of frames to an owner, whoever has them
 * @pmm: the allocator
 * @frame: the first
 * @count: how many
 * @owner: their new owner
 * @page_idx: as for pmm_transfer()
 * @set_flags: as for pmm_transfer()
 *
 * The caller speaks for all the present owners, which may differ.
 *
 * Return: as pmm_transfer(); -EPERM means a frame of the reserve or the tables.
 */
int pmm_set_owner(struct pmm *pmm, u32 frame, u32 count, struct pmm_owner owner,
		  u32 page_idx, u8 set_flags)
{
	int err = pmm_check_request(pmm, frame, count, owner, page_idx);
	struct pmm_owner from;

	if (err || !count)
		return err;

	from = PMM_OWNER(pmm_meta(pmm, frame)->tag, pmm_meta(pmm, frame)->subkind, 0);
	if (pmm_is_client(from.tag, from.subkind) &&
	    pmm_move(pmm, frame, count, from, PMM_KIND_BITS, owner, page_idx, set_flags))
		return 0;
	return pmm_set_owner_mixed(pmm, frame, count, owner, page_idx, set_flags);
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

	spin_lock(&pmm->lock);
	*copy = *pmm_meta(pmm, frame);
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
