# SPDX-License-Identifier: MIT

library += $(call objects,lib/named/*.c)
version_scripts += lib/named/named.map
headers += $(O)/include/untyped-names.h $(O)/include/linux/untyped-names.h

$(O)/include/untyped-names.h: lib/named/untyped-names.h
$(O)/include/linux/untyped-names.h: ../uapi/untyped-names.h
