// SPDX-License-Identifier: GPL-2.0-only
/* A holder maps its memory, and writes its mark there. It must never read another's. */
#include <pthread.h>
#include <sys/uio.h>

#include "row.h"

#define MARK(holder)	(0x6d61726b00000001ULL + (holder))

static int self;

/* At fixed addresses, so that one thread can replace a view that another is touching. */
static char *views, *registers;

static void check(__u64 word, const char *where)
{
	if (word && word != MARK(self)) {
		fprintf(stderr, "# holder %d read %#llx in %s\n", self, word, where);
		board->failed = true;
	}
	++*(word ? &board->own_marks : &board->zeroes);
}

static void check_and_mark(void *address)
{
	check(peek(address), "a view");
	poke(address, MARK(self));
}

/* A free page keeps its link in its first word. */
static void touch(int times)
{
	while (times--) {
		char *page = views + below(NR_VIEWS) * VIEW_SIZE +
			     below(one_in(8) ? HUGE_PAGES : 8) * PAGE;

		board->bus_errors += try_call(check_and_mark, page + ONE_OF(0, 0, 8, PAGE - 8)) ==
				     SIGBUS;
	}
}

static void read_register(void *address)
{
	(void)*(volatile __u32 *)address;
}

static void *keep_touching(void *seed)
{
	random_state = (uintptr_t)seed;
	for (;; sched_yield()) {
		touch(8);
		try_call(read_register, registers);
	}
	return NULL;
}

static void map_and_close(int fd, char *address, size_t size)
{
	if (checked(fd) < 0)
		return;
	mmap(address, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_FIXED, fd, 0);
	close(fd);
}

static char *any_view(void)
{
	return views + below(NR_VIEWS) * VIEW_SIZE;
}

static void map_own_object(void)
{
	enum column column = ONE_OF(MO, MO, CLONE, FRAME, VSPACE, VSPACE, REGISTERS);
	struct ut_cmd_export cmd = {
		.hdr.flags = one_in(6) ? UT_EXPORT_PINNABLE : 0,
		.cap = slot_of(self, column),
		.demand = column <= CLONE && one_in(2) ? slot_of(self, SOURCE) : UT_NO_CAP,
		.rights = UT_SAME_RIGHTS,
	};
	int fd = CALL(cspace, UT_IOC_EXPORT, &cmd) ?: cmd.fd;

	if (column == REGISTERS)
		map_and_close(fd, registers, PAGE);
	else
		map_and_close(fd, any_view(), VIEW_SIZE);
}

static void map_dmabuf(void)
{
	struct ut_cmd_dmabuf cmd = {
		.cap = slot_of(self, one_in(2) ? MO : FRAME), .length = 2 * PAGE, .rights = READ_WRITE,
	};

	map_and_close(CALL(cspace, UT_IOC_DMABUF, &cmd) ?: cmd.fd, any_view(), cmd.length);
}

/* If the view is pinnable, the pipe has a reference on its page until the next call. */
static void pin_a_page(void)
{
	static int ends[2] = { -1, -1 };
	__u64 word;

	if (ends[0] < 0 && pipe2(ends, O_NONBLOCK))
		_exit(1);
	if (read(ends[0], &word, sizeof(word)) == sizeof(word))
		check(word, "a pinned page");
	vmsplice(ends[1], &(struct iovec){ any_view(), sizeof(word) }, 1, 0);
}

static void map_buffer(int fd, __u64 untyped)
{
	struct ut_cmd_buffer cmd = {
		.hdr.flags = one_in(6) ? UT_EXPORT_PINNABLE : 0,
		.untyped = untyped,
		.size = one_in(30) ? HUGE : (1 + below(8)) * PAGE,
	};
	int ret = CALL(fd, UT_IOC_BUFFER, &cmd);

	board->buffers += !ret;
	map_and_close(ret ?: cmd.fd, any_view(), cmd.size);
}

/* Half of the grants have a part of the arena, and half a copy of it. */
static int make_grant(void)
{
	struct ut_cmd_grant cmd = {
		.untyped = FIRST_ARENA + below(NR_ARENAS),
		.budget = 24 * PAGE,
		.rights = UT_SAME_RIGHTS,
		.size = one_in(2) ? 24 * PAGE : 0,
	};
	int ret = CALL(cspace, UT_IOC_GRANT, &cmd);

	if (!ret)
		board->grants[self] = cmd.id;
	return ret ?: cmd.fd;
}

/* A claim or a grant that lasts only as long as one view of it. */
static void map_private_cspace(void)
{
	bool claims = one_in(2);
	int fd = claims ? open_device() : make_grant();

	if (checked(fd) < 0)
		return;
	if (claims)
		cmd_claim(fd, 16 * PAGE, 0);
	if (one_in(2))
		map_buffer(fd, claims && one_in(2) ? UT_NO_CAP : UNTYPED);
	cmd_retype(fd, UNTYPED, UT_TYPE_MO, BITS(15), 0);
	map_and_close(cmd_export_demand(fd, 0, READ_WRITE, UNTYPED), any_view(), VIEW_SIZE);
	close(fd);
}

static void fork_a_toucher(void)
{
	pid_t pid;

	/* The last one may still be waiting for a pager. */
	kill_children();
	pid = fork_child();
	if (!pid) {
		touch(32);
		_exit(0);
	}
	board->forks += pid > 0;
}

/* Takes some of a view away, or makes its entries read-only for a moment. */
static void disturb_view(void)
{
	char *page = any_view() + below(8) * PAGE;

	if (one_in(2))
		mmap(page, PAGE, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0);
	else if (!mprotect(page, PAGE, PROT_READ))
		mprotect(page, PAGE, PROT_READ | PROT_WRITE);
}

void run_holder(int holder)
{
	char *room = mmap(NULL, (NR_VIEWS + 2) * VIEW_SIZE, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS,
			  -1, 0);
	pthread_t thread;

	catch_faults();
	self = holder;
	views = room + -(uintptr_t)room % HUGE;
	registers = views + NR_VIEWS * VIEW_SIZE;
	if (room == MAP_FAILED ||
	    pthread_create(&thread, NULL, keep_touching, (void *)(uintptr_t)random_word()))
		_exit(1);

	for (;;) {
		act_on(self);
		if (one_in(2))
			map_own_object();
		if (one_in(4))
			pin_a_page();
		if (one_in(20))
			map_dmabuf();
		if (one_in(6))
			map_buffer(cspace, slot_of(self, one_in(2) ? SOURCE : PIECE));
		if (one_in(10))
			map_private_cspace();
		if (one_in(20))
			disturb_view();
		if (one_in(30))
			fork_a_toucher();
		sched_yield();
	}
}
