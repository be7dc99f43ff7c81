// SPDX-License-Identifier: MIT
/*
 * untyped.Grant: a CSpace with memory of its own, which closing takes back.
 */
#include "native.h"

#include <untyped-names.h>

/* In smallest budgets: what a new claim needs besides the budget that it grants. */
#define CLAIM_HEADROOM	2

/* The Grant has its own descriptor for the granter, whose CSpace may be closed first. */
struct grant {
	struct cspace cspace;
	struct ut_delegation delegation;
	int granter;
};

/* Gives pool 0 unless another is meant. A claim inside a named grant names no pool. */
static int choose_pool(int opener, const struct place *place, struct ut_pool_entry *pool)
{
	*pool = (struct ut_pool_entry){};
	if (place->pool)
		return ut_find_pool(opener, place->pool, pool);
	if (place->at && !*(getenv(UT_GRANT_VARIABLE) ?: ""))
		return ut_find_pool_at(opener, place->at, pool);
	return 0;
}

int claim_in(int opener, const struct place *place, __u64 size, __u64 budget)
{
	struct ut_pool_entry pool;

	return choose_pool(opener, place, &pool) ?:
	       ut_claim_from(opener, pool.id, place->at, size, budget, place->below, 0, NULL);
}

/* Claims enough for a grant, whose *@budget may be set if it is 0. */
static int claim_for(int opener, const struct place *place, __u64 size, __u64 *budget)
{
	struct ut_cmd_version version;
	struct ut_pool_entry pool;
	__u64 wanted;
	int err = ut_version(opener, &version) ?: choose_pool(opener, place, &pool);

	if (err)
		return err;
	/* A no-map pool has too little for budgets of an eighth, and its Frames need less. */
	if (!*budget && pool.backing == UT_BACKING_NO_MAP)
		*budget = Py_MAX(size / 64 / version.page_size * version.page_size,
				 version.min_budget);
	wanted = *budget ?: size / 8 / version.page_size * version.page_size;
	return claim_in(opener, place, size, wanted + CLAIM_HEADROOM * version.min_budget);
}

static int make(struct grant *self, const struct place *place, __u64 size, __u64 budget,
		unsigned int rights, bool may_claim)
{
	struct ut_cap_info source;
	/* This comes first, since any other call would put an opener's CSpace in the first pool. */
	int err = place ? claim_for(self->granter, place, size, &budget) : 0;

	err = err ?: ut_info(self->granter, UT_SLOT_UNTYPED, &source);
	/* Outside a grant, the default CSpace is an opener that has yet to claim. */
	if (!err && may_claim && source.type == UT_TYPE_EMPTY)
		err = claim_for(self->granter, &(struct place){}, size, &budget) ?:
		      ut_info(self->granter, UT_SLOT_UNTYPED, &source);
	if (err)
		return err;
	if (rights == UT_SAME_RIGHTS)
		rights = source.rights & UT_DELEGATE_RIGHTS;
	return ut_delegate(self->granter, size, budget, rights, 0, &self->delegation);
}

static int open_granter(const struct cspace *cspace)
{
	if (!cspace)
		return default_cspace();
	return cspace_is_open(cspace) ? duplicate_fd(cspace->fd) : -1;
}

PyObject *new_grant(const struct cspace *from, const struct place *place, __u64 size, __u64 budget,
		    unsigned int rights)
{
	__u64 page = getpagesize();
	struct grant *self;
	int err;

	if (size > INT64_MAX || budget > INT64_MAX)
		return raise_own(EINVAL, UT_ERR_INVALID_ARGUMENT, "no grant can have %llu bytes",
				 Py_MAX(size, budget));
	self = PyObject_New(struct grant, &grant_type);
	if (!self)
		return NULL;
	self->cspace.fd = -1;
	self->granter = open_granter(from);
	if (self->granter >= 0) {
		err = WITHOUT_GIL(make(self, place, (size + page - 1) & -page,
				       (budget + page - 1) & -page, rights, !from));
		if (!err) {
			self->cspace.fd = self->delegation.fd;
			return (PyObject *)self;
		}
		raise_last(err);
	}
	Py_DECREF(self);
	return NULL;
}

static PyObject *grant_new(PyTypeObject *type, PyObject *args, PyObject *keywords)
{
	unsigned int rights = UT_SAME_RIGHTS;
	struct cspace *from = NULL;
	__u64 size, budget = 0;
	struct place place = {};

	(void)type;
	if (!PARSE(args, keywords, "O&|$O&O&zO&O&O&:Grant",
		   KEYWORDS("size", "budget", "rights", "pool", "at", "below", "cspace"),
		   to_u64, &size, to_u64, &budget, to_rights_or_none, &rights, &place.pool,
		   to_u64, &place.at, to_u64, &place.below, to_cspace_or_none, &from))
		return NULL;
	if (!place.pool && !place.at && !place.below)
		return new_grant(from, NULL, size, budget, rights);
	if (from || *(getenv(UT_FD_VARIABLE) ?: ""))
		return raise_own(EINVAL, UT_ERR_INVALID_ARGUMENT,
				 "this grant comes from slot 16: give pool, at or below where that is claimed");
	return new_grant(NULL, &place, size, budget, rights);
}

/* This revokes nothing: a forked child drops its copy of the object too. */
static void grant_dealloc(struct grant *self)
{
	if (self->granter >= 0)
		close(self->granter);
	cspace_type.tp_dealloc((PyObject *)self);
}

static PyObject *grant_close(struct grant *self, PyObject *Py_UNUSED(args))
{
	int err;

	if (self->cspace.fd < 0)
		Py_RETURN_NONE;
	self->cspace.fd = -1;
	err = WITHOUT_GIL(ut_undelegate(&self->delegation));
	WITHOUT_GIL(close(self->granter));
	self->granter = -1;
	/* If the granter was revoked, so was the grant. */
	return none_or_raise(err == -EKEYREVOKED ? 0 : err);
}

PyDoc_STRVAR(grant_close_doc,
"close($self, /)\n--\n\n"
"Revoke the grant from every process. Touching its memory is then SIGBUS.");

PyDoc_STRVAR(grant_doc,
"Grant(size, *, budget=0, rights=None, pool=None, at=0, below=0, cspace=None)\n--\n\n"
"A new CSpace whose slot 16 is an untyped of size bytes, rounded up to pages.\n"
"\n"
"The memory comes from cspace, or else from the grant that the program runs in, or\n"
"else from the pool. budget pays for the module's records, and defaults to an eighth\n"
"of size. rights default to the source's, without phys and pin.\n"
"pool, at and below are as for CSpace.claim(), and only for memory from a pool.\n"
"\n"
"A Grant that is dropped without close() lasts while any process uses it.");

static PyMethodDef grant_methods[] = {
	{ "close", (PyCFunction)grant_close, METH_NOARGS, grant_close_doc },
	{}
};

PyTypeObject grant_type = {
	PyVarObject_HEAD_INIT(NULL, 0)
	.tp_name = "untyped.Grant",
	.tp_doc = grant_doc,
	.tp_base = &cspace_type,
	.tp_basicsize = sizeof(struct grant),
	.tp_new = grant_new,
	.tp_dealloc = (destructor)grant_dealloc,
	.tp_methods = grant_methods,
};
