// SPDX-License-Identifier: MIT
/*
 * Giving a forked child private copies of the heaps.
 *
 * The parent copies each heap just before the fork. A snapshot would be quicker,
 * but would turn a full untyped into SIGBUS at some later write, in either process.
 *
 * The child inherits the copies and not the originals, and moves them into place.
 * The C library may touch the heap in the child before any fork handler runs, to
 * reset the locks of its streams. So a SIGSEGV in that interval also moves them.
 */
#include <signal.h>
#include <sys/mman.h>

#include "heap.h"

#define EXIT_NO_HEAP	127

/*
 * glibc's fork() takes the lock on its list of streams after the handlers have run.
 * Its holder may be waiting for malloc(), and the list must not change after the
 * copy, so the lock is taken here first. It is recursive.
 */
static void __attribute__((weakref("_IO_list_lock"))) lock_streams(void);
static void __attribute__((weakref("_IO_list_unlock"))) unlock_streams(void);
static void __attribute__((weakref("_IO_list_resetlock"))) reset_streams_lock(void);

static pthread_mutex_t heaps_lock = PTHREAD_MUTEX_INITIALIZER;
static struct ut_heap *heaps;

/* The fork that is under way, under heaps_lock. */
static struct {
	struct ut_heap *copies;	/* each at its temporary address, which is in its @copy */
	struct sigaction action;
	sigset_t mask;
	int cancel_state;
	pid_t parent;
	bool streams;	/* it has locked them */
	bool pending;	/* the copies are not in place yet */
} forking;

static __thread bool failed __attribute__((tls_model("initial-exec")));

static int copy_range(struct ut_heap *heap, char *start, char *end)
{
	char *to = heap->copy.base + (start - heap->store.base);
	int err = end > start ? ut__store_commit(&heap->copy, to, end - start) : 0;

	if (err)
		return err;
	if (heap->asan)
		ut__copy_unchecked(to, start, end - start);
	else
		memcpy(to, start, end - start);
	return 0;
}

/* Neighbouring spans go in one call. */
static int copy_spans(struct ut_heap *heap)
{
	char *first = heap->spans, *end = first;
	__u64 start, size;

	while (!heap->addresses->find(heap->addresses, (uintptr_t)end, &start, &size)) {
		if (start != (uintptr_t)end) {
			int err = copy_range(heap, first, end);

			if (err)
				return err;
			first = (char *)(uintptr_t)start;
		}
		end = (char *)(uintptr_t)(start + size);
	}
	return copy_range(heap, first, end);
}

static int copy_heap(struct ut_heap *heap)
{
	struct ut_heap *copy;
	int err;

	ut__quarantine_shrink(heap, 0);
	ut__spares_flush(heap);
	err = ut__store_open_like(&heap->copy, &heap->store) ?: copy_spans(heap) ?:
	      copy_range(heap, heap->map_area.start, heap->map_area.top) ?:
	      copy_range(heap, heap->record_area.start, heap->record_area.top);
	if (err)
		return err;

	copy = (struct ut_heap *)heap->copy.base;
	copy->next = forking.copies;
	forking.copies = copy;
	return 0;
}

static void die(const char *what)
{
	ut__complain(what);
	_exit(EXIT_NO_HEAP);
}

static struct ut_heap *move_into_place(struct ut_heap *copy)
{
	struct ut__store store = copy->copy;
	struct ut_heap *heap = (struct ut_heap *)copy->store.base;

	if (mremap(copy, store.size, store.size, MREMAP_MAYMOVE | MREMAP_FIXED, heap) != heap ||
	    madvise(heap, store.size, MADV_DONTFORK)) {
		ut__fail_errno(errno, "move the copy");
		die("a forked child lost its heap");
	}
	close(heap->store.fd);
	heap->store.fd = store.fd;
	heap->store.committed = store.committed;
	heap->copy = (struct ut__store){ .fd = -1 };
	heap->owner = (struct ut_allocator){};
	pthread_mutex_init(&heap->lock, NULL);
	return heap;
}

static void adopt_copies(void)
{
	if (!forking.pending)
		return;
	forking.pending = false;
	if (failed)
		die("cannot copy the heap for a forked child");

	heaps = NULL;
	while (forking.copies) {
		struct ut_heap *heap = move_into_place(forking.copies);

		forking.copies = heap->next;
		heap->next = heaps;
		heaps = heap;
	}
}

static void on_fault(int number, siginfo_t *info, void *context)
{
	const struct sigaction *old = &forking.action;

	if (forking.pending && getpid() != forking.parent) {
		adopt_copies();
	} else if (old->sa_handler == SIG_DFL || old->sa_handler == SIG_IGN) {
		sigaction(number, old, NULL);
		raise(number);
	} else if (old->sa_flags & SA_SIGINFO) {
		old->sa_sigaction(number, info, context);
	} else {
		old->sa_handler(number);
	}
}

static void catch_faults(void)
{
	struct sigaction action = { .sa_sigaction = on_fault, .sa_flags = SA_SIGINFO | SA_ONSTACK };
	sigset_t others;

	/* The handler needs the old action as soon as it is installed. */
	sigaction(SIGSEGV, NULL, &forking.action);
	sigaction(SIGSEGV, &action, NULL);
	/* The program's own handlers must not run in a child that has no heap yet. */
	sigfillset(&others);
	sigdelset(&others, SIGSEGV);
	pthread_sigmask(SIG_SETMASK, &others, &forking.mask);
}

static void stop_catching_faults(void)
{
	struct sigaction action;

	/* Another thread may have installed one of its own meanwhile. */
	sigaction(SIGSEGV, NULL, &action);
	if (action.sa_sigaction == on_fault)
		sigaction(SIGSEGV, &forking.action, NULL);
}

static void before_fork(void)
{
	bool streams = lock_streams && load_relaxed(&heaps);
	int number = errno;

	if (streams)
		lock_streams();
	pthread_mutex_lock(&heaps_lock);
	forking.streams = streams;
	failed = false;
	forking.pending = heaps;
	if (!heaps)
		return;

	forking.copies = NULL;
	forking.parent = getpid();
	pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &forking.cancel_state);
	for (struct ut_heap *heap = heaps; heap; heap = heap->next) {
		pthread_mutex_lock(&heap->lock);
		heap->copy = (struct ut__store){ .fd = -1 };
		failed = failed || copy_heap(heap);
	}
	catch_faults();
	errno = number;
}

static void after_fork(bool child)
{
	int number = errno, state = forking.cancel_state;
	sigset_t mask = forking.mask;
	bool any = heaps, streams = forking.streams;

	if (child)
		adopt_copies();
	if (any)
		stop_catching_faults();
	for (struct ut_heap *heap = heaps; heap && !child; heap = heap->next) {
		ut__store_unmap(&heap->copy);
		pthread_mutex_unlock(&heap->lock);
	}
	forking.pending = false;
	pthread_mutex_unlock(&heaps_lock);
	if (streams)
		(child ? reset_streams_lock : unlock_streams)();
	if (any) {
		pthread_sigmask(SIG_SETMASK, &mask, NULL);
		pthread_setcancelstate(state, NULL);
	}
	errno = number;
}

static void in_parent(void)
{
	after_fork(false);
}

static void in_child(void)
{
	after_fork(true);
}

/*
 * The earlier this is registered, the later it prepares, and the more of other
 * handlers' work is in the copy.
 */
static void __attribute__((constructor(101))) guard_fork(void)
{
	pthread_atfork(before_fork, in_parent, in_child);
}

/* Whether this thread's last fork() left its child without a heap. */
bool ut__heaps_fork_failed(void)
{
	return failed;
}

void ut__heaps_add(struct ut_heap *heap)
{
	pthread_mutex_lock(&heaps_lock);
	heap->next = heaps;
	store_relaxed(&heaps, heap);
	pthread_mutex_unlock(&heaps_lock);
}

void ut__heaps_remove(struct ut_heap *heap)
{
	struct ut_heap **link = &heaps;

	pthread_mutex_lock(&heaps_lock);
	while (*link != heap)
		link = &(*link)->next;
	store_relaxed(link, heap->next);
	pthread_mutex_unlock(&heaps_lock);
}
