/* SPDX-License-Identifier: MIT */
/*
 * What the files of the extension, untyped._native, share.
 */
#ifndef PYTHON_NATIVE_H
#define PYTHON_NATIVE_H

#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <stdbool.h>
#include <untyped-driver.h>

/* Any call of the module may sleep, so other threads run meanwhile. */
#define WITHOUT_GIL(call) ({				\
	PyThreadState *state__ = PyEval_SaveThread();	\
	int result__ = (call);				\
							\
	PyEval_RestoreThread(state__);			\
	result__;					\
})

#define KEYWORDS(...)	((char *[]){ __VA_ARGS__, NULL })
#define PARSE		PyArg_ParseTupleAndKeywords

/* An entry of a table of methods, for a function that takes keywords and has a NAME_doc. */
#define METHOD(name, function) \
	{ name, (PyCFunction)(void *)function, METH_VARARGS | METH_KEYWORDS, function##_doc }

/* A CSpace or a Grant. @fd is -1 once it is closed. */
struct cspace {
	PyObject ob_base;
	int fd;
};

/* A Mapping or a Buffer. A plain Mapping uses only the data and size of @buffer; its fd is -1. */
struct memory {
	PyObject ob_base;
	struct ut_buffer buffer;
	struct cspace *cspace;	/* where a Buffer came from, if it was named */
	Py_ssize_t views;
	bool writable;
	bool closed;
};

/* A Driver. @handle is NULL once it is closed, and @calls use it without the GIL. */
struct driver {
	PyObject ob_base;
	struct ut_driver *handle;
	struct ut_cmd_device_info info;
	unsigned int calls;
};

/* For a call of the driver layer, which names the open @driver's handle as "handle". */
#define DRIVER_CALL(driver, call) ({			\
	struct ut_driver *handle = (driver)->handle;	\
	int outcome__;					\
							\
	(void)handle;					\
	(driver)->calls++;				\
	outcome__ = WITHOUT_GIL(call);			\
	(driver)->calls--;				\
	outcome__;					\
})

extern PyTypeObject mapping_type, buffer_type, cspace_type, grant_type;
extern PyTypeObject driver_type, registers_type, dma_buffer_type;

/* error.c. The raise_*() functions return NULL. */
int add_errors(PyObject *module);
PyObject *raise_error(int number, const struct ut_error *error);
PyObject *raise_last(int err);
PyObject *raise_own(int number, enum ut_error_code code, const char *format, ...)
	__attribute__((format(printf, 3, 4)));
PyObject *none_or_raise(int err);

/* values.c: converters for "O&". Those that take None leave the default in place. */
int to_u64(PyObject *object, __u64 *value);
int to_slot(PyObject *object, __u64 *slot);
int to_slot_or_none(PyObject *object, __u64 *slot);
int to_type(PyObject *object, unsigned int *type);
int to_uint(PyObject *object, unsigned int *value);
int to_u64_or_none(PyObject *object, __u64 *value);
int to_owner(PyObject *object, unsigned int *owner);
int to_cache_or_none(PyObject *object, unsigned int *cache);
int to_rights_or_none(PyObject *object, unsigned int *rights);
int to_cspace_or_none(PyObject *object, struct cspace **cspace);

/* info.c */
int add_info(PyObject *module);
PyObject *new_info(const struct ut_cap_info *info);

/* mapping.c. The first two results own the memory that they are given, which a failure frees. */
PyObject *new_mapping(struct ut_mapping *mapping, bool writable);
PyObject *new_memory(PyTypeObject *type, struct ut_buffer *buffer, bool writable,
		     struct cspace *cspace);
PyObject *memory_close(struct memory *self, PyObject *args);

/* These raise ValueError if it is closed, or if the range is not within it. */
bool memory_is_open(const struct memory *self);
char *find_range(const struct memory *self, __u64 offset, __u64 length);

/* buffer.c */
unsigned int cache_flag(unsigned int cache);

struct sync_request {
	unsigned int owner;
	__u64 offset, length;
};

bool parse_sync(struct memory *self, PyObject *args, PyObject *keywords, struct sync_request *sync);

/* driver.c. If it is closed, this raises ValueError. */
bool driver_is_open(const struct driver *driver);

/* registers.c and dma.c: methods of a Driver. */
PyObject *driver_registers(struct driver *driver, PyObject *args, PyObject *keywords);
PyObject *driver_buffer(struct driver *driver, PyObject *args, PyObject *keywords);

/* cspace.c. The first three fail with an exception set. */
bool cspace_is_open(const struct cspace *self);
int duplicate_fd(int fd);
int default_cspace(void);
PyObject *cspace_fileno(struct cspace *self, PyObject *args);
PyObject *cspace_close(struct cspace *self, PyObject *args);
PyObject *cspace_enter(struct cspace *self, PyObject *args);
PyObject *cspace_exit(PyObject *self, PyObject *args);

/* operations.c */
extern PyMethodDef cspace_methods[];

/* grant.c */

/* Where a claim goes. All zeroes is anywhere in the first pool. */
struct place {
	const char *pool;
	__u64 at;
	__u64 below;
};

int claim_in(int opener, const struct place *place, __u64 size, __u64 budget);

/* With no @from, the memory comes from the default CSpace. @place is NULL unless one was named. */
PyObject *new_grant(const struct cspace *from, const struct place *place, __u64 size, __u64 budget,
		    unsigned int rights);

#endif
