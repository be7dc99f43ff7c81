// SPDX-License-Identifier: MIT
/*
 * The failures that the allocators have in common.
 */
#include <stdio.h>

#include "internal.h"

int ut__short_of(enum ut_resource resource, __u64 needed, __u64 available, const char *message)
{
	struct ut_error error = {
		.code = resource == UT_RESOURCE_SLOTS ? UT_ERR_OUT_OF_SLOTS :
							UT_ERR_NOT_ENOUGH_MEMORY,
		.resource = resource,
		.slot = UT_NO_CAP,
		.needed = needed,
		.available = available,
	};

	snprintf(error.message, sizeof(error.message), "%s", message);
	return ut__record(&error);
}

int ut__not_allocated(__u64 slot)
{
	return ut__fail_slot(UT_ERR_INVALID_ARGUMENT, slot,
			     "it was freed already, or did not come from this allocator");
}

/* A failure is always NotEnoughMemory, which a user's source has no way to record. */
void *ut__new(struct ut_record_source *records, size_t size)
{
	void *memory = records->alloc(records, size);

	if (!memory)
		ut__short_of(UT_RESOURCE_NONE, size, 0, "no memory is left for records");
	return memory;
}

/* Like ut_perror(), but not through a stream, which allocates. */
void ut__complain(const char *what)
{
	char text[UT_TEXT_MAX], line[2 * UT_TEXT_MAX];
	int length = snprintf(line, sizeof(line), "untyped: %s: %s\n", what,
			      ut_error_format(ut_last_error(), text, sizeof(text)));

	while (write(STDERR_FILENO, line, length) < 0 && errno == EINTR)
		continue;
}
