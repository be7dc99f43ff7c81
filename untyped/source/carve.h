/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Carving one reusable object out of an untyped or a pool.
 */
#ifndef UT_SOURCE_CARVE_H
#define UT_SOURCE_CARVE_H

#include "untyped/source/untyped.h"

/**
 * struct ut_carving - one reusable object, for a caller that makes its capability
 * @source: an untyped capability with the retype right, or NULL for the pool that the
 *	call's claim is in
 * @address: where @source is, for errors
 * @shape: what to make, with an exact size. With no alignment, an object of a huge page
 *	or more is aligned to one if that fits.
 * @limit: see &struct ut_cmd_retype
 * @at: the address at which it starts, or 0 for any
 * @natural: take the lowest place that is as well aligned as any, as a claim does
 * @packed: with @natural, a huge page is alignment enough
 */
struct ut_carving {
	struct ut_cap *source;
	u64 address;
	struct ut_shape shape;
	u64 limit;
	u64 at;
	bool natural;
	bool packed;
};

struct ut_object *ut_carve(struct ut_call *call, const struct ut_carving *carving);

#endif
