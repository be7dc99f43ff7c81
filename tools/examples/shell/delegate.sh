#!/bin/sh
# SPDX-License-Identifier: MIT
# Run as root: sh -e delegate.sh

utctl run --mem 16M --user nobody -- sh -c '
	id -un
	utctl info 16 rights
	utctl run --mem 4M -- utctl info 16 size'
#> nobody
#> read,write,execute,grant,retype
#> 4194304
