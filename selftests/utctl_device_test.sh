#!/bin/sh
# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=dash disable=SC2016 # inner shells expand what is quoted
#
# utctl on QEMU's edu device and bochs-display.

# shellcheck source=utctl_tap.sh
. "${0%/*}/utctl_tap.sh"

display=0000:00:03.0
edu=0000:00:04.0
disk=0000:00:05.0
devices=/sys/bus/pci/devices
read_id='utctl retype 17 frame 100 && utctl peek 100 0'

is_free()
{
	[ ! -e "$devices/$1/driver" ] || fail "$1 is still bound"
	slurp "$devices/$1/driver_override"
	same "$text" '(null)'
}

test_registers()
{
	prints "0x010000ed${newline}0xedcba987${newline} 010000ed edcba987${newline}uncached" \
		utctl run --device $edu -- sh -ec "$read_id
		utctl poke 100 4 0x12345678; utctl peek 100 4
		utctl read 100 0 8 | od -An -tx4; utctl info 100 cache"
	is_free $edu
}

test_bars_follow_from_seventeen()
{
	# The display's second BAR is 4 KiB, and so may share a larger page.
	if [ "$page" != 4096 ]; then
		exits 0 utctl run --device $display --device 00:04.0 -- utctl info 19 size
		same "$output" 1048576
		return
	fi
	shows '*
8  *device *
9  *device *
16  *untyped *
17  *untyped  *16M *
18  *untyped  *K *
19  *untyped  *1M  *read*pin' utctl run --device $display --device 00:04.0 -- utctl slots
	prints pixels utctl run --device $display -- sh -ec '
		utctl retype 17 frame 100 --size 1M --offset 1M --cache write-combined
		echo pixels | utctl write 100 3; utctl read 100 3 6'
	is_free $display
	is_free $edu
}

test_a_user_with_a_device()
{
	shows "0x010000ed$newline*,phys,pin" utctl run --user nobody --device $edu -- \
		sh -c "$read_id && utctl info 16 rights"
	is_free $edu
}

in_a_nested_run_with_a_device()
{
	prints 0x010000ed utctl run --mem 1M --user nobody --device $edu -- sh -c "$read_id"
	has 17 type empty
	is_free $edu
	refused NotPermitted '' run --user nobody -- utctl run --mem 1M --device $edu -- true
}

test_missing_and_busy_devices()
{
	refused NotFound 'no PCI device 0000:07:00.0*lspci' run --device 07:00.0 -- echo ran
	refused NotFound 'no BAR' run --device 00:00.0 -- echo ran
	is_free 0000:00:00.0
	refused NotFound "'../4.0' is neither a PCI address" run --device ../4.0 -- echo ran
	refused Busy "virtio-pci has $disk*unbind" run --device $edu --device $disk -- echo ran
	refused Busy virtio-pci unbind $disk
	shows '*/virtio-pci' readlink $devices/$disk/driver
	is_free $edu
	prints 0x010000ed utctl run --device $edu -- sh -c "
		env -u UNTYPED_FD utctl run --device $edu -- echo ran 2>$out.late; $read_id"
	slurp "$out.late"
	like "$text" 'utctl: Busy: *'
}

test_devices_as_people_name_them()
{
	local name

	for name in 1234:11e8 1234:11E8 $devices/$edu $devices/$edu/ "$(realpath $devices/$edu)"; do
		prints $edu utctl run --device "$name" -- utctl device-info 8 name
	done
	refused NotFound 'no PCI device has the ID 1234:ffff' run --device 1234:ffff -- echo ran
	refused NotFound "'/sys/bus' is not the path" run --device /sys/bus -- echo ran
	refused NotFound "'.' is neither" run --device . -- echo ran
}

test_an_override_for_another_driver_is_respected()
{
	echo vfio-pci >$devices/$edu/driver_override
	trap 'echo >$devices/$edu/driver_override' EXIT
	refused Busy 'vfio-pci*driver_override' bind $edu
	ok unbind $edu
	prints vfio-pci cat $devices/$edu/driver_override
}

test_bind_and_unbind()
{
	refused NotPermitted 'only root' run --user nobody -- utctl bind $edu
	ok bind $edu
	ok bind $edu
	ok run --device $edu -- true
	shows '*/untyped' readlink $devices/$edu/driver
	prints empty utctl run --device $edu -- sh -c "utctl unbind $edu; utctl info 17 type"
	is_free $edu
}

test_a_physical_range()
{
	local bar rest

	read -r bar rest <$devices/$edu/resource
	prints 0x010000ed utctl run --range "$bar:4K" -- sh -c "$read_id"
	prints 0x010000ed utctl run --range "$bar:1M" --user nobody -- sh -c "$read_id"
	prints 0x010000ed utctl run --range "$bar:0x100" -- sh -c "$read_id"
	prints 1048576 utctl run --range "$(grep " : $edu" /proc/iomem)" -- utctl info 17 size
	prints "$page" utctl run --range "$(printf %x-%x $((bar)) $((bar + 255)))" -- utctl info 17 size
	works utctl pool phys
	refused InvalidArgument RAM run --range "$output:4K" -- echo ran
}

test_a_device_is_described()
{
	shows "{\"name\": \"$edu\", \"bus\": \"pci\", \"vendor\": 4660, *\"dma\": \"refused\"*}
KIND *
memory  *0  *1M  *0x*
line  *0  *1 *
msi  *0  *1 *
0x11e81234" utctl run --user nobody --device 00:04.0 -- sh -ec '
		utctl device-info 8 --json; utctl device-parts 8; utctl peek 8 0'
	refused NotFound 'BAR' run --device $edu -- utctl device-memory 8 3 100
	refused InvalidOperation 'cannot be written' run --device $edu -- utctl poke 8 4 0
}

# Under 'utctl run --device', from the test below.
drive_edu()
{
	local bus

	ok retype 17 frame 100
	ok retype 16 notification 120
	ok retype 16 irq-handler 121
	ok irq-bind 121 8 120 --kind msi
	has 121 bound 1
	ok poke 100 0x60 1
	prints 0 utctl wait 120
	ok poke 100 0x64 1
	ok irq-ack 121
	ok detach 121
	refused NotFound '' irq-ack 121

	ok retype 16 frame 101 --size 64K
	works utctl info 101 phys
	bus=$(printf 0x%x $((output + 16384)))
	refused InvalidOperation '' dma-map 8 101 102 --below 1M
	prints "$bus" utctl dma-map 8 101 102 --offset 16K --size 32K --direction from-device
	shows "ADDRESS *$bus  *32K" utctl dma-segments 102
	ok dma-sync 102 cpu 32766 2
	refused InvalidArgument '' dma-sync 102 device 32766 3
	shows '101 frame *, attached*- 102 dma 32K, bound to a device' utctl tree 101
	ok dma-unmap 102
	prints 0 utctl device-info 8 master
}

test_interrupts_and_dma()
{
	utctl run --device $edu -- "$0" drive_edu || exit
	is_free $edu
}

suite "$@"
