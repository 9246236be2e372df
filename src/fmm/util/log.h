/* The log events, one for each phase, and the citations. */
#pragma once

#include "compat.h"

typedef enum {
  FMM_EVENT_MODEL,
  FMM_EVENT_OPERATORS,
  FMM_EVENT_TREE,
  FMM_EVENT_BOUNDARY_SETUP,
  FMM_EVENT_BOUNDARY_SOLVE,
  FMM_EVENT_P2M,
  FMM_EVENT_M2M,
  FMM_EVENT_M2L,
  FMM_EVENT_L2L,
  FMM_EVENT_L2P,
  FMM_EVENT_P2P,
  FMM_EVENT_COPY,
  FMM_EVENT_EXCHANGE,
  FMM_EVENT_ABSORBERS,
  FMM_EVENT_IMAGES,
  FMM_EVENT_SAMPLE,
  FMM_EVENTS
} FMMEvent;

PetscErrorCode FMMLogRegister(PetscClassId classid);
PetscErrorCode FMMLogBegin(FMMEvent event);
PetscErrorCode FMMLogEnd(FMMEvent event);
PetscErrorCode FMMRegisterCitations(void);

/* Logs flops on real numbers. A complex PETSc multiplies every count by four, which this undoes. */
static inline PetscErrorCode FMMLogRealFlops(PetscLogDouble flops)
{
  return PetscLogFlops(flops / (PetscDefined(USE_COMPLEX) ? 4 : 1));
}
