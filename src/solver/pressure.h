/* In a saddle point [K G; B -C] the Schur complement B K^-1 G + C is near the pressure's mass matrix over the viscosity, and so near the
   diagonal of that. A pin or a small outlet leaves the constant pressure a tiny eigenvalue, on which a KSP is slow and may stall. With e
   that constant and S the complement, adding e e^T / (e^T S e) to the inverse of the diagonal lifts it. All is in the user's numbering, so
   that it serves a pressure whether that is on the grid or not. */
#pragma once

#include "model/givens.h"

/* Of a row. A pressure is *loose* if no velocity feels it, as that of the pin. */
typedef enum { OTHER_ROW, VELOCITY_ROW, LOOSE_ROW, COUPLED_ROW } RowKind;

typedef struct {
  MPI_Comm    comm;
  PetscInt    count, *row; /* on this rank; those that are coupled come first */
  PetscInt    coupled;
  PetscReal  *weight; /* the inverse of the mass of each */
  PetscReal   lift;   /* the inverse of that energy, or zero if the constant needs none */
  const char *source; /* of the mass, for viewers; NULL if there is no pressure */
} Pressure;

/* The first three are collective. `coupled` may be Pmat too. `kind` marks the free velocities, and all pressures as loose. It has room for
   the other columns of either matrix. `response` is set to the product with a constant pressure, and its `image` is M times that. */
PetscErrorCode PressureSetUp(const Givens *givens, const Matrix *P, const Matrix *coupled, unsigned char kind[], Vec response,
                             Pressure *pressure);
PetscErrorCode PressureFindLift(Pressure *pressure, Vec response, Vec image);
/* Sets the pressures of y. */
PetscErrorCode PressureApply(const Pressure *pressure, const PetscScalar x[], PetscScalar y[]);
PetscErrorCode PressureReset(Pressure *pressure);
