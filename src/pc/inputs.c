/* What a user may tell PCFMM beside the matrix: its grid, its coordinates, and the pressure mass. */
#include "pc/pcfmm.h"

static PetscErrorCode PCFMMSetGrid_FMM(PC pc, PetscInt mx, PetscInt my, PetscInt mz)
{
  PC_FMM        *fmm       = (PC_FMM *)pc->data;
  const PetscInt extent[3] = {mx, my, mz};

  PetscFunctionBegin;
  PetscCheck(mx == PETSC_DECIDE || (mx > 0 && my > 0 && mz > 0), PetscObjectComm((PetscObject)pc), PETSC_ERR_ARG_OUTOFRANGE,
             "The grid of PCFMM (-pc_fmm_grid) is %" PetscInt_FMT " x %" PetscInt_FMT " x %" PetscInt_FMT
             "; give positive sizes, with 1 for an unused axis",
             mx, my, mz);
  for (PetscInt a = 0; a < 3; a++) fmm->settings.extent[a] = mx > 0 ? extent[a] : 0;
  fmm->plain.ready = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCFMMSetGrid - Sets the grid of a matrix in the natural ordering that has no `DMDA`

  Logically Collective

  Input Parameters:
+ pc - the preconditioner
. mx - the nodes along the axis that varies fastest, or `PETSC_DECIDE` (the default) to infer the grid from the matrix
. my - the nodes along the next axis
- mz - the nodes along the slowest, or 1 in 2D

  Options Database Key:
. -pc_fmm_grid <mx,my[,mz]> - the grid

  Level: advanced

  Note:
  A matrix with a multiple of mx my mz rows has that many interlaced fields. A `DMDA` or `DMSTAG` on the `PC` or on Pmat takes
  precedence.

.seealso: `PCFMM`, `PCFMMGetGrid()`, `KSPSetDM()`
@*/
PetscErrorCode PCFMMSetGrid(PC pc, PetscInt mx, PetscInt my, PetscInt mz)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(pc, PC_CLASSID, 1);
  PetscValidLogicalCollectiveInt(pc, mx, 2);
  PetscValidLogicalCollectiveInt(pc, my, 3);
  PetscValidLogicalCollectiveInt(pc, mz, 4);
  PetscTryMethod(pc, "PCFMMSetGrid_C", (PC, PetscInt, PetscInt, PetscInt), (pc, mx, my, mz));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCFMMGetGrid - Gets the sizes given to `PCFMMSetGrid()`, or `PETSC_DECIDE`; any pointer may be `NULL`

  Not Collective

  Level: advanced
@*/
PetscErrorCode PCFMMGetGrid(PC pc, PetscInt *mx, PetscInt *my, PetscInt *mz)
{
  PetscInt *const size[3] = {mx, my, mz};
  const PC_FMM   *fmm     = NULL;

  PetscFunctionBegin;
  PetscCall(PCFMMData(pc, &fmm));
  for (PetscInt a = 0; a < 3; a++)
    if (size[a]) *size[a] = fmm->settings.extent[a] ? fmm->settings.extent[a] : PETSC_DECIDE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCFMMSetPressureMass_FMM(PC pc, Vec mass)
{
  PC_FMM *fmm = (PC_FMM *)pc->data;

  PetscFunctionBegin;
  PetscCall(PetscObjectReference((PetscObject)mass));
  PetscCall(VecDestroy(&fmm->settings.mass));
  fmm->settings.mass = mass;
  fmm->plain.ready   = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCFMMSetPressureMass - Sets the diagonal that preconditions the pressure of a saddle point

  Logically Collective

  Input Parameters:
+ pc   - the preconditioner
- mass - the diagonal of the pressure mass matrix over the viscosity, in the layout of the solution or of its pressure field; or `NULL`

  Level: intermediate

  Note:
  The vector is read at each set-up, and is released by `PCReset()`. Without it the diagonal comes from the pressure block of Pmat, if
  Pmat is not Amat and that block is a mass matrix, or else is estimated from the matrix.

.seealso: `PCFMM`, `PCFMMGetPressureMass()`
@*/
PetscErrorCode PCFMMSetPressureMass(PC pc, Vec mass)
{
  PetscFunctionBegin;
  PetscValidHeaderSpecific(pc, PC_CLASSID, 1);
  if (mass) PetscValidHeaderSpecific(mass, VEC_CLASSID, 2);
  PetscTryMethod(pc, "PCFMMSetPressureMass_C", (PC, Vec), (pc, mass));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/*@
  PCFMMGetPressureMass - Gets the vector given to `PCFMMSetPressureMass()`, or `NULL`

  Not Collective

  Level: intermediate
@*/
PetscErrorCode PCFMMGetPressureMass(PC pc, Vec *mass)
{
  const PC_FMM *fmm = NULL;

  PetscFunctionBegin;
  PetscAssertPointer(mass, 2);
  PetscCall(PCFMMData(pc, &fmm));
  *mass = fmm->settings.mass;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCSetCoordinates_FMM(PC pc, PetscInt dim, PetscInt count, PetscReal x[])
{
  PC_FMM *fmm = (PC_FMM *)pc->data;

  PetscFunctionBegin;
  PetscCheck(dim >= 1 && dim <= 3, PetscObjectComm((PetscObject)pc), PETSC_ERR_ARG_OUTOFRANGE,
             "PCFMM has no %" PetscInt_FMT "D kernels; give 2 or 3 coordinates for each point", dim);
  PetscCall(KeptCoordinatesSet(pc, dim, count, x));
  fmm->plain.ready = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCFMMComposeInputs(PC pc, PetscBool present)
{
  PetscFunctionBegin;
  PetscCall(PetscObjectComposeFunction((PetscObject)pc, "PCSetCoordinates_C", (present ? PCSetCoordinates_FMM : NULL)));
  PetscCall(PetscObjectComposeFunction((PetscObject)pc, "PCFMMSetGrid_C", (present ? PCFMMSetGrid_FMM : NULL)));
  PetscCall(PetscObjectComposeFunction((PetscObject)pc, "PCFMMSetPressureMass_C", (present ? PCFMMSetPressureMass_FMM : NULL)));
  PetscFunctionReturn(PETSC_SUCCESS);
}
