/* A cavity at one of its eigenvalues has a singular matrix. The preconditioner then turns almost any vector into nearly a null vector.
   The size of that output shows only that the FMM's error is small, but its Rayleigh quotient is accurate to second order in that error.
   Both are measured against the mean gap between the cavity's eigenvalues. */
#include "solver/grid/resonance.h"
#include "dm/model/waves.h"
#include "fmm/util/noise.h"

#define RESONANT_QUOTIENT 1e-7

/* The quotient is relative to the diagonal, as the eigenvalues of the model are. */
static PetscErrorCode Probe(Solver *solver, Mat P, PetscReal *quotient)
{
  Vec         x, y;
  PetscScalar energy, scale;

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(P, &x, &y));
  PetscCall(FMMFillWithNoise(1, x));
  PetscCall(MethodApply(&solver->method, x, y, &(Application){.demand.flexible = PETSC_TRUE}));

  PetscCall(MatMult(P, y, x));
  PetscCall(VecDot(x, y, &energy));
  PetscCall(MatGetDiagonal(P, x));
  PetscCall(VecAbs(x));
  PetscCall(VecPointwiseMult(x, x, y));
  PetscCall(VecDot(x, y, &scale));
  *quotient = PetscAbsScalar(energy / scale);
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SolverRefuseResonance(Solver *solver, Mat P)
{
  PetscReal quotient = -1;

  PetscFunctionBegin;
  for (const Block *block = solver->block; block < solver->block + solver->blocks; block++) {
    if (!block->model.cavity || solver->series.ksp) continue; /* a series inverts too little for the probe */
    if (quotient < 0) PetscCall(Probe(solver, P, &quotient));
    FailUnless(quotient >= RESONANT_QUOTIENT * ModelLevelSpacing(&block->model), &solver->method.failure, PETSC_ERR_MAT_LU_ZRPVT,
               "Pmat is at a resonance: its wavenumber is an eigenvalue of the cavity; change the wavenumber, or add damping or an "
               "absorbing wall");
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
