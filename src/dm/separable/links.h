/* Rows as a separable operator sees them. Summed over the other axes, the entries on one side of a node make one *link*, and a row is then
   its links and its sum. Most rows have the columns of an earlier one, moved along, so patterns of columns are decoded once and kept. */
#pragma once

#include "dm/lattice/patch.h"

/* Longer rows are decoded every time. */
#define LONGEST_PATTERN 128

/* Entries go to an offset, or to one of these. */
enum { FAR_SLOT = OFFSETS, OTHER_FIELD_SLOT, SLOTS };

typedef struct {
  PetscInt      length, step[LONGEST_PATTERN]; /* from the row to each column */
  unsigned char slot[LONGEST_PATTERN];
  int           entry[OFFSETS]; /* the place in the row of each offset, or -1 */
  PetscBool     plain;          /* whether no entry is far */
  PetscBool     corners;        /* whether some are off the axes */
  PetscBool     wraps;          /* whether some reach around the grid */
} Pattern;

typedef struct {
  const Patch   *patch;
  PetscInt       field;
  FMMRange       box[3];           /* see ScanTrimFaces() */
  const float   *follow;           /* over the patch, or NULL: the factor by which a node outside the box follows the one inside */
  Pattern        pattern[OFFSETS]; /* for the inside of this rank's brick, and for each of its faces, edges and corners */
  const Pattern *clean;            /* no offsets but its own hold values, if it is not NULL */
  PetscScalar    value[SLOTS];     /* the last row; a step around the grid counts as one to a neighbour */
  PetscInt       far;              /* its entries in FAR_SLOT, which has their sum */
  PetscReal      farSize;          /* the sum of their magnitudes */
  PetscBool      corners, wraps;
} Reader;

/* Links and sum have the sign that makes the diagonal positive. */
typedef struct {
  double      link[3][2], sum; /* the links go down and up each axis */
  double      size, rest;      /* the magnitude of the diagonal, and the sum of those of the other entries */
  PetscScalar diagonal;
} Links;

static inline PetscBool BoxHolds(const FMMRange box[3], const PetscInt x[3])
{
  for (PetscInt a = 0; a < 3; a++)
    if (x[a] < box[a].first || x[a] >= box[a].first + box[a].count) return PETSC_FALSE;
  return PETSC_TRUE;
}

/* The sign of a diagonal, or in a complex PETSc its phase. */
static inline PetscScalar PhaseOf(PetscScalar diagonal)
{
  return PetscImaginaryPart(diagonal) == 0 ? (PetscScalar)copysign(1, PetscRealPart(diagonal)) : diagonal / PetscAbsScalar(diagonal);
}

/* A penalty that dwarfs the rest of its row holds the node nearly as a lone diagonal does. */
static inline PetscBool LinksAreHeld(const Links *links)
{
  return (PetscBool)(links->rest <= 1e-4 * links->size);
}

/* Its box is the whole grid. It is freed by PetscFree(). */
PetscErrorCode ReaderCreate(const Patch *patch, PetscInt field, Reader **reader);

/* Reads the rows of up to n consecutive nodes of a run. For a node in the box, the neighbours outside it are eliminated. `reaches` is set
   for rows that have entries beyond their neighbours, 1 if only around the grid and else 2; a row that is not finite gets no diagonal
   size. After a single row, the reader has its values. */
void ReaderGetLinks(Reader *reader, const Site *first, PetscInt n, Links links[], PetscInt reaches[]);
