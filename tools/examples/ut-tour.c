// SPDX-License-Identifier: MIT
/*
 * A tour of the module, for root, on a machine with QEMU's edu device. Every
 * figure comes from a real call, and any surprise ends the tour with status 1.
 */
#include <fcntl.h>
#include <linux/dma-heap.h>
#include <signal.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <untyped-names.h>

#include "edu.h"
#include "example.h"

/* The slots that the tour uses. */
enum { UNTYPED = UT_SLOT_UNTYPED, BAR, FRAME = 100, TOO_BIG, MO, REGISTERS };

#define say(format, ...)	printf("   " format "\n", ##__VA_ARGS__)

static __u64 page;

static void chapter(const char *title)
{
	static int number;
	bool bold = isatty(STDOUT_FILENO);

	printf("\n%s%d. %s%s\n", bold ? "\033[1m" : "", ++number, title, bold ? "\033[0m" : "");
}

static __u64 phys_of(int cs, __u64 mo, __u64 index)
{
	struct ut_cmd_query query;

	must(ut_query(cs, mo, index, 1, &query));
	return query.phys;
}

static bool is_zero(const char *bytes, size_t size)
{
	return !bytes[0] && !memcmp(bytes, bytes + 1, size - 1);
}

/* Returns 0 if the kernel has no CMA. */
static unsigned long cma_kib(const char *name)
{
	FILE *file = fopen("/proc/meminfo", "re");
	unsigned long kib = 0;
	char line[128];

	while (file && fgets(line, sizeof(line), file))
		if (!strncmp(line, name, strlen(name)))
			kib = strtoul(line + strlen(name), NULL, 10);
	if (file)
		fclose(file);
	return kib;
}

static void show_pool(const struct ut_cmd_pool *pool)
{
	unsigned long total = cma_kib("CmaTotal:"), left = cma_kib("CmaFree:");
	bool cma = pool->backing == UT_BACKING_CMA;

	chapter("The pool");
	say("The module reserved %llu MiB of contiguous memory at %#llx,", pool->size / MIB,
	    pool->phys);
	if (cma) {
		say("from CMA. Linux agrees: %lu of its %lu MiB of CMA are taken.",
		    (total - left) / 1024, total / 1024);
		expect((total - left) * 1024ULL >= pool->size);
	} else {
		say("with alloc_contig_range(), not from CMA.");
	}
	say("%llu MiB are for untypeds, and %llu MiB for the module's own metadata.",
	    pool->untyped_size / MIB, pool->pmm_size / MIB);
}

static void show_retype(int cs)
{
	struct ut_shape shape = { .type = UT_TYPE_FRAME, .size_bits = 21 };
	struct ut_placement frame;
	struct ut_cmd_claim claim;

	chapter("Claim and retype");
	must(ut_claim(cs, 16 * MIB, 0, 0, 0, &claim));
	say("Slot %d holds an untyped of %llu MiB at %#llx.", UNTYPED, claim.size / MIB,
	    claim.phys);

	must(ut_retype_shape(cs, UNTYPED, &shape, FRAME, 1, UT_ANY_OFFSET, &frame));
	say("Retyped a Frame of %llu MiB at %#llx; the watermark is at %llu MiB.",
	    info(cs, FRAME).size / MIB, frame.phys, info(cs, UNTYPED).watermark / MIB);
	expect(frame.phys == claim.phys + frame.offset && frame.phys % (2 * MIB) == 0);
	expect(info(cs, UNTYPED).watermark == frame.offset + 2 * MIB);

	expect(ut_retype_sized(cs, UNTYPED, UT_TYPE_FRAME, TOO_BIG, 15 * MIB) == -ENOMEM);
	say("One of 15 MiB is refused with %s: %llu MiB are free.",
	    ut_error_name(ut_last_error()->code), ut_last_error()->available / MIB);
}

static void show_memory_object(int cs)
{
	const __u64 pages = 64, far = 1000 * MIB / page;
	struct ut_mapping mapping;
	__u64 watermark, first;
	char *memory;

	chapter("A sparse MemoryObject");
	must(ut_retype_sized(cs, UNTYPED, UT_TYPE_MO, MO, 1024 * MIB));
	must(ut_mmap(cs, MO, READ_WRITE, &mapping));
	memory = mapping.data;
	say("Made and mapped one of %zu MiB, with %llu pages committed.",
	    (size_t)(mapping.size / MIB), info(cs, MO).committed);
	expect(info(cs, MO).committed == 0);

	must(ut_commit(cs, MO, 0, pages, UNTYPED, NULL));
	first = phys_of(cs, MO, 0);
	memset(memory, '!', pages * page);
	strcpy(memory, "hello");
	say("Committed %llu pages from %#llx on, and wrote \"%s\" there.", info(cs, MO).committed,
	    first, memory);
	expect(info(cs, MO).committed == pages && !strcmp(memory, "hello"));

	watermark = info(cs, UNTYPED).watermark;
	must(ut_decommit(cs, MO, 0, pages, NULL));
	say("Decommitted them: the untyped's free list has %llu pages.",
	    info(cs, UNTYPED).free_list);
	expect(info(cs, UNTYPED).free_list == pages);

	must(ut_commit(cs, MO, far, pages, UNTYPED, NULL));
	expect(phys_of(cs, MO, far) == first && info(cs, UNTYPED).watermark == watermark);
	expect(is_zero(memory + far * page, pages * page));
	say("Committed %llu at offset %llu MiB: the same pages, from %#llx on, zeroed.", pages,
	    far * page / MIB, phys_of(cs, MO, far));
	say("The free list has %llu, and the watermark has not moved.",
	    info(cs, UNTYPED).free_list);
	expect(info(cs, UNTYPED).free_list == 0);
	ut_munmap(&mapping);
}

/* Sends back what it reads in the Frame, each time that it is asked. */
static void reader(int frame, int socket)
{
	struct ut_mapping mapping;
	char text[16], turn;

	setrlimit(RLIMIT_CORE, &(struct rlimit){});
	if (ut_mmap(frame, UT_SELF, UT_RIGHT_READ, &mapping))
		_exit(1);
	while (read(socket, &turn, 1) == 1) {
		memcpy(text, mapping.data, sizeof(text));
		if (write(socket, text, sizeof(text)) != sizeof(text))
			break;
	}
	_exit(1);
}

static void show_revoke(int cs)
{
	struct ut_mapping mapping;
	int frame, sockets[2], status;
	char text[16];
	pid_t child;

	chapter("Revoke");
	frame = must(ut_export(cs, FRAME, UT_RIGHT_READ, 0));
	expect(!socketpair(AF_UNIX, SOCK_SEQPACKET, 0, sockets));
	child = fork();
	expect(child >= 0);
	if (!child) {
		close(cs);
		close(sockets[0]);
		reader(frame, sockets[1]);
	}
	close(sockets[1]);
	close(frame);

	must(ut_mmap(cs, FRAME, READ_WRITE, &mapping));
	strcpy(mapping.data, "a secret");
	ut_munmap(&mapping);
	expect(send(sockets[0], "", 1, MSG_NOSIGNAL) == 1);
	expect(read(sockets[0], text, sizeof(text)) == sizeof(text) && !strcmp(text, "a secret"));
	say("Process %d has the Frame mapped read-only, and reads \"%s\".", child, text);

	must(ut_revoke(cs, FRAME));
	expect(send(sockets[0], "", 1, MSG_NOSIGNAL) == 1);
	close(sockets[0]);
	expect(waitpid(child, &status, 0) == child);
	expect(WIFSIGNALED(status) && WTERMSIG(status) == SIGBUS);
	say("After a revoke it reads again, and dies of SIGBUS.");
}

static void show_device(int cs, const char *name)
{
	volatile struct edu *edu;
	struct ut_mapping mapping;
	struct ut_pci_address pci;
	__u64 size;
	bool bound;

	chapter("A device");
	must(ut_pci_parse(name, &pci));
	bound = must(ut_device_bind(name));
	must(ut_device_bar(cs, &pci, 0, BAR, &size));
	say("BAR 0 of edu, at %s, is a device untyped of %llu MiB at %#llx.", name, size / MIB,
	    info(cs, BAR).phys);

	must(ut_retype_sized(cs, BAR, UT_TYPE_FRAME, REGISTERS, page));
	must(ut_mmap(cs, REGISTERS, READ_WRITE, &mapping));
	edu = mapping.data;
	say("Through a device Frame, its ID register reads 0x%08x.", edu->id);
	expect(edu->id == EDU_ID);
	edu->inverter = 0x12345678;
	say("It is alive: given 0x12345678, its inverter answers 0x%08x.", edu->inverter);
	expect(edu->inverter == ~0x12345678U);

	ut_munmap(&mapping);
	must(ut_revoke(cs, BAR));
	must(ut_delete(cs, BAR));
	if (bound)
		must(ut_device_unbind(name));
}

/* Keeps a queue of buffers of mixed sizes, as a camera's pipeline does. */
static void recycle(__u64 share)
{
	struct ut_buffer kept, queue[8] = {}, last;
	const unsigned int depth = sizeof(queue) / sizeof(*queue), turns = 1000;
	__u64 served = 0;

	must(ut_buffer_alloc(&kept, page, 0));
	for (unsigned int turn = 0; turn < turns; turn++) {
		struct ut_buffer *oldest = &queue[turn % depth];

		ut_buffer_free(oldest);
		must(ut_buffer_alloc(oldest, (1 + turn * 7 % 16) * 16384, 0));
		expect(is_zero(oldest->data, page));
		memset(oldest->data, '!', page);
		served += oldest->size;
	}
	say("That serves %u zeroed buffers, %llu MiB in all, %u at a time.", turns,
	    served / MIB, depth);

	expect(ut_buffer_alloc(&last, share - page, 0) == -ENOMEM);
	say("One of %llu KiB is refused for now: the longest free run has %llu KiB.",
	    (share - page) / 1024, ut_last_error()->available / 1024);
	for (unsigned int i = 0; i < depth; i++)
		ut_buffer_free(&queue[i]);
	must(ut_buffer_alloc(&last, share - page, 0));
	say("With the queue freed it fits, beside one page that was kept throughout.");
}

static void show_recycling(int cs)
{
	struct ut_delegation memory;
	pid_t child;
	int status;

	chapter("Buffers that come back");
	must(ut_delegate(cs, 4 * MIB, 0, UT_DELEGATE_RIGHTS, 0, &memory));
	say("The user nobody gets %llu MiB.", memory.size / MIB);
	child = fork();
	expect(child >= 0);
	if (!child) {
		close(cs);
		must(ut_set_default(memory.fd));
		must(ut_set_user("nobody"));
		recycle(memory.size);
		exit(0);
	}
	expect(waitpid(child, &status, 0) == child && !status);
	must(ut_undelegate(&memory));
}

/* Returns the driver's output. */
static FILE *start_driver(int cs, pid_t *driver)
{
	int ends[2];

	expect(!pipe2(ends, O_CLOEXEC));
	*driver = fork();
	expect(*driver >= 0);
	if (!*driver) {
		dup2(ends[1], STDOUT_FILENO);
		dup2(ends[1], STDERR_FILENO);
		must(ut_set_default(cs));
		must(ut_set_user("nobody"));
		execlp("ut-edu", "ut-edu", "--stay", NULL);
		err(1, "cannot run ut-edu");
	}
	close(ends[1]);
	return fdopen(ends[0], "r");
}

static void quote(const char *line)
{
	const int room = 72;
	const char *gap;

	while ((int)strlen(line) > room && (gap = memrchr(line, ' ', room))) {
		say("| %.*s", (int)(gap - line), line);
		line = gap + 1;
	}
	printf("   | %s", line);
}

/* Passes the driver's lines on, up to the one that has @text. */
static void relay_until(FILE *driver, const char *text)
{
	char line[256];

	do {
		expect(driver && fgets(line, sizeof(line), driver));
		quote(line);
	} while (!strstr(line, text));
}

static void show_driver(int cs, const char *name)
{
	struct ut_cmd_device_info device;
	struct ut_delegation memory;
	struct ut_gift gift;
	FILE *output;
	pid_t driver;
	int status;

	chapter("A driver with no privilege");
	must(ut_delegate(cs, MIB, 0, UT_RIGHTS_ALL, 0, &memory));
	must(ut_give_device(memory.fd, name, UT_RIGHTS_ALL, UT_OPEN_UNSAFE_DMA, &gift));
	must(ut_device_info(memory.fd, gift.device, NULL, 0, &device));
	say("The user nobody gets %llu MiB and the device, %s.", memory.size / MIB,
	    device.state & UT_DEVICE_ISOLATED ? "which an IOMMU isolates" : "with unsafe DMA");
	output = start_driver(memory.fd, &driver);
	relay_until(output, "came back by DMA");

	say("While it waits for the next interrupt, both are revoked.");
	must(ut_undelegate(&memory));
	must(ut_take_back(&gift));
	relay_until(output, "Revoked");
	fclose(output);
	expect(waitpid(driver, &status, 0) == driver);
	expect(WIFEXITED(status) && WEXITSTATUS(status) == 1);
}

/* All that a camera program does, which knows only Linux's own interface. */
static void use_heap(const char *node, unsigned int fitting)
{
	struct dma_heap_allocation_data request = { .len = 1920 * 1080 * 2, .fd_flags = O_RDWR };
	int heap = open(node, O_RDONLY);
	unsigned int frames = 0;

	expect(heap >= 0);
	for (; !ioctl(heap, DMA_HEAP_IOCTL_ALLOC, &request); request.fd = 0)
		frames++;
	expect(errno == ENOMEM && frames == fitting);
	say("As nobody, DMA_HEAP_IOCTL_ALLOC gives %u frames of 1080p, and then ENOMEM.", frames);
}

static void show_heap(void)
{
	struct ut_name name = { .name = "tour", .kind = UT_NAME_HEAP, .mode = 0600 };
	const char *node = UT_HEAP_DIRECTORY "/tour";
	int opener = must(ut_open_device()), status;
	struct ut_cmd_claim claim;
	pid_t child;

	chapter("A heap for programs that exist already");
	must(ut_find_user("nobody", &name.uid, &name.gid));
	must(ut_claim(opener, 16 * MIB, 0, 0, 0, &claim));
	name.claim = claim.id;
	must(ut_name_create(opener, &name));
	say("'utctl create heap tour --mem 16M --user nobody' makes %s.", node);
	child = fork();
	if (!child) {
		must(ut_set_user("nobody"));
		use_heap(node, 4);
		exit(0);
	}
	if (child < 0 || waitpid(child, &status, 0) != child)
		status = -1;
	must(ut_name_destroy(opener, name.name));
	expect(!status && access(node, F_OK));
	say("'utctl destroy tour' removes the node, and revokes whatever came from it.");
	close(opener);
}

static void show_whole(int cs, int watcher, const struct ut_cmd_pool *before)
{
	struct ut_cmd_pool now;

	chapter("Giving it back");
	must(ut_pool(watcher, &now));
	say("With the claim open, %llu MiB are unclaimed.", now.untyped_free / MIB);
	expect(now.untyped_free == before->untyped_free - 16 * MIB);

	ut_close(cs);
	must(ut_pool(watcher, &now));
	say("Closing its descriptor destroys what is left, and %llu MiB are unclaimed.",
	    now.untyped_free / MIB);
	expect(now.untyped_free == before->untyped_free && now.pmm_free == before->pmm_free);
	expect(now.slots == before->slots);
	must(ut_audit(watcher));
	say("The audit passes. The pool is whole again, to the byte.");
}

int main(void)
{
	char edu[UT_DEVICE_NAME_SIZE];
	struct ut_pci_address pci;
	struct ut_cmd_pool pool;
	int watcher, cs;

	setlinebuf(stdout);
	page = getpagesize();
	watcher = must(ut_open_device());
	must(ut_pool(watcher, &pool));
	puts("untyped: physical memory as capabilities");
	show_pool(&pool);

	cs = must(ut_open_device());
	show_retype(cs);
	show_memory_object(cs);
	show_revoke(cs);
	show_recycling(cs);
	show_heap();
	must(ut_pci_find(EDU_VENDOR, EDU_DEVICE, &pci));
	ut_pci_format(&pci, edu, sizeof(edu));
	show_device(cs, edu);
	show_driver(cs, edu);
	show_whole(cs, watcher, &pool);
	puts("\nTo try it yourself: scripts/vm, and there 'utctl run -- sh' and 'utctl --help'.");
	return 0;
}
