// SPDX-License-Identifier: GPL-2.0-only
/*
 * Errors that PCI Express reports. scripts/tests/long/test_device_errors.py runs the suite
 * in a guest that has Linux's aer_inject, and a virtio device below each of two root ports.
 */
#include "device.h"
#include "race.h"

enum { BUFFER = FREE, DMA, COPIES };

#define VICTIM		"0000:01:00.0"
#define STRANDED	"0000:02:00.0"	/* its link stays down after a reset */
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

/* Returns the registers of the device, which masters the bus. */
static char *drive(struct __test_metadata *_metadata, int fd, const char *name)
{
	pci_unbind(name);
	MUST(pci_bind(name));
	MUST(cmd_open(fd, name, UT_OPEN_UNSAFE_DMA, DEVICE));
	MUST(cmd_memory(fd, DEVICE, COMMON_BAR, BAR));
	MUST(cmd_retype(fd, BAR, UT_TYPE_FRAME, 0, REGISTERS));
	MUST(cmd_retype(fd, UNTYPED, UT_TYPE_FRAME, 0, BUFFER));
	DMA_MAP(fd, BUFFER, DMA, BOTH_WAYS);
	return MAP_CAP(fd, REGISTERS, PAGE);
}

/* Returns what the kernel logs from then on. */
static int inject(struct __test_metadata *_metadata, __u8 bus, __u32 error)
{
	struct injection injection = { .bus = bus, .uncorrectable = error };
	int log = MUST(open("/dev/kmsg", O_RDONLY | O_NONBLOCK));

	lseek(log, 0, SEEK_END);
	ASSERT_EQ(sizeof(injection), write(open(INJECTOR, O_WRONLY), &injection, sizeof(injection)));
	return log;
}

static void survive(struct __test_metadata *_metadata, int fd, __u32 error)
{
	char *registers = drive(_metadata, fd, VICTIM);
	struct pollfd device = { .events = POLLPRI };
	int log, command;
	pid_t waiter;

	command = MUST(pci_command(VICTIM));
	device.fd = MUST(cmd_export(fd, DEVICE, UT_RIGHT_READ));

	EXPECT_EQ(0, poll(&device, 1, 0));
	waiter = fork_child();
	if (!waiter)
		_exit(poll(&device, 1, PATIENTLY) != 1 || device.revents != POLLPRI);
	usleep(BRIEFLY * 1000);
	log = inject(_metadata, 1, error);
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

#define READERS		4
#define COPY_BITS	15

TEST_F(claim, no_access_reaches_a_device_whose_link_stays_down)
{
	pid_t readers[READERS];
	char *registers;
	int log;

	if (access(INJECTOR, F_OK))
		SKIP(return, "there is no " INJECTOR);
	registers = drive(_metadata, self->fd, STRANDED);
	ASSERT_EQ(0, try_read(registers));
	/* A revoke takes these before the registers, which gives the readers time to try again. */
	MAKE(CNODE, COPY_BITS, COPIES);
	for (int i = 0; i < 1 << COPY_BITS; i++)
		COPY(DEVICE, UT_SLOT(COPIES, i), UT_SAME_RIGHTS);
	log = inject(_metadata, 2, PCI_ERR_UNC_MALF_TLP);
	ASSERT_TRUE(EVENTUALLY(has_logged(log, "AER: device recovery failed")));
	EXPECT_ERROR(BUSY, cmd_device_reset(self->fd, DEVICE));

	for (int i = 0; i < READERS; i++) {
		readers[i] = fork_child();
		if (!readers[i])
			_exit(try_read(registers) != SIGBUS);
	}
	usleep(10 * BRIEFLY * 1000);
	EXPECT_EQ(0, waitpid(-1, NULL, WNOHANG));
	ASSERT_OK(pci_unbind(STRANDED));
	for (int i = 0; i < READERS; i++)
		EXPECT_EQ(0, wait_child(readers[i]));
}

TEST_HARNESS_MAIN
