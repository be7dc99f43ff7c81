#!/bin/sh
# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=dash disable=SC2016 # inner shells expand what is quoted
#
# utctl's verbs on snapshots, VSpaces, Notifications and Endpoints.

# shellcheck source=utctl_tap.sh
. "${0%/*}/utctl_tap.sh"

in_snapshot()
{
	ok retype 16 mo 100 --size 1M
	ok commit 100 0 2 --from 16
	put 100 0 before
	ok snapshot 100 101 --from 16
	shows '*"state": "shared"*' utctl query 101 0 --json
	put 100 0 after.
	prints before utctl read 101 0 6
	prints after. utctl read 100 0 6
	refused SlotOccupied 'slot 101' snapshot 100 101 --from 16
}

in_a_write_with_no_page_to_copy_to_writes_nothing()
{
	ok retype 16 mo 100 --size $((2 * page))
	ok commit 100 0 2 --from 16
	ok retype 16 untyped 102 --size $((2 * page))
	ok snapshot 100 101 --from 102
	printf abcdefgh >"$out.in"
	refused NotEnoughMemory 'page 1 of 100 is shared' write 100 $((page - 4)) <"$out.in"
	prints 0x00000000 utctl peek 100 $((page - 4))
}

in_regions()
{
	ok retype 16 vspace 110
	ok retype 16 frame 100 --size 64K
	prints '[]' utctl vspace-regions 110 --json
	ok vspace-map 110 4G 100
	ok vspace-map 110 1M 100 --offset 16K --size 16K --rights read
	refused Overlap 'vspace-regions' vspace-map 110 1M 100
	put 110 0x100004000 window
	prints window utctl read 100 16K 6
	prints window utctl read 110 1M 6
	refused InsufficientRights 'not writable' poke 110 1M 1
	ok vspace-protect 110 4G 16K read
	ok vspace-unmap 110 0x10000c000 16K
	shows 'ADDRESS *
0x100000  *16K  *frame * 0x4000  *read
0x100000000  *16K  *frame * 0x0  *read
0x100004000  *32K  *frame * 0x4000  *read,write' utctl vspace-regions 110
	refused NotMapped 'nothing is mapped at 0x10000c000' peek 110 0x10000c000
	printf abcdefgh >"$out.in"
	refused NotMapped 'nothing is mapped' write 110 0x10000bffc <"$out.in"
	prints 0x00000000 utctl peek 110 0x10000bffc
	refused NotMapped '' vspace-protect 110 0 16K none
}

in_demand()
{
	ok retype 16 vspace 110
	ok retype 16 mo 100 --size 1M
	ok vspace-map 110 0 100
	ok vspace-map 110 1G 100 --demand 16
	refused NotMapped 'is a hole' peek 110 8K
	ok poke 110 0x40002000 5
	prints 0x00000005 utctl peek 110 8K
}

in_cow_pool()
{
	ok retype 16 vspace 110
	ok retype 16 notification 120
	ok retype 16 mo 100 --size 1M
	ok commit 100 0 4 --from 16
	ok vspace-map 110 0 100
	ok snapshot 100 101 --from 16
	ok retype 16 frame 200 --count 3
	ok cow-pool 110 200 1 --notify 120 --low 1
	ok cow-pool 110 201 1 --replenish
	has 201 type empty
	has 110 committed 2
	refused WouldBlock '' wait 120 --timeout 0
	ok poke 110 0 1
	has 110 committed 1
	prints 0 utctl wait 120 --timeout 0
	ok cow-pool 110 200 0
	has 110 committed 0
}

# Sets token from the last report.
take_token()
{
	token=${output#*\"token\": }
	token=${token%%,*}
}

in_pager()
{
	ok retype 16 vspace 110
	ok retype 16 endpoint 130
	ok retype 16 frame 100
	ok poke 100 0 0xfeed
	ok pager 110 130
	utctl peek 110 1M >"$out.late" 2>&1 &
	shows '*"fault": "unmapped", "address": 1048576, "access": ?"read"?}' \
		utctl receive 130 --json
	take_token
	ok vspace-map 110 1M 100
	ok reply 130 "$token"
	works wait $!
	prints 0x0000feed cat "$out.late"

	utctl poke 110 2M 1 2>"$out.late" &
	works utctl receive 130 token
	ok reply 130 "$output" --refuse
	exits 1 wait $!
	shows 'utctl: NotMapped: *' cat "$out.late"
	ok pager 110 none
	refused NotMapped '' peek 110 2M
}

in_signal_and_wait()
{
	ok retype 16 notification 120
	ok copy 120 121 --badge 1
	ok copy 120 122 --badge 4
	ok signal 121
	ok signal 122
	prints 5 utctl wait 120
	refused TimedOut '' wait 120 --timeout 0.02s
	refused TimedOut '' wait 120 --timeout 1ms
	utctl signal 122 &
	prints '{"badges": 4}' utctl wait 120 --timeout 100 --json
	works wait $!
}

in_send_and_receive()
{
	ok retype 16 endpoint 130
	ok retype 16 frame 100
	ok copy 130 131 --badge 9
	ok send 131 "a \"b\"$newline" --label 7 --queue
	misused "'text' is not a field" receive 130 text
	shows '{"label": 7, "badge": 9, "token": 0, "cap": 0, "data": "a ?"b?"?u000a", *' \
		utctl receive 130 --json
	refused WouldBlock '' receive 130 --timeout 0
	refused TimedOut '' send 130 --timeout 1ms
	refused InvalidArgument '97 bytes' send 130 "$(printf %097d 0)" --queue
	utctl send 130 gift --cap 100 &
	shows 'label  *0*cap  *1*data  *gift' utctl receive 130 --into 140
	works wait $!
	has 140 type frame
}

in_call_and_reply()
{
	ok retype 16 endpoint 130
	utctl call 130 ping >"$out.late" &
	shows '*"data": "ping"*' utctl receive 130 --json
	take_token
	ok reply 130 "$token" pong
	works wait $!
	prints pong cat "$out.late"
	refused NotFound '' reply 130 "$token"

	utctl call 130 2>"$out.late" &
	works utctl receive 130 token
	ok reply 130 "$output" --refuse
	exits 1 wait $!
	shows 'utctl: Refused: *' cat "$out.late"
}

suite "$@"
