// SPDX-License-Identifier: GPL-2.0-only
/*
 * Holding back the addresses and pages of transfers that may not have ended.
 */
#include <linux/slab.h>

#include "untyped/device/ledger.h"

static LIST_HEAD(ledgers);
static DEFINE_MUTEX(ledgers_lock);

static struct ut_ledger *find(const char *name)
{
	struct ut_ledger *ledger;

	list_for_each_entry(ledger, &ledgers, node)
		if (!strncmp(ledger->name, name, sizeof(ledger->name) - 1))
			return ledger;
	return NULL;
}

static struct ut_ledger *create(const char *name)
{
	struct ut_ledger *ledger = kzalloc(sizeof(*ledger), GFP_KERNEL);

	if (!ledger)
		return NULL;
	strscpy(ledger->name, name, sizeof(ledger->name));
	mutex_init(&ledger->lock);
	INIT_LIST_HEAD(&ledger->addresses.held);
	xa_init(&ledger->pages);
	list_add_tail(&ledger->node, &ledgers);
	return ledger;
}

/* Nobody else can reach a ledger that is not bound, so this does without its lock. */
static void free_if_unused(struct ut_ledger *ledger)
{
	if (ledger->bound || ut_ledger_holds_back(ledger))
		return;
	list_del(&ledger->node);
	mutex_destroy(&ledger->lock);
	kfree(ledger);
}

static void unbind(void *data)
{
	struct ut_ledger *ledger = data;

	mutex_lock(&ledgers_lock);
	ledger->bound = false;
	free_if_unused(ledger);
	mutex_unlock(&ledgers_lock);
}

/* For a probe: the ledger of @dev, which is valid until it is unbound, or an ERR_PTR. */
struct ut_ledger *ut_ledger_open(struct device *dev)
{
	struct ut_ledger *ledger;
	int ret = 0;

	mutex_lock(&ledgers_lock);
	ledger = find(dev_name(dev)) ?: create(dev_name(dev));
	if (!ledger)
		ret = -ENOMEM;
	else if (ledger->bound)
		ret = dev_err_probe(dev, -EEXIST, "a bound device has the same name\n");
	else
		ledger->bound = true;
	mutex_unlock(&ledgers_lock);

	ret = ret ?: devm_add_action_or_reset(dev, unbind, ledger);
	return ret ? ERR_PTR(ret) : ledger;
}

/* No page is held back by now, since a pinned page holds the module. */
void ut_ledgers_exit(void)
{
	struct ut_ledger *ledger, *next;

	list_for_each_entry_safe(ledger, next, &ledgers, node) {
		ut_ledger_release(ledger);
		free_if_unused(ledger);
	}
}

/* Gives @list its bus addresses, if @hw is translated. Returns 0 or an errno. */
int ut_ledger_add(struct ut_call *call, struct ut_hardware *hw, struct ut_scatter *list,
		  const struct ut_placement *place)
{
	if (!ut_is_translated(hw))
		return 0;
	return ut_iova_alloc(call, hw, &hw->ledger->addresses, &list->iova, place);
}

/* An entry of a ledger's pages is a struct page, or with this tag what stands in for its count. */
#define NO_MAP_TAG	1

static void hold_back_pages(struct ut_hardware *hw, const struct ut_segment *segment)
{
	unsigned long pfn = PHYS_PFN(segment->phys), end = pfn + PHYS_PFN(segment->size);
	struct ut_ledger *ledger = hw->ledger;

	for (; pfn < end; pfn++) {
		u32 frame = pmm_phys_to_frame(&hw->core->pmm, PFN_PHYS(pfn));
		atomic_t *refs = ut_no_map_refs(hw->core, frame);
		void *entry = refs ? xa_tag_pointer(refs, NO_MAP_TAG) : pfn_to_page(pfn);

		cond_resched();
		if (xa_insert(&ledger->pages, pfn, entry, GFP_KERNEL | __GFP_NOFAIL))
			continue;
		if (refs)
			atomic_inc(refs);
		else
			get_page(entry);
		if (!ledger->nr_pages++)
			dev_info_ratelimited(hw->dev,
					     "may still write to memory, which is held back until 'utctl release'\n");
	}
}

/**
 * ut_ledger_remove() - undo ut_ledger_add()
 * @hw: the device
 * @list: is no longer mapped, but its object still has the pages. If @hw is unstoppable,
 *	their family is marked as one whose pages may be pinned.
 * @finished: the device has no transfer to @list under way, so nothing is held back
 */
void ut_ledger_remove(struct ut_hardware *hw, struct ut_scatter *list, bool finished)
{
	struct ut_ledger *ledger = hw->ledger;
	u32 i;

	if (ut_is_translated(hw) && finished)
		ut_iova_free(&ledger->addresses, &list->iova);
	else if (ut_is_translated(hw))
		ut_iova_hold_back(&ledger->addresses, &list->iova);
	else if (ut_is_unstoppable(hw) && !finished)
		for (i = 0; i < list->count; i++)
			hold_back_pages(hw, &list->segments[i]);
}

bool ut_ledger_holds_back(struct ut_ledger *ledger)
{
	return ledger->addresses.nr_held || ledger->nr_pages;
}

/* Pages that their objects have given up are free once the next poll of the pins finds them. */
void ut_ledger_release(struct ut_ledger *ledger)
{
	unsigned long pfn;
	void *entry;

	ut_addresses_release(&ledger->addresses);
	xa_for_each(&ledger->pages, pfn, entry) {
		xa_erase(&ledger->pages, pfn);
		if (xa_pointer_tag(entry) == NO_MAP_TAG)
			atomic_dec(xa_untag_pointer(entry));
		else
			put_page(entry);
		cond_resched();
	}
	ledger->nr_pages = 0;
}

static void list_ledger(struct ut_call *call, struct ut_ledger *ledger)
{
	struct ut_held_back held = {}, *entry;

	mutex_lock(&ledger->lock);
	held.addresses = ut_addresses_held_back(&ledger->addresses);
	held.memory = ut_bytes(ledger->nr_pages);
	mutex_unlock(&ledger->lock);

	memcpy(held.name, ledger->name, sizeof(held.name));
	entry = held.addresses || held.memory ? ut_sink_next(call->sink) : NULL;
	if (entry)
		*entry = held;
}

int ut_op_held_back(struct ut_call *call, struct ut_cmd_list *cmd)
{
	int ret = ut_call_mutex(call, &ledgers_lock);
	struct ut_ledger *ledger;

	if (ret)
		return ret;
	list_for_each_entry(ledger, &ledgers, node)
		list_ledger(call, ledger);
	mutex_unlock(&ledgers_lock);
	return 0;
}

static bool try_release(struct ut_ledger *ledger)
{
	bool holds;

	mutex_lock(&ledger->lock);
	holds = ut_ledger_holds_back(ledger);
	ut_ledger_release(ledger);
	mutex_unlock(&ledger->lock);
	return holds;
}

int ut_op_release(struct ut_call *call, struct ut_cmd_release *cmd)
{
	struct ut_ledger *ledger;
	int ret;

	if (strnlen(cmd->name, sizeof(cmd->name)) == sizeof(cmd->name))
		return ut_fail_argument(call, "the name is not NUL-terminated");
	ret = ut_call_mutex(call, &ledgers_lock);
	if (ret)
		return ret;

	ledger = find(cmd->name);
	if (ledger && try_release(ledger)) {
		free_if_unused(ledger);
	} else {
		ret = ut_fail(call, UT_ERR_NOT_FOUND, UT_NO_CAP, "nothing is held back for %s",
			      cmd->name);
	}
	mutex_unlock(&ledgers_lock);
	return ret;
}
