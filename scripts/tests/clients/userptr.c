// SPDX-License-Identifier: GPL-2.0-only
/*
 * userptr: captures from /dev/video0 by V4L2_MEMORY_USERPTR, into the memory of descriptor 3.
 * It knows nothing of this project.
 */
#include <err.h>
#include <fcntl.h>
#include <linux/videodev2.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <unistd.h>

#define MEMORY		3
#define BUFFERS		4
#define PICTURES	12

#define CONTROL(request, arg)	(ioctl(video, request, arg) ? err(1, #request) : (void)0)

int main(void)
{
	struct v4l2_requestbuffers request = {
		.count = BUFFERS,
		.type = V4L2_BUF_TYPE_VIDEO_CAPTURE,
		.memory = V4L2_MEMORY_USERPTR,
	};
	struct v4l2_buffer buffer = { .type = request.type, .memory = request.memory };
	struct v4l2_format format = { .type = request.type };
	int video = open("/dev/video0", O_RDWR);
	unsigned char *memory, *picture;
	size_t size, stride;

	CONTROL(VIDIOC_G_FMT, &format);
	CONTROL(VIDIOC_REQBUFS, &request);
	size = format.fmt.pix.sizeimage;
	stride = (size + getpagesize() - 1) & -(size_t)getpagesize();
	memory = mmap(NULL, BUFFERS * stride, PROT_READ | PROT_WRITE, MAP_SHARED, MEMORY, 0);
	if (memory == MAP_FAILED)
		err(1, "mmap");
	for (unsigned int i = 0; i < BUFFERS; i++) {
		buffer.index = i;
		buffer.m.userptr = (unsigned long)memory + i * stride;
		buffer.length = size;
		CONTROL(VIDIOC_QBUF, &buffer);
	}
	CONTROL(VIDIOC_STREAMON, &request.type);

	for (unsigned int seen = 0; seen < PICTURES; seen++) {
		CONTROL(VIDIOC_DQBUF, &buffer);
		picture = memory + buffer.index * stride;
		/* No byte of the test picture is zero. */
		if (!picture[0] || !picture[size / 2] || !picture[size - 1])
			errx(1, "picture %u is not in its buffer", seen);
		picture[0] = 0;
		picture[size / 2] = 0;
		picture[size - 1] = 0;
		CONTROL(VIDIOC_QBUF, &buffer);
	}
	printf("user %d has %d pictures\n", getuid(), PICTURES);
	return 0;
}
