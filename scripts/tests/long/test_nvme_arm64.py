# SPDX-License-Identifier: GPL-2.0-only
"""The tests of test_nvme.py, behind arm64's SMMU."""

import test_nvme


class BehindSmmu(test_nvme.BehindIntelIommu):
    kernel = "arm64"
    iommu = "-machine iommu=smmuv3"
