// SPDX-License-Identifier: GPL-2.0-only
/*
 * The state of the pools in debugfs, as "name value" lines.
 */
#include <linux/debugfs.h>
#include <linux/seq_file.h>

#include "untyped/linux/module.h"
#include "untyped/linux/pools.h"

static struct dentry *directory;

/* The sizes are the first pool's. The counts from slots on are over all pools. */
static int pool_show(struct seq_file *m, void *unused)
{
	u32 dirty = 0, refusals = 0, poison_hits = 0;
	struct ut_cmd_pool status;
	struct pmm *pmm;

	ut_lock(&ut_core);
	ut_status_read(&status);
	pmm_for_each(pmm, &ut_core.pmm) {
		dirty += pmm_dirty_count(pmm);
		refusals += READ_ONCE(pmm->refusals);
		poison_hits += READ_ONCE(pmm->poison_hits);
	}
	ut_unlock(&ut_core);

	seq_printf(m, "backing %s\n", pmm_backing_name(status.backing));
	seq_printf(m, "phys %#llx\n", status.phys);
	seq_printf(m, "size %llu\n", status.size);
	seq_printf(m, "untyped_size %llu\n", status.untyped_size);
	seq_printf(m, "untyped_free %llu\n", status.untyped_free);
	seq_printf(m, "pmm_size %llu\n", status.pmm_size);
	seq_printf(m, "pmm_free %llu\n", status.pmm_free);
	seq_printf(m, "pmm_spare %llu\n", status.pmm_spare);
	seq_printf(m, "reserve %u\n", status.reserve);
	seq_printf(m, "slots %llu\n", status.slots);
	seq_printf(m, "claims %llu\n", status.claims);
	seq_printf(m, "dirty_frames %u\n", dirty);
	seq_printf(m, "refusals %u\n", refusals);
	seq_printf(m, "poison_hits %u\n", poison_hits);
	return 0;
}
DEFINE_SHOW_ATTRIBUTE(pool);

static u32 count_frames(int tag, int subkind)
{
	struct pmm *pmm;
	u32 count = 0;

	ut_lock(&ut_core);
	pmm_for_each(pmm, &ut_core.pmm)
		count += pmm_subkind_count(pmm, tag, subkind);
	ut_unlock(&ut_core);
	return count;
}

/* The frames of all pools, by owner tag and sub-kind. */
static int owners_show(struct seq_file *m, void *unused)
{
	int tag, subkind;

	for (tag = 0; tag < PMM_NR_TAGS; tag++)
		for (subkind = 0; subkind < PMM_NR_SUBKINDS; subkind++)
			if (pmm_owner_name(tag, subkind))
				seq_printf(m, "%s %u\n", pmm_owner_name(tag, subkind),
					   count_frames(tag, subkind));
	return 0;
}
DEFINE_SHOW_ATTRIBUTE(owners);

void ut_debugfs_init(void)
{
	directory = debugfs_create_dir(KBUILD_MODNAME, NULL);
	debugfs_create_file("pool", 0400, directory, NULL, &pool_fops);
	debugfs_create_file("owners", 0400, directory, NULL, &owners_fops);
}

void ut_debugfs_exit(void)
{
	debugfs_remove(directory);
}
