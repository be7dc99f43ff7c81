// SPDX-License-Identifier: MIT
/*
 * Reading the values on a command line. Each is read whole, or refused by name.
 */
#include <ctype.h>
#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "../../uapi/values.h"
#include "utctl.h"

static const char * const cache_names[] = {
	[UT_CACHE_DEFAULT]		= "default",
	[UT_CACHE_CACHED]		= "cached",
	[UT_CACHE_UNCACHED]		= "uncached",
	[UT_CACHE_WRITE_COMBINED]	= "write-combined",
};

__u64 parse_number(const char *text, const char *what, __u64 max)
{
	bool overflow;
	__u64 value;
	const char *rest = ut_scan_number(text, &value, &overflow);

	if (!rest || *rest)
		usage_error("%s: '%s' is not a number", what, text);
	if (overflow || value > max)
		usage_error("%s: '%s' is more than %llu", what, text, max);
	return value;
}

bool is_unit(const char *text)
{
	return ut_unit_shift(text) >= 0;
}

__u64 parse_size(const char *text, const char *what)
{
	__u64 size;
	int err = ut_read_size(text, &size);

	if (err == -EINVAL)
		usage_error("%s: '%s' is not a size such as 4096, 16M, 1.5G or 0x1000", what, text);
	/* The library reads all ones as "any" or "all". */
	if (err || size == ANY_NUMBER)
		usage_error("%s: '%s' is too large", what, text);
	return size;
}

/* Returns 0 with no @text. The module would take a 0 that was typed for that too. */
__u64 parse_optional_size(const char *text, const char *what)
{
	__u64 size = text ? parse_size(text, what) : 0;

	if (text && !size)
		refuse(UT_ERR_INVALID_ARGUMENT, "%s is 0", what);
	return size;
}

/* As parse_optional_size(), rounded up to whole pages. */
__u64 parse_pages_size(const char *text, const char *what)
{
	__u64 size = parse_optional_size(text, what), mask = getpagesize() - 1;

	if (size > ~mask)
		usage_error("%s: '%s' is too large", what, text);
	return (size + mask) & ~mask;
}

/* A line of /proc/iomem: hexadecimal with or without 0x, the last byte included. */
static bool read_iomem_range(const char *text, __u64 *first, __u64 *last)
{
	bool overflow;

	text += strspn(text, " ");
	text = ut_scan_digits(text + 2 * ut_is_hex(text), 16, first, &overflow);
	if (!text || overflow || *text++ != '-')
		return false;
	text = ut_scan_digits(text + 2 * ut_is_hex(text), 16, last, &overflow);
	return text && !overflow && (!*text || !strncmp(text, " : ", 3));
}

void parse_physical_range(const char *text, __u64 *phys, __u64 *size)
{
	const char *colon = strchr(text, ':');
	__u64 last;

	if (read_iomem_range(text, phys, &last)) {
		if (!last)
			usage_error("--range: '%s' has no address: only root can read them", text);
		if (last < *phys)
			usage_error("--range: '%s' ends before it starts", text);
		*size = ((last - *phys) | (getpagesize() - 1)) + 1;
		return;
	}
	if (!colon)
		usage_error("--range: '%s' is not ADDRESS:SIZE, or FIRST-LAST as in /proc/iomem",
			    text);
	*phys = parse_size(strndupa(text, colon - text), "--range");
	*size = parse_pages_size(colon + 1, "--range");
}

__u64 parse_timeout(const char *text)
{
	static const struct {
		const char *name;
		__u64 nanoseconds;
	} units[] = {
		{ "", 1000000000 }, { "s", 1000000000 }, { "ms", 1000000 }, { "us", 1000 },
	};
	const char *fraction, *unit;
	bool overflow;
	__u64 value;

	if (!text)
		return UT_FOREVER;
	fraction = ut_scan_number(text, &value, &overflow);
	if (fraction && *fraction == '.' && isdigit((unsigned char)fraction[1]))
		fraction++;
	unit = fraction ? fraction + strspn(fraction, "0123456789") : NULL;

	for (size_t i = 0; unit && i < COUNT_OF(units); i++) {
		__u64 scale = units[i].nanoseconds;

		if (strcmp(unit, units[i].name))
			continue;
		if (overflow || value >= ANY_NUMBER / scale)
			usage_error("--timeout: '%s' is too large", text);
		for (value *= scale; fraction < unit; fraction++) {
			scale /= 10;
			value += (*fraction - '0') * scale;
		}
		return value;
	}
	usage_error("--timeout: '%s' is not a time such as 2s, 0.5s or 100ms", text);
}

__u64 parse_cap(const char *text)
{
	const char *rest = text;
	bool nowhere = false;
	__u64 cap = 0;

	if (!strcmp(text, "self"))
		return UT_SELF;
	for (int depth = 0; !depth || *rest++; depth++) {
		bool overflow;
		__u64 index;

		rest = ut_scan_number(rest, &index, &overflow);
		if (!rest || (*rest && *rest != ':'))
			usage_error("'%s' is not a slot such as 16 or 5:12", text);
		/* Such an address would be encoded as some other slot's. */
		nowhere |= overflow || index >> UT_INDEX_BITS || depth >= UT_MAX_DEPTH;
		cap = depth ? UT_SLOT(cap, index) : index;
	}
	if (nowhere)
		refuse(UT_ERR_INVALID_SLOT,
		       "there is no slot %s: an address has up to %d indexes, each below %d",
		       text, UT_MAX_DEPTH, 1 << UT_INDEX_BITS);
	return cap;
}

__u64 parse_optional_cap(const char *text)
{
	return text && strcmp(text, "none") ? parse_cap(text) : UT_NO_CAP;
}

static unsigned int parse_right(const char *text, size_t length)
{
	char all[UT_TEXT_MAX];

	for (unsigned int right = 1; right & UT_RIGHTS_ALL; right <<= 1)
		if (strlen(ut_right_name(right)) == length &&
		    !strncmp(text, ut_right_name(right), length))
			return right;
	usage_error("'%.*s' is not a right: choose from %s", (int)length, text,
		    ut_rights_format(UT_RIGHTS_ALL, all, sizeof(all)));
}

unsigned int parse_rights(const char *text)
{
	unsigned int rights = 0;

	if (!strcmp(text, "none"))
		return 0;
	if (!strcmp(text, "all"))
		return UT_RIGHTS_ALL;
	do {
		size_t length = strcspn(text, ",");

		rights |= parse_right(text, length);
		text += length;
	} while (*text++);
	return rights;
}

unsigned int parse_optional_rights(const char *text)
{
	return text ? parse_rights(text) : UT_SAME_RIGHTS;
}

unsigned int parse_type(const char *text)
{
	for (unsigned int type = UT_TYPE_UNTYPED; type <= UT_TYPE_IO_PORT; type++)
		if (!strcmp(text, ut_type_name(type)))
			return type;
	usage_error("'%s' is not a type: 'utctl retype --help' lists them", text);
}

/* Returns the index of @text in @names. */
unsigned int parse_choice(const char *text, const char *what, const char * const *names,
			  unsigned int count)
{
	char list[COLUMNS] = "";

	for (unsigned int i = 0; i < count; i++) {
		if (!strcmp(text, names[i]))
			return i;
		snprintf(list + strlen(list), sizeof(list) - strlen(list), "%s%s",
			 !i ? "" : i < count - 1 ? ", " : " or ", names[i]);
	}
	usage_error("%s: '%s' is not %s", what, text, list);
}

unsigned int parse_cache(const char *text)
{
	return UT_CACHE_CACHED + parse_choice(text, "--cache", cache_names + UT_CACHE_CACHED,
					      COUNT_OF(cache_names) - UT_CACHE_CACHED);
}

const char *cache_name(unsigned int cache)
{
	return cache < COUNT_OF(cache_names) ? cache_names[cache] : "unknown";
}
