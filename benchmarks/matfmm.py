"""The tables of MATFMM in the benchmark: sums over points, open grids and volume potentials."""
import statistics
from pathlib import Path
from typing import Optional

from cases import size
from runner import figures_of, output_of, progress, table


def sums_table(build: Path, cases: list[str]) -> str:
    """The program takes medians itself."""
    rows = []
    for options in cases:
        progress(f"sums {options}")
        found = figures_of(output_of(build / "benchmarks" / "sums", options))
        rows.append([f"`{options}`", f"{found['product']:.3f}", *(f"{found[name]:.2f}" for name in ("periodic", "column", "move"))])
    return table(["options", "a plain product s", "a periodic sum", "each of 16 columns", "moving the points"], rows) if rows else ""


def waves_table(build: Optional[Path], cases: list[tuple[str, int, int]]) -> str:
    rows = []
    for shape, wavelengths, points in cases:
        if build:
            progress(f"waves on a {shape}")
            options = f"-shape {shape} -wavelengths {wavelengths} -n {points} -mat_fmm_tol 1e-3"
            found = figures_of(output_of(build / "benchmarks" / "waves", options))
            rows.append([shape + ", in 2D" * (shape in ("circle", "square")), str(wavelengths), f"{points:,}",
                         f"{found['setup']:.2f}", f"{found['product']:.2f}", f"{found['memory']:.0f}"])
    return table(["points on a", "wavelengths across", "points", "set-up s", "product s", "bytes a point"], rows) if rows else ""


def volume_table(build: Path, cases: list[str], repeats: int) -> str:
    """The Poisson problem on one rank and on two, in turn."""
    rows = []
    for options in cases:
        runs = [[figures_of(output_of(build / "benchmarks" / "volume", options, ranks)) for ranks in (1, 2)] for _ in range(repeats)]
        leaves = runs[0][0]["leaves"]
        setup, product = (statistics.median(one[name] for one, _ in runs) for name in ("setup", "product"))
        gain = statistics.median(one["product"] / two["product"] for one, two in runs)
        rows.append([f"`{options}`", f"{leaves:.0f}", f"{setup:.2f}", f"{product:.3f}", f"{1e6 * product / leaves:.0f}", f"{gain:.2f}"])
    return table(["options", "leaves", "set-up s", "product s", "µs a leaf", "speed-up on 2 ranks"], rows) if rows else ""


def grid_table(build: Path, grids: list[tuple[int, int, float]], repeats: int) -> str:
    rows = []
    for dim, n, tol in grids:
        runs = [[figures_of(output_of(build / "benchmarks" / "open", f"-dim {dim} -n {n} {choice}"))
                 for choice in (f"-mat_fmm_tol {tol}", "-fft")] for _ in range(repeats)]
        ours, fft = ({name: statistics.median(run[name] for run in side) for name in ("first", "product", "memory")} for side in zip(*runs))
        rows.append([size(dim, n), f"{tol:g}", *(cell for side in (ours, fft)
                                                 for cell in (f"{side['first']:.2f}", f"{side['product']:.3f}", f"{side['memory']:.0f}")),
                     f"{fft['product'] / max(ours['product'], 1e-9):.1f}"])
    return table(["grid", "tolerance", "MATFMM: set-up s", "product s", "MB", "FFT: set-up s", "product s", "MB", "ratio"],
                 rows) if rows else ""
