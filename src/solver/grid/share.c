/* A block takes another field's volume and boundary equation, or those of the last set-up, or else new ones. Only those of a lattice
   model are shared or kept. */
#include "solver/grid/share.h"
#include "solver/green/lattice.h"
#include "solver/green/line.h"
#include "solver/green/split.h"
#include "solver/grid/accuracy.h"
#include "bem/assemble.h"

/* If every node is fixed, the block is diagonal. */
static PetscBool NeedsVolume(const Block *block)
{
  return (PetscBool)(block->rows && !block->volume && block->model.greatestWeight > 0);
}

static PetscBool JoinsVolume(const Block *block, const FMMStencil *stencil)
{
  return (PetscBool)(NeedsVolume(block) && block->model.kernel == MODEL_LATTICE && FMMStencilEqual(&block->model.stencil, stencil));
}

/* What the blocks that have one stencil want of their FMM. */
typedef struct {
  const FMMStencil *stencil;
  PetscInt          fields;
  double            tol;
  PetscBool         exactly; /* whether the user gave the tolerance */
} Request;

static double DefaultFor(const Solver *solver, const Block *block)
{
  return DefaultTolerance(&block->model, (PetscBool)(solver->pressure.field >= 0));
}

static Request RequestFor(const Givens *givens, const Solver *solver, const FMMStencil *stencil)
{
  const double given   = givens->settings->tol;
  Request      request = {stencil, 0, 1, (PetscBool)(given > 0)};

  for (const Block *block = solver->block; block < solver->block + solver->blocks; block++) {
    if (!JoinsVolume(block, stencil)) continue;
    request.fields++;
    request.tol = fmin(request.tol, given > 0 ? fmax(given, TightestTolerance(&block->model)) : DefaultFor(solver, block));
  }
  return request;
}

/* An FMM serves if it is as accurate as wanted, and not far more. */
static PetscBool Serves(double tol, const Request *request)
{
  return (PetscBool)(request->exactly ? tol == request->tol : tol <= 2 * request->tol && tol >= request->tol / 10);
}

static BEMGreen *TakeOldVolume(Solver *old, const Request *request)
{
  for (PetscInt v = 0; v < old->volumes; v++) {
    BEMGreen           *found  = old->volume[v];
    const LatticeGreen *volume = AsLatticeGreen(found);

    if (!volume || !FMMStencilEqual(&volume->stencil, request->stencil) || !Serves(volume->operators->tol, request)) continue;
    if (volume->tree->planes != request->fields * FMMFieldPlanes(volume->operators)) continue;
    old->volume[v] = NULL;
    return found;
  }
  return NULL;
}

/* A reference to operators of the lender that serve, perhaps turned, or NULL. */
static FMMOperators *BorrowOperators(const Solver *lender, const Request *request)
{
  for (PetscInt v = 0; v < lender->volumes; v++) {
    const LatticeGreen *volume = AsLatticeGreen(lender->volume[v]);
    FMMOrientation      orientation;

    if (!volume || !Serves(volume->operators->tol, request)) continue;
    if (FMMHullHolds(&volume->operators->hull, request->stencil, volume->green.grid->extent, &orientation))
      return FMMOperatorsReference(volume->operators);
  }
  return NULL;
}

/* Makes the operators large and accurate enough for the blocks that will borrow them. */
static PetscErrorCode CreateOperators(const Givens *givens, const Solver *solver, const Request *request, FMMOperators **operators)
{
  const FMMGrid *grid = solver->lattice.grid;
  FMMHull        hull = {*request->stencil, {grid->extent[0], grid->extent[1], grid->extent[2]}};
  double         tol  = request->tol;

  PetscFunctionBegin;
  for (const Block *block = solver->block; block < solver->block + solver->blocks; block++) {
    Request other;
    double  both;

    if (!NeedsVolume(block) || block->model.kernel != MODEL_LATTICE) continue;
    other = RequestFor(givens, solver, &block->model.stencil);
    both  = fmin(tol, other.tol);
    if (Serves(both, request) && Serves(both, &other) && FMMHullAdmit(&hull, other.stencil, grid->extent)) tol = both;
  }
  PetscCall(FMMOperatorsCreate(grid->comm, &hull.stencil, hull.extent, tol, operators));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateLatticeVolume(const Givens *givens, const Solver *old, const Solver *solver, const Request *request,
                                          BEMGreen **volume)
{
  FMMOperators  *operators = BorrowOperators(solver, request);
  PetscErrorCode error     = PETSC_SUCCESS;

  PetscFunctionBegin;
  if (!operators) operators = BorrowOperators(old, request);
  if (!operators) error = CreateOperators(givens, solver, request, &operators);
  if (!error) error = LatticeGreenCreate(solver->lattice.grid, request->stencil, request->fields, operators, volume);
  PetscCall(FMMOperatorsDestroy(&operators));
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For all the blocks that have this stencil. */
static PetscErrorCode FindLatticeVolume(const Givens *givens, const FMMStencil *stencil, Solver *old, Solver *solver, BEMGreen **volume)
{
  const Request request = RequestFor(givens, solver, stencil);

  PetscFunctionBegin;
  *volume = TakeOldVolume(old, &request);
  if (!*volume) PetscCall(CreateLatticeVolume(givens, old, solver, &request, volume));
  for (Block *block = solver->block; block < solver->block + solver->blocks; block++)
    if (JoinsVolume(block, stencil)) block->volume = *volume;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FindVolume(const Givens *givens, Solver *old, Solver *solver, Block *block)
{
  const double tol    = givens->settings->tol > 0 ? givens->settings->tol : DefaultFor(solver, block);
  BEMGreen   **volume = &solver->volume[solver->volumes++];

  PetscFunctionBegin;
  if (block->model.kernel == MODEL_LATTICE) PetscCall(FindLatticeVolume(givens, &block->model.stencil, old, solver, volume));
  else if (block->model.kernel == MODEL_LINE) PetscCall(LineGreenCreate(&block->model, volume));
  else PetscCall(SplitGreenCreate(&block->model, tol, (PetscBool)(block->rows->total > 0), volume));
  block->volume = *volume;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The block of a solver whose equation is that of these rows on this volume, or NULL. */
static PetscErrorCode MatchEquation(const Solver *solver, const Block *block, Block **match)
{
  PetscBool equal = PETSC_FALSE;

  PetscFunctionBegin;
  *match = NULL;
  for (PetscInt b = 0; b < solver->blocks && !equal; b++) {
    Block *other = &solver->block[b];

    if (other->ownsEquation && other->volume == block->volume)
      PetscCall(BEMRowsEqual(block->model.grid->comm, other->equation->rows, block->rows, &equal));
    if (equal) *match = other;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* That of the same field in the last set-up, if it had this volume. */
static const BEMEquation *LastEquation(const Solver *old, const Block *block)
{
  const PetscInt field = block->model.field;

  return field < old->blocks && old->block[field].volume == block->volume ? old->block[field].equation : NULL;
}

static PetscErrorCode FindEquation(const Givens *givens, Solver *old, const Solver *solver, Block *block)
{
  Block *sibling = NULL, *predecessor = NULL;

  PetscFunctionBegin;
  PetscCall(MatchEquation(solver, block, &sibling));
  if (!sibling) PetscCall(MatchEquation(old, block, &predecessor));
  if (predecessor) predecessor->ownsEquation = PETSC_FALSE;
  if (sibling || predecessor) block->equation = (sibling ? sibling : predecessor)->equation;
  else PetscCall(BEMAssemble(givens->owner, block->volume, &block->rows, LastEquation(old, block), &block->equation));
  block->ownsEquation = (PetscBool)!sibling;
  PetscCall(BEMRowsDestroy(&block->rows));
  PetscCall(VecDuplicate(block->equation->rhs, &block->sigma));
  /* A user who tightens the FMM wants a better apply, and the boundary solve must keep pace. */
  block->tolerance = BoundaryTolerance(&block->model);
  if (givens->settings->tol > 0) block->tolerance *= fmin(1, givens->settings->tol / DefaultFor(solver, block));
  PetscCall(BEMKrylovRequire(&block->equation->krylov, PolynomialTolerance(&block->model, block->tolerance)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SolverFindParts(const Givens *givens, Solver *old, Solver *solver)
{
  PetscFunctionBegin;
  for (Block *block = solver->block; block < solver->block + solver->blocks; block++) {
    if (NeedsVolume(block)) PetscCall(FindVolume(givens, old, solver, block));
    if (block->volume && block->rows->total) PetscCall(FindEquation(givens, old, solver, block));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscInt SolverFirstWithOperators(const Solver *solver, PetscInt field)
{
  const LatticeGreen *own = AsLatticeGreen(solver->block[field].volume);

  for (PetscInt f = 0; own && f < field; f++) {
    const LatticeGreen *other = AsLatticeGreen(solver->block[f].volume);

    if (other && other->operators == own->operators) return f;
  }
  return field;
}
