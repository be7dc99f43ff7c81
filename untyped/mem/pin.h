/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Pins: references that the rest of Linux takes on an object's pages.
 */
#ifndef UT_MEM_PIN_H
#define UT_MEM_PIN_H

#include "untyped/mem/mappable.h"

u32 ut_pins_run(struct ut_core *core, const struct ut_family *family, u32 frame, u32 most,
		bool *pinned);
void ut_pins_survey(struct ut_call *call, struct ut_object *obj, struct ut_cap_info *info);

/* Context: Needs the tree lock. */
struct ut_cap *ut_find_pinnable(struct ut_call *call, u64 address, u8 rights);
int ut_check_pinnable(struct ut_call *call, u64 address, struct ut_cap *cap, u8 rights);

/* Context: Needs the commit_lock. */
int ut_check_unpinned(struct ut_call *call, u64 address, struct ut_mappable *m);

#endif
