#!/bin/sh
# SPDX-License-Identifier: MIT
# Run as root: utctl run --mem 16M -- sh -e revoke.sh

utctl retype 16 frame 100 --size 64K
utctl copy 100 101 --rights read
utctl tree
#> 16 untyped 16M at 0x..., 64K used
#> `- 100 frame 64K at 0x...
#>    `- 101 frame 64K at 0x..., only read
utctl revoke 100
utctl info 101 type
#> empty
utctl revoke 16
utctl reset 16
utctl info 16 watermark
#> 0
