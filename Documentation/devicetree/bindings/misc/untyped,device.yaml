# SPDX-License-Identifier: (GPL-2.0-only OR BSD-2-Clause)
%YAML 1.2
---
$id: http://devicetree.org/schemas/misc/untyped,device.yaml#
$schema: http://devicetree.org/meta-schemas/core.yaml#

title: A device that is driven from userspace through the untyped module

maintainers:
  - The untyped maintainers <maintainers@untyped.invalid>

description:
  A block that has no kernel driver, such as one in an FPGA. Its registers
  become device untypeds, and its interrupts can be bound to IrqHandlers.

select:
  properties:
    compatible:
      contains:
        const: untyped,device
  required:
    - compatible

properties:
  compatible:
    minItems: 1
    maxItems: 2
    contains:
      const: untyped,device

  reg:
    minItems: 1
    maxItems: 32
    description:
      None may be RAM, unless that is no-map. Each is mapped in whole pages, with
      whatever else is in them.

  interrupts:
    minItems: 1
    maxItems: 64
    description: None may be shared with another device.

  clocks:
    minItems: 1
    maxItems: 32
    description: All of them run for as long as the device is bound.

  dma-coherent: true

  iommus:
    minItems: 1
    maxItems: 32

  memory-region:
    maxItems: 1
    description:
      The only memory that is mapped for the device's DMA. It is the memory of an
      "untyped,pool" node, or a "shared-dma-pool" that is reusable or no-map.

  power-domains:
    maxItems: 1

required:
  - compatible

additionalProperties: true

examples:
  - |
    accelerator@a0000000 {
        compatible = "untyped,device";
        reg = <0xa0000000 0x10000>;
        interrupts = <0 89 4>;
        clocks = <&fabric_clock>;
    };
