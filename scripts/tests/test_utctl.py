# SPDX-License-Identifier: GPL-2.0-only
"""What utctl does with no module: help, usage errors, and what is installed
with it. The rest is in the selftests."""

import os
import random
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
    "run --range fed003ff-fed00000 -- true": "ends before it starts",
    "run --range 00000000-00000000 -- true": "only root can read them",
    "create pipe a --mem 1M": "'pipe' is not heap, buffer, grant or pool",
    "create heap a --size 1M": "a heap needs --mem",
    "create heap a --mem 1M --rights all": "a heap takes no --rights",
    "create heap ../a --mem 1M": "'../a' cannot be a name",
    "create heap a\033c --mem 1M": r"'a\x1bc' cannot be a name",
    "create heap 7 --mem 1M": "only claims go by a number",
    "create heap a --mem 1M --mode 755": "'755' is not a mode",
    "create heap a --mem 1M --user 1:1 --group 1": "but not both",
    "destroy": "give NAME or --all",
    "retype 16 frame 100 --below 4G": "--below needs --reusable",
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
    "utctl create h": "heap",
    "utctl list video la": "largest_free",
    "utctl run --user roo": "root",
    "utctl run --reset --un": "--unsafe-dma",
    "utctl run -- utct": "utctl",
    "utctl run -- ls --": "",
}


CONFIG = b"""# Caf\xe9 camera, in Latin-1
heap video --mem 1.5M --group 44

buffer udmabuf0 --size 3110400 --user 4321 --cache uncached
grant fpga --mem 16 MB --user root:0 --mode 0640 --below 4G
"""
MEANING = """\
heap video --mem 1572864 --user 0 --group 44 --mode 0660 --cache cached
buffer udmabuf0 --size 3112960 --user 4321 --group 0 --mode 0600 \
--cache uncached
grant fpga --mem 16777216 --user 0 --group 0 --mode 0640 --below 0x100000000 \
--rights read,write,execute,grant,retype
"""

# Each follows a good first line and a comment.
CONFIG_MISTAKES = {
    b"heap a --mem 1Q": "--mem: '1Q' is not a size",
    b"heap a --mem 0": "--mem is 0",
    b"heap a --mem '1M": "a quote is not closed",
    b"heap a \xe2\x80\x93mem 1M": "the byte 0xe2 is not printable",
    b"heap a --mem 1M \\": "'\\' is one argument too many",
    b"heap a --mem 1M --user ghost": "there is no user 'ghost'",
    b"heap a --help": "--help has no place",
    b"heap a": "a heap needs --mem",
    b"buffer first --size 1M": "line 1 has the name 'first' already",
    b"utctl create heap a --mem 1M": "leave out 'utctl create'",
    b"heap " * 200: "a line has at most",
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
        for size in ("", "M", "16Q", "16MM", "16iB", "16MiBs", "16M4K", "1.5",
                     "1.5B", "1.M", ".5M", "1,5M", "0x1.8M", "1.5.5M",
                     "1." + 19 * "1" + "G",
                     "-1", "+16", " 16", "16 ", "16  M", "0x", "0xg", "1e6",
                     "16,000"):
            self.misused(f"--size: '{size}' is not a size",
                         "measure", "frame", "--size", size)
        for size in ("18446744073709551616", "16777216T", "0xfffffffffffff001",
                     "0x10000000000000000", "16777215.99999999999999T"):
            self.misused(f"'{size}' is too large",
                         "measure", "frame", "--size", size)
        for slot in "", "x", "5:", ":5", "5::12", "5.12", "16K", "-1":
            self.misused(f"'{slot}' is not a slot", "info", slot)

    def dry_run(self, config: bytes) -> tuple[int, str, str]:
        result = subprocess.run(["utctl", "apply", "--dry-run", "-"],
                                env=self.environment, input=config,
                                capture_output=True)
        return (result.returncode, result.stdout.decode("ascii"),
                result.stderr.decode("ascii"))

    def test_a_file_is_read_as_people_save_it(self) -> None:
        for config in (CONFIG, MEANING.encode(), CONFIG.rstrip(),
                       b"\xef\xbb\xbf" + CONFIG.replace(b"\n", b"\r\n"),
                       CONFIG.replace(b"\n", b"\r"),
                       CONFIG.replace(b" ", b" \t"),
                       CONFIG.replace(b" ", b"\xc2\xa0"),
                       CONFIG.replace(b"\n", b"# it's a remark\n  "),
                       CONFIG.replace(b"16 MB", b'"16 MB"'),
                       CONFIG.replace(b"--mem ", b"--mem="),
                       CONFIG.ljust(65536, b"#")):
            self.assertEqual(self.dry_run(config), (0, MEANING, ""), config)

    def test_the_packaged_file_is_valid_with_its_examples(self) -> None:
        config = (host.ROOT / "tools/utctl/untyped.conf").read_bytes()
        self.assertEqual(self.dry_run(config), (0, "", ""))
        config = re.sub(rb"(?m)^#(?=\w)| --device.*", b"", config)
        self.assertEqual(self.dry_run(config)[1].count("\n"), 3)

    def test_a_mistake_in_a_file_names_its_line(self) -> None:
        for line, complaint in CONFIG_MISTAKES.items():
            status, out, err = self.dry_run(
                b"heap first --mem 1M\r\n# remark\r\n" + line)
            self.assertEqual((status, out), (1, ""), line)
            self.assertRegex(err, r"^utctl: \w+: standard input:3: .*"
                             + re.escape(complaint))
        self.assertIn("longer than 65536", self.dry_run(b"#" * 65537)[2])
        self.assertIn("UTF-16", self.dry_run(MEANING.encode("utf-16"))[2])

    def test_a_mangled_file_is_refused_or_has_one_meaning(self) -> None:
        pieces = [*re.split(rb"(\s)", CONFIG), b"'", b'"', b"--", b"=", b"#"]
        accepted = 0
        for seed in range(1000):
            dice = random.Random(seed)
            config = bytearray(CONFIG)
            for _ in range(dice.randint(1, 4)):
                at = dice.randrange(len(config) + 1)
                config[at:at + dice.choice((0, 1, 9))] = dice.choice((
                    b"", dice.randbytes(1), dice.choice(pieces),
                    dice.choice(pieces) * 300))
            status, out, err = self.dry_run(bytes(config))
            if status:
                self.assertEqual((status, out), (1, ""), seed)
                self.assertRegex(err, r"^utctl: \w+: standard input"
                                 r"(:\d+:| has a zero) [ -~]+\n$", seed)
            else:
                accepted += 1
                self.assertEqual(self.dry_run(out.encode()), (0, out, ""))
        self.assertGreater(accepted, 50)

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
