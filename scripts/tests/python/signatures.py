# SPDX-License-Identifier: GPL-2.0-only
"""Compares the installed stubs with the extension.

mypy's stubtest would stumble over the base that stands for the buffer
protocol, and does not look at constructors that are written in C.
"""

import ast
import inspect
import unittest
from pathlib import Path

import untyped
from untyped import _native

STUBS = ast.parse(Path(_native.__file__).with_name("_native.pyi").read_text())
CLASSES = {node.name: node for node in STUBS.body
           if isinstance(node, ast.ClassDef)}


def public(names):
    return {name for name in names if not name.startswith("_")}


def stub_parameters(function):
    """(name, keyword-only, optional) for each, without self."""
    args = function.args
    required = len(args.args) - len(args.defaults)
    return [*((arg.arg, False, index >= required)
              for index, arg in enumerate(args.args) if index),
            *((arg.arg, True, default is not None)
              for arg, default in zip(args.kwonlyargs, args.kw_defaults))]


def real_parameters(function):
    return [(name, one.kind == one.KEYWORD_ONLY, one.default is not one.empty)
            for name, one in inspect.signature(function).parameters.items()
            if name != "self"]


class Signatures(unittest.TestCase):
    def test_classes(self):
        self.assertEqual({*CLASSES, "UNTYPED"}, public(vars(_native)))

    def test_what_is_written_in_python_has_docstrings(self):
        for real in untyped.Device, untyped.Interrupt:
            self.assertTrue(real.__doc__)
            for member in public(vars(real)):
                self.assertTrue(getattr(real, member).__doc__, member)

    def test_members(self):
        for name, node in CLASSES.items():
            real = getattr(_native, name)
            stubs = {item.name: item for item in node.body
                     if isinstance(item, ast.FunctionDef)}
            self.assertTrue(real.__doc__, name)
            self.assertEqual(public(stubs), {
                member for member in public(vars(real))
                if not member.startswith("n_")
                and (name, member) != ("Grant", "close")})
            if "__init__" in stubs:
                self.assertEqual(stub_parameters(stubs["__init__"]),
                                 real_parameters(real))
            for member in public(stubs):
                value = getattr(real, member)
                self.assertTrue(value.__doc__, member)
                if callable(value):
                    self.assertEqual(stub_parameters(stubs[member]),
                                     real_parameters(value), member)


if __name__ == "__main__":
    unittest.main()
