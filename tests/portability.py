"""The sources under another compiler, for another processor, and under the sanitizers."""
import shutil
import tempfile
from functools import partial
from pathlib import Path

from harness import ROOT, Skip, call, cores, run

ARM_HEADERS = Path("/usr/aarch64-linux-gnu/include")
SANITIZED = [("contract", "", 1), ("refusals", "", 1), ("property", "-count 20", 1), ("property", "-seed 40 -count 5", 2),
             ("waves", "-steps 1", 1), ("staggered", "", 1), ("clouds", "", 1), ("meshes", "-sizes 24,0,7,0 ", 1),
             ("lifetime", "-setups 10 -square 70 -cube 13", 1), ("fmm", "-first 0 -last 2", 1), ("green", "", 1),
             ("matrices", "-sizes 47,0,0,0", 1), ("matrices", "-sizes 0,0,17,0 -only stretched", 1), ("separable", "", 1),
             ("sums", "-digits 3 -last 5", 1), ("truth", "", 1), ("recovery", "", 1), ("crystals", "", 1), ("copies", "", 1),
             ("turned", "", 1), ("boundary", "", 1), ("numbering", "", 2), ("scalings", "-last 0", 1), ("layers", "", 2),
             ("oscillations", "", 3), ("jets", "-first 9 -last 9", 1), ("periodic", "-first 15", 2), ("domains", "", 1),
             ("volumes", "-first 12 -last 12", 2), ("pools", "", 2), ("elements", "-count 25", 2), ("fields", "", 1), ("advice", "", 1),
             ("fallback", "", 1), ("grids", "-count 4", 2), ("linearity", "", 1), ("steps", "", 1), ("masks", "", 1), ("verdicts", "", 1),
             ("composites", "-count 20", 1)]


def need(*tools):
    for tool in tools:
        if not shutil.which(tool):
            raise Skip(f"{tool} is not installed")


def make(build, *words, **settings):
    """Takes nothing from the make that runs the tests."""
    with cores(1):
        return call("make", f"PETSC_DIR={build.petsc_dir}", "PETSC_ARCH=", "DESTDIR=", *words, MAKEFLAGS="", **settings)


def clang(build):
    need("clang")
    wrapper, choice = build.pkg_config("--variable=ccompiler"), {"OMPI_CC": "clang", "MPICH_CC": "clang"}
    if "clang" not in call(*wrapper, "--version", **choice):
        raise Skip("PETSc's compiler cannot be switched to clang")
    # The wrapper adds libraries even when nothing is linked.
    output = make(build, "warnings", f"CC={' '.join(wrapper)}", "CFLAGS=-Wno-unused-command-line-argument", **choice)
    assert "-fsyntax-only src/" in output and "warning:" not in output, output


def aarch64(build):
    need("clang")
    if not ARM_HEADERS.exists():
        raise Skip("the C library's headers for aarch64 are not installed")
    includes = [f"-isystem{flag[2:]}" for flag in build.pkg_config("--cflags-only-I", "mpi-c")]
    with tempfile.TemporaryDirectory() as folder:
        # A PETSc configured for x86 includes this header, and may declare __float128.
        (Path(folder) / "xmmintrin.h").touch()
        for name in ("routines", "portable", "avx2", "avx512"):
            call("clang", "--target=aarch64-linux-gnu", "-std=gnu11", "-O2", "-Wall", "-Wextra", "-Werror", f"-I{folder}", f"-I{ROOT}/src",
                 "-DPETSC_SKIP_REAL___FLOAT128", f"-isystem{ARM_HEADERS}", *includes, "-S", ROOT / f"src/fmm/simd/{name}.c", cwd=folder)
        choice, routines = ((Path(folder) / f"{name}.s").read_text() for name in ("routines", "portable"))
        assert "FMMRoutinesPortable" in choice and "FMMRoutinesAVX" not in choice
        assert ".4s" in routines and ".2d" in routines, "the routines have no NEON instructions"


def sanitized(build, name, options, ranks):
    """MPI never frees some of its memory, so leaks are left to -malloc_dump. New memory is filled with NaN."""
    program = build.path / "tests" / name
    symbols = call("nm", program)
    assert "__asan_init" in symbols and "__ubsan_handle" in symbols, f"{program} was built without the sanitizers"
    output = run(program, f"-malloc_dump -no_signal_handler {options}", ranks, UBSAN_OPTIONS="print_stacktrace=1",
                 ASAN_OPTIONS="detect_leaks=0:malloc_fill_byte=255:max_malloc_fill_size=1000000000")
    assert not output.strip(), output[:3000]


def all_are_sanitized():
    assert {name for name, _, _ in SANITIZED} == {path.stem for path in (ROOT / "tests").glob("*.c")}


def tests(build):
    if build.usual:
        yield "portability all are sanitized", all_are_sanitized
    for check in (clang, aarch64) if build.usual else ():
        yield f"portability {check.__name__}", partial(check, build)
    for name, options, ranks in SANITIZED if build.path.name.endswith("-sanitize") else ():
        if name in ("layers", "oscillations") and not build.complex:
            continue
        yield f"sanitized {name} {options} on {ranks}", partial(sanitized, build, name, options, ranks)
