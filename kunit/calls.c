// SPDX-License-Identifier: GPL-2.0-only
/*
 * What the Linux tier does for the operations, done for a test.
 */
#include "kunit/fixture.h"
#include "untyped/map/fault.h"

int ut_test_enter(struct ut_test *t)
{
	ut_call_init(&t->call, &t->core, &t->cspace->handle.ref);
	return ut_call_enter(&t->call);
}

enum ut_error_code ut_test_leave(struct ut_test *t, int ret)
{
	ut_call_leave(&t->call);
	KUNIT_EXPECT_EQ(t->test, ret < 0, t->call.error.code != UT_OK);
	return t->call.error.code;
}

static struct ut_test_file *new_file(struct ut_test *t)
{
	struct ut_test_file *file = kunit_kzalloc(t->test, sizeof(*file), GFP_KERNEL);

	KUNIT_ASSERT_NOT_NULL(t->test, file);
	address_space_init_once(&file->mapping);
	file->view.mapping = &file->mapping;
	list_add_tail(&file->node, &t->files);
	return file;
}

struct ut_test_file *ut_test_open_in(struct ut_test *t, u32 home)
{
	const struct ut_grant_plan plan = {
		.home = home,
		.budget = UT_MIN_BUDGET,
		.fallback = true,
	};
	struct ut_test_file *file = new_file(t);
	struct ut_grant *claim;

	ut_call_init(&t->call, &t->core, &file->handle.ref);
	ut_call_lock(&t->call);
	claim = ut_grant_create(&t->call, &plan, &file->handle);
	return ut_test_leave(t, PTR_ERR_OR_ZERO(claim)) ? NULL : file;
}

static struct ut_test_file *grant(struct ut_test *t, struct ut_cmd_grant *cmd)
{
	struct ut_test_file *file = new_file(t);
	int ret;

	cmd->rights = UT_SAME_RIGHTS;
	ret = ut_test_enter(t) ?: ut_op_grant(&t->call, cmd, &file->handle);
	return ut_test_leave(t, ret) ? NULL : file;
}

struct ut_test_file *ut_test_grant(struct ut_test *t, u64 untyped, u32 frames, u32 flags)
{
	struct ut_cmd_grant cmd = {
		.hdr.flags = flags,
		.untyped = untyped,
		.budget = ut_bytes(frames),
	};

	return grant(t, &cmd);
}

struct ut_test_file *ut_test_grant_part(struct ut_test *t, u64 untyped, u64 size)
{
	struct ut_cmd_grant cmd = { .untyped = untyped, .size = size };

	return grant(t, &cmd);
}

/* Gives the new capability @cap to @file, or deletes it. */
static int give_to_file(struct ut_call *call, struct ut_test_file *file, struct ut_cap *cap,
			struct ut_cap *demand)
{
	struct ut_region_plan plan = { .cap = cap, .demand = demand, .count = UT_MAX_PAGES };
	int ret = 0;

	if (IS_ERR(cap))
		return PTR_ERR(cap);

	ut_handle_open(call->core, &file->handle, cap);
	ut_call_unlock(call);
	if (ut_cap_is_mappable(cap)) {
		ut_mappable_lock(ut_to_mappable(cap->object));
		ret = ut_view_open_direct(call, &file->view, &plan, false);
		ut_mappable_unlock(ut_to_mappable(cap->object));
	} else if (ut_cap_type(cap) == UT_TYPE_VSPACE) {
		ret = ut_view_open(call, &file->view, cap, &ut_to_vspace(cap->object)->space);
	}

	ut_call_lock(call);
	if (ret)
		ut_cap_delete(call, cap);
	return ret;
}

static int make_buffer(struct ut_call *call, struct ut_test_file *file,
		       const struct ut_carving *carving, struct ut_cap *parent)
{
	struct ut_object *frame = ut_carve(call, carving);

	if (IS_ERR(frame))
		return PTR_ERR(frame);
	return give_to_file(call, file, ut_cap_create(call, call->grant, parent, frame, UT_TEST_RW),
			    NULL);
}

static int buffer(struct ut_test *t, struct ut_test_file *file, u64 untyped, u32 pages)
{
	struct ut_carving carving = {
		.address = untyped,
		.shape = { .type = UT_TYPE_FRAME, .size = ut_bytes(pages) },
	};
	struct ut_call *call = &t->call;
	struct ut_grant *claim;
	int ret;

	if (untyped != UT_NO_CAP) {
		ret = ut_test_enter(t);
		if (ret)
			return ret;
		carving.source = ut_find_cap(call, untyped, UT_TYPE_UNTYPED, UT_RIGHT_RETYPE);
		return PTR_ERR_OR_ZERO(carving.source) ?:
		       make_buffer(call, file, &carving, carving.source);
	}

	ut_call_init(call, &t->core, NULL);
	ut_call_lock(call);
	claim = ut_buffer_claim_get(call, 0);
	if (IS_ERR(claim))
		return PTR_ERR(claim);
	ret = make_buffer(call, file, &carving, claim->cap);
	ut_call_lock(call);
	ut_grant_put(call, claim);
	return ret;
}

struct ut_test_file *ut_test_buffer(struct ut_test *t, u64 untyped, u32 pages)
{
	struct ut_test_file *file = new_file(t);

	return ut_test_leave(t, buffer(t, file, untyped, pages)) ? NULL : file;
}

static int export(struct ut_call *call, struct ut_test_file *file, u64 address, u64 from)
{
	struct ut_cap *cap = ut_find_cap(call, address, UT_TYPE_ANY, 0), *demand;

	if (IS_ERR(cap))
		return PTR_ERR(cap);
	demand = ut_find_demand(call, address, cap, from);
	if (IS_ERR(demand))
		return PTR_ERR(demand);
	return give_to_file(call, file, ut_cap_derive(call, cap, cap->rights), demand);
}

struct ut_test_file *ut_test_export(struct ut_test *t, u64 cap, u64 demand)
{
	struct ut_test_file *file = new_file(t);
	int ret = ut_test_enter(t) ?: export(&t->call, file, cap, demand);

	return ut_test_leave(t, ret) ? NULL : file;
}

void ut_test_import(struct ut_test *t, struct ut_cap *cap, u64 dest)
{
	int ret = ut_test_enter(t) ?:
		  ut_copy_to_slot(&t->call, cap, UT_NO_CAP, UT_SAME_RIGHTS, dest, 0);

	ut_test_must(t, ut_test_leave(t, ret), __FILE__, __LINE__);
}

void ut_test_close(struct ut_test *t, struct ut_test_file *file)
{
	struct ut_call call;

	ut_call_init(&call, &t->core, NULL);
	ut_call_lock(&call);
	ut_handle_close(&call, &file->handle);
	ut_call_leave(&call);
}

int ut_test_fault(struct ut_test *t, struct ut_test_file *file, u32 page, bool write, u64 **memory)
{
	struct ut_core *core = &t->core;
	int cause = UT_FAULT_UNMAPPED;
	struct ut_fault fault;
	struct ut_call call;
	struct ut_run run;
	bool fixed;

	KUNIT_ASSERT_NOT_NULL(t->test, file);
	ut_call_init(&call, core, &file->handle.ref);
	if (!ut_call_enter(&call))
		cause = ut_fault_begin(&fault, &call, file->view.space, page,
				       write ? UT_TEST_RW : UT_RIGHT_READ);
	if (!cause) {
		cause = ut_fault_resolve(&fault, page, write, &run, &fixed);
		if (!cause && !ut_fault_expose(&fault, &run))
			KUNIT_EXPECT_FALSE(t->test, write);
		if (!cause && memory)
			*memory = pmm_virt(&core->pmm, ut_run_frame(core, &run));
		ut_fault_end(&fault);
	}
	ut_call_leave(&call);
	return cause;
}

static u64 *touch(struct ut_test *t, struct ut_test_file *file, u32 page, bool write)
{
	u64 *memory = NULL;

	KUNIT_ASSERT_EQ_MSG(t->test, ut_test_fault(t, file, page, write, &memory), 0,
			    "page %u", page);
	return memory;
}

u64 ut_test_read(struct ut_test *t, struct ut_test_file *file, u32 page)
{
	return *touch(t, file, page, false);
}

void ut_test_write(struct ut_test *t, struct ut_test_file *file, u32 page, u64 value)
{
	*touch(t, file, page, true) = value;
}

void ut_test_make(struct ut_test *t, u64 untyped, u64 dest, enum ut_type type, u32 pages)
{
	UT_MUST(t, retype, .untyped = untyped, .dest = dest, .count = 1,
		.shape = { .type = type, .size = ut_bytes(pages) });
}

void ut_test_make_reusable(struct ut_test *t, u64 untyped, u64 dest, enum ut_type type, u32 pages)
{
	UT_MUST(t, retype, .hdr.flags = UT_RETYPE_REUSABLE, .untyped = untyped, .dest = dest,
		.count = 1, .shape = { .type = type, .size = ut_bytes(pages) });
}

static int make_device(struct ut_call *call, u64 dest, u32 pages)
{
	u32 *entry = ut_find_empty_slot(call, dest);
	struct ut_grant *claim = call->grant;
	struct ut_untyped *ut;
	struct ut_cap *cap;

	if (IS_ERR(entry))
		return PTR_ERR(entry);
	ut = ut_device_untyped_create(call, NULL, UT_TEST_DEVICE, ut_bytes(pages));
	if (IS_ERR(ut))
		return PTR_ERR(ut);
	ut->obj.origin = claim;
	cap = ut_cap_create(call, claim, claim->cap, &ut->obj, UT_RIGHTS_ALL);
	if (!IS_ERR(cap))
		ut_cap_install(call->core, cap, entry);
	return PTR_ERR_OR_ZERO(cap);
}

/* Nothing is at its address, so the kernel would fault if it touched it. */
void ut_test_make_device(struct ut_test *t, u64 dest, u32 pages)
{
	int ret = ut_test_enter(t) ?: make_device(&t->call, dest, pages);

	ut_test_must(t, ut_test_leave(t, ret), __FILE__, __LINE__);
}

void ut_test_fill(struct ut_test *t, u64 mo, u64 untyped, u32 first, u32 count)
{
	UT_MUST(t, commit, .mo = mo, .untyped = untyped, .first = first, .count = count);
}

void ut_test_drop(struct ut_test *t, u64 mo, u32 first, u32 count)
{
	UT_MUST(t, decommit, .mo = mo, .first = first, .count = count);
}

void ut_test_dup(struct ut_test *t, u64 source, u64 dest)
{
	UT_MUST(t, copy, .source = source, .dest = dest, .rights = UT_SAME_RIGHTS);
}

void ut_test_show(struct ut_test *t, u64 vspace, u64 cap, u32 address, u32 first, u32 count)
{
	UT_MUST(t, map, .vspace = vspace, .cap = cap, .demand = UT_NO_CAP, .rights = UT_TEST_RW,
		.address = ut_bytes(address), .offset = ut_bytes(first), .length = ut_bytes(count));
}

const struct ut_cap_info *ut_test_look(struct ut_test *t, u64 cap)
{
	UT_MUST(t, info, .cap = cap);
	return &t->cmd.info.info;
}

struct ut_cap *ut_test_cap(struct ut_test *t, u64 address)
{
	struct ut_cap *cap = NULL;

	if (!ut_test_enter(t))
		cap = ut_find_cap(&t->call, address, UT_TYPE_ANY, 0);
	ut_call_leave(&t->call);
	KUNIT_ASSERT_NOT_ERR_OR_NULL_MSG(t->test, cap, "slot %#llx", address);
	return cap;
}

u32 ut_test_frame(struct ut_test *t, u64 cap, u32 page)
{
	UT_MUST(t, query, .cap = cap, .first = page, .count = 1);
	return t->cmd.query.state ? pmm_phys_to_frame(&t->core.pmm, t->cmd.query.phys) :
				    PMM_NO_FRAME;
}

struct ut_grant *ut_test_payer(struct ut_test *t)
{
	return ut_payer(ut_test_cap(t, UT_SELF));
}

struct ut_loan *ut_test_loan(struct ut_test *t, u64 cap)
{
	struct ut_cap *child = ut_node_cap(&t->core, ut_test_cap(t, cap)->nodes[UT_CLOSE].prev);

	KUNIT_ASSERT_EQ(t->test, ut_cap_type(child), UT_TYPE_LOAN);
	return ut_to_loan(child->object);
}
