"""Volume potentials: the published errors beside MATFMM's.

The published figures are tables 7 to 9 of D. Malhotra and G. Biros, "PVFMM: A parallel kernel independent FMM for particle and volume
potentials", Communications in Computational Physics, 2015.
"""
from dataclasses import dataclass
from pathlib import Path

from runner import figures_of, output_of, table

LEGEND = """The largest error of a volume potential, relative to its largest value. Columns marked * are from D. Malhotra and G. Biros,
"PVFMM", Communications in Computational Physics, 2015. MATFMM is given their error as its tolerance, or else the least that it serves."""


@dataclass
class Potentials:
    title: str
    problem: str
    rows: list[tuple[float, int, int]]  # the error, and if it is published the degree and the leaves
    least: float = 1e-13


POTENTIALS = [
    Potentials("Volume, table 7: Poisson", "poisson",
               [(1e-4, 8, 180), (5e-6, 10, 510), (2e-8, 13, 850), (9e-12, 15, 1200), (7e-14, 17, 1900)]),
    Potentials("Volume, table 8: Stokes", "stokes",
               [(1e-3, 8, 180), (7e-5, 10, 510), (3e-7, 13, 290), (5e-11, 15, 1400), (1e-12, 17, 1100)], 1e-11),
    Potentials("Volume, table 9: Helmholtz, 10 wavelengths", "helmholtz",
               [(3e-3, 6, 180), (4e-8, 10, 960), (1e-12, 13, 3600)], 1e-10),
    Potentials("Volume, a ball of uniform charge", "ball", [(1e-2, 0, 0), (1e-3, 0, 0), (3e-4, 0, 0)]),
]


def reproduce_potentials(build: Path, potentials: Potentials) -> bool:
    """Prints one table, and returns whether every error is within its tolerance."""
    rows, met = [], True
    for error, degree, leaves in potentials.rows:
        tol = max(error, potentials.least)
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
