/* The pressure field of a saddle-point matrix [A B^T; B -C], and the diagonal that stands for its Schur complement B A^-1 B^T + C. */
#pragma once

#include "dm/matrix.h"

/* All are collective, and take matrices with `fields` interlaced fields. */

/* The field whose rows are a divergence of two or more others, or -1. */
PetscErrorCode PressureFind(const Matrix *matrix, PetscInt fields, PetscInt *field);

/* If only a pinned node keeps the constant pressure out of the null space, `energy` estimates 1^T (B A^-1 B^T + C) 1, and else is zero.
   Here 1 is the indicator of the pressure nodes that are coupled to the velocity, which is returned in `coupled`. */
PetscErrorCode PressureFindPin(const Matrix *matrix, PetscInt fields, PetscInt field, unsigned char coupled[], PetscReal *energy);

/* mass[i] is the magnitude of the diagonal if the field's block is a mass matrix, and is left alone if it is not. */
PetscErrorCode PressureMassFromBlock(const Matrix *matrix, PetscInt fields, PetscInt field, PetscReal mass[], PetscBool *found);

/* Sets the zeros of mass to the diagonal of B diag(A)^-1 B^T + C. `weight` is 1 / diag(A) on each free velocity row, and else zero. It
   has room for the other ranks' columns. */
PetscErrorCode PressureMassFromSchur(const Matrix *matrix, PetscInt fields, PetscInt field, PetscReal weight[], PetscReal mass[]);

/* Sets the mass of the rows that are pressures from the user's vector, which has an entry for every row, or for each of those. */
PetscErrorCode PressureReadMass(MPI_Comm comm, Vec given, PetscInt rows, const PetscBool isPressure[], PetscReal mass[]);
