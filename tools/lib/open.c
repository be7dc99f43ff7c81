// SPDX-License-Identifier: MIT
/*
 * Finding a CSpace, and calling the module through it.
 */
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <untyped-names.h>

#include "../../uapi/values.h"
#include "private.h"

/* Clear of the descriptors that shell scripts redirect. */
#define INHERITED_FD	64

static int call_once(int cs, unsigned int request, struct ut_header *hdr)
{
	struct ut_error error;
	int number;

	error.code = UT_OK;
	hdr->error = (uintptr_t)&error;
	number = ioctl(cs, request, hdr) < 0 ? errno : 0;
	hdr->error = 0;
	if (!number)
		return 0;
	if (error.code) {
		ut__record(&error);
		return -number;
	}
	if (number == ENOTTY)
		return ut__fail(UT_ERR_INVALID_OPERATION,
				"descriptor %d has no call %#x: it is not the module's, or the module is too old",
				cs, request);
	return ut__fail_errno(number, "call the module");
}

int ut_ioctl(int cs, unsigned int request, struct ut_header *hdr)
{
	int err;

	/* Part of an interrupted batch is done, so it cannot be repeated unchanged. */
	do {
		err = call_once(cs, request, hdr);
	} while (err == -EINTR && request != UT_IOC_BATCH);
	return err;
}

int ut_batch(int cs, const struct ut_batch_entry *entries, unsigned int count,
	     unsigned int *done)
{
	unsigned int next = 0;
	int err;

	do {
		struct ut_cmd_batch cmd = {
			.entries = (uintptr_t)(entries + next),
			.count = count - next,
		};

		err = UT_CALL(cs, UT_IOC_BATCH, &cmd);
		next += cmd.done;
	} while (err == -EINTR);
	if (done)
		*done = next;
	return err;
}

bool ut__inherits(void)
{
	const char *text = secure_getenv(UT_FD_VARIABLE);

	return text && *text;
}

/* The number in UNTYPED_FD, or UT_DEFAULT_CSPACE if that is unset. Makes no system call. */
int ut__inherited_unchecked(void)
{
	const char *text = secure_getenv(UT_FD_VARIABLE);
	const char *end = text;
	long long fd = 0;

	if (!text || !*text)
		return UT_DEFAULT_CSPACE;
	while (*end >= '0' && *end <= '9' && fd <= INT_MAX)
		fd = 10 * fd + *end++ - '0';
	if (*end || fd > INT_MAX)
		return ut__fail(UT_ERR_BAD_DESCRIPTOR, "%s is '%.32s', which is not a descriptor",
				UT_FD_VARIABLE, text);
	return fd;
}

/* Returns the descriptor itself, which the caller must not close. */
int ut__inherited(void)
{
	int fd = ut__inherited_unchecked(), err;
	struct ut_cmd_version version;

	if (fd < 0)
		return fd;
	err = ut_version(fd, &version);
	if (err && err != -EKEYREVOKED)
		return ut__fail(UT_ERR_BAD_DESCRIPTOR, "%s names descriptor %d, which is %s",
				UT_FD_VARIABLE, fd, err == -EBADF ? "closed" : "not a CSpace");
	return err ?: fd;
}

static int open_grant(const char *name)
{
	char path[sizeof(UT_GRANT_PREFIX) + UT_NAME_SIZE];
	const char *problem = ut_name_problem(name);
	int fd;

	if (problem)
		return ut__fail(UT_ERR_INVALID_ARGUMENT, "%s is not a name: %s", UT_GRANT_VARIABLE,
				problem);
	stpcpy(stpcpy(path, UT_GRANT_PREFIX), name);
	fd = open(path, O_RDWR | O_CLOEXEC);
	if (fd >= 0)
		return fd;
	if (errno == ENOENT || errno == ENODEV || errno == ENXIO || errno == EKEYREVOKED)
		return ut__fail(UT_ERR_NOT_FOUND,
				"there is no grant '%.48s', which %s names: see 'utctl create --help'",
				name, UT_GRANT_VARIABLE);
	if (errno == EACCES || errno == EPERM)
		return ut__fail(UT_ERR_NOT_PERMITTED, "no permission to open %s", path);
	return ut__fail_errno(errno, "open the grant");
}

/* The name in UNTYPED_GRANT, or NULL if that is unset or empty. */
const char *ut__grant_name(void)
{
	const char *name = secure_getenv(UT_GRANT_VARIABLE);

	return name && *name ? name : NULL;
}

int ut_open_device(void)
{
	const char *grant = ut__grant_name();
	int fd;

	if (grant)
		return open_grant(grant);
	fd = open(UT_DEVICE_PATH, O_RDWR | O_CLOEXEC);
	if (fd >= 0)
		return fd;
	if (errno == ENOENT || errno == ENODEV || errno == ENXIO)
		return ut__fail(UT_ERR_NOT_FOUND,
				"there is no %s: load the module with 'modprobe untyped'",
				UT_DEVICE_PATH);
	if (errno == EACCES || errno == EPERM)
		return ut__fail(UT_ERR_NOT_PERMITTED,
				"no permission to open %s: be root, set UNTYPED_GRANT, or have root start you with 'utctl run --user'",
				UT_DEVICE_PATH);
	return ut__fail_errno(errno, "open " UT_DEVICE_PATH);
}

int ut_open(void)
{
	int fd;

	if (!ut__inherits())
		return ut_open_device();
	fd = ut__inherited();
	if (fd < 0)
		return fd;
	fd = fcntl(fd, F_DUPFD_CLOEXEC, 0);
	return fd < 0 ? ut__fail_errno(errno, "duplicate the CSpace's descriptor") : fd;
}

void ut_close(int cs)
{
	close(cs);
}

static int bequeath(int cs)
{
	int fd = fcntl(cs, F_DUPFD, INHERITED_FD), number;
	char text[16];

	if (fd < 0)
		fd = fcntl(cs, F_DUPFD, STDERR_FILENO + 1);
	snprintf(text, sizeof(text), "%d", fd);
	if (fd >= 0 && !setenv(UT_FD_VARIABLE, text, 1))
		return 0;
	number = errno;
	close(fd);
	return ut__fail_errno(number, "pass the CSpace on");
}

int ut_set_default(int cs)
{
	int old = ut__inherits() ? ut__inherited() : -1;
	int err = cs == -1 ? unsetenv(UT_FD_VARIABLE) : bequeath(cs);

	/* Not closed: buffers that were allocated from it still use it. */
	if (!err && old >= 0)
		fcntl(old, F_SETFD, FD_CLOEXEC);
	return err;
}
