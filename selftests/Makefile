# SPDX-License-Identifier: GPL-2.0-only
#
# make O=DIR TOOLS=DIR KSELFTEST=DIR [CC=compiler] [WERROR=1] [SUITES=names] [PAGE_BITS=n]
#
#   O          where to build; the suites go in O/bin
#   TOOLS      the O of tools/Makefile
#   KSELFTEST  tools/testing/selftests of a kernel source tree
#   PAGE_BITS  14 for a kernel with 16 KiB pages, with an O of its own
#
# Each NAME_test.c, NAME_test.sh and directory NAME_test/ of C files is a suite.
# On x86-64, a directory with a file also-32-bit gives a static NAME_test32 too.

$(foreach name,O TOOLS KSELFTEST,$(if $($(name)),,$(error $(name) is not set)))

# The harness's macros take three times as long to compile with -O1 -g.
CFLAGS ?= -Og -g1
# The harness's comparisons keep the types of both sides.
override CFLAGS += -std=gnu11 -pthread -Wall -Wextra -Wno-sign-compare \
	$(if $(WERROR),-Werror)
override CPPFLAGS += -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 \
	$(if $(PAGE_BITS),-DPAGE_BITS=$(PAGE_BITS)) \
	-I. -I$(TOOLS)/include -isystem $(KSELFTEST)

# Debian's gcc-multilib would supply asm/, but conflicts with cross compilers.
cc32 := $(CC) -m32 -idirafter /usr/include/x86_64-linux-gnu
library := $(TOOLS)/lib/libuntyped.a
library32 := $(O)/tools32/lib/libuntyped.a

scripts := $(wildcard *_test.sh)
sourced := $(filter-out $(scripts),$(wildcard *.sh))
programs := $(patsubst %.c,%,$(wildcard *_test.c)) \
	$(patsubst %/,%,$(sort $(dir $(wildcard *_test/*.c))))
ifneq ($(filter x86_64-%,$(shell $(CC) -dumpmachine)),)
programs32 := $(patsubst %/also-32-bit,%32,$(wildcard *_test/also-32-bit))
endif
suites := $(sort $(programs) $(programs32) $(scripts))

ifneq ($(filter-out $(suites),$(SUITES)),)
$(error no suite $(filter-out $(suites),$(SUITES)); there are: $(suites))
endif

# Sourced files lie beside the suites, where dirname "$0" finds them.
in_bin = $(addprefix $(O)/bin/,$(1) $(sourced))
objects = $(patsubst %.c,$(O)/$(1)/%.o,$(wildcard $(2).c $(2)/*.c))

# What is left of a deleted suite would still be run.
all: $(call in_bin,$(or $(SUITES),$(suites)))
	@rm -f $(filter-out $(call in_bin,$(suites)),$(wildcard $(O)/bin/*))

$(O)/obj/%.o: %.c Makefile
	@mkdir -p $(@D)
	$(CC) $(CPPFLAGS) $(CFLAGS) -MMD -MP -c -o $@ $<

$(O)/obj32/%.o: %.c Makefile
	@mkdir -p $(@D)
	$(cc32) $(CPPFLAGS) $(CFLAGS) -MMD -MP -c -o $@ $<

$(library32): $(library)
	$(MAKE) -C ../tools O=$(O)/tools32 CC='$(cc32)' $@
	@touch $@

.SECONDEXPANSION:

$(addprefix $(O)/bin/,$(programs)): $(O)/bin/%: $$(call objects,obj,$$*) $(library)
	@mkdir -p $(@D)
	$(CC) $(CFLAGS) $(LDFLAGS) -o $@ $^ $(LDLIBS)

$(addprefix $(O)/bin/,$(programs32)): $(O)/bin/%32: $$(call objects,obj32,$$*) $(library32)
	@mkdir -p $(@D)
	$(cc32) -static $(CFLAGS) $(LDFLAGS) -o $@ $^ $(LDLIBS)

# A script may run the programs that it names.
named_in = $(filter $(programs),$(file <$(1)))

$(addprefix $(O)/bin/,$(scripts)): $(O)/bin/%: % | \
		$$(addprefix $(O)/bin/,$$(call named_in,$$*))
	install -D -m 755 $< $@

$(O)/bin/%.sh: %.sh
	install -D -m 644 $< $@

-include $(wildcard $(O)/obj*/*.d $(O)/obj*/*/*.d)

.PHONY: all
.DELETE_ON_ERROR:
