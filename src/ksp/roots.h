/* The roots of a polynomial pi, with pi(0) = 1, that is small on the spectrum of T = K P: the matrix of a KSP times its preconditioner.
   They are those of the residual polynomial that GMRES reaches on a fixed pseudo-random right-hand side (Loe and Morgan, 2022). */
#pragma once

#include "fmm/util/complex.h"
#include <petscksp.h>

typedef struct {
  PetscInt    count;
  FMMComplex *root;     /* in the order in which to apply them; in a real PETSc a complex one stands for its conjugate too */
  PetscReal   residual; /* that GMRES reached, relative to its right-hand side */
} FMMRoots;

/* Says whether the roots that have just been chosen will do. */
typedef PetscErrorCode FMMRootsTest(KSP ksp, PetscBool *passes);

/* Collective. GMRES stops at that relative residual, or after `most` steps. While its roots fail the test, those of an earlier step are
   tried. The caller frees roots->root. */
PetscErrorCode FMMRootsFind(KSP ksp, PetscReal rtol, PetscInt most, FMMRootsTest *test, FMMRoots *roots);

static inline PetscBool FMMRootIsPair(FMMComplex root)
{
  return (PetscBool)(!PetscDefined(USE_COMPLEX) && cimag(root) != 0);
}
