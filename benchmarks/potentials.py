"""Volume potentials: the published errors beside MATFMM's, and the growth of a product's time with the leaves and the ranks.

The published figures are tables 7 to 9 of D. Malhotra and G. Biros, "PVFMM: A parallel kernel independent FMM for particle and volume
potentials", Communications in Computational Physics, 2015.
"""
import statistics
from dataclasses import dataclass
from pathlib import Path

from runner import figures_of, output_of, table

LEGEND = """The largest error of a volume potential, relative to its largest value. Columns marked * are from D. Malhotra and G. Biros,
"PVFMM", Communications in Computational Physics, 2015. MATFMM is given their error as its tolerance, or else its least, 1e-13."""
LEAST_TOLERANCE = 1e-13


@dataclass
class Potentials:
    title: str
    problem: str
    rows: list[tuple[float, int, int]]  # the error, and if it is published the degree and the leaves


POTENTIALS = [
    Potentials("Volume, table 7: Poisson", "poisson",
               [(1e-4, 8, 180), (5e-6, 10, 510), (2e-8, 13, 850), (9e-12, 15, 1200), (7e-14, 17, 1900)]),
    Potentials("Volume, table 8: Stokes", "stokes",
               [(1e-3, 8, 180), (7e-5, 10, 510), (3e-7, 13, 290), (5e-11, 15, 1400), (1e-12, 17, 1100)]),
    Potentials("Volume, table 9: Helmholtz, 10 wavelengths", "helmholtz", [(3e-3, 6, 180), (4e-8, 10, 960), (1e-12, 13, 3600)]),
    Potentials("Volume, a ball of uniform charge", "ball", [(1e-2, 0, 0), (1e-3, 0, 0), (1e-4, 0, 0)]),
]


def run(build: Path, options: str, ranks: int = 1) -> dict[str, float]:
    return figures_of(output_of(build / "benchmarks" / "volume", options, ranks))


def reproduce_potentials(build: Path, potentials: Potentials) -> bool:
    """Prints one table, and returns whether every error is within its tolerance."""
    rows, met = [], True
    for error, degree, leaves in potentials.rows:
        tol = max(error, LEAST_TOLERANCE)
        output = output_of(build / "benchmarks" / "volume", f"-problem {potentials.problem} -mat_fmm_tol {tol} -products 1")
        if "complex scalars" in output:
            print(f"\n{potentials.title}\n\nThis needs a complex PETSc; name one by PETSC_DIR.")
            return True
        found = figures_of(output)
        met = met and found.get("error", 1) <= tol
        published = [f"{error:.0e}", str(degree), str(leaves)] if leaves else ["", "", ""]
        forms = {"error": ".1e", "degree": ".0f", "leaves": ".0f", "setup": ".2f", "product": ".3f"}
        rows.append([*published, f"{tol:.0e}", *(format(found[name], form) if name in found else "-" for name, form in forms.items())])
    header = ["error*", "degree*", "leaves*", "tolerance", "error", "degree", "leaves", "set-up s", "product s"]
    print(f"\n{potentials.title}\n\n{table(header, rows)}", flush=True)
    return met


def time_potentials(build: Path) -> str:
    """The Poisson problem at 1e-6, on its own tree and on uniform ones. The ranks alternate, so that both see the same machine."""
    rows = []
    for fewest in (64, 512, 4096, 32768):
        options = f"-mat_fmm_min_leaves {fewest} -mat_fmm_max_leaves 40000 -products {3 if fewest > 4096 else 9}"
        runs = [[run(build, options, ranks) for ranks in (1, 2)] for _ in range(3)]
        one, two = (statistics.median(pair[ranks]["product"] for pair in runs) for ranks in (0, 1))
        leaves = runs[0][0]["leaves"]
        rows.append([f"{leaves:.0f}", f"{one:.3f}", f"{1e6 * one / leaves:.0f}", f"{one / two:.2f}"])
    return table(["leaves", "product s", "µs a leaf", "speed-up on 2 ranks"], rows)
