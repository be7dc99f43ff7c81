/* SPDX-License-Identifier: GPL-2.0-only */
#ifndef UT_TYPES_H
#define UT_TYPES_H

#include "untyped/cap/object.h"

extern const struct ut_upcalls ut_upcalls;

#endif
