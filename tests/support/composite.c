/* The matrix of a Composite, its solve, and its solution by LU. Every rank knows the coefficient of all cells. */
#include "composite.h"
#include "fmm/util/grid.h"
#include <petscfmm.h>

typedef struct {
  const Composite *composite;
  PetscInt         dim, cells, rows;
  double          *k;   /* zero in solids */
  PetscInt        *row; /* of each cell, or -1 */
  PetscInt         well[2];
} Cells;

static double OrOne(double value)
{
  return value != 0 ? value : 1;
}

static double Centre(const Cells *cells, PetscInt cell, PetscInt a)
{
  PetscInt x[3];

  FMMUnravel(cells->composite->n, cell, x);
  return ((double)x[a] + 0.5) / (double)cells->composite->n[a];
}

/* Relative to the widest cell, which is in the middle. */
static double Width(const Cells *cells, PetscInt cell, PetscInt a)
{
  return a < cells->dim ? pow(OrOne(cells->composite->stretch), -fabs(2 * Centre(cells, cell, a) - 1)) : 1;
}

/* The cell beyond one of the 2 dim faces, or -1 at a wall. */
static PetscInt Beyond(const Cells *cells, PetscInt cell, PetscInt face)
{
  const PetscInt *n = cells->composite->n, a = face / 2;
  PetscInt        x[3];

  FMMUnravel(n, cell, x);
  x[a] += face % 2 ? 1 : -1;
  if (cells->composite->faces[face] == 'P') x[a] = (x[a] + n[a]) % n[a];
  return FMMInside(n, x) ? FMMRavel(n, x) : -1;
}

/* Gives the open cells that are connected to one the label -2 - that cell. Returns how many they are. */
static PetscInt Flood(const Cells *cells, PetscInt start, PetscInt queue[])
{
  PetscInt count = 1;

  cells->row[queue[0] = start] = -2 - start;
  for (PetscInt head = 0; head < count; head++) {
    for (PetscInt face = 0; face < 2 * cells->dim; face++) {
      const PetscInt next = Beyond(cells, queue[head], face);

      if (next >= 0 && cells->k[next] > 0 && cells->row[next] == -1) cells->row[queue[count++] = next] = -2 - start;
    }
  }
  return count;
}

static PetscErrorCode FillClosedPores(Cells *cells)
{
  PetscInt *queue, most = 0, label = 0;

  PetscFunctionBeginUser;
  PetscCall(PetscMalloc1(cells->cells, &queue));
  for (PetscInt c = 0; c < cells->cells; c++) cells->row[c] = -1;
  for (PetscInt c = 0; c < cells->cells; c++) {
    const PetscInt count = cells->k[c] > 0 && cells->row[c] == -1 ? Flood(cells, c, queue) : 0;

    if (count <= most) continue;
    most           = count;
    label          = -2 - c;
    cells->well[0] = queue[count / 7];
    cells->well[1] = queue[count - 1 - count / 7];
  }
  for (PetscInt c = 0; c < cells->cells; c++) cells->k[c] = cells->row[c] == label ? cells->k[c] : 0;
  PetscCall(PetscFree(queue));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void Number(Cells *cells)
{
  const Composite *composite = cells->composite;

  for (PetscInt c = 0; c < cells->cells; c++) cells->row[c] = cells->k[c] > 0 || composite->filling != CUT_OUT ? cells->rows++ : -1;
  for (PetscInt c = cells->cells - 1; c > 0 && composite->shuffled; c--) {
    const PetscInt other = (PetscInt)(Uniform(composite->seed + 7, c) * (double)(c + 1)), row = cells->row[c];

    if (row < 0 || cells->row[other] < 0) continue;
    cells->row[c]     = cells->row[other];
    cells->row[other] = row;
  }
}

/* The first two cells are never solid, so that something is left. */
static PetscErrorCode CellsSetUp(const Composite *composite, Cells *cells)
{
  PetscFunctionBeginUser;
  *cells = (Cells){composite, composite->n[2] > 1 ? 3 : 2, .cells = composite->n[0] * composite->n[1] * composite->n[2]};
  PetscCall(PetscMalloc2(cells->cells, &cells->k, cells->cells, &cells->row));
  for (PetscInt c = 0, x[3]; c < cells->cells; c++) {
    FMMUnravel(composite->n, c, x);
    const double phase = CompositePhase(composite, x);

    cells->k[c] = !composite->filling ? pow(OrOne(composite->contrast), phase) : phase == 0 || c < 2;
    cells->k[c] *= 1 + composite->noise * (2 * Uniform(composite->seed + 3, c) - 1);
    cells->k[c] *= 1 + composite->ripple * sin(6 * Centre(cells, c, 0) + 1) * cos(4 * Centre(cells, c, 1));
  }
  PetscCall(FillClosedPores(cells));
  Number(cells);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Through one face of an open cell, to the next or to a wall. */
static double Conductance(const Cells *cells, PetscInt cell, PetscInt face)
{
  const Composite *composite = cells->composite;
  const PetscInt   a = face / 2, next = Beyond(cells, cell, face);
  const double     area = Width(cells, cell, (a + 1) % 3) * Width(cells, cell, (a + 2) % 3) * (a ? 1 : OrOne(composite->anisotropy));
  const double     own = Width(cells, cell, a), k = cells->k[cell], wind = face ? 0 : composite->wind / (double)composite->n[0];

  if (next < 0 && composite->faces[face] == 'D') return composite->penalty > 0 ? composite->penalty : 2 * area * k / own;
  if (next < 0) return composite->faces[face] == 'R' ? area / (double)composite->n[0] : 0;
  if (cells->k[next] == 0) return composite->filling == HELD ? area * k / own : 0;
  const double other = Width(cells, next, a);

  return area * (wind + (composite->arithmetic ? (k + cells->k[next]) / (own + other) : 2 / (own / k + other / cells->k[next])));
}

static double Smooth(const Cells *cells, PetscInt cell)
{
  return 0.4 + cos(3 * Centre(cells, cell, 0) + Centre(cells, cell, 2)) * sin(5 * Centre(cells, cell, 1) + 2);
}

/* A unit source has no part in the range of a singular matrix. */
static double Load(const Cells *cells, PetscInt cell, double volume, PetscBool singular)
{
  const Composite *composite = cells->composite;

  switch (composite->source) {
  case UNIT_SOURCE:
    return volume * (singular ? Smooth(cells, cell) : 1);
  case NOISY_SOURCE:
    return volume * (Uniform(composite->seed + 5, cell) - 0.5);
  case TWO_WELLS:
    return (cell == cells->well[0]) - (cell == cells->well[1]);
  case INLET:
    return Beyond(cells, cell, 0) < 0 ? Conductance(cells, cell, 0) : 0;
  default:
    return (composite->source == MADE_UP ? 1 : volume) * Smooth(cells, cell);
  }
}

static PetscErrorCode AddRow(const Cells *cells, PetscInt cell, const CompositeSystem *system)
{
  const Composite *composite = cells->composite;
  const PetscInt   row       = cells->row[cell];
  const double     volume    = Width(cells, cell, 0) * Width(cells, cell, 1) * Width(cells, cell, 2) / PetscSqr((double)composite->n[0]);
  PetscScalar      diagonal =
      volume * (composite->shift + composite->swing * cos(M_PI * Centre(cells, cell, 0)) * cos(M_PI * Centre(cells, cell, 1)) +
                composite->tide * cos(2 * M_PI * Centre(cells, cell, 0)) +
                (hypot(Centre(cells, cell, 0) - 0.8, Centre(cells, cell, 1) - 0.1) < 0.03 ? composite->spot : 0));

  PetscFunctionBeginUser;
  for (PetscInt face = 0; face < 2 * cells->dim && cells->k[cell] > 0; face++) {
    const PetscInt next = Beyond(cells, cell, face);
    const double   link = Conductance(cells, cell, face);

    diagonal += link;
    if (next >= 0 && link != 0) PetscCall(MatSetValue(system->A, row, cells->row[next], -link, ADD_VALUES));
  }
  PetscCall(MatSetValue(system->A, row, row, cells->k[cell] > 0 ? diagonal : 1, ADD_VALUES));
  PetscCall(VecSetValue(system->b, row, cells->k[cell] > 0 ? Load(cells, cell, volume, system->singular) : composite->filling == HELD,
                        INSERT_VALUES));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether a wall, a solid or a shift holds any open cell. */
static PetscBool IsHeld(const Cells *cells)
{
  for (PetscInt c = 0; c < cells->cells; c++) {
    for (PetscInt face = 0; face < 2 * cells->dim && cells->k[c] > 0; face++) {
      const PetscInt next = Beyond(cells, c, face);

      if ((next < 0 || cells->k[next] == 0) && Conductance(cells, c, face) > 0) return PETSC_TRUE;
    }
  }
  return (PetscBool)(cells->composite->shift != 0 || cells->composite->swing != 0 || cells->composite->tide != 0 ||
                     cells->composite->spot != 0);
}

static PetscErrorCode Finish(const Composite *composite, const CompositeSystem *system)
{
  MatNullSpace constants;
  Vec          work;

  PetscFunctionBeginUser;
  PetscCall(VecDuplicate(system->b, &work));
  PetscCall(VecCopy(system->b, work));
  if (composite->source == MADE_UP) PetscCall(MatMult(system->A, work, system->b));
  if (system->singular) {
    PetscCall(MatNullSpaceCreate(PetscObjectComm((PetscObject)work), PETSC_TRUE, 0, NULL, &constants));
    PetscCall(MatSetNullSpace(system->A, constants));
    PetscCall(MatNullSpaceRemove(constants, system->b));
    PetscCall(MatNullSpaceDestroy(&constants));
  }
  PetscCall(composite->unitDiagonal || composite->balanced ? MatGetDiagonal(system->A, work) : VecSet(work, 1));
  PetscCall(VecReciprocal(work));
  if (composite->balanced) PetscCall(VecSqrtAbs(work));
  if (composite->balanced) PetscCall(MatDiagonalScale(system->A, NULL, work));
  PetscCall(VecScale(work, OrOne(composite->scale)));
  PetscCall(MatDiagonalScale(system->A, work, NULL));
  PetscCall(VecPointwiseMult(system->b, system->b, work));
  PetscCall(VecDestroy(&work));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One cell is tied to the ground if nothing else is, unless the matrix is then symmetric with all constants as its null space. */
PetscErrorCode CompositeAssemble(MPI_Comm comm, const Composite *composite, CompositeSystem *system)
{
  PetscInt first, end;
  Cells    cells;

  PetscFunctionBeginUser;
  PetscCall(CellsSetUp(composite, &cells));
  const PetscBool held = IsHeld(&cells);
  const PetscInt  pin  = cells.row[cells.well[0]];

  system->singular =
      (PetscBool)(!held && composite->filling <= CUT_OUT && composite->wind == 0 && !composite->unitDiagonal && !composite->balanced);
  PetscCall(MatCreateAIJ(comm, PETSC_DECIDE, PETSC_DECIDE, cells.rows, cells.rows, 7, NULL, 7, NULL, &system->A));
  PetscCall(MatCreateVecs(system->A, NULL, &system->b));
  PetscCall(MatGetOwnershipRange(system->A, &first, &end));
  for (PetscInt c = 0; c < cells.cells; c++)
    if (cells.row[c] >= first && cells.row[c] < end) PetscCall(AddRow(&cells, c, system));
  if (!held && !system->singular && pin >= first && pin < end)
    PetscCall(MatSetValue(system->A, pin, pin, cells.k[cells.well[0]], ADD_VALUES));
  PetscCall(MatAssemblyBegin(system->A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(system->A, MAT_FINAL_ASSEMBLY));
  PetscCall(VecAssemblyBegin(system->b));
  PetscCall(VecAssemblyEnd(system->b));
  PetscCall(Finish(composite, system));
  PetscCall(PetscFree2(cells.k, cells.row));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode CompositeSystemReset(CompositeSystem *system)
{
  PetscFunctionBeginUser;
  PetscCall(MatDestroy(&system->A));
  PetscCall(VecDestroy(&system->b));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode CompositeDescribe(MPI_Comm comm, const Composite *c)
{
  return PetscPrintf(
      comm,
      "  %d x %d x %d, faces %s, pattern %d (%d, %d, %.2g), filling %d, contrast %.2g, noise %.2g, ripple %.2g, anisotropy %.2g, "
      "stretch %.2g, wind %.2g, shift %.2g, swing %.2g, tide %.2g, penalty %.2g, scale %.2g, source %d%s%s%s%s\n",
      (int)c->n[0], (int)c->n[1], (int)c->n[2], c->faces, (int)c->pattern, (int)c->count, (int)c->width, c->size, (int)c->filling,
      c->contrast, c->noise, c->ripple, c->anisotropy, c->stretch, c->wind, (double)PetscRealPart(c->shift),
      (double)PetscRealPart(c->swing), (double)PetscRealPart(c->tide), c->penalty, c->scale, (int)c->source,
      c->arithmetic ? ", arithmetic" : "", c->unitDiagonal ? ", unit diagonal" : "", c->balanced ? ", balanced" : "",
      c->shuffled ? ", shuffled" : "");
}

/* Every rank factors its own copy. Doubling one diagonal makes a singular matrix regular, and changes a solution only by a constant. */
static PetscErrorCode CreateLU(const CompositeSystem *system, PetscBool transpose, PC *pc)
{
  PetscInt     first, end, rows;
  PetscScalar *entry;
  PetscReal    total;
  Mat          A;
  Vec          diagonal;

  PetscFunctionBeginUser;
  PetscCall(transpose ? MatTranspose(system->A, MAT_INITIAL_MATRIX, &A) : MatDuplicate(system->A, MAT_COPY_VALUES, &A));
  PetscCall(MatSetNullSpace(A, NULL));
  PetscCall(MatCreateVecs(A, NULL, &diagonal));
  PetscCall(MatGetDiagonal(A, diagonal));
  PetscCall(VecGetOwnershipRange(diagonal, &first, &end));
  PetscCall(VecNorm(diagonal, NORM_1, &total));
  PetscCall(VecGetSize(diagonal, &rows));
  PetscCall(VecGetArray(diagonal, &entry));
  if (system->singular && !first && end) entry[0] *= 2;
  /* PETSc's LU does not pivot, so a pressure gets a tiny diagonal. The refinement removes its effect. */
  for (PetscInt i = 0; i < end - first; i++)
    if (entry[i] == 0) entry[i] = -1e-10 * total / (PetscReal)rows;
  PetscCall(VecRestoreArray(diagonal, &entry));
  PetscCall(MatDiagonalSet(A, diagonal, INSERT_VALUES));
  PetscCall(PCCreate(PetscObjectComm((PetscObject)A), pc));
  PetscCall(PCSetOptionsPrefix(*pc, "reference_"));
  PetscCall(PCSetOperators(*pc, A, A));
  PetscCall(PCSetType(*pc, PCREDUNDANT));
  PetscCall(MatDestroy(&A));
  PetscCall(VecDestroy(&diagonal));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The last of three steps of refinement shows how good the solution by LU is. */
PetscErrorCode CompositeCompareWithLU(const CompositeSystem *system, PetscBool transpose, Vec x, Outcome *outcome)
{
  MatNullSpace constants;
  PetscReal    norm;
  Vec         *v; /* the solution, its residual and its correction */
  PC           pc;

  PetscFunctionBeginUser;
  PetscCall(CreateLU(system, transpose, &pc));
  PetscCall(MatGetNullSpace(system->A, &constants));
  PetscCall(VecDuplicateVecs(x, 3, &v));
  for (int step = 0; step < 3; step++) {
    PetscCall((transpose ? MatMultTranspose : MatMult)(system->A, v[0], v[1]));
    PetscCall(VecAYPX(v[1], -1, system->b));
    PetscCall(PCApply(pc, v[1], v[2]));
    if (constants) PetscCall(MatNullSpaceRemove(constants, v[2]));
    PetscCall(VecAXPY(v[0], 1, v[2]));
  }
  PetscCall(VecNorm(v[0], NORM_2, &norm));
  PetscCall(VecNorm(v[2], NORM_2, &outcome->doubt));
  PetscCall(VecAXPY(v[0], -1, x));
  if (constants) PetscCall(MatNullSpaceRemove(constants, v[0]));
  PetscCall(VecNorm(v[0], NORM_2, &outcome->error));
  outcome->error /= OrOne(norm);
  outcome->doubt /= OrOne(norm);
  PetscCall(VecDestroyVecs(3, &v));
  PetscCall(PCDestroy(&pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode CompositeSolve(const CompositeSystem *system, const char options[], Outcome *outcome)
{
  KSP       ksp;
  PC        pc;
  Vec       x, r;
  PetscReal size;

  PetscFunctionBeginUser;
  PetscCall(PushOptions(options));
  PetscCall(VecDuplicate(system->b, &x));
  PetscCall(KSPCreate(PetscObjectComm((PetscObject)x), &ksp));
  PetscCall(KSPSetOperators(ksp, system->A, system->A));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCFMM));
  PetscCall(KSPSetFromOptions(ksp));
  PetscCall(KSPSolve(ksp, system->b, x));
  PetscCall(PopOptions());
  PetscCall(KSPGetConvergedReason(ksp, &outcome->reason));
  PetscCall(KSPGetIterationNumber(ksp, &outcome->iterations));
  outcome->error = outcome->doubt = 0;
  if (outcome->reason > 0) PetscCall(CompositeCompareWithLU(system, PETSC_FALSE, x, outcome));
  PetscCall(VecDuplicate(x, &r));
  PetscCall(MatResidual(system->A, system->b, x, r));
  PetscCall(VecNorm(r, NORM_2, &outcome->residual));
  PetscCall(VecNorm(system->b, NORM_2, &size));
  if (size > 0) outcome->residual /= size;
  PetscCall(KSPDestroy(&ksp));
  PetscCall(VecDestroy(&r));
  PetscCall(VecDestroy(&x));
  PetscFunctionReturn(PETSC_SUCCESS);
}
