# SPDX-License-Identifier: MIT
# shellcheck shell=bash
#
# Completion for utbench. Its help names the options and the cases.

_utbench()
{
	COMPREPLY=()
	[[ $3 != --rounds ]] || return 0
	mapfile -t COMPREPLY < <(compgen -W \
		"$("$1" --help | sed -n 's/^  \([a-z0-9-]*\) .*/\1/p') --help" -- "$2")
}

complete -F _utbench utbench
