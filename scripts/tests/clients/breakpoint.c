// SPDX-License-Identifier: GPL-2.0-only
/*
 * A server with a client thread, for a debugger to stop in serve() while the client waits.
 *
 *	breakpoint call|fault [leave]
 *
 * With "leave" the server returns from main() and never answers.
 */
#include <errno.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <untyped.h>

enum { ENDPOINT = 100, VSPACE, FRAME };

#define READ_WRITE	(UT_RIGHT_READ | UT_RIGHT_WRITE)

static struct ut_mapping window;
static int cs;

static int must(int result)
{
	if (result < 0) {
		ut_perror("breakpoint");
		exit(1);
	}
	return result;
}

static void *call(void *unused)
{
	struct ut_message message = { .label = 41 };

	must(ut_call(cs, ENDPOINT, &message, UT_NO_CAP, UT_NO_CAP, UT_FOREVER));
	printf("the client got %llu\n", message.label);
	return NULL;
}

static void *fault(void *unused)
{
	printf("the client read %d\n", *(char *)window.data);
	return NULL;
}

static void serve(__u64 token, struct ut_message *message)
{
	struct ut_message reply = { .label = message->label + 1 };

	must(ut_vspace_map(cs, VSPACE, 0, 4096, READ_WRITE, FRAME, 0, UT_NO_CAP));
	must(ut_reply(cs, ENDPOINT, token, &reply, UT_NO_CAP));
}

int main(int argc, char **argv)
{
	struct ut_message message;
	pthread_t client;
	__u64 token;

	cs = must(ut_open_device());
	must(ut_claim(cs, 1 << 20, 0, 0, 0, 0));
	must(ut_retype(cs, UT_SLOT_UNTYPED, UT_TYPE_ENDPOINT, ENDPOINT, 0));
	must(ut_retype(cs, UT_SLOT_UNTYPED, UT_TYPE_VSPACE, VSPACE, 0));
	must(ut_retype(cs, UT_SLOT_UNTYPED, UT_TYPE_FRAME, FRAME, 12));
	must(ut_vspace_set_pager(cs, VSPACE, ENDPOINT));
	must(ut_mmap_range(cs, VSPACE, UT_NO_CAP, 0, 4096, READ_WRITE, &window));

	if (argc < 2 || pthread_create(&client, NULL, strcmp(argv[1], "call") ? fault : call, NULL))
		return 2;
	must(ut_receive(cs, ENDPOINT, &message, UT_NO_CAP, UT_FOREVER, NULL, &token));
	if (argc > 2) {
		puts("the server leaves");
		return 0;
	}

	serve(token, &message);
	pthread_join(client, NULL);
	if (ut_receive(cs, ENDPOINT, &message, UT_NO_CAP, UT_NO_WAIT, NULL, &token) == -EAGAIN)
		puts("the server heard from it once");
	return 0;
}
