// SPDX-License-Identifier: MIT
/*
 * The short path to contiguous, mapped memory.
 *
 * A buffer's descriptor holds the only capability to its Frame, so the Frame
 * dies with the last process that has it open or mapped.
 */
#include "private.h"

static const struct ut_buffer no_buffer = { .fd = -1, .cs = -1 };

static int shape_buffer(size_t size, unsigned int flags, struct ut_shape *shape)
{
	*shape = (struct ut_shape){
		.type = UT_TYPE_FRAME,
		.size = (size + ut__page_size() - 1) & -ut__page_size(),
	};
	if (!shape->size)
		return ut__fail(UT_ERR_INVALID_ARGUMENT, "a buffer cannot have %zu bytes", size);
	if (flags == UT_BUFFER_UNCACHED)
		shape->cache = UT_CACHE_UNCACHED;
	else if (flags == UT_BUFFER_WRITE_COMBINED)
		shape->cache = UT_CACHE_WRITE_COMBINED;
	else if (flags && flags != UT_BUFFER_PINNABLE)
		return ut__fail(UT_ERR_INVALID_ARGUMENT, "%#x is not one buffer flag", flags);
	return 0;
}

static int fill(int cs, __u64 untyped, const struct ut_shape *shape, unsigned int flags,
		struct ut_buffer *buffer)
{
	struct ut_placement placement;
	struct ut_mapping mapping;
	int fd, err;

	err = ut_retype_shape(cs, untyped, shape, UT_SLOT_SCRATCH, 1, UT_ANY_OFFSET, &placement);
	if (err)
		return err;
	fd = ut_export(cs, UT_SLOT_SCRATCH, UT_SAME_RIGHTS,
		       flags & UT_BUFFER_PINNABLE ? UT_EXPORT_PINNABLE : 0);
	ut_delete(cs, UT_SLOT_SCRATCH);
	if (fd < 0)
		return fd;
	err = ut_mmap(fd, UT_SELF, UT_RIGHT_READ | UT_RIGHT_WRITE, &mapping);
	if (err) {
		close(fd);
		return err;
	}
	buffer->data = mapping.data;
	buffer->size = mapping.size;
	buffer->phys = placement.phys;
	buffer->fd = fd;
	return 0;
}

int ut_buffer_alloc_from(int cs, struct ut_buffer *buffer, size_t size, unsigned int flags)
{
	struct ut_shape shape;
	int err, slot;

	*buffer = no_buffer;
	err = shape_buffer(size, flags, &shape) ?: ut__lock(cs);
	if (err)
		return err;
	/* A process may have been killed in fill(). */
	ut_delete(cs, UT_SLOT_SCRATCH);
	slot = ut__piece_take(cs, shape.size);
	err = slot < 0 ? slot : fill(cs, slot, &shape, flags, buffer);
	if (err)
		ut__pieces_merge(cs);
	else
		buffer->cs = cs;
	ut__unlock(cs);
	return err;
}

int ut_buffer_alloc(struct ut_buffer *buffer, size_t size, unsigned int flags)
{
	struct ut_cmd_version version;
	struct ut_shape shape;
	int cs, err;

	*buffer = no_buffer;
	if (ut__inherits()) {
		cs = ut__inherited();
		return cs < 0 ? cs : ut_buffer_alloc_from(cs, buffer, size, flags);
	}

	cs = shape_buffer(size, flags, &shape) ?: ut_open_device();
	if (cs < 0)
		return cs;
	err = ut_version(cs, &version) ?:
	      ut_claim(cs, shape.size, version.min_budget, 0, 0, NULL) ?:
	      fill(cs, UT_SLOT_UNTYPED, &shape, flags, buffer);
	ut_close(cs);
	return err;
}

/* The call needs a CSpace. The dma-buf keeps a new opener's alive. */
int ut_buffer_dmabuf(const struct ut_buffer *buffer, unsigned int rights, unsigned int flags)
{
	int cs = buffer->cs >= 0 ? buffer->cs : ut_open_device();
	int fd = cs < 0 ? cs : ut__lock(cs);

	if (!fd) {
		fd = ut_delete(cs, UT_SLOT_SCRATCH) ?:
		     ut_import(cs, buffer->fd, UT_SLOT_SCRATCH, UT_SAME_RIGHTS) ?:
		     ut_export_dmabuf(cs, UT_SLOT_SCRATCH, 0, buffer->size, rights, flags);
		ut_delete(cs, UT_SLOT_SCRATCH);
		ut__unlock(cs);
	}
	if (cs >= 0 && cs != buffer->cs)
		ut_close(cs);
	return fd;
}

void ut_buffer_free(struct ut_buffer *buffer)
{
	if (!buffer->data)
		return;
	ut_munmap(&(struct ut_mapping){ buffer->data, buffer->size });
	close(buffer->fd);
	if (buffer->cs >= 0 && !ut__lock(buffer->cs)) {
		ut__pieces_merge(buffer->cs);
		ut__unlock(buffer->cs);
	}
	*buffer = no_buffer;
}
