// SPDX-License-Identifier: MIT
/*
 * A memory server. It pages a client through a file of any size, with only the
 * memory that it is given:
 *
 *	utctl run --mem 256K -- ut-mmsrv FILE ut-mmclient
 *
 * The client gets nothing but a VSpace's descriptor, WINDOW_FD, and maps
 * WINDOW_SIZE bytes of it. Its faults come here. A page is mapped read-only
 * until it is written, which is how the server learns that it is dirty.
 */
#include <fcntl.h>
#include <poll.h>
#include <string.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#include "example.h"

/* One instruction can need this many pages at once. */
#define MIN_PAGES	4

enum { VSPACE = 100, ENDPOINT, CACHE };

struct page {
	__u64 address;
	enum { UNUSED, CLEAN, DIRTY } state;
};

static int cs, file;
static __u64 page_size, file_size;
static struct ut_mapping cache;
static struct page *pages;
static size_t page_count, loaded, written;

static char *bytes_of(const struct page *page)
{
	return (char *)cache.data + (page - pages) * page_size;
}

static ssize_t length_of(const struct page *page)
{
	return file_size - page->address < page_size ? file_size - page->address : page_size;
}

static void evict(struct page *page)
{
	/* Unmap first: after that, the client cannot change what is being saved. */
	if (page->state != UNUSED)
		must(ut_vspace_unmap(cs, VSPACE, page->address, page_size));
	if (page->state == DIRTY) {
		if (pwrite(file, bytes_of(page), length_of(page), page->address) != length_of(page))
			err(1, "cannot write the page at %#llx back", page->address);
		written++;
	}
	page->state = UNUSED;
}

/* Takes the place of the oldest page. */
static struct page *load(__u64 address)
{
	struct page *page = &pages[loaded++ % page_count];

	evict(page);
	*page = (struct page){ address, CLEAN };
	if (pread(file, bytes_of(page), length_of(page), address) != length_of(page))
		errx(1, "cannot read the page at %#llx", address);
	memset(bytes_of(page) + length_of(page), 0, page_size - length_of(page));
	must(ut_vspace_map(cs, VSPACE, address, page_size, UT_RIGHT_READ, CACHE,
			   (page - pages) * page_size, UT_NO_CAP));
	return page;
}

/* The VSpace is the page table. Another thread's fault may have filled it already. */
static struct page *find(__u64 address)
{
	struct ut_cmd_region region;

	if (ut_vspace_region(cs, VSPACE, address, &region) || region.address != address)
		return NULL;
	return &pages[region.offset / page_size];
}

static void serve_fault(void)
{
	struct ut_fault_message fault;
	struct ut_message message;
	struct page *page;
	__u64 token;
	int result;

	/* The thread may be killed at any time, and then there is nobody to hear or answer. */
	result = ut_receive(cs, ENDPOINT, &message, UT_NO_CAP, UT_NO_WAIT, NULL, &token);
	if (result == -EAGAIN)
		return;
	must(result);
	memcpy(&fault, message.data, sizeof(fault));
	if (fault.address >= file_size || fault.access == UT_RIGHT_EXECUTE) {
		ut_refuse(cs, ENDPOINT, token);
		return;
	}

	page = find(fault.address) ?: load(fault.address);
	if (fault.access == UT_RIGHT_WRITE) {
		page->state = DIRTY;
		must(ut_vspace_protect(cs, VSPACE, fault.address, page_size, READ_WRITE));
	}
	ut_reply(cs, ENDPOINT, token, NULL, UT_NO_CAP);
}

/* What the two objects leave of the untyped becomes the cache. */
static void set_up(void)
{
	struct ut_cap_info untyped;

	must(ut_retype(cs, UT_SLOT_UNTYPED, UT_TYPE_ENDPOINT, ENDPOINT, 0));
	must(ut_retype(cs, UT_SLOT_UNTYPED, UT_TYPE_VSPACE, VSPACE, 0));
	must(ut_vspace_set_pager(cs, VSPACE, ENDPOINT));

	untyped = info(cs, UT_SLOT_UNTYPED);
	page_count = (untyped.size - untyped.watermark) / page_size;
	if (page_count < MIN_PAGES)
		errx(1, "%zu pages are left for the cache, and it needs %d: run with a larger --mem",
		     page_count, MIN_PAGES);
	must(ut_retype_sized(cs, UT_SLOT_UNTYPED, UT_TYPE_FRAME, CACHE, page_count * page_size));
	must(ut_mmap(cs, CACHE, READ_WRITE, &cache));
	pages = calloc(page_count, sizeof(*pages));
	expect(pages);
}

static void set_number(const char *name, __u64 value)
{
	char text[24];

	snprintf(text, sizeof(text), "%llu", value);
	expect(!setenv(name, text, 1));
}

static pid_t start_client(char **argv)
{
	pid_t client = fork();

	expect(client >= 0);
	if (client)
		return client;
	set_number("WINDOW_FD", must(ut_export(cs, VSPACE, READ_WRITE, UT_FD_INHERIT)));
	set_number("WINDOW_SIZE", file_size);
	must(ut_set_default(-1));
	execvp(argv[0], argv);
	err(127, "cannot run '%s'", argv[0]);
}

int main(int argc, char **argv)
{
	struct pollfd events[2] = { { .events = POLLIN }, { .events = POLLIN } };
	pid_t client;
	int status;

	if (argc < 3)
		errx(2, "usage: ut-mmsrv FILE COMMAND...");
	cs = inherited_cspace("utctl run --mem 256K -- ut-mmsrv FILE COMMAND...");
	file = open(argv[1], O_RDWR | O_CLOEXEC);
	if (file < 0 || lseek(file, 0, SEEK_END) < 0)
		err(1, "cannot use '%s'", argv[1]);
	file_size = lseek(file, 0, SEEK_END);
	page_size = getpagesize();
	set_up();

	events[0].fd = must(ut_export(cs, ENDPOINT, UT_RIGHT_READ, 0));
	client = start_client(argv + 2);
	events[1].fd = syscall(SYS_pidfd_open, client, 0);
	expect(events[1].fd >= 0);
	while (poll(events, 2, -1) > 0 && !events[1].revents)
		serve_fault();

	for (size_t i = 0; i < page_count; i++)
		evict(&pages[i]);
	must(ut_vspace_set_pager(cs, VSPACE, UT_NO_CAP));
	expect(waitpid(client, &status, 0) == client);
	warnx("a cache of %zu pages; %zu read in, %zu written back", page_count, loaded, written);
	return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}
