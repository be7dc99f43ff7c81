// SPDX-License-Identifier: MIT
/*
 * Each thread's last failure, and how it reads.
 */
#include <stdarg.h>
#include <stdio.h>

#include "private.h"

static const struct {
	const char *name;
	int number;
} codes[] = {
	[UT_OK]				= { "Ok", 0 },
	[UT_ERR_INVALID_OPERATION]	= { "InvalidOperation", EOPNOTSUPP },
	[UT_ERR_INVALID_ARGUMENT]	= { "InvalidArgument", EINVAL },
	[UT_ERR_INVALID_SLOT]		= { "InvalidSlot", ERANGE },
	[UT_ERR_SLOT_OCCUPIED]		= { "SlotOccupied", EEXIST },
	[UT_ERR_NOT_ENOUGH_MEMORY]	= { "NotEnoughMemory", ENOMEM },
	[UT_ERR_OUT_OF_SLOTS]		= { "OutOfSlots", ENOSPC },
	[UT_ERR_SLOT_EMPTY]		= { "SlotEmpty", ENOENT },
	[UT_ERR_INSUFFICIENT_RIGHTS]	= { "InsufficientRights", EACCES },
	[UT_ERR_NOT_A_CHILD]		= { "NotAChild", ECHILD },
	[UT_ERR_HAS_DERIVED_CAPS]	= { "HasDerivedCaps", EMLINK },
	[UT_ERR_OBJECT_IN_USE]		= { "ObjectInUse", ETXTBSY },
	[UT_ERR_HAS_CHILDREN]		= { "HasChildren", ENOTEMPTY },
	[UT_ERR_BUSY]			= { "Busy", EBUSY },
	[UT_ERR_REVOKED]		= { "Revoked", EKEYREVOKED },
	[UT_ERR_BAD_ADDRESS]		= { "BadAddress", EFAULT },
	[UT_ERR_NOT_PERMITTED]		= { "NotPermitted", EPERM },
	[UT_ERR_NOT_FOUND]		= { "NotFound", ENODEV },
	[UT_ERR_BAD_DESCRIPTOR]		= { "BadDescriptor", EBADF },
	[UT_ERR_TOO_MANY_FILES]		= { "TooManyFiles", EMFILE },
	[UT_ERR_OVERLAP]		= { "Overlap", EADDRINUSE },
	[UT_ERR_NOT_MAPPED]		= { "NotMapped", ENXIO },
	[UT_ERR_WOULD_BLOCK]		= { "WouldBlock", EAGAIN },
	[UT_ERR_TIMED_OUT]		= { "TimedOut", ETIMEDOUT },
	[UT_ERR_INTERRUPTED]		= { "Interrupted", EINTR },
	[UT_ERR_REFUSED]		= { "Refused", ECONNREFUSED },
	[UT_ERR_CORRUPT]		= { "Corrupt", EUCLEAN },
};

/* The other TLS models may call malloc() on first use. */
static __thread struct ut_error last __attribute__((tls_model("initial-exec")));

const struct ut_error *ut_last_error(void)
{
	return &last;
}

const char *ut_error_name(unsigned int code)
{
	return code < COUNT_OF(codes) ? codes[code].name : NULL;
}

int ut__record(const struct ut_error *error)
{
	last = *error;
	return error->code < COUNT_OF(codes) ? -codes[error->code].number : -EIO;
}

int ut__fail(enum ut_error_code code, const char *format, ...)
{
	struct ut_error error = { .code = code, .slot = UT_NO_CAP };
	va_list args;

	va_start(args, format);
	vsnprintf(error.message, sizeof(error.message), format, args);
	va_end(args);
	if (code == UT_ERR_NOT_ENOUGH_MEMORY)
		error.resource = UT_RESOURCE_LINUX;
	return ut__record(&error);
}

int ut__fail_slot(enum ut_error_code code, __u64 slot, const char *message)
{
	struct ut_error error = { .code = code, .slot = slot };

	snprintf(error.message, sizeof(error.message), "%s", message);
	return ut__record(&error);
}

/* For a failure that came from Linux. strerror() may call malloc(). */
int ut__fail_errno(int number, const char *action)
{
	unsigned int code = COUNT_OF(codes) - 1;

	while (code > UT_ERR_INVALID_OPERATION && codes[code].number != number)
		code--;
	return ut__fail(code, "cannot %s: errno %d", action, number);
}

static void format_figures(const struct ut_error *error, char *text, size_t size)
{
	char needed[64], held[64];

	*text = '\0';
	if (error->code == UT_ERR_INSUFFICIENT_RIGHTS && error->needed)
		snprintf(text, size, "needs %s; has %s",
			 ut_rights_format(error->needed, needed, sizeof(needed)),
			 ut_rights_format(error->available, held, sizeof(held)));
	else if (error->resource == UT_RESOURCE_RUN && error->needed)
		snprintf(text, size, "%llu bytes needed, %llu free in one run",
			 error->needed, error->available);
	else if (error->resource && error->needed)
		snprintf(text, size, "%llu %s needed, %llu free", error->needed,
			 error->resource == UT_RESOURCE_SLOTS ? "slots" : "bytes",
			 error->available);
	else if (error->code == UT_ERR_HAS_CHILDREN && error->needed)
		snprintf(text, size, "live objects: %llu", error->needed);
	else if (error->code == UT_ERR_BUSY && error->needed)
		snprintf(text, size, "pages in the way: %llu", error->needed);
}

char *ut_error_format(const struct ut_error *error, char *text, size_t size)
{
	bool has_slot = error->slot != UT_NO_CAP && error->code != UT_OK;
	char slot[32] = "", figures[144], detail[192] = "";

	format_figures(error, figures, sizeof(figures));
	if (has_slot)
		ut_slot_format(error->slot, slot, sizeof(slot));
	if (has_slot || *figures)
		snprintf(detail, sizeof(detail), " (%s%s%s%s)", has_slot ? "slot " : "", slot,
			 has_slot && *figures ? ": " : "", figures);
	snprintf(text, size, "%s: %.*s%s", ut_error_name(error->code) ?: "UnknownError",
		 (int)sizeof(error->message), error->message, detail);
	return text;
}

void ut_perror(const char *prefix)
{
	char text[UT_TEXT_MAX];

	ut_error_format(&last, text, sizeof(text));
	if (prefix && *prefix)
		fprintf(stderr, "%s: %s\n", prefix, text);
	else
		fprintf(stderr, "%s\n", text);
}
