// SPDX-License-Identifier: GPL-2.0-only
/*
 * Taking pools from Linux and giving them back: the first, those of the device tree, and
 * those that root asks for. No pool holds the module, since whatever uses one does.
 */
#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include <linux/of.h>
#include <linux/slab.h>

#include "pmm/board.h"
#include "untyped/cap/grant.h"
#include "untyped/linux/host.h"
#include "untyped/linux/module.h"
#include "untyped/linux/pools.h"
#include "untyped/types.h"

/**
 * struct reservation - what one pool has from Linux
 * @link: in reservations
 * @name: the pool's name
 * @memory: the pool
 * @tables: the PMM's zone. Its size is 0 if that zone is part of @memory.
 * @board: its area of the device tree, if it has one
 * @users: devices and named buffers that have that area as their memory-region
 * @refs: see &struct pmm
 * @zeroer: the thread that clears its free frames
 * @pmm: its allocator
 */
struct reservation {
	struct list_head link;
	char name[UT_POOL_NAME_SIZE];
	struct pmm_memory memory;
	struct pmm_memory tables;
	struct pmm_board board;
	u32 users;
	atomic_t *refs;
	struct task_struct *zeroer;
	struct pmm *pmm;
};

/* Only root's calls take this, and no tenant waits for it. */
static DEFINE_MUTEX(pools_lock);
/* Oldest first. A change needs both pools_lock and the tree lock. */
static LIST_HEAD(reservations);

static_assert(PMM_BACKING_CMA == (int)UT_BACKING_CMA &&
	      PMM_BACKING_CONTIG == (int)UT_BACKING_CONTIG &&
	      PMM_BACKING_NO_MAP == (int)UT_BACKING_NO_MAP);

static bool is_first(const struct reservation *r)
{
	return r->pmm == &ut_core.pmm;
}

static int node_of(const struct pmm_memory *memory)
{
	if (memory->backing == PMM_BACKING_NO_MAP)
		return NUMA_NO_NODE;
	return page_to_nid(pfn_to_page(PHYS_PFN(memory->phys)));
}

static struct reservation *find(const char *name)
{
	struct reservation *r;

	list_for_each_entry(r, &reservations, link)
		if (!strcmp(r->name, name))
			return r;
	return NULL;
}

static void release(struct reservation *r)
{
	if (r->zeroer)
		ut_zeroer_stop(r->zeroer);
	if (r->tables.size)
		pmm_memory_release(&r->tables);
	if (r->memory.size)
		pmm_memory_release(&r->memory);
	if (!is_first(r))
		kvfree(r->pmm);
	kvfree(r->refs);
	pmm_board_put(&r->board);
	kfree(r);
}

static struct pmm_extent extent_of(const struct pmm_memory *memory)
{
	return (struct pmm_extent){ memory->virt, memory->phys, memory->size };
}

/* Gets the memory of both zones. With @whole, they share what @wish asks for. */
static int reserve(struct reservation *r, struct pmm_wish *wish, bool whole,
		   struct pmm_layout *layout)
{
	struct pmm_memory memory;
	u64 size;
	int ret;

	ret = pmm_memory_reserve(&memory, wish);
	if (ret)
		return ret;
	r->memory = memory;
	layout->cma = memory.backing == PMM_BACKING_CMA;
	if (whole)
		return pmm_layout_whole(layout, memory.virt, memory.phys, PHYS_PFN(memory.size));

	layout->no_map = memory.backing == PMM_BACKING_NO_MAP;
	size = ut_bytes(ut_kernel_frames(memory.size >> PAGE_SHIFT, layout->no_map));
	if (pmm_memory_reserve_near(&memory, size, node_of(&r->memory)))
		return pmm_wish_fail(wish, -ENOMEM,
				     "no %llu KiB of contiguous memory for the pool's tables and budgets: free some, or use a smaller pool",
				     size >> 10);
	r->tables = memory;
	layout->zones[PMM_ZONE_UNTYPED] = extent_of(&r->memory);
	layout->zones[PMM_ZONE_KERNEL] = extent_of(&r->tables);
	return 0;
}

static int fail_numbers(struct pmm_wish *wish)
{
	return pmm_wish_fail(wish, -ENOMEM,
			     "pools and their budgets can have %llu GiB together, in units of %llu MiB: destroy one",
			     PMM_MAX_SIZE >> 30, ut_bytes(BIT(PMM_SECTION_SHIFT)) >> 20);
}

/* Lists a pool whose allocator is ready. On success it takes over the board of @wish. */
static int publish(struct reservation *r, const char *name, struct pmm_wish *wish)
{
	struct task_struct *zeroer = ut_zeroer_start(r->pmm);

	if (IS_ERR(zeroer))
		return pmm_wish_fail(wish, PTR_ERR(zeroer), "cannot start the pool's thread");
	r->zeroer = zeroer;
	strscpy(r->name, name, sizeof(r->name));
	if (wish->board)
		r->board = *wish->board;

	ut_lock(&ut_core);
	if (!is_first(r))
		ut_pool_add(&ut_core, r->pmm);
	list_add_tail(&r->link, &reservations);
	ut_unlock(&ut_core);
	return 0;
}

static int add_refs(struct reservation *r, struct pmm_wish *wish)
{
	if (!r->pmm->no_map)
		return 0;
	r->refs = kvcalloc(r->pmm->runs.frames, sizeof(*r->refs), GFP_KERNEL);
	r->pmm->refs = r->refs;
	return r->refs ? 0 : pmm_wish_fail(wish, -ENOMEM, "Linux has no memory for a pool");
}

/* Makes a further pool. Needs pools_lock. Returns an ERR_PTR on failure, and says why in @wish. */
static struct reservation *add(const char *name, struct pmm_wish *wish)
{
	struct pmm_layout layout = {};
	struct reservation *r;
	int ret;

	if (find(name))
		return ERR_PTR(pmm_wish_fail(wish, -EBUSY, "the name '%s' is taken", name));
	r = kzalloc(sizeof(*r), GFP_KERNEL);
	if (!r)
		return ERR_PTR(pmm_wish_fail(wish, -ENOMEM, "Linux has no memory for a pool"));

	r->pmm = kvmalloc(sizeof(*r->pmm), GFP_KERNEL);
	ret = r->pmm ? reserve(r, wish, false, &layout) :
		       pmm_wish_fail(wish, -ENOMEM, "Linux has no memory for a pool");
	if (!ret && ut_pool_prepare(&ut_core, r->pmm, &layout))
		ret = fail_numbers(wish);
	ret = ret ?: add_refs(r, wish) ?: publish(r, name, wish);
	if (!ret)
		return r;
	release(r);
	return ERR_PTR(ret);
}

/* Destroys a further pool, unless it is in use. Needs pools_lock. */
static bool try_remove(struct reservation *r)
{
	bool removed;

	ut_lock(&ut_core);
	removed = !r->users && ut_pool_remove(&ut_core, r->pmm);
	if (removed)
		list_del(&r->link);
	ut_unlock(&ut_core);
	if (!removed)
		return false;

	synchronize_rcu();
	release(r);
	return true;
}

static const char *node_name(const struct device_node *node)
{
	return node ? kbasename(node->full_name) : "";
}

static struct reservation *find_region(const struct pmm_board *board)
{
	struct reservation *r;

	list_for_each_entry(r, &reservations, link)
		if (r->board.region == board->region)
			return r;
	return NULL;
}

/* Makes a further pool of @board, which it takes over. Needs pools_lock. Logs a failure. */
static struct reservation *add_board(struct pmm_board *board)
{
	struct pmm_wish wish = { .size = board->size, .node = NUMA_NO_NODE, .board = board };
	const char *name = node_name(board->declared ? board->node : board->region);
	struct reservation *r = find_region(board);

	if (r)
		r = ERR_PTR(pmm_wish_fail(&wish, -EINVAL,
					  "%pOF: memory-region: is the pool '%s' already",
					  board->node, r->name));
	else if (strlen(name) >= UT_POOL_NAME_SIZE)
		r = ERR_PTR(pmm_wish_fail(&wish, -EINVAL,
					  "%pOF: a pool's name has at most %d characters",
					  board->node, UT_POOL_NAME_SIZE - 1));
	else
		r = add(name, &wish);

	if (IS_ERR(r)) {
		pr_err("%s\n", wish.why);
		pmm_board_put(board);
	} else {
		pr_info("pool %s: %zu KiB at %pa, backing %s\n", r->name, r->memory.size / SZ_1K,
			&r->memory.phys, pmm_backing_name(r->memory.backing));
	}
	return r;
}

/* The first pool of the device tree that can hold objects. Its node is NULL if there is none. */
static int __init find_first_board(struct pmm_board *board)
{
	struct device_node *node = NULL;
	int ret = 0;

	while (!ret && !board->node && (node = pmm_board_next(node)))
		if (!pmm_board_is_no_map(node))
			ret = pmm_board_read(board, node);
	of_node_put(node);
	return ret;
}

static int __init start_first(struct reservation *r, struct pmm_wish *wish, bool poison,
			      u32 max_slots)
{
	bool whole = !wish->board || !wish->board->data_only;
	u64 least = ut_bytes(whole ? PMM_MIN_FRAMES : 1);
	struct pmm_layout layout = { .poison = poison };
	int ret;

	if (whole && wish->board && wish->board->size < least)
		return pmm_wish_fail(wish, -EINVAL,
				     "%pOF: memory-region: has %llu KiB, and needs %llu KiB unless the node has untyped,data-only",
				     wish->board->node, wish->board->size >> 10, least >> 10);
	if (wish->size < least || wish->size > PMM_MAX_SIZE)
		return pmm_wish_fail(wish, -EINVAL,
				     "size=%llu is out of range: use a size from %lluK to %lluG",
				     wish->size, least >> 10, PMM_MAX_SIZE >> 30);

	ret = reserve(r, wish, whole, &layout);
	if (!ret && ut_core_init(&ut_core, &layout, max_slots, &ut_upcalls))
		ret = fail_numbers(wish);
	return ret ?: publish(r, UT_FIRST_POOL, wish);
}

static int __init add_boards(const struct reservation *first)
{
	struct device_node *node = NULL;
	struct pmm_board board;
	int ret = 0;

	mutex_lock(&pools_lock);
	while (!ret && (node = pmm_board_next(node)))
		if (node != first->board.node)
			ret = pmm_board_read(&board, node) ?: PTR_ERR_OR_ZERO(add_board(&board));
	mutex_unlock(&pools_lock);
	of_node_put(node);
	return ret;
}

/**
 * ut_pools_init() - make the first pool, start the core, and add the board's pools
 * @wish: the module's parameters for the first pool
 * @sized: size= was given, and so holds for an area of the device tree too
 * @poison: see &struct pmm
 * @max_slots: see ut_core_init()
 *
 * Return: 0, or an errno after one line in the log.
 */
int __init ut_pools_init(struct pmm_wish *wish, bool sized, bool poison, u32 max_slots)
{
	struct reservation *first = kzalloc(sizeof(*first), GFP_KERNEL);
	int ret = 0;

	if (!first)
		return -ENOMEM;
	first->pmm = &ut_core.pmm;
	if (wish->backing != PMM_BACKING_CONTIG)
		ret = find_first_board(&first->board);
	if (first->board.node) {
		wish->board = &first->board;
		wish->size = sized ? wish->size : first->board.size;
	}
	if (!ret) {
		ret = start_first(first, wish, poison, max_slots);
		if (ret)
			pr_err("%s\n", wish->why);
	}
	if (ret) {
		release(first);
		return ret;
	}

	pr_info("%zu KiB at %pa, backing %s\n", first->memory.size / SZ_1K, &first->memory.phys,
		pmm_backing_name(first->memory.backing));
	ret = add_boards(first);
	if (ret)
		ut_pools_exit();
	return ret;
}

/* Nothing has a capability any more. */
void ut_pools_exit(void)
{
	struct reservation *r, *previous;

	mutex_lock(&pools_lock);
	list_for_each_entry_safe_reverse(r, previous, &reservations, link) {
		if (is_first(r))
			release(r);
		else
			WARN_ON(!try_remove(r));
	}
	mutex_unlock(&pools_lock);
}

static int fail_wish(struct ut_call *call, const struct pmm_wish *wish, int err)
{
	enum ut_error_code code = UT_ERR_NOT_ENOUGH_MEMORY;

	if (err == -EINVAL)
		code = UT_ERR_INVALID_ARGUMENT;
	else if (err == -EOPNOTSUPP)
		code = UT_ERR_INVALID_OPERATION;
	else if (err == -EBUSY)
		code = UT_ERR_BUSY;
	else if (err == -EINTR)
		code = UT_ERR_INTERRUPTED;
	return ut_fail(call, code, UT_NO_CAP, "%s", wish->why);
}

/* Makes a further pool. Its name is valid, and no name of another kind is the same. */
int ut_pools_create(struct ut_call *call, struct ut_cmd_pool_create *cmd)
{
	struct pmm_wish wish = {
		.size = cmd->size,
		.backing = cmd->backing,
		.limit = cmd->limit,
		.node = cmd->node,
	};
	struct reservation *r;
	int ret;

	if (!cmd->size || cmd->size & (PAGE_SIZE - 1))
		return ut_fail_argument(call, "size %llu is not one or more whole pages of %lu",
					cmd->size, PAGE_SIZE);
	if (cmd->backing > UT_BACKING_CONTIG)
		return ut_fail_argument(call, "%u is not a backing that can be asked for",
					cmd->backing);
	ret = ut_call_mutex(call, &pools_lock);
	if (ret)
		return ret;

	r = add(cmd->name, &wish);
	if (IS_ERR(r))
		ret = fail_wish(call, &wish, PTR_ERR(r));
	else
		cmd->id = r->pmm->id;
	mutex_unlock(&pools_lock);
	return ret;
}

static int fail_in_use(struct ut_call *call, const struct reservation *r)
{
	u32 claimed = r->pmm->runs.frames - pmm_free_count(r->pmm, PMM_ZONE_UNTYPED);
	u32 pinned = pmm_subkind_count(r->pmm, PMM_KERNEL_PRIVATE, PMM_KERNEL_PINNED);

	if (r->users)
		return ut_fail(call, UT_ERR_BUSY, UT_NO_CAP,
			       "the pool is the memory-region of a bound device or buffer; unbind that first");
	if (pinned && pinned >= claimed)
		return ut_fail(call, UT_ERR_BUSY, UT_NO_CAP,
			       "the pool is in use: %llu KiB are pinned by I/O or a dma-buf's importer, or held back for a device",
			       ut_bytes(pinned) / SZ_1K);
	if (claimed)
		return ut_fail(call, UT_ERR_BUSY, UT_NO_CAP,
			       "the pool is in use: names and claims have %llu KiB of it; see 'utctl list'",
			       ut_bytes(claimed) / SZ_1K);
	return ut_fail(call, UT_ERR_BUSY, UT_NO_CAP,
		       "the pool is in use: its budget pays for a claim, or for tables that one left in another's object");
}

int ut_pools_destroy(struct ut_call *call, const char *name)
{
	struct reservation *r;
	int ret = ut_call_mutex(call, &pools_lock);

	if (ret)
		return ret;
	r = find(name);
	if (!r)
		ret = ut_fail(call, UT_ERR_NOT_FOUND, UT_NO_CAP, "there is no name '%s'", name);
	else if (is_first(r))
		ret = ut_fail(call, UT_ERR_INVALID_OPERATION, UT_NO_CAP,
			      "the first pool goes only when the module is unloaded");
	else if (!try_remove(r))
		ret = fail_in_use(call, r);
	mutex_unlock(&pools_lock);
	return ret;
}

bool ut_pools_have(const char *name)
{
	return ut_holds_locked(&ut_core, find(name));
}

/**
 * ut_pools_get_region() - find the pool of a node's memory-region, or make it
 * @node: a device's or a buffer's node, which has that property
 * @region: zeroed, and left so if the area is Linux's default for CMA and is no pool's.
 *	Otherwise filled in, and the pool stays until ut_pools_put_region().
 *
 * Return: 0, or an errno after one line in the log.
 */
int ut_pools_get_region(struct device_node *node, struct ut_board_region *region)
{
	struct pmm_board board = { .region = of_parse_phandle(node, "memory-region", 0) };
	bool one = board.region && of_property_count_u32_elems(node, "memory-region") == 1;
	bool everybodys = one && of_property_read_bool(board.region, "linux,cma-default");
	struct reservation *r;

	mutex_lock(&pools_lock);
	r = one ? find_region(&board) : NULL;
	pmm_board_put(&board);
	if (!r && everybodys)
		pr_info("%pOF: memory-region: is the default CMA area, so any pool will do\n",
			node);
	else if (!r)
		r = ERR_PTR(pmm_board_read(&board, node)) ?: add_board(&board);
	if (!IS_ERR_OR_NULL(r)) {
		r->users++;
		*region = (struct ut_board_region){ r->name, r->pmm->id, r->memory.phys,
						    r->memory.size };
	}
	mutex_unlock(&pools_lock);
	return PTR_ERR_OR_ZERO(r);
}

static void end_claims_in(const struct pmm *pmm)
{
	struct ut_cmd_end_claim cmd = {};
	struct ut_grant *claim;
	struct ut_call call;

	do {
		ut_call_init(&call, &ut_core, NULL);
		ut_call_lock(&call);
		claim = ut_grant_after(&ut_core.claims, cmd.id);
		if (claim)
			cmd.id = claim->obj.serial;
		if (claim && claim->home == pmm)
			ut_op_end_claim(&call, &cmd);
		ut_call_leave(&call);
		cond_resched();
	} while (claim);
}

/*
 * A pool that was made for its users goes with the last, and so do the claims in it: the
 * device's next driver will take the area for its own.
 */
void ut_pools_put_region(const struct ut_board_region *region)
{
	struct reservation *r;

	if (!region->name)
		return;
	mutex_lock(&pools_lock);
	r = find(region->name);
	if (!--r->users && !r->board.declared) {
		end_claims_in(r->pmm);
		if (!try_remove(r))
			pr_warn("pool %s: is still in use; bind no other driver to its device before 'utctl destroy'\n",
				r->name);
	}
	mutex_unlock(&pools_lock);
}

static void describe(const struct reservation *r, struct ut_pool_entry *entry)
{
	struct pmm *pmm = r->pmm;

	*entry = (struct ut_pool_entry){
		.id = pmm->id,
		.backing = r->memory.backing,
		.phys = r->memory.phys,
		.size = r->memory.size,
		.untyped_size = pmm->memory[PMM_ZONE_UNTYPED].size,
		.untyped_free = ut_bytes(pmm_free_count(pmm, PMM_ZONE_UNTYPED)),
		.longest = ut_bytes(pmm_runs_longest(pmm, &pmm->runs, PMM_NO_FRAME)),
		.pmm_phys = pmm->memory[PMM_ZONE_KERNEL].phys,
		.pmm_size = pmm->memory[PMM_ZONE_KERNEL].size,
		.pmm_free = ut_bytes(pmm_free_count(pmm, PMM_ZONE_KERNEL)),
		.pmm_spare = ut_bytes(pmm->spare),
		.node = node_of(&r->memory),
		.reserve = pmm_tag_count(pmm, PMM_EMERGENCY_RESERVE),
	};
	strscpy(entry->name, r->name, sizeof(entry->name));
	strscpy(entry->region, node_name(r->board.region), sizeof(entry->region));
	if (r->board.declared)
		strscpy(entry->of_node, node_name(r->board.node), sizeof(entry->of_node));
}

void ut_pools_read_first(struct ut_pool_entry *entry)
{
	describe(list_first_entry(&reservations, struct reservation, link), entry);
}

static const struct reservation *first_from(u64 id)
{
	const struct reservation *r;

	list_for_each_entry(r, &reservations, link)
		if (r->pmm->id >= id)
			return r;
	return NULL;
}

int ut_pools_list(struct ut_request *req)
{
	struct ut_call *call = &req->call;
	const struct reservation *r;
	struct ut_pool_entry *entry;
	bool privileged;
	u64 id = 0;

	ut_call_unlock(call);
	privileged = ut_is_privileged(req->file);
	ut_call_lock(call);
	while ((r = first_from(id))) {
		id = r->pmm->id + 1ULL;
		entry = ut_sink_next(call->sink);
		if (entry)
			describe(r, entry);
		if (entry && !privileged) {
			entry->phys = 0;
			entry->pmm_phys = 0;
		}
		ut_relax(call->core);
	}
	return 0;
}
