#!/bin/sh
# SPDX-License-Identifier: MIT
# Run as root: sh -e driver.sh

ut-edu
#> As user 0, the ID register reads 0x010000ed.
#> An interrupt says that 10! is ready: 3628800.
#> 4095 bytes went out and came back by DMA, at bus address 0x....

utctl run --user nobody --device 1234:11e8 -- ut-edu | grep user
#> As user 65534, the ID register reads 0x010000ed.

utctl create grant edu --mem 4M --user nobody --device 1234:11e8
su -s /bin/sh nobody -c 'UNTYPED_GRANT=edu ut-edu' | grep user
#> As user 65534, the ID register reads 0x010000ed.
utctl destroy edu
