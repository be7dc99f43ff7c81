# SPDX-License-Identifier: GPL-2.0-only

# Before 6.10, src is relative to the source tree when the module is built in it.
here := $(if $(wildcard $(src)/Kbuild),$(src),$(srctree)/$(src))

include $(here)/untyped/probes.mk

ccflags-y += -I$(here) $(ut-probes)
CFLAGS_untyped/linux/trace.o += -I$(here)/untyped/linux

# The tiers that have no globals, and so run under KUnit too.
lower := $(addprefix pmm/, alloc.o bitmap.o clean.o index.o \
	init.o mapping.o owner.o poison.o pools.o runs.o)
lower += $(addprefix untyped/cap/, budget.o call.o cap.o cnode.o \
	core.o cspace.o grant.o object.o reap.o slab.o)
lower += $(addprefix untyped/source/, carve.o claim.o freelist.o loan.o \
	pinned.o place.o retype.o untyped.o)
lower += $(addprefix untyped/mem/, cow.o cow_pool.o family.o frame.o hold.o \
	mappable.o mo.o pages.o pin.o query.o radix.o recall.o rmap.o \
	snapshot.o)
lower += $(addprefix untyped/map/, edit.o fault.o region.o view.o vspace.o)
lower += $(addprefix untyped/ipc/, endpoint.o message.o notification.o \
	wait.o)
lower += untyped/device/binding.o untyped/types.o
audit := pmm/audit.o $(addprefix untyped/audit/, audit.o budgets.o caps.o \
	frames.o loans.o objects.o pages.o probe.o regions.o try.o untypeds.o)

# Built out of tree, there is no Kconfig to ask.
ifdef KBUILD_EXTMOD
CONFIG_UNTYPED := m
CONFIG_UNTYPED_AUDIT ?= y
ccflags-$(CONFIG_UNTYPED_AUDIT) += -DCONFIG_UNTYPED_AUDIT=1
endif

obj-$(CONFIG_UNTYPED) += untyped.o
untyped-y := $(lower) $(addprefix pmm/, board.o cma.o contig.o memory.o)
untyped-y += untyped/module.o
untyped-y += $(addprefix untyped/linux/, audit.o buffer.o cache.o caller.o \
	debugfs.o device.o dmabuf.o export.o fault.o file.o host.o inode.o \
	io.o ioctl.o mmap.o opener.o ops.o pager.o parked.o pinwatch.o \
	pools.o populate.o status.o trace.o zeroer.o)
untyped-y += $(addprefix untyped/device/, address.o device.o dma.o \
	hardware.o iommu.o irq.o ledger.o line.o master.o port.o range.o \
	reset.o scatter.o)
untyped-y += $(addprefix untyped/named/, board.o buffer.o buffer_ioctl.o \
	buffer_sync.o grant.o heap.o names.o node.o)
untyped-$(CONFIG_UNTYPED_AUDIT) += $(audit)
untyped-$(CONFIG_PCI) += untyped/device/pci.o untyped/device/virtio.o
untyped-$(CONFIG_OF_ADDRESS) += untyped/device/platform.o

obj-$(CONFIG_UNTYPED_KUNIT_TEST) += untyped_kunit.o
untyped_kunit-y := $(addprefix kunit/, audit_test.o budget_test.o \
	busy_test.o calls.o cap_test.o clean_test.o failure_test.o fixture.o \
	freelist_test.o loan_test.o pmm_alloc_test.o pmm_audit_test.o \
	pmm_fixture.o pmm_init_test.o pmm_owner_test.o pmm_poison_test.o \
	pmm_random_test.o pmm_runs_test.o pools_test.o radix_test.o \
	random_test.o reap_test.o region_test.o retype_test.o reuse_test.o \
	threads.o untyped_test.o)

# An object cannot be part of two modules, so the tests compile their own.
ifeq ($(CONFIG_UNTYPED)$(CONFIG_UNTYPED_KUNIT_TEST),yy)
untyped_kunit-y += $(lower) $(audit)
else
untyped_kunit-y += $(lower:.o=.test.o) $(audit:.o=.test.o)
endif

$(obj)/%.test.o: $(src)/%.c FORCE
	$(call if_changed_rule,cc_o_c)
