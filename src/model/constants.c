/* The vectors that a matrix nearly annihilates. With Neumann or periodic faces all round, and a tiny shift or none, that is the constant
   vector v. With p = A v, the sum then sees x - p (v^T x) / (v^T p), and p^T y = v^T x sets the multiple of v in the solution.

   If the row sums have both signs and cancel, the energy of a constant says nothing of the lowest eigenvalue. The constant is then *bent*
   towards that mode: v = 1 - G A 1. */
#include "model/modelimpl.h"

/* Finite differences leave a Jacobian at most this much noise, beside its diagonal. */
#define DIFFERENCING_NOISE 1e-6

PetscErrorCode ModelProjectConstants(Model *model)
{
  ModelConstants *constants = &model->constants;

  PetscFunctionBegin;
  if (!constants->rowSum) PetscCall(PetscMalloc1(model->grid->nodes + 1, &constants->rowSum));
  for (PetscInt i = 0; i < model->grid->nodes; i++) constants->rowSum[i] = !(model->role[i] & FIXED);
  constants->total    = (PetscReal)model->free;
  constants->singular = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Means over the free rows, each times its weight. */
typedef struct {
  PetscScalar sum;
  double      magnitude, asymmetry; /* of the row sums, and of their differences from the column sums */
} RowSums;

/* Also sets rowSum and its total. */
static PetscErrorCode MeasureSums(Model *model, RowSums *sums)
{
  ModelConstants *constants = &model->constants;
  const PetscInt  n         = model->grid->nodes;
  PetscScalar    *one, total[3] = {0, 0, 0};
  Asymmetry       asymmetry;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(n + 1, &constants->rowSum));
  PetscCall(PetscMalloc1(n, &one));
  for (PetscInt i = 0; i < n; i++) one[i] = !(model->role[i] & FIXED);
  PetscCall(MatrixProbeSymmetry(model->patch->matrix, model->field, model->fields, one, one, constants->rowSum, &asymmetry));
  PetscCall(PetscFree(one));
  for (PetscInt i = 0; i < n; i++) {
    const PetscScalar sum = constants->rowSum[i] != 0 ? constants->rowSum[i] * ModelWeightAt(model, i) / (PetscReal)model->free : 0;

    total[0] += constants->rowSum[i];
    total[1] += sum;
    total[2] += PetscAbsScalar(sum);
  }
  PetscCall(FMMAllreduce(total, 3, MPIU_SCALAR, MPIU_SUM, model->grid->comm));
  constants->total = total[0];
  *sums            = (RowSums){total[1], PetscRealPart(total[2]), asymmetry.sum / (double)model->free};
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Noise is tiny, has both signs, and unlike any reaction it differs between a row and its column. */
static PetscBool AreNoise(const RowSums *sums, PetscBool cancel)
{
  return (PetscBool)(sums->magnitude < ZERO_SUM || (cancel && sums->magnitude < fmin(DIFFERENCING_NOISE, 2 * sums->asymmetry)));
}

/* The split is orthogonal if the row sums are the column sums too. */
PetscErrorCode ModelSplitOffConstants(Model *model, double hold)
{
  ModelConstants *constants = &model->constants;
  RowSums         sums      = {0};

  PetscFunctionBegin;
  if (fabs(hold) >= WEAKLY_HELD || model->lift.forest) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MeasureSums(model, &sums));
  const PetscBool cancel = (PetscBool)(PetscAbsScalar(sums.sum) < sums.magnitude / 2), splits = (PetscBool)(sums.asymmetry <= SAME_ENTRY);
  const PetscBool null = (PetscBool)(fabs(hold) < FLOATING && AreNoise(&sums, cancel));

  constants->cancels = (PetscBool)(cancel && splits && !null);
  if (null || constants->cancels) PetscCall(ModelProjectConstants(model));
  if (!null && (constants->cancels || PetscRealPart(sums.sum) < 0)) model->indefinite = PETSC_TRUE;
  if (!splits) PetscCall(PetscFree(constants->rowSum));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ModelBendConstants(Model *model, const Matrix *matrix, const PetscScalar response[])
{
  ModelConstants *constants = &model->constants;
  const PetscInt  n         = model->grid->nodes;
  PetscScalar     sum[3]    = {0, 0, 0};

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(n + 1, &constants->mode));
  for (PetscInt i = 0; i < n; i++) constants->mode[i] = model->weight[i] == 0 ? 0 : 1 - response[i * model->fields + model->field];
  PetscCall(MatrixMultiplyField(matrix, model->field, model->fields, PETSC_FALSE, constants->mode, constants->rowSum));
  for (PetscInt i = 0; i < n; i++) {
    sum[0] += constants->mode[i] * constants->rowSum[i];
    sum[1] += PetscSqr(PetscAbsScalar(constants->mode[i]));
    sum[2] += PetscSqr(PetscAbsScalar(constants->rowSum[i]));
  }
  PetscCall(FMMAllreduce(sum, 3, MPIU_SCALAR, MPIU_SUM, model->grid->comm));
  constants->total = sum[0];
  /* What G misses of v makes the split oblique, and an error of the rest then shows that much more in the constant. */
  model->looseness    = PetscSqrtReal(PetscRealPart(sum[1] * sum[2])) / PetscAbsScalar(sum[0]);
  constants->singular = constants->cancels = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline PetscScalar ModeAt(const Model *model, PetscInt i)
{
  return model->weight[i] == 0 ? 0 : model->constants.mode ? model->constants.mode[i] : 1;
}

PetscErrorCode ModelRemoveConstant(Model *model, PetscScalar f[])
{
  ModelConstants *constants = &model->constants;
  PetscScalar     sum       = 0;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < model->grid->nodes; i++) sum += ModeAt(model, i) * f[i];
  PetscCall(FMMAllreduce(&sum, 1, MPIU_SCALAR, MPIU_SUM, model->grid->comm));
  sum /= constants->total;
  for (PetscInt i = 0; i < model->grid->nodes; i++) f[i] -= sum * constants->rowSum[i];
  constants->part = constants->singular ? 0 : sum;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ModelRestoreConstant(const Model *model, PetscScalar z[])
{
  PetscScalar sum = 0;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < model->grid->nodes; i++) sum += model->constants.rowSum[i] * z[i];
  PetscCall(FMMAllreduce(&sum, 1, MPIU_SCALAR, MPIU_SUM, model->grid->comm));
  sum = model->constants.part - sum / model->constants.total;
  for (PetscInt i = 0; i < model->grid->nodes; i++) z[i] += ModeAt(model, i) * sum;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A number that no other node has, and that is less for any node that is held than for any that is not. */
static PetscReal ChamberKey(const Model *model, double firm, PetscInt node)
{
  const FMMGrid *grid = model->grid;
  PetscScalar    sum  = 0;

  if (model->role[node] & FIXED) return 0;
  for (MatrixCursor at = PatchRow(model->patch, model->field, node); PatchNextEntry(model->patch, &at);)
    sum += model->role[at.node] & FIXED ? 0 : at.value;
  return 1 + (PetscReal)PatchGlobalNode(model->patch, node) +
         (PetscAbsScalar(sum / model->survey->diagonal[node]) > firm ? 0 : (PetscReal)grid->first[grid->size]);
}

/* The constant of such a chamber is nearly a null vector too, which the sums over the whole grid do not show. */
PetscErrorCode ModelFindLooseChamber(const Model *model, double firm, PetscBool *found)
{
  const FMMGrid *grid  = model->grid;
  int            walls = 0, count[2] = {0, 0}; /* the chambers, and those that are not held */
  PetscReal     *key, *least;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < grid->nodes; i++) walls |= !(model->role[i] & (FIXED | REGULAR | OUTER));
  PetscCall(FMMAllreduce(&walls, 1, MPI_INT, MPI_MAX, grid->comm));
  if (!walls) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscMalloc2(grid->nodes, &key, model->patch->size, &least));
  for (PetscInt i = 0; i < grid->nodes; i++) key[i] = least[i] = ChamberKey(model, firm, i);
  PetscCall(ModelSpreadLeast(model, 0, least));
  for (PetscInt i = 0; i < grid->nodes; i++) {
    count[0] += key[i] == least[i] && key[i] > 0;
    count[1] += key[i] == least[i] && key[i] > (PetscReal)grid->first[grid->size];
  }
  PetscCall(FMMAllreduce(count, 2, MPI_INT, MPI_SUM, grid->comm));
  *found = (PetscBool)(count[0] > 1 && count[1] > 0);
  PetscCall(PetscFree2(key, least));
  PetscFunctionReturn(PETSC_SUCCESS);
}
