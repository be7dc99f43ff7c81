// SPDX-License-Identifier: GPL-2.0-only
/*
 * Errors that PCI Express reports. scripts/tests/long/test_device_errors.py runs the suite
 * in a guest that has Linux's aer_inject, and a virtio device below a root port.
 */
#include "device.h"
#include "race.h"

enum { BUFFER = FREE, DMA };

#define VICTIM		"0000:01:00.0"
#define INJECTOR	"/dev/aer_inject"
#define COMMON_BAR	4
#define NUM_QUEUES	0x12

/* What aer_inject takes. */
struct injection {
	__u8 bus, device, function;
	__u32 uncorrectable, correctable, header[4], domain;
};

/* Whether Linux has said this in what is left to read of @log. */
static bool has_logged(int log, const char *text)
{
	char line[1024];
	ssize_t length;

	while ((length = read(log, line, sizeof(line))) > 0)
		if (memmem(line, length, text, strlen(text)))
			return true;
	return false;
}

static void survive(struct __test_metadata *_metadata, int fd, __u32 error)
{
	struct injection injection = { .bus = 1, .uncorrectable = error };
	struct pollfd device = { .events = POLLPRI };
	int log = MUST(open("/dev/kmsg", O_RDONLY | O_NONBLOCK)), command;
	char *registers;
	pid_t waiter;

	lseek(log, 0, SEEK_END);
	pci_unbind(VICTIM);
	MUST(pci_bind(VICTIM));
	MUST(cmd_open(fd, VICTIM, UT_OPEN_UNSAFE_DMA, DEVICE));
	MUST(cmd_memory(fd, DEVICE, COMMON_BAR, BAR));
	MUST(cmd_retype(fd, BAR, UT_TYPE_FRAME, 0, REGISTERS));
	registers = MAP_CAP(fd, REGISTERS, PAGE);
	MUST(cmd_retype(fd, UNTYPED, UT_TYPE_FRAME, 0, BUFFER));
	DMA_MAP(fd, BUFFER, DMA, BOTH_WAYS);
	command = MUST(pci_command(VICTIM));
	device.fd = MUST(cmd_export(fd, DEVICE, UT_RIGHT_READ));

	EXPECT_EQ(0, poll(&device, 1, 0));
	waiter = fork_child();
	if (!waiter)
		_exit(poll(&device, 1, PATIENTLY) != 1 || device.revents != POLLPRI);
	usleep(BRIEFLY * 1000);
	ASSERT_EQ(sizeof(injection), write(open(INJECTOR, O_WRONLY), &injection, sizeof(injection)));
	EXPECT_EQ(0, wait_child(waiter));
	EXPECT_NE(0, DEVICE_STATE(fd, DEVICE) & UT_DEVICE_FAILED);

	ASSERT_TRUE(EVENTUALLY(has_logged(log, "AER: device recovery successful")));
	EXPECT_EQ(command, pci_command(VICTIM));
	EXPECT_EQ(1, *(volatile __u16 *)(registers + NUM_QUEUES));
	ASSERT_OK(cmd_device_reset(fd, DEVICE));
	EXPECT_EQ(0, poll(&device, 1, 0));
	MUST(pci_unbind(VICTIM));
}

TEST_F(claim, an_error_wakes_the_driver_and_linux_recovers)
{
	if (access(INJECTOR, F_OK))
		SKIP(return, "there is no " INJECTOR);
	survive(_metadata, self->fd, PCI_ERR_UNC_COMP_ABORT);
}

TEST_F(claim, configuration_is_put_back_after_a_fatal_error)
{
	if (access(INJECTOR, F_OK))
		SKIP(return, "there is no " INJECTOR);
	survive(_metadata, self->fd, PCI_ERR_UNC_MALF_TLP);
}

TEST_HARNESS_MAIN
