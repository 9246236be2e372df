"""The problems of the benchmark, and the peers at their best on each."""
from dataclasses import dataclass

FMM = "PCFMM"
MUMPS = "-ksp_type preonly -ksp_norm_type none -pc_type cholesky -pc_factor_mat_solver_type mumps"


def boomeramg(dim: int, prefix: str = "") -> str:
    tuning = {
        2: ["relax_type_all backward-SOR/Jacobi", "coarsen_type modifiedRuge-Stueben", "interp_type classical"],
        3: ["coarsen_type HMIS", "interp_type ext+i", "P_max 4", "agg_nl 1"],
    }
    return f"-{prefix}pc_type hypre " + " ".join(f"-{prefix}pc_hypre_boomeramg_{option}" for option in tuning[dim])


def multigrid(n: int) -> str:
    """Coarsens to at most 9 nodes a side."""
    levels = 1
    while n > 9 and n % 2:
        n, levels = (n + 1) // 2, levels + 1
    return (f"-pc_type mg -pc_mg_galerkin -pc_mg_levels {levels} -mg_levels_ksp_type richardson -mg_levels_ksp_max_it 1 "
            "-mg_levels_pc_type sor")


@dataclass
class Case:
    name: str
    tutorial: str
    options: str
    solvers: dict[str, str]
    ranks: tuple[int, ...] = (1,)


def poisson(dim: int, n: int, fd: bool = False, others: bool = False, ranks: tuple[int, ...] = (1,)) -> Case:
    solvers = {FMM: "", "BoomerAMG": boomeramg(dim), "PCMG": multigrid(n)}
    if others:
        solvers["GAMG"] = "-pc_type gamg"
        solvers.update({"MUMPS": MUMPS} if dim == 2 else {"PFMG": "-pc_type pfmg -dm_mat_type hyprestruct"} if fd else {})
    stencil = f"{2 * dim + 1}-point" if fd else "Q1"
    return Case(f"Poisson {n}{'²³'[dim - 2]} {stencil}", "poisson", f"-dim {dim} -n {n} -fd {int(fd)}", solvers, ranks)


DEMO = [poisson(2, 1025)]

CASES = [
    poisson(2, 1025, others=True, ranks=(1, 2)),
    poisson(3, 129, fd=True, others=True, ranks=(1, 2)),
    poisson(3, 97, others=True, ranks=(1, 2)),
    poisson(2, 129),
    poisson(3, 33, fd=True),
]
