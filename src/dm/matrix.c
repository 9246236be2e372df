/* AIJ matrices are read in place, and other assembled formats through a temporary copy. */
#include "dm/matrix.h"
#include "fmm/util/buffer.h"
#include "fmm/util/forest.h"
#include "fmm/util/route.h"

static PetscErrorCode PartOpen(MatrixPart *part)
{
  PetscInt  rows;
  PetscBool done;

  PetscFunctionBegin;
  if (!part->mat) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatGetRowIJ(part->mat, 0, PETSC_FALSE, PETSC_FALSE, &rows, &part->start, &part->column, &done));
  PetscCheck(done, PETSC_COMM_SELF, PETSC_ERR_SUP, "PCFMM cannot read the rows of this matrix; use -mat_type aij");
  PetscCall(MatSeqAIJGetArrayRead(part->mat, &part->value));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PartClose(MatrixPart *part)
{
  PetscInt  rows;
  PetscBool done;

  PetscFunctionBegin;
  if (!part->mat) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatSeqAIJRestoreArrayRead(part->mat, &part->value));
  PetscCall(MatRestoreRowIJ(part->mat, 0, PETSC_FALSE, PETSC_FALSE, &rows, &part->start, &part->column, &done));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckReadable(Mat mat)
{
  MPI_Comm  comm = PetscObjectComm((PetscObject)mat);
  PetscBool hasRows, converts, assembled;
  PetscInt  rows, columns;
  int       square;
  MatType   type;

  PetscFunctionBegin;
  PetscCall(MatGetType(mat, &type));
  PetscCall(MatHasOperation(mat, MATOP_GET_ROW, &hasRows));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)mat, &converts, MATNEST, MATIS, MATMPISELL, ""));
  PetscCheck(hasRows || converts, comm, PETSC_ERR_SUP,
             "PCFMM reads the stencil from the entries of Pmat, and a %s matrix has none; pass an assembled Pmat to KSPSetOperators()",
             type);
  PetscCall(MatAssembled(mat, &assembled));
  PetscCheck(assembled, comm, PETSC_ERR_ARG_WRONGSTATE, "Pmat is not assembled; call MatAssemblyBegin() and MatAssemblyEnd() first");
  PetscCall(MatGetLocalSize(mat, &rows, &columns));
  square = rows == columns;
  PetscCall(FMMAllreduce(&square, 1, MPI_INT, MPI_MIN, comm));
  PetscCheck(square, comm, PETSC_ERR_ARG_SIZ, "PCFMM needs a square Pmat; give it the same local sizes for rows and columns");
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Some conversions assemble the original again. Its values stay, and so must its state, or every solve would set the PC up anew. */
static PetscErrorCode ConvertToAIJ(Mat mat, Mat *aij)
{
  const PetscObjectState state = ((PetscObject)mat)->state;

  PetscFunctionBegin;
  PetscCall(MatConvert(mat, MATAIJ, MAT_INITIAL_MATRIX, aij));
  ((PetscObject)mat)->state = state;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Gives access to the rows of a square, assembled matrix until MatrixClose(). */
PetscErrorCode MatrixOpen(Mat mat, Matrix *matrix)
{
  PetscBool aij, parallel;
  PetscInt  end;

  PetscFunctionBegin;
  PetscCall(CheckReadable(mat));
  *matrix = (Matrix){.comm = PetscObjectComm((PetscObject)mat), .aij = mat};
  PetscCall(PetscObjectBaseTypeCompareAny((PetscObject)mat, &aij, MATSEQAIJ, MATMPIAIJ, ""));
  if (aij) PetscCall(PetscObjectReference((PetscObject)mat));
  else PetscCall(ConvertToAIJ(mat, &matrix->aij));
  PetscCall(MatGetOwnershipRange(matrix->aij, &matrix->first, &end));
  matrix->rows    = end - matrix->first;
  matrix->own.mat = matrix->aij;
  PetscCall(PetscObjectBaseTypeCompare((PetscObject)matrix->aij, MATMPIAIJ, &parallel));
  if (parallel) {
    PetscCall(MatMPIAIJGetSeqAIJ(matrix->aij, &matrix->own.mat, &matrix->other.mat, &matrix->globalColumn));
    PetscCall(MatGetSize(matrix->other.mat, NULL, &matrix->otherColumns));
  }
  PetscCall(PartOpen(&matrix->own));
  PetscCall(PartOpen(&matrix->other));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CopyRows(const Matrix *matrix, Mat copy)
{
  PetscInt *length[2];

  PetscFunctionBegin;
  PetscCall(PetscMalloc2(matrix->rows, &length[0], matrix->rows, &length[1]));
  for (PetscInt row = 0; row < matrix->rows; row++) {
    length[0][row] = MatrixPartLength(&matrix->own, row);
    length[1][row] = MatrixPartLength(&matrix->other, row);
  }
  PetscCall(MatSeqAIJSetPreallocation(copy, 0, length[0]));
  PetscCall(MatMPIAIJSetPreallocation(copy, 0, length[0], 0, length[1]));
  PetscCall(PetscFree2(length[0], length[1]));
  for (PetscInt row = 0; row < matrix->rows; row++)
    for (MatrixCursor at = MatrixRow(matrix, row); MatrixNext(&at);)
      PetscCall(MatSetValue(copy, at.row, at.column, at.value, INSERT_VALUES));
  PetscCall(MatAssemblyBegin(copy, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(copy, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Copies the matrix into AIJ format, with standard vectors. Later changes by the user do not reach the copy. The caller
   destroys it. PETSc duplicates some subtypes of AIJ wrongly and others not at all, so those are copied entry by entry.
   With -mat_seqaij_type even the duplicate of a plain matrix is of a subtype. */
PetscErrorCode MatrixCopy(const Matrix *matrix, Mat *copy)
{
  PetscBool plain, plainBlock, retyped;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompareAny((PetscObject)matrix->aij, &plain, MATSEQAIJ, MATMPIAIJ, ""));
  PetscCall(PetscObjectTypeCompare((PetscObject)matrix->own.mat, MATSEQAIJ, &plainBlock));
  PetscCall(PetscOptionsHasName(NULL, NULL, "-mat_seqaij_type", &retyped));
  if (plain && plainBlock && !retyped) PetscCall(MatDuplicate(matrix->aij, MAT_COPY_VALUES, copy));
  else {
    PetscCall(MatCreate(matrix->comm, copy));
    PetscCall(MatSetSizes(*copy, matrix->rows, matrix->rows, PETSC_DETERMINE, PETSC_DETERMINE));
    PetscCall(MatSetBlockSizesFromMats(*copy, matrix->aij, matrix->aij));
    PetscCall(MatSetType(*copy, MATAIJ));
    PetscCall(CopyRows(matrix, *copy));
  }
  PetscCall(MatSetVecType(*copy, VECSTANDARD));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. The same for a matrix that is not open. */
PetscErrorCode MatrixCopyOf(Mat mat, Mat *copy)
{
  Matrix matrix = {0};

  PetscFunctionBegin;
  PetscCall(MatrixOpen(mat, &matrix));
  PetscCall(MatrixCopy(&matrix, copy));
  PetscCall(MatrixClose(&matrix));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Makes room for at most so many entries in all, and begins the first row. Few are in other ranks' columns, and the rest of that room is
   never touched. */
PetscErrorCode MatrixStorageAllocate(PetscInt rows, PetscInt entries, MatrixStorage *storage)
{
  PetscFunctionBegin;
  for (int side = 0; side < 2; side++) {
    PetscCall(PetscMalloc3(entries, &storage->value[side], entries, &storage->column[side], rows + 1, &storage->start[side]));
    FMMPrefault(storage->start[side], (size_t)rows * sizeof(PetscInt));
    storage->start[side][0] = 0;
  }
  FMMPrefault(storage->value[0], (size_t)entries * sizeof(PetscScalar));
  FMMPrefault(storage->column[0], (size_t)entries * sizeof(PetscInt));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Opens a matrix on the storage, which it takes over. */
PetscErrorCode MatrixOpenStorage(MPI_Comm comm, PetscInt rows, const MatrixStorage *storage, Matrix *matrix)
{
  PetscMPIInt size;
  Mat         mat;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(comm, &size));
  if (size == 1) PetscCall(MatCreateSeqAIJWithArrays(comm, rows, rows, storage->start[0], storage->column[0], storage->value[0], &mat));
  else
    PetscCall(MatCreateMPIAIJWithSplitArrays(comm, rows, rows, PETSC_DETERMINE, PETSC_DETERMINE, storage->start[0], storage->column[0],
                                             storage->value[0], storage->start[1], storage->column[1], storage->value[1], &mat));
  PetscCall(MatrixOpen(mat, matrix));
  matrix->storage = *storage;
  PetscCall(MatDestroy(&mat));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MatrixClose(Matrix *matrix)
{
  PetscFunctionBegin;
  PetscCall(PartClose(&matrix->own));
  PetscCall(PartClose(&matrix->other));
  PetscCall(MatDestroy(&matrix->aij));
  for (int side = 0; side < 2; side++)
    PetscCall(PetscFree3(matrix->storage.value[side], matrix->storage.column[side], matrix->storage.start[side]));
  PetscCall(PetscFree(matrix->storage.userRow));
  *matrix = (Matrix){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Opens another matrix with the same rows in place of this one, and takes over the caller's reference to it. */
PetscErrorCode MatrixReplace(Matrix *matrix, Mat *mat)
{
  PetscInt *userRow = matrix->storage.userRow;

  PetscFunctionBegin;
  matrix->storage.userRow = NULL;
  PetscCall(MatrixClose(matrix));
  PetscCall(MatrixOpen(*mat, matrix));
  PetscCall(MatDestroy(mat));
  matrix->storage.userRow = userRow;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. */
PetscErrorCode MatrixIsFinite(const Matrix *matrix, PetscBool *finite)
{
  int all = 1;

  PetscFunctionBegin;
  for (PetscInt row = 0; row < matrix->rows; row++)
    for (MatrixCursor at = MatrixRow(matrix, row); MatrixNext(&at);) all &= !PetscIsInfOrNanScalar(at.value);
  PetscCall(FMMAllreduce(&all, 1, MPI_INT, MPI_MIN, matrix->comm));
  *finite = (PetscBool)all;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. In an array over this rank's rows and then its other columns, fetches the second part. An item is one `unit` of `bytes`. */
PetscErrorCode MatrixShare(const Matrix *matrix, MPI_Datatype unit, size_t bytes, void *data)
{
  char           *others = (char *)data + (size_t)matrix->rows * bytes;
  const PetscInt *first;
  PetscSF         forest;

  PetscFunctionBegin;
  PetscCall(MatGetOwnershipRanges(matrix->aij, &first));
  PetscCall(FMMStarForestCreateGlobal(matrix->comm, first, 1, matrix->otherColumns, matrix->globalColumn, &forest));
  PetscCall(PetscSFBcastBegin(forest, unit, data, others, MPI_REPLACE));
  PetscCall(PetscSFBcastEnd(forest, unit, data, others, MPI_REPLACE));
  PetscCall(PetscSFDestroy(&forest));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. The same for items of any type. */
PetscErrorCode MatrixShareItems(const Matrix *matrix, size_t bytes, void *data)
{
  MPI_Datatype unit;

  PetscFunctionBegin;
  PetscCall(FMMUnitCreate(bytes, &unit));
  PetscCall(MatrixShare(matrix, unit, bytes, data));
  PetscCallMPI(MPI_Type_free(&unit));
  PetscFunctionReturn(PETSC_SUCCESS);
}
