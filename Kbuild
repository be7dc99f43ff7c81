# SPDX-License-Identifier: GPL-2.0-only

# Before 6.10, src is relative to the source tree when the module is built in it.
here := $(if $(wildcard $(src)/Kbuild),$(src),$(srctree)/$(src))

ccflags-y += -I$(here)
CFLAGS_untyped/linux/trace.o += -I$(here)/untyped/linux

# The layers that take a pool as an argument, and so run under KUnit too.
lower := $(addprefix pmm/, alloc.o audit.o bitmap.o clean.o index.o \
	init.o mapping.o owner.o poison.o runs.o)
lower += $(addprefix untyped/cap/, account.o call.o cap.o cnode.o \
	cspace.o grant.o object.o pool.o reap.o slab.o)
lower += $(addprefix untyped/mem/, claim.o cow.o fault.o frame.o \
	freelist.o hold.o loan.o mappable.o mo.o pages.o pin.o radix.o \
	region.o retype.o rmap.o snapshot.o untyped.o vspace.o window.o)
lower += $(addprefix untyped/ipc/, endpoint.o message.o notification.o \
	wait.o)
lower += $(addprefix untyped/audit/, accounts.o audit.o caps.o \
	frames.o loans.o objects.o pages.o probe.o regions.o untypeds.o)
lower += untyped/device/binding.o untyped/types.o

# Built out of tree, there is no Kconfig to ask.
ifdef KBUILD_EXTMOD
CONFIG_UNTYPED := m
endif

obj-$(CONFIG_UNTYPED) += untyped.o
untyped-y := $(lower) $(addprefix pmm/, board.o cma.o contig.o region.o)
untyped-y += $(addprefix untyped/linux/, audit.o debugfs.o device.o \
	dmabuf.o export.o file.o host.o inode.o ioctl.o mmap.o module.o ops.o \
	pager.o status.o trace.o)
untyped-y += $(addprefix untyped/device/, device.o dma.o hardware.o \
	iommu.o irq.o line.o master.o port.o range.o scatter.o)
untyped-y += $(patsubst $(here)/%.c,%.o,$(wildcard $(here)/untyped/named/*.c))
untyped-$(CONFIG_PCI) += untyped/device/pci.o
untyped-$(CONFIG_OF_ADDRESS) += untyped/device/platform.o

obj-$(CONFIG_UNTYPED_KUNIT_TEST) += untyped_kunit.o
untyped_kunit-y := $(addprefix kunit/, account_test.o audit_test.o \
	calls.o cap_test.o clean_test.o failure_test.o fixture.o \
	freelist_test.o loan_test.o pmm_alloc_test.o pmm_audit_test.o \
	pmm_fixture.o pmm_init_test.o pmm_owner_test.o pmm_poison_test.o \
	pmm_random_test.o pmm_runs_test.o radix_test.o random_test.o \
	reap_test.o region_test.o retype_test.o reuse_test.o untyped_test.o)

# An object cannot be part of two modules, so the tests compile their own.
ifeq ($(CONFIG_UNTYPED)$(CONFIG_UNTYPED_KUNIT_TEST),yy)
untyped_kunit-y += $(lower)
else
untyped_kunit-y += $(lower:.o=.test.o)
endif

$(obj)/%.test.o: $(src)/%.c FORCE
	$(call if_changed_rule,cc_o_c)
