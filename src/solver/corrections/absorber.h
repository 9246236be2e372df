/* Block elimination of the absorbing layers, F, from the nodes that they enclose, E. The Schur complement on E is that of an open
   medium but for the reflection, so its inverse is that of the model, M:

     z_E = M (x_E - A_EF A_FF^-1 x_F),   z_F = A_FF^-1 (x_F - A_FE z_E).

   A_FF is inverted by the alternating method of Schwarz, on slabs that overlap at the edges. A damped model is only a term of a series,
   so its absorber is *one-sided*: it takes z_E = M x_E, and solves each slab once. All but the memory are collective. */
#pragma once

#include "dm/model/model.h"
#include "solver/corrections/modes.h"

typedef struct {
  const Model *model;
  PetscInt     slabs;
  const Slab  *slab;           /* the model's */
  PetscInt     axes, first[4]; /* the axes that have slabs, and where those of each begin */
  PetscInt     steps;          /* of the alternating method; each solves the slabs of one axis */
  PetscBool    oneSided;

  /* On the owner of each slab. */
  Modes       modes[6];
  FMMComplex *rhs[6], *field[6]; /* over the body, and over the body and the plane */
} Absorber;

PetscErrorCode AbsorberSetUp(const Model *model, Absorber *absorber, Failure *failure);

/* Changes x_E, and spoils x_F. */
PetscErrorCode AbsorberBefore(const Absorber *absorber, PetscBool transpose, PetscScalar x[]);
/* Sets z_F. */
PetscErrorCode AbsorberAfter(const Absorber *absorber, PetscBool transpose, PetscScalar z[]);
size_t         AbsorberMemory(const Absorber *absorber);
PetscErrorCode AbsorberReset(Absorber *absorber);
