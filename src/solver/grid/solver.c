/* Set-up on a grid: from the matrix to a model of each field, and then to the parts that invert them. */
#include "solver/grid/solver.h"
#include "dm/choice.h"
#include "dm/flip.h"
#include "dm/lattice/compact.h"
#include "dm/lattice/places.h"
#include "dm/reflect.h"
#include "fmm/util/buffer.h"
#include "solver/grid/accuracy.h"
#include "solver/grid/apply.h"
#include "solver/grid/resonance.h"
#include "solver/grid/saddle.h"
#include "solver/grid/share.h"
#include "solver/grid/view.h"

/* What a set-up holds while it runs. A refused matrix is an error that callers may recover from, so all of it is always released. */
typedef struct {
  Matrix matrix, coupled; /* Pmat, and Amat if only that couples the pressure */
  Matrix compact;         /* Pmat again, if its stencil is wide */
  Patch  patch;
  Solver old;
} Scaffold;

static PetscErrorCode SolverReset(Method *method)
{
  Solver *solver = (Solver *)method;

  PetscFunctionBegin;
  for (PetscInt b = 0; b < solver->blocks; b++) {
    Block *block = &solver->block[b];

    if (block->ownsEquation) PetscCall(BEMEquationDestroy(&block->equation));
    PetscCall(BEMRowsDestroy(&block->rows));
    PetscCall(VecDestroy(&block->sigma));
    PetscCall(SmootherReset(&block->smoother));
    PetscCall(AbsorberReset(&block->absorber));
    PetscCall(ModelReset(&block->model));
  }
  for (PetscInt v = 0; v < solver->volumes; v++)
    if (solver->volume[v]) PetscCall(solver->volume[v]->operations->destroy(solver->volume[v]));
  PetscCall(PetscFree4(solver->source, solver->block, solver->volume, solver->sweep));
  PetscCall(PetscFree2(solver->pressure.inverseMass, solver->pressure.coupled));
  PetscCall(PetscFree(solver->work));
  PetscCall(PetscFree(solver->input));
  PetscCall(PetscFree(solver->output));
  PetscCall(SeriesReset(&solver->series));
  PetscCall(LatticeReset(&solver->lattice));
  *solver = (Solver){.method = *method, .pressure.field = -1};
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Keeps the old grid, and so the old parts, if the new one is the same. */
static PetscErrorCode FindLattice(const Givens *givens, Scaffold *scaffold, Solver *solver)
{
  FMMGrid **oldGrid = &scaffold->old.lattice.grid;
  PetscBool same    = PETSC_FALSE;

  PetscFunctionBegin;
  scaffold->matrix = *givens->matrix;
  solver->lattice  = *givens->lattice;
  *givens->matrix  = (Matrix){0};
  *givens->lattice = (Lattice){0};
  if (*oldGrid) PetscCall(FMMGridEqual(*oldGrid, solver->lattice.grid, &same));
  if (same) {
    PetscCall(FMMGridDestroy(&solver->lattice.grid));
    solver->lattice.grid = *oldGrid;
    *oldGrid             = NULL;
    for (PetscInt b = 0; b < scaffold->old.blocks; b++) {
      PetscCall(AbsorberReset(&scaffold->old.block[b].absorber));
      PetscCall(ModelReset(&scaffold->old.block[b].model));
    }
  } else PetscCall(SolverReset(&scaffold->old.method));
  /* The PC's communicator outlives the matrix's. */
  solver->lattice.grid->comm = PetscObjectComm(givens->owner);
  PetscCall(LatticePlaceMatrix(&solver->lattice, &scaffold->matrix));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FindModels(Scaffold *scaffold, Solver *solver)
{
  const PetscInt fields = solver->lattice.fields, rows = scaffold->matrix.rows;
  Failure       *failure = &solver->method.failure;
  PetscBool      copies  = (PetscBool)(solver->lattice.place != NULL);

  PetscFunctionBegin;
  PetscCall(PatchSetUp(&scaffold->matrix, &solver->lattice, &scaffold->patch));
  PetscCall(PatchCompactStencil(&scaffold->patch, &scaffold->compact));
  solver->wide = (PetscBool)(scaffold->compact.aij != NULL);
  if (solver->wide) scaffold->patch.matrix = &scaffold->compact;
  PetscCall(PetscCalloc4(fields, &solver->source, fields, &solver->block, fields, &solver->volume, fields, &solver->sweep));
  solver->blocks = fields;
  for (PetscInt f = 0; f < fields; f++) {
    Block *block = &solver->block[f];

    if (f == solver->pressure.field) continue;
    PetscCall(ModelSetUp(&scaffold->patch, f, solver->method.settings->kernel, &block->model, &block->rows, failure));
    ReturnIfFailed(failure);

    PetscCall(AbsorberSetUp(&block->model, &block->absorber, failure));
    ReturnIfFailed(failure);
    if (block->model.followers.forest || block->model.slabs) copies = PETSC_TRUE;
    if (!SmoothingSweeps(&block->model)) continue;
    PetscCall(SmootherSetUp(&scaffold->matrix, f, fields, SmoothingSweeps(&block->model), &block->smoother));
    copies = PETSC_TRUE;
  }
  if (fields > 1) PetscCall(FMMMallocMapped(rows + 1, &solver->work));
  if (copies) PetscCall(FMMMallocMapped(rows + 1, &solver->input));
  if (copies) PetscCall(PetscArrayzero(solver->input, rows));
  if (solver->lattice.place) PetscCall(FMMMallocMapped(rows + 1, &solver->output));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* What the guard must know of the method is the worst of its blocks. */
static PetscErrorCode Characterize(const Block *block, Method *method)
{
  Shortfall shortfall  = ModelShortfall(&block->model, (PetscBool)(block->equation != NULL), method->settings->tol);
  int       indefinite = block->model.indefinite || (block->equation && BEMRowsHaveNegativeSum(block->equation->rows));

  PetscFunctionBegin;
  PetscCall(FMMAllreduce(&indefinite, 1, MPI_INT, MPI_MAX, block->model.grid->comm));
  if (indefinite) method->indefinite = PETSC_TRUE;
  /* Sums of both signs hide how near the matrix is to a singular one, and so by how much the boundary solve amplifies errors. */
  if (indefinite && block->equation && !FMMStencilIsWave(&block->model.stencil))
    shortfall.usual = fmax(shortfall.usual, GridCondition(block->model.grid));
  if (block->equation && !block->model.approximated) method->refinements = PetscMax(method->refinements, RefinementSteps(&block->model));
  if (IsSkew(&block->model)) method->skew = PETSC_TRUE;
  method->shortfall = (Shortfall){fmax(method->shortfall.usual, shortfall.usual), fmax(method->shortfall.missed, shortfall.missed),
                                  fmax(method->shortfall.ofResidual, shortfall.ofResidual)};
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Build(const Givens *givens, Scaffold *scaffold, Solver *solver)
{
  PetscFunctionBegin;
  PetscCall(FindLattice(givens, scaffold, solver));
  if (solver->lattice.fields == 1) PetscCall(MatrixFlipIfConservative(&scaffold->matrix, &solver->flipped));
  PetscCall(SolverFindPressure(givens, &scaffold->matrix, solver, &scaffold->coupled));
  if (givens->definite) PetscCall(MatrixReflectNegativeSums(solver->lattice.fields, solver->pressure.field, &scaffold->matrix));
  PetscCall(FindModels(scaffold, solver));
  ReturnIfFailed(&solver->method.failure);
  if (solver->pressure.field >= 0) PetscCall(SolverFindMass(givens, &scaffold->matrix, &scaffold->coupled, solver));
  ReturnIfFailed(&solver->method.failure);
  PetscCall(SolverFindParts(givens, &scaffold->old, solver));
  PetscCall(SolverBendConstants(solver, scaffold->patch.matrix));
  for (const Block *block = solver->block; block < solver->block + solver->blocks; block++)
    if (block->volume) PetscCall(Characterize(block, &solver->method));
  /* The matrix may have an eigenvalue near zero, which its definite form has not. */
  if (givens->definite) solver->method.shortfall.usual = fmax(solver->method.shortfall.usual, 1) * GridCondition(solver->lattice.grid);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One series serves all the fields, and has the terms that the slowest needs. */
static PetscErrorCode FindSeries(const Givens *givens, Solver *solver)
{
  PetscInt terms = 0;

  PetscFunctionBegin;
  for (PetscInt b = 0; b < solver->blocks; b++) terms = PetscMax(terms, SeriesTerms(&solver->block[b].model));
  if (terms) PetscCall(SeriesSetUp(givens, &solver->method, SolverApplyTerm, terms, &solver->series));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SolverSetUp(Method *method, const Givens *givens)
{
  Solver        *solver   = (Solver *)method;
  Scaffold       scaffold = {.old = *solver};
  PetscErrorCode error;

  PetscFunctionBegin;
  *solver = (Solver){.method = *method, .pressure.field = -1};
  error   = Build(givens, &scaffold, solver);
  PetscCall(PatchReset(&scaffold.patch));
  PetscCall(MatrixClose(&scaffold.compact));
  PetscCall(MatrixClose(&scaffold.coupled));
  PetscCall(MatrixClose(&scaffold.matrix));
  PetscCall(SolverReset(&scaffold.old.method));
  PetscCall(error);
  ReturnIfFailed(&method->failure);
  PetscCall(FindSeries(givens, solver));
  PetscCall(SolverRefuseResonance(solver, givens->P));
  PetscFunctionReturn(PETSC_SUCCESS);
}

size_t SolverMemory(const Solver *solver)
{
  const size_t nodes = (size_t)solver->lattice.grid->nodes, field = nodes * sizeof(PetscScalar);
  size_t bytes = field * (size_t)solver->blocks * (size_t)((solver->work != NULL) + (solver->input != NULL) + (solver->output != NULL));

  for (const Block *block = solver->block; block < solver->block + solver->blocks; block++) {
    bytes += block->model.grid ? ModelMemory(&block->model) : nodes * sizeof(PetscReal);
    if (block->smoother.rhs) bytes += 3 * field;
    bytes += AbsorberMemory(&block->absorber);
    if (block->ownsEquation) bytes += BEMEquationMemory(block->equation);
  }
  for (PetscInt v = 0; v < solver->volumes; v++) bytes += solver->volume[v]->operations->memory(solver->volume[v]);
  return bytes + solver->series.bytes;
}

const MethodOperations SolverOperations = {sizeof(Solver), SolverSetUp, SolverApply, SolverMarkDefinite, SolverView, SolverReset};
