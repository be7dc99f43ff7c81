/* SPDX-License-Identifier: GPL-2.0-only */
/* Other processes, other users and other CPUs. */
#ifndef SELFTESTS_PROCESS_H
#define SELFTESTS_PROCESS_H

#include <errno.h>
#include <sched.h>
#include <signal.h>
#include <stdbool.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#define NOBODY		65534
#define MAX_CHILDREN	16

static pid_t children[MAX_CHILDREN];

/*
 * fork(), but teardown kills the child if it is still there. The child may use
 * the harness's assertions, and ends with _exit().
 */
static inline pid_t fork_child(void)
{
	pid_t parent = getpid();

	for (int i = 0; i < MAX_CHILDREN; i++) {
		if (children[i] > 0)
			continue;
		children[i] = fork();
		if (!children[i]) {
			memset(children, 0, sizeof(children));
			prctl(PR_SET_PDEATHSIG, SIGKILL);
			/* The parent may have died before that. In a new PID namespace it is 0. */
			if (getppid() && getppid() != parent)
				raise(SIGKILL);
		}
		return children[i];
	}
	errno = EAGAIN;
	return -1;
}

/* Returns the child's exit status, or 128 plus its signal, or -1. */
static inline int wait_child(pid_t pid)
{
	int status;

	if (pid <= 0 || TEMP_FAILURE_RETRY(waitpid(pid, &status, 0)) != pid)
		return -1;
	for (int i = 0; i < MAX_CHILDREN; i++) {
		if (children[i] == pid)
			children[i] = 0;
	}
	return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}

static inline int kill_child(pid_t pid)
{
	return pid <= 0 || kill(pid, SIGKILL) ? -1 : wait_child(pid);
}

static inline void kill_children(void)
{
	for (int i = 0; i < MAX_CHILDREN; i++)
		kill_child(children[i]);
}

/* Gives up root and every capability, for good. */
static inline int become_nobody(void)
{
	if (setresgid(NOBODY, NOBODY, NOBODY) || setresuid(NOBODY, NOBODY, NOBODY))
		return -errno;
	/* A change of user clears this. */
	return prctl(PR_SET_PDEATHSIG, SIGKILL);
}

/* Binds the calling thread. The numbers wrap around the CPUs that there are. */
static inline int run_on_cpu(int cpu)
{
	cpu_set_t set;

	CPU_ZERO(&set);
	CPU_SET(cpu % sysconf(_SC_NPROCESSORS_ONLN), &set);
	return sched_setaffinity(0, sizeof(set), &set);
}

/* Zeroed memory that children share. */
static inline void *shared_memory(size_t size)
{
	void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);

	return memory == MAP_FAILED ? NULL : memory;
}

/* Two processes take turns over a socket pair. */
static inline bool pass_turn(int socket)
{
	return write(socket, "", 1) == 1;
}

static inline bool await_turn(int socket)
{
	char byte;

	return read(socket, &byte, 1) == 1;
}

struct fd_message {
	struct msghdr header;
	struct iovec data;
	char control[CMSG_SPACE(sizeof(int))] __attribute__((aligned(sizeof(long))));
	char byte;
};

static inline struct cmsghdr *fd_message_init(struct fd_message *message)
{
	*message = (struct fd_message){
		.header.msg_iov = &message->data,
		.header.msg_iovlen = 1,
		.header.msg_control = message->control,
		.header.msg_controllen = sizeof(message->control),
		.data = { .iov_base = &message->byte, .iov_len = 1 },
	};
	return (struct cmsghdr *)message->control;
}

static inline int send_fd(int socket, int fd)
{
	struct fd_message message;
	struct cmsghdr *control = fd_message_init(&message);

	control->cmsg_level = SOL_SOCKET;
	control->cmsg_type = SCM_RIGHTS;
	control->cmsg_len = CMSG_LEN(sizeof(fd));
	memcpy(CMSG_DATA(control), &fd, sizeof(fd));
	return sendmsg(socket, &message.header, 0) == 1 ? 0 : -errno;
}

static inline int receive_fd(int socket)
{
	struct fd_message message;
	struct cmsghdr *control = fd_message_init(&message);
	int fd;

	if (recvmsg(socket, &message.header, 0) != 1 || control->cmsg_type != SCM_RIGHTS)
		return -EBADMSG;
	memcpy(&fd, CMSG_DATA(control), sizeof(fd));
	return fd;
}

#endif
