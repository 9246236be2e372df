/* Linear elements on unstructured meshes, under the continuum kernel. In 3D that is named, since the graphs are those of grids. -only
   <name> picks cases, -sizes <n,n,n,n> sets the sides (two in 2D, two in 3D; 0 leaves one out), and -print lists the counts. */
#include "support/problem.h"
#include "fmm/util/grid.h"

typedef struct {
  const char *name;
  PetscInt    dim, most; /* iterations */
  double      jitter;    /* of the nodes, in spacings */
  double      warp;      /* of the whole box, which grades the mesh and curves its sides */
  double      dirichlet; /* the boundary is fixed where x is at most this, and is else of Neumann type */
  double      shift;
  double      grading; /* nodes crowd towards the origin as this power, or towards the lower faces if it is negative */
  double      jump;    /* the coefficient on the dark squares of a chessboard, if it is not zero */
  PetscInt    squares; /* along a side of that; with none the coefficient goes smoothly from 1 to the jump */
} Case;

static const Case cases[] = {
    {"good, Dirichlet", 2, 6, 0.15, 0.1, .dirichlet = 1},
    {"good, mixed", 2, 8, 0.15, 0.1, .dirichlet = 0.4},
    {"good, one side", 2, 8, 0.15, 0.1, .dirichlet = 0},
    {"good, Neumann", 2, 5, 0.15, 0.1, .dirichlet = -1},
    {"good, shifted", 2, 7, 0.15, 0.1, -1, .shift = 300},
    {"regular, Dirichlet", 3, 5, 0, 0.05, .dirichlet = 1},
    {"regular, mixed", 3, 6, 0, 0.05, .dirichlet = 0.4},
    {"rough, Dirichlet", 3, 5, 0.24, 0.1, .dirichlet = 1},
    {"rough, mixed", 3, 6, 0.24, 0.1, .dirichlet = 0.4},
    {"graded to a corner", 2, 12, 0.15, 0, 0.4, .grading = 3},
    {"graded to a corner", 3, 6, 0.15, 0, 1, .grading = 2},
    {"graded to two sides", 2, 7, 0.15, 0, 1, .grading = -2},
    {"jump of 2", 2, 6, 0.15, 0.1, 1, .jump = 2, .squares = 2},
    {"jump of 1.1", 2, 7, 0.15, 0.1, 0.4, .jump = 1.1, .squares = 3},
    {"jump of 1000", 2, 13, 0.15, 0.1, 0.4, .jump = 1000, .squares = 2},
    {"jump of 10", 3, 5, 0.15, 0.1, 1, .jump = 10, .squares = 2},
    {"smooth contrast", 2, 60, 0.15, 0.1, 0.4, .jump = 30},
    {"fine chessboard", 2, 14, 0.15, 0.1, 1, .jump = 10, .squares = 16},
};

typedef struct {
  const Case *c;
  PetscInt    n[3], total;
} Mesh;

/* Nodes are numbered by a stride that is prime to their number, so that no lattice is left. */
static PetscInt Number(const Mesh *mesh, const PetscInt node[3])
{
  return (PetscInt)((PetscInt64)FMMRavel(mesh->n, node) * 7919 % mesh->total);
}

static PetscBool OnFace(const Mesh *mesh, const PetscInt node[3], PetscInt a)
{
  return (PetscBool)(a < mesh->c->dim && (node[a] == 0 || node[a] == mesh->n[a] - 1));
}

static PetscBool IsFixed(const Mesh *mesh, const PetscInt node[3])
{
  return (PetscBool)((OnFace(mesh, node, 0) || OnFace(mesh, node, 1) || OnFace(mesh, node, 2)) &&
                     (double)node[0] <= mesh->c->dirichlet * (double)(mesh->n[0] - 1));
}

static void Position(const Mesh *mesh, const PetscInt node[3], double x[3])
{
  double u[3] = {0, 0, 0};

  for (PetscInt a = 0; a < (mesh->c->dim == 2 ? 2 : 3); a++)
    u[a] =
        ((double)node[a] + !OnFace(mesh, node, a) * mesh->c->jitter * (2 * Uniform(a, Number(mesh, node)) - 1)) / (double)(mesh->n[a] - 1);
  const double radius = fmax(u[0], fmax(u[1], u[2]));

  for (PetscInt a = 0; a < 3 && mesh->c->grading != 0; a++) u[a] *= pow(mesh->c->grading > 0 ? radius : u[a], fabs(mesh->c->grading) - 1);
  for (PetscInt a = 0; a < 3; a++) x[a] = a < mesh->c->dim ? u[a] + mesh->c->warp * sin(3 * u[(a + 1) % mesh->c->dim] + 2 * u[a]) : 0;
}

/* The gradients of a simplex's hat functions, from the cofactors of its edges. Returns its volume. */
static double Gradients(PetscInt dim, double x[4][3], double gradient[4][3])
{
  double edge[3][3] = {{0}, {0}, {0, 0, 1}}, determinant = 0;

  for (PetscInt e = 0; e < 3 * dim; e++) edge[e / 3][e % 3] = x[1 + e / 3][e % 3] - x[0][e % 3];
  for (int e = 0; e < 9; e++) {
    const double *u = edge[(e / 3 + 1) % 3], *v = edge[(e / 3 + 2) % 3];

    gradient[1 + e / 3][e % 3] = u[(e + 1) % 3] * v[(e + 2) % 3] - u[(e + 2) % 3] * v[(e + 1) % 3];
    determinant += e < 3 ? edge[0][e] * gradient[1][e] : 0;
  }
  for (int a = 0; a < 3; a++) gradient[0][a] = 0;
  for (PetscInt e = 0; e < 3 * dim; e++) gradient[0][e % 3] -= gradient[1 + e / 3][e % 3] /= determinant;
  return fabs(determinant) / (dim == 2 ? 2 : 6);
}

static double Coefficient(const Mesh *mesh, const PetscInt cell[3])
{
  PetscInt colour = 0;

  if (mesh->c->jump == 0) return 1;
  if (!mesh->c->squares)
    return pow(mesh->c->jump, sin(M_PI * (double)cell[0] / (double)mesh->n[0]) * sin(M_PI * (double)cell[1] / (double)mesh->n[1]));
  for (PetscInt a = 0; a < mesh->c->dim; a++) colour += cell[a] * mesh->c->squares / (mesh->n[a] - 1);
  return colour % 2 ? mesh->c->jump : 1;
}

/* Simplex `path` of a cell walks from one corner to the opposite one. In 2D the diagonal is drawn at random. */
static PetscErrorCode AddSimplex(const Mesh *mesh, const PetscInt cell[3], PetscInt path, System *system)
{
  const PetscInt dim = mesh->c->dim, flipped = dim == 2 && Uniform(9, Number(mesh, cell)) < 0.5;
  PetscInt       node[3] = {cell[0] + flipped, cell[1], cell[2]}, row[4];
  double         x[4][3], gradient[4][3], volume;
  PetscScalar    matrix[16], load[4];

  PetscFunctionBeginUser;
  for (PetscInt v = 0; v <= dim; v++) {
    const PetscInt axis = (path + (path < dim ? v : 2 * v)) % dim;

    Position(mesh, node, x[v]);
    row[v] = IsFixed(mesh, node) ? -1 : Number(mesh, node);
    node[axis] += flipped && !axis ? -1 : 1;
  }
  volume = Gradients(dim, x, gradient);
  for (PetscInt i = 0; i <= dim; i++) {
    load[i] = volume / (double)(dim + 1);
    for (PetscInt j = 0; j <= dim; j++)
      matrix[i * (dim + 1) + j] = Coefficient(mesh, cell) * volume *
                                  (gradient[i][0] * gradient[j][0] + gradient[i][1] * gradient[j][1] + gradient[i][2] * gradient[j][2] +
                                   mesh->c->shift * (1 + (i == j)) / (double)((dim + 1) * (dim + 2)));
  }
  PetscCall(MatSetValues(system->A, dim + 1, row, dim + 1, row, matrix, ADD_VALUES));
  PetscCall(VecSetValues(system->b, dim + 1, row, load, ADD_VALUES));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Each rank adds the cells at its own nodes. The caller frees the coordinates. */
static PetscErrorCode Assemble(const Mesh *mesh, System *system, PetscReal **coordinates)
{
  const PetscInt dim = mesh->c->dim;
  PetscInt       first, end, node[3];

  PetscFunctionBeginUser;
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, mesh->total, mesh->total, 15, NULL, 15, NULL, &system->A));
  PetscCall(MatCreateVecs(system->A, &system->x, &system->b));
  PetscCall(VecSetOption(system->b, VEC_IGNORE_NEGATIVE_INDICES, PETSC_TRUE));
  PetscCall(MatGetOwnershipRange(system->A, &first, &end));
  PetscCall(PetscMalloc1(dim * (end - first), coordinates));
  for (PetscInt i = 0; i < mesh->total; i++) {
    double x[3];

    FMMUnravel(mesh->n, i, node);
    if (Number(mesh, node) < first || Number(mesh, node) >= end) continue;
    Position(mesh, node, x);
    PetscCall(PetscArraycpy(*coordinates + (Number(mesh, node) - first) * dim, x, dim));
    if (IsFixed(mesh, node)) PetscCall(MatSetValue(system->A, Number(mesh, node), Number(mesh, node), 1, ADD_VALUES));
    if (!FMMInside(mesh->n, (PetscInt[]){node[0] + 1, node[1] + 1, node[2] + dim - 2})) continue;
    for (PetscInt path = 0; path < (dim == 2 ? 2 : 6); path++) PetscCall(AddSimplex(mesh, node, path, system));
  }
  PetscCall(MatAssemblyBegin(system->A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(system->A, MAT_FINAL_ASSEMBLY));
  PetscCall(VecAssemblyBegin(system->b));
  PetscCall(VecAssemblyEnd(system->b));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* CG with a unit source, or GMRES with a random solution. The coordinates come before the options in one, and after in the other. */
static PetscErrorCode Check(const Case *c, PetscInt side, PetscBool cg, PetscBool print)
{
  const Mesh mesh        = {c, {side, side, c->dim == 3 ? side : 1}, side * side * (c->dim == 3 ? side : 1)};
  System     system      = {0};
  PetscReal *coordinates = NULL;
  PetscInt   rows, iterations = 0;
  PC         pc;

  PetscFunctionBeginUser;
  PetscCall(Assemble(&mesh, &system, &coordinates));
  PetscCall(VecSetRandom(system.x, NULL));
  if (!cg || c->dirichlet < 0) PetscCall(MatMult(system.A, system.x, system.b));
  PetscCall(KSPCreate(PETSC_COMM_WORLD, &system.ksp));
  PetscCall(KSPSetOperators(system.ksp, system.A, system.A));
  PetscCall(KSPSetType(system.ksp, cg ? KSPCG : KSPGMRES));
  PetscCall(KSPSetNormType(system.ksp, KSP_NORM_UNPRECONDITIONED));
  PetscCall(KSPSetTolerances(system.ksp, 1e-6, 0, PETSC_DEFAULT, 300));
  PetscCall(KSPGetPC(system.ksp, &pc));
  PetscCall(PetscOptionsSetValue(NULL, "-pc_type", PCFMM));
  PetscCall(PetscOptionsSetValue(NULL, "-pc_fmm_kernel", c->dim == 3 ? "continuum" : "auto"));
  PetscCall(VecGetLocalSize(system.x, &rows));
  if (!cg) PetscCall(KSPSetFromOptions(system.ksp));
  PetscCall(PCSetCoordinates(pc, c->dim, rows, coordinates));
  PetscCall(PetscFree(coordinates));
  if (cg) PetscCall(KSPSetFromOptions(system.ksp));
  PetscCall(SystemSolve(&system, &iterations));
  if (print) PetscCall(PetscPrintf(PETSC_COMM_WORLD, " %3" PetscInt_FMT, iterations));
  else Expect(iterations <= c->most, "%s, side %" PetscInt_FMT ": %" PetscInt_FMT " iterations", c->name, side, iterations);
  PetscCall(SystemDestroy(&system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunTest(void)
{
  PetscInt  side[4] = {24, 130, 9, 22}, sides = 4;
  PetscBool print    = PETSC_FALSE;
  char      only[64] = "";

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetIntArray(NULL, NULL, "-sizes", side, &sides, NULL));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-print", &print, NULL));
  PetscCall(PetscOptionsGetString(NULL, NULL, "-only", only, sizeof(only), NULL));
  for (const Case *c = cases; c < cases + LENGTH(cases); c++) {
    const PetscInt *sizes = side + 2 * (c->dim - 2);

    if (!strstr(c->name, only)) continue;
    if (print) PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%-20s", c->name));
    /* Varying coefficients and thin elements are slow, and their counts grow with the mesh. They take the smaller size only. */
    for (PetscInt run = 0; run < 4; run++)
      if (sizes[run / 2] && (run < 2 || (c->jump == 0 && c->grading >= 0)))
        PetscCall(Check(c, sizes[run / 2], (PetscBool)(run % 2 == 0), print));
    if (print) PetscCall(PetscPrintf(PETSC_COMM_WORLD, "\n"));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
