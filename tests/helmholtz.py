"""Helmholtz problems, through the tutorial."""
import math
from functools import partial

from harness import figure

OPEN = "-problem source -walls impedance"

# Options and the published count, from tables 5.14 to 5.16 of Ibeid's thesis.
VARIABLE = [(f"-n 33 -k 10 -mu_n 16 -mu {2.0 ** -e}", count) for e, count in ((16, 4), (8, 5), (4, 6), (2, 8))]
VARIABLE += [(f"-n 65 -k 15 -mu_m {m} -mu_n {m}", count) for m, count in ((1, 5), (2, 6), (4, 5), (8, 5), (16, 5))]
VARIABLE += [(f"-n 65 -k {k}", count) for k, count in ((5, 4), (10, 5))]


def published(build):
    for n in (17, 33, 65, 129):
        for options in ("-problem h1", "-problem h1 -fd", "-problem random"):
            build.converges("helmholtz", f"-n {n} {options}", 3)
    for k in (0.8, 2, 5):
        build.converges("helmholtz", f"-problem h2 -n 65 -k {k}", 3)
    for mu in (1, 4, 6, 8):
        build.converges("helmholtz", f"-problem h3 -n 65 -k {mu * math.sqrt(2)}", 3)


def second_order(build):
    coarse, fine = (figure(build.tutorial("helmholtz", f"-problem h3 -k 5.5 -n {n} -ksp_rtol 1e-11"), "error") for n in (65, 129))
    assert 3.8 < coarse / fine < 4.2, (coarse, fine)


def variable(build):
    """The published counts are of the preconditioned residual."""
    for options, count in VARIABLE:
        build.converges("helmholtz", f"-problem hv -ksp_type gmres -ksp_pc_side left "
                                     f"-ksp_norm_type preconditioned {options}", count + 1, residual=1e-3)


def cavity(build):
    build.converges("helmholtz", "-problem source -n 513", 4)
    build.converges("helmholtz", "-problem source -n 600", 4, ranks=2)
    build.converges("helmholtz", "-problem source -dim 3 -n 25 -kh 0.5", 4)


def resonance(build):
    for n, p, q, side in ((33, 1, 1, "right"), (65, 3, 7, "right"), (129, 9, 8, "left")):
        k = 2 * (n - 1) * math.hypot(*(math.sin(mode * math.pi / (2 * n - 2)) for mode in (p, q)))
        norm = "preconditioned" if side == "left" else "unpreconditioned"
        options = f"-problem random -fd -n {n} -ksp_type gmres -ksp_pc_side {side} -ksp_norm_type {norm}"
        view = build.tutorial("helmholtz", f"{options} -k {k!r} -ksp_view")
        assert "DIVERGED_PC_FAILED" in view and "at a resonance" in view, view
        assert "at a resonance" in build.tutorial("helmholtz", f"{options} -k {k!r} -ksp_error_if_not_converged", fails=True)
        build.converges("helmholtz", f"-problem random -fd -n {n} -k {k * (1 + 1e-5)!r}", 4)


def open_walls(build):
    for options in ("-n 65", "-n 257 -fd", "-n 257 -conjugate", "-n 200 -lengths 1,2.5", "-n 1025"):
        build.converges("helmholtz", f"{OPEN} {options}", 3)
    for options in ("-n 49 -fd", "-n 33 -conjugate", "-n 73"):
        build.converges("helmholtz", f"{OPEN} -dim 3 -kh 0.5 {options}", 4)


def lossy(build):
    for options in ("-damping 0.01", "-damping 0.5 -conjugate", "-damping 3 -fd", "-walls neumann -damping 0.05", "-walls pml"):
        build.converges("helmholtz", f"-problem source {options}", 3)


def scattering(build):
    for step in range(12):
        build.converges("helmholtz", f"-problem scatter -n 97 -obstacle 0.25 -k {9 + 2.3 * step} -hard {step % 2}", 3)
    build.converges("helmholtz", "-problem scatter -walls pml", 3, ranks=3)
    build.converges("helmholtz", "-problem scatter -dim 3 -kh 0.5 -obstacle 0.25 -fd", 4, ranks=2)


def media(build):
    for medium, count in (("lens", 4), ("disc", 20), ("halves", 8), ("beds", 12)):
        build.converges("helmholtz", f"-problem source -walls pml -fd -kh 0.5 -n 97 -medium {medium}", count)


def cut_short(build):
    """Boundary solves that stop short within a series cast doubt on the convergence."""
    view = build.converges("helmholtz", f"{OPEN} -kh 0.4 -mu 0.6 -n 129 -pc_fmm_boundary_ksp_max_it 1 -ksp_view", 16)
    assert "a series of" in view and "doubted because of boundary solves that stopped short" in view, view


def tests(build):
    checks = [published, second_order, variable, cavity, resonance] if build.usual else []
    checks += [published, open_walls, lossy, scattering, media, cut_short] if build.complex else []
    for check in checks:
        yield f"helmholtz {check.__name__}", partial(check, build)
