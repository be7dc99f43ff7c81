// SPDX-License-Identifier: GPL-2.0-only
/* The rules that all calls share: sizes, flags, pointers and kinds of descriptor. */
#include "objects.h"
#include "released.h"

enum { FRAME = 20, MO, SUB, CNODE, VSPACE, SPARE, A, B, C, D, E };

union argument {
	struct ut_header hdr;
	struct ut_cmd_version version;
	struct ut_cmd_pool pool;
	struct ut_cmd_list list;
	struct ut_cmd_pool_map pool_map;
	struct ut_cmd_audit audit;
	struct ut_cmd_batch batch;
	struct ut_cmd_claim claim;
	struct ut_cmd_end_claim end_claim;
	struct ut_cmd_grant grant;
	struct ut_cmd_budget budget;
	struct ut_cmd_copy copy;
	struct ut_cmd_move move;
	struct ut_cmd_cap cap;
	struct ut_cmd_info info;
	struct ut_cmd_cap_list cap_list;
	struct ut_cmd_export export;
	struct ut_cmd_import import;
	struct ut_cmd_retype retype;
	struct ut_cmd_measure measure;
	struct ut_cmd_untype untype;
	struct ut_cmd_buffer buffer;
	struct ut_cmd_room room;
	struct ut_cmd_commit commit;
	struct ut_cmd_decommit decommit;
	struct ut_cmd_resize resize;
	struct ut_cmd_query query;
	struct ut_cmd_snapshot snapshot;
	struct ut_cmd_map map;
	struct ut_cmd_range range;
	struct ut_cmd_region region;
	struct ut_cmd_cow_pool cow_pool;
	char bytes[256];
};

enum {
	REPLIES = 1 << 0,
	ANYWHERE = 1 << 1,	/* works on any descriptor */
};

struct call {
	const char *name;
	unsigned long request;
	__u32 size;
	int traits;
	union argument arg;
};

#define ENTRY(name, member, traits, ...) \
	{ #name, UT_IOC_##name, sizeof(((union argument *)0)->member), traits, \
	  { .member = { __VA_ARGS__ } } }

#define FRAME_FD	50

/* On the fixture, these all succeed in this order. */
static const struct call calls[] = {
	ENTRY(VERSION, version, REPLIES | ANYWHERE),
	ENTRY(POOL, pool, REPLIES),
	ENTRY(POOL_MAP, pool_map, REPLIES, .list.entry_size = sizeof(struct ut_pool_run)),
	ENTRY(POOLS, list, REPLIES, .list.entry_size = sizeof(struct ut_pool_entry)),
	ENTRY(AUDIT, audit, REPLIES),
	ENTRY(BATCH, batch, REPLIES | ANYWHERE),
	ENTRY(CLAIMS, list, REPLIES, .list.entry_size = sizeof(struct ut_claim_entry)),
	ENTRY(GRANT, grant, REPLIES, .untyped = SUB, .rights = UT_SAME_RIGHTS),
	ENTRY(BUDGET, budget, REPLIES),
	ENTRY(COPY, copy, 0, .source = FRAME, .dest = A),
	ENTRY(MOVE, move, 0, .source = A, .dest = B),
	ENTRY(DELETE, cap, 0, .cap = B),
	ENTRY(INFO, info, REPLIES | ANYWHERE, .cap = UT_SELF),
	ENTRY(SLOTS, cap_list, REPLIES, .cap = UT_SELF,
	      .list.entry_size = sizeof(struct ut_cap_info)),
	ENTRY(TREE, cap_list, REPLIES, .cap = UT_SELF,
	      .list.entry_size = sizeof(struct ut_cap_info)),
	ENTRY(EXPORT, export, REPLIES, .cap = FRAME, .demand = UT_NO_CAP),
	ENTRY(IMPORT, import, 0, .dest = C, .fd = FRAME_FD),
	ENTRY(RETYPE, retype, REPLIES, .untyped = SUB, .dest = D, .shape.type = UT_TYPE_FRAME,
	      .count = 1),
	ENTRY(MEASURE, measure, REPLIES | ANYWHERE, .shape.type = UT_TYPE_FRAME),
	ENTRY(UNTYPE, untype, 0, .untyped = SUB, .cap = D),
	ENTRY(RESET, cap, 0, .cap = SUB),
	ENTRY(BUFFER, buffer, REPLIES, .untyped = SUB, .size = PAGE),
	ENTRY(ROOM, room, REPLIES | ANYWHERE, .untyped = SUB),
	ENTRY(COMMIT, commit, REPLIES, .mo = MO, .untyped = SUB, .count = 2),
	ENTRY(DECOMMIT, decommit, REPLIES, .mo = MO, .count = 1),
	ENTRY(RESIZE, resize, 0, .mo = MO, .pages = 3),
	ENTRY(QUERY, query, REPLIES | ANYWHERE, .cap = MO, .count = 1),
	ENTRY(SNAPSHOT, snapshot, 0, .mo = MO, .dest = E, .untyped = SUB),
	ENTRY(MAP, map, 0, .vspace = VSPACE, .cap = FRAME, .demand = UT_NO_CAP, .length = PAGE,
	      .rights = READ_WRITE),
	ENTRY(REGION, region, REPLIES | ANYWHERE, .vspace = VSPACE),
	ENTRY(PROTECT, range, 0, .vspace = VSPACE, .length = PAGE, .rights = READ_ONLY),
	ENTRY(UNMAP, range, 0, .vspace = VSPACE, .length = PAGE),
	ENTRY(COW_POOL, cow_pool, 0, .vspace = VSPACE, .frames = SPARE, .count = 1,
	      .notification = UT_NO_CAP),
	ENTRY(REVOKE, cap, 0, .cap = SUB),
};

#define for_each_call(call) \
	for (const struct call *call = calls; call < calls + ARRAY_SIZE(calls); call++)

FIXTURE(abi) {
	int fd;
	char *page;	/* the page after it is not accessible */
};

FIXTURE_SETUP(abi)
{
	self->fd = watch_claim(_metadata, CLAIM_SIZE, CLAIM_BUDGET);
	if (self->fd < 0)
		return;
	MAKE(FRAME, 0, FRAME);
	MAKE(FRAME, 0, SPARE);
	MAKE(MO, BITS(16), MO);
	MAKE(UNTYPED, BITS(16), SUB);
	MAKE(CNODE, 4, CNODE);
	MAKE(VSPACE, 0, VSPACE);
	ASSERT_EQ(FRAME_FD, dup2(EXPORT(FRAME, UT_SAME_RIGHTS), FRAME_FD));

	self->page = shared_memory(2 * PAGE);
	ASSERT_NE(NULL, self->page);
	ASSERT_EQ(0, mprotect(self->page + PAGE, PAGE, PROT_NONE));
}

FIXTURE_TEARDOWN(abi)
{
	check_pool(_metadata);
}

static int call_sized(int fd, const struct call *call, __u32 size, __u32 flags, int excess)
{
	union argument arg = call->arg;

	arg.hdr.flags = flags;
	arg.bytes[sizeof(arg) - 1] = excess;
	return cmd_call(fd, call->request, &arg, size);
}

static int call_plain(int fd, const struct call *call)
{
	return call_sized(fd, call, call->size, 0, 0);
}

/* Puts as much of the argument at @place as fits in @room. */
static void place_call(const struct call *call, char *place, size_t room)
{
	union argument arg = call->arg;

	arg.hdr.size = call->size;
	arg.hdr.error = (uintptr_t)&last_error;
	memcpy(place, &arg, room);
}

static int raw_ioctl(int fd, unsigned long request, void *arg)
{
	memset(&last_error, 0, sizeof(last_error));
	return ioctl(fd, request, arg) ? -errno : 0;
}

TEST_F(abi, short_arguments_are_refused_and_longer_ones_accepted)
{
	const __u32 longer = sizeof(union argument);

	for_each_call(call) {
		__u32 least = smallest_size(call->request, call->size);

		EXPECT_REFUSED(INVALID_ARGUMENT, call_sized(self->fd, call, longer, 0, 1))
			TH_LOG("%s", call->name);
		EXPECT_EQ(-EINVAL, call_sized(self->fd, call, 0, 0, 0))
			TH_LOG("%s", call->name);
		if (least > sizeof(struct ut_header)) {
			EXPECT_REFUSED(INVALID_ARGUMENT,
				       call_sized(self->fd, call, least - 1, 0, 0))
				TH_LOG("%s", call->name);
		}
		EXPECT_OK(call_sized(self->fd, call, longer, 0, 0))
			TH_LOG("%s", call->name);
	}
}

TEST_F(abi, unknown_flags_are_refused)
{
	for_each_call(call) {
		for (int bit = 3; bit < 32; bit += 28) {
			EXPECT_REFUSED(INVALID_ARGUMENT,
				       call_sized(self->fd, call, call->size, 1U << bit, 0))
				TH_LOG("%s", call->name);
		}
		EXPECT_OK(call_plain(self->fd, call))
			TH_LOG("%s", call->name);
	}
	EXPECT_REFUSED(INVALID_ARGUMENT, CALL_WITH(self->fd, UT_IOC_COPY, ut_cmd_copy,
						   .source = FRAME, .dest = A, .reserved = 1));
}

TEST_F(abi, bad_argument_pointers)
{
	char *end = self->page + PAGE;

	for_each_call(call) {
		size_t most = call->size - sizeof(__u64);

		EXPECT_EQ(-EFAULT, raw_ioctl(self->fd, call->request, NULL));
		EXPECT_EQ(-EFAULT, raw_ioctl(self->fd, call->request, end));
		EXPECT_EQ(-EFAULT, raw_ioctl(self->fd, call->request, (void *)-PAGE));
		if (most >= sizeof(struct ut_header)) {
			place_call(call, end - most, most);
			EXPECT_REFUSED(BAD_ADDRESS, raw_ioctl(self->fd, call->request, end - most))
				TH_LOG("%s", call->name);
		}

		/* Nothing past the argument is read or written. */
		place_call(call, end - call->size, call->size);
		EXPECT_OK(raw_ioctl(self->fd, call->request, end - call->size))
			TH_LOG("%s", call->name);
	}
}

TEST_F(abi, replies_are_probed_before_the_work)
{
	for_each_call(call) {
		int next_fd = dup(0);

		close(next_fd);
		if (call->traits & REPLIES) {
			place_call(call, self->page, call->size);
			ASSERT_EQ(0, mprotect(self->page, PAGE, PROT_READ));
			EXPECT_REFUSED(BAD_ADDRESS, raw_ioctl(self->fd, call->request, self->page))
				TH_LOG("%s", call->name);
			EXPECT_EQ(-1, fcntl(next_fd, F_GETFD));
			ASSERT_EQ(0, mprotect(self->page, PAGE, PROT_RW));
		}
		EXPECT_OK(call_plain(self->fd, call));
	}
}

TEST_F(abi, argument_may_lie_in_memory_that_the_module_faults_in)
{
	char *memory = MAP_FD(FRAME_FD, PAGE, PROT_RW);

	for_each_call(call) {
		char *untouched = MAP_FD(FRAME_FD, PAGE, PROT_RW);

		place_call(call, memory, call->size);
		EXPECT_OK(raw_ioctl(self->fd, call->request, untouched))
			TH_LOG("%s", call->name);
	}
}

TEST_F(abi, error_pointer_is_optional_and_written_only_on_failure)
{
	struct ut_cmd_move cmd = { .hdr.size = sizeof(cmd), .source = A, .dest = B };
	struct ut_error error;
	size_t length;

	EXPECT_EQ(-ENOENT, raw_ioctl(self->fd, UT_IOC_MOVE, &cmd));
	cmd.hdr.error = (uintptr_t)self->page + PAGE;
	EXPECT_GT(0, raw_ioctl(self->fd, UT_IOC_MOVE, &cmd));

	memset(&error, 0xee, sizeof(error));
	cmd.hdr.error = (uintptr_t)&error;
	cmd.source = FRAME;
	EXPECT_OK(raw_ioctl(self->fd, UT_IOC_MOVE, &cmd));
	EXPECT_TRUE(is_filled(&error, sizeof(error), 0xee));

	EXPECT_EQ(-ENOENT, raw_ioctl(self->fd, UT_IOC_MOVE, &cmd));
	EXPECT_EQ(UT_ERR_SLOT_EMPTY, error.code);
	EXPECT_EQ(0, error.resource | error.needed | error.available);
	length = strlen(error.message);
	EXPECT_TRUE(is_zero(error.message + length, sizeof(error.message) - length));

	EXPECT_REFUSED_AT(INVALID_ARGUMENT, UT_NO_CAP,
			  CALL_WITH(self->fd, UT_IOC_AUDIT, ut_header, .flags = 1));
}

TEST_F(abi, replies_do_not_depend_on_what_was_there)
{
	struct ut_cmd_version version;
	struct ut_cmd_info info;

	memset(&version, 0xee, sizeof(version));
	version.hdr.flags = 0;
	ASSERT_OK(CALL(self->fd, UT_IOC_VERSION, &version));
	EXPECT_EQ(0, memcmp(&limits, &version, sizeof(version)));

	memset(&info, 0xee, sizeof(info));
	info.hdr.flags = 0;
	info.cap = A;
	ASSERT_OK(CALL(self->fd, UT_IOC_INFO, &info));
	EXPECT_TRUE(is_zero(&info.info, sizeof(info.info)));
}

TEST_F(abi, unknown_ioctls)
{
	static const unsigned long requests[] = {
		UT_IOC(0x0f), UT_IOC(0x2f), UT_IOC(0xff), _IO(UT_IOC_TYPE + 1, 0),
		_IOWR(UT_IOC_TYPE, 0, struct ut_cmd_version), TIOCGWINSZ,
	};

	for (size_t i = 0; i < ARRAY_SIZE(requests); i++) {
		EXPECT_EQ(-ENOTTY, CALL_WITH(self->fd, requests[i], ut_cmd_version, .version = 0));
		EXPECT_EQ(-ENOTTY, CALL_WITH(FRAME_FD, requests[i], ut_cmd_version, .version = 0));
	}
}

TEST_F(abi, other_descriptors_take_only_the_calls_that_say_so)
{
	struct ut_cap_info info;

	for_each_call(call) {
		if (call->traits & ANYWHERE)
			continue;
		EXPECT_REFUSED(INVALID_OPERATION, call_plain(FRAME_FD, call))
			TH_LOG("%s", call->name);
	}
	EXPECT_OK(CALL_WITH(FRAME_FD, UT_IOC_VERSION, ut_cmd_version, .version = 0));
	EXPECT_OK(CALL_WITH(FRAME_FD, UT_IOC_BATCH, ut_cmd_batch, .count = 0));
	EXPECT_OK(CALL_WITH(FRAME_FD, UT_IOC_MEASURE, ut_cmd_measure, .shape.type = UT_TYPE_TCB));
	EXPECT_EQ(CAP(FRAME).phys, QUERY(FRAME_FD, UT_SELF, 0, 1).phys);
	EXPECT_EQ(CAP(FRAME).object, INFO(FRAME_FD, UT_SELF).object);
	EXPECT_REFUSED_AT(INVALID_SLOT, FRAME, cmd_info(FRAME_FD, FRAME, &info));
}

TEST_F(abi, cnode_descriptor_takes_the_same_calls)
{
	int cspace = EXPORT(UT_SELF, UT_SAME_RIGHTS);

	for_each_call(call) {
		EXPECT_OK(call_plain(cspace, call))
			TH_LOG("%s", call->name);
	}
	EXPECT_REFUSED(NOT_PERMITTED, cmd_claim(cspace, MIB, 0));
}

TEST_F(abi, privileges)
{
	const __u32 room = sizeof(struct ut_claim_entry);
	int cspace = EXPORT(CNODE, UT_SAME_RIGHTS);

	EXPECT_EQ(POOL().phys, REPLY(cspace, UT_IOC_POOL, ut_cmd_pool, .phys = 0).phys);
	ASSERT_OK(become_nobody());
	EXPECT_EQ(-EACCES, open_device());

	/* An opener may see the pool, but not other people's claims. */
	EXPECT_NE(0, POOL().phys);
	EXPECT_OK(cmd_audit(self->fd));
	EXPECT_OK(CALL_WITH(self->fd, UT_IOC_POOL_MAP, ut_cmd_list, .list.entry_size = room));
	EXPECT_REFUSED(NOT_PERMITTED,
		       CALL_WITH(self->fd, UT_IOC_CLAIMS, ut_cmd_list, .list.entry_size = room));
	EXPECT_REFUSED(NOT_PERMITTED,
		       CALL_WITH(self->fd, UT_IOC_END_CLAIM, ut_cmd_end_claim, .id = 1));

	EXPECT_EQ(0, REPLY(cspace, UT_IOC_POOL, ut_cmd_pool, .phys = 1).phys);
	EXPECT_REFUSED(NOT_PERMITTED, cmd_audit(cspace));
	EXPECT_REFUSED(NOT_PERMITTED,
		       CALL_WITH(cspace, UT_IOC_POOL_MAP, ut_cmd_list, .list.entry_size = room));
}

TEST_F(pool, version_and_limits)
{
	EXPECT_EQ(UT_ABI_VERSION, limits.version);
	EXPECT_EQ(getpagesize(), limits.page_size);
	EXPECT_EQ(UT_FEATURE_REUSABLE | UT_FEATURE_POOLS,
		  limits.features & ~(UT_FEATURE_HUGE_MAPPINGS | UT_FEATURE_PCI |
				      UT_FEATURE_PLATFORM | UT_FEATURE_IOMMU | UT_FEATURE_DMABUF));
	EXPECT_EQ(HUGE, limits.huge_size);
	EXPECT_EQ(0xffffffff, limits.max_pages);
	EXPECT_EQ(UT_MAX_DEPTH, limits.max_depth);
	EXPECT_EQ(4, limits.min_cnode_bits);
	EXPECT_EQ(16, limits.max_cnode_bits);
	EXPECT_EQ(0, limits.min_budget % PAGE);
}

TEST_HARNESS_MAIN
