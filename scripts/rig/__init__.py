# SPDX-License-Identifier: GPL-2.0-only
"""The test rig: kernels, virtual machines, test runs and lint."""
