# SPDX-License-Identifier: MIT

preload_object := $(call objects,lib/alloc/preload.c)
preload := $(O)/lib/libuntyped-malloc.so

library += $(filter-out $(preload_object),$(call objects,lib/alloc/*.c))
version_scripts += lib/alloc/alloc.map
headers += $(O)/include/untyped-alloc.h
libraries += $(preload)

$(O)/include/untyped-alloc.h: lib/alloc/untyped-alloc.h

# The compiler must not turn one allocation call into another here.
$(preload_object): cflags += -fno-builtin

# initfirst registers the heap's fork handler before any other library's.
$(preload): $(preload_object) $(static) lib/alloc/preload.map
	$(link) -shared $(preload_object) $(static) -Wl,-soname,$(@F),--no-undefined \
		-Wl,--version-script=lib/alloc/preload.map,-z,initfirst,-z,now,-z,nodelete
