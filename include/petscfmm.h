/* PCFMM, a fast multipole preconditioner for PETSc, and MATFMM, for kernel sums and for potentials on grids and in volumes. */
#ifndef PETSCFMM_H
#define PETSCFMM_H

#include <petscpc.h>

#define PETSCFMM_VERSION_MAJOR    0
#define PETSCFMM_VERSION_MINOR    2
#define PETSCFMM_VERSION_SUBMINOR 0

/* Whether this header is of that version or a later one. */
#define PETSCFMM_VERSION_GE(major, minor, subminor)                                                                                        \
  (PETSCFMM_VERSION_MAJOR * 1000000 + PETSCFMM_VERSION_MINOR * 1000 + PETSCFMM_VERSION_SUBMINOR >=                                         \
   (major)*1000000 + (minor)*1000 + (subminor))

#define PCFMM  "fmm"
#define MATFMM "fmm"

/* The arithmetic inside the FMM; see PCFMMSetPrecision(). */
typedef enum { PC_FMM_PRECISION_AUTO, PC_FMM_PRECISION_SINGLE, PC_FMM_PRECISION_DOUBLE } PCFMMPrecision;

/* The instruction set of the vector routines; see PCFMMSetSIMD(). */
typedef enum { PC_FMM_SIMD_AUTO, PC_FMM_SIMD_PORTABLE, PC_FMM_SIMD_AVX2, PC_FMM_SIMD_AVX512 } PCFMMSIMD;

/* The Green's function; see PCFMMSetKernel(). */
typedef enum { PC_FMM_KERNEL_AUTO, PC_FMM_KERNEL_LATTICE, PC_FMM_KERNEL_CONTINUUM, PC_FMM_KERNEL_SEPARABLE } PCFMMKernel;

/* How the velocity and the pressure of a saddle point are joined; see PCFMMSetSaddleForm(). */
typedef enum { PC_FMM_SADDLE_AUTO, PC_FMM_SADDLE_DIAGONAL, PC_FMM_SADDLE_TRIANGULAR } PCFMMSaddleForm;

/* See MatCreateFMM() and MatCreateFMMWithInput(). */
typedef enum { MAT_FMM_LAPLACE, MAT_FMM_SCREENED, MAT_FMM_STOKES, MAT_FMM_HELMHOLTZ, MAT_FMM_USER, MAT_FMM_NAVIER } MatFMMKernel;
typedef enum { MAT_FMM_CHARGES, MAT_FMM_DIPOLES, MAT_FMM_CHARGES_AND_DIPOLES } MatFMMInput;
typedef enum {
  MAT_FMM_VALUES,
  MAT_FMM_GRADIENTS,
  MAT_FMM_VALUES_AND_GRADIENTS,
  MAT_FMM_VALUES_AND_PRESSURE,
  MAT_FMM_VALUES_GRADIENTS_AND_PRESSURE
} MatFMMOutput;
typedef PetscErrorCode MatFMMKernelFunction(PetscReal r, PetscScalar *value, void *context);
typedef PetscErrorCode MatFMMSourceFunction(const PetscReal x[], PetscScalar value[], void *context);
typedef PetscErrorCode MatFMMBatchFunction(PetscInt n, const PetscReal x[], PetscScalar value[], void *context);

PETSC_EXTERN PetscErrorCode PetscFMMInitializePackage(void);

PETSC_EXTERN PetscErrorCode PCFMMSetTolerance(PC, PetscReal);
PETSC_EXTERN PetscErrorCode PCFMMGetTolerance(PC, PetscReal *);
PETSC_EXTERN PetscErrorCode PCFMMSetKernel(PC, PCFMMKernel);
PETSC_EXTERN PetscErrorCode PCFMMGetKernel(PC, PCFMMKernel *);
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
PETSC_EXTERN PetscErrorCode PCFMMSetSaddleForm(PC, PCFMMSaddleForm);
PETSC_EXTERN PetscErrorCode PCFMMGetSaddleForm(PC, PCFMMSaddleForm *);
PETSC_EXTERN PetscErrorCode PCFMMGetEstimate(PC, PetscInt *, PetscReal *);
PETSC_EXTERN PetscErrorCode PCFMMGetFallbackPC(PC, PC *);

PETSC_EXTERN PetscErrorCode MatCreateFMM(MPI_Comm, PetscInt, PetscInt, const PetscReal[], PetscInt, const PetscReal[], MatFMMKernel,
                                         PetscScalar, MatFMMOutput, Mat *);
PETSC_EXTERN PetscErrorCode MatCreateFMMWithInput(MPI_Comm, PetscInt, PetscInt, const PetscReal[], PetscInt, const PetscReal[],
                                                  MatFMMKernel, PetscScalar, MatFMMInput, MatFMMOutput, Mat *);
PETSC_EXTERN PetscErrorCode MatFMMSetPoints(Mat, const PetscReal[], const PetscReal[]);
PETSC_EXTERN PetscErrorCode MatFMMSetPeriodic(Mat, const PetscReal[]);
PETSC_EXTERN PetscErrorCode MatFMMGetPeriodic(Mat, PetscReal[]);
PETSC_EXTERN PetscErrorCode MatFMMSetKernelFunction(Mat, MatFMMKernelFunction *, void *);
PETSC_EXTERN PetscErrorCode MatFMMSetTolerance(Mat, PetscReal);
PETSC_EXTERN PetscErrorCode MatFMMGetTolerance(Mat, PetscReal *);
PETSC_EXTERN PetscErrorCode MatFMMSetAcceptance(Mat, PetscReal);
PETSC_EXTERN PetscErrorCode MatFMMGetAcceptance(Mat, PetscReal *);
PETSC_EXTERN PetscErrorCode MatFMMSetThreads(Mat, PetscInt);
PETSC_EXTERN PetscErrorCode MatFMMGetThreads(Mat, PetscInt *);

PETSC_EXTERN PetscErrorCode MatCreateFMMGrid(DM, MatFMMKernel, PetscScalar, Mat *);

PETSC_EXTERN PetscErrorCode MatCreateFMMVolume(MPI_Comm, PetscInt, const PetscReal[], const PetscReal[], MatFMMKernel, PetscScalar,
                                               MatFMMSourceFunction *, void *, Mat *);
PETSC_EXTERN PetscErrorCode MatCreateFMMVolumeBatched(MPI_Comm, PetscInt, const PetscReal[], const PetscReal[], MatFMMKernel, PetscScalar,
                                                      MatFMMBatchFunction *, void *, Mat *);
PETSC_EXTERN PetscErrorCode MatFMMSetLeafLimits(Mat, PetscInt, PetscInt);
PETSC_EXTERN PetscErrorCode MatFMMGetLeafLimits(Mat, PetscInt *, PetscInt *);
PETSC_EXTERN PetscErrorCode MatFMMGetNodes(Mat, PetscReal[], PetscReal[]);
PETSC_EXTERN PetscErrorCode MatFMMSample(Mat, MatFMMSourceFunction *, void *, Vec);
PETSC_EXTERN PetscErrorCode MatFMMEvaluate(Mat, Vec, PetscInt, const PetscReal[], MatFMMOutput, PetscScalar[]);
PETSC_EXTERN PetscErrorCode MatFMMViewPotential(Mat, Vec, PetscViewer);

#endif
