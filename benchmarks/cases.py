"""The problems of the benchmark, and the peers at their best on each."""
from dataclasses import dataclass, replace

FMM = "PCFMM"
DEFAULT = "PCFMM, default KSP"
FALLBACK = "PCFMM, with a fallback"
AVX2 = "PCFMM, default KSP, AVX2"
FFT = "FFT"
SEPARABLE = "PCFMM, separable"
MUMPS = "-ksp_type preonly -ksp_norm_type none -pc_type cholesky -pc_factor_mat_solver_type mumps"
PFMG = "-pc_type pfmg -dm_mat_type hyprestruct"
# Under the KSP that each program chooses, and under the one that PETSc gives a program which chooses none.
OURS = {FMM: "", DEFAULT: "-ksp_type gmres -ksp_norm_type preconditioned -ksp_max_it 1000"}


def boomeramg(dim: int, prefix: str = "", aggressive: bool = True) -> str:
    tuning = {
        2: ["relax_type_all backward-SOR/Jacobi", "coarsen_type modifiedRuge-Stueben", "interp_type classical"],
        3: ["coarsen_type HMIS", "interp_type ext+i", "P_max 4", "agg_nl 1" if aggressive else "strong_threshold 0.5"],
    }
    return f"-{prefix}pc_type hypre " + " ".join(f"-{prefix}pc_hypre_boomeramg_{option}" for option in tuning[dim])


def mumps(dim: int) -> str:
    """Approximate minimum fill orders a 2D grid much sooner than the default does."""
    return MUMPS + " -mat_mumps_icntl_7 2" * (dim == 2)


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
    program: str  # within the build
    options: str
    solvers: dict[str, str]
    ranks: tuple[int, ...] = (1,)
    family: str = ""  # the same problem at other sizes
    headline: bool = False
    complex: bool = False
    limit: str = ""  # a program that solves this one problem directly, on one rank
    slow: tuple[str, ...] = ("GAMG", "MUMPS")  # far out of contention: timed once, with no second solve


def size(dim: int, n: int) -> str:
    return f"{n}{'²³'[dim - 2]}"


def poisson(dim: int, n: int, fd: bool = False, others: bool = False, ranks: tuple[int, ...] = (1,)) -> Case:
    solvers = {**OURS, SEPARABLE: "-pc_fmm_kernel separable", "BoomerAMG": boomeramg(dim), "PCMG": multigrid(n)}
    if dim == 3 and fd:
        solvers["PFMG"] = PFMG
    if others:
        solvers.update({"GAMG": "-pc_type gamg", **({"MUMPS": mumps(dim)} if dim == 2 else {})})
    stencil = f"{2 * dim + 1}-point" if fd else "Q1"
    return Case(f"Poisson {size(dim, n)} {stencil}", "tutorials/poisson", f"-dim {dim} -n {n} -fd {int(fd)}", solvers, ranks,
                family=f"Poisson {dim}D {stencil}", limit="benchmarks/fft" if fd and others else "")


def pressure(dim: int, n: int, obstacles: int) -> Case:
    return Case(f"Pressure {size(dim, n)}, {obstacles ** dim} obstacles", "tutorials/poisson",
                f"-dim {dim} -n {n} -fd -obstacles {obstacles}",
                {**OURS, "BoomerAMG": boomeramg(dim), "PCMG": multigrid(n)}, slow=("PCMG",) if dim == 2 else ())


def coefficient(n: int) -> Case:
    """Diffusion with a coefficient that swings 32 times from 0.01 to 1.99, far from any one stencil. The wavenumber is negligible."""
    return Case(f"Diffusion {size(2, n)}, contrast 199", "tutorials/helmholtz",
                f"-problem hv -k 1e-6 -mu 0.99 -mu_m 32 -mu_n 32 -n {n} -ksp_type cg",
                {**OURS, "BoomerAMG": boomeramg(2), "PCMG": multigrid(n)})


def stokes(dim: int, n: int, ranks: tuple[int, ...] = (1,)) -> Case:
    """The peer is the same block-diagonal preconditioner, with multigrid on the velocities."""
    split = (f"-pc_type fieldsplit -pc_fieldsplit_type additive -pc_fieldsplit_0_fields {','.join(map(str, range(dim)))} "
             f"-pc_fieldsplit_1_fields {dim} -fieldsplit_ksp_type preonly -fieldsplit_1_pc_type jacobi")
    return Case(f"Stokes {size(dim, n)}", "tutorials/stokes",
                f"-dim {dim} -n {n}", {**OURS, "BoomerAMG": f"{split} {boomeramg(dim, 'fieldsplit_0_')}"}, ranks)


def elements(dim: int, cells: int, degree: int, simplices: bool = False) -> Case:
    """With no DM and no coordinates."""
    options = f"-pressure none -numbering natural -cells {','.join([str(cells)] * dim)} -degree {degree} -simplices {int(simplices)}"
    return Case(f"Poisson {'P' if simplices else 'Q'}{degree}, {size(dim, cells)} cells", "tutorials/elements", options,
                {**OURS, "BoomerAMG": boomeramg(dim)})


def taylor_hood(cells: int) -> Case:
    return replace(stokes(2, 0), name=f"Stokes Q2-Q1, {size(2, cells)} cells", program="tutorials/elements",
                   options=f"-cells {cells},{cells}")


def helmholtz(dim: int, n: int, options: str = "", ranks: tuple[int, ...] = (1,), layers: bool = False) -> Case:
    return Case(f"Helmholtz {size(dim, n)}{', PML' if layers else ''}", "tutorials/helmholtz",
                f"-problem source -walls {'pml' if layers else 'impedance'} -dim {dim} -n {n} {options}",
                {**OURS, "MUMPS": mumps(dim)}, ranks, complex=True)


def medium(dim: int, n: int, name: str, kh: float) -> Case:
    case = helmholtz(dim, n, f"-fd -kh {kh} -medium {name}", layers=True)
    return replace(case, name=f"Medium {size(dim, n)}, {name}")


def continuum(dim: int, n: int) -> Case:
    """The kernel of unstructured meshes, named on a grid."""
    return Case(f"Continuum {size(dim, n)}", "tutorials/poisson", f"-dim {dim} -n {n} -pc_fmm_kernel continuum",
                {**OURS, "BoomerAMG": boomeramg(dim)})


def cylinder(dim: int, n: int, ranks: tuple[int, ...] = (1,)) -> Case:
    return Case(f"Stretched {size(dim, n)}, {'a cylinder' if dim == 2 else 'a sphere'}", "tutorials/cylinder", f"-dim {dim} -n {n}",
                {**OURS, "BoomerAMG": boomeramg(dim)}, ranks)


def system(name: str, cells: tuple[int, ...], options: str) -> Case:
    """One of the catalogue. Its peer is the best of the tunings that suit its dimension, and the first of those is the fallback."""
    tunings = {"BoomerAMG": boomeramg(max(len(cells), 2))}
    if len(cells) == 3:
        tunings["BoomerAMG, threshold"] = boomeramg(3, aggressive=False)
    grid = size(len(cells), cells[0]) if len(set(cells)) == 1 and len(cells) > 1 else " × ".join(map(str, cells))
    solvers = {**OURS, FALLBACK: boomeramg(max(len(cells), 2), "pc_fmm_fallback_"), **tunings}
    return Case(f"{name}, {grid}", "benchmarks/catalogue", f"-cells {','.join(map(str, cells))} {options}", solvers)


def catalogue(square: int, cube: int) -> list[Case]:
    plane, box = (square, square), (cube, cube, cube)
    outward = "-ratios 35,35,35 -core 0.2 -sides NDNNNN"
    return [
        system("stretched outward 35:1", plane, outward),
        system("stretched outward 35:1", box, outward),
        system("stretched to the walls 2000:1", plane, "-ratios 2000,2000"),
        system("stretched, rows over volumes", plane, "-ratios 12,12 -pointwise"),
        system("stretched, a time step", plane, "-ratios 12,12 -shift 1e4 -sides NNNN"),
        system("periodic channel 20:1", box, "-lengths 6,1,3 -ratios 1,20,1 -sides PPNDPP"),
        system("polar", plane, "-metric polar -sides NDPP"),
        system("axisymmetric", plane, "-metric axisymmetric -ratios 1,10 -sides NDDD"),
        system("spherical shell", box, "-metric spherical -sides NDNNPP"),
        system("line", (square * square // 4,), "-ratios 10"),
        system("seven layers, contrast 1e4", plane, "-material layers -contrast 1e4 -sides NNDD"),
        system("thin ocean with a mount", box, "-lengths 1,1,0.001 -obstacle mount -sides DNPPNN"),
        system("thin ocean with coasts", box, "-lengths 1,1,0.001 -obstacle coast -sides DNPPNN"),
        system("sigma layers, depth 100:1", box, "-lengths 1,1,0.05 -metric sigma -sides DNNNNN"),
        system("layers of 1e4 with wells", box, "-material wells -contrast 1e4 -sides NNDNNN"),
        system("layers of 1e6 with wells", box, "-material wells -contrast 1e6 -sides NNDNNN"),
        system("layers of 1e6, cells left out", box, "-material layers -contrast 1e6 -obstacle inactive -sides NNDNNN"),
        system("four materials, 1e-3 to 1e3", plane, "-material minerals"),
        system("four materials, 1e-3 to 1e3", box, "-material minerals"),
        system("20 drops of 1e6, noise of 10%", plane, "-material drops -contrast 1e6 -noise 0.1"),
        system("stretched, an electrode", plane, f"{outward} -obstacle electrode"),
        system("stretched, a drop of 1000", plane, f"{outward} -material drop"),
        system("stretched, a drop of 1000", box, f"{outward} -material drop"),
        system("20 drops of 1/1000", plane, "-material drops -contrast 1e-3"),
        system("40 bubbles of 1000", plane, "-material bubbles -sides PPND"),
        system("40 bubbles of 1000", box, "-material bubbles -sides PPNDPP"),
        system("a rising bubble, each step", (cube // 2,) * 3, "-material bubble -sides NNNDNN -steps 4"),
        system("porous rock", box, "-obstacle pores"),
        system("smooth, contrast 1000", plane, "-material hills"),
        system("smooth, contrast 1000", box, "-material hills"),
        system("sines, contrast 199", box, "-material sines -contrast 199"),
        system("lognormal, deviation 1", plane, "-material lognormal -contrast 55 -sides NNDD"),
        system("lognormal, deviation 2.5", plane, "-material lognormal -contrast 22000 -sides NNDD"),
        system("lognormal beds, deviation 2.5", box, "-material beds -contrast 22000 -lengths 1,1,0.5 -sides NNDDNN"),
        system("mixed derivative, anisotropy 8", plane, "-shear 0.78"),
        system("uniform wind, Péclet 1 a cell", box, "-wind 1"),
        system("vortex, Péclet 0.4 a cell", plane, "-wind 0.4 -vortex"),
    ]


def headline(case: Case) -> Case:
    return replace(case, headline=True)


def alone(case: Case) -> Case:
    return replace(case, solvers=OURS)


@dataclass
class Suite:
    cases: list[Case]
    growth: list[tuple[Case, Case]]  # about ten times the unknowns
    threads: list[Case]
    columns: list[Case]
    phases: list[str]
    catalogue: list[Case]
    volumes: list[str]
    grids: list[tuple[int, int, float]]  # the dimension, the side and the tolerance
    sums: list[str]
    waves: list[tuple[str, int, int]]  # the shape, the wavelengths across it and the points


DEMO = [poisson(2, 1025)]

CASES = [
    headline(poisson(2, 1025, others=True, ranks=(1, 2))),
    headline(poisson(3, 129, fd=True, others=True, ranks=(1, 2))),
    poisson(3, 97, others=True),
    poisson(2, 129),
    poisson(2, 257),
    poisson(3, 33, fd=True),
    poisson(3, 65, fd=True),
    headline(pressure(2, 1025, 8)),
    headline(pressure(3, 97, 4)),
    headline(cylinder(2, 1024, ranks=(1, 2))),
    headline(coefficient(513)),
    headline(stokes(2, 513, ranks=(1, 2))),
    stokes(3, 41),
    taylor_hood(128),
    elements(2, 250, 2), elements(2, 120, 4), elements(3, 24, 2), elements(2, 250, 2, True), elements(3, 24, 2, True),
    headline(helmholtz(2, 1025, ranks=(1, 2))),
    headline(helmholtz(3, 49, "-kh 0.5 -fd")),
    helmholtz(2, 1025, layers=True),
    helmholtz(3, 49, "-kh 0.5 -fd", layers=True),
    medium(2, 500, "lens", 0.3), medium(2, 500, "disc", 0.3), medium(2, 300, "halves", 0.5), medium(2, 600, "halves", 0.5),
    medium(2, 300, "beds", 0.5), medium(3, 48, "halves", 0.5), medium(3, 48, "beds", 0.5),
    continuum(2, 257), continuum(3, 33),
]

FULL = Suite(CASES, [(poisson(2, 1025), poisson(2, 3243)), (poisson(3, 60, fd=True), poisson(3, 129, fd=True)),
                     (system("Stretched", (500, 500), "-ratios 35,35"), system("Stretched", (1581, 1581), "-ratios 35,35")),
                     (helmholtz(3, 60, "-kh 0.5 -fd"), helmholtz(3, 129, "-kh 0.5 -fd"))],
             [*CASES[:2], cylinder(2, 1024)], CASES[:2],
             ["-dim 2 -n 1025 -tol 1.2e-5", "-dim 3 -n 129 -tol 2e-3"], catalogue(512, 64),
             [*(f"-mat_fmm_tol 1e-4 -mat_fmm_min_leaves {leaves}" for leaves in (512, 4096, 32768)),
              *(f"-mat_fmm_tol 1e-6 -mat_fmm_min_leaves {leaves}" for leaves in (512, 4096)), "-mat_fmm_tol 4e-11"],
             [(3, 128, 1e-4), (3, 128, 1e-6), (2, 2048, 1e-6)],
             ["-n 1000", "-n 30000", "-n 100000", "-n 300000", "-n 100000 -gradients", "-n 50000 -kernel stokes"],
             [("sphere", 64, 1000000), ("plate", 256, 2000000), ("circle", 2000, 200000), ("square", 2000, 1000000)])

# Every kind of measurement, at sizes whose times mean nothing.
SMALL = Suite([headline(case) for case in (
    poisson(2, 129, others=True, ranks=(1, 2)), poisson(3, 33, fd=True, others=True), pressure(2, 129, 2), pressure(3, 17, 2),
    cylinder(2, 64), coefficient(65), stokes(2, 65, ranks=(1, 2)), helmholtz(2, 65),
    helmholtz(3, 13, "-kh 0.5 -fd"))] + [poisson(2, 33)],
    [(poisson(2, 41), poisson(2, 129)), (poisson(3, 15, fd=True), poisson(3, 33, fd=True))], [poisson(2, 129)], [poisson(2, 129)],
    ["-dim 2 -n 129"], catalogue(48, 18), ["-mat_fmm_tol 1e-3"], [(2, 32, 1e-4)], ["-n 500"], [("circle", 20, 2000)])
