/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * A sequence is a list of steps that name descriptors and mappings by small
 * numbers. A step that names one that is missing does nothing, and the model
 * predicts errors, so any part of a sequence is a sequence too.
 */
#ifndef STEPS_H
#define STEPS_H

#include "model.h"

#define NR_DESCRIPTORS	12
#define NR_VIEWS	6

/* No ioctl has these numbers. */
enum { STEP_CLOSE = 1, STEP_MMAP, STEP_MUNMAP, STEP_MPROTECT, STEP_READ, STEP_WRITE };

struct step {
	__u32 what;		/* an ioctl, or one of the above */
	__u8 via;		/* the descriptor that it acts on */
	__u8 other;		/* the descriptor that it makes, imports or ends, or the view */
	union {
		union argument arg;
		struct {
			__u64 first, count;
			int prot;
		} mapping;
		struct {
			__u64 page, word;
			__u32 part;
			bool as_debugger;
		} access;
	};
};

/* It lasts while its @fd is open or a view maps it. */
struct descriptor {
	struct cap *cap;
	int fd;
	int users;
};

/* A mapping of a descriptor, in pages. */
struct view {
	struct descriptor *of;
	char *memory;
	__u64 first, count;
	int prot;
};

/* NULL or all zeroes where there is none. */
extern struct descriptor *descriptors[NR_DESCRIPTORS];
extern struct view views[NR_VIEWS];

enum outcome { SKIPPED, REFUSED, OVER_BUDGET, SUCCEEDED };

/* run.c */
enum outcome run_step(const struct step *step);
const char *step_name(__u32 what);
void print_step(const struct step *step);
void drop_descriptor(struct descriptor *descriptor);
__u64 inspect(int monitor, __u64 slots_elsewhere);
void close_all(void);

/* views.c */
void views_start(const struct ut_cmd_pool *pool);
enum outcome run_view_step(const struct step *step);

/* choose.c */
struct reachable {
	struct cap *cap;
	__u64 address;
};

int list_reachable(struct cap *self, struct reachable *list, int room);

/* generate.c */
void start_sequence(struct step *step);
void next_step(struct step *step);
__u32 kind_of_step(unsigned int n);

#endif
