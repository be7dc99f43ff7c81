# SPDX-License-Identifier: GPL-2.0-only
"""The faults that scripts/mutate plants, and the test that finds each."""

from typing import NamedTuple


class Mutant(NamedTuple):
    name: str
    file: str
    # Source text that occurs once, with the part to change in guillemets.
    place: str
    # What replaces it, in which {on} is true while the mutant is switched on.
    change: str
    # A selftest suite and one of its tests, "kunit" and a glob, or the name
    # of a test method of the machine.
    test: str
    # The class of Python tests whose guest it needs, if not the default one.
    machine: str = ""


NEVER = "(!{on} && ({old}))"
SKIP = "if (!{on}) {old}"


def instead(expression: str) -> str:
    return f"({{on}} ? ({expression}) : ({{old}}))"


CAP = "untyped/cap/"
SOURCE = "untyped/source/"
MEM = "untyped/mem/"
MAP = "untyped/map/"
LINUX = "untyped/linux/"

RIGHTS = (
    Mutant("a copy gains rights", CAP + "cnode.c",
           "return «ut_check_rights(call, address, cap, rights)» ?: rights;",
           instead("0"), "cap_test rights_only_shrink"),
    Mutant("a read-only CNode can be changed", CAP + "cnode.c",
           "count, UT_RIGHT_READ | «rights»);", instead("0"),
           "cap_test cnode_rights_guard_its_slots"),
    Mutant("a badge can be replaced", CAP + "cspace.c",
           "if («badge && source->badge»)", NEVER,
           "cap_test badge_is_set_once"),
    Mutant("addresses show without the phys right", CAP + "cspace.c",
           "if («!show_phys»)", NEVER,
           "list_test listings_show_no_address_without_the_phys_right"),
    Mutant("a delegate hands down fallback pages", SOURCE + "claim.c",
           "if («plan.fallback && !call->grant->fallback»)", NEVER,
           "grant_test fallback_is_handed_down_only_by_those_who_have_it"),
    Mutant("commit needs no retype right", SOURCE + "loan.c",
           "UT_TYPE_UNTYPED, «UT_RIGHT_RETYPE»);", instead("0"),
           "mo_test wrong_capabilities"),
    Mutant("a snapshot gains rights", MEM + "snapshot.c",
           "source->rights & «rights»);", instead("UT_RIGHTS_ALL"),
           "snapshot_test refusals_and_rights"),
    Mutant("protect exceeds the capability", MAP + "edit.c",
           "UT_NO_CAP, region->tie.cap, «rights»);", instead("0"),
           "vspace_test "
           "protect_is_all_or_nothing_and_bounded_by_each_capability"),
    Mutant("mprotect makes a read-only mapping writable", LINUX + "mmap.c",
           "«denied |= VM_MAYWRITE;»", SKIP,
           "mmap_test mapping_stays_within_the_rights"),
    Mutant("a debugger writes to a read-only region", LINUX + "io.c",
           "«write» ? UT_RIGHT_WRITE : UT_RIGHT_READ", NEVER,
           "vspace_test nothing_in_linux_gets_round_a_regions_rights"),
    Mutant("a capability travels without the grant right",
           "untyped/ipc/message.c", "rights | («encloses» ?", NEVER,
           "endpoint_test without_the_right_nothing_is_sent"),
    Mutant("pinning needs no pin right", MEM + "pin.c",
           "rights | «UT_RIGHT_PIN»", instead("0"),
           "pin_test pinnable_takes_the_pin_right_and_keeps_to_the_others"),
    Mutant("anyone can end a claim", LINUX + "ioctl.c",
           "!req->in_kernel && «!capable(CAP_SYS_ADMIN)»", NEVER,
           "abi_test privileges"),
)

ZEROING = (
    Mutant("a dead Frame's pages pass for clean", MEM + "frame.c",
           "at, n, owner, «PMM_STALE»);", instead("0"),
           "untyped_test reused_memory_shows_neither_data_nor_kernel_objects"),
    Mutant("decommitted pages pass for clean", SOURCE + "freelist.c",
           "from, «PMM_STALE»);", instead("0"),
           "mo_test random_calls_agree_with_a_model"),
    Mutant("the pages of kernel objects pass for clean", SOURCE + "place.c",
           "PMM_UNTYPED_OBJECTS), 0, «PMM_STALE»);", instead("0"),
           "kunit ut_clean.*held_objects*"),
    Mutant("a fault shows a page before it is cleared", MAP + "fault.c",
           "«ut_mappable_scrub(core, m, run);»", SKIP,
           "kunit ut_loan.*first_fault"),
    Mutant("a long commit is cleared only in part", MEM + "mo.c",
           "if («ut_call_should_stop(call)»)", instead("true"),
           "kunit ut_loan.*long_commit*"),
    Mutant("a slot that was never used passes for one", CAP + "cap.h",
           "«offset_in_page(cap) >= ut_slab_page(cap)->fresh»", NEVER,
           "kunit ut_cap.*not_fooled*"),
    Mutant("a message carries what lies past its length",
           "untyped/ipc/message.c", "data, «cmd->message.length»);",
           instead("UT_MESSAGE_MAX"),
           "endpoint_test every_length_arrives_whole_by_every_way"),
)

BOUNDS = (
    Mutant("slots run off their CNode", CAP + "cnode.c",
           "count > «cnode->size - index»", instead("cnode->size - index + 1"),
           "retype_test destination_windows"),
    Mutant("the global slots have no limit", CAP + "cap.c",
           "«core->max_slots») cap = ut_slab", instead("U32_MAX"),
           "kunit ut_cap.*up_to_the_limit"),
    Mutant("a budget can be exceeded", CAP + "budget.c",
           "if (frames > «ut_budget_room(grant)»)",
           instead("ut_budget_room(grant) + 1"), "kunit ut_budget"),
    Mutant("retype runs off its untyped", SOURCE + "retype.c",
           "else if (end <= «ceiling»)", instead("ceiling + PAGE_SIZE"),
           "retype_test space_is_checked_after_aligning"),
    Mutant("retype places below the watermark", SOURCE + "retype.c",
           "«start < ut->watermark»", NEVER, "retype_test placement"),
    Mutant("a range runs off its object", MEM + "mappable.c",
           "count > «m->pages - first»", instead("m->pages - first + 1"),
           "mo_test bad_ranges"),
    Mutant("regions overlap", MAP + "edit.c",
           "region->address < «end» ?", instead("end - 1"),
           "vspace_test regions_never_overlap"),
    Mutant("neighbours are mapped from before the region", LINUX + "fault.c",
           "(vma, start), «fault->region->address»);", instead("0"),
           "vspace_test shows_frames_and_ranges_of_memory_objects"),
    Mutant("a dying region can be split", MAP + "edit.c",
           ">= address || «!ut_cap_is_live(region->tie.cap)»", NEVER,
           "kunit ut_region.*never_split"),
    Mutant("reset ignores committed pages", SOURCE + "untyped.c",
           "else if («committed»)", NEVER,
           "untyped_test "
           "reset_waits_for_committed_pages_and_clears_the_free_list"),
    Mutant("a mapped frame can be freed", "pmm/owner.c",
           "? «PMM_MAPPED_BITS» : 0);", instead("0"),
           "kunit pmm_owner.pmm_owner_one_bad_frame_stops_a_run"),
)

UNMAPPING = (
    Mutant("a region's entries outlive it", MEM + "rmap.c",
           "if («rmap->kind != UT_RMAP_SWEPT»)", NEVER,
           "vspace_test region_goes_with_the_capability_that_made_it"),
    Mutant("a view's entries outlive it", MAP + "view.c",
           "«zap_all(view);» down_write(", SKIP,
           "vspace_test revoking_one_window_spares_another"),
    Mutant("decommit leaves entries", MEM + "pages.c",
           "«ut_rmap_zap(call->core, &mo->map, first, count);»", SKIP,
           "mmap_test decommit_punches_a_hole_in_a_huge_mapping"),
    Mutant("revoking a source leaves entries", MEM + "recall.c",
           "«ut_rmap_zap(core, &mo->map, index, count);»", SKIP,
           "vspace_test demand_region_commits_from_its_own_source"),
    Mutant("revoking a source leaves a descriptor's entries", MEM + "rmap.c",
           "«core->upcalls->zap(rmap, rmap->first, rmap->last);» "
           "ut_rmap_unlink(m, rmap); rmap->kind", SKIP,
           "source_test revoke_takes_back_pages_parked_in_anothers_object"),
    Mutant("a snapshot leaves writable entries", MEM + "snapshot.c",
           "«ut_rmap_zap(call->core, m, 0, m->pages);»", SKIP,
           "snapshot_test neither_side_sees_the_others_writes"),
    Mutant("protect leaves entries", MAP + "edit.c",
           "if («region->rights & ~rights»)", NEVER,
           "vspace_test protect_splits_and_takes_effect_at_once"),
    Mutant("a shared page is mapped writable", MAP + "fault.h",
           "!«run->shared»", NEVER,
           "snapshot_test no_other_way_of_writing_leaks"),
    Mutant("a dead capability's region serves faults", MAP + "fault.c",
           "«ut_cap_is_live(region->tie.cap)»", instead("true"),
           "kunit ut_region.*dead_capability*"),
    Mutant("a pinned page is reused", SOURCE + "loan.c", "if («pinned»)",
           NEVER,
           "pin_test decommitted_page_waits_for_its_pin"),
    Mutant("a hold outlives its pages", MEM + "recall.c",
           "«ut_holds_release(call, m, index, count);»", SKIP,
           "dmabuf_test "
           "attached_pages_are_not_reused_after_their_source_is_revoked"),
)

REUSE = (
    Mutant("a freed run does not join the one before it", "pmm/runs.c",
           "if («pmm_is_free_in(pmm, runs, frame - 1)»)", NEVER,
           "kunit pmm_runs.*both_neighbours"),
    Mutant("a longer run sits below a shorter one", "pmm/index.c",
           "if («length > node_length»)", NEVER,
           "kunit pmm_runs.*match_a_bitmap"),
    Mutant("the longest run ignores its limit", "pmm/index.c",
           "straddler), «high - straddler»);", instead("U32_MAX"),
           "kunit pmm_runs.*match_a_bitmap"),
    Mutant("an aligned request tries every run", "pmm/runs.c",
           "if («misfits == PMM_MISFITS» &&", NEVER,
           "kunit pmm_runs.*stops_trying*"),
    Mutant("the cleaner clears pages that are in use", "pmm/clean.c",
           "&& «meta->subkind == PMM_UNTYPED_FREE_LIST»)", instead("true"),
           "kunit ut_clean.*taken_again*"),
    Mutant("a freed buffer is not cleared ahead of time",
           SOURCE + "freelist.c",
           "«pmm_clean_later(&core->pmm, frame, count);»", SKIP,
           "kunit ut_clean.*inside_its_untyped"),
    Mutant("a reusable kernel object keeps its page", CAP + "object.c",
           "else if («obj->reusable»)", NEVER, "kunit ut_reuse.*every_type*"),
    Mutant("padding between reusable objects is lost", SOURCE + "retype.c",
           "«give_gap_back(call, p, i);»", SKIP, "kunit ut_reuse.*padding*"),
    Mutant("a reusable object ignores its limit", SOURCE + "place.c",
           "min(request->high, «ut_frame_limit(core, runs, limit)»);",
           instead("PMM_NO_FRAME"), "kunit ut_reuse.*offset_and_a_limit"),
    Mutant("a limit needs no phys right", SOURCE + "place.h",
           "limit && p->source ? ut_check_rights(call, p->address, "
           "p->source, «UT_RIGHT_PHYS»)", instead("0"),
           "kunit ut_reuse.*cannot_place"),
    Mutant("a failed retype keeps its pages", SOURCE + "retype.c",
           "if («ut->frames») ut_unplace(", NEVER,
           "kunit ut_failure.*any_allocation*"),
)

LOCKING = (
    Mutant("a tie is cut under a user", CAP + "reap.c",
           "if («cap->users») wait_for(",
           "(({old}) && !({on} && !hlist_empty(&cap->ties)))",
           "kunit ut_reap.*waits_for_a_user*"),
    Mutant("a dead capability can be copied", CAP + "cap.c",
           "(!parent || «ut_cap_is_live(parent)»)", instead("true"),
           "kunit ut_reap.*waits_for_a_user*"),
    Mutant("a revoke reaps parents first", CAP + "reap.c",
           "if («walk.node % 2 == UT_OPEN»)", NEVER,
           "kunit ut_reap.*children_first"),
    Mutant("a revoke takes what was derived after it began", CAP + "reap.c",
           "«!(cap->state & UT_CAP_DOOMED)»", NEVER,
           "kunit ut_reap.*children_first"),
    Mutant("a revoke passes over another's teardown", CAP + "reap.c",
           "&& «reap_one(call, cap)»;",
           "(({on} && cap->state & UT_CAP_REAPING) || {old})",
           "kunit ut_reap.*anothers_teardown*"),
    Mutant("a holder can reuse the slots that a revoke has killed",
           CAP + "reap.c", "bool live = «ut_cap_is_live(cap)»;", NEVER,
           "kunit ut_reap.*yet_to_pass"),
    Mutant("a dead donation hides the rest of its pool", MEM + "cow_pool.c",
           "«withdraw(donation);» ut_relax_step(",
           "if ({on}) {{ return NULL; }} {old}", "kunit ut_reap.*donor*"),
    Mutant("each dead loan searches its own range", SOURCE + "loan.c",
           "«call->searched > loan->ut->frames»", NEVER,
           "kunit ut_loan.*nested_loans*"),
    Mutant("a second delete does not wait for the first", CAP + "cspace.c",
           "cap = «ut_entry_find(call->core, entry)»;",
           instead("ut_entry_cap(call->core, entry)"),
           "kunit ut_reap.*second_delete*"),
    Mutant("a killed caller's teardown is dropped", CAP + "reap.c",
           "if («!payer->dead»)", NEVER, "kunit ut_reap.*killed_revoke*"),
    Mutant("a killed caller goes on with its unmap", MAP + "edit.c",
           "if («leave_edit(call, span)»)", NEVER,
           "kunit ut_reap.*unmap_of_a_killed_caller"),
    Mutant("a slot that is being filled is not reserved", CAP + "cnode.c",
           "entries[i] = «UT_ENTRY_RESERVED»;", instead("0"),
           "kunit ut_cap.*reserved_slot*"),
    Mutant("budget climbs any chain in one hold of the lock",
           CAP + "budget.c", "if («step == SETTLE_STEPS» &&", NEVER,
           "kunit ut_budget.*long_chain*"),
    Mutant("a revoke locks families that never borrowed", MEM + "recall.c",
           "«ut_family_may_have(ut_from_id(core, owner.id), loan)»",
           instead("true"), "kunit ut_loan.*never_borrowed"),
    Mutant("a revoke leaves uncounted regions to be zapped again",
           MEM + "recall.c", "«ut_rmap_sweep(core, &mo->map);»", SKIP,
           "kunit ut_region.*only_after_a_fault"),
    Mutant("a call does not disturb the audit", CAP + "call.c",
           "«ut_claim_changes(call->claim);»", SKIP,
           "kunit ut_busy.*never_called_corrupt"),
)

MUTANTS = RIGHTS + ZEROING + BOUNDS + UNMAPPING + REUSE + LOCKING
