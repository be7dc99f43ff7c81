#!/bin/sh
# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=dash disable=SC2016 # inner shells expand what is quoted
#
# Further pools through utctl, and --pool, --at and --below.

# shellcheck source=utctl_tap.sh
. "${0%/*}/utctl_tap.sh"

mib=1048576

tidy()
{
	trap 'utctl destroy --all' EXIT
}

# address POOL OFFSET
address()
{
	printf %#x $(($(utctl pool --pool "$1" phys) + $2))
}

test_create_list_destroy()
{
	tidy
	ok create pool extra --size 8M --backing contig
	shows 'NAME  *KIND *
extra  *pool  *root  *8M  *0  *8M' utctl list
	prints contig utctl pool --pool extra backing
	prints $((8 * mib)) utctl pool --pool extra untyped_free
	prints pool utctl list default kind
	refused Busy "'extra' is taken by a pool" create heap extra --mem 1M

	ok create heap video --mem 3M --pool extra
	refused Busy "'video' is taken by a heap" create pool video --size 1M
	prints extra utctl list video pool
	prints $((3 * mib)) utctl list extra used
	refused Busy 'have 3072 KiB of it' destroy extra
	shows '8M at *claim*3M*' utctl map --pool extra
	ok check
	ok destroy video
	ok destroy extra
	refused NotFound "no pool 'extra'" run --pool extra -- true
	refused InvalidOperation 'first pool' destroy default
}

test_a_pool_is_whole_however_small()
{
	local page size

	tidy
	page=$(utctl limits page_size)
	for size in "$page" $((3 * page)) $((5 * mib + page)); do
		ok create pool small --size "$size"
		prints "$size" utctl run --pool small --mem "$size" --user nobody -- sh -ec "
			utctl retype 16 frame 100 --size $size
			utctl poke 100 $((size - 4)) 1
			utctl info 100 size"
		ok destroy small
	done
	ok create pool small --size 1M
	prints "$mib" utctl run --pool small -- utctl info 16 size
}

test_fixed_addresses()
{
	local at

	tidy
	ok create pool extra --size 4M
	at=$(address extra "$mib")
	ok create buffer fixed --size 1M --at "$at"
	prints "$at" utctl list fixed phys
	refused Busy "the page at $at is in use" run --mem 2M --at "$(address extra 0)" -- true
	prints "$mib" utctl run --mem all --at "$(address extra 0)" -- utctl info 16 size
	prints $((2 * mib)) utctl run --at "$(address extra $((2 * mib)))" -- utctl info 16 size
	refused InvalidArgument 'not within the pool' run --mem 4M --at "$at" -- true
	refused InvalidArgument 'not within the pool' run --mem 1M --pool default --at "$at" -- true
	refused InvalidArgument 'no pool has the address 0x10000' run --at 0x10000 -- true
	refused InvalidArgument 'outermost run' run -- utctl run --mem 1M --pool extra -- true
	ok run --pool extra --mem 2M -- utctl run --mem 1M --pool extra -- true

	at=$(address default $((5 * mib)))
	prints "$at" utctl run --mem 1M --at "$at" -- utctl info 16 phys
}

test_below()
{
	local limit

	tidy
	limit=$(address default 0)
	refused NotEnoughMemory "below=$limit*create pool" run --below "$limit" -- true
	refused NotEnoughMemory 'RAM starts at' create pool low --size 4M --below 1M
	ok create pool high --size 4M --backing contig
	limit=$(address high 0)
	ok create pool low --size 4M --backing contig --below "$limit"
	ok run --pool low --below "$limit" -- true
}

test_mistakes_are_named()
{
	misused 'a pool needs --size' create pool extra
	misused 'a pool takes no --user' create pool extra --size 1M --user nobody
	misused 'a heap takes no --node' create heap extra --mem 1M --node 0
	misused "cannot be 'all'" create pool extra --size all
	misused --backing create pool extra --size 1M --backing no-map
	misused 'multiple of the page size' run --at 0x1234 -- true
	refused InvalidArgument 'NUMA node 77 has no memory' create pool extra --size 1M --node 77
	refused NotEnoughMemory 'smaller --size' create pool extra \
		--size "$(awk '/^MemTotal/ { print $2 }' /proc/meminfo)K"
	refused NotPermitted '' run --user nobody -- utctl create pool extra --size 1M
}

test_apply_makes_pools_and_their_names_or_nothing()
{
	tidy
	printf '%s\n' 'pool extra --size 4M --node 0' 'grant g --mem 3M --pool extra' >"$out.conf"
	printf '%s\n' 'heap h --mem 2M --pool extra' | cat "$out.conf" - >"$out.bad"
	refused NotEnoughMemory '' apply "$out.bad"
	refused NotFound '' list extra
	ok apply "$out.conf"
	ok apply "$out.conf"
	shows 'pool extra --size 4194304 --backing auto --node 0
grant g * --pool extra *' utctl apply --dry-run "$out.conf"
	prints $((3 * mib)) env UNTYPED_GRANT=g utctl run -- utctl info 16 size
	exits 1 env UNTYPED_GRANT=g utctl run --pool extra -- true
	like "$errors" '*NotPermitted*'
	echo 'grant g --mem 3M --pool default' >"$out.conf"
	refused Busy 'another pool' apply "$out.conf"
}

suite "$@"
