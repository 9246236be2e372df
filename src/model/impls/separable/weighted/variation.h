/* How the rows differ from those of L, and the weighted sums that follow from it.

   A sum blurs the coefficient, and so cannot follow a jump. Jumps therefore cut the range of the coefficient into *materials*, and each has
   a sum of its own. To a material a poorer one is an insulating solid, into which its potential extends freely. A better one is ground: its
   sum stops there, and its links to it are a reaction. What this leaves out is the level of each connected *piece* of the better ones,
   which is its charge over the links and sinks that leave it. */
#pragma once

#include "fmm/split/sweep.h"
#include "fmm/util/tally.h"
#include "model/modelimpl.h"

/* Coefficients are sorted into so many powers of two, around 1. */
#define OCTAVES 96

#define MOST_MATERIALS 5

/* Consecutive nodes of one piece. */
typedef struct {
  PetscInt first, count, piece;
} PieceRun;

typedef struct {
  PetscInt     count, total, runs; /* the pieces that this rank has a part in, all of them, and its runs */
  PieceRun    *run;
  PetscScalar *inverse, *level; /* of what leaves each; and work space */
  FMMTally     tally;
} Pieces;

/* The arrays are over this rank's nodes, in the units of L, and last as long as the set-up. */
typedef struct {
  float    *root;            /* of the coefficient, and zero on fixed nodes */
  float    *ratio[3];        /* of the coefficient of each axis to that, or zero where it is about 1 */
  float    *reaction, *sink; /* what the sum of a row exceeds L's by, over its mass, or NULL; and that sum itself */
  PetscBool reacts, strong;  /* whether the reaction matters; and whether it does within a few nodes */
  double    deviation;       /* of the logarithm of the coefficient */
  double    uneven;          /* the share of the rows whose opposite links differ much */
  FMMShapes shapes;
  int       jump[OCTAVES]; /* the least octave that a link jumps to from this one, or OCTAVES */
  /* From the materials. */
  PetscInt       materials, pieceCount;
  unsigned char *material;                   /* over the patch, from 0 for the poorest; NULL if there is one */
  float         *uphill;                     /* the links to better materials, over the mass */
  PetscBool      thin[MOST_MATERIALS];       /* whether one has no inside, and so shares the sum of the next */
  Pieces         pieces[MOST_MATERIALS - 1]; /* of all above each material */
} Variation;

/* The weighted G. */
typedef struct {
  PetscInt   windows, cuts;
  FMMWindow *window[MOST_MATERIALS];
  Pieces     pieces[MOST_MATERIALS - 1];
} Sums;

static inline int Octave(double coefficient)
{
  return PetscClipInterval(ilogb(coefficient) + OCTAVES / 2, 0, OCTAVES - 1);
}

/* All but SumsMemory() are collective. */

/* roughness.c */
PetscErrorCode ForecastFromRoots(const Model *model, Forecast *forecast);

/* materials.c */
PetscErrorCode FindMaterials(Model *model);
PetscErrorCode PiecesReset(Pieces *pieces);

/* sums.c. The first takes over the pieces of the model. The second replaces a source f by G f. */
PetscErrorCode SumsSetUp(Model *model, const FMMSplit *split, double shift, Sums *sums);
PetscErrorCode SumsApply(const Sums *sums, const FMMRoutines *routines, const BEMSource *f);
size_t         SumsMemory(const Sums *sums);
PetscErrorCode SumsReset(Sums *sums);
