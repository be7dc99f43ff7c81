// SPDX-License-Identifier: MIT
/*
 * The configuration file: a "utctl create" command on each line.
 */
#include <ctype.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "utctl.h"

#define DEFAULT_FILE	"/etc/untyped.conf"
#define MAX_FILE_SIZE	(64 * 1024)
/* A kind, a name, and each option with a number and a unit. */
#define MAX_WORDS	(2 + 3 * MAX_OPTIONS)

#define BYTE_ORDER_MARK	"\xef\xbb\xbf"
#define NO_BREAK_SPACE	"\xc2\xa0"

static const char *file_name;

static char *read_file(const char *path)
{
	static char text[MAX_FILE_SIZE + 2];
	FILE *file = strcmp(path, "-") ? fopen(path, "re") : stdin;
	size_t length = file ? fread(text, 1, MAX_FILE_SIZE + 1, file) : 0;

	if (!file || ferror(file))
		refuse(errno == ENOENT ? UT_ERR_NOT_FOUND : UT_ERR_INVALID_ARGUMENT,
		       "cannot read %s: %s", file_name, strerror(errno));
	fclose(file);
	if (length > MAX_FILE_SIZE)
		refuse(UT_ERR_INVALID_ARGUMENT, "%s is longer than %d bytes", file_name,
		       MAX_FILE_SIZE);
	if (strlen(text) < length)
		refuse(UT_ERR_INVALID_ARGUMENT,
		       "%s has a zero byte, at offset %zu: if it is UTF-16, save it as UTF-8",
		       file_name, strlen(text));
	return text;
}

/* Cuts off the line at *@rest, which ends with LF, CRLF, CR or the file. */
static char *next_line(char **rest)
{
	char *line = *rest, *end = line + strcspn(line, "\r\n");

	*rest = end + (*end == '\r');
	*rest += **rest == '\n';
	*end = '\0';
	return line;
}

/* Returns the length of the blank at @text, or 0. Joining files leaves marks in the middle. */
static size_t blank_length(const char *text)
{
	if (!strncmp(text, BYTE_ORDER_MARK, strlen(BYTE_ORDER_MARK)))
		return strlen(BYTE_ORDER_MARK);
	if (!strncmp(text, NO_BREAK_SPACE, strlen(NO_BREAK_SPACE)))
		return strlen(NO_BREAK_SPACE);
	return !!isspace((unsigned char)*text);
}

/* Copies the word at *@rest without its quotes, and steps over it. */
static char *take_word(const char **rest)
{
	char *word = must_grow(NULL, strlen(*rest) + 1, 1), quote = '\0';
	const char *at = *rest;
	size_t length = 0;

	for (; *at && (quote || (*at != '#' && !blank_length(at))); at++) {
		if (!isprint((unsigned char)*at))
			usage_error("the byte %#04x is not printable ASCII, and is not in a comment",
				    (unsigned char)*at);
		if (quote ? *at == quote : *at == '"' || *at == '\'')
			quote = quote ? '\0' : *at;
		else
			word[length++] = *at;
	}
	if (quote)
		usage_error("a quote is not closed");
	word[length] = '\0';
	*rest = at;
	return must_grow(word, length + 1, 1);
}

/* Returns false for a line with no words. */
static bool parse_line(const char *line, struct plan *plan)
{
	char *words[MAX_WORDS + 1] = {}, *owned[MAX_WORDS];
	struct args args;
	size_t count = 0;

	while (*line && *line != '#') {
		if (blank_length(line))
			line += blank_length(line);
		else if (count < MAX_WORDS)
			words[count++] = take_word(&line);
		else
			usage_error("a line has at most %d words", MAX_WORDS);
	}
	if (!count)
		return false;
	if (!strcmp(words[0], "utctl") || !strcmp(words[0], "create"))
		usage_error("a line starts with heap, buffer, grant or pool: leave out 'utctl create'");

	/* parse_args() reorders the array. */
	memcpy(owned, words, sizeof(owned));
	if (!parse_args(find_verb("create"), words, &args))
		usage_error("--help has no place in this file");
	parse_plan(&args, plan);
	while (count)
		free(owned[--count]);
	return true;
}

static struct plan *parse_file(char *text, size_t *count)
{
	struct plan *plans = NULL, plan;

	*count = 0;
	for (unsigned int line = 1; *text; line++) {
		set_location(file_name, line);
		if (!parse_line(next_line(&text), &plan))
			continue;
		plan.line = line;
		for (size_t i = 0; i < *count; i++)
			if (!strcmp(plans[i].name.name, plan.name.name))
				usage_error("line %u has the name '%s' already", plans[i].line,
					    plan.name.name);
		plans = must_grow(plans, *count + 1, sizeof(*plans));
		plans[(*count)++] = plan;
	}
	return plans;
}

static bool is_in_place(const struct plan *plan)
{
	const char *name = plan->name.name, *difference;
	struct holding now;

	if (!find_name(name, &now))
		return false;
	difference = compare_plan(plan, &now);
	if (difference)
		refuse(UT_ERR_BUSY,
		       "'%s' exists with another %s\nTo replace it, run 'utctl destroy %s' first.",
		       name, difference, name);
	return true;
}

static void create_missing(struct plan *plans, size_t count)
{
	size_t missing = 0;

	for (size_t i = 0; i < count; i++) {
		set_location(file_name, plans[i].line);
		if (!is_in_place(&plans[i]))
			plans[missing++] = plans[i];
	}
	for (size_t i = 0; i < missing; i++) {
		set_location(file_name, plans[i].line);
		create_name(&plans[i]);
	}
	keep_names();
}

static void apply(const struct args *args)
{
	const char *path = args->word[0] ?: DEFAULT_FILE;
	struct plan *plans;
	size_t count;

	file_name = strcmp(path, "-") ? printable(path) : "standard input";
	if (!args->value[OPT_DRY_RUN])
		any_cspace();
	plans = parse_file(read_file(path), &count);
	if (args->value[OPT_DRY_RUN])
		for (size_t i = 0; i < count; i++)
			print_plan(&plans[i]);
	else
		create_missing(plans, count);
	free(plans);
}

const struct verb apply_verbs[] = {
	{ "apply", "[FILE]", 0, 1, OPT(DRY_RUN), apply,
	  "Create the names that a file lists, all or none",
	  "FILE is " DEFAULT_FILE " by default, and - is standard input. Each line is\n"
	  "what would follow 'utctl create', and # starts a comment. A name that exists\n"
	  "just as its line says is left alone. 'man untyped.conf' says more.",
	  "apply " DEFAULT_FILE },
	{}
};
