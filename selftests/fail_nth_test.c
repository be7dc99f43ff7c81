// SPDX-License-Identifier: GPL-2.0-only
/* Failing each of Linux's allocations and user copies in turn, with /proc/PID/fail-nth. */
#include <poll.h>

#include "examples.h"
#include "inject.h"

#define MODULE_PATH	"/untyped.ko"

static bool state_is_as_before(void)
{
	struct pollfd waiting[] = {
		{ world.fds[FD_NOTIFICATION], POLLIN, 0 }, { world.fds[FD_ENDPOINT], POLLIN, 0 },
	};
	struct state now;

	read_state(&now);
	return !memcmp(&now, &state_before, sizeof(now)) && poll(waiting, 2, 0) == 2;
}

static bool binds_interrupt(__u32 request)
{
	return request == UT_IOC_IRQ_BIND || request == UT_IOC_IRQ_EVENTFD;
}

static bool is_injected_error(__u32 request, int ret)
{
	/* Linux does not say why it could not reserve a range. */
	if (ret == -EBUSY && needs_devices(request))
		return failed_with(UT_ERR_BUSY, ret);
	/* Nor why it has no MSI vector. */
	if (ret == -EOPNOTSUPP && binds_interrupt(request))
		return failed_with(UT_ERR_INVALID_OPERATION, ret);
	if (ret == -ENOMEM)
		return failed_with(UT_ERR_NOT_ENOUGH_MEMORY, ret) &&
		       (last_error.resource == UT_RESOURCE_LINUX || show_result(ret));
	/* If the header cannot be read, there is nowhere to put the detail. */
	return (ret == -EFAULT && !last_error.code) || failed_with(UT_ERR_BAD_ADDRESS, ret);
}

/*
 * The reply is copied with the work done. Its place among the chances to fail does not
 * identify it, since Linux's allocations vary from one try to the next.
 */
static bool only_the_reply_failed(int ret)
{
	return ret == -EFAULT && !strcmp(last_error.message, "cannot write the reply");
}

/* Returns how many failures were injected. */
static unsigned int fail_example(struct __test_metadata *_metadata, const struct abi_call *call)
{
	__u32 expected = example_error(call->request);
	bool binds = binds_interrupt(call->request);
	bool injected = true, fresh = false;
	unsigned int nth;

	for (nth = 1; injected; nth++) {
		int ret, fd;

		if (!fresh) {
			make_world(_metadata);
			prepare_example(_metadata, call->request);
			read_state(&state_before);
		}
		fd = next_descriptor();
		arm(nth);
		ret = run_example(call->request);
		injected = !disarm();

		EXPECT_TRUE(ret == -errno_of(expected) ||
			    (injected ? is_injected_error(call->request, ret) : show_result(ret)))
			TH_LOG("%s, failure %u", call->name, nth);

		fresh = ret && state_is_as_before();
		if (ret) {
			ASSERT_EQ(fd, next_descriptor());
			ASSERT_TRUE(fresh || only_the_reply_failed(ret))
				TH_LOG("%s: failure %u left a trace", call->name, nth);
		}
		/* A device keeps its vectors, so a second try would have fewer chances. */
		fresh &= !binds;
		if (!fresh || !injected)
			end_world(_metadata);

		/*
		 * Linux does without a new interrupt's files in sysfs, and then in /proc,
		 * but warns when it comes to remove the latter. Stop at the first of them.
		 */
		if (binds && example_interrupt == UT_PART_MSI && !ret)
			return nth - !injected;
	}
	return nth - 2;
}

SEEDED_TEST(examples, each_failure_in_each_call_leaves_no_trace)
{
	unsigned int failures = 0, calls = 0;

	if (!start_injecting())
		SKIP(return, NO_INJECTION);
	for (const struct abi_call *call = abi_calls; call < abi_calls + abi_nr_calls; call++) {
		for (int second = 0; second < 2; second++) {
			unsigned int injected;

			if (!choose_example(call->request, second) ||
			    !has_what_it_needs(call->request))
				continue;
			injected = fail_example(_metadata, call);
			EXPECT_NE(0, injected);
			failures += injected;
			calls++;
		}
	}
	/* For the rest of binding: the line, whose files UT_IOC_IRQ_ACK's example has made. */
	example_interrupt = UT_PART_LINE;
	if (has_what_it_needs(UT_IOC_IRQ_BIND)) {
		failures += fail_example(_metadata, abi_find_call(UT_IOC_IRQ_BIND));
		failures += fail_example(_metadata, abi_find_call(UT_IOC_IRQ_EVENTFD));
	}
	fprintf(stderr, "# %u failures in %u calls\n", failures, calls);
}

static int try_open(void)
{
	return open_device();
}

static int try_mmap(void)
{
	char *memory = map_shared(world.fds[FD_MO], 0, PAGE, PROT_RW);

	return memory ? munmap(memory, PAGE) : -errno;
}

static int try_split(void)
{
	return munmap(world.window + PAGE, PAGE) ? -errno : 0;
}

static int try_fork(void)
{
	pid_t pid = fork();

	if (!pid)
		_exit(0);
	return pid < 0 ? -errno : wait_child(pid);
}

SEEDED_TEST(examples, each_failure_in_a_system_call_leaves_no_trace)
{
	static int (*const tries[])(void) = { try_open, try_mmap, try_split, try_fork };

	if (!start_injecting())
		SKIP(return, NO_INJECTION);
	for (size_t i = 0; i < ARRAY_SIZE(tries); i++) {
		unsigned int nth = 0, refused = 0, left;

		make_world(_metadata);
		read_state(&state_before);
		do {
			int ret;

			arm(++nth);
			ret = tries[i]();
			left = disarm();
			ASSERT_TRUE(ret >= 0 || !left);
			ASSERT_TRUE(nothing_changed());
			refused += ret < 0;
		} while (!left);
		EXPECT_NE(0, refused);
		end_world(_metadata);
	}
}

/* Linux retries a fault that had no memory for a page table, so the access still works. */
SEEDED_TEST(examples, each_failure_in_a_fault_commits_or_copies_once)
{
	const __u64 shared = 1, hole = 6;
	unsigned int nth = 0, left;

	if (!start_injecting())
		SKIP(return, NO_INJECTION);
	do {
		char *memory;

		make_world(_metadata);
		/* Far from other mappings, so that it needs page tables of its own. */
		memory = mmap((void *)(uintptr_t)(64 * GIB), WINDOW_SIZE, PROT_RW, MAP_SHARED,
			      world.fds[FD_VSPACE], 0);
		ASSERT_NE(MAP_FAILED, memory);

		arm(++nth);
		poke(memory + (nth % 2 ? shared : hole) * PAGE, SCRIBBLE);
		poke(memory + (nth % 2 ? hole : shared) * PAGE, SCRIBBLE);
		left = disarm();

		EXPECT_EQ(SCRIBBLE, peek(world.window + shared * PAGE));
		EXPECT_EQ(SCRIBBLE, peek(world.window + hole * PAGE));
		EXPECT_EQ(4 + 2, INFO(watched_fd, W_SOURCE).committed);
		EXPECT_OK(cmd_audit(monitor_fd));
		munmap(memory, WINDOW_SIZE);
		end_world(_metadata);
	} while (!left);
	EXPECT_GT(nth, 1);
}

static int load(int file, const char *parameters)
{
	return syscall(SYS_finit_module, file, parameters, 0) ? -errno : 0;
}

static int unload(void)
{
	return syscall(SYS_delete_module, "untyped", O_NONBLOCK) ? -errno : 0;
}

/* CMA gives the lowest range that is free, so this moves if a region was not returned. */
static __u64 address_of_next_pool(struct __test_metadata *_metadata, int file)
{
	__u64 phys;

	MUST(load(file, "size=4M backing=cma"));
	monitor_fd = MUST(open_device());
	phys = POOL().phys;
	close(monitor_fd);
	MUST(unload());
	return phys;
}

/* Returns how many chances to fail a load has, which must end with @expected. */
static unsigned int count_chances(struct __test_metadata *_metadata, int file,
				  const char *parameters, int expected)
{
	const unsigned int never = 1000000;
	unsigned int chances;
	int ret;

	arm(never);
	ret = load(file, parameters);
	chances = never - disarm();
	ASSERT_EQ(expected, ret);
	ASSERT_EQ(ret ? -ENOENT : 0, unload());
	return chances;
}

FIXTURE(loading) {};
FIXTURE_SETUP(loading) {}
FIXTURE_TEARDOWN(loading) {}

/*
 * Most chances to fail are Linux's, and its tracing warns when one does, so this works
 * back from the last. Tracing is over when Linux refuses a parameter, and the module has
 * only begun when it refuses one itself. The counts vary, so it stops halfway between.
 * It leaves the module unloaded, and so comes last.
 */
SEEDED_TEST(loading, each_failure_leaves_nothing_behind)
{
	int file = open(MODULE_PATH, O_RDONLY | O_CLOEXEC);
	unsigned int before, chances, tried, refused = 0;
	__u64 phys;

	if (!start_injecting())
		SKIP(return, NO_INJECTION);
	ASSERT_LE(0, file);
	ASSERT_EQ(0, unload());
	phys = address_of_next_pool(_metadata, file);
	before = (count_chances(_metadata, file, "poison=x", -EINVAL) +
		  count_chances(_metadata, file, "backing=x", -EINVAL)) / 2;
	chances = count_chances(_metadata, file, "size=4M", 0);
	ASSERT_LT(before, chances);
	chances -= before;

	for (tried = 0; tried < chances && tried < RUN_LENGTH(20); tried++) {
		int ret, fd;

		arm(before + chances - tried);
		ret = load(file, "size=4M");
		disarm();

		fd = open_device();
		ASSERT_TRUE(fd < 0 || !ret);
		EXPECT_OK(fd < 0 ? 0 : cmd_claim(fd, PAGE, 0) ?: cmd_audit(fd));
		close(fd);
		ASSERT_EQ(ret ? -ENOENT : 0, unload());
		refused += !!ret;
	}
	EXPECT_EQ(phys, address_of_next_pool(_metadata, file));
	fprintf(stderr, "# %u of %u chances to fail were tried, and %u stopped the load\n", tried,
		chances, refused);
}

TEST_HARNESS_MAIN
