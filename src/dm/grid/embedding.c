/* Finds the grid of a matrix from its DM, from the extent that the user gave, or from its entries. */
#include "dm/grid/embedding.h"
#include "bem/rows.h"
#include "dm/dmda.h"
#include "dm/grid/finders.h"

/* A change that reaches one row in a thousand is then nearly sure to be seen. */
#define SAMPLED_ROWS 4096

/* Leaves the grid NULL unless the DMDA has the layout of the matrix. */
static PetscErrorCode FromDMDA(DM dm, const Matrix *matrix, Embedding *embedding)
{
  int fits;

  PetscFunctionBegin;
  PetscCall(DMDAGetDof(dm, &embedding->fields));
  PetscCall(GridFromDMDA(dm, matrix->comm, &embedding->grid));
  if (!embedding->grid) PetscFunctionReturn(PETSC_SUCCESS);
  fits = embedding->grid->nodes * embedding->fields == matrix->rows;
  PetscCall(FMMAllreduce(&fits, 1, MPI_INT, MPI_MIN, matrix->comm));
  if (!fits) PetscCall(FMMGridDestroy(&embedding->grid));
  embedding->source = "from the DMDA";
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FromDM(DM dm, const Matrix *matrix, Embedding *embedding)
{
  PetscMPIInt match;
  PetscBool   da, stag;

  PetscFunctionBegin;
  if (!dm) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCallMPI(MPI_Comm_compare(PetscObjectComm((PetscObject)dm), matrix->comm, &match));
  if (match != MPI_IDENT && match != MPI_CONGRUENT) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscObjectTypeCompare((PetscObject)dm, DMDA, &da));
  PetscCall(PetscObjectTypeCompare((PetscObject)dm, DMSTAG, &stag));
  if (da || stag) PetscCall((da ? FromDMDA : EmbeddingFromDMStag)(dm, matrix, embedding));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Of the sizes, and of the entries that are not zero in a sample of the rows. Any places give a correct model, so a change that the sample
   misses costs only a few boundary rows. */
static uint64_t HashPattern(const Matrix *matrix, PetscInt fields)
{
  uint64_t hash = BEMHash((uint64_t)fields, matrix->own.start[matrix->rows]);

  for (PetscInt s = 0; s < PetscMin(SAMPLED_ROWS, matrix->rows); s++)
    for (MatrixCursor at = MatrixRow(matrix, SampleOrAll(s, SAMPLED_ROWS, matrix->rows)); MatrixNextInField(&at, 1);)
      hash = BEMHash(hash, at.column);
  return hash | 1;
}

/* If the matrix is of elements, this replaces any grid that the embedding has by theirs. */
static PetscErrorCode FromElements(Mat coupled, const Matrix *matrix, Embedding *embedding)
{
  const Elements *elements = &embedding->elements;
  int             whole    = matrix->rows % embedding->fields == 0;

  PetscFunctionBegin;
  if (embedding->fields > 1 && !embedding->grid) PetscCall(FMMAllreduce(&whole, 1, MPI_INT, MPI_MIN, matrix->comm));
  if (whole)
    PetscCall(ElementsFind(matrix, &(ElementHints){embedding->grid, embedding->fields, &embedding->points, coupled, embedding->source},
                           &embedding->elements));
  if (!elements->degree) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FMMGridDestroy(&embedding->grid));
  PetscCall(FMMGridCreateEven(matrix->comm, elements->extent, &embedding->grid));
  PetscCall(PetscMalloc1(matrix->rows + 1, &embedding->place));
  embedding->fields = elements->fields;
  embedding->source = elements->source;
  for (PetscInt row = 0; row < matrix->rows; row++) {
    const Unknown *own = &elements->unknown[row];

    embedding->place[row] =
        own->field < 0 ? -1 : FMMGridNode(embedding->grid, (PetscInt[]){own->x[0], own->x[1], own->x[2]}) * elements->fields + own->field;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Elements are looked for before any rows are moved to bricks. */
static PetscErrorCode FromGiven(Mat coupled, const Matrix *matrix, PetscInt rows, const PetscInt given[3], Embedding *embedding)
{
  const double nodes = (double)given[0] * (double)given[1] * (double)given[2];

  PetscFunctionBegin;
  PetscCheck(fmod((double)rows, nodes) == 0, matrix->comm, PETSC_ERR_ARG_SIZ,
             "Pmat has %" PetscInt_FMT " rows, which is no multiple of the %.0f nodes given to -pc_fmm_grid or PCFMMSetGrid(); correct "
             "the grid, or leave it to be inferred",
             rows, nodes);
  embedding->fields = rows / (PetscInt)nodes;
  embedding->source = "as given";
  PetscCall(EmbeddingCheckWholeNodes(matrix, embedding->fields));
  PetscCall(FMMGridCreateNatural(matrix->comm, given, matrix->rows / embedding->fields, &embedding->grid));
  PetscCall(FromElements(coupled, matrix, embedding));
  if (embedding->elements.degree) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FMMGridDestroy(&embedding->grid));
  PetscCall(EmbeddingFromExtent(matrix, given, embedding));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The same pattern has the same grid, or is again that of a mesh. */
static PetscErrorCode FromEntries(Mat coupled, Mat mat, const Matrix *matrix, PetscBool required, Embedding *last, Embedding *embedding)
{
  int same;

  PetscFunctionBegin;
  PetscCall(MatGetBlockSize(mat, &embedding->fields));
  embedding->pattern = HashPattern(matrix, embedding->fields);
  same = last && last->pattern == embedding->pattern && last->rows == matrix->rows && (!last->nominal || (last->points.dim && !required));
  if (last) PetscCall(FMMAllreduce(&same, 1, MPI_INT, MPI_MIN, matrix->comm));
  if (!same) PetscCall(FromElements(coupled, matrix, embedding));
  if (!same && !embedding->grid) PetscCall(EmbeddingFromEntries(matrix, &embedding->points, required, embedding));
  if (same && !last->nominal) {
    PetscCall(EmbeddingReset(embedding));
    *embedding = *last;
    *last      = (Embedding){0};
    if (embedding->elements.degree) PetscCall(ElementsShare(matrix, &embedding->elements));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FindGrid(DM dm, Mat coupled, Mat mat, const Matrix *matrix, const PetscInt given[3], Embedding *embedding)
{
  PetscInt rows;

  PetscFunctionBegin;
  PetscCall(FromDM(dm, matrix, embedding));
  PetscCall(MatGetDM(mat, &dm));
  if (!embedding->grid) PetscCall(FromDM(dm, matrix, embedding));
  PetscCall(MatGetSize(mat, &rows, NULL));
  PetscCheck(rows > 0, matrix->comm, PETSC_ERR_ARG_SIZ, "Pmat has no rows; use -pc_type none for an empty system");
  if (embedding->grid && !embedding->place) PetscCall(FromElements(coupled, matrix, embedding));
  if (!embedding->grid && given[0]) PetscCall(FromGiven(coupled, matrix, rows, given, embedding));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FromPoints(Mat mat, const Matrix *matrix, Embedding *embedding)
{
  PetscInt  rows;
  PetscBool shared;

  PetscFunctionBegin;
  PetscCheck(embedding->points.dim, matrix->comm, PETSC_ERR_ARG_WRONGSTATE,
             "The continuum kernel needs a point for each row; call PCSetCoordinates(), or attach a DMDA or DMPlex "
             "with one unknown on each vertex");
  PetscCall(CoordinatesAreShared(&embedding->points, mat, &shared));
  PetscCheck(!shared, matrix->comm, PETSC_ERR_SUP,
             "Pmat has several fields at each point, and the continuum kernel, which serves meshes, takes one; use -pc_type gamg, or "
             "-pc_type fieldsplit and call PCSetCoordinates() on the PC of each split, from PCFieldSplitGetSubKSP()");
  PetscCall(MatGetSize(mat, &rows, NULL));
  embedding->fields  = 1;
  embedding->nominal = PETSC_TRUE;
  PetscCall(EmbeddingFromExtent(matrix, (PetscInt[]){rows, 1, 1}, embedding));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode EmbeddingFind(DM dm, Mat coupled, Mat mat, const Matrix *matrix, const PetscInt extent[3], const Coordinates *points,
                             PCFMMKernel kernel, Embedding *last, Embedding *embedding)
{
  const PetscBool mesh = (PetscBool)(kernel == PC_FMM_KERNEL_CONTINUUM);

  PetscFunctionBegin;
  *embedding = (Embedding){0};
  PetscCall(CoordinatesFind(points, dm, mat, matrix, mesh, &embedding->points));
  if (!mesh) PetscCall(FindGrid(dm, coupled, mat, matrix, extent, embedding));
  if (!mesh && !embedding->grid)
    PetscCall(FromEntries(coupled, mat, matrix, (PetscBool)(kernel != PC_FMM_KERNEL_AUTO || !embedding->points.dim), last, embedding));
  PetscCall(embedding->grid ? CoordinatesReset(&embedding->points) : FromPoints(mat, matrix, embedding));
  PetscCall(EmbeddingConnectPlaces(matrix->rows, embedding));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode EmbeddingReset(Embedding *embedding)
{
  PetscFunctionBegin;
  PetscCall(FMMGridDestroy(&embedding->grid));
  PetscCall(PetscFree(embedding->place));
  PetscCall(PetscSFDestroy(&embedding->forest));
  PetscCall(CoordinatesReset(&embedding->points));
  PetscCall(ElementsReset(&embedding->elements));
  PetscFunctionReturn(PETSC_SUCCESS);
}
