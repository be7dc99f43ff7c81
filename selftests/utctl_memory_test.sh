#!/bin/sh
# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=dash disable=SC2016 # inner shells expand what is quoted
#
# utctl's verbs on MemoryObjects, and those that touch memory.

# shellcheck source=utctl_tap.sh
. "${0%/*}/utctl_tap.sh"

in_the_manuals_example()
{
	ok retype 16 mo 100 --size 1G
	ok commit 100 0 256 --from 16
	put 100 0 "hello$newline"
	prints hello utctl read 100 0 6
	has 100 size 1073741824
}

in_commit_decommit_resize_query()
{
	ok retype 16 mo 100 --size $((16 * page))
	ok commit 100 2 2 --from 16
	prints '{"committed": 1}' utctl commit 100 2 3 --from 16 --json
	shows 'FIRST *
0  *2  *hole *
2  *3  *present  *0x*
5  *11  *hole *' utctl query 100
	shows '?{"first": 3, "count": 2, "state": "present", *}?' utctl query 100 3 2 --json
	shows '?{"first": 9, "count": 1, "state": "hole", *}?' utctl query 100 9 --json
	prints '{"decommitted": 1}' utctl decommit 100 0 3 --json
	refused InvalidArgument '' commit 100 15 2 --from 16
	ok resize 100 4
	has 100 committed 1
	ok resize 100 --size 1G
	has 100 size 1073741824
	refused NotEnoughMemory 'bytes needed' commit 100 0 5000 --from 16
	ok resize 100 --size 1073741000
	has 100 size 1073741824
	ok commit 100 100 2
	has 100 committed 3
	has 16 committed 1
}

in_reusable_objects_give_their_pages_back()
{
	ok retype 16 frame 100 --size 4M --reusable --count 3
	has 100 reusable 1
	has 16 watermark 0
	ok delete 101
	has 16 free 8388608
	has 16 largest_free 4194304
	refused NotEnoughMemory 'in one run*Ask for less' retype 16 frame 101 --size 5M --reusable
	refused NotEnoughMemory '' retype 16 frame 101 --reusable --below 1M
}

in_a_write_with_no_page_for_the_snapshot_says_so()
{
	ok retype 16 mo 100 --size $((2 * page))
	ok commit 100 0 2 --from 16
	ok retype 16 untyped 110 --size "$page"
	ok snapshot 100 101 --from 110
	echo new >"$out.in"
	refused NotEnoughMemory "page 0 of 100 is shared" write 100 0 <"$out.in"
	ok delete 101
	ok snapshot 100 101 --from 110 --expendable
	ok write 100 0 <"$out.in"
	has 101 lost 1
	refused NotMapped '101 is a lost snapshot' read 101 0 1
}

in_bytes_arrive_unchanged()
{
	head -c 300001 /dev/urandom >"$out.data"
	ok retype 16 frame 100 --size 1M
	ok retype 16 mo 101 --size 1G
	ok commit 101 $((0x20000000 / page)) 80 --from 16
	for place in '100 4093' '101 0x20000005'; do
		# shellcheck disable=SC2086 # a capability and an offset
		ok write $place <"$out.data"
		works sh -c "utctl read $place 300001 | cmp - $out.data"
	done
	prints 0x00000000 utctl peek 100 4092 --width 8
	ok read 100 1M 0
	ok write 100 1M </dev/null
}

in_a_hole_is_an_error()
{
	ok retype 16 mo 100 --size $((4 * page))
	ok commit 100 0 1 --from 16
	refused NotMapped 'page 1 of 100 is a hole*utctl commit' read 100 0 $((2 * page))
	refused NotMapped 'page 2 of 100 is a hole' peek 100 $((2 * page))
	refused NotMapped 'page 3 of 100 is a hole' poke 100 $((3 * page)) 1
	printf abcdefgh >"$out.in"
	refused NotMapped 'page 1 of 100 is a hole' write 100 $((page - 4)) <"$out.in"
	prints 0x00000000 utctl peek 100 $((page - 4))
}

in_a_write_that_does_not_fit_writes_nothing()
{
	ok retype 16 frame 100
	put 100 $((page - 4)) abcd
	printf 12345 >"$out.in"
	refused InvalidArgument 'does not fit*4 bytes' write 100 $((page - 4)) <"$out.in"
	refused InvalidArgument 'does not fit' write 100 0 </dev/zero
	prints abcd utctl read 100 $((page - 4)) 4
	refused InvalidArgument 'past the end' read 100 $((page - 4)) 5
	refused InvalidArgument 'past the end' read 100 $((2 * page)) 0
	refused InvalidArgument 'past the end' read 100 4 0xfffffffffffffffe
	refused InvalidArgument 'past the end' peek 100 "$page"
}

in_access_needs_the_type_and_the_right()
{
	ok retype 16 frame 100
	ok copy 100 101 --rights read
	ok copy 100 102 --rights write
	ok poke 100 0 7
	prints 0x00000007 utctl peek 101 0
	refused InsufficientRights 'write' poke 101 0 1
	refused InsufficientRights 'read' read 102 0 1
	refused InvalidOperation 'type untyped' read 16 0 1
	refused SlotEmpty '103' peek 103 0
}

in_register_widths()
{
	ok retype 16 frame 100
	ok poke 100 8 0x1122334455667788 --width 64
	ok poke 100 8 0xaa --width 8
	ok poke 100 14 0xbbcc --width 16
	prints 0xbbcc3344556677aa utctl peek 100 8 --width 64
	prints 0x556677aa utctl peek 100 8
	prints 0x00005566 utctl peek 100 10 --width 16
	prints 0x00000077 utctl peek 100 9 --width 8
	prints '{"value": 170}' utctl peek 100 8 --width 8 --json
	refused InvalidArgument 'not aligned' peek 100 2
}

in_cache_modes()
{
	ok retype 16 frame 100 --cache write-combined
	has 100 cache write-combined
	ok retype 16 frame 101 --cache uncached
	shows "101 frame ${kib}K at *, uncached" utctl tree 101
}

in_sync_needs_a_frame_a_range_and_a_right()
{
	ok retype 16 frame 100 --size $((2 * page))
	put 100 5 packet
	ok sync 100 device 5 6
	ok sync 100 cpu 0 $((2 * page))
	prints packet utctl read 100 5 6
	ok copy 100 101 --rights read
	ok sync 101 device 0 1
	refused InsufficientRights write sync 101 cpu 0 1
	refused InvalidArgument '' sync 100 cpu 1 $((2 * page))
	refused InvalidArgument '' sync 100 cpu 0 0
	refused InvalidOperation '' sync 16 cpu 0 1
	misused "'gpu' is not device or cpu" sync 100 gpu 0 1
}

in_direct_io()
{
	head -c 65536 /dev/urandom >"$out.data"
	ok retype 16 frame 100 --size 128K
	ok write 100 0 <"$out.data"
	works sh -c "utctl read 100 0 64K --direct >/dev/vda &&
		head -c 65536 /dev/vda | cmp - $out.data"
	ok write 100 64K --direct --size 64K </dev/vda
	works sh -c "utctl read 100 64K 64K | cmp - $out.data"
	refused InvalidArgument 'whole blocks' write 100 0 --direct --size 100 </dev/vda
	refused InvalidOperation 'not a disk' write 100 0 --direct --size 4K </dev/zero
	ok copy 100 101 --rights read,write
	refused InsufficientRights pin write 101 0 --direct --size 4K </dev/vda
}

in_descriptors()
{
	ok retype 16 mo 100 --size $((4 * page))
	ok commit 100 1 2 --from 16
	ok export 100 --rights read --fd 7 -- utctl import 7 101
	has 101 rights read
	refused BadDescriptor 'not open' import 3 102
	refused Busy pinnable export 100 --pinnable utctl snapshot 100 102 --from 16
	refused NotMapped '' export 100 --dmabuf -- true
	shows "*exp_name:*untyped*100 mo $((4 * kib))K, *2 pages pinned, attached*" \
		utctl export 100 --dmabuf --offset "$page" --size $((2 * page)) -- \
		sh -c 'cat /proc/self/fdinfo/3; utctl tree 100'
	has 100 pinned 0
}

# interrupted_read ERROR PATTERN VERB...: the verb runs while a read waits on a full pipe.
interrupted_read()
{
	local wanted="utctl: $1: *$2*" reader

	shift 2
	rm -f "$out.pipe"
	mkfifo "$out.pipe"
	utctl read 100 0 4M >"$out.pipe" 2>"$out.late" &
	reader=$!
	exec 8<"$out.pipe"
	head -c 1 <&8 >/dev/null
	ok "$@"
	cat <&8 >/dev/null
	exits 1 wait $reader
	slurp "$out.late"
	like "$text" "$wanted"
}

in_losing_memory_under_a_read_is_an_error()
{
	ok retype 16 mo 100 --size 4M
	ok commit 100 0 $((4096 / kib)) --from 16
	interrupted_read Revoked 100 revoke 100
	interrupted_read NotMapped 'page 250 of 100' decommit 100 250 1
	ok commit 100 250 1 --from 16
	interrupted_read NotMapped 'cut down to 2097152 bytes' resize 100 --size 2M
	ok resize 100 --size 4M
	ok commit 100 0 $((4096 / kib)) --from 16
	interrupted_read Revoked 100 revoke 16
}

test_a_pool_has_a_map_and_no_tree()
{
	refused InvalidOperation "is a pool*utctl map --pool default" tree --name default
}

suite "$@"
