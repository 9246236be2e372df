/* The interpolative decomposition of skeleton.h, by Gram-Schmidt with column pivoting. There is one matrix for each parity class, and a
   column stands for a point. Pivots are chosen for all classes together, so that they use the same few points. */
#include "fmm/operators/skeleton.h"
#include "fmm/util/dense.h"

/* A class accepts a pivot only if the squared norm of that column is at least this fraction of its largest. A smaller value lets classes
   use more points in common, which shrinks the skeleton and the set-up time (FMMOperators in -log_view). But the entries of T_p^-1 R_p
   then grow, and with them the rounding error, which tests/sums -print shows at its smallest tolerances. */
#define PIVOT_THRESHOLD 0.05

/* Steps are applied to the matrix so many at a time, as one product. Until then norms follow by subtraction, which loses digits, so they
   are also applied once the largest squared norm has fallen by the second factor. */
#define MOST_PENDING 16
#define MOST_FALL    1e-4

typedef struct {
  PetscInt rows, columns, pending, pivot[MOST_PENDING];
  double  *A;                 /* the part of the matrix that the pivots before the pending ones do not span */
  double  *Q;                 /* the unit vectors of the pending steps */
  double  *norm2;             /* the squared norms of the columns after all steps */
  double   largest, measured; /* of those: now, and before the pending steps */
} Residual;

/* A dot product in eight partial sums, which the compiler can vectorise without reordering any of them. */
static double Dot(PetscInt n, const double x[], const double y[])
{
  double   sum[8] = {0};
  PetscInt i      = 0;

  for (; i + 8 <= n; i += 8)
    for (int l = 0; l < 8; l++) sum[l] += x[i + l] * y[i + l];
  for (; i < n; i++) sum[0] += x[i] * y[i];
  return sum[0] + sum[1] + sum[2] + sum[3] + sum[4] + sum[5] + sum[6] + sum[7];
}

static void MeasureColumns(Residual *residual)
{
  residual->largest = 0;
  for (PetscInt j = 0; j < residual->columns; j++) {
    const double *column = residual->A + j * residual->rows;

    residual->norm2[j] = Dot(residual->rows, column, column);
    residual->largest  = PetscMax(residual->largest, residual->norm2[j]);
  }
  residual->measured = residual->largest;
}

/* The column whose relative squared norms, summed over the unfinished classes that would accept it, are largest. Returns -1 once every
   class is below the cutoff. */
static PetscInt ChoosePivot(PetscInt classes, const Residual residual[], double cutoff)
{
  PetscInt pivot = -1;
  double   best  = 0;

  for (PetscInt j = 0; j < residual->columns; j++) {
    double score = 0;

    for (const Residual *r = residual; r < residual + classes; r++)
      if (r->largest > cutoff && r->norm2[j] >= PIVOT_THRESHOLD * r->largest) score += r->norm2[j] / r->largest;
    if (score > best) {
      best  = score;
      pivot = j;
    }
  }
  return pivot;
}

/* Removes the pending unit vectors from all columns. */
static PetscErrorCode ApplyPending(Residual *residual, const double rowsOfR[])
{
  PetscFunctionBegin;
  PetscCall(FMMDenseSubtractOuter(residual->rows, residual->columns, residual->pending, residual->Q, rowsOfR, residual->A));
  for (PetscInt k = 0; k < residual->pending; k++)
    PetscCall(PetscArrayzero(residual->A + residual->pivot[k] * residual->rows, residual->rows));
  residual->pending = 0;
  MeasureColumns(residual);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The unit vector along what is left of a column. Two passes make it orthogonal to the pending ones to rounding. */
static void Orthonormalise(const Residual *residual, PetscInt column, double q[])
{
  const PetscInt rows = residual->rows;

  memcpy(q, residual->A + column * rows, (size_t)rows * sizeof(double));
  for (PetscInt k = 0; k < 2 * residual->pending; k++) {
    const double *earlier = residual->Q + k % residual->pending * rows, overlap = Dot(rows, earlier, q);

    for (PetscInt i = 0; i < rows; i++) q[i] -= overlap * earlier[i];
  }
  const double scale = 1 / sqrt(Dot(rows, q, q));

  for (PetscInt i = 0; i < rows; i++) q[i] *= scale;
}

/* One step of Gram-Schmidt, which records the next row of R after the earlier ones. */
static PetscErrorCode Eliminate(Residual *residual, PetscInt pivot, double rowOfR[])
{
  double *q = residual->Q + residual->pending * residual->rows;

  PetscFunctionBegin;
  Orthonormalise(residual, pivot, q);
  PetscCall(FMMDenseMultiply("T", residual->columns, 1, residual->rows, 1, residual->A, q, 0, rowOfR));
  residual->largest = 0;
  for (PetscInt j = 0; j < residual->columns; j++) {
    residual->norm2[j] -= PetscSqr(rowOfR[j]);
    residual->largest = PetscMax(residual->largest, residual->norm2[j]);
  }
  residual->pivot[residual->pending++] = pivot;
  if (residual->pending == MOST_PENDING || residual->largest <= MOST_FALL * residual->measured)
    PetscCall(ApplyPending(residual, rowOfR - (residual->pending - 1) * residual->columns));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The index of a column in the skeleton, to which it is added if it is new. */
static PetscInt PlaceInSkeleton(FMMSkeleton *skeleton, PetscInt column)
{
  for (PetscInt s = 0; s < skeleton->size; s++)
    if (skeleton->column[s] == column) return s;
  skeleton->column[skeleton->size] = column;
  return skeleton->size++;
}

/* Finds a skeleton that reproduces every column of A[class][column][row] to tol in the 2-norm, or to `noise` times the largest column if
   that is more. A is overwritten. */
PetscErrorCode FMMSkeletonFind(PetscInt classes, PetscInt rows, PetscInt columns, double A[], double tol, double noise,
                               FMMSkeleton *skeleton)
{
  Residual residual[FMM_MAX_CLASSES] = {0};
  double  *norm2, *Q, cutoff = tol * tol;
  PetscInt pivot;

  PetscFunctionBegin;
  *skeleton = (FMMSkeleton){.columns = columns};
  PetscCall(PetscMalloc1(columns, &skeleton->column));
  PetscCall(PetscMalloc2(classes * columns, &norm2, classes * MOST_PENDING * rows, &Q));
  for (PetscInt p = 0; p < classes; p++) {
    PetscCall(PetscMalloc2(columns, &skeleton->pivot[p], columns * columns, &skeleton->R[p]));
    residual[p] = (Residual){rows, columns, .A = A + p * rows * columns, Q + p * MOST_PENDING * rows, norm2 + p * columns};
    MeasureColumns(&residual[p]);
    cutoff = fmax(cutoff, noise * noise * residual[p].largest);
  }
  while ((pivot = ChoosePivot(classes, residual, cutoff)) >= 0) {
    const PetscInt place = PlaceInSkeleton(skeleton, pivot);

    for (PetscInt p = 0; p < classes; p++) {
      if (residual[p].largest <= cutoff || residual[p].norm2[pivot] < PIVOT_THRESHOLD * residual[p].largest) continue;
      PetscCall(Eliminate(&residual[p], pivot, skeleton->R[p] + skeleton->rank[p] * columns));
      skeleton->pivot[p][skeleton->rank[p]++] = place;
    }
  }
  PetscCall(PetscFree2(norm2, Q));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Replaces charges x on all points by charges on the skeleton that have the same field: reduced = T_p^-1 R_p x, so that A_p(:, skeleton)
   reduced = A_p x to the tolerance. */
void FMMSkeletonInterpolate(const FMMSkeleton *skeleton, PetscInt p, const double x[], double reduced[])
{
  const PetscInt *pivot = skeleton->pivot[p];

  for (PetscInt s = 0; s < skeleton->size; s++) reduced[s] = 0;
  for (PetscInt i = skeleton->rank[p] - 1; i >= 0; i--) {
    const double *row = skeleton->R[p] + i * skeleton->columns;
    double        sum = Dot(skeleton->columns, row, x);

    for (PetscInt j = i + 1; j < skeleton->rank[p]; j++) sum -= row[skeleton->column[pivot[j]]] * reduced[pivot[j]];
    reduced[pivot[i]] = sum / row[skeleton->column[pivot[i]]];
  }
}

PetscErrorCode FMMSkeletonReset(FMMSkeleton *skeleton)
{
  PetscFunctionBegin;
  PetscCall(PetscFree(skeleton->column));
  for (PetscInt p = 0; p < FMM_MAX_CLASSES; p++) PetscCall(PetscFree2(skeleton->pivot[p], skeleton->R[p]));
  PetscFunctionReturn(PETSC_SUCCESS);
}
