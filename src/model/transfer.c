/* Between the user's vectors and the problem of a model. With C the lift, D the diagonal of the fixed nodes and F the rest of their rows
   over it,
     y_free = B^-1 W (x_free - C x_fixed),   y_fixed = D^-1 x_fixed - F y.
   A type's corrections, and inside those the split of the constants, go around B^-1 W.

   A ledger goes around the corrections, so that a known answer spares them too. If there are none it goes around B^-1 alone, where all rows
   have one scale and no large constant is rounded with the answer. */
#include "model/modelimpl.h"

#define PIECES FMM_MAX_THREADS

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

/* The diagonal factor before B^-1 is W, or for the transpose the identity on the nodes that have a weight. */
typedef enum { COPY, WEIGH, MASK } Scaling;

/* Scales x into f, which may be x, and gives their squared norms. Fixed pieces stay in cache, and serve any number of threads. */
static void ScaleAndMeasure(const Model *model, Scaling scaling, PetscInt stride, const PetscScalar x[], PetscScalar f[], PetscReal *ofX,
                            PetscReal *ofF)
{
  const PetscScalar *weight           = model->weight;
  const int          parts            = FMMCountParts(model->grid->threads, (double)model->grid->nodes);
  PetscReal          piece[PIECES][2] = {{0}};

  FMM_FOR_PARTS (part, parts) {
    const FMMRange pieces = FMMPart(PIECES, part, parts);

    for (PetscInt p = pieces.first; p < pieces.first + pieces.count; p++) {
      const FMMRange r = FMMPart(model->grid->nodes, (int)p, PIECES);

      piece[p][0] = stride == 1 ? SquaredNorm(r.count, 1, x + r.first) : SquaredNorm(r.count, stride, x + r.first * stride);
      for (PetscInt i = r.first; i < r.first + r.count; i++)
        f[i] = (scaling == COPY ? 1 : scaling == WEIGH ? weight[i] : weight[i] != 0) * x[i * stride];
      piece[p][1] = scaling == COPY ? 0 : SquaredNorm(r.count, 1, f + r.first);
    }
  }
  *ofX = *ofF = 0;
  for (PetscInt p = 0; p < 2 * PIECES; p++) *(p % 2 ? ofF : ofX) += piece[p / 2][p % 2];
}

/* f -= C x, or for the transpose y -= C^T z. */
static PetscErrorCode Lift(const ModelEntries *lift, PetscBool transpose, const PetscScalar from[], PetscScalar to[])
{
  PetscFunctionBegin;
  if (transpose) {
    for (PetscInt e = 0; e < lift->count; e++) lift->work[e] = -lift->value[e] * from[lift->node[e]];
    PetscCall(PetscSFReduceBegin(lift->forest, MPIU_SCALAR, lift->work, to, MPIU_SUM));
    PetscCall(PetscSFReduceEnd(lift->forest, MPIU_SCALAR, lift->work, to, MPIU_SUM));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(PetscSFBcastBegin(lift->forest, MPIU_SCALAR, from, lift->work, MPI_REPLACE));
  PetscCall(PetscSFBcastEnd(lift->forest, MPIU_SCALAR, from, lift->work, MPI_REPLACE));
  for (PetscInt e = 0; e < lift->count; e++) to[lift->node[e]] -= lift->value[e] * lift->work[e];
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A correction sees the problem of the free nodes alone. */
static void ZeroFixed(const Model *model, PetscScalar f[])
{
  for (PetscInt i = 0; i < model->fixed; i++) f[model->fixedNode[i]] = 0;
}

static PetscErrorCode CorrectBefore(Model *model, PetscBool transpose, PetscScalar f[])
{
  PetscFunctionBegin;
  ZeroFixed(model, f);
  if (model->ledger) {
    model->rest = SquaredNorm(model->grid->nodes, 1, f);
    PetscCall(FMMAllreduce(&model->rest, 1, MPIU_REAL, MPIU_SUM, model->grid->comm));
    model->rest = PetscSqrtReal(model->rest);
    if (!PetscIsInfOrNanReal(model->rest)) PetscCall(FMMLedgerSplit(model->ledger, model->grid->comm, f, &model->rest));
  }
  if (!ModelKnowsAnswer(model)) PetscCall(model->type->before(model, transpose, f));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The boundary solve aims at the same share of the new part as it would of the whole. */
static PetscErrorCode KeepWhatIsNew(Model *model, PetscScalar f[])
{
  const PetscReal share = model->norm > 0 ? model->needed / model->norm : 0;

  PetscFunctionBegin;
  PetscCall(FMMLedgerSplit(model->ledger, model->grid->comm, f, &model->norm));
  model->rest   = model->norm;
  model->needed = share * model->norm;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AddWhatIsKnown(const Model *model, PetscScalar z[])
{
  return FMMLedgerJoin(model->ledger, model->rest, (PetscBool)(model->green->rounding == BEM_SINGLE_ROUNDING), z);
}

PetscErrorCode ModelReduce(Model *model, PetscBool transpose, const PetscScalar x[], PetscScalar f[])
{
  const Scaling   scaling    = transpose ? MASK : WEIGH;
  const PetscBool lifts      = (PetscBool)(model->lift.forest && !transpose);
  const PetscBool changes    = (PetscBool)(lifts || model->corrected || model->constants.rowSum);
  PetscReal       squared[2] = {0, 0}, changed = 0; /* of x and of f; and of x after those changes */

  PetscFunctionBegin;
  if (model->grid->nodes) ScaleAndMeasure(model, changes ? COPY : scaling, model->fields, x + model->field, f, &squared[0], &squared[1]);
  if (lifts) PetscCall(Lift(&model->lift, PETSC_FALSE, x, f));
  if (model->corrected) PetscCall(CorrectBefore(model, transpose, f));
  if (model->constants.rowSum) PetscCall(ModelRemoveConstant(model, f));
  if (model->grid->nodes && changes) ScaleAndMeasure(model, scaling, 1, f, f, model->corrected ? &squared[0] : &changed, &squared[1]);
  if (model->green) PetscCall(FMMAllreduce(squared, 2, MPIU_REAL, MPIU_SUM, model->grid->comm));
  model->norm = model->needed = PetscSqrtReal(squared[1]);
  if (!transpose && !PetscIsInfOrNanReal(squared[0] + squared[1]))
    model->needed = PetscMin(model->norm, PetscSqrtReal(squared[0]) * model->leastWeight);
  if (model->ledger && !model->corrected && !PetscIsInfOrNanReal(model->norm)) PetscCall(KeepWhatIsNew(model, f));
  PetscCall(PetscLogFlops(5.0 * (double)model->grid->nodes));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y = z, or W z. */
static void ScaleOutput(const Model *model, Scaling scaling, const PetscScalar z[], PetscInt stride, PetscScalar y[])
{
  const int parts = FMMCountParts(model->grid->threads, (double)model->grid->nodes);

  FMM_FOR_PARTS (part, parts) {
    const FMMRange nodes = FMMPart(model->grid->nodes, part, parts);

    for (PetscInt i = nodes.first; i < nodes.first + nodes.count; i++) y[i * stride] = scaling == WEIGH ? model->weight[i] * z[i] : z[i];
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

PetscErrorCode ModelExpand(Model *model, PetscBool transpose, const PetscScalar x[], PetscScalar z[], PetscScalar y[])
{
  PetscFunctionBegin;
  if (model->ledger && !model->corrected) PetscCall(AddWhatIsKnown(model, z));
  if (transpose) ScaleOutput(model, WEIGH, z, 1, z);
  if (model->constants.rowSum) PetscCall(ModelRestoreConstant(model, z));
  if (model->corrected) ZeroFixed(model, z);
  if (model->corrected && !ModelKnowsAnswer(model)) PetscCall(model->type->after(model, transpose, z));
  if (model->corrected && model->ledger) PetscCall(AddWhatIsKnown(model, z));
  if (z != y && model->grid->nodes) ScaleOutput(model, COPY, z, model->fields, y + model->field);
  SolveFixed(model, x, y);
  if (!transpose) PetscCall(Follow(model, x, y));
  else if (model->lift.forest) PetscCall(Lift(&model->lift, PETSC_TRUE, z, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A fixed node has a sign of its own, unless a lift ties it to the free ones. */
void ModelMakePositive(const Model *model, PetscScalar y[])
{
  for (PetscInt i = 0; i < model->grid->nodes && model->negative; i++) y[i * model->fields + model->field] *= -1;
  for (PetscInt i = 0; i < model->fixed && !model->lift.forest; i++)
    if ((PetscRealPart(model->fixedInverse[i]) < 0) != model->negative) y[model->fixedNode[i] * model->fields + model->field] *= -1;
}
