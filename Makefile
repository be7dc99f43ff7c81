# SPDX-License-Identifier: GPL-2.0-only
#
# The front door. The module's own rules are in Kbuild.

KDIR ?= /lib/modules/$(shell uname -r)/build
PREFIX ?= /usr/local
KERNEL = cma
export KSRC

MAKEFLAGS += --no-print-directory

host := $(CURDIR)/build/host
kbuild = -C $(KDIR) M=$(host)/module
tools = -C tools O=$(host)/tools PREFIX=$(PREFIX) \
	$(if $(CROSS_COMPILE),CC=$(CROSS_COMPILE)gcc AR=$(CROSS_COMPILE)ar)
debian_kernels = arm64-16k arm latest distro-6.1 distro arm64
# A distribution's headers ask for modules to be signed, with a key that they lack.
key = $(shell sed -n 's/^CONFIG_MODULE_SIG_KEY="\(.*\)"/\1/p' $(KDIR)/.config)
signing = $(if $(filter pkcs11:%,$(key))$(wildcard $(KDIR)/$(key) $(key)),,CONFIG_MODULE_SIG_ALL=)
iommu = --qemu '-device intel-iommu' --append intel_iommu=on
check = scripts/check --suites '$(SUITES)' --filter '$(FILTER)' --tests '$(TESTS)'

define help
make [KDIR=dir]   the module and the tools for KDIR, in build/host
make install      install them, under DESTDIR and PREFIX
make demo         boot a guest and run the tour
make test         KUnit on UML and QEMU, the selftests, the Python tests
make test-full    also the other kernels, the packages and the long runs
make kunit        KUnit alone; kunit-uml and kunit-qemu are its halves
make selftest     the selftests alone
make rigtest      the Python tests alone
make longtest     the long runs alone
make bench        the benchmarks, in a guest; ARGS go to scripts/bench
make coverage     the module's line coverage; ARGS go to scripts/coverage
make lint         checkpatch, sparse, warnings, shellcheck, flake8, mypy
make abi          record additions to the ABI and the library
make docs         the manual, in build/docs
make deb          the Debian packages, in build/deb
make clean        remove build/; the cached kernels stay

KERNEL=name       the guest's kernel: cma (default), debug, kcsan,
                  distro, distro-6.1, latest, arm64, arm64-16k or arm
KSRC=dir          build kernels from this source tree, not Debian's
SUITES='a b'      only these selftest suites
FILTER='glob'     only these KUnit tests, as suite or suite.test
TESTS='a b'       only these Python tests, as file or file.Class.method
CHECKS='a b'      only these lint checks; scripts/lint --help lists them
endef

all: module tools

module:
	@test -e $(KDIR)/Makefile || { \
		echo "No kernel headers in $(KDIR): install them, or set KDIR." \
		     "'make demo' and 'make test' need none." >&2; exit 1; }
	@scripts/link-sources $(host)/module $(KDIR) . \
		Kbuild uapi pmm untyped kunit
	$(MAKE) $(kbuild) modules

tools:
	$(MAKE) $(tools)

# Kbuild skips depmod when KDIR has no System.map, and Debian's has none.
install: all
	$(MAKE) $(kbuild) $(signing) INSTALL_MOD_PATH=$(DESTDIR) modules_install
	$(MAKE) $(tools) install
ifeq ($(DESTDIR),)
	depmod $$(modinfo -F vermagic $(host)/module/untyped.ko | cut -d' ' -f1)
	ldconfig
endif

demo: python
	@scripts/vm --kernel $(KERNEL) $(if $(filter arm%,$(KERNEL)),,$(iommu)) -- ut-tour

test: python
	@$(check) selftest:$(KERNEL) kunit-uml kunit-qemu:$(KERNEL) rig

test-full: python
	@$(check) $(addprefix build:,$(debian_kernels)) \
		$(addprefix selftest:,$(debian_kernels) debug) long \
		kunit-qemu:debug selftest:cma rig kunit-qemu:cma kunit-uml

kunit: python
	@$(check) kunit-uml kunit-qemu:$(KERNEL)

kunit-uml: python
	@$(check) $@

kunit-qemu selftest: python
	@$(check) $@:$(KERNEL)

rigtest: python
	@$(check) rig

longtest: python
	@$(check) long

abi bench coverage deb docs: python
	@scripts/$@ $(ARGS)

lint: python
	@scripts/lint $(CHECKS)

# The rig installs the rest of what it needs.
python:
	@python3 -c 'import unittest' 2>/dev/null || scripts/apt-install python3

clean:
	rm -rf build .checkpatch-camelcase.*
	find scripts -name __pycache__ -prune -exec rm -r {} +

help:
	@:$(info $(help))

.PHONY: all module tools install demo test test-full kunit kunit-uml \
	kunit-qemu selftest rigtest longtest lint abi bench coverage deb docs python clean help
