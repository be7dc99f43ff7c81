/* SPDX-License-Identifier: GPL-2.0-only */
/* The raw calls on Notifications and Endpoints, and knowing that a child sleeps in one. */
#ifndef SELFTESTS_IPC_H
#define SELFTESTS_IPC_H

#include <poll.h>
#include <time.h>

#include "objects.h"

/* A message with no capability, for the Endpoint at @ep. More fields follow. */
#define IPC(ep, ...) ({								\
	struct ut_cmd_ipc ipc__ = { .endpoint = (ep), __VA_ARGS__ };		\
										\
	ipc__.send_cap = ipc__.send_cap ?: UT_NO_CAP;				\
	ipc__.receive_slot = ipc__.receive_slot ?: UT_NO_CAP;			\
	ipc__;									\
})

#define TRY_IPC(fd, verb, ...) ({						\
	struct ut_cmd_ipc try__ = IPC(__VA_ARGS__);				\
										\
	CALL(fd, UT_IOC_##verb, &try__);					\
})

/* The reply to a call that must work. */
#define DO_IPC(fd, verb, ...) ({						\
	struct ut_cmd_ipc do__ = IPC(__VA_ARGS__);				\
										\
	MUST(CALL(fd, UT_IOC_##verb, &do__));					\
	do__;									\
})

#define FOREVER		.deadline = UT_FOREVER
#define QUEUED		.hdr.flags = UT_SEND_QUEUE

static inline int cmd_signal(int fd, __u64 cap)
{
	return CALL_WITH(fd, UT_IOC_SIGNAL, ut_cmd_cap, .cap = cap);
}

static inline int cmd_wait(int fd, __u64 cap, __u64 deadline)
{
	return CALL_WITH(fd, UT_IOC_WAIT, ut_cmd_wait, .notification = cap, .deadline = deadline);
}

#define WAIT(fd, cap, until) \
	(REPLY(fd, UT_IOC_WAIT, ut_cmd_wait, .notification = (cap), .deadline = (until)).badges)

static inline __u64 now_plus_ms(__u64 ms)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec * 1000000000ULL + now.tv_nsec + ms * 1000000;
}

static inline int poll_now(int fd)
{
	struct pollfd entry = { .fd = fd, .events = POLLIN | POLLOUT };

	return poll(&entry, 1, 0) < 0 ? -errno : entry.revents;
}

/* Waits until a child that has nothing else to wait for is in @state, as ps shows it. */
static inline bool reaches_state(pid_t pid, char state)
{
	char path[32], now = 0;

	snprintf(path, sizeof(path), "/proc/%d/stat", pid);
	for (int tries = 20000; tries && now != 'Z'; tries--) {
		FILE *file = fopen(path, "re");

		if (!file)
			break;
		if (fscanf(file, "%*d %*s %c", &now) != 1)
			now = 0;
		fclose(file);
		if (now == state)
			return true;
		usleep(2000);
	}
	return false;
}

/* Runs the block that follows in a new child, whose pid goes in @pid. */
#define SPAWN(pid)	for (pid = fork_child(); !pid; _exit(0))

#define AWAIT_SLEEP(pid)	ASSERT_TRUE(reaches_state(pid, 'S'))
#define JOIN(pid)		ASSERT_TRUE(wait_child(pid) == 0 && !_metadata->aborted)

static inline void ignore_signal(int number)
{
	(void)number;
}

static inline void handle_signal(int number, int flags)
{
	sigaction(number, &(struct sigaction){ .sa_handler = ignore_signal, .sa_flags = flags },
		  NULL);
}

#endif
