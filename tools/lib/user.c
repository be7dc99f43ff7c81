// SPDX-License-Identifier: MIT
/*
 * Becoming the user that a delegate runs as. This is apart from the rest so that
 * a static program that does not call it needs no name service.
 */
#include <grp.h>
#include <pwd.h>
#include <stdlib.h>
#include <string.h>

#include "private.h"

static const struct passwd *find_user(const char *name)
{
	const struct passwd *user = getpwnam(name);
	unsigned long long uid = strtoull(name, NULL, 10);

	if (!user && *name && !name[strspn(name, "0123456789")] && uid < (uid_t)-1)
		user = getpwuid(uid);
	return user;
}

int ut_set_user(const char *name)
{
	const struct passwd *user = find_user(name);
	uid_t uid;
	gid_t gid;

	if (!user)
		return ut__fail(UT_ERR_NOT_FOUND, "there is no user '%.64s'", name);
	uid = user->pw_uid;
	gid = user->pw_gid;
	if (geteuid() && uid != geteuid())
		return ut__fail(UT_ERR_NOT_PERMITTED, "only root can run a command as '%.64s'",
				name);
	if (setenv("HOME", user->pw_dir, 1) || setenv("USER", user->pw_name, 1) ||
	    setenv("LOGNAME", user->pw_name, 1))
		return ut__fail_errno(errno, "set the user's environment");
	if (!geteuid() && (initgroups(user->pw_name, gid) || setresgid(gid, gid, gid) ||
			   setresuid(uid, uid, uid)))
		return ut__fail_errno(errno, "change user");
	return 0;
}
