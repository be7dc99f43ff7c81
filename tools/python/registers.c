// SPDX-License-Identifier: MIT
/*
 * untyped.Registers. An access keeps the GIL, so no thread closes the device under it.
 * There is no buffer protocol, since a view would leave the width to memcpy().
 */
#include "native.h"

struct registers {
	PyObject ob_base;
	struct driver *driver;
	struct ut_mapping mapping;
};

PyObject *driver_registers(struct driver *driver, PyObject *args, PyObject *keywords)
{
	int combined = false, err;
	struct ut_mapping mapping;
	struct registers *self;
	unsigned int bar = 0;

	if (!PARSE(args, keywords, "|O&$p:registers", KEYWORDS("bar", "write_combined"),
		   to_uint, &bar, &combined) || !driver_is_open(driver))
		return NULL;
	err = DRIVER_CALL(driver, ut_driver_map(handle, bar,
						combined ? UT_BUFFER_WRITE_COMBINED : 0, &mapping));
	if (err)
		return raise_last(err);
	self = PyObject_New(struct registers, &registers_type);
	if (self) {
		self->driver = (struct driver *)Py_NewRef(driver);
		self->mapping = mapping;
	}
	return (PyObject *)self;
}

static void registers_dealloc(struct registers *self)
{
	Py_DECREF(self->driver);
	PyObject_Free(self);
}

static void *find_register(const struct registers *self, __u64 offset, unsigned int bits)
{
	if (!driver_is_open(self->driver))
		return NULL;
	if (offset >= self->mapping.size)
		return PyErr_Format(PyExc_ValueError, "offset %llu is past the end, at %zu", offset,
				    self->mapping.size);
	if (offset % (bits / 8))
		return PyErr_Format(PyExc_ValueError, "offset %llu is not aligned to %u bits",
				    offset, bits);
	return (char *)self->mapping.data + offset;
}

static bool fits(__u64 value, unsigned int bits)
{
	if (bits == 64 || !(value >> bits))
		return true;
	PyErr_Format(PyExc_ValueError, "%llu does not fit in %u bits", value, bits);
	return false;
}

#define ACCESSORS(bits)										\
PyDoc_STRVAR(read##bits##_doc,									\
"read" #bits "($self, /, offset)\n--\n\nRead a register of " #bits " bits.");			\
												\
static PyObject *read##bits(struct registers *self, PyObject *args, PyObject *keywords)		\
{												\
	void *address = NULL;									\
	__u64 offset;										\
												\
	if (PARSE(args, keywords, "O&:read" #bits, KEYWORDS("offset"), to_u64, &offset))	\
		address = find_register(self, offset, bits);					\
	return address ? PyLong_FromUnsignedLongLong(ut_read##bits(address)) : NULL;		\
}												\
												\
PyDoc_STRVAR(write##bits##_doc,									\
"write" #bits "($self, /, offset, value)\n--\n\nWrite a register of " #bits " bits.");		\
												\
static PyObject *write##bits(struct registers *self, PyObject *args, PyObject *keywords)	\
{												\
	void *address = NULL;									\
	__u64 offset, value;									\
												\
	if (PARSE(args, keywords, "O&O&:write" #bits, KEYWORDS("offset", "value"),		\
		  to_u64, &offset, to_u64, &value) && fits(value, bits))			\
		address = find_register(self, offset, bits);					\
	if (address)										\
		ut_write##bits(address, value);							\
	return address ? Py_NewRef(Py_None) : NULL;						\
}

ACCESSORS(8)
ACCESSORS(16)
ACCESSORS(32)
ACCESSORS(64)

static Py_ssize_t registers_length(struct registers *self)
{
	return self->mapping.size;
}

PyDoc_STRVAR(registers_doc,
"A device's registers, from Device.registers(). len() is their size in bytes.\n"
"\n"
"Each method makes one little-endian access of exactly its width, in order with\n"
"accesses to DMA buffers. Once the device has been revoked, an access is SIGBUS.");

static PyMappingMethods registers_as_mapping = {
	.mp_length = (lenfunc)registers_length,
};

static PyMethodDef registers_methods[] = {
	METHOD("read8", read8), METHOD("write8", write8),
	METHOD("read16", read16), METHOD("write16", write16),
	METHOD("read32", read32), METHOD("write32", write32),
	METHOD("read64", read64), METHOD("write64", write64),
	{}
};

PyTypeObject registers_type = {
	PyVarObject_HEAD_INIT(NULL, 0)
	.tp_name = "untyped.Registers",
	.tp_doc = registers_doc,
	.tp_basicsize = sizeof(struct registers),
	.tp_dealloc = (destructor)registers_dealloc,
	.tp_as_mapping = &registers_as_mapping,
	.tp_methods = registers_methods,
};
