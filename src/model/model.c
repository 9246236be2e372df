/* The life cycle of a model, and the list of its boundary rows. */
#include "model/modelimpl.h"

PetscErrorCode ModelAllocate(const ModelType *type, const Givens *givens, const Survey *survey, Model **model)
{
  const Patch *patch = survey->patch;

  PetscFunctionBegin;
  PetscCall(PetscCalloc(type->family->bytes, model));
  **model = (Model){type, patch->grid, survey->field, patch->fields, givens->fields,   givens,
                    NULL, survey,      patch,         .contrast = 1, .sensitivity = 1, .spread = 1};
  PetscCall(PetscCalloc1(patch->size, &(*model)->role));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ModelProbeSymmetry(const Model *model, unsigned char mask, unsigned char role, Asymmetry *asymmetry)
{
  const PetscInt n = model->grid->nodes;
  PetscScalar   *x, *Ax;

  PetscFunctionBegin;
  PetscCall(PetscMalloc2(n, &x, n, &Ax));
  for (PetscInt i = 0; i < n; i++)
    x[i] = (model->role[i] & mask) == role ? (PetscReal)(1 + SpreadSample(PatchGlobalNode(model->patch, i), 1024)) / 1024 : 0;
  PetscCall(MatrixProbeSymmetry(model->patch->matrix, model->field, model->fields, x, x, Ax, asymmetry));
  PetscCall(PetscFree2(x, Ax));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ModelAppendRow(const Model *model, const Site *site, const Row *row)
{
  BEMEntry       entry[ROW_ENTRIES];
  const PetscInt n = PatchListEntries(model->patch, site, row, entry);

  return BEMRowsAppend(model->rows, site->x, site->node, PETSC_FALSE, n, entry);
}

PetscErrorCode ModelAssembleRows(Model *model)
{
  PetscInt most = model->rows->count;

  PetscFunctionBegin;
  PetscCall(FMMAllreduce(&most, 1, MPIU_INT, MPI_MAX, model->grid->comm));
  PetscCheck(
      most <= BEM_MAX_ROWS, model->grid->comm, PETSC_ERR_SUP,
      "A rank has more than %d boundary rows (rows that differ from the stencil), the limit of PCFMM; use more ranks, or -pc_type gamg",
      BEM_MAX_ROWS);
  PetscCall(BEMRowsAssemble(model->grid, model->rows));
  if (BEMRowsHaveNegativeSum(model->rows)) model->indefinite = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ModelViewParts(const Model *model, PetscViewer viewer)
{
  int first = 0;

  PetscFunctionBegin;
  while (model->siblings->model[first]->green != model->green) first++;
  if (model->ownsEquation) PetscCall(BEMEquationView(model->equation, viewer));
  else if (model->equation) PetscCall(PetscViewerASCIIPrintf(viewer, "boundary rows: shared with an earlier field\n"));
  if (model->ownsGreen) PetscCall(model->green->operations->view(model->green, viewer));
  else PetscCall(PetscViewerASCIIPrintf(viewer, "operators and sweep: shared with field %d\n", first));
  PetscFunctionReturn(PETSC_SUCCESS);
}

size_t ModelMemory(const Model *model)
{
  const size_t perNode = sizeof(PetscScalar) * (size_t)(1 + (model->constants.rowSum != NULL) + (model->constants.mode != NULL));
  const size_t listed  = (size_t)model->fixed + 2 * (size_t)(model->lift.count + model->followers.count);

  return perNode * (size_t)model->grid->nodes + (sizeof(PetscInt) + sizeof(PetscScalar)) * listed + model->bytes +
         (model->ownsEquation ? BEMEquationMemory(model->equation) : 0) +
         (model->ownsGreen ? model->green->operations->memory(model->green) : 0);
}

PetscErrorCode FindingsDestroy(Findings **findings)
{
  PetscFunctionBegin;
  if (*findings) PetscCall(SurveyReset(&(*findings)->survey));
  PetscCall(PetscFree(*findings));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The patch of a substitute is a copy of the user's, and owns nothing. */
PetscErrorCode ModelForget(Model *model)
{
  PetscFunctionBegin;
  if (model->substitute) PetscCall(SurveyReset(&model->substitute->survey));
  if (model->substitute) PetscCall(MatrixClose(&model->substitute->matrix));
  PetscCall(PetscFree(model->substitute));
  PetscCall(FindingsDestroy(&model->findings));
  PetscCall(PetscFree(model->role));
  model->survey = NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Release(Model *model)
{
  PetscFunctionBegin;
  if (model->type->family->release) PetscCall(model->type->family->release(model));
  PetscCall(ModelForget(model));
  PetscCall(BEMRowsDestroy(&model->rows));
  PetscCall(PetscFree(model->weight));
  PetscCall(PetscFree2(model->fixedNode, model->fixedInverse));
  for (int i = 0; i < 2; i++) {
    ModelEntries *entries = i ? &model->followers : &model->lift;

    PetscCall(PetscFree3(entries->node, entries->value, entries->work));
    PetscCall(PetscSFDestroy(&entries->forest));
  }
  PetscCall(PetscFree(model->constants.rowSum));
  PetscCall(PetscFree(model->constants.mode));
  PetscCall(VecDestroy(&model->sigma));
  for (int i = 0; i < 2; i++) PetscCall(MatDestroy(&model->smoother.A[i]));
  PetscCall(VecDestroy(&model->smoother.rhs));
  PetscCall(VecDestroy(&model->smoother.solution));
  PetscCall(VecDestroy(&model->smoother.field));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ModelDestroy(Model **model)
{
  PetscFunctionBegin;
  if (!*model) PetscFunctionReturn(PETSC_SUCCESS);
  if ((*model)->ownsEquation) PetscCall(BEMEquationDestroy(&(*model)->equation));
  if ((*model)->ownsGreen && (*model)->green) PetscCall((*model)->green->operations->destroy((*model)->green));
  PetscCall(Release(*model));
  PetscCall(PetscFree(*model));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A type that finds its G apart from its set-up may take over the last one. */
PetscErrorCode ModelsRetire(const Models *fields)
{
  PetscFunctionBegin;
  for (Model **model = fields->model; model < fields->model + fields->count; model++)
    PetscCall(*model && (*model)->green && (*model)->type->findGreen ? Release(*model) : ModelDestroy(model));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The later fields go first, since their equations may be on the G of an earlier one. */
PetscErrorCode ModelsDestroy(Models *fields)
{
  PetscFunctionBegin;
  while (fields->count) PetscCall(ModelDestroy(&fields->model[--fields->count]));
  PetscCall(PetscFree(fields->model));
  PetscFunctionReturn(PETSC_SUCCESS);
}
