/* The grid is cut into equal blocks. A motion is the multilinear hat of a corner of a stiff block, times one field, or times a vector of
   the near null space if Pmat has one. Those span all affine functions, so no field need be matched with an axis. */
#include "solver/motions.h"
#include "fmm/util/noise.h"

/* Blocks are the smallest that leave at most so many motions, and at least so many rows for each. Their factor then costs less than an
   apply. */
#define MOST_MOTIONS 1500
#define FEWEST_ROWS  60

/* Every rank has a flag for each of the smallest blocks, which are no more than this. */
#define MOST_BLOCKS 32768

/* A body is slender if it is this many times as long as it is thin. */
#define SLENDER 4

/* Of the diagonal of E, since motions may depend on each other, and a free body has no energy in some.  */
#define SHIFT 1e-12

#define MOST_VECTORS 8

typedef struct {
  const Embedding   *embedding;
  PetscInt           first, kinds; /* the first row of this rank, and the motions of a corner */
  const PetscScalar *free;
  PetscInt           width, corners[3];
  PetscInt          *number; /* of each corner among those of stiff blocks, or -1 */
  PetscInt           vectors;
  const PetscScalar *vector[MOST_VECTORS];
} Blocks;

/* Returns the field of a row. */
static PetscInt Locate(const Blocks *blocks, PetscInt row, PetscInt x[3])
{
  const Embedding *embedding = blocks->embedding;
  const PetscInt   place     = embedding->place ? embedding->place[row] : blocks->first + row;

  FMMGridLocate(embedding->grid, place / embedding->fields, x);
  return place % embedding->fields;
}

/* Returns the number of corners. */
static PetscInt SetWidth(PetscInt width, Blocks *blocks)
{
  blocks->width = width;
  for (PetscInt a = 0; a < 3; a++) blocks->corners[a] = (blocks->embedding->grid->extent[a] + width - 2) / width + 1;
  return blocks->corners[0] * blocks->corners[1] * blocks->corners[2];
}

/* The hat at x of one of the corners around it, and that corner's index if it is not zero. */
static PetscReal Hat(const Blocks *blocks, const PetscInt x[3], int which, PetscInt *corner)
{
  PetscReal hat = 1;
  PetscInt  y[3];

  for (int a = 0; a < 3; a++) {
    y[a] = x[a] / blocks->width + (which >> a & 1);
    hat *= 1 - (PetscReal)PetscAbsInt(x[a] - y[a] * blocks->width) / (PetscReal)blocks->width;
  }
  *corner = FMMRavel(blocks->corners, y);
  return hat;
}

/* Noise in the first field must reach the others. */
static PetscErrorCode AreFieldsCoupled(Mat A, const Blocks *blocks, PetscBool *coupled)
{
  PetscScalar *entry;
  PetscReal    norm;
  Vec          v[2];
  PetscInt     x[3];

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(A, &v[0], &v[1]));
  PetscCall(FMMFillWithNoise(1, v[0]));
  for (int i = 0; i < 2; i++) {
    if (i) PetscCall(MatMult(A, v[0], v[1]));
    PetscCall(VecGetArray(v[i], &entry));
    for (PetscInt row = 0; row < blocks->embedding->rows; row++)
      if (blocks->free[row] == 0 || (Locate(blocks, row, x) == 0) == i) entry[row] = 0;
    PetscCall(VecRestoreArray(v[i], &entry));
  }
  PetscCall(VecNorm(v[1], NORM_1, &norm));
  *coupled = (PetscBool)(isnormal(norm) != 0);
  for (int i = 0; i < 2; i++) PetscCall(VecDestroy(&v[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A row is stiff if its diagonal is above the geometric mean of the least and the greatest. */
static PetscErrorCode FlagCorners(const Matrix *matrix, PetscBool contrast, const Blocks *blocks, PetscInt count, unsigned char flag[])
{
  PetscReal most[2] = {0, 0}, *size;
  PetscInt  x[3], corner;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(matrix->rows, &size));
  for (PetscInt row = 0; row < matrix->rows; row++) {
    size[row] = blocks->free[row] != 0 ? PetscAbsScalar(MatrixDiagonal(matrix, row)) : 0;
    for (int i = 0; i < 2 && size[row] > 0; i++) most[i] = PetscMax(most[i], i ? 1 / size[row] : size[row]);
  }
  PetscCall(FMMAllreduce(most, 2, MPIU_REAL, MPIU_MAX, matrix->comm));
  const PetscReal level = contrast && most[1] > 0 ? PetscSqrtReal(most[0]) / PetscSqrtReal(most[1]) : 0;

  for (PetscInt row = 0; row < matrix->rows; row++) {
    if (size[row] <= level) continue;
    (void)Locate(blocks, row, x);
    for (int which = 0; which < 8; which++)
      if (Hat(blocks, x, which, &corner) > 0) flag[corner] = 1;
  }
  PetscCall(FMMAllreduce(flag, (PetscMPIInt)count, MPI_UNSIGNED_CHAR, MPI_MAX, matrix->comm));
  PetscCall(PetscFree(size));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A wider hat is needed wherever it reaches the corner of a narrowest one that is. Returns how many are. */
static PetscInt NumberCorners(const Blocks *narrowest, const unsigned char flag[], PetscInt width, Blocks *blocks)
{
  const PetscInt count = SetWidth(width, blocks), *extent = blocks->embedding->grid->extent;
  PetscInt       used = 0, x[3], corner;

  for (PetscInt i = 0; i < count; i++) blocks->number[i] = -1;
  for (PetscInt i = 0; i < narrowest->corners[0] * narrowest->corners[1] * narrowest->corners[2]; i++) {
    FMMUnravel(narrowest->corners, i, x);
    for (PetscInt a = 0; a < 3; a++) x[a] = PetscMin(x[a] * narrowest->width, extent[a] - 1);
    for (int which = 0; which < 8 && flag[i]; which++)
      if (Hat(blocks, x, which, &corner) > 0 && blocks->number[corner] < 0) blocks->number[corner] = used++;
  }
  return used;
}

/* Sets the count to zero if even the widest blocks have too many. */
static PetscErrorCode ChooseBlocks(const Matrix *matrix, PetscBool contrast, Blocks *blocks, PetscInt *count)
{
  const PetscInt *extent = blocks->embedding->grid->extent, longest = PetscMax(extent[0], PetscMax(extent[1], extent[2]));
  PetscInt        corners, rows;
  unsigned char  *flag;

  PetscFunctionBegin;
  PetscCall(MatGetSize(matrix->aij, &rows, NULL));
  for (PetscInt width = 2; (corners = SetWidth(width, blocks)) > MOST_BLOCKS;) width++;
  const Blocks narrowest = *blocks;

  PetscCall(PetscCalloc1(corners, &flag));
  PetscCall(PetscMalloc1(corners, &blocks->number));
  PetscCall(FlagCorners(matrix, contrast, blocks, corners, flag));
  *count = 0;
  for (PetscInt width = narrowest.width; width < longest && !*count; width += narrowest.width) {
    *count = NumberCorners(&narrowest, flag, width, blocks) * blocks->kinds;
    if (*count > PetscMin(MOST_MOTIONS, rows / FEWEST_ROWS)) *count = 0;
  }
  PetscCall(PetscFree(flag));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FormMotions(const Matrix *matrix, const Blocks *blocks, PetscInt count, Mat *Z)
{
  const PetscInt most = PetscMax(blocks->vectors, 1) << blocks->embedding->grid->dim;
  PetscInt       own  = PETSC_DECIDE, x[3], corner;

  PetscFunctionBegin;
  PetscCall(PetscSplitOwnership(matrix->comm, &own, &count));
  PetscCall(MatCreateAIJ(matrix->comm, matrix->rows, own, PETSC_DETERMINE, count, PetscMin(most, own), NULL, PetscMin(most, count - own),
                         NULL, Z));
  for (PetscInt row = 0; row < matrix->rows; row++) {
    const PetscInt field = blocks->free[row] != 0 ? Locate(blocks, row, x) : -1;

    for (int which = 0; which < 1 << blocks->embedding->grid->dim && field >= 0; which++) {
      const PetscReal hat = Hat(blocks, x, which, &corner);

      for (PetscInt k = 0; k < blocks->kinds && hat > 0 && blocks->number[corner] >= 0; k++) {
        const PetscScalar value = hat * (blocks->vectors ? blocks->vector[k][row] : k == field);

        if (value != 0) PetscCall(MatSetValue(*Z, matrix->first + row, blocks->number[corner] * blocks->kinds + k, value, INSERT_VALUES));
      }
    }
  }
  PetscCall(MatAssemblyBegin(*Z, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*Z, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Scales each motion to unit energy. One with no rows, such as one of the pressure, gets a unit diagonal. */
static PetscErrorCode Normalise(Mat E, const Motions *motions)
{
  PetscScalar *scale, *shift;
  PetscInt     own;

  PetscFunctionBegin;
  PetscCall(MatGetDiagonal(E, motions->load));
  PetscCall(VecGetLocalSize(motions->load, &own));
  PetscCall(VecGetArray(motions->load, &shift));
  PetscCall(VecGetArrayWrite(motions->other, &scale));
  for (PetscInt i = 0; i < own; i++) {
    const PetscReal size = PetscAbsScalar(shift[i]);

    scale[i] = size != 0 ? 1 / PetscSqrtReal(size) : 0;
    shift[i] = size != 0 ? SHIFT * shift[i] / size : 1;
  }
  PetscCall(VecRestoreArrayWrite(motions->other, &scale));
  PetscCall(VecRestoreArray(motions->load, &shift));
  PetscCall(MatDiagonalScale(motions->Z, NULL, motions->other));
  PetscCall(MatDiagonalScale(motions->KZ, NULL, motions->other));
  PetscCall(MatDiagonalScale(E, motions->other, motions->other));
  PetscCall(MatSetOption(E, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  PetscCall(MatDiagonalSet(E, motions->load, ADD_VALUES));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Factor(Mat A, Vec free, Motions *motions)
{
  Mat E;

  PetscFunctionBegin;
  PetscCall(MatMatMult(A, motions->Z, MAT_INITIAL_MATRIX, PETSC_DEFAULT, &motions->KZ));
  PetscCall(MatProductClear(motions->KZ));
  PetscCall(MatDiagonalScale(motions->KZ, free, NULL));
  PetscCall(MatTransposeMatMult(motions->Z, motions->KZ, MAT_INITIAL_MATRIX, PETSC_DEFAULT, &E));
  PetscCall(MatProductClear(E));
  PetscCall(MatCreateVecs(motions->Z, &motions->load, &motions->rest));
  PetscCall(VecDuplicate(motions->load, &motions->amplitude));
  PetscCall(VecDuplicate(motions->load, &motions->other));
  PetscCall(Normalise(E, motions));
  PetscCall(PCCreate(PetscObjectComm((PetscObject)A), &motions->inverse));
  PetscCall(PCSetOptionsPrefix(motions->inverse, "pc_fmm_motions_"));
  PetscCall(PCSetType(motions->inverse, PCREDUNDANT));
  PetscCall(PCSetOperators(motions->inverse, E, E));
  PetscCall(MatDestroy(&E));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscBool MotionsAreSlender(const FMMGrid *grid)
{
  for (PetscInt a = 0; a < grid->dim; a++)
    for (PetscInt b = 0; b < grid->dim; b++)
      if (grid->extent[b] > 1 && grid->extent[a] >= SLENDER * grid->extent[b]) return PETSC_TRUE;
  return PETSC_FALSE;
}

PetscErrorCode MotionsSetUp(Mat P, const Matrix *matrix, const Embedding *embedding, Vec free, PetscBool contrast, Motions *motions)
{
  Blocks       blocks = {.embedding = embedding, .kinds = embedding->fields};
  const Vec   *given  = NULL;
  MatNullSpace near;

  PetscFunctionBegin;
  PetscCall(MatGetNearNullSpace(P, &near));
  if (near) PetscCall(MatNullSpaceGetVecs(near, NULL, &blocks.vectors, &given));
  if (blocks.vectors <= embedding->grid->dim || blocks.vectors > MOST_VECTORS) blocks.vectors = 0;
  if (blocks.vectors) blocks.kinds = blocks.vectors;
  blocks.first = matrix->first;
  PetscCall(VecGetArrayRead(free, &blocks.free));
  for (PetscInt k = 0; given && k < blocks.vectors; k++) PetscCall(VecGetArrayRead(given[k], &blocks.vector[k]));
  PetscCall(AreFieldsCoupled(matrix->aij, &blocks, &motions->coupled));
  if (motions->coupled) PetscCall(ChooseBlocks(matrix, contrast, &blocks, &motions->count));
  if (motions->count) PetscCall(FormMotions(matrix, &blocks, motions->count, &motions->Z));
  for (PetscInt k = 0; given && k < blocks.vectors; k++) PetscCall(VecRestoreArrayRead(given[k], &blocks.vector[k]));
  PetscCall(VecRestoreArrayRead(free, &blocks.free));
  if (motions->count) PetscCall(Factor(matrix->aij, free, motions));
  motions->width = blocks.width;
  PetscCall(PetscFree(blocks.number));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* amplitude = E^-1 B^T v. */
static PetscErrorCode Project(const Motions *motions, PetscBool transpose, Mat B, Vec v, Vec amplitude)
{
  PetscFunctionBegin;
  PetscCall(MatMultTranspose(B, v, motions->load));
  PetscCall((transpose ? PCApplyTranspose : PCApply)(motions->inverse, motions->load, amplitude));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MotionsBefore(const Motions *motions, PetscBool transpose, Vec x)
{
  PetscFunctionBegin;
  PetscCall(Project(motions, transpose, motions->Z, x, motions->amplitude));
  PetscCall(VecScale(motions->amplitude, -1));
  PetscCall(MatMultAdd(motions->KZ, motions->amplitude, x, motions->rest));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* K Z stands for K^T Z too. The result is a fair preconditioner even if they differ. */
PetscErrorCode MotionsAfter(const Motions *motions, PetscBool transpose, PetscReal sign, Vec y)
{
  PetscFunctionBegin;
  PetscCall(Project(motions, transpose, motions->KZ, y, motions->other));
  PetscCall(VecAXPBY(motions->other, -sign, -1, motions->amplitude));
  PetscCall(MatMultAdd(motions->Z, motions->other, y, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MotionsReset(Motions *motions)
{
  PetscFunctionBegin;
  PetscCall(MatDestroy(&motions->Z));
  PetscCall(MatDestroy(&motions->KZ));
  PetscCall(PCDestroy(&motions->inverse));
  PetscCall(VecDestroy(&motions->load));
  PetscCall(VecDestroy(&motions->amplitude));
  PetscCall(VecDestroy(&motions->other));
  PetscCall(VecDestroy(&motions->rest));
  *motions = (Motions){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}
