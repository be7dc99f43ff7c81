/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * A private core and pool for a test, with one claim in it.
 *
 * When the test ends the core is audited, every descriptor is closed, and the pool
 * must then be whole again. A suite's tests take turns over one region.
 */
#ifndef KUNIT_FIXTURE_H
#define KUNIT_FIXTURE_H

#include <linux/fs.h>
#include <linux/prandom.h>

#include "kunit/pmm_fixture.h"
#include "untyped/audit/audit.h"
#include "untyped/cap/cspace.h"
#include "untyped/map/vspace.h"
#include "untyped/mem/frame.h"
#include "untyped/mem/mo.h"
#include "untyped/mem/query.h"
#include "untyped/source/carve.h"
#include "untyped/source/claim.h"
#include "untyped/source/place.h"
#include "untyped/source/retype.h"

/* In frames. The claim starts at frame 0, and is in slot UT. */
#define UT_TEST_POOL	(8 * UT_HUGE_PAGES)
#define UT_TEST_CLAIM	(6 * UT_HUGE_PAGES)
#define UT_TEST_BUDGET	(UT_HUGE_PAGES / 2)
#define UT		UT_SLOT_UNTYPED

#define UT_TEST_DEVICE	(PMM_TEST_PHYS + SZ_2G)
#define UT_TEST_RW	(UT_RIGHT_READ | UT_RIGHT_WRITE)

/* The argument of each operation, under the operation's name. */
union ut_test_cmd {
	struct ut_cmd_budget budget;
	struct ut_cmd_commit commit;
	struct ut_cmd_copy copy;
	struct ut_cmd_cow_pool cow_pool;
	struct ut_cmd_decommit decommit;
	struct ut_cmd_cap delete;
	struct ut_cmd_end_claim end_claim;
	struct ut_cmd_info info;
	struct ut_cmd_map map;
	struct ut_cmd_measure measure;
	struct ut_cmd_move move;
	struct ut_cmd_pager pager;
	struct ut_cmd_claim pool_claim;
	struct ut_cmd_range protect;
	struct ut_cmd_query query;
	struct ut_cmd_cap reset;
	struct ut_cmd_resize resize;
	struct ut_cmd_retype retype;
	struct ut_cmd_cap revoke;
	struct ut_cmd_room room;
	struct ut_cmd_snapshot snapshot;
	struct ut_cmd_range unmap;
	struct ut_cmd_untype untype;
};

/**
 * struct ut_test_file - stands for a descriptor, and has no VMAs
 * @handle: its capability
 * @view: its view of a space
 * @mapping: for @view
 * @node: in the files of its test
 */
struct ut_test_file {
	struct ut_handle handle;
	struct ut_view view;
	struct address_space mapping;
	struct list_head node;
};

/**
 * struct ut_test - the private data of a test
 * @test: the test
 * @core: its core
 * @files: every descriptor that it has made
 * @cspace: the one that calls are made on
 * @call: the last call, with its error
 * @cmd: the last call's argument, with its reply
 * @random: seeded by ut_test_seed()
 * @spare: the spare frames of the empty pool
 * @report: what the last audit found
 */
struct ut_test {
	struct kunit *test;
	struct ut_core core;
	struct list_head files;
	struct ut_test_file *cspace;
	struct ut_call call;
	union ut_test_cmd cmd;
	struct rnd_state random;
	u32 spare;
	struct ut_audit_report report;
};

/* Start and finish the test's call, as the dispatcher would. */
int ut_test_enter(struct ut_test *t);
enum ut_error_code ut_test_leave(struct ut_test *t, int ret);

static inline int ut_op_pool_claim(struct ut_call *call, struct ut_cmd_claim *cmd)
{
	return ut_op_claim(call, cmd, NULL);
}

/* The value of @expression under the tree lock, where no KUnit check may be made. */
#define UT_LOCKED(t, expression) ({					\
	struct ut_core *__core = &(t)->core;				\
	__auto_type __value = (ut_lock(__core), expression);		\
									\
	ut_unlock(__core);						\
	__value;							\
})

/* Makes a call, whose argument has the given fields, and gives its &enum ut_error_code. */
#define UT_CALL(t, op, ...) ({						\
	struct ut_test *__on = (t);					\
	__auto_type __cmd = &__on->cmd.op;				\
									\
	*__cmd = (typeof(*__cmd)){ __VA_ARGS__ };			\
	ut_test_leave(__on, ut_test_enter(__on) ?:			\
			   ut_op_##op(&__on->call, __cmd));		\
})

#define UT_MUST(t, op, ...) do {					\
	struct ut_test *__must = (t);					\
									\
	ut_test_must(__must, UT_CALL(__must, op, __VA_ARGS__), __FILE__, __LINE__); \
} while (0)

/* Expects the call to fail with UT_ERR_@code, and to leave no trace. */
#define UT_REFUSED(t, code, op, ...) do {				\
	struct ut_test *__refused = (t);				\
	u64 __state = ut_test_state(__refused);				\
									\
	ut_test_refused(__refused, UT_CALL(__refused, op, __VA_ARGS__), UT_ERR_##code, __state, \
			__FILE__, __LINE__);				\
} while (0)

void ut_test_must(struct ut_test *t, enum ut_error_code code, const char *file, int line);
void ut_test_refused(struct ut_test *t, enum ut_error_code code, enum ut_error_code expected,
		     u64 state, const char *file, int line);

/* A checksum of all that a caller could find out, and of every frame's owner. */
u64 ut_test_state(struct ut_test *t);

/* Ends the test unless the whole core passes the audit. */
void ut_test_audit(struct ut_test *t);

/* Starts again with a new core, after checking the old one. */
void ut_test_restart(struct ut_test *t);

/* Logs the seed, and returns the number of steps that a random test should take. */
unsigned int ut_test_seed(struct ut_test *t, unsigned int steps);

static inline u32 ut_test_below(struct ut_test *t, u32 limit)
{
	return prandom_u32_state(&t->random) % limit;
}

/* Descriptors. These return NULL on failure, with the error in the test's call. */
struct ut_test_file *ut_test_open_in(struct ut_test *t, u32 home);
struct ut_test_file *ut_test_grant(struct ut_test *t, u64 untyped, u32 frames, u32 flags);
/* A grant of a new untyped of @size bytes. */
struct ut_test_file *ut_test_grant_part(struct ut_test *t, u64 untyped, u64 size);
/* %UT_NO_CAP takes the pages from the pool. */
struct ut_test_file *ut_test_buffer(struct ut_test *t, u64 untyped, u32 pages);
struct ut_test_file *ut_test_export(struct ut_test *t, u64 cap, u64 demand);
/* Copies a capability of any CSpace into this one. */
void ut_test_import(struct ut_test *t, struct ut_cap *cap, u64 dest);
void ut_test_close(struct ut_test *t, struct ut_test_file *file);

static inline struct ut_test_file *ut_test_open(struct ut_test *t)
{
	return ut_test_open_in(t, 0);
}

/* A fault through @file. Returns an &enum ut_fault_cause, or 0 and sets @memory if given. */
int ut_test_fault(struct ut_test *t, struct ut_test_file *file, u32 page, bool write,
		  u64 **memory);
/* The first word of a page, through a fault that must succeed. */
u64 ut_test_read(struct ut_test *t, struct ut_test_file *file, u32 page);
void ut_test_write(struct ut_test *t, struct ut_test_file *file, u32 page, u64 value);

/* Calls that must succeed. Sizes and addresses are in pages. */
void ut_test_make(struct ut_test *t, u64 untyped, u64 dest, enum ut_type type, u32 pages);
void ut_test_make_reusable(struct ut_test *t, u64 untyped, u64 dest, enum ut_type type, u32 pages);
void ut_test_make_device(struct ut_test *t, u64 dest, u32 pages);
void ut_test_fill(struct ut_test *t, u64 mo, u64 untyped, u32 first, u32 count);
void ut_test_drop(struct ut_test *t, u64 mo, u32 first, u32 count);
void ut_test_dup(struct ut_test *t, u64 source, u64 dest);
void ut_test_show(struct ut_test *t, u64 vspace, u64 cap, u32 address, u32 first, u32 count);

/* Looking at things. A slot must be full, except for ut_test_look(). */
const struct ut_cap_info *ut_test_look(struct ut_test *t, u64 cap);
struct ut_cap *ut_test_cap(struct ut_test *t, u64 cap);
/* The frame behind a page of a Frame or MemoryObject, or PMM_NO_FRAME. */
u32 ut_test_frame(struct ut_test *t, u64 cap, u32 page);
struct ut_grant *ut_test_payer(struct ut_test *t);

/* The loan that is the youngest child of an untyped's capability. */
struct ut_loan *ut_test_loan(struct ut_test *t, u64 cap);

static inline struct ut_untyped *ut_test_untyped(struct ut_test *t, u64 cap)
{
	return ut_to_untyped(ut_test_cap(t, cap)->object);
}

static inline struct pmm_meta *ut_test_meta(struct ut_test *t, u32 frame)
{
	return pmm_meta(&t->core.pmm, frame);
}

static inline u32 ut_test_nodes(struct ut_test *t)
{
	return pmm_subkind_count(&t->core.pmm, PMM_MO_META, PMM_META_RADIX);
}

static inline void *ut_test_take_chunk(struct ut_test *t, struct ut_grant *payer,
				       enum ut_slab_id id)
{
	return UT_LOCKED(t, ut_slab_alloc(payer, id));
}

static inline void ut_test_give_chunk(struct ut_test *t, void *chunk)
{
	ut_lock(&t->core);
	ut_slab_free(chunk);
	ut_unlock(&t->core);
}

int ut_test_suite_init(struct kunit_suite *suite);
void ut_test_suite_exit(struct kunit_suite *suite);
int ut_test_init(struct kunit *test);
void ut_test_exit(struct kunit *test);

/* Defines and registers the suite ut_@unit, which runs @cases. */
#define UT_TEST_SUITE(unit, cases)					\
	static struct kunit_suite ut_##unit##_suite = {			\
		.name = "ut_" #unit,					\
		.suite_init = ut_test_suite_init,			\
		.suite_exit = ut_test_suite_exit,			\
		.init = ut_test_init,					\
		.exit = ut_test_exit,					\
		.test_cases = (cases),					\
	};								\
	kunit_test_suite(ut_##unit##_suite)

#endif
