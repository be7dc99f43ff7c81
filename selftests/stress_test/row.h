/* SPDX-License-Identifier: GPL-2.0-only */
/* A holder's row of slots. */
#ifndef ROW_H
#define ROW_H

#include "stress.h"

enum column {
	SOURCE, MO, CLONE, FRAME, DONOR, COPY, VSPACE, ENDPOINT, NOTIFICATION, RECEIVED, HANDLER,
	DEVICE, BAR, REGISTERS, DMA, PIECE, SPARE, SPARE_2, SPARE_3, NR_COLUMNS
};

static inline __u64 slot_of(int holder, enum column column)
{
	return 100 + holder * NR_COLUMNS + column;
}

#endif
