/* At a resonance the boundary solve fails, or else the output is nearly a null vector. Its size shows only that the FMM's error is small,
   but its Rayleigh quotient is accurate to second order in that error. Both are measured by the mean gap between the cavity's eigenvalues.
 */
#include "pc/solver.h"

#define SUSPICIOUS_GROWTH 100
#define RESONANT_QUOTIENT 1e-7

PetscErrorCode SolverDetectResonance(const Solver *solver, Mat P, KSPConvergedReason reason, Vec y, PetscBool *resonant)
{
  PetscReal   norm = -1;
  PetscScalar energy;
  Vec         Py;

  PetscFunctionBegin;
  *resonant = PETSC_FALSE;
  for (const Block *block = solver->block; block < solver->block + solver->blocks && !*resonant; block++) {
    if (!block->model.cavity || block->input.norm == 0 || reason == KSP_DIVERGED_NANORINF) continue;
    *resonant = (PetscBool)(reason < 0);
    if (*resonant) break;
    if (norm < 0) PetscCall(VecNorm(y, NORM_2, &norm));
    if (norm * ModelLevelSpacing(&block->model) < SUSPICIOUS_GROWTH * block->input.norm) continue;
    PetscCall(VecDuplicate(y, &Py));
    PetscCall(MatMult(P, y, Py));
    PetscCall(VecDot(Py, y, &energy));
    PetscCall(VecDestroy(&Py));
    *resonant =
        (PetscBool)(PetscAbsScalar(energy) * block->model.leastWeight < RESONANT_QUOTIENT * ModelLevelSpacing(&block->model) * norm * norm);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
