"""MATFMM through its tutorial, and the continuum kernel on the model problems."""
from functools import partial

from harness import figure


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


def tests(build):
    for check in (bodies, capacitance, continuum, precision_study) if build.usual else (continuum,):
        yield f"scattered {check.__name__}", partial(check, build)
