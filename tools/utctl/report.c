// SPDX-License-Identifier: MIT
/*
 * Printing fields: for people, one at a time for scripts, or as JSON.
 */
#include <ctype.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "utctl.h"

#define SCRATCH_SIZE	64

static char *scratch(void)
{
	static char texts[8][SCRATCH_SIZE];
	static unsigned int next;

	return texts[next++ % COUNT_OF(texts)];
}

const char *brief_size(__u64 bytes)
{
	static const char * const units[] = { "", "K", "M", "G", "T", "P", "E" };
	char *text = scratch();
	unsigned int unit = 0;

	while (unit < COUNT_OF(units) - 1 && bytes >> 10 * (unit + 1))
		unit++;
	snprintf(text, SCRATCH_SIZE, "%.*f%s", bytes % (1ULL << 10 * unit) ? 1 : 0,
		 (double)bytes / (1ULL << 10 * unit), units[unit]);
	return text;
}

const char *cap_name(__u64 cap)
{
	return ut_slot_format(cap, scratch(), SCRATCH_SIZE);
}

const char *type_name(unsigned int type)
{
	return ut_type_name(type) ?: "unknown";
}

const char *colour(const char *sequence)
{
	static int wanted = -1;

	if (wanted < 0)
		wanted = isatty(STDOUT_FILENO) && !*(getenv("NO_COLOR") ?: "") &&
			 strcmp(getenv("TERM") ?: "", "dumb");
	return wanted ? sequence : "";
}

static size_t text_length(const struct field *field)
{
	return field->kind == FIELD_DATA ? field->value : strlen(field->text);
}

/* A process's name or a message may hold anything, terminal controls included. */
static int print_escaped(const struct field *field, bool json)
{
	int printed = 0;

	for (size_t i = 0; i < text_length(field); i++) {
		unsigned char c = field->text[i];

		if (c == '\\' || (json && c == '"'))
			printed += printf("\\%c", c);
		else
			printed += printf(isprint(c) ? "%c" : json ? "\\u%04x" : "\\x%02x", c);
	}
	return printed;
}

static void print_json_value(const struct field *field)
{
	const char *separator = "";

	if (field->withheld) {
		fputs("null", stdout);
	} else if (field->kind == FIELD_TEXT || field->kind == FIELD_DATA) {
		putchar('"');
		print_escaped(field, true);
		putchar('"');
	} else if (field->kind == FIELD_RIGHTS) {
		putchar('[');
		for (unsigned int right = 1; right & UT_RIGHTS_ALL; right <<= 1) {
			if (field->value & right) {
				printf("%s\"%s\"", separator, ut_right_name(right));
				separator = ", ";
			}
		}
		putchar(']');
	} else {
		printf("%llu", field->value);
	}
}

static void print_json(const struct field *fields, size_t count)
{
	putchar('{');
	for (size_t i = 0; i < count; i++) {
		printf("%s\"%s\": ", i ? ", " : "", fields[i].name);
		print_json_value(&fields[i]);
	}
	putchar('}');
}

/* Returns how many columns it took. */
static int print_value(const struct field *field)
{
	if (field->withheld)
		return printf("hidden");
	switch (field->kind) {
	case FIELD_TEXT:
	case FIELD_DATA:
		return print_escaped(field, false);
	case FIELD_RIGHTS:
		return printf("%s", ut_rights_format(field->value, scratch(), SCRATCH_SIZE));
	case FIELD_HEX:
		return printf("0x%llx", field->value);
	default:
		return printf("%llu", field->value);
	}
}

static const struct field *find_field(const struct field *fields, size_t count, const char *name)
{
	char known[256] = "";

	for (size_t i = 0; i < count; i++) {
		if (!strcmp(fields[i].name, name))
			return &fields[i];
		snprintf(known + strlen(known), sizeof(known) - strlen(known), " %s",
			 fields[i].name);
	}
	usage_error("'%s' is not a field: choose from%s", name, known);
}

void require_field(const struct field *fields, size_t count, const char *wanted)
{
	if (wanted)
		find_field(fields, count, wanted);
}

static void print_bare(const struct field *field)
{
	if (field->withheld && field->kind != FIELD_HEX)
		refuse(UT_ERR_NOT_FOUND, "'%s' cannot be seen from here", field->name);
	if (field->withheld)
		refuse(UT_ERR_INSUFFICIENT_RIGHTS,
		       "seeing an address needs the phys right: 'utctl run --rights' gives it");
	if (field->kind == FIELD_DATA)
		fwrite(field->text, 1, field->value, stdout);
	else
		print_value(field);
	putchar('\n');
}

static void print_list(const struct field *fields, size_t count)
{
	for (const struct field *field = fields; field < fields + count; field++) {
		if (field->quiet)
			continue;
		printf("%-15s ", field->name);
		print_value(field);
		if (field->kind == FIELD_BYTES && field->value >= 1024 && !field->withheld)
			printf(" (%s)", brief_size(field->value));
		putchar('\n');
	}
}

void report(const struct args *args, const struct field *fields, size_t count, const char *wanted)
{
	if (wanted) {
		fields = find_field(fields, count, wanted);
		count = 1;
	}
	if (args->value[OPT_JSON]) {
		print_json(fields, count);
		putchar('\n');
	} else if (wanted) {
		print_bare(fields);
	} else {
		print_list(fields, count);
	}
}

static void print_line(const struct field *fields, size_t count, bool heading)
{
	int padding = 0;

	for (const struct field *field = fields; field < fields + count; field++) {
		int printed = 0;

		if (field->quiet)
			continue;
		if (!heading && field->kind == FIELD_TEXT && !*field->text && !field->width)
			continue;
		printf("%*s", padding, "");
		if (heading)
			while (field->name[printed])
				putchar(toupper(field->name[printed++]));
		else if (field->kind == FIELD_BYTES && !field->withheld)
			printed = printf("%s", brief_size(field->value));
		else
			printed = print_value(field);
		padding = printed < field->width ? field->width - printed + 1 : 1;
	}
	printf("%s\n", heading ? PLAIN : "");
}

void report_row(const struct args *args, const struct field *fields, size_t count, size_t row)
{
	if (args->value[OPT_JSON]) {
		fputs(row ? ",\n " : "[", stdout);
		print_json(fields, count);
		return;
	}
	if (!row) {
		fputs(BOLD, stdout);
		print_line(fields, count, true);
	}
	print_line(fields, count, false);
}

void report_end(const struct args *args, size_t rows)
{
	if (args->value[OPT_JSON])
		puts(rows ? "]" : "[]");
}
