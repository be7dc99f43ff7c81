/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Holders share one CSpace and one supply of memory. Each has a row of slots, and
 * maps only what is in its own row, but anyone may act on any row.
 */
#ifndef STRESS_H
#define STRESS_H

#include "../access.h"
#include "../process.h"
#include "../seeded.h"

#define NR_HOLDERS	3
#define NR_ARENAS	2
#define NR_VIEWS	4
#define VIEW_SIZE	HUGE

/* Objects come from an arena, and pages from the supply. */
enum { SUPPLY = UNTYPED + 1, FIRST_ARENA };

struct scoreboard {
	_Atomic __u64 actions, own_marks, zeroes, signals, bus_errors, forks, unbinds;
	_Atomic __u64 buffers, ended_grants;
	/* The number of each holder's latest grant. */
	_Atomic __u64 grants[NR_HOLDERS];
	_Atomic bool failed;
};

extern struct scoreboard *board;
extern int cspace;
extern bool has_device;

/* main.c */
int rebind_edu(void);
int open_edu(__u64 dest);

/* actions.c */
int checked(int ret);
void act_on(int holder);

/* holder.c */
void run_holder(int holder) __attribute__((noreturn));

#endif
