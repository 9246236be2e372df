/* Rows as a separable operator sees them. Summed over the other axes, the entries on one side of a node make one *link*, and a row is then
   its links and its sum.

   Many codes keep planes of nodes at the faces only to state the boundary condition: a value, or a relation to the next nodes inward. They
   are no part of the separable operator. They are eliminated, which leaves it a *box* of the grid. */
#pragma once

#include "dm/survey.h"

/* Longer rows are decoded every time. */
#define LONGEST_PATTERN 128

/* Entries go to an offset, or to one of these. */
enum { FAR_SLOT = OFFSETS, OTHER_FIELD_SLOT, SLOTS };

/* Links and sum have the sign that makes the diagonal positive. A step around the grid counts as one to a neighbour. */
typedef struct {
  double      link[3][2], sum; /* the links go down and up each axis */
  double      size, rest;      /* the magnitude of the diagonal, and the sum of those of the other entries */
  PetscScalar phase;           /* of the diagonal; in a real PETSc, its sign */
  PetscBool   outer, far;      /* whether it has entries beyond its neighbours; and whether any of those is no step around the grid */
} Links;

typedef struct {
  const Survey *survey;
  FMMRange      box[3];
  float        *follow; /* over the patch, or NULL: the factor by which a node outside the box follows the one inside */
  /* The last row that was read. */
  PetscInt    next; /* the node after its own */
  Links       links;
  PetscScalar value[SLOTS];
  PetscBool   folded; /* whether it has entries beyond the box */
  /* The last that was decoded. Rows that are aligned with it have their entries in the same slots. */
  Row           row;
  PetscBool     mapped, star; /* the second says whether all lie on the axes */
  unsigned char slot[LONGEST_PATTERN];
  int           entry[SLOTS]; /* its inverse, or -1 */
} Reader;

/* For a node in the box, the neighbours outside it are eliminated. It is quickest from one node to the next. */
const Links *ReaderGetLinks(Reader *reader, const Site *site);

/* Collective. Begins a reader, and finds its box. It gives the rounds in which the nodes outside follow the others. */
PetscErrorCode ReaderSetUp(const Survey *survey, Reader *reader, PetscInt *rounds);

static inline PetscBool BoxHolds(const FMMRange box[3], const PetscInt x[3])
{
  for (PetscInt a = 0; a < 3; a++)
    if (x[a] < box[a].first || x[a] >= box[a].first + box[a].count) return PETSC_FALSE;
  return PETSC_TRUE;
}

/* A penalty that dwarfs the rest of its row holds the node nearly as a lone diagonal does. */
static inline PetscBool LinksAreHeld(const Links *links)
{
  return (PetscBool)(links->rest <= 1e-4 * links->size);
}
