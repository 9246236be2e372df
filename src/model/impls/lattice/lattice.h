/* The family of models whose L is a constant stencil on a lattice without end, and whose G is summed by the FMM. In `stencil` and `waves`
   every other row is a boundary row. `piecewise` is `stencil` for a matrix that has been made constant in each material. In `mean` and
   `damped` the links between most nodes are replaced by those of a mean stencil. */
#pragma once

#include "model/impls/lattice/absorber/absorber.h"

enum {
  BULK       = OWN_ROLE,     /* the model replaces the links between such nodes by those of L */
  ON_SURFACE = 2 * OWN_ROLE, /* it is a boundary row, and not one that damps the inside of a solid */
  OPAQUE     = 4 * OWN_ROLE  /* no damping covers its shift, as in a metal, where waves end within a node */
};

typedef struct {
  Model       model;
  PetscBool   classified;
  FMMStencil  stencil;
  PetscScalar entry[OFFSETS];      /* of L */
  PetscInt    interior, irregular; /* the nodes on all ranks that IsInterior() accepts, and those of them that are not regular */
  PetscReal   middle;              /* the geometric mean of the greatest and the least of their diagonals */
  double      hidden;              /* a contrast that those do not show, or zero */
  PetscScalar sum;                 /* of all entries between free nodes, each over the diagonal of its row */
  double      wallAnchor;          /* is added to the diagonal of B on the walls */
  double      crowding;            /* the share of the nodes that are boundary rows away from the faces */
  double      departure;           /* of the bulk: the largest change of a link, beside the strongest */
  double      variation;           /* in a piecewise model: the greatest ratio of two links of one material */
  PetscBool   cavity;              /* whether waves ring in the matrix */
  PetscBool   strong;              /* whether they meet a medium that calls for the damped model */
  FMMComplex  damping;             /* the part of the shift of L that the damped model adds */
  Absorber    absorber;
} Lattice;

extern const ModelFamily LatticeFamily;

/* The functions that return an error code are collective. */

/* lattice.c. The first compares the rows with the commonest stencil, once. */
PetscErrorCode LatticeClassify(Lattice *lattice);
void           LatticeSetStencil(Lattice *lattice, const FMMStencil *stencil);
/* Whether factor times the row is L, apart from its fixed columns. */
PetscBool LatticeMatches(const Lattice *lattice, const Row *row, PetscScalar factor);
/* Counts the interior nodes, and takes the contrast from these sizes of their rows. */
PetscErrorCode LatticeMeasureInterior(Lattice *lattice, const PetscScalar size[]);
/* Whether few enough rows are irregular for all of them to be boundary rows. */
PetscBool LatticeIsExact(const Lattice *lattice);

/* cost.c. The first is that of a definite model that has so many boundary rows at walls and solids, and so many others. */
Cost LatticeCost(const Model *model, const FMMStencil *stencil, double usual, double irregular, double spread);
/* That of an exact model. */
PetscErrorCode LatticeForecast(Model *model, Forecast *forecast);
/* For the geometry: the most by which a link of a row of the matrix is weaker than that of L; and the size of a row. */
double LatticeSteepness(const Lattice *lattice, const Row *row);
double LatticeSizeOfRow(const Model *model, PetscInt node);

/* view.c */
PetscErrorCode LatticeView(const Model *model, PetscViewer viewer);

/* boundary.c. The first gives the row of B at a free node. The second ends the set-up of any type, with the list of the boundary rows. */
void           LatticeReadRow(const Lattice *lattice, const Site *site, Row *row);
PetscErrorCode LatticeFindBoundary(Lattice *lattice);

/* average.c. Marks the bulk, and makes L its mean row. `adjust` may first change that stencil, or is NULL. */
PetscErrorCode LatticeAverage(Lattice *lattice, PetscErrorCode (*adjust)(Lattice *lattice, FMMStencil *stencil));

/* accuracy.c. The second serves any type, given the tolerances of G and of the boundary solve for an even grid with no jumps. */
void   LatticeTolerances(Model *model);
void   LatticeSetAccuracy(Lattice *lattice, double sum, double boundary);
double LatticeSide(const Lattice *lattice);
double LatticeTightest(const Lattice *lattice);

/* share.c */
PetscErrorCode LatticeFindGreen(Model *model);

/* stencil/stencil.c. The set-up of a definite model whose matrix has been classified. */
PetscErrorCode LatticeSetUpStencil(Model *model);

/* waves/waves.c. The first finds the absorbers, and whether the medium is strong. The second refuses too many wavelengths. */

PetscErrorCode LatticeExamineWaves(Lattice *lattice);
PetscErrorCode LatticeOrientWaves(Lattice *lattice);
PetscBool      LatticeRings(const Lattice *lattice);
PetscErrorCode LatticeAbsorbBefore(Model *model, PetscBool transpose, PetscScalar f[]);
PetscErrorCode LatticeAbsorbAfter(Model *model, PetscBool transpose, PetscScalar z[]);

/* damped/damped.c. Finds whether the medium is strong. */
PetscErrorCode LatticeMeasureMedium(Lattice *lattice);

/* The `outgoing` of a stencil whose waves the matrix absorbs. */
static inline int LatticeOutgoing(const Lattice *lattice)
{
  return cimag(lattice->sum) > 0 ? -1 : 1;
}

/* absorber/find.c. The first looks for absorbers in a uniform medium, and sets `poor` if it leaves them for what they reflect. Those that
   the second finds need the damped model. */
PetscErrorCode LatticeFindAbsorbers(Lattice *lattice, PetscBool *poor);
PetscErrorCode LatticeFindAbsorbersInMedium(Lattice *lattice);
/* For a node in an absorber: the offset of its wall, or CENTRE for none; or -1 on the absorber's outer face, where the model is open. */
PetscInt LatticeWallAt(const Lattice *lattice, const PetscInt x[3]);
/* The `fade` of a boundary row (see bem/rows.h), which is zero outside the absorbers. */
PetscScalar LatticeFadeAt(const Lattice *lattice, const PetscInt x[3], PetscBool fixed);
