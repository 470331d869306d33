AM_CPPFLAGS = -D_GNU_SOURCE -DSYSCONFDIR='"$(sysconfdir)"' -I$(srcdir)/include
AM_CFLAGS = -std=c11 -pthread $(BUILD_CFLAGS) $(DEPS_CFLAGS) $(CMOCKA_CFLAGS)
AM_LDFLAGS = $(BUILD_LDFLAGS)
ARFLAGS = cr
PYTHON = /usr/bin/python3

noinst_LIBRARIES = libdnsweir.a
libdnsweir_a_SOURCES =

sbin_PROGRAMS = dnsweir
dnsweir_SOURCES =
dnsweir_LDADD = libdnsweir.a $(DEPS_LIBS)

# Each unit test is one program, made from the file of its name.
check_PROGRAMS =
LDADD = libdnsweir.a $(DEPS_LIBS) $(CMOCKA_LIBS)

EXTRA_DIST = LICENSE README.md SECURITY.md bootstrap debian docs rules tests/run tests/system tests/bench \
	tools

include proxy/Makefile.inc
include policy/Makefile.inc
include tests/unit/Makefile.inc
include service/Makefile.inc

BUILT_SOURCES = special-use.inc
CLEANFILES = special-use.inc $(FILLED_IN) $(EXTRA_PROGRAMS)

include tests/fuzz/Makefile.inc

special-use.inc: $(srcdir)/rules/special-use.json
	$(AM_V_GEN)od -An -v -tu1 $(srcdir)/rules/special-use.json | sed 's/[0-9][0-9]*/&,/g; $$s/, *$$//' >$@

check-local: dnsweir $(check_PROGRAMS)
	@DNSWEIR='$(abs_builddir)/dnsweir' PYTEST_ADDOPTS="-k '$(TEST_FILTER)' $$PYTEST_ADDOPTS" \
	    $(PYTHON) $(srcdir)/tests/run $(check_PROGRAMS)

# The system tests that read files of the source tree, and so can miss one in the tarball.
AM_DISTCHECK_CONFIGURE_FLAGS = \
	TEST_FILTER='test_install or test_unit or test_check or test_schema or test_reference or test_log or _doc'

dist-hook:
	find $(distdir) -name __pycache__ -prune -exec rm -rf {} +

BENCH_TOOLS = tests/bench/floor tests/bench/load tests/bench/tls_stub
EXTRA_PROGRAMS = $(BENCH_TOOLS)
tests_bench_load_SOURCES = tests/bench/load.c tests/bench/load_frames.c tests/bench/load_tcp.c \
	tests/bench/load_udp.c tests/bench/stub.c
tests_bench_load_LDADD =
tests_bench_floor_SOURCES = tests/bench/floor.c tests/bench/stub.c
tests_bench_floor_LDADD =
tests_bench_tls_stub_SOURCES = tests/bench/tls_stub.c tests/bench/stub.c
tests_bench_tls_stub_LDADD = -lssl -lcrypto

.PHONY: bench
bench: all $(BENCH_TOOLS)
	$(PYTHON) $(srcdir)/tests/bench/bench.py ./dnsweir $(BENCH_TOOLS) $(BENCH_FLAGS)

include tests/soak/Makefile.inc
