// SPDX-License-Identifier: MIT
/*
 * untyped.Info: what a slot holds.
 */
#include "native.h"

static PyStructSequence_Field fields[] = {
	{ "type", "such as 'mo', or 'empty'" },
	{ "rights", "such as 'read,write'" },
	{ "size", "in bytes" },
	{ "phys", "the address of an untyped or Frame; 0 without the phys right" },
	{ "badge", "the badge, or 0" },
	{ "watermark", "an untyped's next free offset" },
	{ "free_list", "an untyped's free pages, other than those that follow its watermark" },
	{ "committed", "pages committed from an untyped, or to a MemoryObject" },
	{ "children", "an untyped's live objects, or another capability's descendants" },
	{ "reusable", "whether the object's pages are free again when it dies" },
	{ "lost", "whether a snapshot no longer has what was there when it was taken" },
	{}
};

static PyStructSequence_Desc description = {
	.name = "untyped.Info",
	.doc = "A capability and its object, from CSpace.info().",
	.fields = fields,
	.n_in_sequence = sizeof(fields) / sizeof(*fields) - 1,
};

static PyTypeObject *info_type;

int add_info(PyObject *module)
{
	info_type = PyStructSequence_NewType(&description);
	return info_type ? PyModule_AddType(module, info_type) : -1;
}

PyObject *new_info(const struct ut_cap_info *info)
{
	char rights[UT_TEXT_MAX];

	return PyObject_CallFunction((PyObject *)info_type, "((ssKKKKKKKOO))",
				     ut_type_name(info->type) ?: "unknown",
				     ut_rights_format(info->rights, rights, sizeof(rights)),
				     info->size, info->phys, info->badge, info->watermark,
				     info->free_list, info->committed, info->children,
				     info->flags & UT_INFO_REUSABLE ? Py_True : Py_False,
				     info->flags & UT_INFO_LOST ? Py_True : Py_False);
}
