/* What the tutorials share: a solver, a timed solve, its report, and VTK output. */
#pragma once

#include <petscfmm.h>
#include <petscksp.h>
#include <sys/resource.h>

/* PCFMM, to a residual of 1e-6, unless options say otherwise. That is the true residual, except for MINRES. */
static inline PetscErrorCode CreateSolver(DM dm, Mat A, Mat P, KSPType type, KSP *ksp)
{
  PetscBool minres;
  PC        pc;

  PetscFunctionBeginUser;
  PetscCall(KSPCreate(PETSC_COMM_WORLD, ksp));
  PetscCall(KSPSetOperators(*ksp, A, P));
  PetscCall(KSPSetType(*ksp, type));
  PetscCall(PetscStrcmp(type, KSPMINRES, &minres));
  if (!minres) PetscCall(KSPSetNormType(*ksp, KSP_NORM_UNPRECONDITIONED));
  PetscCall(KSPSetTolerances(*ksp, 1e-6, PETSC_DEFAULT, PETSC_DEFAULT, PETSC_DEFAULT));
  PetscCall(KSPGetPC(*ksp, &pc));
  PetscCall(PCSetDM(pc, dm)); /* for PCMG and PCFIELDSPLIT: PCFMM would find it on the matrix */
  PetscCall(PCSetType(pc, PCFMM));
  PetscCall(KSPSetFromOptions(*ksp));
  PetscFunctionReturn(0);
}

static inline PetscErrorCode Now(MPI_Comm comm, PetscLogDouble *seconds)
{
  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Barrier(comm));
  PetscCall(PetscTime(seconds));
  PetscFunctionReturn(0);
}

/* The most that this process has held so far. Linux counts in kilobytes. */
static inline double PeakBytes(void)
{
  struct rusage usage;

  return getrusage(RUSAGE_SELF, &usage) ? 0 : 1024 * (double)usage.ru_maxrss;
}

/* Relative to b, unless that is zero. */
static inline PetscErrorCode TrueResidual(KSP ksp, Vec b, Vec x, PetscReal *relative)
{
  Mat       A;
  Vec       r;
  PetscReal norm;

  PetscFunctionBeginUser;
  PetscCall(KSPGetOperators(ksp, &A, NULL));
  PetscCall(VecDuplicate(b, &r));
  PetscCall(MatResidual(A, b, x, r));
  PetscCall(VecNorm(r, NORM_2, relative));
  PetscCall(VecNorm(b, NORM_2, &norm));
  if (norm > 0) *relative /= norm;
  PetscCall(VecDestroy(&r));
  PetscFunctionReturn(0);
}

/* In a stage of its own, for -log_view. */
static inline PetscErrorCode SolveAgain(KSP ksp, Vec b, Vec x)
{
  PetscLogStage stage;

  PetscFunctionBeginUser;
  PetscCall(PetscLogStageRegister("Again", &stage));
  PetscCall(PetscLogStagePush(stage));
  PetscCall(KSPSolve(ksp, b, x));
  PetscCall(PetscLogStagePop());
  PetscFunctionReturn(0);
}

/* KSPMatSolve() on copies of b whose entries are scaled at random. Gives the seconds for each column. */
static inline PetscErrorCode SolveColumns(KSP ksp, Vec b, PetscInt columns, PetscLogDouble *seconds)
{
  MPI_Comm       comm = PetscObjectComm((PetscObject)ksp);
  PetscLogDouble start;
  PetscInt       rows;
  Mat            B, X;
  Vec            column;

  PetscFunctionBeginUser;
  PetscCall(VecGetLocalSize(b, &rows));
  PetscCall(MatCreateDense(comm, rows, PETSC_DECIDE, PETSC_DETERMINE, columns, NULL, &B));
  PetscCall(MatSetRandom(B, NULL));
  for (PetscInt c = 0; c < columns; c++) {
    PetscCall(MatDenseGetColumnVec(B, c, &column));
    PetscCall(VecPointwiseMult(column, column, b));
    PetscCall(MatDenseRestoreColumnVec(B, c, &column));
  }
  PetscCall(MatDuplicate(B, MAT_COPY_VALUES, &X));
  PetscCall(Now(comm, &start));
  PetscCall(KSPMatSolve(ksp, B, X));
  PetscCall(Now(comm, seconds));
  *seconds = (*seconds - start) / (PetscLogDouble)columns;
  PetscCall(MatDestroy(&B));
  PetscCall(MatDestroy(&X));
  PetscFunctionReturn(0);
}

/* -1 under another PC. */
static inline PetscErrorCode ExpectIterations(KSP ksp, PetscInt *expected)
{
  PetscBool fmm;
  PC        pc;

  PetscFunctionBeginUser;
  *expected = -1;
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PetscObjectTypeCompare((PetscObject)pc, PCFMM, &fmm));
  if (fmm) PetscCall(PCFMMGetEstimate(pc, expected, NULL));
  PetscFunctionReturn(0);
}

/* Sets up, solves, and with -again solves once more, to time a solve that finds everything allocated. -columns times many
   right-hand sides at once. */
static inline PetscErrorCode SolveAndReport(KSP ksp, Vec b, Vec x)
{
  MPI_Comm           comm  = PetscObjectComm((PetscObject)ksp);
  PetscBool          again = PETSC_FALSE;
  PetscLogDouble     time[4], held;
  PetscInt           iterations, expected = -1, unknowns, columns = 0;
  PetscReal          residual;
  KSPConvergedReason reason;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-again", &again, NULL));
  PetscCall(VecSet(x, 0));
  PetscCall(PetscMemoryGetCurrentUsage(&held));
  PetscCall(Now(comm, &time[0]));
  PetscCall(KSPSetUp(ksp));
  PetscCall(ExpectIterations(ksp, &expected));
  PetscCall(Now(comm, &time[1]));
  PetscCall(KSPSolve(ksp, b, x));
  PetscCall(Now(comm, &time[2]));
  if (again) PetscCall(SolveAgain(ksp, b, x));
  PetscCall(Now(comm, &time[3]));
  held = PeakBytes() - held;
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &held, 1, MPI_DOUBLE, MPI_SUM, comm));

  PetscCall(VecGetSize(x, &unknowns));
  PetscCall(KSPGetIterationNumber(ksp, &iterations));
  PetscCall(KSPGetConvergedReason(ksp, &reason));
  PetscCall(TrueResidual(ksp, b, x, &residual));
  PetscCall(PetscPrintf(comm, "unknowns    %" PetscInt_FMT "\niterations  %" PetscInt_FMT " (%s)\n", unknowns, iterations,
                        KSPConvergedReasons[reason]));
  if (expected > 0) PetscCall(PetscPrintf(comm, "expected    %" PetscInt_FMT "\n", expected));
  PetscCall(PetscPrintf(comm, "residual    %.2e\nset-up      %.5f s\nsolve       %.5f s\n", (double)residual, time[1] - time[0],
                        time[2] - time[1]));
  if (again) PetscCall(PetscPrintf(comm, "again       %.5f s\n", time[3] - time[2]));
  PetscCall(PetscPrintf(comm, "memory      %.0f bytes an unknown\n", held / (double)unknowns));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-columns", &columns, NULL));
  if (columns > 0) PetscCall(SolveColumns(ksp, b, columns, &time[0]));
  if (columns > 0) PetscCall(PetscPrintf(comm, "column      %.5f s\n", time[0]));
  PetscFunctionReturn(0);
}

/* Prints the largest error, and leaves the errors in `exact`. */
static inline PetscErrorCode ReportError(Vec x, Vec exact)
{
  PetscReal error;

  PetscFunctionBeginUser;
  PetscCall(VecAXPY(exact, -1, x));
  PetscCall(VecNorm(exact, NORM_INFINITY, &error));
  PetscCall(PetscPrintf(PetscObjectComm((PetscObject)x), "error       %.4e\n", (double)error));
  PetscFunctionReturn(0);
}

/* Writes the solution if -vtk names a file. The DM needs coordinates. */
static inline PetscErrorCode WriteOnRequest(Vec x)
{
  char        file[PETSC_MAX_PATH_LEN];
  PetscBool   set;
  PetscViewer viewer;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetString(NULL, NULL, "-vtk", file, sizeof(file), &set));
  if (!set) PetscFunctionReturn(0);
  PetscCall(PetscObjectSetName((PetscObject)x, "solution"));
  PetscCall(PetscViewerVTKOpen(PetscObjectComm((PetscObject)x), file, FILE_MODE_WRITE, &viewer));
  PetscCall(VecView(x, viewer));
  PetscCall(PetscViewerDestroy(&viewer));
  PetscFunctionReturn(0);
}
