"""PETSc's own tutorials, unmodified, with the library loaded at run time."""
import os
import re
import tempfile
from functools import partial
from pathlib import Path

from harness import Skip, call, run

TRUE_RESIDUAL = ["ksp_rtol 1e-6", "ksp_norm_type unpreconditioned"]
PREFIXES = {"ksp/ksp/tutorials/ex43.c": "stokes_", "dm/impls/stag/tutorials/ex2.c": "fieldsplit_0_"}

MESHES = ["-dm_refine 5 -bc_type dirichlet", "-dm_refine 4 -bc_type neumann -dm_plex_boundary_label boundary",
          "-dm_plex_dim 3 -dm_refine 3 -bc_type dirichlet"]

# Source, most iterations in any solve, and the options of each run.
REAL = [
    ("ksp/ksp/tutorials/ex29.c", 4, ["", "-da_refine 7"]),
    ("ksp/ksp/tutorials/ex45.c", 4, ["", "-da_refine 3"]),
    ("ksp/ksp/tutorials/ex29.c", 5, ["-da_refine 6 -bc_type neumann"]),
    ("ksp/ksp/tutorials/ex2.c", 5, ["", "-m 200 -n 173"]),
    ("ksp/ksp/tutorials/ex2f.F90", 5, ["-m 90 -n 50"]),
    ("ksp/ksp/tutorials/ex34.c", 5, ["-da_refine 2"]),
    ("ksp/ksp/tutorials/ex50.c", 5, ["-da_refine 4"]),
    ("ts/tutorials/ex13.c", 5, ["-da_refine 4 -ts_max_steps 4"]),
    ("snes/tutorials/ex5.c", 8, ["-da_refine 6"]),
    ("snes/tutorials/ex9.c", 5, ["-da_refine 4"]),
    ("dm/impls/stag/tutorials/ex2.c", 5, [f"-stag_grid_x 33 -stag_grid_y 30 -pinpressure {pin}" for pin in (0, 1)]),
    ("snes/tutorials/ex25.c", 25, ["-da_refine 4"]),
    ("ksp/ksp/tutorials/ex43.c", 35, ["-solcx_eta0 1 -solcx_eta1 1 -mx 96 -my 96"]),
    ("snes/tutorials/ex12.c", 8, [f"-run_type full -petscspace_degree 1 -dm_plex_simplex 0 {mesh}" for mesh in MESHES]),
    ("snes/tutorials/ex12.c", 12, [f"-run_type full -dm_plex_simplex 0 -bc_type dirichlet -petscspace_degree {degree} {mesh}"
                                   for degree, mesh in ((2, "-dm_refine 4"), (4, "-dm_refine 3"),
                                                        (2, "-dm_plex_dim 3 -dm_refine 3"))]),
    ("snes/tutorials/ex62.c", 45, ["-dm_plex_simplex 0 -dm_refine 4 -vel_petscspace_degree 2 -pres_petscspace_degree 1 -snes_max_it 1 "
                                   "-snes_convergence_test skip"]),
]
COMPLEX = [("ksp/ksp/tutorials/ex11.c", 4, ["", "-n 100 -norandom", "-n 100"])]


def find(build, source):
    """In PETSc's source tree, in an installed PETSc, or where Debian keeps them."""
    trees = [Path(os.environ.get("PETSC_DIR", build.petsc_dir)) / "src", build.petsc_dir / "share/petsc/examples/src",
             *sorted(Path("/usr/share/petsc").glob("*/share/petsc/examples/src"))]
    for tree in trees:
        if (tree / source).exists():
            return tree / source
    raise Skip("PETSc's tutorials are not installed")


def compile_tutorial(build, source, folder):
    fortran = source.endswith(".F90")
    if fortran and not (build.has("HAVE_FORTRAN") or build.has("USE_FORTRAN_BINDINGS")):
        raise Skip("this PETSc has no Fortran")
    compiler = build.pkg_config("--variable=fcompiler" if fortran else "--variable=ccompiler")
    flags = ["-ffree-line-length-none"] if fortran else []
    hdf5 = [f"-I{path}" for path in Path("/usr/include/hdf5").glob("openmpi")]
    program = Path(folder) / "tutorial"
    call(*compiler, "-O1", *flags, *hdf5, find(build, source), "-o", program, *build.pkg_config("--cflags", "--libs"), "-lm",
         f"-Wl,-rpath,{build.petsc_dir}/lib", cwd=folder)
    return program


def check(build, source, most, runs):
    prefix = PREFIXES.get(source, "")
    with tempfile.TemporaryDirectory() as folder:
        program = compile_tutorial(build, source, folder)
        for options in runs:
            for ranks, norm in ((1, []), (1, TRUE_RESIDUAL), (2, TRUE_RESIDUAL)):
                solver = " ".join(f"-{prefix}{option}" for option in ["pc_type fmm", "ksp_converged_reason", *norm])
                output = run(program, f"-dll_append {build.library} {solver} {options}", ranks, cwd=folder)
                solves = re.findall(r"solve (converged|did not converge) due to \w+ iterations (\d+)", output)
                assert solves and all(how == "converged" and int(count) <= most for how, count in solves), f"{options}\n{output}"


def tests(build):
    for source, most, runs in REAL if build.usual else COMPLEX if build.complex else []:
        yield f"PETSc's {source} {runs[-1]}", partial(check, build, source, most, runs)
