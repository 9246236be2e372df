/* BLAS and LAPACK on double, column-major matrices, whatever PetscScalar is. */
#pragma once

#include "fmm/util/complex.h"

/* C = alpha op(A) B + beta C, where C is m by n, op(A) is m by k, and op is "N" or "T". */
PetscErrorCode FMMDenseMultiply(const char op[], PetscInt m, PetscInt n, PetscInt k, double alpha, const double A[], const double B[],
                                double beta, double C[]);

/* C = A^T B, where C is m by n and A is k by m. B and C are blocks of rows within matrices of leading dimensions ldb and ldc. */
PetscErrorCode FMMDenseMultiplyRows(PetscInt m, PetscInt n, PetscInt k, const double A[], const double B[], PetscInt ldb, double C[],
                                    PetscInt ldc);

/* C -= A B^T, where C is m by n and A is m by k. None of these is 0. */
PetscErrorCode FMMDenseSubtractOuter(PetscInt m, PetscInt n, PetscInt k, const double A[], const double B[], double C[]);

/* The singular values of the m by n matrix A, whose first min(m, n) columns become the left singular vectors. */
PetscErrorCode FMMDenseSVD(PetscInt m, PetscInt n, double A[], double sigma[]);

/* C = A op(B), where C is m by n and A is m by k. */
PetscErrorCode FMMComplexMultiply(const char op[], PetscInt m, PetscInt n, PetscInt k, const FMMComplex A[], const FMMComplex B[],
                                  FMMComplex C[]);

/* LU with partial pivoting of the n by n matrix A, in place, and the solve of op(A) x = b that overwrites b. */
void FMMComplexFactor(PetscInt n, FMMComplex A[], PetscBLASInt pivot[], PetscBool *singular);
void FMMComplexSolve(const char op[], PetscInt n, const FMMComplex A[], const PetscBLASInt pivot[], FMMComplex b[]);

/* Some rows and columns of a complex matrix. */
typedef struct {
  FMMComplex  *entry;
  PetscBLASInt rows, columns, stride;
} FMMBlock;

/* LU with partial pivoting, in place; B = op(T)^-1 B for the triangle "L" or "U" of such factors; and C -= op(A) B. */
void FMMBlockFactor(FMMBlock A, PetscBLASInt pivot[]);
void FMMBlockDivide(const char triangle[], const char op[], FMMBlock A, FMMBlock B);
void FMMBlockSubtract(const char op[], FMMBlock A, FMMBlock B, FMMBlock C);

/* The factors for `width` diagonals on either side. Entry (i, j) is A[j * FMMBandRows(width) + 2 * width + i - j]. */
void FMMBandFactor(PetscInt n, PetscInt width, FMMComplex A[], PetscBLASInt pivot[], PetscBool *singular);

static inline PetscInt FMMBandRows(PetscInt width)
{
  return 3 * width + 1;
}

/* A = Q U Q^H with Q unitary. U is upper triangular, and overwrites A. */
PetscErrorCode FMMComplexSchur(PetscInt n, FMMComplex A[], FMMComplex Q[], PetscBool *failed);
