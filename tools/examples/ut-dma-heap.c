// SPDX-License-Identifier: MIT
/*
 * A client of Linux's dma-buf heaps, which knows nothing of this project. It takes
 * buffers of 1 MiB until the heap refuses, and so shows the heap's quota.
 *
 *	utctl run --mem 8M --user nobody --heap -- ut-dma-heap linux,cma
 */
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/dma-heap.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/mman.h>

#define SIZE	(1024 * 1024)
/* One of Linux's own heaps would go on until the machine had no memory left. */
#define MOST	256

int main(int argc, char **argv)
{
	char path[256];
	int heap, count;

	if (argc != 2)
		errx(2, "usage: ut-dma-heap NAME");
	snprintf(path, sizeof(path), "/dev/dma_heap/%s", argv[1]);
	heap = open(path, O_RDONLY);
	if (heap < 0)
		err(1, "%s", path);

	for (count = 0; count < MOST; count++) {
		struct dma_heap_allocation_data request = { .len = SIZE, .fd_flags = O_RDWR };
		char *data;

		if (ioctl(heap, DMA_HEAP_IOCTL_ALLOC, &request)) {
			if (errno != ENOMEM)
				err(1, "DMA_HEAP_IOCTL_ALLOC");
			break;
		}
		data = mmap(NULL, SIZE, PROT_READ | PROT_WRITE, MAP_SHARED, request.fd, 0);
		if (data == MAP_FAILED)
			err(1, "mmap");
		data[SIZE - 1] = 1;
	}
	printf("%d buffers of 1 MiB from %s, %s.\n", count, path,
	       count < MOST ? "and no more" : "which has more");
	return 0;
}
