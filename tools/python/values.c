// SPDX-License-Identifier: MIT
/*
 * Reading arguments. Slots, types and rights are written as for utctl.
 */
#include "native.h"

#define INDEX_LIMIT	(1U << UT_INDEX_BITS)

static int refuse(PyObject *object, const char *expected)
{
	PyErr_Format(PyExc_ValueError, "%R is not %s", object, expected);
	return 0;
}

/* NULL, with an exception, unless @object is a str without a NUL. */
static const char *text_of(PyObject *object)
{
	const char *text;

	return PyArg_Parse(object, "s", &text) ? text : NULL;
}

/* The format "K" would cut a number short, and not take numpy's. */
int to_u64(PyObject *object, __u64 *value)
{
	PyObject *number = PyNumber_Index(object);

	if (!number)
		return 0;
	*value = PyLong_AsUnsignedLongLong(number);
	Py_DECREF(number);
	if (!PyErr_Occurred())
		return 1;
	PyErr_Clear();
	return refuse(object, "a number from 0 to 2**64 - 1");
}

int to_u64_or_none(PyObject *object, __u64 *value)
{
	return object == Py_None || to_u64(object, value);
}

int to_uint(PyObject *object, unsigned int *value)
{
	__u64 wide;

	if (!to_u64(object, &wide))
		return 0;
	*value = wide;
	return wide == *value || refuse(object, "a number from 0 to 2**32 - 1");
}

int to_owner(PyObject *object, unsigned int *owner)
{
	const char *text = text_of(object);

	if (!text)
		return 0;
	*owner = strcmp(text, "cpu") ? UT_SYNC_FOR_DEVICE : UT_SYNC_FOR_CPU;
	return *owner == UT_SYNC_FOR_CPU || !strcmp(text, "device") ||
	       refuse(object, "'device' or 'cpu'");
}

static bool parse_path(const char *text, __u64 *slot)
{
	for (unsigned int depth = 0; depth < UT_MAX_DEPTH; depth++) {
		size_t digits = strspn(text, "0123456789");
		unsigned long index = strtoul(text, NULL, 10);

		if (!digits || index >= INDEX_LIMIT)
			return false;
		*slot = depth ? UT_SLOT(*slot, index) : index;
		text += digits;
		if (*text != ':')
			return !*text;
		text++;
	}
	return false;
}

int to_slot(PyObject *object, __u64 *slot)
{
	const char *expected = "a slot such as 100 or '5:12'", *text;

	if (!PyUnicode_Check(object))
		return to_u64(object, slot) && (*slot < INDEX_LIMIT || refuse(object, expected));
	text = text_of(object);
	return text && (parse_path(text, slot) || refuse(object, expected));
}

int to_slot_or_none(PyObject *object, __u64 *slot)
{
	return object == Py_None || to_slot(object, slot);
}

int to_type(PyObject *object, unsigned int *type)
{
	const char *text = text_of(object);

	if (!text)
		return 0;
	for (*type = UT_TYPE_UNTYPED; ut_type_name(*type); ++*type)
		if (!strcmp(text, ut_type_name(*type)))
			return 1;
	return refuse(object, "a type such as 'untyped', 'frame', 'mo', 'cnode' or 'notification'");
}

int to_cache_or_none(PyObject *object, unsigned int *cache)
{
	static const char * const names[] = {
		[UT_CACHE_CACHED] = "cached",
		[UT_CACHE_UNCACHED] = "uncached",
		[UT_CACHE_WRITE_COMBINED] = "write-combined",
	};
	const char *text;

	if (object == Py_None)
		return 1;
	text = text_of(object);
	if (!text)
		return 0;
	for (*cache = UT_CACHE_CACHED; *cache < Py_ARRAY_LENGTH(names); ++*cache)
		if (!strcmp(text, names[*cache]))
			return 1;
	return refuse(object, "'cached', 'uncached' or 'write-combined'");
}

static unsigned int find_right(const char *word, size_t length)
{
	for (unsigned int right = 1; right & UT_RIGHTS_ALL; right <<= 1)
		if (!strncmp(word, ut_right_name(right), length) && !ut_right_name(right)[length])
			return right;
	return 0;
}

int to_rights_or_none(PyObject *object, unsigned int *rights)
{
	const char *text;

	if (object == Py_None)
		return 1;
	text = text_of(object);
	if (!text)
		return 0;
	*rights = strcmp(text, "all") ? 0 : UT_RIGHTS_ALL;
	if (*rights || !strcmp(text, "none"))
		return 1;
	do {
		size_t length = strcspn(text, ",");
		unsigned int right = find_right(text, length);

		if (!right)
			return refuse(object,
				      "'all', 'none' or some of 'read,write,execute,grant,retype,phys,pin'");
		*rights |= right;
		text += length;
	} while (*text++);
	return 1;
}

/* The reference is borrowed. */
int to_cspace_or_none(PyObject *object, struct cspace **cspace)
{
	return object == Py_None || PyArg_Parse(object, "O!", &cspace_type, cspace);
}
