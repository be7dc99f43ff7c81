#!/bin/sh
# SPDX-License-Identifier: GPL-2.0-only
# shellcheck disable=SC2317 # the tests are called by name
#
# Loading and unloading: the parameters, what a failure says, and that Linux
# gets its memory back. UNTYPED_KO names the module's file.

module=${UNTYPED_KO:-/untyped.ko}
suites=$(dirname "$0")
parameters=/sys/module/untyped/parameters
mib=1048576
# The other suites' sizes grow with the page, and a huge page grows faster.
scale=$(($(awk '$1 == "KernelPageSize:" { print $2; exit }' /proc/self/smaps) / 4))

fail()
{
	echo "$*"
	exit 1
}

skip()
{
	echo "$*"
	exit 4
}

expect()
{
	[ "$2" = "$3" ] || fail "$1 is '$2', not '$3'"
}

pool()
{
	sed -n "s/^$1  *//p" /sys/kernel/debug/untyped/pool
}

# In KiB, or 0 if the kernel has no such figure.
meminfo()
{
	awk -v name="$1:" '$1 == name { kib = $2 } END { print kib + 0 }' /proc/meminfo
}

need_cma()
{
	[ "$(meminfo CmaTotal)" -gt 0 ] || skip "this kernel has no CMA area"
}

# Leaves what the module logged in $log. busybox's insmod tries twice when it
# fails, hence the uniq.
try_load()
{
	mark="load_test $$ $(cat /proc/uptime) $*"
	echo "<7>$mark" >/dev/kmsg
	insmod "$module" "$@" 2>/dev/null
	loaded=$?
	log=$(dmesg | awk -v mark="$mark" 'seen; index($0, mark) { seen = 1 }' |
		sed -n 's/^[^a-z]*untyped: //p' | grep -v 'taint' | uniq)
	return $loaded
}

load()
{
	try_load "$@" || fail "insmod $* failed: $log"
}

# logged PATTERN: the module said one thing, and it matches.
logged()
{
	expect "the number of lines in '$log'" "$(echo "$log" | grep -c .)" 1
	echo "$log" | grep -Eq "$1" || fail "'$log' does not match '$1'"
}

# refused PATTERN PARAMETER...
refused()
{
	pattern=$1
	shift
	! try_load "$@" || fail "insmod $* succeeded"
	logged "$pattern"
	[ ! -e /dev/untyped ] || fail "insmod $* left the device behind"
}

# run SUITE OPTION...: leaves the suite's output in $output.
run()
{
	suite=$1
	shift
	output=$("$suites/$suite" "$@" 2>&1) || fail "$output"
	echo "$output" | grep -q '^ok ' || fail "$suite $* ran no test"
}

defaults()
{
	load
	expect size "$(pool size)" $((64 * mib))
	if [ "$(meminfo CmaTotal)" -gt 0 ]; then
		expect backing "$(pool backing)" cma
	else
		expect backing "$(pool backing)" contig
	fi
	logged "$(pool backing)"
	[ -c /dev/untyped ] || fail "there is no /dev/untyped"
}

sizes_are_read_as_people_type_them()
{
	for size in 32M 32m 32768K 0x2000000 33554432 33554431 32MB 32MiB 32Mi 032M \
		0.03125G; do
		load size="$size"
		expect "size=$size" "$(pool size)" $((32 * mib))
		rmmod untyped
	done
}

bad_values_are_refused_by_name()
{
	for size in 0 4K -32M 32Q 32MM 32.M 33554432.0 0x2.0M many '' 16E 17179869185G; do
		refused size size="$size"
	done
	refused backing backing=buddy
	refused poison poison=perhaps
	refused max_slots max_slots=-1
	refused max_slots max_slots=many
}

more_than_the_machine_has_names_the_fix()
{
	refused 'smaller size=' size=$(($(meminfo MemTotal) / 1024 + 64))M
}

more_than_the_cma_area_names_the_fix()
{
	need_cma
	size=$(($(meminfo CmaTotal) / 1024 + 16))
	refused 'cma=[0-9]+M' backing=cma size="${size}M"
	advised=$(echo "$log" | sed 's/.*cma=\([0-9]*\)M.*/\1/')
	[ "$advised" -ge "$size" ] || fail "'$log' advises too little"
	load backing=cma size="$((size / 2))M"
}

cma_is_used_or_refused_but_never_faked()
{
	if [ "$(meminfo CmaTotal)" = 0 ]; then
		refused 'backing=contig|cma=' backing=cma
		return
	fi

	# Linux lends the area to others, so CmaFree shows only what is not returned.
	# What shows that all is returned is that most of the area can be had twice.
	total=$(meminfo CmaTotal)
	for size in $((total * 3 / 4 / 1024)) 18 $((total * 3 / 4 / 1024)); do
		load backing=cma size="${size}M"
		expect backing "$(pool backing)" cma
		[ "$(meminfo CmaFree)" -le $((total - size * 1024)) ] ||
			fail "CmaFree is $(meminfo CmaFree) of $total with $size MiB taken"
		rmmod untyped
	done
}

contig_is_clean_on_the_second_run_too()
{
	for _ in first second; do
		load backing=contig size=$((scale == 1 ? 64 : 320))M
		expect backing "$(pool backing)" contig
		logged contig
		run mmap_test -r object.mo.thousand_rounds_of_map_touch_and_unmap
		free=$(meminfo MemFree)
		rmmod untyped
		# Linux keeps some freed pages on its per-CPU lists, uncounted.
		[ "$(meminfo MemFree)" -ge $((free + 32 * 1024)) ] ||
			fail "MemFree went from $free to $(meminfo MemFree)"
	done
}

poison_never_reaches_a_user()
{
	load poison=1 size=$((scale == 1 ? 48 : 320))M
	run untyped_test -t reused_memory_shows_neither_data_nor_kernel_objects
	run source_test -t free_list_comes_before_the_watermark \
		-t fallback_pages_come_from_the_budget
}

max_slots_bounds_the_global_slots()
{
	load size=$((128 * scale))M max_slots=1000
	run retype_test -t out_of_slots_leaves_no_trace
	echo "$output" | grep -q 'stopped at 1000 global slots' || fail "$output"
}

rmmod_is_refused_while_in_use()
{
	load size=16M
	exec 9</dev/untyped
	! rmmod untyped 2>/dev/null || fail "rmmod succeeded under an opener"
	exec 9<&-
	rmmod untyped || fail "rmmod failed with no user"
	[ ! -e /dev/untyped ] || fail "the device is still there"
	[ ! -e /sys/kernel/debug/untyped ] || fail "debugfs still has the directory"
}

set -- defaults sizes_are_read_as_people_type_them bad_values_are_refused_by_name \
	more_than_the_machine_has_names_the_fix more_than_the_cma_area_names_the_fix \
	cma_is_used_or_refused_but_never_faked contig_is_clean_on_the_second_run_too \
	poison_never_reaches_a_user max_slots_bounds_the_global_slots \
	rmmod_is_refused_while_in_use

echo "TAP version 13"
if [ ! -f "$module" ]; then
	echo "1..0 # SKIP there is no $module; set UNTYPED_KO"
	exit 4
fi
echo "1..$#"

settings=
for file in "$parameters"/*; do
	value=$(cat "$file" 2>/dev/null) && [ "$value" != "(null)" ] &&
		settings="$settings ${file##*/}=$value"
done

number=0
status=0
for test; do
	number=$((number + 1))
	[ ! -d /sys/module/untyped ] || rmmod untyped
	said=$($test 2>&1)
	case $? in
	0) echo "ok $number $test" ;;
	4) echo "ok $number $test # SKIP $said" ;;
	*)
		echo "$said" | sed 's/^/# /'
		echo "not ok $number $test"
		status=1
		;;
	esac
done

[ ! -d /sys/module/untyped ] || rmmod untyped
# shellcheck disable=SC2086 # one word for each parameter
if [ "$settings" ] && ! try_load $settings; then
	echo "Bail out! cannot load the module again with$settings: $log"
	exit 1
fi
exit $status
