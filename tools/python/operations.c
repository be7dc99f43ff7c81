// SPDX-License-Identifier: MIT
/*
 * The methods of untyped.CSpace, which are the model's operations.
 *
 * A method reads its arguments before it takes the descriptor, because reading
 * them can run Python code, which could close the CSpace.
 */
#include "native.h"

#include <sys/ioctl.h>
#include <time.h>

#define SLOTS_AT_ONCE	64
#define NS_PER_SECOND	1000000000ULL

static PyObject *number_or_raise(int err, __u64 number)
{
	return err ? raise_last(err) : PyLong_FromUnsignedLongLong(number);
}

PyDoc_STRVAR(cspace_claim_doc,
"claim($self, /, size, *, budget=0, pool=None, at=0, below=0)\n--\n\n"
"Take size bytes from a pool, as an untyped in slot 16.\n"
"\n"
"They start at the physical address at, and end at or below the address below. pool is\n"
"a name, and defaults to the pool that has at, or else the first.\n"
"\n"
"This is for a CSpace that was opened outside any grant, and works once. For a pool\n"
"other than the first, it must be the first operation.");

static PyObject *cspace_claim(struct cspace *self, PyObject *args, PyObject *keywords)
{
	__u64 size, budget = 0;
	struct place place = {};

	if (!PARSE(args, keywords, "O&|$O&zO&O&:claim",
		   KEYWORDS("size", "budget", "pool", "at", "below"),
		   to_u64, &size, to_u64, &budget, &place.pool, to_u64, &place.at,
		   to_u64, &place.below) || !cspace_is_open(self))
		return NULL;
	return none_or_raise(WITHOUT_GIL(claim_in(self->fd, &place, size, budget)));
}

PyDoc_STRVAR(cspace_delegate_doc,
"delegate($self, /, size, *, budget=0, rights=None)\n--\n\n"
"Return a Grant of size bytes from slot 16.");

static PyObject *cspace_delegate(struct cspace *self, PyObject *args, PyObject *keywords)
{
	unsigned int rights = UT_SAME_RIGHTS;
	__u64 size, budget = 0;

	if (!PARSE(args, keywords, "O&|$O&O&:delegate", KEYWORDS("size", "budget", "rights"),
		   to_u64, &size, to_u64, &budget, to_rights_or_none, &rights))
		return NULL;
	return new_grant(self, NULL, size, budget, rights);
}

PyDoc_STRVAR(cspace_retype_doc,
"retype($self, /, source, type, dest, *, size=0, bits=0, count=1, align=0, cache=None,\n"
"       reusable=False)\n--\n\n"
"Make count objects from the untyped source, in the empty slots from dest on.\n"
"\n"
"size, in bytes of whole pages, is for an 'untyped', 'frame' or 'mo'. bits is the log2\n"
"of a size, or of the slots of a 'cnode'. A reusable object's pages are free again\n"
"when it dies. Those of any other come back only with reset().");

static PyObject *cspace_retype(struct cspace *self, PyObject *args, PyObject *keywords)
{
	__u64 source, dest, bits = 0, count = 1;
	struct ut_shape shape = {};
	int reusable = false, err;

	if (!PARSE(args, keywords, "O&O&O&|$O&O&O&O&O&p:retype",
		   KEYWORDS("source", "type", "dest", "size", "bits", "count", "align", "cache",
			    "reusable"),
		   to_slot, &source, to_type, &shape.type, to_slot, &dest, to_u64, &shape.size,
		   to_u64, &bits, to_u64, &count, to_u64, &shape.align,
		   to_cache_or_none, &shape.cache, &reusable) || !cspace_is_open(self))
		return NULL;
	shape.size_bits = Py_MIN(bits, UINT32_MAX);
	if (reusable)
		err = WITHOUT_GIL(ut_retype_reusable(self->fd, source, &shape, dest, count,
						     UT_ANY_OFFSET, 0, NULL));
	else
		err = WITHOUT_GIL(ut_retype_shape(self->fd, source, &shape, dest, count,
						  UT_ANY_OFFSET, NULL));
	return none_or_raise(err);
}

/* For the operations that take one slot and return nothing. */
static PyObject *call_on(struct cspace *self, PyObject *args, PyObject *keywords,
			 const char *format, char *keyword, int (*call)(int cs, __u64 cap))
{
	__u64 cap;

	if (!PARSE(args, keywords, format, KEYWORDS(keyword), to_slot, &cap) ||
	    !cspace_is_open(self))
		return NULL;
	return none_or_raise(WITHOUT_GIL(call(self->fd, cap)));
}

PyDoc_STRVAR(cspace_reset_doc,
"reset($self, /, untyped)\n--\n\n"
"Make all of an untyped unused again. Nothing may live in it.");

static PyObject *cspace_reset(struct cspace *self, PyObject *args, PyObject *keywords)
{
	return call_on(self, args, keywords, "O&:reset", "untyped", ut_reset);
}

PyDoc_STRVAR(cspace_room_doc,
"room($self, /, untyped=16)\n--\n\n"
"Return an untyped's free bytes, and its longest free run.");

static PyObject *cspace_room(struct cspace *self, PyObject *args, PyObject *keywords)
{
	__u64 untyped = UT_SLOT_UNTYPED, free, longest;
	int err;

	if (!PARSE(args, keywords, "|O&:room", KEYWORDS("untyped"), to_slot, &untyped) ||
	    !cspace_is_open(self))
		return NULL;
	err = WITHOUT_GIL(ut_room(self->fd, untyped, &free, &longest));
	return err ? raise_last(err) : Py_BuildValue("KK", free, longest);
}

PyDoc_STRVAR(cspace_copy_doc,
"copy($self, /, source, dest, *, rights=None, badge=0)\n--\n\n"
"Derive a child of a capability, with the same rights or fewer.");

static PyObject *cspace_copy(struct cspace *self, PyObject *args, PyObject *keywords)
{
	unsigned int rights = UT_SAME_RIGHTS;
	__u64 source, dest, badge = 0;

	if (!PARSE(args, keywords, "O&O&|$O&O&:copy", KEYWORDS("source", "dest", "rights", "badge"),
		   to_slot, &source, to_slot, &dest, to_rights_or_none, &rights, to_u64, &badge) ||
	    !cspace_is_open(self))
		return NULL;
	return none_or_raise(WITHOUT_GIL(ut_mint(self->fd, source, dest, rights, badge)));
}

PyDoc_STRVAR(cspace_move_doc,
"move($self, /, source, dest)\n--\n\n"
"Put a capability in another slot.");

static PyObject *cspace_move(struct cspace *self, PyObject *args, PyObject *keywords)
{
	__u64 source, dest;

	if (!PARSE(args, keywords, "O&O&:move", KEYWORDS("source", "dest"),
		   to_slot, &source, to_slot, &dest) || !cspace_is_open(self))
		return NULL;
	return none_or_raise(WITHOUT_GIL(ut_move(self->fd, source, dest)));
}

PyDoc_STRVAR(cspace_delete_doc,
"delete($self, /, cap)\n--\n\n"
"Empty a slot. The capability's children pass to its parent.");

static PyObject *cspace_delete(struct cspace *self, PyObject *args, PyObject *keywords)
{
	return call_on(self, args, keywords, "O&:delete", "cap", ut_delete);
}

PyDoc_STRVAR(cspace_revoke_doc,
"revoke($self, /, cap)\n--\n\n"
"Destroy all that was derived from a capability, mappings included, and keep it.");

static PyObject *cspace_revoke(struct cspace *self, PyObject *args, PyObject *keywords)
{
	return call_on(self, args, keywords, "O&:revoke", "cap", ut_revoke);
}

PyDoc_STRVAR(cspace_info_doc,
"info($self, /, cap)\n--\n\n"
"Return the Info of a slot, which may be empty.");

static PyObject *cspace_info(struct cspace *self, PyObject *args, PyObject *keywords)
{
	struct ut_cap_info found;
	__u64 cap;
	int err;

	if (!PARSE(args, keywords, "O&:info", KEYWORDS("cap"), to_slot, &cap) ||
	    !cspace_is_open(self))
		return NULL;
	err = WITHOUT_GIL(ut_info(self->fd, cap, &found));
	return err ? raise_last(err) : new_info(&found);
}

static int add_slot(PyObject *all, const struct ut_cap_info *cap)
{
	PyObject *index = PyLong_FromLong(cap->index), *value = index ? new_info(cap) : NULL;
	int err = value ? PyDict_SetItem(all, index, value) : -1;

	Py_XDECREF(index);
	Py_XDECREF(value);
	return err;
}

PyDoc_STRVAR(cspace_slots_doc,
"slots($self, /, cnode=None)\n--\n\n"
"Return the Info of each occupied slot of a CNode, or of the root, by index.");

static PyObject *cspace_slots(struct cspace *self, PyObject *args, PyObject *keywords)
{
	struct ut_cap_info caps[SLOTS_AT_ONCE];
	__u64 cnode = UT_SELF, first = 0;
	int count = SLOTS_AT_ONCE;
	PyObject *all;

	if (!PARSE(args, keywords, "|O&:slots", KEYWORDS("cnode"), to_slot_or_none, &cnode) ||
	    !cspace_is_open(self))
		return NULL;
	for (all = PyDict_New(); all && count == SLOTS_AT_ONCE; first += SLOTS_AT_ONCE) {
		count = WITHOUT_GIL(ut_slots(self->fd, cnode, first, caps, SLOTS_AT_ONCE, NULL));
		if (count < 0)
			Py_SETREF(all, raise_last(count));
		for (int i = 0; all && i < count; i++)
			if (add_slot(all, &caps[i]))
				Py_CLEAR(all);
	}
	return all;
}

PyDoc_STRVAR(cspace_export_doc,
"export($self, /, cap, *, rights=None)\n--\n\n"
"Return a new descriptor that holds a child of a capability. The caller closes it.");

static PyObject *cspace_export(struct cspace *self, PyObject *args, PyObject *keywords)
{
	unsigned int rights = UT_SAME_RIGHTS;
	__u64 cap;
	int fd;

	if (!PARSE(args, keywords, "O&|$O&:export", KEYWORDS("cap", "rights"),
		   to_slot, &cap, to_rights_or_none, &rights) || !cspace_is_open(self))
		return NULL;
	fd = WITHOUT_GIL(ut_export(self->fd, cap, rights, 0));
	return fd < 0 ? raise_last(fd) : PyLong_FromLong(fd);
}

PyDoc_STRVAR(cspace_import_fd_doc,
"import_fd($self, /, fd, dest, *, rights=None)\n--\n\n"
"Put a child of a descriptor's capability in a slot. fd may be a Buffer.");

static PyObject *cspace_import_fd(struct cspace *self, PyObject *args, PyObject *keywords)
{
	unsigned int rights = UT_SAME_RIGHTS;
	PyObject *file;
	__u64 dest;
	int fd;

	if (!PARSE(args, keywords, "OO&|$O&:import_fd", KEYWORDS("fd", "dest", "rights"),
		   &file, to_slot, &dest, to_rights_or_none, &rights))
		return NULL;
	fd = PyObject_AsFileDescriptor(file);
	if (fd < 0 || !cspace_is_open(self))
		return NULL;
	return none_or_raise(WITHOUT_GIL(ut_import(self->fd, fd, dest, rights)));
}

PyDoc_STRVAR(cspace_commit_doc,
"commit($self, /, mo, first, count, *, source=16)\n--\n\n"
"Fill the holes among count pages of a MemoryObject from the untyped source.\n"
"\n"
"Return how many holes there were.");

static PyObject *cspace_commit(struct cspace *self, PyObject *args, PyObject *keywords)
{
	__u64 mo, first, count, source = UT_SLOT_UNTYPED, pages = 0;
	int err;

	if (!PARSE(args, keywords, "O&O&O&|$O&:commit", KEYWORDS("mo", "first", "count", "source"),
		   to_slot, &mo, to_u64, &first, to_u64, &count, to_slot, &source) ||
	    !cspace_is_open(self))
		return NULL;
	err = WITHOUT_GIL(ut_commit(self->fd, mo, first, count, source, &pages));
	return number_or_raise(err, pages);
}

PyDoc_STRVAR(cspace_decommit_doc,
"decommit($self, /, mo, first, count)\n--\n\n"
"Turn count pages of a MemoryObject into holes. Return how many were present.");

static PyObject *cspace_decommit(struct cspace *self, PyObject *args, PyObject *keywords)
{
	__u64 mo, first, count, pages = 0;
	int err;

	if (!PARSE(args, keywords, "O&O&O&:decommit", KEYWORDS("mo", "first", "count"),
		   to_slot, &mo, to_u64, &first, to_u64, &count) || !cspace_is_open(self))
		return NULL;
	err = WITHOUT_GIL(ut_decommit(self->fd, mo, first, count, &pages));
	return number_or_raise(err, pages);
}

PyDoc_STRVAR(cspace_snapshot_doc,
"snapshot($self, /, mo, dest, *, source=16, expendable=False)\n--\n\n"
"Clone a MemoryObject, copy-on-write. The untyped source pays for the copies.\n"
"\n"
"If source runs out, an expendable snapshot is lost and the writer goes on.");

static PyObject *cspace_snapshot(struct cspace *self, PyObject *args, PyObject *keywords)
{
	__u64 mo, dest, source = UT_SLOT_UNTYPED;
	int expendable = false;
	unsigned int flags;

	if (!PARSE(args, keywords, "O&O&|$O&p:snapshot",
		   KEYWORDS("mo", "dest", "source", "expendable"),
		   to_slot, &mo, to_slot, &dest, to_slot, &source, &expendable) ||
	    !cspace_is_open(self))
		return NULL;
	flags = expendable ? UT_SNAPSHOT_EXPENDABLE : 0;
	return none_or_raise(WITHOUT_GIL(ut_snapshot_flags(self->fd, mo, dest, source, flags)));
}

PyDoc_STRVAR(cspace_map_doc,
"map($self, /, cap, *, rights=None, offset=0, size=0, demand=None)\n--\n\n"
"Return a Mapping of a Frame or MemoryObject, from offset to the end unless size is given.\n"
"\n"
"rights default to read, and write if cap has that. Touching a hole commits a page\n"
"from the untyped demand, and without one is SIGBUS.");

static PyObject *cspace_map(struct cspace *self, PyObject *args, PyObject *keywords)
{
	__u64 cap, offset = 0, size = 0, demand = UT_NO_CAP;
	unsigned int rights = UT_SAME_RIGHTS;
	struct ut_mapping mapping;
	struct ut_cap_info found;
	int err;

	if (!PARSE(args, keywords, "O&|$O&O&O&O&:map",
		   KEYWORDS("cap", "rights", "offset", "size", "demand"),
		   to_slot, &cap, to_rights_or_none, &rights, to_u64, &offset, to_u64, &size,
		   to_slot_or_none, &demand) || !cspace_is_open(self))
		return NULL;
	err = WITHOUT_GIL(ut_info(self->fd, cap, &found));
	if (err)
		return raise_last(err);
	if (found.type == UT_TYPE_FRAME || found.type == UT_TYPE_MO) {
		if (offset >= found.size || size > found.size - offset)
			return raise_own(EINVAL, UT_ERR_INVALID_ARGUMENT,
					 "the range goes past the object's end, at %llu",
					 found.size);
		size = size ?: found.size - offset;
	}
	if (rights == UT_SAME_RIGHTS)
		rights = UT_RIGHT_READ | (found.rights & UT_RIGHT_WRITE);
	err = WITHOUT_GIL(ut_mmap_range(self->fd, cap, demand, offset, size, rights, &mapping));
	return err ? raise_last(err) : new_mapping(&mapping, rights & UT_RIGHT_WRITE);
}

PyDoc_STRVAR(cspace_sync_doc,
"sync($self, /, frame, owner, offset, length)\n--\n\n"
"Pass bytes of a Frame to a 'device' or back to the 'cpu', as Buffer.sync() does.");

static PyObject *cspace_sync(struct cspace *self, PyObject *args, PyObject *keywords)
{
	__u64 frame, offset, length;
	unsigned int owner;

	if (!PARSE(args, keywords, "O&O&O&O&:sync", KEYWORDS("frame", "owner", "offset", "length"),
		   to_slot, &frame, to_owner, &owner, to_u64, &offset, to_u64, &length) ||
	    !cspace_is_open(self))
		return NULL;
	return none_or_raise(WITHOUT_GIL(ut_sync(self->fd, frame, offset, length, owner)));
}

PyDoc_STRVAR(cspace_signal_doc,
"signal($self, /, notification)\n--\n\n"
"Set a Notification, and OR the capability's badge into its word.");

static PyObject *cspace_signal(struct cspace *self, PyObject *args, PyObject *keywords)
{
	return call_on(self, args, keywords, "O&:signal", "notification", ut_signal);
}

static int to_deadline(PyObject *timeout, __u64 *deadline)
{
	double seconds = timeout == Py_None ? INFINITY : PyFloat_AsDouble(timeout);
	struct timespec now;

	if (PyErr_Occurred())
		return 0;
	if (isnan(seconds) || seconds < 0) {
		PyErr_Format(PyExc_ValueError, "%R is not a timeout in seconds", timeout);
		return 0;
	}
	clock_gettime(CLOCK_MONOTONIC, &now);
	if (!seconds)
		*deadline = UT_NO_WAIT;
	else if (seconds > INT64_MAX / NS_PER_SECOND)
		*deadline = UT_FOREVER;
	else
		*deadline = now.tv_sec * NS_PER_SECOND + now.tv_nsec +
			    (__u64)(seconds * NS_PER_SECOND);
	return 1;
}

PyDoc_STRVAR(cspace_wait_doc,
"wait($self, /, notification, timeout=None)\n--\n\n"
"Wait until a Notification is set, clear it, and return its word.\n"
"\n"
"Other threads and signal handlers run meanwhile. After timeout seconds the Error is\n"
"TimedOut, or WouldBlock if timeout is 0.");

/* ut_wait() would repeat an interrupted wait, and Python's signal handlers would never run. */
static PyObject *cspace_wait(struct cspace *self, PyObject *args, PyObject *keywords)
{
	struct ut_error error = {};
	struct ut_cmd_wait cmd = {
		.hdr = { .size = sizeof(cmd), .error = (uintptr_t)&error },
		.deadline = UT_FOREVER,
	};

	if (!PARSE(args, keywords, "O&|O&:wait", KEYWORDS("notification", "timeout"),
		   to_slot, &cmd.notification, to_deadline, &cmd.deadline))
		return NULL;
	while (!PyErr_CheckSignals() && cspace_is_open(self)) {
		int number = WITHOUT_GIL(ioctl(self->fd, UT_IOC_WAIT, &cmd) ? errno : 0);

		if (!number)
			return PyLong_FromUnsignedLongLong(cmd.badges);
		if (number != EINTR)
			return raise_error(number, &error);
	}
	return NULL;
}

PyDoc_STRVAR(cspace_close_doc,
"close($self, /)\n--\n\n"
"Close this descriptor. The CSpace lives on while others or mappings use it.");

PyDoc_STRVAR(cspace_fileno_doc,
"fileno($self, /)\n--\n\n"
"Return the CSpace's descriptor, which this object owns.");

PyMethodDef cspace_methods[] = {
	METHOD("claim", cspace_claim),
	METHOD("delegate", cspace_delegate),
	METHOD("retype", cspace_retype),
	METHOD("reset", cspace_reset),
	METHOD("room", cspace_room),
	METHOD("copy", cspace_copy),
	METHOD("move", cspace_move),
	METHOD("delete", cspace_delete),
	METHOD("revoke", cspace_revoke),
	METHOD("info", cspace_info),
	METHOD("slots", cspace_slots),
	METHOD("export", cspace_export),
	METHOD("import_fd", cspace_import_fd),
	METHOD("commit", cspace_commit),
	METHOD("decommit", cspace_decommit),
	METHOD("snapshot", cspace_snapshot),
	METHOD("map", cspace_map),
	METHOD("sync", cspace_sync),
	METHOD("signal", cspace_signal),
	METHOD("wait", cspace_wait),
	{ "fileno", (PyCFunction)cspace_fileno, METH_NOARGS, cspace_fileno_doc },
	{ "close", (PyCFunction)cspace_close, METH_NOARGS, cspace_close_doc },
	{ "__enter__", (PyCFunction)cspace_enter, METH_NOARGS, NULL },
	{ "__exit__", cspace_exit, METH_VARARGS, NULL },
	{}
};
