/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Tracepoints. Each fires once its operation is over, whether or not it failed.
 */
#undef TRACE_SYSTEM
#define TRACE_SYSTEM untyped

#if !defined(UT_LINUX_TRACE_H) || defined(TRACE_HEADER_MULTI_READ)
#define UT_LINUX_TRACE_H

#include <linux/tracepoint.h>

#include "uapi/untyped.h"

TRACE_EVENT(ut_retype,
	TP_PROTO(const struct ut_cmd_retype *cmd, int ret),
	TP_ARGS(cmd, ret),
	TP_STRUCT__entry(
		__field(u64, untyped)
		__field(u64, dest)
		__field(u64, count)
		__field(u64, stride)
		__field(u32, type)
		__field(int, ret)
	),
	TP_fast_assign(
		__entry->untyped = cmd->untyped;
		__entry->dest = cmd->dest;
		__entry->count = cmd->count;
		__entry->stride = ret ? 0 : cmd->stride;
		__entry->type = cmd->shape.type;
		__entry->ret = ret;
	),
	TP_printk("untyped=%llu dest=%llu type=%u count=%llu stride=%llu ret=%d",
		  __entry->untyped, __entry->dest, __entry->type, __entry->count,
		  __entry->stride, __entry->ret)
);

DECLARE_EVENT_CLASS(ut_pages,
	TP_PROTO(u64 mo, u64 first, u64 count, u64 changed, int ret),
	TP_ARGS(mo, first, count, changed, ret),
	TP_STRUCT__entry(
		__field(u64, mo)
		__field(u64, first)
		__field(u64, count)
		__field(u64, changed)
		__field(int, ret)
	),
	TP_fast_assign(
		__entry->mo = mo;
		__entry->first = first;
		__entry->count = count;
		__entry->changed = ret ? 0 : changed;
		__entry->ret = ret;
	),
	TP_printk("mo=%llu first=%llu count=%llu changed=%llu ret=%d", __entry->mo,
		  __entry->first, __entry->count, __entry->changed, __entry->ret)
);

DEFINE_EVENT(ut_pages, ut_commit,
	TP_PROTO(u64 mo, u64 first, u64 count, u64 changed, int ret),
	TP_ARGS(mo, first, count, changed, ret)
);

DEFINE_EVENT(ut_pages, ut_decommit,
	TP_PROTO(u64 mo, u64 first, u64 count, u64 changed, int ret),
	TP_ARGS(mo, first, count, changed, ret)
);

TRACE_EVENT(ut_revoke,
	TP_PROTO(u64 cap, int ret),
	TP_ARGS(cap, ret),
	TP_STRUCT__entry(
		__field(u64, cap)
		__field(int, ret)
	),
	TP_fast_assign(
		__entry->cap = cap;
		__entry->ret = ret;
	),
	TP_printk("cap=%llu ret=%d", __entry->cap, __entry->ret)
);

/* The offset is in the descriptor. The cause is 0, or why a pager would be asked. */
TRACE_EVENT(ut_fault,
	TP_PROTO(u64 offset, bool write, bool huge, int cause),
	TP_ARGS(offset, write, huge, cause),
	TP_STRUCT__entry(
		__field(u64, offset)
		__field(int, cause)
		__field(bool, write)
		__field(bool, huge)
	),
	TP_fast_assign(
		__entry->offset = offset;
		__entry->cause = cause;
		__entry->write = write;
		__entry->huge = huge;
	),
	TP_printk("offset=%#llx write=%d huge=%d cause=%d", __entry->offset, __entry->write,
		  __entry->huge, __entry->cause)
);

#endif

/* "linux" is a macro, so the path cannot name this directory. Kbuild adds it. */
#undef TRACE_INCLUDE_PATH
#define TRACE_INCLUDE_PATH .
#define TRACE_INCLUDE_FILE trace
#include <trace/define_trace.h>
