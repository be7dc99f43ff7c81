// SPDX-License-Identifier: MIT
/*
 * The heart of "utctl run --user": ut-delegate USER COMMAND... gives a command
 * 4 MiB, and takes it back afterwards.
 */
#include <sys/wait.h>

#include "example.h"

int main(int argc, char **argv)
{
	struct ut_delegation share;
	int cs, status;
	pid_t child;

	if (argc < 3)
		errx(2, "usage: ut-delegate USER COMMAND...");
	cs = must(ut_open_device());
	must(ut_claim(cs, 16 * MIB, 0, 0, UT_CLAIM_DIE_WITH_OPENER, NULL));
	must(ut_delegate(cs, 4 * MIB, 0, UT_DELEGATE_RIGHTS, 0, &share));

	child = fork();
	if (!child) {
		must(ut_set_default(share.fd));
		must(ut_set_user(argv[1]));
		execvp(argv[2], argv + 2);
		err(127, "cannot run '%s'", argv[2]);
	}
	expect(child > 0 && waitpid(child, &status, 0) == child);
	must(ut_undelegate(&share));
	return status != 0;
}
