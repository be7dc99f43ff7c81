#!/bin/sh
# SPDX-License-Identifier: MIT
# Run as root: utctl run --mem 16M -- sh -e sparse.sh

utctl retype 16 mo 100 --size 1G
utctl commit 100 0 100 --from 16
utctl decommit 100 0 30
utctl info 100 committed
#> 70
utctl info 16 free_list
#> 30
utctl read 100 0 1 || true
#> utctl: NotMapped: page 0 of 100 is a hole
#> Fill it with 'utctl commit 100 0 1 --from UNTYPED'.
