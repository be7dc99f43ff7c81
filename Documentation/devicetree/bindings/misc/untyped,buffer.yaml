# SPDX-License-Identifier: (GPL-2.0-only OR BSD-2-Clause)
%YAML 1.2
---
$id: http://devicetree.org/schemas/misc/untyped,buffer.yaml#
$schema: http://devicetree.org/meta-schemas/core.yaml#

title: A named buffer in the untyped module's pool

maintainers:
  - The untyped maintainers <maintainers@untyped.invalid>

description:
  Creates /dev/NAME and /sys/class/u-dma-buf/NAME/ when the module loads. The
  properties have the names and meanings that u-dma-buf gives them, so one of
  its nodes needs only this compatible string put first.

properties:
  compatible:
    minItems: 1
    items:
      - const: untyped,buffer
      - const: ikwzm,u-dma-buf

  size:
    $ref: /schemas/types.yaml#/definitions/uint32-array
    minItems: 1
    maxItems: 2
    description: Bytes, in one cell or two. It is rounded up to whole pages.

  device-name:
    $ref: /schemas/types.yaml#/definitions/string
    description:
      The name. The default is "udmabuf" and minor-number if that is given, and
      otherwise the name of this node.

  minor-number:
    $ref: /schemas/types.yaml#/definitions/uint32
    maximum: 255
    description: Used for the name alone. The module chooses the device number.

  dma-mask:
    $ref: /schemas/types.yaml#/definitions/uint32
    minimum: 12
    maximum: 64
    default: 32
    description: The buffer's addresses fit in this many bits.

  dma-coherent: true

  memory-region:
    maxItems: 1
    description:
      Where the buffer is taken from. It is the memory of an "untyped,pool" node,
      or a "shared-dma-pool" that is reusable or no-map.

  sync-mode:
    $ref: /schemas/types.yaml#/definitions/uint32
    maximum: 3
    default: 1
    description:
      How a file opened with O_SYNC is mapped. 0 is cached, 1 uncached, 2
      write-combined, and 3 cached if dma-coherent and else write-combined.

  sync-always:
    type: boolean
    description: Every file is mapped as if it had O_SYNC.

  sync-offset:
    $ref: /schemas/types.yaml#/definitions/uint32-array
    minItems: 1
    maxItems: 2
    description: The first value of sync_offset. The default is 0.

  sync-size:
    $ref: /schemas/types.yaml#/definitions/uint32-array
    minItems: 1
    maxItems: 2
    description: The first value of sync_size. The default is the whole buffer.

  sync-direction:
    $ref: /schemas/types.yaml#/definitions/uint32
    maximum: 2
    default: 0
    description: 0 is both ways, 1 to the device and 2 from it.

required:
  - compatible
  - size

additionalProperties: false

examples:
  - |
    frames {
        compatible = "untyped,buffer";
        device-name = "udmabuf0";
        size = <0x400000>;
    };
