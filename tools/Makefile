# SPDX-License-Identifier: MIT
#
# make [O=dir] [CC=compiler] [WERROR=1] [all | install | clean]
#
# Every C file under lib/ goes into the library. Each examples/NAME.c is a
# program, and so is each directory examples/NAME/ and each directory ut*/.

VERSION = 0.1.0
SONAME = libuntyped.so.$(firstword $(subst ., ,$(VERSION)))

O ?= $(abspath ../build/host/tools)
PREFIX ?= /usr/local
BINDIR ?= $(PREFIX)/bin
LIBDIR ?= $(PREFIX)/lib
INCLUDEDIR ?= $(PREFIX)/include

CFLAGS ?= -O2 -g
warnings = -Wall -Wextra -Wshadow -Wmissing-prototypes -Wstrict-prototypes \
	$(if $(filter 1,$(WERROR)),-Werror)
cflags = -std=gnu11 -pthread -fPIC -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 \
	-DUT_RELEASE='"$(VERSION)"' -I$(O)/include $(warnings) $(CPPFLAGS) $(CFLAGS)
link = $(CC) -pthread $(CFLAGS) $(LDFLAGS) -o $@

objects = $(patsubst %.c,$(O)/obj/%.o,$(wildcard $(1)))
program = $(O)/bin/$(basename $(notdir $(1)))

library := $(call objects,lib/*.c lib/*/*.c)
directories := $(patsubst %/,%,$(sort $(dir $(wildcard ut*/*.c examples/*/*.c))))
sources := $(directories) $(wildcard examples/*.c)
programs := $(foreach source,$(sources),$(call program,$(source)))
installed := $(foreach source,$(filter ut%,$(sources)),$(call program,$(source)))
headers = $(O)/include/untyped.h $(O)/include/linux/untyped.h
static = $(O)/lib/libuntyped.a
shared = $(O)/lib/libuntyped.so.$(VERSION)

all: $(headers) $(static) $(shared) $(programs)

$(O)/include/untyped.h: lib/untyped.h
$(O)/include/linux/untyped.h: ../uapi/untyped.h
$(headers):
	install -D -m 644 $< $@

$(O)/obj/%.o: %.c Makefile | $(headers)
	@mkdir -p $(@D)
	$(CC) $(cflags) -MMD -MP -c -o $@ $<

$(static): $(library)
	@mkdir -p $(@D)
	rm -f $@
	$(AR) rcs $@ $^

$(shared): $(library) lib/libuntyped.map
	@mkdir -p $(@D)
	$(link) -shared $(library) -Wl,-soname,$(SONAME),--no-undefined \
		-Wl,--version-script,lib/libuntyped.map,--no-undefined-version
	ln -sf $(@F) $(@D)/$(SONAME)
	ln -sf $(SONAME) $(@D)/libuntyped.so

$(foreach source,$(sources),$(eval $(call program,$(source)): \
	$(call objects,$(filter %.c,$(source)) $(source)/*.c)))

$(programs): $(static)
	@mkdir -p $(@D)
	$(link) $(filter %.o,$^) $(static) $(LDLIBS)

install: all
	install -D -t $(DESTDIR)$(BINDIR) $(installed)
	install -D -m 644 -t $(DESTDIR)$(LIBDIR) $(static) $(shared)
	cp -P $(O)/lib/$(SONAME) $(O)/lib/libuntyped.so $(DESTDIR)$(LIBDIR)
	install -D -m 644 -t $(DESTDIR)$(INCLUDEDIR) $(O)/include/untyped.h
	install -D -m 644 -t $(DESTDIR)$(INCLUDEDIR)/linux $(O)/include/linux/untyped.h
	sed -e '/^#/d' -e 's|@PREFIX@|$(PREFIX)|' -e 's|@LIBDIR@|$(LIBDIR)|' \
		-e 's|@INCLUDEDIR@|$(INCLUDEDIR)|' -e 's|@VERSION@|$(VERSION)|' \
		lib/untyped.pc.in >$(O)/obj/untyped.pc
	install -D -m 644 -t $(DESTDIR)$(LIBDIR)/pkgconfig $(O)/obj/untyped.pc

# O may hold other things, so remove only what was built.
clean:
	rm -f $(programs) $(headers) $(O)/lib/libuntyped.*
	rm -rf $(addprefix $(O)/obj/,lib examples $(directories) untyped.pc)

-include $(wildcard $(O)/obj/*/*.d $(O)/obj/*/*/*.d)

.PHONY: all install clean
.DELETE_ON_ERROR:
