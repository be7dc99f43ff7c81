#!/bin/sh
# SPDX-License-Identifier: MIT
# Run as root: utctl run --mem 16M -- sh -e retype.sh

utctl retype 16 frame 100 --size 2M
utctl info 100 phys
#> 0x...00000
echo hello | utctl write 100 0
utctl read 100 0 6
#> hello
utctl retype 16 frame 101 --size 15M || echo "refused: $?"
#> utctl: NotEnoughMemory: ...15728640 bytes needed, 14680064 free)
#> Ask for less, revoke and reset the untyped, or run with a larger --mem.
#> refused: 1
