// SPDX-License-Identifier: MIT
/*
 * Mapping on top of reservations.
 *
 * The module maps a huge page wherever one region covers it and address and frame
 * line up, and falls back to small pages when the region is split. So all there is
 * to do here is to choose addresses that line up.
 */
#include "internal.h"

struct ut_window {
	struct ut_allocator from;
	struct ut_address_source *addresses;
	struct ut_address_source *own_tree;
	struct ut_mapping mapping;
	__u64 vspace;
	__u64 huge_size;
};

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
	return ut_mmap_range(from->cs, window->vspace, UT_NO_CAP, 0, size,
			     UT_RIGHT_READ | UT_RIGHT_WRITE, &window->mapping);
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
	*window = (struct ut_window){ .from = *from, .addresses = addresses, .vspace = UT_NO_CAP };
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
	err = ut_vspace_unmap(window->from.cs, window->vspace, offset + size, old - size);
	if (err)
		addresses->resize(addresses, offset, old);
	return err;
}

int ut_window_release(struct ut_window *window, void *address)
{
	__u64 size, offset = offset_of(window, address);

	return find_whole(window, address, &size) ?:
	       ut_vspace_unmap(window->from.cs, window->vspace, offset, size) ?:
	       window->addresses->release(window->addresses, offset);
}

static int map(struct ut_window *window, __u64 cap, __u64 offset, size_t size,
	       unsigned int rights, void *address)
{
	return ut_vspace_map(window->from.cs, window->vspace, offset_of(window, address), size,
			     rights, cap, offset, UT_NO_CAP);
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
	return check_part(window, address, size) ?:
	       ut_vspace_protect(window->from.cs, window->vspace, offset_of(window, address), size,
				 rights);
}

int ut_window_unmap(struct ut_window *window, void *address, size_t size)
{
	return check_part(window, address, size) ?:
	       ut_vspace_unmap(window->from.cs, window->vspace, offset_of(window, address), size);
}
