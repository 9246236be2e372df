"""PCFMM beside its peers: each solver in turn, several times, and the medians. Run it on an idle machine."""
import argparse
import itertools
import functools
import json
import math
import os
import platform
import re
import statistics
import subprocess
import sys
import time
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Optional

from cases import AVX2, DEFAULT, DEMO, FALLBACK, FFT, FMM, FULL, OURS, SMALL, Case, Suite, alone
from matfmm import grid_table, sums_table, volume_table, waves_table
from publish import copy, plot, replace_rows
from runner import Result, figures_of, measure, median, output_of, output_with, progress, table

HERE = Path(__file__).resolve().parent
DEBIAN_COMPLEX = Path("/usr/lib/petscdir/petsc-complex")
COLUMNS = 16
HEADER = ["problem", "ranks", "solver", "its", "set-up s", "solve s", "again s", "bytes", "total / PCFMM", "again / PCFMM",
          "total / default KSP"]
LEGEND = ("Total is set-up and the first solve, to a residual of 1e-6; again is a second solve; bytes is the growth of resident memory "
          "for each unknown. A ratio above 1 is in PCFMM's favour. The default KSP is PETSc's GMRES, to a preconditioned "
          "residual of 1e-6; the peers keep their best KSP.")


@dataclass
class Comparison:
    case: Case
    ranks: int
    results: dict[str, Optional[Result]]


def compare(build: Path, case: Case, ranks: int, repeats: int, again: bool = True) -> Comparison:
    """Solvers take turns, so that a drift in the machine's speed falls on all. A slow peer runs on several ranks only as the sole peer."""
    skipped = case.slow if ranks > 1 and len(case.solvers) > len(OURS) + 1 else ()
    solvers = {**case.solvers, AVX2: f"{OURS[DEFAULT]} -pc_fmm_simd avx2"} if case.headline and ranks == 1 else case.solvers
    runs: dict[str, list[Result]] = {solver: [] for solver in solvers if solver not in skipped}
    if case.limit and ranks == 1:
        runs[FFT] = []
    for repeat in range(repeats):
        for solver, results in runs.items():
            if len(results) < repeat or (repeat and solver in case.slow):
                continue
            options = f"{case.options} {solvers.get(solver, '')} {'-again' if again and solver not in case.slow else ''}"
            result = measure(build / (case.limit if solver == FFT else case.program), options, ranks)
            results += [result] if result else []
            progress(f"{case.name} on {ranks}, run {repeat + 1} of {repeats}: {solver} {f'{result.total:.3f} s' if result else 'failed'}")
    return Comparison(case, ranks, {solver: median(results) if results else None for solver, results in runs.items()})


def is_complex(build: Path) -> bool:
    return measure(build / "tutorials" / "helmholtz", "-problem source -walls impedance -n 17") is not None


@functools.cache
def complex_build(build: Path) -> Optional[Path]:
    """This build if it is complex, or else one made with Debian's complex PETSc."""
    if is_complex(build):
        return build
    if not DEBIAN_COMPLEX.exists():
        return None
    progress("Building with the complex PETSc")
    # A calling make would hand down its own build directory and PETSc.
    environment = {name: value for name, value in os.environ.items() if name not in ("MAKEFLAGS", "MFLAGS", "MAKELEVEL", "BUILD")}
    rule = "where: tutorials ; @$(MAKE) $(BUILD)/benchmarks/waves && echo $(BUILD)"
    done = subprocess.run(["make", "-s", f"-j{os.cpu_count() or 1}", f"PETSC_DIR={DEBIAN_COMPLEX}", "PETSC_ARCH=", "--eval", rule, "where"],
                          cwd=HERE.parent, env=environment, stdout=subprocess.PIPE, text=True)
    return None if done.returncode else HERE.parent / done.stdout.splitlines()[-1]


def ratio(theirs: float, ours: float) -> str:
    return f"{theirs / ours:.2f} (peer wins)" if theirs < ours else f"{theirs / ours:.1f}"


def cells_of(result: Result, ours: Optional[Result], default: Optional[Result], slow: bool, variant: bool) -> list[str]:
    cells = [f"{result.iterations:.0f}", f"{result.setup:.3f}", f"{result.solve:.3f}", "" if slow else f"{result.again:.3f}",
             f"{result.memory:.0f}"]
    if ours and variant:
        cells += [f"{result.total / ours.total:.2f}", f"{result.again / ours.again:.2f}"]
    elif ours and result is not ours:
        cells += [ratio(result.total, ours.total), "" if slow else ratio(result.again, ours.again),
                  ratio(result.total, default.total) if default else ""]
    return cells


def comparison_table(comparisons: list[Comparison]) -> str:
    rows = []
    for each in comparisons:
        for solver, result in each.results.items():
            row = [each.case.name, str(each.ranks), solver] if solver == FMM else ["", "", solver + " (once)" * (solver in each.case.slow)]
            slow, variant = solver in each.case.slow, solver in (DEFAULT, AVX2)
            row += cells_of(result, each.results[FMM], each.results[DEFAULT], slow, variant) if result else ["failed"]
            rows.append(row + [""] * (len(HEADER) - len(row)))
    return table(HEADER, rows)


def catalogue_table(comparisons: list[Comparison]) -> str:
    rows = []
    for each in comparisons:
        ours, default, backed = (each.results[solver] for solver in (FMM, DEFAULT, FALLBACK))
        peer = best_peer(each)
        cells = [[f"{result.iterations:.0f}" + f" ({result.expected:.0f})" * (result is not peer), f"{result.total:.3f}"] if result
                 else ["failed", ""] for result in (ours, default, peer)]
        rows.append([each.case.name, *cells[0], f"{ours.memory:.0f}" if ours else "", *cells[1], *cells[2],
                     *(ratio(peer.total, result.total) if result and peer else "" for result in (ours, default, backed))])
    header = ["system", "PCFMM its (expected)", "total s", "bytes", "default KSP its (expected)", "total s", "BoomerAMG its", "total s",
              "ratio", "default KSP", "with a fallback"]
    return table(header, rows) if rows else ""


def ours_in(comparisons: list[Comparison], case: Case, solver: str) -> Optional[Result]:
    """On one rank."""
    return next((each.results[solver] for each in comparisons if (each.case.name, each.ranks) == (case.name, 1)), None)


def growth_table(comparisons: list[Comparison], pairs: list[tuple[Case, Case]]) -> str:
    rows = []
    for (first, second), solver in itertools.product(pairs, OURS):
        small, large = ours_in(comparisons, first, solver), ours_in(comparisons, second, solver)
        if small and large:
            factor = large.unknowns / small.unknowns
            rows.append([first.name, second.name, solver, f"{factor:.2f}", f"{small.total:.3f}, {large.total:.3f}",
                         f"{10 / factor * large.total / small.total:.1f}", f"{10 / factor * large.again / small.again:.1f}"])
    return table(["from", "to", "solver", "ratio of unknowns", "totals s", "total, at 10 times", "again, at 10 times"],
                 rows) if rows else ""


def ranks_table(comparisons: list[Comparison]) -> str:
    rows = []
    for each, solver in itertools.product(comparisons, OURS):
        one, two = ours_in(comparisons, each.case, solver), each.results[solver]
        if each.ranks == 2 and one and two:
            rows.append([each.case.name, solver,
                         *(f"{getattr(one, part) / getattr(two, part):.2f}" for part in ("setup", "total", "again"))])
    return table(["problem", "solver", "set-up", "total", "again"], rows) if rows else ""


def under_each_ksp(cases: list[Case], only: str) -> list[Case]:
    return [replace(case, name=case.name + solver.removeprefix(FMM), options=f"{case.options} {options}")
            for case in cases if only in case.name for solver, options in OURS.items()]


def time_applies(build: Path, case: Case, threads: int) -> Optional[float]:
    """The seconds in PCApply during a second solve. None if the library has no threads."""
    options = f"{case.options} -again -log_view -pc_fmm_threads {threads}"
    output = output_with({"OMP_PROC_BIND": "true"}, build / case.program, options)
    found = re.search(r"^PCApply +\d+ +\S+ +(\S+)", output.partition(": Again\n")[2], re.M)
    progress(f"{case.name} on {threads} thread{'s' * (threads > 1)}: PCApply {f'{float(found[1]):.3f} s' if found else 'failed'}")
    return float(found[1]) if found and "(CONVERGED" in output else None


def compare_threads(build: Path, case: Case, repeats: int) -> list[float]:
    """The medians on one thread and on two, or nothing after a failure."""
    runs = [[time_applies(build, case, threads) or 0 for threads in (1, 2)] for _ in range(repeats)]
    return [statistics.median(seconds) for seconds in zip(*runs)] if all(all(run) for run in runs) else []


def threads_table(threads: dict[str, list[float]]) -> str:
    rows = [[name, f"{times[0]:.3f}", f"{times[1]:.3f}", f"{times[0] / times[1]:.2f}"] if times else [name, "failed", "", ""]
            for name, times in threads.items()]
    return table(["problem", "1 thread s", "2 threads s", "speed-up"], rows) if rows else ""


def columns_table(build: Path, cases: list[Case], repeats: int) -> str:
    rows = []
    for case in cases:
        progress(f"{case.name} with {COLUMNS} right-hand sides")
        runs = [figures_of(output_of(build / case.program, f"{case.options} -columns {COLUMNS}")) for _ in range(repeats)]
        setup, solve, column = (statistics.median(run.get(name, math.nan) for run in runs) for name in ("setup", "solve", "column"))
        each = setup / COLUMNS + column
        rows.append([case.name, f"{setup + solve:.3f}", f"{each:.3f}", f"{each / (setup + solve):.2f}"])
    return table(["problem", "one alone s", f"each of {COLUMNS} s", "ratio"], rows) if rows else ""


def time_phases(build: Path, options: str) -> str:
    program = build / "benchmarks" / "phases"
    progress(f"phases {options}")
    return output_of(program, options).strip() if program.exists() else "Left out: `make bench` builds this program."


def describe_machine() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"^model name\s*: (.*)", info.read_text(), re.M) if info.exists() else None
    return f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores"


def brief(value: float) -> str:
    return f"{value:.0f}" if value >= 10 else f"{value:.1f}" if value >= 1 else f"{value:.2f}"


def best_peer(comparison: Comparison) -> Optional[Result]:
    """Of those that serve any matrix."""
    peers = [result for solver, result in comparison.results.items() if result and solver.startswith(("BoomerAMG", "MUMPS"))]
    return min(peers, key=lambda result: result.total) if peers else None


def publish(build: Path, docs: Path, comparisons: list[Comparison]) -> None:
    """Replaces the manual's tables, plots and pictures."""
    headlines, systems = {}, {}
    for each in comparisons:
        peer, default = best_peer(each), each.results[DEFAULT]
        if peer and default and each.ranks == 1:
            systems[each.case.name] = [f"{default.total:.2f}", f"{peer.total:.2f}", brief(peer.total / default.total)]
            gains = [brief(peer.total / ours.total) if ours else "" for ours in map(each.results.get, (DEFAULT, AVX2, FMM))]
            headlines[each.case.name] = [f"{default.total:.2f}", "MUMPS" if each.case.complex else "BoomerAMG", *gains]
    replace_rows(docs / "performance.md", headlines)
    replace_rows(docs / "problems.md", systems)
    copy(build / "bench", docs, "report.md", "headline.png", "growth.png", "catalogue.png")
    if drawn := complex_build(build):
        plot("pictures.py", drawn, docs)


def compare_all(build: Path, cases: list[Case], repeats: int) -> tuple[list[Comparison], str]:
    """Also a note of what is left out."""
    builds = {False: build, True: complex_build(build) if any(case.complex for case in cases) else None}
    comparisons = [compare(where, case, ranks, repeats) for case in cases if (where := builds[case.complex]) for ranks in case.ranks]
    missing = ", ".join(case.name for case in cases if not builds[case.complex])
    return comparisons, missing and f"\n\nLeft out, for want of a build with a complex PETSc (Debian's libpetsc-complex-dev): {missing}."


def save(directory: Path, report: str, comparisons: list[Comparison], catalogue: list[Comparison],
         threads: dict[str, list[float]]) -> None:
    directory.mkdir(exist_ok=True)
    (directory / "report.md").write_text(report + "\n", encoding="utf-8")
    medians = {"machine": describe_machine(), "comparisons": [asdict(each) for each in comparisons], "threads": threads,
               "catalogue": [asdict(each) for each in catalogue]}
    (directory / "medians.json").write_text(json.dumps(medians, indent=1) + "\n")
    progress(f"Saved report.md and medians.json in {directory}")
    plot("plots.py", directory / "medians.json")


def benchmark(build: Path, suite: Suite, only: str, repeats: int) -> list[Comparison]:
    cases = [case for case in suite.cases if only in case.name]
    sizes = [alone(case) for pair in suite.growth for case in pair if only in case.name and case.name not in {c.name for c in cases}]
    systems = [case for case in suite.catalogue if only in f"catalogue {case.name}"]
    volumes = suite.volumes if only in "Volume potentials" else []
    grids = suite.grids if only in "Open grids" else []
    sums, waves = (suite.sums, suite.waves) if only in "Sums" else ([], [])
    if not cases + sizes + systems and not volumes and not grids and not sums:
        sys.exit(f"No problem has '{only}' in its name")
    comparisons, missing = compare_all(build, cases + sizes, repeats)
    catalogue = [compare(build, case, 1, repeats, again=False) for case in systems]
    threads = {case.name: compare_threads(build, case, repeats) for case in under_each_ksp(suite.threads, only)}
    peers = comparison_table([each for each in comparisons if len(each.results) > len(OURS)])
    sections = {
        "Beside its peers": f"{peers}\n\n{LEGEND} Peers marked (once) were timed once, with no second solve.{missing}",
        "A catalogue of other systems, beside the best tuning of BoomerAMG": catalogue_table(catalogue),
        "Growth of PCFMM's time with size": growth_table(comparisons, suite.growth),
        "Speed-up of PCFMM on 2 ranks": ranks_table(comparisons),
        "PCApply with `-pc_fmm_threads 2`, in a second solve": threads_table(threads),
        "KSPMatSolve, set-up included": columns_table(build, under_each_ksp(suite.columns, only), repeats),
        "Sums over points in a cube, at 1e-6, over a plain product": sums_table(build, sums),
        "Sums of waves, at 1e-3, timed once": waves_table(complex_build(build) if waves else None, waves),
        "Volume potentials": volume_table(build, volumes, repeats),
        "Open grids, beside a padded FFT": grid_table(build, grids, repeats),
        **{f"Phases of one FMM: `phases {options}`": time_phases(build, options) for options in suite.phases if not only},
    }
    report = "\n\n".join([f"# PCFMM benchmark\n\n`make bench` writes this file. {describe_machine()}. Medians of {repeats}.",
                          *(f"## {title}\n\n{body}" for title, body in sections.items() if body)])
    print(report, flush=True)
    save(build / "bench", report, comparisons, catalogue, threads)
    return comparisons + catalogue


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("build", type=Path)
    parser.add_argument("--demo", action="store_true", help="one problem, once")
    parser.add_argument("--small", action="store_true", help="small problems, to check the benchmark itself")
    parser.add_argument("--only", default="", help="the problems whose names hold this")
    parser.add_argument("--docs", type=Path, help="a folder that gets the manual's figures")
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    if args.repeats < 1:
        parser.error("--repeats must be at least 1")
    if not (args.build / "tutorials" / "poisson").exists():
        parser.error(f"{args.build} holds no tutorials; run make")
    if args.demo:
        comparisons = compare_all(args.build, DEMO, 1)[0]
        print(f"{comparison_table(comparisons)}\n\n{LEGEND}")
    else:
        start = time.monotonic()
        comparisons = benchmark(args.build, SMALL if args.small else FULL, args.only, args.repeats)
        progress(f"The benchmark took {time.monotonic() - start:.0f} s")
        if args.docs:
            publish(args.build, args.docs, comparisons)
    if not all(each.results[FMM] for each in comparisons):
        sys.exit("PCFMM failed")


if __name__ == "__main__":
    main()
