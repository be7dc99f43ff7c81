// SPDX-License-Identifier: MIT
/*
 * Running the sides of a case. Each has a process of its own, and they take
 * turns round by round, so that a change in the machine's speed hits all alike.
 */
#include <err.h>
#include <errno.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "utbench.h"

/* Longer than an RCU grace period on an idle machine. */
#define SETTLING_TIME	(40 * MILLISECOND)

struct worker {
	const struct side *side;
	pid_t pid;
	int socket;
	struct result result;
	double figures[MAX_ROUNDS];
};

/* In a worker and its helpers, where results go. */
static int results = -1;
static double second_figure;

static void send_result(const struct result *result)
{
	if (send(results, result, sizeof(*result), MSG_NOSIGNAL) < 0)
		_exit(1);
}

static NO_RETURN void give_up(enum verdict verdict, const char *format, va_list args)
{
	struct result result = { .verdict = verdict };

	vsnprintf(result.reason, sizeof(result.reason), format, args);
	send_result(&result);
	_exit(1);
}

void fail(const char *format, ...)
{
	va_list args;

	va_start(args, format);
	give_up(FAILED, format, args);
}

void unavailable(const char *format, ...)
{
	va_list args;

	va_start(args, format);
	give_up(UNAVAILABLE, format, args);
}

void fail_errno(const char *action)
{
	fail("cannot %s: %s", action, strerror(errno));
}

void fail_call(const char *call)
{
	char text[UT_TEXT_MAX];

	fail("%s: %s", call, ut_error_format(ut_last_error(), text, sizeof(text)));
}

/* For a case that runs once, and measures two things. */
void set_second_figure(double figure)
{
	second_figure = figure;
}

/* fork(), but the child dies with its parent. */
pid_t fork_dependent(void)
{
	pid_t parent = getpid(), pid = fork();

	if (!pid && (prctl(PR_SET_PDEATHSIG, SIGKILL) || getppid() != parent))
		_exit(1);
	return pid;
}

/* The worker may be waiting for that helper in a fault, and would never wake. */
static void helper_ended(int number, siginfo_t *info, void *context)
{
	static const struct result killed = {
		.verdict = FAILED,
		.reason = "its second process was killed",
	};

	(void)number;
	(void)context;
	if (info->si_code != CLD_EXITED)
		send_result(&killed);
}

/* Starts a second process for a side. It may call fail(), or ends with _exit(0). */
pid_t fork_helper(void)
{
	struct sigaction action = {
		.sa_sigaction = helper_ended,
		.sa_flags = SA_SIGINFO | SA_RESTART | SA_NOCLDSTOP,
	};
	pid_t pid;

	sigaction(SIGCHLD, &action, NULL);
	pid = fork_dependent();
	if (pid < 0)
		fail_errno("fork");
	return pid;
}

void await_helper(pid_t pid)
{
	int status;

	if (waitpid(pid, &status, 0) != pid || status)
		fail("its second process failed");
}

void become_nobody(void)
{
	pid_t parent = getppid();
	int err = ut_set_user("nobody");

	if (err == -ENODEV)
		unavailable("there is no user 'nobody'");
	must_succeed(err, "ut_set_user");
	/* A change of user clears this. */
	if (prctl(PR_SET_PDEATHSIG, SIGKILL) || getppid() != parent)
		_exit(1);
}

/* Lets this process open @count descriptors beyond the usual few. */
void allow_files(unsigned int count)
{
	struct rlimit limit = { count + 256, count + 256 };

	if (setrlimit(RLIMIT_NOFILE, &limit))
		unavailable("cannot have %u descriptors: %s", count, strerror(errno));
}

static NO_RETURN void serve(const struct side *side)
{
	bool ready = !side->set_up;
	double figure;
	char turn;

	leave_system_alone();
	while (read(results, &turn, 1) == 1) {
		if (!ready)
			side->set_up();
		ready = true;
		/* What one side left to be freed or zeroed must not slow the next. */
		nap(SETTLING_TIME);
		await_zeroing();
		figure = side->round();
		send_result(&(struct result){ .figure = figure, .second = second_figure });
	}
	_exit(0);
}

static void start(struct worker *worker)
{
	const char *refusal = worker->side->prepare ? worker->side->prepare() : NULL;
	int sockets[2];

	if (refusal) {
		worker->result.verdict = UNAVAILABLE;
		snprintf(worker->result.reason, sizeof(worker->result.reason), "%s", refusal);
		return;
	}
	if (socketpair(AF_UNIX, SOCK_SEQPACKET, 0, sockets))
		err(1, "cannot make a socket");
	worker->pid = fork_dependent();
	if (worker->pid < 0)
		err(1, "cannot fork");
	if (!worker->pid) {
		results = sockets[1];
		serve(worker->side);
	}
	close(sockets[1]);
	worker->socket = sockets[0];
}

/* Returns the signal that ended it. */
static int stop(struct worker *worker)
{
	int status = 0;

	if (!worker->pid)
		return 0;
	kill(worker->pid, SIGKILL);
	waitpid(worker->pid, &status, 0);
	close(worker->socket);
	worker->pid = 0;
	return WIFSIGNALED(status) ? WTERMSIG(status) : 0;
}

static void take_turn(struct worker *worker, unsigned int round)
{
	struct result *result = &worker->result;

	if (result->verdict != MEASURED)
		return;
	if (send(worker->socket, "", 1, MSG_NOSIGNAL) != 1 ||
	    recv(worker->socket, result, sizeof(*result), 0) != sizeof(*result)) {
		result->verdict = FAILED;
		snprintf(result->reason, sizeof(result->reason), "its process ended: %s",
			 strsignal(stop(worker)));
	} else if (result->verdict == MEASURED && !(result->figure > 0)) {
		result->verdict = UNAVAILABLE;
		strcpy(result->reason, "it measured 0; is the clock coarse?");
	}
	if (result->verdict != MEASURED)
		stop(worker);
	worker->figures[round] = result->figure;
}

static int compare_figures(const void *a, const void *b)
{
	double x = *(const double *)a, y = *(const double *)b;

	return (x > y) - (x < y);
}

static double median(double *figures, unsigned int count)
{
	qsort(figures, count, sizeof(*figures), compare_figures);
	return (figures[(count - 1) / 2] + figures[count / 2]) / 2;
}

/* Finds the worker of @side, or else gives it the first unused one. */
static struct worker *worker_of(struct worker *worker, const struct side *side)
{
	while (worker->side && worker->side != side)
		worker++;
	worker->side = side;
	return worker;
}

unsigned int count_rows(const struct bench_case *bench)
{
	unsigned int count = 0;

	while (count < MAX_ROWS && bench->rows[count].peer)
		count++;
	return count;
}

/* Fills in an element of @ours and of @theirs for each row. */
void run_case(const struct bench_case *bench, unsigned int rounds, struct result *ours,
	      struct result *theirs)
{
	struct worker workers[2 * MAX_ROWS + 1] = {}, *worker;
	unsigned int i, rows = count_rows(bench);

	for (i = 0; i < rows; i++) {
		worker_of(workers, bench->rows[i].ours);
		worker_of(workers, bench->rows[i].theirs);
	}
	for (worker = workers; worker->side; worker++)
		start(worker);
	for (i = 0; i < rounds; i++)
		for (worker = workers; worker->side; worker++)
			take_turn(worker, i);
	for (worker = workers; worker->side; worker++) {
		stop(worker);
		worker->result.figure = median(worker->figures, rounds);
	}
	restore_system();

	for (i = 0; i < rows; i++) {
		ours[i] = worker_of(workers, bench->rows[i].ours)->result;
		theirs[i] = worker_of(workers, bench->rows[i].theirs)->result;
	}
}
