/* A growing list of long vectors of doubles, real or complex. A real PETSc has no complex Vec, and its VecMDot() would take a reduction of
   its own. */
#pragma once

#include "fmm/util/buffer.h"
#include "fmm/util/complex.h"

typedef struct {
  PetscInt   length; /* values in a vector, on this rank */
  PetscBool  paired; /* whether a value is two numbers, a complex one */
  PetscInt   count, most;
  FMMBuffer *vector;
} FMMSpace;

/* It will hold at most `most` vectors. Lowering `count` drops the last ones. */
PetscErrorCode FMMSpaceInitialize(PetscInt length, PetscBool paired, PetscInt most, FMMSpace *space);
/* Appends factor x. */
PetscErrorCode FMMSpaceAppend(FMMSpace *space, double factor, const double x[]);
/* x^H y, over this rank's part. */
FMMComplex FMMSpaceInner(const FMMSpace *space, const double x[], const double y[]);
/* x += sum of factor weight[j] v_j */
PetscErrorCode FMMSpaceCombine(const FMMSpace *space, double factor, const FMMComplex weight[], double x[]);
/* Collective. One pass of Gram-Schmidt on orthonormal vectors V: takes V V^H x from x, adds V^H x to `sum`, and gives its squared norm.
   `dot` is work space for a number for each vector. The caller's `more` numbers after those are summed over the ranks in the same
   reduction. */
PetscErrorCode FMMSpaceProject(const FMMSpace *space, MPI_Comm comm, PetscMPIInt more, FMMComplex dot[], double x[], FMMComplex sum[],
                               double *taken);
PetscErrorCode FMMSpaceReset(FMMSpace *space);
