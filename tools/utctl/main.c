// SPDX-License-Identifier: MIT
/*
 * Choosing a verb, and the help.
 */
#include <string.h>

#include "utctl.h"

static const struct {
	const char *heading;
	const struct verb *verbs;
} groups[] = {
	{ "Getting a CSpace", run_verbs },
	{ "Names; these are for root, and work outside a run", name_verbs },
	{ NULL, apply_verbs },
	{ NULL, list_verbs },
	{ "Capabilities", cap_verbs },
	{ NULL, tree_verbs },
	{ NULL, export_verbs },
	{ "Memory", memory_verbs },
	{ NULL, byte_verbs },
	{ NULL, register_verbs },
	{ "Address spaces", vspace_verbs },
	{ "Notifications and Endpoints", ipc_verbs },
	{ "Devices", device_verbs },
	{ NULL, dma_verbs },
	{ "The module; these work outside a run", module_verbs },
	{ NULL, map_verbs },
	{ NULL, binding_verbs },
};

static void print_help(void)
{
	puts("Usage: utctl VERB [ARGUMENT]... [OPTION]...\n"
	     "Hands out physical memory as capabilities, through the untyped module.");
	for (size_t i = 0; i < COUNT_OF(groups); i++) {
		if (groups[i].heading)
			printf("\n%s%s%s\n", BOLD, groups[i].heading, PLAIN);
		for (const struct verb *verb = groups[i].verbs; verb->name; verb++)
			printf("  %-15s %s\n  %-15s   utctl %s\n", verb->name, verb->summary, "",
			       verb->example);
	}
	puts("\nA capability is a slot, or a path through CNodes: 16, 5:12. A size is 16M,\n"
	     "16MiB, 1.5G or 0x1000000. A refusal exits 1, and a usage error 2.\n"
	     "'utctl VERB --help' says more, and 'utctl --version' names the release.");
}

static void print_verb_help(const struct verb *verb)
{
	printf("Usage: utctl %s%s%s%s\n%s.\n", verb->name, *verb->synopsis ? " " : "",
	       verb->synopsis,
	       verb->options && verb->max_words != COMMAND_WORDS ? " [OPTION]..." : "",
	       verb->summary);
	if (verb->details)
		printf("\n%s\n", verb->details);
	print_options(verb);
	printf("\nExample:\n  utctl %s\n", verb->example);
}

const struct verb *find_verb(const char *name)
{
	for (size_t i = 0; i < COUNT_OF(groups); i++)
		for (const struct verb *verb = groups[i].verbs; verb->name; verb++)
			if (!strcmp(verb->name, name))
				return verb;
	usage_error("there is no %s '%s'", *name == '-' ? "option" : "verb", name);
}

static void run_verb(char **argv)
{
	const struct verb *verb = find_verb(argv[0]);
	struct args args;

	set_usage_verb(verb);
	if (parse_args(verb, argv + 1, &args))
		verb->run(&args);
	else
		print_verb_help(verb);
}

int main(int argc, char **argv)
{
	if (argc < 2)
		usage_error("a verb is needed");
	if (argc > 2 && !strcmp(argv[1], "--json")) {
		char *option = argv[1];

		argv[1] = argv[2];
		argv[2] = option;
	}

	if (!strcmp(argv[1], "--version"))
		printf("utctl %s (ABI %d)\n", UT_RELEASE, UT_ABI_VERSION);
	else if (strcmp(argv[1], "--help") && strcmp(argv[1], "-h") && strcmp(argv[1], "help"))
		run_verb(argv + 1);
	else if (argc > 2)
		print_verb_help(find_verb(argv[2]));
	else
		print_help();

	if (fflush(stdout) || ferror(stdout))
		refuse_errno("write to standard output");
	return 0;
}
