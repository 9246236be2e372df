# make            the library and the tutorials      make test       the quick tests, or those named by ONLY=word
# make install    into PREFIX, under DESTDIR         make test-all   all of them
# make uninstall  from PREFIX, under DESTDIR         make sanitize   the C tests under the sanitizers
# make dist       the last commit, as a tarball      make property   20,000 random problems against LU
# make deps       Debian's packages                  make demo       PCFMM beside BoomerAMG
# make deps-dev   those of all tests and linters     make bench      every figure of docs/, in an hour
# make lint       formatter, linter and warnings     make reproduce  the published tables beside ours
# make sweeps     the time as one parameter varies   make scaling    many ranks, beside BoomerAMG
# make clean
#
# PETSC_DIR and PETSC_ARCH choose a PETSc, or else pkg-config does. Each PETSc builds in its own directory under build/.

VERSION   := $(shell awk '/define PETSCFMM_VERSION_[MS]/ { printf "%s%s", dot, $$3; dot = "." }' include/petscfmm.h)
SOVERSION := 0
PREFIX    ?= /usr/local
CFLAGS    ?= -O3 -g
LDLIBS    ?= -lfftw3 -llapack -lblas -lm
MPIEXEC   ?= mpiexec
PYTHON    ?= python3

PACKAGES     := build-essential gfortran pkg-config python3 openmpi-bin libpetsc-real-dev libpetsc3.18-dev-examples libfftw3-dev \
                libopenblas-dev liblapack-dev
DEV_PACKAGES := libpetsc-complex-dev libpetsc64-real-dev clang-format clang-tidy flake8 mypy python3-matplotlib git cmake python3-petsc4py-real \
                python3-scipy python3-pip clang libomp-dev libc6-dev-arm64-cross

SONAME        := libpetscfmm.so.$(SOVERSION)
DIST          := petscfmm-$(VERSION)
PACKAGE       := $(wildcard python/petscfmm/*.py) python/petscfmm/py.typed
WITHOUT_PETSC := deps deps-dev clean dist uninstall

.PHONY: all lib tutorials tests install test test-all property sanitize demo bench scaling sweeps reproduce warnings lint $(WITHOUT_PETSC)
.SECONDARY:
.DELETE_ON_ERROR:
all:

deps deps-dev:
	@packages="$(PACKAGES) $(if $(filter deps-dev,$@),$(DEV_PACKAGES))"; \
	if [ "$$(dpkg-query -W -f '$${Status}\n' $$packages 2>/dev/null | grep -c 'ok installed')" != "$$(echo $$packages | wc -w)" ]; then \
	  sudo=$$([ "$$(id -u)" = 0 ] || echo sudo); \
	  $$sudo apt-get update && $$sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends $$packages; \
	fi

clean:
	$(RM) -r build

dist:
	@test -e .git || { echo 'make dist needs a git checkout' >&2; false; }
	@git diff --quiet HEAD || echo 'The tarball leaves out the changes that are not committed' >&2
	@mkdir -p build
	git archive --prefix=$(DIST)/ -o build/$(DIST).tar.gz HEAD

uninstall:
	$(RM) $(foreach file,include/petscfmm.h include/petscfmm.mod lib/$(SONAME) lib/libpetscfmm.so lib/pkgconfig/petscfmm.pc \
	  $(PACKAGE:python/%=lib/%),'$(DESTDIR)$(PREFIX)/$(file)')
	$(RM) -r '$(DESTDIR)$(PREFIX)/lib/petscfmm/__pycache__'
	@rmdir '$(DESTDIR)$(PREFIX)/lib/petscfmm' 2>/dev/null || true

ifneq ($(filter deps deps-dev,$(MAKECMDGOALS)),)
# PETSc cannot be looked up before it is installed, so the other goals wait for a second make.
LATER := $(filter-out $(WITHOUT_PETSC),$(MAKECMDGOALS))
.PHONY: later
$(LATER): later ; @:
later: $(filter $(WITHOUT_PETSC),$(MAKECMDGOALS))
	@$(MAKE) --no-print-directory $(LATER)
else ifneq ($(filter-out $(WITHOUT_PETSC),$(or $(MAKECMDGOALS),all)),)

PETSC_PC := $(if $(PETSC_DIR),$(firstword $(wildcard $(addsuffix /lib/pkgconfig/petsc.pc,$(PETSC_DIR)/$(PETSC_ARCH) $(PETSC_DIR)))),petsc)
petsc     = $(strip $(shell pkg-config $(1) $(PETSC_PC) 2>/dev/null))
PETSC_LIBDIR := $(call petsc,--variable=libdir)
ifeq ($(PETSC_LIBDIR),)
$(error No PETSc found$(if $(PETSC_DIR), under $(PETSC_DIR)/$(PETSC_ARCH)). Set PETSC_DIR and PETSC_ARCH, or run 'make deps' on Debian)
endif
PETSC_CFLAGS := $(call petsc,--cflags-only-I)
PETSC_LIBS   := $(call petsc,--libs) -Wl,-rpath,$(PETSC_LIBDIR)
ifeq ($(origin CC),default)
CC := $(call petsc,--variable=ccompiler)
endif
ifeq ($(origin FC),default)
FC := $(call petsc,--variable=fcompiler)
endif

BUILD     ?= build/$(subst /,-,$(patsubst /%,%,$(abspath $(PETSC_LIBDIR)/..)))
LIBRARY   := $(BUILD)/lib/libpetscfmm.so
SOURCES   := $(sort $(shell find src -name '*.c'))
HEADERS   := $(shell find include src tests tutorials benchmarks -name '*.h')
OBJECTS   := $(SOURCES:%.c=$(BUILD)/%.o)
TUTORIALS := $(patsubst %.c,$(BUILD)/%,$(wildcard tutorials/*.c))
TESTS     := $(patsubst %.c,$(BUILD)/%,$(wildcard tests/*.c))
PROBES    := $(patsubst %.c,$(BUILD)/%,$(wildcard benchmarks/*.c))
METER     := $(BUILD)/benchmarks/path.so
SUPPORT   := $(patsubst %.c,$(BUILD)/%.o,$(wildcard tests/support/*.c))
INCLUDES  := -Iinclude -Isrc $(patsubst -I%,-isystem %,$(PETSC_CFLAGS))
# Complex products need no rescue from NaN, where the compiler can be told so.
COMPLEX   := $(shell $(CC) -Werror -fcx-fortran-rules -E -xc /dev/null >/dev/null 2>&1 && echo -fcx-fortran-rules)
# OpenMP is used where it links; OPENMP= leaves it out.
ifeq ($(origin OPENMP),undefined)
OPENMP    := $(shell echo 'int main(void) { return 0; }' | $(CC) -fopenmp -xc - -o /dev/null 2>/dev/null && echo -fopenmp)
endif
# For ELF and the flags of GNU ld, which gold and lld also take. PETSc closes its plugins in PetscFinalize(); nodelete keeps this one
# mapped, and with it the OpenMP run-time library, whose idle threads are still running its code.
SHARED    := -shared -Wl,-soname,$(SONAME),--version-script=src/exports.map,-z,nodelete
WARNINGS  := -Wall -Wextra -Wshadow -Wstrict-prototypes -Wmissing-prototypes
COMPILE   := $(CC) -std=gnu11 -fPIC -fno-semantic-interposition -ffp-contract=fast -fno-math-errno $(COMPLEX) $(OPENMP) $(WARNINGS) $(INCLUDES) $(CPPFLAGS) $(CFLAGS)
SCRIPT    := MPIEXEC='$(MPIEXEC)' $(PYTHON) -B

all: lib tutorials
lib: $(LIBRARY)
tutorials: $(TUTORIALS)
tests: $(TESTS)

$(BUILD)/%.o: %.c makefile
	@mkdir -p $(@D)
	$(if $(V),,@echo CC $<;) $(COMPILE) -MMD -MP -c $< -o $@

$(LIBRARY): $(OBJECTS) src/exports.map
	@mkdir -p $(@D)
	$(if $(V),,@echo LD $@;) $(CC) $(SHARED) $(LDFLAGS) $(OBJECTS) -o $(@D)/$(SONAME) $(PETSC_LIBS) $(OPENMP) $(LDLIBS)
	@ln -sf $(SONAME) $@

$(TUTORIALS): %: %.o $(LIBRARY)
	$(if $(V),,@echo LD $@;) $(CC) $(LDFLAGS) $< -o $@ -L$(BUILD)/lib -Wl,-rpath,'$$ORIGIN/../lib' -lpetscfmm $(PETSC_LIBS) -lm

# Tests link the objects, so that they reach what the library does not export.
$(TESTS): %: %.o $(SUPPORT) $(OBJECTS)
	$(if $(V),,@echo LD $@;) $(CC) $(LDFLAGS) $^ -o $@ $(PETSC_LIBS) $(OPENMP) $(LDLIBS)

$(PROBES): %: %.o $(OBJECTS)
	$(if $(V),,@echo LD $@;) $(CC) $(LDFLAGS) $^ -o $@ $(PETSC_LIBS) $(OPENMP) $(LDLIBS)

$(METER): $(BUILD)/benchmarks/path/path.o
	$(if $(V),,@echo LD $@;) $(CC) -shared $(LDFLAGS) $< -o $@ -ldl

# The module needs a Fortran compiler that can read PETSc's own. The rest is installed without one.
MODULE := $(BUILD)/fortran/petscfmm.mod

$(MODULE): src/fortran/petscfmm.F90
	@mkdir -p $(@D)
	@cd $(@D) && { $(or $(FC),false) $(PETSC_CFLAGS) $(FFLAGS) -c '$(CURDIR)/$<' >log 2>&1 && touch $(@F) || \
	  echo 'petscfmm.mod is left out, for want of a Fortran compiler or of a PETSc with Fortran; see $(@D)/log'; }

install: $(LIBRARY) $(MODULE)
	install -d '$(DESTDIR)$(PREFIX)/include' '$(DESTDIR)$(PREFIX)/lib/pkgconfig' '$(DESTDIR)$(PREFIX)/lib/petscfmm'
	install -m 644 include/petscfmm.h $$(ls $(MODULE) 2>/dev/null) '$(DESTDIR)$(PREFIX)/include'
	install -m 644 $(PACKAGE) '$(DESTDIR)$(PREFIX)/lib/petscfmm'
	install -m 755 $(BUILD)/lib/$(SONAME) '$(DESTDIR)$(PREFIX)/lib'
	ln -sf $(SONAME) '$(DESTDIR)$(PREFIX)/lib/libpetscfmm.so'
	sed -e 's|@PREFIX@|$(abspath $(PREFIX))|' -e 's|@VERSION@|$(VERSION)|' -e 's|@PETSC_CFLAGS@|$(PETSC_CFLAGS)|' \
	    -e 's|@PETSC_LIBS@|$(PETSC_LIBS)|' petscfmm.pc.in > '$(DESTDIR)$(PREFIX)/lib/pkgconfig/petscfmm.pc'

# On every core, unless the caller has said how many.
PARALLEL = $(MAKE) --no-print-directory $(if $(filter -j%,$(MAKEFLAGS)),,-j$(shell getconf _NPROCESSORS_ONLN))

test: TIER := quick
test-all: TIER := all
test test-all:
	+@$(PARALLEL) all tests $(PROBES) $(METER)
	+@$(SCRIPT) tests/run.py --only '$(ONLY)' --tier $(TIER) $(BUILD) $(PETSC_PC)

property:
	+@$(PARALLEL) $(BUILD)/tests/property $(BUILD)/tests/composites
	$(BUILD)/tests/property -count 10000 -fp_trap
	$(BUILD)/tests/composites -count 10000 -fp_trap

SANITIZERS := -fsanitize=address,undefined -fno-sanitize-recover=all

sanitize:
	+@$(PARALLEL) tests BUILD=$(BUILD)-sanitize CFLAGS='-O1 -g1 -fno-omit-frame-pointer $(SANITIZERS)' LDFLAGS='$(LDFLAGS) $(SANITIZERS)'
	@$(SCRIPT) tests/run.py --only 'sanitized $(ONLY)' $(BUILD)-sanitize $(PETSC_PC)

demo: all
	@$(SCRIPT) benchmarks/compare.py $(BUILD) --demo

bench: all $(PROBES) $(METER)
	@$(SCRIPT) benchmarks/compare.py $(BUILD) --docs docs
	@$(SCRIPT) benchmarks/scaling.py $(BUILD) --docs docs

scaling: all $(PROBES) $(METER)
	@$(SCRIPT) benchmarks/scaling.py --only '$(ONLY)' $(BUILD)

sweeps: all $(PROBES)
	@$(SCRIPT) benchmarks/sweeps.py --only '$(ONLY)' $(BUILD)

reproduce: all $(PROBES)
	@$(SCRIPT) benchmarks/reproduce.py --only '$(ONLY)' $(BUILD)

warnings:
	$(COMPILE) -Werror -fsyntax-only $(SOURCES)

C_FILES := $(SOURCES) $(wildcard tutorials/*.c examples/*/*.c benchmarks/*.c benchmarks/*/*.c tests/*.c tests/*/*.c)
TIDY    := $(C_FILES:%.c=$(BUILD)/%.tidy)

$(BUILD)/%.tidy: %.c .clang-tidy $(HEADERS)
	@mkdir -p $(@D)
	@echo LINT $<
	@$(COMPILE) -Werror -fsyntax-only $<
	@clang-tidy --quiet $< -- -std=gnu11 $(INCLUDES) $(patsubst -I%,-isystem %,$(shell pkg-config --cflags-only-I mpi-c)) 2>$@.log || { cat $@.log; false; }
	@touch $@

lint: $(TIDY)
	clang-format --dry-run --Werror $(C_FILES) $(HEADERS)
	$(PYTHON) -B tests/includes.py
	flake8 tests benchmarks examples python
	mypy --strict --cache-dir $(BUILD)/mypy benchmarks
	mypy --strict --cache-dir $(BUILD)/mypy --ignore-missing-imports --allow-subclassing-any python examples/python

-include $(wildcard $(OBJECTS:.o=.d) $(SUPPORT:.o=.d) $(addsuffix .d,$(TUTORIALS) $(TESTS) $(PROBES)))
endif
