// SPDX-License-Identifier: MIT
/*
 * Mapping the bytes that a verb touches, and explaining a fault in them.
 */
#include <setjmp.h>
#include <signal.h>
#include <unistd.h>

#include "utctl.h"

struct target target;

static sigjmp_buf fault_exit;
static char *volatile fault_address;

static __u64 page_of(__u64 offset)
{
	return offset / getpagesize();
}

static void on_fault(int number, siginfo_t *info, void *context)
{
	char *start = target.mapping.data;

	(void)context;
	fault_address = info->si_addr;
	if (info->si_code > 0 && fault_address >= start &&
	    fault_address < start + target.mapping.size)
		siglongjmp(fault_exit, 1);
	signal(number, SIG_DFL);
	raise(number);
}

static void DIES refuse_hole(__u64 page)
{
	struct ut_cap_info now;

	if (!ut_info(target.fd, UT_SELF, &now) && now.flags & UT_INFO_LOST)
		refuse(UT_ERR_NOT_MAPPED,
		       "%s is a lost snapshot, and lacks page %llu\nIts untyped ran out or was revoked: take another.",
		       cap_name(target.cap), page);
	refuse(UT_ERR_NOT_MAPPED,
	       "page %llu of %s is a hole\nFill it with 'utctl commit %s %llu 1 --from UNTYPED'.",
	       page, cap_name(target.cap), cap_name(target.cap), page);
}

static void DIES explain_vspace_fault(__u64 offset, bool writing)
{
	const char *name = cap_name(target.cap);
	struct ut_cmd_region region;

	if (ut_vspace_region(target.fd, UT_SELF, offset, &region) || region.address > offset)
		refuse(UT_ERR_NOT_MAPPED, "nothing is mapped at %#llx in %s", offset, name);
	if (!(region.rights & (writing ? UT_RIGHT_WRITE : UT_RIGHT_READ)))
		refuse(UT_ERR_INSUFFICIENT_RIGHTS, "the region at %#llx in %s is not %s", offset,
		       name, writing ? "writable" : "readable");
	refuse(UT_ERR_NOT_MAPPED, "the page at %#llx in %s is a hole%s", offset, name,
	       writing ? ", or there is no memory to copy it to" : "");
}

/* A SIGBUS does not say why it came, so ask about what was mapped. */
static void DIES explain_fault(bool writing)
{
	__u64 offset = target.offset + (fault_address - target.data), page = page_of(offset);
	const char *name = cap_name(target.cap);
	struct ut_cmd_query query;
	struct ut_cap_info now;

	if (ut_info(target.fd, UT_SELF, &now))
		refuse(UT_ERR_REVOKED, "%s was revoked while it was in use", name);
	if (now.type == UT_TYPE_VSPACE)
		explain_vspace_fault(offset, writing);
	if (offset >= now.size)
		refuse(UT_ERR_NOT_MAPPED, "%s was cut down to %llu bytes while it was in use", name,
		       now.size);
	must(ut_query(target.fd, UT_SELF, page, 1, &query));
	if (!(query.state & UT_PAGE_PRESENT))
		refuse_hole(page);
	if (writing && query.state & UT_PAGE_SHARED)
		refuse(UT_ERR_NOT_ENOUGH_MEMORY,
		       "page %llu of %s is shared, and the snapshot's untyped has no page to copy it to",
		       page, name);
	refuse(UT_ERR_NOT_MAPPED,
	       "page %llu of %s gave SIGBUS and is there now: it was replaced, or the hardware failed",
	       page, name);
}

void find_target(const struct args *args)
{
	target.cap = parse_cap(args->word[0]);
	target.offset = parse_size(args->word[1], "OFFSET");
	target.pin = args->value[OPT_DIRECT] ? UT_RIGHT_PIN : 0;
	must(ut_info(cspace(), target.cap, &target.info));
	if (target.info.type == UT_TYPE_EMPTY)
		refuse(UT_ERR_SLOT_EMPTY, "slot %s is empty", cap_name(target.cap));
	if (target.info.type == UT_TYPE_VSPACE) {
		struct ut_cmd_version version;

		must(ut_version(cspace(), &version));
		target.info.size = version.max_pages * version.page_size;
	} else if (target.info.type != UT_TYPE_FRAME && target.info.type != UT_TYPE_MO) {
		refuse(UT_ERR_INVALID_OPERATION,
		       "%s is of type %s, and only a frame, mo or vspace can be mapped",
		       cap_name(target.cap), type_name(target.info.type));
	}
	if (target.offset > target.info.size)
		refuse(UT_ERR_INVALID_ARGUMENT, "offset %llu is past the end of %s, at %llu",
		       target.offset, cap_name(target.cap), target.info.size);
}

static void require_pages(__u64 length)
{
	__u64 page = page_of(target.offset), end = page_of(target.offset + length - 1) + 1;
	struct ut_cmd_query query;

	for (; page < end; page += query.run) {
		must(ut_query(cspace(), target.cap, page, end - page, &query));
		if (query.committed == end - page)
			return;
		if (!(query.state & UT_PAGE_PRESENT))
			refuse_hole(page);
	}
}

/* Maps @length bytes of the target, and lets @touch at them. */
void access_target(__u64 length, bool writing, void (*touch)(void *data, size_t length), void *data)
{
	struct sigaction action = { .sa_sigaction = on_fault, .sa_flags = SA_SIGINFO };
	unsigned int rights = UT_RIGHT_READ | (writing ? UT_RIGHT_WRITE : 0);
	__u64 lead = target.offset % getpagesize();

	if (length > target.info.size - target.offset)
		refuse(UT_ERR_INVALID_ARGUMENT,
		       "%llu bytes at offset %llu run past the end of %s, at %llu", length,
		       target.offset, cap_name(target.cap), target.info.size);
	if (!length)
		return;
	target.fd = must(ut_export(cspace(), target.cap, rights | target.pin,
				   target.pin ? UT_EXPORT_PINNABLE : 0));
	must(ut_mmap_range(target.fd, UT_SELF, UT_NO_CAP, target.offset - lead, lead + length,
			   rights, &target.mapping));
	target.data = (char *)target.mapping.data + lead;
	if (target.info.type == UT_TYPE_MO)
		require_pages(length);

	if (sigsetjmp(fault_exit, 1))
		explain_fault(writing);
	sigaction(SIGBUS, &action, NULL);
	sigaction(SIGSEGV, &action, NULL);
	touch(data, length);
}
