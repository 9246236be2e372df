/* The private data of MATFMM. */
#pragma once

#include "mat/plan.h"
#include <petscfmm.h>

typedef struct {
  Request               request;
  MatFMMKernel          kernel;
  FMMComplex            decay; /* kappa of a screened or Helmholtz kernel */
  MatFMMKernelFunction *function;
  void                 *context;
  PetscInt              threads;
  PetscBool             ready; /* whether the plan matches the request */
  Plan                  plan;
} Mat_FMM;

PetscErrorCode MatCreate_FMM(Mat mat);
PetscErrorCode MatFMMData(Mat mat, Mat_FMM **fmm);
PetscErrorCode MatFMMPlan(Mat mat, Plan **plan);
PetscErrorCode MatSetFromOptions_FMM(Mat mat, FMMOptionItems PetscOptionsObject);
