/* Wrappers for BLAS and LAPACK. PETSc's own macros work on PetscScalar only, but every build needs both real matrices (the FMM's bases)
   and complex ones (for waves). So the routines of both types are declared here. */
#include "fmm/util/dense.h"
#include "fmm/util/log.h"
#include <petscblaslapack_mangle.h>

/* The name of a routine in PETSc's BLAS, which may have capitals, a suffix such as _64, and an underscore. */
#if defined(PETSC_BLASLAPACK_CAPS)
  #define FORTRAN(lower, upper) PETSC_PASTE2(upper, PETSC_BLASLAPACK_SUFFIX_)
#else
  #define FORTRAN(lower, upper) PETSC_PASTE2(lower, PETSC_BLASLAPACK_SUFFIX_)
#endif

/* The trailing arguments are the lengths of the character arguments. */
extern void FORTRAN(dgemm, DGEMM)(const char *, const char *, const PetscBLASInt *, const PetscBLASInt *, const PetscBLASInt *,
                                  const double *, const double *, const PetscBLASInt *, const double *, const PetscBLASInt *,
                                  const double *, double *, const PetscBLASInt *, size_t, size_t);
extern void FORTRAN(dgemv, DGEMV)(const char *, const PetscBLASInt *, const PetscBLASInt *, const double *, const double *,
                                  const PetscBLASInt *, const double *, const PetscBLASInt *, const double *, double *,
                                  const PetscBLASInt *, size_t);
extern void FORTRAN(dgesvd, DGESVD)(const char *, const char *, const PetscBLASInt *, const PetscBLASInt *, double *, const PetscBLASInt *,
                                    double *, double *, const PetscBLASInt *, double *, const PetscBLASInt *, double *,
                                    const PetscBLASInt *, PetscBLASInt *, size_t, size_t);

extern void FORTRAN(zgemm, ZGEMM)(const char *, const char *, const PetscBLASInt *, const PetscBLASInt *, const PetscBLASInt *,
                                  const FMMComplex *, const FMMComplex *, const PetscBLASInt *, const FMMComplex *, const PetscBLASInt *,
                                  const FMMComplex *, FMMComplex *, const PetscBLASInt *, size_t, size_t);
extern void FORTRAN(zgetrf, ZGETRF)(const PetscBLASInt *, const PetscBLASInt *, FMMComplex *, const PetscBLASInt *, PetscBLASInt *,
                                    PetscBLASInt *);
extern void FORTRAN(zgetrs, ZGETRS)(const char *, const PetscBLASInt *, const PetscBLASInt *, const FMMComplex *, const PetscBLASInt *,
                                    const PetscBLASInt *, FMMComplex *, const PetscBLASInt *, PetscBLASInt *, size_t);
extern void FORTRAN(zgemv, ZGEMV)(const char *, const PetscBLASInt *, const PetscBLASInt *, const FMMComplex *, const FMMComplex *,
                                  const PetscBLASInt *, const FMMComplex *, const PetscBLASInt *, const FMMComplex *, FMMComplex *,
                                  const PetscBLASInt *, size_t);
extern void FORTRAN(ztrsm, ZTRSM)(const char *, const char *, const char *, const char *, const PetscBLASInt *, const PetscBLASInt *,
                                  const FMMComplex *, const FMMComplex *, const PetscBLASInt *, FMMComplex *, const PetscBLASInt *, size_t,
                                  size_t, size_t, size_t);
extern void FORTRAN(ztrsv, ZTRSV)(const char *, const char *, const char *, const PetscBLASInt *, const FMMComplex *, const PetscBLASInt *,
                                  FMMComplex *, const PetscBLASInt *, size_t, size_t, size_t);
extern void FORTRAN(zgbtrf, ZGBTRF)(const PetscBLASInt *, const PetscBLASInt *, const PetscBLASInt *, const PetscBLASInt *, FMMComplex *,
                                    const PetscBLASInt *, PetscBLASInt *, PetscBLASInt *);
extern void FORTRAN(zgees, ZGEES)(const char *, const char *, void (*)(void), const PetscBLASInt *, FMMComplex *, const PetscBLASInt *,
                                  PetscBLASInt *, FMMComplex *, FMMComplex *, const PetscBLASInt *, FMMComplex *, const PetscBLASInt *,
                                  double *, PetscBLASInt *, PetscBLASInt *, size_t, size_t);

PetscErrorCode FMMDenseMultiply(const char op[], PetscInt m, PetscInt n, PetscInt k, double alpha, const double A[], const double B[],
                                double beta, double C[])
{
  const PetscBLASInt rows = (PetscBLASInt)m, columns = (PetscBLASInt)n, inner = (PetscBLASInt)k;
  const PetscBLASInt ldb = PetscMax(inner, 1), lda = op[0] == 'N' ? rows : ldb, one = 1;

  PetscFunctionBegin;
  if (m && k && n == 1) FORTRAN(dgemv, DGEMV)(op, &lda, op[0] == 'N' ? &inner : &rows, &alpha, A, &lda, B, &one, &beta, C, &one, 1);
  else if (m && n) FORTRAN(dgemm, DGEMM)(op, "N", &rows, &columns, &inner, &alpha, A, &lda, B, &ldb, &beta, C, &rows, 1, 1);
  PetscCall(FMMLogRealFlops(2.0 * rows * columns * inner));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMDenseMultiplyRows(PetscInt m, PetscInt n, PetscInt k, const double A[], const double B[], PetscInt ldb, double C[],
                                    PetscInt ldc)
{
  const PetscBLASInt rows = (PetscBLASInt)m, columns = (PetscBLASInt)n, inner = (PetscBLASInt)k, strideB = (PetscBLASInt)ldb,
                     strideC = (PetscBLASInt)ldc;
  const double one = 1, zero = 0;

  PetscFunctionBegin;
  if (m && n) FORTRAN(dgemm, DGEMM)("T", "N", &rows, &columns, &inner, &one, A, &inner, B, &strideB, &zero, C, &strideC, 1, 1);
  PetscCall(FMMLogRealFlops(2.0 * rows * columns * inner));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMDenseSubtractOuter(PetscInt m, PetscInt n, PetscInt k, const double A[], const double B[], double C[])
{
  const PetscBLASInt rows = (PetscBLASInt)m, columns = (PetscBLASInt)n, inner = (PetscBLASInt)k;
  const double       one = 1, minus = -1;

  PetscFunctionBegin;
  FORTRAN(dgemm, DGEMM)("N", "T", &rows, &columns, &inner, &minus, A, &rows, B, &columns, &one, C, &rows, 1, 1);
  PetscCall(FMMLogRealFlops(2.0 * rows * columns * inner));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMDenseSVD(PetscInt m, PetscInt n, double A[], double sigma[])
{
  const PetscBLASInt rows = (PetscBLASInt)m, columns = (PetscBLASInt)n, one = 1, lwork = 8 * (rows + columns);
  PetscBLASInt       info;
  double            *work;

  PetscFunctionBegin;
  if (!m || !n) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscMalloc1(lwork, &work));
  /* LAPACK divides by zero on purpose, to learn how the processor treats infinities. */
  PetscCall(PetscFPTrapPush(PETSC_FP_TRAP_OFF));
  FORTRAN(dgesvd, DGESVD)("O", "N", &rows, &columns, A, &rows, sigma, NULL, &one, NULL, &one, work, &lwork, &info, 1, 1);
  PetscCall(PetscFPTrapPop());
  PetscCall(PetscFree(work));
  PetscCheck(!info, PETSC_COMM_SELF, PETSC_ERR_LIB, "LAPACK's dgesvd failed with info %d", (int)info);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMComplexMultiply(const char op[], PetscInt m, PetscInt n, PetscInt k, const FMMComplex A[], const FMMComplex B[],
                                  FMMComplex C[])
{
  const PetscBLASInt rows = (PetscBLASInt)m, columns = (PetscBLASInt)n, inner = (PetscBLASInt)k, ldb = op[0] == 'N' ? inner : columns;
  const FMMComplex   one = 1, zero = 0;

  PetscFunctionBegin;
  FORTRAN(zgemm, ZGEMM)("N", op, &rows, &columns, &inner, &one, A, &rows, B, &ldb, &zero, C, &rows, 1, 1);
  PetscCall(FMMLogRealFlops(8.0 * rows * columns * inner));
  PetscFunctionReturn(PETSC_SUCCESS);
}

void FMMComplexFactor(PetscInt n, FMMComplex A[], PetscBLASInt pivot[], PetscBool *singular)
{
  const PetscBLASInt size = (PetscBLASInt)n;
  PetscBLASInt       info;

  FORTRAN(zgetrf, ZGETRF)(&size, &size, A, &size, pivot, &info);
  *singular = (PetscBool)(info != 0);
}

void FMMComplexSolve(const char op[], PetscInt n, const FMMComplex A[], const PetscBLASInt pivot[], FMMComplex b[])
{
  const PetscBLASInt size = (PetscBLASInt)n, one = 1;
  PetscBLASInt       info;

  FORTRAN(zgetrs, ZGETRS)(op, &size, &one, A, &size, pivot, b, &size, &info, 1);
}

void FMMBlockFactor(FMMBlock A, PetscBLASInt pivot[])
{
  PetscBLASInt info;

  FORTRAN(zgetrf, ZGETRF)(&A.rows, &A.columns, A.entry, &A.stride, pivot, &info);
}

void FMMBlockDivide(const char triangle[], const char op[], FMMBlock A, FMMBlock B)
{
  const char        *diagonal = triangle[0] == 'L' ? "U" : "N";
  const FMMComplex   one      = 1;
  const PetscBLASInt step     = 1;

  if (B.columns == 1) FORTRAN(ztrsv, ZTRSV)(triangle, op, diagonal, &B.rows, A.entry, &A.stride, B.entry, &step, 1, 1, 1);
  else FORTRAN(ztrsm, ZTRSM)("L", triangle, op, diagonal, &B.rows, &B.columns, &one, A.entry, &A.stride, B.entry, &B.stride, 1, 1, 1, 1);
}

void FMMBlockSubtract(const char op[], FMMBlock A, FMMBlock B, FMMBlock C)
{
  const FMMComplex   one = 1, minus = -1;
  const PetscBLASInt step = 1;

  if (!A.rows || !A.columns) return;
  if (C.columns == 1) FORTRAN(zgemv, ZGEMV)(op, &A.rows, &A.columns, &minus, A.entry, &A.stride, B.entry, &step, &one, C.entry, &step, 1);
  else FORTRAN(zgemm, ZGEMM)
  (op, "N", &C.rows, &C.columns, &B.rows, &minus, A.entry, &A.stride, B.entry, &B.stride, &one, C.entry, &C.stride, 1, 1);
}

void FMMBandFactor(PetscInt n, PetscInt width, FMMComplex A[], PetscBLASInt pivot[], PetscBool *singular)
{
  const PetscBLASInt size = (PetscBLASInt)n, band = (PetscBLASInt)width, rows = (PetscBLASInt)FMMBandRows(width);
  PetscBLASInt       info;

  FORTRAN(zgbtrf, ZGBTRF)(&size, &size, &band, &band, A, &rows, pivot, &info);
  *singular = (PetscBool)(info != 0);
}

PetscErrorCode FMMComplexSchur(PetscInt n, FMMComplex A[], FMMComplex Q[], PetscBool *failed)
{
  const PetscBLASInt size = (PetscBLASInt)n, length = 64 * size;
  PetscBLASInt       sorted, info;
  FMMComplex        *value, *work;
  double            *real;

  PetscFunctionBegin;
  PetscCall(PetscMalloc3(n, &value, length, &work, n, &real));
  PetscCall(PetscFPTrapPush(PETSC_FP_TRAP_OFF));
  FORTRAN(zgees, ZGEES)("V", "N", NULL, &size, A, &size, &sorted, value, Q, &size, work, &length, real, NULL, &info, 1, 1);
  PetscCall(PetscFPTrapPop());
  PetscCall(PetscFree3(value, work, real));
  *failed = (PetscBool)(info != 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}
