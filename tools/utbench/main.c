// SPDX-License-Identifier: MIT
/*
 * The command line, and the report.
 */
#include <ctype.h>
#include <err.h>
#include <getopt.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "utbench.h"

#define DEFAULT_ROUNDS	7

static const struct bench_case *const cases[] = {
	&bulk_case, &bulk_4k_case, &ready_case, &frame_case, &buffer_case, &camera_case,
	&page_case, &retype_case, &snapshot_case, &cow_case, &pager_case, &heap_case,
	&scale_case, &threads_case, &fork_case, &evict_case, &bystander_case, &memory_case,
	&interrupt_case, &dma_map_case,
};

size_t page_size, huge_size;
bool quick, verbose;
const char *only_load;

static unsigned int rounds = DEFAULT_ROUNDS;
static unsigned int verdicts[FAILED + 1];
static bool json;

static PRINTF_LIKE NO_RETURN void usage_error(const char *format, ...)
{
	va_list args;

	va_start(args, format);
	vwarnx(format, args);
	va_end(args);
	fputs("Try 'utbench --help'.\n", stderr);
	exit(2);
}

static void flush(void)
{
	if (fflush(stdout) || ferror(stdout))
		err(1, "cannot write to standard output");
}

static void list_cases(const char *indent)
{
	for (size_t i = 0; i < COUNT_OF(cases); i++)
		printf("%s%-9s %s\n", indent, cases[i]->name, cases[i]->work);
}

static void print_help(void)
{
	printf("Usage: utbench [OPTION]... [CASE]...\n"
	       "Compares the untyped module with Linux's own ways to do the same work.\n\n"
	       "  --json       print one object a line\n"
	       "  --rounds N   take the median of N rounds (default: %d)\n"
	       "  --quick      shrink the largest cases, to see that they work; no targets\n"
	       "  --verbose    say on standard error what each load costs the bystander\n"
	       "  --load NAME  give the bystander only this load, at its full size\n"
	       "  --list       print the cases\n"
	       "  --version    name the release\n\n"
	       "Cases, all of which run if none is named:\n", DEFAULT_ROUNDS);
	list_cases("  ");
	puts("\nIt needs root. A lower ratio is better. A row that cannot be measured here is\n"
	     "skipped, with the reason on standard error. It exits 1 if a check failed or\n"
	     "nothing was measured, and 2 for a usage error. A missed target is no failure.");
}

static unsigned int parse_rounds(const char *text)
{
	char *end;
	unsigned long number = strtoul(text, &end, 10);

	if (!isdigit((unsigned char)*text) || *end || !number || number > MAX_ROUNDS)
		usage_error("'%s' is not a number of rounds from 1 to %d", text, MAX_ROUNDS);
	return number;
}

static const char *parse_load(const char *name)
{
	char names[256] = "";

	for (const struct load *load = loads; load->name; load++) {
		if (!strcmp(load->name, name))
			return name;
		snprintf(strchr(names, 0), sizeof(names) - strlen(names), " %s", load->name);
	}
	usage_error("there is no load '%s'; there are:%s", name, names);
}

/* Returns whether there is anything to run. */
static bool parse_options(int argc, char **argv)
{
	static const struct option options[] = {
		{ "help", no_argument, NULL, 'h' },
		{ "json", no_argument, NULL, 'j' },
		{ "list", no_argument, NULL, 'l' },
		{ "load", required_argument, NULL, 'L' },
		{ "quick", no_argument, NULL, 'q' },
		{ "rounds", required_argument, NULL, 'r' },
		{ "verbose", no_argument, NULL, 'V' },
		{ "version", no_argument, NULL, 'v' },
		{},
	};

	for (;;) {
		switch (getopt_long(argc, argv, ":h", options, NULL)) {
		case -1:
			return true;
		case 'j':
			json = true;
			break;
		case 'r':
			rounds = parse_rounds(optarg);
			break;
		case 'L':
			only_load = parse_load(optarg);
			break;
		case 'q':
			quick = true;
			break;
		case 'V':
			verbose = true;
			break;
		case 'h':
			print_help();
			return false;
		case 'l':
			list_cases("");
			return false;
		case 'v':
			printf("utbench %s (ABI %d)\n", UT_RELEASE, UT_ABI_VERSION);
			return false;
		case ':':
			usage_error("%s needs a value", argv[optind - 1]);
		default:
			if (optopt && strncmp(argv[optind - 1], "--", 2))
				usage_error("there is no option '-%c'", optopt);
			usage_error("there is no option '%s'", argv[optind - 1]);
		}
	}
}

static const struct bench_case *find_case(const char *name)
{
	for (size_t i = 0; i < COUNT_OF(cases); i++)
		if (!strcmp(cases[i]->name, name))
			return cases[i];
	usage_error("there is no case '%s'", name);
}

static void examine_module(void)
{
	struct ut_cmd_version version;
	int cs = ut_open_device();

	if (cs < 0 || ut_version(cs, &version)) {
		ut_perror("utbench");
		exit(1);
	}
	ut_close(cs);
	page_size = version.page_size;
	/* No case could fill a larger one, so none leaves room to align to it. */
	huge_size = version.huge_size <= BULK_SIZE ? version.huge_size : OBJECTS_SIZE;
	watch_zeroing();
}

static void print_json(const char *name, const struct row *row, double ours, double theirs,
		       double target)
{
	printf("{\"case\": \"%s\", \"ours\": %.2f, \"peer\": \"%s\", \"theirs\": %.2f, ",
	       name, ours, row->peer, theirs);
	printf("\"ratio\": %.5g, \"unit\": \"%s\", \"target\": ", ours / theirs, row->unit);
	if (target)
		printf("%g", target);
	else
		fputs("null", stdout);
	if (row->variant)
		printf(", \"variant\": \"%s\"", row->variant);
	puts("}");
}

static void print_row(const char *name, const struct row *row, double ours, double theirs)
{
	double ratio = ours / theirs, target = quick ? 0 : row->target;
	char title[64];

	if (json) {
		print_json(name, row, ours, theirs, target);
		return;
	}
	if (!verdicts[MEASURED])
		printf("%-22s %-13s %11s %11s %-9s %7s  %s\n",
		       "CASE", "PEER", "OURS", "THEIRS", "UNIT", "RATIO", "TARGET");
	snprintf(title, sizeof(title), "%s %s", name, row->variant ?: "");
	printf("%-22s %-13s %11.1f %11.1f %-9s %7.3f", title, row->peer, ours, theirs, row->unit,
	       ratio);
	if (target)
		printf("  %g%s", target, ratio > target ? " missed" : "");
	putchar('\n');
}

static void run_and_report(const struct bench_case *bench)
{
	struct result ours[MAX_ROWS], theirs[MAX_ROWS];

	run_case(bench, bench->once ? 1 : rounds, ours, theirs);
	for (unsigned int i = 0; i < count_rows(bench); i++) {
		struct result *worse = theirs[i].verdict > ours[i].verdict ? &theirs[i] : &ours[i];
		const struct row *row = &bench->rows[i];

		if (worse->verdict == MEASURED)
			print_row(bench->name, row, row->second ? ours[i].second : ours[i].figure,
				  theirs[i].figure);
		else
			warnx("%s%s%s against %s: %s %s: %s", bench->name, row->variant ? " " : "",
			      row->variant ?: "", row->peer,
			      worse == &ours[i] ? "our side" : "the peer",
			      worse->verdict == FAILED ? "failed" : "is unavailable",
			      worse->reason);
		verdicts[worse->verdict]++;
		flush();
	}
}

int main(int argc, char **argv)
{
	if (!parse_options(argc, argv)) {
		flush();
		return 0;
	}
	for (int i = optind; i < argc; i++)
		find_case(argv[i]);

	examine_module();
	restore_on_signals();
	atexit(restore_system);

	for (int i = optind; i < argc; i++)
		run_and_report(find_case(argv[i]));
	for (size_t i = 0; optind == argc && i < COUNT_OF(cases); i++)
		run_and_report(cases[i]);
	return verdicts[FAILED] || !verdicts[MEASURED];
}
