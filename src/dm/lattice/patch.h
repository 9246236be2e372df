/* A *patch* is this rank's nodes of the grid, followed by its ghosts: the nodes of other ranks that are their neighbours, or that their
   rows reach. Through it a row of the matrix is read as a stencil on the 3 x 3 x 3 nodes around its own. */
#pragma once

#include "bem/rows.h"
#include "dm/lattice/lattice.h"
#include "fmm/util/offsets.h"
#include "fmm/util/keyset.h"
#include <petscsf.h>

typedef struct {
  const Matrix  *matrix;
  const FMMGrid *grid;
  PetscInt       fields;
  PetscInt       size;            /* nodes and ghosts */
  PetscInt       first, end;      /* the offsets in use: the middle nine in 2D */
  PetscInt       stride[OFFSETS]; /* the change of the local node number for each offset */
  FMMKeySet      ghosts;
  PetscInt      *ofColumn; /* the node of each column of matrix->other */
  PetscSF        forest;
  PetscBool      strays;  /* whether fixed nodes lie anywhere, so that a row by a wall may have far entries */
  PetscBool      nominal; /* as in the Lattice: far entries are then no wide stencil, and only boundary rows can model them */
} Patch;

/* A node of this rank, as PatchNext() visits them. Start from {.node = -1}. */
typedef struct {
  PetscInt node, x[3];
  PetscInt run, left; /* the next run (a line of this rank's nodes along x), and the nodes left in this one */
} Site;

typedef struct {
  PetscInt    node[OFFSETS]; /* -1 outside the grid */
  PetscScalar value[OFFSETS];
  PetscInt    far; /* entries beyond the neighbours; any past the limit are counted and not kept */
  PetscInt    farNode[BEM_MAX_ENTRIES];
  PetscScalar farValue[BEM_MAX_ENTRIES];
} Row;

PetscErrorCode PatchSetUp(const Matrix *matrix, const Lattice *lattice, Patch *patch);
PetscErrorCode PatchReset(Patch *patch);
PetscErrorCode PatchUpdate(const Patch *patch, MPI_Datatype unit, size_t bytes, void *data);
void           PatchAround(const Patch *patch, const PetscInt x[3], PetscInt node[OFFSETS]);
void           PatchReadRow(const Patch *patch, PetscInt field, const Site *site, Row *row);

static inline PetscInt PatchGlobalNode(const Patch *patch, PetscInt node)
{
  return node < patch->grid->nodes ? patch->grid->first[patch->grid->rank] + node : patch->ghosts.key[node - patch->grid->nodes];
}

static inline PetscBool PatchNext(const Patch *patch, Site *site)
{
  site->x[0]++;
  if (!site->left--) {
    if (site->run == patch->grid->runs) return PETSC_FALSE;
    const FMMRun *run = &patch->grid->run[site->run];

    *site = (Site){site->node, {run->x[0], run->x[1], run->x[2]}, site->run + 1, run->length - 1};
  }
  site->node++;
  return PETSC_TRUE;
}

/* Walks over the entries of a row as they are stored, which is quicker than reading it as a stencil. */
typedef struct {
  MatrixCursor row;
  PetscInt     field;
} PatchCursor;

static inline PatchCursor PatchFirstEntry(const Patch *patch, PetscInt field, PetscInt node)
{
  return (PatchCursor){MatrixFirstEntry(patch->matrix, node * patch->fields + field), field};
}

/* Gives the next entry in the field's own block that is not zero, with its node in the patch. Returns false after the last. */
static inline PetscBool PatchNextEntry(const Patch *patch, PatchCursor *at, PetscInt *node, PetscScalar *value)
{
  const Matrix *matrix = patch->matrix;
  MatrixCursor *row    = &at->row;

  while (row->own < row->ownEnd) {
    const PetscInt column = matrix->own.column[row->own];

    *value = matrix->own.value[row->own++];
    *node  = patch->fields == 1 ? column : column / patch->fields;
    if (*value != 0 && (patch->fields == 1 || column == *node * patch->fields + at->field)) return PETSC_TRUE;
  }
  while (row->other < row->otherEnd) {
    const PetscInt column = matrix->other.column[row->other];

    *value = matrix->other.value[row->other++];
    *node  = patch->ofColumn[column];
    if (*value != 0 && matrix->globalColumn[column] % patch->fields == at->field) return PETSC_TRUE;
  }
  return PETSC_FALSE;
}

static inline PetscScalar RowSum(const Row *row)
{
  PetscScalar sum = 0;

  for (PetscInt o = 0; o < OFFSETS; o++) sum += row->value[o];
  for (PetscInt f = 0; f < PetscMin(row->far, BEM_MAX_ENTRIES); f++) sum += row->farValue[f];
  return sum;
}
