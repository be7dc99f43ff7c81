// SPDX-License-Identifier: GPL-2.0-only
/*
 * Slots, derivation and watermarks, in place of the library's open.c and mmap.c.
 * A mapping comes from malloc(), so that ASan watches it.
 */
#include <stdlib.h>
#include <sys/queue.h>

#include "../../../tools/lib/private.h"
#include "model.h"

#define PAGE	ut__page_size()

struct object {
	struct ut_cap_info info;
	struct object *untyped;
	struct cap **slots;
	unsigned int caps;
	bool signalled;
};

LIST_HEAD(cap_list, cap);

struct cap {
	LIST_ENTRY(cap) sibling;
	struct object *object;
	struct cap **slot;
	struct cap *parent;
	struct cap_list children;
	unsigned int rights;
};

unsigned int model_fail_in;

static struct cap *root_slots[1 << UT_ROOT_CNODE_BITS];
static struct object root = { .info.slots = COUNT_OF(root_slots), .slots = root_slots };

#define FAIL(code)	ut__fail(UT_ERR_##code, "the model says " #code)

/* The linker sends getpagesize() here. */
int __wrap_getpagesize(void)
{
	static int page_size;

	if (!page_size)
		page_size = atoi(getenv("MODEL_PAGE_SIZE") ?: "4096");
	return page_size;
}

static int charge(void)
{
	return model_fail_in && !--model_fail_in ? FAIL(OUT_OF_SLOTS) : 0;
}

static struct cap **find_slot(__u64 address)
{
	__u64 index = address & ((1U << UT_INDEX_BITS) - 1);
	struct object *cnode = &root;

	if (address >> UT_INDEX_BITS) {
		struct cap **above = find_slot((address >> UT_INDEX_BITS) - 1);

		if (!above || !*above)
			return NULL;
		cnode = (*above)->object;
	}
	return index < cnode->info.slots ? &cnode->slots[index] : NULL;
}

/* The allocators have no reason to use an empty slot, or to fill a full one. */
static struct cap *find_cap(__u64 address)
{
	if (!*find_slot(address))
		abort();
	return *find_slot(address);
}

static void install(__u64 address, struct cap *parent, struct object *object, unsigned int rights)
{
	struct cap *cap = calloc(1, sizeof(*cap));

	*cap = (struct cap){
		.object = object, .slot = find_slot(address), .parent = parent, .rights = rights
	};
	if (*cap->slot)
		abort();
	*cap->slot = cap;
	object->caps++;
	if (parent)
		LIST_INSERT_HEAD(&parent->children, cap, sibling);
}

static struct object *new_object(struct ut_cap_info info)
{
	struct object *object = calloc(1, sizeof(*object));
	static __u64 serial;

	object->info = info;
	object->info.object = ++serial;
	object->slots = calloc(info.slots ?: 1, sizeof(*object->slots));
	return object;
}

void model_untyped(__u64 slot, __u64 phys, __u64 size, bool device)
{
	struct ut_cap_info info = { .type = UT_TYPE_UNTYPED, .phys = phys, .size = size };

	info.flags = device ? UT_INFO_DEVICE : 0;
	install(slot, NULL, new_object(info), UT_RIGHTS_ALL);
}

static void free_if_unused(struct object *object)
{
	struct object *untyped = object->untyped;

	if (object->caps || object->info.children)
		return;
	free(object->slots);
	free(object);
	if (untyped) {
		untyped->info.children--;
		free_if_unused(untyped);
	}
}

static void delete(struct cap *cap)
{
	struct object *object = cap->object;
	struct cap *child;

	*cap->slot = NULL;
	if (cap->parent)
		LIST_REMOVE(cap, sibling);
	while ((child = LIST_FIRST(&cap->children))) {
		LIST_REMOVE(child, sibling);
		child->parent = cap->parent;
		if (cap->parent)
			LIST_INSERT_HEAD(&cap->parent->children, child, sibling);
	}
	free(cap);
	for (unsigned int i = 0; object->caps == 1 && i < object->info.slots; i++)
		if (object->slots[i])
			delete(object->slots[i]);
	object->caps--;
	free_if_unused(object);
}

static int measure(const struct ut_shape *shape, __u64 *size, __u64 *align)
{
	const __u64 fixed[] = {
		[UT_TYPE_MO] = PAGE, [UT_TYPE_VSPACE] = 2 * PAGE, [UT_TYPE_ENDPOINT] = 16384,
		[UT_TYPE_NOTIFICATION] = 256, [UT_TYPE_TCB] = 2048, [UT_TYPE_SCHED_CONTEXT] = 128,
		[UT_TYPE_IRQ_HANDLER] = 512, [UT_TYPE_IO_PORT] = 256,
	};
	unsigned int bits = shape->size_bits;

	if (!shape->type || shape->type >= COUNT_OF(fixed) || bits >= 64)
		return FAIL(INVALID_ARGUMENT);
	if (fixed[shape->type]) {
		*size = fixed[shape->type];
		*align = shape->type == UT_TYPE_VSPACE ? PAGE : *size;
	} else if (shape->type == UT_TYPE_CNODE) {
		if (bits < 4 || bits > 16)
			return FAIL(INVALID_ARGUMENT);
		*size = 128 + (4 << bits);
		*align = 8;
	} else if (shape->size) {
		*size = shape->size;
		*align = shape->align ?: PAGE;
	} else {
		*size = shape->type == UT_TYPE_FRAME && 1ULL << bits < PAGE ? PAGE : 1ULL << bits;
		*align = *size;
	}
	return 0;
}

static int retype(struct ut_cmd_retype *cmd)
{
	struct cap *source = find_cap(cmd->untyped);
	struct ut_cap_info info = { .type = cmd->shape.type }, *from = &source->object->info;
	struct object *object;
	__u64 align;
	int err = measure(&cmd->shape, &info.size, &align) ?: charge();

	if (err)
		return err;
	cmd->offset = from->watermark + (-(from->phys + from->watermark) & (align - 1));
	if (cmd->offset + info.size > from->size)
		return FAIL(NOT_ENOUGH_MEMORY);
	from->watermark = cmd->offset + info.size;
	from->children++;

	info.phys = from->phys + cmd->offset;
	info.flags = from->flags;
	info.slots = info.type == UT_TYPE_CNODE ? 1U << cmd->shape.size_bits : 0;
	object = new_object(info);
	object->untyped = source->object;
	install(cmd->dest, source, object, source->rights);
	return 0;
}

static int copy(const struct ut_cmd_copy *cmd)
{
	struct cap *source = find_cap(cmd->source);
	int err = charge();

	if (!err)
		install(cmd->dest, source, source->object, source->rights & cmd->rights);
	return err;
}

static int move(const struct ut_cmd_move *cmd)
{
	struct cap *cap = find_cap(cmd->source);

	*cap->slot = NULL;
	cap->slot = find_slot(cmd->dest);
	*cap->slot = cap;
	return 0;
}

static struct ut_cap_info describe(const struct cap *cap)
{
	struct ut_cap_info info = {};

	if (cap) {
		info = cap->object->info;
		info.rights = cap->rights;
		info.phys = cap->rights & UT_RIGHT_PHYS ? info.phys : 0;
	}
	return info;
}

static int list_slots(struct ut_cmd_cap_list *cmd)
{
	struct object *cnode = cmd->cap == UT_SELF ? &root : find_cap(cmd->cap)->object;
	struct ut_cap_info *entries = (void *)(uintptr_t)cmd->list.entries;
	unsigned int room = cmd->list.count;

	cmd->list.count = 0;
	for (unsigned int i = 0; i < cnode->info.slots; i++) {
		cmd->list.total += !!cnode->slots[i];
		if (cnode->slots[i] && cmd->list.count < room) {
			entries[cmd->list.count] = describe(cnode->slots[i]);
			entries[cmd->list.count++].index = i;
		}
	}
	return 0;
}

/* These all start with the address. */
static int call_on_cap(unsigned int request, struct ut_cmd_cap *cmd)
{
	struct cap **slot = find_slot(cmd->cap), *cap = slot ? *slot : NULL;
	bool was_set = cap && cap->object->signalled;

	if (!slot)
		return FAIL(INVALID_SLOT);
	switch (request) {
	case UT_IOC_INFO:
		((struct ut_cmd_info *)cmd)->info = describe(cap);
		return 0;
	case UT_IOC_DELETE:
		if (cap)
			delete(cap);
		return 0;
	case UT_IOC_REVOKE:
		/* The capability itself may go, with a CNode that was made from it. */
		while (slot == find_slot(cmd->cap) && *slot && !LIST_EMPTY(&cap->children))
			delete(LIST_FIRST(&cap->children));
		return 0;
	case UT_IOC_RESET:
		if (find_cap(cmd->cap)->object->info.children)
			return FAIL(HAS_CHILDREN);
		cap->object->info.watermark = 0;
		return 0;
	case UT_IOC_SIGNAL:
	case UT_IOC_WAIT:
		find_cap(cmd->cap)->object->signalled = request == UT_IOC_SIGNAL;
		return request == UT_IOC_WAIT && !was_set ? FAIL(WOULD_BLOCK) : 0;
	case UT_IOC_UNBIND:
		return 0;
	}
	abort();
}

int ut_ioctl(int cs, unsigned int request, struct ut_header *hdr)
{
	struct ut_cmd_measure *measuring = (void *)hdr;

	(void)cs;
	switch (request) {
	case UT_IOC_VERSION:
		((struct ut_cmd_version *)hdr)->page_size = PAGE;
		return 0;
	case UT_IOC_BUDGET:
		((struct ut_cmd_budget *)hdr)->limit = 1ULL << 40;
		return 0;
	case UT_IOC_MEASURE:
		return measure(&measuring->shape, &measuring->size, &measuring->align);
	case UT_IOC_RETYPE:
		return retype((void *)hdr);
	case UT_IOC_COPY:
		return copy((void *)hdr);
	case UT_IOC_MOVE:
		return move((void *)hdr);
	case UT_IOC_SLOTS:
		return list_slots((void *)hdr);
	}
	return call_on_cap(request, (void *)hdr);
}

int ut_mmap(int cs, __u64 cap, unsigned int rights, struct ut_mapping *mapping)
{
	size_t size = find_cap(cap)->object->info.size;
	int err = charge();

	(void)cs;
	(void)rights;
	if (!err)
		*mapping = (struct ut_mapping){ calloc(1, size), size };
	return err;
}

void ut_munmap(struct ut_mapping *mapping)
{
	free(mapping->data);
	*mapping = (struct ut_mapping){};
}

void ut_close(int cs)
{
	(void)cs;
}
