/* The apply on a lattice: smooth, invert the model of each field, smooth again. All of it is collective. */
#include "pc/solver.h"

PetscErrorCode SolverUseKernels(const Solver *solver, FMMSimd simd, PetscBool single)
{
  PetscFunctionBegin;
  for (PetscInt v = 0; v < solver->volumes; v++)
    PetscCall(FMMOperatorsUseKernels(solver->volume[v]->operators, FMMKernelsFind(simd, single)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A lone field is worked on in the output. */
static PetscScalar *FieldWork(const Solver *solver, PetscInt field, PetscScalar y[])
{
  return solver->work ? solver->work + field * solver->lattice.grid->nodes : y;
}

static PetscErrorCode Sweep(const Solver *solver, const Volume *volume, PetscBool transpose, Demand demand, PetscScalar y[],
                            KSPConvergedReason *reason)
{
  PetscInt n = 0;

  PetscFunctionBegin;
  for (PetscInt f = 0; f < solver->blocks; f++) {
    const Block     *block = &solver->block[f];
    const ModelInput input = block->input;

    if (block->volume != volume) continue;
    solver->sweep[n] = (BEMField){block->equation, block->sigma, FieldWork(solver, f, y), input.norm, 0};
    if (input.norm > 0) solver->sweep[n].tolerance = BoundaryTolerance(&block->model, demand) * input.needed / input.norm;
    n++;
  }
  PetscCall(BEMSolve(volume->tree, n, solver->sweep, transpose, reason));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* In the padded layout. */
static PetscErrorCode InvertModels(const Solver *solver, PetscBool transpose, Demand demand, const PetscScalar x[], PetscScalar y[],
                                   KSPConvergedReason *reason)
{
  PetscFunctionBegin;
  *reason = KSP_CONVERGED_ATOL;
  for (PetscInt f = 0; f < solver->blocks; f++) {
    Block *block = &solver->block[f];

    if (f == solver->pressure.field) continue;
    PetscCall(ModelReduce(&block->model, transpose, x, FieldWork(solver, f, y), &block->input));
    if (PetscIsInfOrNanReal(block->input.norm)) *reason = KSP_DIVERGED_NANORINF;
  }
  for (PetscInt v = 0; *reason > 0 && v < solver->volumes; v++) PetscCall(Sweep(solver, solver->volume[v], transpose, demand, y, reason));
  for (PetscInt f = 0; *reason > 0 && f < solver->blocks; f++) {
    const Block *block = &solver->block[f];

    if (f == solver->pressure.field) continue;
    PetscCall(ModelExpand(&block->model, transpose, &block->input, x, FieldWork(solver, f, y), y));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* x, in the solver's own copy if it has to be padded or smoothed. */
static PetscErrorCode PrepareInput(const Solver *solver, PetscBool transpose, const PetscScalar **x)
{
  const PetscInt *place = solver->lattice.place;

  PetscFunctionBegin;
  if (!solver->input) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt r = 0; r < solver->rows; r++) solver->input[place ? place[r] : r] = (*x)[r];
  for (PetscInt f = 0; f < solver->blocks; f++) PetscCall(SmootherBefore(&solver->block[f].smoother, transpose, solver->input));
  *x = solver->input;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SolverApply(const Solver *solver, PetscBool transpose, Demand demand, const PetscScalar x[], PetscScalar y[],
                           KSPConvergedReason *reason)
{
  const PetscInt fields = solver->blocks, pressure = solver->pressure.field;
  PetscScalar   *z = solver->output ? solver->output : y;

  PetscFunctionBegin;
  PetscCall(PrepareInput(solver, transpose, &x));
  PetscCall(InvertModels(solver, transpose, demand, x, z, reason));
  if (*reason < 0) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt f = 0; f < fields; f++) {
    if (f == pressure) continue;
    PetscCall(SmootherAfter(&solver->block[f].smoother, transpose, z));
    if (demand.positive || pressure >= 0) ModelMakePositive(&solver->block[f].model, z);
  }
  if (pressure >= 0) PetscCall(SolverApplyPressure(solver, x, z));
  for (PetscInt r = 0; solver->output && r < solver->rows; r++) y[r] = z[solver->lattice.place[r]];
  PetscFunctionReturn(PETSC_SUCCESS);
}
