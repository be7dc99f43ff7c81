// SPDX-License-Identifier: GPL-2.0-only
/*
 * An ordinary program, to be run on libuntyped-malloc.so in a grant of 8 MiB. Its
 * argument names what it does, and it prints "ok" if it gets to the end.
 */
#include <assert.h>
#include <errno.h>
#include <malloc.h>
#include <pthread.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#define MIB	(1 << 20)

static volatile size_t huge = SIZE_MAX / 2;

static void calls(void)
{
	size_t page = getpagesize();
	char *text = strdup("kept");
	void *block;

	/* That came from inside the C library, whose own heap has no such size. */
	assert(malloc_usable_size(text) == 16);
	text = reallocarray(text, 1000, 100);
	assert(!strcmp(text, "kept"));
	assert(!reallocarray(text, huge, 4) && errno == ENOMEM);
	assert(!calloc(huge, 4) && errno == ENOMEM);
	assert(!malloc(9 * MIB) && errno == ENOMEM);

	assert(posix_memalign(&block, 24, 1) == EINVAL);
	assert(posix_memalign(&block, 64, 9 * MIB) == ENOMEM);
	assert(!posix_memalign(&block, MIB, 1) && !((uintptr_t)block % MIB));
	assert(!((uintptr_t)memalign(100, 300) % 128));
	assert(!((uintptr_t)aligned_alloc(512, 10) % 512));
	assert(!((uintptr_t)valloc(10) % page));
	assert(malloc_usable_size(pvalloc(10)) == page);
	assert(malloc_usable_size(pvalloc(page + 1)) == 2 * page);

	errno = EDOM;
	free(block);
	assert(errno == EDOM);
	assert(malloc_trim(0));
	assert(!realloc(text, 0));
}

static int status_of(pid_t pid)
{
	int status;

	assert(pid > 0 && waitpid(pid, &status, 0) == pid);
	return status;
}

static pthread_barrier_t turn;

static void *hold_stream(void *stream)
{
	flockfile(stream);
	pthread_barrier_wait(&turn);
	pthread_barrier_wait(&turn);
	funlockfile(stream);
	return NULL;
}

/* The C library resets the child's stream locks, in the heap, before any fork handler runs. */
static void fork_with_threads(void)
{
	FILE *stream = fopen("/dev/null", "w");
	pthread_t thread;
	pid_t pid;

	pthread_barrier_init(&turn, NULL, 2);
	assert(!pthread_create(&thread, NULL, hold_stream, stream));
	pthread_barrier_wait(&turn);
	pid = fork();
	if (!pid)
		_exit(ftrylockfile(stream) || !malloc(100));
	assert(!status_of(pid));
	assert(ftrylockfile(stream));
	pthread_barrier_wait(&turn);
	assert(!pthread_join(thread, NULL));
	assert(!fclose(stream));
}

static void fork_without_room(void)
{
	void *block = malloc(5 * MIB);
	pid_t pid;

	assert(block && fork() < 0 && errno == ENOMEM);
	assert(wait(NULL) < 0 && errno == ECHILD);
	assert(!system("true"));
	free(block);
	pid = fork();
	if (!pid)
		_exit(0);
	assert(!status_of(pid));
}

int main(int argc, char **argv)
{
	void *volatile block = malloc(1);

	assert(argc == 2);
	if (!strcmp(argv[1], "calls"))
		calls();
	else if (!strcmp(argv[1], "fork-with-threads"))
		fork_with_threads();
	else if (!strcmp(argv[1], "fork-without-room"))
		fork_without_room();
	else if (!strcmp(argv[1], "double-free"))
		free(block);
	else if (!strcmp(argv[1], "foreign-free"))
		block = argv[0];
	else
		return 2;
	free(block);
	return puts("ok") < 0;
}
