/* SPDX-License-Identifier: MIT */
/*
 * utctl runs one verb and exits, so anything that fails here ends the program.
 */
#ifndef UTCTL_H
#define UTCTL_H

#include <stdbool.h>
#include <stdio.h>
#include <untyped-names.h>

#define COUNT_OF(array)	(sizeof(array) / sizeof(*(array)))
#define DIES		__attribute__((noreturn))
#define FORMATS(n)	__attribute__((format(printf, n, n + 1)))

#define EXIT_REFUSED	1
#define EXIT_USAGE	2
#define COLUMNS		80

/* options.c */

enum option {
	OPT_MEM, OPT_USER, OPT_DEVICE, OPT_UNSAFE_DMA, OPT_RESET, OPT_RANGE, OPT_BUDGET, OPT_BITS,
	OPT_SIZE, OPT_COUNT, OPT_OFFSET, OPT_ALIGN, OPT_BELOW,
	OPT_POOL, OPT_AT, OPT_BACKING, OPT_NODE,
	OPT_CACHE, OPT_RIGHTS, OPT_BADGE,
	OPT_FROM, OPT_DEMAND, OPT_WIDTH, OPT_REVOKE, OPT_REPLENISH, OPT_NOTIFY, OPT_LOW, OPT_LABEL,
	OPT_CAP, OPT_INTO, OPT_QUEUE, OPT_REFUSE, OPT_TIMEOUT, OPT_KIND, OPT_INDEX, OPT_VECTORS,
	OPT_NO_RESET, OPT_ADDRESS,
	OPT_DIRECTION, OPT_SCATTER, OPT_FD, OPT_PINNABLE, OPT_DMABUF, OPT_DIRECT,
	OPT_REUSABLE, OPT_EXPENDABLE, OPT_HEAP, OPT_EXEC, OPT_GROUP, OPT_MODE, OPT_ALL,
	OPT_DRY_RUN, OPT_NAME, OPT_PID, OPT_JSON, OPT_END,
};

#define OPT(name)	(1ULL << OPT_##name)
#define MAX_OPTIONS	32

struct args {
	char **word;			/* NULL-terminated */
	int words;
	const char *value[OPT_END];	/* NULL if not given; "" for a switch */
	struct {
		enum option option;
		const char *value;
	} given[MAX_OPTIONS];		/* in order, for those that can be repeated */
	int options;
};

struct verb {
	const char *name;
	const char *synopsis;
	int min_words, max_words;
	__u64 options;
	void (*run)(const struct args *args);
	const char *summary;
	const char *details;
	const char *example;
};

/* As max_words: the last of min_words starts a command, and ends the options. */
#define COMMAND_WORDS	(-1)

/* Returns false if the user asked for help. */
bool parse_args(const struct verb *verb, char **argv, struct args *args);
void print_options(const struct verb *verb);
const char *option_name(enum option option);

/* main.c */

const struct verb *find_verb(const char *name);

/* Each ends with an empty entry. */
extern const struct verb run_verbs[], cap_verbs[], memory_verbs[], byte_verbs[], register_verbs[],
	vspace_verbs[], ipc_verbs[], module_verbs[], tree_verbs[], map_verbs[], device_verbs[],
	dma_verbs[], binding_verbs[], export_verbs[], name_verbs[], apply_verbs[], list_verbs[];

/* values.c. @what names the argument in a message. */

bool is_unit(const char *text);
__u64 parse_number(const char *text, const char *what, __u64 max);
__u64 parse_size(const char *text, const char *what);
__u64 parse_optional_size(const char *text, const char *what);
__u64 parse_pages_size(const char *text, const char *what);
void parse_physical_range(const char *text, __u64 *phys, __u64 *size);
__u64 parse_timeout(const char *text);
__u64 parse_cap(const char *text);
__u64 parse_optional_cap(const char *text);
unsigned int parse_rights(const char *text);
unsigned int parse_optional_rights(const char *text);
unsigned int parse_type(const char *text);
unsigned int parse_cache(const char *text);
unsigned int parse_choice(const char *text, const char *what, const char * const *names,
			  unsigned int count);
const char *cache_name(unsigned int cache);

#define ANY_NUMBER	(~(__u64)0)

/* fail.c */

void set_usage_verb(const struct verb *verb);

/* From here on, a failure names this line of a file, and a usage error is a refusal. */
void set_location(const char *file, unsigned int line);

/* A copy of @text that is safe to show on a terminal or in a log. */
const char *printable(const char *text);
void usage_error(const char *format, ...) DIES FORMATS(1);
void refuse(enum ut_error_code code, const char *format, ...) DIES FORMATS(2);
void refuse_errno(const char *action) DIES;

/* Passes on the result of a library call, unless it is a failure. */
int must(int result);
void *must_grow(void *array, size_t count, size_t size);

/* cspace.c */

bool inside_run(void);
bool inside_grant(void);
int cspace(void);
int any_cspace(void);
void use_cspace(int cs);
__u64 slot_in(__u64 cnode, unsigned int index);
void call_on_cap(const struct args *args, int (*call)(int cs, __u64 cap));
void default_range(__u64 cap, __u64 offset, __u64 *length, unsigned int *rights);
struct ut_cap_info *list_caps(int (*list)(int, __u64, __u64, struct ut_cap_info *, unsigned int,
					  __u64 *), __u64 cap, size_t *count);
struct ut_claim_entry *list_claims(size_t *count);
struct ut_name *list_names(size_t *count);
struct ut_pool_entry *list_pools(size_t *count);
struct ut_pool_run *list_pool_runs(__u32 pool, size_t *count);
struct ut_held_back *list_held_back(size_t *count);
struct ut_dma_segment *list_dma_segments(__u64 dma, size_t *count);

/* target.c */

/* The bytes that the verb touches. There is only one, so that a signal handler can see it. */
extern struct target {
	__u64 cap;
	__u64 offset;
	unsigned int pin;
	struct ut_cap_info info;
	int fd;		/* what is mapped */
	struct ut_mapping mapping;
	char *data;
} target;

void find_target(const struct args *args);
void access_target(__u64 length, bool writing, void (*touch)(void *data, size_t length),
		   void *data);

/* report.c */

enum field_kind { FIELD_TEXT, FIELD_NUMBER, FIELD_BYTES, FIELD_HEX, FIELD_RIGHTS, FIELD_DATA };

struct field {
	const char *name;
	enum field_kind kind;
	__u64 value;		/* for FIELD_DATA, the length of the text */
	const char *text;
	bool quiet;		/* left out of the report for people */
	bool withheld;		/* needs a right that the caller lacks */
	int width;		/* as a column of a table */
};

#define FIELD(title, type, ...)	{ .name = (title), .kind = FIELD_##type, __VA_ARGS__ }

/* Prints every field, or only the one that is @wanted. */
void report(const struct args *args, const struct field *fields, size_t count, const char *wanted);
void require_field(const struct field *fields, size_t count, const char *wanted);

/* A table is its rows, from 0, and then its end. */
void report_row(const struct args *args, const struct field *fields, size_t count, size_t row);
void report_end(const struct args *args, size_t rows);

/* "16M", "1.5G", "300". The result lasts for a few more calls. */
const char *brief_size(__u64 bytes);
const char *cap_name(__u64 cap);
const char *type_name(unsigned int type);

/* An SGR sequence, or "" unless standard output is a terminal. */
const char *colour(const char *sequence);

#define PLAIN	colour("\033[0m")
#define BOLD	colour("\033[1m")

/* command.c */

void exec_command(char **argv) DIES;
void hold_signals(void);
int run_command(char **argv, int cs, const char *user);
bool is_service(void);
void become_command(char **argv, int cs, const char *user) DIES;

/* claim.c */

struct request {
	__u64 size;
	__u64 budget;		/* 0 for the default */
	__u64 limit;
	__u64 at;		/* 0 for anywhere */
	char pool[UT_POOL_NAME_SIZE];	/* empty for the one that has that address, or the first */
	unsigned int headroom;	/* smallest budgets that the default has, besides an eighth */
	bool one_frame;		/* the default needs no eighth */
	unsigned int rights;
	bool exact_rights;	/* else as many of them as there are to give */
	unsigned int grant_flags;
	uid_t uid;		/* whom the claim is for */
};

struct request parse_request(const struct args *args, const char *size, const char *what);
__u64 claim_memory(int opener, const struct request *request, unsigned int flags);
int grant_claim(int opener, const struct request *request);

/* heaps.c */

void give_heaps(int cs);

/* holding.c */

#define MAX_DEVICES	(UT_SLOT_UNTYPED - UT_SLOT_DEVICE)

struct devices {
	unsigned int count;
	char name[MAX_DEVICES][UT_DEVICE_NAME_SIZE];
	unsigned int index[MAX_DEVICES];	/* how far its slot is from the first */
	unsigned int state[MAX_DEVICES];
};

/* A name with its claim, or a claim that has no name, whose name.kind is 0. */
struct holding {
	struct ut_name name;
	struct ut_claim_entry claim;
	bool measured;		/* free and longest are known */
	__u64 free;
	__u64 longest;
	unsigned int rights;
	struct devices devices;
	struct ut_pool_entry pool;	/* only for a pool */
};

int open_process(pid_t pid);
int inspect_claim(struct holding *holding);
bool inspect_name(const struct ut_name *name, const struct ut_claim_entry *claims, size_t count,
		  struct holding *holding);
bool find_name(const char *name, struct holding *holding);
int find_holding(const char *text, struct holding *holding);

/* plan.c and names.c */

/* A name that is to be created. */
struct plan {
	struct ut_name name;
	struct request request;
	struct devices devices;
	bool unsafe_dma;
	bool no_reset;
	unsigned int backing;	/* of a pool; 0 for any */
	int node;		/* of a pool; -1 for any */
	unsigned int line;	/* in the file that asks for it */
};

const char *kind_name(unsigned int kind);
void check_name(const char *name);
void parse_plan(const struct args *args, struct plan *plan);
void print_plan(const struct plan *plan);
const char *compare_plan(const struct plan *plan, const struct holding *now);
void create_name(const struct plan *plan);
void keep_names(void);

/* pools.c */

/* Follows the kinds of name that have a node. */
#define KIND_POOL	(UT_NAME_GRANT + 1)

const char *backing_name(unsigned int backing);
void parse_place(const struct args *args, struct request *request);
void print_place(const struct request *request);
struct ut_pool_entry choose_pool(const struct request *request);
bool is_in_named_pool(const char *name, __u64 phys);
bool take_device_pool(const char *device, struct request *request);
void parse_pool_plan(const struct args *args, struct plan *plan);
void print_pool_plan(const struct plan *plan);
const char *compare_pool_plan(const struct plan *plan, const struct ut_pool_entry *now);
struct holding pool_holding(const struct ut_pool_entry *pool);
bool find_pool_holding(const char *name, struct holding *holding);
const char *pool_name_at(__u64 phys);

/* gifts.c */

void give_devices(const struct args *args, int cs, unsigned int rights);
void find_devices_pool(const struct args *args, struct request *request);
void check_devices(const struct args *args);
void take_devices_back(void);
void unbind_early_device(void);

#endif
