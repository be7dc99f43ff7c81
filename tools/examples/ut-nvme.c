// SPDX-License-Identifier: MIT
/*
 * A driver for QEMU's NVMe controller. It identifies the disk, OVERWRITES its first 4 KiB
 * and reads them back. Each of its two queues has an MSI-X vector.
 *
 *	utctl run --user nobody --device 1b36:0010 -- ut-nvme
 *
 * With --load it then keeps the disk busy with writes, until it is killed or revoked.
 */
#include <endian.h>
#include <sys/random.h>

#include "example.h"
#include "nvme.h"

#define DEPTH		64
#define NAMESPACE	1

/* A ring of commands and a ring of completions. The queue's number is its vector's too. */
struct queue {
	unsigned int number;
	struct ut_dma *commands, *completions;
	unsigned int submitted, completed;
};

static struct queue admin = { .number = 0 }, io = { .number = 1 };
static struct ut_driver *driver;
static struct nvme_registers *nvme;
static unsigned int stride, blocks_per_page;

static void alloc_queue(struct queue *queue)
{
	must(ut_dma_alloc(driver, &queue->commands, DEPTH * sizeof(struct nvme_command), 0));
	must(ut_dma_alloc(driver, &queue->completions, DEPTH * sizeof(struct nvme_completion), 0));
}

static void free_queue(struct queue *queue)
{
	ut_dma_free(queue->commands);
	ut_dma_free(queue->completions);
}

static void submit(struct queue *queue, struct nvme_command command)
{
	unsigned int tail = queue->submitted++ % DEPTH;

	command.id = htole16(queue->submitted);
	((struct nvme_command *)queue->commands->data)[tail] = command;
	must(ut_dma_for_device(queue->commands, tail * sizeof(command), sizeof(command)));
	ut_write32(&nvme->doorbells[2 * queue->number * stride], queue->submitted % DEPTH);
}

/* Waits for one completion. The controller flips the phase bit on each lap of the ring. */
static void complete(struct queue *queue)
{
	unsigned int head = queue->completed % DEPTH, stale = queue->completed / DEPTH % 2;
	volatile struct nvme_completion *entry = queue->completions->data;
	unsigned int status;

	for (;;) {
		must(ut_dma_for_cpu(queue->completions, head * sizeof(*entry), sizeof(*entry)));
		status = le16toh(entry[head].status);
		if (status % 2 != stale)
			break;
		must(ut_driver_wait(driver, queue->number, PATIENCE));
	}
	if (status >> 1)
		errx(1, "a command on queue %u failed with status %#x", queue->number, status >> 1);
	ut_write32(&nvme->doorbells[(2 * queue->number + 1) * stride], ++queue->completed % DEPTH);
}

static void administer(__u8 opcode, __u32 namespace, __u64 data, __u32 first, __u32 second)
{
	submit(&admin, (struct nvme_command){
		.opcode = opcode,
		.namespace = htole32(namespace),
		.data = htole64(data),
		.word = { htole32(first), htole32(second) },
	});
	complete(&admin);
}

static void set_enabled(bool on)
{
	ut_write32(&nvme->config, on ? NVME_CONFIG_ENABLE : 0);
	for (int tries = 0; (ut_read32(&nvme->status) & NVME_STATUS_READY) != on; tries++) {
		if (tries == 60000)
			errx(1, "the controller does not %s", on ? "start" : "stop");
		usleep(1000);
	}
}

static void start_controller(void)
{
	__u32 shape = (DEPTH - 1) << 16 | io.number;

	/* A disabled controller has forgotten the last driver's queues, reset or not. */
	set_enabled(false);
	must(ut_driver_quiet(driver));

	stride = NVME_DOORBELL_STRIDE(ut_read64(&nvme->capabilities));
	must(ut_driver_interrupts(driver, UT_PART_MSIX, 2));
	alloc_queue(&admin);
	alloc_queue(&io);
	ut_write32(&nvme->admin_sizes, (DEPTH - 1) << 16 | (DEPTH - 1));
	ut_write64(&nvme->admin_commands, admin.commands->address);
	ut_write64(&nvme->admin_completions, admin.completions->address);
	set_enabled(true);

	administer(NVME_SET_FEATURES, 0, 0, NVME_FEATURE_QUEUES, 0);
	administer(NVME_CREATE_COMPLETION_QUEUE, 0, io.completions->address, shape,
		   io.number << 16 | NVME_QUEUE_INTERRUPTS | NVME_QUEUE_CONTIGUOUS);
	administer(NVME_CREATE_COMMAND_QUEUE, 0, io.commands->address, shape,
		   io.number << 16 | NVME_QUEUE_CONTIGUOUS);
}

static void identify(struct ut_dma *page)
{
	const struct nvme_controller *controller = page->data;
	const struct nvme_namespace *disk = page->data;
	int length = sizeof(controller->model);
	unsigned int bits;

	administer(NVME_IDENTIFY, 0, page->address, NVME_IDENTIFY_CONTROLLER, 0);
	must(ut_dma_for_cpu(page, 0, NVME_PAGE));
	while (length && controller->model[length - 1] == ' ')
		length--;
	printf("As user %d, the controller is a %.*s.\n", getuid(), length, controller->model);

	administer(NVME_IDENTIFY, NAMESPACE, page->address, NVME_IDENTIFY_NAMESPACE, 0);
	must(ut_dma_for_cpu(page, 0, NVME_PAGE));
	bits = disk->formats[disk->format % 16].block_bits;
	if (!disk->blocks || bits > 12 || disk->formats[disk->format % 16].metadata)
		errx(1, "namespace %d is not a disk with plain blocks of up to 4 KiB", NAMESPACE);
	blocks_per_page = NVME_PAGE >> bits;
	printf("Its disk has %llu blocks of %u bytes.\n", (__u64)le64toh(disk->blocks), 1U << bits);
}

/* Starts a read or a write of the disk's first page. */
static void start_transfer(__u8 opcode, const struct ut_dma *page)
{
	must(ut_dma_for_device(page, 0, NVME_PAGE));
	submit(&io, (struct nvme_command){
		.opcode = opcode,
		.namespace = htole32(NAMESPACE),
		.data = htole64(page->address),
		.word[2] = htole32(blocks_per_page - 1),
	});
}

static void keep_busy(const struct ut_dma *page)
{
	while (io.submitted - io.completed < DEPTH - 1)
		start_transfer(NVME_WRITE, page);
	printf("%d writes are in flight.\n", DEPTH - 1);
	for (;;) {
		complete(&io);
		start_transfer(NVME_WRITE, page);
	}
}

int main(int argc, char **argv)
{
	bool load = has_flag(argv, "--load");
	struct ut_mapping bar;
	struct ut_dma *out, *in;

	if (argc != 1 + load)
		errx(2, "usage: ut-nvme [--load]");
	setlinebuf(stdout);
	must(ut_driver_open(&driver, "1b36:0010", 0));
	must(ut_driver_map(driver, 0, 0, &bar));
	nvme = bar.data;
	start_controller();
	must(ut_dma_alloc(driver, &out, NVME_PAGE, 0));
	must(ut_dma_alloc(driver, &in, NVME_PAGE, 0));
	identify(in);

	expect(getrandom(out->data, NVME_PAGE, GRND_INSECURE) == NVME_PAGE);
	start_transfer(NVME_WRITE, out);
	complete(&io);
	start_transfer(NVME_READ, in);
	/* complete() may find a fast disk done already, so see here that the vector works. */
	must(ut_driver_wait(driver, io.number, PATIENCE));
	complete(&io);
	must(ut_dma_for_cpu(in, 0, NVME_PAGE));
	expect(!memcmp(in->data, out->data, NVME_PAGE));
	printf("%d bytes were written and read back, with MSI-X.\n", NVME_PAGE);
	if (load)
		keep_busy(out);

	/* Freeing a buffer says that the device has finished with it. */
	set_enabled(false);
	ut_dma_free(in);
	ut_dma_free(out);
	free_queue(&io);
	free_queue(&admin);
	ut_driver_close(driver);
	return 0;
}
