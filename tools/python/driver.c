// SPDX-License-Identifier: MIT
/*
 * untyped._native.Driver, the base of untyped.Device: a struct ut_driver.
 */
#include "native.h"

bool driver_is_open(const struct driver *driver)
{
	if (!driver->handle)
		PyErr_SetString(PyExc_ValueError, "the device is closed");
	return driver->handle;
}

static int start(struct driver *self, const char *name, unsigned int flags, unsigned int bits)
{
	return ut_driver_open(&self->handle, name, flags) ?:
	       ut_driver_address_bits(self->handle, bits) ?:
	       ut_device_info(ut_driver_fd(self->handle), UT_SELF, NULL, 0, &self->info);
}

static PyObject *driver_new(PyTypeObject *type, PyObject *args, PyObject *keywords)
{
	unsigned int bits = 64;
	const char *name = NULL;
	int reset = true, err;
	struct driver *self;

	if (!PARSE(args, keywords, "|z$pO&:Device", KEYWORDS("name", "reset", "address_bits"),
		   &name, &reset, to_uint, &bits))
		return NULL;
	self = (struct driver *)type->tp_alloc(type, 0);
	if (!self)
		return NULL;
	err = WITHOUT_GIL(start(self, name, reset ? 0 : UT_DRIVER_NO_RESET, bits));
	if (err) {
		raise_last(err);
		Py_CLEAR(self);
	}
	return (PyObject *)self;
}

static void driver_dealloc(struct driver *self)
{
	ut_driver_close(self->handle);
	Py_TYPE(self)->tp_free(self);
}

PyDoc_STRVAR(driver_close_doc,
"close($self, /)\n--\n\n"
"Give up the device. Waits for its interrupts end with ValueError.\n"
"\n"
"A DmaBuffer that is still open stays as memory, which the device no longer reaches.");

static PyObject *driver_close(struct driver *self, PyObject *Py_UNUSED(args))
{
	struct ut_driver *handle = self->handle;

	self->handle = NULL;
	/* No such call waits for an interrupt, so they all end soon. */
	while (handle && self->calls)
		WITHOUT_GIL(usleep(1000));
	WITHOUT_GIL((ut_driver_close(handle), 0));
	Py_RETURN_NONE;
}

static PyObject *driver_enter(struct driver *self, PyObject *Py_UNUSED(args))
{
	return driver_is_open(self) ? Py_NewRef(self) : NULL;
}

PyDoc_STRVAR(driver_reset_doc,
"reset($self, /)\n--\n\n"
"Reset the device. The Error is InvalidOperation if it has no way to be reset.");

static PyObject *driver_reset(struct driver *self, PyObject *Py_UNUSED(args))
{
	if (!driver_is_open(self))
		return NULL;
	return none_or_raise(DRIVER_CALL(self, ut_driver_reset(handle)));
}

PyDoc_STRVAR(driver_quiet_doc,
"quiet($self, /)\n--\n\n"
"Declare that no transfer of an earlier driver is under way.\n"
"\n"
"This releases what was held back when that driver lost the device, as a reset does.");

static PyObject *driver_quiet(struct driver *self, PyObject *Py_UNUSED(args))
{
	if (!driver_is_open(self))
		return NULL;
	return none_or_raise(DRIVER_CALL(self, ut_driver_quiet(handle)));
}

PyDoc_STRVAR(driver_fileno_doc,
"fileno($self, /)\n--\n\n"
"Return the Device capability's descriptor, which polls as POLLHUP once it is revoked.");

static PyObject *driver_fileno(struct driver *self, PyObject *Py_UNUSED(args))
{
	return driver_is_open(self) ? PyLong_FromLong(ut_driver_fd(self->handle)) : NULL;
}

static PyObject *count_or_raise(int result)
{
	return result < 0 ? raise_last(result) : PyLong_FromLong(result);
}

static PyObject *driver_interrupts(struct driver *self, PyObject *args)
{
	unsigned int kind, count;

	if (!PyArg_ParseTuple(args, "O&O&", to_uint, &kind, to_uint, &count) ||
	    !driver_is_open(self))
		return NULL;
	return count_or_raise(DRIVER_CALL(self, ut_driver_interrupts(handle, kind, count)));
}

static PyObject *driver_interrupt_fd(struct driver *self, PyObject *arg)
{
	unsigned int index;

	if (!to_uint(arg, &index) || !driver_is_open(self))
		return NULL;
	return count_or_raise(ut_driver_interrupt_fd(self->handle, index));
}

/* Takes an interrupt that has come. If none has, it is WouldBlock, or TimedOut if late. */
static PyObject *driver_take(struct driver *self, PyObject *args)
{
	unsigned int index;
	int late;

	if (!PyArg_ParseTuple(args, "O&p", to_uint, &index, &late) || !driver_is_open(self))
		return NULL;
	return none_or_raise(DRIVER_CALL(self, ut_driver_wait(handle, index,
							      late ? 1 : UT_NO_WAIT)));
}

static PyObject *driver_name(struct driver *self, void *Py_UNUSED(closure))
{
	return PyUnicode_DecodeFSDefault(self->info.name);
}

static PyObject *driver_has_state(struct driver *self, void *state)
{
	return PyBool_FromLong(self->info.state & (uintptr_t)state);
}

static PyObject *driver_closed(struct driver *self, void *Py_UNUSED(closure))
{
	return PyBool_FromLong(!self->handle);
}

static PyObject *driver_repr(struct driver *self)
{
	return PyUnicode_FromFormat("<%suntyped.Device %s>", self->handle ? "" : "closed ",
				    self->info.name);
}

PyDoc_STRVAR(driver_registers_doc,
"registers($self, /, bar=0, *, write_combined=False)\n--\n\n"
"Map a BAR, or an entry of a device-tree node's reg, and return its Registers.");

PyDoc_STRVAR(driver_buffer_doc,
"buffer($self, /, size, *, cache='cached', align=0)\n--\n\n"
"Return a zeroed DmaBuffer that the device can read and write.\n"
"\n"
"The device keeps the memory until the buffer or the device is closed, even if the\n"
"object is dropped. cache and align are as for Buffer.");

PyDoc_STRVAR(driver_doc,
"Driver(name=None, *, reset=True, address_bits=64)\n--\n\n"
"The part of untyped.Device that calls libuntyped.");

static PyMethodDef driver_methods[] = {
	METHOD("registers", driver_registers),
	METHOD("buffer", driver_buffer),
	{ "reset", (PyCFunction)driver_reset, METH_NOARGS, driver_reset_doc },
	{ "quiet", (PyCFunction)driver_quiet, METH_NOARGS, driver_quiet_doc },
	{ "fileno", (PyCFunction)driver_fileno, METH_NOARGS, driver_fileno_doc },
	{ "close", (PyCFunction)driver_close, METH_NOARGS, driver_close_doc },
	{ "_interrupts", (PyCFunction)driver_interrupts, METH_VARARGS, NULL },
	{ "_interrupt_fd", (PyCFunction)driver_interrupt_fd, METH_O, NULL },
	{ "_take", (PyCFunction)driver_take, METH_VARARGS, NULL },
	{ "__enter__", (PyCFunction)driver_enter, METH_NOARGS, NULL },
	{ "__exit__", (PyCFunction)driver_close, METH_VARARGS, NULL },
	{}
};

static PyGetSetDef driver_getset[] = {
	{ "name", (getter)driver_name, NULL, "Its name in sysfs.", NULL },
	{ "isolated", (getter)driver_has_state, NULL,
	  "Whether an IOMMU keeps it to its own buffers.", (void *)UT_DEVICE_ISOLATED },
	{ "coherent", (getter)driver_has_state, NULL,
	  "Whether it sees the CPU's caches.", (void *)UT_DEVICE_COHERENT },
	{ "closed", (getter)driver_closed, NULL, "Whether it has been closed.", NULL },
	{}
};

PyTypeObject driver_type = {
	PyVarObject_HEAD_INIT(NULL, 0)
	.tp_name = "untyped._native.Driver",
	.tp_doc = driver_doc,
	.tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE,
	.tp_basicsize = sizeof(struct driver),
	.tp_new = driver_new,
	.tp_dealloc = (destructor)driver_dealloc,
	.tp_repr = (reprfunc)driver_repr,
	.tp_methods = driver_methods,
	.tp_getset = driver_getset,
};
