/* SPDX-License-Identifier: GPL-2.0-only */
/* A thread or process on another CPU that writes to one word until it faults. */
#ifndef SELFTESTS_WRITER_H
#define SELFTESTS_WRITER_H

#include <pthread.h>
#include <stdatomic.h>

#include "fixture.h"

struct writer {
	void *address;
	void *fault_address;
	atomic_ullong writes;
	atomic_int signal;
	pthread_t thread;
	pid_t pid;
};

static inline void write_forever(void *arg)
{
	struct writer *writer = arg;

	for (;;) {
		poke(writer->address, SCRIBBLE);
		writer->writes++;
	}
}

static inline void *writer_main(void *arg)
{
	struct writer *writer = arg;

	run_on_cpu(1);
	writer->signal = try_call(write_forever, writer);
	writer->fault_address = fault_address;
	return NULL;
}

/* Returns once the writer is writing. */
static inline struct writer *start_writer(struct __test_metadata *_metadata, void *address,
					  bool own_process)
{
	struct writer *writer = shared_memory(sizeof(*writer));

	ASSERT_NE(NULL, writer);
	writer->address = address;
	ASSERT_EQ(0, run_on_cpu(0));
	if (own_process) {
		pid_t pid = fork_child();

		if (!pid) {
			writer_main(writer);
			_exit(0);
		}
		ASSERT_LT(0, pid);
		writer->pid = pid;
	} else {
		ASSERT_EQ(0, pthread_create(&writer->thread, NULL, writer_main, writer));
	}
	while (writer->writes < 100 && !writer->signal)
		sched_yield();
	ASSERT_EQ(0, writer->signal);
	return writer;
}

/* To be called as soon as the writer's memory has been taken away. */
static inline void expect_writer_stopped(struct __test_metadata *_metadata, struct writer *writer)
{
	/* It may have made its last write, and not yet counted it. */
	__u64 most = writer->writes + 1;

	while (!writer->signal && writer->writes <= most)
		sched_yield();
	ASSERT_LE(writer->writes, most);
	ASSERT_EQ(0, writer->pid ? wait_child(writer->pid) : pthread_join(writer->thread, NULL));
	EXPECT_EQ(SIGBUS, writer->signal);
	EXPECT_EQ(writer->address, writer->fault_address);
	munmap(writer, sizeof(*writer));
}

#endif
