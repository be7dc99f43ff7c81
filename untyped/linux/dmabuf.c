// SPDX-License-Identifier: GPL-2.0-only
/*
 * Exporting a range of a Frame or MemoryObject as a dma-buf.
 *
 * An importer cannot be made to let go. So the buffer has a reference on each page,
 * which it keeps past a revoke for as long as an importer has the buffer mapped,
 * and the pages are detained like any that are pinned.
 */
#include <linux/dma-buf.h>
#include <linux/dma-mapping.h>
#include <linux/file.h>
#include <linux/module.h>
#include <linux/slab.h>
#include <linux/vmalloc.h>

#include "pmm/compat.h"
#include "untyped/linux/host.h"
#include "untyped/linux/module.h"
#include "untyped/linux/ops.h"
#include "untyped/mem/hold.h"
#include "untyped/mem/pin.h"

#ifdef CONFIG_DMA_SHARED_BUFFER

/**
 * struct buffer - the private data of a dma-buf
 * @file: its capability, and the window for mmap()
 * @hold: keeps the pages in the object until the buffer is revoked
 * @writable: it has the write right
 * @cache: its &enum ut_cache
 * @scratch: stands in for every page once they have been let go
 * @lock: protects @mappings, @users and @live; inside the capability lock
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

static int map_table(struct buffer *buffer, struct mapping *mapping)
{
	size_t segment = min_t(size_t, dma_get_max_seg_size(mapping->dev),
			       dma_max_mapping_size(mapping->dev));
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
			      DMA_ATTR_SKIP_CPU_SYNC);
	if (ret)
		sg_free_table(&mapping->table);
	else
		dma_sync_sgtable_for_device(mapping->dev, &mapping->table, mapping->direction);
	return ret;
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
	prot = ut_cache_prot(buffer->cache, PAGE_KERNEL);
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
	if (vma->vm_file->f_mapping != buffer->file.window.mapping)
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
	iput(buffer->file.window.mapping->host);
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
static void buffer_revoke(struct ut_pool *pool, struct ut_hold *hold)
{
	struct buffer *buffer = container_of(hold, struct buffer, hold);
	struct ut_cap *cap = ut_cap_deref(pool, &buffer->file.handle.ref);

	if (cap)
		ut_cap_delete(pool, cap);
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
	if (req->in_kernel)
		info.flags = req->mode;
	info.priv = buffer;
	dmabuf = dma_buf_export(&info);
	if (IS_ERR(dmabuf)) {
		free_buffer(buffer);
		return ERR_PTR(ut_file_reserve_fd(req, ERR_CAST(dmabuf)));
	}

	/* Linux lets go of the inode before it calls buffer_release(), which still unmaps it. */
	ihold(file_inode(dmabuf->file));
	buffer->file.window.mapping = dmabuf->file->f_mapping;
	ret = ut_file_reserve_fd(req, dmabuf->file);
	return ret ? ERR_PTR(ret) : buffer;
}

static void take_pages(struct ut_pool *pool, struct buffer *buffer, struct ut_mappable *m,
		       u32 first)
{
	struct page **page = buffer->pages;
	struct ut_run run;
	u32 index, i;

	ut_mappable_lock(m);
	ut_for_each_run(pool, m, first, first + buffer->count, index, run) {
		for (i = 0; i < run.pages; i++, page++) {
			*page = pfn_to_page(run.pfn + i);
			get_page(*page);
			cond_resched();
		}
	}
	ut_mappable_unlock(m);

	m->store->exposed = true;
	buffer->cache = m->cache;
	buffer->users = 1;
	buffer->live = true;
}

static struct ut_cap *find_source(struct ut_request *req, const struct ut_cmd_dmabuf *cmd)
{
	struct ut_call *call = &req->call;
	struct ut_cap *self = call->self, *cap;
	struct file *filp;

	if (!(cmd->hdr.flags & UT_DMABUF_OF_FD))
		return ut_find_pinnable(call, cmd->cap, cmd->rights);

	filp = req->in_kernel ? get_file(req->source) : fget(min_t(u64, cmd->cap, INT_MAX));
	cap = ut_file_cap(call, filp, min_t(u64, cmd->cap, INT_MAX));
	if (filp)
		fput(filp);
	if (IS_ERR(cap))
		return cap;
	call->self = cap;
	cap = ut_find_pinnable(call, UT_SELF, cmd->rights);
	call->self = self;
	return cap;
}

static struct ut_cap *check(struct ut_request *req, const struct ut_cmd_dmabuf *cmd)
{
	struct ut_call *call = &req->call;
	struct ut_cap *cap;
	int ret;

	if ((cmd->rights | UT_RIGHT_WRITE) != (UT_RIGHT_READ | UT_RIGHT_WRITE))
		return ERR_PTR(ut_fail_argument(call, "a dma-buf takes read, and maybe write"));
	if ((cmd->offset | cmd->length) & (PAGE_SIZE - 1))
		return ERR_PTR(ut_fail_argument(call, "%#llx bytes at %#llx are not whole pages",
						cmd->length, cmd->offset));
	cap = find_source(req, cmd);
	if (IS_ERR(cap))
		return cap;
	ret = ut_hold_prepare(call, cmd->cap, cap, UT_RIGHT_PIN, cmd->offset >> PAGE_SHIFT,
			      cmd->length >> PAGE_SHIFT);
	return ret ? ERR_PTR(ret) : cap;
}

static int export(struct ut_request *req)
{
	struct ut_cmd_dmabuf *cmd = req->cmd;
	u32 first = cmd->offset >> PAGE_SHIFT, count = cmd->length >> PAGE_SHIFT;
	struct ut_call *call = &req->call;
	struct ut_cap *source, *cap;
	struct buffer *buffer;
	int ret;

	source = check(req, cmd);
	if (IS_ERR(source))
		return PTR_ERR(source);
	buffer = new_buffer(req, count, cmd->rights & UT_RIGHT_WRITE);
	if (IS_ERR(buffer))
		return PTR_ERR(buffer);
	cap = ut_cap_derive(call, call->account, source, cmd->rights);
	if (IS_ERR(cap))
		return PTR_ERR(cap);
	ret = ut_window_open_direct(call, &buffer->file.window, cap, first, count, NULL);
	if (ret) {
		ut_cap_abort(call->pool, cap);
		return ret;
	}

	take_pages(call->pool, buffer, ut_to_mappable(cap->object), first);
	ut_hold_add(&buffer->hold, cap, first, count, buffer_revoke);
	ut_handle_open(call->pool, &buffer->file.handle, cap);
	cmd->fd = req->new_fd;
	return 0;
}

int ut_file_dmabuf(struct ut_request *req)
{
	struct ut_cmd_dmabuf *cmd = req->cmd;
	struct ut_grant *claim;
	int ret;

	if (!req->file->opener || !(cmd->hdr.flags & UT_DMABUF_OF_FD))
		return ut_identify_for(req, UT_SELF) ?: export(req);

	claim = ut_buffer_claim_get(&req->call);
	if (IS_ERR(claim))
		return PTR_ERR(claim);
	ret = export(req);
	ut_buffer_claim_put(req->call.pool, claim);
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
