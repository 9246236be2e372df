/* This rank's boundary rows on a grid: the rows of the model that are not the operator L. Together they are the matrix B of equation.h. */
#pragma once

#include "bem/balances.h"
#include "fmm/util/complex.h"

/* The most entries in a boundary row, and the most boundary rows on a rank. They bound the memory of the boundary solve, which -ksp_view
   reports. Higher limits admit more matrices. */
#define BEM_MAX_ENTRIES 64
#define BEM_MAX_ROWS    4000000

typedef struct {
  PetscInt    offset[3]; /* from the row's node to the column's */
  PetscScalar value;
} BEMEntry;

typedef struct {
  PetscInt    x[3];
  PetscInt    node; /* among the owner's nodes */
  PetscInt    entries;
  PetscBool   absorbs; /* whether the diagonal also has the absorption of BEMRows */
  PetscBool   feels;   /* the potential itself, as a Dirichlet row does, and not only its gradient */
  PetscScalar fade;    /* the multiple of the row of L that it has besides. That adds to the diagonal of K; its node must have no source */
  uint64_t    shape;   /* a hash of the entries */
  BEMEntry    entry[];
} BEMRow;

typedef struct {
  PetscInt       count, total; /* on this rank, and on all */
  PetscBool      periodic[3];  /* whether some row reaches around the grid along this axis */
  PetscBool      singular;     /* whether B annihilates the constants */
  PetscBool      cavity;       /* whether waves are trapped, so that the domain has resonances */
  PetscScalar    shift;        /* the sum of a row of L, if that is the same for all */
  FMMComplex     absorption;   /* added to the diagonal of absorbing rows; imaginary, so a real PetscScalar cannot hold it */
  BEMBalances    balances;
  BEMRow       **row;
  PetscSegBuffer storage, list; /* of the rows, and of the pointers to them */
  size_t         bytes;
} BEMRows;

PetscErrorCode BEMRowsCreate(BEMRows **rows);
PetscErrorCode BEMRowsAppend(BEMRows *rows, const PetscInt x[3], PetscInt node, PetscBool absorbs, PetscInt entries,
                             const BEMEntry entry[]);
PetscErrorCode BEMRowsAppendFading(BEMRows *rows, const PetscInt x[3], PetscInt node, PetscScalar fade, PetscInt entries,
                                   const BEMEntry entry[]);
PetscErrorCode BEMRowsAssemble(const FMMGrid *grid, BEMRows *rows);
PetscErrorCode BEMRowsEqual(MPI_Comm comm, const BEMRows *a, const BEMRows *b, PetscBool *equal);
PetscErrorCode BEMRowsDestroy(BEMRows **rows);

/* The greatest difference in phase, in radians, between the links of a row along two axes. A medium changes the diagonal or the sizes of
   the links. Only an absorber that stretches the axes into the complex plane changes their phases. */
double BEMEntriesStretch(PetscInt n, const BEMEntry entry[]);

/* Whether the sum of any of this rank's rows opposes its diagonal, by more than rounding. */
PetscBool BEMRowsHaveNegativeSum(const BEMRows *rows);

/* Whether an offset along an axis goes around the grid. */
static inline PetscBool BEMWraps(const FMMGrid *grid, PetscInt axis, PetscInt offset)
{
  return (PetscBool)(2 * PetscAbsInt(offset) > grid->extent[axis]);
}

static inline size_t BEMRowBytes(PetscInt entries)
{
  return sizeof(BEMRow) + (size_t)entries * sizeof(BEMEntry);
}

static inline uint64_t BEMHash(uint64_t hash, int64_t value)
{
  hash = (hash + (uint64_t)value + 1) * 0x9e3779b97f4a7c15ULL;
  return hash ^ (hash >> 29);
}

static inline uint64_t BEMHashOffset(uint64_t hash, PetscInt x, PetscInt y, PetscInt z)
{
  return BEMHash(hash, (int64_t)((uint64_t)x + ((uint64_t)y << 21) + ((uint64_t)z << 42)));
}
