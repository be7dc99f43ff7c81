// SPDX-License-Identifier: MIT
/*
 * untyped.CSpace as a descriptor: opening and closing it. operations.c has its methods.
 */
#include "native.h"

#include <fcntl.h>

bool cspace_is_open(const struct cspace *self)
{
	if (self->fd < 0)
		PyErr_Format(PyExc_ValueError, "the %s is closed", Py_TYPE(self)->tp_name);
	return self->fd >= 0;
}

int duplicate_fd(int fd)
{
	int copy = fcntl(fd, F_DUPFD_CLOEXEC, 0);

	if (copy < 0)
		PyErr_SetFromErrno(PyExc_OSError);
	return copy;
}

int default_cspace(void)
{
	int fd = ut_open();

	if (fd >= 0)
		return fd;
	raise_last(fd);
	return -1;
}

static int given_cspace(PyObject *file)
{
	int fd = PyObject_AsFileDescriptor(file), err;
	struct ut_cmd_version version;

	if (fd < 0)
		return -1;
	err = ut_version(fd, &version);
	if (!err)
		return duplicate_fd(fd);
	raise_last(err);
	return -1;
}

static PyObject *cspace_new(PyTypeObject *type, PyObject *args, PyObject *keywords)
{
	PyObject *file = Py_None;
	struct cspace *self;

	if (!PARSE(args, keywords, "|O:CSpace", KEYWORDS("fd"), &file))
		return NULL;
	self = PyObject_New(struct cspace, type);
	if (!self)
		return NULL;
	self->fd = file == Py_None ? default_cspace() : given_cspace(file);
	if (self->fd < 0)
		Py_CLEAR(self);
	return (PyObject *)self;
}

static void cspace_dealloc(struct cspace *self)
{
	if (self->fd >= 0)
		close(self->fd);
	PyObject_Free(self);
}

PyObject *cspace_close(struct cspace *self, PyObject *Py_UNUSED(args))
{
	int fd = self->fd;

	self->fd = -1;
	if (fd >= 0)
		WITHOUT_GIL(close(fd));
	Py_RETURN_NONE;
}

PyObject *cspace_enter(struct cspace *self, PyObject *Py_UNUSED(args))
{
	return cspace_is_open(self) ? Py_NewRef(self) : NULL;
}

/* A Grant has a close() of its own. */
PyObject *cspace_exit(PyObject *self, PyObject *Py_UNUSED(args))
{
	return PyObject_CallMethod(self, "close", NULL);
}

PyObject *cspace_fileno(struct cspace *self, PyObject *Py_UNUSED(args))
{
	return cspace_is_open(self) ? PyLong_FromLong(self->fd) : NULL;
}

static PyObject *cspace_closed(struct cspace *self, void *Py_UNUSED(closure))
{
	return PyBool_FromLong(self->fd < 0);
}

PyDoc_STRVAR(cspace_doc,
"CSpace(fd=None)\n--\n\n"
"Slots that hold capabilities, and the operations on them.\n"
"\n"
"With no fd this is the grant that the program runs in, whose memory is the untyped in\n"
"slot 16. Outside a grant it is an empty CSpace that can claim(). fd is duplicated.\n"
"\n"
"A slot is a number, or a path such as '5:12'. Slots 100 to 1023 are the program's.\n"
"Rights are written as 'read,write'.");

static PyGetSetDef cspace_getset[] = {
	{ "closed", (getter)cspace_closed, NULL, "Whether it has been closed.", NULL },
	{}
};

PyTypeObject cspace_type = {
	PyVarObject_HEAD_INIT(NULL, 0)
	.tp_name = "untyped.CSpace",
	.tp_doc = cspace_doc,
	.tp_basicsize = sizeof(struct cspace),
	.tp_new = cspace_new,
	.tp_dealloc = (destructor)cspace_dealloc,
	.tp_methods = cspace_methods,
	.tp_getset = cspace_getset,
};
