"""MATFMM through its tutorial, and the continuum kernel on the model problems."""
import os
import platform
import re
import shlex
import tempfile
from functools import partial

from harness import Skip, call, cores, figure, run

# This processor, and an old one that any x86-64 can stand in for, in its BLAS and in the C library's mathematics.
PROCESSORS = ([], ["OPENBLAS_CORETYPE=Prescott", "GLIBC_TUNABLES=glibc.cpu.hwcaps=-FMA,-FMA4,-AVX2"])


def bodies(build):
    for shape, tol, ranks in (("cube", 1e-3, 1), ("sphere", 1e-6, 2), ("ellipsoid", 1e-9, 1)):
        output = build.tutorial("nbody", f"-n 60000 -shape {shape} -mat_fmm_tol {tol} -gradients", ranks)
        assert figure(output, "error") <= tol and figure(output, "gradients") <= tol, output


def capacitance(build):
    assert abs(figure(build.tutorial("nbody", "-capacitance -n 20000 -ksp_rtol 1e-7"), "capacitance") - 1) < 2e-3


def continuum(build):
    for problem in (1, 2, 3):
        for n in (17, 65, 257):
            build.converges("poisson", f"-pc_fmm_kernel continuum -problem {problem} -n {n}", 7)
    build.converges("poisson", "-pc_fmm_kernel continuum -problem 2 -n 65 -keep_columns -fd -ksp_type gmres", 7, ranks=3)
    build.converges("poisson", "-pc_fmm_kernel continuum -dim 3 -n 21 -pc_fmm_precision single", 7)


def precision_study(build):
    options = "-pc_fmm_kernel continuum -n 257 -pc_fmm_tol"
    counts = [figure(build.converges("poisson", f"{options} {tol}", 30), "iterations") for tol in (1e-2, 1e-4, 1e-6)]
    assert counts[0] > counts[1] >= counts[2], counts


def program(build, name, ranks):
    output = run(build.path / "tests" / name, "-malloc_dump -fp_trap", ranks)
    assert not output.strip(), output[-3000:]


def mixed_cluster(build, name, options):
    """Two ranks that round differently must still share one basis."""
    path = build.path / "tests" / name
    banners = [call("env", *settings, path, "-last", "-1", OPENBLAS_VERBOSE="2") for settings in PROCESSORS]
    if platform.machine() != "x86_64" or len({core for banner in banners for core in re.findall(r"Core: (\w+)", banner)}) < 2:
        raise Skip("the BLAS is not an OpenBLAS with kernels for two x86 processors")
    first, second = (["-n", 1, "env", *settings, path, "-fp_trap", *options.split()] for settings in PROCESSORS)
    with cores(2):
        output = call(*shlex.split(os.environ.get("MPIEXEC", "mpiexec")), *first, ":", *second)
    assert not output.strip(), output[-3000:]


def stays_loaded(build):
    """PETSc closes its plugins, and OpenMP's idle threads would be left in unmapped code."""
    flags = re.search(r"FLAGS_1\s+(0x\w+)", call("objdump", "-p", build.library))
    assert flags and int(flags[1], 16) & 0x8, "the library lacks the flag DF_1_NODELETE"


def foreign_names(build):
    """BLAS is called by PETSc's names for it, and FFTW only for the transform that MKL's stand-in has."""
    assert set(re.findall(r"fftw_plan\w*", call("nm", "-uD", build.library))) == {"fftw_plan_r2r_1d"}
    underscore = "_" * build.has("BLASLAPACK_UNDERSCORE")
    with tempfile.NamedTemporaryFile(suffix=".o") as output:
        call(*build.pkg_config("--variable=ccompiler"), *build.pkg_config("--cflags-only-I"), "-Isrc", "-DPETSC_BLASLAPACK_CAPS",
             "-DPETSC_BLASLAPACK_SUFFIX=_64", "-c", "src/fmm/util/dense.c", "-o", output.name)
        names = call("nm", "-u", output.name).split()
    assert all(f"{name}_64{underscore}" in names for name in ("DGEMM", "DGESVD", "ZGEMM", "ZGETRF", "ZGETRS")), names


def tests(build):
    for name, ranks in [("crystals", 1), ("copies", 2)] + [("crystals", 3), ("copies", 1)] * build.usual:
        yield f"scattered {name} on {ranks}", partial(program, build, name, ranks)
    for name, options in (("sums", "-first 3 -last 3"), ("sums", "-first 10 -last 10 -digits 6"), ("fmm", "-first 1 -last 1"),
                          ("fmm", "-first 5 -last 5"), ("fmm", "-first 10 -last 10"), ("pools", "")) if build.usual else ():
        yield f"scattered mixed cluster {name} {options}", partial(mixed_cluster, build, name, options)
    for check in (bodies, capacitance, continuum, precision_study, stays_loaded, foreign_names) if build.usual else (continuum,):
        yield f"scattered {check.__name__}", partial(check, build)
