/* The checks and translations of the user's arguments that sums over points share with volume potentials. */
#pragma once

#include "mat/matfmm.h"

PetscErrorCode FMMCheckKernel(MPI_Comm comm, MatFMMKernel kernel, PetscScalar k);
PetscErrorCode FMMCheckPoints(MPI_Comm comm, PetscInt dim, PetscInt sources, const PetscReal source[], PetscInt targets,
                              const PetscReal target[], PetscInt *sets);
PetscErrorCode FMMDescribeJets(MPI_Comm comm, MatFMMKernel kernel, MatFMMInput input, MatFMMOutput output, Jet jet[2]);
void           FMMDescribeKernel(MatFMMKernel kernel, PetscScalar k, Mat_FMM *fmm);
