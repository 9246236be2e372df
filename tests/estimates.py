"""The expected iterations beside those that a solve then takes, and the cause that the view gives for a slow one."""
import random
import re
from functools import partial

from harness import figure, run

CATALOGUE = "benchmarks/catalogue"
GMRES = "-ksp_type gmres -ksp_norm_type preconditioned"

# The program and its options, and the cause, if the solve is slow.
CASES = [
    ("tutorials/poisson", "-n 129", ""),
    ("tutorials/poisson", "-dim 3 -n 25 -ksp_type bcgs", ""),
    ("tutorials/stokes", "-n 65", ""),
    ("tutorials/stokes", f"-n 65 {GMRES}", ""),
    ("tutorials/elements", "-cells 32,32", ""),
    ("tutorials/elements", "-cells 24,24 -pressure none -degree 4", ""),
    ("tutorials/helmholtz", "-problem source -n 65", ""),
    (CATALOGUE, "-cells 5000 -ratios 10", ""),
    (CATALOGUE, "-cells 128,128 -material hills", ""),
    (CATALOGUE, "-cells 128,128 -shear 0.78", ""),
    (CATALOGUE, "-cells 128,128 -shear 0.99", "anisotropic in a direction that is no axis"),
    (CATALOGUE, "-cells 128,128 -wind 0.1", ""),
    (CATALOGUE, "-cells 160,160 -wind 1.5 -vortex", "strong wind"),
    (CATALOGUE, "-cells 256,256 -material lognormal -contrast 22000 -sides NNDD", "coefficient is rough"),
    (CATALOGUE, "-cells 32,32,32 -obstacle pores", "surfaces of its solids"),
    ("tutorials/poisson", "-n 65 -pc_fmm_kernel continuum", "that of a mesh"),
]


def ratio(output):
    """The report asks for the estimate before the solve, and the view gives it after."""
    assert figure(output, "\nexpected") == figure(output, "expected iterations:"), output
    return figure(output, "\nexpected") / figure(output, "\niterations")


def named(build, program, options, cause, ranks):
    output = run(build.path / program, f"{options} -ksp_view -ksp_max_it 1000", ranks)
    given = re.search(r"slow on this matrix, because (.*); use", output)
    assert 0.5 <= ratio(output) <= 2 and (given and cause and cause in given[1] or not given and not cause), output


def roll(dice):
    dim = dice.choice([2, 2, 3])
    material = dice.choice(["plain", "layers", "sines", "hills", "lognormal", "drops", "bubbles", "minerals"])
    extras = ["", "", "-noise 0.2", "-ratios 8,20,3", "-obstacle ball", "-obstacle coast", "-shift 300",
              f"-wind {dice.uniform(0.05, 0.5)}"]
    return (f"-cells {','.join(str(dice.randint(*((80, 130) if dim == 2 else (18, 26)))) for _ in range(dim))} -material {material} "
            f"-contrast {10 ** dice.uniform(0.5, 3.5)} -sides DD{dice.choice(['DD', 'NN', 'PP'])}NN {dice.choice(extras)} "
            f"{dice.choice(['', GMRES])}")


def random_systems(build):
    cases = [roll(random.Random(seed)) for seed in range(40)]
    ratios = {options: ratio(run(build.path / CATALOGUE, f"{options} -ksp_view -ksp_max_it 1000")) for options in cases}
    missed = {options: each for options, each in ratios.items() if not 0.5 <= each <= 2}
    assert len(missed) <= len(cases) // 10, missed


def tests(build):
    if not build.usual:
        return
    for program, options, cause in CASES:
        yield f"estimate of {program} {options}", partial(named, build, program, options, cause, 1)
    for program, options, cause in CASES[-4:-2]:
        yield f"estimate of {program} {options} on 3", partial(named, build, program, options, cause, 3)
    yield "estimates of many -random systems", partial(random_systems, build)
