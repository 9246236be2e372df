"""Counts the traffic of one apply on up to 64 ranks, which may share a few cores, and projects its cost to 100,000.

The cost of a message, T = alpha + n beta + (h - h_m) gamma, and the machines' constants are equation 3.2 and table 3.2 of
H. Ibeid, Fast Multipole-Based Elliptic PDE Solver and Preconditioner, PhD thesis, KAUST, 2016.
"""
import argparse
import json
import math
import statistics
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Callable

from cases import size
from runner import figures_of, output_with, progress, table

Counts = dict[str, float]
SIDE = {3: 24, 2: 96}
GROWTH = 4  # of a rank's side, from the counts to the projection
RANKS = {3: (8, 27, 64), 2: (4, 16, 36, 64)}
PROJECTED = (1000, 10000, 100000)
SECONDS_AN_UNKNOWN = 40e-9

ASSUMPTIONS = f"""\
Nothing here is a measured time. A message of n bytes over h hops costs alpha + n beta + (h - 1) gamma, with the model and the
constants of H. Ibeid, *Fast Multipole-Based Elliptic PDE Solver and Preconditioner*, KAUST, 2016, equation 3.2 and table 3.2.

- An apply makes a round trip through the tree for each boundary iteration, and two more. Boundary iterations, reductions, and the
  messages and bytes of a round trip are straight lines in log2 P, fitted to the counts above and never falling.
- A rank with {GROWTH} times the side has the counts of {GROWTH}^d times the ranks, whose tree is as deep. Its bytes in a round trip grow
  by twice what they grew when counted on 2^d such ranks, since those have neighbours on only half their faces.
- Ranks lie in order on a torus of the grid's dimension, one to a node, with no contention and no overlap with arithmetic.
  That overstates the hops of Mira's 5D torus and of Piz Dora's dragonfly.
- Halos: every message of the busiest rank, on all levels, sent in turn over one hop.
- Chain: each round trip waits, on each level whose boxes are w = 1, 2, 4, ... ranks wide, for a share up and an answer down
  (d w / 2 hops each), and for the farthest halo (d w hops). These messages have the mean size on the smaller ranks.
- Reductions: log2 P steps of 8 bytes by recursive doubling, the distance doubling every d steps.
- Compute: {SECONDS_AN_UNKNOWN * 1e9:.0f} ns an unknown on every machine, whatever the number of boundary iterations."""


@dataclass
class Machine:
    name: str
    alpha: float
    beta: float
    gamma: float

    def send(self, length: float, hops: float = 1) -> float:
        return self.alpha + length * self.beta + max(hops - 1, 0) * self.gamma


MACHINES = [Machine("Shaheen I", 4.12e-6, 2.14e-9, 29.9e-9), Machine("Mira", 5.33e-6, 1.32e-9, 134e-9),
            Machine("Titan", 1.67e-6, 1.62e-9, 284e-9), Machine("Piz Dora", 0.46e-6, 0.41e-9, 484e-9)]


def count(build: Path, dim: int, side: int, ranks: int) -> Counts:
    progress(f"{dim}D on {ranks} ranks of side {side}")
    output = output_with({"OMPI_MCA_mpi_yield_when_idle": "1"}, build / "benchmarks" / "traffic", f"-dim {dim} -m {side}", ranks)
    counts = figures_of(output)
    if "memory" not in counts:
        sys.exit(f"{output}\ntraffic failed on {ranks} ranks")
    return {"dim": dim, "side": side, "ranks": ranks, **counts}


def count_all(build: Path, dim: int) -> list[Counts]:
    """The weak scaling, then its first run again with the ranks of the projection."""
    return [count(build, dim, SIDE[dim], ranks) for ranks in RANKS[dim]] + [count(build, dim, GROWTH * SIDE[dim], RANKS[dim][0])]


def nodes(counts: Counts) -> str:
    return size(int(counts["dim"]), int(counts["side"]))


def round_trips(counts: Counts) -> float:
    return counts["boundary"] + 2


def trip_bytes(counts: Counts) -> float:
    return counts["bytes"] / round_trips(counts)


def counts_table(runs: list[Counts]) -> str:
    columns = {"messages": ("messages", 1, 0), "kB": ("bytes", 1e3, 0), "reductions": ("reductions", 1, 1), "memory MB": ("memory", 1e6, 2)}
    rows = []
    for run in runs:
        row = [nodes(run), *(f"{run[name]:.0f}" for name in ("ranks", "levels", "iterations")), f"{run['boundary']:.1f}"]
        for name, unit, digits in columns.values():
            row.append(f"{run[name] / unit:.{digits}f} ({run[name] / unit / math.log2(run['ranks']):.{digits}f})")
        rows.append(row + [f"{run['messages'] / round_trips(run):.0f}"])
    return table(["a rank", "P", "levels", "CG its", "boundary its", *columns, "messages a round trip"], rows)


def extrapolate(runs: list[Counts], quantity: Callable[[Counts], float], ranks: float) -> float:
    """Least squares in log2 P. A count that fell with P is held at its greatest."""
    x, y = [math.log2(run["ranks"]) for run in runs], [quantity(run) for run in runs]
    centre = statistics.mean(x)
    slope = sum((a - centre) * b for a, b in zip(x, y)) / sum((a - centre) ** 2 for a in x)
    return max(statistics.mean(y) + slope * (math.log2(ranks) - centre), *y)


def chain(machine: Machine, dim: int, ranks: int, length: float) -> float:
    """One round trip. No path is longer than the torus's diameter."""
    diameter = dim * ranks ** (1 / dim) / 2
    widths = [2 ** level for level in range(math.ceil(math.log2(ranks) / dim))]
    return sum(2 * machine.send(length, dim * width / 2) + machine.send(length, min(dim * width, diameter)) for width in widths)


def reduction(machine: Machine, dim: int, ranks: int) -> float:
    return sum(machine.send(8, 2 ** (step // dim)) for step in range(math.ceil(math.log2(ranks))))


def project(runs: list[Counts], large: Counts, machine: Machine, ranks: int) -> list[float]:
    """Seconds in the halos, the chain and the reductions of one apply."""
    dim = int(runs[0]["dim"])
    alike = ranks * GROWTH ** dim
    trips = extrapolate(runs, round_trips, alike)
    messages = extrapolate(runs, lambda run: run["messages"] / round_trips(run), alike)
    length = extrapolate(runs, trip_bytes, ranks) / messages
    extra = 2 * (trip_bytes(large) - trip_bytes(runs[0])) / messages
    return [trips * messages * machine.send(length + extra), trips * chain(machine, dim, ranks, length),
            extrapolate(runs, lambda run: run["reductions"], alike) * reduction(machine, dim, ranks)]


def projection_table(runs: list[Counts], large: Counts) -> str:
    compute = SECONDS_AN_UNKNOWN * large["side"] ** large["dim"]
    rows = []
    for machine in MACHINES:
        for ranks in PROJECTED:
            terms = project(runs, large, machine, ranks)
            rows.append([machine.name * (ranks == PROJECTED[0]), f"{ranks:,}", *(f"{1e3 * term:.2f}" for term in (*terms, compute)),
                         f"{compute / (compute + sum(terms)):.0%}"])
    header = ["machine", "P", "halos ms", "chain ms", "reductions ms", "compute ms", "computing"]
    return f"### Projected, {nodes(large)} nodes a rank\n\n{table(header, rows)}"


def report_of(series: list[list[Counts]]) -> str:
    return "\n\n".join([
        "## Counted: one apply, on the busiest rank",
        "Messages and bytes are those sent, averaged over the applies of a solve. In brackets, the count over log2 P.",
        counts_table([run for runs in series for run in runs]), "## A projection, not a measurement", ASSUMPTIONS,
        *(projection_table(runs[:-1], runs[-1]) for runs in series)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("build", type=Path)
    parser.add_argument("--reuse", action="store_true", help="take the counts that the last run saved")
    args = parser.parse_args()
    saved = args.build / "bench" / "traffic.json"
    needed = saved if args.reuse else args.build / "benchmarks" / "traffic"
    if not needed.exists():
        parser.error(f"{needed} is missing; {'run without --reuse' if args.reuse else 'make it'} first")
    if not args.reuse:
        saved.parent.mkdir(exist_ok=True)
        saved.write_text(json.dumps([count_all(args.build, dim) for dim in RANKS], indent=1) + "\n")
    report = report_of(json.loads(saved.read_text()))
    saved.with_name("scaling.md").write_text(report + "\n", encoding="utf-8")
    print(report)


if __name__ == "__main__":
    main()
