// SPDX-License-Identifier: GPL-2.0-only
/* The allocators of slots, objects, pages and addresses, on the module. */
#include <pthread.h>
#include <sys/resource.h>

#include "alloc_support.h"
#include "fixture.h"
#include "slow.h"

FIXTURE(alloc) {
	int cs;
};

FIXTURE_SETUP(alloc)
{
	self->cs = watch_claim(_metadata, RAM_SIZE, 8 * MIB);
}

#define EDU	"0000:00:04.0"
#define OPENED	18

static bool edu_is_bound;

FIXTURE_TEARDOWN(alloc)
{
	check_pool(_metadata);
	if (edu_is_bound)
		EXPECT_DONE(ut_device_unbind(EDU));
}

static int open_edu(int cs)
{
	int err = ut_device_bind(EDU);

	edu_is_bound = err > 0;
	return err < 0 ? err : ut_device_open(cs, EDU, 0, OPENED);
}

static int device_untyped(int cs, __u64 slot)
{
	return open_edu(cs) ?: ut_device_memory(cs, OPENED, 0, slot, NULL);
}

#define is_slow	is_slow_guest
#include "alloc_scenarios.h"

/* Its memory would hold them, and its budget would not. */
TEST_F(alloc, a_plan_counts_the_budget)
{
	struct ut_request frames = { .shape.type = UT_TYPE_FRAME, .count = 1024 << BITS(0) / 2 };
	__u64 budget = limits.min_budget + (256 << 10 >> BITS(0));
	int cs = MUST(ut_grant(self->cs, UNTYPED, budget, UT_SAME_RIGHTS, 0));
	struct ut_allocator joined = JOINED(cs, UNTYPED);
	struct ut_dry_run run;
	static __u64 caps[2048];

	ASSERT_EQ(-ENOMEM, ut_plan(&joined, &frames, 1, &run));
	EXPECT_EQ(UT_RESOURCE_BUDGET, ut_last_error()->resource);
	EXPECT_EQ(-ENOSPC, ut_alloc(&joined, &frames, caps));
	EXPECT_EQ(0, status_of(&joined).overhead);

	frames.count = run.objects;
	EXPECT_GT(frames.count, 100);
	EXPECT_DONE(ut_alloc(&joined, &frames, caps));
}

TEST_F(alloc, freeing_revokes_mappings_and_the_next_user_reads_zero)
{
	struct ut_allocator joined = JOINED(self->cs, UNTYPED);
	struct ut_mapping old, new;
	__u64 frame, phys;

	ASSERT_DONE(ut_alloc(&joined, REQUEST(FRAME, BITS_OF(4)), &frame));
	ASSERT_DONE(ut_mmap(self->cs, frame, READ_WRITE, &old));
	phys = INFO(self->cs, frame).phys;
	stamp(old.data, 4, 1);
	ASSERT_DONE(ut_free(&joined, frame));
	EXPECT_EQ(SIGBUS, try_read(old.data));

	ASSERT_DONE(ut_alloc(&joined, REQUEST(FRAME, BITS_OF(4)), &frame));
	ASSERT_DONE(ut_mmap(self->cs, frame, READ_WRITE, &new));
	EXPECT_EQ(phys, INFO(self->cs, frame).phys);
	EXPECT_TRUE(is_zero(new.data, new.size));
}

TEST_F(alloc, a_recycled_irq_handler_is_unbound)
{
	struct ut_request two = { .shape.type = UT_TYPE_IRQ_HANDLER, .count = 2 };
	struct ut_allocator joined = JOINED(self->cs, UNTYPED);
	__u64 handlers[2], notification, object;

	ASSERT_DONE(open_edu(self->cs));
	ASSERT_DONE(ut_alloc(&joined, &two, handlers));
	ASSERT_DONE(ut_alloc(&joined, REQUEST(NOTIFICATION, 0), &notification));
	ASSERT_DONE(ut_irq_bind(self->cs, handlers[0], OPENED, notification, UT_PART_LINE, 0, 0));
	EXPECT_DONE(ut_irq_ack(self->cs, handlers[0]));
	object = INFO(self->cs, handlers[0]).object;

	ASSERT_DONE(ut_free(&joined, handlers[0]));
	ASSERT_DONE(ut_alloc(&joined, REQUEST(IRQ_HANDLER, 0), handlers));
	EXPECT_EQ(object, INFO(self->cs, handlers[0]).object);
	EXPECT_EQ(-ENODEV, ut_irq_ack(self->cs, handlers[0]));
}

static void *churn_objects(void *joined)
{
	unsigned int live = 0;
	__u64 caps[100];

	seed_random(gettid());
	for (int step = 0; step < 300; step++) {
		struct ut_request request = random_request();

		if (live == ARRAY_SIZE(caps) && !done(ut_free(joined, take_random(caps, &live))))
			return NULL;
		if (!done(ut_plan(joined, &request, 1, NULL) ?:
			  ut_alloc(joined, &request, &caps[live++])))
			return NULL;
	}
	while (live)
		if (!done(ut_free(joined, caps[--live])))
			return NULL;
	return joined;
}

TEST_F(alloc, threads_share_the_joined_allocator)
{
	struct ut_allocator joined = JOINED(self->cs, UNTYPED);
	struct ut_allocator_status fresh = status_of(&joined);
	pthread_t threads[3];
	void *result;

	for (size_t i = 0; i < ARRAY_SIZE(threads); i++)
		ASSERT_EQ(0, pthread_create(&threads[i], NULL, churn_objects, &joined));
	for (size_t i = 0; i < ARRAY_SIZE(threads); i++) {
		ASSERT_EQ(0, pthread_join(threads[i], &result));
		EXPECT_NE(NULL, result);
	}
	EXPECT_EQ(fresh.free, status_of(&joined).free);
	EXPECT_EQ(fresh.largest, status_of(&joined).largest);
}

TEST_F(alloc, a_window_maps_inside_its_reservations)
{
	struct ut_allocator joined = JOINED(self->cs, UNTYPED);
	struct ut_allocator_status fresh = status_of(&joined);
	void *first, *second, *inside, *page, *nowhere = NULL;
	struct ut_page_source *pages;
	struct ut_window *window;
	__u64 frame;

	EXPECT_EQ(-EINVAL, ut_window_create(&joined, PAGE / 2, NULL, &window));
	ASSERT_DONE(ut_window_create(&joined, 16 * PAGE, NULL, &window));
	ASSERT_DONE(ut_alloc(&joined, REQUEST(FRAME, BITS_OF(4)), &frame));
	ASSERT_DONE(ut_window_reserve(window, 6 * PAGE, &first));
	inside = first + 3 * PAGE;
	EXPECT_EQ(-EINVAL, ut_window_map(window, frame, 0, 4 * PAGE, READ_WRITE, &inside));
	ASSERT_DONE(ut_window_resize(window, first, 8 * PAGE));
	ASSERT_DONE(ut_window_map(window, frame, 0, 4 * PAGE, READ_WRITE, &inside));
	stamp(inside, 4, 1);
	EXPECT_EQ(SIGBUS, try_read(first));

	second = NULL;
	ASSERT_DONE(ut_window_map(window, frame, PAGE, 2 * PAGE, READ_ONLY, &second));
	EXPECT_TRUE(is_stamped(second, 2, 2));
	EXPECT_EQ(SIGBUS, try_write(second));
	EXPECT_EQ(-EADDRINUSE, ut_window_resize(window, first, 9 * PAGE));
	EXPECT_EQ(-EINVAL, ut_window_map(window, frame, 0, 6 * PAGE, READ_ONLY, &nowhere));
	EXPECT_EQ(-ENOMEM, ut_window_reserve(window, 7 * PAGE, &nowhere));

	ASSERT_DONE(ut_window_resize(window, first, 5 * PAGE));
	EXPECT_TRUE(is_stamped(inside, 2, 1));
	EXPECT_EQ(SIGBUS, try_read(inside + 2 * PAGE));

	ASSERT_DONE(ut_page_list_create(joined.records, inside, 2 * PAGE, &pages));
	ASSERT_DONE(pages->alloc(pages, &page));
	EXPECT_TRUE(is_filled(page, UT_PAGE_SIZE, UT_JUNK_ALLOCATED));
	pages->destroy(pages);

	EXPECT_EQ(-EINVAL, ut_window_release(window, inside));
	EXPECT_EQ(-EINVAL, ut_window_release(window, &window));
	ASSERT_DONE(ut_window_release(window, first));
	EXPECT_EQ(-EINVAL, ut_window_release(window, first));
	EXPECT_EQ(SIGBUS, try_read(inside));
	ASSERT_DONE(ut_window_release(window, second));
	EXPECT_DONE(ut_window_reserve(window, 16 * PAGE, &first));

	ut_window_destroy(window);
	ASSERT_DONE(ut_free(&joined, frame));
	EXPECT_EQ(fresh.records, status_of(&joined).records);
	EXPECT_EQ(fresh.free, status_of(&joined).free);
}

TEST_F(alloc, a_window_runs_code_only_where_it_has_the_execute_right)
{
	const unsigned int runnable = READ_WRITE | UT_RIGHT_EXECUTE;
	struct ut_allocator joined = JOINED(self->cs, UNTYPED);
	struct ut_window *window;
	void *code, *data, *base;
	__u64 frame, vspace;

	ASSERT_DONE(ut_window_create(&joined, 16 * PAGE, NULL, &window));
	vspace = ut_window_vspace(window, &base);
	ASSERT_DONE(ut_alloc(&joined, REQUEST(FRAME, BITS_OF(2)), &frame));
	ASSERT_DONE(ut_window_reserve(window, 5 * PAGE, &data));
	code = data + 2 * PAGE;
	ASSERT_DONE(ut_window_map(window, frame, 0, 2 * PAGE, READ_WRITE, &data));
	if (!write_function(data) || !write_function(data + PAGE))
		SKIP(return, "there is no machine code for this CPU");

	ASSERT_DONE(ut_window_map(window, frame, 0, 2 * PAGE, runnable, &code));
	EXPECT_EQ(0, try_execute(code));
	EXPECT_EQ(SIGSEGV, try_execute(data));
	EXPECT_EQ(0, try_write(data + 64));

	/* A refusal changes nothing. */
	EXPECT_EQ(-ENXIO, ut_window_protect(window, data, 5 * PAGE, READ_ONLY));
	EXPECT_EQ(-EADDRINUSE, ut_window_map(window, frame, 0, PAGE, READ_WRITE, &code));
	EXPECT_EQ(-EADDRINUSE, ut_window_map(window, frame, 0, PAGE, runnable, &data));
	EXPECT_EQ(0, try_execute(code));
	EXPECT_EQ(0, try_write(data + 64));

	ASSERT_DONE(ut_window_protect(window, code, PAGE, READ_ONLY));
	EXPECT_EQ(SIGSEGV, try_execute(code));
	EXPECT_EQ(0, try_read(code));
	EXPECT_EQ(0, try_execute(code + PAGE));
	ASSERT_DONE(ut_window_protect(window, data, PAGE, READ_ONLY | UT_RIGHT_EXECUTE));
	EXPECT_EQ(0, try_execute(data));
	EXPECT_EQ(SIGBUS, try_write(data + 64));

	/* Where code was, a pager can put data. */
	ASSERT_DONE(ut_window_unmap(window, data, 5 * PAGE));
	ASSERT_DONE(ut_vspace_map(self->cs, vspace, data - base, PAGE, READ_WRITE, frame, 0,
				  UT_NO_CAP));
	EXPECT_EQ(0, try_write(data + 64));
	EXPECT_EQ(SIGSEGV, try_execute(data));
	ut_window_destroy(window);
}

/* To read each page of a range. */
static long faults_for(const char *memory, size_t size)
{
	struct rusage before, after;

	getrusage(RUSAGE_THREAD, &before);
	for (size_t offset = 0; offset < size; offset += PAGE)
		peek(memory + offset);
	getrusage(RUSAGE_THREAD, &after);
	return after.ru_minflt - before.ru_minflt;
}

TEST_F(pool, a_window_uses_huge_pages_and_splits_them)
{
	void *small, *start = NULL;
	struct ut_allocator joined;
	struct ut_window *window;
	__u64 frame;
	char *huge;

	if (!(limits.features & UT_FEATURE_HUGE_MAPPINGS))
		SKIP(return, "this kernel has no huge PFN mappings");
	joined = JOINED(OPEN_CLAIM(4 * HUGE, 2 * MIB), UNTYPED);
	ASSERT_DONE(ut_window_create(&joined, 32 * HUGE, NULL, &window));
	ASSERT_DONE(ut_window_reserve(window, 3 * PAGE, &small));
	ASSERT_DONE(ut_alloc(&joined, REQUEST(FRAME, BITS_OF(2 * HUGE_PAGES)), &frame));
	ASSERT_DONE(ut_window_map(window, frame, PAGE, 2 * HUGE - PAGE, READ_WRITE, &start));
	huge = start + HUGE - PAGE;
	faults_for(start, PAGE);
	EXPECT_EQ(1, faults_for(huge, HUGE));
	stamp(huge, HUGE_PAGES, 1);

	ASSERT_DONE(ut_window_protect(window, huge + PAGE, PAGE, READ_ONLY));
	EXPECT_EQ(SIGBUS, try_write(huge + PAGE));
	EXPECT_TRUE(is_stamped(huge, HUGE_PAGES, 1));
	ASSERT_DONE(ut_window_unmap(window, huge + 3 * PAGE, PAGE));
	EXPECT_EQ(SIGBUS, try_read(huge + 3 * PAGE));
	EXPECT_EQ(0, try_write(huge + 2 * PAGE));
	EXPECT_TRUE(is_stamped(huge + 4 * PAGE, HUGE_PAGES - 4, 5));
}

TEST_HARNESS_MAIN
