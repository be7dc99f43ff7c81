# SPDX-License-Identifier: GPL-2.0-only

# Before 6.10, src is relative to the source tree when the module is built in it.
here := $(if $(wildcard $(src)/Kbuild),$(src),$(srctree)/$(src))
objects = $(patsubst $(here)/%.c,%.o,$(sort $(wildcard $(1:%=$(here)/%/*.c))))

ccflags-y += -I$(here)
CFLAGS_untyped/linux/trace.o += -I$(here)/untyped/linux

# The layers that take a pool as an argument, and so run under KUnit too.
lower := pmm/alloc.o pmm/audit.o pmm/bitmap.o pmm/clean.o pmm/init.o \
	 pmm/mapping.o pmm/owner.o pmm/poison.o
lower += $(call objects,untyped/cap untyped/mem untyped/ipc untyped/audit)
lower += untyped/device/binding.o untyped/types.o

# Built out of tree, there is no Kconfig to ask.
ifdef KBUILD_EXTMOD
CONFIG_UNTYPED := m
endif

obj-$(CONFIG_UNTYPED) += untyped.o
untyped-y := $(lower) pmm/board.o pmm/region.o
optional := untyped/device/pci.o untyped/device/platform.o
untyped-y += $(filter-out $(lower) $(optional),$(call objects,untyped/device untyped/linux))
untyped-$(CONFIG_PCI) += untyped/device/pci.o
untyped-$(CONFIG_OF_ADDRESS) += untyped/device/platform.o

obj-$(CONFIG_UNTYPED_KUNIT_TEST) += untyped_kunit.o
untyped_kunit-y := $(call objects,kunit)

# An object cannot be part of two modules, so the tests compile their own.
ifeq ($(CONFIG_UNTYPED)$(CONFIG_UNTYPED_KUNIT_TEST),yy)
untyped_kunit-y += $(lower)
else
untyped_kunit-y += $(lower:.o=.test.o)
endif

$(obj)/%.test.o: $(src)/%.c FORCE
	$(call if_changed_rule,cc_o_c)
