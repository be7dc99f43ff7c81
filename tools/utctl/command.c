// SPDX-License-Identifier: MIT
/*
 * Running a command as some user, and standing in for it until it ends.
 */
#include <errno.h>
#include <fcntl.h>
#include <grp.h>
#include <pwd.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "utctl.h"

#define EXIT_NOT_EXECUTABLE	126
#define EXIT_NOT_FOUND		127
#define EXIT_SIGNALLED		128

/* Clear of the descriptors that shell scripts redirect. */
#define CSPACE_FD		64

static sigset_t held, original_mask;
static struct sigaction original_sigchld;

const struct passwd *find_user(const char *name)
{
	const struct passwd *entry = getpwnam(name);

	if (!entry && *name && !name[strspn(name, "0123456789")])
		entry = getpwuid(parse_number(name, "--user", (uid_t)-2));
	if (!entry)
		refuse(UT_ERR_NOT_FOUND, "there is no user '%s'", name);
	if (geteuid() && entry->pw_uid != geteuid())
		refuse(UT_ERR_NOT_PERMITTED, "only root can run a command as '%s'", name);
	return entry;
}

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

/* Not exit(): the clean-up is the parent's. */
static void DIES child_failed(int status, const char *action, const char *object)
{
	fprintf(stderr, "utctl: cannot %s '%s': %s\n", action, object, strerror(errno));
	_exit(status);
}

static void become(const struct passwd *user)
{
	if (setenv("HOME", user->pw_dir, 1) || setenv("USER", user->pw_name, 1) ||
	    setenv("LOGNAME", user->pw_name, 1))
		child_failed(EXIT_REFUSED, "become", user->pw_name);
	if (geteuid())
		return;
	if (initgroups(user->pw_name, user->pw_gid) ||
	    setresgid(user->pw_gid, user->pw_gid, user->pw_gid) ||
	    setresuid(user->pw_uid, user->pw_uid, user->pw_uid))
		child_failed(EXIT_REFUSED, "become", user->pw_name);
}

static void DIES start(char **argv, int cs, const struct passwd *user)
{
	int fd = fcntl(cs, F_DUPFD, CSPACE_FD);
	char number[16];

	if (fd < 0)
		fd = fcntl(cs, F_DUPFD, STDERR_FILENO + 1);
	snprintf(number, sizeof(number), "%d", fd);
	if (fd < 0 || setenv(UT_FD_VARIABLE, number, 1))
		child_failed(EXIT_REFUSED, "pass the CSpace to", argv[0]);
	if (user)
		become(user);
	sigaction(SIGCHLD, &original_sigchld, NULL);
	sigprocmask(SIG_SETMASK, &original_mask, NULL);
	execvp(argv[0], argv);
	child_failed(errno == ENOENT ? EXIT_NOT_FOUND : EXIT_NOT_EXECUTABLE, "run", argv[0]);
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
int run_command(char **argv, int cs, const struct passwd *user)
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
