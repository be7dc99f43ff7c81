#!/bin/sh
# SPDX-License-Identifier: MIT
# Run as root: utctl run --mem 16M -- sh -e snapshot.sh

utctl retype 16 mo 100 --size 1M
utctl commit 100 0 16 --from 16
echo before | utctl write 100 0
utctl snapshot 100 101 --from 16
echo after. | utctl write 100 0
utctl read 101 0 7
#> before
utctl info 16 committed
#> 17
