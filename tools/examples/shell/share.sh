#!/bin/sh
# SPDX-License-Identifier: MIT
# Run as root: utctl run --mem 16M -- sh -e share.sh

utctl retype 16 frame 100 --size 64K
echo hello | utctl write 100 0
utctl copy 100 101 --rights read
utctl retype 16 untyped 102 --size 2M --reusable
mkfifo -m 666 /tmp/turn

utctl export 101 -- utctl run --from 102 --user nobody -- sh -c '
	utctl import 3 200
	utctl read 200 0 6
	utctl info 16 size
	echo >/tmp/turn; read -r _ </tmp/turn
	utctl slots' &

read -r _ </tmp/turn
utctl revoke 101
utctl revoke 102
echo >/tmp/turn
wait; rm /tmp/turn
#> hello
#> 2097152
#> utctl: Revoked: ...
