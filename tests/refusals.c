/* Bad input: each works, or fails on every rank with its cause, and leaves the PC and the matrix usable. */
#include "support/problem.h"

static const Operator plain  = {.name = "plain", "D"};
static const Problem  square = {.n = {24, 21, 1}, 1, &plain};

/* Sets the entry at an offset from the diagonal in one row, or in every row if `row` is negative. */
static PetscErrorCode SetEntries(Mat A, PetscInt row, PetscInt offset, PetscScalar value)
{
  PetscInt first, end, rows;

  PetscFunctionBeginUser;
  PetscCall(MatGetOwnershipRange(A, &first, &end));
  PetscCall(MatGetSize(A, &rows, NULL));
  PetscCall(MatSetOption(A, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  for (PetscInt r = first; r < end; r++)
    if ((row < 0 || r == row) && r + offset < rows) PetscCall(MatSetValue(A, r, r + offset, value, INSERT_VALUES));
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* As a user who has asked for errors in place of failed reasons. */
static PetscErrorCode SetUpPC(KSP ksp)
{
  PC pc;

  PetscFunctionBeginUser;
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetErrorIfFailure(pc, PETSC_TRUE));
  PetscCall(PCSetUp(pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* After a good solve the matrix goes bad, and then good again. */
static PetscErrorCode CheckBadDiagonal(PetscScalar value, const char cause[])
{
  System   system;
  PetscInt iterations = 0;

  PetscFunctionBeginUser;
  PetscCall(SystemCreate(&square, 0, &system));
  PetscCall(SystemSolve(&system, &iterations));
  PetscCall(SetEntries(system.A, 30, 0, value));
  ExpectError(SetUpPC(system.ksp), cause);
  PetscCall(SetEntries(system.A, 30, 0, 5));
  PetscCall(SystemSolve(&system, &iterations));
  Expect(iterations <= 3, "The PC did not recover");
  PetscCall(SystemDestroy(&system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckBadStencil(const Problem *problem, PetscInt offset, const char cause[])
{
  System system;

  PetscFunctionBeginUser;
  PetscCall(SystemCreate(problem, 0, &system));
  if (offset) PetscCall(SetEntries(system.A, -1, offset, 0.01));
  ExpectError(SetUpPC(system.ksp), cause);
  PetscCall(SystemDestroy(&system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A wide stencil in a shuffled order is moved to its grid, and then replaced by a compact one. The error still names the user's row. */
static PetscErrorCode CheckRowOfChangedMatrix(void)
{
  const PetscInt    side = 31, rows = side * side, shuffle = 389;
  const PetscScalar weight[] = {30, -16, 1};
  PetscInt          first, end;
  Mat               A;
  KSP               ksp;
  PC                pc;

  PetscFunctionBeginUser;
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, rows, rows, 9, NULL, 9, NULL, &A));
  PetscCall(MatGetOwnershipRange(A, &first, &end));
  for (PetscInt node = first; node < end; node++) {
    for (PetscInt e = 0; e < 10; e++) {
      const PetscInt step = e % 5 - 2, x = node % side + (e < 5) * step, y = node / side + (e >= 5) * step, row = node * shuffle % rows;

      if (x >= 0 && x < side && y >= 0 && y < side)
        PetscCall(MatSetValue(A, row, (x + y * side) * shuffle % rows, row == 30 && !step ? 0 : weight[PetscAbsInt(step)], ADD_VALUES));
    }
  }
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetOperators(ksp, A, A));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCFMM));
  ExpectError(SetUpPC(ksp), "Row 30 of Pmat has a zero diagonal");
  PetscCall(KSPDestroy(&ksp));
  PetscCall(MatDestroy(&A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckBadMatrices(void)
{
  Mat      A;
  PC       pc;
  PetscInt first, end;

  PetscFunctionBeginUser;
  PetscCall(PCCreate(PETSC_COMM_WORLD, &pc));
  PetscCall(PCSetType(pc, PCFMM));
  PetscCall(MatCreateShell(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, 900, 900, NULL, &A));
  PetscCall(PCSetOperators(pc, A, A));
  ExpectError(PCSetUp(pc), "pass an assembled Pmat");
  PetscCall(MatDestroy(&A));
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, 900, 900, 5, NULL, 5, NULL, &A));
  PetscCall(MatGetOwnershipRange(A, &first, &end));
  for (PetscInt r = first; r < end; r++)
    for (PetscInt e = 0; e < 5; e++) PetscCall(MatSetValue(A, r, e ? (PetscInt)(900 * Uniform(e, r)) : r, e ? -1 : 5, ADD_VALUES));
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscCall(PCSetOperators(pc, A, A));
  ExpectError(PCSetUp(pc), "no lattice");
  PetscCall(PCFMMSetGrid(pc, 7, 11, 1));
  ExpectError(PCSetUp(pc), "no multiple");
  PetscCall(PCFMMSetKernel(pc, PC_FMM_KERNEL_CONTINUUM));
  ExpectError(PCSetUp(pc), "PCSetCoordinates");
  PetscCall(PCSetCoordinates(pc, 2, 1, (PetscReal[]){0, 1}));
  ExpectError(PCSetUp(pc), "one point for each row");
  PetscCall(MatDestroy(&A));
  PetscCall(PCDestroy(&pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Three fields, of which one has no diagonal and none is a divergence. */
static PetscErrorCode CheckNoPressure(void)
{
  const Operator three[3] = {plain, plain, plain};
  System         system;

  PetscFunctionBeginUser;
  PetscCall(SystemCreate(&(Problem){.n = {12, 11, 1}, 3, three}, 0, &system));
  PetscCall(SetEntries(system.A, 2, 0, 0));
  ExpectError(SetUpPC(system.ksp), "can call pressure");
  PetscCall(SystemDestroy(&system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckBadOptions(void)
{
  PC        pc;
  PetscReal tol;

  PetscFunctionBeginUser;
  PetscCall(PCCreate(PETSC_COMM_WORLD, &pc));
  ExpectError(PCFMMGetTolerance(pc, &tol), "PCSetType");
  PetscCall(PCSetType(pc, PCFMM));
  ExpectError(PCFMMSetTolerance(pc, 0), "-pc_fmm_tol");
  ExpectError(PCFMMSetTolerance(pc, 2), "-pc_fmm_tol");
  /* A PETSc with debugging takes the maximum of the argument over the ranks, which a NaN would trap. */
  PetscCall(PetscFPTrapPush(PETSC_FP_TRAP_OFF));
  ExpectError(PCFMMSetTolerance(pc, NAN), "-pc_fmm_tol");
  PetscCall(PetscFPTrapPop());
  ExpectError(PCFMMSetPrecision(pc, (PCFMMPrecision)7), "PC_FMM_PRECISION_AUTO");
  ExpectError(PCFMMSetSIMD(pc, (PCFMMSIMD)7), "PC_FMM_SIMD_AUTO");
  ExpectError(PCFMMSetGrid(pc, 4, 0, 1), "positive sizes");
  ExpectError(PCFMMSetThreads(pc, 0), "threads");
  ExpectError(PCFMMSetKernel(pc, (PCFMMKernel)7), "PC_FMM_KERNEL_AUTO");
  PetscCall(PCDestroy(&pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Without a DM, the smallest of these leave some ranks empty. */
static PetscErrorCode CheckTinyGrids(void)
{
  const PetscInt n[][3] = {{2, 2, 1}, {3, 3, 1}, {4, 2, 1}, {2, 2, 2}, {3, 3, 3}, {2, 9, 2}};
  const Operator op[]   = {plain, {.name = "eliminated", "E", VERTEX_CENTRED}, {.name = "mixed", "NR"}};

  PetscFunctionBeginUser;
  for (PetscInt i = 0; i < LENGTH(n) * LENGTH(op); i++) {
    const PetscInt *size = n[i / LENGTH(op)];
    System          system;
    PetscInt        iterations = 0;

    PetscCall(SystemCreate(&(Problem){.n = {size[0], size[1], size[2]}, 1, &op[i % LENGTH(op)], NO_DM}, 1, &system));
    PetscCall(SystemSolve(&system, &iterations));
    Expect(iterations <= 3, "Tiny grid %" PetscInt_FMT " takes %" PetscInt_FMT " iterations", i, iterations);
    PetscCall(SystemDestroy(&system));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunTest(void)
{
  PetscFunctionBeginUser;
  PetscCall(CheckBadDiagonal(NAN, "Row 30 of Pmat holds NaN or Inf"));
  PetscCall(CheckBadDiagonal(INFINITY, "Row 30 of Pmat holds NaN or Inf"));
  PetscCall(CheckBadDiagonal(0, "Row 30 of Pmat has a zero diagonal"));
  PetscCall(CheckBadStencil(&square, 31, "pass a compact Pmat"));
  PetscCall(PushOptions("-pc_fmm_kernel lattice"));
  PetscCall(CheckBadStencil(&(Problem){.n = {24, 21, 1}, 1, &(Operator){.name = "flat", "D", .spacing = {1, 1e4}}}, 0, "too unequal"));
  PetscCall(PopOptions());
  PetscCall(CheckRowOfChangedMatrix());
  PetscCall(CheckBadMatrices());
  PetscCall(CheckNoPressure());
  PetscCall(CheckBadOptions());
  PetscCall(CheckTinyGrids());
  PetscFunctionReturn(PETSC_SUCCESS);
}
