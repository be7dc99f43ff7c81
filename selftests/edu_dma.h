/* SPDX-License-Identifier: GPL-2.0-only */
/* Transfers between RAM and the edu device's own memory. */
#ifndef SELFTESTS_EDU_DMA_H
#define SELFTESTS_EDU_DMA_H

#include "device.h"

#define EDU_MEMORY	0x40000
#define EDU_DMA_RUN	1
#define EDU_DMA_TO_RAM	2
#define EDU_DMA_IRQ	4
#define CHUNK		512

static inline void start_dma(char *registers, __u64 address, __u32 command)
{
	bool to_ram = command & EDU_DMA_TO_RAM;

	poke(registers + EDU_DMA_SOURCE, to_ram ? EDU_MEMORY : address);
	poke(registers + EDU_DMA_DEST, to_ram ? address : EDU_MEMORY);
	poke(registers + EDU_DMA_COUNT, CHUNK);
	write32(registers, EDU_DMA_COMMAND, command | EDU_DMA_RUN);
}

/* The device takes 100 ms over each transfer, and then makes it all at once. */
static inline void finish_dma(char *registers)
{
	while (read32(registers, EDU_DMA_COMMAND) & EDU_DMA_RUN)
		usleep(5000);
}

static inline void run_dma(char *registers, __u64 address, __u32 command)
{
	start_dma(registers, address, command);
	finish_dma(registers);
}

#define LOAD(address)	run_dma(registers, address, 0)
#define STORE(address)	run_dma(registers, address, EDU_DMA_TO_RAM)

#endif
