# SPDX-License-Identifier: (GPL-2.0-only OR BSD-2-Clause)
%YAML 1.2
---
$id: http://devicetree.org/schemas/misc/untyped,pool.yaml#
$schema: http://devicetree.org/meta-schemas/core.yaml#

title: Memory for the untyped module's pool

maintainers:
  - The untyped maintainers <maintainers@untyped.invalid>

description:
  Makes the pool the board's own reserved memory, in place of the kernel's
  default CMA area. At most one such node may be enabled.

properties:
  compatible:
    const: untyped,pool

  memory-region:
    maxItems: 1
    description:
      A child of /reserved-memory that is compatible with "shared-dma-pool",
      is reusable, and is not no-map. The pool is all of it, unless the module
      is given a smaller size.

required:
  - compatible
  - memory-region

additionalProperties: false

examples:
  - |
    pool {
        compatible = "untyped,pool";
        memory-region = <&fpga_memory>;
    };
