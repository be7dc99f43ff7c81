// SPDX-License-Identifier: GPL-2.0-only
/*
 * An ordinary C++ program that sleeps on words in its heap, to be run on
 * libuntyped-malloc.so. Its argument says how, and it prints "ok" at the end.
 */
#include <atomic>
#include <cassert>
#include <cstdio>
#include <fstream>
#include <future>
#include <latch>
#include <map>
#include <memory>
#include <semaphore>
#include <string>
#include <thread>

#include <linux/futex.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

using namespace std::chrono_literals;

/* libstdc++ spins before it sleeps, so a waker that came early would test nothing. */
static void until_asleep(pid_t thread)
{
	std::string path = "/proc/" + std::to_string(thread) + "/stat", number, name, state;

	while (state != "S") {
		std::this_thread::sleep_for(10ms);
		std::ifstream(path) >> number >> name >> state;
	}
}

/* Runs @wait here, and @wake in another thread once this one sleeps. */
static void meet(auto wait, auto wake)
{
	std::atomic<bool> started = false;
	std::jthread waker([&] {
		while (!started)
			std::this_thread::yield();
		until_asleep(getpid());
		wake();
	});

	started = true;
	wait();
}

static void future()
{
	std::promise<int> promise;
	auto result = promise.get_future();

	assert(result.wait_for(50ms) == std::future_status::timeout);
	assert(result.wait_until(std::chrono::system_clock::now() + 50ms) ==
	       std::future_status::timeout);
	meet([&] { assert(result.get() == 7); }, [&] { promise.set_value(7); });
}

static void async()
{
	for (int i = 0; i < 200; i++) {
		std::promise<int> promise;
		auto sum = std::async(std::launch::async, [term = promise.get_future()]() mutable {
			return term.get() + 1;
		});

		assert(sum.wait_for(1ms) == std::future_status::timeout);
		promise.set_value(i);
		assert(sum.wait_for(60s) == std::future_status::ready && sum.get() == i + 1);
	}
}

static void latch()
{
	auto gate = std::make_unique<std::latch>(1);

	meet([&] { gate->wait(); }, [&] { gate->count_down(); });
}

static void semaphore()
{
	auto tokens = std::make_unique<std::counting_semaphore<>>(0);

	assert(!tokens->try_acquire_for(50ms));
	meet([&] { tokens->acquire(); }, [&] { tokens->release(); });
}

static void atomic()
{
	auto word = std::make_unique<std::atomic<int>>(0);

	meet([&] { word->wait(0); }, [&] { *word = 1; word->notify_one(); });
}

static void reap(pid_t child)
{
	int status;

	assert(child > 0 && waitpid(child, &status, 0) == child && !status);
}

static void after_fork()
{
	pid_t child = fork();

	if (!child) {
		alarm(60);
		latch();
		_exit(0);
	}
	reap(child);
}

static long futex(int *word, int operation, long value, long second_value = 0, int *second = NULL)
{
	return syscall(SYS_futex, word, operation, value, second_value, second, 0);
}

static void requeue()
{
	auto words = std::make_unique<int[]>(2);

	meet([&] { assert(!futex(&words[0], FUTEX_WAIT, 0)); }, [&] {
		while (!futex(&words[0], FUTEX_CMP_REQUEUE, 0, 1, &words[1]))
			std::this_thread::yield();
		assert(futex(&words[1], FUTEX_WAKE, 1) == 1);
	});
}

/* A futex outside the heap is still shared between processes. */
static void shared_elsewhere()
{
	int *word = (int *)mmap(NULL, sizeof(int), PROT_READ | PROT_WRITE,
				MAP_SHARED | MAP_ANONYMOUS, -1, 0);
	pid_t child = fork();

	if (!child) {
		alarm(60);
		_exit(futex(word, FUTEX_WAIT, 0));
	}
	until_asleep(child);
	while (!futex(word, FUTEX_WAKE, 1))
		std::this_thread::yield();
	reap(child);
	assert(futex(word, FUTEX_WAIT, 1) == -1 && errno == EAGAIN);
}

int main(int argc, char **argv)
{
	const std::map<std::string, void (*)()> ways = {
		{ "future", future }, { "async", async }, { "latch", latch },
		{ "semaphore", semaphore }, { "atomic", atomic },
		{ "after-fork", after_fork }, { "requeue", requeue },
		{ "shared-elsewhere", shared_elsewhere },
	};

	assert(argc == 2);
	/* A lost wake-up ends in SIGALRM. */
	alarm(60);
	ways.at(argv[1])();
	return puts("ok") < 0;
}
