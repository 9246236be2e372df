/* Registration and timing of the log events, and the papers for -citations. */
#include "fmm/util/log.h"

static PetscLogEvent events[FMM_EVENTS];
static PetscBool     cited;

PetscErrorCode FMMLogRegister(PetscClassId classid)
{
  static const char *const names[FMM_EVENTS] = {"FMMModel",    "FMMOperators", "FMMTree",   "FMMBdrySetUp", "FMMBdrySolve", "FMMP2M",
                                                "FMMM2M",      "FMMM2L",       "FMML2L",    "FMML2P",       "FMMP2P",       "FMMCopy",
                                                "FMMExchange", "FMMLayers",    "FMMImages", "FMMSample"};

  PetscFunctionBegin;
  cited = PETSC_FALSE;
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

PetscErrorCode FMMRegisterCitations(void)
{
  static const char citations[] = "@article{IbeidYokotaPestanaKeyes,\n"
                                  "  author  = {Huda Ibeid and Rio Yokota and Jennifer Pestana and David Keyes},\n"
                                  "  title   = {Fast multipole preconditioners for sparse matrices arising from elliptic equations},\n"
                                  "  journal = {Computing and Visualization in Science},\n"
                                  "  year    = {2017}\n"
                                  "}\n"
                                  "@article{MalhotraBiros,\n"
                                  "  author  = {Dhairya Malhotra and George Biros},\n"
                                  "  title   = {{PVFMM}: A parallel kernel independent {FMM} for particle and volume potentials},\n"
                                  "  journal = {Communications in Computational Physics},\n"
                                  "  year    = {2015}\n"
                                  "}\n";

  return PetscCitationsRegister(citations, &cited);
}
