/* Lays the rows out on a grid whose extent is known. */
#include "dm/grid/finders.h"
#include "fmm/util/buffer.h"

/* A node on the face of a rank costs about as much as moving so many to another rank. benchmarks/scaling.py times a natural ordering. */
#define FACE_OVER_MOVE 8

PetscErrorCode EmbeddingCheckWholeNodes(const Matrix *matrix, PetscInt fields)
{
  int whole = matrix->rows % fields == 0;

  PetscFunctionBegin;
  PetscCall(FMMAllreduce(&whole, 1, MPI_INT, MPI_MIN, matrix->comm));
  PetscCheck(whole, matrix->comm, PETSC_ERR_ARG_SIZ,
             "The %" PetscInt_FMT " fields of a node are split between ranks; call MatSetBlockSize() on Pmat", fields);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Turns the places of the nodes in the natural ordering, times the sheets, into those of the rows on the grid. NULL stands for the
   user's own numbers. */
PetscErrorCode EmbeddingPlaceRows(const Matrix *matrix, PetscInt sheets, const PetscInt ofNode[], Embedding *embedding)
{
  const PetscInt fields = embedding->fields;
  const FMMGrid *grid   = embedding->grid;

  PetscFunctionBegin;
  PetscCall(FMMMallocMapped(matrix->rows + 1, &embedding->place));
  for (PetscInt node = 0; node < matrix->rows / fields; node++) {
    PetscInt place = ofNode ? ofNode[node] : matrix->first / fields + node, x[3];

    if (grid->size > 1) {
      FMMUnravel(grid->extent, place / sheets, x);
      place = FMMGridNode(grid, x) * sheets + place % sheets;
    }
    for (PetscInt f = 0; f < fields; f++) embedding->place[node * fields + f] = place * fields + f;
  }
  embedding->fields *= sheets;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A range of the natural ordering is a slab. Its face is a whole plane of the grid, all of which is a halo, or on the first and the last
   rank a wall. Bricks are taken if their smaller faces save more than it costs to move the rows. */
static PetscBool AreBricksCheaper(const FMMGrid *bricks)
{
  const double nodes = (double)bricks->first[bricks->size], own = nodes / (double)bricks->size;
  double       face = 0;

  for (PetscInt a = 0; a < bricks->dim; a++)
    if (bricks->parts[a] > 1) face = fmax(face, own * (double)bricks->parts[a] / (double)bricks->extent[a]);
  return (PetscBool)(face > 0 && FACE_OVER_MOVE * (nodes / (double)bricks->extent[bricks->dim - 1] - face) > own);
}

PetscErrorCode EmbeddingFromExtent(const Matrix *matrix, const PetscInt extent[3], Embedding *embedding)
{
  PetscFunctionBegin;
  if (!embedding->nominal) PetscCall(FMMGridCreateEven(matrix->comm, extent, &embedding->grid));
  if (!embedding->nominal && embedding->grid->extent[1] > 1 && AreBricksCheaper(embedding->grid))
    PetscCall(EmbeddingPlaceRows(matrix, 1, NULL, embedding));
  else {
    PetscCall(FMMGridDestroy(&embedding->grid));
    PetscCall(FMMGridCreateNatural(matrix->comm, extent, matrix->rows / embedding->fields, &embedding->grid));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
