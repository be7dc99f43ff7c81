#!/bin/sh
# SPDX-License-Identifier: MIT
# Run as root: sh -e udmabuf.sh

utctl create buffer udmabuf0 --size 1M --user nobody --below 4G
cd /sys/class/u-dma-buf/udmabuf0 || exit
cat size phys_addr
#> 1048576
#> 0x00000000...000
su -s /bin/sh nobody -c 'echo hello >/dev/udmabuf0; echo 1 >sync_for_device'
cat sync_owner
#> 1
head -c 6 /dev/udmabuf0
#> hello
utctl destroy udmabuf0
