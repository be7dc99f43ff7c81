# SPDX-License-Identifier: MIT

library += $(call objects,lib/driver/*.c)
version_scripts += lib/driver/driver.map
headers += $(O)/include/untyped-driver.h

$(O)/include/untyped-driver.h: lib/driver/untyped-driver.h
