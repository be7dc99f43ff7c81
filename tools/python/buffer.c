// SPDX-License-Identifier: MIT
/*
 * untyped.Buffer: a Mapping with a Frame of its own.
 */
#include "native.h"

/* The flag of ut_buffer_alloc() for an &enum ut_cache. */
unsigned int cache_flag(unsigned int cache)
{
	if (cache == UT_CACHE_UNCACHED)
		return UT_BUFFER_UNCACHED;
	return cache == UT_CACHE_WRITE_COMBINED ? UT_BUFFER_WRITE_COMBINED : 0;
}

static PyObject *buffer_new(PyTypeObject *type, PyObject *args, PyObject *keywords)
{
	struct ut_buffer_request request = { .struct_size = sizeof(request) };
	int pinnable = false, cs, err;
	unsigned int cache = UT_CACHE_CACHED;
	struct cspace *cspace = NULL;
	struct ut_buffer buffer;

	if (!PARSE(args, keywords, "O&|$O&pO&zO&O&O&:Buffer",
		   KEYWORDS("size", "cache", "pinnable", "align", "pool", "at", "below", "cspace"),
		   to_u64, &request.size, to_cache_or_none, &cache, &pinnable,
		   to_u64, &request.align, &request.pool, to_u64, &request.at,
		   to_u64, &request.limit, to_cspace_or_none, &cspace))
		return NULL;
	if (cspace && !cspace_is_open(cspace))
		return NULL;
	cs = cspace ? cspace->fd : UT_DEFAULT_CSPACE;
	request.flags = cache_flag(cache) | (pinnable ? UT_BUFFER_PINNABLE : 0);
	err = WITHOUT_GIL(ut_buffer_alloc_with(cs, &buffer, &request));
	return err ? raise_last(err) : new_memory(type, &buffer, true, cspace);
}

PyDoc_STRVAR(buffer_dmabuf_doc,
"dmabuf($self, /, rights='read,write')\n--\n\n"
"Return a new dma-buf descriptor for the buffer, which the caller closes.\n"
"\n"
"This needs the pin right. The dma-buf keeps the memory after the Buffer is closed.");

/* This keeps the GIL, so that no other thread closes either descriptor meanwhile. */
static PyObject *buffer_dmabuf(struct memory *self, PyObject *args, PyObject *keywords)
{
	unsigned int rights = UT_RIGHT_READ | UT_RIGHT_WRITE;
	int fd;

	if (!PARSE(args, keywords, "|O&:dmabuf", KEYWORDS("rights"), to_rights_or_none, &rights) ||
	    !memory_is_open(self) || (self->cspace && !cspace_is_open(self->cspace)))
		return NULL;
	fd = ut_buffer_dmabuf(&self->buffer, rights, 0);
	return fd < 0 ? raise_last(fd) : PyLong_FromLong(fd);
}

/* Reads the arguments of sync(), and checks them against the memory. */
bool parse_sync(struct memory *self, PyObject *args, PyObject *keywords, struct sync_request *sync)
{
	PyObject *length = Py_None;

	*sync = (struct sync_request){};
	if (!PARSE(args, keywords, "O&|O&O:sync", KEYWORDS("owner", "offset", "length"),
		   to_owner, &sync->owner, to_u64, &sync->offset, &length))
		return false;
	if (sync->offset < self->buffer.size)
		sync->length = self->buffer.size - sync->offset;
	return to_u64_or_none(length, &sync->length) &&
	       find_range(self, sync->offset, sync->length);
}

PyDoc_STRVAR(buffer_sync_doc,
"sync($self, /, owner, offset=0, length=None)\n--\n\n"
"Pass bytes to a 'device' before it uses them, or back to the 'cpu' afterwards.\n"
"\n"
"With no length, all from offset on. This is for a device that does not see the CPU's\n"
"caches, whichever driver has it.");

static PyObject *buffer_sync(struct memory *self, PyObject *args, PyObject *keywords)
{
	struct sync_request sync;
	int err;

	if (!parse_sync(self, args, keywords, &sync))
		return NULL;
	self->views++;
	err = WITHOUT_GIL(ut_buffer_sync(&self->buffer, sync.offset, sync.length, sync.owner));
	self->views--;
	return none_or_raise(err);
}

static PyObject *buffer_fileno(struct memory *self, PyObject *Py_UNUSED(args))
{
	return memory_is_open(self) ? PyLong_FromLong(self->buffer.fd) : NULL;
}

static PyObject *buffer_phys(struct memory *self, void *Py_UNUSED(closure))
{
	return memory_is_open(self) ? PyLong_FromUnsignedLongLong(self->buffer.phys) : NULL;
}

PyDoc_STRVAR(buffer_fileno_doc,
"fileno($self, /)\n--\n\n"
"Return the Frame's descriptor, which another process can map. The Buffer owns it.");

PyDoc_STRVAR(buffer_doc,
"Buffer(size, *, cache='cached', pinnable=False, align=0, pool=None, at=0, below=0,\n"
"       cspace=None)\n--\n\n"
"Physically contiguous memory, zeroed and mapped. size is rounded up to pages.\n"
"\n"
"cache may be 'uncached' or 'write-combined'. A pinnable buffer works with O_DIRECT.\n"
"align, at and below constrain the physical address: at is where the buffer starts.\n"
"\n"
"The memory comes from cspace, or else from the grant that the program runs in.\n"
"Outside a grant it comes from the pool that is named, or that has at, or the first.");

static PyMethodDef buffer_methods[] = {
	METHOD("sync", buffer_sync),
	METHOD("dmabuf", buffer_dmabuf),
	{ "fileno", (PyCFunction)buffer_fileno, METH_NOARGS, buffer_fileno_doc },
	{}
};

static PyGetSetDef buffer_getset[] = {
	{ "phys", (getter)buffer_phys, NULL,
	  "The physical address; 0 without the phys right.", NULL },
	{}
};

PyTypeObject buffer_type = {
	PyVarObject_HEAD_INIT(NULL, 0)
	.tp_name = "untyped.Buffer",
	.tp_doc = buffer_doc,
	.tp_base = &mapping_type,
	.tp_new = buffer_new,
	.tp_methods = buffer_methods,
	.tp_getset = buffer_getset,
};
