// SPDX-License-Identifier: MIT
/*
 * Reading the values on a command line. Each is read whole, or refused by name.
 */
#include <ctype.h>
#include <string.h>

#include "utctl.h"

static const char * const cache_names[] = {
	[UT_CACHE_DEFAULT]		= "default",
	[UT_CACHE_CACHED]		= "cached",
	[UT_CACHE_UNCACHED]		= "uncached",
	[UT_CACHE_WRITE_COMBINED]	= "write-combined",
};

/*
 * Returns what follows a decimal or 0x number, or NULL if there is none.
 * strtoull() would also take spaces, a sign and octal.
 */
static const char *scan_number(const char *text, __u64 *value, bool *overflow)
{
	unsigned int base = strncasecmp(text, "0x", 2) ? 10 : 16;
	const char *first = base == 16 ? text + 2 : text;

	*value = 0;
	*overflow = false;
	for (text = first; isxdigit((unsigned char)*text); text++) {
		unsigned int digit = *text <= '9' ? *text - '0' : tolower(*text) - 'a' + 10;

		if (digit >= base)
			break;
		*overflow |= __builtin_mul_overflow(*value, base, value);
		*overflow |= __builtin_add_overflow(*value, digit, value);
	}
	return text == first ? NULL : text;
}

__u64 parse_number(const char *text, const char *what, __u64 max)
{
	bool overflow;
	__u64 value;
	const char *rest = scan_number(text, &value, &overflow);

	if (!rest || *rest)
		usage_error("%s: '%s' is not a number", what, text);
	if (overflow || value > max)
		usage_error("%s: '%s' is more than %llu", what, text, max);
	return value;
}

/* Every unit is a power of 1,024, however it is spelt. Returns -1 for anything else. */
static int unit_shift(const char *text)
{
	static const char prefixes[] = "kmgt";
	const char *prefix = strchr(prefixes, tolower((unsigned char)*text));

	if (!strcasecmp(text, "b"))
		return 0;
	if (!*text || !prefix ||
	    (text[1] && strcasecmp(text + 1, "b") && strcasecmp(text + 1, "ib")))
		return -1;
	return 10 * (prefix - prefixes + 1);
}

bool is_unit(const char *text)
{
	return unit_shift(text) >= 0;
}

__u64 parse_size(const char *text, const char *what)
{
	bool overflow;
	__u64 value;
	const char *rest = scan_number(text, &value, &overflow);
	int shift = rest && *rest ? unit_shift(rest + (*rest == ' ')) : 0;

	if (!rest || shift < 0)
		usage_error("%s: '%s' is not a size such as 4096, 16M or 0x1000", what, text);
	/* The library reads all ones as "any" or "all". */
	if (overflow || value > (ANY_NUMBER - 1) >> shift)
		usage_error("%s: '%s' is too large", what, text);
	return value << shift;
}

/* Returns 0 with no @text. The module would take a 0 that was typed for that too. */
__u64 parse_optional_size(const char *text, const char *what)
{
	__u64 size = text ? parse_size(text, what) : 0;

	if (text && !size)
		refuse(UT_ERR_INVALID_ARGUMENT, "%s is 0", what);
	return size;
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
	fraction = scan_number(text, &value, &overflow);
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

		rest = scan_number(rest, &index, &overflow);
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
