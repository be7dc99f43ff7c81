# SPDX-License-Identifier: GPL-2.0-only
"""What compiled programs rely on, as lines of text. Each must stay true."""

import re
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from . import host, project

RECORD = host.ROOT / "scripts/tests/abi.txt"
M32 = ("-m32", "-static", "-idirafter", "/usr/include/x86_64-linux-gnu")

_COMMENT = re.compile(r"/\*.*?\*/", re.S)


def _print(text: str, *numbers: str) -> str:
    values = "".join(f", (unsigned long long)({n})" for n in numbers)
    return f'printf("{text}\\n"{values});'


def _member(declaration: str) -> tuple[str, str]:
    """A member's type, with no parameter's name in it, and its own name."""
    text = " ".join(declaration.split())
    if match := re.search(r"\(\*(\w+)\)", text):
        return re.sub(r" ?\w+(?=[,)])", "", text), match[1]
    if match := re.fullmatch(r"(.*?) ?\b(\w+)(\[.*\])?", text):
        return match[1], match[2]
    raise host.RigError(f"cannot record the member '{text}'")


def _struct(name: str, body: str) -> Iterator[str]:
    members = [_member(text) for text in body.split(";")[:-1]]
    # A struct that starts by saying how long it is may grow.
    if members[0] not in (("struct ut_header", "hdr"),
                          ("__u32", "struct_size")):
        yield _print(f"{name}: %llu bytes", f"sizeof({name})")
    for kind, member in members:
        yield _print(f"{name}.{member}: {kind}, %llu bytes at %llu",
                     f"sizeof((({name} *)0)->{member})",
                     f"offsetof({name}, {member})")


def _statements(header: str) -> Iterator[str]:
    """C that prints the header's constants and layouts."""
    for code, errno in re.findall(r"@(UT_ERR_\w+): (E[A-Z0-9]+)\b", header):
        yield _print(f"{code} gives {errno}")
    header = _COMMENT.sub("", header)
    for name, value in re.findall(r"^#define (UT_\w+)\s+(.*)", header, re.M):
        if '"' in value:
            yield f'printf("{name} = %s\\n", {name});'
        else:
            yield _print(f"{name} = %#llx", name)
    for macro in re.findall(r"^#define (UT_\w+\(.*)", header, re.M):
        yield _print(" ".join(macro.split()).replace("%", "%%"))
    for kind, name, body in re.findall(
            r"^(enum|struct|union) (\w+) \{(.*?)^\};", header, re.M | re.S):
        if kind == "enum":
            for constant in re.findall(r"^\t(\w+)", body, re.M):
                yield _print(f"{constant} = %#llx", constant)
        else:
            yield from _struct(f"{kind} {name}", body)


def declared(include: Path, header: str,
             flags: Sequence[str] = ()) -> set[str]:
    """A header's constants, layouts and prototypes, as gcc sees them."""
    with tempfile.TemporaryDirectory() as name:
        work = Path(name)
        (work / "facts.c").write_text("\n".join([
            "#include <stddef.h>", "#include <stdio.h>",
            f"#include <{header}>", "int main(void) {",
            *_statements((include / header).read_text()), "}"]))
        host.run(["gcc", *flags, f"-I{include}", "-aux-info", "prototypes",
                  "-o", "facts", "facts.c"], work)
        return {*host.run([work / "facts"]).splitlines(), *re.findall(
            rf"^/\* {re.escape(str(include / header))}:.*? \*/ extern (.*);",
            (work / "prototypes").read_text(), re.M)}


def current() -> set[str]:
    with project.tools() as built:
        symbols = host.run(["nm", "-D", "--defined-only", "--just-symbols",
                            built / "lib/libuntyped.so"])
        # An old version of a symbol stays, but is no longer the default.
        facts = {f"symbol {symbol.replace('@@', '@')}"
                 for symbol in symbols.split()}
        include = built / "include"
        for header in include.rglob("*.h"):
            facts |= declared(include, str(header.relative_to(include)))
    return facts


def recorded() -> set[str]:
    return {line for line in RECORD.read_text().splitlines()
            if not line.startswith("#")}


def main() -> int:
    before, now = recorded(), current()
    if lost := before - now:
        raise host.RigError("\n  ".join([
            "these no longer hold, which would break compiled programs:",
            *sorted(lost)]))
    RECORD.write_text("\n".join([
        "# SPDX-License-Identifier: GPL-2.0-only",
        "# On x86-64. 'make abi' adds lines, and none may change.",
        *sorted(now), ""]))
    print(f"{len(now - before)} lines added to {RECORD}")
    return 0
