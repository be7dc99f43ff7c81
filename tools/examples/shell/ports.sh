#!/bin/sh
# SPDX-License-Identifier: MIT
# Run as root: utctl run --user nobody --device 0000:00:06.0 -- sh -e ports.sh

utctl retype 16 io-port 100
utctl port-bind 100 8 1 0 32		# the first 32 ports of BAR 1
utctl poke 100 0 0 --width 8		# QEMU's pci-testdev: choose test 0
utctl peek 100 16			# and its name starts with "port"
#> 0x74726f70
utctl peek 100 32 || true
#> utctl: InvalidArgument: ...
