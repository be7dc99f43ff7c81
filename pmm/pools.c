// SPDX-License-Identifier: GPL-2.0-only
/*
 * Further pools: giving them frame numbers, and finding a frame from its address.
 *
 * Whoever has a frame keeps its pool attached, and so reads the table of sections with no
 * lock. A search by address passes other pools on its way, which is why it runs under RCU.
 */
#include "pmm/internal.h"

static u32 nr_sections(u32 nr_frames)
{
	return DIV_ROUND_UP(nr_frames, BIT(PMM_SECTION_SHIFT));
}

/**
 * pmm_find_numbers() - choose the frame numbers of a further pool
 * @first: the first pool
 * @nr_frames: the frames of both zones
 *
 * Context: The caller attaches and detaches no other pool until it has attached this one.
 * Return: the first number, or %PMM_NO_FRAME if too few in a row are left.
 */
u32 pmm_find_numbers(const struct pmm *first, u32 nr_frames)
{
	u32 section, start = nr_sections(first->end);

	for (section = start; section < PMM_NR_SECTIONS; section++) {
		if (first->sections[section] != first)
			start = section + 1;
		else if (section + 1 - start == nr_sections(nr_frames))
			return start << PMM_SECTION_SHIFT;
	}
	return PMM_NO_FRAME;
}

static void set_sections(struct pmm *first, const struct pmm *pmm, struct pmm *to)
{
	u32 section;

	for (section = pmm->first >> PMM_SECTION_SHIFT; section < nr_sections(pmm->end); section++)
		first->sections[section] = to;
}

/**
 * pmm_attach() - make a further pool's frames known to the first
 * @first: the first pool
 * @pmm: the further one, after both phases of initialisation
 *
 * Context: Under the caller's lock for all its pools. Does not sleep.
 */
void pmm_attach(struct pmm *first, struct pmm *pmm)
{
	pmm->id = ++first->last_id;
	set_sections(first, pmm, pmm);
	list_add_tail_rcu(&pmm->pools, &first->pools);
}

/**
 * pmm_detach() - undo pmm_attach()
 * @first: the first pool
 * @pmm: a further one, none of whose frames is in use. It has to stay for an RCU grace period.
 *
 * Context: As for pmm_attach().
 */
void pmm_detach(struct pmm *first, struct pmm *pmm)
{
	set_sections(first, pmm, first);
	list_del_rcu(&pmm->pools);
}

/**
 * pmm_by_id() - find a pool by its number
 * @first: the first pool
 * @id: the number
 *
 * Context: As for pmm_attach().
 * Return: the pool, or NULL.
 */
struct pmm *pmm_by_id(struct pmm *first, u32 id)
{
	struct pmm *pmm;

	pmm_for_each(pmm, first)
		if (pmm->id == id)
			break;
	return pmm;
}

static u32 search(const struct pmm *first, u64 address, bool virt)
{
	u32 frame = PMM_NO_FRAME;
	const struct pmm *pmm;
	int zone;

	rcu_read_lock();
	for (pmm = first; pmm && frame == PMM_NO_FRAME; pmm = pmm_next(first, pmm)) {
		for (zone = 0; zone < PMM_NR_ZONES; zone++) {
			const struct pmm_extent *memory = &pmm->memory[zone];
			u64 offset = address - (virt ? (unsigned long)memory->virt : memory->phys);

			if (offset < memory->size)
				frame = (zone ? pmm->split : pmm->first) + (offset >> PAGE_SHIFT);
		}
	}
	rcu_read_unlock();
	return frame;
}

/* The slow halves of pmm_virt_to_frame() and pmm_phys_to_frame(). */
u32 pmm_search_virt(const struct pmm *pmm, const void *virt)
{
	return search(pmm, (unsigned long)virt, true);
}

u32 pmm_search_phys(const struct pmm *pmm, phys_addr_t phys)
{
	return search(pmm, phys, false);
}
