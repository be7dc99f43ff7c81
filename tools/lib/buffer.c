// SPDX-License-Identifier: MIT
/*
 * The short path to contiguous, mapped memory.
 *
 * A buffer's descriptor holds the only capability to its Frame, so the Frame
 * dies with the last process that has it open or mapped. The module finds the
 * room.
 */
#include <stdatomic.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>

#include "private.h"

#define CACHE_FLAGS	(UT_BUFFER_UNCACHED | UT_BUFFER_WRITE_COMBINED)
#define KNOWN_FLAGS	(CACHE_FLAGS | UT_BUFFER_PINNABLE | UT_BUFFER_INHERIT)

/* The size of struct ut_buffer_request when it was released. */
#define FIRST_REQUEST_SIZE	32

#define NO_STAND_IN	(-1L)
#define BORROWED(fd)	(-2L - (fd))

static const struct ut_buffer no_buffer = { .fd = -1, .cs = -1 };

/*
 * The module lets a buffer from the pool stand in for the opener that made it, which saves
 * opening the device for the next. This is the descriptor of one such buffer. A thread
 * borrows it for its call, so that the number cannot come to mean another file.
 */
static atomic_long stand_in = NO_STAND_IN;

static int check_flags(unsigned int flags)
{
	if (flags & ~KNOWN_FLAGS)
		return ut__fail(UT_ERR_INVALID_ARGUMENT, "unknown buffer flags %#x",
				flags & ~KNOWN_FLAGS);
	if ((flags & CACHE_FLAGS) == CACHE_FLAGS)
		return ut__fail(UT_ERR_INVALID_ARGUMENT,
				"a buffer is uncached or write-combined, and cannot be both");
	if (flags & CACHE_FLAGS && flags & UT_BUFFER_PINNABLE)
		return ut__fail(UT_ERR_INVALID_ARGUMENT,
				"a pinnable buffer must be cached, since Linux reaches its pages through the cache");
	return 0;
}

static int translate(const struct ut_buffer_request *request, struct ut_cmd_buffer *cmd)
{
	__u64 page = ut__page_size();

	*cmd = (struct ut_cmd_buffer){
		.size = (request->size + page - 1) & -page,
		.align = request->align,
		.limit = request->limit,
		.at = request->at,
	};
	if (!cmd->size || cmd->size > SIZE_MAX)
		return ut__fail(UT_ERR_INVALID_ARGUMENT, "a buffer cannot have %llu bytes",
				request->size);
	if (cmd->align & (cmd->align - 1))
		return ut__fail(UT_ERR_INVALID_ARGUMENT, "the alignment %llu is not a power of two",
				cmd->align);
	if (cmd->align && cmd->align < page)
		cmd->align = page;

	if (request->flags & UT_BUFFER_UNCACHED)
		cmd->cache = UT_CACHE_UNCACHED;
	if (request->flags & UT_BUFFER_WRITE_COMBINED)
		cmd->cache = UT_CACHE_WRITE_COMBINED;
	if (request->flags & UT_BUFFER_PINNABLE)
		cmd->hdr.flags |= UT_EXPORT_PINNABLE;
	if (request->flags & UT_BUFFER_INHERIT)
		cmd->hdr.flags |= UT_FD_INHERIT;
	return check_flags(request->flags);
}

/* Return: true if a buffer was made. A failure is left for an opener to repeat and explain. */
static bool take_through_stand_in(struct ut_cmd_buffer *cmd)
{
	long fd = stand_in, borrowed = BORROWED(fd);
	bool made;

	if (fd < 0 || !atomic_compare_exchange_strong(&stand_in, &fd, borrowed))
		return false;
	cmd->hdr.size = sizeof(*cmd);
	made = !ioctl(fd, UT_IOC_BUFFER, cmd);
	if (!atomic_compare_exchange_strong(&stand_in, &borrowed, made ? fd : NO_STAND_IN))
		close(fd);
	return made;
}

/* A descriptor that another thread has borrowed is closed by that thread. */
static void close_buffer(int fd)
{
	long now = stand_in;

	while (now == fd || now == BORROWED(fd))
		if (atomic_compare_exchange_weak(&stand_in, &now, NO_STAND_IN))
			break;
	if (now != BORROWED(fd))
		close(fd);
}

static int take_from_pool(struct ut_cmd_buffer *cmd)
{
	const char *grant = ut__grant_name();
	int opener, err;

	cmd->untyped = UT_NO_CAP;
	if (!grant && take_through_stand_in(cmd))
		return 0;
	opener = ut_open_device();
	if (opener < 0)
		return opener;
	err = UT_CALL(opener, UT_IOC_BUFFER, cmd);
	close(opener);
	if (!err && !grant)
		atomic_compare_exchange_strong(&stand_in, &(long){ NO_STAND_IN }, cmd->fd);
	return err;
}

static int take_from_named_pool(int cs, const char *name, struct ut_cmd_buffer *cmd)
{
	struct ut_pool_entry pool;
	int opener, err;

	if (cs != UT_DEFAULT_CSPACE)
		return ut__fail(UT_ERR_INVALID_ARGUMENT,
				"a buffer comes from a CSpace or from a pool, not both");
	if (ut__inherits() || ut__grant_name())
		return ut__fail(UT_ERR_NOT_PERMITTED,
				"this process was given its memory, and can name no pool: use --pool where it was given");
	opener = ut_open_device();
	if (opener < 0)
		return opener;
	err = ut_find_pool(opener, name, &pool);
	if (!err) {
		cmd->untyped = UT_NO_CAP;
		cmd->pool = pool.id;
		err = UT_CALL(opener, UT_IOC_BUFFER, cmd);
	}
	close(opener);
	return err;
}

static int take_from_cspace(int cs, struct ut_cmd_buffer *cmd)
{
	int err;

	cmd->untyped = UT_SLOT_UNTYPED;
	err = UT_CALL(cs, UT_IOC_BUFFER, cmd);
	if (err == -ENOMEM && ut__reset_if_idle(cs))
		err = UT_CALL(cs, UT_IOC_BUFFER, cmd);
	return err;
}

/* UNTYPED_FD is checked only to explain a failure, which saves a call a buffer. */
static int take_from_inherited(int cs, struct ut_cmd_buffer *cmd)
{
	int err = take_from_cspace(cs, cmd);

	if (!err)
		return 0;
	cs = ut__inherited();
	return cs < 0 ? cs : err;
}

static int map_buffer(int cs, const struct ut_cmd_buffer *cmd, struct ut_buffer *buffer)
{
	void *data = mmap(NULL, cmd->size, PROT_READ | PROT_WRITE, MAP_SHARED, cmd->fd, 0);
	int number = errno;

	if (data == MAP_FAILED) {
		close_buffer(cmd->fd);
		if (number == EACCES)
			return ut__fail(UT_ERR_INSUFFICIENT_RIGHTS,
					"a buffer needs the read and write rights on its untyped");
		return ut__fail_errno(number, "map the buffer");
	}
	*buffer = (struct ut_buffer){
		.data = data,
		.size = cmd->size,
		.phys = cmd->phys,
		.fd = cmd->fd,
		.cs = cs,
	};
	return 0;
}

static int allocate(int cs, struct ut_buffer *buffer, const struct ut_buffer_request *request)
{
	struct ut_cmd_buffer cmd;
	int err;

	*buffer = no_buffer;
	err = translate(request, &cmd);
	if (err)
		return err;
	if (request->pool)
		return take_from_named_pool(cs, request->pool, &cmd) ?:
		       map_buffer(-1, &cmd, buffer);
	if (cs != UT_DEFAULT_CSPACE)
		return take_from_cspace(cs, &cmd) ?: map_buffer(cs, &cmd, buffer);
	cs = ut__inherited_unchecked();
	if (cs == UT_DEFAULT_CSPACE)
		return take_from_pool(&cmd) ?: map_buffer(-1, &cmd, buffer);
	if (cs < 0)
		return cs;
	return take_from_inherited(cs, &cmd) ?: map_buffer(cs, &cmd, buffer);
}

int ut_buffer_alloc_from(int cs, struct ut_buffer *buffer, size_t size, unsigned int flags)
{
	return allocate(cs, buffer, &(struct ut_buffer_request){ .flags = flags, .size = size });
}

int ut_buffer_alloc(struct ut_buffer *buffer, size_t size, unsigned int flags)
{
	return ut_buffer_alloc_from(UT_DEFAULT_CSPACE, buffer, size, flags);
}

static int find_pool_at(__u64 phys, struct ut_pool_entry *pool)
{
	int opener = ut_open_device(), err;

	if (opener < 0)
		return opener;
	err = ut_find_pool_at(opener, phys, pool);
	close(opener);
	return err;
}

int ut_buffer_alloc_with(int cs, struct ut_buffer *buffer, const struct ut_buffer_request *request)
{
	size_t given = request->struct_size;
	struct ut_buffer_request known = {};
	struct ut_pool_entry pool;

	*buffer = no_buffer;
	if (given < FIRST_REQUEST_SIZE || given > ut__page_size())
		return ut__fail(UT_ERR_INVALID_ARGUMENT,
				"the request's struct_size is %zu: set it to sizeof(struct ut_buffer_request)",
				given);
	for (size_t i = sizeof(known); i < given; i++)
		if (((const char *)request)[i])
			return ut__fail(UT_ERR_INVALID_ARGUMENT,
					"the request uses more than the %zu bytes that this library knows",
					sizeof(known));
	memcpy(&known, request, given < sizeof(known) ? given : sizeof(known));
	if (!known.at || known.pool || cs != UT_DEFAULT_CSPACE || ut__inherits() ||
	    ut__grant_name())
		return allocate(cs, buffer, &known);
	known.pool = pool.name;
	return find_pool_at(known.at, &pool) ?: allocate(cs, buffer, &known);
}

/* The call needs a CSpace. The dma-buf keeps a new opener's alive. */
int ut_buffer_dmabuf(const struct ut_buffer *buffer, unsigned int rights, unsigned int flags)
{
	int cs, fd;

	if (!buffer->data)
		return ut__fail(UT_ERR_BAD_DESCRIPTOR, "the buffer was freed, or never allocated");
	cs = buffer->cs >= 0 ? buffer->cs : ut_open_device();
	if (cs < 0)
		return cs;
	fd = ut_export_dmabuf(cs, buffer->fd, 0, buffer->size, rights, flags | UT_DMABUF_OF_FD);
	if (cs != buffer->cs)
		close(cs);
	return fd;
}

int ut_buffer_sync(const struct ut_buffer *buffer, size_t offset, size_t length,
		   unsigned int owner)
{
	if (!buffer->data)
		return ut__fail(UT_ERR_BAD_DESCRIPTOR, "the buffer was freed, or never allocated");
	return ut_sync(buffer->fd, UT_SELF, offset, length, owner);
}

void ut_buffer_free(struct ut_buffer *buffer)
{
	if (!buffer->data)
		return;
	munmap(buffer->data, buffer->size);
	close_buffer(buffer->fd);
	*buffer = no_buffer;
}
