static const char help[] = "Solves -div(a grad u) - k^2 u = f by GMRES with PCFMM or any other preconditioner.\n\
The problems h1, h2, h3 and hv are those of Ibeid's thesis. 'source' is a small source off centre, and 'scatter' the field that an\n\
obstacle scatters from a plane wave. Impedance walls, a perfectly matched layer and damping need a complex PETSc.\n\n";

#include "grid.h"
#include "report.h"

typedef enum { H1, H2, H3, HV, SOURCE, SCATTER, RANDOM } Kind;
typedef enum { DIRICHLET, NEUMANN, IMPEDANCE, PML } Walls;
typedef enum { UNIFORM, LENS, DISC, HALVES, BEDS } Medium;

typedef struct {
  Grid        grid;
  Kind        kind;
  Walls       walls;
  Medium      medium;
  PetscReal   k, damping, obstacle;
  PetscReal   mu, m, n; /* a = 1 + mu sin(m pi x) sin(n pi y) */
  PetscBool   hard;
  PetscScalar i; /* the imaginary unit, or its negative for the other sign convention, or zero in a real PETSc */
} Problem;

static PetscErrorCode ReadOptions(Problem *problem, DM *dm)
{
  const char *const kinds[] = {"h1", "h2", "h3", "hv", "source", "scatter", "random"};
  const char *const walls[] = {"dirichlet", "neumann", "impedance", "pml"};
  const char *const media[] = {"uniform", "lens", "disc", "halves", "beds"};
  PetscInt          kind = H1, wall = DIRICHLET, medium = UNIFORM;
  PetscReal         kh        = 0.3125;
  PetscBool         conjugate = PETSC_FALSE;

  PetscFunctionBeginUser;
  *problem = (Problem){.m = 4, .n = 4};
  PetscOptionsBegin(PETSC_COMM_WORLD, NULL, "Helmholtz options", NULL);
  PetscCall(PetscOptionsEList("-problem", "Source and boundary data", NULL, kinds, 7, kinds[kind], &kind, NULL));
  if (kind == SCATTER) *problem = (Problem){.obstacle = 0.12};
  if (kind == HV) problem->mu = 0.0625;
  if (kind == SCATTER) wall = IMPEDANCE;
  PetscCall(PetscOptionsEList("-walls", "Outer boundary", NULL, walls, 4, walls[wall], &wall, NULL));
  PetscCall(PetscOptionsEList("-medium", "What multiplies the wavenumber", NULL, media, 5, media[medium], &medium, NULL));
  PetscCall(PetscOptionsReal("-kh", "Wavenumber times spacing", NULL, kh, &kh, NULL));
  PetscCall(PetscOptionsReal("-k", "Wavenumber, in place of -kh", NULL, problem->k, &problem->k, NULL));
  PetscCall(PetscOptionsReal("-damping", "Imaginary part of k, over its real part", NULL, problem->damping, &problem->damping, NULL));
  PetscCall(PetscOptionsBool("-conjugate", "Waves leave as exp(-i k r)", NULL, conjugate, &conjugate, NULL));
  PetscCall(PetscOptionsReal("-obstacle", "Radius of a ball at the centre", NULL, problem->obstacle, &problem->obstacle, NULL));
  PetscCall(PetscOptionsBool("-hard", "A Neumann obstacle, not a Dirichlet one", NULL, problem->hard, &problem->hard, NULL));
  PetscCall(PetscOptionsReal("-mu", "Amplitude of the variation of a", NULL, problem->mu, &problem->mu, NULL));
  PetscCall(PetscOptionsReal("-mu_m", "Its frequency along x", NULL, problem->m, &problem->m, NULL));
  PetscCall(PetscOptionsReal("-mu_n", "Its frequency along y", NULL, problem->n, &problem->n, NULL));
  PetscOptionsEnd();
  problem->kind   = (Kind)kind;
  problem->walls  = (Walls)wall;
  problem->medium = (Medium)medium;
#if defined(PETSC_USE_COMPLEX)
  problem->i = conjugate ? -PETSC_i : PETSC_i;
#endif
  PetscCheck(problem->i != 0 || (wall < IMPEDANCE && problem->damping == 0), PETSC_COMM_WORLD, PETSC_ERR_SUP,
             "This problem needs a complex PETSc");
  PetscCall(GridCreate(kind == H2 ? -1 : 0, PETSC_FALSE, &problem->grid, dm));
  if (problem->k == 0) problem->k = kh / problem->grid.h[0];
  PetscFunctionReturn(0);
}

static PetscReal DistanceFrom(const Problem *problem, const PetscReal x[3], PetscReal cx, PetscReal cy, PetscReal cz)
{
  return PetscSqrtReal(PetscSqr(x[0] - cx) + PetscSqr(x[1] - cy) + (problem->grid.dim == 3 ? PetscSqr(x[2] - cz) : 0));
}

/* From the point at these fractions of the sides of the box. */
static PetscReal DistanceFromFractions(const Problem *problem, const PetscReal x[3], PetscReal fx, PetscReal fy, PetscReal fz)
{
  const PetscReal low = problem->grid.low, *length = problem->grid.length;

  return DistanceFrom(problem, x, low + fx * length[0], low + fy * length[1], low + fz * length[2]);
}

static PetscBool IsSolid(const Problem *problem, MatStencil node)
{
  PetscReal x[3];

  GridPosition(&problem->grid, node, x);
  return (PetscBool)(DistanceFromFractions(problem, x, 0.5, 0.5, 0.5) < problem->obstacle);
}

static PetscBool IsFixed(const Problem *problem, MatStencil node)
{
  return (PetscBool)(IsSolid(problem, node) ||
                     ((problem->walls == DIRICHLET || problem->walls == PML) && GridOnBoundary(&problem->grid, node)));
}

static PetscScalar Incident(const Problem *problem, MatStencil node)
{
  const PetscReal phase = problem->k * problem->grid.h[0] * (PetscReal)node.i;

  return problem->kind == SCATTER ? PetscCosReal(phase) + problem->i * PetscSinReal(phase) : 0;
}

/* The Dirichlet data. */
static PetscScalar Data(const Problem *problem, MatStencil node)
{
  const PetscReal mu = problem->k / PETSC_SQRT2;
  PetscReal       x[3];

  GridPosition(&problem->grid, node, x);
  if (problem->kind == H1) return PetscSinReal(PETSC_PI * x[0]) * PetscSinReal(2 * PETSC_PI * x[1]);
  if (problem->kind == H3) return x[0] * x[0] * PetscSinReal(mu * x[0]) * PetscCosReal(mu * x[1]);
  return IsSolid(problem, node) ? -Incident(problem, node) : 0;
}

/* Whether Data() is the solution everywhere. */
static PetscBool IsSolutionKnown(const Problem *problem)
{
  return (PetscBool)((problem->kind == H1 || problem->kind == H3) && problem->walls == DIRICHLET && problem->mu == 0 &&
                     problem->medium == UNIFORM && problem->damping == 0 && !(problem->hard && problem->obstacle > 0));
}

static PetscScalar Source(const Problem *problem, MatStencil node)
{
  const PetscReal k = problem->k, mu = k / PETSC_SQRT2;
  PetscReal       x[3];

  GridPosition(&problem->grid, node, x);
  if (problem->kind == H1) return (5 * PETSC_PI * PETSC_PI - k * k) * Data(problem, node);
  if (problem->kind == H2) return -PetscExpReal(-10 * PetscSqr(DistanceFrom(problem, x, 0.5, 1, 0)));
  if (problem->kind == H3) return -(2 * PetscSinReal(mu * x[0]) + 4 * mu * x[0] * PetscCosReal(mu * x[0])) * PetscCosReal(mu * x[1]);
  if (problem->kind == SOURCE) return k * k * PetscExpReal(-PetscSqr(k * DistanceFromFractions(problem, x, 0.3, 0.27, 0.4)));
  return problem->kind == HV ? -1 : 0;
}

/* The complex stretching of each axis, which differs from 1 in a layer of ten spacings. */
static void Stretch(const Problem *problem, const PetscReal x[3], PetscScalar s[3])
{
  const Grid *grid = &problem->grid;

  for (PetscInt a = 0; a < 3; a++) {
    const PetscReal width = 10 * grid->h[a], toWall = PetscMin(x[a] - grid->low, grid->low + grid->length[a] - x[a]);
    const PetscReal depth = a < grid->dim ? PetscMax(1 - toWall / width, 0) : 0;

    s[a] = problem->walls == PML && depth > 0 ? 1 + problem->i * 15 * depth * depth / (problem->k * width) : 1;
  }
}

/* The index of refraction. It rises to 1.5 in a smooth lens or a sharp disc, five wavelengths wide. Along the last axis it falls to 0.6 in
   the upper half, or to 0.35 through four folded beds. */
static PetscReal Index(const Problem *problem, const PetscReal x[3])
{
  const Grid     *grid   = &problem->grid;
  const PetscReal height = (x[grid->dim - 1] - grid->low) / grid->length[grid->dim - 1];

  if (problem->medium == UNIFORM) return 1;
  if (problem->medium == HALVES) return height > 0.5 ? 0.6 : 1;
  if (problem->medium == BEDS) return 1 - 0.65 / 3 * PetscClipInterval(PetscFloorReal(4 * height + 0.3 * PetscSinReal(9 * x[0])), 0, 3);
  const PetscReal r = problem->k * DistanceFromFractions(problem, x, 0.5, 0.5, 0.5) / (5 * PETSC_PI);

  return r >= 1 ? 1 : problem->medium == DISC ? 1.5 : 1 + 0.5 * PetscSqr(1 - r * r);
}

/* The two parts of an entry, with the coefficients taken midway between its nodes. */
static void Entry(const Problem *problem, MatStencil row, MatStencil column, PetscScalar *stiffness, PetscScalar *mass)
{
  const Grid *grid = &problem->grid;
  PetscReal   x[3], y[3], a;
  PetscScalar k, s[3];

  GridPosition(grid, row, x);
  GridPosition(grid, column, y);
  for (PetscInt axis = 0; axis < 3; axis++) x[axis] = (x[axis] + y[axis]) / 2;
  a = problem->mu != 0 ? 1 + problem->mu * PetscSinReal(problem->m * PETSC_PI * x[0]) * PetscSinReal(problem->n * PETSC_PI * x[1]) : 1;
  k = problem->k * Index(problem, x) * (1 + problem->i * problem->damping);
  Stretch(problem, x, s);
  *stiffness = 0;
  *mass      = -k * k * s[0] * s[1] * s[2] * Mass(grid, row, column);
  for (PetscInt axis = 0; axis < grid->dim; axis++) {
    *stiffness +=
        a * s[(axis + 1) % 3] * s[(axis + 2) % 3] / s[axis] * Stiffness1D(grid, row, column, axis) * MassAcross(grid, row, column, axis);
    if (problem->walls == IMPEDANCE && GridOnFace(grid, row, axis) && Along(row, axis) == Along(column, axis))
      *mass -= problem->i * k * MassAcross(grid, row, column, axis);
  }
}

static PetscErrorCode AssembleRow(const Problem *problem, MatStencil row, Mat A, PetscScalar *rhs)
{
  const Grid *grid = &problem->grid;
  MatStencil  column[27];
  PetscScalar diagonal = 0, stiffness, mass;

  PetscFunctionBeginUser;
  *rhs = 0;
  for (PetscInt e = IsFixed(problem, row) ? -1 : GridNeighbours(grid, row, column) - 1; e >= 0; e--) {
    Entry(problem, row, column[e], &stiffness, &mass);
    /* A hard obstacle cuts its links, and what they carried of the incident wave becomes a source. */
    if (problem->hard && IsSolid(problem, column[e])) {
      *rhs += (stiffness + mass) * Incident(problem, column[e]) - stiffness * Incident(problem, row);
      continue;
    }
    *rhs += Mass(grid, row, column[e]) * Source(problem, column[e]);
    diagonal += SameNode(row, column[e]) ? mass : -stiffness;
    if (IsFixed(problem, column[e])) *rhs -= (stiffness + mass) * Data(problem, column[e]);
    else if (!SameNode(row, column[e]))
      PetscCall(MatSetValuesStencil(A, 1, &row, 1, &column[e], &(PetscScalar){stiffness + mass}, INSERT_VALUES));
  }
  if (IsFixed(problem, row)) {
    diagonal = Stiffness(grid, row, row);
    *rhs     = diagonal * Data(problem, row);
  }
  PetscCall(MatSetValuesStencil(A, 1, &row, 1, &row, &diagonal, INSERT_VALUES));
  PetscFunctionReturn(0);
}

static PetscErrorCode Assemble(const Problem *problem, Mat A, Vec b, Vec exact)
{
  PetscScalar *rhs, *data;
  PetscReal    largest;

  PetscFunctionBeginUser;
  PetscCall(VecGetArrayWrite(b, &rhs));
  PetscCall(VecGetArrayWrite(exact, &data));
  for (PetscInt i = 0; i < GridLocalNodes(&problem->grid); i++) {
    PetscCall(AssembleRow(problem, GridNode(&problem->grid, i), A, &rhs[i]));
    data[i] = Data(problem, GridNode(&problem->grid, i));
  }
  PetscCall(VecRestoreArrayWrite(exact, &data));
  PetscCall(VecRestoreArrayWrite(b, &rhs));
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatSetOption(A, MAT_SYMMETRIC, PETSC_TRUE));
  if (problem->kind == RANDOM) PetscCall(VecSetRandom(b, NULL));
  if (problem->kind == RANDOM) PetscCall(VecShift(b, -0.5 - 0.5 * problem->i));
  PetscCall(VecNorm(b, NORM_INFINITY, &largest));
  PetscCheck(largest != 0, PETSC_COMM_WORLD, PETSC_ERR_ARG_OUTOFRANGE,
             "The right-hand side is zero: the source or the obstacle reaches no free node; change -n, -k or -obstacle");
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  Problem problem;
  DM      dm;
  Mat     A;
  Vec     b, u, exact;
  KSP     ksp;

  PetscFunctionBeginUser;
  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(PetscFMMInitializePackage());
  PetscCall(ReadOptions(&problem, &dm));
  PetscCall(DMCreateMatrix(dm, &A));
  PetscCall(DMCreateGlobalVector(dm, &u));
  PetscCall(VecDuplicate(u, &b));
  PetscCall(VecDuplicate(u, &exact));
  PetscCall(Assemble(&problem, A, b, exact));

  /* FGMRES lets PCFMM use single precision and an adaptive boundary solve, which GMRES does not. */
  PetscCall(CreateSolver(dm, A, A, KSPFGMRES, &ksp));
  PetscCall(SolveAndReport(ksp, b, u));
  if (IsSolutionKnown(&problem)) PetscCall(ReportError(u, exact));
  PetscCall(WriteOnRequest(u));

  PetscCall(KSPDestroy(&ksp));
  PetscCall(VecDestroy(&exact));
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&u));
  PetscCall(MatDestroy(&A));
  PetscCall(DMDestroy(&dm));
  PetscCall(PetscFinalize());
  return 0;
}
