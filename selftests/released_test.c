// SPDX-License-Identifier: GPL-2.0-only
/* Every call and listing of the first release, made with the sizes that it had then. */
#include "examples.h"

#define GUARD_BYTE	0xa5

static const struct abi_field *field_named(const struct abi_struct *type, const char *name)
{
	for (__u32 i = 0; i < type->nr_fields; i++) {
		if (!strcmp(type->fields[i].name, name))
			return &type->fields[i];
	}
	return NULL;
}

/* What follows the argument and the entries is not zero, so it must not be read either. */
static void make_released_call(struct __test_metadata *_metadata, const struct released *then,
			       char *at, size_t room)
{
	const struct abi_call *call = abi_find_call(then->request);
	const struct abi_field *entry_size = field_named(call->arg, "list.entry_size");
	const struct abi_field *count = field_named(call->arg, "list.count");
	__u64 arg[MAX_ARGUMENT / sizeof(__u64)];
	size_t listed = 0;
	int fd, ret;

	ASSERT_EQ(!entry_size, !then->entry_size);
	make_world(_metadata);
	prepare_example(_metadata, then->request);
	fd = example_fd(then->request);
	fill_example(then->request, arg);
	memset(at, GUARD_BYTE, room);
	memset(world.entries, GUARD_BYTE, ENTRIES_SIZE);
	memcpy(at, arg, then->size);

	if (entry_size) {
		abi_set(at, entry_size, then->entry_size - 1);
		EXPECT_ERROR(INVALID_ARGUMENT, cmd_call(fd, then->request, at, then->size));
		abi_set(at, entry_size, then->entry_size);
	}
	ret = cmd_call(fd, then->request, at, then->size);
	EXPECT_TRUE(ret == -errno_of(example_error(then->request)) || show_result(ret))
		TH_LOG("%s", call->name);
	if (entry_size) {
		listed = abi_get(at, count) * then->entry_size;
		EXPECT_FALSE(!listed || is_filled(world.entries + listed - 8, 8, GUARD_BYTE))
			TH_LOG("%s did not fill its entries", call->name);
	}
	EXPECT_TRUE(room == then->size || is_filled(at + then->size, room - then->size, GUARD_BYTE))
		TH_LOG("%s wrote past its argument", call->name);
	EXPECT_TRUE(is_filled(world.entries + listed, ENTRIES_SIZE - listed, GUARD_BYTE))
		TH_LOG("%s wrote past its entries", call->name);
	end_world(_metadata);
}

TEST_F(examples, every_call_works_and_stays_inside_its_argument)
{
	char *page = guarded_memory(PAGE, PROT_RW);

	for (size_t i = 0; i < ARRAY_SIZE(first_release); i++) {
		const struct released *then = &first_release[i];

		if (!has_what_it_needs(then->request))
			continue;
		make_released_call(_metadata, then, page, PAGE);
		make_released_call(_metadata, then, page + PAGE - then->size, then->size);
	}
}

TEST_F(examples, a_batch_takes_released_sizes_too)
{
	struct ut_cmd_grant grant;
	struct ut_cmd_retype retype;
	const struct ut_batch_entry entries[] = {
		{ UT_IOC_GRANT, 0, (uintptr_t)&grant }, { UT_IOC_RETYPE, 0, (uintptr_t)&retype },
	};

	make_world(_metadata);
	fill_example(UT_IOC_GRANT, &grant);
	fill_example(UT_IOC_RETYPE, &retype);
	grant.hdr.size = smallest_size(UT_IOC_GRANT, 0);
	retype.hdr.size = smallest_size(UT_IOC_RETYPE, 0);
	grant.size = SCRIBBLE;
	grant.id = SCRIBBLE;
	retype.limit = SCRIBBLE;

	ASSERT_OK(CALL_WITH(watched_fd, UT_IOC_BATCH, ut_cmd_batch, .entries = (uintptr_t)entries,
			    .count = ARRAY_SIZE(entries)));
	EXPECT_EQ(INFO(watched_fd, W_SPARE).object, INFO(grant.fd, UNTYPED).object);
	EXPECT_EQ(INFO(watched_fd, W_EMPTY).phys, retype.phys);
	EXPECT_TRUE(grant.size == SCRIBBLE && grant.id == SCRIBBLE && retype.limit == SCRIBBLE);
}

TEST_HARNESS_MAIN
