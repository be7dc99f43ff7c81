#!/bin/sh
# SPDX-License-Identifier: MIT
# Run as root: sh -e programs.sh

ut-buffer
#> 3145728 bytes at 0x..., physical address 0x...
ut-delegate nobody utctl info 16 size
#> 4194304
head -c 1048576 /dev/urandom >file
utctl run --mem 512K -- ut-mmsrv file ut-mmclient | cmp - file
#> ut-mmsrv: a cache of ... pages; ... read in, 0 written back
