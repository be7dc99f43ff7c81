#!/bin/sh
# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=dash disable=SC2016 # inner shells expand what is quoted
#
# utctl's verbs on capabilities and on the pool, and its reports.

# shellcheck source=utctl_tap.sh
. "${0%/*}/utctl_tap.sh"

all=read,write,execute,grant,retype,phys,pin

in_info()
{
	has 16 type untyped
	has 16 size 16777216
	has 16 rights $all
	has 100 type empty
	shows '0x*00000' utctl info 16 phys
	ok retype 16 mo 100 --size 1M
	ok commit 100 0 8 --from 16
	ok decommit 100 0 3
	has 16 watermark $((9 * page))
	has 16 free_list 3
	has 16 children 1
	has 16 committed 5
	has 100 committed 5
	shows 'type  *untyped*size  *16777216 (16M)*free_list  *3*' utctl info 16
	prints 'type            empty' utctl info 101
	shows '{"type": "mo", "size": 1048576, *"rights": ?"read", "write", *}' \
		utctl info 100 --json
	prints '{"committed": 5}' utctl --json info 100 committed
	misused "'weight' is not a field" info 16 weight
}

in_retype_every_type()
{
	local type slot=100

	for type in untyped frame mo cnode vspace endpoint notification tcb \
		sched-context irq-handler io-port; do
		ok retype 16 $type $slot --bits 14
		has $slot type $type
		slot=$((slot + 1))
	done
	has 103 slots 16384
}

in_retype_options()
{
	local base

	works utctl info 16 phys
	base=$output
	ok retype 16 frame 100 --size $((3 * page)) --count 3
	has 102 phys "$(printf 0x%x $((base + 6 * page)))"
	has 103 type empty
	prints "{\"offset\": 2097152, \"stride\": 2097152, \"phys\": $((base + 2097152))}" \
		utctl retype 16 frame 103 --size 4K --align 2M --json
	ok retype 16 frame 104 --offset 8M
	has 104 phys "$(printf 0x%x $((base + 8388608)))"
	has 100 cache cached
	ok retype 16 untyped 105 --size 256
	has 105 size 256
	prints '{"size": 2097152, "align": 2097152}' utctl measure frame --bits 21 --json
}

in_retype_refusals()
{
	ok retype 16 frame 100 --size 4M
	refused NotEnoughMemory '16777216 bytes needed, 12582912 free*larger --mem' \
		retype 16 frame 101 --size 16M
	refused SlotOccupied 'slot 100*utctl delete' retype 16 frame 100
	refused SlotEmpty 'slot 200' retype 200 frame 101
	refused InvalidOperation '' retype 100 frame 101
	refused InvalidArgument '' retype 16 frame 101 --count 0
	refused InvalidArgument '--size is 0' retype 16 frame 101 --size 0
	refused InvalidArgument '' retype 16 frame 101 --size 4K --align 5000
	refused InvalidArgument '' retype 16 frame 101 --offset 1M
	refused InvalidSlot '' retype 16 frame 1020 --count 5
	has 16 watermark 4194304
}

in_copy_move_delete_revoke()
{
	ok retype 16 frame 100
	ok copy 100 101 --rights write,read
	has 101 rights read,write
	refused InsufficientRights 'phys right' info 101 phys
	shows '*"phys": null*' utctl info 101 --json
	refused InsufficientRights 'needs *execute*; has read,write' \
		copy 101 102 --rights read,execute
	ok copy 101 102 --rights none
	has 102 rights none
	ok move 101 103
	has 101 type empty
	ok delete 103
	has 102 type frame
	ok revoke 100
	has 102 type empty
	has 100 type frame
	refused SlotEmpty 'slot 102' move 102 103
	ok delete 102
}

in_mint()
{
	ok retype 16 notification 100
	ok copy 100 101 --badge 0x30
	has 101 badge 48
	refused InvalidOperation '' copy 101 102 --badge 1
}

in_untype_and_reset()
{
	ok retype 16 untyped 100 --size 1M
	ok retype 100 frame 101
	ok copy 101 102
	refused NotAChild 'utctl tree' untype 16 101
	refused HasDerivedCaps 'utctl revoke' untype 100 101
	refused HasChildren 'live objects: 1*utctl tree' reset 100
	ok delete 102
	ok untype 100 101
	has 100 watermark "$page"
	ok retype 16 mo 103 --size 1M
	ok commit 103 0 2 --from 100
	refused Busy 'pages in the way: 2*utctl decommit' reset 100
	ok revoke 100
	ok reset 100
	has 100 watermark 0
}

in_slots_and_budget()
{
	local used

	ok retype 16 cnode 5 --bits 4
	prints '[]' utctl slots 5 --json
	ok copy 16 5:3 --rights read
	shows 'SLOT *RIGHTS*5:3  *untyped  *16M  *read' utctl slots 5
	shows '?{"slot": "5", "type": "cnode"*{"slot": "16", *}?' utctl slots --json
	works utctl budget used
	used=$output
	ok retype 16 notification 100 --count 900
	works utctl budget used
	[ "$output" -gt "$used" ] || fail "900 slots cost nothing"
	shows '{"limit": [1-9]*, "used": [1-9]*, "free": [1-9]*}' utctl budget --json
}

in_tree()
{
	local base

	works utctl info 16 phys
	base=$output
	ok retype 16 frame 100 --count 4
	ok retype 16 mo 104 --size 1G
	ok retype 16 cnode 5 --bits 4
	ok copy 104 5:2 --rights read
	ok copy 5 5:1
	ok copy 5:2 3
	works utctl tree
	fits
	like "$output" "16 untyped 16M at $base, * used
|- 100..103 frame x4 ${kib}K at $base
|- 104 mo 1G
|  \`- 5:2 mo 1G, only read
|     \`- 3 mo 1G
\`- 5 cnode 16 slots
   \`- 5:1 cnode 16 slots"
	prints '5:2 mo 1G, only read
`- 3 mo 1G' utctl tree 5:2
	shows '?{"depth": 0, "slot": "5:2", *{"depth": 1, "slot": "3", *}?' \
		utctl tree 5:2 --json
	ok commit 104 0 7 --from 16
	shows '*- loan 7 pages committed*' utctl tree
	shows '*- grant *budget*' utctl run --mem 1M -- env UNTYPED_FD=9 utctl tree 9<&"$UNTYPED_FD"
}

in_a_deep_tree_stays_narrow()
{
	local slot=100

	ok retype 16 untyped 100 --size 4M
	ok retype 100 mo 200 --size 4M
	ok commit 200 0 100 --from 100
	ok decommit 200 0 50
	while [ $slot -lt 113 ]; do
		ok copy $slot $((slot + 1))
		slot=$((slot + 1))
	done
	shows '*- ?14? 113 untyped*' utctl tree
	fits
}

test_pool()
{
	local free

	shows 'c[mo][an]*' utctl pool backing
	prints $((65536 * page)) utctl pool size
	prints $((57344 * page)) utctl pool untyped_free
	prints $((57344 * page - 16777216)) utctl run --mem 16M -- utctl pool untyped_free
	works utctl pool pmm_free
	free=$output
	shows "{\"backing\": \"*\"pmm_free\": $free, *}" utctl pool --json
	shows "backing *size  *$((65536 * page)) ([0-9]*[MG])*" utctl pool
	prints '{"audit": "ok"}' utctl check --json
	prints 1 utctl limits abi
	shows '{"abi": 1, *"max_depth": 3, *}' utctl limits --json
}

in_map()
{
	ok retype 16 frame 100 --size 8M
	works utctl map
	fits
	like "$output" "*[MG] at 0x*each character is *F frame  *8M*\
claim *: 16M, utctl (pid $PPID, uid 0)"
	# Where the rows break depends on the pool's address.
	like "$(echo "$output" | awk 'NF == 2 { printf "%s", $2 }')" '*FFFFFFFF--------*'
	shows '*{"offset": *, "size": 8388608, "use": "frame"}*' utctl map --json
}

test_the_map_sets_its_claims_apart()
{
	# The first opener has a CSpace, but no memory.
	exec 9<>/dev/untyped
	works env UNTYPED_FD=9 utctl slots
	exits 0 sh -c 'utctl run -- utctl map | grep -B1 claim'
	like "$(head -n 1 "$out")" ''
}

test_claims()
{
	shows 'ID  *PID *COMMAND*16M  *0x*utctl*' utctl run -- utctl claims
	shows '*{"id": *"uid": 0, "size": 16777216, *"command": "utctl"}*' \
		utctl run -- utctl claims --json
	refused NotFound '' claims --revoke 999999
	refused NotPermitted '' run --user nobody -- utctl claims
	refused Revoked '' run -- sh -c '
		utctl claims --revoke "$(utctl claims | awk "\$4 == \"16M\" { print \$1 }")" &&
		utctl info 16'
}

suite "$@"
