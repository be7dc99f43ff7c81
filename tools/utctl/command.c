// SPDX-License-Identifier: MIT
/*
 * Running a command as some user: as a child, or in place of utctl itself.
 */
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "utctl.h"

#define EXIT_NOT_EXECUTABLE	126
#define EXIT_NOT_FOUND		127
#define EXIT_SIGNALLED		128

static sigset_t held, original_mask;
static struct sigaction original_sigchld;

/* From here on no signal can skip the clean-up. Those of job control act as usual. */
void hold_signals(void)
{
	static const int left_alone[] = { SIGTSTP, SIGTTIN, SIGTTOU, SIGCONT };

	sigfillset(&held);
	for (size_t i = 0; i < COUNT_OF(left_alone); i++)
		sigdelset(&held, left_alone[i]);
	sigprocmask(SIG_BLOCK, &held, &original_mask);
	/* An ignored SIGCHLD would throw the exit status away. */
	sigaction(SIGCHLD, &(struct sigaction){ .sa_handler = SIG_DFL }, &original_sigchld);
}

void exec_command(char **argv)
{
	int number;

	execvp(argv[0], argv);
	number = errno;
	fprintf(stderr, "utctl: cannot run '%s': %s\n", argv[0], strerror(number));
	_exit(number == ENOENT ? EXIT_NOT_FOUND : EXIT_NOT_EXECUTABLE);
}

/* Ends with _exit(): the clean-up is another process's. */
static void DIES start(char **argv, int cs, const char *user)
{
	if (ut_set_default(cs) || (user && ut_set_user(user))) {
		ut_perror("utctl");
		_exit(EXIT_REFUSED);
	}
	sigaction(SIGCHLD, &original_sigchld, NULL);
	sigprocmask(SIG_SETMASK, &original_mask, NULL);
	exec_command(argv);
}

/* A terminal signals the command itself, except that a hangup goes to the session's leader. */
static bool is_for_command(const siginfo_t *info)
{
	if (info->si_code == SI_KERNEL &&
	    (info->si_signo == SIGINT || info->si_signo == SIGQUIT || info->si_signo == SIGWINCH))
		return false;
	return info->si_signo != SIGCHLD;
}

/* Returns the status that a shell would report. */
int run_command(char **argv, int cs, const char *user)
{
	pid_t child = fork();
	siginfo_t info;
	int status;

	if (child < 0)
		refuse_errno("fork");
	if (!child)
		start(argv, cs, user);

	while (waitpid(child, &status, WNOHANG) != child)
		if (sigwaitinfo(&held, &info) > 0 && is_for_command(&info))
			kill(child, info.si_signo);
	return WIFSIGNALED(status) ? EXIT_SIGNALLED + WTERMSIG(status) : WEXITSTATUS(status);
}

static bool is_own_pid(const char *variable)
{
	return atoi(getenv(variable) ?: "") == getpid();
}

/* Whether systemd takes this process for a service's main one. Before 248 it did not say. */
bool is_service(void)
{
	return is_own_pid("SYSTEMD_EXEC_PID") || is_own_pid("LISTEN_PID") ||
	       (!getenv("SYSTEMD_EXEC_PID") && getenv("INVOCATION_ID") && getppid() == 1);
}

/* What utctl opened itself is close-on-exec. The command's sockets and pipes are not. */
static void close_inherited(void)
{
	DIR *fds = opendir("/proc/self/fd");
	const struct dirent *entry;

	while (fds && (entry = readdir(fds))) {
		int fd = atoi(entry->d_name);

		if (fd != STDERR_FILENO && !fcntl(fd, F_GETFD))
			close(fd);
	}
	if (fds)
		closedir(fds);
}

/* Holds what utctl made until @command has gone. Its exit is the clean-up. */
static void DIES keep(int command)
{
	setsid();
	close_inherited();
	while (poll(&(struct pollfd){ .fd = command, .events = POLLIN }, 1, -1) < 0)
		;
	exit(0);
}

/*
 * systemd listens to the process that it started, passes sockets to that PID, and signals
 * the whole service. So the command takes over this process. The keeper is a grandchild,
 * for the command not to find it among its own children, and holds off every signal.
 */
void become_command(char **argv, int cs, const char *user)
{
	int self = syscall(SYS_pidfd_open, getpid(), 0), status;
	pid_t child = self < 0 ? -1 : fork();

	if (!child) {
		child = fork();
		if (!child)
			keep(self);
		_exit(child < 0 ? errno : 0);
	}
	if (child > 0 && waitpid(child, &status, 0) == child) {
		if (!status)
			start(argv, cs, user);
		errno = WEXITSTATUS(status);
	}
	refuse_errno("start the process that cleans up");
}
