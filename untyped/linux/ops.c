// SPDX-License-Identifier: GPL-2.0-only
/*
 * The table of ioctls.
 */
#include <linux/nospec.h>

#include "untyped/cap/cspace.h"
#include "untyped/device/binding.h"
#include "untyped/device/dma.h"
#include "untyped/device/irq.h"
#include "untyped/device/ledger.h"
#include "untyped/device/port.h"
#include "untyped/device/range.h"
#include "untyped/device/reset.h"
#include "untyped/ipc/message.h"
#include "untyped/ipc/notification.h"
#include "untyped/linux/kernel.h"
#include "untyped/linux/pager.h"
#include "untyped/linux/pools.h"
#include "untyped/linux/trace.h"
#include "untyped/map/vspace.h"
#include "untyped/mem/mo.h"
#include "untyped/mem/query.h"
#include "untyped/source/claim.h"
#include "untyped/source/place.h"
#include "untyped/source/retype.h"

/* Defines do_NAME(), the handler that passes the typed argument to ut_op_NAME(). */
#define HANDLER(name)					\
static int do_##name(struct ut_request *req)		\
{							\
	return ut_op_##name(&req->call, req->cmd);	\
}

HANDLER(claims)
HANDLER(end_claim)
HANDLER(end_grant)
HANDLER(budget)
HANDLER(copy)
HANDLER(move)
HANDLER(delete)
HANDLER(info)
HANDLER(slots)
HANDLER(tree)
HANDLER(measure)
HANDLER(untype)
HANDLER(reset)
HANDLER(resize)
HANDLER(query)
HANDLER(snapshot)
HANDLER(map)
HANDLER(unmap)
HANDLER(protect)
HANDLER(region)
HANDLER(cow_pool)
HANDLER(pager)
HANDLER(signal)
HANDLER(wait)
HANDLER(send)
HANDLER(receive)
HANDLER(reply)
HANDLER(device_info)
HANDLER(device_memory)
HANDLER(device_reset)
HANDLER(device_quiet)
HANDLER(held_back)
HANDLER(release)
HANDLER(irq_bind)
HANDLER(irq_eventfd)
HANDLER(irq_ack)
HANDLER(port_bind)
HANDLER(unbind)
HANDLER(port_read)
HANDLER(port_write)
HANDLER(config_read)
HANDLER(dma_map)
HANDLER(dma_unmap)
HANDLER(dma_segments)
HANDLER(dma_sync)

/* Defines do_NAME(), for a handler that starts once the dispatcher has checked and left. */
#define UNLOCKED_HANDLER(name, handler)			\
static int do_##name(struct ut_request *req)		\
{							\
	ut_call_leave(&req->call);			\
	return handler(req);				\
}

UNLOCKED_HANDLER(audit, ut_status_audit)
UNLOCKED_HANDLER(take_range, ut_take_range)
UNLOCKED_HANDLER(take_bar, ut_take_bar)
UNLOCKED_HANDLER(take_device, ut_take_device)

static int do_retype(struct ut_request *req)
{
	int ret = ut_op_retype(&req->call, req->cmd);

	trace_ut_retype(req->cmd, ret);
	return ret;
}

static int do_commit(struct ut_request *req)
{
	struct ut_cmd_commit *cmd = req->cmd;
	int ret = ut_op_commit(&req->call, cmd);

	trace_ut_commit(cmd->mo, cmd->first, cmd->count, cmd->committed, ret);
	return ret;
}

static int do_decommit(struct ut_request *req)
{
	struct ut_cmd_decommit *cmd = req->cmd;
	int ret = ut_op_decommit(&req->call, cmd);

	trace_ut_decommit(cmd->mo, cmd->first, cmd->count, cmd->decommitted, ret);
	return ret;
}

static int do_revoke(struct ut_request *req)
{
	struct ut_cmd_cap *cmd = req->cmd;
	int ret = ut_op_revoke(&req->call, cmd);

	/* The work is done as the call leaves. */
	ut_call_leave(&req->call);
	trace_ut_revoke(cmd->cap, ret);
	return ret;
}

#define OP(name, type, last, handler, who, ...)					\
	[_IOC_NR(UT_IOC_##name)] = {						\
		.run = (handler),						\
		UT_OP_ARGUMENT(type, last),					\
		.needs = (who),							\
		__VA_ARGS__							\
	}

#define REPLIES			.replies = true
#define REPORTS			.replies = true, .reports = true
#define RESERVED(type)		.reserved = offsetof(struct type, reserved)
#define LISTS			UT_OP_LISTS

#define ANYONE	0
#define HOLDER	UT_NEEDS_CAP
#define CSPACE	(UT_NEEDS_CAP | UT_NEEDS_CSPACE)
#define OPENER	(CSPACE | UT_NEEDS_OPENER)
#define VIEWER	UT_NEEDS_CSPACE
#define AUDITOR	(VIEWER | UT_NEEDS_OPENER_OR_ADMIN)
#define ADMIN	(VIEWER | UT_NEEDS_ADMIN)
#define TAKER	(VIEWER | UT_NEEDS_OPENER)

static const struct ut_op ops[] = {
	OP(VERSION, ut_cmd_version, descriptor_cost, ut_status_version, ANYONE, REPLIES),
	OP(POOL, ut_cmd_pool, claims, ut_status_pool, VIEWER, REPLIES),
	OP(POOL_MAP, ut_cmd_pool_map, list, ut_status_pool_map, AUDITOR, RESERVED(ut_cmd_pool_map),
	   LISTS(ut_cmd_pool_map, ut_pool_run, reserved)),
	OP(AUDIT, ut_cmd_audit, hdr, do_audit, AUDITOR, REPLIES),
	OP(BATCH, ut_cmd_batch, done, ut_run_batch, ANYONE, REPORTS, .flags = UT_RESTARTED),
	OP(POOLS, ut_cmd_list, list, ut_pools_list, VIEWER,
	   LISTS(ut_cmd_list, ut_pool_entry, reserve)),

	OP(CLAIM, ut_cmd_claim, id, ut_file_claim, OPENER, REPLIES,
	   RESERVED(ut_cmd_claim),
	   .flags = UT_CLAIM_ALL | UT_CLAIM_DIE_WITH_OPENER | UT_CLAIM_PACKED),
	OP(CLAIMS, ut_cmd_list, list, do_claims, ADMIN,
	   LISTS(ut_cmd_list, ut_claim_entry, comm)),
	OP(END_CLAIM, ut_cmd_end_claim, id, do_end_claim, ADMIN),
	OP(GRANT, ut_cmd_grant, fd, ut_file_grant, CSPACE, REPLIES,
	   .flags = UT_FD_INHERIT | UT_GRANT_FALLBACK | UT_GRANT_DIE_WITH_FD),
	OP(END_GRANT, ut_cmd_end_claim, id, do_end_grant, CSPACE),
	OP(BUDGET, ut_cmd_budget, used, do_budget, CSPACE, REPLIES),

	OP(COPY, ut_cmd_copy, reserved, do_copy, CSPACE, RESERVED(ut_cmd_copy)),
	OP(MOVE, ut_cmd_move, dest, do_move, CSPACE),
	OP(DELETE, ut_cmd_cap, cap, do_delete, CSPACE),
	OP(REVOKE, ut_cmd_cap, cap, do_revoke, CSPACE),
	OP(INFO, ut_cmd_info, info, do_info, HOLDER, REPLIES),
	OP(SLOTS, ut_cmd_cap_list, list, do_slots, CSPACE,
	   LISTS(ut_cmd_cap_list, ut_cap_info, pinned)),
	OP(TREE, ut_cmd_cap_list, list, do_tree, CSPACE,
	   LISTS(ut_cmd_cap_list, ut_cap_info, pinned)),
	OP(EXPORT, ut_cmd_export, fd, ut_file_export, CSPACE, REPLIES,
	   .flags = UT_FD_INHERIT | UT_EXPORT_PINNABLE),
	OP(IMPORT, ut_cmd_import, fd, ut_file_import, CSPACE),
	OP(DMABUF, ut_cmd_dmabuf, fd, ut_file_dmabuf, ANYONE, REPLIES,
	   .flags = UT_FD_INHERIT | UT_DMABUF_OF_FD),

	OP(RETYPE, ut_cmd_retype, phys, do_retype, CSPACE, REPLIES,
	   .flags = UT_RETYPE_AT | UT_RETYPE_REUSABLE),
	OP(MEASURE, ut_cmd_measure, align, do_measure, ANYONE, REPLIES),
	OP(UNTYPE, ut_cmd_untype, cap, do_untype, CSPACE),
	OP(RESET, ut_cmd_cap, cap, do_reset, CSPACE),
	OP(BUFFER, ut_cmd_buffer, reserved, ut_file_buffer, ANYONE, REPLIES,
	   RESERVED(ut_cmd_buffer), .flags = UT_FD_INHERIT | UT_EXPORT_PINNABLE),
	OP(ROOM, ut_cmd_room, longest, ut_file_room, ANYONE, REPLIES),

	OP(COMMIT, ut_cmd_commit, committed, do_commit, CSPACE, REPLIES),
	OP(DECOMMIT, ut_cmd_decommit, decommitted, do_decommit, CSPACE, REPLIES),
	OP(RESIZE, ut_cmd_resize, pages, do_resize, CSPACE),
	OP(QUERY, ut_cmd_query, map_count, do_query, HOLDER, REPLIES),
	OP(SNAPSHOT, ut_cmd_snapshot, untyped, do_snapshot, CSPACE,
	   .flags = UT_SNAPSHOT_EXPENDABLE),
	OP(POPULATE, ut_cmd_populate, length, ut_populate, ANYONE, .flags = UT_POPULATE_READ),
	OP(SYNC, ut_cmd_sync, length, ut_sync_frame, HOLDER,
	   .flags = UT_SYNC_FOR_DEVICE | UT_SYNC_FOR_CPU),

	OP(MAP, ut_cmd_map, reserved, do_map, CSPACE, RESERVED(ut_cmd_map)),
	OP(UNMAP, ut_cmd_range, reserved, do_unmap, CSPACE, RESERVED(ut_cmd_range)),
	OP(PROTECT, ut_cmd_range, reserved, do_protect, CSPACE, RESERVED(ut_cmd_range)),
	OP(REGION, ut_cmd_region, rights, do_region, HOLDER, REPLIES),
	OP(COW_POOL, ut_cmd_cow_pool, low, do_cow_pool, CSPACE,
	   .flags = UT_COW_REPLENISH),
	OP(PAGER, ut_cmd_pager, endpoint, do_pager, CSPACE),

	OP(SIGNAL, ut_cmd_cap, cap, do_signal, HOLDER),
	OP(WAIT, ut_cmd_wait, badges, do_wait, HOLDER, REPLIES),
	OP(SEND, ut_cmd_ipc, message, do_send, HOLDER, .flags = UT_SEND_QUEUE),
	OP(RECEIVE, ut_cmd_ipc, message, do_receive, HOLDER, REPLIES),
	OP(CALL, ut_cmd_ipc, message, ut_run_call, ANYONE, REPLIES, .flags = UT_RESTARTED),
	OP(REPLY, ut_cmd_ipc, message, do_reply, HOLDER, .flags = UT_REPLY_REFUSE),
	OP(SERVE, ut_cmd_serve, message, ut_pager_serve, ANYONE, REPORTS,
	   .flags = UT_SERVE_RECEIVE),

	OP(RELEASE, ut_cmd_release, name, do_release, ADMIN),
	OP(HELD_BACK, ut_cmd_list, list, do_held_back, ADMIN,
	   LISTS(ut_cmd_list, ut_held_back, memory)),
	OP(DEVICE_QUIET, ut_cmd_cap, cap, do_device_quiet, HOLDER),
	OP(DEVICE_RESET, ut_cmd_cap, cap, do_device_reset, HOLDER),
	OP(IRQ_EVENTFD, ut_cmd_irq_eventfd, vectors, do_irq_eventfd, CSPACE),
	OP(DEVICE_RANGE, ut_cmd_device_range, size, do_take_range, TAKER),
	OP(DEVICE_BAR, ut_cmd_device_bar, size, do_take_bar, TAKER, REPLIES,
	   RESERVED(ut_cmd_device_bar)),
	OP(DEVICE_OPEN, ut_cmd_device_open, name, do_take_device, TAKER,
	   RESERVED(ut_cmd_device_open),
	   .flags = UT_OPEN_UNSAFE_DMA | UT_OPEN_RESET | UT_OPEN_NO_RESET),
	OP(DEVICE_INFO, ut_cmd_device_info, name, do_device_info, HOLDER,
	   LISTS(ut_cmd_device_info, ut_device_part, size)),
	OP(DEVICE_MEMORY, ut_cmd_device_memory, size, do_device_memory, CSPACE, REPLIES,
	   RESERVED(ut_cmd_device_memory)),
	OP(IRQ_BIND, ut_cmd_irq_bind, reserved, do_irq_bind, CSPACE,
	   RESERVED(ut_cmd_irq_bind)),
	OP(IRQ_ACK, ut_cmd_cap, cap, do_irq_ack, HOLDER),
	OP(PORT_BIND, ut_cmd_port_bind, reserved, do_port_bind, CSPACE,
	   RESERVED(ut_cmd_port_bind)),
	OP(UNBIND, ut_cmd_cap, cap, do_unbind, CSPACE),
	OP(PORT_READ, ut_cmd_io, reserved, do_port_read, HOLDER, REPLIES,
	   RESERVED(ut_cmd_io)),
	OP(PORT_WRITE, ut_cmd_io, reserved, do_port_write, HOLDER, RESERVED(ut_cmd_io)),
	OP(CONFIG_READ, ut_cmd_io, reserved, do_config_read, HOLDER, REPLIES,
	   RESERVED(ut_cmd_io)),
	OP(DMA_MAP, ut_cmd_dma_map, segments, do_dma_map, CSPACE, REPLIES,
	   .flags = UT_DMA_TO_DEVICE | UT_DMA_FROM_DEVICE | UT_DMA_SCATTER | UT_DMA_AT |
		    UT_DMA_AT_OR_ABOVE),
	OP(DMA_UNMAP, ut_cmd_cap, cap, do_dma_unmap, CSPACE),
	OP(DMA_SEGMENTS, ut_cmd_cap_list, list, do_dma_segments, HOLDER,
	   LISTS(ut_cmd_cap_list, ut_dma_segment, size)),
	OP(DMA_SYNC, ut_cmd_dma_sync, length, do_dma_sync, HOLDER,
	   .flags = UT_SYNC_FOR_DEVICE | UT_SYNC_FOR_CPU),
};

/* The calls of a higher tier. Set before the device is registered. */
static const struct ut_op *more_ops;
static unsigned int first_more, nr_more;

/* Adds @count calls, from number @first on. */
void ut_ops_extend(const struct ut_op *table, unsigned int first, unsigned int count)
{
	more_ops = table;
	first_more = first;
	nr_more = count;
}

const struct ut_op *ut_find_op(unsigned int number)
{
	unsigned int nr = _IOC_NR(number);
	const struct ut_op *op;

	if (number != UT_IOC(nr))
		return NULL;
	if (nr < ARRAY_SIZE(ops))
		op = &ops[array_index_nospec(nr, ARRAY_SIZE(ops))];
	else if (nr - first_more < nr_more)
		op = &more_ops[array_index_nospec(nr - first_more, nr_more)];
	else
		return NULL;
	return op->run ? op : NULL;
}
