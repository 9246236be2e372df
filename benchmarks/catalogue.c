static const char help[] = "Diffusion problems of many kinds by finite volumes, for comparing preconditioners. cases.py names some.\n\
  -cells 500,500       along each axis; their number is the dimension\n\
  -lengths 1,1         of the box\n\
  -ratios 1,1          the widest cell over the narrowest, along each axis\n\
  -core 0.2            the share of the cells in a uniform core; without one, the narrowest are at the walls\n\
  -sides DDNNPP        u = 0, no flux, or periodic\n\
  -metric polar        or axisymmetric, spherical, or sigma: layers that follow a floor whose depth varies a hundredfold\n\
  -material layers     or sines, hills, lognormal, beds, drop, drops, bubble, bubbles, minerals, wells; with -contrast\n\
  -count 20            of the drops\n\
  -noise 0             by which the coefficient of each cell may differ, as a share of it\n\
  -obstacle ball       or electrode, mount, pores, coast, or inactive\n\
  -steps 1             bubbles rise from one to the next, and the last is timed\n\
  -shift 0             a reaction, or one over a time step\n\
  -wind 0              a cell Peclet number; -vortex makes it turn\n\
  -shear 0             the xy entry of the diffusion tensor, on a uniform 2D grid\n\
  -layout natural      no DM, and the natural ordering; or compact, which leaves out the solid cells too\n\
  -pointwise           rows divided by their volumes\n\n";

#include "../tutorials/cells.h"
#include "../tutorials/report.h"

#define MODES 48

typedef struct {
  Cells      cells;
  PetscReal  contrast, noise, wind, shear;
  PetscBool  vortex, pointwise;
  PetscInt   material, count, step;
  PetscReal *coefficient; /* of every cell that has been asked for, and else zero */
} Problem;

/* Uniform on [0, 1), and the same on every rank. */
static PetscReal Noise(uint64_t i)
{
  for (int round = 0; round < 3; round++) i = ((i + 1) ^ (i >> 29)) * 0x9e3779b97f4a7c15ULL;
  return (PetscReal)(i >> 11) / 0x1p53;
}

/* Nearly Gaussian with a unit variance, in the plane, with wavenumbers up to k. */
static PetscReal Gaussian(const PetscReal x[3], PetscReal k, uint64_t seed)
{
  PetscReal sum = 0;

  for (uint64_t i = 3 * seed * MODES; i < 3 * (seed + 1) * MODES; i += 3)
    sum += PetscCosReal(k * ((2 * Noise(i) - 1) * x[0] + (2 * Noise(i + 1) - 1) * x[1]) + 2 * PETSC_PI * Noise(i + 2));
  return sum * PetscSqrtReal(2.0 / MODES);
}

static PetscBool InBall(PetscInt dim, const PetscReal x[3], const PetscReal centre[3], PetscReal radius)
{
  return (PetscBool)(PetscSqr(x[0] - centre[0]) + PetscSqr(x[1] - centre[1]) + (dim == 3 ? PetscSqr(x[2] - centre[2]) : 0) <
                     radius * radius);
}

static PetscBool InCentre(const Cells *cells, const PetscReal x[3])
{
  return InBall(cells->dim, x, (PetscReal[]){0.5, 0.5, 0.5}, 0.05);
}

/* The first of the drops that holds a point, or -1. */
static PetscInt DropAt(const Problem *problem, const PetscReal x[3], PetscReal radius)
{
  for (uint64_t i = 0; i < 3 * (uint64_t)problem->count; i += 3)
    if (InBall(problem->cells.dim, x, (PetscReal[]){Noise(i), Noise(i + 1), Noise(i + 2)}, radius)) return (PetscInt)i / 3;
  return -1;
}

/* Grains of three kinds: one conducts worse than what lies between them, and two better. */
static PetscReal Mineral(const Problem *problem, const PetscReal x[3])
{
  const PetscInt grain = DropAt(problem, x, 0.06 * (PetscReal)(problem->cells.dim - 1));

  return grain < 0 ? 1 : PetscPowReal(problem->contrast, grain % 3 == 0 ? -1 : (PetscReal)(grain % 3) / 2);
}

static PetscReal Layer(PetscReal contrast, PetscReal height)
{
  return PetscPowReal(contrast, (PetscReal)((int)(7 * height) * 3 % 7) / 6);
}

/* Five columns of single cells that cross the layers. */
static PetscBool InWell(const Cells *cells, const PetscInt c[3])
{
  for (uint64_t i = 0; i < 10; i += 2)
    if (c[0] == (PetscInt)(Noise(i) * (PetscReal)cells->n[0]) && c[2] == (PetscInt)(Noise(i + 1) * (PetscReal)cells->n[2]))
      return PETSC_TRUE;
  return PETSC_FALSE;
}

/* One over the density of a liquid with bubbles, as a level-set method smears it over three cells. */
static PetscReal Bubbly(const Problem *problem, uint64_t count, const PetscReal x[3])
{
  const PetscInt dim      = problem->cells.dim;
  PetscReal      distance = 1, t;

  for (uint64_t i = 0; i < 4 * count; i += 4) {
    PetscReal squares = 0;

    for (PetscInt a = 0; a < dim; a++)
      squares += PetscSqr(x[a] - (count > 1 ? 0.1 + 0.8 * Noise(i + (uint64_t)a) : 0.45) - (a == 1) * 0.002 * (PetscReal)problem->step);
    distance = PetscMin(distance, PetscSqrtReal(squares) - (count > 1 ? 0.03 * (PetscReal)(dim - 1) * (0.6 + 0.8 * Noise(i + 3)) : 0.2));
  }
  t = PetscClipInterval(distance * (PetscReal)problem->cells.n[0] / 1.5, -1, 1);
  return 1 / (1 + (problem->contrast - 1) * (1 + t + PetscSinReal(PETSC_PI * t) / PETSC_PI) / 2);
}

enum { PLAIN, LAYERS, SINES, HILLS, LOGNORMAL, BEDS, DROP, DROPS, BUBBLE, BUBBLES, MINERALS, WELLS, MATERIALS };
static const char *const materials[] = {"plain", "layers", "sines",  "hills",   "lognormal", "beds",
                                        "drop",  "drops",  "bubble", "bubbles", "minerals",  "wells"};

/* For the random fields, the contrast is between two deviations below the median and two above. Beds are independent planes. */
static PetscReal Material(const Problem *problem, PetscInt material, const PetscInt c[3])
{
  const PetscReal contrast = problem->contrast;
  PetscReal       x[3]     = {0}, depth;

  CellCentre(&problem->cells, c, x);
  depth = problem->cells.dim == 3 ? PetscSinReal(2 * PETSC_PI * x[2]) : 1;
  switch (material) {
  case LAYERS:
    return Layer(contrast, x[1]);
  case WELLS:
    return InWell(&problem->cells, c) ? contrast : Layer(contrast, x[1]);
  case MINERALS:
    return Mineral(problem, x);
  case SINES:
    return 1 + (contrast - 1) / (contrast + 1) * PetscSinReal(16 * PETSC_PI * x[0]) * PetscSinReal(16 * PETSC_PI * x[1]) * depth;
  case HILLS:
    return PetscPowReal(contrast, PetscSinReal(2 * PETSC_PI * x[0]) * PetscSinReal(2 * PETSC_PI * x[1]) * depth / 2);
  case LOGNORMAL:
  case BEDS:
    return PetscPowReal(contrast, Gaussian(x, (PetscReal)problem->cells.n[0] / 5, material == BEDS ? (uint64_t)c[2] : 0) / 4);
  case DROP:
    return InCentre(&problem->cells, x) ? contrast : 1;
  case DROPS:
    return DropAt(problem, x, 0.05) >= 0 ? contrast : 1;
  case BUBBLE:
  case BUBBLES:
    return Bubbly(problem, material == BUBBLE ? 1 : 40, x);
  default:
    return 1;
  }
}

/* In the natural ordering. */
static PetscInt CellIndex(const Cells *cells, const PetscInt c[3])
{
  PetscInt index = 0;

  for (PetscInt a = 2; a >= 0; a--) index = index * cells->n[a] + (c[a] + cells->n[a]) % cells->n[a];
  return index;
}

static PetscReal Coefficient(const Cells *cells, const PetscInt c[3])
{
  const Problem  *problem = (const Problem *)cells;
  const PetscInt *n = cells->n, i = CellIndex(cells, c);

  if (problem->coefficient[i] == 0)
    problem->coefficient[i] = Material(problem, problem->material, (PetscInt[]){i % n[0], i / n[0] % n[1], i / n[0] / n[1]}) *
                              (1 + problem->noise * (2 * Noise(~(uint64_t)i) - 1));
  return problem->coefficient[i];
}

static PetscErrorCode PaintMaterial(Problem *problem)
{
  const PetscInt *n = problem->cells.n;

  PetscFunctionBeginUser;
  PetscCall(PetscFree(problem->coefficient));
  PetscCall(PetscCalloc1(n[0] * n[1] * n[2], &problem->coefficient));
  problem->cells.coefficient = Coefficient;
  PetscFunctionReturn(0);
}

static CellKind Ball(const Cells *cells, const PetscReal x[3])
{
  return InCentre(cells, x) ? SOLID : OPEN;
}

static CellKind Electrode(const Cells *cells, const PetscReal x[3])
{
  return InCentre(cells, x) ? HELD : OPEN;
}

static CellKind Mount(const Cells *cells, const PetscReal x[3])
{
  return x[2] < cells->face[2][cells->n[2]] / (2 + 80 * (PetscSqr(x[0] - 0.4) + PetscSqr(x[1] - 0.5))) ? SOLID : OPEN;
}

/* The pores lie along a warped gyroid, so all are connected. They are a third of the rock, and about five cells wide. */
static CellKind Pores(const Cells *cells, const PetscReal x[3])
{
  PetscReal y[3], sum = 0;

  for (PetscInt a = 0; a < 3; a++) y[a] = 0.4 * (PetscReal)cells->n[0] * x[a] + PetscSinReal(9 * x[(a + 1) % 3] + (PetscReal)a);
  for (PetscInt a = 0; a < 3; a++) sum += PetscSinReal(y[a]) * PetscCosReal(y[(a + 1) % 3]);
  return sum > 0.5 ? OPEN : SOLID;
}

/* Land, with bays and islands, rises from a floor that slopes towards it. */
static CellKind Coast(const Cells *cells, const PetscReal x[3])
{
  const PetscReal floor =
      1.3 * x[0] - 0.1 + 0.15 * PetscSinReal(14 * x[1]) + 0.12 * PetscSinReal(23 * x[0] + 5 * x[1]) * PetscCosReal(19 * x[1]);

  return (cells->dim == 3 ? x[2] / cells->face[2][cells->n[2]] : 1) < floor ? SOLID : OPEN;
}

/* Blocks are left out of the grid, as where a bed pinches out. No two touch. */
static CellKind Inactive(const Cells *cells, const PetscReal x[3])
{
  uint64_t block = 0;

  for (PetscInt a = 0; a < cells->dim; a++) {
    if ((int)(36 * x[a]) % 4 == 0) return OPEN;
    block = 9 * block + (uint64_t)(9 * x[a]);
  }
  return Noise(block) < 0.2 ? SOLID : OPEN;
}

static void Sigma(const PetscReal x[3], PetscReal factor[3])
{
  factor[2] = PetscPowReal(100, -PetscExpReal(-12 * (PetscSqr(x[0] - 0.6) + PetscSqr(x[1] - 0.4))));
}

static void Polar(const PetscReal x[3], PetscReal factor[3])
{
  factor[1] = 2 * PETSC_PI * x[0];
}

static void Axisymmetric(const PetscReal x[3], PetscReal factor[3])
{
  factor[2] = x[0];
}

static void Spherical(const PetscReal x[3], PetscReal factor[3])
{
  factor[1] = PETSC_PI * (x[0] + 0.5);
  factor[2] = 2 * factor[1] * PetscSinReal(PETSC_PI * x[1]);
}

static PetscErrorCode ReadGrid(Cells *cells)
{
  PetscInt  n[3] = {500, 500, 1}, count[2] = {3, 3};
  PetscReal length[3] = {1, 1, 1}, ratio[3] = {1, 1, 1}, core = 0;

  PetscFunctionBeginUser;
  cells->dim = 3;
  PetscCall(PetscOptionsGetIntArray(NULL, NULL, "-cells", n, &cells->dim, NULL));
  PetscCall(PetscOptionsGetRealArray(NULL, NULL, "-lengths", length, &count[0], NULL));
  PetscCall(PetscOptionsGetRealArray(NULL, NULL, "-ratios", ratio, &count[1], NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-core", &core, NULL));
  PetscCall(PetscOptionsGetString(NULL, NULL, "-sides", cells->sides, sizeof(cells->sides), NULL));
  if (!cells->dim) cells->dim = 2;
  for (PetscInt a = 0; a < 3; a++)
    PetscCall(
        CellsSetAxis(cells, a, a < cells->dim ? n[a] : 1, length[a], PetscPowReal(ratio[a], 2 / ((1 - core) * (PetscReal)n[a])), core));
  PetscFunctionReturn(0);
}

static PetscErrorCode ReadProblem(Problem *problem)
{
  const char *const metrics[]                                  = {"none", "polar", "axisymmetric", "spherical", "sigma"};
  const char *const obstacles[]                                = {"none", "ball", "electrode", "mount", "pores", "coast", "inactive"};
  void (*const factors[])(const PetscReal[3], PetscReal[3])    = {NULL, Polar, Axisymmetric, Spherical, Sigma};
  CellKind (*const kinds[])(const Cells *, const PetscReal[3]) = {NULL, Ball, Electrode, Mount, Pores, Coast, Inactive};
  PetscInt metric = 0, obstacle = 0;

  PetscFunctionBeginUser;
  PetscCall(ReadGrid(&problem->cells));
  PetscCall(PetscOptionsGetEList(NULL, NULL, "-metric", metrics, 5, &metric, NULL));
  PetscCall(PetscOptionsGetEList(NULL, NULL, "-obstacle", obstacles, 7, &obstacle, NULL));
  PetscCall(PetscOptionsGetEList(NULL, NULL, "-material", materials, MATERIALS, &problem->material, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-contrast", &problem->contrast, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-noise", &problem->noise, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-count", &problem->count, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-shift", &problem->cells.shift, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-wind", &problem->wind, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-shear", &problem->shear, NULL));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-vortex", &problem->vortex, NULL));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-pointwise", &problem->pointwise, NULL));
  problem->cells.metric = factors[metric];
  problem->cells.kind   = kinds[obstacle];
  PetscFunctionReturn(0);
}

/* Upwind differences strengthen the link to the cell that the wind comes from. */
static void AddWind(const Problem *problem, const PetscReal x[3], CellRow *row)
{
  const PetscReal u = problem->vortex ? 16 * x[0] * (1 - x[0]) * (0.5 - x[1]) / 2 : 1;
  const PetscReal v = problem->vortex ? 16 * x[1] * (1 - x[1]) * (x[0] - 0.5) / 2 : 0;

  for (PetscInt e = 1; e < row->count; e++) {
    const PetscReal   against = u * (PetscReal)(row->column[0].i - row->column[e].i) + v * (PetscReal)(row->column[0].j - row->column[e].j);
    const PetscScalar extra   = row->value[e] * problem->wind * PetscMax(against, 0);

    row->value[e] += extra;
    row->value[0] -= extra;
  }
}

static void AddShear(const Problem *problem, const PetscInt c[3], CellRow *row)
{
  for (PetscInt corner = 0; corner < 4; corner++) {
    const PetscInt i = corner % 2 ? 1 : -1, j = corner / 2 ? 1 : -1, far[3] = {c[0] + i, c[1] + j, 0};

    if (far[0] >= 0 && far[0] < problem->cells.n[0] && far[1] >= 0 && far[1] < problem->cells.n[1])
      CellRowAdd(row, far, -problem->shear * (PetscReal)(i * j) / 2);
  }
}

/* The source has a smooth part and noise. */
static PetscErrorCode Assemble(const Problem *problem, DM dm, Mat A, Vec b)
{
  const Cells  *cells = &problem->cells;
  DMDALocalInfo info;
  PetscScalar  *rhs;

  PetscFunctionBeginUser;
  PetscCall(DMDAGetLocalInfo(dm, &info));
  PetscCall(VecGetArrayWrite(b, &rhs));
  for (PetscInt i = 0; i < info.xm * info.ym * info.zm; i++) {
    PetscInt  c[3];
    PetscReal x[3] = {0}, volume;
    CellRow   row;

    CellsLocate(&info, i, c);
    CellCentre(cells, c, x);
    CellGetRow(cells, c, &row);
    volume = CellMeasure(cells, c, -1, 0);
    if (problem->wind != 0) AddWind(problem, x, &row);
    if (problem->shear != 0) AddShear(problem, c, &row);
    for (PetscInt e = 0; e < row.count && problem->pointwise; e++) row.value[e] /= volume;
    PetscCall(MatSetValuesStencil(A, 1, row.column, row.count, row.column, row.value, ADD_VALUES));
    rhs[i] = PetscCosReal(3 * x[0] + 4 * x[1]) + Noise((uint64_t)CellIndex(cells, c)) - 0.5;
    rhs[i] *= CellKindAt(cells, c) != OPEN ? 0 : problem->pointwise ? 1 : volume;
  }
  PetscCall(VecRestoreArrayWrite(b, &rhs));
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(0);
}

/* The rows of the DMDA for this rank's share of the natural ordering. */
static PetscErrorCode ListNaturally(const Cells *cells, DM dm, PetscBool compact, IS *rows)
{
  const PetscInt *n     = cells->n;
  PetscInt        total = n[0] * n[1] * n[2], own = PETSC_DECIDE, end = 0, count = 0, *row;
  AO              ordering;

  PetscFunctionBeginUser;
  PetscCall(PetscSplitOwnership(PETSC_COMM_WORLD, &own, &total));
  PetscCallMPI(MPI_Scan(&own, &end, 1, MPIU_INT, MPI_SUM, PETSC_COMM_WORLD));
  PetscCall(PetscMalloc1(own, &row));
  for (PetscInt i = end - own; i < end; i++)
    if (!compact || CellKindAt(cells, (PetscInt[]){i % n[0], i / n[0] % n[1], i / n[0] / n[1]}) != SOLID) row[count++] = i;
  PetscCall(DMDAGetAO(dm, &ordering));
  PetscCall(AOApplicationToPetsc(ordering, count, row));
  PetscCall(ISCreateGeneral(PETSC_COMM_WORLD, count, row, PETSC_OWN_POINTER, rows));
  PetscFunctionReturn(0);
}

/* Solves the system as a program with no DM would have it. */
static PetscErrorCode SolveRenumbered(const Cells *cells, DM dm, PetscBool compact, Mat A, Vec b, KSP ksp)
{
  IS  rows = NULL;
  Mat part;
  Vec source, u;

  PetscFunctionBeginUser;
  PetscCall(ListNaturally(cells, dm, compact, &rows));
  PetscCall(MatCreateSubMatrix(A, rows, rows, MAT_INITIAL_MATRIX, &part));
  PetscCall(MatCreateVecs(part, &u, NULL));
  PetscCall(VecGetSubVector(b, rows, &source));
  PetscCall(KSPSetOperators(ksp, part, part));
  PetscCall(SolveAndReport(ksp, source, u));
  PetscCall(VecRestoreSubVector(b, rows, &source));
  PetscCall(VecDestroy(&u));
  PetscCall(MatDestroy(&part));
  PetscCall(ISDestroy(&rows));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  Problem  problem = {.cells.sides = "DDDDDD", .contrast = 1000, .count = 20};
  DM       dm;
  Mat      A;
  Vec      b, u;
  KSP      ksp;
  PetscInt steps = 1, layout = 0;

  PetscFunctionBeginUser;
  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(PetscFMMInitializePackage());
  PetscCall(ReadProblem(&problem));
  PetscCall(CellsCreateDM(&problem.cells, problem.shear != 0 ? DMDA_STENCIL_BOX : DMDA_STENCIL_STAR, &dm));
  PetscCall(DMCreateMatrix(dm, &A));
  PetscCall(MatCreateVecs(A, &u, &b));
  const char *const layouts[] = {"dmda", "natural", "compact"};
  PetscCall(PetscOptionsGetEList(NULL, NULL, "-layout", layouts, 3, &layout, NULL));
  PetscCall(CreateSolver(layout ? NULL : dm, A, A, problem.wind != 0 || problem.pointwise ? KSPFGMRES : KSPCG, &ksp));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-steps", &steps, NULL));
  for (problem.step = 0; problem.step < steps; problem.step++) {
    if (problem.material != PLAIN || problem.noise != 0) PetscCall(PaintMaterial(&problem));
    PetscCall(MatZeroEntries(A));
    PetscCall(Assemble(&problem, dm, A, b));
    if (!layout) PetscCall(KSPSetOperators(ksp, A, A));
    if (layout) PetscCall(SolveRenumbered(&problem.cells, dm, (PetscBool)(layout == 2), A, b, ksp));
    else PetscCall(problem.step + 1 < steps ? KSPSolve(ksp, b, u) : SolveAndReport(ksp, b, u));
  }

  PetscCall(KSPDestroy(&ksp));
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&u));
  PetscCall(MatDestroy(&A));
  PetscCall(DMDestroy(&dm));
  PetscCall(PetscFree(problem.coefficient));
  PetscCall(CellsReset(&problem.cells));
  PetscCall(PetscFinalize());
  return 0;
}
