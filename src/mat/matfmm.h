/* The private data of MATFMM, and the functions of matfmm.c. A product is computed by PlanExecute(); start reading at plan.h. */
#pragma once

#include "volume/volume.h"
#include <petscfmm.h>

/* A request, and the plan for it. */
typedef struct {
  Request   request;
  Plan      plan;
  PetscBool ready; /* whether the plan matches the request */
} Product;

/* The user's request is that of the first. The others are derived from it, and planned, when they are needed. */
typedef enum { PRODUCT_PLAIN, PRODUCT_TRANSPOSED, PRODUCT_OF_BLOCK, PRODUCTS } ProductKind;

typedef struct Mat_FMM {
  Product               product[PRODUCTS];
  Volume               *volume; /* for a volume potential, which has no other plan; else NULL */
  MatFMMKernel          kernel;
  MatFMMKernelFunction *function;
  void                 *context;
  PetscInt              threads;
  PetscErrorCode (*copyShell)(Mat, Mat, MatStructure);   /* copies the scalings and shifts */
  PetscErrorCode (*assembleShell)(Mat, MatAssemblyType); /* drops them */
  PetscErrorCode (*standIn)(struct Mat_FMM *, Vec, Vec); /* for the sum, and where the next column goes; see blocks.c */
  PetscScalar *recorded;
} Mat_FMM;

PetscErrorCode MatCreate_FMM(Mat mat);
PetscErrorCode MatFMMData(Mat mat, Mat_FMM **fmm);
PetscErrorCode MatFMMVolumeData(Mat mat, Mat_FMM **fmm);
PetscErrorCode MatFMMPlan(Mat mat, Plan **plan);
PetscErrorCode MatFMMPrepare(Mat mat, ProductKind kind, Product **product);
PetscErrorCode MatFMMForget(Mat mat);

static inline const char *MatFMMKernelName(MatFMMKernel kernel)
{
  static const char *const names[] = {"Laplace", "screened Laplace", "Stokes", "Helmholtz", "the user's", "Navier"};

  return names[kernel];
}
