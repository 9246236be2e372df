/* The refined form of elements (see dm/elements/elements.h) is near their matrix A for smooth vectors, and only roughly so within a cell.
   So its inverse F stands between two steps S of Jacobi's iteration on A, which remove the rough error: I - M A = (I - S A) (I - F A) (I -
   S A). M is symmetric and definite when A and F are, and the eigenvalues of S A are below 2. A lone row has only its diagonal, and a
   pressure is left at zero. */
#pragma once

#include "model/givens.h"

/* z = F r, or its transpose. */
typedef PetscErrorCode RelaxedInverse(void *context, const PetscScalar r[], PetscScalar z[]);

typedef struct {
  Mat              A; /* NULL if there is no relaxation */
  PetscObjectState state;
  const Unknown   *unknown;
  PetscReal        damping, scale; /* of S, and of F */
  Vec              step;           /* the diagonal of S */
  Vec              z, r;
  Matrix           velocities; /* which A is, in a saddle point */
} Relaxation;

/* All are collective. The first is given the open Pmat. The second follows it once there is an F. */
PetscErrorCode RelaxationSetUp(const Matrix *matrix, const Elements *elements, Relaxation *relaxation, Failure *failure);
PetscErrorCode RelaxationFitScale(Relaxation *relaxation, RelaxedInverse *inverse, void *context);
/* y = M x. If it is to be `positive`, each row is multiplied by the sign of its diagonal. */
PetscErrorCode RelaxationApply(Relaxation *relaxation, PetscBool transpose, PetscBool positive, RelaxedInverse *inverse, void *context,
                               const PetscScalar x[], PetscScalar y[]);
PetscErrorCode RelaxationReset(Relaxation *relaxation);
