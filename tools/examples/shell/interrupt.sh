#!/bin/sh
# SPDX-License-Identifier: MIT
# Run as root: utctl run --user nobody --device 0000:00:04.0 -- sh -e interrupt.sh

utctl retype 17 frame 100
utctl retype 16 notification 101
utctl retype 16 irq-handler 102
utctl copy 101 103 --badge 1
utctl irq-bind 102 8 103
utctl poke 100 0x60 1			# edu raises its interrupt
utctl wait 101				# prints the badge
#> 1
utctl poke 100 0x64 1			# and lowers it
utctl irq-ack 102
