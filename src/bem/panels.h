/* The LU factors of a dense complex matrix that is dealt out to the ranks in *panels* of columns. Each rank holds and updates only its
   own. Vectors are whole on every rank. */
#pragma once

#include "fmm/util/dense.h"

typedef struct {
  MPI_Comm      comm;
  PetscMPIInt   rank, ranks;
  PetscInt      n, width, count; /* the order, and the columns of a panel and the number of them */
  FMMComplex  **panel;           /* NULL for those of other ranks */
  PetscBLASInt *pivot;           /* of each row, from the top of its panel and from 1 */

} FMMPanels;

PetscErrorCode FMMPanelsSetUp(MPI_Comm comm, PetscInt n, FMMPanels *panels);
/* NULL if it is another rank's. */
FMMComplex *FMMPanelsColumn(const FMMPanels *panels, PetscInt column);
/* Collective. A pivot below `least` is replaced by 1. */
PetscErrorCode FMMPanelsFactor(const FMMPanels *panels, double least);
/* Collective. Overwrites x with A^-1 x, or with A^-T x. */
PetscErrorCode FMMPanelsSolve(const FMMPanels *panels, PetscBool transpose, FMMComplex x[]);
size_t         FMMPanelsMemory(const FMMPanels *panels);
PetscErrorCode FMMPanelsReset(FMMPanels *panels);
