// SPDX-License-Identifier: MIT
/*
 * libuntyped-malloc.so: the C library's allocator, replaced by a heap in the
 * CSpace that UNTYPED_FD names.
 */
#include <dlfcn.h>
#include <linux/futex.h>
#include <malloc.h>
#include <stdarg.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#include "heap.h"

extern pid_t libc_fork(void) __asm__("__fork");

/* Between the powers of two, so that less is lost to rounding. */
static const unsigned short extra_slabs[] = { 48, 96, 192, 384, 768, 1536, 3072, 5120, 6144 };

static struct ut_heap *the_heap;

static typeof(syscall) *libc_syscall(void)
{
	static typeof(syscall) *next;

	if (!load_relaxed(&next))
		store_relaxed(&next, dlsym(RTLD_NEXT, "syscall"));
	return load_relaxed(&next);
}

static void make_heap(void)
{
	struct ut_heap *heap;
	int number = errno, cs;

	cs = ut__inherits() ? ut__inherited() :
			      ut__fail(UT_ERR_BAD_DESCRIPTOR,
				       "%s is not set: start the program with 'utctl run'",
				       UT_FD_VARIABLE);
	if (cs < 0 || ut_heap_create(cs, &heap)) {
		ut__complain("malloc has no heap");
		return;
	}
	for (unsigned int i = 0; i < COUNT_OF(extra_slabs); i++)
		ut_heap_add_slab(heap, extra_slabs[i]);
	__atomic_store_n(&the_heap, heap, __ATOMIC_RELEASE);
	/* dlsym() takes the loader's lock, which is free now: a second thread needs malloc(). */
	libc_syscall();
	errno = number;
}

static __attribute__((noinline, cold)) struct ut_heap *start(void)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;

	pthread_once(&once, make_heap);
	if (!the_heap)
		errno = ENOMEM;
	return the_heap;
}

static inline struct ut_heap *get_heap(void)
{
	return __atomic_load_n(&the_heap, __ATOMIC_ACQUIRE) ?: start();
}

static __attribute__((noreturn, cold)) void bad_pointer(const char *call, const void *block)
{
	if (!the_heap)
		ut__invalid("%p is not from this heap", block);
	ut__complain(call);
	abort();
}

void *malloc(size_t size)
{
	struct ut_heap *heap = get_heap();

	return heap ? ut_heap_alloc(heap, size) : NULL;
}

void free(void *block)
{
	struct ut_heap *heap = load_relaxed(&the_heap);

	if (block && (!heap || ut_heap_free(heap, block)))
		bad_pointer(__func__, block);
}

/* No heap can give SIZE_MAX bytes. */
static size_t product(size_t count, size_t size)
{
	return __builtin_mul_overflow(count, size, &size) ? SIZE_MAX : size;
}

void *calloc(size_t count, size_t size)
{
	struct ut_heap *heap = get_heap();

	return heap ? ut_heap_alloc_zeroed(heap, product(count, size)) : NULL;
}

void *realloc(void *block, size_t size)
{
	void *moved;

	if (!block)
		return malloc(size);
	if (!size) {
		free(block);
		return NULL;
	}
	moved = the_heap ? ut_heap_realloc(the_heap, block, size) : NULL;
	if (!moved && (!the_heap || errno == EINVAL))
		bad_pointer(__func__, block);
	return moved;
}

void *reallocarray(void *block, size_t count, size_t size)
{
	return realloc(block, product(count, size));
}

void *aligned_alloc(size_t align, size_t size)
{
	struct ut_heap *heap = get_heap();

	return heap ? ut_heap_alloc_aligned(heap, size, align) : NULL;
}

/* As in glibc, the alignment is rounded up to a power of two. */
void *memalign(size_t align, size_t size)
{
	if (align <= SIZE_MAX / 2)
		align = (size_t)1 << ut__log2_up(align ?: 1);
	return aligned_alloc(align, size);
}

int posix_memalign(void **result, size_t align, size_t size)
{
	/* 0 is refused, like any other alignment that is not a power of two. */
	void *block = aligned_alloc(align % sizeof(void *) ? 0 : align, size);

	if (!block)
		return errno;
	*result = block;
	return 0;
}

void *valloc(size_t size)
{
	return aligned_alloc(ut__page_size(), size);
}

/* A block that is aligned to a page is whole pages anyway. */
void *pvalloc(size_t size)
{
	return valloc(size);
}

size_t malloc_usable_size(void *block)
{
	return the_heap ? ut_heap_block_size(the_heap, block) : 0;
}

int malloc_trim(size_t pad)
{
	size_t before;

	(void)pad;
	if (!the_heap)
		return 0;
	before = ut_heap_committed(the_heap);
	ut_heap_trim(the_heap);
	return ut_heap_committed(the_heap) < before;
}

/* A fork handler cannot refuse, so a child that got no heap exits at once. Here it is reaped. */
pid_t fork(void)
{
	pid_t pid = libc_fork();

	if (pid <= 0 || !ut__heaps_fork_failed())
		return pid;
	TEMP_FAILURE_RETRY(waitpid(pid, NULL, 0));
	errno = ENOMEM;
	return -1;
}

static bool in_heap(long address)
{
	const struct ut_heap *heap = __atomic_load_n(&the_heap, __ATOMIC_ACQUIRE);

	return heap && ut__heap_holds(heap, (void *)address);
}

static bool is_futex(long number)
{
#ifdef SYS_futex_time64
	if (number == SYS_futex_time64)
		return true;
#endif
	return number == SYS_futex;
}

/* One flag covers both words of a call, and a word elsewhere may have shared waiters. */
static bool all_words_in_heap(long word, int operation, long second_word)
{
	switch (operation & FUTEX_CMD_MASK) {
	case FUTEX_REQUEUE:
	case FUTEX_CMP_REQUEUE:
	case FUTEX_WAKE_OP:
	case FUTEX_WAIT_REQUEUE_PI:
	case FUTEX_CMP_REQUEUE_PI:
		return in_heap(word) && in_heap(second_word);
	default:
		return in_heap(word);
	}
}

/*
 * libstdc++ waits on process-shared futexes, which Linux refuses in a PFN mapping.
 * No other process maps this heap, so a private futex there means the same.
 *
 * Like the C library's, this passes on six arguments however many it was given.
 */
long syscall(long number, ...)
{
	va_list list;
	long arg[6];

	va_start(list, number);
	for (unsigned int i = 0; i < COUNT_OF(arg); i++)
		arg[i] = va_arg(list, long);
	va_end(list);
	if (is_futex(number) && all_words_in_heap(arg[0], arg[1], arg[4]))
		arg[1] |= FUTEX_PRIVATE_FLAG;
	return libc_syscall()(number, arg[0], arg[1], arg[2], arg[3], arg[4], arg[5]);
}
