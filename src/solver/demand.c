/* GMRES and most other methods deduce their residual on the assumption that the preconditioner is linear. If it is not, they report a
   convergence that they have not reached. So an apply is a linear operator, to rounding in double precision.

   The exception is a method that multiplies the matrix by the very vectors that the preconditioner returned, and builds its solution from
   those same vectors. Its residual is then true whatever the preconditioner does. Such a method is itself not linear in its right-hand
   side, so nothing that encloses it can have relied on a linear preconditioner either.

   The other Krylov methods are not linear in their right-hand sides either, and carry no product with the preconditioner from one solve to
   the next. So it need be one operator only for the length of a solve. BiCG needs the transpose of that operator too. */
#include "solver/demand.h"
#include <petsc/private/kspimpl.h>

PetscErrorCode DemandFromKSP(KSP ksp, PetscInt64 solve, Demand *demand)
{
  PetscObject method = (PetscObject)ksp;
  PetscBool   general, twoSided;
  PCSide      side = PC_LEFT;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompareAny(method, &demand->flexible, KSPCG, KSPFCG, KSPFGMRES, KSPGCR, ""));
  PetscCall(PetscObjectTypeCompareAny(method, &demand->positive, KSPMINRES, KSPSYMMLQ, ""));
  PetscCall(PetscObjectTypeCompare(method, KSPRICHARDSON, &demand->stationary));
  PetscCall(PetscObjectTypeCompareAny(method, &general, KSPGMRES, KSPFGMRES, KSPLGMRES, KSPDGMRES, KSPPGMRES, KSPGCR, KSPBCGS, KSPBCGSL,
                                      KSPFBCGS, KSPIBCGS, KSPCGS, KSPTFQMR, KSPBICG, ""));
  PetscCall(PetscObjectTypeCompare(method, KSPBICG, &twoSided));
  PetscCall(PetscObjectTypeCompare(method, KSPPREONLY, &demand->unknown));
  demand->unknown = (PetscBool)(demand->unknown || !ksp);
  if (general) PetscCall(KSPGetPCSide(ksp, &side));
  /* One step of Richardson's iteration may itself be the right preconditioner of another KSP. */
  demand->trusting = (PetscBool)(!demand->flexible && (side == PC_RIGHT || (ksp && demand->stationary && ksp->max_it == 1)));
  demand->passing  = (PetscBool)(!demand->flexible && !twoSided && (general || demand->positive));
  PetscCall(PetscObjectTypeCompareAny(method, &demand->stores, KSPGMRES, KSPFGMRES, KSPLGMRES, KSPDGMRES, KSPPGMRES, KSPGCR, KSPFCG, ""));
  demand->paired    = (PetscBool)(general && !demand->stores && !twoSided);
  demand->lenient   = (PetscBool)(ksp && (ksp->normtype == KSP_NORM_PRECONDITIONED || ksp->normtype == KSP_NORM_NATURAL));
  demand->solve     = solve;
  demand->symmetric = (PetscBool)!general;
  PetscFunctionReturn(PETSC_SUCCESS);
}
