# SPDX-License-Identifier: GPL-2.0-only
#
# make O=DIR TOOLS=DIR KSELFTEST=DIR [WERROR=1]
#
#   O          where to build; each *_test.c and *_test.sh is a suite in O/bin
#   TOOLS      the O of tools/Makefile
#   KSELFTEST  tools/testing/selftests of a kernel source tree

$(foreach name,O TOOLS KSELFTEST,$(if $($(name)),,$(error $(name) is not set)))

CFLAGS ?= -O1 -g
# The harness's comparisons keep the types of both sides.
override CFLAGS += -std=gnu11 -pthread -Wall -Wextra -Wno-sign-compare \
	$(if $(WERROR),-Werror)
override CPPFLAGS += -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 \
	-I$(TOOLS)/include -isystem $(KSELFTEST)

library := $(TOOLS)/lib/libuntyped.a
scripts := $(wildcard *_test.sh)
sourced := $(filter-out $(scripts),$(wildcard *.sh))
programs := $(patsubst %.c,%,$(wildcard *_test.c))
# Sourced files also lie beside the suites, where dirname "$0" finds them.
wanted := $(addprefix $(O)/bin/,$(programs) $(scripts) $(sourced)) \
	$(addprefix $(O)/lib/,$(sourced))

# What is left of a deleted suite would still be run.
all: $(wanted)
	@rm -f $(filter-out $(wanted),$(wildcard $(O)/bin/* $(O)/lib/*))

$(O)/obj/%.o: %.c Makefile
	@mkdir -p $(@D)
	$(CC) $(CPPFLAGS) $(CFLAGS) -MMD -MP -c -o $@ $<

$(O)/bin/%_test: $(O)/obj/%_test.o $(library)
	@mkdir -p $(@D)
	$(CC) $(CFLAGS) $(LDFLAGS) -o $@ $^ $(LDLIBS)

$(O)/bin/%_test.sh: %_test.sh
	install -D -m 755 $< $@

$(O)/bin/%.sh: %.sh
	install -D -m 644 $< $@

$(O)/lib/%.sh: %.sh
	install -D -m 644 $< $@

-include $(wildcard $(O)/obj/*.d)

.PHONY: all
.PRECIOUS: $(O)/obj/%.o
