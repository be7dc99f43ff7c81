#!/bin/sh
# SPDX-License-Identifier: MIT
# Run as root: sh -e restart.sh

echo 'grant edu --mem 16M --user nobody --device 1234:11e8' >/etc/untyped.conf
utctl apply
for round in 1 2; do
	su -s /bin/sh nobody -c 'UNTYPED_GRANT=edu exec ut-edu --stay' >/dev/null &
	until [ "$(utctl list edu used)" != 0 ]; do sleep 1; done
	kill -9 $!
	wait
	until [ "$(utctl list edu used)" = 0 ]; do sleep 1; done
	echo "crash $round: its memory is back"
done
#> crash 1: its memory is back
#> crash 2: its memory is back
utctl destroy edu
