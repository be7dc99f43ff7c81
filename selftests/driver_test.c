// SPDX-License-Identifier: GPL-2.0-only
/* libuntyped's driver layer, in each of the three places where a driver finds its device. */
#include <dirent.h>
#include <poll.h>
#include <pthread.h>
#include <sys/resource.h>
#include <untyped-driver.h>
#include <untyped-names.h>

#include "device.h"
#include "library.h"

#define EDU_IDS		"1234:11e8"
#define EDU_MEMORY	0x40000
#define EDU_START	1
#define EDU_TO_RAM	2
#define SECONDS(n)	((n) * 1000000000ULL)
#define MEMORY		(16 * MIB)
#define GRANT		"driver-test"
#define ALL_DEVICES	"--device " DISPLAY " --device " EDU " --device " DISK

#define EXPECT_TELLS(text) \
	EXPECT_TRUE(strstr(ut_last_error()->message, text) || (ut_perror("# it says"), false))

enum place { AS_ROOT, UNDER_RUN, IN_GRANT };

FIXTURE(driver) {
	struct ut_delegation run;
	struct ut_gift gifts[3];
};

FIXTURE_VARIANT(driver) {
	enum place place;
};

FIXTURE_VARIANT_ADD(driver, root) { AS_ROOT };
FIXTURE_VARIANT_ADD(driver, run) { UNDER_RUN };
FIXTURE_VARIANT_ADD(driver, grant) { IN_GRANT };

static const char *const devices[] = { DISPLAY, EDU, DISK };

FIXTURE_SETUP(driver)
{
	int fd = watch_devices(_metadata);
	char command[256];

	if (fd < 0)
		return;
	pci_unbind(DISK);
	if (variant->place == UNDER_RUN) {
		fd = OPEN_CLAIM(MEMORY, 4 * MIB);
		LIB(ut_delegate(fd, MEMORY, 0, UT_RIGHTS_ALL, 0, &self->run));
		for (int i = 0; i < ARRAY_SIZE(devices); i++)
			LIB(ut_give_device(self->run.fd, devices[i], UT_RIGHTS_ALL,
					   UT_OPEN_UNSAFE_DMA, &self->gifts[i]));
		inherit(self->run.fd);
	} else if (variant->place == IN_GRANT) {
		sprintf(command, "utctl create grant %s --mem %llu --unsafe-dma %s", GRANT, MEMORY,
			ALL_DEVICES);
		ASSERT_EQ(0, system(command));
		setenv(UT_GRANT_VARIABLE, GRANT, 1);
	}
}

FIXTURE_TEARDOWN(driver)
{
	if (getpid() != test_pid)
		return;
	unsetenv(UT_GRANT_VARIABLE);
	if (variant->place == IN_GRANT)
		ut_name_destroy(monitor_fd, GRANT);
	for (int i = 0; i < ARRAY_SIZE(devices); i++)
		ut_release_held_back(monitor_fd, devices[i]);
	check_devices(_metadata);
}

#define OPEN(name) ({					\
	struct ut_driver *driver__;			\
							\
	LIB(ut_driver_open(&driver__, name, 0));	\
	driver__;					\
})

#define BAR_OF(driver, bar) ({				\
	struct ut_mapping bar__;			\
							\
	LIB(ut_driver_map(driver, bar, 0, &bar__));	\
	(char *)bar__.data;				\
})

#define ALLOC(driver, size) ({				\
	struct ut_dma *dma__;				\
							\
	LIB(ut_dma_alloc(driver, &dma__, size, 0));	\
	dma__;						\
})

static __u32 state_of(const struct ut_driver *driver)
{
	struct ut_cmd_device_info info = {};

	ut_device_info(ut_driver_fd(driver), UT_SELF, NULL, 0, &info);
	return info.state;
}

static int count_descriptors(void)
{
	DIR *directory = opendir("/proc/self/fd");
	int count = 0;

	while (readdir(directory))
		count++;
	closedir(directory);
	return count;
}

static void transfer(char *edu, __u64 source, __u64 dest, __u64 direction)
{
	ut_write64(edu + EDU_DMA_SOURCE, source);
	ut_write64(edu + EDU_DMA_DEST, dest);
	ut_write64(edu + EDU_DMA_COUNT, sizeof(__u64));
	ut_write64(edu + EDU_DMA_COMMAND, EDU_START | direction);
	while (ut_read64(edu + EDU_DMA_COMMAND) & EDU_START)
		usleep(10000);
}

/* Whether the device can copy a word from the start of @from to the end of @to. */
static bool copies(char *edu, const struct ut_dma *from, const struct ut_dma *to)
{
	size_t last = to->size - sizeof(__u64);
	static __u64 word = SCRIBBLE;

	*(__u64 *)from->data = ++word;
	if (ut_dma_for_device(from, 0, sizeof(word)))
		return false;
	transfer(edu, from->address, EDU_MEMORY, 0);
	transfer(edu, EDU_MEMORY, to->address + last, EDU_TO_RAM);
	return !ut_dma_for_cpu(to, last, sizeof(word)) && *(__u64 *)(to->data + last) == word;
}

TEST_F(driver, a_device_has_one_driver_and_closing_leaves_nothing)
{
	int descriptors = count_descriptors();
	struct ut_driver *driver, *second;

	for (int round = 0; round < 20; round++) {
		driver = OPEN(round % 2 ? EDU_IDS : "00:04.0");
		EXPECT_FAILS(BUSY, ut_driver_open(&second, EDU, 0));
		EXPECT_EQ(NULL, second);
		EXPECT_EQ(EDU_ID, ut_read32(BAR_OF(driver, 0)));
		LIB(ut_driver_quiet(driver));
		LIB(ut_driver_interrupts(driver, round % 2 ? UT_PART_MSI : UT_PART_LINE, 1));
		ALLOC(driver, 6 * MIB);
		ut_driver_close(driver);
	}
	EXPECT_EQ(descriptors, count_descriptors());
	EXPECT_EQ(variant->place != AS_ROOT, has_file(EDU, "driver"));
	if (variant->place == UNDER_RUN) {
		EXPECT_EQ(MEMORY, ROOM(self->run.fd, UNTYPED).longest);
		EXPECT_EQ(0, INFO(self->run.fd, self->gifts[1].memory).watermark);
	}
}

TEST_F(driver, a_killed_driver_makes_way_for_the_next)
{
	for (int round = 0; round < 10; round++) {
		IN_CHILD() {
			pid_t pid = fork_child();

			if (!pid) {
				struct ut_driver *driver = OPEN(EDU);

				EXPECT_EQ(EDU_ID, ut_read32(BAR_OF(driver, 0)));
				LIB(ut_driver_quiet(driver));
				LIB(ut_driver_interrupts(driver, UT_ANY_INTERRUPT, 1));
				ALLOC(driver, 12 * MIB);
				raise(SIGKILL);
			}
			ASSERT_EQ(128 + SIGKILL, wait_child(pid));
		}
	}
}

TEST_F(driver, bad_arguments_are_refused_by_name)
{
	struct ut_buffer freed = {};
	struct ut_driver *driver;
	struct ut_mapping bar;
	struct ut_dma *dma;

	EXPECT_FAILS(INVALID_ARGUMENT, ut_driver_open(&driver, EDU, 2));
	EXPECT_FAILS(NOT_FOUND, ut_driver_open(&driver, "dead:beef", 0));
	EXPECT_TELLS("dead:beef");
	if (variant->place != UNDER_RUN)
		EXPECT_FAILS(INVALID_ARGUMENT, ut_driver_open(&driver, NULL, 0));
	/* The console's driver has this one. */
	EXPECT_EQ(variant->place == AS_ROOT ? -EBUSY : -ENODEV, ut_driver_open(&driver, "00:02.0", 0));

	driver = OPEN(EDU);
	EXPECT_FAILS(NOT_FOUND, ut_driver_map(driver, 1, 0, &bar));
	EXPECT_TELLS("no memory BAR 1; it has: 0");
	EXPECT_FAILS(INVALID_ARGUMENT, ut_driver_map(driver, 0, UT_BUFFER_PINNABLE, &bar));
	EXPECT_FAILS(INVALID_OPERATION, ut_driver_reset(driver));
	EXPECT_FAILS(INVALID_ARGUMENT, ut_driver_wait(driver, 0, UT_NO_WAIT));
	EXPECT_FAILS(INVALID_ARGUMENT, ut_driver_interrupts(driver, UT_PART_PORTS, 1));
	EXPECT_FAILS(INVALID_ARGUMENT, ut_driver_interrupts(driver, UT_PART_MSI, 0));
	EXPECT_FAILS(NOT_FOUND, ut_driver_interrupts(driver, UT_ANY_INTERRUPT, 2));
	EXPECT_TELLS("0 MSI-X, 1 MSI, 1 wired");
	EXPECT_FAILS(INVALID_ARGUMENT, ut_driver_address_bits(driver, 65));
	EXPECT_FAILS(INVALID_ARGUMENT, ut_dma_alloc(driver, &dma, 0, 0));
	EXPECT_FAILS(NOT_ENOUGH_MEMORY, ut_dma_alloc(driver, &dma, GIB, 0));
	EXPECT_EQ(NULL, dma);
	EXPECT_FAILS(BAD_DESCRIPTOR, ut_dma_attach(driver, &dma, &freed, BOTH_WAYS, UT_ANY_ADDRESS));

	dma = ALLOC(driver, 1);
	EXPECT_FAILS(INVALID_ARGUMENT, ut_dma_for_cpu(dma, 0, 0));
	EXPECT_FAILS(INVALID_ARGUMENT, ut_dma_for_device(dma, 1, PAGE));
	EXPECT_FAILS(INVALID_ARGUMENT, ut_dma_for_device(dma, SIZE_MAX, 2));
	ut_dma_free(dma);
	ut_dma_free(NULL);
	ut_driver_close(driver);
	ut_driver_close(NULL);
}

TEST_F(driver, each_bar_is_its_own_and_accesses_have_their_width)
{
	struct ut_driver *driver = OPEN(variant->place == UNDER_RUN ? NULL : DISPLAY);
	struct ut_mapping bar;
	char *pixels;

	LIB(ut_driver_map(driver, 0, UT_BUFFER_WRITE_COMBINED, &bar));
	pixels = bar.data;
	EXPECT_EQ(16 << 20, bar.size);
	EXPECT_FAILS(BUSY, ut_driver_map(driver, 0, 0, &bar));
	/* This BAR is 4 KiB, and so may share a larger page. */
	if (PAGE_BITS == 12) {
		char *registers = BAR_OF(driver, 2);

		EXPECT_EQ(registers, BAR_OF(driver, 2));
		/* The version of its mode registers. */
		EXPECT_EQ(0xb0c5, ut_read16(registers + 0x500));
	}

	ut_write64(pixels, ~0ULL);
	ut_write64(pixels + 8, 0x8877665544332211ULL);
	ut_write32(pixels, 0x04030201);
	ut_write16(pixels + 2, 0x0605);
	ut_write8(pixels + 5, 7);
	EXPECT_EQ(0xffff07ff06050201ULL, ut_read64(pixels));
	EXPECT_EQ(0x88776655, ut_read32(pixels + 12));
	EXPECT_EQ(0x4433, ut_read16(pixels + 10));
	EXPECT_EQ(0x22, ut_read8(pixels + 9));
	ut_driver_close(driver);
}

TEST_F(driver, each_interrupt_is_seen_once)
{
	for (int kind = UT_PART_LINE; kind <= UT_PART_MSI; kind++) {
		struct ut_driver *driver = OPEN(EDU);
		char *edu = BAR_OF(driver, 0);
		struct pollfd ready = { .events = POLLIN };
		int strays = 0;
		__u64 count;

		ut_write32(edu + EDU_IRQ_LOWER, ~0U);
		EXPECT_EQ(kind, ut_driver_interrupts(driver, kind == UT_PART_MSI ? 0 : kind, 1));
		EXPECT_FAILS(BUSY, ut_driver_interrupts(driver, kind, 1));
		for (int round = 0; round < 100; round++) {
			ut_write32(edu + EDU_IRQ_RAISE, 1);
			LIB(ut_driver_wait(driver, 0, SECONDS(20)));
			ut_write32(edu + EDU_IRQ_LOWER, 1);
			strays += ut_driver_wait(driver, 0, UT_NO_WAIT) != -EAGAIN;
		}
		/* One can be left over from the last driver, or from a handler that ran late. */
		EXPECT_LT(strays, 5);
		ut_driver_wait(driver, 0, SECONDS(1) / 100);
		EXPECT_FAILS(WOULD_BLOCK, ut_driver_wait(driver, 0, UT_NO_WAIT));
		EXPECT_FAILS(TIMED_OUT, ut_driver_wait(driver, 0, SECONDS(1) / 100));

		ready.fd = LIB(ut_driver_interrupt_fd(driver, 0));
		for (int round = 0; round < 3; round++) {
			ut_write32(edu + EDU_IRQ_RAISE, 1);
			ASSERT_EQ(1, poll(&ready, 1, PATIENTLY));
			ASSERT_EQ(sizeof(count), read(ready.fd, &count, sizeof(count)));
			EXPECT_EQ(1, count);
			ut_write32(edu + EDU_IRQ_LOWER, 1);
			LIB(ut_driver_unmask(driver, 0));
		}
		EXPECT_FAILS(INVALID_ARGUMENT, ut_driver_unmask(driver, 1));
		ut_driver_close(driver);
	}
}

static void *wait_for_ever(void *driver)
{
	return (void *)(long)ut_driver_wait(driver, 0, UT_FOREVER);
}

TEST_F(driver, revoking_ends_a_wait_and_the_driver_still_closes)
{
	struct ut_driver *driver = OPEN(EDU);
	struct ut_dma *dma = ALLOC(driver, PAGE), *late;
	char *edu = BAR_OF(driver, 0);
	pthread_t waiter;
	void *result;

	ut_write32(edu + EDU_IRQ_LOWER, ~0U);
	LIB(ut_driver_interrupts(driver, UT_PART_LINE, 1));
	ASSERT_EQ(0, pthread_create(&waiter, NULL, wait_for_ever, driver));
	usleep(50000);
	MUST(pci_unbind(EDU));
	pthread_join(waiter, &result);
	EXPECT_EQ(-EKEYREVOKED, (long)result);
	EXPECT_FAILS(REVOKED, ut_driver_wait(driver, 0, UT_NO_WAIT));
	EXPECT_GT(0, ut_dma_alloc(driver, &late, PAGE, 0));
	ut_dma_free(dma);
	ut_driver_close(driver);
}

TEST_F(driver, the_device_reaches_each_of_many_buffers)
{
	struct ut_driver *driver = OPEN(EDU);
	struct ut_dma *dma[300];

	for (int i = 0; i < ARRAY_SIZE(dma); i++)
		dma[i] = ALLOC(driver, 2 * PAGE);
	for (int i = 0; i < ARRAY_SIZE(dma); i += 2) {
		memset(dma[i]->data, 1, dma[i]->size);
		ut_dma_free(dma[i]);
		dma[i] = ALLOC(driver, PAGE);
		EXPECT_TRUE(is_zero(dma[i]->data, PAGE));
	}
	EXPECT_TRUE(copies(BAR_OF(driver, 0), dma[0], dma[ARRAY_SIZE(dma) - 1]));
	for (int i = 0; i < ARRAY_SIZE(dma); i++)
		ut_dma_free(dma[i]);
	EXPECT_EQ(0, state_of(driver) & (UT_DEVICE_HELD_BACK | UT_DEVICE_HALTED));
	/* Behind an IOMMU it may go on mastering the bus, and reaches nothing. */
	if (!(state_of(driver) & UT_DEVICE_ISOLATED))
		EXPECT_EQ(0, state_of(driver) & UT_DEVICE_MASTER);
	ut_driver_close(driver);
}

static void *churn(void *driver)
{
	struct ut_dma *dma[40];

	for (int round = 0; round < 3; round++) {
		for (int i = 0; i < ARRAY_SIZE(dma); i++)
			if (ut_dma_alloc(driver, &dma[i], 1, 0))
				return driver;
		for (int i = 0; i < ARRAY_SIZE(dma); i++)
			ut_dma_free(dma[i]);
	}
	return NULL;
}

TEST_F(driver, threads_share_it_and_a_child_leaves_it_alone)
{
	struct ut_driver *driver = OPEN(EDU);
	struct ut_dma *dma = ALLOC(driver, PAGE);
	char *edu = BAR_OF(driver, 0);
	pthread_t threads[3];
	void *failed;

	for (int i = 0; i < ARRAY_SIZE(threads); i++)
		ASSERT_EQ(0, pthread_create(&threads[i], NULL, churn, driver));
	for (int i = 0; i < ARRAY_SIZE(threads); i++) {
		pthread_join(threads[i], &failed);
		EXPECT_EQ(NULL, failed);
	}
	IN_CHILD()
		ut_driver_close(driver);
	EXPECT_TRUE(copies(edu, dma, dma));
	ut_dma_free(dma);
	ut_driver_close(driver);
}

TEST_F(driver, two_devices_see_a_buffer_at_one_address)
{
	struct ut_driver *driver = OPEN(EDU), *other = OPEN(DISPLAY);
	struct ut_dma *below = ALLOC(other, PAGE), *first = ALLOC(other, 4 * PAGE), *second, *again;

	LIB(ut_dma_attach(driver, &second, first->buffer, BOTH_WAYS, first->address));
	EXPECT_EQ(first->address, second->address);
	EXPECT_EQ(first->data, second->data);
	EXPECT_TRUE(copies(BAR_OF(driver, 0), second, second));
	EXPECT_FAILS(OVERLAP, ut_dma_attach(driver, &again, first->buffer, BOTH_WAYS, UT_ANY_ADDRESS));
	EXPECT_GT(0, ut_dma_attach(driver, &again, below->buffer, BOTH_WAYS, first->address));
	EXPECT_FAILS(INVALID_ARGUMENT, ut_dma_attach(driver, &again, below->buffer, 0, UT_ANY_ADDRESS));
	ut_dma_free(second);
	memset(first->data, 1, first->size);
	ut_dma_free(first);
	ut_dma_free(below);
	ut_driver_close(other);
	ut_driver_close(driver);
}

TEST_F(driver, addresses_fit_the_devices_width)
{
	struct ut_driver *driver = OPEN(EDU);
	struct ut_dma *dma;

	/* No pool is that low, and an IOMMU has 1 MiB there. */
	LIB(ut_driver_address_bits(driver, 21));
	EXPECT_GT(0, ut_dma_alloc(driver, &dma, 2 * MIB, 0));
	if (state_of(driver) & UT_DEVICE_TRANSLATED)
		EXPECT_GT(2 * MIB, ALLOC(driver, PAGE)->address);
	LIB(ut_driver_address_bits(driver, 64));
	EXPECT_EQ(0, ALLOC(driver, HUGE)->address % HUGE);
	ut_driver_close(driver);
}

TEST_F(driver, every_vector_has_a_descriptor)
{
	struct ut_driver *driver = OPEN(DISK);
	struct rlimit limit, few;
	int descriptors = count_descriptors();

	/* A failure half way leaves none on. */
	ASSERT_EQ(0, getrlimit(RLIMIT_NOFILE, &limit));
	few = (struct rlimit){ dup(0) + 1, limit.rlim_max };
	close(few.rlim_cur - 1);
	ASSERT_EQ(0, setrlimit(RLIMIT_NOFILE, &few));
	EXPECT_FAILS(TOO_MANY_FILES, ut_driver_interrupts(driver, UT_ANY_INTERRUPT, 2));
	ASSERT_EQ(0, setrlimit(RLIMIT_NOFILE, &limit));
	EXPECT_EQ(descriptors, count_descriptors());
	EXPECT_EQ(0, state_of(driver) & UT_DEVICE_MASTER);

	EXPECT_EQ(UT_PART_MSIX, ut_driver_interrupts(driver, UT_ANY_INTERRUPT, 2));
	EXPECT_NE(LIB(ut_driver_interrupt_fd(driver, 0)), LIB(ut_driver_interrupt_fd(driver, 1)));
	EXPECT_FAILS(WOULD_BLOCK, ut_driver_wait(driver, 1, UT_NO_WAIT));
	ut_driver_close(driver);
}

TEST_HARNESS_MAIN
