/* An *absorber* is the planes of nodes on one side of the grid in which the user lets waves die, such as a perfectly matched one.

   The outgoing G absorbs as a perfect one would. So the model goes on as L through the absorbers and beyond them, and they need no
   boundary rows. Their nodes, F, are eliminated from those that they enclose, E. The Schur complement on E is that of an open medium but
   for the reflection, so its inverse is that of the model, M:

     z_E = M (x_E - A_EF A_FF^-1 x_F),   z_F = A_FF^-1 (x_F - A_FE z_E).

   A_FF is inverted by the alternating method of Schwarz, on slabs that overlap at the edges. A damped model is only a term of a series,
   so there the elimination is *one-sided*: it takes z_E = M x_E, and solves each slab once.

   A wall that enters an absorber goes on as a wall. It must end with the grid, and an abrupt edge would scatter, so it *fades*: its rows
   gain an ever larger multiple of those of L. */
#pragma once

#include "model/impls/lattice/absorber/modes.h"

/* In planes. A wall has one or two; and a thicker slab would be a direct solver of the volume, with its cost. */
#define LEAST_DEPTH 3
#define MOST_DEPTH  64

typedef struct {
  PetscInt entries;
  BEMEntry entry[ROW_ENTRIES];
} WallRow;

typedef struct {
  Enclosure enclosure;
  WallRow  *wall; /* the boundary row of each face, edge and corner of the grid, by the offset that points out of it */
  PetscInt  slabs;
  Slab      slab[6];        /* in the order of their axes */
  PetscInt  axes, first[4]; /* the axes that have slabs, and where those of each begin */
  PetscInt  steps;          /* of the alternating method; each solves the slabs of one axis */
  PetscBool oneSided;
  /* On the team of each slab. */
  Modes       modes[6];
  FMMComplex *rhs[6], *field[6]; /* over the body, and over the body and the plane */
} Absorber;

/* All are collective. The first factors the slabs, if there are any, and makes the model a corrected one. */
PetscErrorCode AbsorberSetUp(Model *model, PetscBool oneSided, Absorber *absorber);
/* Changes x_E, and spoils x_F. */
PetscErrorCode AbsorberBefore(const Absorber *absorber, PetscBool transpose, PetscScalar x[]);
/* Sets z_F. */
PetscErrorCode AbsorberAfter(const Absorber *absorber, PetscBool transpose, PetscScalar z[]);
PetscErrorCode AbsorberView(const Absorber *absorber, PetscViewer viewer);
PetscErrorCode AbsorberReset(Absorber *absorber);

/* depth.c: two ways to find how deep the absorber of each side is. Side 2 a is the lower one of axis a. The first counts the planes that
   have no regular row, so it needs a uniform medium. The second counts stretched ones in any medium, and may miss the faintest. */
PetscErrorCode AbsorberCountIrregularPlanes(const Model *model, PetscInt depth[6]);
PetscErrorCode AbsorberCountStretchedPlanes(const Model *model, PetscInt depth[6]);

/* Returns false if there is no absorber, if one is too deep, or if they leave nothing. */
PetscBool EnclosureFromDepths(const FMMGrid *grid, const PetscInt depth[6], Enclosure *enclosure);
