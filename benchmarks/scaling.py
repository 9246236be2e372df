"""Many ranks on few cores: the critical path of a set-up and a solve (see path/path.c), for PCFMM and for BoomerAMG alike."""
import argparse
import json
import math
import re
import statistics
import sys
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Callable

from cases import FMM, boomeramg, size
from compare import complex_build, describe_machine
from publish import copy, plot
from runner import figures_of, output_with, progress, table

PEER = "BoomerAMG"
EACH = 16384  # unknowns on a rank, where the paper's strong scaling ends
PROJECTED = 1024
LATENCY, BANDWIDTH = 2e-6, 1e9  # seconds for a message, and for each round of a collective; bytes a second for each rank


@dataclass
class Run:
    """Of the busiest rank."""
    iterations: float
    path: float
    work: float
    messages: float
    sent: float
    collectives: float
    early: float  # the collectives of the set-up
    flops: float
    heap: float
    model: str = ""  # that PCFMM chose for the last field

    def modelled(self, ranks: int) -> float:
        return self.path + LATENCY * (self.messages + self.collectives * math.log2(ranks)) + self.sent / BANDWIDTH


FIGURES = [field.name for field in fields(Run) if field.type is float]


def run_of(figures: dict[str, float], model: str) -> Run:
    return Run(**{name: figures[name] for name in FIGURES}, model=model)


@dataclass
class Problem:
    name: str
    dim: int
    program: str
    options: str  # {n} is the nodes along a side, and {cells} those along all
    complex: bool = False
    odd: bool = False  # whether n must be

    def sized(self, unknowns: float) -> tuple[str, str]:
        n = round(unknowns ** (1 / self.dim)) | self.odd
        return size(self.dim, n) if self.dim > 1 else str(n), self.options.format(n=n, cells=",".join([str(n)] * self.dim))


def system(name: str, dim: int, options: str) -> Problem:
    return Problem(name, dim, "benchmarks/catalogue", "-cells {cells} " + options)


def waves(name: str, options: str) -> Problem:
    return Problem(name, 2, "tutorials/helmholtz", "-n {n} " + options, complex=True)


POISSON = [Problem("Poisson, Q1", 2, "tutorials/poisson", "-n {n}"),
           Problem("Poisson, 7-point", 3, "tutorials/poisson", "-dim 3 -fd -n {n}")]
STRETCHED = system("stretched outward 35:1", 2, "-ratios 35,35 -core 0.2 -sides NDNN")
SEARCHED = system("a solid left out, no DM", 2, "-obstacle ball -sides NDNN -layout compact")
STRONG = [*zip(POISSON, (1025 ** 2, 101 ** 3)), (STRETCHED, 1024 ** 2),
          (system("natural ordering, no DM", 3, "-sides NNNDNN -layout natural"), 100 ** 3), (SEARCHED, 1024 ** 2)]
MODELS = [("stencil", POISSON[0]), ("stencil", POISSON[1]), ("stencil", SEARCHED),
          ("piecewise", system("drops with noise", 2, "-material drops -count 3 -contrast 1e6 -noise 0.1")),
          ("separable", STRETCHED), ("weighted", system("smooth, contrast 1000", 2, "-material hills")),
          ("mean", system("a slight wind", 2, "-wind 0.002 -pc_fmm_kernel lattice")),
          ("line", system("line", 1, "-ratios 10")), ("pressure", Problem("Stokes", 2, "tutorials/stokes", "-n {n}", odd=True)),
          ("continuum", Problem("one apply", 2, "tutorials/poisson", "-n {n} -pc_fmm_kernel continuum -ksp_type preonly")),
          ("waves", waves("impedance walls", "-problem source -walls impedance -k 40")),
          ("waves", waves("PML", "-problem source -walls pml -k 40")), ("waves", waves("a cavity", "-problem source -k 40")),
          ("damped", waves("a medium that varies", "-problem source -walls impedance -kh 0.1 -mu 0.5"))]


class Bench:
    def __init__(self, build: Path, repeats: int, shrink: int) -> None:
        self.build, self.repeats, self.shrink = build, repeats, shrink
        self.known: dict[tuple[str, str, int], Run] = {}

    def once(self, program: Path, options: str, ranks: int) -> Run:
        variables = {"OMPI_MCA_mpi_yield_when_idle": "1", "LD_PRELOAD": str((self.build / "benchmarks" / "path.so").resolve())}
        output = output_with(variables, program, f"{options} -info :pc", ranks)
        if "(CONVERGED" not in output:
            sys.exit(f"{output}\n{program} {options} failed on {ranks} ranks")
        return run_of(figures_of(output), ["", *re.findall(r"model (\w+): chosen", output)][-1])

    def run(self, problem: Problem, unknowns: float, ranks: int, solver: str = "", repeats: int = 0) -> Run:
        name, options = problem.sized(unknowns / self.shrink)
        key = (problem.program, f"{options} {solver}", ranks)
        build = complex_build(self.build) if problem.complex else self.build
        if key not in self.known and build:
            progress(f"{problem.name}, {name}, on {ranks} ranks: {PEER if solver else FMM}")
            runs = [self.once(build / problem.program, key[1], ranks) for _ in range(repeats or self.repeats)]
            self.known[key] = run_of({name: statistics.median(getattr(run, name) for run in runs) for name in FIGURES}, runs[0].model)
        return self.known[key]

    def peer(self, problem: Problem, unknowns: float, ranks: int, repeats: int = 0) -> Run:
        """The faster of the two tunings."""
        return min((self.run(problem, unknowns, ranks, boomeramg(dim), repeats) for dim in range(problem.dim, 4)), key=lambda run: run.path)


def strong_table(bench: Bench, ranks: int) -> str:
    rows = []
    for problem, unknowns in STRONG:
        ours, peer = bench.run(problem, unknowns, ranks), bench.peer(problem, unknowns, ranks)
        rows.append([f"{problem.name}, {problem.sized(unknowns / bench.shrink)[0]}", f"{1e3 * ours.path:.0f}", f"{ours.early:.0f}",
                     f"{1e3 * peer.path:.0f}", f"{peer.early:.0f}", f"{peer.path / ours.path:.1f}",
                     f"{peer.modelled(ranks) / ours.modelled(ranks):.1f}"])
    return table(["system", "PCFMM ms", "collectives in the set-up", "BoomerAMG ms", "collectives", "ratio", "with the network"], rows)


def curves(bench: Bench, ranks: list[int]) -> dict[str, dict[str, list[tuple[int, float]]]]:
    """The last point is that of the table, and the others are measured once."""
    solvers: dict[str, Callable[..., Run]] = {FMM: bench.run, PEER: bench.peer}
    return {f"{problem.name}, {problem.sized(unknowns / bench.shrink)[0]}":
            {name: [(p, solve(problem, unknowns, p, repeats=1).modelled(p)) for p in ranks] for name, solve in solvers.items()}
            for problem, unknowns in STRONG[:2]}


def weak_table(bench: Bench, few: int, many: int, only: str) -> str:
    rows = []
    for model, problem in MODELS:
        if only not in f"weak {model}" or (problem.complex and not complex_build(bench.build)):
            continue
        small, large = (bench.run(problem, EACH * ranks, ranks, repeats=1) for ranks in (few, many))
        rows.append([", ".join(dict.fromkeys([small.model, large.model])), f"{problem.name}, {problem.dim}D",
                     f"{small.iterations:.0f}, {large.iterations:.0f}", f"{small.heap / 1e6:.1f}", f"{large.early:.0f}",
                     *(f"{getattr(large, name) / max(getattr(small, name), 1e-9):.2f}" for name in ("heap", "flops", "work"))])
        progress(" | ".join(rows[-1]))
    return table(["model", "system", "iterations", f"heap MB on {few}", f"collectives in the set-up on {many}", "growth of the heap",
                  "of the flops", "of the CPU time"], rows)


def open_table(bench: Bench, ranks: int) -> str:
    """The probe makes one product within a KSP, which is what the meter times."""
    rows = []
    for dim, unknowns in ((3, 128 ** 3), (2, 2048 ** 2)):
        problem = Problem("an open grid", dim, "benchmarks/open", f"-dim {dim} -n {{n}} -ksp")
        one, many = (bench.run(problem, unknowns, count, repeats=1) for count in (1, ranks))
        each = [1e3 * seconds for seconds in (one.path, many.path, many.modelled(ranks))]
        rows.append([problem.sized(unknowns / bench.shrink)[0], *(f"{value:.1f}" for value in each), f"{one.path / many.path:.0f}"])
    return table(["grid", "ms on one rank", f"on {ranks}", "with the network", "speed-up"], rows)


def extrapolate(runs: dict[int, Run], ranks: int) -> Run:
    """Each count is a straight line in log2 P, by least squares, that never falls."""
    x = [math.log2(p) for p in runs]
    values = {}
    for name in FIGURES:
        y = [getattr(run, name) for run in runs.values()]
        slope = max(statistics.linear_regression(x, y).slope, 0)
        values[name] = statistics.mean(y) + slope * (math.log2(ranks) - statistics.mean(x))
    return run_of(values, "")


def projection_table(bench: Bench, ranks: list[int]) -> str:
    rows = []
    for problem in POISSON:
        ours = extrapolate({p: bench.run(problem, EACH * p, p, repeats=1) for p in ranks}, PROJECTED)
        peer = extrapolate({p: bench.run(problem, EACH * p, p, boomeramg(problem.dim), 1) for p in ranks}, PROJECTED)
        rows.append([f"{problem.name}, {problem.sized(EACH * PROJECTED)[0]}",
                     *(f"{1e3 * run.modelled(PROJECTED):.0f} ({1e3 * (run.modelled(PROJECTED) - run.path):.0f})" for run in (ours, peer)),
                     f"{peer.modelled(PROJECTED) / ours.modelled(PROJECTED):.1f}"])
    return table(["system", "PCFMM ms (network)", "BoomerAMG ms (network)", "ratio"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("build", type=Path)
    parser.add_argument("--only", default="", help="strong, open, projection, weak, or weak and the name of a model")
    parser.add_argument("--small", action="store_true", help="few ranks and small problems, to check the benchmark itself")
    parser.add_argument("--docs", type=Path, help="a folder that gets the manual's figures")
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    if not (args.build / "benchmarks" / "path.so").exists():
        parser.error(f"{args.build} holds no path.so; run make scaling")
    bench = Bench(args.build, max(args.repeats, 1), 64 if args.small else 1)
    strong, weak = ([1, 2], [2, 3]) if args.small else ([1, 4, 16, 64], [8, 16, 32, 64, 128])
    directory = args.build / "bench"
    directory.mkdir(exist_ok=True)
    sections = {}
    if args.only in "strong":
        sections[f"The critical path on {strong[-1]} ranks"] = strong_table(bench, strong[-1])
        (directory / "scaling.json").write_text(json.dumps({"scaling": curves(bench, strong)}, indent=1) + "\n")
        plot("plots.py", directory / "scaling.json")
    if args.only in "open":
        sections["A product on an open grid, at 1e-6"] = open_table(bench, strong[-1])
    if args.only in "projection":
        sections[f"Projected to {PROJECTED} cores"] = projection_table(bench, weak)
    if any(args.only in f"weak {model}" for model, _ in MODELS):
        sections[f"From {weak[0]} ranks to {weak[-1]}, with {EACH} nodes on each"] = weak_table(bench, weak[0], weak[-1], args.only)
    report = "\n\n".join([f"# PCFMM on many ranks, modelled\n\n`make bench` writes this file. {describe_machine()}.",
                          *(f"## {title}\n\n{body}" for title, body in sections.items())])
    (directory / "scaling.md").write_text(report + "\n", encoding="utf-8")
    print(report)
    if args.docs:
        copy(directory, args.docs, "scaling.md", "scaling.png")


if __name__ == "__main__":
    main()
