// SPDX-License-Identifier: GPL-2.0-only
/*
 * Every call of the ABI, with its example spoiled at random. Whatever the call
 * makes of that, it must answer in form, write only where it may, and if it fails
 * change nothing. See Documentation/model-checking.rst.
 */
#include <linux/untyped-names.h>
#include <sys/time.h>

#include "../examples.h"

#define CALLS_PER_WORLD		200
#define WORLDS_PER_AUDIT	10
#define BATCH_ENTRIES		3
#define GUARD_BYTE		0xa5

static char *argument_page, *read_only_page;

struct attempt {
	const struct abi_call *call;
	int fd;
	__u64 arg[MAX_ARGUMENT / sizeof(__u64)];
	void *at;		/* the pointer that the ioctl is given */
	char *copy;		/* where the argument is, if that is in argument_page */
	size_t length;		/* of @copy, with any excess */
	bool must_fail;
	int must_errno;		/* if that is certain too */
};

static __u64 successes[ARRAY_SIZE(abi_calls)], failures[UT_ERR_CORRUPT + 1];

static __u64 unreadable_pointer(void)
{
	__u64 guard = (uintptr_t)world.entries + ENTRIES_SIZE;

	return ONE_OF(0, 1, guard, guard - 4, (uintptr_t)world.revoked, UINT64_MAX, -PAGE,
		      1ULL << 63);
}

/* Never memory that this program needs, since the module may write there. */
static __u64 edge_pointer(void)
{
	__u64 bad = unreadable_pointer(), good = (uintptr_t)world.entries;

	return ONE_OF(bad, bad, (uintptr_t)read_only_page, good + below(8), good | 1ULL << 62,
		      good + ENTRIES_SIZE - 200);
}

static __u64 edge_address(void)
{
	__u64 slot = UNTYPED + below(W_EMPTY - UNTYPED + 2);

	return ONE_OF(slot, slot, slot, slot, UT_SELF, UT_NO_CAP, UT_SLOT(W_CNODE, 0),
		      UT_SLOT(W_CNODE, 15), UT_SLOT(W_CNODE, 16), UT_SLOT(slot, 0),
		      UT_SLOT(UT_SLOT(UT_SLOT(slot, 0), 0), 0), (1 << UT_ROOT_CNODE_BITS) - 1,
		      1 << UT_ROOT_CNODE_BITS, slot | 1ULL << 32);
}

static __u64 edge_number(__u64 old)
{
	__u64 power = 1ULL << below(64), small = below(18);

	return ONE_OF(0, 1, small, small, small * PAGE, -small, -small * PAGE, old + 1, old - 1,
		      old ^ power, -old, power, power - 1, power + 1, power - PAGE, UINT32_MAX,
		      (__u64)UINT32_MAX * PAGE, INT32_MAX, 1U << 31, random_word());
}

static bool is_named(const struct abi_field *field, const char *name)
{
	const char *dot = strrchr(field->name, '.');

	return !strcmp(dot ? dot + 1 : field->name, name);
}

static __u64 edge_value(const struct abi_field *field, __u64 old)
{
	bool looks_like_address = field->size == sizeof(__u64) &&
				  ((old >= UNTYPED && old <= W_EMPTY) || old >= UT_NO_CAP);

	if (is_named(field, "entries") || is_named(field, "arg") ||
	    (is_named(field, "data") && field->size == sizeof(__u64)))
		return edge_pointer();
	if (is_named(field, "flags") && !one_in(4))
		return below(8);
	if (looks_like_address ? !one_in(6) : one_in(10))
		return edge_address();
	if (is_named(field, "fd") && !one_in(4))
		return below(world.fds[FD_GRANT] + 4);
	return edge_number(old);
}

/* The header's size and error are left to the caller. */
static void spoil_field(const struct abi_struct *type, void *arg)
{
	const struct abi_field *field = &type->fields[below(type->nr_fields)];

	if (is_named(field, "error") || field->offset == 0)
		field = &type->fields[type->nr_fields > 3 ? 3 + below(type->nr_fields - 3) : 1];
	if (field->size > sizeof(__u64) && one_in(2))
		memset(arg + field->offset, random_word(), field->size);
	else
		abi_set(arg, field, edge_value(field, abi_get(arg, field)));
}

static bool has_reserved_bits(const struct abi_struct *type, const void *arg)
{
	for (__u32 i = 0; i < type->nr_fields; i++) {
		if (is_named(&type->fields[i], "reserved") && abi_get(arg, &type->fields[i]))
			return true;
	}
	return ((const struct ut_header *)arg)->flags >> 16;
}

/* The calls that end everything or look at the whole pool are slow, so they come seldom. */
static const struct abi_call *choose_call(void)
{
	for (;;) {
		const struct abi_call *call = &abi_calls[below(abi_nr_calls)];

		if ((call->request != UT_IOC_END_CLAIM && call->request != UT_IOC_AUDIT &&
		     call->request != UT_IOC_POOL_MAP) || one_in(100))
			return call;
	}
}

/* A call with no example starts from zeroes. */
static void spoil_example(const struct abi_call *call, void *arg)
{
	struct ut_header *hdr = arg;

	memset(arg, 0, MAX_ARGUMENT);
	example_is_second = one_in(2);
	fill_example(call->request, arg);
	for (int n = ONE_OF(0, 1, 1, 1, 1, 2, 2, 3, 6); n; n--)
		spoil_field(call->arg, arg);
	hdr->size = call->arg->size;
}

static void fill_batch(struct ut_cmd_batch *batch)
{
	static __u64 args[BATCH_ENTRIES][MAX_ARGUMENT / sizeof(__u64)];
	static struct ut_batch_entry entries[BATCH_ENTRIES + 1];

	for (int i = 0; i < BATCH_ENTRIES; i++) {
		const struct abi_call *call = choose_call();

		spoil_example(call, args[i]);
		entries[i] = (struct ut_batch_entry){ call->request, 0, (uintptr_t)args[i] };
		if (one_in(8))
			entries[i].arg = edge_pointer();
		if (one_in(8))
			entries[i].request = edge_number(call->request);
		entries[i].reserved = one_in(16);
	}
	batch->entries = (uintptr_t)entries;
}

static void expect_errno(struct attempt *attempt, int number)
{
	attempt->must_fail = true;
	attempt->must_errno = number;
}

static void spoil_size(struct attempt *attempt)
{
	struct ut_header *hdr = (void *)attempt->arg;
	__u32 size = attempt->call->arg->size;
	__u32 least = smallest_size(attempt->call->request, size);

	if (one_in(2)) {
		hdr->size = ONE_OF(0, 4, least - 1, least - 8, PAGE + 1, UINT32_MAX, 1U << 31);
		expect_errno(attempt, EINVAL);
	} else {
		hdr->size = size + ONE_OF(1, 8, 100, 1000);
		attempt->length = hdr->size;
	}
}

/* Puts the argument at the end of its page, or else somewhere worse. */
static void place(struct attempt *attempt)
{
	__u32 size = attempt->call->arg->size;

	attempt->length = size;
	if (one_in(12))
		spoil_size(attempt);
	attempt->copy = argument_page + PAGE - attempt->length - (one_in(4) ? below(16) : 0);
	attempt->at = attempt->copy;
	memset(attempt->copy - 64, GUARD_BYTE, argument_page + PAGE - attempt->copy + 64);
	memset(attempt->copy, 0, attempt->length);
	memcpy(attempt->copy, attempt->arg, size);

	if (attempt->length > size && one_in(2)) {
		attempt->copy[size + below(attempt->length - size)] = 1;
		expect_errno(attempt, EINVAL);
	} else if (one_in(30)) {
		attempt->at = (void *)(uintptr_t)unreadable_pointer();
		expect_errno(attempt, EFAULT);
	}
}

static void plan(struct attempt *attempt)
{
	struct ut_header *hdr = (void *)attempt->arg;
	const struct abi_call *call = choose_call();

	*attempt = (struct attempt){ .call = call, .fd = example_fd(call->request) };
	spoil_example(call, attempt->arg);
	if (call->request == UT_IOC_BATCH && !one_in(4))
		fill_batch((void *)attempt->arg);
	attempt->must_fail = has_reserved_bits(call->arg, attempt->arg);

	if (one_in(4))
		attempt->fd = world.fds[below(NR_WORLD_FDS)];
	if (attempt->fd == world.fds[FD_REVOKED] && call->request != UT_IOC_VERSION &&
	    call->request != UT_IOC_MEASURE && call->request != UT_IOC_BATCH &&
	    call->request != UT_IOC_POPULATE)
		attempt->must_fail = true;

	hdr->error = one_in(20) ? edge_pointer() : (uintptr_t)&last_error;
	place(attempt);
}

static bool may_wait(const struct attempt *attempt)
{
	const struct abi_struct *type = attempt->call->arg;

	for (__u32 i = 0; i < type->nr_fields; i++) {
		if (is_named(&type->fields[i], "deadline") && abi_get(attempt->arg, &type->fields[i]))
			return true;
	}
	return attempt->call->request == UT_IOC_BATCH;
}

static void wake_up(int number)
{
	(void)number;
}

static int make_call(const struct attempt *attempt)
{
	static const struct itimerval soon = { { 0, 2000 }, { 0, 2000 } }, never;
	bool timed = may_wait(attempt);
	int ret;

	memset(&last_error, 0, sizeof(last_error));
	if (timed)
		setitimer(ITIMER_REAL, &soon, NULL);
	ret = ioctl(attempt->fd, attempt->call->request, attempt->at);
	ret = ret < 0 ? -errno : ret;
	if (timed)
		setitimer(ITIMER_REAL, &never, NULL);
	return ret;
}

/* UT_IOC_SERVE answers and then receives, and clears the token to say that it has answered. */
static bool failed_after_answering(const struct attempt *attempt)
{
	struct ut_cmd_serve before, now;

	if (attempt->call->request != UT_IOC_SERVE)
		return false;
	memcpy(&before, attempt->arg, sizeof(before));
	memcpy(&now, attempt->copy, sizeof(now));
	return before.token && !now.token;
}

/* Returns what is wrong with the answer, or NULL. */
static const char *judge(const struct attempt *attempt, int ret)
{
	const struct ut_header *hdr = (const void *)attempt->arg;
	bool wants_detail = hdr->error == (uintptr_t)&last_error && attempt->at == attempt->copy &&
			    hdr->size >= sizeof(*hdr);
	const char *end = attempt->copy + attempt->length;

	if (!is_filled(attempt->copy - 64, 64, GUARD_BYTE) ||
	    (end < argument_page + PAGE && !is_filled(end, argument_page + PAGE - end, GUARD_BYTE)))
		return "it wrote outside its argument";
	if (memcmp(attempt->copy, hdr, sizeof(*hdr)))
		return "it changed the header";
	if (ret > 0)
		return "it returned neither 0 nor an error";
	if (!ret)
		return attempt->must_fail ? "it should have failed" :
		       last_error.code ? "it succeeded, and wrote an error" : NULL;

	if (attempt->must_errno && ret != -attempt->must_errno)
		return "that is the wrong errno";
	if (wants_detail && (!last_error.code || last_error.code >= UT_ERR_CORRUPT ||
			     !failed_with(last_error.code, ret)))
		return "its error is not in form";
	if (attempt->call->request != UT_IOC_BATCH && !failed_after_answering(attempt) &&
	    memcmp(attempt->copy, attempt->arg, attempt->call->arg->size))
		return "it failed, and wrote a reply";
	return NULL;
}

/*
 * Populating keeps the pages before the one that fails. A listing's entries are written
 * last, after an opener's first call has made its CSpace.
 */
static bool may_leave_work_done(const struct attempt *attempt, int ret)
{
	return attempt->call->request == UT_IOC_BATCH || failed_after_answering(attempt) ||
	       attempt->call->request == UT_IOC_POPULATE ||
	       (ret == -EFAULT && attempt->fd == world.fds[FD_FRESH] &&
		(attempt->call->request == UT_IOC_SLOTS || attempt->call->request == UT_IOC_TREE));
}

/* The pool's figures are compared after each failure, and all the rest after one in a few. */
static const char *try_one(struct attempt *attempt, struct ut_cmd_pool *pool, int *ret)
{
	struct ut_cmd_pool before = *pool;
	bool thorough = one_in(8);
	struct ut_header after;
	struct ut_error error;
	const char *wrong;
	int fd = 0;

	plan(attempt);
	if (thorough) {
		read_state(&state_before);
		fd = next_descriptor();
	}

	*ret = make_call(attempt);
	/* The one bit of the header that the module may clear. */
	memcpy(&after, attempt->copy, sizeof(after));
	((struct ut_header *)attempt->arg)->flags &= after.flags | ~UT_RESTARTED;
	wrong = judge(attempt, *ret);
	if (wrong)
		return wrong;
	successes[attempt->call - abi_calls] += !*ret;
	failures[last_error.code] += !!*ret;

	error = last_error;
	CALL(monitor_fd, UT_IOC_POOL, pool);
	last_error = error;
	if (*ret && !may_leave_work_done(attempt, *ret) &&
	    (!same_pool(&before, pool, true) ||
	     (thorough && (!nothing_changed() || fd != next_descriptor()))))
		return "it failed, and left a trace";
	return NULL;
}

static void run_world(struct __test_metadata *_metadata, __u64 seed)
{
	struct ut_cmd_pool pool;
	struct attempt attempt;

	start_seed(seed);
	make_world(_metadata);
	prepare_example(_metadata, one_in(2) ? UT_IOC_IRQ_ACK : UT_IOC_IRQ_BIND);
	pool = POOL();
	ASSERT_EQ(0, seteuid(one_in(3) ? NOBODY : 0));

	for (int n = 1, ret = 0; n <= CALLS_PER_WORLD; n++) {
		const char *wrong = try_one(&attempt, &pool, &ret);

		ASSERT_EQ(NULL, wrong) {
			fprintf(stderr, "# UT_SEED=%llu, call %d: %s\n#   %s on descriptor %d at %p:",
				seed, n, wrong, attempt.call->name, attempt.fd, attempt.at);
			abi_print(attempt.call->arg, attempt.arg);
			fputc('\n', stderr);
			show_result(ret);
		}
	}

	ASSERT_EQ(0, seteuid(0));
	if (seed % WORLDS_PER_AUDIT == 0)
		ASSERT_OK(cmd_audit(monitor_fd));
	end_world(_metadata);
}

SEEDED_TEST(examples, spoiled_calls_do_no_harm)
{
	__u64 seed = FIRST_SEED, worlds = (RUN_LENGTH(2000) - 1) / CALLS_PER_WORLD + 1;
	__u64 succeeded = 0, failed = 0;
	int kinds = 0, errors = 0;

	argument_page = guarded_memory(PAGE, PROT_RW);
	read_only_page = guarded_memory(PAGE, PROT_READ);
	sigaction(SIGALRM, &(struct sigaction){ .sa_handler = wake_up }, NULL);

	for (__u64 n = 0; n < worlds; n++)
		run_world(_metadata, seed + n);

	for (__u32 i = 0; i < abi_nr_calls; i++) {
		succeeded += successes[i];
		kinds += !!successes[i];
	}
	for (size_t code = 0; code < ARRAY_SIZE(failures); code++) {
		failed += failures[code];
		errors += code && failures[code];
	}
	printf("# %llu calls from seed %llu: %llu succeeded, of %d kinds in %u; %llu failed, with %d errors\n",
	       succeeded + failed, seed, succeeded, kinds, abi_nr_calls, failed, errors);
	fflush(stdout);
}

/* If these two hold, the test above leaves out no call and no field of <linux/untyped.h>. */
TEST_F(examples, header_names_every_call_of_the_module)
{
	for (__u32 nr = 0; nr <= _IOC_NRMASK; nr++) {
		bool known = ioctl(monitor_fd, UT_IOC(nr), NULL) && errno != ENOTTY;

		/* Names outlive a world, so named_faults_test spoils their calls. */
		if (UT_IOC(nr) >= UT_IOC_NAME_CREATE && UT_IOC(nr) <= UT_IOC_POOL_CREATE)
			continue;
		EXPECT_EQ(known, !!abi_find_call(UT_IOC(nr)))
			TH_LOG("ioctl %#x", nr);
	}
}

TEST_F(examples, header_gives_every_argument_its_size)
{
	make_world(_metadata);
	for (const struct abi_call *call = abi_calls; call < abi_calls + abi_nr_calls; call++) {
		__u32 least = smallest_size(call->request, call->arg->size);
		__u64 arg[MAX_ARGUMENT / sizeof(__u64)] = {};
		int fd = world.fds[FD_REVOKED];

		ASSERT_LT(call->arg->size, MAX_ARGUMENT);
		fill_example(call->request, arg);
		EXPECT_EQ(-EINVAL, cmd_call(fd, call->request, arg, least - 1))
			TH_LOG("%s takes less than %u bytes", call->name, least);
		EXPECT_NE(-EINVAL, cmd_call(fd, call->request, arg, call->arg->size))
			TH_LOG("%s is larger than struct %s", call->name, call->arg->name);
		((char *)arg)[call->arg->size] = 1;
		EXPECT_EQ(-EINVAL, cmd_call(fd, call->request, arg, call->arg->size + 1))
			TH_LOG("%s knows more than struct %s", call->name, call->arg->name);
	}
}

TEST_F(examples, examples_work_unspoiled)
{
	for (const struct abi_call *call = abi_calls; call < abi_calls + abi_nr_calls; call++) {
		ASSERT_TRUE(choose_example(call->request, false))
			TH_LOG("add an example of %s to examples.h", call->name);
		for (int second = 0; second < 2; second++) {
			int ret;

			if (!choose_example(call->request, second) ||
			    !has_what_it_needs(call->request))
				continue;
			make_world(_metadata);
			prepare_example(_metadata, call->request);
			ret = run_example(call->request);
			EXPECT_TRUE(ret == -errno_of(example_error(call->request)) ||
				    show_result(ret))
				TH_LOG("%s", call->name);
			end_world(_metadata);
		}
	}
}

TEST_HARNESS_MAIN
