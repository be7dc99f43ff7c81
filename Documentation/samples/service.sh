#!/bin/sh
# SPDX-License-Identifier: MIT
# Sets up edu.service, which is in the current directory. Run as root.

echo 'grant edu --mem 16M --user nobody --device 1234:11e8' >>/etc/untyped.conf
systemctl restart untyped
cp edu.service /etc/systemd/system
systemctl enable --now edu
utctl list edu
