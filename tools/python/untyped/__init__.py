# SPDX-License-Identifier: MIT
"""Contiguous memory and seL4-style capabilities, from the untyped module.

Buffer is physically contiguous memory that numpy can view. CSpace has the
model's operations. Grant is memory that can be given away and taken back, and
run() and spawn() start a program in one. A refusal raises Error.
"""

from ._native import (UNTYPED, Buffer, CSpace, Error, Grant, Info, Mapping,
                      StillViewed)
from ._process import run, spawn

__all__ = ["UNTYPED", "Buffer", "CSpace", "Error", "Grant", "Info", "Mapping",
           "StillViewed", "run", "spawn"]
