// SPDX-License-Identifier: GPL-2.0-only
/*
 * Ending a binding in several ways at once, and while its driver uses it. Whichever call
 * returns, the hardware must have stopped, even if another process did the work.
 */
#include "device.h"
#include "race.h"

enum { CHILD = FREE, MO, SOURCE, BOUND, COPIED, PORT };

enum way {
	REVOKE_DEVICE,
	REVOKE_OTHER,
	LAST_REFERENCE,
	ASK,
	RECALL,
	NR_WAYS
};

#define PAGES	16

/* @fd has a mapping in BOUND of COPIED, or a handler there that signals COPIED. */
static int end_binding(int fd, enum way way, bool dma)
{
	switch (way) {
	case REVOKE_DEVICE:
		return cmd_revoke(fd, CHILD);
	case REVOKE_OTHER:
		return cmd_revoke(fd, COPIED);
	case LAST_REFERENCE:
		return cmd_delete(fd, BOUND);
	case ASK:
		return dma ? CALL_WITH(fd, UT_IOC_DMA_UNMAP, ut_cmd_cap, .cap = BOUND) :
			     cmd_unbind(fd, BOUND);
	default:
		return cmd_revoke(fd, SOURCE);
	}
}

static int map_all(int fd)
{
	return CALL_WITH(fd, UT_IOC_DMA_MAP, ut_cmd_dma_map, .device = CHILD, .memory = COPIED,
			 .hdr.flags = BOTH_WAYS | UT_DMA_SCATTER, .dest = BOUND);
}

static int bind_msi(int fd)
{
	return cmd_irq_bind(fd, BOUND, CHILD, COPIED, UT_PART_MSI, 0, 0);
}

static void make_memory(struct __test_metadata *_metadata, FIXTURE_DATA(edu) * self)
{
	COPY(DEVICE, CHILD, UT_SAME_RIGHTS);
	MAKE_PAGES(MO, PAGES, MO);
	MAKE_PAGES(UNTYPED, PAGES, SOURCE);
	COPY(MO, COPIED, UT_SAME_RIGHTS);
}

static void make_notification(struct __test_metadata *_metadata, FIXTURE_DATA(edu) * self)
{
	COPY(DEVICE, CHILD, UT_SAME_RIGHTS);
	MAKE(NOTIFICATION, 0, NOTIFICATION);
	COPY(NOTIFICATION, COPIED, UT_SAME_RIGHTS);
}

static void make_binding(struct __test_metadata *_metadata, int fd, bool dma)
{
	if (dma) {
		MUST(cmd_commit(fd, MO, 0, PAGES, SOURCE));
		MUST(map_all(fd));
	} else {
		MUST(cmd_retype(fd, UNTYPED, UT_TYPE_IRQ_HANDLER, 0, BOUND));
		MUST(bind_msi(fd));
	}
	ASSERT_TRUE(IS_MASTER(EDU));
}

/**
 * struct duel - two processes that each end one binding
 * @round: the last that the test has started
 * @done: the last that the rival has finished
 * @way: the rival's
 * @lingers: either of the two may unmap, which leaves an isolated device mastering the bus
 * @inside: how many of the two are in their call
 * @overlaps: calls that began while the other was in progress
 */
struct duel {
	_Atomic int round, done, way, lingers, inside, overlaps;
};

static void take_part(struct __test_metadata *_metadata, int fd, struct duel *duel, enum way way,
		      bool dma)
{
	int ret;

	for (volatile int spins = below(20000); spins; spins--)
		;
	if (duel->inside++)
		duel->overlaps++;
	ret = end_binding(fd, way, dma);
	duel->inside--;
	ASSERT_TRUE(OK_OR(ret, GONE));
	if (!ret && !duel->lingers)
		ASSERT_FALSE(IS_MASTER(EDU));
}

/* Tries every pair of the first @ways, until the two calls have overlapped in each. */
static void duel_in_pairs(struct __test_metadata *_metadata, int fd, int ways, bool dma)
{
	struct duel *duel = shared_memory(sizeof(*duel));

	if (sysconf(_SC_NPROCESSORS_ONLN) < 2)
		SKIP(return, "this needs two CPUs");
	start_race(_metadata);
	RIVAL(1) {
		if (duel->done == duel->round)
			continue;
		take_part(_metadata, fd, duel, duel->way, dma);
		duel->done++;
	}

	for (int pair = 0; pair < ways * ways; pair++) {
		duel->way = pair / ways;
		duel->lingers = dma && has_file(EDU, "iommu_group") &&
				(pair / ways == ASK || pair % ways == ASK);
		duel->overlaps = 0;
		for (int round = 0; round < RACE_ROUNDS || !duel->overlaps; round++) {
			make_binding(_metadata, fd, dma);
			duel->round++;
			take_part(_metadata, fd, duel, pair % ways, dma);
			while (duel->done != duel->round) {
				ASSERT_FALSE(_metadata->aborted);
				ASSERT_GT(RACE_PATIENCE, now() - race->start);
			}
			ASSERT_EQ(0, INFO(fd, CHILD).children + INFO(fd, COPIED).children -
				     (dma && INFO(fd, BOUND).type == UT_TYPE_DMA));
			if (dma)
				MUST(cmd_decommit(fd, MO, 0, PAGES));
			MUST(cmd_delete(fd, BOUND));
		}
	}
	race->over = true;
	await_rivals(_metadata);
}

TEST_F(edu, two_ways_of_ending_a_mapping_both_return_with_the_device_stopped)
{
	make_memory(_metadata, self);
	duel_in_pairs(_metadata, self->fd, NR_WAYS, true);
}

TEST_F(edu, two_ways_of_ending_an_msi_both_return_with_the_device_stopped)
{
	make_notification(_metadata, self);
	duel_in_pairs(_metadata, self->fd, RECALL, false);
}

TEST_F(edu, mapping_and_syncing_race_with_every_revoke)
{
	static const enum way ways[] = { REVOKE_DEVICE, REVOKE_OTHER, RECALL };

	make_memory(_metadata, self);
	start_race(_metadata);
	RIVAL(1) {
		ASSERT_TRUE(OK_OR(cmd_commit(self->fd, MO, 0, PAGES, SOURCE), GONE, ENOMEM));
		ASSERT_TRUE(OK_OR(map_all(self->fd), GONE, ENXIO, EBUSY, EADDRINUSE));
		ASSERT_TRUE(OK_OR(ATTEMPT(cmd_sync(self->fd, BOUND, UT_SYNC_FOR_CPU, 0, PAGE)),
				  GONE, ENXIO));
		MUST(cmd_delete(self->fd, BOUND));
	}
	while (racing(_metadata)) {
		await_attempts(_metadata, 1);
		ASSERT_OK(CONTEST(end_binding(self->fd, ways[race->rounds % 3], true)));
	}
	EXPECT_FALSE(IS_MASTER(EDU));
	EXPECT_OK(cmd_decommit(self->fd, MO, 0, PAGES));
}

TEST_F(edu, a_late_acknowledgment_does_not_unmask_a_line_that_was_unbound)
{
	static const enum way ways[] = { REVOKE_DEVICE, REVOKE_OTHER, ASK };
	char *registers = MAP_REGISTERS(self->fd);

	make_notification(_metadata, self);
	MAKE(IRQ_HANDLER, 0, BOUND);
	/* The line stays raised, so it fires again after each acknowledgment. */
	write32(registers, EDU_IRQ_RAISE, 1);
	start_race(_metadata);
	RIVAL(1)
		ASSERT_TRUE(OK_OR(ATTEMPT(cmd_irq_ack(self->fd, BOUND)), ENODEV));
	while (racing(_metadata)) {
		ASSERT_OK(cmd_irq_bind(self->fd, BOUND, CHILD, COPIED, UT_PART_LINE, 0, 0));
		await_attempts(_metadata, 2);
		ASSERT_OK(CONTEST(end_binding(self->fd, ways[race->rounds % 3], false)));
		ASSERT_NE(0, MUST(pci_command(EDU)) & PCI_COMMAND_INTX_DISABLE);
		await_irq(self->fd, NOTIFICATION, 0);
		await_attempts(_metadata, 2);
		ASSERT_GT(0, await_irq(self->fd, NOTIFICATION, 0));
	}
	write32(registers, EDU_IRQ_LOWER, ~0U);
}

TEST_F(edu, binding_an_eventfd_races_with_revoking_and_with_its_interrupt)
{
	char *registers = MAP_REGISTERS(self->fd);
	int events = eventfd(0, 0);

	COPY(DEVICE, CHILD, UT_SAME_RIGHTS);
	start_race(_metadata);
	RIVAL(1) {
		ASSERT_TRUE(OK_OR(cmd_copy(self->fd, CHILD, COPIED, UT_SAME_RIGHTS), GONE));
		ASSERT_TRUE(OK_OR(ATTEMPT(cmd_irq_eventfd(self->fd, COPIED, events, UT_PART_MSI, 0,
							  0, BOUND)), GONE, EBUSY));
		write32(registers, EDU_IRQ_RAISE, 1);
		MUST(cmd_delete(self->fd, BOUND));
		MUST(cmd_delete(self->fd, COPIED));
	}
	while (racing(_metadata)) {
		await_attempts(_metadata, 1);
		ASSERT_OK(CONTEST(cmd_revoke(self->fd, CHILD)));
	}
	EXPECT_FALSE(IS_MASTER(EDU));
	EXPECT_EQ(0, CAP(CHILD).children);
	write32(registers, EDU_IRQ_LOWER, ~0U);
}

TEST_F(edu, releasing_races_with_losing_a_mapping_and_with_unbinding)
{
	if (!self->isolated)
		SKIP(return, "only an IOMMU has bus addresses to hold back");
	make_memory(_metadata, self);
	MUST(cmd_commit(self->fd, MO, 0, PAGES, SOURCE));
	start_race(_metadata);
	RIVAL(1) {
		ASSERT_GE(2 * PAGES * PAGE, HELD_BACK(EDU).addresses);
		ASSERT_TRUE(OK_OR(cmd_quiet(self->fd, BAR), GONE));
		ASSERT_TRUE(OK_OR(ATTEMPT(cmd_release(monitor_fd, EDU)), ENODEV));
	}
	while (racing(_metadata)) {
		if (race->rounds % 2)
			MUST(cmd_copy(self->fd, CHILD, BAR, UT_SAME_RIGHTS));
		MUST(map_all(self->fd));
		ASSERT_EQ(0, CONTEST(pci_unbind(EDU)));
		await_attempts(_metadata, 2);
		ASSERT_EQ(0, HELD_BACK(EDU).addresses);
		MUST(cmd_delete(self->fd, BOUND));
		MUST(pci_bind(EDU));
		MUST(cmd_open(self->fd, EDU, 0, CHILD));
	}
}

TEST_F(edu, unbinding_the_device_races_with_every_call_of_its_driver)
{
	make_memory(_metadata, self);
	MUST(cmd_commit(self->fd, MO, 0, PAGES, SOURCE));
	MUST(cmd_delete(self->fd, CHILD));
	MUST(cmd_delete(self->fd, DEVICE));
	MAKE(IRQ_HANDLER, 0, HANDLER);
	MAKE(NOTIFICATION, 0, NOTIFICATION);
	start_race(_metadata);
	RIVAL(1) {
		if (ATTEMPT(cmd_open(self->fd, EDU, UT_OPEN_UNSAFE_DMA, CHILD))) {
			ASSERT_EQ(UT_ERR_NOT_FOUND, last_error.code);
			continue;
		}
		ASSERT_TRUE(OK_OR(ATTEMPT(cmd_memory(self->fd, CHILD, 0, BAR)), GONE));
		ASSERT_TRUE(OK_OR(ATTEMPT(map_all(self->fd)), GONE));
		ASSERT_TRUE(OK_OR(ATTEMPT(cmd_irq_bind(self->fd, HANDLER, CHILD, NOTIFICATION,
						       UT_PART_MSI, 0, 0)), GONE, EBUSY));
		ASSERT_TRUE(OK_OR(cmd_irq_ack(self->fd, HANDLER), ENODEV));
		MUST(cmd_delete(self->fd, CHILD));
		MUST(cmd_delete(self->fd, BAR));
		MUST(cmd_delete(self->fd, BOUND));
		MUST(cmd_unbind(self->fd, HANDLER));
	}
	while (racing(_metadata)) {
		await_attempts(_metadata, 4);
		ASSERT_EQ(0, CONTEST(pci_unbind(EDU)));
		ASSERT_FALSE(IS_MASTER(EDU));
		ASSERT_EQ(0, CONTEST(pci_bind(EDU)));
	}
}

TEST_F(edu, port_access_races_with_unbinding_the_device)
{
	MAKE(IO_PORT, 0, PORT);
	pci_unbind(DISK);
	start_race(_metadata);
	RIVAL(1)
		ASSERT_TRUE(OK_OR(ATTEMPT(cmd_in(self->fd, PORT, 0, 4)), ENODEV));
	while (racing(_metadata)) {
		MUST(pci_bind(DISK));
		MUST(cmd_open(self->fd, DISK, 0, CHILD));
		MUST(cmd_port_bind(self->fd, PORT, CHILD, 0, 0, 0));
		await_attempts(_metadata, 2);
		ASSERT_EQ(0, CONTEST(pci_unbind(DISK)));
		ASSERT_EQ(-ENODEV, cmd_in(self->fd, PORT, 0, 4));
	}
}

TEST_F(edu, the_last_two_capabilities_go_at_once_and_the_device_is_free)
{
	MUST(cmd_delete(self->fd, DEVICE));
	start_race(_metadata);
	RIVAL(1) {
		int ret = ATTEMPT(cmd_copy(self->fd, DEVICE, CHILD, UT_SAME_RIGHTS));

		ASSERT_TRUE(OK_OR(ret, GONE));
		MUST(cmd_delete(self->fd, CHILD));
	}
	while (racing(_metadata)) {
		ASSERT_OK(cmd_open(self->fd, EDU, 0, DEVICE));
		await_attempts(_metadata, 1);
		ASSERT_OK(CONTEST(cmd_delete(self->fd, DEVICE)));
		await_attempts(_metadata, 2);
	}
}

TEST_HARNESS_MAIN
