// SPDX-License-Identifier: MIT
/*
 * The cost of one small thing: frame, page and retype.
 */
#include <errno.h>
#include <fcntl.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <unistd.h>

#include "utbench.h"

#define REPEATS		2048
/* For work that takes a hundred times as long. */
#define FEW_REPEATS	32

#define OBJECTS		1000
#define CNODE_BITS	10

static int cs, fd;

static void claim_small(void)
{
	cs = claim(OBJECTS_SIZE, 0);
}

static void open_heap(void)
{
	fd = open_cma_heap();
}

static void make_frame(void)
{
	MUST(ut_retype_sized, cs, UT_SLOT_UNTYPED, UT_TYPE_FRAME, SLOT_FRAME, page_size);
}

static void try_frame(void)
{
	make_frame();
	try_fresh_pages(map_cap(cs, SLOT_FRAME, page_size, SMALL_PAGES), page_size);
	delete_and_reset(cs, SLOT_FRAME);
}

static double frame_round(void)
{
	try_frame();
	clock_start_idle();
	for (int i = 0; i < REPEATS; i++) {
		make_frame();
		delete_and_reset(cs, SLOT_FRAME);
	}
	clock_stop_idle();
	try_frame();
	return clock_per(REPEATS);
}

static void try_cma_buffer(void)
{
	int buffer = heap_alloc(fd, page_size);

	try_fresh_pages(map_shared(buffer, page_size), page_size);
	close(buffer);
}

static double cma_frame_round(void)
{
	try_cma_buffer();
	clock_start();
	for (int i = 0; i < FEW_REPEATS; i++)
		close(heap_alloc(fd, page_size));
	clock_stop();
	try_cma_buffer();
	return clock_per(FEW_REPEATS);
}

/* On both sides, pages 1 and 2 stay, and keep the tree's nodes there for page 0. */
static void make_paged_mo(void)
{
	claim_small();
	make_mo(cs, UT_SLOT_UNTYPED, SLOT_MO, 3 * page_size);
	commit(cs, SLOT_MO, 1, 2, UT_SLOT_UNTYPED);
}

static void try_page(void)
{
	commit(cs, SLOT_MO, 0, 1, UT_SLOT_UNTYPED);
	try_fresh_pages(map_cap(cs, SLOT_MO, page_size, SMALL_PAGES), page_size);
	decommit(cs, SLOT_MO, 0, 1);
}

static double page_round(void)
{
	try_page();
	clock_start_idle();
	for (int i = 0; i < REPEATS; i++) {
		commit(cs, SLOT_MO, 0, 1, UT_SLOT_UNTYPED);
		decommit(cs, SLOT_MO, 0, 1);
	}
	clock_stop_idle();
	try_page();
	return clock_per(REPEATS);
}

static void make_memfd(void)
{
	fd = memfd_create("utbench", 0);
	if (fd < 0 || fallocate(fd, 0, page_size, 2 * page_size))
		fail_errno("make a memfd");
}

static void allocate_memfd_page(void)
{
	if (fallocate(fd, 0, 0, page_size))
		fail_errno("allocate a page of a memfd");
}

static void punch_memfd_page(void)
{
	if (fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 0, page_size))
		fail_errno("punch a hole in a memfd");
}

static void try_memfd_page(void)
{
	allocate_memfd_page();
	try_fresh_pages(map_shared(fd, page_size), page_size);
	punch_memfd_page();
}

static double memfd_round(void)
{
	try_memfd_page();
	clock_start();
	for (int i = 0; i < REPEATS; i++) {
		allocate_memfd_page();
		punch_memfd_page();
	}
	clock_stop();
	try_memfd_page();
	return clock_per(REPEATS);
}

/* Each of a sample is a Notification that starts clear, and works. */
static void check_notifications(void)
{
	struct ut_cap_info info;

	MUST(ut_info, cs, SLOT_PIECE, &info);
	if (info.children != OBJECTS)
		fail("retype made %llu objects, not %d", info.children, OBJECTS);
	for (int i = 0; i < OBJECTS; i += 37) {
		__u64 slot = UT_SLOT(SLOT_CNODES, i);

		if (ut_wait(cs, slot, UT_NO_WAIT, NULL) != -EAGAIN)
			fail("Notification %d does not start clear", i);
		MUST(ut_signal, cs, slot);
		MUST(ut_wait, cs, slot, UT_NO_WAIT, NULL);
		MUST(ut_signal, cs, slot);
	}
}

static void make_cnode(void)
{
	claim_small();
	MUST(ut_retype_sized, cs, UT_SLOT_UNTYPED, UT_TYPE_UNTYPED, SLOT_PIECE, MIB);
	MUST(ut_retype, cs, UT_SLOT_UNTYPED, UT_TYPE_CNODE, SLOT_CNODES, CNODE_BITS);
}

static double retype_round(void)
{
	struct ut_shape shape = { .type = UT_TYPE_NOTIFICATION };

	clock_start_idle();
	MUST(ut_retype_shape, cs, SLOT_PIECE, &shape, UT_SLOT(SLOT_CNODES, 0), OBJECTS,
	     UT_ANY_OFFSET, NULL);
	clock_stop();
	check_notifications();
	MUST(ut_revoke, cs, SLOT_PIECE);
	MUST(ut_reset, cs, SLOT_PIECE);
	return clock_per(OBJECTS);
}

static void open_null(void)
{
	fd = open("/dev/null", O_RDONLY);
	if (fd < 0)
		fail_errno("open /dev/null");
}

/* /dev/null has no handler, so no driver's ioctl can cost less. */
static double empty_ioctl_round(void)
{
	clock_start();
	for (int i = 0; i < OBJECTS; i++)
		if (ioctl(fd, UT_IOC_VERSION, NULL) != -1)
			fail("/dev/null took an ioctl");
	clock_stop();
	if (errno != ENOTTY)
		fail_errno("reach /dev/null with an ioctl");
	return clock_per(OBJECTS);
}

static const struct side frame = { .set_up = claim_small, .round = frame_round };
static const struct side cma_frame = { .set_up = open_heap, .round = cma_frame_round };
static const struct side page = { .set_up = make_paged_mo, .round = page_round };
static const struct side memfd = { .set_up = make_memfd, .round = memfd_round };
static const struct side retype = { .set_up = make_cnode, .round = retype_round };
static const struct side empty_ioctl = { .set_up = open_null, .round = empty_ioctl_round };

const struct bench_case frame_case = {
	.name = "frame",
	.work = "Get and free one page as a contiguous buffer",
	.rows = {
		ROW("cma-heap", "ns/buffer", &frame, &cma_frame, 0),
	},
};

const struct bench_case page_case = {
	.name = "page",
	.work = "Commit and decommit one page, its tree nodes already there",
	.rows = {
		ROW("memfd", "ns/page", &page, &memfd, 0.7),
	},
};

const struct bench_case retype_case = {
	.name = "retype",
	.work = "Make 1,000 Notifications in one call",
	.rows = {
		ROW("empty-ioctl", "ns/object", &retype, &empty_ioctl, 1.0),
	},
};
