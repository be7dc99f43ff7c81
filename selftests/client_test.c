// SPDX-License-Identifier: GPL-2.0-only
/*
 * Clients that send, call and fault, against a model of their Endpoint, while they are
 * stopped, continued, signalled and killed at random. Every message must arrive once and
 * in its turn, and every answer must reach the client that asked.
 */
#include <stdatomic.h>

#include "ipc.h"
#include "seeded.h"
#include "window.h"

enum { EP = 20, MO, PAGER, SENDERS = 100 };

#define CLIENTS		5
#define MAX_QUEUED	8
#define PAGER_BADGE	0xfa17
#define QUEUE_BADGE	0
#define PATIENCE_MS	60000

enum request { SEND, CALL, FAULT, NR_REQUESTS };
enum phase { IDLE, WAITING, TAKEN, FINISHED };

/* What a client and the server share. */
struct desk {
	enum request request;
	__u64 label;
	const char *page;
	atomic_bool started, done;
	int result;
	__u64 answer;
};

struct client {
	pid_t pid;
	int socket;
	struct desk *desk;
	enum phase phase;
	bool stopped;
	bool disturbed;		/* it woke in this phase, and so may have lost its place */
	__u64 turn, token;
	int result;		/* what it should get, once FINISHED */
	__u64 answer;
};

struct server {
	struct __test_metadata *metadata;
	int fd;
	char *window, *memory;
	struct client clients[CLIENTS];
	__u64 queued[MAX_QUEUED];	/* the turns of the messages in the ring */
	int nr_queued;
	__u64 turns;			/* a message's turn is its label too */
	__u64 finished[NR_REQUESTS], stops[FINISHED + 1];
};

static void load_answer(void *arg)
{
	struct desk *desk = arg;

	desk->answer = peek(desk->page);
}

static void make_request(const struct server *server, int n, struct desk *desk)
{
	struct ut_cmd_ipc ipc = IPC(SENDERS + n, FOREVER, .message.label = desk->label);

	desk->page = server->window + n * PAGE;
	desk->started = true;
	if (desk->request == FAULT)
		desk->result = try_call(load_answer, desk);
	else
		desk->result = CALL(server->fd, desk->request == SEND ? UT_IOC_SEND : UT_IOC_CALL,
				    &ipc);
	if (desk->request == CALL && !desk->result)
		desk->answer = ipc.message.label;
	desk->done = true;
}

static void start_client(struct server *server, int n)
{
	struct __test_metadata *_metadata = server->metadata;
	struct client *client = &server->clients[n];
	int sockets[2];

	ASSERT_EQ(0, socketpair(AF_UNIX, SOCK_STREAM, 0, sockets));
	*client = (struct client){ .desk = client->desk, .socket = sockets[0] };
	SPAWN(client->pid) {
		ASSERT_EQ(0, become_nobody());
		while (await_turn(sockets[1]))
			make_request(server, n, client->desk);
	}
	close(sockets[1]);
}

static char state_of(pid_t pid)
{
	char path[32], text[64] = "", *end;
	int fd;

	snprintf(path, sizeof(path), "/proc/%d/stat", pid);
	fd = open(path, O_RDONLY);
	end = read(fd, text, sizeof(text) - 1) > 0 ? strrchr(text, ')') : NULL;
	close(fd);
	return end ? end[2] : 0;
}

/* Whether the client has got as far as the model says that it can. */
static bool is_at_rest(const struct client *client)
{
	if (client->stopped)
		return state_of(client->pid) == 'T';
	if (client->phase == FINISHED)
		return client->desk->done;
	return client->phase == IDLE || (client->desk->started && state_of(client->pid) == 'S');
}

static void settle(struct server *server, struct client *client)
{
	struct __test_metadata *_metadata = server->metadata;
	__u64 deadline = now_plus_ms(PATIENCE_MS);
	const struct desk *desk = client->desk;

	while (!is_at_rest(client)) {
		ASSERT_GT(deadline, now_plus_ms(0))
			TH_LOG("request %d is stuck in phase %d and state %c", desk->request,
			       client->phase, state_of(client->pid));
		sched_yield();
	}
	if (client->phase == WAITING || client->phase == TAKEN)
		ASSERT_FALSE(desk->done);
	if (client->phase != FINISHED || client->stopped)
		return;

	ASSERT_EQ(client->result, desk->result);
	ASSERT_EQ(client->answer, desk->answer);
	server->finished[desk->request]++;
	client->phase = IDLE;
}

static void enter(struct client *client, enum phase phase)
{
	client->phase = phase;
	client->disturbed = client->stopped;
}

static void finish(struct client *client, int result, __u64 answer)
{
	client->result = result;
	client->answer = answer;
	enter(client, FINISHED);
}

static void ask(struct server *server, int n)
{
	struct __test_metadata *_metadata = server->metadata;
	struct client *client = &server->clients[n];

	client->turn = ++server->turns;
	*client->desk = (struct desk){ .request = below(NR_REQUESTS), .label = client->turn };
	MUST(cmd_decommit(server->fd, MO, n, 1));
	enter(client, WAITING);
	ASSERT_TRUE(pass_turn(client->socket));
}

/* The turn of the oldest message that is sure to have kept its place. */
static __u64 first_turn(const struct server *server)
{
	__u64 first = server->nr_queued ? server->queued[0] : UINT64_MAX;

	for (const struct client *c = server->clients; c < server->clients + CLIENTS; c++) {
		if (c->phase == WAITING && !c->disturbed && c->turn < first)
			first = c->turn;
	}
	return first;
}

static int sender_of(struct server *server, const struct ut_cmd_ipc *got)
{
	struct __test_metadata *_metadata = server->metadata;
	struct ut_fault_message fault;
	__u64 n = got->badge - 1;

	ASSERT_EQ(got->badge == PAGER_BADGE ? UT_MESSAGE_FAULT : 0, got->message.flags);
	if (got->badge == PAGER_BADGE) {
		memcpy(&fault, got->message.data, sizeof(fault));
		ASSERT_EQ(UT_FAULT_HOLE, fault.cause);
		n = fault.address / PAGE;
	}
	ASSERT_GT(CLIENTS, n);
	return n;
}

static void take_from_client(struct server *server, const struct ut_cmd_ipc *got)
{
	struct client *client = &server->clients[sender_of(server, got)];
	struct __test_metadata *_metadata = server->metadata;
	enum request request = client->desk->request;

	/* Only a fault can come twice, since the thread makes its access again when it wakes. */
	ASSERT_TRUE(client->phase == WAITING ||
		    (client->phase == TAKEN && client->disturbed && request == FAULT));
	ASSERT_TRUE(client->disturbed || client->turn == first_turn(server));
	ASSERT_EQ(request == FAULT, got->badge == PAGER_BADGE);
	ASSERT_TRUE(request == FAULT || got->message.label == client->turn);
	ASSERT_EQ(request == SEND, !got->token);

	client->token = got->token;
	if (request == SEND)
		finish(client, 0, 0);
	else
		enter(client, TAKEN);
	settle(server, client);
}

static void receive(struct server *server)
{
	struct __test_metadata *_metadata = server->metadata;
	struct ut_cmd_ipc got = IPC(EP, .deadline = UT_NO_WAIT);
	int ret = CALL(server->fd, UT_IOC_RECEIVE, &got);

	if (ret) {
		ASSERT_EQ(-EAGAIN, ret);
		ASSERT_EQ(0, server->nr_queued);
		for (int n = 0; n < CLIENTS; n++)
			ASSERT_TRUE(server->clients[n].phase != WAITING || server->clients[n].stopped);
	} else if (got.badge == QUEUE_BADGE) {
		ASSERT_NE(0, server->nr_queued);
		ASSERT_EQ(server->queued[0], got.message.label);
		ASSERT_EQ(server->queued[0], first_turn(server));
		memmove(server->queued, server->queued + 1,
			--server->nr_queued * sizeof(*server->queued));
	} else {
		take_from_client(server, &got);
	}
}

static void queue(struct server *server)
{
	struct __test_metadata *_metadata = server->metadata;

	server->queued[server->nr_queued++] = ++server->turns;
	DO_IPC(server->fd, SEND, EP, QUEUED, .message.label = server->turns);
}

static int reply(const struct server *server, __u64 token, bool refuse, __u64 label)
{
	return TRY_IPC(server->fd, REPLY, EP, .hdr.flags = refuse ? UT_REPLY_REFUSE : 0,
		       .token = token, .message.label = label);
}

static void answer_call(struct server *server, struct client *client)
{
	struct __test_metadata *_metadata = server->metadata;
	__u64 answer = random_word();
	bool refuse = one_in(4);

	MUST(reply(server, client->token, refuse, answer));
	finish(client, refuse ? -ECONNREFUSED : 0, refuse ? 0 : answer);
}

static void answer_fault(struct server *server, int n)
{
	struct __test_metadata *_metadata = server->metadata;
	struct client *client = &server->clients[n];
	bool refuse = one_in(4), fill = !refuse && !one_in(4);
	__u64 answer = fill ? random_word() : 0;

	if (fill) {
		MUST(cmd_commit(server->fd, MO, n, 1, UNTYPED));
		poke(server->memory + n * PAGE, answer);
	}
	if (reply(server, client->token, refuse, 0)) {
		/* The thread woke and withdrew this fault, so it has made another, or will. */
		ASSERT_TRUE(client->disturbed);
		MUST(cmd_decommit(server->fd, MO, n, 1));
		client->phase = WAITING;
	} else if (refuse || fill) {
		finish(client, refuse ? SIGBUS : 0, answer);
	} else {
		client->turn = ++server->turns;
		enter(client, WAITING);
	}
}

static void answer(struct server *server, int n)
{
	struct __test_metadata *_metadata = server->metadata;
	struct client *client = &server->clients[n];

	if (client->desk->request == CALL)
		answer_call(server, client);
	else
		answer_fault(server, n);
	ASSERT_NE(0, reply(server, client->token, false, 0));
}

static void disturb(struct server *server, struct client *client)
{
	struct __test_metadata *_metadata = server->metadata;
	int number = SIGCONT;

	if (!client->stopped)
		number = one_in(3) ? SIGUSR1 : SIGSTOP;
	ASSERT_EQ(0, kill(client->pid, number));
	client->stopped = number == SIGSTOP;
	client->disturbed = true;
	server->stops[client->phase] += client->stopped;
}

static void replace_client(struct server *server, int n)
{
	struct __test_metadata *_metadata = server->metadata;
	struct client *client = &server->clients[n];
	int number = client->stopped || one_in(2) ? SIGKILL : SIGTERM;

	ASSERT_EQ(0, kill(client->pid, number));
	ASSERT_EQ(128 + number, wait_child(client->pid));
	if (client->phase == TAKEN)
		ASSERT_NE(0, reply(server, client->token, false, 0));
	close(client->socket);
	start_client(server, n);
}

static void take_step(struct server *server)
{
	int n = below(CLIENTS), what = below(100);
	struct client *client = &server->clients[n];

	if (what < 25)
		receive(server);
	else if (what < 29 && server->nr_queued < MAX_QUEUED)
		queue(server);
	else if (what < 30)
		replace_client(server, n);
	else if (what < 50 || (client->stopped && client->phase != TAKEN))
		disturb(server, client);
	else if (client->phase == IDLE)
		ask(server, n);
	else if (client->phase == TAKEN)
		answer(server, n);
	settle(server, client);
}

SEEDED_TEST(window, each_request_is_delivered_and_answered_once)
{
	struct server server = { .metadata = _metadata, .fd = self->fd, .window = self->base };
	struct desk *desks = shared_memory(CLIENTS * sizeof(*desks));
	__u64 steps = RUN_LENGTH(shorter_if_slow(5000));

	start_seed(FIRST_SEED);
	handle_signal(SIGUSR1, SA_RESTART);
	MAKE(ENDPOINT, 0, EP);
	MAKE_PAGES(MO, CLIENTS, MO);
	MAP(0, MO, 0, CLIENTS, READ_WRITE);
	server.memory = MAP_CAP(self->fd, MO, CLIENTS * PAGE);
	MUST(cmd_mint(self->fd, EP, PAGER, UT_RIGHT_WRITE, PAGER_BADGE));
	MUST(CALL_WITH(self->fd, UT_IOC_PAGER, ut_cmd_pager, .vspace = VSPACE, .endpoint = PAGER));
	for (int n = 0; n < CLIENTS; n++) {
		MUST(cmd_mint(self->fd, EP, SENDERS + n, UT_RIGHT_WRITE, n + 1));
		server.clients[n].desk = &desks[n];
		start_client(&server, n);
	}

	for (__u64 step = 0; step < steps; step++)
		take_step(&server);

	TH_LOG("%llu steps: %llu sends, %llu calls and %llu faults; %llu stops before delivery and %llu after",
	       steps, server.finished[SEND], server.finished[CALL], server.finished[FAULT],
	       server.stops[WAITING], server.stops[TAKEN]);
	for (int i = 0; steps >= 500 && i < NR_REQUESTS; i++)
		EXPECT_NE(0, server.finished[i]);
	EXPECT_TRUE(steps < 500 || (server.stops[WAITING] && server.stops[TAKEN]));
}

TEST_HARNESS_MAIN
