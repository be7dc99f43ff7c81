/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * What loading and unloading call in untyped/named/.
 */
#ifndef UT_LINUX_NAMES_H
#define UT_LINUX_NAMES_H

int ut_names_init(void);
void ut_names_exit(void);
void ut_board_buffers_init(void);
void ut_board_buffers_exit(void);

#endif
