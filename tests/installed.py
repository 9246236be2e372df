"""The library as users get it: built from the tarball or a clone, installed outside the checkout, and used for long."""
import math
import re
import shlex
import shutil
import tempfile
import threading
from functools import partial
from pathlib import Path

import portability
from harness import ROOT, Build, Skip, call, figure, run
from petsc_tutorials import compile_tutorial
from portability import make, need

SYSTEM_PYTHON = "/usr/bin/python3"
HOST = """#include <petscsys.h>
int main(int argc, char **argv)
{
  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  return PetscFinalize();
}
"""
OLD_VERSION = """PetscErrorCode PetscGetVersion(char version[], size_t length)
{
  return PetscStrncpy(version, "Petsc Release Version 3.1.4", length);
}
"""


def compile_with(build, prefix, language, folder, *words):
    flags = shlex.split(call("pkg-config", "--cflags", "--libs", "petscfmm", PKG_CONFIG_PATH=str(prefix / "lib/pkgconfig")))
    call(*build.pkg_config(f"--variable={language}compiler"), *words, "-o", "poisson", *flags, "-lm", cwd=folder)
    return Path(folder) / "poisson"


def files_under(folder):
    return sorted(str(path.relative_to(folder)) for path in folder.rglob("*") if not path.is_dir())


def install_under(build, folder):
    make(build, "install", f"PREFIX={folder}", f"BUILD={build.path}", "-o", build.library)
    return Path(folder)


def install(build):
    with tempfile.TemporaryDirectory() as folder:
        stage, prefix = Path(folder) / "stage", Path(folder) / "prefix"
        places = [f"DESTDIR={stage}", f"PREFIX={prefix}"]
        make(build, "install", *places, f"BUILD={build.path}", "-o", build.library)
        shutil.copytree(f"{stage}{prefix}", prefix, symlinks=True)
        assert {"lib/libpetscfmm.so", "include/petscfmm.h", "lib/pkgconfig/petscfmm.pc"} <= set(files_under(prefix))
        make(build, "uninstall", *places)
        assert not files_under(stage), files_under(stage)
        assert figure(run(compile_with(build, prefix, "c", folder, ROOT / "tutorials/poisson.c"), cwd=folder), "iterations") <= 3


def check_names(library, header):
    soname = re.search(r"SONAME\s+(libpetscfmm\.so\.\d+)\n", call("objdump", "-p", library))
    assert soname and library.resolve().name == soname[1], f"{library} has no soname, or is no link to it"
    exported = {line.split()[-1] for line in call("nm", "-D", "--defined-only", library).splitlines()}
    declared = {*re.findall(r"PETSC_EXTERN [^(;]*?(\w+)\(", header.read_text()), "PetscDLLibraryRegister_petscfmm"}
    exported -= {name.lower() + ending for name in declared for ending in ("", "_")}  # for Fortran
    assert exported == declared, f"not declared: {exported - declared}; not exported: {declared - exported}"


def exports(build):
    check_names(build.library, ROOT / "include/petscfmm.h")


def clone(_, folder):
    call("git", "clone", "--quiet", ROOT.as_uri(), folder / "source")
    return folder / "source"


def tarball(build, folder):
    checkout = clone(build, folder)
    make(build, "dist", cwd=checkout)
    [archive] = checkout.glob("build/petscfmm-*.tar.gz")
    call("tar", "xzf", archive, cwd=folder)
    shutil.rmtree(checkout)
    source = folder / archive.name.removesuffix(".tar.gz")
    assert not (source / ".git").exists()
    return source


class Installation:
    """The last commit, installed by the first test that needs it. Its build tree is then deleted, so that nothing can lean on it."""

    def __init__(self, build, fetch):
        self.build, self.fetch = build, fetch
        self.lock = threading.Lock()
        self.folder = self.prefix = self.library = self.examples = None

    def install(self):
        need("git")
        if not (ROOT / ".git").exists():
            raise Skip("this is not a git checkout")
        self.folder = tempfile.TemporaryDirectory()
        folder = Path(self.folder.name)
        source = self.fetch(self.build, folder)
        make(self.build, "install", f"PREFIX={folder}/prefix", "BUILD=build", "CFLAGS=-O0", cwd=source)
        self.examples = (source / "examples").rename(folder / "examples")
        shutil.rmtree(source)
        self.prefix, self.library = folder / "prefix", folder / "prefix/lib/libpetscfmm.so"

    def test(self, check):
        with self.lock:
            if not self.prefix:
                self.install()
        with tempfile.TemporaryDirectory() as folder:
            check(self, folder)


def solves(program, folder, options="", ranks=1):
    output = run(program, f"{options} -ksp_view -ksp_converged_reason", ranks, cwd=folder)
    assert "type: fmm" in output and 1 <= figure(output, "CONVERGED_RTOL iterations") <= 4, output
    return output


def example_solves(program, folder, options=""):
    output = solves(program, folder, options, ranks=2)
    assert figure(output, "\niterations") == figure(output, "CONVERGED_RTOL iterations"), output


def loaded_at_run_time(installed, folder):
    check_names(installed.library, installed.prefix / "include/petscfmm.h")
    program = compile_tutorial(installed.build, "ksp/ksp/tutorials/ex29.c", folder)
    assert "petscfmm" not in call("objdump", "-p", program).replace(str(program), "")
    solves(program, folder, f"-dll_append {installed.library} -pc_type fmm -da_refine 6")


def c_example(installed, folder):
    example_solves(compile_with(installed.build, installed.prefix, "c", folder, installed.examples / "c/poisson.c"), folder)


def cmake_example(installed, folder):
    need("cmake")
    call("cmake", "-S", installed.examples / "cmake", "-B", folder, f"-DCMAKE_PREFIX_PATH={installed.prefix}", MAKEFLAGS="")
    call("cmake", "--build", folder, MAKEFLAGS="")
    example_solves(Path(folder) / "poisson", folder)


def need_fortran(build):
    if not (build.has("HAVE_FORTRAN") or build.has("USE_FORTRAN_BINDINGS")):
        raise Skip("this PETSc has no Fortran")


def check_mean_potential(output):
    """Two random points in a unit cube have a mean inverse distance of 1.8823."""
    assert abs(figure(output, "mean potential") * 4 * math.pi / 1.8823 - 1) < 0.02, output


def fortran_example(installed, folder):
    need_fortran(installed.build)
    compiled = partial(compile_with, installed.build, installed.prefix, "f", folder, "-ffree-line-length-none")
    example_solves(compiled(installed.examples / "fortran/poisson.F90"), folder)
    check_mean_potential(run(compiled(installed.examples / "fortran/sums.F90"), cwd=folder))


def python_command(build, folder):
    """The arguments of env that run a Python which has petsc4py, and the package in that folder."""
    need(SYSTEM_PYTHON)
    packages = build.petsc_dir / "lib/python3/dist-packages"
    if not (packages / "petsc4py").exists() or "No module" in call("sh", "-c", f"{SYSTEM_PYTHON} -c 'import scipy' || true"):
        raise Skip("Debian's petsc4py for this PETSc is not installed, or its SciPy is not")
    return f"PETSC_DIR={build.petsc_dir} PYTHONPATH={packages}:{folder} {SYSTEM_PYTHON} -B"


def python_example(installed, folder):
    command = python_command(installed.build, installed.prefix / "lib")
    example_solves("env", folder, f"{command} {installed.examples}/python/poisson.py")
    output = run("env", f"{command} {installed.examples}/python/sums.py", cwd=folder)
    check_mean_potential(output)
    assert figure(output, "residual") < 1e-8 and abs(figure(output, "of a node") - 0.252731) < 1e-6, output


def refused(build, host, source, *words):
    """A program of the host's PETSc runs, but not with the library."""
    with tempfile.TemporaryDirectory() as folder:
        program = Path(folder) / "host"
        program.with_suffix(".c").write_text(source)
        call(*host.pkg_config("--variable=ccompiler"), "host.c", "-o", program, "-rdynamic", *host.pkg_config("--cflags", "--libs"),
             f"-Wl,-rpath,{host.petsc_dir}/lib", cwd=folder)
        run(program)
        output = run(program, f"-dll_append {build.library}", fails=True)
        assert all(word in output for word in (*words, "rebuild it")) and "Caught signal" not in output, output


def other_petsc(build, name, *words):
    petsc_pc = Path("/usr/lib/petscdir") / name / "lib/pkgconfig/petsc.pc"
    if not petsc_pc.exists() or "/usr/lib/petscdir" not in str(build.petsc_dir.resolve()):
        raise Skip(f"this needs Debian's petsc-real and {name}")
    refused(build, Build(build.path, petsc_pc), HOST, *words)


def other_version(build):
    headers = [Path(flag[2:]) / "petscversion.h" for flag in build.pkg_config("--cflags-only-I")]
    if not any(re.search(r"PETSC_VERSION_RELEASE\s+1", header.read_text()) for header in headers if header.exists()):
        raise Skip("only releases of PETSc are told apart")
    refused(build, build, HOST + OLD_VERSION, "built for PETSc version 3.", "this is Petsc Release Version 3.1.4")


def lifetime(build, options, ranks):
    """The second run has other addresses, and memory that PETSc does not fill with NaN."""
    program = build.path / "tests/lifetime"
    first = run(program, f"-digest -malloc_debug -malloc_dump {options}", ranks, OMP_WAIT_POLICY="passive")
    assert re.fullmatch(r"(digest \w+\n)+", first), first[-3000:]
    second = run(program, f"-digest -malloc_dump {options} -setups 1", ranks, OMP_WAIT_POLICY="passive")
    assert second == first, f"{first}\n{second}"


def tests(build):
    for check in (install, exports):
        yield check.__name__, partial(check, build)
    yield from portability.tests(build)
    if not build.usual:
        yield "lifetime on 1", partial(lifetime, build, "-setups 50 -square 150 -cube 24", 1)
        return
    installations = [Installation(build, fetch) for fetch in (tarball, clone)]
    for check in (loaded_at_run_time, c_example, cmake_example, fortran_example, python_example):
        for installed in installations:
            yield f"installed from a {installed.fetch.__name__}: {check.__name__}", partial(installed.test, check)
    yield "mismatch of scalars", partial(other_petsc, build, "petsc-complex", "built for real scalars", "has complex ones")
    yield "mismatch of indices", partial(other_petsc, build, "petsc64-real", "built for 32-bit indices", "has 64-bit indices")
    yield "mismatch of versions", partial(other_version, build)
    yield "lifetime on 1", partial(lifetime, build, "", 1)
    yield "lifetime on 2", partial(lifetime, build, "-setups 20 -square 200 -cube 30", 2)
