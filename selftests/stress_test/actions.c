// SPDX-License-Identifier: GPL-2.0-only
/* What anyone may do to a holder's slots. Whether it works depends on who came first. */
#include <time.h>

#include "row.h"

#define SLOT(column)	slot_of(holder, column)
#define FEW_PAGES	8

/* No race excuses these. */
int checked(int ret)
{
	if (ret == -EFAULT || ret == -EUCLEAN || ret == -EBADF) {
		fprintf(stderr, "# a call failed with errno %d: %s\n", -ret, last_error.message);
		board->failed = true;
	}
	return ret;
}

static int make_many(int holder, enum column column, __u32 type, __u32 size_bits, __u64 count)
{
	__u64 arena = one_in(8) ? SLOT(PIECE) : FIRST_ARENA + below(NR_ARENAS);
	int ret = CALL_WITH(cspace, UT_IOC_RETYPE, ut_cmd_retype, .untyped = arena,
			    .hdr.flags = one_in(2) ? UT_RETYPE_REUSABLE : 0, .dest = SLOT(column),
			    .shape = { .type = type, .size_bits = size_bits }, .count = count);

	if (ret == -ENOMEM && !cmd_revoke(cspace, arena))
		return cmd_reset(cspace, arena);
	return ret;
}

static int make(int holder, enum column column, __u32 type, __u32 size_bits)
{
	return make_many(holder, column, type, size_bits, 1);
}

static int furnish(int holder)
{
	cmd_copy(cspace, SUPPLY, SLOT(SOURCE), UT_SAME_RIGHTS);
	make(holder, PIECE, UT_TYPE_UNTYPED, BITS(17));
	make(holder, FRAME, UT_TYPE_FRAME, one_in(20) ? 21 : 15);
	make(holder, DONOR, UT_TYPE_FRAME, BITS(13));
	make(holder, VSPACE, UT_TYPE_VSPACE, 0);
	make(holder, ENDPOINT, UT_TYPE_ENDPOINT, 0);
	make(holder, NOTIFICATION, UT_TYPE_NOTIFICATION, 0);
	return make(holder, MO, UT_TYPE_MO, BITS(21));
}

static __u64 any_mo(int holder)
{
	return SLOT(one_in(3) ? CLONE : MO);
}

static int commit(int holder)
{
	if (!one_in(16))
		return cmd_commit(cspace, any_mo(holder), 0, 1 + below(FEW_PAGES),
				  one_in(8) ? UT_NO_CAP : SLOT(SOURCE));
	cmd_decommit(cspace, SLOT(MO), 0, HUGE_PAGES);
	return cmd_commit(cspace, SLOT(MO), 0, HUGE_PAGES, SLOT(SOURCE));
}

static int decommit(int holder)
{
	if (one_in(4))
		return cmd_decommit(cspace, any_mo(holder), 0, HUGE_PAGES);
	return cmd_decommit(cspace, any_mo(holder), below(FEW_PAGES), 1 + below(FEW_PAGES));
}

static int resize(int holder)
{
	__u64 mo = any_mo(holder);

	return cmd_resize(cspace, mo, 1 + below(FEW_PAGES)) ?: cmd_resize(cspace, mo, HUGE_PAGES);
}

static int snapshot(int holder)
{
	cmd_delete(cspace, SLOT(CLONE));
	return cmd_snapshot(cspace, SLOT(MO), SLOT(CLONE), FIRST_ARENA + below(NR_ARENAS));
}

static int revoke_one(int holder)
{
	return cmd_revoke(cspace, one_in(20) ? SUPPLY : SLOT(below(NR_COLUMNS)));
}

static int delete_one(int holder)
{
	return cmd_delete(cspace, SLOT(below(NR_COLUMNS)));
}

static __u64 any_spare(int holder)
{
	return SLOT(SPARE + below(3));
}

/* Nobody maps what is in a spare slot, so any capability may go there. */
static int fill_spares(int holder)
{
	if (one_in(2)) {
		for (int i = 0; i < 3; i++)
			cmd_delete(cspace, SLOT(SPARE + i));
		return make_many(holder, SPARE, ONE_OF(UT_TYPE_FRAME, UT_TYPE_NOTIFICATION), 12, 3);
	}
	cmd_delete(cspace, any_spare(holder));
	if (one_in(4))
		return cmd_move(cspace, any_spare(holder), any_spare(below(NR_HOLDERS)));
	return cmd_copy(cspace, one_in(2) ? any_spare(holder) : SLOT(below(NR_COLUMNS)),
			any_spare(holder), UT_SAME_RIGHTS);
}

static int reset(int holder)
{
	if (one_in(2))
		cmd_revoke(cspace, SLOT(PIECE));
	return cmd_reset(cspace, one_in(4) ? SUPPLY : SLOT(PIECE));
}

static int end_grant(int holder)
{
	int ret = CALL_WITH(cspace, UT_IOC_END_GRANT, ut_cmd_end_claim, .id = board->grants[holder]);

	board->ended_grants += !ret;
	return ret;
}

static int map(int holder)
{
	cmd_unmap(cspace, SLOT(VSPACE), 0, VIEW_SIZE);
	if (one_in(3))
		return cmd_map(cspace, SLOT(VSPACE), 0, SLOT(FRAME), 0, FEW_PAGES * PAGE, READ_WRITE);
	cmd_delete(cspace, SLOT(COPY));
	cmd_copy(cspace, any_mo(holder), SLOT(COPY), UT_SAME_RIGHTS);
	return cmd_map_demand(cspace, SLOT(VSPACE), 0, SLOT(COPY), 0, VIEW_SIZE, READ_WRITE,
			      one_in(2) ? SLOT(SOURCE) : UT_NO_CAP);
}

static int change_region(int holder)
{
	__u64 address = below(FEW_PAGES) * PAGE;

	if (one_in(4))
		return cmd_unmap(cspace, SLOT(VSPACE), address, PAGE);
	return cmd_protect(cspace, SLOT(VSPACE), address, PAGE, ONE_OF(0, READ_ONLY, READ_WRITE));
}

static int donate(int holder)
{
	return CALL_WITH(cspace, UT_IOC_COW_POOL, ut_cmd_cow_pool, .vspace = SLOT(VSPACE),
			 .frames = SLOT(DONOR), .count = 1, .notification = SLOT(NOTIFICATION));
}

static int look(int holder)
{
	struct ut_cap_info entries[8];

	cmd_query(cspace, any_mo(holder), 0, HUGE_PAGES);
	CALL_WITH(cspace, UT_IOC_ROOM, ut_cmd_room, .untyped = SLOT(one_in(2) ? SOURCE : PIECE));
	checked(cmd_list(cspace, UT_IOC_SLOTS, UT_SELF, entries, ARRAY_SIZE(entries)));
	return cmd_list(cspace, UT_IOC_TREE, SLOT(below(NR_COLUMNS)), entries, ARRAY_SIZE(entries));
}

static __u64 soon(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec * 1000000000ULL + now.tv_nsec + below(3000000);
}

static int set_pager(int holder)
{
	return CALL_WITH(cspace, UT_IOC_PAGER, ut_cmd_pager, .vspace = SLOT(VSPACE),
			 .endpoint = one_in(2) ? SLOT(ENDPOINT) : UT_NO_CAP);
}

/* Answers a fault or a call, whichever is there. */
static int serve(int holder)
{
	struct ut_cmd_ipc cmd = {
		.endpoint = SLOT(ENDPOINT), .deadline = one_in(8) ? soon() : UT_NO_WAIT,
		.send_cap = UT_NO_CAP, .receive_slot = one_in(2) ? SLOT(RECEIVED) : UT_NO_CAP,
	};
	int ret = CALL(cspace, UT_IOC_RECEIVE, &cmd);

	if (ret || !cmd.token)
		return ret;
	commit(holder);
	return CALL_WITH(cspace, UT_IOC_REPLY, ut_cmd_ipc, .endpoint = SLOT(ENDPOINT),
			 .hdr.flags = one_in(2) ? UT_REPLY_REFUSE : 0, .token = cmd.token,
			 .send_cap = UT_NO_CAP, .receive_slot = UT_NO_CAP);
}

static int send_message(int holder)
{
	return CALL_WITH(cspace, one_in(2) ? UT_IOC_CALL : UT_IOC_SEND, ut_cmd_ipc,
			 .endpoint = SLOT(ENDPOINT), .deadline = soon(),
			 .send_cap = one_in(2) ? SLOT(MO) : UT_NO_CAP, .receive_slot = UT_NO_CAP);
}

static int notify(int holder)
{
	if (one_in(2))
		return CALL_WITH(cspace, UT_IOC_SIGNAL, ut_cmd_cap, .cap = SLOT(NOTIFICATION));
	return CALL_WITH(cspace, UT_IOC_WAIT, ut_cmd_wait, .notification = SLOT(NOTIFICATION),
			 .deadline = soon());
}

/* Nothing writes to the device's registers, so it starts no DMA of its own. */
static int drive_device(int holder)
{
	if (!has_device)
		return -ENODEV;
	if (one_in(8))
		return rebind_edu();

	open_edu(SLOT(DEVICE));
	CALL_WITH(cspace, UT_IOC_DEVICE_MEMORY, ut_cmd_device_memory, .device = SLOT(DEVICE),
		  .dest = SLOT(BAR));
	cmd_retype(cspace, SLOT(BAR), UT_TYPE_FRAME, 0, SLOT(REGISTERS));
	make(holder, HANDLER, UT_TYPE_IRQ_HANDLER, 0);
	CALL_WITH(cspace, UT_IOC_IRQ_BIND, ut_cmd_irq_bind, .handler = SLOT(HANDLER),
		  .device = SLOT(DEVICE), .notification = SLOT(NOTIFICATION),
		  .kind = one_in(2) ? UT_PART_LINE : UT_PART_MSI);
	CALL_WITH(cspace, one_in(2) ? UT_IOC_IRQ_ACK : UT_IOC_UNBIND, ut_cmd_cap,
		  .cap = SLOT(HANDLER));
	CALL_WITH(cspace, UT_IOC_DMA_UNMAP, ut_cmd_cap, .cap = SLOT(DMA));
	return CALL_WITH(cspace, UT_IOC_DMA_MAP, ut_cmd_dma_map,
			 .hdr.flags = UT_DMA_FROM_DEVICE | UT_DMA_SCATTER, .device = SLOT(DEVICE),
			 .memory = SLOT(one_in(2) ? FRAME : MO), .dest = SLOT(DMA),
			 .length = 2 * PAGE);
}

void act_on(int holder)
{
	static int (*const actions[])(int holder) = {
		furnish, furnish, commit, commit, commit, commit, decommit, decommit, resize,
		snapshot, snapshot, revoke_one, revoke_one, delete_one, map, map, change_region,
		donate, look, set_pager, serve, serve, serve, send_message, notify, drive_device,
		fill_spares, fill_spares, reset, end_grant,
	};

	checked(actions[below(ARRAY_SIZE(actions))](holder));
	board->actions++;
}
