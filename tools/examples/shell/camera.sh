#!/bin/sh
# SPDX-License-Identifier: MIT
# Run as root: sh -e camera.sh

utctl run --mem 8M --user nobody --heap -- ut-dma-heap linux,cma
#> 8 buffers of 1 MiB from /dev/dma_heap/linux,cma, and no more.
