// SPDX-License-Identifier: MIT
/*
 * Faults that another process serves, each with one zeroed page: pager.
 */
#include <errno.h>
#include <linux/userfaultfd.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "utbench.h"

/* The first and the last fault start and end the server, off the stopwatch. */
#define TIMED_FAULTS	512
#define FAULTS		(TIMED_FAULTS + 2)
#define SIZE		(FAULTS * page_size)

static int cs;

static void check_order(size_t offset, size_t fault)
{
	if (offset != fault * page_size)
		fail("fault %zu is at offset %#zx", fault, offset);
}

/*
 * The faults are reads. On a write, Linux would first zero a page that it then
 * throws away, and that would slow the peer.
 */
static void read_pages(const char *data, size_t pages)
{
	for (size_t i = 0; i < pages; i++)
		if (__atomic_load_n(data + i * page_size, __ATOMIC_RELAXED))
			fail("a page that the server supplied is not zero");
}

static void take_faults(char *data, pid_t server)
{
	uint64_t stamp = write_pages(data, page_size);

	clock_start();
	read_pages(data + page_size, TIMED_FAULTS);
	write_pages(data + page_size, TIMED_FAULTS * page_size);
	clock_stop();
	write_pages(data + SIZE - page_size, page_size);
	await_helper(server);
	check_fresh_pages(data, SIZE, stamp);
	unmap(data, SIZE);
}

/* Like the peer, it supplies each page's contents. The same call waits for the next fault. */
static NO_RETURN void serve_endpoint(void)
{
	struct ut_cmd_serve serve = {
		.hdr = { .size = sizeof(serve), .flags = UT_SERVE_RECEIVE },
		.endpoint = SLOT_ENDPOINT,
		.mo = SLOT_MO,
		.untyped = UT_SLOT_UNTYPED,
		.data = (uintptr_t)map_anonymous(page_size, SMALL_PAGES),
		.deadline = UT_FOREVER,
	};
	struct ut_fault_message fault;

	for (size_t i = 0; i < FAULTS; i++) {
		MUST(ut_ioctl, cs, UT_IOC_SERVE, &serve.hdr);
		memcpy(&fault, serve.message.data, sizeof(fault));
		check_order(fault.address, i);
		serve.page = i;
	}
	serve.hdr.flags = 0;
	serve.deadline = 0;
	MUST(ut_ioctl, cs, UT_IOC_SERVE, &serve.hdr);
	_exit(0);
}

static void make_vspace(void)
{
	cs = claim(SIZE + OBJECTS_SIZE, 0);
	MUST(ut_retype, cs, UT_SLOT_UNTYPED, UT_TYPE_ENDPOINT, SLOT_ENDPOINT, 0);
	MUST(ut_retype, cs, UT_SLOT_UNTYPED, UT_TYPE_VSPACE, SLOT_VSPACE, 0);
	make_mo(cs, UT_SLOT_UNTYPED, SLOT_MO, SIZE);
	MUST(ut_vspace_map, cs, SLOT_VSPACE, 0, SIZE, READ_WRITE, SLOT_MO, 0, UT_NO_CAP);
	MUST(ut_vspace_set_pager, cs, SLOT_VSPACE, SLOT_ENDPOINT);

	/* Or the first round would find its pages zero already. */
	commit(cs, SLOT_MO, 0, FAULTS, UT_SLOT_UNTYPED);
	try_fresh_pages(map_cap(cs, SLOT_MO, SIZE, SMALL_PAGES), SIZE);
	decommit(cs, SLOT_MO, 0, FAULTS);
}

static double pager_round(void)
{
	pid_t server = fork_helper();

	if (!server)
		serve_endpoint();
	take_faults(map_cap(cs, SLOT_VSPACE, SIZE, HUGE_PAGES), server);

	/* Any zeroing that the module does once the pages are free counts too. */
	decommit(cs, SLOT_MO, 0, FAULTS);
	clock_start();
	clock_stop_idle();
	return clock_per(TIMED_FAULTS);
}

/* UFFDIO_ZEROPAGE would map a read-only page, and cost the writer a second fault. */
static NO_RETURN void serve_userfaultfd(int fd, const char *data)
{
	char *zeroes = map_anonymous(page_size, SMALL_PAGES);
	struct uffdio_copy copy = { .src = (uintptr_t)zeroes, .len = page_size };
	struct uffd_msg fault;

	for (size_t i = 0; i < FAULTS; i++) {
		if (read(fd, &fault, sizeof(fault)) != sizeof(fault))
			fail_errno("read from userfaultfd");
		copy.dst = fault.arg.pagefault.address;
		check_order(copy.dst - (uintptr_t)data, i);
		if (ioctl(fd, UFFDIO_COPY, &copy))
			fail_errno("fill a page through userfaultfd");
	}
	_exit(0);
}

static double userfaultfd_round(void)
{
	char *data = map_anonymous(SIZE, SMALL_PAGES);
	struct uffdio_api api = { .api = UFFD_API };
	struct uffdio_register range = {
		.range = { (uintptr_t)data, SIZE },
		.mode = UFFDIO_REGISTER_MODE_MISSING,
	};
	int fd = syscall(SYS_userfaultfd, 0);
	pid_t server;

	if (fd < 0)
		unavailable("cannot open a userfaultfd: %s", strerror(errno));
	if (ioctl(fd, UFFDIO_API, &api) || ioctl(fd, UFFDIO_REGISTER, &range))
		fail_errno("register with userfaultfd");
	server = fork_helper();
	if (!server)
		serve_userfaultfd(fd, data);
	take_faults(data, server);
	close(fd);
	return clock_per(TIMED_FAULTS);
}

static const struct side pager = { .set_up = make_vspace, .round = pager_round };

const struct bench_case pager_case = {
	.name = "pager",
	.work = "Have another process serve a fault",
	.rows = {
		ROW("userfaultfd", "ns/fault", &pager, SIDE(userfaultfd_round), 1.0),
	},
};
