// SPDX-License-Identifier: MIT
/*
 * A heap's MemoryObject.
 *
 * Its capability is in a CNode that only a close-on-exec descriptor holds. So
 * however the process ends, the pages go back to the untyped, and no slot of the
 * shared CSpace stays taken. Both objects are reusable, so their pages go back too.
 */
#include <fcntl.h>
#include <sys/mman.h>

#include "heap.h"

#define SLOT_UNTYPED	UT__PRIVATE_UNTYPED
#define SLOT_MO		(SLOT_UNTYPED + 1)

/* Addresses are cheap, and more of them keep fragmentation from mattering. */
#define ADDRESSES_PER_BYTE	4
#define MIN_SIZE	(16ULL << 20)
#define MAX_SIZE	(sizeof(void *) > 4 ? 1ULL << 40 : 1ULL << 30)

/* Out of the way of shells, and of programs that expect low descriptors to be free. */
#define LOWEST_FD	512

static int duplicate(int fd)
{
	int copy = fcntl(fd, F_DUPFD_CLOEXEC, LOWEST_FD);

	if (copy < 0)
		copy = fcntl(fd, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
	return copy < 0 ? ut__fail_errno(errno, "get a descriptor for the heap") : copy;
}

static int retype(int cs, __u64 untyped, __u64 dest, const struct ut_shape *shape)
{
	return ut_retype_reusable(cs, untyped, shape, dest, 1, UT_ANY_OFFSET, 0, NULL);
}

static int map_object(struct ut__store *store)
{
	struct ut_mapping mapping;
	int err = ut_mmap(store->fd, SLOT_MO, UT_RIGHT_READ | UT_RIGHT_WRITE, &mapping);

	store->base = mapping.data;
	return err;
}

/* Another object of the same size, which shares @model's CSpace descriptor. */
int ut__store_open_like(struct ut__store *store, const struct ut__store *model)
{
	const struct ut_shape shape = { .type = UT_TYPE_MO, .size = model->size };
	int err, fd;

	*store = *model;
	store->base = NULL;
	store->committed = 0;
	store->fd = -1;
	fd = ut__private_cnode(store->cs);
	if (fd < 0)
		return fd;

	store->fd = duplicate(fd);
	close(fd);
	if (store->fd < 0)
		return store->fd;
	err = retype(store->fd, SLOT_UNTYPED, SLOT_MO, &shape) ?: map_object(store);
	if (err)
		ut__store_unmap(store);
	return err;
}

int ut__store_open(struct ut__store *store, int cs)
{
	struct ut_cmd_version version;
	struct ut__store model = {};
	struct ut_cap_info info;
	__u64 size;
	int err = ut_version(cs, &version) ?: ut_info(cs, UT_SLOT_UNTYPED, &info);

	if (err)
		return err;
	if (info.type != UT_TYPE_UNTYPED || info.flags & UT_INFO_DEVICE)
		return ut__fail_slot(UT_ERR_INVALID_OPERATION, UT_SLOT_UNTYPED,
				     "a heap needs an untyped of RAM");
	size = ut__round_up(info.size * ADDRESSES_PER_BYTE, MIN_SIZE);
	model.size = size < MAX_SIZE ? size : MAX_SIZE;
	model.limit = info.size;
	model.huge_size = version.huge_size;
	model.cs = duplicate(cs);
	if (model.cs < 0)
		return model.cs;

	ut__reset_if_idle(cs);
	err = ut__store_open_like(store, &model);
	if (err) {
		ut_close(model.cs);
		return err;
	}
	/* A child that shared the mapping would corrupt its parent. */
	if (madvise(store->base, store->size, MADV_DONTFORK)) {
		err = ut__fail_errno(errno, "keep the heap from child processes");
		ut__store_close(store);
	}
	return err;
}

/* Lets go of the object, but not of the CSpace. @store must not be inside it. */
void ut__store_unmap(struct ut__store *store)
{
	if (store->base)
		munmap(store->base, store->size);
	if (store->fd >= 0)
		close(store->fd);
	store->base = NULL;
	store->fd = -1;
}

void ut__store_close(struct ut__store *store)
{
	ut__store_unmap(store);
	/* Commits have moved the watermark, and plain retype cannot go below it. */
	ut__reset_if_idle(store->cs);
	ut_close(store->cs);
}

int ut__store_commit(struct ut__store *store, char *start, size_t size)
{
	__u64 pages, page = ut__page_size();
	int err = ut_commit(store->fd, SLOT_MO, (start - store->base) / page, size / page,
			    SLOT_UNTYPED, &pages);

	if (!err)
		store->committed += pages * page;
	return err;
}

int ut__store_decommit(struct ut__store *store, char *start, size_t size)
{
	__u64 pages, page = ut__page_size();
	int err = ut_decommit(store->fd, SLOT_MO, (start - store->base) / page, size / page, &pages);

	if (!err)
		store->committed -= pages * page;
	return err;
}
