/* Waves in a medium that varies too much for its rows to be boundary rows. L takes the middle shift m and a damping e that covers the
   variation: its shift is m - i e where that of a row is m + V. In a uniform patch A G then has the eigenvalues

     (t + V) / (t - i e),   for real t,

   which lie on the circle with the diameter from 0 to 1 + i V / e. W divides by that number, so the circles of all patches become the one
   from 0 to 1, on which a series in A G W converges (Osnabrugge, Leedumrongwatthanakun and Vellekoop, 2016); see solver/grid/series.h. */
#pragma once

#include "dm/model/scan.h"

/* Collective. Whether the irregular rows are such a medium. `exact` says whether they could all be boundary rows, and `rings` whether it is
   a cavity. */
PetscErrorCode ScanMediumIsStrong(const Scan *scan, PetscBool exact, PetscBool rings, PetscBool *strong);

/* Whether a damped model needs a boundary row here, since no damping covers its shift: as in a metal, where waves end within a node. */
PetscBool ScanIsOpaque(const Scan *scan, const Site *site);

/* Collective. Takes the shift out of the diagonal of the interior rows that are not opaque, so that W A has the same links whatever
   the wavenumber. */
PetscErrorCode ScanWeighByLinks(Scan *scan);

/* Collective. Gives the mean stencil of the bulk its shift m - i e. */
PetscErrorCode ScanDampMedium(Scan *scan, FMMStencil *stencil);

/* It follows the list of the boundary rows, which must not see this part of W. */
void ScanWeighMedium(Scan *scan);
