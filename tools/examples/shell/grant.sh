#!/bin/sh
# SPDX-License-Identifier: MIT
# Run as root: sh -e grant.sh

utctl create grant edu --mem 4M --user nobody --device 1234:11e8
su -s /bin/sh nobody -c '
	export UNTYPED_GRANT=edu
	ut-buffer
	utctl run --device 1234:11e8 -- utctl device-info 8 name'
#> 3145728 bytes at 0x..., physical address 0x...
#> 0000:00:04.0
utctl destroy edu
