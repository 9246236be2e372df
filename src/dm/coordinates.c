/* Coordinates from the user, from a DMPlex with unknowns on its vertices, or from a DMDA. */
#include "dm/coordinates.h"
#include "fmm/util/grid.h"
#include <petscdmda.h>
#include <petscdmplex.h>

static PetscErrorCode CoordinatesCopy(const Coordinates *from, Coordinates *to)
{
  PetscFunctionBegin;
  *to = *from;
  PetscCall(PetscMalloc1(from->dim * from->count, &to->x));
  PetscCall(PetscArraycpy(to->x, from->x, from->dim * from->count));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Gives each free unknown on a vertex its point. If there are unknowns elsewhere, the count of points falls short of the rows, and FromDM()
   discards them. */
static PetscErrorCode FromPlex(DM dm, PetscInt first, PetscInt rows, Coordinates *found)
{
  PetscSection       section, layout;
  Vec                vertices;
  const PetscScalar *x;
  PetscInt           start, end, dim;

  PetscFunctionBegin;
  PetscCall(DMGetCoordinateDim(dm, &dim));
  PetscCall(DMGetCoordinatesLocal(dm, &vertices));
  if (!vertices || dim != found->dim) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DMGetGlobalSection(dm, &section));
  PetscCall(DMGetCoordinateSection(dm, &layout));
  PetscCall(DMPlexGetDepthStratum(dm, 0, &start, &end));
  PetscCall(VecGetArrayRead(vertices, &x));
  for (PetscInt v = start; v < end; v++) {
    PetscInt dof, fixed, row, offset;

    PetscCall(PetscSectionGetDof(section, v, &dof));
    PetscCall(PetscSectionGetConstraintDof(section, v, &fixed));
    PetscCall(PetscSectionGetOffset(section, v, &row));
    PetscCall(PetscSectionGetOffset(layout, v, &offset));
    if (dof <= fixed || row < first || row + dof - fixed > first + rows) continue;
    for (PetscInt i = 0; i < (dof - fixed) * dim; i++) found->x[(row - first) * dim + i] = PetscRealPart(x[offset + i % dim]);
    found->count += dof - fixed;
  }
  PetscCall(VecRestoreArrayRead(vertices, &x));
  found->source = "from the DMPlex";
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A DMDA without coordinates has unit spacings. */
static PetscErrorCode FromDMDA(DM dm, PetscInt rows, Coordinates *found)
{
  const PetscInt     dim = found->dim;
  PetscInt           low[3], width[3], node[3], embedded;
  Vec                given;
  const PetscScalar *x = NULL;

  PetscFunctionBegin;
  PetscCall(DMDAGetCorners(dm, &low[0], &low[1], &low[2], &width[0], &width[1], &width[2]));
  PetscCall(DMGetCoordinates(dm, &given));
  PetscCall(DMGetCoordinateDim(dm, &embedded));
  if (width[0] * width[1] * width[2] != rows || (given && embedded != dim)) PetscFunctionReturn(PETSC_SUCCESS);
  if (given) PetscCall(VecGetArrayRead(given, &x));
  for (; found->count < rows; found->count++) {
    FMMUnravel(width, found->count, node);
    for (PetscInt a = 0; a < PetscMin(dim, 3); a++)
      found->x[found->count * dim + a] = x ? PetscRealPart(x[found->count * dim + a]) : (PetscReal)(low[a] + node[a]);
  }
  if (given) PetscCall(VecRestoreArrayRead(given, &x));
  found->source = "from the DMDA";
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FromDM(DM dm, const Matrix *matrix, PetscBool structured, Coordinates *found)
{
  PetscBool   plex, da;
  PetscInt    dim   = 0;
  PetscMPIInt match = MPI_UNEQUAL;
  int         fits;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)dm, DMPLEX, &plex));
  PetscCall(PetscObjectTypeCompare((PetscObject)dm, DMDA, &da));
  if (plex || (da && structured)) PetscCall(DMGetDimension(dm, &dim));
  if (dim >= 2 && dim <= 3) PetscCallMPI(MPI_Comm_compare(PetscObjectComm((PetscObject)dm), matrix->comm, &match));
  if (match != MPI_IDENT && match != MPI_CONGRUENT) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscMalloc1(matrix->rows * dim, &found->x));
  found->dim = dim;
  PetscCall(plex ? FromPlex(dm, matrix->first, matrix->rows, found) : FromDMDA(dm, matrix->rows, found));
  fits = found->count == matrix->rows;
  PetscCall(FMMAllreduce(&fits, 1, MPI_INT, MPI_MIN, matrix->comm));
  if (!fits) PetscCall(CoordinatesReset(found));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode CoordinatesFind(const Coordinates *given, DM dm, Mat mat, const Matrix *matrix, PetscBool structured, Coordinates *found)
{
  PetscInt most[2] = {given->dim, -given->dim};

  PetscFunctionBegin;
  *found = (Coordinates){0};
  /* The given ones count only if all ranks have some, of one dimension. */
  PetscCall(FMMAllreduce(most, 2, MPIU_INT, MPI_MAX, PetscObjectComm((PetscObject)mat)));
  if (most[0] && most[0] == -most[1]) PetscCall(CoordinatesCopy(given, found));
  else PetscCall(FromDM(dm, matrix, structured, found));
  PetscCall(MatGetDM(mat, &dm));
  if (!found->dim) PetscCall(FromDM(dm, matrix, structured, found));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode CoordinatesAreShared(const Coordinates *coordinates, Mat mat, PetscBool *shared)
{
  const PetscInt dim = coordinates->dim;
  PetscInt       rows, block, total[2] = {coordinates->count, 0}; /* the points, and those that repeat the one before */

  PetscFunctionBegin;
  for (PetscInt i = 1; i < coordinates->count; i++) {
    PetscBool same;

    PetscCall(PetscArraycmp(coordinates->x + i * dim, coordinates->x + (i - 1) * dim, dim, &same));
    if (same) total[1]++;
  }
  PetscCall(FMMAllreduce(total, 2, MPIU_INT, MPI_SUM, PetscObjectComm((PetscObject)mat)));
  PetscCall(MatGetSize(mat, &rows, NULL));
  PetscCall(MatGetBlockSize(mat, &block));
  *shared = (PetscBool)(total[0] == rows ? total[1] >= rows - total[1] : block > 1 && total[0] == rows / block);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode CoordinatesReset(Coordinates *coordinates)
{
  PetscFunctionBegin;
  PetscCall(PetscFree(coordinates->x));
  *coordinates = (Coordinates){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}
