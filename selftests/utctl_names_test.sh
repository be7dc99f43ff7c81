#!/bin/sh
# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=dash disable=SC2016 # inner shells expand what is quoted
#
# utctl's verbs on names, and run --heap. How a file is read is in
# scripts/tests/test_utctl.py.

# shellcheck source=utctl_tap.sh
. "${0%/*}/utctl_tap.sh"

conf=$out.conf
edu=0000:00:04.0

tidy()
{
	trap 'utctl destroy --all' EXIT
}

# Aligned to its own size, the second would start well past the end of the first.
test_names_fill_the_pool()
{
	local huge=$((page * page / 8)) rest

	tidy
	rest=$(($(utctl pool untyped_free) - 7 * huge))
	ok create heap small --mem $huge
	ok create grant middle --mem $((6 * huge))
	ok create heap large --mem $rest
	prints 0 utctl pool untyped_free
}

test_create_list_destroy()
{
	tidy
	ok create heap video --mem 64M --group nogroup
	ok create buffer udmabuf0 --size 3110400 --user nobody --cache uncached
	prints '660 0 65534' stat -c '%a %u %g' /dev/dma_heap/video
	prints '600 65534 0' stat -c '%a %u %g' /dev/udmabuf0
	shows 'NAME  *KIND  *USER  *SIZE  *USED  *LARGEST_FREE DEVICES
video  *heap  *root:nogroup  *64M  *0  *64M
udmabuf0  *buffer nobody  *3.0M  *3.0M  *0' utctl list
	fits
	prints 3112960 utctl list udmabuf0 size
	prints uncached utctl list udmabuf0 cache
	shows '?{"name": "video", "kind": "heap", *"node": "/dev/dma_heap/video"*' utctl list --json
	shows '16 untyped*17 frame*' utctl tree --name udmabuf0
	refused Busy "'video' is taken by a heap" create buffer video --size 4K
	refused Busy '/dev/null is taken' create buffer null --size 4K
	refused NotEnoughMemory 'bytes needed' create heap big --mem 1G
	ok destroy video
	refused NotFound "no name 'video'" destroy video
	refused NotFound "no name 'video'" list video
	refused NotPermitted '' run --user nobody -- utctl destroy udmabuf0
}

test_the_readmes_example()
{
	tidy
	shows '8 buffers of 1 MiB from /dev/dma_heap/linux,cma, and no more.' \
		utctl run --mem 8M --user nobody --heap -- ut-dma-heap linux,cma
	ok create heap video --mem 64M --group nogroup
	shows '64 buffers *' su nobody -c 'ut-dma-heap video'
}

# As on a Raspberry Pi, the kernel's heap stays as it is for everybody else.
test_a_named_heap_is_bound_over_the_kernels()
{
	local name=reserved

	tidy
	ok create heap video --mem 5M
	if [ ! -e /sys/class/dma_heap/$name ]; then
		echo "# this kernel has no heap called $name, so a file stands in for one"
		trap 'utctl destroy --all; rm /dev/dma_heap/reserved' EXIT
		: >/dev/dma_heap/$name
	fi
	refused Busy "/dev/dma_heap/$name is taken" create heap $name --mem 1M
	shows '5 buffers *' unshare -m sh -c "
		mount --bind /dev/dma_heap/video /dev/dma_heap/$name && ut-dma-heap $name"
	[ "$(stat -c %t /dev/dma_heap/$name)" != "$(stat -c %t /dev/dma_heap/video)" ] ||
		fail "the machine sees the mount"
}

test_a_name_holds_the_module()
{
	tidy
	ok create buffer udmabuf0 --size 4K
	exits 1 rmmod untyped
	[ -c /dev/udmabuf0 ] || fail "the node has gone"
}

test_dd_and_sysfs()
{
	local files=/sys/class/u-dma-buf/udmabuf0

	tidy
	ok create buffer udmabuf0 --size 1M
	head -c 1048576 /dev/urandom >"$out.data"
	exits 0 dd if="$out.data" of=/dev/udmabuf0 bs=4096
	exits 0 dd if=/dev/udmabuf0 of="$out.copy" bs=3000
	works cmp "$out.data" "$out.copy"
	exits 1 dd if=/dev/zero of=/dev/udmabuf0 bs=300000
	like "$errors" '*No space left*'
	prints 1048576 cat $files/size
	prints "$(printf 0x%016x "$(utctl list udmabuf0 phys)")" cat $files/phys_addr
	works sh -c "echo 1 >$files/sync_for_device"
	prints 1 cat $files/sync_owner
}

test_beside_a_driver_that_has_the_class()
{
	trap 'utctl destroy --all; rmmod rival' EXIT
	works insmod /files/rival.ko
	ok create heap video --mem 1M
	refused Busy 'another driver has /sys/class/u-dma-buf' create buffer udmabuf0 --size 4K
}

test_a_run_is_listed_with_its_user_and_device()
{
	local id

	utctl run --user nobody --device $edu -- sh -c '
		utctl retype 16 frame 100 --size 4M --reusable; echo $$ >"$0"; exec sleep 999' \
		"$out.user" &
	await test -s "$out.user"
	read -r command <"$out.user"
	shows "*DEVICES$newline* claim  nobody  *16M  *4M  *12M  *$edu" utctl list
	id=${output#*"$newline"}
	id=${id%% *}
	prints $! utctl list "$id" pid
	shows '16 untyped*grant*(elsewhere) frame 4M*' utctl tree --name "$id"
	shows '*100 frame 4M*' utctl tree --pid "$command"
	refused NotFound 'no CSpace' tree --pid 1
	works kill "$command"
	exits 143 wait $!
}

test_a_service_is_listed_like_any_run()
{
	utctl run --exec --user nobody --mem 8M -- sh -c '
		utctl retype 16 frame 100 --size 1M --reusable; echo >"$0"; exec sleep 999' \
		"$out.service" &
	await test -s "$out.service"
	shows "*DEVICES$newline* claim  nobody  *8M  *1M  *7M" utctl list
	works kill $!
	exits 143 wait $!
	await sh -c '! pidof utctl'
}

test_a_devices_story_is_in_the_log()
{
	tidy
	dmesg -c >/dev/null
	ok create grant fpga --mem 1M --device $edu
	ok destroy fpga
	shows "*$edu: bound*$edu: opened by claim *$edu: revoked from claim *$edu: unbound*" dmesg
}

# as_user COMMAND: as a service with User= and UNTYPED_GRANT= runs it.
as_user()
{
	UNTYPED_GRANT=fpga su nobody -c "$1"
}

# denied PATTERN COMMAND
denied()
{
	exits 1 as_user "$2"
	like "$errors" "utctl: $1"
}

test_a_user_drives_a_device_from_a_grant()
{
	tidy
	echo "grant fpga --mem 4M --user nobody --device 1234:11e8 --unsafe-dma" >"$conf"
	ok apply "$conf"
	ok apply "$conf"
	shows "*DEVICES${newline}fpga  *grant  nobody  *4M  *0  *4M  *$edu" utctl list
	for _ in 1 2; do
		shows 'As user 65534*back by DMA*' as_user "utctl run --mem 4M --device $edu -- ut-edu"
	done
	shows '3145728 bytes *' as_user ut-buffer
	prints 4194304 as_user 'utctl run -- utctl info 16 size'
	denied 'NotEnoughMemory: *another user of the grant*' 'utctl run --mem 5M -- true'
	denied 'NotFound: *no device 0000:00:03.0' 'utctl run --mem 1M --device 00:03.0 -- true'
	denied 'NotPermitted: *' 'utctl run --mem 1M --range 0xfed00000:4K -- true'
	denied 'Busy: *another opener*' \
		"utctl run --mem 2M --device $edu -- utctl run --mem 1M --device $edu -- true"
	prints 0 utctl list fpga used

	echo "grant fpga --mem 4M --user nobody --device $edu" >"$conf"
	refused Busy 'another --unsafe-dma' apply "$conf"
	refused Busy '' create grant second --mem 1M --device $edu
	prints $edu utctl list fpga devices
	ok destroy fpga
	[ ! -e /sys/bus/pci/devices/$edu/driver ] || fail "edu is still bound"
}

test_a_grant_gives_no_more_than_it_lists()
{
	tidy
	ok create grant fpga --mem 4M --user nobody
	prints read,write,execute,grant,retype as_user 'utctl run --mem all -- utctl info 16 rights'
	prints read,retype as_user 'utctl run --mem 1M --rights read,retype -- utctl info 16 rights'
	ok destroy fpga
	ok create grant fpga --mem 4M --user nobody --device $edu
	prints refused as_user "utctl run --device $edu -- utctl device-info 8 dma"
	denied 'NotPermitted: *without --unsafe-dma' "utctl run --device $edu --unsafe-dma -- true"
	ok destroy fpga
	ok create grant fpga --mem 4M --user nobody --device $edu --rights read,write,retype
	prints read,write,retype as_user "utctl run --device $edu -- utctl info 8 rights"
	denied 'InsufficientRights: *' 'utctl run --rights all -- true'
}

test_a_grant_that_could_not_work_is_refused()
{
	local least

	tidy
	misused 'needs retype' create grant fpga --mem 1M --rights read,write
	misused "$edu is given twice" create grant fpga --mem 1M --device $edu --device 1234:11e8
	refused InvalidArgument 'at least' create grant fpga --mem 1M --device $edu --budget 96K
	least=${errors##* }
	ok create grant fpga --mem 1M --device $edu --budget "$least" --user nobody
	works as_user "utctl run --device $edu -- true"
}

test_a_killed_driver_leaves_its_grant_whole()
{
	local driver

	tidy
	ok create grant fpga --mem 4M --user nobody --device $edu --unsafe-dma
	for _ in 1 2 3; do
		: >"$out.log"
		UNTYPED_GRANT=fpga su nobody -c \
			"exec utctl run --exec --mem 4M --device $edu -- ut-edu --stay" >"$out.log" 2>&1 &
		driver=$!
		await grep -q 'by DMA\|^ut' "$out.log"
		shows '*back by DMA*' cat "$out.log"
		prints 4194304 utctl list fpga used
		kill -KILL $driver
		exits 137 wait $driver
		await sh -c '! pidof utctl'
		prints 0 utctl list fpga used
	done
}

test_a_container_needs_only_the_node()
{
	local root="$out.root"

	trap 'utctl destroy --all; rm -r "$out.root"' EXIT
	ok create grant fpga --mem 4M --user nobody
	mkdir -m 755 "$root"
	prints 4194304 unshare -m sh -ec '
		mount -t tmpfs -o mode=755 tmpfs "$0"
		for directory in /bin /etc /lib /lib64 /usr; do
			[ ! -d $directory ] || { mkdir "$0$directory"; mount --bind $directory "$0$directory"; }
		done
		mkdir "$0/dev"
		cp -a /dev/untyped-fpga "$0/dev"
		UNTYPED_GRANT=fpga chroot "$0" su nobody -c "cd /; utctl run -- utctl info 16 size"' "$root"
}

test_a_failed_apply_unbinds_its_devices()
{
	tidy
	printf 'grant fpga --mem 1M --device %s\nbuffer null --size 1\n' $edu >"$conf"
	refused Busy "$conf:2: /dev/null is taken" apply "$conf"
	prints '' utctl list
	[ ! -e /sys/bus/pci/devices/$edu/driver ] || fail "edu is still bound"
}

test_apply_is_all_or_nothing()
{
	tidy
	printf 'heap video --mem 8M\n\nbuffer frame --size 1M\nheap big --mem 1G\n' >"$conf"
	refused NotEnoughMemory "$conf:4: " apply "$conf"
	prints '' utctl list
	printf 'heap video --mem 8M\nbuffer frame --size 1M --group ghosts\n' >"$conf"
	refused NotFound "$conf:2: there is no group 'ghosts'" apply "$conf"
	prints '' utctl list
	refused NotFound 'cannot read /etc/untyped.conf' apply
}

test_apply_leaves_alone_what_is_unchanged()
{
	local change

	tidy
	echo 'buffer frame --size 1M --user nobody' >"$conf"
	ok apply "$conf"
	echo kept >/dev/frame
	printf 'heap video --mem 8M\nbuffer frame --user 65534 --size 1024K --mode 600' >"$conf"
	ok apply - <"$conf"
	ok apply "$conf"
	prints kept head -n 1 /dev/frame
	prints heap utctl list video kind

	for change in 'size:--size 2M --user nobody' 'owner:--size 1M' \
		'mode:--size 1M --user nobody --mode 666' \
		'cache mode:--size 1M --user nobody --cache uncached'; do
		printf 'heap new --mem 1M\nbuffer frame %s\n' "${change#*:}" >"$conf"
		refused Busy "$conf:2: 'frame' exists with another ${change%%:*}" apply "$conf"
	done
	refused NotFound '' list new
}

test_a_run_has_heaps_of_its_own()
{
	local before name

	before=$(stat -c "%n %t:%T" /dev/dma_heap/* 2>&1)
	for name in linux,cma reserved default_cma_region vidbuf_cached system system-uncached; do
		prints '3 buffers of 1 MiB from /dev/dma_heap/'$name', and no more.' \
			utctl run --mem 3M --user nobody --heap -- ut-dma-heap $name
	done
	shows '2 buffers *' utctl run --mem 8M -- utctl run --mem 2M --heap -- ut-dma-heap system
	same "$(stat -c "%n %t:%T" /dev/dma_heap/* 2>&1)" "$before"
	refused NotPermitted 'only root' run --user nobody -- utctl run --mem 1M --heap -- true
	refused InsufficientRights 'pin' run --heap --rights read,write,retype -- true
}

test_a_run_keeps_its_heaps_when_a_named_one_goes()
{
	ok create heap video --mem 1M
	shows '2 buffers *' utctl run --mem 2M --heap -- sh -c 'utctl destroy video; ut-dma-heap system'
}

suite "$@"
