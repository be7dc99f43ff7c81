/* SPDX-License-Identifier: MIT */
/*
 * The registers of QEMU's edu device, in BAR 0.
 */
#ifndef EDU_H
#define EDU_H

#include <linux/types.h>

#define EDU_VENDOR		0x1234
#define EDU_DEVICE		0x11e8
#define EDU_ID			0x010000ed

#define EDU_STATUS_INTERRUPT	0x80	/* interrupt when a factorial is ready */

#define EDU_IRQ_FACTORIAL	0x001
#define EDU_IRQ_DMA		0x100

#define EDU_DMA_START		0x1
#define EDU_DMA_TO_RAM		0x2
#define EDU_DMA_INTERRUPT	0x4

/* The device's own memory. QEMU 7.2 aborts on a transfer that reaches its last byte. */
#define EDU_BUFFER		0x40000
#define EDU_BUFFER_SIZE		4095

struct edu {
	__u32 id;
	__u32 inverter;
	__u32 factorial;
	__u32 unused_0c[5];
	__u32 status;
	__u32 irq_status;
	__u32 unused_28[14];
	__u32 irq_raise;
	__u32 irq_clear;
	__u32 unused_68[6];
	__u64 dma_source;
	__u64 dma_dest;
	__u64 dma_count;
	__u64 dma_command;
};

#endif
