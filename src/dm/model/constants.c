/* The sums of the rows tell how well the constants are held. */
#include "dm/model/constants.h"
#include "dm/model/chambers.h"

double LowestEigenvalue(const FMMStencil *stencil, const FMMGrid *grid)
{
  double longest = 0;

  for (PetscInt a = 0; a < grid->dim; a++) longest = fmax(longest, (double)grid->extent[a] * FMMStencilSpacing(stencil, a));
  return PetscSqr(M_PI / longest);
}

/* Finite differences leave a Jacobian at most this much noise, beside its diagonal. */
#define DIFFERENCING_NOISE 1e-6

/* Means over the free rows, each relative to its diagonal. */
typedef struct {
  double real, imaginary, magnitude; /* of the row sums */
  double asymmetry;                  /* their distance from the column sums */
} Sums;

static PetscErrorCode MeasureSums(const Scan *scan, const PetscScalar one[], PetscScalar rowSum[], Sums *sums)
{
  const Patch *patch = scan->patch;
  PetscScalar *columnSum;

  PetscFunctionBegin;
  *sums = (Sums){0};
  PetscCall(PetscMalloc1(patch->grid->nodes, &columnSum));
  PetscCall(MatrixMultiplyField(patch->matrix, scan->model->field, patch->fields, PETSC_FALSE, one, rowSum));
  PetscCall(MatrixMultiplyField(patch->matrix, scan->model->field, patch->fields, PETSC_TRUE, one, columnSum));
  for (PetscInt i = 0; i < patch->grid->nodes; i++) {
    const PetscScalar unit = 1 / (scan->diagonal[i] * (PetscReal)scan->free);

    sums->real += PetscRealPart(rowSum[i] * unit);
    sums->imaginary += PetscImaginaryPart(rowSum[i] * unit);
    sums->magnitude += PetscAbsScalar(rowSum[i] * unit);
    sums->asymmetry += PetscAbsScalar((rowSum[i] - columnSum[i]) * unit);
  }
  PetscCall(FMMAllreduce(sums, sizeof(Sums) / sizeof(double), MPI_DOUBLE, MPI_SUM, patch->grid->comm));
  PetscCall(PetscFree(columnSum));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Noise is tiny, has both signs, and unlike any reaction it differs between a row and its column. */
static PetscBool AreNoise(const Sums *sums, PetscBool cancel)
{
  return (PetscBool)(sums->magnitude < ZERO_SUM || (cancel && sums->magnitude < fmin(DIFFERENCING_NOISE, 2 * sums->asymmetry)));
}

PetscErrorCode ScanSplitOffConstants(const Scan *scan, PetscBool floating)
{
  ModelConstants *constants = &scan->model->constants;
  const PetscInt  n         = scan->patch->grid->nodes;
  PetscScalar    *one;
  Sums            sums;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(n + 1, &constants->rowSum));
  PetscCall(PetscMalloc1(n, &one));
  for (PetscInt i = 0; i < n; i++) one[i] = scan->kind[i] & FIXED ? 0 : 1;
  PetscCall(MeasureSums(scan, one, constants->rowSum, &sums));
  const PetscBool cancel = (PetscBool)(hypot(sums.real, sums.imaginary) < sums.magnitude / 2),
                  splits = (PetscBool)(sums.asymmetry <= SAME_ENTRY);

  constants->singular = (PetscBool)(floating && AreNoise(&sums, cancel));
  constants->cancels  = (PetscBool)(cancel && splits && !constants->singular);
  if (constants->cancels) constants->singular = PETSC_TRUE;
  if (constants->singular) PetscCall(PetscArraycpy(constants->rowSum, one, n));
  if (constants->cancels || (!constants->singular && sums.real < 0)) scan->model->indefinite = PETSC_TRUE;
  for (PetscInt i = 0; i < n; i++) constants->total += constants->rowSum[i];
  PetscCall(FMMAllreduce(&constants->total, 1, MPIU_SCALAR, MPIU_SUM, scan->patch->grid->comm));
  if (!splits) PetscCall(PetscFree(constants->rowSum));
  PetscCall(PetscFree(one));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ModelBendConstants(const Matrix *matrix, const PetscScalar response[], Model *model)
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

PetscErrorCode ScanTreatConstants(Scan *scan, PetscBool *singular)
{
  Model         *model  = scan->model;
  const FMMGrid *grid   = model->grid;
  const double   lowest = LowestEigenvalue(&model->stencil, grid), shift = model->stencil.symbol[0];
  double         sums[2] = {scan->rowSums, scan->rowLosses}, held;
  PetscBool      floating, loose = PETSC_FALSE;

  PetscFunctionBegin;
  *singular = PETSC_FALSE;
  if (!scan->free) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FMMAllreduce(sums, 2, MPI_DOUBLE, MPI_SUM, grid->comm));
  held = copysign(hypot(sums[0], sums[1]), sums[0]) / ((double)scan->free * lowest);
  if (FMMStencilIsWave(&model->stencil)) {
    /* Walls and a negative shift may cancel in the sum, so only long waves leave the constants weakly held. */
    model->sensitivity /= PetscClipInterval(fmax(fabs(held), cabs(FMMStencilSymbol(&model->stencil, 0)) / lowest), 1e-6, 1);
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  floating = (PetscBool)(fabs(held) < FLOATING && !model->lift.forest);
  if (fabs(held) < WEAKLY_HELD && !model->lift.forest) PetscCall(ScanSplitOffConstants(scan, floating));
  if (model->approximated && held < FLOATING && !floating) {
    /* A dropped negative shift has moved the model's null vector off A's: a weak Robin term removes it. */
    scan->wallAnchor = sqrt(lowest) / 8;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  *singular = (PetscBool)(floating && (model->constants.singular || model->constants.rowSum));
  if (shift > 0 && shift < WEAKLY_HELD * lowest) PetscCall(ScanFindLooseChamber(scan, lowest, &loose));
  if (loose || !*singular) model->sensitivity /= PetscClipInterval(loose ? shift / lowest : fabs(held), 1e-6, 1);
  PetscFunctionReturn(PETSC_SUCCESS);
}
