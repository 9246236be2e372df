/* An entry beyond the neighbours is moved to the diagonal, which keeps the sum of its row and the symmetry of the matrix. The links that
   remain are then scaled, all alike, so that long waves see the same operator. For the stencils of fourth and sixth order the result is the
   usual one of second order, whose eigenvalues are within 4 / 3 and 1.51 of theirs. */
#include "dm/prepare.h"

#define SAMPLES 256

/* The squared distance from a site to a node of the patch, the short way around the grid. Sets the most steps along one axis. */
static PetscInt Distance(const Patch *patch, const Site *site, PetscInt node, PetscInt *steps)
{
  PetscInt x[3], squares = 0;

  FMMGridLocate(patch->grid, PatchGlobalNode(patch, node), x);
  *steps = 0;
  for (PetscInt a = 0; a < 3; a++) {
    const PetscInt apart = PetscAbsInt(x[a] - site->x[a]), along = PetscMin(apart, patch->grid->extent[a] - apart);

    squares += along * along;
    *steps = PetscMax(*steps, along);
  }
  return squares;
}

static PetscBool IsWide(PetscInt steps)
{
  return (PetscBool)(steps > 1 && steps <= WIDEST_STENCIL);
}

/* Sums over the sampled rows that have links: their number, that of the wide ones, and for those the second moment of all entries over
   that of the near ones. */
enum { ROWS, WIDE_ROWS, RATIOS, SUMS };

static void SampleRow(const Patch *patch, PetscInt field, const Site *site, double sum[SUMS])
{
  PetscScalar moment[2] = {0, 0}; /* of the near entries, and of the wide */
  PetscInt    steps;

  for (MatrixCursor at = PatchRow(patch, field, site->node); PatchNextEntry(patch, &at);) {
    const PetscReal squares = (PetscReal)Distance(patch, site, at.node, &steps);

    if (PetscIsInfOrNanScalar(at.value)) return;
    if (steps <= WIDEST_STENCIL) moment[IsWide(steps)] += squares * at.value;
  }
  sum[ROWS] += moment[0] != 0;
  if (moment[0] == 0 || moment[1] == 0) return;
  sum[WIDE_ROWS]++;
  sum[RATIOS] += 1 + PetscRealPart(moment[1] / moment[0]);
}

/* The scale of the links of a field, or zero if its stencil is not wide. The samples keep away from the walls, where they can. */
static PetscErrorCode FindScale(const Patch *patch, PetscInt field, double *scale)
{
  const FMMGrid *grid      = patch->grid;
  double         sum[SUMS] = {0};

  PetscFunctionBegin;
  for (PetscInt s = 0; s < SAMPLES; s++) {
    Site site = {0};

    for (PetscInt a = 0; a < 3; a++) {
      const PetscInt margin = PetscMin(WIDEST_STENCIL, (grid->extent[a] - 1) / 2);

      site.x[a] = margin + SpreadSample(3 * s + a, grid->extent[a] - 2 * margin);
    }
    if (PatchOwns(patch, &site)) SampleRow(patch, field, &site, sum);
  }
  PetscCall(FMMAllreduce(sum, SUMS, MPI_DOUBLE, MPI_SUM, grid->comm));
  *scale = 2 * sum[WIDE_ROWS] > sum[ROWS] && sum[RATIOS] > 0 ? sum[RATIOS] / sum[WIDE_ROWS] : 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* `to` has the values of the copy: those in this rank's columns, and the others. From sixth order, the one-sided row by a wall has a link
   of the wrong sign. That would make the model indefinite, so it is turned round. */
static void CompactRow(const Patch *patch, PetscInt field, const Site *site, double scale, PetscScalar *const to[2])
{
  PetscScalar moved = 0, *diagonal = NULL, *link[6];
  PetscInt    steps, links = 0, reach = 0;

  for (MatrixCursor at = PatchRow(patch, field, site->node); PatchNextEntry(patch, &at);) {
    PetscScalar *entry = at.node < patch->grid->nodes ? &to[0][at.own - 1] : &to[1][at.other - 1];

    if (Distance(patch, site, at.node, &steps) == 1) link[links++] = entry;
    if (!steps) diagonal = entry;
    else if (steps <= WIDEST_ROW) moved += at.value - (*entry = steps > 1 ? 0 : scale * at.value);
    reach = PetscMax(reach, steps);
  }
  if (!diagonal) return;
  for (PetscInt l = 0; l < links && reach > WIDEST_STENCIL; l++) {
    if (!isgreater(PetscRealPart(*link[l] * PetscConj(*diagonal)), 0)) continue;
    moved += 2 * *link[l];
    *link[l] = -*link[l];
  }
  *diagonal += moved;
}

static void CompactField(const Patch *patch, PetscInt field, double scale, PetscScalar *const to[2])
{
  const MatrixPart *part[2] = {&patch->matrix->own, &patch->matrix->other};
  const PetscInt    fields  = patch->fields;

  for (Site site = {.node = -1}; PatchNext(patch, &site);) {
    const PetscInt row = site.node * fields + field;

    if (site.node && site.x[0] > WIDEST_ROW && site.left >= WIDEST_ROW && MatrixRowsRepeat(patch->matrix, row, row + 1, fields))
      for (int p = 0; p < 2 && to[p]; p++)
        memcpy(to[p] + part[p]->start[row], to[p] + part[p]->start[row - fields],
               (size_t)MatrixPartLength(part[p], row) * sizeof(PetscScalar));
    else CompactRow(patch, field, &site, scale, to);
  }
}

static PetscErrorCode OpenCopy(const Matrix *matrix, Matrix *copy)
{
  Mat mat;

  PetscFunctionBegin;
  PetscCall(MatrixCopy(matrix, &mat));
  PetscCall(MatrixReplace(copy, &mat));
  if (!matrix->storage.userRow) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscMalloc1(matrix->rows + 1, &copy->storage.userRow));
  PetscCall(PetscArraycpy(copy->storage.userRow, matrix->storage.userRow, matrix->rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PatchCompactStencil(const Patch *patch, Matrix *compact)
{
  PetscScalar *to[2] = {NULL, NULL};

  PetscFunctionBegin;
  for (PetscInt f = 0; f < patch->fields && !patch->embedding->nominal; f++) {
    double scale = 0;

    PetscCall(FindScale(patch, f, &scale));
    if (scale == 0) continue;
    if (!compact->aij) PetscCall(OpenCopy(patch->matrix, compact));
    PetscCall(MatSeqAIJGetArray(compact->own.mat, &to[0]));
    if (compact->other.mat) PetscCall(MatSeqAIJGetArray(compact->other.mat, &to[1]));
    CompactField(patch, f, scale, to);
    PetscCall(MatSeqAIJRestoreArray(compact->own.mat, &to[0]));
    if (compact->other.mat) PetscCall(MatSeqAIJRestoreArray(compact->other.mat, &to[1]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
