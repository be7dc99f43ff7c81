/* SPDX-License-Identifier: GPL-2.0-only */
/* The sizes that programs built against the first release pass. No line may change. */
#ifndef SELFTESTS_RELEASED_H
#define SELFTESTS_RELEASED_H

#include "calls.h"
#include "seeded.h"

static const struct released {
	__u32 request;
	__u32 size;		/* of the argument */
	__u32 entry_size;	/* of its listing's entries, if it has a listing */
} first_release[] = {
	{ UT_IOC_VERSION, 88, 0 },
	{ UT_IOC_POOL, 96, 0 },
	{ UT_IOC_POOL_MAP, 48, 24 },
	{ UT_IOC_AUDIT, 16, 0 },
	{ UT_IOC_BATCH, 32, 0 },
	{ UT_IOC_CLAIM, 64, 0 },
	{ UT_IOC_CLAIMS, 48, 64 },
	{ UT_IOC_END_CLAIM, 24, 0 },
	{ UT_IOC_GRANT, 40, 0 },
	{ UT_IOC_BUDGET, 32, 0 },
	{ UT_IOC_COPY, 48, 0 },
	{ UT_IOC_MOVE, 32, 0 },
	{ UT_IOC_DELETE, 24, 0 },
	{ UT_IOC_REVOKE, 24, 0 },
	{ UT_IOC_INFO, 136, 0 },
	{ UT_IOC_SLOTS, 56, 112 },
	{ UT_IOC_TREE, 56, 112 },
	{ UT_IOC_EXPORT, 40, 0 },
	{ UT_IOC_IMPORT, 32, 0 },
	{ UT_IOC_DMABUF, 48, 0 },
	{ UT_IOC_RETYPE, 96, 0 },
	{ UT_IOC_MEASURE, 64, 0 },
	{ UT_IOC_UNTYPE, 32, 0 },
	{ UT_IOC_RESET, 24, 0 },
	{ UT_IOC_COMMIT, 56, 0 },
	{ UT_IOC_DECOMMIT, 48, 0 },
	{ UT_IOC_RESIZE, 32, 0 },
	{ UT_IOC_QUERY, 72, 0 },
	{ UT_IOC_SNAPSHOT, 40, 0 },
	{ UT_IOC_MAP, 72, 0 },
	{ UT_IOC_UNMAP, 48, 0 },
	{ UT_IOC_PROTECT, 48, 0 },
	{ UT_IOC_REGION, 64, 0 },
	{ UT_IOC_COW_POOL, 56, 0 },
	{ UT_IOC_PAGER, 32, 0 },
	{ UT_IOC_SIGNAL, 24, 0 },
	{ UT_IOC_WAIT, 40, 0 },
	{ UT_IOC_SEND, 176, 0 },
	{ UT_IOC_RECEIVE, 176, 0 },
	{ UT_IOC_CALL, 176, 0 },
	{ UT_IOC_REPLY, 176, 0 },
	{ UT_IOC_DEVICE_RANGE, 40, 0 },
	{ UT_IOC_DEVICE_BAR, 48, 0 },
	{ UT_IOC_DEVICE_OPEN, 96, 0 },
	{ UT_IOC_DEVICE_INFO, 136, 32 },
	{ UT_IOC_DEVICE_MEMORY, 48, 0 },
	{ UT_IOC_IRQ_BIND, 56, 0 },
	{ UT_IOC_IRQ_ACK, 24, 0 },
	{ UT_IOC_PORT_BIND, 48, 0 },
	{ UT_IOC_UNBIND, 24, 0 },
	{ UT_IOC_PORT_READ, 40, 0 },
	{ UT_IOC_PORT_WRITE, 40, 0 },
	{ UT_IOC_CONFIG_READ, 40, 0 },
	{ UT_IOC_DMA_MAP, 80, 0 },
	{ UT_IOC_DMA_UNMAP, 24, 0 },
	{ UT_IOC_DMA_SEGMENTS, 56, 16 },
	{ UT_IOC_DMA_SYNC, 40, 0 },
};

/* The least that a call accepts, whose argument has @size_today. */
static inline __u32 smallest_size(__u32 request, __u32 size_today)
{
	for (size_t i = 0; i < ARRAY_SIZE(first_release); i++) {
		if (first_release[i].request == request)
			return first_release[i].size;
	}
	return size_today;
}

#endif
