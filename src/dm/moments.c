/* Each rank takes medians over its own sample, which walls and jumps do not move. The ranks then take the mean of those. */
#include "dm/moments.h"

/* Of each field, on all ranks together; and on one at least. */
#define SAMPLES        128
#define FEWEST_SAMPLES 16

/* Only so many fields are compared. */
#define MOST_FIELDS 8

/* No KSP would tell a greater condition number from this. */
#define HOPELESS 1e6

/* Of a row's entries in one field. */
typedef struct {
  double sum, second[3][3];
} Tensor;

typedef struct {
  PetscInt  count;
  PetscReal value[MOST_FIELDS * SAMPLES];
} List;

typedef struct {
  const Matrix    *matrix;
  const Embedding *embedding;
  PetscInt         pressure;
  double           rows, active, entries, stored;
  List             mixed, coupling[MOST_FIELDS];
  PetscInt         votes[MOST_FIELDS][MOST_FIELDS]; /* how often the second field is the one that the first depends on most */
} Sampler;

/* Returns the field of a column, or a negative number if it does not count. */
static PetscInt Locate(const Sampler *sampler, PetscInt local, PetscInt global, PetscInt x[3])
{
  const Embedding *embedding = sampler->embedding;

  if (!embedding->elements.degree) {
    FMMGridLocate(embedding->grid, global / embedding->fields, x);
    return global % embedding->fields == sampler->pressure ? -1 : global % embedding->fields;
  }
  for (PetscInt a = 0; a < 3; a++) x[a] = embedding->elements.unknown[local].x[a];
  return embedding->elements.unknown[local].field;
}

/* The entries are taken over the diagonal. Returns those in the row's own field. */
static PetscInt SumRow(const Sampler *sampler, PetscInt row, PetscInt field, const PetscInt x[3], Tensor tensor[MOST_FIELDS])
{
  const PetscScalar diagonal = MatrixDiagonal(sampler->matrix, row);
  const PetscInt   *extent   = sampler->embedding->grid->extent;
  PetscInt          entries  = 0, y[3];

  for (MatrixCursor at = MatrixRow(sampler->matrix, row); isnormal(PetscAbsScalar(diagonal)) && MatrixNext(&at);) {
    const PetscInt other = isnormal(PetscAbsScalar(at.value)) ? Locate(sampler, at.local, at.column, y) : -1;

    if (other < 0 || other >= MOST_FIELDS) continue;
    const double value = PetscRealPart(at.value / diagonal);

    for (PetscInt a = 0; a < 3; a++) y[a] = (y[a] - x[a] + extent[a] + extent[a] / 2) % extent[a] - extent[a] / 2;
    for (int a = 0; a < 3; a++)
      for (int b = 0; b < 3; b++) tensor[other].second[a][b] -= value * (double)y[a] * (double)y[b] / 2;
    tensor[other].sum += value;
    entries += other == field;
  }
  return entries;
}

/* The factor by which it multiplies the longest wave in one of the 13 directions to a neighbour. */
static double Symbol(const FMMGrid *grid, const Tensor *tensor, int direction)
{
  const int along[3] = {direction % 3 - 1, direction / 3 % 3 - 1, direction / 9 - 1};
  double    symbol   = 0;

  for (int a = 0; a < 3; a++)
    for (int b = 0; b < 3; b++) symbol += tensor->second[a][b] * along[a] * along[b];
  return tensor->sum + symbol * (double)grid->dim / FMMGridCondition(grid);
}

/* The greatest of the other fields' symbols over the row's own, with its sign. Of equals the first is taken, in every row. */
static double Coupling(const FMMGrid *grid, const Tensor tensor[MOST_FIELDS], PetscInt fields, PetscInt field, PetscInt votes[])
{
  double   most    = 0;
  PetscInt partner = field;

  for (int direction = 0; direction < 13; direction++) {
    const double own = Symbol(grid, &tensor[field], direction);

    for (PetscInt f = 0; f < fields && fabs(own) > 1e-12; f++) {
      if (f == field || fabs(Symbol(grid, &tensor[f], direction) / own) <= 1.1 * fabs(most)) continue;
      most    = Symbol(grid, &tensor[f], direction) / own;
      partner = f;
    }
  }
  votes[partner]++;
  return most;
}

/* The greatest entry off the diagonal, once that is 1. */
static double Correlation(const FMMGrid *grid, const Tensor *tensor)
{
  const double shift = fabs(tensor->sum) * FMMGridCondition(grid);
  double       most  = 0;

  for (PetscInt a = 0; a < grid->dim; a++)
    for (PetscInt b = 0; b < a; b++)
      most = fmax(most,
                  fabs(tensor->second[a][b]) / sqrt((fabs(tensor->second[a][a]) + shift) * (fabs(tensor->second[b][b]) + shift) + 1e-300));
  return most;
}

static void SampleRow(Sampler *sampler, PetscInt row)
{
  const Embedding *embedding           = sampler->embedding;
  Tensor           tensor[MOST_FIELDS] = {{0}};
  PetscInt         x[3];
  const PetscInt   field   = Locate(sampler, row, sampler->matrix->first + row, x);
  const PetscInt   entries = field < 0 || field >= MOST_FIELDS ? 0 : SumRow(sampler, row, field, x, tensor);

  sampler->rows++;
  sampler->stored += (double)MatrixRowLength(sampler->matrix, row);
  if (entries < 2) return;
  sampler->active++;
  sampler->entries += (double)entries;
  if (embedding->nominal) return;
  List *coupling = &sampler->coupling[field];

  sampler->mixed.value[sampler->mixed.count++] = Correlation(embedding->grid, &tensor[field]);
  if (embedding->fields > 1)
    coupling->value[coupling->count++] =
        Coupling(embedding->grid, tensor, PetscMin(embedding->fields, MOST_FIELDS), field, sampler->votes[field]);
}

static double Median(List *list)
{
  (void)PetscSortReal(list->count, list->value);
  return list->count ? list->value[list->count / 2] : 0;
}

/* Of [1 p; q 1], whose eigenvalues are 1 plus or minus the root of p q. If those are complex, it is that which would take as long. */
static double ConditionOfPair(double product)
{
  const double root = sqrt(fabs(product));

  return fmin(product < 0 ? 1 - 4 * product : (1 + root) / fmax(1 - root, 1 / HOPELESS), HOPELESS);
}

/* The product of the couplings between two fields does not depend on their units. One that acts in one direction only costs little. */
static double ConditionOfFields(Sampler *sampler)
{
  double worst = 1;

  for (int f = 0; f < MOST_FIELDS; f++)
    for (int g = 0; g < f; g++)
      if (sampler->votes[f][g] && sampler->votes[g][f])
        worst = fmax(worst, ConditionOfPair(Median(&sampler->coupling[f]) * Median(&sampler->coupling[g])));
  return worst;
}

PetscErrorCode RowSampleTake(const Matrix *matrix, const Embedding *embedding, PetscInt pressure, RowSample *sample)
{
  const PetscInt samples = PetscMin(embedding->fields, MOST_FIELDS) * PetscMax(SAMPLES / embedding->grid->size, FEWEST_SAMPLES);
  Sampler       *sampler;

  PetscFunctionBegin;
  PetscCall(PetscNew(&sampler));
  sampler->matrix    = matrix;
  sampler->embedding = embedding;
  sampler->pressure  = pressure;
  for (PetscInt s = 0; s < samples && matrix->rows; s++) SampleRow(sampler, SpreadSample(s, matrix->rows));
  double sum[6] = {sampler->rows,
                   sampler->active,
                   sampler->entries,
                   sampler->stored,
                   sampler->active * log(ConditionOfPair(PetscSqr(Median(&sampler->mixed)))),
                   sampler->active * log(ConditionOfFields(sampler))};

  PetscCall(PetscFree(sampler));
  PetscCall(FMMAllreduce(sum, 6, MPI_DOUBLE, MPI_SUM, matrix->comm));
  const double active = fmax(sum[1], 1);

  *sample = (RowSample){active / sum[0], sum[2] / active, sum[3] / sum[0], exp(sum[4] / active), exp(sum[5] / active)};
  PetscFunctionReturn(PETSC_SUCCESS);
}
