#!/bin/sh
# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=dash disable=SC2317 # suite calls the tests by name
#
# utbench's cases run, check their data, and leave the system as it was.
# Nothing here depends on a figure of time.

# shellcheck source=utctl_tap.sh
. "${0%/*}/utctl_tap.sh"

hugetlb=/sys/kernel/mm/hugepages/hugepages-2048kB/nr_hugepages
thp=/sys/kernel/mm/transparent_hugepage/enabled

number='(0|[1-9][0-9]*)(\.[0-9]+)?(e[-+][0-9]+)?'
word='"[a-z0-9/-]+"'
object="\\{\"case\": $word, \"ours\": $number, \"peer\": $word, \"theirs\": $number,"
object="$object \"ratio\": $number, \"unit\": $word, \"target\": ($number|null)"
object="$object(, \"variant\": $word)?\\}"

# The rows that a kernel without CMA, huge mappings or VFIO, or one CPU, cannot have.
optional='cma-heap|snapshot|threads|commit-tenth|evict-tenth|vfio'

cgroups()
{
	ls -d /sys/fs/cgroup/*/ 2>/dev/null
	cat /sys/fs/cgroup/cgroup.subtree_control
}

test_every_row_is_measured_or_explained()
{
	local before modes rows

	before=$(cgroups)
	modes=$(cat "$thp")
	echo never >"$thp"
	exits 0 utbench --json --rounds 1 --quick
	like "$(cat "$thp")" '*\[never\]*'
	modes=${modes#*[}
	echo "${modes%]*}" >"$thp"
	same "$(cat "$hugetlb")" 0
	same "$(cgroups)" "$before"

	! grep -Evx "$object" "$out" || fail "not the JSON of a row"
	! grep -Ev "($optional).* is unavailable: .|: evict: the figure" "$err" || fail "a row was lost"
	awk -F '[:,] ' '($4 / $8 / $10 - 1) * ($4 / $8 / $10 - 1) > 1e-4 { exit 1 }' "$out" ||
		fail "a ratio is not ours over theirs"
	awk -F '[:,] ' '/"memory"/ && $4 > $8 { exit 1 }' "$out" || fail "over a memory limit"

	rows=$(sed -n 's/{"case": "\([^"]*\)".*"peer": "\([^"]*\)".*/\1:\2/p
		s/^utbench: \([^ ]*\).* against \([^:]*\):.*/\1:\2/p' "$out" "$err" | sort | xargs)
	same "$rows" "buffer:cma-heap \
buffer:memfd buffer:memfd buffer:memfd buffer:memfd bulk-4k:anon-4k \
bulk-4k:anon-populate bulk:cma-heap bulk:hugetlb bulk:thp bystander:late-limit \
bystander:round-limit camera:cma-heap camera:cma-heap \
camera:cma-heap camera:cma-heap camera:cma-heap camera:cma-heap cow:fork \
dma-map:vfio dma-map:vfio dma-map:vfio \
evict:evict-tenth evict:time-limit fork:memfd frame:cma-heap heap:glibc \
interrupt:vfio interrupt:vfio memory:cap-limit \
memory:frame-limit memory:sparse-limit memory:tree-limit page:memfd pager:userfaultfd \
ready:hugetlb retype:empty-ioctl scale:bitmap-tenth scale:commit-tenth scale:revoke-tenth \
snapshot:fork snapshot:memcpy threads:one-thread threads:one-thread"
}

has_hugetlb()
{
	read -r pages <"$hugetlb" && [ "$pages" != 0 ]
}

test_a_signal_puts_the_system_back()
{
	local before

	before=$(utctl pool)
	utbench --rounds 999 ready >"$out" 2>"$err" &
	await has_hugetlb
	kill $!
	wait $! 2>/dev/null
	same $? 143
	while has_hugetlb || [ "$(utctl pool)" != "$before" ]; do
		usleep 20000
	done
}

has_a_tenant()
{
	grep -qs . /sys/fs/cgroup/utbench-*/cgroup.procs
}

test_a_signal_removes_the_cgroup_of_a_throttled_tenant()
{
	local before free

	before=$(cgroups)
	free=$(utctl pool untyped_free)
	# shellcheck disable=SC2046 # the case over and over, until it is caught
	utbench --load pins $(yes bystander | head -n 100) >"$out" 2>"$err" &
	await has_a_tenant
	kill $!
	wait $! 2>/dev/null
	same $? 143
	same "$(cgroups)" "$before"
	until [ "$(utctl pool untyped_free)" = "$free" ]; do
		usleep 20000
	done
}

test_verbose_names_each_trial_of_the_bystander()
{
	exits 0 utbench --quick --verbose --load export bystander
	same "$(awk '{ print $1, $2, $3 }' "$err" | xargs)" "export stranger niced \
export stranger throttled export stranger stopped export sibling niced \
export sibling throttled export sibling stopped"
}

test_bad_arguments_are_refused_by_name()
{
	for bad in bulky --jsno --load=heavy --rounds=0 --rounds=1x; do
		exits 2 utbench page "$bad"
		like "$errors" "utbench: *'${bad#*=}'*"
		same "$output" ''
	done
}

if [ ! -e "$hugetlb" ] || [ ! -e "$thp" ]; then
	echo "TAP version 13"
	echo "1..0 # SKIP this kernel has no huge pages to compare with"
	exit 4
fi
suite "$@"
