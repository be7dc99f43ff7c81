#!/bin/sh
# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=dash disable=SC2016 # inner shells expand what is quoted
#
# The programs in tools/examples.

# shellcheck source=utctl_tap.sh
. "${0%/*}/utctl_tap.sh"

serve="utctl run --mem $((32 * page)) --user nobody -- ut-mmsrv"
# The pages that the server's own objects take.
objects=$((page == 4096 ? 6 : 3))

# random FILE SIZE
random()
{
	head -c "$2" /dev/urandom >"$1"
	chmod 666 "$1"
}

test_the_buffer_example()
{
	local line='3145728 bytes at 0x*, physical address 0x*[02468ace]00000'

	# With larger pages it is less than a huge page, and is not aligned.
	[ "$page" = 4096 ] || line='3145728 bytes at 0x*, physical address 0x*'

	shows "$line" ut-buffer
	shows "$line" utctl run --mem 3M -- ut-buffer
	exits 1 utctl run --mem 2M -- ut-buffer
	like "$errors" 'ut-buffer: NotEnoughMemory: *3145728 bytes needed, 2097152 free in one run*'
}

test_a_file_eight_times_the_memory_is_paged_in_and_out()
{
	random "$out.file" $((256 * page))
	random "$out.new" $((256 * page))

	exits 0 sh -c "$serve $out.file ut-mmclient >$out.read"
	same "$errors" "ut-mmsrv: a cache of $((32 - objects)) pages; 256 read in, 0 written back"
	works cmp "$out.read" "$out.file"

	exits 0 sh -c "$serve $out.file ut-mmclient -w <$out.new >$out.read"
	same "$errors" "ut-mmsrv: a cache of $((32 - objects)) pages; 512 read in, 256 written back"
	works cmp "$out.read" "$out.new"
	works cmp "$out.file" "$out.new"
}

test_the_server_saves_what_is_dirty_at_the_end()
{
	printf 'a short file' >"$out.short"
	chmod 666 "$out.short"
	exits 0 sh -c "printf 'A SHORT' | $serve $out.short ut-mmclient -w"
	prints 'A SHORT file' cat "$out.short"

	# The client has no CSpace, and no page past the file's end.
	exits 135 sh -c "$serve $out.short sh -c 'echo \"<\$UNTYPED_FD>\"; WINDOW_SIZE=$((2 * page)) exec ut-mmclient'"
	same "${output%%"$newline"*}" '<>'
	exits 1 utctl run --mem $(((objects + 2) * page)) -- ut-mmsrv "$out.short" ut-mmclient
	like "$errors" '*2 pages are left*larger --mem'
}

test_the_edu_driver()
{
	local drive='utctl run --user nobody --device 0000:00:04.0'
	local done='As user 65534, *0x010000ed*3628800*4095 bytes went out and came back*'

	# shellcheck disable=SC2086 # a command line
	{
		shows "$done" $drive --unsafe-dma -- ut-edu
		shows "$done" $drive --unsafe-dma -- ut-edu --msi
		exits 1 $drive -- ut-edu
		like "$errors" 'ut-edu: NotPermitted: *--unsafe-dma*'
		exits 1 $drive -- ut-display
		like "$errors" "ut-display: NotFound: *'utctl run --device 1234:1111'*"
		shows "$done" $drive --unsafe-dma --rights read,write,retype,phys,pin -- sh -c 'ut-edu; ut-edu'
	}
	shows 'As user 0, *back by DMA*' ut-edu
	[ ! -e /sys/bus/pci/devices/0000:00:04.0/driver ] || fail "edu is still bound"
	exits 2 ut-edu --msix
}

test_the_tour()
{
	shows '*SIGBUS*1000 zeroed buffers*it fits*4 frames of 1080p*0x010000ed*nobody*back by DMA*Revoked*whole again*' ut-tour
	! grep -q '.\{81\}' "$out" || fail "too wide"
	[ ! -e /sys/bus/pci/devices/0000:00:04.0/driver ] || fail "edu is still bound"
}

suite "$@"
