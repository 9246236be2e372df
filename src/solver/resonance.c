/* A cavity at one of its eigenvalues has a singular matrix. The preconditioner then turns almost any vector into nearly a null vector.
   The size of that output shows only that the FMM's error is small, but its Rayleigh quotient is accurate to second order in that error.
   The quotient is relative to the diagonal, as the eigenvalues of the model are. */
#include "fmm/util/noise.h"
#include "solver/solver.h"

PetscErrorCode SolverRefuseResonance(Solver *solver, Mat P)
{
  Vec         x, y;
  PetscScalar energy, scale;

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(P, &x, &y));
  PetscCall(FMMFillWithNoise(1, x));
  PetscCall(SolverApply(solver, &(Application){.demand.flexible = PETSC_TRUE}, x, y));
  PetscCall(MatMult(P, y, x));
  PetscCall(VecDot(x, y, &energy));
  PetscCall(MatGetDiagonal(P, x));
  PetscCall(VecAbs(x));
  PetscCall(VecPointwiseMult(x, x, y));
  PetscCall(VecDot(x, y, &scale));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&y));
  FailUnless(PetscAbsScalar(energy / scale) >= solver->worst.resonance, &solver->failure, PETSC_ERR_MAT_LU_ZRPVT,
             "Pmat is at a resonance: its wavenumber is an eigenvalue of the cavity; change the wavenumber, or add damping or an "
             "absorbing wall");
  PetscFunctionReturn(PETSC_SUCCESS);
}
