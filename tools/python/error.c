// SPDX-License-Identifier: MIT
/*
 * Turning a struct ut_error into an untyped.Error.
 */
#include "native.h"

static struct {
	PyObject *error;
	PyObject *still_viewed;
} classes;

PyDoc_STRVAR(error_doc,
"A refusal by the module or the library.\n"
"\n"
"name is the model's name for it, such as 'NotEnoughMemory', and errno is the\n"
"number that goes with the name. slot is the address at fault, as '5:12', or None.\n"
"If something ran out, resource says what, and needed and available say how much.");

PyDoc_STRVAR(still_viewed_doc,
"A Buffer or Mapping cannot be closed, because an array or a memoryview uses it.");

int add_errors(PyObject *module)
{
	PyObject *bases;

	classes.error = PyErr_NewExceptionWithDoc("untyped.Error", error_doc, PyExc_OSError, NULL);
	bases = classes.error ? PyTuple_Pack(2, classes.error, PyExc_BufferError) : NULL;
	if (!bases)
		return -1;
	classes.still_viewed = PyErr_NewExceptionWithDoc("untyped.StillViewed", still_viewed_doc,
							 bases, NULL);
	Py_DECREF(bases);
	return PyModule_AddObjectRef(module, "StillViewed", classes.still_viewed) ?:
	       PyModule_AddObjectRef(module, "Error", classes.error);
}

static PyObject *details_of(const struct ut_error *error)
{
	char slot[UT_TEXT_MAX];

	ut_slot_format(error->slot, slot, sizeof(slot));
	return Py_BuildValue("{s:s,s:z,s:z,s:K,s:K}",
			     "name", ut_error_name(error->code) ?: "UnknownError",
			     "slot", error->slot == UT_NO_CAP ? NULL : slot,
			     "resource", error->resource ? ut_resource_name(error->resource) : NULL,
			     "needed", error->needed, "available", error->available);
}

static PyObject *raise_as(PyObject *class, int number, const struct ut_error *error)
{
	PyObject *details, *exception;
	char text[UT_TEXT_MAX];

	/* The message may quote the environment, which need not be UTF-8. */
	ut_error_format(error, text, sizeof(text));
	details = details_of(error);
	if (!details)
		return NULL;
	exception = PyObject_CallFunction(class, "iN", number,
					  PyUnicode_DecodeUTF8(text, strlen(text), "replace"));
	if (exception && !PyObject_SetAttrString(exception, "__dict__", details))
		PyErr_SetObject(class, exception);
	Py_XDECREF(exception);
	Py_DECREF(details);
	return NULL;
}

PyObject *raise_error(int number, const struct ut_error *error)
{
	return raise_as(classes.error, number, error);
}

/* For @err, the result of this thread's last call of the library. */
PyObject *raise_last(int err)
{
	/* A garbage collection could make another call before the exception is built. */
	struct ut_error error = *ut_last_error();

	return raise_error(-err, &error);
}

/* For a failure that the extension finds itself. Its only ObjectInUse is StillViewed. */
PyObject *raise_own(int number, enum ut_error_code code, const char *format, ...)
{
	struct ut_error error = { .code = code, .slot = UT_NO_CAP };
	va_list args;

	va_start(args, format);
	vsnprintf(error.message, sizeof(error.message), format, args);
	va_end(args);
	return raise_as(code == UT_ERR_OBJECT_IN_USE ? classes.still_viewed : classes.error,
			number, &error);
}

PyObject *none_or_raise(int err)
{
	return err ? raise_last(err) : Py_NewRef(Py_None);
}
