# SPDX-License-Identifier: MIT
"""Contiguous memory and seL4-style capabilities, from the untyped module.

Buffer is physically contiguous memory that numpy can view. CSpace has the
model's operations. Grant is memory that can be given away and taken back, and
run() and spawn() start a program in one. Device is for drivers: registers,
interrupts and DMA. A refusal raises Error.
"""

from ._device import Device, Interrupt
from ._native import (UNTYPED, Buffer, CSpace, DmaBuffer, Error, Grant, Info,
                      Mapping, Registers, StillViewed)
from ._process import run, spawn

__all__ = ["UNTYPED", "Buffer", "CSpace", "Device", "DmaBuffer", "Error",
           "Grant", "Info", "Interrupt", "Mapping", "Registers", "StillViewed",
           "run", "spawn"]
