// SPDX-License-Identifier: MIT
/*
 * A heap's MemoryObject.
 *
 * Its capability is in a CNode that only a close-on-exec descriptor holds. So
 * however the process ends, the pages go back to the untyped, and no slot of the
 * shared CSpace stays taken.
 */
#include <fcntl.h>
#include <sys/mman.h>

#include "heap.h"

#define SLOT_UNTYPED	0
#define SLOT_MO		1
#define CNODE_BITS	4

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

/* Needs ut__lock(). Returns the CNode's descriptor. */
static int make_objects(int cs, size_t size)
{
	int piece, fd;

	/* A process may have been killed here. */
	ut_delete(cs, UT_SLOT_SCRATCH);
	piece = ut__piece_take(cs, 2 * ut__page_size());
	if (piece < 0)
		return piece;
	fd = ut_retype(cs, piece, UT_TYPE_CNODE, UT_SLOT_SCRATCH, CNODE_BITS) ?:
	     ut_copy(cs, UT_SLOT_UNTYPED, UT_SLOT(UT_SLOT_SCRATCH, SLOT_UNTYPED), UT_SAME_RIGHTS) ?:
	     ut_retype_sized(cs, piece, UT_TYPE_MO, UT_SLOT(UT_SLOT_SCRATCH, SLOT_MO), size) ?:
	     ut_export(cs, UT_SLOT_SCRATCH, UT_SAME_RIGHTS, 0);
	UT_KEEPING_ERROR(ut_delete(cs, UT_SLOT_SCRATCH));
	return fd;
}

/*
 * Commits can take the watermark to the end of the untyped, and retype cannot use
 * the free list. So leave an idle piece, from which later heaps get their objects.
 */
static void leave_room(const struct ut__store *store)
{
	__u64 page = ut__page_size(), size = store->limit / 32 & -(2 * page);

	if (size)
		ut__piece_take(store->cs, size < 16 * page ? size : 16 * page);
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
	int err, fd;

	*store = *model;
	store->base = NULL;
	store->committed = 0;
	store->fd = -1;
	err = ut__lock(store->cs);
	if (err)
		return err;
	fd = make_objects(store->cs, store->size);
	if (fd < 0)
		ut__pieces_merge(store->cs);
	else
		leave_room(store);
	ut__unlock(store->cs);
	if (fd < 0)
		return fd;

	store->fd = duplicate(fd);
	close(fd);
	err = store->fd < 0 ? store->fd : map_object(store);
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
	if (!ut__lock(store->cs)) {
		ut__pieces_merge(store->cs);
		ut__unlock(store->cs);
	}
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
