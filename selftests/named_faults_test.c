// SPDX-License-Identifier: GPL-2.0-only
/* The calls on names and on their nodes, with spoiled arguments and failing allocations. */
#include "inject.h"
#include "named.h"
#include "seeded.h"

#define SIZE	(16 * PAGE)

/* A heap and a buffer that exist, and a claim that has no name yet. */
static int heap, buffer, opener;
static __u64 claim;

static void make_names(struct __test_metadata *_metadata)
{
	NAME("video", HEAP, 0, SIZE);
	NAME("still", BUFFER, 0, SIZE);
	heap = OPEN(UT_HEAP_DIRECTORY "/video", O_RDONLY);
	buffer = OPEN("/dev/still", O_RDWR);
	opener = MUST(open_device());
	claim = REPLY(opener, UT_IOC_CLAIM, ut_cmd_claim, .size = SIZE).id;
	watched_fd = opener;
}

static void end_names(struct __test_metadata *_metadata)
{
	struct ut_name name;

	syscall(SYS_close_range, heap, ~0U, 0);
	watched_fd = -1;
	while (LIB(ut_names(monitor_fd, 0, &name, 1, NULL)))
		LIB(ut_name_destroy(monitor_fd, name.name));
	ASSERT_TRUE(pool_returns_to(&pool_at_start));
}

static __u64 count_names(void)
{
	__u64 total = 0;

	ut_names(monitor_fd, 0, NULL, 0, &total);
	return total;
}

union argument {
	struct ut_header hdr;
	struct ut_cmd_name_create create;
	struct ut_cmd_name name;
	struct ut_cmd_list list;
	struct ut_cmd_private_heap private;
	__u64 words[32];
};

struct example {
	int fd;
	unsigned int request;
	size_t first, size;	/* the bytes that may be spoiled */
	union argument arg;
};

#define OURS(number, member, ...) ((struct example){				\
	opener, UT_IOC_##number, sizeof(struct ut_header),			\
	sizeof(((union argument *)0)->member), { .member = { __VA_ARGS__ } } })
#define THEIRS(node, number, size, ...) \
	((struct example){ node, number, 0, size, { .words = { __VA_ARGS__ } } })

#define NR_EXAMPLES	13

static struct example example(unsigned int index)
{
	static struct ut_name listed[4];
	struct ut_name name = a_name("fresh", UT_NAME_HEAP + index, 0);
	struct example result;

	name.claim = claim;
	switch (index) {
	case 0 ... 1:
		return OURS(NAME_CREATE, create, .name = name, .cspace = opener);
	case 2:
		return OURS(NAME_OPEN, name, .name = "video");
	case 3:
		result = OURS(NAMES, list, .list = { (uintptr_t)listed, 0, sizeof(name), 1, 0 });
		/* With any other pointer or size, the module would rightly write anywhere. */
		result.first = offsetof(struct ut_cmd_list, list.first);
		result.size = offsetof(struct ut_cmd_list, list.entry_size);
		return result;
	case 4:
		return OURS(PRIVATE_HEAP, private, .cspace = opener);
	case 5:
		return THEIRS(heap, DMA_HEAP_IOCTL_ALLOC, 24, PAGE);
	case 6:
		return THEIRS(buffer, _IOW('U', 6, __u64), 8, 1);
	case 7:
		return THEIRS(buffer, _IOW('U', 9, __u64[3]), 24, 3, PAGE, PAGE);
	case 8:
		return THEIRS(buffer, _IOWR('U', 10, __u64[5]), 40, O_RDWR, PAGE, PAGE);
	case 9:
		return THEIRS(buffer, UT_IOC_BUFFER_FRAME, 8, 0);
	case 10:
		return THEIRS(buffer, _IOR('U', 7, __u64[3]), 24, 0);
	case 11:
		name.kind = UT_NAME_GRANT;
		return OURS(NAME_CREATE, create, .name = name, .cspace = opener);
	default:
		return OURS(NAME_DESTROY, name, .name = "still");
	}
}

static int run(struct example *call)
{
	if (call->fd != opener)
		return errno_or(ioctl(call->fd, call->request, &call->arg));
	return cmd_call(opener, call->request, &call->arg,
			call->request == UT_IOC_NAMES ? sizeof(call->arg.list) : call->size);
}

TEST_F(named, a_short_argument_or_entry_is_refused)
{
	struct example call;

	make_names(_metadata);
	for (unsigned int index = 0; index < NR_EXAMPLES; index++) {
		size_t whole;

		call = example(index);
		whole = call.request == UT_IOC_NAMES ? sizeof(call.arg.list) : call.size;
		for (size_t size = 0; call.fd == opener && size < whole; size++) {
			EXPECT_EQ(-EINVAL, cmd_call(opener, call.request, &call.arg, size))
				TH_LOG("example %u takes %zu bytes", index, size);
		}
	}
	call = example(3);
	call.arg.list.list.entry_size--;
	EXPECT_REFUSED(INVALID_ARGUMENT, run(&call));
}

static void spoil(struct example *call)
{
	char *bytes = (char *)&call->arg;

	for (int n = below(3); n; n--) {
		size_t at = call->first + below(call->size - call->first);
		__u64 edge = ONE_OF(0, 1, SIZE, SIZE - 1, -1, -PAGE, 1ULL << below(64));

		if (one_in(8))
			memset(bytes + at, 'a', call->size - at);
		else if (one_in(2))
			bytes[at] = random_word();
		else
			call->arg.words[at / sizeof(edge)] = edge;
	}
}

SEEDED_TEST(named, spoiled_calls_do_no_harm)
{
	__u64 worlds = (RUN_LENGTH(3000) - 1) / 30 + 1, worked[NR_EXAMPLES] = {}, refused = 0;

	for (__u64 seed = FIRST_SEED; worlds--; seed++) {
		start_seed(seed);
		make_names(_metadata);
		for (int n = 0; n < 30; n++) {
			unsigned int index = below(NR_EXAMPLES - !one_in(4));
			struct example call = example(index);
			__u64 names = count_names();
			int ret;

			spoil(&call);
			read_state(&state_before);
			ret = run(&call);
			worked[index] += ret >= 0;
			refused += ret < 0;
			if (ret >= 0)
				continue;
			ASSERT_TRUE(call.fd != opener || failed_with(last_error.code, ret))
				TH_LOG("UT_SEED=%llu, call %d", seed, n);
			ASSERT_TRUE(nothing_changed() && names == count_names())
				TH_LOG("UT_SEED=%llu, call %d", seed, n);
		}
		end_names(_metadata);
	}
	EXPECT_NE(0, refused);
	for (size_t i = 0; i < NR_EXAMPLES; i++) {
		EXPECT_TRUE(worked[i] || RUN_LENGTH(0))
			TH_LOG("example %zu never worked", i);
	}
}

SEEDED_TEST(named, each_failure_in_each_call_leaves_no_trace)
{
	if (!start_injecting())
		SKIP(return, NO_INJECTION);
	for (unsigned int index = 0; index < NR_EXAMPLES; index++) {
		unsigned int nth = 0, refused = 0, left;
		int ret = 0;

		do {
			struct example call;

			if (ret >= 0)
				make_names(_metadata);
			call = example(index);
			read_state(&state_before);
			arm(++nth);
			ret = run(&call);
			left = disarm();

			ASSERT_TRUE(ret >= 0 || (!left && (ret == -ENOMEM || ret == -EFAULT)))
				TH_LOG("example %u, failure %u: %d, %s", index, nth, ret,
				       last_error.message);
			refused += ret < 0;
			ASSERT_TRUE(ret >= 0 || (nothing_changed() && count_names() == 2))
				TH_LOG("example %u, failure %u", index, nth);
			if (ret >= 0)
				end_names(_metadata);
		} while (!left);
		EXPECT_TRUE(refused || index == NR_EXAMPLES - 1);
	}
}

TEST_HARNESS_MAIN
