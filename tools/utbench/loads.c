// SPDX-License-Identifier: MIT
/*
 * The heavy things that a tenant does beside the bystander. Each has a process and
 * a grant of its own, and leaves what it made for their end to tear down.
 */
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <sys/uio.h>
#include <unistd.h>

#include "utbench.h"

#define CAPS		30000
#define CNODE_BITS	15
#define REGIONS		8000
#define DESCRIPTORS	1500
#define MAPPINGS	1000
/* Each has a radix tree of its own, and all fit the budget of a tenant. */
#define SNAPSHOTS	96
#define BUFFERS		512
#define LISTED		4096
#define SCATTERED_SIZE	(8 * MIB)
#define LARGE_SIZE	(24 * MIB)
#define PIPE_SIZE	MIB
#define PINNED_SIZE	(8 * MIB)
/* Long enough for the module to look at pinned pages more than once. */
#define PIN_TIME	(120 * MILLISECOND)

static char *data;

static size_t share(const struct tenant *tenant, size_t count)
{
	return (count + tenant->shrink - 1) / tenant->shrink;
}

static size_t pages_of(const struct tenant *tenant, size_t size)
{
	return share(tenant, size / page_size);
}

static size_t bytes_of(const struct tenant *tenant, size_t size)
{
	return pages_of(tenant, size) * page_size;
}

static void revoke_all(const struct tenant *tenant)
{
	MUST(ut_revoke, tenant->cs, UT_SLOT_UNTYPED);
}

static void make_caps(const struct tenant *tenant)
{
	struct ut_shape shape = { .type = UT_TYPE_NOTIFICATION };

	MUST(ut_retype, tenant->cs, UT_SLOT_UNTYPED, UT_TYPE_CNODE, SLOT_CNODES, CNODE_BITS);
	MUST(ut_retype_shape, tenant->cs, UT_SLOT_UNTYPED, &shape, UT_SLOT(SLOT_CNODES, 0),
	     share(tenant, CAPS), UT_ANY_OFFSET, NULL);
}

static void list_all(const struct tenant *tenant)
{
	static struct ut_cap_info caps[LISTED];
	struct ut_pool_run runs[64];
	int cs = tenant->cs;
	__u64 total;

	MUST(ut_tree, cs, UT_SLOT_UNTYPED, 0, NULL, 0, &total);
	MUST(ut_info, cs, SLOT_CNODES, caps);
	MUST(ut_pool_map, tenant->opener, 0, runs, COUNT_OF(runs), NULL);
	MUST(ut_tree, cs, UT_SLOT_UNTYPED, total / 2, caps, LISTED, NULL);
	MUST(ut_slots, cs, SLOT_CNODES, total / 2, caps, LISTED, NULL);
}

static void audit(const struct tenant *tenant)
{
	MUST(ut_audit, tenant->opener);
}

static void make_window(const struct tenant *tenant)
{
	size_t size = bytes_of(tenant, SCATTERED_SIZE);

	make_regions(tenant->cs, share(tenant, REGIONS), size / page_size);
	write_pages(map_cap(tenant->cs, SLOT_VSPACE, size, SMALL_PAGES), size);
}

static void unmap_regions(const struct tenant *tenant)
{
	__u64 size = (__u64)share(tenant, REGIONS) * bytes_of(tenant, SCATTERED_SIZE);

	MUST(ut_vspace_protect, tenant->cs, SLOT_VSPACE, 0, size, UT_RIGHT_READ);
	MUST(ut_vspace_unmap, tenant->cs, SLOT_VSPACE, 0, size);
}

static void make_frame(const struct tenant *tenant, unsigned int cache)
{
	struct ut_shape shape = {
		.type = UT_TYPE_FRAME,
		.size = bytes_of(tenant, LARGE_SIZE),
		.cache = cache,
	};

	MUST(ut_retype_shape, tenant->cs, UT_SLOT_UNTYPED, &shape, SLOT_FRAME, 1, UT_ANY_OFFSET,
	     NULL);
}

/* Leaves the memory in need of zeroing. */
static void use_memory(const struct tenant *tenant)
{
	size_t size = bytes_of(tenant, LARGE_SIZE);

	make_frame(tenant, UT_CACHE_DEFAULT);
	write_pages(map_cap(tenant->cs, SLOT_FRAME, size, HUGE_PAGES), size);
	revoke_all(tenant);
	MUST(ut_reset, tenant->cs, UT_SLOT_UNTYPED);
}

static void cycle_uncached(const struct tenant *tenant)
{
	make_frame(tenant, UT_CACHE_UNCACHED);
	MUST(ut_delete, tenant->cs, SLOT_FRAME);
}

static void commit_large(const struct tenant *tenant)
{
	make_mo(tenant->cs, UT_SLOT_UNTYPED, SLOT_MO, LARGE_SIZE);
	commit(tenant->cs, SLOT_MO, 0, pages_of(tenant, LARGE_SIZE), UT_SLOT_UNTYPED);
}

static void make_scattered(const struct tenant *tenant)
{
	make_scattered_mo(tenant->cs, pages_of(tenant, SCATTERED_SIZE));
}

static void map_scattered(const struct tenant *tenant)
{
	make_scattered(tenant);
	data = map_cap(tenant->cs, SLOT_MO, bytes_of(tenant, SCATTERED_SIZE), SMALL_PAGES);
	write_pages(data, bytes_of(tenant, SCATTERED_SIZE));
}

static void decommit_scattered(const struct tenant *tenant)
{
	decommit(tenant->cs, SLOT_MO, 0, pages_of(tenant, SCATTERED_SIZE));
}

static void snapshot_and_write(const struct tenant *tenant)
{
	for (size_t i = 0; i < share(tenant, SNAPSHOTS); i++)
		MUST(ut_snapshot, tenant->cs, SLOT_MO, SLOT_CNODES + i, UT_SLOT_UNTYPED);
	write_pages(data, 4 * page_size);
}

static void *idle(void *unused)
{
	pause();
	return unused;
}

/* With a second thread, Linux waits for RCU whenever the table of descriptors grows. */
static void make_mo_and_thread(const struct tenant *tenant)
{
	pthread_t thread;

	make_scattered_mo(tenant->cs, 1);
	errno = pthread_create(&thread, NULL, idle, NULL);
	if (errno)
		fail_errno("start a thread");
}

/* In one call, because only then does memory.high throttle inside the kernel. */
static void export_often(const struct tenant *tenant)
{
	static struct ut_batch_entry calls[DESCRIPTORS];
	struct ut_cmd_export export = {
		.hdr.size = sizeof(export),
		.cap = SLOT_MO,
		.demand = UT_NO_CAP,
		.rights = UT_RIGHT_READ,
	};

	for (size_t i = 0; i < DESCRIPTORS; i++)
		calls[i] = (struct ut_batch_entry){ UT_IOC_EXPORT, 0, (uintptr_t)&export };
	MUST(ut_batch, tenant->cs, calls, share(tenant, DESCRIPTORS), NULL);
}

static void make_descriptors(const struct tenant *tenant)
{
	make_scattered(tenant);
	export_often(tenant);
}

static void make_mappings(const struct tenant *tenant)
{
	int fd;

	MUST(ut_retype_sized, tenant->cs, UT_SLOT_UNTYPED, UT_TYPE_FRAME, SLOT_FRAME, page_size);
	fd = MUST(ut_export, tenant->cs, SLOT_FRAME, READ_WRITE, 0);
	for (size_t i = 0; i < share(tenant, MAPPINGS); i++)
		write_pages(map_shared(fd, page_size), page_size);
}

static void fork_and_revoke(const struct tenant *tenant)
{
	pid_t child = fork_dependent();

	if (!child)
		_exit(0);
	await_helper(child);
	revoke_all(tenant);
}

static void map_sparse(const struct tenant *tenant)
{
	size_t size = share(tenant, MAPPINGS / 2) * huge_size;
	struct ut_mapping mapping;

	make_mo(tenant->cs, UT_SLOT_UNTYPED, SLOT_MO, size);
	MUST(ut_mmap_range, tenant->cs, SLOT_MO, UT_SLOT_UNTYPED, 0, size, READ_WRITE, &mapping);
	data = mapping.data;
}

/* Each fault commits a page, and takes a page table from Linux. */
static void fault_sparse(const struct tenant *tenant)
{
	for (size_t i = 0; i < share(tenant, MAPPINGS / 2); i++)
		write_pages(data + i * huge_size, page_size);
}

static void cycle_buffers(const struct tenant *tenant)
{
	static struct ut_buffer buffers[BUFFERS];
	size_t count = share(tenant, BUFFERS);

	for (size_t i = 0; i < count; i++)
		MUST(ut_buffer_alloc_from, tenant->cs, &buffers[i], page_size, 0);
	for (size_t i = 0; i < count; i += 2)
		ut_buffer_free(&buffers[i]);
}

/* A pipe keeps a reference on each page that is spliced into it. */
static void pin_pages(const struct tenant *tenant)
{
	size_t size = bytes_of(tenant, PINNED_SIZE);
	struct ut_mapping mapping;

	MUST(ut_retype_sized, tenant->cs, UT_SLOT_UNTYPED, UT_TYPE_FRAME, SLOT_FRAME, size);
	MUST(ut_mmap, tenant->cs, SLOT_FRAME, READ_WRITE | UT_RIGHT_PIN, &mapping);
	for (size_t done = 0; done < size;) {
		struct iovec rest = { (char *)mapping.data + done, size - done };
		ssize_t spliced;
		int ends[2];

		if (pipe(ends))
			fail_errno("make a pipe");
		/* A smaller pipe only means more pipes. */
		fcntl(ends[1], F_SETPIPE_SZ, (int)PIPE_SIZE);
		spliced = vmsplice(ends[1], &rest, 1, SPLICE_F_NONBLOCK);
		if (spliced <= 0)
			fail_errno("splice pages into a pipe");
		done += spliced;
	}
}

static void revoke_pinned(const struct tenant *tenant)
{
	revoke_all(tenant);
	nap(PIN_TIME / tenant->shrink);
}

const struct load loads[] = {
	{ "retype", NULL, make_caps },
	{ "revoke", make_caps, revoke_all },
	{ "list", make_caps, list_all },
	{ "audit", make_caps, audit },
	{ "unmap", make_window, unmap_regions },
	{ "regions", make_window, revoke_all },
	{ "commit", use_memory, commit_large },
	{ "uncached", use_memory, cycle_uncached },
	{ "decommit", map_scattered, decommit_scattered },
	{ "snapshot", map_scattered, snapshot_and_write },
	{ "export", make_mo_and_thread, export_often },
	{ "descriptors", make_descriptors, revoke_all },
	{ "fork", make_mappings, fork_and_revoke },
	{ "fault", map_sparse, fault_sparse },
	{ "buffers", NULL, cycle_buffers },
	{ "pins", pin_pages, revoke_pinned },
	{},
};
