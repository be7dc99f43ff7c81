// SPDX-License-Identifier: GPL-2.0-only
/*
 * capture HEAP: streams from /dev/video0 into buffers of a dma-buf heap, as a camera
 * program does. It knows nothing of this project.
 *
 * It prints a line when it has seen pictures, and one when the heap has been destroyed
 * under it. It then keeps the driver streaming until standard input ends.
 */
#include <err.h>
#include <fcntl.h>
#include <linux/dma-heap.h>
#include <linux/videodev2.h>
#include <setjmp.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <unistd.h>

#define BUFFERS		4
#define PICTURES	12

static sigjmp_buf revoked;
static int video;

static void on_sigbus(int number)
{
	siglongjmp(revoked, number);
}

#define CONTROL(fd, request, arg)	(ioctl(fd, request, arg) ? err(1, #request) : (void)0)

static struct v4l2_buffer describe(unsigned int index, int fd)
{
	return (struct v4l2_buffer){
		.type = V4L2_BUF_TYPE_VIDEO_CAPTURE,
		.memory = V4L2_MEMORY_DMABUF,
		.index = index,
		.m.fd = fd,
	};
}

static size_t start(int heap, unsigned char *pixels[BUFFERS])
{
	struct v4l2_requestbuffers request = {
		.count = BUFFERS,
		.type = V4L2_BUF_TYPE_VIDEO_CAPTURE,
		.memory = V4L2_MEMORY_DMABUF,
	};
	struct v4l2_format format = { .type = request.type };

	CONTROL(video, VIDIOC_G_FMT, &format);
	CONTROL(video, VIDIOC_REQBUFS, &request);
	for (unsigned int i = 0; i < BUFFERS; i++) {
		struct dma_heap_allocation_data data = {
			.len = format.fmt.pix.sizeimage,
			.fd_flags = O_RDWR,
		};
		struct v4l2_buffer buffer;

		CONTROL(heap, DMA_HEAP_IOCTL_ALLOC, &data);
		pixels[i] = mmap(NULL, data.len, PROT_READ | PROT_WRITE, MAP_SHARED, data.fd, 0);
		if (pixels[i] == MAP_FAILED)
			err(1, "mmap");
		buffer = describe(i, data.fd);
		CONTROL(video, VIDIOC_QBUF, &buffer);
	}
	CONTROL(video, VIDIOC_STREAMON, &request.type);
	return format.fmt.pix.sizeimage;
}

static void stream(unsigned char *pixels[BUFFERS], size_t size)
{
	for (unsigned int seen = 1;; seen++) {
		struct v4l2_buffer buffer = describe(0, 0);
		unsigned char *picture;

		CONTROL(video, VIDIOC_DQBUF, &buffer);
		picture = pixels[buffer.index];
		/* No byte of the test picture is zero. */
		if (!picture[0] || !picture[size / 2] || !picture[size - 1])
			errx(1, "picture %u is not in its buffer", seen);
		picture[0] = 0;
		picture[size / 2] = 0;
		picture[size - 1] = 0;
		CONTROL(video, VIDIOC_QBUF, &buffer);
		if (seen == PICTURES)
			printf("user %d has %d pictures\n", getuid(), PICTURES);
	}
}

int main(int argc, char **argv)
{
	static unsigned char *pixels[BUFFERS];
	int heap = argc == 2 ? open(argv[1], O_RDONLY) : -1;

	video = open("/dev/video0", O_RDWR);
	if (heap < 0 || video < 0)
		err(1, "open");
	setlinebuf(stdout);
	signal(SIGBUS, on_sigbus);
	if (!sigsetjmp(revoked, 1))
		stream(pixels, start(heap, pixels));
	puts("revoked");
	while (getchar() != EOF)
		;
	return 0;
}
