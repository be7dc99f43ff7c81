// SPDX-License-Identifier: MIT
/*
 * A client of ut-mmsrv: it copies its window to standard output, and with -w
 * first fills it from standard input. To it, the window is ordinary memory.
 */
#include <string.h>
#include <sys/mman.h>

#include "example.h"

int main(int argc, char **argv)
{
	const char *fd = getenv("WINDOW_FD"), *length = getenv("WINDOW_SIZE");
	bool fill = argc == 2 && !strcmp(argv[1], "-w");
	/* A system call does not wait for a pager, so it is never given the window. */
	char buffer[10000], *window;
	size_t size, step;

	if (!fd || !length || argc != 1 + fill)
		errx(2, "usage: ut-mmsrv FILE ut-mmclient [-w]");
	size = strtoull(length, NULL, 10);
	if (size != strtoull(length, NULL, 10))
		errx(1, "a window of %s bytes does not fit in this address space", length);
	window = mmap(NULL, size ?: 1, PROT_READ | PROT_WRITE, MAP_SHARED, atoi(fd), 0);
	if (window == MAP_FAILED)
		err(1, "cannot map the window");

	for (size_t at = 0; fill && (step = fread(buffer, 1, sizeof(buffer), stdin)); at += step) {
		if (step > size - at)
			errx(1, "the input is longer than the window, of %zu bytes", size);
		memcpy(window + at, buffer, step);
	}
	for (size_t at = 0; at < size; at += step) {
		step = size - at < sizeof(buffer) ? size - at : sizeof(buffer);
		memcpy(buffer, window + at, step);
		fwrite(buffer, 1, step, stdout);
	}
	if (ferror(stdin) || fflush(stdout) || ferror(stdout))
		err(1, "cannot copy the bytes");
	return 0;
}
