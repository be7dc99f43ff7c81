// SPDX-License-Identifier: MIT
/*
 * Verbs that turn a capability into a descriptor, and back.
 */
#include <fcntl.h>
#include <limits.h>
#include <unistd.h>

#include "utctl.h"

static int export_dmabuf(const struct args *args, __u64 cap, unsigned int rights)
{
	__u64 offset = parse_size(args->value[OPT_OFFSET] ?: "0", "--offset");
	__u64 length = parse_pages_size(args->value[OPT_SIZE], "--size");

	default_range(cap, offset, &length, &rights);
	return must(ut_export_dmabuf(cspace(), cap, offset, length, rights, 0));
}

static void export(const struct args *args)
{
	const char * const *value = args->value;
	__u64 cap = parse_cap(args->word[0]), demand = parse_optional_cap(value[OPT_DEMAND]);
	unsigned int rights = parse_optional_rights(value[OPT_RIGHTS]);
	int fd, dest = parse_number(value[OPT_FD] ?: "3", "--fd", INT_MAX);

	if (value[OPT_DMABUF] && (value[OPT_PINNABLE] || value[OPT_DEMAND]))
		usage_error("--dmabuf cannot take --pinnable or --demand");
	if (!value[OPT_DMABUF] && (value[OPT_OFFSET] || value[OPT_SIZE]))
		usage_error("--offset and --size need --dmabuf");
	if (value[OPT_DMABUF])
		fd = export_dmabuf(args, cap, rights);
	else
		fd = must(ut_export_demand(cspace(), cap, demand, rights,
					   value[OPT_PINNABLE] ? UT_EXPORT_PINNABLE : 0));
	if (dup2(fd, dest) < 0 || fcntl(dest, F_SETFD, 0))
		refuse_errno("use the descriptor that --fd names");
	exec_command(args->word + 1);
}

static void import(const struct args *args)
{
	unsigned int rights = parse_optional_rights(args->value[OPT_RIGHTS]);
	int fd = parse_number(args->word[0], "FD", INT_MAX);
	__u64 dest = parse_cap(args->word[1]);

	/* Opening the CSpace could otherwise fill that very number. */
	if (fcntl(fd, F_GETFD) < 0)
		refuse(UT_ERR_BAD_DESCRIPTOR, "descriptor %d is not open", fd);
	must(ut_import(cspace(), fd, dest, rights));
}

const struct verb export_verbs[] = {
	{ "export", "CAP [OPTION]... -- COMMAND...", 2, COMMAND_WORDS,
	  OPT(RIGHTS) | OPT(FD) | OPT(DEMAND) | OPT(PINNABLE) | OPT(DMABUF) | OPT(OFFSET) | OPT(SIZE),
	  export,
	  "Start a command with a capability as a descriptor",
	  "The command can map it, poll it or send it on. Revoking CAP revokes it.",
	  "export 100 --dmabuf -- ./camera" },
	{ "import", "FD DEST", 2, 2, OPT(RIGHTS), import,
	  "Put a descriptor's capability in a slot", NULL,
	  "import 0 100" },
	{}
};
