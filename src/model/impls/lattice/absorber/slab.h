/* A *slab* is the absorber on one side of the grid, over its whole face, so that slabs overlap at the edges.

   Its *body* has three axes: inward, *along* and *across*; in 2D the last has one node. The rows of the body must be

     A = Z_0 (x) B_0 + Z_1 (x) B_1,

   where the Z act across, and the B on a *section* of the other two axes. That holds for differences and for Q1, with any stretching that
   is a product over the axes. The *plane* is the first nodes further in. Fixed nodes are left out of both.

   The ranks that border a slab are its *team*. Each holds a stretch of its *lines*, which are its nodes at one place along. Two stretches
   overlap in a *separator*, as wide as a row reaches. Its entries and its sources are the lower rank's, and its values are on both. */
#pragma once

#include "model/modelimpl.h"
#include "fmm/util/turns.h"

/* The offsets within a section. */
#define SLAB_ENTRIES 9

/* The part of the grid that the absorbers enclose. */
typedef struct {
  PetscInt  low[3], high[3]; /* both inside it */
  PetscBool periodic[3];     /* only where there are no absorbers */
} Enclosure;

typedef struct {
  PetscInt   body, plane; /* its two nodes, among those of the slab */
  FMMComplex value[2];    /* in the row of the first, and in that of the second */
} SlabLink;

/* Carries values between the free nodes of the grid and those that the team has. */
typedef struct {
  FMMRoute    route;
  int        *node[2]; /* of each item: on the grid, and in the slab */
  FMMComplex *box[2];
} SlabRoute;

typedef struct {
  PetscInt  axis[3], n[3]; /* inward, along and across: the axes of the grid, and the nodes of the body that this rank holds */
  PetscInt  lines;         /* of the whole slab */
  PetscBool high;          /* whether it is on the upper side */
  PetscBool folded;        /* whether the lines around a period are taken from both ends in turn, which keeps the B banded */
  SlabRoute body, plane;   /* the first leaves out the separators of lower ranks */
  double    reflection;    /* of a wave that meets it head on */

  /* The rest is on the team. */
  PetscBool   mine;
  FMMTurns    team;
  PetscInt    first, shared[2]; /* the place of this rank's first line; and the lines in its lower separator and in its upper one */
  FMMComplex *B[2], *Z[2];      /* B by rows of SLAB_ENTRIES, and Z by columns */
  PetscInt   *column;           /* of each entry of a B; its own row, where this rank has no such entry */
  PetscInt    links;
  SlabLink   *link;
} Slab;

/* The entries of a row by their offsets, in the axes of the slab. They are zero in the row and in the column of a fixed node. */
typedef struct {
  FMMComplex value[OFFSETS];
} SlabRow;

/* Collective. Side 2 a is the lower one of axis a. `misfit` is the relative distance of the rows from the form above. */
PetscErrorCode SlabSetUp(const Model *model, const Enclosure *enclosure, PetscInt side, Slab *slab, double *misfit);
/* The part of that which follows once the team has the rows: sets the B, the Z, the links and the reflection. */
PetscErrorCode SlabFit(MPI_Comm comm, const Enclosure *enclosure, const SlabRow row[], Slab *slab, double *misfit);
PetscErrorCode SlabReset(Slab *slab);

/* Collective. From the grid to the slab, and back. */
PetscErrorCode SlabGather(const SlabRoute *route, const PetscScalar z[], FMMComplex u[]);
PetscErrorCode SlabScatter(const SlabRoute *route, const FMMComplex u[], PetscScalar z[], InsertMode mode);

static inline PetscInt SlabSection(const Slab *slab)
{
  return slab->n[0] * slab->n[1];
}

static inline PetscInt SlabBody(const Slab *slab)
{
  return SlabSection(slab) * slab->n[2];
}

/* With the plane. */
static inline PetscInt SlabNodes(const Slab *slab)
{
  return SlabBody(slab) + slab->n[1] * slab->n[2];
}

/* The place of the line at k along, which wraps around; and the reverse for a line that this rank holds. */
static inline PetscInt SlabPlace(const Slab *slab, PetscInt k)
{
  const PetscInt n = slab->lines, along = (k + n) % n;

  return !slab->folded ? along : 2 * along < n ? 2 * along : 2 * (n - along) - 1;
}

static inline PetscInt SlabAlong(const Slab *slab, PetscInt line)
{
  const PetscInt place = slab->first + line;

  return !slab->folded ? place : place % 2 ? slab->lines - (place + 1) / 2 : place / 2;
}

/* Whether this rank has the entries between a line that it holds and the one at k along. */
static inline PetscBool SlabHasEntries(const Slab *slab, PetscInt line, PetscInt k)
{
  const PetscInt other = SlabPlace(slab, k) - slab->first;

  return (PetscBool)(other >= 0 && other < slab->n[1] && PetscMax(line, other) >= slab->shared[0]);
}

/* The number of the node i steps in from the wall, at k along and j across, which this rank holds. Those two wrap around. */
static inline PetscInt SlabNode(const Slab *slab, PetscInt i, PetscInt k, PetscInt j)
{
  const PetscInt line = (j + slab->n[2]) % slab->n[2] * slab->n[1] + SlabPlace(slab, k) - slab->first;

  return i < slab->n[0] ? line * slab->n[0] + i : SlabBody(slab) + line;
}
