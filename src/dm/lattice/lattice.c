/* Finds the grid of a matrix from its DM, from the extent that the user gave, or from its entries. */
#include "dm/lattice/lattice.h"
#include "dm/lattice/places.h"
#include "dm/lattice/staggered.h"
#include "dm/lattice/unknown.h"
#include <petscdmda.h>

/* Leaves the grid NULL unless the DMDA has the layout of the matrix. It need not be set up: PCFIELDSPLIT's are not. */
static PetscErrorCode FromDMDA(DM dm, const Matrix *matrix, Lattice *lattice)
{
  const PetscInt one = 1, *widths[3];
  PetscInt       dim, parts[3];
  int            fits;

  PetscFunctionBegin;
  PetscCall(DMDAGetInfo(dm, &dim, NULL, NULL, NULL, &parts[0], &parts[1], &parts[2], &lattice->fields, NULL, NULL, NULL, NULL, NULL));
  PetscCall(DMDAGetOwnershipRanges(dm, &widths[0], &widths[1], &widths[2]));
  for (PetscInt a = 0; a < 3; a++) {
    if (a < dim && !widths[a]) PetscFunctionReturn(PETSC_SUCCESS);
    if (a < dim) continue;
    parts[a]  = 1;
    widths[a] = &one;
  }
  PetscCall(FMMGridCreateBricks(matrix->comm, parts, widths, &lattice->grid));
  fits = lattice->grid->nodes * lattice->fields == matrix->rows;
  PetscCall(FMMAllreduce(&fits, 1, MPI_INT, MPI_MIN, matrix->comm));
  if (!fits) PetscCall(FMMGridDestroy(&lattice->grid));
  lattice->source = "from the DMDA";
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FromDM(DM dm, const Matrix *matrix, Lattice *lattice)
{
  PetscMPIInt match;
  PetscBool   da, stag;

  PetscFunctionBegin;
  if (!dm) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCallMPI(MPI_Comm_compare(PetscObjectComm((PetscObject)dm), matrix->comm, &match));
  if (match != MPI_IDENT && match != MPI_CONGRUENT) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscObjectTypeCompare((PetscObject)dm, DMDA, &da));
  PetscCall(PetscObjectTypeCompare((PetscObject)dm, DMSTAG, &stag));
  if (da || stag) PetscCall((da ? FromDMDA : LatticeFromDMStag)(dm, matrix, lattice));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FromGiven(const Matrix *matrix, PetscInt rows, const PetscInt given[3], Lattice *lattice)
{
  const double nodes = (double)given[0] * (double)given[1] * (double)given[2];

  PetscFunctionBegin;
  PetscCheck(fmod((double)rows, nodes) == 0, matrix->comm, PETSC_ERR_ARG_SIZ,
             "Pmat has %" PetscInt_FMT " rows, which is no multiple of the %.0f nodes given to -pc_fmm_grid or PCFMMSetGrid(); correct "
             "the grid, or leave it to be inferred",
             rows, nodes);
  lattice->fields = rows / (PetscInt)nodes;
  lattice->source = "as given";
  PetscCall(LatticeFromExtent(matrix, given, lattice));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode LatticeFind(DM dm, Mat mat, const Matrix *matrix, const PetscInt given[3], const Coordinates *points, PetscBool required,
                           Lattice *lattice)
{
  PetscInt rows;

  PetscFunctionBegin;
  *lattice = (Lattice){0};
  PetscCall(FromDM(dm, matrix, lattice));
  PetscCall(MatGetDM(mat, &dm));
  if (!lattice->grid) PetscCall(FromDM(dm, matrix, lattice));
  PetscCall(MatGetSize(mat, &rows, NULL));
  PetscCheck(rows > 0, matrix->comm, PETSC_ERR_ARG_SIZ, "Pmat has no rows; use -pc_type none for an empty system");
  if (!lattice->grid && given[0]) PetscCall(FromGiven(matrix, rows, given, lattice));
  if (!lattice->grid) {
    PetscCall(MatGetBlockSize(mat, &lattice->fields));
    PetscCall(LatticeFromEntries(matrix, points, required, lattice));
  }
  PetscCall(LatticeConnectPlaces(matrix->rows, lattice));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode LatticeReset(Lattice *lattice)
{
  PetscFunctionBegin;
  PetscCall(FMMGridDestroy(&lattice->grid));
  PetscCall(PetscFree(lattice->place));
  PetscCall(PetscSFDestroy(&lattice->forest));
  lattice->searched = lattice->nominal = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}
