"""The library as users get it: installed outside the checkout."""
import shlex
import tempfile
from functools import partial
from pathlib import Path

from harness import ROOT, call, figure, run


def install(build):
    with tempfile.TemporaryDirectory() as folder:
        stage, prefix = Path(folder) / "stage", Path(folder) / "prefix"
        call("make", "install", f"DESTDIR={stage}", f"PREFIX={prefix}", f"PETSC_DIR={build.petsc_dir}", "PETSC_ARCH=", f"BUILD={build.path}",
             "-o", build.library)
        Path(f"{stage}{prefix}").rename(prefix)
        for name in ("lib/libpetscfmm.so", "include/petscfmm.h", "lib/pkgconfig/petscfmm.pc"):
            assert (prefix / name).exists(), name
        flags = shlex.split(call("pkg-config", "--cflags", "--libs", "petscfmm", PKG_CONFIG_PATH=str(prefix / "lib/pkgconfig")))
        call(*build.pkg_config("--variable=ccompiler"), ROOT / "tutorials/poisson.c", "-o", "poisson", *flags, "-lm", cwd=folder)
        assert figure(run(Path(folder) / "poisson", cwd=folder), "iterations") <= 3


def exports(build):
    names = [line.split()[-1] for line in call("nm", "-D", "--defined-only", build.library).splitlines()]
    header = (ROOT / "include/petscfmm.h").read_text()
    assert names and all(f" {name}(" in header or name == "PetscDLLibraryRegister_petscfmm" for name in names), names


def tests(build):
    for check in (install, exports):
        yield check.__name__, partial(check, build)
