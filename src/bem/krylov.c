/* Creation and use of the inner KSP. */
#include "bem/krylov.h"
#include "fmm/log.h"

#define MAX_ITERATIONS 2000

PetscErrorCode BEMKrylovCreate(PetscObject owner, Mat K, PetscInt restart, BEMKrylov *krylov)
{
  const char *prefix;
  KSP         ksp;

  PetscFunctionBegin;
  PetscCall(KSPCreate(PetscObjectComm(owner), &ksp));
  *krylov = (BEMKrylov){.ksp = ksp};
  PetscCall(PetscObjectIncrementTabLevel((PetscObject)ksp, owner, 1));
  PetscCall(PetscObjectSetOptions((PetscObject)ksp, owner->options));
  PetscCall(PetscObjectGetOptionsPrefix(owner, &prefix));
  PetscCall(KSPSetOptionsPrefix(ksp, prefix));
  PetscCall(KSPAppendOptionsPrefix(ksp, "pc_fmm_boundary_"));
  PetscCall(KSPSetOperators(ksp, K, K));
  PetscCall(KSPSetType(ksp, KSPGMRES));
  PetscCall(KSPSetPCSide(ksp, PC_RIGHT));
  PetscCall(KSPGMRESSetRestart(ksp, restart));
  PetscCall(KSPSetTolerances(ksp, 0, 0, PETSC_DEFAULT, MAX_ITERATIONS));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BEMKrylovSetFromOptions(BEMKrylov *krylov)
{
  PetscReal rtol;

  PetscFunctionBegin;
  PetscCall(KSPSetFromOptions(krylov->ksp));
  PetscCall(KSPGetTolerances(krylov->ksp, &rtol, NULL, NULL, NULL));
  krylov->ownTolerances = (PetscBool)(rtol > 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BEMKrylovSolve(BEMKrylov *krylov, PetscBool transpose, PetscReal rtol, PetscReal atol, Vec rhs, Vec sigma,
                              KSPConvergedReason *reason)
{
  PetscInt  iterations;
  PetscReal norm = 1;

  PetscFunctionBegin;
  PetscCall(FMMLogBegin(FMM_EVENT_BOUNDARY_SOLVE));
  if (!krylov->ownTolerances) PetscCall(KSPSetTolerances(krylov->ksp, rtol, atol, PETSC_DEFAULT, PETSC_DEFAULT));
  if (rtol < 1e-8) PetscCall(VecNorm(rhs, NORM_2, &norm));
  /* One pass of Gram-Schmidt stagnates near the root of the rounding error. */
  PetscCall(KSPGMRESSetCGSRefinementType(krylov->ksp, PetscMax(rtol * norm, atol) < 1e-8 * norm ? KSP_GMRES_CGS_REFINE_ALWAYS
                                                                                                : KSP_GMRES_CGS_REFINE_NEVER));
  PetscCall((transpose ? KSPSolveTranspose : KSPSolve)(krylov->ksp, rhs, sigma));
  PetscCall(KSPGetConvergedReason(krylov->ksp, reason));
  PetscCall(KSPGetIterationNumber(krylov->ksp, &iterations));
  krylov->solves++;
  krylov->iterations += iterations;
  PetscCall(FMMLogEnd(FMM_EVENT_BOUNDARY_SOLVE));
  PetscFunctionReturn(PETSC_SUCCESS);
}
