"""What the ranks share, by counts that do not depend on the machine: collectives, searches and flops. The tutorials check the residual."""
import sys
from functools import partial

from harness import ROOT, call, cores, figure, run

SEARCHED = "-cells 200,200 -obstacle ball -sides NDNN -layout compact"

# The program and its options, and the most collectives in a set-up.
SET_UPS = [("tutorials/poisson", "-n 257", 70), ("tutorials/poisson", "-dim 3 -fd -n 41", 60), ("tutorials/stokes", "-n 129", 95),
           ("benchmarks/catalogue", "-cells 200,200 -ratios 35,35 -core 0.2 -sides NDNN", 50),
           ("benchmarks/catalogue", "-cells 40,40,40 -sides NNNDNN -layout natural", 85), ("benchmarks/catalogue", SEARCHED, 95)]


def metered(build, program, options, ranks):
    output = run(build.path / program, options, ranks, LD_PRELOAD=str(build.path / "benchmarks/path.so"))
    assert "(CONVERGED" in output and figure(output, "\nresidual") < 1.05e-6, output[-2000:]
    return output


def few_collectives(build, program, options, most):
    """A PETSc with debugging adds collectives of its own."""
    one, many = (metered(build, program, options, ranks) for ranks in (1, 8))
    assert build.has("USE_DEBUG") or 10 < figure(many, "\nearly") <= most, many
    assert figure(many, "\niterations") <= 1.1 * figure(one, "\niterations") + 1, one + many


def shared_work(build, options, share):
    """The busiest of 8 ranks does no more than this share of the flops of one."""
    one, many = (figure(metered(build, "tutorials/helmholtz", options, ranks), "\nflops") for ranks in (1, 8))
    assert many < share * one, (one, many)


def one_search(build):
    output = metered(build, "benchmarks/catalogue", f"{SEARCHED} -material bubble -contrast 10 -steps 3 -info -ksp_view", 4)
    assert output.count("[0] <sys> SearchRegions") == 1 and output.count("(CONVERGED") == 3, output[-2000:]
    assert "from the graph of the matrix, by all ranks" in output, output[-2000:]


def long_line(build):
    assert figure(metered(build, "benchmarks/catalogue", "-cells 5000,1 -ratios 10,1", 11), "\niterations") == 1


def benchmark(build):
    with cores(2):
        output = call(sys.executable, "-B", ROOT / "benchmarks/scaling.py", build.path, "--small", "--repeats", 1, "--only", "projection")
    assert "| Poisson, Q1, 4096²" in output and "| Poisson, 7-point, 256³" in output, output


def tests(build):
    if build.complex:
        yield "absorbing slabs are shared on 8", partial(shared_work, build, "-problem source -walls pml -dim 3 -fd -n 41 -kh 0.5", 0.2)
    if not build.usual:
        return
    for program, options, most in SET_UPS:
        yield f"collectives of {program} {options} on 8", partial(few_collectives, build, program, options, most)
    yield "a cavity's factor is shared on 8", partial(shared_work, build, "-problem source -n 257 -k 40", 0.2)
    yield "one search for a pattern on 4", partial(one_search, build)
    yield "a line on many ranks, large", partial(long_line, build)
    if build.has("HAVE_HYPRE"):
        yield "the benchmark of scaling on 3", partial(benchmark, build)
