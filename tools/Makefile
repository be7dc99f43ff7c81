# SPDX-License-Identifier: MIT
#
# make [O=dir] [CC=compiler] [WERROR=1] [all | install | clean]
#
# Every lib/*.c goes into the library. Each examples/NAME.c is a program, and
# so is each directory examples/NAME/ and each directory ut*/. The last are
# installed, with their NAME.1 and NAME.bash.
#
# A fragment, lib/*/*.mk or ut*/*.mk, has its own rules and may add to:
#
#   library          objects of libuntyped: $(call objects,lib/DIR/FILE.c)
#   version_scripts  one more for those, with a version node of its own
#   headers          $(O)/include/NAME.h, given its source as a prerequisite
#   libraries        other files in $(O)/lib to build and install
#   manuals          man pages to install, as NAME.SECTION

VERSION = 0.1.0
SONAME = libuntyped.so.$(firstword $(subst ., ,$(VERSION)))

O ?= $(abspath ../build/host/tools)
PREFIX ?= /usr/local
BINDIR ?= $(PREFIX)/bin
LIBDIR ?= $(PREFIX)/lib
INCLUDEDIR ?= $(PREFIX)/include
MANDIR ?= $(PREFIX)/share/man
COMPLETIONDIR ?= $(PREFIX)/share/bash-completion/completions
UNITDIR ?= $(PREFIX)/lib/systemd/system

CFLAGS ?= -O2 -g
warnings = -Wall -Wextra -Wshadow -Wmissing-prototypes -Wstrict-prototypes \
	$(if $(filter 1,$(WERROR)),-Werror)
cflags = -std=gnu11 -pthread -fPIC -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 \
	-DUT_RELEASE='"$(VERSION)"' -I$(O)/include $(warnings) $(CPPFLAGS) $(CFLAGS)
link = $(CC) -pthread $(CFLAGS) $(LDFLAGS) -o $@

objects = $(patsubst %.c,$(O)/obj/%.o,$(wildcard $(1)))
program = $(O)/bin/$(basename $(notdir $(1)))

library := $(call objects,lib/*.c)
version_scripts := lib/libuntyped.map
directories := $(patsubst %/,%,$(sort $(dir $(wildcard ut*/*.c examples/*/*.c))))
sources := $(directories) $(wildcard examples/*.c)
programs := $(foreach source,$(sources),$(call program,$(source)))
installed := $(foreach source,$(filter ut%,$(sources)),$(call program,$(source)))
headers := $(O)/include/untyped.h $(O)/include/linux/untyped.h
static = $(O)/lib/libuntyped.a
shared = $(O)/lib/libuntyped.so.$(VERSION)
libraries := $(static) $(shared)
manuals := $(wildcard ut*/*.[15]) $(O)/obj/libuntyped.3

.DEFAULT_GOAL := all
-include $(wildcard lib/*/*.mk ut*/*.mk)

all: $(headers) $(libraries) $(programs)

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

$(shared): $(library) $(version_scripts)
	@mkdir -p $(@D)
	$(link) -shared $(library) -Wl,-soname,$(SONAME),--no-undefined \
		$(version_scripts:%=-Wl,--version-script=%) -Wl,--no-undefined-version
	ln -sf $(@F) $(@D)/$(SONAME)
	ln -sf $(SONAME) $(@D)/libuntyped.so

$(foreach source,$(sources),$(eval $(call program,$(source)): \
	$(call objects,$(filter %.c,$(source)) $(source)/*.c)))

$(programs): $(static)
	@mkdir -p $(@D)
	$(link) $(filter %.o,$^) $(static) $(LDLIBS)

$(O)/obj/libuntyped.3: lib/libuntyped.3.in $(headers)
	@mkdir -p $(@D)
	sed -n '/^[a-z_].*ut_[a-z0-9_]*(/ { :more; /[;)]$$/! { N; b more }; s/)$$/);/; p }' \
		$(headers) | expand | sed -e '/^@CALLS@/ { r /dev/stdin' -e 'd }' $< >$@

install: all $(manuals)
	install -D -t $(DESTDIR)$(BINDIR) $(installed)
	install -D -m 644 -t $(DESTDIR)$(LIBDIR) $(libraries)
	cp -P $(O)/lib/$(SONAME) $(O)/lib/libuntyped.so $(DESTDIR)$(LIBDIR)
	set -e; for header in $(headers:$(O)/include/%=%); do \
		install -D -m 644 $(O)/include/$$header $(DESTDIR)$(INCLUDEDIR)/$$header; \
	done
	set -e; for page in $(manuals); do \
		install -D -m 644 -t $(DESTDIR)$(MANDIR)/man$${page##*.} $$page; \
	done
	set -e; for call in $$(sed -n 's/^[a-z_][^(]*\b\(ut_\w*\)(.*/\1/p' $(headers)); do \
		ln -sf libuntyped.3 $(DESTDIR)$(MANDIR)/man3/$$call.3; \
	done
	set -e; for file in ut*/*.bash; do \
		install -D -m 644 $$file $(DESTDIR)$(COMPLETIONDIR)/$$(basename $$file .bash); \
	done
	sed -e '/^#/d' -e 's|@PREFIX@|$(PREFIX)|' -e 's|@LIBDIR@|$(LIBDIR)|' \
		-e 's|@INCLUDEDIR@|$(INCLUDEDIR)|' -e 's|@VERSION@|$(VERSION)|' \
		lib/untyped.pc.in >$(O)/obj/untyped.pc
	install -D -m 644 -t $(DESTDIR)$(LIBDIR)/pkgconfig $(O)/obj/untyped.pc
	sed -e 's|@BINDIR@|$(BINDIR)|' utctl/untyped.service.in >$(O)/obj/untyped.service
	install -D -m 644 -t $(DESTDIR)$(UNITDIR) $(O)/obj/untyped.service

# O may hold other things, so remove only what was built.
clean:
	rm -f $(programs) $(headers) $(libraries) $(O)/lib/libuntyped.*
	rm -rf $(addprefix $(O)/obj/,lib examples $(directories) untyped.pc untyped.service \
		libuntyped.3)

-include $(wildcard $(O)/obj/*/*.d $(O)/obj/*/*/*.d)

.PHONY: all install clean
.DELETE_ON_ERROR:
