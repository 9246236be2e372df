/* Moves vectors to the grid and back: by a star forest, unless every row stays on its rank. */
#include "dm/grid/embedding.h"
#include "fmm/util/forest.h"

PetscErrorCode EmbeddingConnectPlaces(PetscInt rows, Embedding *embedding)
{
  int moves = 0;

  PetscFunctionBegin;
  embedding->rows = rows;
  if (!embedding->place || embedding->forest) PetscFunctionReturn(PETSC_SUCCESS);
  moves = embedding->elements.degree > 0;
  for (PetscInt r = 0; r < rows && embedding->grid->size > 1; r++) moves |= !EmbeddingOwns(embedding, embedding->place[r]);
  PetscCall(FMMAllreduce(&moves, 1, MPI_INT, MPI_MAX, embedding->grid->comm));
  if (moves)
    PetscCall(FMMStarForestCreateGlobal(embedding->grid->comm, embedding->grid->first, embedding->fields, rows, embedding->place,
                                        &embedding->forest));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode EmbeddingToGrid(const Embedding *embedding, const PetscScalar user[], PetscScalar grid[])
{
  const PetscInt first = EmbeddingFirstPlace(embedding);

  PetscFunctionBegin;
  if (embedding->elements.degree) PetscCall(PetscArrayzero(grid, embedding->grid->nodes * embedding->fields));
  if (embedding->forest) {
    PetscCall(PetscSFReduceBegin(embedding->forest, MPIU_SCALAR, user, grid, embedding->elements.degree ? MPIU_SUM : MPI_REPLACE));
    PetscCall(PetscSFReduceEnd(embedding->forest, MPIU_SCALAR, user, grid, embedding->elements.degree ? MPIU_SUM : MPI_REPLACE));
  } else if (embedding->place)
    for (PetscInt r = 0; r < embedding->rows; r++) grid[embedding->place[r] - first] = user[r];
  else PetscCall(PetscArraycpy(grid, user, embedding->rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode EmbeddingFromGrid(const Embedding *embedding, const PetscScalar grid[], PetscScalar user[])
{
  const PetscInt first = EmbeddingFirstPlace(embedding);

  PetscFunctionBegin;
  if (embedding->elements.degree) PetscCall(PetscArrayzero(user, embedding->rows));
  if (embedding->forest) {
    PetscCall(PetscSFBcastBegin(embedding->forest, MPIU_SCALAR, grid, user, MPI_REPLACE));
    PetscCall(PetscSFBcastEnd(embedding->forest, MPIU_SCALAR, grid, user, MPI_REPLACE));
  } else if (embedding->place)
    for (PetscInt r = 0; r < embedding->rows; r++) user[r] = grid[embedding->place[r] - first];
  else PetscCall(PetscArraycpy(user, grid, embedding->rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}
