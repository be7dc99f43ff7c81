// SPDX-License-Identifier: MIT
/*
 * Verbs that copy bytes through a real mapping.
 */
#include <errno.h>
#include <fcntl.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "utctl.h"

#define CHUNK	(64 * 1024)

/* Devices may not take memcpy()'s wide, overlapping or unaligned accesses. */
static void transfer(char *mapped, char *buffer, size_t length, bool writing)
{
	if (target.info.type != UT_TYPE_VSPACE && !(target.info.flags & UT_INFO_DEVICE)) {
		memcpy(writing ? mapped : buffer, writing ? buffer : mapped, length);
		return;
	}
	for (size_t done = 0, step; done < length; done += step) {
		volatile char *at = mapped + done;
		__u32 word;

		step = (uintptr_t)at % sizeof(word) || length - done < sizeof(word) ? 1 : 4;
		if (step == 1 && writing) {
			*at = buffer[done];
		} else if (step == 1) {
			buffer[done] = *at;
		} else if (writing) {
			memcpy(&word, buffer + done, sizeof(word));
			*(volatile __u32 *)at = word;
		} else {
			word = *(volatile __u32 *)at;
			memcpy(buffer + done, &word, sizeof(word));
		}
	}
}

static void copy_out(void *buffer, size_t length)
{
	for (size_t done = 0, step; done < length; done += step) {
		step = length - done < CHUNK ? length - done : CHUNK;
		transfer(target.data + done, buffer, step, false);
		if (fwrite(buffer, 1, step, stdout) != step)
			refuse_errno("write to standard output");
	}
}

/* A Frame cannot have holes, and may be a device that minds being probed. */
static bool is_writable_frame(__u64 offset)
{
	struct ut_cmd_region region;

	if (target.info.type != UT_TYPE_VSPACE)
		return target.info.type == UT_TYPE_FRAME;
	return !ut_vspace_region(cspace(), target.cap, offset, &region) &&
	       region.address <= offset && region.type == UT_TYPE_FRAME &&
	       region.rights & UT_RIGHT_WRITE;
}

static void copy_in(void *input, size_t length)
{
	/* Take every write fault, copy-on-write included, before changing a byte. */
	for (size_t done = 0; done < length;
	     done += getpagesize() - (target.offset + done) % getpagesize())
		if (!is_writable_frame(target.offset + done))
			__atomic_fetch_or((volatile char *)target.data + done, 0, __ATOMIC_RELAXED);
	transfer(target.data, input, length, true);
}

/* Between the mapping and the file on *@descriptor, which is standard input or output. */
static void copy_direct(void *descriptor, size_t length)
{
	int fd = *(int *)descriptor, flags = fcntl(fd, F_GETFL), number;
	struct stat file;
	size_t done = 0;
	ssize_t step = 1;

	if (fstat(fd, &file) || !(S_ISREG(file.st_mode) || S_ISBLK(file.st_mode)) ||
	    fcntl(fd, F_SETFL, flags | O_DIRECT))
		refuse(UT_ERR_INVALID_OPERATION, "standard %s is not a disk, or a file with O_DIRECT",
		       fd == STDIN_FILENO ? "input" : "output");
	while (done < length && step > 0) {
		step = fd == STDIN_FILENO ? read(fd, target.data + done, length - done) :
					    write(fd, target.data + done, length - done);
		done += step > 0 ? step : 0;
	}
	number = errno;
	/* The shell may share the open file. */
	fcntl(fd, F_SETFL, flags);
	if (step < 0 && number == EINVAL)
		refuse(UT_ERR_INVALID_ARGUMENT, "with --direct, offsets and lengths are whole blocks");
	errno = number;
	if (step < 0)
		refuse_errno("transfer the bytes");
}

static void read_verb(const struct args *args)
{
	__u64 length = parse_size(args->word[2], "LENGTH");
	static char buffer[CHUNK];

	find_target(args);
	if (target.pin)
		access_target(length, false, copy_direct, &(int){ STDOUT_FILENO });
	else
		access_target(length, false, copy_out, buffer);
}

/* Stops once it has more than @limit bytes, since the input may be endless. */
static char *read_input(__u64 limit, size_t *length)
{
	char *input = NULL;
	size_t room = 0;

	for (*length = 0; *length <= limit && !feof(stdin);) {
		room = 2 * room + CHUNK <= limit ? 2 * room + CHUNK : limit + 1;
		input = must_grow(input, room, 1);
		*length += fread(input + *length, 1, room - *length, stdin);
		if (ferror(stdin))
			refuse_errno("read standard input");
	}
	return input;
}

static void write_buffered(void)
{
	struct ut_cmd_pool pool;
	__u64 space, limit;
	size_t length;
	char *input;

	must(ut_pool(cspace(), &pool));
	space = target.info.size - target.offset;
	limit = target.info.type == UT_TYPE_FRAME || space < pool.size ? space : pool.size;
	input = read_input(limit, &length);
	if (length > space)
		refuse(UT_ERR_INVALID_ARGUMENT,
		       "the input does not fit: %s has %llu bytes from offset %llu",
		       cap_name(target.cap), space, target.offset);
	if (length > limit)
		refuse(UT_ERR_INVALID_ARGUMENT, "the input is larger than the pool, of %llu bytes",
		       pool.size);
	access_target(length, true, copy_in, input);
	free(input);
}

static void write_verb(const struct args *args)
{
	__u64 size = parse_optional_size(args->value[OPT_SIZE], "--size");

	if (!size != !args->value[OPT_DIRECT])
		usage_error("--direct and --size go together");
	find_target(args);
	if (target.pin)
		access_target(size, true, copy_direct, &(int){ STDIN_FILENO });
	else
		write_buffered();
}

const struct verb byte_verbs[] = {
	{ "read", "CAP OFFSET LENGTH", 3, 3, OPT(DIRECT), read_verb,
	  "Copy bytes to standard output",
	  "CAP is a frame, mo or vspace.",
	  "read 100 0 4K" },
	{ "write", "CAP OFFSET", 2, 2, OPT(DIRECT) | OPT(SIZE), write_verb,
	  "Copy bytes from standard input",
	  "CAP is a frame, mo or vspace. If the input does not fit, or meets a hole,\n"
	  "nothing is written. --direct takes at most --size bytes of a file or disk.",
	  "write 100 0 <picture.raw" },
	{}
};
