// SPDX-License-Identifier: MIT
/*
 * A private CNode, for a process whose CSpace is shared. Only a close-on-exec descriptor
 * holds it, so what is kept there goes however the process ends.
 */
#include "private.h"

#define CNODE_BITS	4

/* The first release's library empties the last slot whenever it likes. */
#define FIRST_TRY	(UT_SLOT_LIBRARY_LAST - 1)

/*
 * Returns a descriptor for an empty CNode, which another process may get too.
 *
 * Retype needs a slot, and all who share @cs use the same one, with no lock. A CNode
 * that is there already, maybe from a process that was killed, is as good as a new
 * one. Anything else belongs to a program with the first release's library.
 */
static int get_cnode(int cs)
{
	const struct ut_shape shape = { .type = UT_TYPE_CNODE, .size_bits = CNODE_BITS };
	__u64 slot = FIRST_TRY;

	while (slot >= UT_SLOT_LIBRARY_FIRST) {
		struct ut_cap_info info;
		int fd, err;

		err = ut_retype_reusable(cs, UT_SLOT_UNTYPED, &shape, slot, 1, UT_ANY_OFFSET, 0, NULL);
		if (!err || err == -EEXIST)
			err = ut_info(cs, slot, &info);
		if (err)
			return err;
		if (info.type != UT_TYPE_CNODE && info.type != UT_TYPE_EMPTY) {
			slot--;
			continue;
		}
		fd = ut_export(cs, slot, UT_SAME_RIGHTS, 0);
		if (fd == -ENOENT)
			continue;
		UT_KEEPING_ERROR(ut_delete(cs, slot));
		return fd;
	}
	return ut__fail_slot(UT_ERR_SLOT_OCCUPIED, FIRST_TRY, "the library's slots are all taken");
}

/* Returns the descriptor of a CNode of our own: whoever puts the untyped in first has it. */
int ut__private_cnode(int cs)
{
	int fd, err, untyped = ut_export(cs, UT_SLOT_UNTYPED, UT_SAME_RIGHTS, 0);

	if (untyped < 0)
		return untyped;
	do {
		fd = get_cnode(cs);
		err = fd < 0 ? 0 : ut_import(fd, untyped, UT__PRIVATE_UNTYPED, UT_SAME_RIGHTS);
		if (err)
			close(fd);
	} while (err == -EEXIST);
	close(untyped);
	return err ?: fd;
}
