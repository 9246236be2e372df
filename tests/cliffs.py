"""Counts that must not jump from one matrix to its near neighbour, or from one partition to another."""
from functools import partial

from harness import figure, run

GMRES = "-ksp_type gmres -ksp_norm_type preconditioned"

# Options of the catalogue with a place for a value; the values; and the most iterations. One model may serve some and another the rest.
SWEEPS = [
    ("-cells 128,128 -material drops -contrast 1e6 -noise {0}", [0, 1e-5, 0.01, 0.1, 0.3], 6),
    ("-cells 128,128 -material drops -contrast {0}", [1e-8, 1e-3, 0.3, 3, 1e3, 1e8], 6),
    ("-cells 160,160 -material drops -contrast 1e4 -count {0}", [1, 10, 41, 42], 4),
    ("-cells 128,128 -material drops -ratios {0},{0}", [1.001, 2, 30], 5),
    ("-cells 128,128 -obstacle ball -sides DNNN -lengths {0},1", [1, 15, 17, 60], 4),
    ("-cells {0},4 -sides DNNN", [60, 70, 2000, 20000], 4),
]

# Options, and the most iterations under CG.
SYSTEMS = [
    ("-cells 32,32,32 -metric spherical -sides NDNNPP", 17),
    ("-cells 32,32,32 -lengths 1,1,0.05 -metric sigma -sides DNNNNN", 23),
    ("-cells 32,32,32 -lengths 1,1,0.001 -obstacle coast -sides DNPPNN", 27),
    ("-cells 32,32,32 -lengths 1,1,0.03 -obstacle mount -sides DNPPNN", 13),
    ("-cells 32,32,32 -material layers -contrast 1e6 -obstacle inactive -sides NNDNNN", 20),
    ("-cells 32,32,32 -material minerals", 62),
    ("-cells 96,96 -material wells -contrast 1e6 -noise 0.001 -sides NNDN", 6),
    ("-cells 96,96 -material minerals -ratios 5,5 -noise 0.1", 90),
]


def count(build, options, ranks=1):
    output = run(build.path / "benchmarks/catalogue", f"-fp_trap {options}", ranks)
    assert "(CONVERGED" in output, f"{options}\n{output}"
    return figure(output, "iterations")


def sweep(build, options, values, most):
    counts = [count(build, f"{options.format(value)} {GMRES}") for value in values]
    assert max(counts) <= most, counts


def partitions(build, options, most):
    counts = [count(build, options, ranks) for ranks in (1, 3)]
    assert max(counts) <= most and max(counts) - min(counts) <= 2, counts


def symmetric_view(build):
    """Entries off the axes make the links of a symmetric matrix differ as if by a wind."""
    output = run(build.path / "benchmarks/catalogue", "-cells 40,40 -shear 0.1 -material hills -contrast 3 -ksp_view")
    assert "a coefficient of contrast" in output and "wind" not in output, output


def tests(build):
    for each in SWEEPS if build.usual else []:
        yield f"sweep of {each[0]}", partial(sweep, build, *each)
    for each in SYSTEMS if build.usual else SYSTEMS[-2:]:
        yield f"partitions of {each[0]}", partial(partitions, build, *each)
    if build.usual:
        yield "view of a symmetric matrix", partial(symmetric_view, build)
