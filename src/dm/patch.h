/* A *patch* is this rank's nodes of the grid, followed by its ghosts: the nodes of other ranks that are their neighbours, or that their
   rows reach. Through it a row of the matrix is read as a stencil on the 3 x 3 x 3 nodes around its own.

   The neighbours lie in a *rim* of regular shape, so that their numbers can be computed. Around a brick it is a box for each of the 26
   offsets. In the natural ordering it is a range of nodes on either side. */
#pragma once

#include "bem/rows.h"
#include "dm/grid/embedding.h"
#include "fmm/util/offsets.h"
#include "fmm/util/keyset.h"
#include <petscsf.h>

typedef struct {
  const Matrix    *matrix;
  const Embedding *embedding;
  const FMMGrid   *grid;
  PetscInt         fields;
  PetscInt         size;             /* nodes and ghosts */
  PetscInt         first, end;       /* the offsets in use: the middle nine in 2D */
  PetscInt         stride[OFFSETS];  /* the change of the local node number for each offset */
  PetscInt         rim[OFFSETS + 1]; /* the first ghost of each box or range, and then their number */
  PetscInt        *ghost;            /* the global node of each */
  PetscInt        *ofColumn;         /* the node of each column of matrix->other */
  PetscSF          forest;
} Patch;

/* A node of this rank, as PatchNext() visits them. Start from {.node = -1}. */
typedef struct {
  PetscInt node, x[3];
  PetscInt run, left; /* the next run (a line of this rank's nodes along x), and the nodes left in this one */
} Site;

typedef struct {
  PetscInt    node[OFFSETS]; /* -1 outside the grid */
  PetscScalar value[OFFSETS];
  PetscInt    far; /* entries beyond the neighbours; the survey refuses a row that has too many */
  PetscInt    farNode[BEM_MAX_ENTRIES];
  PetscScalar farValue[BEM_MAX_ENTRIES];
} Row;

PetscErrorCode PatchSetUp(const Matrix *matrix, const Embedding *embedding, Patch *patch);
PetscErrorCode PatchReset(Patch *patch);
PetscErrorCode PatchUpdate(const Patch *patch, MPI_Datatype unit, size_t bytes, void *data);
void           PatchAround(const Patch *patch, const PetscInt x[3], PetscInt node[OFFSETS]);
void           PatchReadRow(const Patch *patch, PetscInt field, const Site *site, Row *row);

/* The most entries of a Row. */
#define ROW_ENTRIES (BEM_MAX_ENTRIES + OFFSETS)

/* Lists the entries that are not zero by their offsets, the far ones last, and returns their number. */
PetscInt PatchListEntries(const Patch *patch, const Site *site, const Row *row, BEMEntry entry[ROW_ENTRIES]);

/* Whether the node at site->x is this rank's. If so, it sets site->node. */
static inline PetscBool PatchOwns(const Patch *patch, Site *site)
{
  if (patch->grid->size > 1 && FMMGridOwner(patch->grid, site->x) != patch->grid->rank) return PETSC_FALSE;
  site->node = FMMGridNode(patch->grid, site->x) - patch->grid->first[patch->grid->rank];
  return PETSC_TRUE;
}

static inline PetscInt PatchGlobalNode(const Patch *patch, PetscInt node)
{
  return node < patch->grid->nodes ? patch->grid->first[patch->grid->rank] + node : patch->ghost[node - patch->grid->nodes];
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

/* Goes on to the next node whose flags differ from `usual` in one of the bits of `mask`. The rest are passed over eight at a time. */
static inline PetscBool PatchNextUnusual(const Patch *patch, const unsigned char flags[], unsigned char mask, unsigned char usual,
                                         Site *site)
{
  const uint64_t each = 0x0101010101010101ULL;

  while (PatchNext(patch, site)) {
    if ((flags[site->node] ^ usual) & mask) return PETSC_TRUE;
    for (uint64_t next; site->left >= 8; site->left -= 8, site->node += 8, site->x[0] += 8) {
      memcpy(&next, flags + site->node + 1, 8);
      if ((next ^ usual * each) & mask * each) break;
    }
  }
  return PETSC_FALSE;
}

/* These walk over the entries of one field's block as they are stored, which is quicker than reading a row as a stencil. */
static inline MatrixCursor PatchRow(const Patch *patch, PetscInt field, PetscInt node)
{
  return MatrixRow(patch->matrix, node * patch->fields + field);
}

static inline PetscBool PatchNextEntry(const Patch *patch, MatrixCursor *at)
{
  const PetscInt rows = at->matrix->rows;

  if (!MatrixNextInField(at, patch->fields)) return PETSC_FALSE;
  at->node = at->local >= rows ? patch->ofColumn[at->local - rows] : patch->fields == 1 ? at->local : at->local / patch->fields;
  return PETSC_TRUE;
}

static inline PetscScalar RowSum(const Row *row)
{
  PetscScalar sum = 0;

  for (PetscInt o = 0; o < OFFSETS; o++) sum += row->value[o];
  for (PetscInt f = 0; f < row->far; f++) sum += row->farValue[f];
  return sum;
}
