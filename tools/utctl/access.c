// SPDX-License-Identifier: MIT
/*
 * Verbs that touch memory through a real mapping.
 */
#include <errno.h>
#include <fcntl.h>
#include <setjmp.h>
#include <signal.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "utctl.h"

#define CHUNK	(64 * 1024)

/* The bytes that the verb touches. It is static for the signal handler. */
static struct {
	__u64 cap;
	__u64 offset;
	unsigned int pin;
	struct ut_cap_info info;
	struct ut_mapping mapping;
	char *data;
} target;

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
	refuse(UT_ERR_NOT_MAPPED,
	       "page %llu of %s is a hole\nFill it with 'utctl commit %s %llu 1 --from UNTYPED'.",
	       page, cap_name(target.cap), cap_name(target.cap), page);
}

static void DIES explain_fault(bool writing)
{
	__u64 offset = target.offset + (fault_address - target.data);
	const char *name = cap_name(target.cap);
	struct ut_cmd_region region;
	struct ut_cmd_query query;
	struct ut_cap_info now;

	if (ut_info(cspace(), target.cap, &now) || now.id != target.info.id)
		refuse(UT_ERR_REVOKED, "%s was revoked while it was in use", name);
	if (now.type == UT_TYPE_VSPACE) {
		if (ut_vspace_region(cspace(), target.cap, offset, &region) ||
		    region.address > offset)
			refuse(UT_ERR_NOT_MAPPED, "nothing is mapped at %#llx in %s", offset, name);
		if (!(region.rights & (writing ? UT_RIGHT_WRITE : UT_RIGHT_READ)))
			refuse(UT_ERR_INSUFFICIENT_RIGHTS, "the region at %#llx in %s is not %s",
			       offset, name, writing ? "writable" : "readable");
		refuse(UT_ERR_NOT_MAPPED, "the page at %#llx in %s is a hole%s", offset, name,
		       writing ? ", or there is no memory to copy it to" : "");
	}
	must(ut_query(cspace(), target.cap, page_of(offset), 1, &query));
	if (!(query.state & UT_PAGE_PRESENT))
		refuse_hole(page_of(offset));
	if (writing && query.state & UT_PAGE_SHARED)
		refuse(UT_ERR_NOT_ENOUGH_MEMORY,
		       "page %llu of %s is shared, and the snapshot's untyped has no page to copy it to",
		       page_of(offset), name);
	refuse(UT_ERR_REVOKED, "%s was revoked while it was in use", name);
}

static void find_target(const struct args *args)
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
static void access_target(__u64 length, bool writing, void (*touch)(void *data, size_t length),
			  void *data)
{
	struct sigaction action = { .sa_sigaction = on_fault, .sa_flags = SA_SIGINFO };
	__u64 lead = target.offset % getpagesize();

	if (length > target.info.size - target.offset)
		refuse(UT_ERR_INVALID_ARGUMENT,
		       "%llu bytes at offset %llu run past the end of %s, at %llu", length,
		       target.offset, cap_name(target.cap), target.info.size);
	if (!length)
		return;
	must(ut_mmap_range(cspace(), target.cap, UT_NO_CAP, target.offset - lead, lead + length,
			   UT_RIGHT_READ | (writing ? UT_RIGHT_WRITE : 0) | target.pin,
			   &target.mapping));
	target.data = (char *)target.mapping.data + lead;
	if (target.info.type == UT_TYPE_MO)
		require_pages(length);

	if (sigsetjmp(fault_exit, 1))
		explain_fault(writing);
	sigaction(SIGBUS, &action, NULL);
	sigaction(SIGSEGV, &action, NULL);
	touch(data, length);
}

static void load(void *value, size_t width)
{
	if (width == 1)
		*(__u64 *)value = *(volatile __u8 *)target.data;
	else if (width == 2)
		*(__u64 *)value = *(volatile __u16 *)target.data;
	else if (width == 4)
		*(__u64 *)value = *(volatile __u32 *)target.data;
	else
		*(__u64 *)value = *(volatile __u64 *)target.data;
}

static void store(void *data, size_t width)
{
	__u64 value = *(__u64 *)data;

	if (width == 1)
		*(volatile __u8 *)target.data = value;
	else if (width == 2)
		*(volatile __u16 *)target.data = value;
	else if (width == 4)
		*(volatile __u32 *)target.data = value;
	else
		*(volatile __u64 *)target.data = value;
}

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

static unsigned int parse_width(const struct args *args)
{
	const char *text = args->value[OPT_WIDTH] ?: "32";
	__u64 bits = parse_number(text, "--width", ANY_NUMBER);

	if (bits != 8 && bits != 16 && bits != 32 && bits != 64)
		usage_error("--width: '%s' is not 8, 16, 32 or 64", text);
	return bits;
}

/* Ports and configuration space cannot be mapped, so the module makes the access. */
static bool access_through_module(__u64 cap, __u64 offset, unsigned int width, bool writing,
				  __u64 *value)
{
	struct ut_cap_info info;
	__u32 word = *value;

	must(ut_info(cspace(), cap, &info));
	if (info.type != UT_TYPE_IO_PORT && info.type != UT_TYPE_DEVICE)
		return false;
	if (offset > UINT32_MAX)
		refuse(UT_ERR_INVALID_ARGUMENT, "offset %llu is past the end of %s", offset,
		       cap_name(cap));
	if (info.type == UT_TYPE_DEVICE && writing)
		refuse(UT_ERR_INVALID_OPERATION, "configuration space cannot be written");
	if (writing)
		must(ut_port_write(cspace(), cap, offset, width, word));
	else if (info.type == UT_TYPE_IO_PORT)
		must(ut_port_read(cspace(), cap, offset, width, &word));
	else
		must(ut_config_read(cspace(), cap, offset, width, &word));
	*value = word;
	return true;
}

static void access_register(const struct args *args, unsigned int bits, bool writing, __u64 *value)
{
	__u64 cap = parse_cap(args->word[0]), offset = parse_size(args->word[1], "OFFSET");

	if (offset % (bits / 8))
		refuse(UT_ERR_INVALID_ARGUMENT, "offset %llu is not aligned for a %u-bit access",
		       offset, bits);
	if (access_through_module(cap, offset, bits / 8, writing, value))
		return;
	find_target(args);
	access_target(bits / 8, writing, writing ? store : load, value);
}

static void peek(const struct args *args)
{
	struct field value = FIELD("value", HEX);
	unsigned int bits = parse_width(args);

	access_register(args, bits, false, &value.value);
	if (args->value[OPT_JSON])
		report(args, &value, 1, NULL);
	else
		printf("0x%0*llx\n", bits == 64 ? 16 : 8, value.value);
}

static void poke(const struct args *args)
{
	unsigned int bits = parse_width(args);
	__u64 value = parse_number(args->word[2], "VALUE", ANY_NUMBER >> (64 - bits));

	access_register(args, bits, true, &value);
}

const struct verb access_verbs[] = {
	{ "read", "CAP OFFSET LENGTH", 3, 3, OPT(DIRECT), read_verb,
	  "Copy bytes to standard output",
	  "CAP is a frame, mo or vspace.",
	  "read 100 0 4K" },
	{ "write", "CAP OFFSET", 2, 2, OPT(DIRECT) | OPT(SIZE), write_verb,
	  "Copy bytes from standard input",
	  "CAP is a frame, mo or vspace. If the input does not fit, or meets a hole,\n"
	  "nothing is written. --direct takes at most --size bytes of a file or disk.",
	  "write 100 0 <picture.raw" },
	{ "peek", "CAP OFFSET", 2, 2, OPT(WIDTH) | OPT(JSON), peek,
	  "Read one register",
	  "CAP is a frame, mo, vspace or io-port, or a Device for its configuration space.",
	  "peek 100 0x04" },
	{ "poke", "CAP OFFSET VALUE", 3, 3, OPT(WIDTH), poke,
	  "Write one register",
	  "CAP is a frame, mo, vspace or io-port.",
	  "poke 100 0x04 0x12345678" },
	{}
};
