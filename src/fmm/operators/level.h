/* One level of the hierarchy of boxes, and its operators in double precision.

   The data of a box form an array with 2^d columns, whose rows are called slots. A slot stands for one unknown in the box's upper octant
   (where all coordinates from its centre are positive): a node in a leaf, and a basis function of the child in a box above.

   The array has two forms. In mirror form, column R holds the data of the octant that the reflection R maps the upper one to. A Hadamard
   transform along each row gives the parity form, in which column p holds the part of the data that has parity p (see bits.h). The
   kernel G is even along each axis, so in parity form the bases are block diagonal, and translations cost 2^d times less. */
#pragma once

#include "fmm/green/green.h"
#include "fmm/util/pool.h"

typedef struct {
  PetscInt parity;
  PetscInt row;    /* its index among the basis functions of that parity */
  PetscInt slot;   /* its slot in the parent */
  double   weight; /* its singular value */
} FMMBasisFunction;

typedef struct {
  PetscInt          size[3];  /* nodes along each side of a box */
  PetscInt          count[3]; /* boxes along each axis */
  PetscInt          split;    /* the axes along which a box is two children wide; all of them for a leaf */
  PetscInt          slots;
  PetscInt          rank; /* the number of basis functions; 0 on the top level */
  FMMBasisFunction *function;
  double           *basis;                /* slots by rank, orthonormal within each parity */
  double           *m2l[FMM_M2L_OFFSETS]; /* rank by rank for each part of G, or NULL where the boxes touch or the grid has no such pair */
  FMMBuffer         matrices;             /* their storage */
  PetscInt          stride[3], points[3]; /* of its grid of charges, if it has one in place of a basis; see grids.h */
} FMMLevel;

/* Functions on a box, represented by charges on points of its upper octant. Each point stands for its mirror images too, whose signs
   follow from the function's parity. x holds three coordinates, in half steps of the lattice from the centre of the box. The charges of
   slots are stored [parity][slot][point], and those of basis functions [function][point]. */
typedef struct {
  PetscInt points;
  PetscInt (*x)[3];
  double *charge;
} FMMCharges;

/* Rounds a number of slots up, so that a box holds a multiple of 16 numbers and fills whole cache lines in either precision. */
static inline PetscInt FMMPadSlots(PetscInt slots, PetscInt classes)
{
  const PetscInt unit = 16 / classes;

  return (slots + unit - 1) / unit * unit;
}

/* The position of a node in the mirror form of a box is a sum of one term for each axis. This tabulates term[a][i] for node i of the
   size[a] along axis a. Slots run over the upper octant with x fastest. */
static inline void FMMMirrorPlaces(PetscInt dim, const PetscInt size[3], int *const term[3])
{
  term[2][0] = 0;
  for (PetscInt a = 0, stride = 1 << dim; a < dim; stride *= size[a++] / 2) {
    for (PetscInt i = 0; i < size[a] / 2; i++) {
      term[a][size[a] / 2 + i]     = (int)(i * stride);
      term[a][size[a] / 2 - 1 - i] = (int)(i * stride) + (1 << a);
    }
  }
}

/* The index into FMMLevel.m2l for an offset between boxes, whose signs are ignored. */
static inline PetscInt FMMOffsetIndex(const PetscInt offset[3])
{
  return PetscAbsInt(offset[0]) + 4 * PetscAbsInt(offset[1]) + 16 * PetscAbsInt(offset[2]);
}

/* Whether two boxes of a level can be at the offset with this index, and then do not touch. */
static inline PetscBool FMMNeedsM2L(const FMMLevel *level, PetscInt index)
{
  const PetscInt i = index % 4, j = index / 4 % 4, k = index / 16;

  return (PetscBool)((i > 1 || j > 1 || k > 1) && i < level->count[0] && j < level->count[1] && k < level->count[2]);
}

static inline void FMMReflect(PetscInt reflection, const PetscInt x[3], PetscInt image[3])
{
  for (PetscInt a = 0; a < 3; a++) image[a] = FMMHasAxis(reflection, a) ? -x[a] : x[a];
}

/* samples.c. Samples of the far field of a box, from which its basis is found. */
PetscErrorCode FMMLevelSampleFarField(MPI_Comm comm, const FMMGreen *green, const FMMLevel *level, double tol, const FMMCharges *sources,
                                      PetscInt *samples, double **field);

/* basis.c. The orthonormal basis of a level, and the charges that represent its slots and its basis functions. */
PetscErrorCode FMMChargesReset(FMMCharges *charges);
PetscErrorCode FMMUnitCharges(PetscInt dim, PetscInt points, FMMLevel *leaf, FMMCharges *slots);
PetscErrorCode FMMLeafCharges(PetscInt dim, FMMLevel *leaf, FMMCharges *slots);
PetscErrorCode FMMLevelFindBasis(MPI_Comm comm, const FMMGreen *green, double tol, const FMMCharges *slots, FMMLevel *level,
                                 FMMCharges *functions);
PetscErrorCode FMMLevelsAgreeOnBases(MPI_Comm comm, PetscErrorCode error, PetscInt n, FMMLevel level[], FMMCharges functions[]);
void           FMMAssignSlots(PetscInt classes, FMMLevel *child, FMMLevel *parent);
PetscErrorCode FMMParentCharges(PetscInt dim, const FMMCharges *functions, FMMLevel *child, FMMLevel *parent, FMMCharges *slots);

/* m2l.c. The M2L matrices of a level. */
size_t         FMMLevelM2LBytes(const FMMLevel *level, PetscInt parts, uint64_t offsets);
PetscErrorCode FMMLevelPoolM2L(const FMMGreen *green, const FMMCharges *functions, FMMPool *pool, FMMLevel *level);
PetscErrorCode FMMLevelFormM2L(MPI_Comm comm, const FMMGreen *green, const FMMCharges *functions, uint64_t offsets, FMMLevel *level);
