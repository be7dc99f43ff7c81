// SPDX-License-Identifier: MIT
/*
 * Running a command as some user, and standing in for it until it ends.
 */
#include <errno.h>
#include <signal.h>
#include <string.h>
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

/* Ends with _exit(): the clean-up is the parent's. */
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
