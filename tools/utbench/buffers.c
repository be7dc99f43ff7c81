// SPDX-License-Identifier: MIT
/*
 * Buffers as a program gets them, as root, as a delegate and from a heap: buffer and camera.
 */
#include <fcntl.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>
#include <untyped-names.h>

#include "utbench.h"

#define FEW_LIVE	50
#define MANY_LIVE	(quick ? 200 : 5000)
/* Enough to span several grace periods, since Linux frees files and inodes after one. */
#define REPEATS		(quick ? 64 : 2048)

#define PICTURES	4
#define PICTURE_SIZE	(8 * MIB)
#define CAMERA_SIZE	(PICTURES * PICTURE_SIZE)
#define CAMERA_PAGES	(CAMERA_SIZE / page_size)

/* Of filling the CMA area: a step, the other memory to leave free, and the most to take. */
#define FILL_STEP	(2 * MIB)
#define FILL_MARGIN	(48 * MIB)
#define FILL_LIMIT	(2048 * MIB)

/* Where a side's buffers come from. get() maps the buffer too. */
struct source {
	void (*get)(struct ut_buffer *buffer, size_t size);
	void (*put)(struct ut_buffer *buffer);
};

static struct source source;
static int heap;

static void get_ours(struct ut_buffer *buffer, size_t size)
{
	MUST(ut_buffer_alloc, buffer, size, 0);
}

static void map_file(struct ut_buffer *buffer, int fd, size_t size)
{
	buffer->fd = fd;
	buffer->size = size;
	buffer->data = map_shared(fd, size);
}

static void put_file(struct ut_buffer *buffer)
{
	unmap(buffer->data, buffer->size);
	close(buffer->fd);
}

static void get_memfd(struct ut_buffer *buffer, size_t size)
{
	int fd = memfd_create("utbench", 0);

	if (fd < 0 || ftruncate(fd, size))
		fail_errno("make a memfd");
	map_file(buffer, fd, size);
}

static void get_from_heap(struct ut_buffer *buffer, size_t size)
{
	map_file(buffer, heap_alloc(heap, size), size);
}

static void use_pool(void)
{
	MUST(ut_set_default, -1);
	source = (struct source){ get_ours, ut_buffer_free };
}

/* As under "utctl run --user nobody". */
static void use_grant(size_t size)
{
	MUST(ut_set_default, delegate(claim(size, 0), size).fd);
	become_nobody();
	source = (struct source){ get_ours, ut_buffer_free };
}

static void use_memfds(void)
{
	source = (struct source){ get_memfd, put_file };
}

/* @node is any open node of /dev/dma_heap. */
static void use_heap(int node)
{
	heap = node;
	source = (struct source){ get_from_heap, put_file };
}

static void use_cma_heap(void)
{
	use_heap(open_cma_heap());
}

/* As under "utctl run --heap". The heap goes with this process, and leaves no node. */
static void use_our_heap(size_t size)
{
	char path[32];
	dev_t device;
	int node;

	MUST(ut_private_heap, claim(size, 0), UT_CACHE_CACHED, &device);
	snprintf(path, sizeof(path), "/dev/utbench-%d", getpid());
	if (mknod(path, S_IFCHR | 0600, device))
		fail_errno("make a node for the heap");
	node = open(path, O_RDONLY);
	if (unlink(path) || node < 0)
		fail_errno("open the heap");
	use_heap(node);
}

static void try_buffer(struct ut_buffer *buffer)
{
	source.get(buffer, page_size);
	check_fresh_pages(buffer->data, page_size, write_pages(buffer->data, page_size));
}

static void keep_buffers(unsigned int count)
{
	struct ut_buffer buffer;

	while (count--)
		try_buffer(&buffer);
}

static double buffer_round(void)
{
	struct ut_buffer buffer;

	clock_start_idle();
	for (int i = 0; i < REPEATS; i++) {
		source.get(&buffer, page_size);
		if (__atomic_exchange_n((uint32_t *)buffer.data, 1, __ATOMIC_RELAXED))
			fail("a new buffer is not zero");
		source.put(&buffer);
	}
	clock_stop_idle();
	try_buffer(&buffer);
	source.put(&buffer);
	return clock_per(REPEATS);
}

static void root_few(void)
{
	use_pool();
	keep_buffers(FEW_LIVE);
}

static void root_many(void)
{
	allow_files(MANY_LIVE);
	use_pool();
	keep_buffers(MANY_LIVE);
}

static void delegate_few(void)
{
	use_grant(512 * page_size);
	keep_buffers(FEW_LIVE);
}

static void delegate_many(void)
{
	allow_files(MANY_LIVE);
	use_grant(8192 * page_size);
	keep_buffers(MANY_LIVE);
}

static void memfd_few(void)
{
	use_memfds();
	keep_buffers(FEW_LIVE);
}

static void memfd_many(void)
{
	allow_files(MANY_LIVE);
	use_memfds();
	keep_buffers(MANY_LIVE);
}

static void our_heap_few(void)
{
	use_our_heap(512 * page_size);
	keep_buffers(FEW_LIVE);
}

static void cma_heap_few(void)
{
	use_cma_heap();
	keep_buffers(FEW_LIVE);
}

#define BUFFER_SIDE(function) (&(const struct side){ .set_up = function, .round = buffer_round })

static const struct side few_memfds = { .set_up = memfd_few, .round = buffer_round };
static const struct side many_memfds = { .set_up = memfd_many, .round = buffer_round };

const struct bench_case buffer_case = {
	.name = "buffer",
	.work = "Get one page, map it, write to it and free it, with 50 or 5,000 live",
	.rows = {
		ROW("memfd", "ns/buffer", BUFFER_SIDE(root_few), &few_memfds, 1.0,
		    .variant = "root-50"),
		ROW("memfd", "ns/buffer", BUFFER_SIDE(root_many), &many_memfds, 1.0,
		    .variant = "root-5000"),
		ROW("memfd", "ns/buffer", BUFFER_SIDE(delegate_few), &few_memfds, 1.0,
		    .variant = "delegate-50"),
		ROW("memfd", "ns/buffer", BUFFER_SIDE(delegate_many), &many_memfds, 1.0,
		    .variant = "delegate-5000"),
		ROW("cma-heap", "ns/buffer", BUFFER_SIDE(our_heap_few), BUFFER_SIDE(cma_heap_few),
		    0.5, .variant = "heap-50"),
	},
};

static double camera_round(void)
{
	struct ut_buffer pictures[PICTURES];
	uint64_t stamps[PICTURES];

	clock_start_idle();
	for (int i = 0; i < PICTURES; i++) {
		source.get(&pictures[i], PICTURE_SIZE);
		stamps[i] = write_pages(pictures[i].data, PICTURE_SIZE);
	}
	clock_stop();
	for (int i = 0; i < PICTURES; i++) {
		check_fresh_pages(pictures[i].data, PICTURE_SIZE, stamps[i]);
		source.put(&pictures[i]);
	}
	return clock_per(CAMERA_PAGES);
}

static long long free_cma(void)
{
	long long cma = read_field("/proc/meminfo", "CmaFree:") * 1024;

	if (read_field("/proc/meminfo", "MemFree:") * 1024 - cma < (long long)FILL_MARGIN)
		unavailable("too little memory is free to fill the CMA area safely");
	return cma;
}

static char *reserve_ballast(void)
{
	char *ballast = mmap(NULL, FILL_LIMIT, PROT_READ | PROT_WRITE,
			     MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);

	if (ballast == MAP_FAILED)
		unavailable("there is no address space for ballast");
	/* Only for speed. */
	madvise(ballast, FILL_LIMIT, MADV_HUGEPAGE);
	return ballast;
}

/*
 * Linux lends from the CMA area only once that has half of the zone's free memory.
 * Ballast brings that about. The pages that were freed last are lent first, so the
 * page cache lands where the heap has just been, which is where it will go again.
 *
 * Returns the tmpfs file that has the page cache.
 */
static int fill_cma(void)
{
	char *ballast = reserve_ballast();
	int cache = memfd_create("utbench", 0);
	long long before = free_cma();
	size_t used;

	for (used = 0; free_cma() > before - (long long)FILL_STEP; used += FILL_STEP) {
		if (used == FILL_LIMIT)
			unavailable("Linux has too much other memory to lend from the CMA area");
		write_pages(ballast + used, FILL_STEP);
	}
	unmap(ballast + used - FILL_STEP, FILL_STEP);
	close(heap_alloc(heap, CAMERA_SIZE));

	before = free_cma();
	for (used = 0; free_cma() > before - (long long)CAMERA_SIZE * 3 / 2; used += FILL_STEP)
		if (fallocate(cache, 0, used, FILL_STEP))
			fail_errno("fill the page cache");
	unmap(ballast, FILL_LIMIT);
	return cache;
}

static double cached_camera_round(void)
{
	int cache = fill_cma();
	long long moved = -read_field("/proc/vmstat", "pgmigrate_success");
	double figure = camera_round();

	moved += read_field("/proc/vmstat", "pgmigrate_success");
	if (moved < (long long)CAMERA_PAGES * 3 / 4)
		unavailable("only %lld of the heap's %zu pages held page cache", moved,
			    CAMERA_PAGES);
	close(cache);
	return figure;
}

static void camera_delegate(void)
{
	use_grant(CAMERA_SIZE);
}

static void camera_heap(void)
{
	use_our_heap(CAMERA_SIZE);
}

static const struct side root_camera = { .set_up = use_pool, .round = camera_round };
static const struct side delegate_camera = { .set_up = camera_delegate, .round = camera_round };
static const struct side heap_camera = { .set_up = camera_heap, .round = camera_round };
static const struct side idle_cma = { .set_up = use_cma_heap, .round = camera_round };
static const struct side cached_cma = { .set_up = use_cma_heap, .round = cached_camera_round };

const struct bench_case camera_case = {
	.name = "camera",
	.work = "From idle, until four 8 MiB buffers are mapped and written",
	.rows = {
		ROW("cma-heap", "ns/page", &root_camera, &idle_cma, 0.05, .variant = "root-idle"),
		ROW("cma-heap", "ns/page", &root_camera, &cached_cma, 0.05,
		    .variant = "root-cached"),
		ROW("cma-heap", "ns/page", &delegate_camera, &idle_cma, 0.05,
		    .variant = "delegate-idle"),
		ROW("cma-heap", "ns/page", &delegate_camera, &cached_cma, 0.05,
		    .variant = "delegate-cached"),
		ROW("cma-heap", "ns/page", &heap_camera, &idle_cma, 0.05, .variant = "heap-idle"),
		ROW("cma-heap", "ns/page", &heap_camera, &cached_cma, 0.05,
		    .variant = "heap-cached"),
	},
};
