/* A matrix in any numbering, with no DM, takes at most one more iteration than on its grid. What is no lattice is refused with its own
   cure. -print lists the counts. */
#include "support/problem.h"
#include <petscdmstag.h>

typedef enum { BY_RANKS, COMPACT, SHUFFLED, SHUFFLED_COMPACT, BANDED, ORDERS } Order;

static const char *const orders[] = {"rank by rank", "compact", "shuffled", "shuffled and compact", "of least bandwidth"};

static double Islands(PetscInt dim, const double x[3], const double parameter[3])
{
  return -Holes(dim, x, parameter) * (x[0] < 0.5 ? 1 : -1) + (fabs(x[0] - 0.5) < 0.04);
}

/* Throats and dead ends a node or two wide. */
static double Rock(PetscInt dim, const double x[3], const double parameter[3])
{
  double sum = 0;

  for (int i = 0; i < 48; i += 4)
    sum += cos(parameter[0] * ((Uniform(1, i) - 0.5) * x[0] + (Uniform(2, i) - 0.5) * x[1] + (dim - 2) * (Uniform(3, i) - 0.5) * x[2]) + i);
  return sum - parameter[1];
}

typedef struct {
  Operator op;
  PetscInt n[3], fields;
} Case;

static const Case cases[] = {
    {{.name = "Q1", "DN"}, .n = {41, 37, 1}},
    {{.name = "Q1, columns kept", "D", .keepColumns = PETSC_TRUE}, .n = {41, 37, 1}},
    {{.name = "Q1, unequal spacings", "DN", .spacing = {1, 3}}, .n = {41, 37, 1}},
    {{.name = "differences, disc", "D", VERTEX_CENTRED, .solid = Disc}, .n = {41, 37, 1}},
    {{.name = "periodic", "P", CELL_CENTRED}, .n = {41, 37, 1}},
    {{.name = "channel, Q1", "PPDN"}, .n = {41, 37, 1}},
    {{.name = "ghost cells", "GH", CELL_CENTRED}, .n = {41, 37, 1}},
    {{.name = "stretched, columns kept", "D", VERTEX_CENTRED, .keepColumns = PETSC_TRUE, .stretch = 2}, .n = {41, 37, 1}},
    {{.name = "mixed derivative", "D", VERTEX_CENTRED, .shear = 0.4}, .n = {41, 37, 1}},
    {{.name = "jump", "EN", CELL_CENTRED, .coefficient = Jump, .parameter = {1e3}}, .n = {41, 37, 1}},
    {{.name = "two fields", "DN"}, .n = {41, 37, 1}, 2},
    {{.name = "obstacles", "PPEN", CELL_CENTRED, .solid = Holes, .parameter = {0, 3}, .insulated = PETSC_TRUE}, .n = {61, 57, 1}},
    {{.name = "islands", "E", VERTEX_CENTRED, .spacing = {1, 2}, .solid = Islands, .parameter = {0, 4}}, .n = {61, 57, 1}},
    {{.name = "two chambers", "E", CELL_CENTRED, .solid = Wall, .insulated = PETSC_TRUE}, .n = {61, 57, 1}},
    {{.name = "line", "DN", VERTEX_CENTRED}, .n = {300, 1, 1}},
    {{.name = "strip", "EENN", CELL_CENTRED}, .n = {90, 2, 1}},
    {{.name = "Q1 on cubes", "DN"}, .n = {15, 14, 13}},
    {{.name = "Q1 on cubes, three planes", "DNNNNN"}, .n = {15, 14, 3}},
    {{.name = "Q1 on bricks", "DN", .spacing = {1, 1.2, 1.5}}, .n = {15, 14, 13}},
    {{.name = "3D channel", "PPEEPP", CELL_CENTRED}, .n = {15, 14, 13}},
    {{.name = "slab", "EENNNN", CELL_CENTRED}, .n = {20, 19, 2}},
    {{.name = "film on a wall, columns kept", "NDDENN", VERTEX_CENTRED, .keepColumns = PETSC_TRUE}, .n = {2, 21, 11}},
    {{.name = "rock", "E", CELL_CENTRED, .solid = Rock, .parameter = {36, 0.5}}, .n = {21, 20, 19}},
};

static PetscErrorCode HasLinks(Mat A, PetscInt row, PetscBool *links)
{
  const PetscScalar *value;
  const PetscInt    *column;
  PetscInt           n;

  PetscFunctionBeginUser;
  *links = PETSC_FALSE;
  PetscCall(MatGetRow(A, row, &n, &column, &value));
  for (PetscInt e = 0; e < n; e++) *links = (PetscBool)(*links || (column[e] != row && value[e] != 0));
  PetscCall(MatRestoreRow(A, row, &n, &column, &value));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The rows in their new order. Shuffling deals the nodes of all ranks out afresh. */
static PetscErrorCode ListRows(Mat A, PetscInt fields, Order order, IS *rows)
{
  const PetscInt *kept;
  PetscInt        first, end, n = 0, total, *node, *key;
  IS              own, all;

  PetscFunctionBeginUser;
  PetscCall(MatGetOwnershipRange(A, &first, &end));
  PetscCall(PetscMalloc1(end - first + 1, &node));
  for (PetscInt row = first; row < end; row += fields) {
    PetscBool links = PETSC_TRUE;

    if (order == COMPACT || order == SHUFFLED_COMPACT) PetscCall(HasLinks(A, row, &links));
    if (links) node[n++] = row / fields;
  }
  PetscCall(ISCreateGeneral(PETSC_COMM_WORLD, n, node, PETSC_OWN_POINTER, &own));
  PetscCall(ISAllGather(own, &all));
  PetscCall(ISGetSize(all, &total));
  PetscCall(ISGetIndices(all, &kept));
  PetscCall(PetscMalloc2(total, &node, total, &key));
  for (PetscInt i = 0; i < total; i++) {
    node[i] = kept[i];
    key[i]  = order < SHUFFLED ? i : (PetscInt)(1e9 * Uniform(7, i));
  }
  PetscCall(PetscSortIntWithArray(total, key, node));
  PetscCallMPI(MPI_Scan(&n, &end, 1, MPIU_INT, MPI_SUM, PETSC_COMM_WORLD));
  PetscCall(ISCreateBlock(PETSC_COMM_WORLD, fields, n, node + end - n, PETSC_COPY_VALUES, rows));
  PetscCall(PetscFree2(node, key));
  PetscCall(ISRestoreIndices(all, &kept));
  PetscCall(ISDestroy(&all));
  PetscCall(ISDestroy(&own));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Reverse Cuthill-McKee within each rank. Its differences of numbers change slowly, like those of a wide stencil on some other grid. */
static PetscErrorCode ListBanded(Mat A, PetscInt fields, IS *rows)
{
  const PetscInt *order;
  PetscInt        first, end, n = 0, *node;
  IS              local, columns;
  Mat             own;

  PetscFunctionBeginUser;
  PetscCall(MatGetOwnershipRange(A, &first, &end));
  PetscCall(MatGetDiagonalBlock(A, &own));
  PetscCall(MatGetOrdering(own, MATORDERINGRCM, &local, &columns));
  PetscCall(ISGetIndices(local, &order));
  PetscCall(PetscMalloc1(end - first + 1, &node));
  for (PetscInt i = 0; i < end - first; i++)
    if (order[i] % fields == 0) node[n++] = (first + order[i]) / fields;
  PetscCall(ISCreateBlock(PETSC_COMM_WORLD, fields, n, node, PETSC_OWN_POINTER, rows));
  PetscCall(ISRestoreIndices(local, &order));
  PetscCall(ISDestroy(&local));
  PetscCall(ISDestroy(&columns));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Takes over the matrix, and solves for a right-hand side in its range, by FGMRES to 1e-8 unless options say otherwise. */
static PetscErrorCode Solve(Mat A, const char options[], PetscInt *iterations)
{
  System   system = {.A = A};
  PetscInt first, end;
  PC       pc;

  PetscFunctionBeginUser;
  PetscCall(MatCreateVecs(A, &system.x, &system.b));
  PetscCall(VecGetOwnershipRange(system.x, &first, &end));
  for (PetscInt i = first; i < end; i++) PetscCall(VecSetValue(system.x, i, RandomScalar(3, i), INSERT_VALUES));
  PetscCall(VecAssemblyBegin(system.x));
  PetscCall(VecAssemblyEnd(system.x));
  PetscCall(MatMult(A, system.x, system.b));
  PetscCall(KSPCreate(PETSC_COMM_WORLD, &system.ksp));
  PetscCall(KSPSetOperators(system.ksp, A, A));
  PetscCall(KSPSetType(system.ksp, KSPFGMRES));
  PetscCall(KSPSetTolerances(system.ksp, 1e-8, PETSC_DEFAULT, PETSC_DEFAULT, 200));
  PetscCall(KSPGetPC(system.ksp, &pc));
  PetscCall(PCSetType(pc, PCFMM));
  PetscCall(PushOptions(options));
  PetscCall(KSPSetFromOptions(system.ksp));
  PetscCall(SystemSolve(&system, iterations));
  PetscCall(PopOptions());
  PetscCall(SystemDestroy(&system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Renumber(Mat A, PetscInt fields, Order order, Mat *B)
{
  IS rows;

  PetscFunctionBeginUser;
  PetscCall(order == BANDED ? ListBanded(A, fields, &rows) : ListRows(A, fields, order, &rows));
  PetscCall(MatCreateSubMatrix(A, rows, rows, MAT_INITIAL_MATRIX, B));
  PetscCall(MatSetDM(*B, NULL));
  PetscCall(ISDestroy(&rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The matrix has its DM. */
static PetscErrorCode CheckOrders(const char name[], Mat A, PetscInt fields, PetscBool print)
{
  PetscInt natural = 0, iterations = 0;

  PetscFunctionBeginUser;
  PetscCall(PetscObjectReference((PetscObject)A));
  PetscCall(Solve(A, "", &natural));
  if (print) PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%-28s %3d:", name, (int)natural));
  for (int order = 0; order < ORDERS; order++) {
    Mat B;

    PetscCall(Renumber(A, fields, (Order)order, &B));
    PetscCall(Solve(B, "", &iterations));
    if (print) PetscCall(PetscPrintf(PETSC_COMM_WORLD, " %3d%s", (int)iterations, order + 1 < ORDERS ? "" : "\n"));
    else Expect(iterations <= natural + 1, "%s, %s: %d iterations, for %d on its grid", name, orders[order], (int)iterations, (int)natural);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckCase(const Case *c, PetscBool print)
{
  const Operator fields[2] = {c->op, c->op};
  System         system;

  PetscFunctionBeginUser;
  PetscCall(SystemCreate(&(Problem){.n = {c->n[0], c->n[1], c->n[2]}, PetscMax(c->fields, 1), fields}, 1, &system));
  PetscCall(CheckOrders(c->op.name, system.A, PetscMax(c->fields, 1), print));
  PetscCall(SystemDestroy(&system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds g g^T, where g is a difference quotient on n faces. The normal velocity on the walls is held, so those faces drop out. */
static PetscErrorCode AddSquare(DM dm, Mat A, PetscInt n, const DMStagStencil face[], const PetscScalar g[])
{
  PetscInt extent[3];

  PetscFunctionBeginUser;
  PetscCall(DMStagGetGlobalSizes(dm, &extent[0], &extent[1], &extent[2]));
  for (PetscInt i = 0; i < n * n; i++) {
    PetscBool free = PETSC_TRUE;

    for (int side = 0; side < 2; side++) {
      const DMStagStencil f    = face[side ? i / n : i % n];
      const PetscInt      x[3] = {f.i, f.j, f.k}, normal = f.loc == DMSTAG_LEFT ? 0 : f.loc == DMSTAG_DOWN ? 1 : 2;

      for (PetscInt a = 0; a < 3; a++) free = (PetscBool)(free && x[a] >= (a == normal) && x[a] < PetscMax(extent[a], 1));
    }
    if (free)
      PetscCall(DMStagMatSetValuesStencil(dm, A, 1, &face[i / n], 1, &face[i % n], &(PetscScalar){g[i / n] * g[i % n]}, ADD_VALUES));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static DMStagStencil Face(const PetscInt x[3], PetscInt normal, PetscInt axis, PetscInt step)
{
  return (DMStagStencil){normal == 0   ? DMSTAG_LEFT
                         : normal == 1 ? DMSTAG_DOWN
                                       : DMSTAG_BACK,
                         x[0] + step * (axis == 0), x[1] + step * (axis == 1), x[2] + step * (axis == 2), 0};
}

/* The viscous energy of one element and of its lower edges: that of the symmetric gradient, or of the whole one. */
static PetscErrorCode AddElement(DM dm, Mat A, PetscInt dim, const PetscInt x[3], PetscBool stress)
{
  const PetscScalar normal = stress ? PETSC_SQRT2 : 1, g[4] = {1, -1, 1, -1};

  PetscFunctionBeginUser;
  for (PetscInt a = 0; a < dim; a++) {
    PetscCall(AddSquare(dm, A, 2, (DMStagStencil[]){Face(x, a, a, 1), Face(x, a, a, 0)}, (PetscScalar[]){normal, -normal}));
    for (PetscInt b = 0; b < a; b++) {
      const DMStagStencil face[4] = {Face(x, a, b, 0), Face(x, a, b, -1), Face(x, b, a, 0), Face(x, b, a, -1)};

      PetscCall(AddSquare(dm, A, stress ? 4 : 2, face, g));
      if (!stress) PetscCall(AddSquare(dm, A, 2, face + 2, g));
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckStaggered(PetscInt dim, PetscBool stress, PetscBool print)
{
  const DMBoundaryType none   = DM_BOUNDARY_NONE;
  PetscInt             low[3] = {0}, width[3], extra[3], any = PETSC_DECIDE;
  DM                   dm;
  Mat                  A;

  PetscFunctionBeginUser;
  if (dim == 2) PetscCall(DMStagCreate2d(PETSC_COMM_WORLD, none, none, 33, 30, any, any, 0, 1, 0, DMSTAG_STENCIL_BOX, 1, NULL, NULL, &dm));
  else
    PetscCall(DMStagCreate3d(PETSC_COMM_WORLD, none, none, none, 12, 11, 10, any, any, any, 0, 0, 1, 0, DMSTAG_STENCIL_BOX, 1, NULL, NULL,
                             NULL, &dm));
  PetscCall(DMSetUp(dm));
  PetscCall(DMCreateMatrix(dm, &A));
  PetscCall(DMStagGetCorners(dm, &low[0], &low[1], &low[2], &width[0], &width[1], &width[2], &extra[0], &extra[1], &extra[2]));
  for (PetscInt a = 0; a < 3; a++) width[a] = a < dim ? width[a] + extra[a] : 1;
  for (PetscInt e = 0; e < width[0] * width[1] * width[2]; e++)
    PetscCall(AddElement(dm, A, dim,
                         (PetscInt[]){low[0] + e % width[0], low[1] + e / width[0] % width[1], low[2] + e / width[0] / width[1]}, stress));
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatShift(A, 1e-3));
  PetscCall(CheckOrders(stress ? "staggered stress" : "staggered Laplacian", A, 1, print));
  PetscCall(MatDestroy(&A));
  PetscCall(DMDestroy(&dm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Links by some steps, and by their opposites, on a square in the natural ordering. The nodes beyond it are held. */
typedef struct {
  PetscInt side, steps;
  struct {
    PetscInt i, j;
    double   value;
  } step[8];
  PetscInt fields;
  double   coupling; /* between the fields */
} Stencil;

static PetscErrorCode Assemble(const Stencil *s, Mat *A)
{
  const PetscInt fields = PetscMax(s->fields, 1), rows = s->side * s->side * fields;
  PetscInt       first, end;

  PetscFunctionBeginUser;
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, rows, rows, 17 * fields, NULL, 17 * fields, NULL, A));
  PetscCall(MatGetOwnershipRange(*A, &first, &end));
  for (PetscInt row = first; row < end; row++) {
    for (PetscInt e = 0; e < 2 * s->steps * fields; e++) {
      const PetscInt k = e / fields / 2, sign = e / fields % 2 ? 1 : -1, f = e % fields;
      const PetscInt i = row / fields % s->side + sign * s->step[k].i, j = row / fields / s->side + sign * s->step[k].j;
      const double   value = s->step[k].value * (f == row % fields ? 1 : s->coupling);

      PetscCall(MatSetValue(*A, row, row - row % fields + f, value, ADD_VALUES));
      if (i >= 0 && i < s->side && j >= 0 && j < s->side)
        PetscCall(MatSetValue(*A, row, (j * s->side + i) * fields + f, -value, ADD_VALUES));
    }
  }
  PetscCall(MatAssemblyBegin(*A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckStencil(const char name[], const Stencil *stencil, PetscInt most, PetscBool print)
{
  PetscInt iterations = 0;
  Mat      A;

  PetscFunctionBeginUser;
  PetscCall(Assemble(stencil, &A));
  PetscCall(CheckOrders(name, A, 1, print));
  PetscCall(Solve(A, "-ksp_type cg -ksp_norm_type unpreconditioned -ksp_rtol 1e-6", &iterations));
  Expect(iterations <= most, "%s: %d iterations", name, (int)iterations);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sixth order, with the one-sided row that people put next to a wall; here only by the left one. */
static PetscErrorCode CheckOneSided(void)
{
  const double  closure[] = {70, 486, -855, 670, -324, 90, -11};
  const Stencil stencil   = {.side = 44, 6, {{1, 0, 270}, {0, 1, 270}, {2, 0, -27}, {0, 2, -27}, {3, 0, 2}, {0, 3, 2}}};
  PetscInt      first, end, iterations = 0;
  Mat           A;

  PetscFunctionBeginUser;
  PetscCall(Assemble(&stencil, &A));
  PetscCall(MatSetOption(A, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  PetscCall(MatGetOwnershipRange(A, &first, &end));
  for (PetscInt row = first; row < end; row++)
    for (PetscInt i = 0; i < LENGTH(closure) && row % stencil.side == 0; i++)
      PetscCall(MatSetValue(A, row, row + i, closure[i] + (i ? 0 : 490), INSERT_VALUES));
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscCall(Solve(A, "", &iterations));
  Expect(iterations <= 13, "One-sided rows: %d iterations", (int)iterations);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Blocks that end within a line of the grid take as many iterations as when they are solved by LU. */
static PetscErrorCode CheckBlocks(const Stencil *stencil, const char method[])
{
  PetscInt iterations[2] = {0, 0};
  char     options[200];

  PetscFunctionBeginUser;
  for (int exact = 0; exact < 2; exact++) {
    Mat A;

    PetscCall(PetscSNPrintf(options, sizeof(options), "%s -sub_pc_type %s", method, exact ? "lu" : "fmm"));
    PetscCall(Assemble(stencil, &A));
    PetscCall(Solve(A, options, &iterations[exact]));
  }
  Expect(iterations[0] <= iterations[1] + 1, "%s: %d iterations, and %d with LU", method, (int)iterations[0], (int)iterations[1]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Takes over the matrix. */
static PetscErrorCode CheckRefused(Mat A, const char words[])
{
  PC pc;

  PetscFunctionBeginUser;
  PetscCall(PCCreate(PETSC_COMM_WORLD, &pc));
  PetscCall(PCSetType(pc, PCFMM));
  PetscCall(PCSetOperators(pc, A, A));
  ExpectError(PCSetUp(pc), words);
  PetscCall(PCDestroy(&pc));
  PetscCall(MatDestroy(&A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A band along the diagonal of a large square. */
static PetscErrorCode AssembleBand(PetscInt rows, Mat *A)
{
  PetscInt first, end;

  PetscFunctionBeginUser;
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, rows, rows, 5, NULL, 5, NULL, A));
  PetscCall(MatGetOwnershipRange(*A, &first, &end));
  for (PetscInt row = first; row < end; row++) {
    /* Rows go along lines of five nodes, each of which begins one node further on than the last. */
    const PetscInt i = row % 5, column[5] = {row, i ? row - 1 : -1, i < 4 ? row + 1 : -1, i ? row + 4 : -1, i < 4 ? row - 4 : -1};

    for (int e = 0; e < 5; e++)
      if (column[e] < rows) PetscCall(MatSetValue(*A, row, column[e], e ? -1 : 4, INSERT_VALUES));
  }
  PetscCall(MatAssemblyBegin(*A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Shuffles the nodes, and forgets the block size. */
static PetscErrorCode AssembleInterlaced(const Stencil *stencil, Mat *A)
{
  PetscInt rows;
  Mat      B;

  PetscFunctionBeginUser;
  PetscCall(Assemble(stencil, A));
  PetscCall(Renumber(*A, stencil->fields, SHUFFLED, &B));
  PetscCall(MatDestroy(A));
  PetscCall(MatGetLocalSize(B, &rows, NULL));
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, rows, rows, PETSC_DETERMINE, PETSC_DETERMINE, 1, NULL, 0, NULL, A));
  PetscCall(MatAssemblyBegin(*A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAXPY(*A, 1, B, DIFFERENT_NONZERO_PATTERN));
  PetscCall(MatDestroy(&B));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The graph of two fields is also that of a slab two nodes thick. The coupling has two eigenvalues, and each takes its iterations. */
static PetscErrorCode CheckInterlaced(void)
{
  PetscInt iterations = 0;
  Mat      A;

  PetscFunctionBeginUser;
  PetscCall(AssembleInterlaced(&(Stencil){36, 4, {{1, 0, 1}, {0, 1, 1}, {1, 1, 1}, {1, -1, 1}}, 2, 0.5}, &A));
  PetscCall(Solve(A, "", &iterations));
  Expect(iterations <= 7, "Two fields with no block size: %d iterations", (int)iterations);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckRefusals(void)
{
  Mat A, B;

  PetscFunctionBeginUser;
  PetscCall(Assemble(&(Stencil){.side = 40, 6, {{1, 0, 1}, {0, 1, 1}, {7, 1, 1}, {1, 9, 1}, {6, 5, 1}, {5, -8, 1}}}, &A));
  PetscCall(CheckRefused(A, "no stencil that PCFMM knows"));
  PetscCall(AssembleBand(20000, &A));
  PetscCall(Renumber(A, 1, SHUFFLED, &B));
  PetscCall(MatDestroy(&A));
  PetscCall(CheckRefused(B, "lie thinly"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunTest(void)
{
  const Stencil plain = {.side = 47, 2, {{1, 0, 1}, {0, 1, 1}}};
  PetscBool     print = PETSC_FALSE;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-print", &print, NULL));
  for (PetscInt c = 0; c < LENGTH(cases); c++) PetscCall(CheckCase(&cases[c], print));
  for (int i = 0; i < 4; i++) PetscCall(CheckStaggered(2 + i / 2, (PetscBool)(i % 2), print));
  PetscCall(CheckStencil("fourth order", &(Stencil){.side = 45, 4, {{1, 0, 16}, {0, 1, 16}, {2, 0, -1}, {0, 2, -1}}}, 8, print));
  PetscCall(CheckStencil("sixth order",
                         &(Stencil){.side = 45, 6, {{1, 0, 270}, {0, 1, 270}, {2, 0, -27}, {0, 2, -27}, {3, 0, 2}, {0, 3, 2}}}, 10, print));
  PetscCall(CheckStencil("fourth order, unequal spacings", &(Stencil){.side = 48, 4, {{1, 0, 16}, {0, 1, 4}, {2, 0, -1}, {0, 2, -0.25}}}, 8,
                         print));
  PetscCall(CheckStencil("triangles", &(Stencil){.side = 45, 3, {{1, 0, 1}, {0, 1, 1}, {1, -1, -0.02}}}, 6, print));
  PetscCall(CheckBlocks(&plain, "-pc_type bjacobi -pc_bjacobi_local_blocks 4"));
  /* With no partitioner: Debian's Scotch hangs under 64-bit indices. */
  PetscCall(CheckBlocks(&plain, "-pc_type asm -pc_asm_local_blocks 3 -mat_partitioning_type current"));
  PetscCall(CheckOneSided());
  PetscCall(CheckInterlaced());
  PetscCall(CheckRefusals());
  PetscFunctionReturn(PETSC_SUCCESS);
}
