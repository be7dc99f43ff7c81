/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The ioctls and the fields of their arguments, read from the text of
 * <linux/untyped.h>, so that a new call is known here as soon as it is there.
 *
 * A call's argument is the struct whose kernel-doc title names the call; or else the
 * last one mentioned since the call before it; or else struct ut_cmd_cap. The ABI
 * has no implicit padding, so offsets are sums of sizes.
 */
#ifndef SELFTESTS_ABI_H
#define SELFTESTS_ABI_H

#include <ctype.h>
#include <err.h>

#include "calls.h"
#include "seeded.h"

asm(".pushsection .rodata; abi_text: .incbin \"linux/untyped.h\"; .byte 0; .popsection");
extern const char abi_text[] __attribute__((visibility("hidden")));

#define ABI_NAME	48

/* The fields of a nested struct are named as in "shape.type". */
struct abi_field {
	char name[2 * ABI_NAME];
	__u32 offset, size;
};

struct abi_struct {
	char name[ABI_NAME];
	char title[256];
	struct abi_field fields[32];
	__u32 nr_fields, size;
};

struct abi_call {
	char name[ABI_NAME];
	__u32 request;
	const struct abi_struct *arg;
};

static struct abi_struct abi_structs[96];
static struct abi_call abi_calls[256];
static __u32 abi_nr_structs, abi_nr_calls;

static inline const struct abi_struct *abi_find_struct(const char *name)
{
	for (__u32 i = 0; i < abi_nr_structs; i++) {
		if (!strcmp(abi_structs[i].name, name))
			return &abi_structs[i];
	}
	errx(1, "the ABI has no struct %s", name);
}

/* A number, or a macro that stands for one. */
static inline __u32 abi_number(const char *text)
{
	char define[2 * ABI_NAME];
	const char *found;

	if (isdigit(*text))
		return strtoul(text, NULL, 0);
	snprintf(define, sizeof(define), "#define %s\t", text);
	found = strstr(abi_text, define);
	if (!found)
		errx(1, "the ABI does not define %s", text);
	return strtoul(found + strlen(define), NULL, 0);
}

static inline void abi_add_field(struct abi_struct *to, const char *outer, const char *name,
				 __u32 size)
{
	struct abi_field *field = &to->fields[to->nr_fields];

	if (to->nr_fields++ == ARRAY_SIZE(to->fields) || !size ||
	    snprintf(field->name, sizeof(field->name), "%s%s%s", outer, *outer ? "." : "",
		     name) >= (int)sizeof(field->name))
		errx(1, "cannot take in %s of struct %s", name, to->name);
	field->offset = to->size;
	field->size = size;
	to->size += size;
}

static inline void abi_read_member(struct abi_struct *to, const char *line)
{
	char type[ABI_NAME], name[ABI_NAME], length[ABI_NAME] = "1";
	const struct abi_struct *inner;
	__u32 bits;

	if (sscanf(line, " struct %47s %47[a-z0-9_]", type, name) == 2) {
		inner = abi_find_struct(type);
		for (__u32 i = 0; i < inner->nr_fields; i++)
			abi_add_field(to, name, inner->fields[i].name, inner->fields[i].size);
	} else if (sscanf(line, " %47s %47[a-z0-9_][%47[^]]", type, name, length) >= 2) {
		bits = strcmp(type, "char") ? atoi(type + strcspn(type, "0123456789")) : 8;
		abi_add_field(to, "", name, bits / 8 * abi_number(length));
	}
}

static inline const struct abi_struct *abi_argument_of(const char *call, const char *fallback)
{
	for (__u32 i = 0; i < abi_nr_structs; i++) {
		const char *at = abi_structs[i].title;

		while (strstr(abi_structs[i].name, "ut_cmd_") && (at = strstr(at, call))) {
			at += strlen(call);
			if (*at != '_' && !isalnum(*at))
				return &abi_structs[i];
		}
	}
	return abi_find_struct(*fallback ? fallback : "ut_cmd_cap");
}

static inline void abi_read(void)
{
	char *text, *rest, *line, name[ABI_NAME], mentioned[ABI_NAME] = "", title[256] = "";
	struct abi_struct *open = NULL;
	__u32 number;

	if (abi_nr_calls)
		return;
	text = strdup(abi_text);
	for (rest = text; (line = strsep(&rest, "\n"));) {
		const char *mention = strstr(line, "ut_cmd_") ?: strstr(line, "ut_header");

		if (mention && !open)
			sscanf(mention, "%47[a-z_]", mentioned);

		if (open && *line == '}') {
			open = NULL;
		} else if (open) {
			abi_read_member(open, line);
		} else if (sscanf(line, "struct %47s {", name) == 1) {
			if (abi_nr_structs == ARRAY_SIZE(abi_structs))
				errx(1, "no room for struct %s", name);
			open = &abi_structs[abi_nr_structs++];
			strcpy(open->name, name);
			strcpy(open->title, title);
		} else if (sscanf(line, "#define %47s UT_IOC(%x)", name, &number) == 2) {
			strcpy(abi_calls[abi_nr_calls].name, name);
			abi_calls[abi_nr_calls].arg = abi_argument_of(name, mentioned);
			abi_calls[abi_nr_calls++].request = UT_IOC(number);
			*mentioned = 0;
		} else if (sscanf(line, " * struct %47s - ", name) == 1 && strstr(line, " - ")) {
			/* A title runs up to the first member. */
			snprintf(title, sizeof(title), "%s %.*s", line, (int)strcspn(rest, "@"), rest);
		}
	}
	free(text);
}

static inline const struct abi_call *abi_find_call(__u32 request)
{
	abi_read();
	for (__u32 i = 0; i < abi_nr_calls; i++) {
		if (abi_calls[i].request == request)
			return &abi_calls[i];
	}
	return NULL;
}

/* Of an array, these two reach the first eight bytes. */
static inline __u64 abi_get(const void *arg, const struct abi_field *field)
{
	__u64 value = 0;

	memcpy(&value, arg + field->offset, field->size < 8 ? field->size : 8);
	return value;
}

static inline void abi_set(void *arg, const struct abi_field *field, __u64 value)
{
	memcpy(arg + field->offset, &value, field->size < 8 ? field->size : 8);
}

/* Prints the fields that are not zero. */
static inline void abi_print(const struct abi_struct *type, const void *arg)
{
	for (__u32 i = 0; i < type->nr_fields; i++) {
		__u64 value = abi_get(arg, &type->fields[i]);

		if (value)
			fprintf(stderr, value < 4096 ? " %s=%llu" : " %s=%#llx", type->fields[i].name,
				value);
	}
}

#endif
