# SPDX-License-Identifier: GPL-2.0-only
"""What utctl does with no module: help, usage errors, and what is installed
with it. The rest is in the selftests."""

import os
import re
import shlex
import subprocess
import tempfile
import unittest
from pathlib import Path

from rig import host, project

USAGE_ERRORS = {
    "": "a verb is needed",
    "frobnicate": "no verb 'frobnicate'",
    "--frob": "no option '--frob'",
    "retype 16 frame 100 --siz 4K": "no option '--siz'",
    "delete 100 --json": "no option '--json'",
    "retype 16 frame": "needs more arguments",
    "delete 100 101": "'101' is one argument too many",
    "retype 16 frame 100 --size": "--size needs SIZE",
    "pool --json=yes": "--json takes no value",
    "retype 16 frame 100 --size 4K --size 8K": "--size is given twice",
    "retype 16 frame 100 --size 4K --bits 12": "not both",
    "retype 16 frame 100 --align 2M": "--align needs --size",
    "retype 16 page 100": "'page' is not a type",
    "retype 16 empty 100": "'empty' is not a type",
    "retype 16 frame 100 --cache warm": "'warm' is not cached, uncached or",
    "copy 16 100 --rights read,fly": "'fly' is not a right",
    "copy 16 100 --rights read,": "'' is not a right",
    "copy 16 100 --badge 0": "no badge",
    "export 100": "needs more arguments",
    "export 100 --size 4K -- true": "need --dmabuf",
    "write 100 0 --direct": "--direct and --size go together",
    "snapshot 100 101": "--from UNTYPED is needed",
    "resize 100": "give PAGES or --size",
    "cow-pool 110 202 1 --low 1": "--low needs --notify",
    "run --mem 1M --": "needs more arguments",
    "run --mem 16Q -- true": "--mem: '16Q' is not a size",
    "run --unsafe-dma -- true": "--unsafe-dma needs --device",
    "run --range 0xfed00000 -- true": "'0xfed00000' is not ADDRESS:SIZE",
    "irq-bind 1 2 3 --kind nmi": "'nmi' is not line, msi or msix",
    "dma-sync 1 gpu 0 1": "'gpu' is not device or cpu",
    "wait 100 --timeout soon": "'soon' is not a time",
    "wait 100 --timeout 1.s": "'1.s' is not a time",
    "receive 130 text": "'text' is not a field",
    "commit 100 0 1K": "COUNT: '1K' is not a number",
    "commit 100 -1 1": "FIRST_PAGE: '-1' is not a number",
    "measure frame --bits 4294967308": "'4294967308' is more than",
    "peek 100 0 --width 12": "'12' is not 8, 16",
    "poke 100 0 256 --width 8": "'256' is more than 255",
    "poke 100 0 0x100000000": "'0x100000000' is more than",
}

COMPLETIONS = {
    "utctl dec": "decommit",
    "utctl help snap": "snapshot",
    "utctl retype 16 i": "irq-handler io-port",
    "utctl retype --size 4K 16 f": "frame",
    "utctl retype 16 frame 100 --c": "--count --cache",
    "utctl retype 16 frame 100 --cache w": "write-combined",
    "utctl copy 1 2 --rights read,p": "read,phys read,pin",
    "utctl info 16 w": "watermark",
    "utctl pool pmm_f": "pmm_free",
    "utctl pool ph": "phys",
    "utctl pool c": "claims",
    "utctl limits pa": "page_size",
    "utctl measure s": "sched-context",
    "utctl measure frame s": "size",
    "utctl dma-sync 101 c": "cpu",
    "utctl run --user roo": "root",
    "utctl run --reset --un": "--unsafe-dma",
    "utctl run -- utct": "utctl",
    "utctl run -- ls --": "",
}


class Installed(unittest.TestCase):
    prefix: Path
    environment: dict[str, str]

    @classmethod
    def setUpClass(cls) -> None:
        directory = tempfile.TemporaryDirectory()
        cls.addClassCleanup(directory.cleanup)
        cls.prefix = Path(directory.name, "usr")
        with project.tools(host.BUILD, "install", "PREFIX=/usr",
                           f"DESTDIR={directory.name}"):
            pass
        # With a CSpace that is no descriptor, no verb can reach a module.
        cls.environment = {"PATH": f"{cls.prefix}/bin:/usr/bin:/bin",
                           "UNTYPED_FD": "none"}

    def call(self, *command: str) -> "subprocess.CompletedProcess[str]":
        return subprocess.run(command, env=self.environment, text=True,
                              stdin=subprocess.DEVNULL, capture_output=True)

    def text(self, *args: str) -> str:
        result = self.call("utctl", *args)
        self.assertEqual((result.returncode, result.stderr), (0, ""))
        self.assertNotRegex(result.stdout, r".{81}|[^ -~\n]")
        return result.stdout

    def verbs(self) -> list[str]:
        verbs = re.findall(r"^  ([a-z-]+) ", self.text("--help"), re.M)
        self.assertLessEqual({"run", "retype", "map", "unbind"}, set(verbs))
        return verbs

    def misused(self, complaint: str, *args: str) -> None:
        result = self.call("utctl", *args)
        self.assertEqual((result.returncode, result.stdout), (2, ""), args)
        self.assertRegex(result.stderr,
                         rf"(?s)^utctl: .*{re.escape(complaint)}.*Try 'utctl ")

    def test_each_verb_has_an_example_that_parses(self) -> None:
        summary = self.text("--help")
        for verb in self.verbs():
            text = self.text(verb, "--help")
            self.assertEqual(text, self.text("help", verb))
            example = text.partition("\nExample:\n  ")[2]
            self.assertTrue(example.startswith(f"utctl {verb}"), text)
            self.assertIn(example, summary)
            # These two would act on this machine's devices.
            if verb not in ("bind", "unbind"):
                words = shlex.split(re.sub(r"<.*|\$\(.*\)", "1", example))
                result = self.call(*words[:4 if verb == "write" else None])
                self.assertIn("UNTYPED_FD is 'none'", result.stderr, example)

    def test_version(self) -> None:
        self.assertRegex(self.text("--version"),
                         r"^utctl \d+\.\d+\.\d+ \(ABI 1\)\n$")

    def test_colour_is_for_terminals(self) -> None:
        for setting, coloured in (({}, True), ({"NO_COLOR": "1"}, False),
                                  ({"TERM": "dumb"}, False)):
            screen, terminal = os.openpty()
            with subprocess.Popen(["utctl", "--help"], stdout=terminal,
                                  env=self.environment | setting) as child:
                text = b""
                while b"retype" not in text:
                    text += os.read(screen, 4096)
                child.kill()
            os.close(screen)
            os.close(terminal)
            self.assertEqual(b"\033[1m" in text, coloured, setting)

    def test_usage_errors(self) -> None:
        for line, complaint in USAGE_ERRORS.items():
            self.misused(complaint, *line.split())

    def test_bad_sizes_and_slots_are_refused_by_name(self) -> None:
        for size in ("", "M", "16Q", "16MM", "16Mi", "16MiBs", "16M4K", "1.5M",
                     "-1", "+16", " 16", "16 ", "16  M", "0x", "0xg", "1e6",
                     "16,000"):
            self.misused(f"--size: '{size}' is not a size",
                         "measure", "frame", "--size", size)
        for size in "18446744073709551616", "16777216T", "0x10000000000000000":
            self.misused(f"'{size}' is too large",
                         "measure", "frame", "--size", size)
        for slot in "", "x", "5:", ":5", "5::12", "5.12", "16K", "-1":
            self.misused(f"'{slot}' is not a slot", "info", slot)

    def test_completion(self) -> None:
        script = """. "$0"; COMP_LINE=$1 COMP_POINT=${#1}; _utctl
                    echo "${COMPREPLY[*]}" """
        file = self.prefix / "share/bash-completion/completions/utctl"
        for line, wanted in COMPLETIONS.items():
            result = self.call("bash", "-c", script, str(file), line)
            self.assertEqual((result.stdout, result.stderr),
                             (wanted + "\n", ""), line)

    def test_the_manuals_have_every_verb_and_option(self) -> None:
        page = (self.prefix / "share/man/man1/utctl.1").read_text()
        page = page.replace(r"\-", "-")
        chapter = (host.ROOT / "Documentation/utctl.rst").read_text()
        for verb in self.verbs():
            self.assertRegex(chapter, rf"``{verb}[ `]")
            entry = re.search(rf"(?s)\.TP\n\\fB{verb}\\fR.*?\n\.(TP|S)", page)
            assert entry, verb
            for option in re.findall(r"^  (--[a-z-]+)",
                                     self.text(verb, "--help"), re.M):
                self.assertIn(option, page if verb == "run" else entry[0])

    def test_utbench_has_a_man_page_and_completion(self) -> None:
        words = re.findall(r"^  ([a-z0-9-]+) ",
                           self.call("utbench", "--help").stdout, re.M)
        self.assertLessEqual({"--json", "bulk-4k"}, set(words))
        page = (self.prefix / "share/man/man1/utbench.1").read_text()
        for word in words:
            self.assertRegex(page.replace(r"\-", "-"),
                             rf"\.TP\n\.B.* {word}\s")
        script = """. "$0"; _utbench utbench "$1" utbench
                    echo "${COMPREPLY[*]}" """
        file = self.prefix / "share/bash-completion/completions/utbench"
        for start, wanted in ("bul", "bulk bulk-4k"), ("--j", "--json"):
            result = self.call("bash", "-c", script, str(file), start)
            self.assertEqual(result.stdout, wanted + "\n")

    def test_each_call_has_a_man_page(self) -> None:
        pages = self.prefix / "share/man/man3"
        header = "".join(file.read_text()
                         for file in self.prefix.glob("include/*.h"))
        calls = re.findall(r"^\w[^(\n]*\b(ut_\w+)\(", header, re.M)
        self.assertLessEqual({"ut_buffer_alloc", "ut_alloc"}, set(calls))
        for call in calls:
            self.assertRegex((pages / f"{call}.3").read_text(), rf"{call}\b")
