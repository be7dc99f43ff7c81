#!/bin/sh
# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=dash disable=SC2016 # inner shells expand what is quoted
#
# utctl run: what the command gets, how it ends, and what comes back.

# shellcheck source=utctl_tap.sh
. "${0%/*}/utctl_tap.sh"

# start OPTION...: a run in the background, whose command has written its PID.
start()
{
	rm -f "$out.pid"
	utctl run "$@" -- sh -c 'trap "exit 42" USR1; echo $$ >"$0"
		while :; do usleep 50000; done' "$out.pid" &
	runner=$!
	await test -s "$out.pid"
	read -r command <"$out.pid"
}

test_the_cspace()
{
	shows 'SLOT *
16  *untyped  *48K  *read,write,execute,grant,retype,phys,pin' \
		utctl run --mem 48K -- utctl slots
	prints 0 utctl run -- utctl info 16 watermark
	prints 1024 utctl run utctl info self slots
	prints $((57344 * page)) utctl run --mem all -- utctl info 16 size
	prints 1048576 utctl run --budget 1M -- utctl budget limit
	prints read,retype utctl run --rights read,retype -- utctl info 16 rights
	prints '--mem x' utctl run echo --mem x
}

test_refusals()
{
	refused NotEnoughMemory "1073741824 bytes needed, $((57344 * page)) free*utctl claims" \
		run --mem 1G -- echo ran
	refused InvalidArgument '--mem is 0' run --mem 0 -- echo ran
	refused NotEnoughMemory 'cannot end below*below=0x100000' run --below 1M -- echo ran
	refused InvalidArgument 'outermost' run -- utctl run --mem 1M --below 1M -- echo ran
	refused NotFound "no user 'ghost'" run --user ghost -- echo ran
}

test_exits_as_the_command_does()
{
	exits 7 utctl run -- sh -c 'exit 7'
	exits 139 utctl run -- sh -c 'kill -SEGV $$'
	complains 127 "cannot run 'no-such-thing'" run -- no-such-thing
	complains 126 "cannot run '/etc/passwd'" run -- /etc/passwd
}

test_signals_are_forwarded()
{
	start
	kill -USR1 $runner
	exits 42 wait $runner
	start
	kill -TERM $runner
	exits 143 wait $runner
	[ ! -d "/proc/$command" ] || fail "the command outlived utctl"
}

test_the_claim_dies_with_utctl()
{
	start
	prints $((57344 * page - (16 << 20))) utctl pool untyped_free
	kill -KILL $runner
	exits 137 wait $runner
	prints $((57344 * page)) utctl pool untyped_free
	works kill "$command"

	works utctl run -- sh -c 'sleep 100 >/dev/null 2>&1 & echo $!'
	command=$output
	prints $((57344 * page)) utctl pool untyped_free
	works kill "$command"
}

test_the_command_gets_one_descriptor()
{
	local before

	works ls /proc/self/fd
	before=$output
	prints "$before${newline}64" utctl run -- ls /proc/self/fd
	prints "$before${newline}64" utctl run --user nobody -- ls /proc/self/fd
	works utctl run -- utctl run --mem 1M -- ls /proc/self/fd
	same "$output" "$before${newline}65"
}

test_user()
{
	shows '*Uid:	65534	65534	65534	65534
Gid:	65534	65534	65534	65534*Groups:	65534 *CapPrm:	0000000000000000*' \
		utctl run --user nobody -- cat /proc/self/status
	prints 'nobody /tmp' utctl run --user 65534 -- sh -c 'echo $USER $HOME'
	prints read,write,execute,grant,retype utctl run --user nobody -- utctl info 16 rights
	prints "$page" utctl run --mem 4K --user nobody -- utctl info 16 size
	prints hi utctl run --user nobody -- sh -ec 'utctl retype 16 mo 100 --size 1G
		utctl commit 100 0 $(((16 << 20) / page - 1)) --from 16; echo hi | utctl write 100 15M
		utctl read 100 15M 2'
	refused NotPermitted '' run --user nobody -- sh -c '
		utctl retype 16 mo 100; utctl commit 100 0 1'
	refused NotPermitted 'only root' run --user nobody -- utctl run --user root -- true
	works utctl run --user nobody -- utctl budget limit
	[ "$output" -ge 2097152 ] || fail "the delegate has too little of the budget"
}

in_nested()
{
	shows 'SLOT *
16  *untyped  *3M  *read,write,execute,grant,retype,phys,pin' \
		utctl run --mem 3M -- utctl slots
	prints $((57344 * page - (16 << 20))) utctl run --mem 1M -- utctl pool untyped_free
	prints 16777216 utctl run --mem all -- utctl info 16 size
	ok run --mem 1M -- sh -c 'utctl retype 16 mo 100 && utctl commit 100 0 1'
	prints read,write,execute,grant,retype \
		utctl run --mem 8M --user nobody -- utctl run --mem 1M -- utctl info 16 rights
	prints read,retype utctl run --mem 1M --rights read,retype -- utctl info 16 rights
	refused NotEnoughMemory '17825792 bytes needed, 16777216 free' run --mem 17M -- true
	refused InsufficientRights '' run --user nobody -- utctl run --mem 1M --rights all -- true
	has 16 watermark 0
	shows "SLOT *RIGHTS${newline}16 *pin" utctl slots
}

in_a_run_can_be_given_any_untyped()
{
	local outer="$UNTYPED_FD"

	ok retype 16 untyped 100 --size 2M
	ok retype 16 frame 101
	prints 2097152 utctl run --from 100 -- utctl info 16 size
	prints read,write,execute,grant,retype utctl run --from 100 --user nobody -- utctl info 16 rights
	for _ in 1 2; do
		ok run --from 100 -- utctl retype 16 frame 100 --size 2M
	done
	ok run --from 100 -- sh -c 'utctl retype 16 mo 100 && utctl commit 100 0 1'
	has 100 children 0
	refused InvalidOperation '' run --from 101 -- true
	refused SlotEmpty '' run --from 102 -- true
	misused 'all of an untyped' run --from 100 --mem 1M -- true
	unset UNTYPED_FD
	misused 'outer run' run --from 100 -- true
	export UNTYPED_FD="$outer"
}

in_nested_runs_reuse_their_memory()
{
	local size

	ok retype 16 frame 100
	for size in 10M 10M 4M 10M; do
		prints 0x00000000 utctl run --mem $size -- sh -ec '
			utctl retype 16 frame 100; utctl peek 100 0; utctl poke 100 0 1'
	done
	has 100 type frame
}

in_nested_runs_side_by_side()
{
	local n runs=

	for n in 1 2 3 4; do
		utctl run --mem 4M -- sh -c 'utctl info 16 phys >"$0.tmp$1"; mv "$0.tmp$1" "$0.at$1"
			until [ -e "$0.go" ]; do usleep 100000; done' "$out" $n &
		runs="$runs $!"
	done
	for n in 1 2 3 4; do
		await test -e "$out.at$n"
	done
	prints 4 sh -c "sort -u $out.at? | wc -l"
	refused NotEnoughMemory '' run --mem 4K -- true
	: >"$out.go"
	for n in $runs; do
		works wait "$n"
	done
	has 16 watermark 0
}

in_a_nested_run_is_revoked_when_it_ends()
{
	works utctl run --mem 16M -- sh -c 'utctl retype 16 frame 100
		sleep 100 >/dev/null 2>&1 & echo $!'
	command=$output
	has 16 children 0
	works kill "$command"

	start --mem 16M
	kill -KILL $runner
	exits 137 wait $runner
	has 16 largest_free 16777216
	works kill "$command"
}

test_users_and_groups_by_number()
{
	local ids='echo $(id -u) $(id -G) $USER $HOME'

	prints '4321 65534 4321 /' utctl run --user 4321 -- sh -c "$ids"
	prints '4321 44 4321 /' utctl run --user 4321:44 -- sh -c "$ids"
	prints '65534 0 nobody /tmp' utctl run --user nobody:root -- sh -c "$ids"
	refused NotFound "no group 'ghosts'" run --user nobody:ghosts -- echo ran
	refused NotPermitted 'only root' run --user nobody -- \
		utctl run --mem 1M --user nobody:root -- true
}

is_unclaimed()
{
	[ "$(utctl pool claims)" = 0 ]
}

test_a_service_keeps_its_process()
{
	local variable

	for variable in SYSTEMD_EXEC_PID LISTEN_PID; do
		prints 'same 16777216' sh -c "$variable=\$\$ exec utctl run --user nobody -- \
			sh -c '[ \$\$ = \$$variable ] && echo same \$(utctl info 16 size)'"
		await is_unclaimed
	done
	complains 127 "cannot run 'no-such-thing'" run --exec -- no-such-thing
	await is_unclaimed

	start --exec --device 00:04.0
	same "$command" $runner
	kill -KILL $runner
	exits 137 wait $runner
	await test ! -e /sys/bus/pci/devices/0000:00:04.0/driver
	await is_unclaimed
}

suite "$@"
