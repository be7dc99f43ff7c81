// SPDX-License-Identifier: MIT
/*
 * A device's interrupts, each of which has an eventfd.
 */
#include <poll.h>
#include <sys/eventfd.h>
#include <sys/uio.h>
#include <time.h>

#include "internal.h"

#define NS_PER_SECOND	1000000000ULL
/* In seconds. A longer timeout would overflow a 32-bit time_t. */
#define LONGEST_POLL	(1U << 30)

static unsigned int count_of_kind(const struct ut_driver *driver, unsigned int kind)
{
	for (unsigned int i = 0; i < driver->part_count; i++)
		if (driver->parts[i].kind == kind)
			return driver->parts[i].size;
	return 0;
}

/* Returns the kind to use. */
static int choose_kind(const struct ut_driver *driver, unsigned int wanted, unsigned int count)
{
	if (wanted != UT_ANY_INTERRUPT && (wanted < UT_PART_LINE || wanted > UT_PART_MSIX))
		return ut__fail(UT_ERR_INVALID_ARGUMENT, "%u is not a kind of interrupt", wanted);
	if (!count)
		return ut__fail(UT_ERR_INVALID_ARGUMENT, "the count of interrupts is 0");
	for (unsigned int kind = UT_PART_MSIX; kind >= UT_PART_LINE; kind--)
		if ((wanted == UT_ANY_INTERRUPT || wanted == kind) &&
		    count <= count_of_kind(driver, kind))
			return kind;
	return ut__fail(UT_ERR_NOT_FOUND, "%.48s has too few interrupts: %u MSI-X, %u MSI, %u wired",
			driver->info.name, count_of_kind(driver, UT_PART_MSIX),
			count_of_kind(driver, UT_PART_MSI), count_of_kind(driver, UT_PART_LINE));
}

static int bind_one(struct ut_driver *driver, struct ut__interrupt *interrupt, unsigned int kind,
		    unsigned int index, unsigned int count)
{
	interrupt->fd = eventfd(0, EFD_CLOEXEC);
	if (interrupt->fd < 0)
		return ut__fail_errno(errno, "make an eventfd");
	return ut__cell_take(driver, &interrupt->handler) ?:
	       ut_irq_eventfd(interrupt->handler.shelf->cs, DEVICE, interrupt->fd, kind, index,
			      kind == UT_PART_LINE ? 0 : count, interrupt->handler.slot);
}

static int bind_all(struct ut_driver *driver, unsigned int kind, unsigned int count)
{
	struct ut__interrupt *interrupts = calloc(count, sizeof(*interrupts));
	unsigned int tried;
	int err = 0;

	if (!interrupts)
		return ut__fail_malloc();
	for (tried = 0; tried < count && !err; tried++)
		err = bind_one(driver, &interrupts[tried], kind, tried, count);
	if (!err) {
		driver->interrupts = interrupts;
		driver->interrupt_kind = kind;
		driver->interrupt_count = count;
		return 0;
	}
	while (tried--) {
		ut__cell_release(&interrupts[tried].handler);
		if (interrupts[tried].fd >= 0)
			close(interrupts[tried].fd);
	}
	free(interrupts);
	return err;
}

int ut_driver_interrupts(struct ut_driver *driver, unsigned int wanted, unsigned int count)
{
	int kind = choose_kind(driver, wanted, count), err;

	if (kind < 0)
		return kind;
	pthread_mutex_lock(&driver->lock);
	if (driver->interrupt_count)
		err = ut__fail(UT_ERR_BUSY, "the interrupts of %.48s are on already",
			       driver->info.name);
	else
		err = bind_all(driver, kind, count);
	pthread_mutex_unlock(&driver->lock);
	return err ?: kind;
}

void ut__interrupts_close(struct ut_driver *driver)
{
	for (unsigned int i = 0; i < driver->interrupt_count; i++)
		close(driver->interrupts[i].fd);
	free(driver->interrupts);
}

int ut_driver_interrupt_fd(const struct ut_driver *driver, unsigned int index)
{
	unsigned int count = driver->interrupt_count;

	if (index >= count)
		return ut__fail(UT_ERR_INVALID_ARGUMENT,
				"there is no interrupt %u: ut_driver_interrupts() has turned on %u",
				index, count);
	return driver->interrupts[index].fd;
}

int ut_driver_unmask(struct ut_driver *driver, unsigned int index)
{
	int fd = ut_driver_interrupt_fd(driver, index);
	const struct ut__cell *handler;

	if (fd < 0)
		return fd;
	if (driver->interrupt_kind != UT_PART_LINE)
		return 0;
	handler = &driver->interrupts[index].handler;
	return ut_irq_ack(handler->shelf->cs, handler->slot);
}

/*
 * Returns 1 if it took an interrupt, and 0 if it did not. The end of a binding signals
 * the eventfd too, so the Device is looked at after it.
 */
static int try_wait(const struct ut_driver *driver, int fd, __u64 timeout)
{
	struct pollfd fds[] = { { fd, POLLIN, 0 }, { driver->fd, POLLPRI, 0 } };
	__u64 seconds = timeout / NS_PER_SECOND, count;
	struct timespec time = {
		.tv_sec = seconds < LONGEST_POLL ? seconds : LONGEST_POLL,
		.tv_nsec = timeout % NS_PER_SECOND,
	};

	if (ppoll(fds, COUNT_OF(fds), timeout == UT_FOREVER ? NULL : &time, NULL) < 0)
		return errno == EINTR ? 0 : ut__fail_errno(errno, "wait for an interrupt");
	if (fds[1].revents & ~POLLPRI)
		return ut__fail(UT_ERR_REVOKED, "%.48s was taken away", driver->info.name);
	if (fds[1].revents)
		return ut__fail(UT_ERR_REFUSED, "%.48s has had a PCI Express error: reset it",
				driver->info.name);
	if (!fds[0].revents)
		return 0;
	/* Another thread may have been first, and the descriptor blocks for those who read it. */
	if (preadv2(fd, &(struct iovec){ &count, sizeof(count) }, 1, -1, RWF_NOWAIT) > 0)
		return 1;
	return errno == EAGAIN ? 0 : ut__fail_errno(errno, "read an interrupt's eventfd");
}

static __u64 now(void)
{
	struct timespec time;

	clock_gettime(CLOCK_MONOTONIC, &time);
	return time.tv_sec * NS_PER_SECOND + time.tv_nsec;
}

/* An interrupt that is waiting has not been served, and unmasking would only repeat it. */
static int take_or_unmask(struct ut_driver *driver, unsigned int index, int fd)
{
	int taken = try_wait(driver, fd, UT_NO_WAIT);

	if (taken || !ut_driver_unmask(driver, index))
		return taken;
	/* If that failed because the device has gone, say so in the usual way. */
	return try_wait(driver, fd, UT_NO_WAIT) ?: ut_driver_unmask(driver, index);
}

int ut_driver_wait(struct ut_driver *driver, unsigned int index, __u64 timeout)
{
	int fd = ut_driver_interrupt_fd(driver, index), taken = 0;
	bool timed = timeout != UT_NO_WAIT && timeout != UT_FOREVER;
	__u64 start = timed ? now() : 0, spent = 0;

	if (fd < 0)
		return fd;
	if (driver->interrupt_kind == UT_PART_LINE)
		taken = take_or_unmask(driver, index, fd);
	while (!taken) {
		taken = try_wait(driver, fd, timeout - spent);
		if (!taken && timeout == UT_NO_WAIT)
			return ut__fail(UT_ERR_WOULD_BLOCK, "no interrupt has come");
		if (!taken && timed) {
			spent = now() - start;
			if (spent >= timeout)
				return ut__fail(UT_ERR_TIMED_OUT, "interrupt %u of %.48s did not come",
						index, driver->info.name);
		}
	}
	return taken < 0 ? taken : 0;
}
