// SPDX-License-Identifier: MIT
/*
 * Becoming the user that a delegate runs as. This is apart from the rest so that
 * a static program that does not call it needs no name service.
 */
#include <grp.h>
#include <pwd.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <untyped-names.h>

#include "private.h"

/* What Linux shows for a group that has no number. It owns nothing. */
#define NO_GROUP	65534

static bool read_id(const char *text, __u32 *id)
{
	unsigned long long number = strtoull(text, NULL, 10);

	*id = number;
	return *text && !text[strspn(text, "0123456789")] && number < (__u32)-1;
}

int ut_find_group(const char *name, __u32 *gid)
{
	const struct group *group = getgrnam(name);

	if (group)
		*gid = group->gr_gid;
	else if (!read_id(name, gid))
		return ut__fail(UT_ERR_NOT_FOUND, "there is no group '%.64s'", name);
	return 0;
}

/* Sets *@entry to NULL for a number that is not in passwd. */
static int find_user(const char *text, __u32 *uid, __u32 *gid, const struct passwd **entry)
{
	const char *colon = strchrnul(text, ':');
	char *name = strndup(text, colon - text);
	bool found;

	if (!name)
		return ut__fail_errno(errno, "look for a user");
	*entry = getpwnam(name);
	found = *entry || read_id(name, uid);
	free(name);
	if (!found)
		return ut__fail(UT_ERR_NOT_FOUND, "there is no user '%.*s'",
				colon - text < 64 ? (int)(colon - text) : 64, text);
	if (*entry)
		*uid = (*entry)->pw_uid;
	else
		*entry = getpwuid(*uid);
	*gid = *entry ? (*entry)->pw_gid : NO_GROUP;
	return *colon && colon[1] ? ut_find_group(colon + 1, gid) : 0;
}

int ut_find_user(const char *name, __u32 *uid, __u32 *gid)
{
	const struct passwd *entry;

	return find_user(name, uid, gid, &entry);
}

int ut_set_user(const char *name)
{
	const struct passwd *user;
	const char *login;
	char number[16];
	__u32 uid, gid;
	int err = find_user(name, &uid, &gid, &user);

	if (err)
		return err;
	if (geteuid() && (uid != geteuid() || (strchr(name, ':') && gid != getegid())))
		return ut__fail(UT_ERR_NOT_PERMITTED, "only root can run a command as '%.64s'",
				name);
	snprintf(number, sizeof(number), "%u", uid);
	login = user ? user->pw_name : number;
	if (setenv("HOME", user ? user->pw_dir : "/", 1) || setenv("USER", login, 1) ||
	    setenv("LOGNAME", login, 1))
		return ut__fail_errno(errno, "set the user's environment");
	if (!geteuid() && ((user ? initgroups(login, gid) : setgroups(1, &gid)) ||
			   setresgid(gid, gid, gid) || setresuid(uid, uid, uid)))
		return ut__fail_errno(errno, "change user");
	return 0;
}
