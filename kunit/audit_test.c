// SPDX-License-Identifier: GPL-2.0-only
/*
 * The audit can fail: each invariant is broken in turn, and must be named.
 */
#include "kunit/fixture.h"
#include "untyped/mem/freelist.h"
#include "untyped/mem/pin.h"
#include "untyped/mem/radix.h"

enum {
	SUB = 100, FRAME, MO, CLONE, OTHER_MO, CNODE, VSPACE, COPY, TINY, TCB, DONOR, DEVICE,
	REGISTERS, ENDPOINT, BADGED, BADGED_COPY, LONELY, EXTRA,
};

#define MO_PAGES	(2 * UT_RADIX_FANOUT)
/* Nothing is mapped here, on any architecture. */
#define NOWHERE		((void *)LIST_POISON2 - 2)

/**
 * struct scene - a pool with some of everything
 * @t: the test
 * @grant: a grant of SUB
 * @window: a descriptor for MO
 */
struct scene {
	struct ut_test *t;
	struct ut_test_file *grant;
	struct ut_test_file *window;
};

static void populate(struct kunit *test, struct scene *scene)
{
	struct ut_test *t = test->priv;

	ut_test_make(t, UT, SUB, UT_TYPE_UNTYPED, 64);
	ut_test_make(t, UT, FRAME, UT_TYPE_FRAME, 4);
	ut_test_make(t, UT, MO, UT_TYPE_MO, MO_PAGES);
	ut_test_make(t, UT, OTHER_MO, UT_TYPE_MO, MO_PAGES);
	ut_test_make(t, UT, CNODE, UT_TYPE_CNODE, 0);
	ut_test_make(t, UT, VSPACE, UT_TYPE_VSPACE, 0);
	ut_test_make(t, UT, TCB, UT_TYPE_TCB, 0);
	ut_test_make(t, UT, ENDPOINT, UT_TYPE_ENDPOINT, 0);
	ut_test_make(t, UT, DONOR, UT_TYPE_FRAME, 2);
	ut_test_make(t, UT, LONELY, UT_TYPE_FRAME, 1);
	UT_MUST(t, retype, .untyped = UT, .dest = TINY, .count = 1,
		.shape = { .type = UT_TYPE_UNTYPED, .size_bits = 8 });
	ut_test_make_device(t, DEVICE, 4);
	ut_test_make(t, DEVICE, REGISTERS, UT_TYPE_FRAME, 1);

	ut_test_dup(t, FRAME, COPY);
	ut_test_dup(t, FRAME, UT_SLOT(CNODE, 3));
	UT_MUST(t, copy, .source = ENDPOINT, .dest = BADGED, .badge = 7, .rights = UT_SAME_RIGHTS);
	ut_test_dup(t, BADGED, BADGED_COPY);

	/* SUB's free list has runs at its frames 2 and 6. */
	ut_test_fill(t, MO, SUB, 0, 12);
	ut_test_drop(t, MO, 2, 2);
	ut_test_drop(t, MO, 6, 3);
	ut_test_fill(t, MO, UT_NO_CAP, UT_RADIX_FANOUT, 1);
	ut_test_fill(t, OTHER_MO, UT, 0, 1);
	UT_MUST(t, snapshot, .mo = MO, .dest = CLONE, .untyped = UT);

	ut_test_show(t, VSPACE, FRAME, 0, 0, 4);
	ut_test_show(t, VSPACE, FRAME, 4, 1, 1);
	ut_test_show(t, VSPACE, MO, 16, 0, 8);
	ut_test_show(t, VSPACE, REGISTERS, 32, 0, 1);
	UT_MUST(t, cow_pool, .vspace = VSPACE, .frames = DONOR, .count = 1,
		.notification = UT_NO_CAP);
	UT_MUST(t, pager, .vspace = VSPACE, .endpoint = BADGED);

	*scene = (struct scene){ t, ut_test_grant(t, SUB, 0, 0), ut_test_export(t, MO, SUB) };
	KUNIT_ASSERT_NOT_NULL(test, scene->grant);
	KUNIT_ASSERT_NOT_NULL(test, scene->window);
	ut_test_audit(t);
}

static void expect_named(struct ut_test *t, const char *words, int line)
{
	bool locked = rwsem_is_locked(&t->pool.lock);
	int ret;

	/* Not ut_lock(), which would act on what it finds. */
	if (!locked)
		down_write(&t->pool.lock);
	ret = ut_test_audit_locked(t);
	if (!locked)
		up_write(&t->pool.lock);
	if (ret != (words ? -EUCLEAN : 0) || (words && !strstr(t->why, words)))
		KUNIT_FAIL(t->test, "line %d: wanted [%s], got [%s]", line, words ?: "", t->why);
}

/* Runs @statement while @field has @value. */
#define WITH(field, value, statement) do {				\
	typeof(field) *__field = &(field), __saved = *__field;		\
									\
	*__field = (value);						\
	statement;							\
	*__field = __saved;						\
} while (0)

#define SAYS(words)			expect_named(test->priv, words, __LINE__)
#define NAMED(field, value, words)	WITH(field, value, SAYS(words))

static struct ut_object *object(struct ut_test *t, u64 slot)
{
	return ut_test_cap(t, slot)->object;
}

static struct ut_grant *grant_of(struct ut_test_file *file)
{
	return file->handle.pinned[0];
}

static void audit_checks_the_pmm_first(struct kunit *test)
{
	struct ut_test *t = test->priv;

	NAMED(t->pool.pmm.zones[PMM_ZONE_KERNEL].free, 1, "free frames, but counts 1");
}

static void audit_checks_each_frames_owner(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct pmm *pmm = &t->pool.pmm;
	struct pmm_owner owner;
	struct scene s;
	u32 frame;

	populate(test, &s);
	/* The snapshot has the last frame. */
	NAMED(ut_test_meta(t, UT_TEST_CLAIM - 2)->owner, 1, "wrong about the free run");
	NAMED(ut_test_meta(t, UT_TEST_CLAIM - 2)->map_count, 1, "counts mappings");
	NAMED(ut_test_meta(t, ut_test_frame(t, FRAME, 3))->owner, 1, "should be untyped_frame");
	NAMED(ut_test_meta(t, ut_test_frame(t, MO, 1))->owner, 1, "should be mo_data");
	NAMED(ut_test_meta(t, pmm_virt_to_frame(pmm, ut_test_cap(t, MO)))->owner, 1, "no account");

	frame = pmm_test_run(test, pmm, 1, PMM_TEST_UNTYPED);
	SAYS("but nothing has it");
	pmm_free(pmm, frame, 1, PMM_TEST_UNTYPED);

	owner = PMM_OWNER(PMM_MO_META, PMM_META_RADIX, ut_id(&t->pool, ut_test_account(t)));
	frame = pmm_alloc(pmm, owner);
	SAYS("is mo_radix");
	pmm_free(pmm, frame, 1, owner);
}

static void audit_checks_slabs(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_slab_page *page;
	struct ut_slab *slab;
	struct scene s;
	u64 *chunk;

	populate(test, &s);
	slab = &ut_test_account(t)->slabs[UT_SLAB_REGION];
	page = list_first_entry(&slab->partial, struct ut_slab_page, node);

	NAMED(ut_test_account(t)->pool, NULL, "should hold an account");
	NAMED(slab->partial.next, NOWHERE, "slab list");
	NAMED(page->node.prev, &page->node, "slab list");
	NAMED(page->account, NULL, "not its own");
	NAMED(page->slab, UT_SLAB_SLOT, "not its own");
	NAMED(page->fresh, PAGE_SIZE + UT_REGION_SIZE, "fresh mark");
	NAMED(page->used, page->used + 1, "chunks in use");
	NAMED(page->free, NOWHERE, "bad free chunk");

	list_move(&page->node, &slab->full);
	SAYS("wrong list");
	list_move(&page->node, &slab->partial);

	ut_lock(&t->pool);
	chunk = ut_slab_alloc(page->account, UT_SLAB_REGION);
	SAYS("nothing has the chunk");
	ut_slab_free(chunk);
	NAMED(chunk[0], 1, "bad free chunk");
	NAMED(*(void **)&chunk[1], chunk, "bad free chunk");
	chunk = ut_slab_alloc(page->account, UT_SLAB_SLOT);
	SAYS("in no tree");
	ut_slab_free(chunk);
	ut_unlock(&t->pool);
}

static void audit_checks_budgets(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_account *claim, *grant;
	struct ut_tie stranger;
	struct scene s;
	void *page;

	populate(test, &s);
	claim = ut_test_account(t);
	grant = &grant_of(s.grant)->account;

	NAMED(claim->used, claim->used + 1, "frames, but counts");
	NAMED(grant->limit, grant->limit + 1, "frames, but counts");
	NAMED(claim->limit, claim->limit + 1, "budgets add up");
	NAMED(claim->limit, claim->used - 2, "overdrawn by 2");
	NAMED(claim->overdraft.counter, 1, "overdrawn by 0");
	NAMED(grant->root, grant, "its claim");
	NAMED(t->pool.spare.counter, 0, "budgets add up");
	NAMED(grant->parent, NULL, "granter's budget");
	NAMED(grant->closed, true, "account is closed");
	NAMED(grant->released, true, "half ended");

	/* A charge keeps an account after its grant has gone. */
	page = ut_page_alloc(grant, PMM_KERNEL_PRIVATE, PMM_KERNEL_GENERAL, PMM_PATH_CALL);
	ut_test_close(t, s.grant);
	SAYS("but nothing has it");

	/* The page passes for another layer's. */
	ut_tie_add(ut_account_grant(claim)->cap, &stranger, NULL);
	SAYS(NULL);
	NAMED(grant->parent, NOWHERE, "parent of account");
	NAMED(grant->closed, false, "outlived");
	WITH(claim->used, claim->used + 1,
	     NAMED(grant->limit, grant->limit + 1, "keeps unused budget"));
	hlist_del(&stranger.node);
	ut_page_free(&t->pool, page, PMM_KERNEL_PRIVATE, PMM_KERNEL_GENERAL);
}

static void swap_closings(struct ut_test *t, struct ut_cap *outer, struct ut_cap *inner)
{
	struct ut_node *first = &inner->nodes[UT_CLOSE], *second = &outer->nodes[UT_CLOSE];
	u32 before = first->prev, after = second->next, a = second->prev, b = first->next;

	ut_cap_at(&t->pool, before / 2)->nodes[before % 2].next = b;
	*second = (struct ut_node){ before, a };
	*first = (struct ut_node){ b, after };
	ut_cap_at(&t->pool, after / 2)->nodes[after % 2].prev = a;
}

static void audit_checks_the_tree(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_cap *cap, *copy;
	struct ut_grant *claim;
	struct scene s;

	populate(test, &s);
	cap = ut_test_cap(t, BADGED);
	copy = ut_test_cap(t, COPY);
	claim = grant_of(t->cspace);

	NAMED(copy->nodes[UT_OPEN].next, U32_MAX, "link after slot");
	NAMED(copy->nodes[UT_CLOSE].prev, 0, "link after slot");
	NAMED(claim->cap->nodes[UT_OPEN].prev, 0, "link after slot");
	NAMED(copy->generation, 0, "with generation 0");
	NAMED(copy->generation, U64_MAX, "with generation");
	NAMED(copy->rights, 0xff, "unknown rights");
	NAMED(ut_test_cap(t, FRAME)->rights, UT_TEST_RW, "its parent lacks");
	NAMED(copy->badge, 1, "a badge");
	NAMED(cap->badge, 8, "a badge");
	NAMED(copy->object->origin, grant_of(s.grant), "origin");
	NAMED(copy->exported, true, "no descriptor");
	NAMED(copy->ties.first, NOWHERE, "ties of slot");
	NAMED(t->pool.nr_slots, t->pool.nr_slots - 1, "slots are in use");
	NAMED(t->pool.max_slots, 1, "slots are in use");
	NAMED(t->pool.nr_claims, 2, "list of claims");
	NAMED(claim->cap, NULL, "something else");

	ut_test_dup(t, COPY, EXTRA);
	cap = ut_test_cap(t, EXTRA);
	swap_closings(t, copy, cap);
	SAYS("closes before");
	swap_closings(t, cap, copy);
}

static void audit_checks_the_dead(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_cap *first, *second;
	struct scene s;

	populate(test, &s);
	first = ut_test_cap(t, COPY);
	second = ut_test_cap(t, TCB);

	ut_lock(&t->pool);
	ut_cap_delete(&t->pool, first);
	ut_cap_delete(&t->pool, second);
	SAYS(NULL);
	NAMED(first->dead.next, NOWHERE, "dead list is broken");
	NAMED(first->generation, 1, "not dead");
	NAMED(first->ticket, second->ticket + 1, "out of order");
	NAMED(second->object, NULL, "no object");
	ut_unlock(&t->pool);
}

static void audit_checks_cnodes(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_cnode *cnode, *root;
	struct scene s;

	populate(test, &s);
	cnode = ut_cap_cnode(ut_test_cap(t, CNODE));
	root = ut_cap_cnode(ut_test_cap(t, UT_SELF));

	NAMED(cnode->entries[3], 0, "entry that is not theirs");
	NAMED(cnode->entries[4], cnode->entries[3], "entry 4 of cnode");
	NAMED(cnode->entries[4], U32_MAX, "entry 4 of cnode");
	NAMED(cnode->drained, 4, "entry 3 of cnode");
	NAMED(cnode->size, U32_MAX, "not in its memory");
	NAMED(root->entries, NOWHERE, "not in its memory");
	NAMED(root->entries, (u32 *)ut_test_account(t), "should be kernel_general");
}

static void audit_checks_objects(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_object *frame, *tcb;
	struct scene s;

	populate(test, &s);
	frame = object(t, FRAME);
	tcb = object(t, TCB);

	NAMED(ut_test_cap(t, COPY)->object, NOWHERE, "no object");
	NAMED(frame->type, NOWHERE, "no object");
	NAMED(frame->type, NULL, "no object");
	NAMED(tcb->type, frame->type, "not where its type lives");
	NAMED(tcb->phys, tcb->phys + 8, "not where its type lives");
	NAMED(tcb->parent, NOWHERE, "child list of a stranger");
	NAMED(object(t, UT)->parent, NOWHERE, "no object");
	NAMED(object(t, UT)->parent, object(t, SUB), "older than its parent");
	NAMED(frame->refs, 2, "has 3 references, but counts 2");
	NAMED(frame->refs, 4, "has 3 references, but counts 4");
	NAMED(frame->children, 1, "has 0 children");
	NAMED(frame->readers, 1, "has 3 readers");
	NAMED(object(t, UT)->children, 1, "child list");
	NAMED(frame->sibling.next, NOWHERE, "child list");
}

static void audit_checks_grants(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_grant *claim, *grant;
	struct scene s;

	populate(test, &s);
	claim = grant_of(t->cspace);
	grant = grant_of(s.grant);

	NAMED(grant->pins, grant->pins + 1, "references");
	WITH(grant->obj.refs, grant->obj.refs + 1, NAMED(grant->pins, 3, "has 2 pins"));
	NAMED(grant->cap, claim->cap, "half ended");
	NAMED(claim->grants.next, NOWHERE, "broken list");
	NAMED(claim->memory, object(t, FRAME), "no untyped of RAM");
	NAMED(claim->memory, NOWHERE, "no object");

	list_move(&grant->node, &grant->grants);
	SAYS("did not make");
	list_move(&grant->node, &claim->grants);
}

static void audit_checks_untypeds(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_untyped *ut, *sub;
	struct ut_object *frame;
	struct scene s;
	u32 tcb;

	populate(test, &s);
	ut = ut_test_untyped(t, UT);
	sub = ut_test_untyped(t, SUB);
	frame = object(t, LONELY);
	tcb = pmm_phys_to_frame(&t->pool.pmm, object(t, TCB)->phys);

	NAMED(ut->frames, ut->frames + 1, "not its memory");
	NAMED(ut_test_untyped(t, TINY)->watermark, 257, "past its end");
	NAMED(ut_test_untyped(t, DEVICE)->watermark, 0, "not below its untyped's watermark");
	NAMED(sub->committed, sub->committed + 1, "has lent 7 pages");
	NAMED(frame->phys, object(t, FRAME)->phys, "overlaps");
	NAMED(ut_to_mappable(frame)->pages, 2, "not the pages");
	NAMED(ut_to_mappable(frame)->device, true, "being device memory");
	NAMED(ut_test_meta(t, tcb)->owner, 1, "not for objects");
	NAMED(ut_test_meta(t, tcb)->flags, 0, "passes for clean");
}

static void audit_checks_free_lists(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_untyped *sub;
	struct scene s;

	populate(test, &s);
	sub = ut_test_untyped(t, SUB);

	NAMED(sub->free.free, 4, "has 57 free pages");
	NAMED(ut_test_meta(t, sub->first + 7)->page_idx, 2, "wrong about the free run at 6");
	NAMED(ut_test_meta(t, sub->first + 8)->page_idx, 2, "wrong about the free run at 6");
	NAMED(sub->free.roots[PMM_RUNS_SMALL], PMM_NO_FRAME, "wrong about the free run at 2");
	NAMED(sub->free.roots[PMM_RUNS_HUGE], sub->first + 2, "no free run");
	NAMED(ut_test_meta(t, sub->first + 2)->shares, sub->first, "wrong about the free run at 2");
	NAMED(sub->free.frames, 63, "not its memory");
	NAMED(sub->free.owner.id, 1, "not its memory");
}

static void audit_checks_reusable_objects(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct pmm *pmm = &t->pool.pmm;
	struct ut_object *frame, *tcb;
	struct pmm_request top = { PMM_FIT_HIGH, 1, 1, 0, PMM_NO_FRAME };
	struct pmm_owner idle;
	struct ut_untyped *sub;
	u32 lost;

	ut_test_make(t, UT, SUB, UT_TYPE_UNTYPED, 16);
	ut_test_make_reusable(t, SUB, FRAME, UT_TYPE_FRAME, 2);
	ut_test_make_reusable(t, SUB, TCB, UT_TYPE_TCB, 0);
	ut_test_make_reusable(t, SUB, EXTRA, UT_TYPE_UNTYPED, 2);
	sub = ut_test_untyped(t, SUB);
	frame = object(t, FRAME);
	tcb = object(t, TCB);
	SAYS(NULL);

	NAMED(frame->reusable, false, "not below its untyped's watermark");
	NAMED(frame->phys, frame->phys + PAGE_SIZE, "not below its untyped's end");
	NAMED(frame->phys, tcb->phys, "is lost");
	NAMED(tcb->reusable, false, "not below its untyped's watermark");
	NAMED(ut_test_meta(t, 13)->owner, 1, "not for objects");
	NAMED(ut_test_meta(t, 13)->flags, 0, "passes for clean");

	idle = ut_untyped_owner(&t->pool, sub, PMM_UNTYPED_IDLE);
	lost = pmm_runs_take(pmm, &sub->free, &top, idle, 0);
	SAYS("is lost");
	pmm_runs_give(pmm, &sub->free, lost, 1, idle, 0);
}

static void audit_checks_the_pools_buffers(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_test_file *buffer = ut_test_buffer(t, UT_NO_CAP, 3);
	struct ut_object *frame;
	struct ut_grant *claim;

	KUNIT_ASSERT_NOT_NULL(test, buffer);
	claim = grant_of(buffer);
	frame = ut_cap_at(&t->pool, buffer->handle.ref.slot)->object;
	SAYS(NULL);

	NAMED(claim->size, ut_bytes(2), "has 3 pages in buffers");
	NAMED(claim->account.limit, claim->account.limit + 1, "keeps unused budget");
	NAMED(frame->reusable, false, "in no untyped");
	NAMED(frame->phys, frame->phys - PAGE_SIZE, "should be untyped_frame");
}

static void audit_checks_radix_trees(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_mo *mo, *other;
	struct ut_path path;
	struct scene s;
	u64 *leaf;

	populate(test, &s);
	mo = ut_to_mo(object(t, MO));
	other = ut_to_mo(object(t, OTHER_MO));
	ut_radix_walk(&t->pool, &mo->root, 0, &path);
	leaf = ut_path_leaf(&path);

	NAMED(mo->root, ut_entry(1, 8), "where none can be");
	NAMED(path.entries[1][UT_RADIX_FANOUT - 1], *path.entries[1], "where none can be");
	NAMED(mo->root, mo->root + ut_entry(0, 1), "has 8 pages below it, but counts 9");
	NAMED(mo->root, ut_entry_frame(mo->root), "counts no pages");
	NAMED(other->root, mo->root, "in use twice");
	NAMED(path.entries[3][2], path.entries[3][0], "in use twice");
	NAMED(leaf[0], leaf[0] | UT_ENTRY_COPY, "a copy, in an original");
	NAMED(ut_leaf_meta(&t->pool, &path)->flags, PMM_MARKED, "marked as one run");
	NAMED(leaf[0], 0, "has 6 pages below it");
	NAMED(leaf[0], ut_entry(ut_entry_frame(leaf[0]), 1), "not from the loan");
	NAMED(leaf[0], ut_entry(U32_MAX - 1, ut_entry_value(leaf[0])), "not from the loan");
	NAMED(leaf[2], leaf[0], "which disagrees");
	NAMED(ut_test_meta(t, ut_entry_frame(leaf[1]))->page_idx, 2, "which disagrees");
	NAMED(ut_test_meta(t, ut_entry_frame(leaf[1]))->shares, 1, "has 2 shares");
	NAMED(mo->map.pages, UT_RADIX_FANOUT, "past its end");
	NAMED(ut_to_mo(object(t, CLONE))->map.pages, UT_RADIX_FANOUT, "past its end");

	ut_radix_walk(&t->pool, &ut_to_mo(object(t, CLONE))->root, 0, &path);
	leaf = ut_path_leaf(&path);
	NAMED(leaf[0], leaf[0] | UT_ENTRY_COPY, "a stranger paid for");
}

static void audit_checks_stores(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_mappable *mo, *other;
	struct scene s;

	populate(test, &s);
	mo = ut_to_mappable(object(t, CLONE));
	other = ut_to_mappable(object(t, OTHER_MO));

	NAMED(mo->store, NOWHERE, "has no store");
	NAMED(ut_to_mappable(object(t, FRAME))->store, mo->store, "has no store");
	NAMED(mo->store->nr_members, 1, "members of store");
	NAMED(mo->member.next, NOWHERE, "members of store");
	WITH(mo->store, other->store, NAMED(other->store, ut_to_mappable(object(t, MO))->store,
					    "lists a stranger"));
}

static void audit_checks_loans(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_loan *loan, *idle;
	struct scene s;

	populate(test, &s);
	loan = ut_loan_find(ut_test_cap(t, SUB));
	NAMED(loan->pages.counter, 8, "has 7 pages out");
	NAMED(loan->users, 1, "has 2 users");
	NAMED(loan->low, loan->low + 1, "not from the loan");
	NAMED(loan->high, loan->high - 1, "not from the loan");
	NAMED(loan->self.cap, ut_test_cap(t, SUB), "lost its capability");
	NAMED(loan->ut, ut_test_untyped(t, DEVICE), "no untyped of RAM");
	NAMED(ut_to_mo(object(t, CLONE))->payer, ut_cap_ref(&t->pool, ut_test_cap(t, SUB)),
	      "to no loan");
	NAMED(ut_to_mo(object(t, CLONE))->payer.slot, U32_MAX, "to no loan");

	ut_test_dup(t, UT, EXTRA);
	ut_test_fill(t, OTHER_MO, EXTRA, 0, 1);
	idle = ut_loan_find(ut_test_cap(t, EXTRA));
	WITH(ut_test_cap(t, EXTRA)->ties.first, NULL, {
		SAYS("is loose");
		WITH(idle->tie.node.pprev, NULL, NAMED(idle->users, 0, "not retired"));
	});
}

/* This pool has no struct pages to be pinned, so the frame is detained and let go by hand. */
static void audit_checks_detained_frames(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct pmm_meta *meta = ut_test_meta(t, 0), idle;
	struct ut_pool *pool = &t->pool;
	struct ut_untyped *ut;

	ut_test_make(t, UT, FRAME, UT_TYPE_FRAME, 1);
	UT_MUST(t, delete, .cap = FRAME);
	ut = ut_test_untyped(t, UT);
	idle = *meta;
	ut_pins_detain(pool, 0, 1, ut_untyped_owner(pool, ut, PMM_UNTYPED_IDLE), ut);

	SAYS("has 1 pinned pages");
	ut->pinned++;
	SAYS(NULL);
	NAMED(meta->page_idx, 0, "in use twice");
	NAMED(meta->page_idx, UT_TEST_POOL, "outside the pool");
	NAMED(meta->flags, PMM_STALE, "without a pin or a keeper");
	NAMED(meta->owner, 1, "without a pin or a keeper");
	NAMED(pool->detained.counter, PMM_NO_FRAME, "but nothing has it");

	ut->pinned--;
	atomic_set(&pool->detained, PMM_NO_FRAME);
	pmm_transfer(&pool->pmm, 0, 1, pmm_owner_of(meta), pmm_owner_of(&idle), 0, 0);
	*meta = idle;
}

static void audit_checks_cow_pools(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_donation *donation;
	struct ut_vspace *vspace;
	struct scene s;

	populate(test, &s);
	vspace = ut_to_vspace(object(t, VSPACE));
	donation = list_first_entry(&vspace->cow.donations, struct ut_donation, node);

	NAMED(vspace->cow.pages, 3, "has 2 pages");
	NAMED(vspace->cow.donations.next, NOWHERE, "broken list");
	NAMED(donation->cow, NULL, "not in it");
	NAMED(donation->next, donation->next + 1, "should be kernel_cow_pool");
	NAMED(donation->left, U32_MAX, "outside the pool");
	NAMED(vspace->cow.notification, vspace->pager, "to no notification");
	NAMED(vspace->pager, ut_cap_ref(&t->pool, ut_test_cap(t, MO)), "to no endpoint");
}

static void audit_checks_regions(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_region *region, *next;
	struct ut_window *window;
	struct ut_space *space;
	struct scene s;

	populate(test, &s);
	space = &ut_to_vspace(object(t, VSPACE))->space;
	region = ut_space_find(space, 0);
	next = ut_region_next(region);
	window = &s.window->window;

	NAMED(region->cap, NULL, "not its own");
	NAMED(region->first, 4, "bad range");
	NAMED(region->address, U32_MAX, "bad range");
	NAMED(region->rights, 0x80, "its capability lacks");
	NAMED(region->space, NOWHERE, "in no space");
	NAMED(region->space, &window->direct, "not in its tree or its count");
	NAMED(region->demand, ut_cap_ref(&t->pool, region->cap), "to no loan");
	NAMED(next->address, 3, "overlaps");
	NAMED(space->nr_regions, 1, "a space has 4 regions");
	NAMED(space->regions.rb_node, NOWHERE, "a space has 4 regions");
	NAMED(region->space_node.rb_left, &region->space_node, "a space has 4 regions");
	NAMED(space->vspace, NULL, "lead back");
	NAMED(window->direct.vspace, space->vspace, "VSpace that is gone");
	NAMED(space->nr_windows, 1, "windows of a space");
	NAMED(window->node.next, NOWHERE, "windows of a space");
	NAMED(window->space, space, "shows another");
	WITH(ut_space_find(&window->direct, 0)->space, space,
	     NAMED(region->space, &window->direct, "another's region"));
}

static void audit_checks_reverse_maps(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_mappable *frame, *mo;
	struct ut_region *region;
	struct scene s;

	populate(test, &s);
	frame = ut_to_mappable(object(t, FRAME));
	mo = ut_to_mappable(object(t, MO));
	region = ut_space_find(&ut_to_vspace(object(t, VSPACE))->space, 0);

	NAMED(frame->nr_regions, 1, "has 2 regions");
	NAMED(frame->regions.rb_leftmost, NULL, "has 2 regions");
	NAMED(frame->regions, mo->regions, "another's region");
	NAMED(region->subtree_last, 1, "out of order");
	NAMED(region->first, 2, "out of order");
	NAMED(ut_test_meta(t, ut_test_frame(t, FRAME, 1))->map_count, 1, "mapped by 2 regions");
	NAMED(ut_test_meta(t, ut_test_frame(t, LONELY, 0))->map_count, 1, "mapped by 0 regions");
	NAMED(ut_test_meta(t, ut_test_frame(t, MO, 0))->map_count, 3, "mapped by 2 regions");
	NAMED(ut_test_meta(t, ut_test_frame(t, MO, 11))->map_count, 0, "mapped by 1 regions");
}

/* Stands for a layer that the audit does not know, whose ties may hold references. */
static void audit_takes_counts_as_lower_bounds_beside_a_strange_tie(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_object *frame;
	struct ut_tie stranger;
	struct scene s;

	populate(test, &s);
	frame = object(t, FRAME);
	ut_tie_add(ut_test_cap(t, FRAME), &stranger, NULL);
	NAMED(frame->refs, 4, NULL);
	NAMED(frame->refs, 2, "has 3 references");
	hlist_del(&stranger.node);
}

static struct kunit_case audit_cases[] = {
	KUNIT_CASE(audit_checks_the_pmm_first),
	KUNIT_CASE(audit_checks_each_frames_owner),
	KUNIT_CASE(audit_checks_slabs),
	KUNIT_CASE(audit_checks_budgets),
	KUNIT_CASE(audit_checks_the_tree),
	KUNIT_CASE(audit_checks_the_dead),
	KUNIT_CASE(audit_checks_cnodes),
	KUNIT_CASE(audit_checks_objects),
	KUNIT_CASE(audit_checks_grants),
	KUNIT_CASE(audit_checks_untypeds),
	KUNIT_CASE(audit_checks_free_lists),
	KUNIT_CASE(audit_checks_reusable_objects),
	KUNIT_CASE(audit_checks_the_pools_buffers),
	KUNIT_CASE(audit_checks_radix_trees),
	KUNIT_CASE(audit_checks_stores),
	KUNIT_CASE(audit_checks_loans),
	KUNIT_CASE(audit_checks_detained_frames),
	KUNIT_CASE(audit_checks_cow_pools),
	KUNIT_CASE(audit_checks_regions),
	KUNIT_CASE(audit_checks_reverse_maps),
	KUNIT_CASE(audit_takes_counts_as_lower_bounds_beside_a_strange_tie),
	{}
};

UT_TEST_SUITE(audit, audit_cases);
