/* With C the lift, D the diagonal of the fixed nodes and F the rest of their rows over it,
     y_free = B^-1 W (x_free - C x_fixed),   y_fixed = D^-1 x_fixed - F y.
   When the constants are split off, with p = A v, the solve sees x - p (v^T x) / (v^T p), and p^T y = v^T x sets the multiple of v. */
#include "dm/model/transfer.h"

#define PIECES FMM_MAX_THREADS

/* The diagonal factor on one side of B^-1: W before it, and after it the identity on the free nodes; the transpose swaps them. */
static inline PetscScalar Factor(const Model *model, PetscBool after, PetscInt i)
{
  return after ? model->weight[i] != 0 : model->weight[i];
}

static inline PetscReal Squared(PetscScalar value)
{
  return PetscSqr(PetscRealPart(value)) + PetscSqr(PetscImaginaryPart(value));
}

static inline PetscReal SquaredNorm(PetscInt n, PetscInt stride, const PetscScalar x[])
{
  PetscReal sum[8] = {0};
  PetscInt  i      = 0;

  for (; i + 8 <= n; i += 8)
    for (int l = 0; l < 8; l++) sum[l] += Squared(x[(i + l) * stride]);
  for (; i < n; i++) sum[0] += Squared(x[i * stride]);
  return sum[0] + sum[1] + sum[2] + sum[3] + sum[4] + sum[5] + sum[6] + sum[7];
}

/* The squared norms of f and of x's field, after scaling x into f if asked. Fixed pieces stay in cache, and serve any number of threads. */
static void ScaleAndMeasure(const Model *model, PetscBool transpose, PetscBool scale, const PetscScalar x[], PetscScalar f[],
                            PetscReal norm2[2])
{
  const PetscInt fields = model->fields, n = model->grid->nodes;
  const int      parts            = FMMCountParts(model->grid->threads, (double)n);
  PetscReal      piece[PIECES][2] = {{0}};

  FMM_FOR_PARTS (part, parts) {
    const FMMRange pieces = FMMPart(PIECES, part, parts);

    for (PetscInt p = pieces.first; p < pieces.first + pieces.count; p++) {
      const FMMRange     r    = FMMPart(n, (int)p, PIECES);
      const PetscScalar *from = x + r.first * fields + model->field;

      for (PetscInt i = 0; i < r.count && scale; i++) f[r.first + i] = Factor(model, transpose, r.first + i) * from[i * fields];
      piece[p][0] = SquaredNorm(r.count, 1, f + r.first);
      piece[p][1] = fields == 1 ? SquaredNorm(r.count, 1, from) : SquaredNorm(r.count, fields, from);
    }
  }
  norm2[0] = norm2[1] = 0;
  for (PetscInt p = 0; p < 2 * PIECES; p++) norm2[p % 2] += piece[p / 2][p % 2];
}

static inline PetscScalar ModeAt(const Model *model, PetscInt i)
{
  return model->weight[i] == 0 ? 0 : model->constants.mode ? model->constants.mode[i] : 1;
}

static PetscErrorCode RemoveConstant(const Model *model, PetscBool transpose, const PetscScalar x[], PetscScalar f[], ModelInput *input)
{
  const ModelConstants *constants = &model->constants;
  PetscScalar           sum       = 0;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < model->grid->nodes; i++) sum += ModeAt(model, i) * x[i * model->fields + model->field];
  PetscCall(FMMAllreduce(&sum, 1, MPIU_SCALAR, MPIU_SUM, model->grid->comm));
  sum /= constants->total;
  for (PetscInt i = 0; i < model->grid->nodes; i++) f[i] -= Factor(model, transpose, i) * sum * constants->rowSum[i];
  if (!constants->singular) input->constant = sum;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RestoreConstant(const Model *model, const ModelInput *input, PetscScalar y[])
{
  PetscScalar sum = 0;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < model->grid->nodes; i++) sum += model->constants.rowSum[i] * y[i * model->fields + model->field];
  PetscCall(FMMAllreduce(&sum, 1, MPIU_SCALAR, MPIU_SUM, model->grid->comm));
  sum = input->constant - sum / model->constants.total;
  for (PetscInt i = 0; i < model->grid->nodes; i++) y[i * model->fields + model->field] += ModeAt(model, i) * sum;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Lift(const Model *model, const PetscScalar x[], PetscScalar f[])
{
  const ModelEntries *lift = &model->lift;

  PetscFunctionBegin;
  PetscCall(PetscSFBcastBegin(lift->forest, MPIU_SCALAR, x, lift->work, MPI_REPLACE));
  PetscCall(PetscSFBcastEnd(lift->forest, MPIU_SCALAR, x, lift->work, MPI_REPLACE));
  for (PetscInt e = 0; e < lift->count; e++) f[lift->node[e]] -= model->weight[lift->node[e]] * lift->value[e] * lift->work[e];
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ModelLiftTranspose(const Model *model, PetscScalar y[])
{
  const ModelEntries *lift = &model->lift;

  PetscFunctionBegin;
  if (!lift->forest) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt e = 0; e < lift->count; e++) lift->work[e] = -lift->value[e] * y[lift->node[e] * model->fields + model->field];
  PetscCall(PetscSFReduceBegin(lift->forest, MPIU_SCALAR, lift->work, y, MPIU_SUM));
  PetscCall(PetscSFReduceEnd(lift->forest, MPIU_SCALAR, lift->work, y, MPIU_SUM));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The rows in layers are those with no weight. */
PetscErrorCode ModelLiftLayers(const Model *model, PetscScalar x[])
{
  const ModelEntries *lift = &model->lift;

  PetscFunctionBegin;
  if (!model->slabs || !lift->forest) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscSFBcastBegin(lift->forest, MPIU_SCALAR, x, lift->work, MPI_REPLACE));
  PetscCall(PetscSFBcastEnd(lift->forest, MPIU_SCALAR, x, lift->work, MPI_REPLACE));
  for (PetscInt e = 0; e < lift->count; e++)
    if (model->weight[lift->node[e]] == 0) x[lift->node[e] * model->fields + model->field] -= lift->value[e] * lift->work[e];
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ModelReduce(const Model *model, PetscBool transpose, const PetscScalar x[], PetscScalar f[], ModelInput *input)
{
  const PetscInt n        = model->grid->nodes;
  PetscReal      norm2[2] = {0, 0};

  PetscFunctionBegin;
  *input = (ModelInput){0};
  if (n) ScaleAndMeasure(model, transpose, PETSC_TRUE, x, f, norm2);
  if (model->lift.forest && !transpose) PetscCall(Lift(model, x, f));
  if (model->constants.rowSum) PetscCall(RemoveConstant(model, transpose, x, f, input));
  if (n && (model->lift.forest || model->constants.rowSum)) ScaleAndMeasure(model, transpose, PETSC_FALSE, x, f, norm2);
  PetscCall(FMMAllreduce(norm2, 2, MPIU_REAL, MPIU_SUM, model->grid->comm));
  input->norm   = PetscSqrtReal(norm2[0]);
  input->needed = transpose || PetscIsInfOrNanReal(norm2[0] + norm2[1])
                      ? input->norm
                      : PetscMin(input->norm, PetscSqrtReal(norm2[1]) * model->leastWeight);
  PetscCall(PetscLogFlops(5.0 * (double)n));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void ScaleOutput(const Model *model, PetscBool transpose, const PetscScalar z[], PetscScalar y[])
{
  const int parts = FMMCountParts(model->grid->threads, (double)model->grid->nodes);

  FMM_FOR_PARTS (part, parts) {
    const FMMRange nodes = FMMPart(model->grid->nodes, part, parts);

    for (PetscInt i = nodes.first; i < nodes.first + nodes.count; i++)
      y[i * model->fields + model->field] = transpose ? model->weight[i] * z[i] : z[i];
  }
}

static void SolveFixed(const Model *model, const PetscScalar x[], PetscScalar y[])
{
  const int parts = FMMCountParts(model->grid->threads, 4 * (double)model->fixed);

  FMM_FOR_PARTS (part, parts) {
    const FMMRange fixed = FMMPart(model->fixed, part, parts);

    for (PetscInt i = fixed.first; i < fixed.first + fixed.count; i++) {
      const PetscInt row = model->fixedNode[i] * model->fields + model->field;

      y[row] = model->fixedInverse[i] * x[row];
    }
  }
}

/* Each round settles the followers of those that the last one settled. */
static PetscErrorCode Follow(const Model *model, const PetscScalar x[], PetscScalar y[])
{
  const ModelEntries *list = &model->followers;

  PetscFunctionBegin;
  for (PetscInt round = 0; round < list->rounds && list->forest; round++) {
    PetscCall(PetscSFBcastBegin(list->forest, MPIU_SCALAR, y, list->work, MPI_REPLACE));
    PetscCall(PetscSFBcastEnd(list->forest, MPIU_SCALAR, y, list->work, MPI_REPLACE));
    if (round) SolveFixed(model, x, y);
    for (PetscInt e = 0; e < list->count; e++) y[list->node[e] * model->fields + model->field] -= list->value[e] * list->work[e];
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Each round makes x the first one less F^T times the latest, by sending what has changed. */
PetscErrorCode ModelFollowTranspose(const Model *model, PetscScalar x[])
{
  const ModelEntries *list = &model->followers;

  PetscFunctionBegin;
  for (PetscInt round = 0; round < list->rounds && list->forest; round++) {
    for (PetscInt e = 0; e < list->count; e++) {
      const PetscScalar total = -list->value[e] * x[list->node[e] * model->fields + model->field];

      list->work[e]               = total - (round ? list->work[list->count + e] : 0);
      list->work[list->count + e] = total;
    }
    PetscCall(PetscSFReduceBegin(list->forest, MPIU_SCALAR, list->work, x, MPIU_SUM));
    PetscCall(PetscSFReduceEnd(list->forest, MPIU_SCALAR, list->work, x, MPIU_SUM));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ModelExpand(const Model *model, PetscBool transpose, const ModelInput *input, const PetscScalar x[], const PetscScalar z[],
                           PetscScalar y[])
{
  PetscFunctionBegin;
  if (transpose || z != y) ScaleOutput(model, transpose, z, y);
  if (model->constants.rowSum) PetscCall(RestoreConstant(model, input, y));
  SolveFixed(model, x, y);
  if (!transpose) PetscCall(Follow(model, x, y));
  if (transpose && !model->slabs) PetscCall(ModelLiftTranspose(model, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A fixed node has a sign of its own, unless a lift ties it to the free ones. */
void ModelMakePositive(const Model *model, PetscScalar y[])
{
  for (PetscInt i = 0; i < model->grid->nodes && model->negative; i++) y[i * model->fields + model->field] *= -1;
  for (PetscInt i = 0; i < model->fixed && !model->lift.forest; i++)
    if ((PetscRealPart(model->fixedInverse[i]) < 0) != model->negative) y[model->fixedNode[i] * model->fields + model->field] *= -1;
}
