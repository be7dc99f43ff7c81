# SPDX-License-Identifier: GPL-2.0-only
"""The command line of scripts/vm."""

import argparse
import math
import shlex
import sys
from pathlib import Path

from . import guest, kernels, python

DEFAULT_TIMEOUT = 300

DESCRIPTION = """Build what is stale, boot a guest, load the module, and run
COMMAND as root, or a shell."""
EPILOG = f"""The exit status is COMMAND's; or {guest.STATUS_HUNG} if the guest
hung; or {guest.STATUS_BROKEN} if the kernel logged a warning, oops or
sanitizer report, or the guest could not do its work."""


def _memory(text: str) -> int:
    size = guest.parse_size(text, guest.MIB)
    if size is None or size < 64 * guest.MIB:
        raise argparse.ArgumentTypeError(
            f"'{text}' is not a size of 64M or more")
    return size


def _cpus(text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"'{text}' is not a count of CPUs")
    return int(text)


def _seconds(text: str) -> float:
    try:
        if 0 <= float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"'{text}' is not a number of seconds")


def _param(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not key or not equals:
        raise argparse.ArgumentTypeError(f"'{text}' is not KEY=VALUE")
    return key, value


def _file(text: str) -> Path:
    if not Path(text).is_file():
        raise argparse.ArgumentTypeError(f"'{text}' is not a file")
    return Path(text)


def _words(text: str) -> list[str]:
    try:
        return shlex.split(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(f"{error} in '{text}'") from error


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="scripts/vm", usage="%(prog)s [OPTION]... [-- COMMAND [ARG]...]",
        description=DESCRIPTION, epilog=EPILOG, allow_abbrev=False)
    add = parser.add_argument
    add("--kernel", choices=kernels.KERNELS, default="cma", metavar="NAME",
        help="one of %(choices)s (default: %(default)s)")
    add("--cpus", type=_cpus, metavar="N",
        help="default: 2, or 1 with --icount")
    add("--mem", type=_memory, metavar="SIZE",
        help="default: enough for the pool")
    add("--append", action="append", default=[], metavar="ARGS",
        help="more for the kernel's command line; a cma= here wins")
    add("--param", type=_param, action="append", default=[],
        metavar="KEY=VALUE",
        help=f"a module parameter (default: size={guest.DEFAULT_POOL})")
    add("--no-load", action="store_true", help="do not load /untyped.ko")
    add("--icount", action="store_true",
        help="make a guest nanosecond one instruction")
    add("--file", type=_file, action="append", default=[], metavar="PATH",
        help="copy to /files/, with the shared libraries that it needs")
    add("--python", type=Path, nargs="?", const=python.SITE, metavar="DIR",
        help="add python3, numpy and the untyped package: the checkout's, or "
        "the one installed in DIR")
    add("--qemu", type=_words, action="extend", default=[], metavar="ARGS",
        help="more for QEMU's command line")
    add("--dts", type=_file, metavar="PATH",
        help="device tree source to add to the board's own (ARM)")
    add("--timeout", type=_seconds, metavar="SECONDS",
        help=f"0 for none (default: {DEFAULT_TIMEOUT}, or none for a shell)")
    add("--kmemleak", action="store_true",
        help="scan for leaks after unloading (debug kernel)")
    add("--console", type=Path, metavar="PATH", help="save the console log")
    return parser


def parse(argv: list[str]) -> guest.Job:
    split = argv.index("--") if "--" in argv else len(argv)
    options: list[str] = []
    for word in argv[:split]:
        # argparse would take the value in "--qemu -s" for an option.
        if options[-1:] in (["--qemu"], ["--append"]):
            options[-1] += f"={word}"
        else:
            options.append(word)
    parser = _parser()
    args = parser.parse_args(options)
    names = {file.resolve(): file.name for file in args.file}
    if len(set(names.values())) < len(names):
        parser.error("two different files would have one name in /files/")

    command = argv[split + 1:]
    if not command and not sys.stdin.isatty():
        command = ["sh", "-c", sys.stdin.read()]
    if args.timeout is None:
        args.timeout = DEFAULT_TIMEOUT if command else 0
    return guest.Job(
        command, kernel=args.kernel, cpus=args.cpus, memory=args.mem,
        append=" ".join(args.append), params=dict(args.param),
        load=not args.no_load, icount=args.icount, kmemleak=args.kmemleak,
        files=args.file, qemu_args=args.qemu, timeout=args.timeout,
        dts=args.dts, console_copy=args.console, python=args.python)


def main() -> int:
    return guest.run(parse(sys.argv[1:]))
