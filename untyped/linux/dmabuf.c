// SPDX-License-Identifier: GPL-2.0-only
/*
 * Exporting a range of a Frame or MemoryObject as a dma-buf.
 *
 * An importer cannot be made to let go. So the buffer has a reference on each page,
 * which it keeps past a revoke for as long as an importer has the buffer mapped,
 * and the pages are detained like any that are pinned.
 */
#include <linux/dma-buf.h>
#include <linux/dma-map-ops.h>
#include <linux/dma-mapping.h>
#include <linux/file.h>
#include <linux/module.h>
#include <linux/slab.h>
#include <linux/vmalloc.h>

#include "untyped/compat.h"
#include "untyped/linux/host.h"
#include "untyped/linux/module.h"
#include "untyped/linux/ops.h"
#include "untyped/mem/hold.h"
#include "untyped/mem/pin.h"

#ifdef CONFIG_DMA_SHARED_BUFFER

/**
 * struct buffer - the private data of a dma-buf
 * @file: its capability, and the view for mmap()
 * @hold: keeps the pages in the object until the buffer is revoked
 * @writable: it has the write right
 * @cache: its &enum ut_cache
 * @scratch: stands in for every page once they have been let go
 * @lock: protects @mappings, @users and @live; inside the commit_lock
 * @mappings: what importers have mapped for DMA
 * @users: those, their kernel mappings, and 1 while @live. @pages are held until 0.
 * @live: not revoked
 * @count: the length of @pages
 * @pages: the pages
 */
struct buffer {
	struct ut_file file;
	struct ut_hold hold;
	bool writable;
	u8 cache;
	struct page *scratch;
	struct mutex lock; /* see above */
	struct list_head mappings;
	u32 users;
	bool live;
	u32 count;
	struct page *pages[];
};

struct mapping {
	struct sg_table table;
	struct list_head node;
	struct device *dev;
	enum dma_data_direction direction;
};

/* Keeps the buffer's pages as they are, and returns whether it is live. */
static bool get_user_of(struct buffer *buffer)
{
	bool live;

	mutex_lock(&buffer->lock);
	buffer->users++;
	live = buffer->live;
	mutex_unlock(&buffer->lock);
	return live;
}

static void put_user_of(struct buffer *buffer)
{
	u32 i;

	mutex_lock(&buffer->lock);
	if (!--buffer->users && buffer->pages[0] != buffer->scratch) {
		for (i = 0; i < buffer->count; i++) {
			put_page(buffer->pages[i]);
			buffer->pages[i] = buffer->scratch;
			cond_resched();
		}
		buffer->cache = UT_CACHE_CACHED;
	}
	mutex_unlock(&buffer->lock);
}

static int map_segments(struct buffer *buffer, struct mapping *mapping, unsigned int segment,
			unsigned long attrs)
{
	int ret;

	if (segment < PAGE_SIZE)
		return -EINVAL;
	ret = sg_alloc_table_from_pages_segment(&mapping->table, buffer->pages, buffer->count, 0,
						ut_bytes(buffer->count), segment,
						GFP_KERNEL_ACCOUNT);
	if (ret)
		return ret;
	/* The DMA API allows overlapping mappings only if they are synced apart from mapping. */
	ret = dma_map_sgtable(mapping->dev, &mapping->table, mapping->direction,
			      attrs | DMA_ATTR_SKIP_CPU_SYNC);
	if (ret)
		sg_free_table(&mapping->table);
	else
		dma_sync_sgtable_for_device(mapping->dev, &mapping->table, mapping->direction);
	return ret;
}

static int map_table(struct buffer *buffer, struct mapping *mapping)
{
	unsigned int longest = dma_get_max_seg_size(mapping->dev);
	size_t bounced = dma_max_mapping_size(mapping->dev);

	if (ut_defeats_coherence(buffer->cache) && dev_is_dma_coherent(mapping->dev)) {
		dev_info_ratelimited(mapping->dev, "is coherent, so its dma-bufs must be cached\n");
		return -EINVAL;
	}
	/* The size of a bounce buffer limits only the pages that need one, so try without it. */
	if (bounced < longest && !map_segments(buffer, mapping, longest, DMA_ATTR_NO_WARN))
		return 0;
	return map_segments(buffer, mapping, min_t(size_t, longest, bounced), 0);
}

static struct sg_table *buffer_map(struct dma_buf_attachment *attachment,
				   enum dma_data_direction direction)
{
	struct buffer *buffer = attachment->dmabuf->priv;
	struct mapping *mapping;
	int ret;

	if (!buffer->writable && direction != DMA_TO_DEVICE)
		return ERR_PTR(-EACCES);
	mapping = kzalloc(sizeof(*mapping), GFP_KERNEL_ACCOUNT);
	if (!mapping)
		return ERR_PTR(-ENOMEM);
	mapping->dev = attachment->dev;
	/* DMA_FROM_DEVICE may drop cache lines that hold a page's zeroes, and never write them. */
	mapping->direction = direction == DMA_TO_DEVICE ? DMA_TO_DEVICE : DMA_BIDIRECTIONAL;

	ret = get_user_of(buffer) ? map_table(buffer, mapping) : -EKEYREVOKED;
	if (ret) {
		put_user_of(buffer);
		kfree(mapping);
		return ERR_PTR(ret);
	}

	mutex_lock(&buffer->lock);
	list_add(&mapping->node, &buffer->mappings);
	mutex_unlock(&buffer->lock);
	return &mapping->table;
}

static void buffer_unmap(struct dma_buf_attachment *attachment, struct sg_table *table,
			 enum dma_data_direction direction)
{
	struct mapping *mapping = container_of(table, struct mapping, table);
	struct buffer *buffer = attachment->dmabuf->priv;

	mutex_lock(&buffer->lock);
	list_del(&mapping->node);
	mutex_unlock(&buffer->lock);

	dma_sync_sgtable_for_cpu(mapping->dev, table, mapping->direction);
	dma_unmap_sgtable(mapping->dev, table, mapping->direction, DMA_ATTR_SKIP_CPU_SYNC);
	sg_free_table(table);
	kfree(mapping);
	put_user_of(buffer);
}

static int sync_mappings(struct buffer *buffer, bool for_cpu)
{
	struct mapping *mapping;

	mutex_lock(&buffer->lock);
	list_for_each_entry(mapping, &buffer->mappings, node) {
		if (for_cpu)
			dma_sync_sgtable_for_cpu(mapping->dev, &mapping->table, mapping->direction);
		else
			dma_sync_sgtable_for_device(mapping->dev, &mapping->table,
						    mapping->direction);
	}
	mutex_unlock(&buffer->lock);
	return 0;
}

static int buffer_begin_cpu_access(struct dma_buf *dmabuf, enum dma_data_direction direction)
{
	return sync_mappings(dmabuf->priv, true);
}

static int buffer_end_cpu_access(struct dma_buf *dmabuf, enum dma_data_direction direction)
{
	return sync_mappings(dmabuf->priv, false);
}

/* Linux warns if this fails, so it works on a revoked buffer too. */
static int buffer_vmap(struct dma_buf *dmabuf, struct iosys_map *map)
{
	struct buffer *buffer = dmabuf->priv;
	pgprot_t prot;
	void *memory;

	get_user_of(buffer);
	prot = ut_cache_prot(buffer->cache, false, PAGE_KERNEL);
	memory = vmap(buffer->pages, buffer->count, VM_MAP, prot);
	if (!memory) {
		put_user_of(buffer);
		return -ENOMEM;
	}
	iosys_map_set_vaddr(map, memory);
	return 0;
}

static void buffer_vunmap(struct dma_buf *dmabuf, struct iosys_map *map)
{
	vunmap(map->vaddr);
	put_user_of(dmabuf->priv);
}

static int buffer_mmap(struct dma_buf *dmabuf, struct vm_area_struct *vma)
{
	struct buffer *buffer = dmabuf->priv;

	/* An importer that has put the VMA on a file of its own is out of revoke's reach. */
	if (vma->vm_file->f_mapping != buffer->file.view.mapping)
		return -EINVAL;
	return ut_file_map(&buffer->file, vma);
}

static void free_buffer(struct buffer *buffer)
{
	mutex_destroy(&buffer->lock);
	__free_page(buffer->scratch);
	kvfree(buffer);
}

static void buffer_release(struct dma_buf *dmabuf)
{
	struct buffer *buffer = dmabuf->priv;

	ut_file_close(&buffer->file);
	iput(buffer->file.view.mapping->host);
	free_buffer(buffer);
}

#define BUFFER_OPS					\
	.map_dma_buf = buffer_map,			\
	.unmap_dma_buf = buffer_unmap,			\
	.begin_cpu_access = buffer_begin_cpu_access,	\
	.end_cpu_access = buffer_end_cpu_access,	\
	.mmap = buffer_mmap,				\
	.release = buffer_release

static const struct dma_buf_ops writable_ops = {
	BUFFER_OPS,
	.vmap = buffer_vmap,
	.vunmap = buffer_vunmap,
};

/* An importer writes through a kernel mapping without asking whether it may, and would oops. */
static const struct dma_buf_ops read_only_ops = {
	BUFFER_OPS,
};

/* The capability is dead, or some of the pages are being taken back, which kills it. */
static void buffer_revoke(struct ut_call *call, struct ut_hold *hold)
{
	struct buffer *buffer = container_of(hold, struct buffer, hold);

	ut_lock(call->core);
	if (ut_cap_is_live(hold->tie.cap))
		ut_cap_delete(call, hold->tie.cap);
	ut_unlock(call->core);
	mutex_lock(&buffer->lock);
	buffer->live = false;
	mutex_unlock(&buffer->lock);
	put_user_of(buffer);
}

/* Gives @req a dma-buf with no pages yet. */
static struct buffer *new_buffer(struct ut_request *req, u32 count, bool writable)
{
	DEFINE_DMA_BUF_EXPORT_INFO(info);
	struct dma_buf *dmabuf;
	struct buffer *buffer;
	int ret;

	buffer = kvzalloc(struct_size(buffer, pages, count), GFP_KERNEL_ACCOUNT | __GFP_NOWARN);
	if (buffer)
		buffer->scratch = alloc_page(GFP_KERNEL_ACCOUNT | __GFP_ZERO);
	if (!buffer || !buffer->scratch) {
		kvfree(buffer);
		return ERR_PTR(ut_fail_linux(&req->call, "the dma-buf"));
	}
	buffer->count = count;
	buffer->writable = writable;
	mutex_init(&buffer->lock);
	INIT_LIST_HEAD(&buffer->mappings);

	info.ops = writable ? &writable_ops : &read_only_ops;
	info.size = ut_bytes(count);
	info.flags = writable ? O_RDWR : O_RDONLY;
	if (req->source)
		info.flags = req->mode;
	info.priv = buffer;
	dmabuf = dma_buf_export(&info);
	if (IS_ERR(dmabuf)) {
		free_buffer(buffer);
		return ERR_PTR(ut_file_reserve_fd(req, ERR_CAST(dmabuf)));
	}

	/* Linux lets go of the inode before it calls buffer_release(), which still unmaps it. */
	ihold(file_inode(dmabuf->file));
	buffer->file.view.mapping = dmabuf->file->f_mapping;
	ret = ut_file_reserve_fd(req, dmabuf->file);
	return ret ? ERR_PTR(ret) : buffer;
}

static void take_pages(struct ut_core *core, struct buffer *buffer, struct ut_mappable *m,
		       u32 first)
{
	struct page **page = buffer->pages;
	struct ut_run run;
	u32 index, i;

	ut_for_each_run(core, m, first, first + buffer->count, index, run) {
		for (i = 0; i < run.pages; i++, page++) {
			*page = pfn_to_page(run.pfn + i);
			get_page(*page);
			cond_resched();
		}
	}

	m->family->may_be_pinned = true;
	buffer->cache = m->cache;
	buffer->users = 1;
	buffer->live = true;
}

static struct ut_cap *find_source(struct ut_request *req, const struct ut_cmd_dmabuf *cmd)
{
	struct ut_call *call = &req->call;
	struct ut_cap *cap;
	int ret;

	if ((cmd->rights | UT_RIGHT_WRITE) != (UT_RIGHT_READ | UT_RIGHT_WRITE))
		return ERR_PTR(ut_fail_argument(call, "a dma-buf takes read, and maybe write"));
	if ((cmd->offset | cmd->length) & (PAGE_SIZE - 1))
		return ERR_PTR(ut_fail_argument(call, "%#llx bytes at %#llx are not whole pages",
						cmd->length, cmd->offset));
	if (!(cmd->hdr.flags & UT_DMABUF_OF_FD))
		return ut_find_pinnable(call, cmd->cap, cmd->rights);

	cap = ut_find_in_file(req, min_t(u64, cmd->cap, INT_MAX));
	ret = PTR_ERR_OR_ZERO(cap) ?: ut_check_pinnable(call, UT_SELF, cap, cmd->rights);
	return ret ? ERR_PTR(ret) : cap;
}

/* On success, returns with the commit_lock. */
static int lock_range(struct ut_call *call, const struct ut_cmd_dmabuf *cmd, struct ut_cap *source)
{
	struct ut_mappable *m = ut_to_mappable(source->object);
	int ret = ut_mappable_enter(call, m);

	if (ret)
		return ret;
	ret = ut_hold_prepare(call, cmd->cap, source, UT_RIGHT_PIN, cmd->offset >> PAGE_SHIFT,
			      cmd->length >> PAGE_SHIFT);
	if (ret)
		ut_mappable_unlock(m);
	return ret;
}

/* Gives @buffer a child of @source, and the pages. Needs the commit_lock. */
static int fill_buffer(struct ut_call *call, const struct ut_cmd_dmabuf *cmd, struct buffer *buffer,
		       struct ut_cap *source)
{
	struct ut_region_plan plan = { .first = cmd->offset >> PAGE_SHIFT, .count = buffer->count };
	int ret;

	ut_lock(call->core);
	plan.cap = ut_cap_derive(call, source, cmd->rights);
	if (!IS_ERR(plan.cap))
		ut_handle_open(call->core, &buffer->file.handle, plan.cap);
	ut_unlock(call->core);
	if (IS_ERR(plan.cap))
		return PTR_ERR(plan.cap);

	ret = ut_view_open_direct(call, &buffer->file.view, &plan, false);
	if (ret) {
		ut_lock(call->core);
		ut_cap_delete(call, plan.cap);
		ut_unlock(call->core);
		return ret;
	}
	take_pages(call->core, buffer, ut_to_mappable(source->object), plan.first);
	ut_hold_add(call->core, &buffer->hold, plan.cap, plan.first, plan.count, buffer_revoke);
	return 0;
}

static int export(struct ut_request *req)
{
	struct ut_cmd_dmabuf *cmd = req->cmd;
	struct ut_call *call = &req->call;
	struct ut_cap *source = find_source(req, cmd);
	struct ut_mappable *m;
	struct buffer *buffer;
	int ret;

	/* The first check bounds what is allocated, which is done with the object unlocked. */
	ret = PTR_ERR_OR_ZERO(source) ?: lock_range(call, cmd, source);
	if (ret)
		return ret;
	m = ut_to_mappable(source->object);
	ut_mappable_unlock(m);
	buffer = new_buffer(req, cmd->length >> PAGE_SHIFT, cmd->rights & UT_RIGHT_WRITE);
	ret = PTR_ERR_OR_ZERO(buffer) ?: lock_range(call, cmd, source);
	if (ret)
		return ret;

	ret = fill_buffer(call, cmd, buffer, source);
	ut_mappable_unlock(m);
	cmd->fd = req->new_fd;
	return ret;
}

int ut_file_dmabuf(struct ut_request *req)
{
	struct ut_cmd_dmabuf *cmd = req->cmd;
	struct ut_call *call = &req->call;
	struct ut_grant *claim;
	int ret;

	/* A name pays for its own dma-bufs, though its CSpace may be an opener's. */
	if (!req->file->opener || req->source || !(cmd->hdr.flags & UT_DMABUF_OF_FD))
		return ut_enter_for(req, cmd->cap) ?: ut_check_cspace(call) ?: export(req);

	ret = ut_enter_outside(req);
	if (ret <= 0)
		return ret ?: export(req);

	claim = ut_buffer_claim_get(call, 0);
	if (IS_ERR(claim))
		return PTR_ERR(claim);
	ret = export(req);
	ut_call_lock(call);
	ut_grant_put(call, claim);
	return ret;
}

UT_IMPORT_NS(DMA_BUF);

#else

int ut_file_dmabuf(struct ut_request *req)
{
	return ut_fail(&req->call, UT_ERR_INVALID_OPERATION, UT_NO_CAP,
		       "this kernel was built without CONFIG_DMA_SHARED_BUFFER");
}

#endif
