"""The model Poisson problems, through the tutorial."""
import tempfile
from functools import partial
from pathlib import Path

from harness import Skip, figure


def counts(build, problem):
    for n in (17, 33, 65, 100, 129, 257, 513):
        build.converges("poisson", f"-problem {problem} -n {n}", 3)
    for variant in ("-fd", "-keep_columns", "-fd -keep_columns -lengths 2,5 -da_grid_y 77"):
        build.converges("poisson", f"-problem {problem} -n 193 {variant}", 3)
        build.converges("poisson", f"-problem {problem} -dim 3 -n 30 {variant}", 4)


def large(build):
    for options in ("-n 2049", "-dim 3 -n 97", "-dim 3 -n 129 -fd"):
        build.converges("poisson", options, 4)


def condition_number(build):
    for n in (17, 129, 513):
        assert figure(build.tutorial("poisson", f"-n {n} -ksp_rtol 1e-14 -ksp_view_singularvalues"), "max/min") <= 1.1


def second_order(build):
    for options, n in (("-problem 2", 33), ("-problem 2 -fd -keep_columns", 33), ("-problem 2 -dim 3", 17)):
        coarse, fine = (figure(build.tutorial("poisson", f"{options} -n {m} -ksp_rtol 1e-12"), "error") for m in (n, 2 * n - 1))
        assert 3.8 < coarse / fine < 4.2, (options, coarse, fine)


def any_ranks(build, options):
    """The discretisation error, to its five digits, stands for the solution."""
    outputs = [build.converges("poisson", f"-problem 2 {options} -ksp_rtol 1e-11", 7, ranks) for ranks in (1, 2, 3, 4, 7)]
    iterations, errors = ([figure(output, label) for output in outputs] for label in ("iterations", "error"))
    assert max(iterations) - min(iterations) <= 1 and max(errors) - min(errors) < 2e-4 * errors[0], (iterations, errors)


def uneven_partitions(build):
    for options in ("-n 90 -da_processors_x 6", "-n 7 -da_processors_y 6", "-dim 3 -n 21 -da_processors_z 3 -da_processors_x 2"):
        build.converges("poisson", options, 4, 6)


def reports(build):
    with tempfile.TemporaryDirectory() as folder:
        output = build.tutorial("poisson", "-ksp_view -log_view -help -citations -vtk u.vts", cwd=folder)
        assert [path.name for path in Path(folder).iterdir()] == ["u.vts"]
    for words in ("stencil: 9 points", "boundary rows: 512", "levels: 5", "expansion ranks", "kernel:", "memory:", "-pc_fmm_tol", "Ibeid"):
        assert words in output, words
    for phase in ("P2M", "M2M", "M2L", "L2L", "L2P", "P2P"):
        line = next(line for line in output.splitlines() if line.startswith(f"FMM{phase} "))
        assert float(line.split()[5]) > 0, line


def peers(build):
    if not (build.has("HAVE_HYPRE") and build.has("HAVE_MUMPS")):
        raise Skip("no hypre or no MUMPS")
    peers = ("fmm", "hypre", "mg -pc_mg_levels 4 -pc_mg_galerkin", "lu -pc_factor_mat_solver_type mumps")
    errors = [figure(build.converges("poisson", f"-problem 2 -n 65 -ksp_rtol 1e-11 -pc_type {peer}", 20), "error") for peer in peers]
    assert max(errors) - min(errors) < 2e-4 * errors[0], errors


def tests(build):
    checks = [second_order, uneven_partitions] + ([large, condition_number, reports, peers] if build.usual else [])
    for check in checks:
        yield f"poisson {check.__name__}", partial(check, build)
    for problem in (1, 2, 3) if build.usual else (2,):
        yield f"poisson P{problem}", partial(counts, build, problem)
    for options in ("-n 101", "-dim 3 -n 29 -fd") if build.usual else ():
        yield f"poisson any ranks {options}", partial(any_ranks, build, options)
