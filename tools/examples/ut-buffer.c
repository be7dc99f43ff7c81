// SPDX-License-Identifier: MIT
/*
 * A contiguous 3 MiB buffer, mapped, with its physical address. Run it as root,
 * or under "utctl run".
 */
#include <stdio.h>
#include <string.h>
#include <untyped.h>

int main(void)
{
	struct ut_buffer buffer;

	if (ut_buffer_alloc(&buffer, 3 << 20, 0)) {
		ut_perror("ut-buffer");
		return 1;
	}
	memset(buffer.data, 0xa5, buffer.size);
	printf("%zu bytes at %p, physical address %#llx\n", buffer.size, buffer.data, buffer.phys);
	ut_buffer_free(&buffer);
	return 0;
}
