# SPDX-License-Identifier: GPL-2.0-only

ccflags-y += -I$(src)

# The layers that take a pool as an argument, and so run under KUnit too.
lower := pmm/alloc.o pmm/audit.o pmm/bitmap.o pmm/init.o pmm/mapping.o \
	 pmm/owner.o pmm/poison.o

untyped-y := $(lower) pmm/region.o

obj-$(CONFIG_UNTYPED_KUNIT_TEST) += untyped_kunit.o
untyped_kunit-y := kunit/pmm_fixture.o kunit/pmm_alloc_test.o \
		   kunit/pmm_audit_test.o kunit/pmm_init_test.o \
		   kunit/pmm_owner_test.o kunit/pmm_poison_test.o \
		   kunit/pmm_random_test.o

# An object cannot be part of two modules, so the tests compile their own.
ifeq ($(CONFIG_UNTYPED)$(CONFIG_UNTYPED_KUNIT_TEST),yy)
untyped_kunit-y += $(lower)
else
untyped_kunit-y += $(lower:.o=.test.o)
endif

$(obj)/%.test.o: $(src)/%.c FORCE
	$(call if_changed_rule,cc_o_c)
