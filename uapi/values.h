/* SPDX-License-Identifier: GPL-2.0-only OR MIT */
/*
 * The rules by which the module, the library and utctl read sizes and names. All three
 * compile this file, which is not installed.
 *
 * A size is a decimal or 0x number, then perhaps a space, then perhaps a unit: B, or
 * K, M, G or T followed by nothing, "i", "B" or "iB", in either case. Every unit is a
 * power of 1,024. Before K and up, a decimal number may have a fraction, and the
 * result is rounded up to a byte. A leading zero does not mean octal.
 */
#ifndef UT_UAPI_VALUES_H
#define UT_UAPI_VALUES_H

#include <linux/errno.h>
#include <linux/types.h>

#ifdef __KERNEL__
#include <linux/string.h>

#include "uapi/untyped-names.h"
#else
#include <linux/untyped-names.h>
#include <stdbool.h>
#include <string.h>
#endif

/* Ten to the power of this is the most that can be doubled in 64 bits. */
#define UT_FRACTION_DIGITS	18

static inline char ut_lower_case(char c)
{
	return c >= 'A' && c <= 'Z' ? c - 'A' + 'a' : c;
}

/* Returns 16 for a character that is no digit. */
static inline unsigned int ut_digit_value(char c)
{
	c = ut_lower_case(c);
	if (c >= 'a' && c <= 'f')
		return c - 'a' + 10;
	return c >= '0' && c <= '9' ? c - '0' : 16;
}

/* Returns what follows the digits at @text, or NULL if there are none. */
static inline const char *ut_scan_digits(const char *text, unsigned int base, __u64 *value,
					 bool *overflow)
{
	const char *first = text;

	*value = 0;
	*overflow = false;
	for (; ut_digit_value(*text) < base; text++) {
		*overflow |= __builtin_mul_overflow(*value, base, value);
		*overflow |= __builtin_add_overflow(*value, ut_digit_value(*text), value);
	}
	return text == first ? NULL : text;
}

static inline bool ut_is_hex(const char *text)
{
	return text[0] == '0' && ut_lower_case(text[1]) == 'x';
}

/* As ut_scan_digits(), for a decimal or 0x number. */
static inline const char *ut_scan_number(const char *text, __u64 *value, bool *overflow)
{
	if (ut_is_hex(text))
		return ut_scan_digits(text + 2, 16, value, overflow);
	return ut_scan_digits(text, 10, value, overflow);
}

/* Returns log2 of the unit that is all of @text, or -1. */
static inline int ut_unit_shift(const char *text)
{
	static const char prefixes[] = { 'k', 'm', 'g', 't' };
	unsigned int i;

	if (ut_lower_case(text[0]) == 'b' && !text[1])
		return 0;
	for (i = 0; i < sizeof(prefixes); i++) {
		if (ut_lower_case(*text) != prefixes[i])
			continue;
		text++;
		text += ut_lower_case(*text) == 'i';
		text += ut_lower_case(*text) == 'b';
		return *text ? -1 : 10 * ((int)i + 1);
	}
	return -1;
}

/* Long division in binary, since a 32-bit kernel has no 64-bit division. Rounds up. */
static inline __u64 ut_scale_fraction(__u64 numerator, int digits, int shift)
{
	__u64 denominator = 1, result = 0;

	while (digits--)
		denominator *= 10;
	while (shift--) {
		numerator *= 2;
		result *= 2;
		if (numerator >= denominator) {
			numerator -= denominator;
			result++;
		}
	}
	return result + !!numerator;
}

/* Returns 0, -EINVAL unless all of @text is a size, or -ERANGE if it is 2^64 or more. */
static inline int ut_read_size(const char *text, __u64 *bytes)
{
	bool overflow, unused;
	const char *rest = ut_scan_number(text, bytes, &overflow);
	int digits = 0, shift = 0;
	__u64 fraction = 0;

	if (rest && *rest == '.' && !ut_is_hex(text)) {
		const char *first = rest + 1;

		rest = ut_scan_digits(first, 10, &fraction, &unused);
		if (rest && rest - first > UT_FRACTION_DIGITS)
			return -EINVAL;
		digits = rest ? rest - first : 0;
	}
	if (rest && *rest)
		shift = ut_unit_shift(rest + (*rest == ' '));
	if (!rest || shift < 0 || (digits && !shift))
		return -EINVAL;
	if (overflow || *bytes > ~(__u64)0 >> shift ||
	    __builtin_add_overflow(*bytes << shift, ut_scale_fraction(fraction, digits, shift),
				   bytes))
		return -ERANGE;
	return 0;
}

#define UT_DIGITS	"0123456789"
#define UT_NAME_FIRST	"abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ_" UT_DIGITS

/* Returns why @name cannot be a name, or NULL. Reads at most %UT_NAME_SIZE bytes. */
static inline const char *ut_name_problem(const char *name)
{
	size_t length = strnlen(name, UT_NAME_SIZE);

	if (!length || length == UT_NAME_SIZE)
		return "a name has 1 to 63 characters";
	if (!strchr(UT_NAME_FIRST, *name) || strspn(name, UT_NAME_FIRST ".,@+-") < length)
		return "a name has letters, digits and _, and after the first of them also .,@+-";
	if (strspn(name, UT_DIGITS) == length)
		return "only claims go by a number";
	return NULL;
}

#endif
