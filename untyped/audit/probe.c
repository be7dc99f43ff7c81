// SPDX-License-Identifier: GPL-2.0-only
/*
 * Looking at structures that may be damaged, and keeping track of what was found.
 */
#include <linux/hash.h>
#include <linux/rbtree.h>
#include <linux/uaccess.h>

#include "untyped/audit/internal.h"

/* A walk that had to stop looks broken to its caller, and this tells the two apart. */
int ut_audit_fail(struct ut_auditor *audit, const char *fmt, ...)
{
	va_list args;

	if (audit->stopped)
		return -EAGAIN;

	va_start(args, fmt);
	vsnprintf(audit->report->why, sizeof(audit->report->why), fmt, args);
	va_end(args);
	return -EUCLEAN;
}

/* For a description, which has room for one. The object's type has been checked. */
const char *ut_audit_name(struct ut_auditor *audit, const struct ut_object *obj)
{
	enum ut_type id;

	if (audit->stopped)
		return "";

	id = obj->type->id;
	snprintf(audit->name, sizeof(audit->name), "%s %llu",
		 (id <= UT_TYPE_GRANT ? ut_type_name(id) : NULL) ?: "object", obj->serial);
	return audit->name;
}

/* Whether a structure of at most a page can be read. Some live with Linux's files. */
bool ut_audit_readable(const struct ut_auditor *audit, const void *address, size_t size)
{
	u8 byte;

	if (!IS_ALIGNED((unsigned long)address, sizeof(long)))
		return false;
	if (ut_audit_in_pool(audit, address))
		return ut_audit_in_pool(audit, address + size - 1);
	return (unsigned long)address >= PAGE_SIZE &&
	       !copy_from_kernel_nofault(&byte, address, 1) &&
	       !copy_from_kernel_nofault(&byte, address + size - 1, 1);
}

/*
 * Returns the length of a list, or -1 if it is broken or the try has to stop. A loop that
 * missed the head would enter some node from two sides, so checking each step back ends it.
 */
long ut_audit_list(struct ut_auditor *audit, const struct list_head *head)
{
	const struct list_head *node = head;
	long length = -1;

	do {
		if (!ut_audit_readable(audit, node->next, sizeof(*node)) ||
		    node->next->prev != node)
			return -1;
		node = node->next;
		length++;
		if (ut_audit_step(audit))
			return -1;
	} while (node != head);
	return length;
}

/* The same for an hlist, of whose entries @size bytes from the node on will be read. */
long ut_audit_hlist(struct ut_auditor *audit, struct hlist_head *head, size_t size)
{
	struct hlist_node **link;
	long length = 0;

	for (link = &head->first; *link; link = &(*link)->next, length++)
		if (!ut_audit_readable(audit, *link, size) || (*link)->pprev != link ||
		    ut_audit_step(audit))
			return -1;
	return length;
}

static bool is_child(const struct ut_auditor *audit, const struct rb_node *node,
		     const struct rb_node *parent)
{
	return !node ||
	       (ut_audit_readable(audit, node, sizeof(*node)) && rb_parent(node) == parent);
}

/* Returns the size of a tree, or -1 if it is broken. Once it has passed, rb_next() is safe. */
long ut_audit_rbtree(struct ut_auditor *audit, const struct rb_root *root)
{
	const struct rb_node *node = root->rb_node, *from = NULL, *next;
	long size = 0;

	if (!is_child(audit, node, NULL))
		return -1;

	for (; node; from = node, node = next) {
		const struct rb_node *left = node->rb_left, *right = node->rb_right;

		next = rb_parent(node);
		if (from == next) {
			if (!is_child(audit, left, node) || !is_child(audit, right, node) ||
			    (left && left == right))
				return -1;
			size++;
			next = left ?: right ?: next;
		} else if (from == left && right) {
			next = right;
		}
		if (ut_audit_step(audit))
			return -1;
	}
	return size;
}

/* Whether @chunk is the start of a chunk that is in use, of that slab. */
bool ut_audit_is_chunk(const struct ut_auditor *audit, const void *chunk, enum ut_slab_id id)
{
	unsigned long piece = ut_audit_piece(audit, chunk);

	return IS_ALIGNED((unsigned long)chunk, UT_SLOT_SIZE) &&
	       piece < audit->nr_pieces && test_bit(piece, audit->used) &&
	       ut_slab_page(chunk)->slab == id;
}

/* The same, and records that it has a user. Fails if it had one already. */
bool ut_audit_reach(struct ut_auditor *audit, const void *chunk, enum ut_slab_id id)
{
	return ut_audit_is_chunk(audit, chunk, id) &&
	       !__test_and_set_bit(ut_audit_piece(audit, chunk), audit->reached);
}

static int each_chunk_in(struct ut_auditor *audit, struct ut_slab_page *page, unsigned long first,
			 enum ut_slab_id id, int (*check)(struct ut_auditor *audit, void *chunk))
{
	unsigned long piece = first;
	int ret;

	for_each_set_bit_from(piece, audit->used, first + UT_SLOTS_PER_PAGE) {
		if (page->slab != id)
			break;
		ret = check(audit, (void *)page + (piece - first) * UT_SLOT_SIZE);
		if (ret || ut_audit_step(audit))
			return ret ?: -EAGAIN;
	}
	return ut_audit_spend(audit, 4) ? -EAGAIN : 0;
}

/* Checks every chunk in use of one slab. */
int ut_audit_each_chunk(struct ut_auditor *audit, enum ut_slab_id id,
			int (*check)(struct ut_auditor *audit, void *chunk))
{
	unsigned long piece = 0;
	struct pmm *pmm;
	u32 frame;
	int ret;

	pmm_for_each(pmm, &audit->core->pmm) {
		for (frame = pmm->split; frame < pmm->end; frame++, piece += UT_SLOTS_PER_PAGE) {
			ret = each_chunk_in(audit, pmm_virt(pmm, frame), piece, id, check);
			if (ret)
				return ret;
		}
	}
	return 0;
}

/* The table is never more than half full. */
static u32 *bucket(const struct ut_auditor *audit, const void *address, enum ut_item_kind kind)
{
	u32 at = hash_ptr(address, audit->index_bits);

	for (; audit->index[at]; at = (at + 1) & (BIT(audit->index_bits) - 1)) {
		const struct ut_item *item = &audit->items[audit->index[at] - 1];

		if (item->address == address && item->kind == kind)
			break;
	}
	return &audit->index[at];
}

/* Returns NULL if nothing of that kind has been found there. */
struct ut_item *ut_item_find(const struct ut_auditor *audit, const void *address,
			     enum ut_item_kind kind)
{
	u32 number = *bucket(audit, address, kind);

	return number ? &audit->items[number - 1] : NULL;
}

/* Finds the item, or makes it. */
struct ut_item *ut_item_add(struct ut_auditor *audit, void *address, enum ut_item_kind kind)
{
	u32 *number = bucket(audit, address, kind);

	if (!*number) {
		if (audit->nr_items == audit->max_items)
			return ERR_PTR(ut_audit_fail(audit, "there are more objects than slots"));
		audit->items[audit->nr_items] = (struct ut_item){ address, kind };
		*number = ++audit->nr_items;
	}
	return &audit->items[*number - 1];
}

/* Checks every item of a kind, those that @check adds included. */
int ut_audit_each(struct ut_auditor *audit, enum ut_item_kind kind,
		  int (*check)(struct ut_auditor *audit, struct ut_item *item))
{
	int ret = 0;
	u32 i;

	for (i = 0; i < audit->nr_items && !ret; i++) {
		if (ut_audit_step(audit))
			return -EAGAIN;
		if (audit->items[i].kind == kind)
			ret = check(audit, &audit->items[i]);
	}
	return ret;
}
