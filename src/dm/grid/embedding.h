/* The *embedding* of a matrix: the grid, a structured array of nodes, on which it lives, and how its rows map to those nodes. */
#pragma once

#include "dm/elements/elements.h"
#include <petscfmm.h>
#include <petscsf.h>

typedef struct {
  FMMGrid    *grid;
  PetscInt    fields;   /* interlaced on each node */
  PetscInt    rows;     /* of the user's matrix, on this rank */
  PetscInt   *place;    /* of each among the rows of the grid on all ranks, or NULL if they are those rows */
  PetscSF     forest;   /* from the places to the rows; NULL if none is on another rank */
  PetscBool   searched; /* whether it is from the graph, which does not say where a node with a lone diagonal lies */
  PetscBool   nominal;  /* whether the grid only numbers the nodes, since they fit none */
  Coordinates points;   /* of a mesh, whose nominal grid is one line; otherwise there are none */
  Elements    elements; /* if the matrix is of those, some rows have no place, which is then -1, and some may share one */
  const char *source;   /* where the grid came from, for viewers */
  uint64_t    pattern;  /* if it came from the entries, a hash of where this rank's are; else zero */
} Embedding;

/* Collective. Takes the first grid that fits the matrix: that of the PC's DM or of the Mat's, the given extent if it is not zero, the
   natural ordering of some grid, the tensor grid of the points, or what a search of the graph finds. Elements of higher order are looked
   for after the first two, and have a grid of their own. If nothing fits, the points make it a mesh, and without points it is refused. The
   user's kernel may demand a grid or a mesh. `last` is NULL, or was found with the same options and points. If it came from entries with
   the same pattern, it is taken over in place of a search. `coupled` is Amat. */
PetscErrorCode EmbeddingFind(DM dm, Mat coupled, Mat mat, const Matrix *matrix, const PetscInt extent[3], const Coordinates *points,
                             PCFMMKernel kernel, Embedding *last, Embedding *embedding);
PetscErrorCode EmbeddingReset(Embedding *embedding);

/* places.c. The rows of a matrix need not be those of the grid, and the place of one may be on another rank. Vacant places get rows of the
   identity. All four are collective. The first follows the setting of the places, for this rank's `rows` of the user's matrix. */
PetscErrorCode EmbeddingConnectPlaces(PetscInt rows, Embedding *embedding);

/* move.c. Replaces the open matrix by that on the grid, which for elements is their refined form. */
PetscErrorCode EmbeddingPlaceMatrix(const Embedding *embedding, Matrix *matrix);

/* Copy between arrays over the user's rows and over those of the grid. Vacant places are left alone, but for elements the output
   is first zeroed, and rows that share a place are summed. */
PetscErrorCode EmbeddingToGrid(const Embedding *embedding, const PetscScalar user[], PetscScalar grid[]);
PetscErrorCode EmbeddingFromGrid(const Embedding *embedding, const PetscScalar grid[], PetscScalar user[]);

static inline PetscInt EmbeddingFirstPlace(const Embedding *embedding)
{
  return embedding->grid->first[embedding->grid->rank] * embedding->fields;
}

static inline PetscBool EmbeddingOwns(const Embedding *embedding, PetscInt place)
{
  return (PetscBool)(place >= EmbeddingFirstPlace(embedding) &&
                     place - EmbeddingFirstPlace(embedding) < embedding->grid->nodes * embedding->fields);
}
