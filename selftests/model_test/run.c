// SPDX-License-Identifier: GPL-2.0-only
/* Running a step on the module and on the model, and comparing the two. */
#include <unistd.h>

#include "../abi.h"
#include "steps.h"

struct descriptor *descriptors[NR_DESCRIPTORS];

enum { CHANGES = 1, ANY_DESCRIPTOR = 2, MAKES_DESCRIPTOR = 4, LISTS = 8 };

#define OPERATION(name, fn, traits) \
	[_IOC_NR(UT_IOC_##name)] = { fn, traits }

static const struct operation {
	void (*predict)(struct call *call);
	unsigned int traits;
} operations[] = {
	OPERATION(CLAIM, model_claim, MAKES_DESCRIPTOR),
	OPERATION(GRANT, model_grant, MAKES_DESCRIPTOR),
	OPERATION(END_GRANT, model_end_grant, CHANGES),
	OPERATION(COPY, model_copy, 0),
	OPERATION(MOVE, model_move, 0),
	OPERATION(DELETE, model_delete, CHANGES),
	OPERATION(REVOKE, model_revoke, CHANGES),
	OPERATION(INFO, model_info, ANY_DESCRIPTOR),
	OPERATION(SLOTS, model_slots, LISTS),
	OPERATION(TREE, model_tree, LISTS),
	OPERATION(EXPORT, model_export, MAKES_DESCRIPTOR),
	OPERATION(IMPORT, model_import, 0),
	OPERATION(DMABUF, model_dmabuf, MAKES_DESCRIPTOR),
	OPERATION(RETYPE, model_retype, 0),
	OPERATION(UNTYPE, model_untype, CHANGES),
	OPERATION(RESET, model_reset, 0),
	OPERATION(BUFFER, model_buffer, MAKES_DESCRIPTOR),
	OPERATION(ROOM, model_room, ANY_DESCRIPTOR),
	OPERATION(COMMIT, model_commit, 0),
	OPERATION(DECOMMIT, model_decommit, CHANGES),
	OPERATION(RESIZE, model_resize, CHANGES),
	OPERATION(QUERY, model_query, ANY_DESCRIPTOR),
	OPERATION(SNAPSHOT, model_snapshot, CHANGES),
	OPERATION(MAP, model_map, 0),
	OPERATION(UNMAP, model_unmap, CHANGES),
	OPERATION(PROTECT, model_protect, 0),
	OPERATION(REGION, model_region, ANY_DESCRIPTOR),
	OPERATION(COW_POOL, model_cow_pool, CHANGES),
	OPERATION(SIGNAL, model_signal, ANY_DESCRIPTOR),
	OPERATION(WAIT, model_wait, ANY_DESCRIPTOR),
};

static struct call call;

const char *step_name(__u32 what)
{
	static const char *const names[] = {
		[STEP_CLOSE] = "close", [STEP_MMAP] = "mmap", [STEP_MUNMAP] = "munmap",
		[STEP_MPROTECT] = "mprotect", [STEP_READ] = "read", [STEP_WRITE] = "write",
	};

	return what < ARRAY_SIZE(names) ? names[what] : abi_find_call(what)->name;
}

void print_step(const struct step *step)
{
	const struct abi_call *abi = abi_find_call(step->what);

	fprintf(stderr, "#   %s", step_name(step->what));
	if (abi || step->what == STEP_CLOSE || step->what == STEP_MMAP)
		fprintf(stderr, " fd%u", step->via);
	if (abi)
		abi_print(abi->arg, &step->arg);
	else if (step->what != STEP_CLOSE)
		fprintf(stderr, " view%u", step->other);

	if (step->what == STEP_MMAP || step->what == STEP_MPROTECT)
		fprintf(stderr, " prot=%d", step->mapping.prot);
	if (step->what == STEP_MMAP)
		fprintf(stderr, " first=%llu count=%llu", step->mapping.first, step->mapping.count);
	if (step->what == STEP_READ || step->what == STEP_WRITE)
		fprintf(stderr, " page=%llu part=%u%s", step->access.page, step->access.part,
			step->access.as_debugger ? " as a debugger" : "");
	if (step->what == UT_IOC_IMPORT ||
	    (abi && operations[_IOC_NR(step->what)].traits & MAKES_DESCRIPTOR))
		fprintf(stderr, " %s fd%u", step->what == UT_IOC_IMPORT ? "from" : "as", step->other);
	if (step->what == UT_IOC_END_GRANT)
		fprintf(stderr, " of fd%u", step->other);
	fputc('\n', stderr);
}

static void compare(const char *name, const struct abi_struct *type, const void *got,
		    const void *expected)
{
	if (!memcmp(got, expected, type->size))
		return;
	for (__u32 i = 0; i < type->nr_fields; i++) {
		const struct abi_field *field = &type->fields[i];

		if (abi_get(got, field) != abi_get(expected, field))
			disagree("%s: %s is %#llx, and the model has %#llx", name, field->name,
				 abi_get(got, field), abi_get(expected, field));
	}
}

static void compare_errors(const char *name, int ret)
{
	const struct ut_error *got = &last_error, *nearest = call.refusals;

	for (int i = 0; i < call.nr_refusals; i++) {
		if (ret && !memcmp(got, &call.refusals[i], offsetof(struct ut_error, message)))
			return;
		if (call.refusals[i].code == got->code)
			nearest = &call.refusals[i];
	}
	if (!call.nr_refusals)
		disagree("%s failed with code %u (%s), and the model succeeded", name, got->code,
			 got->message);
	else
		disagree("%s gave code %u at %#llx, %llu of %llu (%s), and the model %u at %#llx, %llu of %llu",
			 name, got->code, got->slot, got->needed, got->available, got->message,
			 nearest->code, nearest->slot, nearest->needed, nearest->available);
}

/* A buffer from a pool takes the place of an opener, for the next one. */
static bool stands_for_opener(const struct operation *operation)
{
	return call.self->from_pool && operation->predict == model_buffer &&
	       call.arg.buffer.untyped == UT_NO_CAP;
}

static void predict(const struct operation *operation)
{
	if (call.self && !call.self->live)
		refuse(&call, UT_ERR_REVOKED, UT_SELF);
	else if (call.self && call.self->object->type != UT_TYPE_CNODE &&
		 !(operation->traits & ANY_DESCRIPTOR) && !stands_for_opener(operation))
		refuse(&call, UT_ERR_INVALID_OPERATION, UT_SELF);
	else
		operation->predict(&call);
	if (!call.nr_refusals && operation->traits & CHANGES)
		settle();
}

/* The address of the untyped that a grant has just made, which is last in the tree. */
static __u64 ask_granted_address(int fd, __u64 source)
{
	struct ut_cap_info last = {};
	int total = cmd_list(fd, UT_IOC_TREE, source, NULL, 0);

	CALL_WITH(fd, UT_IOC_TREE, ut_cmd_cap_list, .cap = source,
		  .list = { (uintptr_t)&last, total - 1, sizeof(last), 1, 0 });
	return last.phys;
}

/* Makes the call that is in call.arg. */
static enum outcome call_both(int fd, const struct abi_call *abi)
{
	const struct operation *operation = &operations[_IOC_NR(abi->request)];
	struct ut_cap_info source = {};
	int ret;

	if (operation->traits & LISTS) {
		call.arg.list.list.entries = (uintptr_t)call.got_listed;
		call.arg.list.list.entry_size = sizeof(*call.got_listed);
	}
	call.got = call.arg;
	ret = cmd_call(fd, abi->request, &call.got, abi->arg->size);
	call.arg.hdr = call.got.hdr;

	/* What a budget pays for is not in the ABI. Such a failure must leave no trace. */
	if (ret && last_error.resource == UT_RESOURCE_BUDGET) {
		if (last_error.needed <= last_error.available)
			disagree("%s needs %llu bytes of budget, and fails with %llu free", abi->name,
				 last_error.needed, last_error.available);
		return OVER_BUDGET;
	}
	if (ret && abi->request == UT_IOC_CLAIM) {
		disagree("a claim failed (%s); the model needs a pool of 64 MiB",
			 last_error.message);
		return REFUSED;
	}
	if (!ret && abi->request == UT_IOC_COMMIT && call.arg.commit.count >= HUGE_PAGES)
		cmd_info(fd, call.arg.commit.untyped, &source);
	call.got_watermark = source.watermark;
	if (!ret && abi->request == UT_IOC_GRANT && call.arg.grant.size)
		call.got_phys = ask_granted_address(fd, call.arg.grant.untyped);
	call.failed = ret;

	call.nr_refusals = 0;
	predict(operation);
	if (ret || call.nr_refusals) {
		compare_errors(abi->name, ret);
		return REFUSED;
	}

	compare(abi->name, abi->arg, &call.got, &call.arg);
	for (__u32 i = 0; operation->traits & LISTS && i < call.arg.list.list.count; i++) {
		if (memcmp(&call.got_listed[i], &call.listed[i], sizeof(*call.listed)))
			compare(abi->name, abi_find_struct("ut_cap_info"), &call.got_listed[i],
				&call.listed[i]);
	}
	return SUCCEEDED;
}

/* Nothing would show where the new untyped is, so the model could not follow. */
static bool is_blind_grant(const struct step *step)
{
	struct call trial = { .self = call.self };
	const struct cap *source;

	if (step->what != UT_IOC_GRANT || !step->arg.grant.size)
		return false;
	source = find_cap(&trial, step->arg.grant.untyped, UT_TYPE_UNTYPED, 0);
	return source && !(source->rights & UT_RIGHT_PHYS);
}

static enum outcome run_ioctl(const struct step *step)
{
	bool makes = operations[_IOC_NR(step->what)].traits & MAKES_DESCRIPTOR;
	struct descriptor *via = descriptors[step->via], **other = &descriptors[step->other];
	bool claims = step->what == UT_IOC_CLAIM, imports = step->what == UT_IOC_IMPORT;
	enum outcome outcome;
	int fd;

	if ((!claims && (!via || via->cap->dmabuf)) || (makes && *other) ||
	    (imports && !*other))
		return SKIPPED;

	call.arg = step->arg;
	call.self = claims ? NULL : via->cap;
	if (is_blind_grant(step))
		return SKIPPED;
	if (step->what == UT_IOC_END_GRANT && *other)
		call.arg.end_grant.id = (*other)->cap->payer->id;
	if (imports) {
		call.arg.import.fd = (*other)->fd;
		call.imported = (*other)->cap;
	}
	fd = claims ? open_device() : via->fd;
	outcome = call_both(fd, abi_find_call(step->what));

	if (makes && outcome == SUCCEEDED) {
		*other = model_alloc(sizeof(**other));
		**other = (struct descriptor){ call.exported, claims ? fd : call.exported_fd, 1 };
	}
	return outcome;
}

void drop_descriptor(struct descriptor *descriptor)
{
	if (--descriptor->users)
		return;
	delete_cap(descriptor->cap);
	settle();
}

static enum outcome dispatch(const struct step *step)
{
	struct descriptor **via = &descriptors[step->via];

	if (_IOC_TYPE(step->what) == UT_IOC_TYPE)
		return run_ioctl(step);
	if (step->what != STEP_CLOSE)
		return run_view_step(step);
	if (!*via)
		return SKIPPED;

	close((*via)->fd);
	drop_descriptor(*via);
	*via = NULL;
	return SUCCEEDED;
}

enum outcome run_step(const struct step *step)
{
	enum outcome outcome = dispatch(step);

	learn_frames();
	return outcome;
}

void close_all(void)
{
	for (int i = 0; i < NR_DESCRIPTORS; i++)
		run_step(&(struct step){ .what = STEP_CLOSE, .via = i });
	for (int i = 0; i < NR_VIEWS; i++)
		run_step(&(struct step){ .what = STEP_MUNMAP, .other = i });
}

static __u64 inspections;

static bool look(int via, __u32 what, union argument arg)
{
	inspections++;
	return run_ioctl(&(struct step){ .what = what, .via = via, .arg = arg }) == SUCCEEDED &&
	       !disagreement();
}

#define LOOK(via, name, member, ...) \
	look(via, UT_IOC_##name, (union argument){ .member = { __VA_ARGS__ } })

/* The holes need no look, since a listing has shown how many pages there are. */
static void inspect_pages(int via, __u64 address, const struct object *mo)
{
	bool agreed = true;

	for (size_t i = 0; agreed && i < mo->nr_pages; i += call.got.query.run) {
		__u64 first = mo->pages[i].index, count = 1;

		while (i + count < mo->nr_pages && mo->pages[i + count].index == first + count)
			count++;
		agreed = LOOK(via, QUERY, query, .cap = address, .first = first, .count = count);
	}
}

static void inspect_object(int via, __u64 address, const struct object *object)
{
	__u64 at = 0;

	if (object->type == UT_TYPE_CNODE)
		LOOK(via, SLOTS, list, .cap = address, .list.count = MAX_LISTED);
	if (object->type == UT_TYPE_UNTYPED && !object->parent)
		LOOK(via, TREE, list, .cap = address, .list.count = MAX_LISTED);
	if (object->type == UT_TYPE_MO)
		inspect_pages(via, address, object);
	while (object->type == UT_TYPE_VSPACE &&
	       LOOK(via, REGION, region, .vspace = address, .address = at))
		at = call.got.region.address + call.got.region.length;
}

/* Compares all that the descriptors show, each object once. Returns the calls made. */
__u64 inspect(int monitor, __u64 slots_elsewhere)
{
	struct reachable list[MAX_LISTED];
	struct ut_cmd_pool pool = {};
	__u64 caps = slots_elsewhere;

	inspections = 0;
	for_each(object, objects)
		object->needed = true;
	for (int via = 0; via < NR_DESCRIPTORS; via++) {
		int count = descriptors[via] ?
			    list_reachable(descriptors[via]->cap, list, ARRAY_SIZE(list)) : 0;

		for (int i = 0; i < count; i++) {
			struct object *object = list[i].cap->object;

			if (object->needed && list[i].cap->rights & UT_RIGHT_READ) {
				object->needed = false;
				inspect_object(via, list[i].address, object);
			}
		}
	}

	for_each(cap, caps)
		caps++;
	if (CALL(monitor, UT_IOC_POOL, &pool) || pool.slots != caps)
		disagree("%llu slots are in use, and the model has %llu", pool.slots, caps);
	return inspections;
}
