#!/bin/sh
# SPDX-License-Identifier: MIT
# Run as root: sh -e programs.sh

ut-buffer
#> 3145728 bytes at 0x..., physical address 0x...
ut-delegate nobody utctl info 16 size
#> 4194304
utctl run --mem 16M --user nobody --device 0000:00:04.0 -- ut-edu
#> As user 65534, the ID register reads 0x010000ed.
#> An interrupt says that 10! is ready: 3628800.
#> 4095 bytes went out and came back by DMA, at bus address 0x....
head -c 1048576 /dev/urandom >file
utctl run --mem 512K -- ut-mmsrv file ut-mmclient | cmp - file
#> ut-mmsrv: a cache of ... pages; ... read in, 0 written back
