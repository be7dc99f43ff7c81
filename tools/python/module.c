// SPDX-License-Identifier: MIT
/*
 * The extension's entry point.
 */
#include "native.h"

static struct PyModuleDef definition = {
	PyModuleDef_HEAD_INIT,
	.m_name = "untyped._native",
	.m_doc = "The part of the untyped package that calls libuntyped.",
	.m_size = -1,
};

PyMODINIT_FUNC PyInit__native(void)
{
	PyObject *module = PyModule_Create(&definition);

	if (!module)
		return NULL;
	if (add_errors(module) || add_info(module) ||
	    PyModule_AddType(module, &mapping_type) || PyModule_AddType(module, &buffer_type) ||
	    PyModule_AddType(module, &cspace_type) || PyModule_AddType(module, &grant_type) ||
	    PyModule_AddType(module, &driver_type) || PyModule_AddType(module, &registers_type) ||
	    PyModule_AddType(module, &dma_buffer_type) ||
	    PyModule_AddIntConstant(module, "UNTYPED", UT_SLOT_UNTYPED))
		Py_CLEAR(module);
	return module;
}
