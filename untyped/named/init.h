/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * What loading and unloading call in this tier.
 */
#ifndef UT_NAMED_INIT_H
#define UT_NAMED_INIT_H

int ut_names_init(void);
void ut_names_exit(void);
void ut_board_buffers_init(void);
void ut_board_buffers_exit(void);

#endif
