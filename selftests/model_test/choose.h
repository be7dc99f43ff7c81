/* SPDX-License-Identifier: GPL-2.0-only */
/* Arguments for random steps: mostly ones that can work, given the model's state. */
#ifndef CHOOSE_H
#define CHOOSE_H

#include "../seeded.h"
#include "steps.h"

/* The capability behind the address that was chosen last, or NULL. */
extern struct cap *chosen;

void choose_from(struct cap *self);
int count_reachable(__u32 type);
__u64 choose_cap(__u32 type);
__u64 choose_victim(__u32 type);
__u64 choose_cap_to(const struct object *object);
__u64 choose_empty(void);
__u32 choose_rights(void);
__u64 choose_page(const struct object *object);
__u64 choose_count(const struct object *object, __u64 first);
struct region *choose_region(const struct object *vspace);

/* generate_views.c */
bool gen_close(struct step *step);
bool gen_mmap(struct step *step);
bool gen_munmap(struct step *step);
bool gen_mprotect(struct step *step);
bool gen_access(struct step *step);

#endif
