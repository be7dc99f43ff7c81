// SPDX-License-Identifier: MIT
/*
 * Mapping on top of reservations.
 *
 * The module maps a huge page wherever one region covers it and address and frame
 * line up, and falls back to small pages when the region is split. So all there is
 * to do here is to choose addresses that line up.
 *
 * A VMA with PROT_EXEC shows only executable regions, and one without cannot run code.
 * So each executable range of the window has a VMA of its own.
 */
#include <sys/mman.h>

#include "internal.h"

struct ut_window {
	struct ut_allocator from;
	struct ut_address_source *addresses;
	struct ut_address_source *own_tree;
	struct ut_mapping mapping;
	__u64 vspace;
	__u64 huge_size;
	int code_fd;	/* the VSpace with the execute right, or -1 until code is mapped */
};

#define READ_WRITE	(UT_RIGHT_READ | UT_RIGHT_WRITE)

static int check_size(size_t size)
{
	if (!size || size % ut__page_size())
		return ut__invalid("%zu bytes are not one or more whole pages of %llu", size,
				   ut__page_size());
	return 0;
}

static int open_window(struct ut_window *window, size_t size)
{
	const struct ut_request request = { .shape.type = UT_TYPE_VSPACE };
	const struct ut_allocator *from = &window->from;
	struct ut_cmd_version version;
	int err = ut_version(from->cs, &version);

	if (err)
		return err;
	window->huge_size = version.huge_size;
	if (size / version.page_size > version.max_pages)
		return ut__invalid("a VSpace has at most %llu pages", version.max_pages);
	if (!window->addresses) {
		err = ut_reservation_tree_create(from->records, 0, size, &window->own_tree);
		window->addresses = window->own_tree;
	}
	if (!err)
		err = ut_alloc(from, &request, &window->vspace);
	if (err) {
		window->vspace = UT_NO_CAP;
		return err;
	}
	return ut_mmap_range(from->cs, window->vspace, UT_NO_CAP, 0, size, READ_WRITE,
			     &window->mapping);
}

int ut_window_create(const struct ut_allocator *from, size_t size,
		     struct ut_address_source *addresses, struct ut_window **result)
{
	struct ut_window *window;
	int err = check_size(size);

	if (err)
		return err;
	window = ut__new(from->records, sizeof(*window));
	if (!window)
		return -ENOMEM;
	*window = (struct ut_window){
		.from = *from,
		.addresses = addresses,
		.vspace = UT_NO_CAP,
		.code_fd = -1,
	};
	err = open_window(window, size);
	if (err)
		UT_KEEPING_ERROR(ut_window_destroy(window));
	else
		*result = window;
	return err;
}

void ut_window_destroy(struct ut_window *window)
{
	if (!window)
		return;
	ut_munmap(&window->mapping);
	if (window->code_fd >= 0)
		close(window->code_fd);
	if (window->vspace != UT_NO_CAP)
		ut_free(&window->from, window->vspace);
	if (window->own_tree)
		window->own_tree->destroy(window->own_tree);
	window->from.records->free(window->from.records, window, sizeof(*window));
}

__u64 ut_window_vspace(const struct ut_window *window, void **base)
{
	if (base)
		*base = window->mapping.data;
	return window->vspace;
}

static __u64 offset_of(const struct ut_window *window, const void *address)
{
	return (uintptr_t)address - (uintptr_t)window->mapping.data;
}

/* Gives a range a VMA that suits regions with @rights. */
static int show(struct ut_window *window, __u64 offset, size_t size, unsigned int rights)
{
	int prot = PROT_READ | PROT_WRITE | (rights & UT_RIGHT_EXECUTE ? PROT_EXEC : 0);

	if (window->code_fd >= 0 &&
	    mmap((char *)window->mapping.data + offset, size, prot, MAP_SHARED | MAP_FIXED,
		 window->code_fd, offset) == MAP_FAILED)
		return ut__fail_errno(errno, "change what the window can execute");
	return 0;
}

/* All of the window moves to the new descriptor, so that its VMAs can merge again. */
static int allow_code(struct ut_window *window, unsigned int rights)
{
	int fd;

	if (!(rights & UT_RIGHT_EXECUTE) || window->code_fd >= 0)
		return 0;
	fd = ut_export(window->from.cs, window->vspace, READ_WRITE | UT_RIGHT_EXECUTE, 0);
	if (fd < 0)
		return fd;
	window->code_fd = fd;
	return show(window, 0, window->mapping.size, READ_WRITE);
}

/* Undoes show() for the executable regions in a range. */
static void show_code_again(struct ut_window *window, __u64 offset, __u64 end)
{
	struct ut_cmd_region region;
	int cs = window->from.cs;

	while (offset < end && !ut_vspace_region(cs, window->vspace, offset, &region)) {
		__u64 start = region.address > offset ? region.address : offset;

		offset = region.address + region.length;
		if (start < end && region.rights & UT_RIGHT_EXECUTE)
			show(window, start, (offset < end ? offset : end) - start, region.rights);
	}
}

/* If the VMA has to stay executable, the next map() there tries again. */
static int unmap(struct ut_window *window, __u64 offset, size_t size)
{
	int err = ut_vspace_unmap(window->from.cs, window->vspace, offset, size);

	if (!err)
		show(window, offset, size, READ_WRITE);
	return err;
}

/* Finds the reservation that holds all of a range. */
static int find(struct ut_window *window, const void *address, size_t size, __u64 *start,
		__u64 *length)
{
	__u64 offset = offset_of(window, address);

	if (window->addresses->find(window->addresses, offset, start, length) || *start > offset ||
	    size > *start + *length - offset)
		return ut__invalid("no reservation of this window holds %zu bytes at %p", size,
				   address);
	return 0;
}

static int check_part(struct ut_window *window, const void *address, size_t size)
{
	__u64 start, length;

	return check_size(size) ?: find(window, address, size, &start, &length);
}

static int find_whole(struct ut_window *window, const void *address, __u64 *length)
{
	__u64 start;

	if (find(window, address, 1, &start, length) || start != offset_of(window, address))
		return ut__invalid("no reservation of this window starts at %p", address);
	return 0;
}

static int reserve(struct ut_window *window, size_t size, __u64 phase, void **address)
{
	char *base = window->mapping.data;
	__u64 offset;
	int err = check_size(size) ?:
		  ut__reserve_pages(window->addresses, size, window->huge_size,
				    (phase & -ut__page_size()) - (uintptr_t)base, &offset);

	if (!err)
		*address = base + offset;
	return err;
}

int ut_window_reserve(struct ut_window *window, size_t size, void **address)
{
	return reserve(window, size, 0, address);
}

int ut_window_resize(struct ut_window *window, void *address, size_t size)
{
	struct ut_address_source *addresses = window->addresses;
	__u64 old, offset = offset_of(window, address);
	int err = check_size(size) ?: find_whole(window, address, &old) ?:
		  addresses->resize(addresses, offset, size);

	if (err || size >= old)
		return err;
	err = unmap(window, offset + size, old - size);
	if (err)
		addresses->resize(addresses, offset, old);
	return err;
}

int ut_window_release(struct ut_window *window, void *address)
{
	__u64 size, offset = offset_of(window, address);

	return find_whole(window, address, &size) ?: unmap(window, offset, size) ?:
	       window->addresses->release(window->addresses, offset);
}

static int map(struct ut_window *window, __u64 cap, __u64 offset, size_t size,
	       unsigned int rights, void *address)
{
	__u64 place = offset_of(window, address);
	int err = allow_code(window, rights) ?:
		  ut_vspace_map(window->from.cs, window->vspace, place, size, rights, cap, offset,
				UT_NO_CAP);

	if (err)
		return err;
	err = show(window, place, size, rights);
	if (err)
		UT_KEEPING_ERROR(unmap(window, place, size));
	return err;
}

int ut_window_map(struct ut_window *window, __u64 cap, __u64 offset, size_t size,
		  unsigned int rights, void **address)
{
	struct ut_cap_info info;
	void *place;
	int err;

	if (*address)
		return check_part(window, *address, size) ?:
		       map(window, cap, offset, size, rights, *address);

	/* A MemoryObject has no address, and its huge pages line up with its offsets. */
	err = ut_info(window->from.cs, cap, &info) ?:
	      reserve(window, size, info.phys + offset, &place);
	if (err)
		return err;
	err = map(window, cap, offset, size, rights, place);
	if (err)
		window->addresses->release(window->addresses, offset_of(window, place));
	else
		*address = place;
	return err;
}

int ut_window_protect(struct ut_window *window, void *address, size_t size, unsigned int rights)
{
	__u64 offset = offset_of(window, address);
	int err = check_part(window, address, size) ?: allow_code(window, rights);

	if (err)
		return err;
	/* In this order the range stays readable throughout, for other threads. */
	if (rights & UT_RIGHT_EXECUTE)
		return ut_vspace_protect(window->from.cs, window->vspace, offset, size, rights) ?:
		       show(window, offset, size, rights);
	err = show(window, offset, size, rights) ?:
	      ut_vspace_protect(window->from.cs, window->vspace, offset, size, rights);
	if (err)
		UT_KEEPING_ERROR(show_code_again(window, offset, offset + size));
	return err;
}

int ut_window_unmap(struct ut_window *window, void *address, size_t size)
{
	return check_part(window, address, size) ?: unmap(window, offset_of(window, address), size);
}
