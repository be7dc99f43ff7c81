# SPDX-License-Identifier: GPL-2.0-only
# shellcheck shell=dash
#
# What the utctl suites share. A suite defines its tests and ends with
# 'suite "$@"'. Each test is a process of its own, and stops at its first
# failure. One named in_* runs inside 'utctl run --mem 16M'; one named test_*
# runs outside. Forks are slow under emulation, so output goes through files.

out=/tmp/utctl.$$.out
err=/tmp/utctl.$$.err
output='' errors=''
newline='
'
# The size of a page, and as utctl shows it without its K.
export page="${page:-$(utctl limits page_size)}"
export kib=$((page / 1024))

fail()
{
	echo "# $*"
	sed 's/^/#   stdout: /' "$out"
	sed 's/^/#   stderr: /' "$err"
	exit 1
}

# slurp FILE: sets text to the file's lines.
slurp()
{
	local line

	text=
	while IFS= read -r line || [ "$line" ]; do
		text=${text:+$text$newline}$line
	done <"$1"
}

# exits STATUS COMMAND...: also sets output and errors.
exits()
{
	local wanted="$1" status

	shift
	"$@" >"$out" 2>"$err"
	status=$?
	slurp "$out"
	output=$text
	slurp "$err"
	errors=$text
	[ $status = "$wanted" ] || fail "$*: exited $status, not $wanted"
}

# like TEXT PATTERN
like()
{
	# shellcheck disable=SC2254 # it is a pattern
	case $1 in $2) ;; *) fail "wanted $2, but got: $1" ;; esac
}

same()
{
	[ "$1" = "$2" ] || fail "wanted $2, but got: $1"
}

# works COMMAND...: it succeeds, with nothing on standard error.
works()
{
	exits 0 "$@"
	[ ! "$errors" ] || fail "$*: complained"
}

# prints TEXT COMMAND...
prints()
{
	local wanted="$1"

	shift
	works "$@"
	[ "$output" = "$wanted" ] || fail "$*: did not print: $wanted"
}

# shows PATTERN COMMAND...
shows()
{
	local wanted="$1"

	shift
	works "$@"
	like "$output" "$wanted"
}

# ok VERB ARGUMENT...: it succeeds in silence.
ok()
{
	prints '' utctl "$@"
}

# has CAP FIELD VALUE
has()
{
	prints "$3" utctl info "$1" "$2"
}

complains()
{
	local status="$1" wanted="$2"

	shift 2
	exits "$status" utctl "$@"
	like "$errors" "utctl: $wanted*"
	[ ! -s "$out" ] || fail "$*: printed something as well"
}

# refused ERROR PATTERN VERB ARGUMENT...
refused()
{
	local wanted="$1: *$2"

	shift 2
	complains 1 "$wanted" "$@"
}

# misused PATTERN VERB ARGUMENT...
misused()
{
	local wanted="*$1*Try 'utctl "

	shift
	complains 2 "$wanted" "$@"
}

# put CAP OFFSET TEXT
put()
{
	printf %s "$3" >"$out.in"
	ok write "$1" "$2" <"$out.in"
}

# fits: the last output fits a terminal, and has no colour.
fits()
{
	! grep -q '.\{81\}\|[^ -~]' "$out" || fail "too wide, or not plain text"
}

# await COMMAND...: until it succeeds. The rig's timeout bounds this.
await()
{
	until "$@" >/dev/null 2>&1; do
		usleep 20000
	done
}

is_whole()
{
	utctl check && utctl pool >"$out" && slurp "$out" || return
	[ "$text" = "$1" ] && return
	echo "# the pool is not as it was:"
	sed 's/^/#   /' "$out"
	return 1
}

suite()
{
	local tests name number=0 status=0 pool

	if [ $# = 1 ]; then
		"$1"
		case $1 in in_*) ok check ;; esac
		return 0
	fi

	tests=$(sed -n 's/^\(\(test\|in\)_[a-z_]*\)()$/\1/p' "$0")
	echo "TAP version 13"
	echo "1..$(echo "$tests" | wc -l)"
	pool=$(utctl pool)
	for name in $tests; do
		number=$((number + 1))
		if case $name in
		in_*) utctl run --mem 16M -- "$0" "$name" ;;
		*) "$0" "$name" ;;
		esac && is_whole "$pool"; then
			echo "ok $number ${name#*_}"
		else
			echo "not ok $number ${name#*_}"
			status=1
			pool=$(utctl pool)
		fi
	done
	rm -f /tmp/utctl.*
	return $status
}
