"""PCFMM beside its peers: each solver in turn, several times, and the medians. Run it on an idle machine."""
import argparse
import sys
from pathlib import Path
from typing import Optional

from cases import CASES, DEMO, FMM, Case
from runner import Result, measure, median, table

Results = dict[str, Optional[Result]]
HEADER = ["problem", "ranks", "solver", "its", "set-up s", "solve s", "again s", "bytes", "total / PCFMM", "again / PCFMM"]


def compare(build: Path, case: Case, ranks: int, repeats: int) -> Results:
    runs: dict[str, list[Result]] = {solver: [] for solver in case.solvers}
    for repeat in range(repeats):
        for solver, options in case.solvers.items():
            # A solver that has failed, or is beyond all contention, is not timed again.
            if len(runs[solver]) < repeat or (repeat and runs[FMM] and runs[solver][0].total > 20 + 10 * runs[FMM][0].total):
                continue
            result = measure(build / "tutorials" / case.tutorial, f"{case.options} {options} -again", ranks)
            runs[solver] += [result] if result else []
            outcome = f"{result.total:.3f} s" if result else "failed"
            print(f"{case.name} on {ranks}, run {repeat + 1} of {repeats}: {solver} {outcome}", file=sys.stderr, flush=True)
    return {solver: median(results) if results else None for solver, results in runs.items()}


def ratio(theirs: float, ours: float) -> str:
    return f"{theirs / ours:.2f} (peer wins)" if theirs < ours else f"{theirs / ours:.1f}"


def rows_of(case: Case, ranks: int, results: Results) -> list[list[str]]:
    rows, ours = [], results[FMM]
    for solver, result in results.items():
        row = [case.name, str(ranks), solver] if solver == FMM else ["", "", solver]
        if result:
            row += [f"{result.iterations:.0f}", *(f"{seconds:.3f}" for seconds in (result.setup, result.solve, result.again))]
            row += [f"{result.memory:.0f}"]
            row += [ratio(result.total, ours.total), ratio(result.again, ours.again)] if ours and solver != FMM else []
        else:
            row += ["failed"]
        rows.append(row + [""] * (len(HEADER) - len(row)))
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("build", type=Path)
    parser.add_argument("--demo", action="store_true", help="one problem, once")
    parser.add_argument("--only", default="", help="the problems whose names hold this")
    parser.add_argument("--repeats", type=int, default=5)
    args = parser.parse_args()
    cases = [case for case in (DEMO if args.demo else CASES) if args.only in case.name]
    results = [(case, ranks, compare(args.build, case, ranks, 1 if args.demo else args.repeats)) for case in cases for ranks in case.ranks]
    print(table(HEADER, [row for result in results for row in rows_of(*result)]))
    if not all(result[FMM] for _, _, result in results):
        sys.exit("PCFMM failed")


if __name__ == "__main__":
    main()
