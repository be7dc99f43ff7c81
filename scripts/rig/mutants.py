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
    # A selftest suite and one of its tests, or "kunit" and a glob.
    test: str


NEVER = "(!{on} && ({old}))"
SKIP = "if (!{on}) {old}"


def instead(expression: str) -> str:
    return f"({{on}} ? ({expression}) : ({{old}}))"


CAP = "untyped/cap/"
MEM = "untyped/mem/"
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
    Mutant("a delegate hands down fallback pages", MEM + "claim.c",
           "if («fallback && !ut_account_grant(call->account)->fallback»)",
           NEVER,
           "grant_test fallback_is_handed_down_only_by_those_who_have_it"),
    Mutant("commit needs no retype right", MEM + "loan.c",
           "UT_TYPE_UNTYPED, «UT_RIGHT_RETYPE»);", instead("0"),
           "mo_test wrong_capabilities"),
    Mutant("a snapshot gains rights", MEM + "mo.c",
           "«clone->rights &= cap->rights;»", SKIP,
           "snapshot_test refusals_and_rights"),
    Mutant("protect exceeds the capability", MEM + "vspace.c",
           "UT_NO_CAP, region->cap, «rights»);", instead("0"),
           "vspace_test "
           "protect_is_all_or_nothing_and_bounded_by_each_capability"),
    Mutant("mprotect makes a read-only mapping writable", LINUX + "mmap.c",
           "«denied |= VM_MAYWRITE;»", SKIP,
           "mmap_test mapping_stays_within_the_rights"),
    Mutant("a debugger writes to a read-only region", LINUX + "mmap.c",
           "address, UT_RIGHT_READ | («write» ? UT_RIGHT_WRITE : 0)))", NEVER,
           "vspace_test nothing_in_linux_gets_round_a_regions_rights"),
    Mutant("a capability travels without the grant right",
           "untyped/ipc/message.c", "rights | («encloses» ?", NEVER,
           "endpoint_test without_the_right_nothing_is_sent"),
    Mutant("pinning needs no pin right", MEM + "pin.c",
           "rights | «UT_RIGHT_PIN»", instead("0"),
           "pin_test pinnable_takes_the_pin_right_and_keeps_to_the_others"),
    Mutant("anyone can end a claim", LINUX + "ioctl.c",
           "«needs & UT_NEEDS_ADMIN && !capable(CAP_SYS_ADMIN)»", NEVER,
           "abi_test privileges"),
)

ZEROING = (
    Mutant("a dead Frame's pages pass for clean", MEM + "frame.c",
           "at, n, owner, «PMM_STALE»);", instead("0"),
           "untyped_test reused_memory_shows_neither_data_nor_kernel_objects"),
    Mutant("decommitted pages pass for clean", MEM + "freelist.c",
           "from, «PMM_STALE»);", instead("0"),
           "mo_test random_calls_agree_with_a_model"),
    Mutant("the pages of kernel objects pass for clean", MEM + "retype.c",
           "PMM_UNTYPED_OBJECTS), 0, «PMM_STALE»);", instead("0"),
           "kunit ut_clean.*held_objects*"),
    Mutant("a fault shows a page before it is cleared", MEM + "fault.c",
           "«ut_mappable_scrub(fault->pool, m, run);»", SKIP,
           "kunit ut_retype.*touches_it_first"),
    Mutant("a long commit is cleared only in part", MEM + "mo.c",
           "«scrub_rest(call, cap, scrubbed, end);»", SKIP,
           "kunit ut_loan.*long_commit*"),
    Mutant("a new page of slots keeps old data", CAP + "slab.c",
           "«clear_page(page);»", SKIP, "kunit ut_cap.*not_fooled*"),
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
           "cap = pool->nr_slots < «pool->max_slots» ?", instead("U32_MAX"),
           "kunit ut_cap.*up_to_the_limit"),
    Mutant("a budget can be exceeded", CAP + "account.c",
           "fits = frames <= «room(account)»;", instead("room(account) + 1"),
           "kunit ut_account"),
    Mutant("retype runs off its untyped", MEM + "retype.c",
           "else if (end <= «ceiling»)", instead("ceiling + PAGE_SIZE"),
           "retype_test space_is_checked_after_aligning"),
    Mutant("retype places below the watermark", MEM + "retype.c",
           "«start < ut->watermark»", NEVER, "retype_test placement"),
    Mutant("a range runs off its object", MEM + "mappable.c",
           "count > «m->pages - first»", instead("m->pages - first + 1"),
           "mo_test bad_ranges"),
    Mutant("regions overlap", MEM + "vspace.c",
           "other->address < «span.end»", instead("span.end - 1"),
           "vspace_test regions_never_overlap"),
    Mutant("neighbours are mapped from before the region", LINUX + "mmap.c",
           "(vma, start), «fault->region->address»);", instead("0"),
           "vspace_test shows_frames_and_ranges_of_memory_objects"),
    Mutant("a dying region can be split", MEM + "vspace.c",
           "< address && «ut_cap_is_live(region->cap)» ?", instead("true"),
           "kunit ut_region.*never_split"),
    Mutant("reset ignores committed pages", MEM + "untyped.c",
           "if («ut->committed»)", NEVER,
           "untyped_test "
           "reset_waits_for_committed_pages_and_clears_the_free_list"),
    Mutant("a mapped frame can be freed", "pmm/owner.c",
           "? «PMM_MAPPED_BITS» : 0);", instead("0"),
           "kunit pmm_owner.pmm_owner_one_bad_frame_stops_a_run"),
)

UNMAPPING = (
    Mutant("a region's entries outlive it", MEM + "region.c",
           "«ut_region_zap(region, region->first, region->last);»", SKIP,
           "vspace_test region_goes_with_the_capability_that_made_it"),
    Mutant("a window's entries outlive it", MEM + "window.c",
           "«zap_all(window);» list_del(", SKIP,
           "vspace_test revoking_one_window_spares_another"),
    Mutant("decommit leaves entries", MEM + "rmap.c",
           "«ut_rmap_zap(m, first, count);»", SKIP,
           "mmap_test decommit_punches_a_hole_in_a_huge_mapping"),
    Mutant("revoking a source leaves entries", MEM + "pages.c",
           "«ut_rmap_zap(m, index, count);»", SKIP,
           "source_test revoke_takes_back_pages_parked_in_anothers_object"),
    Mutant("a snapshot leaves writable entries", MEM + "mo.c",
           "«ut_rmap_zap(m, 0, m->pages);»", SKIP,
           "snapshot_test neither_side_sees_the_others_writes"),
    Mutant("protect leaves entries", MEM + "vspace.c",
           "if («region->rights & ~cmd->rights»)", NEVER,
           "vspace_test protect_splits_and_takes_effect_at_once"),
    Mutant("a shared page is mapped writable", MEM + "fault.h",
           "!«run->shared»", NEVER,
           "snapshot_test no_other_way_of_writing_leaks"),
    Mutant("a dead capability's region serves faults", MEM + "fault.c",
           "«!ut_cap_is_live(region->cap)»", NEVER,
           "kunit ut_region.*dead_capability*"),
    Mutant("a pinned page is reused", MEM + "pages.c", "if («pinned»)", NEVER,
           "pin_test decommitted_page_waits_for_its_pin"),
    Mutant("a hold outlives its pages", MEM + "pages.c",
           "«ut_holds_end(pool, m, index, count);»", SKIP,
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
    Mutant("a freed buffer is not cleared ahead of time", MEM + "freelist.c",
           "«pmm_clean_later(&pool->pmm, frame, count);»", SKIP,
           "kunit ut_clean.*inside_its_untyped"),
    Mutant("a reusable kernel object keeps its page", CAP + "object.c",
           "else if («reusable»)", NEVER, "kunit ut_reuse.*every_type*"),
    Mutant("padding between reusable objects is lost", MEM + "retype.c",
           "if («i + 1 < r->count»)", NEVER, "kunit ut_reuse.*padding*"),
    Mutant("a reusable object ignores its limit", MEM + "retype.c",
           "min(request->high, «ut_frame_limit(pool, limit)»);",
           instead("PMM_NO_FRAME"), "kunit ut_reuse.*offset_and_a_limit"),
    Mutant("a limit needs no phys right", MEM + "retype.c",
           "r->source, «UT_RIGHT_PHYS»)", instead("0"),
           "kunit ut_reuse.*cannot_place"),
    Mutant("a failed retype keeps its pages", MEM + "retype.c",
           "if («r.ut->frames»)", NEVER, "kunit ut_failure.*any_allocation*"),
)

MUTANTS = RIGHTS + ZEROING + BOUNDS + UNMAPPING + REUSE
