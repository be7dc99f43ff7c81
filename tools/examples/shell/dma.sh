#!/bin/sh
# SPDX-License-Identifier: MIT
# Run as root: utctl run --device 0000:00:04.0 --below 4G -- sh -e dma.sh

utctl retype 16 frame 100 --size 1M
echo a packet | utctl write 100 0
utctl dma-map 8 100 101 --below 4G	# the address to give the device
#> 0x...
utctl dma-sync 101 device 0 9
utctl tree 100
#> 100 frame 1M at 0x..., attached
#> `- 101 dma 1M, bound to a device
utctl dma-unmap 101
