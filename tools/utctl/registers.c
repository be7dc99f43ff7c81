// SPDX-License-Identifier: MIT
/*
 * Verbs that make one access of an exact width: to memory, a register or a port.
 */
#include <stdint.h>

#include "utctl.h"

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

const struct verb register_verbs[] = {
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
