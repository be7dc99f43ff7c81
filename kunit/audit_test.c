// SPDX-License-Identifier: GPL-2.0-only
/*
 * The audit can fail: each invariant is broken in turn, and must be named.
 */
#include "kunit/fixture.h"
#include "untyped/mem/radix.h"

enum {
	SUB = 100, FRAME, MO, CLONE, OTHER_MO, CNODE, VSPACE, COPY, TINY, TCB, DONOR, DEVICE,
	REGISTERS, ENDPOINT, BADGED, BADGED_COPY, LONELY, EXTRA,
};

#define MO_PAGES	(2 * UT_RADIX_FANOUT)
/* Nothing is mapped here, on any architecture. */
#define NOWHERE		((void *)LIST_POISON2 - 2)

/**
 * struct scene - a core with some of everything
 * @t: the test
 * @grant: a grant of SUB
 * @view: a descriptor for MO
 */
struct scene {
	struct ut_test *t;
	struct ut_test_file *grant;
	struct ut_test_file *view;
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
	KUNIT_ASSERT_NOT_NULL(test, scene->view);
	ut_test_audit(t);
}

static void expect_named(struct ut_test *t, const char *words, int line)
{
	int ret = ut_audit(&t->core, &t->report);

	if (ret != (words ? -EUCLEAN : 0) || t->report.busy ||
	    (words && !strstr(t->report.why, words)))
		KUNIT_FAIL(t->test, "line %d: wanted [%s], got [%s]", line, words ?: "",
			   t->report.why);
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
	return file->handle.payer;
}

static void audit_checks_the_pmm_first(struct kunit *test)
{
	struct ut_test *t = test->priv;

	NAMED(t->core.pmm.zones[PMM_ZONE_KERNEL].free, 1, "free frames, but counts 1");
}

static void audit_checks_each_frames_owner(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct pmm *pmm = &t->core.pmm;
	struct pmm_owner owner;
	struct scene s;
	u32 frame;

	populate(test, &s);
	/* The snapshot has the last frame. */
	NAMED(ut_test_meta(t, UT_TEST_CLAIM - 2)->owner, 1, "wrong about the free run");
	NAMED(ut_test_meta(t, UT_TEST_CLAIM - 2)->map_count, 1, "counts mappings");
	NAMED(ut_test_meta(t, ut_test_frame(t, FRAME, 3))->owner, 1, "should be untyped_frame");
	NAMED(ut_test_meta(t, ut_test_frame(t, MO, 1))->owner, 1, "should be mo_data");
	NAMED(ut_test_meta(t, pmm_virt_to_frame(pmm, ut_test_cap(t, MO)))->owner, 1, "no grant");

	frame = pmm_test_run(test, pmm, 1, PMM_TEST_UNTYPED);
	SAYS("but nothing has it");
	pmm_free(pmm, frame, 1, PMM_TEST_UNTYPED);

	owner = PMM_OWNER(PMM_MO_META, PMM_META_RADIX, ut_id(&t->core, ut_test_payer(t)));
	frame = pmm_alloc(pmm, owner);
	SAYS("is mo_radix");
	pmm_free(pmm, frame, 1, owner);
}

static void audit_checks_slabs(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_slab_chunk *chunk;
	struct ut_slab_page *page;
	struct ut_grant *payer;
	struct ut_slab *slab;
	struct scene s;

	populate(test, &s);
	payer = ut_test_payer(t);
	slab = &payer->slabs[UT_SLAB_REGION];
	page = list_first_entry(&slab->pages, struct ut_slab_page, node);

	NAMED(payer->core, NULL, "should hold a grant");
	NAMED(payer->claim, NOWHERE, "should hold a grant");
	NAMED(slab->partial.next, NOWHERE, "slab list");
	NAMED(slab->nr_pages, 2, "slab list");
	NAMED(page->node.prev, &page->node, "slab list");
	NAMED(page->partial.next, &page->partial, "wrong list");
	NAMED(page->payer, NULL, "not its own");
	NAMED(page->slab, UT_SLAB_SLOT, "not its own");
	NAMED(page->fresh, PAGE_SIZE + UT_REGION_SIZE, "fresh mark");
	NAMED(page->used, page->used + 1, "chunks in use");
	NAMED(page->free, NOWHERE, "bad free chunk");

	chunk = ut_test_take_chunk(t, payer, UT_SLAB_REGION);
	SAYS("nothing has the chunk");
	ut_test_give_chunk(t, chunk);
	NAMED(chunk->zero, 1, "bad free chunk");
	NAMED(chunk->next, chunk, "bad free chunk");
	chunk = ut_test_take_chunk(t, payer, UT_SLAB_SLOT);
	SAYS("in no tree");
	ut_test_give_chunk(t, chunk);
}

/* Ties something that the audit does not know, and that may hold references, to @cap. */
static void tie_stranger(struct ut_test *t, struct ut_cap *cap, struct ut_tie *tie)
{
	ut_lock(&t->core);
	ut_tie_add(cap, tie, NULL);
	ut_unlock(&t->core);
}

static void audit_checks_budgets(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_grant *claim, *grant;
	struct ut_budget *budget;
	struct ut_tie stranger;
	struct scene s;
	void *page;

	populate(test, &s);
	claim = ut_test_payer(t);
	budget = &claim->budget;
	grant = grant_of(s.grant);

	NAMED(budget->used, budget->used + 1, "frames, but counts");
	NAMED(grant->budget.limit, grant->budget.limit + 1, "frames, but counts");
	NAMED(budget->limit, budget->limit + 1, "budgets add up");
	NAMED(budget->limit, budget->used - 2, "overdrawn by 2");
	NAMED(budget->overdraft, 1, "overdrawn by 0");
	NAMED(claim->calls, 1, "counts a call");
	NAMED(grant->claim, grant, "not shared");
	NAMED(t->core.pmm.spare, 0, "budgets add up");
	NAMED(grant->budget.closed, true, "its payer has ended");
	NAMED(grant->ending, true, "its payer has ended");
	NAMED(grant->budget.released, true, "half ended");

	/* A charge keeps a budget after its grant has gone. */
	page = UT_LOCKED(t, ut_page_alloc(grant, PMM_KERNEL_PRIVATE, PMM_KERNEL_GENERAL,
					  PMM_PATH_CALL));
	ut_test_close(t, s.grant);
	SAYS("but nothing has it");

	/* The page passes for a higher tier's. */
	tie_stranger(t, claim->cap, &stranger);
	SAYS(NULL);
	NAMED(grant->granter, NOWHERE, "is no grant");
	NAMED(grant->claim, grant, "its claim");
	NAMED(grant->budget.closed, false, "outlived");
	WITH(budget->used, budget->used + 1,
	     NAMED(grant->budget.limit, grant->budget.limit + 1, "keeps unused budget"));

	ut_lock(&t->core);
	hlist_del(&stranger.node);
	ut_page_free(&t->core, page, PMM_KERNEL_PRIVATE, PMM_KERNEL_GENERAL);
	ut_unlock(&t->core);
}

static void swap_closings(struct ut_test *t, struct ut_cap *outer, struct ut_cap *inner)
{
	struct ut_node *first = &inner->nodes[UT_CLOSE], *second = &outer->nodes[UT_CLOSE];
	u32 before = first->prev, after = second->next, a = second->prev, b = first->next;

	ut_cap_at(&t->core, before / 2)->nodes[before % 2].next = b;
	*second = (struct ut_node){ before, a };
	*first = (struct ut_node){ b, after };
	ut_cap_at(&t->core, after / 2)->nodes[after % 2].prev = a;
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
	NAMED(copy->state, UT_CAP_EXPORTED, "no descriptor");
	NAMED(copy->ties.first, NOWHERE, "ties of slot");
	NAMED(t->core.nr_slots, t->core.nr_slots - 1, "slots are in use");
	NAMED(t->core.max_slots, 1, "slots are in use");
	NAMED(t->core.nr_claims, 2, "tree of claims");
	NAMED(t->core.claims.rb_node, NOWHERE, "tree of claims");
	NAMED(claim->cap, NOWHERE, "has no capability");
	NAMED(claim->tie.cap, cap, "a tie that is not its own");

	ut_test_dup(t, COPY, EXTRA);
	cap = ut_test_cap(t, EXTRA);
	swap_closings(t, copy, cap);
	SAYS("closes before");
	swap_closings(t, cap, copy);
}

static void audit_checks_that_capabilities_are_at_rest(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_cap *cap = ut_test_cap(t, UT);

	NAMED(cap->state, UT_CAP_DEAD, "nothing is reaping it");
	NAMED(cap->state, UT_CAP_REAPING, "nothing is reaping it");
	cap->users++;
	SAYS("has 1 users and 1 references");
	cap->users--;
	cap->refs++;
	SAYS("has 0 users and 2 references");
	cap->refs--;
}

static void audit_checks_that_claims_know_they_are_shared(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_cap *cap = ut_test_cap(t, UT);

	t->cspace = ut_test_open(t);
	KUNIT_ASSERT_NOT_NULL(test, t->cspace);
	ut_test_import(t, cap, COPY);
	NAMED(ut_payer(cap)->shared, false, "not shared");
	NAMED(grant_of(t->cspace)->shared, false, "not shared");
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
	NAMED(root->entries, (u32 *)ut_test_payer(t), "should be kernel_general");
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

	NAMED(grant->users, grant->users + 1, "references");
	WITH(grant->obj.refs, grant->obj.refs + 1, NAMED(grant->users, 3, "has 2 users"));
	NAMED(grant->cap, claim->cap, "half ended");
	NAMED(claim->grants.rb_node, NOWHERE, "broken tree");
	NAMED(claim->grants.rb_node, NULL, "has 4 users");
	NAMED(grant->grants.rb_node, &grant->node, "does not have");
	NAMED(grant->obj.parent, NULL, "granter's budget");
	NAMED(claim->memory, object(t, FRAME), "no untyped of RAM");
	NAMED(claim->memory, NOWHERE, "no object");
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
	tcb = pmm_phys_to_frame(&t->core.pmm, object(t, TCB)->phys);

	NAMED(ut->frames, ut->frames + 1, "not its memory");
	NAMED(ut_test_untyped(t, TINY)->watermark, 257, "past its end");
	NAMED(ut_test_untyped(t, DEVICE)->watermark, 0, "not below its untyped's watermark");
	NAMED(sub->committed.counter, 8, "has lent 7 pages");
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
	struct pmm *pmm = &t->core.pmm;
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

	idle = ut_untyped_owner(&t->core, sub, PMM_UNTYPED_IDLE);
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
	frame = ut_cap_at(&t->core, buffer->handle.ref.slot)->object;
	SAYS(NULL);

	NAMED(claim->size, ut_bytes(2), "has 3 pages in buffers");
	NAMED(claim->budget.limit, claim->budget.limit + 1, "keeps unused budget");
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
	ut_radix_walk(&t->core, &mo->root, 0, &path);
	leaf = ut_path_leaf(&path);

	NAMED(mo->root, ut_entry(1, 8), "where none can be");
	NAMED(path.entries[1][UT_RADIX_FANOUT - 1], *path.entries[1], "where none can be");
	NAMED(mo->root, mo->root + ut_entry(0, 1), "has 8 pages below it, but counts 9");
	NAMED(mo->root, ut_entry_frame(mo->root), "counts no pages");
	NAMED(other->root, mo->root, "in use twice");
	NAMED(path.entries[3][2], path.entries[3][0], "in use twice");
	NAMED(leaf[0], leaf[0] | UT_ENTRY_COPY, "a copy, in an original");
	NAMED(ut_leaf_meta(&t->core, &path)->flags, PMM_MARKED, "marked as one run");
	NAMED(leaf[0], 0, "has 6 pages below it");
	NAMED(leaf[0], ut_entry(ut_entry_frame(leaf[0]), 1), "not from the loan");
	NAMED(leaf[0], ut_entry(U32_MAX - 1, ut_entry_value(leaf[0])), "not from the loan");
	NAMED(leaf[2], leaf[0], "which disagrees");
	NAMED(ut_test_meta(t, ut_entry_frame(leaf[1]))->page_idx, 2, "which disagrees");
	NAMED(ut_test_meta(t, ut_entry_frame(leaf[1]))->shares, 1, "has 2 shares");
	NAMED(mo->map.pages, UT_RADIX_FANOUT, "past its end");
	NAMED(ut_to_mo(object(t, CLONE))->map.pages, UT_RADIX_FANOUT, "past its end");

	ut_radix_walk(&t->core, &ut_to_mo(object(t, CLONE))->root, 0, &path);
	leaf = ut_path_leaf(&path);
	NAMED(leaf[0], leaf[0] | UT_ENTRY_COPY, "a stranger paid for");
}

static void audit_checks_families(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_mappable *mo, *other;
	struct scene s;

	populate(test, &s);
	mo = ut_to_mappable(object(t, CLONE));
	other = ut_to_mappable(object(t, OTHER_MO));

	NAMED(mo->family, NOWHERE, "has no family");
	NAMED(ut_to_mappable(object(t, FRAME))->family, mo->family, "has no family");
	NAMED(mo->family->nr_members, 1, "members of family");
	NAMED(ut_to_mo_family(mo->family)->refs, 3, "references besides");
	NAMED(mo->member.next, NOWHERE, "members of family");
	WITH(mo->family, other->family,
	     NAMED(other->family, ut_to_mappable(object(t, MO))->family, "lists a stranger"));
}

static void audit_checks_loans(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_loan *loan, *idle;
	struct scene s;

	populate(test, &s);
	loan = container_of(ut_test_cap(t, SUB)->ties.first, struct ut_loan, tie.node);
	NAMED(loan->pages.counter, 8, "has 7 pages out");
	NAMED(loan->clients, 1, "has 2 clients");
	NAMED(loan->source, loan->source + 1, "has not noted");
	NAMED(loan->low, loan->low + 1, "not from the loan");
	NAMED(loan->high, loan->high - 1, "not from the loan");
	NAMED(loan->cap, ut_test_cap(t, SUB), "lost its capability");
	NAMED(loan->ut, ut_test_untyped(t, DEVICE), "no untyped of RAM");
	NAMED(ut_to_mo(object(t, CLONE))->payer, ut_cap_ref(&t->core, ut_test_cap(t, SUB)),
	      "to no loan");
	NAMED(ut_to_mo(object(t, CLONE))->payer.slot, U32_MAX, "to no loan");

	ut_test_dup(t, UT, EXTRA);
	ut_test_fill(t, OTHER_MO, EXTRA, 0, 1);
	idle = ut_test_loan(t, EXTRA);
	WITH(ut_test_cap(t, EXTRA)->ties.first, NULL, {
		SAYS("is loose");
		WITH(idle->tie.node.pprev, NULL, NAMED(idle->clients, 0, "not deleted"));
	});
}

/* This pool has no struct pages to be pinned, so the frame is set aside and let go by hand. */
static void audit_checks_pinned_frames(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct pmm_meta *meta = ut_test_meta(t, 0), idle;
	struct ut_core *core = &t->core;
	struct ut_untyped *ut;

	ut_test_make(t, UT, FRAME, UT_TYPE_FRAME, 2);
	UT_MUST(t, delete, .cap = FRAME);
	ut = ut_test_untyped(t, UT);
	idle = *meta;
	ut_pins_keep(core, 0, 2, pmm_owner_of(&idle), ut);

	SAYS(NULL);
	NAMED(ut->pinned, 1, "has 2 pinned pages");
	NAMED(meta->page_idx, 2, "queue of pinned frames is broken");
	NAMED(meta->page_idx, UT_TEST_POOL, "queue of pinned frames is broken");
	NAMED(core->pins.head, 2, "queue of pinned frames is broken");
	NAMED(core->pins.count, 1, "the queue counts 1");
	NAMED(meta->flags, PMM_STALE, "without a pin or a keeper");

	ut->pinned = 0;
	core->pins.count = 0;
	pmm_transfer(&core->pmm, 0, 2, pmm_owner_of(meta), pmm_owner_of(&idle), 0, 0);
	meta[0] = idle;
	meta[1] = idle;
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
	NAMED(vspace->pager, ut_cap_ref(&t->core, ut_test_cap(t, MO)), "to no endpoint");
}

static void audit_checks_regions(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_region *region, *next;
	struct ut_view *view;
	struct ut_space *space;
	struct scene s;

	populate(test, &s);
	space = &ut_to_vspace(object(t, VSPACE))->space;
	region = ut_space_find(space, 0);
	next = ut_space_find(space, ut_region_end(region));
	view = &s.view->view;

	NAMED(region->tie.cap, NULL, "not its own");
	NAMED(region->rmap.first, 4, "bad range");
	NAMED(region->address, U32_MAX, "bad range");
	NAMED(region->rights, 0x80, "its capability lacks");
	NAMED(region->space, NOWHERE, "in no space");
	NAMED(region->space, &view->direct, "not in its tree or its count");
	NAMED(region->demand, ut_cap_ref(&t->core, region->tie.cap), "to no loan");
	NAMED(next->address, 3, "overlaps");
	NAMED(space->nr_regions, 1, "a space has 4 regions");
	NAMED(space->regions.rb_node, NOWHERE, "a space has 4 regions");
	NAMED(region->space_node.rb_left, &region->space_node, "a space has 4 regions");
	NAMED(space->vspace->edit.end, 1, "nobody is finishing");
	NAMED(space->vspace, NULL, "lead back");
	NAMED(view->direct.vspace, space->vspace, "VSpace that is gone");
	NAMED(space->nr_views, 1, "views of a space");
	NAMED(view->node.next, NOWHERE, "views of a space");
	NAMED(view->space, space, "shows another");
	WITH(ut_space_find(&view->direct, 0)->space, space,
	     NAMED(region->space, &view->direct, "another's region"));
}

static void audit_checks_reverse_maps(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_mappable *frame, *mo;
	struct ut_region *region;
	struct scene s;

	populate(test, &s);
	ut_test_show(t, VSPACE, MO, 40, 11, 1);
	frame = ut_to_mappable(object(t, FRAME));
	mo = ut_to_mappable(object(t, MO));
	region = ut_space_find(&ut_to_vspace(object(t, VSPACE))->space, 0);

	NAMED(frame->nr_regions, 1, "has 2 regions");
	NAMED(frame->counted.rb_leftmost, NULL, "out of order");
	NAMED(frame->swept.first, NOWHERE, "has 2 regions");
	NAMED(region->rmap.kind, UT_RMAP_SWEPT, "wrong set");
	NAMED(frame->family->counted, 1, "2 counted regions of 2");
	NAMED(frame->family->uncounted, 1, "2 counted regions of 2");
	NAMED(frame->counted, mo->counted, "another's region");
	NAMED(region->rmap.subtree_last, 1, "out of order");
	NAMED(region->rmap.first, 2, "out of order");
	NAMED(ut_test_meta(t, ut_test_frame(t, FRAME, 1))->map_count, 1, "mapped by 2 regions");
	NAMED(ut_test_meta(t, ut_test_frame(t, LONELY, 0))->map_count, 1, "mapped by 0 regions");
	NAMED(ut_test_meta(t, ut_test_frame(t, MO, 0))->map_count, 2, "mapped by 1 regions");
	NAMED(ut_test_meta(t, ut_test_frame(t, MO, 11))->map_count, 0, "mapped by 1 regions");
}

static void audit_takes_counts_as_lower_bounds_beside_a_strange_tie(struct kunit *test)
{
	struct ut_test *t = test->priv;
	struct ut_object *frame;
	struct ut_tie stranger;
	struct scene s;

	populate(test, &s);
	frame = object(t, FRAME);
	tie_stranger(t, ut_test_cap(t, FRAME), &stranger);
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
	KUNIT_CASE(audit_checks_that_capabilities_are_at_rest),
	KUNIT_CASE(audit_checks_that_claims_know_they_are_shared),
	KUNIT_CASE(audit_checks_cnodes),
	KUNIT_CASE(audit_checks_objects),
	KUNIT_CASE(audit_checks_grants),
	KUNIT_CASE(audit_checks_untypeds),
	KUNIT_CASE(audit_checks_free_lists),
	KUNIT_CASE(audit_checks_reusable_objects),
	KUNIT_CASE(audit_checks_the_pools_buffers),
	KUNIT_CASE(audit_checks_radix_trees),
	KUNIT_CASE(audit_checks_families),
	KUNIT_CASE(audit_checks_loans),
	KUNIT_CASE(audit_checks_pinned_frames),
	KUNIT_CASE(audit_checks_cow_pools),
	KUNIT_CASE(audit_checks_regions),
	KUNIT_CASE(audit_checks_reverse_maps),
	KUNIT_CASE(audit_takes_counts_as_lower_bounds_beside_a_strange_tie),
	{}
};

UT_TEST_SUITE(audit, audit_cases);
