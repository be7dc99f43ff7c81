# SPDX-License-Identifier: MIT
# shellcheck shell=bash
#
# Completion for utctl. Verbs and options come from its help, and slots from the
# CSpace, so there is no list here to keep up to date.

# _utctl_listed UTCTL VERB HEADING: the words of the help from "HEADING:" to a full stop.
_utctl_listed()
{
	"$1" "$2" --help | sed -n "/^$3/,\$p" | tr '\n' ' ' | sed 's/^[^:]*://; s/\..*//'
}

# _utctl_values UTCTL VERB NAME: the values of what the help calls NAME.
_utctl_values()
{
	case $3 in
	--user) compgen -u ;;
	--group) compgen -g ;;
	KIND) _utctl_listed "$1" create Kinds ;;
	FILE) compgen -f -- "$current" ;;
	--cache) echo cached uncached write-combined ;;
	--width) echo 8 16 32 64 ;;
	--rights | RIGHTS) echo read write execute grant retype phys pin all none ;;
	--revoke) "$1" claims | sed '1d; s/ .*//' ;;
	--backing) echo cma contig ;;
	--pool) echo default; "$1" list | sed -n 's/^\([^ ]*\)  *pool .*/\1/p' ;;
	--kind) echo line msi msix ;;
	--direction) echo to-device from-device both ;;
	'device|cpu') echo device cpu ;;
	--device | --name | NAME)
		if [[ $3 == --device || $2 == *bind || $2 == release ]]; then
			command ls /sys/bus/pci/devices
			command ls /sys/bus/platform/devices
		elif [[ $2 != create ]]; then
			"$1" list | sed '1d; s/ .*//'
		fi
		;;
	TYPE) _utctl_listed "$1" retype Types ;;
	FIELD) _utctl_listed "$1" "$2" Fields ;;
	--from | --demand | --cap | --notify | SOURCE | CAP | CNODE | UNTYPED | MO | VSPACE | \
	ENDPOINT* | NOTIFICATION | *FRAME | DEVICE | HANDLER | PORTS | DMA)
		"$1" slots | sed '1d; s/ .*//'
		;;
	esac 2>/dev/null
}

# Sets choices, for the word after "${words[@]}". Fails where a command starts.
_utctl_choices()
{
	local utctl=${words[0]} verb=${words[1]} help word option='' position=0 usage

	if [[ ${#words[@]} == 1 || $verb == help ]]; then
		choices="$("$utctl" --help | sed -n 's/^  \([a-z][a-z-]*\) .*/\1/p') --help --version"
		return
	fi
	help=$("$utctl" "$verb" --help 2>/dev/null) || return 0
	for word in "${words[@]:2}"; do
		if [[ $option ]]; then
			option=
		elif [[ $word == -- || ($verb == run && $word != -*) ]]; then
			return 1
		elif [[ $word != -* ]]; then
			position=$((position + 1))
		elif [[ $help == *"  $word "[A-Z]* ]]; then
			option=$word
		fi
	done

	read -ra usage <<<"${help//[][]/}"
	if [[ $option ]]; then
		choices=$(_utctl_values "$utctl" "$verb" "$option")
	elif [[ $current == -* || $verb == run ]]; then
		choices="$(sed -n 's/^  \(--[a-z-]*\) .*/\1/p' <<<"$help") --help"
	else
		choices=$(_utctl_values "$utctl" "$verb" "${usage[position + 3]}")
	fi
}

_utctl()
{
	local line=${COMP_LINE:0:COMP_POINT} current choices='' words list=''

	# COMP_WORDS is split at colons, which slots and PCI addresses have.
	current=${line##*[[:space:]]}
	read -ra words <<<"${line%"$current"}"
	if ! _utctl_choices; then
		COMPREPLY=()
		[[ ${words[-1]} != -- ]] || mapfile -t COMPREPLY < <(compgen -c -- "$current")
		compopt -o default 2>/dev/null
		return 0
	fi
	[[ $current != *,* ]] || list=${current%,*},
	mapfile -t COMPREPLY < <(compgen -P "$list" -W "$choices" -- "${current#"$list"}")
	if [[ $current == *:* && $COMP_WORDBREAKS == *:* ]]; then
		COMPREPLY=("${COMPREPLY[@]#"${current%:*}:"}")
	fi
}

complete -F _utctl utctl
