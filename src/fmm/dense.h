/* BLAS and LAPACK on real, double, column-major matrices, whatever PetscScalar is. */
#pragma once

#include "compat.h"

/* C = alpha op(A) B + beta C, where C is m by n, op(A) is m by k, and op is "N" or "T". */
PetscErrorCode FMMDenseMultiply(const char op[], PetscInt m, PetscInt n, PetscInt k, double alpha, const double A[], const double B[],
                                double beta, double C[]);

/* The singular values of the m by n matrix A, whose first min(m, n) columns become the left singular vectors. */
PetscErrorCode FMMDenseSVD(PetscInt m, PetscInt n, double A[], double sigma[]);
