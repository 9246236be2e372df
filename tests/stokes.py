"""The lid-driven cavity, through the tutorial."""
from functools import partial

from harness import figure


def split(dim, velocity, kind="additive"):
    fields = ",".join(str(field) for field in range(dim))
    return (f"-pc_type fieldsplit -pc_fieldsplit_type {kind} -pc_fieldsplit_0_fields {fields} -pc_fieldsplit_1_fields {dim} "
            f"-fieldsplit_ksp_type preonly -fieldsplit_0_pc_type {velocity} -fieldsplit_1_pc_type jacobi")


def iterations(build, options, most=60, ranks=1):
    """MINRES stops in the preconditioner's norm, so the true residual may be a little larger."""
    return figure(build.converges("stokes", options, most, ranks, residual=3e-6), "iterations")


def near_exact(build, n):
    exact = iterations(build, f"-n {n} {split(2, 'cholesky')} -fieldsplit_0_pc_factor_mat_ordering_type nd")
    for options in ("", "-mass call", split(2, "fmm")):
        iterations(build, f"-n {n} {options}", exact + 1)


def equal_order(build):
    for mass in ("pmat", "none"):
        iterations(build, f"-equal_order -n 129 -mass {mass}", 36)
        iterations(build, f"-equal_order -dim 3 -n 21 -mass {mass}", 52)


def variants(build):
    iterations(build, "-n 65 -mass none", 45)
    iterations(build, "-n 17 -dim 3", 65)
    iterations(build, "-n 65 -symmetric_gradient", 55)
    iterations(build, f"-n 65 -symmetric_gradient {split(2, 'fmm')}", 55)


def parallel(build):
    for options in ("-n 49", "-n 49 -mass none -equal_order", f"-n 49 {split(2, 'fmm')}"):
        assert abs(iterations(build, options, ranks=3) - iterations(build, options)) <= 1, options


def schur(build):
    options = "-pc_fieldsplit_schur_fact_type upper -pc_fieldsplit_off_diag_use_amat -ksp_type fgmres"
    iterations(build, f"-n 129 {split(2, 'fmm', 'schur')} {options}", 22)


def triangular(build):
    """It is the default where the KSP needs no symmetry, and MINRES never takes it."""
    gmres = "-ksp_type gmres -ksp_norm_type preconditioned"
    for options in ("", "-equal_order", "-mass none"):
        iterations(build, f"-n 129 {gmres} {options}", 20)
    assert iterations(build, f"-n 129 {gmres} -pc_fmm_saddle_form diagonal") > 35
    assert iterations(build, "-n 33 -pc_fmm_saddle_form triangular") == iterations(build, "-n 33")


def taylor_hood(build):
    for options, most in (("", 47), ("-pressure discontinuous", 29), ("-ksp_type fgmres -numbering shuffled -removed", 28)):
        build.converges("elements", options, most, ranks=2, residual=2e-5)


def view(build):
    output = build.tutorial("stokes", "-n 33 -ksp_view")
    assert "operators and sweep: shared with field 0" in output and "pressure: mass diagonal from Pmat" in output, output


def tests(build):
    for check in (equal_order, variants, parallel, schur, triangular, taylor_hood, view) if build.usual else (parallel,):
        yield f"stokes {check.__name__}", partial(check, build)
    for n in (17, 33, 65, 129, 257) if build.usual else ():
        yield f"stokes near exact at {n}", partial(near_exact, build, n)
