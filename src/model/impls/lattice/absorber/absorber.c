/* The slabs of one axis do not touch, so their teams solve them at the same time. */
#include "model/impls/lattice/absorber/absorber.h"
#include "fmm/util/log.h"
#include "fmm/util/text.h"

/* The times that the axes are gone through, there and back. More cost slab solves (FMMLayers in -log_view), and fewer leave an error at
   the edges, which costs outer iterations. */
#define ROUNDS(axes) ((axes) < 3 ? 3 : 2)

/* With zeros for the fixed nodes. */
static PetscErrorCode GatherBody(const Slab *slab, const PetscScalar x[], FMMComplex u[])
{
  PetscFunctionBegin;
  if (slab->mine) PetscCall(PetscArrayzero(u, SlabBody(slab)));
  PetscCall(SlabGather(&slab->body, x, u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Zeroes z in the body of a slab, and spoils its field. */
static PetscErrorCode Clear(const Absorber *absorber, PetscInt s, PetscScalar z[])
{
  const Slab *slab = &absorber->slab[s];

  PetscFunctionBegin;
  if (slab->mine) PetscCall(PetscArrayzero(absorber->field[s], SlabNodes(slab)));
  PetscCall(SlabScatter(&slab->body, absorber->field[s], z, INSERT_VALUES));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The axis of a step, among those that have slabs. They are gone through there and back. */
static PetscInt AxisOfStep(const Absorber *absorber, PetscInt step)
{
  const PetscInt period = PetscMax(2 * (absorber->axes - 1), 1);

  return PetscMin(step % period, period - step % period);
}

/* With the values in its plane held. */
static PetscErrorCode SolveSlab(const Absorber *absorber, PetscInt s, PetscBool transpose)
{
  const Slab *slab = &absorber->slab[s];
  FMMComplex *u    = absorber->field[s];

  PetscFunctionBegin;
  PetscCall(PetscArraycpy(u, absorber->rhs[s], SlabBody(slab)));
  for (const SlabLink *link = slab->link; link < slab->link + slab->links; link++) u[link->body] -= link->value[transpose] * u[link->plane];
  PetscCall(ModesSolve(&absorber->modes[s], transpose, u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* z_F = A_FF^-1 (x_F - A_FE z_E), with x_F in `rhs`. */
static PetscErrorCode SubstituteBack(const Absorber *absorber, PetscBool transpose, PetscScalar z[])
{
  PetscFunctionBegin;
  for (PetscInt step = 0; step < absorber->steps; step++) {
    const PetscInt a = AxisOfStep(absorber, step), first = absorber->first[a], end = absorber->first[a + 1];

    for (PetscInt s = first; s < end; s++) PetscCall(SlabGather(&absorber->slab[s].plane, z, absorber->field[s]));
    for (PetscInt s = first; s < end; s++)
      if (absorber->slab[s].mine) PetscCall(SolveSlab(absorber, s, transpose));
    for (PetscInt s = first; s < end; s++) PetscCall(SlabScatter(&absorber->slab[s].body, absorber->field[s], z, INSERT_VALUES));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Replaces the sources in the body by those that they induce in the plane. A one-sided absorber keeps their solution. */
static PetscErrorCode EliminateSlab(const Absorber *absorber, PetscInt s, PetscBool transpose)
{
  const Slab *slab = &absorber->slab[s];
  FMMComplex *u    = absorber->field[s];

  PetscFunctionBegin;
  PetscCall(ModesSolve(&absorber->modes[s], transpose, u));
  if (absorber->oneSided) PetscCall(PetscArraycpy(absorber->rhs[s], u, SlabBody(slab)));
  PetscCall(PetscArrayzero(u + SlabBody(slab), SlabNodes(slab) - SlabBody(slab)));
  for (const SlabLink *link = slab->link; link < slab->link + slab->links; link++)
    u[link->plane] -= link->value[!transpose] * u[link->body];
  PetscCall(PetscArrayzero(u, SlabBody(slab)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* x_E -= A_EF A_FF^-1 x_F. It is the transpose of the substitution, step by step, so it is exactly that even if the slabs fit poorly. */
static PetscErrorCode Eliminate(const Absorber *absorber, PetscBool transpose, PetscScalar x[])
{
  PetscFunctionBegin;
  for (PetscInt step = absorber->steps - 1; step >= 0; step--) {
    const PetscInt a = AxisOfStep(absorber, step), first = absorber->first[a], end = absorber->first[a + 1];

    for (PetscInt s = first; s < end; s++) PetscCall(GatherBody(&absorber->slab[s], x, absorber->field[s]));
    for (PetscInt s = first; s < end; s++)
      if (absorber->slab[s].mine) PetscCall(EliminateSlab(absorber, s, transpose));
    for (PetscInt s = first; s < end; s++) {
      PetscCall(SlabScatter(&absorber->slab[s].body, absorber->field[s], x, INSERT_VALUES));
      PetscCall(SlabScatter(&absorber->slab[s].plane, absorber->field[s], x, ADD_VALUES));
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode AbsorberBefore(const Absorber *absorber, PetscBool transpose, PetscScalar x[])
{
  PetscFunctionBegin;

  PetscCall(FMMLogBegin(FMM_EVENT_ABSORBERS));

  for (PetscInt s = 0; s < absorber->slabs; s++) PetscCall(GatherBody(&absorber->slab[s], x, absorber->rhs[s]));
  if (transpose || !absorber->oneSided) PetscCall(Eliminate(absorber, transpose, x));
  PetscCall(FMMLogEnd(FMM_EVENT_ABSORBERS));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode AbsorberAfter(const Absorber *absorber, PetscBool transpose, PetscScalar z[])
{
  const PetscBool solved = (PetscBool)(transpose && absorber->oneSided);

  PetscFunctionBegin;

  PetscCall(FMMLogBegin(FMM_EVENT_ABSORBERS));
  for (PetscInt s = 0; s < absorber->slabs; s++) PetscCall(Clear(absorber, s, z));
  for (PetscInt s = 0; s < absorber->slabs && solved; s++) PetscCall(SlabScatter(&absorber->slab[s].body, absorber->rhs[s], z, ADD_VALUES));
  if (!solved) PetscCall(SubstituteBack(absorber, transpose, z));

  PetscCall(FMMLogEnd(FMM_EVENT_ABSORBERS));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode AbsorberSetUp(Model *model, PetscBool oneSided, Absorber *absorber)
{
  int failures = 0;

  PetscFunctionBegin;
  if (!absorber->slabs) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FMMLogBegin(FMM_EVENT_ABSORBERS));
  for (PetscInt s = 0; s < absorber->slabs; s++) {
    const Slab *slab     = &absorber->slab[s];
    PetscBool   singular = PETSC_FALSE;

    absorber->axes += !s || slab->axis[0] != slab[-1].axis[0];
    absorber->first[absorber->axes] = s + 1;
    if (!slab->mine) continue;
    PetscCall(PetscCalloc2(SlabBody(slab), &absorber->rhs[s], SlabNodes(slab), &absorber->field[s]));
    PetscCall(ModesSetUp(slab, &absorber->modes[s], &singular));
    failures += (int)singular;
    model->bytes += ModesMemory(&absorber->modes[s]) + (size_t)slab->links * sizeof(SlabLink);
    model->bytes += 2 * ((size_t)SlabNodes(slab) + (size_t)SlabSection(slab) * SLAB_ENTRIES) * sizeof(FMMComplex);
  }
  PetscCall(FMMLogEnd(FMM_EVENT_ABSORBERS));
  model->corrected   = PETSC_TRUE;
  absorber->oneSided = oneSided;
  absorber->steps    = oneSided ? absorber->axes : 1 + 2 * (absorber->axes - 1) * ROUNDS(absorber->axes);
  PetscCall(FMMAllreduce(&failures, 1, MPI_INT, MPI_SUM, model->grid->comm));
  FailUnless(!failures, model->givens->failure, PETSC_ERR_MAT_LU_ZRPVT,
             "An absorbing layer of Pmat is singular on its own; check that every row in it is scaled by a factor that is not zero");
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode AbsorberView(const Absorber *absorber, PetscViewer viewer)
{
  Text   line       = {""};
  double reflection = 0;

  PetscFunctionBegin;
  for (const Slab *slab = absorber->slab; slab < absorber->slab + absorber->slabs; slab++) {
    PetscCall(APPEND(line, " %c%c %" PetscInt_FMT ",", slab->high ? '+' : '-', (char)('x' + slab->axis[0]), slab->n[0]));
    reflection = fmax(reflection, slab->reflection);
  }
  PetscCall(PetscViewerASCIIPrintf(viewer, "absorbing layers, in nodes:%s reflecting up to %.1e\n", line.text, reflection));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode AbsorberReset(Absorber *absorber)
{
  PetscFunctionBegin;
  for (PetscInt s = 0; s < absorber->slabs; s++) {
    PetscCall(ModesReset(&absorber->modes[s]));
    PetscCall(PetscFree2(absorber->rhs[s], absorber->field[s]));
    PetscCall(SlabReset(&absorber->slab[s]));
  }
  absorber->slabs = 0;
  PetscCall(PetscFree(absorber->wall));
  PetscFunctionReturn(PETSC_SUCCESS);
}
