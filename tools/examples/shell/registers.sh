#!/bin/sh
# SPDX-License-Identifier: MIT
# Run as root: sh -e registers.sh

utctl run --user nobody --device 0000:00:04.0 -- sh -c '
	utctl retype 17 frame 100
	utctl peek 100 0'
#> 0x010000ed
