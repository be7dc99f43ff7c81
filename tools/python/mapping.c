// SPDX-License-Identifier: MIT
/*
 * untyped.Mapping, which is also the base of untyped.Buffer.
 *
 * Closing is refused while there are views. But numpy.ndarray(buffer=...) releases its
 * view at once, and keeps only the address and a reference to the object. So closing
 * puts anonymous memory in the mapping's place, which stays until the object dies.
 */
#include "native.h"

#include <sys/mman.h>

/* The most that a checked copy holds in Linux's memory at a time. */
#define CHUNK	(1 << 20)

bool memory_is_open(const struct memory *self)
{
	if (self->closed)
		PyErr_Format(PyExc_ValueError, "the %s is closed", Py_TYPE(self)->tp_name);
	return !self->closed;
}

PyObject *new_memory(PyTypeObject *type, struct ut_buffer *buffer, bool writable,
		     struct cspace *cspace)
{
	struct memory *self = PyObject_New(struct memory, type);

	if (!self) {
		ut_buffer_free(buffer);
		return NULL;
	}
	self->buffer = *buffer;
	self->cspace = (struct cspace *)Py_XNewRef((PyObject *)cspace);
	self->views = 0;
	self->writable = writable;
	self->closed = false;
	return (PyObject *)self;
}

PyObject *new_mapping(struct ut_mapping *mapping, bool writable)
{
	struct ut_buffer buffer = { .data = mapping->data, .size = mapping->size, .fd = -1 };

	return new_memory(&mapping_type, &buffer, writable, NULL);
}

static void memory_dealloc(struct memory *self)
{
	ut_buffer_free(&self->buffer);
	Py_XDECREF(self->cspace);
	PyObject_Free(self);
}

static int release_memory(struct ut_buffer *buffer)
{
	if (mmap(buffer->data, buffer->size, PROT_READ | PROT_WRITE,
		 MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_FIXED, -1, 0) == MAP_FAILED) {
		ut_buffer_free(buffer);
	} else if (buffer->fd >= 0) {
		close(buffer->fd);
		buffer->fd = -1;
	}
	return 0;
}

PyObject *memory_close(struct memory *self, PyObject *Py_UNUSED(args))
{
	if (self->views)
		return raise_own(ETXTBSY, UT_ERR_OBJECT_IN_USE,
				 "delete the arrays and memoryviews of this %s before closing it",
				 Py_TYPE(self)->tp_name);
	if (!self->closed) {
		self->closed = true;
		WITHOUT_GIL(release_memory(&self->buffer));
		Py_CLEAR(self->cspace);
	}
	Py_RETURN_NONE;
}

static PyObject *memory_enter(struct memory *self, PyObject *Py_UNUSED(args))
{
	return memory_is_open(self) ? Py_NewRef(self) : NULL;
}

/* An exception that skipped the deletion of a view is the one to report. */
static PyObject *memory_exit(struct memory *self, PyObject *args)
{
	if (self->views && PyTuple_GET_SIZE(args) && PyTuple_GET_ITEM(args, 0) != Py_None)
		Py_RETURN_NONE;
	return PyObject_CallMethod((PyObject *)self, "close", NULL);
}

static int memory_get_view(struct memory *self, Py_buffer *view, int flags)
{
	view->obj = NULL;
	if (!memory_is_open(self) ||
	    PyBuffer_FillInfo(view, (PyObject *)self, self->buffer.data, self->buffer.size,
			      !self->writable, flags))
		return -1;
	self->views++;
	return 0;
}

static void memory_release_view(struct memory *self, Py_buffer *Py_UNUSED(view))
{
	self->views--;
}

static Py_ssize_t memory_length(struct memory *self)
{
	return memory_is_open(self) ? (Py_ssize_t)self->buffer.size : -1;
}

/* A slice is copied, so that it does not keep the memory from being closed. */
static PyObject *memory_get_item(PyObject *self, PyObject *index)
{
	PyObject *view = PyMemoryView_FromObject(self);
	PyObject *item = view ? PyObject_GetItem(view, index) : NULL;

	if (item && PyMemoryView_Check(item))
		Py_SETREF(item, PyBytes_FromObject(item));
	Py_XDECREF(view);
	return item;
}

static int memory_set_item(PyObject *self, PyObject *index, PyObject *value)
{
	PyObject *view = PyMemoryView_FromObject(self);
	int err;

	if (!view)
		return -1;
	err = value ? PyObject_SetItem(view, index, value) : PyObject_DelItem(view, index);
	Py_DECREF(view);
	return err;
}

/*
 * Copies through a file, since a system call fails where memcpy() would get SIGBUS.
 * With no @to, this only reads. Returns 0 or an errno, and says how far it got.
 */
static int copy_checked(char *to, const char *from, size_t length, size_t *done)
{
	int fd = memfd_create("untyped", MFD_CLOEXEC), number = fd < 0 ? errno : 0;

	for (*done = 0; !number && *done < length;) {
		ssize_t step = pwrite(fd, from + *done, Py_MIN(length - *done, CHUNK), 0);

		if (step > 0 && to)
			step = pread(fd, to + *done, step, 0);
		if (step > 0)
			*done += step;
		else if (!step || errno != EINTR)
			number = step ? errno : EFAULT;
	}
	if (fd >= 0)
		close(fd);
	return number;
}

/* @offset is where the mapped side of the copy starts. */
static bool copy_or_raise(struct memory *self, __u64 offset, char *to, const char *from,
			  size_t length)
{
	size_t done;
	int number;

	self->views++;
	number = WITHOUT_GIL(copy_checked(to, from, length, &done));
	self->views--;
	if (number == EFAULT) {
		raise_own(ENXIO, UT_ERR_NOT_MAPPED,
			  "no page at offset %llu: a hole, a revoked capability, or no memory to copy into",
			  offset + done);
	} else if (number) {
		errno = number;
		PyErr_SetFromErrno(PyExc_OSError);
	}
	return !number;
}

char *find_range(const struct memory *self, __u64 offset, __u64 length)
{
	if (!memory_is_open(self))
		return NULL;
	if (offset <= self->buffer.size && length <= self->buffer.size - offset)
		return (char *)self->buffer.data + offset;
	PyErr_Format(PyExc_ValueError, "%llu bytes at offset %llu go past the end, at %zu", length,
		     offset, self->buffer.size);
	return NULL;
}

PyDoc_STRVAR(memory_read_doc,
"read_at($self, /, offset, length)\n--\n\n"
"Copy bytes out. A hole or a revoked page raises Error, where indexing gets SIGBUS.");

static PyObject *memory_read(struct memory *self, PyObject *args, PyObject *keywords)
{
	__u64 offset, length;
	PyObject *bytes;
	char *start;

	if (!PARSE(args, keywords, "O&O&:read_at", KEYWORDS("offset", "length"),
		   to_u64, &offset, to_u64, &length))
		return NULL;
	start = find_range(self, offset, length);
	bytes = start ? PyBytes_FromStringAndSize(NULL, length) : NULL;
	if (bytes && !copy_or_raise(self, offset, PyBytes_AS_STRING(bytes), start, length))
		Py_CLEAR(bytes);
	return bytes;
}

PyDoc_STRVAR(memory_write_doc,
"write_at($self, /, offset, data)\n--\n\n"
"Copy bytes in. A hole or a revoked page raises Error before anything is written.\n"
"If a page that a snapshot shares cannot be copied, the Error says where it stopped.");

static PyObject *memory_write(struct memory *self, PyObject *args, PyObject *keywords)
{
	Py_buffer data;
	__u64 offset;
	char *start;
	bool done;

	if (!self->writable)
		return raise_own(EACCES, UT_ERR_INSUFFICIENT_RIGHTS, "the mapping is read-only");
	if (!PARSE(args, keywords, "O&y*:write_at", KEYWORDS("offset", "data"),
		   to_u64, &offset, &data))
		return NULL;
	start = find_range(self, offset, data.len);
	done = start && copy_or_raise(self, offset, NULL, start, data.len) &&
	       copy_or_raise(self, offset, start, data.buf, data.len);
	PyBuffer_Release(&data);
	return done ? Py_NewRef(Py_None) : NULL;
}

static PyObject *memory_closed(struct memory *self, void *Py_UNUSED(closure))
{
	return PyBool_FromLong(self->closed);
}

static PyObject *memory_repr(struct memory *self)
{
	if (self->closed)
		return PyUnicode_FromFormat("<closed %s>", Py_TYPE(self)->tp_name);
	return PyUnicode_FromFormat("<%s of %zu bytes>", Py_TYPE(self)->tp_name, self->buffer.size);
}

PyDoc_STRVAR(memory_close_doc,
"close($self, /)\n--\n\n"
"Let go of the memory. Raises StillViewed while an array or a memoryview uses it.");

PyDoc_STRVAR(mapping_doc,
"A capability's memory in this process, from CSpace.map().\n"
"\n"
"It has the buffer protocol, and can be indexed and sliced as an mmap can.");

static PyBufferProcs mapping_as_buffer = {
	.bf_getbuffer = (getbufferproc)memory_get_view,
	.bf_releasebuffer = (releasebufferproc)memory_release_view,
};

static PyMappingMethods mapping_as_mapping = {
	.mp_length = (lenfunc)memory_length,
	.mp_subscript = memory_get_item,
	.mp_ass_subscript = memory_set_item,
};

static PyMethodDef mapping_methods[] = {
	METHOD("read_at", memory_read),
	METHOD("write_at", memory_write),
	{ "close", (PyCFunction)memory_close, METH_NOARGS, memory_close_doc },
	{ "__enter__", (PyCFunction)memory_enter, METH_NOARGS, NULL },
	{ "__exit__", (PyCFunction)memory_exit, METH_VARARGS, NULL },
	{}
};

static PyGetSetDef mapping_getset[] = {
	{ "closed", (getter)memory_closed, NULL, "Whether it has been closed.", NULL },
	{}
};

PyTypeObject mapping_type = {
	PyVarObject_HEAD_INIT(NULL, 0)
	.tp_name = "untyped.Mapping",
	.tp_doc = mapping_doc,
	.tp_basicsize = sizeof(struct memory),
	.tp_dealloc = (destructor)memory_dealloc,
	.tp_repr = (reprfunc)memory_repr,
	.tp_as_buffer = &mapping_as_buffer,
	.tp_as_mapping = &mapping_as_mapping,
	.tp_methods = mapping_methods,
	.tp_getset = mapping_getset,
};
