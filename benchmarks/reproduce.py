"""The published iteration counts of the FMM preconditioner and its peers, beside those of PCFMM and of PETSc's.

The published counts are tables 5.1 to 5.16 of H. Ibeid, "Fast Multipole-Based Elliptic PDE Solver and Preconditioner", PhD thesis,
KAUST, 2016. There, h = 2^-k means 2^k elements a side. The tables of volume potentials follow; see potentials.py.
"""
import argparse
import sys
from dataclasses import dataclass
from pathlib import Path

from cases import FMM, boomeramg, multigrid
from potentials import LEGEND as LEGEND_OF_POTENTIALS, POTENTIALS, reproduce_potentials
from runner import measure, table

MOST = 200
DASH = "-"
PEERS = {"GMG": "PCMG", "AMG": "BoomerAMG", "IC": "ICC"}
LEGEND = f"""Iterations to reduce the residual by 1e-6. Columns marked * are from H. Ibeid, "Fast Multipole-Based Elliptic PDE Solver and
Preconditioner", PhD thesis, KAUST, 2016, where a dash is more than 20 iterations. The others are measured now, in the true residual
except with MINRES, and a dash is a breakdown or more than {MOST} iterations."""


@dataclass
class Row:
    label: str
    level: int
    options: str = ""


@dataclass
class Table:
    title: str
    tutorial: str
    options: str
    rows: list[Row]
    published: dict[str, str]  # a count for each row


def meshes(first: int, last: int) -> list[Row]:
    return [Row(f"h = 2^-{level}", level) for level in range(first, last + 1)]


def amplitudes(level: int) -> list[Row]:
    return [Row(f"mu = 2^-{power}", level, f"-mu {2.0 ** -power}") for power in (16, 8, 4, 2)]


def wavenumbers(*values: float) -> list[Row]:
    return [Row(f"k = {k}", 6, f"-k {k}") for k in values]


def counts(gmg: str, amg: str, fmm: str, ic: str = "") -> dict[str, str]:
    return {name: column for name, column in {"FMM": fmm, "AMG": amg, "GMG": gmg, "IC": ic}.items() if column}


def h3(part: str, mu: int, published: dict[str, str]) -> Table:
    return Table(f"H3, table 5.13{part}: mu = {mu}", "helmholtz", f"-problem h3 -k {mu * 2 ** 0.5}", meshes(5, 7), published)


FREQUENCIES = [Row(f"m = n = {n}", 6, f"-mu_m {n} -mu_n {n}") for n in (1, 2, 4, 8, 16)]
TABLES = [
    Table("P1, table 5.1: f = 1", "poisson", "-problem 1", meshes(4, 8), counts("6 6 7 7 7", "5 6 6 6 6", "5 6 6 6 7", "10 18 - - -")),
    Table("P2, table 5.3: f = 0", "poisson", "-problem 2", meshes(4, 8), counts("5 5 5 5 5", "5 5 5 5 5", "5 5 5 5 5", "11 19 - - -")),
    Table("P3, table 5.4: f = -4", "poisson", "-problem 3", meshes(4, 8), counts("5 5 5 5 5", "5 5 5 5 5", "5 5 5 5 5", "10 18 - - -")),
    Table("PV, table 5.5: h = 2^-6, m = n = 1", "poisson", "-mu_m 1 -mu_n 1", amplitudes(6), counts("", "6 6 6 6", "6 6 7 8")),
    Table("PV, table 5.6: h = 2^-6, mu = 2^-4", "poisson", "-mu 0.0625", FREQUENCIES, counts("", "6 6 6 6 6", "7 7 7 7 7")),
    Table("PV, table 5.7: h = 2^-6, mu = 2^-4, m = 4", "poisson", "-mu 0.0625 -mu_m 4",
          [Row(f"n = {n}", 6, f"-mu_n {n}") for n in (1, 2, 4, 8, 16)], counts("", "6 6 6 6 6", "7 7 7 7 7")),
    Table("Stokes, table 5.9: the leaky cavity", "stokes", "", meshes(4, 8), counts("32 32 33 31 31", "31 32 32 31 31", "35 35 33 33 31")),
    Table("H1, table 5.10: kh = 0.3125", "helmholtz", "-problem h1 -kh 0.3125", meshes(4, 7),
          counts("11 - - -", "5 6 - -", "4 4 4 5", "13 - - -")),
    Table("H2, table 5.11: k = 5", "helmholtz", "-problem h2 -k 5", meshes(5, 7), counts("- - -", "15 15 15", "5 4 4", "- - -")),
    Table("H2, table 5.12: h = 2^-6", "helmholtz", "-problem h2", wavenumbers(0.8, 2, 5), counts("5 8 -", "5 6 15", "4 4 4", "- - -")),
    h3("a", 1, counts("11 14 17", "5 5 5", "7 6 6", "19 - -")),
    h3("b", 4, counts("16 - -", "7 7 7", "7 6 6", "- - -")),
    h3("c", 6, counts("- - -", "8 8 8", "6 6 6", "- - -")),
    h3("d", 8, counts("- - -", "15 15 15", "7 7 6", "- - -")),
    Table("HV, table 5.14: h = 2^-5, m = 4, n = 16, k = 10", "helmholtz", "-problem hv -mu_m 4 -mu_n 16 -k 10", amplitudes(5),
          counts("", "7 8 10 10", "4 5 6 8")),
    Table("HV, table 5.15: h = 2^-6, mu = 2^-4, k = 15", "helmholtz", "-problem hv -mu 0.0625 -k 15", FREQUENCIES,
          counts("", "12 11 11 11 11", "5 6 5 5 5")),
    Table("HV, table 5.16: h = 2^-6, mu = 2^-4, m = n = 4", "helmholtz", "-problem hv -mu 0.0625 -mu_m 4 -mu_n 4", wavenumbers(5, 10, 15),
          counts("", "4 7 11", "4 5 5")),
]


def on_velocities(options: str) -> str:
    """A block for each velocity component, which do not couple, and the diagonal of the mass matrix for the pressure."""
    blocks = [f"-fieldsplit_{field}_{word[1:]}" if word.startswith("-") else word for field in (0, 1) for word in options.split()]
    return f"-pc_type fieldsplit -pc_fieldsplit_type additive -fieldsplit_ksp_type preonly -fieldsplit_2_pc_type jacobi {' '.join(blocks)}"


def solvers(tutorial: str, n: int) -> dict[str, str]:
    """Keyed by the published column that each stands beside."""
    peers = {"AMG": boomeramg(2), "GMG": multigrid(n), "IC": "-pc_type icc"}
    if tutorial == "stokes":
        # MINRES needs a symmetric cycle, which is BoomerAMG's default.
        peers = {name: on_velocities(options) for name, options in {**peers, "AMG": "-pc_type hypre"}.items()}
    return {"FMM": "", **peers}


def iterations(build: Path, problem: Table, row: Row, solver: str) -> str:
    n = 2 ** row.level + 1
    options = f"-n {n} {problem.options} {row.options} {solvers(problem.tutorial, n)[solver]} -ksp_max_it {MOST} -ksp_gmres_restart {MOST}"
    result = measure(build / "tutorials" / problem.tutorial, options)
    return f"{result.iterations:.0f}" if result else DASH


def reproduce(build: Path, problem: Table) -> bool:
    """Prints one table, and returns whether PCFMM solved all of it."""
    columns = {"": [row.label for row in problem.rows]}
    for solver in solvers(problem.tutorial, 1):
        if solver in problem.published:
            columns[f"{solver}*"] = problem.published[solver].split()
        columns[PEERS.get(solver, FMM)] = [iterations(build, problem, row, solver) for row in problem.rows]
    print(f"\n{problem.title}\n\n{table(list(columns), [list(cells) for cells in zip(*columns.values())])}", flush=True)
    return DASH not in columns[FMM]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("build", type=Path)
    parser.add_argument("--only", default="", help="the tables whose titles hold this")
    args = parser.parse_args()
    tables, potentials = [t for t in TABLES if args.only in t.title], [p for p in POTENTIALS if args.only in p.title]
    if tables:
        print(LEGEND)
    solved = all([reproduce(args.build, problem) for problem in tables])
    if potentials:
        print(f"\n{LEGEND_OF_POTENTIALS}")
    if not all([reproduce_potentials(args.build, problem) for problem in potentials]):
        sys.exit("MATFMM missed a tolerance")
    if not solved:
        sys.exit("PCFMM failed")


if __name__ == "__main__":
    main()
