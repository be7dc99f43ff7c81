// SPDX-License-Identifier: MIT
/*
 * A /dev/dma_heap for one command, in which the usual names lead to its own memory.
 */
#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <sched.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/stat.h>

#include "utctl.h"

/* The names that programs have built in. */
static const char * const usual_names[] = {
	"system", "system-uncached", "linux,cma", "linux,cma-uncached", "reserved",
	"default_cma_region", "vidbuf_cached", "cma", "cma-uncached",
};

static dev_t cached, uncached;

static void add_node(int directory, const char *name)
{
	/* Only the command can reach the node, whichever user it goes on to become. */
	if ((mknodat(directory, name, S_IFCHR, strstr(name, "uncached") ? uncached : cached) &&
	     errno != EEXIST) || fchmodat(directory, name, 0666, 0))
		refuse_errno("make a node in " UT_HEAP_DIRECTORY);
}

static int mount_directory(void)
{
	int directory;

	if (!mkdir(UT_HEAP_DIRECTORY, 0755))
		chmod(UT_HEAP_DIRECTORY, 0755);
	/* As a slave, the command sees the machine's later mounts, and the machine not ours. */
	if (unshare(CLONE_NEWNS) || mount(NULL, "/", NULL, MS_REC | MS_SLAVE, NULL))
		refuse_errno("make a mount namespace");
	if (mount("untyped", UT_HEAP_DIRECTORY, "tmpfs", MS_NOSUID | MS_NOEXEC, "mode=755"))
		refuse_errno("mount a tmpfs on " UT_HEAP_DIRECTORY);
	directory = open(UT_HEAP_DIRECTORY, O_PATH | O_DIRECTORY | O_CLOEXEC);
	if (directory < 0)
		refuse_errno("open " UT_HEAP_DIRECTORY);
	return directory;
}

/* The heaps' descriptors are never closed, so the heaps work for as long as utctl lives. */
void give_heaps(int cs)
{
	glob_t boards = {};
	int directory, err;

	err = ut_private_heap(cs, UT_CACHE_CACHED, &cached);
	if (err == -EPERM)
		refuse(UT_ERR_NOT_PERMITTED,
		       "only root can use --heap; others can use a heap from 'utctl create heap'");
	must(err);
	must(ut_private_heap(cs, UT_CACHE_WRITE_COMBINED, &uncached));

	/* A board's CMA heap has the name of its node in the device tree. */
	glob(UT_HEAP_DIRECTORY "/*cma*", 0, NULL, &boards);
	directory = mount_directory();
	for (size_t i = 0; i < COUNT_OF(usual_names); i++)
		add_node(directory, usual_names[i]);
	for (size_t i = 0; i < boards.gl_pathc; i++)
		add_node(directory, basename(boards.gl_pathv[i]));
	globfree(&boards);
}
