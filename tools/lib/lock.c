// SPDX-License-Identifier: MIT
/*
 * The lock on the library's slots.
 *
 * Processes share one open file for a CSpace, so flock() cannot tell them apart.
 * A record lock can, and it dies with its holder. But it belongs to a whole
 * process, and closing any descriptor for the file drops it: hence the mutex.
 */
#include <fcntl.h>
#include <pthread.h>

#include "private.h"

static pthread_mutex_t threads = PTHREAD_MUTEX_INITIALIZER;

static void exclude_threads(void)
{
	pthread_mutex_lock(&threads);
}

static void admit_threads(void)
{
	pthread_mutex_unlock(&threads);
}

/* Early, since other fork handlers take the lock, and so must be registered later. */
static void __attribute__((constructor(101))) guard_fork(void)
{
	pthread_atfork(exclude_threads, admit_threads, admit_threads);
}

static int set_record_lock(int cs, short type)
{
	struct flock lock = { .l_type = type, .l_whence = SEEK_SET };

	return TEMP_FAILURE_RETRY(fcntl(cs, F_SETLKW, &lock));
}

int ut__lock(int cs)
{
	exclude_threads();
	if (!set_record_lock(cs, F_WRLCK))
		return 0;
	admit_threads();
	return ut__fail_errno(errno, "lock the CSpace");
}

void ut__unlock(int cs)
{
	set_record_lock(cs, F_UNLCK);
	admit_threads();
}
