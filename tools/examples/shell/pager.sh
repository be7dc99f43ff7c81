#!/bin/sh
# SPDX-License-Identifier: MIT
# Run as root: utctl run --mem 16M -- sh -e pager.sh

utctl retype 16 vspace 110
utctl retype 16 endpoint 111
utctl pager 110 111
utctl peek 110 0x200000 &		# faults, and sleeps
token=$(utctl receive 111 token)
utctl retype 16 frame 100
utctl poke 100 0 0xfeed
utctl vspace-map 110 0x200000 100
utctl reply 111 "$token"
wait
#> 0x0000feed
