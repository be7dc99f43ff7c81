// SPDX-License-Identifier: MIT
/*
 * Sorting a command line into words and options.
 *
 * getopt_long() would accept abbreviations, which every new option could break.
 */
#include <ctype.h>
#include <string.h>

#include "utctl.h"

#define REPEATABLE	(OPT(DEVICE) | OPT(RANGE))

static const struct {
	const char *name;
	const char *value;
	const char *help;
} options[OPT_END] = {
	[OPT_MEM] = { "mem", "SIZE|all", "how much memory (default for a run: 16M)" },
	[OPT_USER] = { "user", "USER[:GROUP]", "whom it is for, by name or number" },
	[OPT_DEVICE] = { "device", "NAME", "add a device: a PCI address or ID, a node or a path" },
	[OPT_UNSAFE_DMA] = { "unsafe-dma", NULL, "let a user drive a device that is not isolated" },
	[OPT_RESET] = { "reset", NULL, "reset each device first" },
	[OPT_NO_RESET] = { "no-reset", NULL, "let no holder reset a device, nor reset between them" },
	[OPT_RANGE] = { "range", "ADDRESS:SIZE", "add a range that is not RAM; also FIRST-LAST in hex" },
	[OPT_BUDGET] = { "budget", "SIZE", "the memory for slots and other metadata" },
	[OPT_BITS] = { "bits", "N", "2^N bytes, or for a cnode 2^N slots" },
	[OPT_SIZE] = { "size", "SIZE", "how much; objects and mappings round up to pages" },
	[OPT_COUNT] = { "count", "N", "make N objects, in consecutive slots" },
	[OPT_OFFSET] = { "offset", "SIZE", "start this far into the source" },
	[OPT_ALIGN] = { "align", "SIZE", "with --size, the alignment (default: a page)" },
	[OPT_BELOW] = { "below", "SIZE", "end at or below this address, such as 4G" },
	[OPT_POOL] = { "pool", "NAME", "which pool (default: the first, or the device's own)" },
	[OPT_AT] = { "at", "ADDRESS", "start at this physical address, in its pool" },
	[OPT_BACKING] = { "backing", "cma|contig", "a pool's source (default: CMA if it can)" },
	[OPT_NODE] = { "node", "N", "the NUMA node of a pool" },
	[OPT_CACHE] = { "cache", "MODE", "cached, uncached or write-combined" },
	[OPT_RIGHTS] = { "rights", "LIST", "all, none, or read,write,execute,grant,retype,phys,pin" },
	[OPT_BADGE] = { "badge", "N", "mint: badge an endpoint or notification" },
	[OPT_FROM] = { "from", "UNTYPED", "where the memory comes from" },
	[OPT_DEMAND] = { "demand", "UNTYPED", "commit holes from here when they are touched" },
	[OPT_WIDTH] = { "width", "BITS", "8, 16, 32 (the default) or 64" },
	[OPT_REVOKE] = { "revoke", "ID", "end this claim, and destroy all that is in it" },
	[OPT_REPLENISH] = { "replenish", NULL, "add to the pool, rather than replace it" },
	[OPT_NOTIFY] = { "notify", "NOTIFICATION", "signal this when the pool runs low" },
	[OPT_LOW] = { "low", "PAGES", "how few pages are low (default: 0)" },
	[OPT_LABEL] = { "label", "N", "the message's label" },
	[OPT_CAP] = { "cap", "CAP", "pass a copy of this capability" },
	[OPT_INTO] = { "into", "SLOT", "where to put a capability that arrives" },
	[OPT_QUEUE] = { "queue", NULL, "leave the message in the ring, and do not wait" },
	[OPT_REFUSE] = { "refuse", NULL, "make the call fail" },
	[OPT_TIMEOUT] = { "timeout", "TIME", "give up after 2s, 0.5s, 100ms or 0 (default: never)" },
	[OPT_KIND] = { "kind", "KIND", "line (the default), msi or msix" },
	[OPT_INDEX] = { "index", "N", "which interrupt of that kind (default: 0)" },
	[OPT_VECTORS] = { "vectors", "N", "how many MSI vectors to enable (default: 1)" },
	[OPT_ADDRESS] = { "address", "ADDRESS", "use this bus address" },
	[OPT_DIRECTION] = { "direction", "WAY", "to-device, from-device or both (the default)" },
	[OPT_SCATTER] = { "scatter", NULL, "accept more than one run of bus addresses" },
	[OPT_FD] = { "fd", "N", "the descriptor's number (default: 3)" },
	[OPT_PINNABLE] = { "pinnable", NULL, "let its mappings be used for O_DIRECT" },
	[OPT_DMABUF] = { "dmabuf", NULL, "make a dma-buf, which kernel drivers can import" },
	[OPT_DIRECT] = { "direct", NULL, "use O_DIRECT on a file or disk; needs the pin right" },
	[OPT_REUSABLE] = { "reusable", NULL, "use any free run, and give it back when deleted" },
	[OPT_EXPENDABLE] = { "expendable", NULL, "if pages run out, lose the snapshot and go on" },
	[OPT_HEAP] = { "heap", NULL, "make /dev/dma_heap draw on this memory" },
	[OPT_EXEC] = { "exec", NULL, "become COMMAND; the default for a systemd service" },
	[OPT_GROUP] = { "group", "GROUP", "the node's group (default: root)" },
	[OPT_MODE] = { "mode", "OCTAL", "the node's mode (default: 600, or 660 with a group)" },
	[OPT_ALL] = { "all", NULL, "every name" },
	[OPT_DRY_RUN] = { "dry-run", NULL, "only read the file, and print what it means" },
	[OPT_NAME] = { "name", "NAME", "look into this entry of 'utctl list'; for root" },
	[OPT_PID] = { "pid", "PID", "look into this process's CSpace" },
	[OPT_JSON] = { "json", NULL, "report as JSON" },
};

const char *option_name(enum option option)
{
	return options[option].name;
}

void print_options(const struct verb *verb)
{
	if (verb->options)
		putchar('\n');
	for (int i = 0; i < OPT_END; i++)
		if (verb->options & 1ULL << i)
			printf("  --%s %-*s %s\n", options[i].name,
			       20 - (int)strlen(options[i].name), options[i].value ?: "",
			       options[i].help);
}

static enum option find_option(const struct verb *verb, const char *word)
{
	size_t length = strcspn(word, "=");

	for (int i = 0; i < OPT_END; i++)
		if (verb->options & 1ULL << i && length == strlen(options[i].name) + 2 &&
		    word[1] == '-' && !strncmp(word + 2, options[i].name, length - 2))
			return i;
	usage_error("%s has no option '%.*s'", verb->name, (int)length, word);
}

/* Returns how many more words the option took. */
static int take_option(const struct verb *verb, char **argv, struct args *args)
{
	enum option option = find_option(verb, *argv);
	const char *name = options[option].name, *value = strchr(*argv, '=');
	int taken = 0;

	if (!options[option].value) {
		if (value)
			usage_error("--%s takes no value", name);
		value = "";
	} else {
		value = value ? value + 1 : argv[++taken];
		if (!value || !strcmp(value, "--"))
			usage_error("--%s needs %s", name, options[option].value);
	}

	/* An unquoted "16 MB" must not be read as 16. */
	if (strstr(options[option].value ?: "", "SIZE") && argv[taken + 1] &&
	    is_unit(argv[taken + 1])) {
		char *joined;

		if (asprintf(&joined, "%s %s", value, argv[++taken]) < 0)
			refuse_errno("allocate memory");
		value = joined;
	}

	if (args->value[option] && !(REPEATABLE & 1ULL << option))
		usage_error("--%s is given twice", name);
	if (args->options == MAX_OPTIONS)
		usage_error("there are more than %d options", MAX_OPTIONS);
	args->value[option] = value;
	args->given[args->options].option = option;
	args->given[args->options++].value = value;
	return taken;
}

bool parse_args(const struct verb *verb, char **argv, struct args *args)
{
	bool only_words = false;

	*args = (struct args){ .word = argv };
	for (; *argv; argv++) {
		char *word = *argv;

		/* A negative number is a word, to be refused for what it is. */
		if (only_words || word[0] != '-' || !word[1] || isdigit((unsigned char)word[1])) {
			args->word[args->words++] = word;
			only_words |= verb->max_words == COMMAND_WORDS &&
				      args->words == verb->min_words;
			continue;
		}
		if (!strcmp(word, "--help") || !strcmp(word, "-h"))
			return false;
		if (strcmp(word, "--"))
			argv += take_option(verb, argv, args);
		else
			only_words = true;
	}
	args->word[args->words] = NULL;

	if (args->words < verb->min_words)
		usage_error("%s needs more arguments", verb->name);
	if (verb->max_words != COMMAND_WORDS && args->words > verb->max_words)
		usage_error("'%s' is one argument too many", args->word[verb->max_words]);
	return true;
}
