/* SPDX-License-Identifier: GPL-2.0-only */
/* Making names, and a fixture that destroys whatever names a test leaves. */
#ifndef SELFTESTS_NAMED_H
#define SELFTESTS_NAMED_H

#include <linux/dma-heap.h>
#include <untyped-names.h>

#include "library.h"

static inline struct ut_name a_name(const char *text, __u32 kind, __u32 cache)
{
	struct ut_name name = { .kind = kind, .cache = cache, .uid = NOBODY, .mode = 0600 };

	memcpy(name.name, text, strnlen(text, sizeof(name.name)));
	return name;
}

/* Gives @name a claim of its own. Returns the library's result. */
static inline int try_name(struct __test_metadata *_metadata, struct ut_name name, __u64 size)
{
	int opener = LIB(ut_open_device()), err;
	struct ut_cmd_claim claim;

	LIB(ut_claim(opener, size, 0, 0, 0, &claim));
	name.claim = claim.id;
	err = ut_name_create(opener, &name);
	close(opener);
	return err;
}

#define TRY_NAME(name, size)		try_name(_metadata, name, size)
#define NAME(text, kind, cache, size)	LIB(TRY_NAME(a_name(text, UT_NAME_##kind, cache), size))
#define OPEN(path, flags)		MUST(errno_or(open(path, flags)))

static inline int errno_or(long result)
{
	return result < 0 ? -errno : result;
}

/* Returns the dma-buf, or a negative errno. */
static inline int heap_alloc(int heap, __u64 size, __u32 fd_flags)
{
	struct dma_heap_allocation_data data = { .len = size, .fd_flags = fd_flags };

	return errno_or(ioctl(heap, DMA_HEAP_IOCTL_ALLOC, &data)) ?: (int)data.fd;
}

FIXTURE(named) {};

FIXTURE_SETUP(named)
{
	watch_pool(_metadata);
	if (!(limits.features & UT_FEATURE_DMABUF))
		SKIP(return, "this kernel has no dma-buf");
}

FIXTURE_TEARDOWN(named)
{
	struct ut_name name;

	while (getpid() == test_pid && ut_names(monitor_fd, 0, &name, 1, NULL) > 0 &&
	       !ut_name_destroy(monitor_fd, name.name))
		;
	check_pool(_metadata);
}

#endif
