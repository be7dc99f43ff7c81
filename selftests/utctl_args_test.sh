#!/bin/sh
# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=dash disable=SC2016 # inner shells expand what is quoted
#
# utctl's sizes, addresses and advice. What needs no module, such as the help,
# is in scripts/tests/test_utctl.py.

# shellcheck source=utctl_tap.sh
. "${0%/*}/utctl_tap.sh"

test_sizes_as_people_type_them()
{
	local size

	for size in 16M 16m 16MiB 16mib 16MB '16 MB' '16 M' 0x1000000 0X1000000 \
		16777216 16777216B 016M 16384K 16384kb 0x10M 16Mi 16.0M \
		0.015625G 15.9999M 16777215; do
		prints 16777216 utctl measure frame size --size "$size"
	done
	prints 16777216 utctl measure frame size --size=16M
	prints 16777216 utctl measure frame size --size 16 MB
	prints 3221225472 utctl measure frame size --size 3G
	prints 1099511627776 utctl measure frame size --size 1TiB
	prints 1610612736 utctl measure frame size --size 1.5G
	prints 16777216 utctl run --mem 16 MB -- utctl info 16 size
}

test_byte_counts_are_rounded_up_to_pages()
{
	prints 3112960 utctl run --mem 3110400 -- utctl info 16 size
	prints "$page" utctl run --mem 0x100 -- utctl info 16 size
	prints 3112960 utctl measure frame size --size 3110400
	prints "$page" utctl measure frame size --size 0x100
	prints 256 utctl measure untyped size --size 0x100
	prints "$page" utctl measure untyped size --size 300
}

in_addresses()
{
	local cap

	ok retype 16 cnode 5 --bits 4
	ok retype 16 cnode 5:12 --bits 4
	ok retype 16 frame 5:12:3
	has 0x5:0xc:3 type frame
	has self slots 1024
	refused SlotOccupied 'slot 5:12:3' copy 16 5:12:3
	# 6291468 is how the ABI encodes 5:12.
	for cap in 1024 5:16 5:12:3:0 6291468 18446744073709551632; do
		refused InvalidSlot "$cap" info $cap
	done
}

test_says_what_to_do_without_a_cspace()
{
	refused NotFound "UNTYPED_FD is not set*utctl run" info 16
	refused NotFound "UNTYPED_FD is not set*utctl run" tree
	export UNTYPED_FD=77
	refused BadDescriptor 'UNTYPED_FD*77*closed' info 16
	UNTYPED_FD=0
	refused BadDescriptor 'UNTYPED_FD*not a CSpace' pool </dev/null
	UNTYPED_FD=3x
	refused BadDescriptor "UNTYPED_FD is '3x'" run -- true
}

test_says_what_to_do_without_permission()
{
	exits 1 utctl run --user nobody -- env -u UNTYPED_FD utctl pool
	like "$errors" "utctl: NotPermitted: *be root*'utctl run --user'*"
}

test_says_what_to_do_without_the_module()
{
	mv /dev/untyped /dev/untyped.hidden
	trap 'mv /dev/untyped.hidden /dev/untyped' EXIT
	refused NotFound 'modprobe untyped' pool
	refused NotFound 'modprobe untyped' run -- true
	refused NotFound 'modprobe untyped' info 16
}

test_lost_output_is_a_failure()
{
	exits 1 sh -c 'utctl pool >/dev/full'
	like "$errors" 'utctl: cannot write to standard output: *'
}

suite "$@"
