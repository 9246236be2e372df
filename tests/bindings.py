"""The Python package and the Fortran module: that they have the whole interface, and that it works once installed."""
import re
import tempfile
from functools import partial
from pathlib import Path

from harness import ROOT, Skip, call, cores, figure, run
from installed import SYSTEM_PYTHON, compile_with, install_under, need_fortran, python_command

HEADER = (ROOT / "include/petscfmm.h").read_text()
FUNCTIONS = set(re.findall(r"PETSC_EXTERN [^(;]*?(\w+)\(", HEADER))
ENUMS = [re.findall(r"\w+", members) for members in re.findall(r"typedef enum \{(.*?)\}", HEADER, re.S)]


def coverage(_):
    package = "".join(path.read_text() for path in (ROOT / "python/petscfmm").glob("*.py"))
    module = (ROOT / "src/fortran/petscfmm.F90").read_text()
    assert not FUNCTIONS - set(re.findall(r'"(\w+)"', package)), "a function has no binding in Python"
    assert FUNCTIONS == set(re.findall(r"subroutine (\w+)\(", module)), "a function has no binding in Fortran"
    assert not FUNCTIONS - set(re.findall(r"(\w+)\(", (ROOT / "tests/bindings/module.F90").read_text())), "Fortran does not test one"
    assert ENUMS == [re.findall(r"[A-Z]\w+", members) for members in re.findall(r"enum, bind(.*?)end enum", module, re.S)]
    version = ".".join(re.findall(r"define PETSCFMM_VERSION_[MS]\w+ +(\d+)", HEADER))
    assert f'__version__ = "{version}"' in package, "the package has another version"
    for members in ENUMS:
        names = ", ".join(f'"{member.split("_")[-1].lower()}"' for member in members)
        assert f"({names})" in package or members[0] in ("MAT_FMM_CHARGES", "MAT_FMM_VALUES"), f"Python lacks {names}"


def fortran(build):
    need_fortran(build)
    with tempfile.TemporaryDirectory() as folder:
        program = compile_with(build, install_under(build, folder), "f", folder, "-ffree-line-length-none",
                               ROOT / "tests/bindings/module.F90")
        assert not run(program, "-malloc_dump", cwd=folder) and (Path(folder) / "potential.vtu").stat().st_size


def python(build, ranks):
    with tempfile.TemporaryDirectory() as folder:
        command = python_command(build, install_under(build, folder) / "lib")
        assert not run("env", f"{command} {ROOT}/tests/bindings/package.py", ranks, cwd=folder)


def manual(build):
    """Runs the Python in the pages of the manual."""
    with tempfile.TemporaryDirectory() as folder:
        command = python_command(build, install_under(build, folder) / "lib")
        blocks = [block for page in (ROOT / "docs").glob("*.md") for block in re.findall(r"```python\n(.*?)```", page.read_text(), re.S)]
        assert blocks
        (Path(folder) / "manual.py").write_text("".join(blocks))
        run("env", f"{command} manual.py", cwd=folder)


def pip(build):
    """The library of this build is taken as it is."""
    if "No module" in call("sh", "-c", f"{SYSTEM_PYTHON} -m pip --version || true"):
        raise Skip("pip is not installed")
    with tempfile.TemporaryDirectory() as folder:
        command = python_command(build, folder)
        with cores(1):
            call(SYSTEM_PYTHON, "-B", "-m", "pip", "install", "--no-deps", "--no-index", "--target", folder, ROOT, MAKEFLAGS="",
                 PETSC_DIR=str(build.petsc_dir), PETSC_ARCH="", BUILD=str(build.path.relative_to(ROOT)), PYTHONDONTWRITEBYTECODE="1")
        assert figure(run("env", f"{command} {ROOT}/examples/python/sums.py", cwd=folder), "iterations") <= 4


def tests(build):
    yield "bindings: installed Fortran module", partial(fortran, build)
    if build.usual:
        yield "bindings: coverage", partial(coverage, build)
        yield "bindings: the manual, once installed", partial(manual, build)
        yield "bindings: installed by pip", partial(pip, build)
        for ranks in (1, 2):
            yield f"bindings: installed Python package on {ranks}", partial(python, build, ranks)
