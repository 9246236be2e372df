"""Each kind of matrix gets its model, and -info gives a reason for every candidate."""
import re
from functools import partial

from harness import figure, run

CANDIDATES = ["continuum", "line", "stencil", "waves", "piecewise", "separable", "weighted", "damped", "mean"]

# The model of each field, the program and its options, and the most iterations.
CASES = [
    ("stencil", "benchmarks/catalogue", "-cells 60,60", 2),
    ("stencil", "benchmarks/catalogue", "-cells 20,20,20 -obstacle ball", 3),
    ("stencil", "benchmarks/catalogue", "-cells 60,60 -material drop", 3),
    ("separable", "benchmarks/catalogue", "-cells 60,60 -ratios 9,9", 3),
    ("separable", "benchmarks/catalogue", "-cells 60,60 -material layers", 4),
    ("separable", "benchmarks/catalogue", "-cells 60,60 -lengths 1,30", 3),
    ("separable", "benchmarks/catalogue", "-cells 60,60 -pc_fmm_kernel separable", 3),
    ("weighted", "benchmarks/catalogue", "-cells 60,60 -material hills", 12),
    ("separable", "benchmarks/catalogue", "-cells 60,60 -ratios 9,9 -obstacle ball", 4),
    ("piecewise", "benchmarks/catalogue", "-cells 100,100 -material drops -contrast 1e6 -noise 0.01", 5),
    ("weighted", "benchmarks/catalogue", "-cells 30,30,30 -lengths 1,1,0.001 -obstacle coast -sides DNPPNN", 30),
    ("mean", "benchmarks/catalogue", "-cells 60,60 -wind 0.3 -pc_fmm_kernel lattice", 30),
    ("line", "benchmarks/catalogue", "-cells 500,1", 1),
    ("continuum", "tutorials/poisson", "-da_grid_x 33 -da_grid_y 33 -pc_fmm_kernel continuum", 3),
    ("waves", "tutorials/helmholtz", "-problem h1", 2),
    ("mean", "tutorials/helmholtz", "-problem hv -mu 0.05", 9),
    ("weighted", "tutorials/helmholtz", "-problem hv -n 65 -k 5 -mu 0.9", 30),
    ("stencil stencil pressure", "tutorials/stokes", "", 35),
]
COMPLEX_CASES = [("damped", "tutorials/helmholtz", "-problem source -walls impedance -mu 0.5 -da_grid_x 129 -da_grid_y 129 -kh 0.6", 12)]


def choice(build, models, program, options, most):
    output = run(build.path / program, f"{options} -info :pc")
    offers = re.findall(r"Field (\d+), model (\w+): (chosen|no cheaper|does not fit), since \S", output)
    chosen = {field: model for field, model, verdict in offers if verdict == "chosen"}
    assert [chosen[field] for field in sorted(chosen)] == models.split(), offers
    assert [model for _, model, _ in offers[:len(CANDIDATES)]] == CANDIDATES, offers
    assert "(CONVERGED" in output and figure(output, "\niterations") <= most, output[-300:]


def tests(build):
    for case in COMPLEX_CASES if build.complex else CASES if build.usual else []:
        yield f"choice of {case[0]} for {case[2] or case[1]}", partial(choice, build, *case)
