/* A model takes the boundary equation of another field, or that of the last set-up, if it has the same G and the same rows. */
#include "bem/equation.h"
#include "model/modelimpl.h"

/* The model among some that owns such an equation, or NULL. */
static PetscErrorCode MatchEquation(const Model *model, const Models *among, Model **match)
{
  PetscBool equal = PETSC_FALSE;

  PetscFunctionBegin;
  for (PetscInt f = 0; f < among->count && !equal; f++) {
    Model *other = among->model[f];

    if (other && other->ownsEquation && other->green == model->green)
      PetscCall(BEMRowsEqual(model->grid->comm, other->equation->rows, model->rows, &equal));
    if (equal) *match = other;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A new equation still takes what it can from that of the same field in the last set-up. */
static PetscErrorCode FindEquation(Model *model)
{
  const Models *last    = model->givens->last;
  const Model  *before  = model->field < last->count ? last->model[model->field] : NULL;
  Model        *sibling = NULL, *predecessor = NULL;

  PetscFunctionBegin;
  PetscCall(MatchEquation(model, model->siblings, &sibling));
  if (!sibling) PetscCall(MatchEquation(model, last, &predecessor));
  if (predecessor) predecessor->ownsEquation = PETSC_FALSE;
  model->ownsEquation = (PetscBool)!sibling;
  if (sibling || predecessor) model->equation = (sibling ? sibling : predecessor)->equation;
  else
    PetscCall(BEMAssemble(model->givens->owner, model->green, &model->rows,
                          before && before->green == model->green ? before->equation : NULL, &model->equation));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ModelsFindParts(const Models *fields)
{
  PetscFunctionBegin;
  for (PetscInt f = 0; f < fields->count; f++) {
    Model *model = fields->model[f];

    if (!model->green && model->greatestWeight > 0 && model->type->findGreen) PetscCall(model->type->findGreen(model));
    if (model->green && model->rows->total) PetscCall(FindEquation(model));
    PetscCall(BEMRowsDestroy(&model->rows));
    if (!model->equation) continue;
    PetscCall(VecDuplicate(model->equation->rhs, &model->sigma));
    PetscCall(BEMKrylovRequire(&model->equation->krylov, model->accuracy.polynomial));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
