// SPDX-License-Identifier: MIT
/*
 * Verbs on Notifications and Endpoints.
 */
#include <string.h>

#include "utctl.h"

#define MESSAGE_OPTIONS	(OPT(LABEL) | OPT(CAP))

struct exchange {
	__u64 endpoint;
	__u64 send_cap;
	__u64 receive_slot;
	__u64 timeout;
	__u64 badge;
	__u64 token;
	struct ut_message message;
};

static void signal_verb(const struct args *args)
{
	call_on_cap(args, ut_signal);
}

static void wait_verb(const struct args *args)
{
	__u64 notification = parse_cap(args->word[0]);
	__u64 timeout = parse_timeout(args->value[OPT_TIMEOUT]);
	struct field badges = FIELD("badges", NUMBER);

	must(ut_wait(cspace(), notification, timeout, &badges.value));
	report(args, &badges, 1, badges.name);
}

static struct exchange parse_exchange(const struct args *args, const char *text)
{
	struct exchange exchange = {
		.endpoint = parse_cap(args->word[0]),
		.send_cap = parse_optional_cap(args->value[OPT_CAP]),
		.receive_slot = parse_optional_cap(args->value[OPT_INTO]),
		.timeout = parse_timeout(args->value[OPT_TIMEOUT]),
		.message.label = parse_number(args->value[OPT_LABEL] ?: "0", "--label", ANY_NUMBER),
	};
	size_t length = text ? strlen(text) : 0;

	if (length > UT_MESSAGE_MAX)
		refuse(UT_ERR_INVALID_ARGUMENT, "the text has %zu bytes, and a message holds %d",
		       length, UT_MESSAGE_MAX);
	exchange.message.length = length;
	memcpy(exchange.message.data, text ?: "", length);
	return exchange;
}

static const char *cause_name(unsigned int cause)
{
	static const char * const names[] = {
		"none",
		[UT_FAULT_UNMAPPED]	= "unmapped",
		[UT_FAULT_PROTECTION]	= "protection",
		[UT_FAULT_HOLE]		= "hole",
		[UT_FAULT_COW]		= "cow",
		[UT_FAULT_RESERVE]	= "reserve",
	};

	return cause < COUNT_OF(names) ? names[cause] : "unknown";
}

static struct ut_fault_message fault_in(const struct ut_message *message)
{
	struct ut_fault_message fault = {};

	if (message->flags & UT_MESSAGE_FAULT)
		memcpy(&fault, message->data, sizeof(fault));
	return fault;
}

/* With no @exchange, only checks @wanted: a message cannot be received twice. */
static void report_message(const struct args *args, const struct exchange *exchange,
			   const char *wanted)
{
	const struct exchange *got = exchange ?: &(struct exchange){};
	const struct ut_message *message = &got->message;
	struct ut_fault_message fault = fault_in(message);
	bool cap = message->flags & UT_MESSAGE_CAP;
	const struct field fields[] = {
		FIELD("label", NUMBER, .value = message->label),
		FIELD("badge", NUMBER, .value = got->badge, .quiet = !got->badge),
		FIELD("token", NUMBER, .value = got->token, .quiet = !got->token),
		FIELD("cap", NUMBER, .value = cap, .quiet = !cap),
		FIELD("data", DATA, .text = (const char *)message->data,
		      .value = fault.cause ? 0 : message->length, .quiet = fault.cause),
		FIELD("fault", TEXT, .text = cause_name(fault.cause), .quiet = !fault.cause),
		FIELD("address", HEX, .value = fault.address, .quiet = !fault.cause),
		FIELD("access", RIGHTS, .value = fault.access, .quiet = !fault.cause),
	};

	if (exchange)
		report(args, fields, COUNT_OF(fields), wanted);
	else
		require_field(fields, COUNT_OF(fields), wanted);
}

static void send_verb(const struct args *args)
{
	struct exchange out = parse_exchange(args, args->word[1]);

	if (args->value[OPT_QUEUE] && args->value[OPT_TIMEOUT])
		usage_error("--queue never waits, so it cannot take --timeout");
	if (args->value[OPT_QUEUE])
		must(ut_send_queued(cspace(), out.endpoint, &out.message, out.send_cap));
	else
		must(ut_send(cspace(), out.endpoint, &out.message, out.send_cap, out.timeout));
}

static void receive(const struct args *args)
{
	struct exchange in = parse_exchange(args, NULL);

	report_message(args, NULL, args->word[1]);
	must(ut_receive(cspace(), in.endpoint, &in.message, in.receive_slot, in.timeout,
			&in.badge, &in.token));
	report_message(args, &in, args->word[1]);
}

static void call(const struct args *args)
{
	struct exchange both = parse_exchange(args, args->word[1]);

	must(ut_call(cspace(), both.endpoint, &both.message, both.send_cap, both.receive_slot,
		     both.timeout));
	report_message(args, &both, args->value[OPT_JSON] ? NULL : "data");
}

static void reply(const struct args *args)
{
	__u64 token = parse_number(args->word[1], "TOKEN", ANY_NUMBER);
	struct exchange out = parse_exchange(args, args->word[2]);

	if (args->value[OPT_REFUSE] && (args->options > 1 || args->word[2]))
		usage_error("--refuse sends no message");
	if (args->value[OPT_REFUSE])
		must(ut_refuse(cspace(), out.endpoint, token));
	else
		must(ut_reply(cspace(), out.endpoint, token, &out.message, out.send_cap));
}

const struct verb ipc_verbs[] = {
	{ "signal", "NOTIFICATION", 1, 1, 0, signal_verb,
	  "Set a Notification, adding the capability's badge", NULL,
	  "signal 120" },
	{ "wait", "NOTIFICATION", 1, 1, OPT(TIMEOUT) | OPT(JSON), wait_verb,
	  "Wait for a signal, and print its badges", NULL,
	  "wait 120 --timeout 2s" },
	{ "send", "ENDPOINT [TEXT]", 1, 2, MESSAGE_OPTIONS | OPT(QUEUE) | OPT(TIMEOUT), send_verb,
	  "Send a message, and wait until it is taken", NULL,
	  "send 130 hello --cap 100" },
	{ "receive", "ENDPOINT [FIELD]", 1, 2, OPT(INTO) | OPT(TIMEOUT) | OPT(JSON), receive,
	  "Wait for a message or a fault",
	  "Fields: label badge token cap data fault address access. A token other than 0\n"
	  "means that the sender waits for 'utctl reply'.",
	  "receive 130 --into 140" },
	{ "call", "ENDPOINT [TEXT]", 1, 2,
	  MESSAGE_OPTIONS | OPT(INTO) | OPT(TIMEOUT) | OPT(JSON), call,
	  "Send a message, and print the reply", NULL,
	  "call 130 ping" },
	{ "reply", "ENDPOINT TOKEN [TEXT]", 2, 3, MESSAGE_OPTIONS | OPT(REFUSE), reply,
	  "Answer a call, or resume a fault", NULL,
	  "reply 130 \"$(utctl receive 130 token)\" pong" },
	{}
};
