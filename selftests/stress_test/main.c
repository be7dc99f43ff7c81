// SPDX-License-Identifier: GPL-2.0-only
/*
 * Everything against everything, under a stream of signals, with processes being
 * killed all the while. See Documentation/model-checking.rst.
 */
#include <sys/time.h>
#include <time.h>

#include "../device.h"
#include "stress.h"

#define NR_WORKERS		(NR_HOLDERS + 1)
#define ACTIONS_PER_KILL	100
#define KILLS_PER_AUDIT		5

struct scoreboard *board;
int cspace;
bool has_device;

int rebind_edu(void)
{
	board->unbinds += !pci_unbind(EDU);
	return pci_bind(EDU);
}

int open_edu(__u64 dest)
{
	return cmd_open(cspace, EDU, UT_OPEN_UNSAFE_DMA, dest);
}

static void count_signal(int number)
{
	(void)number;
	board->signals++;
}

/* The last worker holds nothing, and acts on the slots of all the others. */
static pid_t start_worker(int worker)
{
	static const struct itimerval stream = { { 0, 7000 }, { 0, 7000 } };
	__u64 seed = random_word();
	pid_t pid = fork_child();

	if (pid)
		return pid;
	random_state = seed;
	sigaction(SIGALRM, &(struct sigaction){ .sa_handler = count_signal }, NULL);
	setitimer(ITIMER_REAL, &stream, NULL);
	if (worker < NR_HOLDERS)
		run_holder(worker);
	for (;; sched_yield())
		act_on(below(NR_HOLDERS));
}

/* Whether the races have gone both ways: memory was there, and was taken away. */
static bool all_happened(void)
{
	return board->own_marks && board->bus_errors && board->buffers && board->ended_grants;
}

FIXTURE(stress) {};

FIXTURE_SETUP(stress)
{
	has_device = !pci_bind(EDU);
	cspace = watch_claim(_metadata, 12 * HUGE, CLAIM_BUDGET);
}

FIXTURE_TEARDOWN(stress)
{
	check_pool(_metadata);
	pci_restore(EDU);
}

SEEDED_TEST(stress, no_holder_reads_the_mark_of_another)
{
	time_t end = time(NULL) + setting("UT_SECONDS", 0);
	__u64 kills = 0, wanted = RUN_LENGTH(5);
	pid_t workers[NR_WORKERS];

	start_seed(FIRST_SEED);
	board = shared_memory(sizeof(*board));
	ASSERT_EQ(0, prctl(PR_SET_CHILD_SUBREAPER, 1));
	ASSERT_OK(cmd_retype_size(cspace, UNTYPED, UT_TYPE_UNTYPED, 4 * HUGE, SUPPLY));
	ASSERT_OK(cmd_retype_many(cspace, UNTYPED, UT_TYPE_UNTYPED, 2 * PAGE_BITS - 2,
				  FIRST_ARENA, NR_ARENAS));
	for (int i = 0; i < NR_WORKERS; i++)
		workers[i] = start_worker(i);

	for (; kills < wanted || time(NULL) < end || !all_happened(); kills++) {
		__u64 next = board->actions + ACTIONS_PER_KILL;
		int victim = below(NR_WORKERS);

		/* Each worker may be in a call that another took, and was killed with. */
		for (int naps = 0; board->actions < next && naps < 100; naps++)
			usleep(10000);
		ASSERT_FALSE(board->failed);
		ASSERT_EQ(128 + SIGKILL, kill_child(workers[victim]));
		workers[victim] = start_worker(victim);
		if (kills % KILLS_PER_AUDIT == 0)
			ASSERT_OK(cmd_audit(monitor_fd));
		/* Only orphans end by themselves. */
		for (int status; waitpid(-1, &status, WNOHANG) > 0;)
			ASSERT_TRUE(status == 0 || status == SIGKILL);
	}

	for (int i = 0; i < NR_WORKERS; i++)
		EXPECT_EQ(128 + SIGKILL, kill_child(workers[i]));
	while (wait(NULL) > 0)
		;
	EXPECT_FALSE(board->failed);
	printf("# %llu actions, %llu kills, %llu forks, %llu unbinds, %llu signals, %llu buffers, %llu ended grants; read %llu own marks and %llu zeroes; %llu bus errors\n",
	       board->actions, kills, board->forks, board->unbinds, board->signals, board->buffers,
	       board->ended_grants, board->own_marks, board->zeroes, board->bus_errors);
	fflush(stdout);
}

TEST_HARNESS_MAIN
