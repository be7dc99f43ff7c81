/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * DMA mappings: a range of a Frame or MemoryObject that a device can reach.
 */
#ifndef UT_DEVICE_DMA_H
#define UT_DEVICE_DMA_H

#include "untyped/cap/call.h"

/* Handlers. */
int ut_op_dma_map(struct ut_call *call, struct ut_cmd_dma_map *cmd);
int ut_op_dma_unmap(struct ut_call *call, struct ut_cmd_cap *cmd);
int ut_op_dma_segments(struct ut_call *call, struct ut_cmd_cap_list *cmd);
int ut_op_dma_sync(struct ut_call *call, struct ut_cmd_dma_sync *cmd);

#endif
