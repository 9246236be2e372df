/* Between the user's vectors and the model's problem: A y = x becomes B z = f, and z becomes y. x and y have all fields interlaced; f and z
   have one, and may be y. All but the last are collective. */
#pragma once

#include "dm/model/model.h"

/* What ModelReduce() learns of a right-hand side. */
typedef struct {
  PetscReal   norm;     /* of f */
  PetscReal   needed;   /* a residual of B this large may leave one of A as large as x */
  PetscScalar constant; /* the part of the solution that f leaves out */
} ModelInput;

PetscErrorCode ModelReduce(const Model *model, PetscBool transpose, const PetscScalar x[], PetscScalar f[], ModelInput *input);
PetscErrorCode ModelExpand(const Model *model, PetscBool transpose, const ModelInput *input, const PetscScalar x[], const PetscScalar z[],
                           PetscScalar y[]);

/* For the transpose, this changes x before it is reduced. */
PetscErrorCode ModelFollowTranspose(const Model *model, PetscScalar x[]);

/* Moves the fixed columns of the rows in absorbing layers to x, before those are solved. */
PetscErrorCode ModelLiftLayers(const Model *model, PetscScalar x[]);
/* The last step of the transpose. ModelExpand() takes it, unless there are layers still to be solved. */
PetscErrorCode ModelLiftTranspose(const Model *model, PetscScalar y[]);

/* Changes the signs of y = M x so that M is positive definite. */
void ModelMakePositive(const Model *model, PetscScalar y[]);
