#!/bin/sh
# SPDX-License-Identifier: MIT
# Run as root: sh -e heap.sh

utctl create heap video --mem 32M --group nogroup
su -s /bin/sh nobody -c 'ut-dma-heap video'
#> 32 buffers of 1 MiB from /dev/dma_heap/video, and no more.
utctl list
#> NAME           KIND   USER           SIZE    USED    LARGEST_FREE DEVICES
#> video          heap   root:nogroup   32M     0       32M
utctl destroy video
