/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The raw ioctls. A wrapper returns 0, or the descriptor that it made, or a
 * negative errno with the detail in last_error. For an unusual argument, fill
 * in the struct and use CALL().
 */
#ifndef SELFTESTS_CALLS_H
#define SELFTESTS_CALLS_H

#include <errno.h>
#include <fcntl.h>
#include <stdint.h>
#include <string.h>
#include <sys/ioctl.h>

#include <linux/untyped.h>

#if defined(__x86_64__) || defined(__i386__)
#define ON_X86			true
#else
#define ON_X86			false
#endif
#define UNCACHED_CAN_EXECUTE	ON_X86

/* Linux on 32-bit ARM gives a debugger no way into a PFN mapping. */
#ifdef __arm__
#define DEBUGGER_SEES		false
#else
#define DEBUGGER_SEES		true
#endif
#define NO_DEBUGGER		"this architecture keeps debuggers out of PFN mappings"

/* The Makefile sets this for a kernel whose pages are not 4 KiB. */
#ifndef PAGE_BITS
#define PAGE_BITS	12
#endif
#define PAGE		(1ULL << PAGE_BITS)

/*
 * A test's sizes are as written with 4 KiB pages, and grow with larger ones, so that MIB is
 * always 256 pages. A size that hardware or Linux fixes is written as a plain number.
 */
#define KIB		(PAGE / 4)
#define MIB		(1024 * KIB)
#define GIB		(1024 * MIB)
#define BITS(bits)	((bits) + PAGE_BITS - 12)

/* One radix leaf too. It grows faster. */
#define HUGE		(PAGE / 8 * PAGE)
#define HUGE_PAGES	(HUGE / PAGE)

/* A physical address at which the test machine has nothing. */
#ifdef __arm__
#define VACANT_ADDRESS	0xb000000
#else
#define VACANT_ADDRESS	(60ULL << 30)
#endif

#define UNTYPED		UT_SLOT_UNTYPED
#define READ_ONLY	UT_RIGHT_READ
#define READ_WRITE	(UT_RIGHT_READ | UT_RIGHT_WRITE)
#define ALL_BUT(rights)	(UT_RIGHTS_ALL & ~(rights))

static __thread struct ut_error last_error;

static inline int cmd_call(int fd, unsigned long request, void *arg, __u32 size)
{
	struct ut_header *hdr = arg;

	memset(&last_error, 0, sizeof(last_error));
	hdr->size = size;
	hdr->error = (uintptr_t)&last_error;
	return ioctl(fd, request, arg) ? -errno : 0;
}

#define CALL(fd, request, cmd)	cmd_call(fd, request, cmd, sizeof(*(cmd)))

/* For a call whose reply is not wanted: the fields follow as initializers. */
#define CALL_WITH(fd, request, type, ...) \
	CALL(fd, request, (&(struct type){ __VA_ARGS__ }))

static inline int open_device(void)
{
	int fd = open(UT_DEVICE_PATH, O_RDWR | O_CLOEXEC);

	return fd < 0 ? -errno : fd;
}

static inline int cmd_audit(int fd)
{
	return CALL_WITH(fd, UT_IOC_AUDIT, ut_header, 0);
}

static inline int cmd_claim(int fd, __u64 size, __u64 budget)
{
	return CALL_WITH(fd, UT_IOC_CLAIM, ut_cmd_claim, .size = size, .budget = budget);
}

static inline int cmd_grant(int fd, __u64 untyped, __u64 budget, __u32 rights, __u32 flags)
{
	struct ut_cmd_grant cmd = {
		.hdr.flags = flags, .untyped = untyped, .budget = budget, .rights = rights,
	};

	return CALL(fd, UT_IOC_GRANT, &cmd) ?: cmd.fd;
}

static inline int cmd_end_grant(int fd, __u64 id)
{
	return CALL_WITH(fd, UT_IOC_END_GRANT, ut_cmd_end_claim, .id = id);
}

static inline int cmd_mint(int fd, __u64 source, __u64 dest, __u32 rights, __u64 badge)
{
	return CALL_WITH(fd, UT_IOC_COPY, ut_cmd_copy, .source = source, .dest = dest,
			 .rights = rights, .badge = badge);
}

static inline int cmd_copy(int fd, __u64 source, __u64 dest, __u32 rights)
{
	return cmd_mint(fd, source, dest, rights, 0);
}

static inline int cmd_move(int fd, __u64 source, __u64 dest)
{
	return CALL_WITH(fd, UT_IOC_MOVE, ut_cmd_move, .source = source, .dest = dest);
}

static inline int cmd_delete(int fd, __u64 cap)
{
	return CALL_WITH(fd, UT_IOC_DELETE, ut_cmd_cap, .cap = cap);
}

static inline int cmd_revoke(int fd, __u64 cap)
{
	return CALL_WITH(fd, UT_IOC_REVOKE, ut_cmd_cap, .cap = cap);
}

static inline int cmd_reset(int fd, __u64 untyped)
{
	return CALL_WITH(fd, UT_IOC_RESET, ut_cmd_cap, .cap = untyped);
}

static inline int cmd_untype(int fd, __u64 untyped, __u64 cap)
{
	return CALL_WITH(fd, UT_IOC_UNTYPE, ut_cmd_untype, .untyped = untyped, .cap = cap);
}

static inline int cmd_info(int fd, __u64 cap, struct ut_cap_info *info)
{
	struct ut_cmd_info cmd = { .cap = cap };
	int ret = CALL(fd, UT_IOC_INFO, &cmd);

	*info = cmd.info;
	return ret;
}

/* UT_IOC_SLOTS or UT_IOC_TREE. Returns the total, which may be more than @room. */
static inline int cmd_list(int fd, unsigned long request, __u64 cap,
			   struct ut_cap_info *entries, __u32 room)
{
	struct ut_cmd_cap_list cmd = {
		.cap = cap,
		.list.entries = (uintptr_t)entries,
		.list.entry_size = sizeof(*entries),
		.list.count = room,
	};

	return CALL(fd, request, &cmd) ?: (int)cmd.list.total;
}

static inline int cmd_export_demand(int fd, __u64 cap, __u32 rights, __u64 demand)
{
	struct ut_cmd_export cmd = { .cap = cap, .demand = demand, .rights = rights };

	return CALL(fd, UT_IOC_EXPORT, &cmd) ?: cmd.fd;
}

static inline int cmd_export(int fd, __u64 cap, __u32 rights)
{
	return cmd_export_demand(fd, cap, rights, UT_NO_CAP);
}

static inline int cmd_import(int fd, int descriptor, __u64 dest, __u32 rights)
{
	return CALL_WITH(fd, UT_IOC_IMPORT, ut_cmd_import, .dest = dest, .rights = rights,
			 .fd = descriptor);
}

static inline int cmd_retype_many(int fd, __u64 untyped, __u32 type, __u32 size_bits,
				  __u64 dest, __u64 count)
{
	return CALL_WITH(fd, UT_IOC_RETYPE, ut_cmd_retype, .untyped = untyped, .dest = dest,
			 .shape = { .type = type, .size_bits = size_bits }, .count = count);
}

static inline int cmd_retype(int fd, __u64 untyped, __u32 type, __u32 size_bits, __u64 dest)
{
	return cmd_retype_many(fd, untyped, type, size_bits, dest, 1);
}

/* An untyped, Frame or MemoryObject of exactly @size bytes. */
static inline int cmd_retype_size(int fd, __u64 untyped, __u32 type, __u64 size, __u64 dest)
{
	return CALL_WITH(fd, UT_IOC_RETYPE, ut_cmd_retype, .untyped = untyped, .dest = dest,
			 .shape = { .type = type, .size = size }, .count = 1);
}

/* The same, but reusable. */
static inline int cmd_reusable(int fd, __u64 untyped, __u32 type, __u64 size, __u64 dest)
{
	return CALL_WITH(fd, UT_IOC_RETYPE, ut_cmd_retype, .hdr.flags = UT_RETYPE_REUSABLE,
			 .untyped = untyped, .dest = dest, .shape = { .type = type, .size = size },
			 .count = 1);
}

static inline int cmd_buffer(int fd, __u64 untyped, __u64 size)
{
	struct ut_cmd_buffer cmd = { .untyped = untyped, .size = size };

	return CALL(fd, UT_IOC_BUFFER, &cmd) ?: cmd.fd;
}

static inline int cmd_commit(int fd, __u64 mo, __u64 first, __u64 count, __u64 untyped)
{
	return CALL_WITH(fd, UT_IOC_COMMIT, ut_cmd_commit, .mo = mo, .untyped = untyped,
			 .first = first, .count = count);
}

static inline int cmd_decommit(int fd, __u64 mo, __u64 first, __u64 count)
{
	return CALL_WITH(fd, UT_IOC_DECOMMIT, ut_cmd_decommit, .mo = mo, .first = first,
			 .count = count);
}

static inline int cmd_resize(int fd, __u64 mo, __u64 pages)
{
	return CALL_WITH(fd, UT_IOC_RESIZE, ut_cmd_resize, .mo = mo, .pages = pages);
}

static inline int cmd_query(int fd, __u64 cap, __u64 first, __u64 count)
{
	return CALL_WITH(fd, UT_IOC_QUERY, ut_cmd_query, .cap = cap, .first = first,
			 .count = count);
}

static inline int cmd_snapshot(int fd, __u64 mo, __u64 dest, __u64 untyped)
{
	return CALL_WITH(fd, UT_IOC_SNAPSHOT, ut_cmd_snapshot, .mo = mo, .dest = dest,
			 .untyped = untyped);
}

static inline int cmd_map_demand(int fd, __u64 vspace, __u64 address, __u64 cap, __u64 offset,
				 __u64 length, __u32 rights, __u64 demand)
{
	return CALL_WITH(fd, UT_IOC_MAP, ut_cmd_map, .vspace = vspace, .cap = cap,
			 .demand = demand, .address = address, .offset = offset,
			 .length = length, .rights = rights);
}

static inline int cmd_map(int fd, __u64 vspace, __u64 address, __u64 cap, __u64 offset,
			  __u64 length, __u32 rights)
{
	return cmd_map_demand(fd, vspace, address, cap, offset, length, rights, UT_NO_CAP);
}

static inline int cmd_unmap(int fd, __u64 vspace, __u64 address, __u64 length)
{
	return CALL_WITH(fd, UT_IOC_UNMAP, ut_cmd_range, .vspace = vspace, .address = address,
			 .length = length);
}

static inline int cmd_protect(int fd, __u64 vspace, __u64 address, __u64 length, __u32 rights)
{
	return CALL_WITH(fd, UT_IOC_PROTECT, ut_cmd_range, .vspace = vspace, .address = address,
			 .length = length, .rights = rights);
}

static inline int cmd_cow_pool(int fd, __u64 vspace, __u64 frames, __u64 count, __u32 flags)
{
	return CALL_WITH(fd, UT_IOC_COW_POOL, ut_cmd_cow_pool, .hdr.flags = flags,
			 .vspace = vspace, .frames = frames, .count = count,
			 .notification = UT_NO_CAP);
}

#endif
