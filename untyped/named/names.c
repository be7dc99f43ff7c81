// SPDX-License-Identifier: GPL-2.0-only
/*
 * The list of names, and the ioctls that create, destroy and list them.
 *
 * Each name holds a descriptor, and so the module: unloading is refused until
 * every name is destroyed.
 */
#include <linux/anon_inodes.h>
#include <linux/capability.h>
#include <linux/cred.h>
#include <linux/module.h>

#include "uapi/values.h"
#include "untyped/linux/pools.h"
#include "untyped/named/init.h"
#include "untyped/named/named.h"

/* Only root's calls take this. Using a node does not. */
static DEFINE_MUTEX(names_lock);
static LIST_HEAD(names);

static struct class names_class = { .name = KBUILD_MODNAME };

static const struct ut_kind * const kinds[] = {
	[UT_NAME_HEAP] = &ut_heap_kind,
	[UT_NAME_BUFFER] = &ut_buffer_kind,
	[UT_NAME_GRANT] = &ut_grant_kind,
};

/* The message does not repeat @name, which may hold anything. */
static int check_name(struct ut_call *call, const char *name)
{
	const char *problem = ut_name_problem(name);

	return problem ? ut_fail_argument(call, "%s", problem) : 0;
}

static struct ut_named *find_name(const char *name)
{
	struct ut_named *named;

	list_for_each_entry(named, &names, link)
		if (!strcmp(named->info.name, name))
			return named;
	return NULL;
}

static int check_unused(struct ut_call *call, const char *name)
{
	if (!strcmp(name, UT_FIRST_POOL))
		return ut_fail(call, UT_ERR_BUSY, UT_NO_CAP, "'default' is the first pool's name");
	if (find_name(name) || ut_pools_have(name))
		return ut_fail(call, UT_ERR_BUSY, UT_NO_CAP, "the name '%s' is taken", name);
	return 0;
}

/* devtmpfs would keep a file that is in the way, and say nothing. */
static int check_free(struct ut_call *call, const struct ut_named *named)
{
	const char *name = named->info.name;
	char path[UT_NAME_SIZE + 32];
	int ret = check_unused(call, name);

	if (ret)
		return ret;
	snprintf(path, sizeof(path), "/dev/%s%s", named->kind->prefix, name);
	if (ut_path_exists(path) || !strcmp(path, UT_HEAP_DIRECTORY))
		return ut_fail(call, UT_ERR_BUSY, UT_NO_CAP, "%s is taken by something else", path);
	return 0;
}

static int add_name(struct ut_call *call, struct ut_named *named)
{
	const struct ut_kind *kind = named->kind;
	int ret;

	named->dev.class = &names_class;
	ret = check_free(call, named);
	if (!ret && kind->prepare)
		ret = kind->prepare(call, named);
	if (ret)
		return ret;

	/* Whoever hears of the node may open it at once. */
	ut_node_enable(named);
	if (dev_set_name(&named->dev, "%s", named->info.name) || device_add(&named->dev)) {
		if (kind->retire)
			kind->retire(named);
		return ut_fail_linux(call, "a device node");
	}
	list_add_tail(&named->link, &names);
	return 0;
}

/*
 * Gives a node from ut_node_create() its name. On success the list has a reference to
 * the node, and the caller keeps its own. On failure, the caller discards the node.
 */
int ut_name_publish(struct ut_call *call, struct ut_named *named)
{
	int ret = check_name(call, named->info.name);

	if (ret)
		return ret;
	mutex_lock(&names_lock);
	ret = add_name(call, named);
	if (!ret)
		get_device(&named->dev);
	mutex_unlock(&names_lock);
	return ret;
}

/* Revokes a name that was published, unless that has been done. The caller has a reference. */
void ut_name_destroy(struct ut_named *named)
{
	struct ut_cmd_end_claim cmd = { .id = named->info.claim };
	struct file *cspace = NULL;
	struct ut_error error;

	mutex_lock(&names_lock);
	if (!list_empty(&named->link)) {
		list_del_init(&named->link);
		cspace = ut_node_disable(named);
		device_del(&named->dev);
		if (named->kind->retire)
			named->kind->retire(named);
	}
	mutex_unlock(&names_lock);
	if (!cspace)
		return;

	/* This fails if root has ended the claim already. */
	ut_file_call(cspace, UT_IOC_END_CLAIM, &cmd, &error, NULL);
	fput(cspace);
	put_device(&named->dev);
}

static int check_admin(struct ut_call *call, u32 reserved)
{
	if (!capable(CAP_SYS_ADMIN))
		return ut_fail(call, UT_ERR_NOT_PERMITTED, UT_NO_CAP,
			       "this call needs CAP_SYS_ADMIN");
	return reserved ? ut_fail_argument(call, "the reserved field is not zero") : 0;
}

static struct ut_named *create_node(struct ut_call *call, const struct ut_name *info, int fd)
{
	struct file *cspace = fget(fd);
	struct ut_named *named;

	if (cspace && cspace->f_op == &ut_file_ops)
		named = ut_node_create(call, kinds[info->kind], info, cspace);
	else
		named = ERR_PTR(ut_fail(call, UT_ERR_BAD_DESCRIPTOR, UT_NO_CAP,
					"descriptor %d is not a CSpace", fd));
	if (cspace)
		fput(cspace);
	return named;
}

/* Copies @from, with nothing after the name's end, and with the IDs that the kernel uses. */
static int read_info(struct ut_call *call, const struct ut_name *from, struct ut_name *info)
{
	kuid_t uid = make_kuid(current_user_ns(), from->uid);
	kgid_t gid = make_kgid(current_user_ns(), from->gid);
	size_t length = strnlen(from->name, UT_NAME_SIZE);

	*info = *from;
	memset(info->name + length, 0, UT_NAME_SIZE - length);
	info->uid = __kuid_val(uid);
	info->gid = __kgid_val(gid);

	if (!info->kind || info->kind >= ARRAY_SIZE(kinds))
		return ut_fail_argument(call, "%u is not a kind of name", info->kind);
	if (!info->mode || info->mode & ~0666)
		return ut_fail_argument(call, "a node's mode is within 0666, and not 0");
	if (!uid_valid(uid) || !gid_valid(gid))
		return ut_fail_argument(call, "%u:%u cannot own a node", from->uid, from->gid);
	return 0;
}

static int name_create(struct ut_request *req)
{
	struct ut_cmd_name_create *cmd = req->cmd;
	struct ut_call *call = &req->call;
	struct ut_named *named;
	struct ut_name info;
	int ret;

	ret = check_admin(call, cmd->reserved) ?: read_info(call, &cmd->name, &info);
	if (ret)
		return ret;
	named = create_node(call, &info, cmd->cspace);
	if (IS_ERR(named))
		return PTR_ERR(named);
	ret = ut_name_publish(call, named);
	if (ret)
		ut_node_discard(named);
	else
		put_device(&named->dev);
	return ret;
}

static int pool_create(struct ut_request *req)
{
	struct ut_cmd_pool_create *cmd = req->cmd;
	struct ut_call *call = &req->call;
	int ret;

	ret = check_admin(call, cmd->reserved) ?: check_name(call, cmd->name) ?:
	      ut_call_mutex(call, &names_lock);
	if (ret)
		return ret;
	ret = check_unused(call, cmd->name) ?: ut_pools_create(call, cmd);
	mutex_unlock(&names_lock);
	return ret;
}

static int fail_missing(struct ut_call *call, const char *name)
{
	return ut_fail(call, UT_ERR_NOT_FOUND, UT_NO_CAP, "there is no name '%s'", name);
}

static struct ut_named *get_name(struct ut_call *call, const struct ut_cmd_name *cmd)
{
	int ret = check_admin(call, cmd->reserved) ?: check_name(call, cmd->name);
	struct ut_named *named;

	if (ret)
		return ERR_PTR(ret);
	mutex_lock(&names_lock);
	named = find_name(cmd->name);
	if (named)
		get_device(&named->dev);
	mutex_unlock(&names_lock);
	return named ?: ERR_PTR(fail_missing(call, cmd->name));
}

static int name_destroy(struct ut_request *req)
{
	struct ut_named *named = get_name(&req->call, req->cmd);
	struct ut_cmd_name *cmd = req->cmd;

	if (named == ERR_PTR(-ENODEV))
		return ut_pools_destroy(&req->call, cmd->name);
	if (IS_ERR(named))
		return PTR_ERR(named);
	ut_name_destroy(named);
	put_device(&named->dev);
	return 0;
}

static int name_open(struct ut_request *req)
{
	struct ut_cmd_name *cmd = req->cmd;
	struct ut_named *named = get_name(&req->call, cmd);
	struct file *cspace;
	int ret;

	if (IS_ERR(named))
		return PTR_ERR(named);
	cspace = ut_node_cspace(named);
	put_device(&named->dev);
	ret = cspace ? ut_file_reserve_fd(req, cspace) : fail_missing(&req->call, cmd->name);
	if (!ret)
		cmd->fd = req->new_fd;
	return ret;
}

static int list_names(struct ut_request *req)
{
	int ret = check_admin(&req->call, 0);
	struct ut_named *named;
	struct ut_name *entry;

	if (ret)
		return ret;
	mutex_lock(&names_lock);
	list_for_each_entry(named, &names, link) {
		entry = ut_sink_next(req->call.sink);
		if (entry)
			*entry = named->info;
	}
	mutex_unlock(&names_lock);
	return 0;
}

static int private_heap_release(struct inode *inode, struct file *filp)
{
	ut_node_discard(filp->private_data);
	return 0;
}

static const struct file_operations private_heap_fops = {
	.owner = THIS_MODULE,
	.release = private_heap_release,
};

static int private_heap(struct ut_request *req)
{
	struct ut_cmd_private_heap *cmd = req->cmd;
	struct ut_name info = { .kind = UT_NAME_HEAP, .cache = cmd->cache };
	int ret = check_admin(&req->call, cmd->reserved);
	struct ut_named *named;
	struct file *filp;

	if (ret)
		return ret;
	named = create_node(&req->call, &info, cmd->cspace);
	if (IS_ERR(named))
		return PTR_ERR(named);
	ut_node_enable(named);
	cmd->major = MAJOR(named->dev.devt);
	cmd->minor = MINOR(named->dev.devt);

	filp = anon_inode_getfile("[untyped:heap]", &private_heap_fops, named, O_RDONLY);
	if (IS_ERR(filp))
		ut_node_discard(named);
	ret = ut_file_reserve_fd(req, filp);
	if (!ret)
		cmd->fd = req->new_fd;
	return ret;
}

#define FIRST_OP	_IOC_NR(UT_IOC_NAME_CREATE)
#define OP(name, type, last, handler, ...) \
	[_IOC_NR(UT_IOC_##name) - FIRST_OP] = \
		{ .run = (handler), UT_OP_ARGUMENT(type, last), __VA_ARGS__ }

static const struct ut_op name_ops[] = {
	OP(NAME_CREATE, ut_cmd_name_create, reserved, name_create),
	OP(NAME_DESTROY, ut_cmd_name, reserved, name_destroy),
	OP(NAME_OPEN, ut_cmd_name, reserved, name_open, .replies = true),
	OP(NAMES, ut_cmd_list, list, list_names, UT_OP_LISTS(ut_cmd_list, ut_name, claim)),
	OP(PRIVATE_HEAP, ut_cmd_private_heap, reserved, private_heap, .replies = true),
	OP(POOL_CREATE, ut_cmd_pool_create, reserved, pool_create, .replies = true),
};

int ut_names_init(void)
{
	int ret = class_register(&names_class);

	if (ret)
		return ret;
	ret = ut_nodes_init();
	if (ret)
		class_unregister(&names_class);
	else
		ut_ops_extend(name_ops, FIRST_OP, ARRAY_SIZE(name_ops));
	return ret;
}

void ut_names_exit(void)
{
	ut_nodes_exit();
	class_unregister(&names_class);
}
