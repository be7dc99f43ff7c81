/* SPDX-License-Identifier: GPL-2.0-only */
/* A model of the module, under libuntyped, for running the allocators on the host. */
#ifndef ALLOC_MODEL_H
#define ALLOC_MODEL_H

#include <stdbool.h>
#include <untyped.h>

/* If not 0, this counts down with each call that takes budget, and the last one fails. */
extern unsigned int model_fail_in;

/* Puts an untyped in an empty slot. Any number will do for the CSpace. */
void model_untyped(__u64 slot, __u64 phys, __u64 size, bool device);

#endif
