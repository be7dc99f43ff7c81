/* SPDX-License-Identifier: GPL-2.0-only */
/* Touching memory that may fault, and patterns that tell pages apart. */
#ifndef SELFTESTS_ACCESS_H
#define SELFTESTS_ACCESS_H

#include <setjmp.h>
#include <signal.h>
#include <stdbool.h>
#include <stddef.h>

#include "calls.h"

static __thread sigjmp_buf fault_exit;
static __thread volatile bool fault_expected;
static __thread void *fault_address;

static inline void on_fault(int number, siginfo_t *info, void *context)
{
	(void)context;
	if (!fault_expected) {
		signal(number, SIG_DFL);
		raise(number);
		return;
	}
	fault_address = info->si_addr;
	siglongjmp(fault_exit, number);
}

static inline void catch_faults(void)
{
	struct sigaction action = { .sa_sigaction = on_fault, .sa_flags = SA_SIGINFO | SA_NODEFER };

	sigaction(SIGBUS, &action, NULL);
	sigaction(SIGSEGV, &action, NULL);
}

/* Returns 0, or the signal that stopped @fn, with its address in fault_address. */
static inline int try_call(void (*fn)(void *), void *arg)
{
	volatile int number = 0;

	fault_expected = true;
	switch (sigsetjmp(fault_exit, 0)) {
	case 0:
		fn(arg);
		break;
	case SIGBUS:
		number = SIGBUS;
		break;
	default:
		number = SIGSEGV;
	}
	fault_expected = false;
	return number;
}

static inline __u64 peek(const void *address)
{
	return *(const volatile __u64 *)address;
}

static inline void poke(void *address, __u64 value)
{
	*(volatile __u64 *)address = value;
}

#define SCRIBBLE 0x5c71bb1e5c71bb1eULL

static inline void read_word(void *address)
{
	peek(address);
}

static inline void scribble_word(void *address)
{
	poke(address, SCRIBBLE);
}

static inline int try_read(void *address)
{
	return try_call(read_word, address);
}

static inline int try_write(void *address)
{
	return try_call(scribble_word, address);
}

static inline void jump_to(void *address)
{
	((void (*)(void))address)();
}

static inline int try_execute(void *address)
{
	return try_call(jump_to, address);
}

/* Writes a function that just returns. False on a CPU for which there is none here. */
static inline bool write_function(char *address)
{
#if defined(__x86_64__) || defined(__i386__)
	const __u32 code = 0xc3;
#elif defined(__aarch64__)
	const __u32 code = 0xd65f03c0;
#elif defined(__arm__)
	const __u32 code = 0xe12fff1e;
#else
	const __u32 code = 0;
#endif

	memcpy(address, &code, sizeof(code));
	__builtin___clear_cache(address, address + sizeof(code));
	return code;
}

/* Page n gets @seed + n in its first and last word. */
static inline void stamp(char *memory, size_t pages, __u64 seed)
{
	for (size_t n = 0; n < pages; n++) {
		poke(memory + n * PAGE, seed + n);
		poke(memory + (n + 1) * PAGE - sizeof(seed), seed + n);
	}
}

static inline bool is_stamped(const char *memory, size_t pages, __u64 seed)
{
	for (size_t n = 0; n < pages; n++) {
		if (peek(memory + n * PAGE) != seed + n ||
		    peek(memory + (n + 1) * PAGE - sizeof(seed)) != seed + n)
			return false;
	}
	return true;
}

static inline bool is_filled(const void *memory, size_t size, unsigned char byte)
{
	const unsigned char *bytes = memory;

	return bytes[0] == byte && !memcmp(bytes, bytes + 1, size - 1);
}

static inline bool is_zero(const void *memory, size_t size)
{
	return is_filled(memory, size, 0);
}

#endif
