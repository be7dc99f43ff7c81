// SPDX-License-Identifier: MIT
/*
 * untyped.DmaBuffer: a Buffer that is attached to a device.
 *
 * The object owns the memory, so that arrays stay valid when the device is closed first.
 * Only close() detaches it: garbage collection cannot know that the device has finished.
 */
#include "native.h"

/* @dma belongs to the handle of @driver, and is valid only while both objects are open. */
struct dma_buffer {
	struct memory memory;
	struct driver *driver;
	struct ut_dma *dma;
	__u64 address;
};

static int attach(struct ut_driver *handle, struct dma_buffer *self, size_t size, __u64 align,
		  unsigned int flags)
{
	struct ut_buffer *buffer = &self->memory.buffer;
	int err = ut_driver_buffer(handle, buffer, size, align, flags) ?:
		  ut_dma_attach(handle, &self->dma, buffer, UT_DMA_TO_DEVICE | UT_DMA_FROM_DEVICE,
				UT_ANY_ADDRESS);

	if (!err)
		self->address = self->dma->address;
	return err;
}

PyObject *driver_buffer(struct driver *driver, PyObject *args, PyObject *keywords)
{
	unsigned int cache = UT_CACHE_CACHED;
	struct ut_buffer none = { .fd = -1 };
	struct dma_buffer *self;
	__u64 size, align = 0;
	int err;

	if (!PARSE(args, keywords, "O&|$O&O&:buffer", KEYWORDS("size", "cache", "align"),
		   to_u64, &size, to_cache_or_none, &cache, to_u64, &align) ||
	    !driver_is_open(driver))
		return NULL;
	self = (struct dma_buffer *)new_memory(&dma_buffer_type, &none, true, NULL);
	if (!self)
		return NULL;
	self->driver = (struct driver *)Py_NewRef(driver);
	err = DRIVER_CALL(driver, attach(handle, self, Py_MIN(size, SIZE_MAX), align,
					 cache_flag(cache)));
	if (err) {
		raise_last(err);
		Py_CLEAR(self);
	}
	return (PyObject *)self;
}

static void dma_dealloc(struct dma_buffer *self)
{
	Py_DECREF(self->driver);
	mapping_type.tp_dealloc((PyObject *)self);
}

PyDoc_STRVAR(dma_close_doc,
"close($self, /)\n--\n\n"
"Take the memory from the device, which must have finished with it, and let go of it.\n"
"\n"
"Raises StillViewed while an array or a memoryview uses it.");

static PyObject *dma_close(struct dma_buffer *self, PyObject *Py_UNUSED(args))
{
	bool was_open = !self->memory.closed;
	PyObject *result = memory_close(&self->memory, NULL);

	if (result && was_open && self->driver->handle)
		DRIVER_CALL(self->driver, (ut_dma_free(self->dma), 0));
	return result;
}

PyDoc_STRVAR(dma_sync_doc,
"sync($self, /, owner, offset=0, length=None)\n--\n\n"
"Pass bytes to the 'device' before it uses them, or back to the 'cpu' afterwards.\n"
"\n"
"With no length, all from offset on. For a coherent device this makes no system call.");

static PyObject *dma_sync(struct dma_buffer *self, PyObject *args, PyObject *keywords)
{
	struct sync_request sync;
	int err;

	if (!parse_sync(&self->memory, args, keywords, &sync) || !driver_is_open(self->driver))
		return NULL;
	self->memory.views++;
	if (sync.owner == UT_SYNC_FOR_CPU)
		err = DRIVER_CALL(self->driver, ut_dma_for_cpu(self->dma, sync.offset, sync.length));
	else
		err = DRIVER_CALL(self->driver,
				  ut_dma_for_device(self->dma, sync.offset, sync.length));
	self->memory.views--;
	return none_or_raise(err);
}

static PyObject *dma_address(struct dma_buffer *self, void *Py_UNUSED(closure))
{
	if (!memory_is_open(&self->memory) || !driver_is_open(self->driver))
		return NULL;
	return PyLong_FromUnsignedLongLong(self->address);
}

static PyMethodDef dma_methods[] = {
	METHOD("sync", dma_sync),
	{ "close", (PyCFunction)dma_close, METH_NOARGS, dma_close_doc },
	{}
};

static PyGetSetDef dma_getset[] = {
	{ "address", (getter)dma_address, NULL, "The bus address, to give to the device.", NULL },
	{}
};

PyTypeObject dma_buffer_type = {
	PyVarObject_HEAD_INIT(NULL, 0)
	.tp_name = "untyped.DmaBuffer",
	.tp_doc = "A Buffer that a device can read and write, from Device.buffer().",
	.tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_DISALLOW_INSTANTIATION,
	.tp_base = &buffer_type,
	.tp_basicsize = sizeof(struct dma_buffer),
	.tp_dealloc = (destructor)dma_dealloc,
	.tp_methods = dma_methods,
	.tp_getset = dma_getset,
};
