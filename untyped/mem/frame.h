/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Frames: contiguous memory that can be mapped.
 */
#ifndef UT_MEM_FRAME_H
#define UT_MEM_FRAME_H

#include "untyped/mem/mappable.h"

/**
 * struct ut_frame - a Frame
 * @map: the header
 * @family: of which it is the only member
 */
struct ut_frame {
	struct ut_mappable map;
	struct ut_family family;
};

extern const struct ut_type_ops ut_frame_type;

static inline struct ut_frame *ut_to_frame(struct ut_object *obj)
{
	return container_of(obj, struct ut_frame, map.obj);
}

static inline struct pmm_owner ut_frame_owner(const struct ut_core *core,
					      const struct ut_frame *frame)
{
	return PMM_OWNER(PMM_UNTYPED_RESERVED, PMM_UNTYPED_FRAME, ut_id(core, frame));
}

int ut_frame_set_cache(struct ut_core *core, struct ut_frame *frame, enum ut_cache cache);

#endif
