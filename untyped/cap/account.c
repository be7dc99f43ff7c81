// SPDX-License-Identifier: GPL-2.0-only
/*
 * Budgets. At all times the pool's spare frames, the emergency reserve, the
 * claims' limits and every account's overdraft add up to the same number.
 */
#include "untyped/cap/account.h"

static bool take_spare(struct ut_pool *pool, u32 frames)
{
	int spare = atomic_read(&pool->spare);

	do {
		if (frames > spare)
			return false;
	} while (!atomic_try_cmpxchg(&pool->spare, &spare, spare - frames));
	return true;
}

static void refill_reserve(struct ut_pool *pool)
{
	while (READ_ONCE(pool->pmm.nr_reserve) < PMM_RESERVE_FRAMES && take_spare(pool, 1)) {
		if (!pmm_reserve_refill(&pool->pmm, 1)) {
			atomic_inc(&pool->spare);
			return;
		}
	}
}

static void give_spare(struct ut_pool *pool, u32 frames)
{
	atomic_add(frames, &pool->spare);
	refill_reserve(pool);
}

static u32 room(const struct ut_account *account)
{
	return account->closed || account->used > account->limit ?
	       0 : account->limit - account->used;
}

u32 ut_account_room(struct ut_account *account)
{
	u32 frames;

	spin_lock(&account->lock);
	frames = room(account);
	spin_unlock(&account->lock);
	return frames;
}

bool ut_account_charge(struct ut_account *account, u32 frames)
{
	bool fits;

	spin_lock(&account->lock);
	if (account->elastic && !account->closed && take_spare(account->pool, frames))
		account->limit += frames;
	fits = frames <= room(account);
	if (fits)
		account->used += frames;
	spin_unlock(&account->lock);
	return fits;
}

static struct pmm_owner own_frame(void)
{
	return PMM_OWNER(PMM_KERNEL_PRIVATE, PMM_KERNEL_GENERAL, 0);
}

/* Returns the frames that go back to the parent. May free @account. */
static u32 uncharge_one(struct ut_account *account, u32 frames)
{
	struct ut_pool *pool = account->pool;
	u32 overdrawn = 0, back = 0;
	bool last;

	spin_lock(&account->lock);
	if (account->used > account->limit) {
		overdrawn = min(frames, account->used - account->limit);
		atomic_sub(overdrawn, &account->root->overdraft);
	}
	account->used -= frames;
	if ((account->closed || account->elastic) && account->limit > account->used) {
		back = account->limit - account->used;
		account->limit = account->used;
	}
	last = account->released && account->used == 1;
	spin_unlock(&account->lock);

	/* Unless this was its last charge, another thread may have freed the account. */
	if (overdrawn)
		give_spare(pool, overdrawn);
	if (last)
		pmm_free_page(&pool->pmm, account, own_frame());
	return back + last;
}

/* The frames themselves must be free already, or the budget would promise too much. */
void ut_account_uncharge(struct ut_account *account, u32 frames)
{
	struct ut_pool *pool = account->pool;

	do {
		struct ut_account *parent = account->parent;

		frames = uncharge_one(account, frames);
		account = parent;
	} while (frames && account);

	if (frames)
		give_spare(pool, frames);
}

static bool take_budget(struct ut_pool *pool, struct ut_account *parent, u32 frames)
{
	return parent ? ut_account_charge(parent, frames) : take_spare(pool, frames);
}

static void give_budget(struct ut_pool *pool, struct ut_account *parent, u32 frames)
{
	if (parent)
		ut_account_uncharge(parent, frames);
	else
		give_spare(pool, frames);
}

/* Returns NULL if @parent has no room for @limit. The rest of the frame is zeroed. */
struct ut_account *ut_account_create(struct ut_pool *pool, struct ut_account *parent, u32 limit)
{
	struct ut_account *account;
	u32 frame;
	int i;

	if (!take_budget(pool, parent, limit))
		return NULL;

	frame = pmm_alloc(&pool->pmm, own_frame());
	if (frame == PMM_NO_FRAME) {
		give_budget(pool, parent, limit);
		return NULL;
	}

	account = pmm_virt(&pool->pmm, frame);
	clear_page(account);
	account->pool = pool;
	account->parent = parent;
	account->root = parent ? parent->root : account;
	account->limit = limit;
	account->used = 1;
	spin_lock_init(&account->lock);
	for (i = 0; i < UT_NR_SLABS; i++) {
		INIT_LIST_HEAD(&account->slabs[i].partial);
		INIT_LIST_HEAD(&account->slabs[i].full);
	}
	return account;
}

/* Fails if the parent has no room, or if @limit would not cover what is used. */
bool ut_account_resize(struct ut_account *account, u32 limit)
{
	struct ut_pool *pool = account->pool;
	u32 old = account->limit, overdrawn;

	lockdep_assert_held_write(&pool->lock);

	if (limit < account->used)
		return false;
	if (limit > old && !take_budget(pool, account->parent, limit - old))
		return false;

	overdrawn = account->used > old ? account->used - old : 0;
	account->limit = limit;
	if (limit < old)
		give_budget(pool, account->parent, old - limit);
	atomic_sub(overdrawn, &account->root->overdraft);
	give_spare(pool, overdrawn);
	return true;
}

/* Gives the unused budget back now, and the rest as it is uncharged. */
void ut_account_close(struct ut_account *account)
{
	lockdep_assert_held_write(&account->pool->lock);

	account->closed = true;
	ut_account_uncharge(account, 0);
}

/*
 * Closes the account for good. It stays while frames are charged to it, such as
 * a radix node that it added to someone else's MemoryObject.
 */
void ut_account_release(struct ut_account *account)
{
	account->released = true;
	ut_account_close(account);
}

/*
 * A claim and its grants together may overdraw by the size of the reserve, so
 * refilling from spare frames does not turn the reserve into a budget without limit.
 */
static u32 draw_on_reserve(struct ut_account *account, struct pmm_owner owner)
{
	struct ut_pool *pool = account->pool;
	bool allowed, overdrawn;
	u32 frame;

	frame = pmm_reserve_take(&pool->pmm, owner, PMM_PATH_FAULT);
	if (frame == PMM_NO_FRAME)
		return frame;

	spin_lock(&account->lock);
	overdrawn = !account->closed && !room(account) &&
		    atomic_add_unless(&account->root->overdraft, 1, PMM_RESERVE_FRAMES);
	allowed = overdrawn || room(account);
	account->used += allowed;
	spin_unlock(&account->lock);

	if (!allowed) {
		pmm_free(&pool->pmm, frame, 1, owner);
		frame = PMM_NO_FRAME;
	}
	/* Unless it was overdrawn, a frame is free that no budget counts on. */
	give_spare(pool, !overdrawn);
	return frame;
}

/* Returns a frame that @account owns and pays for, not zeroed, or NULL. */
void *ut_page_alloc(struct ut_account *account, u8 tag, u8 subkind, enum pmm_path path)
{
	struct ut_pool *pool = account->pool;
	struct pmm_owner owner = PMM_OWNER(tag, subkind, ut_id(pool, account));
	u32 frame = PMM_NO_FRAME;

	if (ut_account_charge(account, 1)) {
		frame = pmm_alloc(&pool->pmm, owner);
		if (frame == PMM_NO_FRAME)
			ut_account_uncharge(account, 1);
	}
	if (frame == PMM_NO_FRAME && path == PMM_PATH_FAULT)
		frame = draw_on_reserve(account, owner);

	return frame == PMM_NO_FRAME ? NULL : pmm_virt(&pool->pmm, frame);
}

void ut_page_free(struct ut_pool *pool, void *page, u8 tag, u8 subkind)
{
	u32 id = pmm_meta(&pool->pmm, pmm_virt_to_frame(&pool->pmm, page))->owner;

	if (!pmm_free_page(&pool->pmm, page, PMM_OWNER(tag, subkind, id)))
		ut_account_uncharge(ut_from_id(pool, id), 1);
}
