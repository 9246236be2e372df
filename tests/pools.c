/* The operators that the ranks of a host share: solves are as right without shared memory, and a rank frees its part without the others. */
#include "support/composite.h"
#include <petscfmm.h>
#include <sys/resource.h>

static const Composite composites[] = {{{90, 70, 1}, 0, "DNDN", .contrast = 1},
                                       {{20, 18, 19}, 1, "DDNNDD", BALLS, 1, 0, 0.2, 1, .filling = HELD},
                                       {{90, 70, 1}, 0, "DNDN", .contrast = 1, .stretch = 5}};

static PetscErrorCode Solve(const Composite *composite, KSP *ksp)
{
  CompositeSystem system;
  Outcome         outcome;
  Vec             x;
  PC              pc;

  PetscFunctionBeginUser;
  PetscCall(CompositeAssemble(PETSC_COMM_WORLD, composite, &system));
  PetscCall(VecDuplicate(system.b, &x));
  PetscCall(KSPCreate(PETSC_COMM_WORLD, ksp));
  PetscCall(KSPSetOperators(*ksp, system.A, system.A));
  PetscCall(KSPGetPC(*ksp, &pc));
  PetscCall(PCSetType(pc, PCFMM));
  PetscCall(KSPSolve(*ksp, system.b, x));
  PetscCall(KSPGetIterationNumber(*ksp, &outcome.iterations));
  PetscCall(CompositeCompareWithLU(&system, PETSC_FALSE, x, &outcome));
  Expect(outcome.iterations <= 3 && outcome.error < 2e-5, "%d iterations, %g from LU", (int)outcome.iterations, (double)outcome.error);
  PetscCall(VecDestroy(&x));
  PetscCall(CompositeSystemReset(&system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Odd ranks destroy the solvers from the last to the first, as a garbage collector might. */
static PetscErrorCode SolveAll(void)
{
  KSP         ksp[LENGTH(composites)];
  PetscMPIInt rank;

  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Comm_rank(PETSC_COMM_WORLD, &rank));
  for (PetscInt c = 0; c < LENGTH(composites); c++) PetscCall(Solve(&composites[c], &ksp[c]));
  for (PetscInt c = 0; c < LENGTH(composites); c++) PetscCall(KSPDestroy(&ksp[rank % 2 ? LENGTH(composites) - 1 - c : c]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A limit on the size of files rules out shared memory. */
PetscErrorCode RunTest(void)
{
  struct rlimit limit;

  PetscFunctionBeginUser;
  PetscCall(SolveAll());
  Expect(!getrlimit(RLIMIT_FSIZE, &limit) && !setrlimit(RLIMIT_FSIZE, &(struct rlimit){1024, limit.rlim_max}), "The limit was not set");
  PetscCall(SolveAll());
  Expect(!setrlimit(RLIMIT_FSIZE, &limit), "The limit was not restored");
  PetscFunctionReturn(PETSC_SUCCESS);
}
