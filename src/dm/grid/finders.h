/* The ways to find a grid, among which embedding.c chooses. All are collective. */
#pragma once

#include "dm/grid/embedding.h"

/* staggered.c. The grid of a DMStag, with the same fields on each node. It is left NULL unless the DMStag has the layout of the matrix. */
PetscErrorCode EmbeddingFromDMStag(DM dm, const Matrix *matrix, Embedding *embedding);

/* unknown.c. The grid of a matrix that has no DM. The fields of the embedding are the block size on entry. If no grid fits, the matrix
   is refused if one is `required`, and else the grid is left NULL. */
PetscErrorCode EmbeddingFromEntries(const Matrix *matrix, const Coordinates *points, PetscBool required, Embedding *embedding);

/* extent.c. The last gives the grid of a natural ordering, with the fields that the embedding has on entry. */
PetscErrorCode EmbeddingCheckWholeNodes(const Matrix *matrix, PetscInt fields);
PetscErrorCode EmbeddingPlaceRows(const Matrix *matrix, PetscInt sheets, const PetscInt ofNode[], Embedding *embedding);
PetscErrorCode EmbeddingFromExtent(const Matrix *matrix, const PetscInt extent[3], Embedding *embedding);

/* interlacing.c. A matrix with no block size may have several fields at each node, in consecutive rows. These are their numbers, or 1. */
typedef struct {
  PetscInt possible; /* the rows of a node reach the same nodes; but so do those of a line across a narrow grid */
  PetscInt certain;  /* and they store whole blocks, in which the entries between two fields cancel, as no links of a scalar do */
} Interlacing;

PetscErrorCode InterlacingFind(const Matrix *matrix, Interlacing *interlacing);

/* infer.c. Guesses the extent of a natural ordering from a sample of the rows. `nodes` counts those of all ranks. The misfit is near 0.01
   if all entries join neighbours on that grid, and 1 if none does. */
PetscErrorCode EmbeddingInferExtent(const Matrix *matrix, PetscInt fields, PetscInt nodes, PetscInt extent[3], double *misfit);

/* verify.c. Checks an extent against every row. `misfit` is the share of the links whose nodes are not near each other. It is `aligned`
   if the other links run along all the axes, as those of a stencil would: a line length that is one off turns them into diagonals. */
PetscErrorCode EmbeddingVerifyExtent(const Matrix *matrix, PetscInt fields, const PetscInt extent[3], double *misfit, PetscBool *aligned);

/* tensor.c. Places nodes whose points lie on a tensor grid: uniform or stretched, whole or masked, in any numbering. There may be a point
   for each row or for each node. They are `found` if the grid has at most so many places; and if it is to `verify`, no two share one, and
   every row bears it out as a stencil. Then `place` has the index of each of this rank's nodes in the natural ordering. No rank sees more
   than its rows and the planes. */
PetscErrorCode EmbeddingLocatePoints(const Matrix *matrix, PetscInt fields, const Coordinates *points, double most, PetscBool verify,
                                     PetscInt extent[3], PetscInt place[], PetscBool *found);
