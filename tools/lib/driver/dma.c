// SPDX-License-Identifier: MIT
/*
 * Memory that a driver's device can reach.
 */
#include "internal.h"

#define BOTH_WAYS	(UT_DMA_TO_DEVICE | UT_DMA_FROM_DEVICE)
#define FEWEST_BITS	12

/**
 * struct ut__attachment - a DMA mapping
 * @dma: what the caller sees; first, so that its address is this struct's
 * @driver: its driver
 * @cell: a capability to the memory, and then the mapping
 * @own: the memory, if ut_dma_alloc() made it
 * @next: in the driver's list
 * @link: what points to this in that list
 */
struct ut__attachment {
	struct ut_dma dma;
	struct ut_driver *driver;
	struct ut__cell cell;
	struct ut_buffer own;
	struct ut__attachment *next, **link;
};

int ut_driver_address_bits(struct ut_driver *driver, unsigned int bits)
{
	if (bits < FEWEST_BITS || bits > 64)
		return ut__fail(UT_ERR_INVALID_ARGUMENT, "a bus address has %d to 64 bits, and not %u",
				FEWEST_BITS, bits);
	pthread_mutex_lock(&driver->lock);
	driver->limit = bits < 64 ? 1ULL << bits : 0;
	pthread_mutex_unlock(&driver->lock);
	return 0;
}

static int map(struct ut_driver *driver, struct ut__attachment *new, const struct ut_buffer *buffer,
	       unsigned int flags, __u64 address)
{
	struct ut__cell *cell = &new->cell;
	int err;

	pthread_mutex_lock(&driver->lock);
	err = ut__cell_take(driver, cell) ?:
	      ut_import(cell->shelf->cs, buffer->fd, cell->slot, UT_SAME_RIGHTS) ?:
	      ut_dma_map_range(cell->shelf->cs, DEVICE, cell->slot, 0, 0, driver->limit, flags,
			       cell->slot + 1, &address);
	if (err) {
		ut__cell_release(cell);
	} else {
		new->dma = (struct ut_dma){ buffer->data, buffer->size, address, buffer };
		new->driver = driver;
		new->next = driver->attachments;
		new->link = &driver->attachments;
		if (new->next)
			new->next->link = &new->next;
		driver->attachments = new;
	}
	pthread_mutex_unlock(&driver->lock);
	return err;
}

static void destroy(struct ut__attachment *attachment)
{
	ut_buffer_free(&attachment->own);
	free(attachment);
}

static int finish(struct ut__attachment *new, int err, struct ut_dma **dma)
{
	if (err)
		destroy(new);
	else
		*dma = &new->dma;
	return err;
}

int ut_driver_buffer(struct ut_driver *driver, struct ut_buffer *buffer, size_t size, __u64 align,
		     unsigned int flags)
{
	struct ut_buffer_request request = {
		.struct_size = sizeof(request),
		.flags = flags,
		.size = size,
		.align = align,
		.pool = *driver->pool ? driver->pool : NULL,
	};

	pthread_mutex_lock(&driver->lock);
	if (!(driver->info.state & UT_DEVICE_TRANSLATED))
		request.limit = driver->limit;
	pthread_mutex_unlock(&driver->lock);
	return ut_buffer_alloc_with(UT_DEFAULT_CSPACE, buffer, &request);
}

int ut_dma_alloc(struct ut_driver *driver, struct ut_dma **dma, size_t size, unsigned int flags)
{
	struct ut__attachment *new = calloc(1, sizeof(*new));
	int err;

	*dma = NULL;
	if (!new)
		return ut__fail_malloc();
	err = ut_driver_buffer(driver, &new->own, size, 0, flags) ?:
	      map(driver, new, &new->own, BOTH_WAYS, 0);
	return finish(new, err, dma);
}

int ut_dma_attach(struct ut_driver *driver, struct ut_dma **dma, const struct ut_buffer *buffer,
		  unsigned int direction, __u64 address)
{
	struct ut__attachment *new;

	*dma = NULL;
	if (!buffer->data)
		return ut__fail(UT_ERR_BAD_DESCRIPTOR, "the buffer was freed, or never allocated");
	if (!direction || direction & ~BOTH_WAYS)
		return ut__fail(UT_ERR_INVALID_ARGUMENT,
				"the direction is UT_DMA_TO_DEVICE, UT_DMA_FROM_DEVICE or both");
	new = calloc(1, sizeof(*new));
	if (!new)
		return ut__fail_malloc();
	if (address == UT_ANY_ADDRESS)
		return finish(new, map(driver, new, buffer, direction, 0), dma);
	return finish(new, map(driver, new, buffer, direction | UT_DMA_AT, address), dma);
}

void ut_dma_free(struct ut_dma *dma)
{
	struct ut__attachment *attachment = (struct ut__attachment *)dma;
	struct ut__cell *cell;

	if (!dma)
		return;
	cell = &attachment->cell;
	pthread_mutex_lock(&attachment->driver->lock);
	/* This fails only if the mapping was revoked. */
	UT_KEEPING_ERROR(ut_dma_unmap(cell->shelf->cs, cell->slot + 1));
	ut__cell_release(cell);
	*attachment->link = attachment->next;
	if (attachment->next)
		attachment->next->link = attachment->link;
	pthread_mutex_unlock(&attachment->driver->lock);
	destroy(attachment);
}

void ut__attachments_close(struct ut_driver *driver)
{
	struct ut__attachment *attachment;

	while ((attachment = driver->attachments)) {
		driver->attachments = attachment->next;
		destroy(attachment);
	}
}

static int pass(const struct ut_dma *dma, size_t offset, size_t length, unsigned int owner)
{
	const struct ut__attachment *attachment = (const struct ut__attachment *)dma;
	const struct ut__cell *cell = &attachment->cell;

	if (!length || offset >= dma->size || length > dma->size - offset)
		return ut__fail(UT_ERR_INVALID_ARGUMENT,
				"%zu bytes at %zu are not within a buffer of %zu", length, offset,
				dma->size);
	if (!(attachment->driver->info.state & UT_DEVICE_COHERENT))
		return ut_dma_sync(cell->shelf->cs, cell->slot + 1, offset, length, owner);
#ifdef __SSE__
	/* x86 keeps stores in order, except those to write-combined memory. */
	if (owner == UT_SYNC_FOR_DEVICE)
		__builtin_ia32_sfence();
#endif
	ut_dma_barrier();
	return 0;
}

int ut_dma_for_device(const struct ut_dma *dma, size_t offset, size_t length)
{
	return pass(dma, offset, length, UT_SYNC_FOR_DEVICE);
}

int ut_dma_for_cpu(const struct ut_dma *dma, size_t offset, size_t length)
{
	return pass(dma, offset, length, UT_SYNC_FOR_CPU);
}
