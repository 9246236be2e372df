/* A DMStag numbers its unknowns element by element, so it is a grid of elements with interlaced fields. The exception is the partial
   elements past its upper faces, which hold only the unknowns on those faces. The missing unknowns are vacant places (see embedding.h). */
#include "dm/grid/finders.h"
#include "fmm/util/bits.h"
#include <petscdmstag.h>

/* Finds the padded number of each local row. A location in an element (vertex, edge, face or centre) is the mask of the axes along which
   it is centred, and the number of those axes is its stratum. A partial element lacks the locations that are centred along an axis on
   which it lies past the `whole` elements. Returns the number of rows, and stores the places of the first `room`. */
static PetscInt PlaceRows(PetscInt dim, const PetscInt dof[4], const PetscInt whole[3], const PetscInt width[3], PetscInt room,
                          PetscInt place[])
{
  PetscInt rows = 0, padded = 0, x[3];

  for (PetscInt element = 0; element < width[0] * width[1] * width[2]; element++) {
    PetscInt past = 0;

    FMMUnravel(width, element, x);
    for (PetscInt a = 0; a < 3; a++) past |= (x[a] == whole[a]) << a;
    for (PetscInt location = 0; location < (1 << dim); location++) {
      for (PetscInt d = 0; d < dof[FMMCountAxes(location)]; d++, padded++) {
        if (location & past) continue;
        if (rows < room) place[rows] = padded;
        rows++;
      }
    }
  }
  return rows;
}

static PetscErrorCode CreateGrid(DM dm, PetscInt dim, MPI_Comm comm, FMMGrid **grid)
{
  const PetscInt *elements[3] = {NULL, NULL, NULL};
  PetscInt        parts[3]    = {1, 1, 1}, *widths[3];
  DMBoundaryType  boundary[3];

  PetscFunctionBegin;
  PetscCall(DMStagGetNumRanks(dm, &parts[0], &parts[1], &parts[2]));
  PetscCall(DMStagGetOwnershipRanges(dm, &elements[0], &elements[1], &elements[2]));
  PetscCall(DMStagGetBoundaryTypes(dm, &boundary[0], &boundary[1], &boundary[2]));
  for (PetscInt a = dim; a < 3; a++) parts[a] = 1;
  PetscCall(PetscMalloc3(parts[0], &widths[0], parts[1], &widths[1], parts[2], &widths[2]));
  for (PetscInt a = 0; a < 3; a++)
    for (PetscInt p = 0; p < parts[a]; p++)
      widths[a][p] = a < dim ? elements[a][p] + (p + 1 == parts[a] && boundary[a] != DM_BOUNDARY_PERIODIC) : 1;
  PetscCall(FMMGridCreateBricks(comm, parts, (const PetscInt *const *)widths, grid));
  PetscCall(PetscFree3(widths[0], widths[1], widths[2]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode EmbeddingFromDMStag(DM dm, const Matrix *matrix, Embedding *embedding)
{
  PetscInt dim, dof[4] = {0}, whole[3] = {1, 1, 1}, width[3] = {0, 0, 0};
  int      fits;

  PetscFunctionBegin;
  PetscCall(DMGetDimension(dm, &dim));
  PetscCall(DMStagGetDOF(dm, &dof[0], &dof[1], &dof[2], &dof[3]));
  PetscCall(DMStagGetEntriesPerElement(dm, &embedding->fields));
  PetscCall(DMStagGetCorners(dm, NULL, NULL, NULL, &whole[0], &whole[1], &whole[2], &width[0], &width[1], &width[2]));
  for (PetscInt a = 0; a < 3; a++) width[a] = a < dim ? whole[a] + width[a] : 1;
  PetscCall(PetscMalloc1(matrix->rows + 1, &embedding->place));
  fits = PlaceRows(dim, dof, whole, width, matrix->rows, embedding->place) == matrix->rows;
  PetscCall(FMMAllreduce(&fits, 1, MPI_INT, MPI_MIN, matrix->comm));
  if (fits) PetscCall(CreateGrid(dm, dim, matrix->comm, &embedding->grid));
  else PetscCall(PetscFree(embedding->place));
  for (PetscInt r = 0; r < matrix->rows && fits; r++)
    embedding->place[r] += embedding->grid->first[embedding->grid->rank] * embedding->fields;
  embedding->source = "from the DMStag";
  PetscFunctionReturn(PETSC_SUCCESS);
}
