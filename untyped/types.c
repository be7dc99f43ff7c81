// SPDX-License-Identifier: GPL-2.0-only
/*
 * What the lower tiers reach in the higher ones: every type that retype can make, and more.
 */
#include "untyped/device/binding.h"
#include "untyped/ipc/endpoint.h"
#include "untyped/ipc/notification.h"
#include "untyped/map/vspace.h"
#include "untyped/mem/frame.h"
#include "untyped/mem/mo.h"
#include "untyped/mem/recall.h"
#include "untyped/types.h"

/* Linux runs the threads, so these two only take memory. */
static const struct ut_type_ops tcb_type = {
	.id = UT_TYPE_TCB,
	.struct_size = sizeof(struct ut_object),
	.extent = { .size = UT_TCB_SIZE, .align = UT_TCB_SIZE },
};

static const struct ut_type_ops sched_context_type = {
	.id = UT_TYPE_SCHED_CONTEXT,
	.struct_size = sizeof(struct ut_object),
	.extent = { .size = UT_SCHED_CONTEXT_SIZE, .align = UT_SCHED_CONTEXT_SIZE },
};

const struct ut_upcalls ut_upcalls = {
	.types = {
		[UT_TYPE_UNTYPED] = &ut_untyped_type,
		[UT_TYPE_FRAME] = &ut_frame_type,
		[UT_TYPE_MO] = &ut_mo_type,
		[UT_TYPE_CNODE] = &ut_cnode_type,
		[UT_TYPE_VSPACE] = &ut_vspace_type,
		[UT_TYPE_ENDPOINT] = &ut_endpoint_type,
		[UT_TYPE_NOTIFICATION] = &ut_notification_type,
		[UT_TYPE_TCB] = &tcb_type,
		[UT_TYPE_SCHED_CONTEXT] = &sched_context_type,
		[UT_TYPE_IRQ_HANDLER] = &ut_irq_handler_type,
		[UT_TYPE_IO_PORT] = &ut_io_port_type,
	},
	.recall = ut_recall,
	.zap = ut_region_zap,
};
