/* Registration and timing of the log events. */
#include "fmm/log.h"

static PetscLogEvent events[FMM_EVENTS];

PetscErrorCode FMMLogRegister(PetscClassId classid)
{
  static const char *const names[FMM_EVENTS] = {"FMMModel", "FMMOperators", "FMMTree",    "FMMBdrySetUp", "FMMBdrySolve",
                                                "FMMP2M",   "FMMM2M",       "FMMM2L",     "FMML2L",       "FMML2P",
                                                "FMMP2P",   "FMMCopy",      "FMMExchange"};

  PetscFunctionBegin;
  for (int e = 0; e < FMM_EVENTS; e++) PetscCall(PetscLogEventRegister(names[e], classid, &events[e]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMLogBegin(FMMEvent event)
{
  PetscFunctionBegin;
  PetscCall(PetscLogEventBegin(events[event], 0, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMLogEnd(FMMEvent event)
{
  PetscFunctionBegin;
  PetscCall(PetscLogEventEnd(events[event], 0, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}
