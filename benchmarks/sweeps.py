"""Sweeps one parameter at a time, to show that the time has no cliffs and that the model is well chosen: sweeps.py BUILD"""
import argparse
from dataclasses import dataclass
from pathlib import Path
from typing import Optional

from cases import DEFAULT, OURS, boomeramg
from runner import Result, measure, median, progress, table

# A forced kernel may be hopeless, and is given up after this many iterations.
FORCED = {kernel: f"-pc_fmm_kernel {kernel} -ksp_max_it 150" for kernel in ("lattice", "separable")}


@dataclass
class Sweep:
    name: str
    options: str  # of the catalogue, with {0} for the value and {n} for the side
    values: list[float]


SWEEPS = [
    Sweep("noise on drops of 1e6", "-cells {n},{n} -material drops -contrast 1e6 -noise {0}",
          [0, 1e-7, 1e-5, 1e-3, 0.01, 0.03, 0.1, 0.2, 0.3]),
    Sweep("contrast of drops", "-cells {n},{n} -material drops -contrast {0}", [1e-6, 1e-4, 0.01, 0.1, 0.5, 1, 2, 10, 100, 1e4, 1e6]),
    Sweep("number of drops", "-cells {n},{n} -material drops -contrast 1e4 -count {0}", [1, 2, 5, 10, 20, 40, 60, 90, 130]),
    Sweep("side, with bubbles", "-cells {0},{0} -material bubbles", [90, 128, 160, 200, 256, 320, 400]),
    Sweep("stretch, with drops", "-cells {n},{n} -material drops -ratios {0},{0}", [1, 1.001, 1.1, 2, 4, 10, 30, 100]),
    Sweep("aspect, with a ball", "-cells {n},{n} -obstacle ball -sides DNNN -lengths {0},1", [1, 2, 4, 8, 15, 17, 30, 60]),
]


def time_of(build: Path, options: str, repeats: int) -> Optional[Result]:
    results = [measure(build / "benchmarks/catalogue", options) for _ in range(repeats)]
    return None if None in results else median([result for result in results if result])


def sweep_rows(build: Path, sweep: Sweep, side: int, repeats: int) -> list[list[str]]:
    """A step is the time for an unknown over that of the row before, or the inverse, whichever is greater."""
    rows, before = [], 0.0
    for value in sweep.values:
        options = f"{sweep.options.format(value, n=side)} {OURS[DEFAULT]}"
        ours, peer = time_of(build, options, repeats), time_of(build, f"{options} {boomeramg(2)}", repeats)
        forced = [result.total for kernel in FORCED.values() if (result := time_of(build, f"{options} {kernel}", repeats))]
        if not ours:
            rows.append([sweep.name, f"{value:g}", "failed", "", "", "", ""])
            continue
        now = ours.total / ours.unknowns
        rows.append([sweep.name, f"{value:g}", f"{ours.iterations:.0f}", f"{ours.total:.3f}",
                     f"{max(now / before, before / now):.1f}" if before else "", f"{ours.total / min(forced):.1f}" if forced else "",
                     f"{peer.total / ours.total:.1f}" if peer else ""])
        before = now
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("build", type=Path)
    parser.add_argument("--side", type=int, default=320)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--only", default="", help="the sweeps whose names hold this")
    args = parser.parse_args()
    rows = []
    for sweep in (each for each in SWEEPS if args.only in each.name):
        progress(sweep.name)
        rows += sweep_rows(args.build, sweep, args.side, args.repeats)
    print(table(["sweep", "value", "iterations", "seconds", "step", "over the best kernel", "BoomerAMG over PCFMM"], rows))


if __name__ == "__main__":
    main()
