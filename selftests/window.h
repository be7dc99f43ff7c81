/* SPDX-License-Identifier: GPL-2.0-only */
/* The "window" fixture: a claim, with a VSpace in slot VSPACE that is mapped at self->base. */
#ifndef SELFTESTS_WINDOW_H
#define SELFTESTS_WINDOW_H

#include "objects.h"

#define VSPACE		19
#define WINDOW_SIZE	(512 * HUGE)

/* These count in pages. */
#define AT(page)	(self->base + (page) * PAGE)
#define TRY_MAP(page, cap, first, pages, rights) \
	cmd_map(self->fd, VSPACE, (page) * PAGE, cap, (first) * PAGE, (pages) * PAGE, rights)
#define TRY_PROTECT(page, pages, rights) \
	cmd_protect(self->fd, VSPACE, (page) * PAGE, (pages) * PAGE, rights)
#define TRY_UNMAP(page, pages)	cmd_unmap(self->fd, VSPACE, (page) * PAGE, (pages) * PAGE)

#define MAP(...)	MUST(TRY_MAP(__VA_ARGS__))
#define PROTECT(...)	MUST(TRY_PROTECT(__VA_ARGS__))
#define UNMAP(...)	MUST(TRY_UNMAP(__VA_ARGS__))

FIXTURE(window) {
	int fd;
	int descriptor;
	char *base;
};

FIXTURE_SETUP(window)
{
	self->fd = watch_claim(_metadata, CLAIM_SIZE, CLAIM_BUDGET);
	if (self->fd < 0)
		return;
	MAKE(VSPACE, 0, VSPACE);
	self->descriptor = EXPORT(VSPACE, UT_SAME_RIGHTS);
	self->base = MAP_FD(self->descriptor, WINDOW_SIZE, PROT_RW);
}

FIXTURE_TEARDOWN(window)
{
	check_pool(_metadata);
}

#endif
