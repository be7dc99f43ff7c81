# SPDX-License-Identifier: (GPL-2.0-only OR BSD-2-Clause)
%YAML 1.2
---
$id: http://devicetree.org/schemas/misc/untyped,pool.yaml#
$schema: http://devicetree.org/meta-schemas/core.yaml#

title: A pool of memory for the untyped module

maintainers:
  - The untyped maintainers <maintainers@untyped.invalid>

description:
  Makes a pool of the board's own reserved memory. The first such node whose
  memory is not no-map is the module's first pool, in place of the kernel's
  default CMA area. Every other is a further pool, named after its node.

properties:
  compatible:
    const: untyped,pool

  memory-region:
    maxItems: 1
    description:
      A child of /reserved-memory. Either it is compatible with
      "shared-dma-pool" and is reusable, or it is no-map. The pool is all of it,
      unless it is the first and the module is given a smaller size.

  untyped,data-only:
    type: boolean
    description:
      The first pool keeps none of its memory for tables and budgets, and takes
      those from ordinary memory, as a further pool always does.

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
