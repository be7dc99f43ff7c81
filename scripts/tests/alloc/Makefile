# SPDX-License-Identifier: GPL-2.0-only
#
# make O=DIR KSELFTEST=DIR: the allocators' host tests, under ASan and UBSan.
# They take the size of a page from MODEL_PAGE_SIZE in the environment, or use 4096.

root := $(abspath ../../..)
lib := $(root)/tools/lib
vpath %.c $(lib) $(lib)/alloc

sanitize := -fsanitize=address,undefined -fno-sanitize-recover=all
flags := -std=gnu11 -g1 -pthread -Wall -Wextra -Wno-sign-compare -Werror $(sanitize) \
	-ffunction-sections -D_GNU_SOURCE -I$(O)/include -I$(lib) -I$(lib)/alloc \
	-I$(root)/selftests -isystem $(KSELFTEST)

# model.c and heap_test.c stand in for what reaches Linux.
replaced := preload.c heap_store.c heap_fork.c window.c
sources := model.c cap.c device.c error.c ipc.c list.c memory.c pool.c text.c \
	$(filter-out $(replaced),$(notdir $(wildcard $(lib)/alloc/*.c)))
tests := $(patsubst %.c,$(O)/%,$(wildcard *_test.c))

all: $(tests)

$(O)/include/linux/untyped.h: $(root)/uapi/untyped.h
	install -D -m 644 $< $@

$(O)/%.o: %.c Makefile | $(O)/include/linux/untyped.h
	$(CC) $(flags) -MMD -MP -c -o $@ $<

$(O)/library.a: $(sources:%.c=$(O)/%.o)
	rm -f $@
	$(AR) rcs $@ $^

$(tests): %: %.o $(O)/library.a
	$(CC) $(flags) -Wl,--gc-sections,--wrap=getpagesize -o $@ $^

-include $(wildcard $(O)/*.d)

.PHONY: all
.DELETE_ON_ERROR:
