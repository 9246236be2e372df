/* PCFMM: a fast multipole preconditioner for PETSc. */
#ifndef PETSCFMM_H
#define PETSCFMM_H

#include <petscpc.h>

#define PCFMM "fmm"

/* The arithmetic inside the FMM; see PCFMMSetPrecision(). */
typedef enum { PC_FMM_PRECISION_AUTO, PC_FMM_PRECISION_SINGLE, PC_FMM_PRECISION_DOUBLE } PCFMMPrecision;

/* The instruction set of the vector kernels; see PCFMMSetSIMD(). */
typedef enum { PC_FMM_SIMD_AUTO, PC_FMM_SIMD_PORTABLE, PC_FMM_SIMD_AVX2, PC_FMM_SIMD_AVX512 } PCFMMSIMD;

PETSC_EXTERN PetscErrorCode PetscFMMInitializePackage(void);

PETSC_EXTERN PetscErrorCode PCFMMSetTolerance(PC, PetscReal);
PETSC_EXTERN PetscErrorCode PCFMMGetTolerance(PC, PetscReal *);
PETSC_EXTERN PetscErrorCode PCFMMSetPrecision(PC, PCFMMPrecision);
PETSC_EXTERN PetscErrorCode PCFMMGetPrecision(PC, PCFMMPrecision *);
PETSC_EXTERN PetscErrorCode PCFMMSetSIMD(PC, PCFMMSIMD);
PETSC_EXTERN PetscErrorCode PCFMMGetSIMD(PC, PCFMMSIMD *);
PETSC_EXTERN PetscErrorCode PCFMMSetThreads(PC, PetscInt);
PETSC_EXTERN PetscErrorCode PCFMMGetThreads(PC, PetscInt *);
PETSC_EXTERN PetscErrorCode PCFMMSetGrid(PC, PetscInt, PetscInt, PetscInt);
PETSC_EXTERN PetscErrorCode PCFMMGetGrid(PC, PetscInt *, PetscInt *, PetscInt *);
PETSC_EXTERN PetscErrorCode PCFMMSetPressureMass(PC, Vec);
PETSC_EXTERN PetscErrorCode PCFMMGetPressureMass(PC, Vec *);

#endif
