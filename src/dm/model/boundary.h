/* The list of the boundary rows. The first and the last are collective. */
#pragma once

#include "dm/model/scan.h"

/* Lists and assembles those of a lattice model. */
PetscErrorCode ScanCollectBoundaryRows(Scan *scan, BEMRows *rows);
/* The row of B at a free node. Returns the number of its entries, at most BEM_MAX_ENTRIES + OFFSETS. */
PetscInt ScanListModelEntries(const Scan *scan, const Site *site, BEMEntry entry[]);

/* For any model. The first appends the row of B at a site. The second ends the list, and refuses one that is too long. */
PetscErrorCode AppendBoundaryRow(const Patch *patch, const Site *site, const Row *row, BEMRows *rows);
PetscErrorCode AssembleBoundaryRows(const FMMGrid *grid, BEMRows *rows);
