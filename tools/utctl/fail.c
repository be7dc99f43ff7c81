// SPDX-License-Identifier: MIT
/*
 * Saying what went wrong and what to do about it, and exiting.
 */
#include <ctype.h>
#include <errno.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include "utctl.h"

static const struct verb *usage_verb;
static char location[512];

static const char * const code_advice[] = {
	[UT_ERR_INVALID_SLOT] = "'utctl slots' lists a CNode, and 'utctl info' gives its size.",
	[UT_ERR_SLOT_OCCUPIED] = "Choose another slot, or empty this one with 'utctl delete'.",
	[UT_ERR_SLOT_EMPTY] = "'utctl slots' lists the slots that are in use.",
	[UT_ERR_INSUFFICIENT_RIGHTS] = "Rights only shrink: use a capability that has them.",
	[UT_ERR_NOT_A_CHILD] = "'utctl tree' shows which untyped it came from.",
	[UT_ERR_HAS_DERIVED_CAPS] = "'utctl tree' shows them, and 'utctl revoke' destroys them.",
	[UT_ERR_OBJECT_IN_USE] = "'utctl tree' shows what else holds it.",
	[UT_ERR_HAS_CHILDREN] = "'utctl tree' shows them, and 'utctl revoke' destroys them.",
	[UT_ERR_OVERLAP] = "'utctl vspace-regions' shows what is mapped.",
	[UT_ERR_CORRUPT] = "This is a bug in the module. Please report it, with the kernel's log.",
};

static const char * const resource_advice[] = {
	[UT_RESOURCE_UNTYPED] =
		"Ask for less, revoke and reset the untyped, or run with a larger --mem.",
	[UT_RESOURCE_BUDGET] = "Delete what you do not need, or run with a larger --budget.",
	[UT_RESOURCE_POOL] =
		"Ask for less, end one of 'utctl claims', or add memory with 'utctl create pool'\n"
		"and name it with --pool. The first pool grows with the module's size=, or in a\n"
		"device tree with its area and with untyped,data-only.",
	[UT_RESOURCE_PMM] =
		"Lower --budget, end one of 'utctl claims', or load the module with a larger size=.",
	[UT_RESOURCE_SLOTS] = "Delete capabilities that you do not need.",
	[UT_RESOURCE_LINUX] = "Linux itself is short of memory or of address space.",
	[UT_RESOURCE_RUN] = "Ask for less, free what lies between, or run with a larger --mem.",
};

static const char *advice_for(const struct ut_error *error)
{
	/* Outside a run, the untyped and the budget that ran out are the named grant's. */
	if (inside_grant() && !inside_run()) {
		if (error->resource == UT_RESOURCE_UNTYPED || error->resource == UT_RESOURCE_RUN)
			return "Ask for less, end another user of the grant, or have root enlarge it.";
		if (error->resource == UT_RESOURCE_BUDGET)
			return "End another user of the grant, or have root give it a larger --budget.";
	}
	if (error->resource && error->resource < COUNT_OF(resource_advice))
		return resource_advice[error->resource];
	if (error->code == UT_ERR_BUSY && error->needed)
		return "'utctl decommit' and 'utctl revoke' return pages; pinned ones need their I/O to end, or 'utctl release'.";
	if (error->code == UT_ERR_BUSY && strstr(error->message, "end that claim"))
		return "'utctl list' shows the run or the named grant that has it.";
	if (error->code == UT_ERR_NOT_PERMITTED && strstr(error->message, "needs CAP_SYS_ADMIN"))
		return "Run this as root.";
	/* The advice for an overlap is about VSpaces. */
	if (error->code == UT_ERR_OVERLAP && strstr(error->message, "bus address"))
		return NULL;
	return error->code < COUNT_OF(code_advice) ? code_advice[error->code] : NULL;
}

void set_usage_verb(const struct verb *verb)
{
	usage_verb = verb;
}

void set_location(const char *file, unsigned int line)
{
	snprintf(location, sizeof(location), "%.480s:%u: ", file, line);
}

const char *printable(const char *text)
{
	char *copy = must_grow(NULL, strlen(text) + 1, strlen("\\xff")), *end = copy;

	for (*end = '\0'; *text; text++)
		end += sprintf(end, isprint((unsigned char)*text) ? "%c" : "\\x%02x",
			       (unsigned char)*text);
	return copy;
}

static void DIES vrefuse(enum ut_error_code code, const char *format, va_list args)
{
	fprintf(stderr, "utctl: %s: %s", ut_error_name(code), location);
	vfprintf(stderr, format, args);
	fputc('\n', stderr);
	exit(EXIT_REFUSED);
}

void usage_error(const char *format, ...)
{
	va_list args;

	va_start(args, format);
	if (*location)
		vrefuse(UT_ERR_INVALID_ARGUMENT, format, args);
	fputs("utctl: ", stderr);
	vfprintf(stderr, format, args);
	va_end(args);
	if (usage_verb)
		fprintf(stderr, "\nUsage: utctl %s %s\nTry 'utctl %s --help'.\n", usage_verb->name,
			usage_verb->synopsis, usage_verb->name);
	else
		fputs("\nTry 'utctl --help'.\n", stderr);
	exit(EXIT_USAGE);
}

void refuse(enum ut_error_code code, const char *format, ...)
{
	va_list args;

	va_start(args, format);
	vrefuse(code, format, args);
}

void refuse_errno(const char *action)
{
	fprintf(stderr, "utctl: %scannot %s: %s\n", location, action, strerror(errno));
	exit(EXIT_REFUSED);
}

int must(int result)
{
	char text[UT_TEXT_MAX], *detail = text;
	const char *advice, *name;

	if (result >= 0)
		return result;
	ut_error_format(ut_last_error(), text, sizeof(text));
	name = strsep(&detail, " ");
	fprintf(stderr, "utctl: %s %s%s\n", name, location, detail);
	advice = advice_for(ut_last_error());
	if (advice)
		fprintf(stderr, "%s\n", advice);
	exit(EXIT_REFUSED);
}

void *must_grow(void *array, size_t count, size_t size)
{
	array = reallocarray(array, count ?: 1, size);
	if (!array)
		refuse_errno("allocate memory");
	return array;
}
