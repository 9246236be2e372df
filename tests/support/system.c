/* A Problem with its right-hand side and solver. */
#include "problem.h"
#include "fmm/util/grid.h"

/* Ranks go along the axes that have most nodes to spare. */
static PetscErrorCode CreateDM(const Problem *problem, DM *dm)
{
  const PetscInt *n        = problem->n;
  PetscInt        parts[3] = {1, 1, 1};
  PetscMPIInt     size;

  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Comm_size(problem->comm, &size));
  for (PetscMPIInt factor = size; factor > 1; factor--) {
    for (; size % factor == 0 && (factor == 2 || factor % 2); size /= factor) {
      PetscInt a = n[1] > 1 && n[1] * parts[0] > n[0] * parts[1];

      if (n[2] > 1 && n[2] * parts[a] > n[a] * parts[2]) a = 2;
      parts[a] *= factor;
    }
  }
  PetscCall(DMDACreate(problem->comm, dm));
  PetscCall(DMSetDimension(*dm, ProblemDimension(problem)));
  PetscCall(DMDASetSizes(*dm, n[0], n[1], n[2]));
  PetscCall(DMDASetNumProcs(*dm, parts[0], parts[1], parts[2]));
  PetscCall(DMDASetDof(*dm, problem->fields));
  PetscCall(DMDASetStencilWidth(*dm, 1));
  PetscCall(DMSetUp(*dm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The same on any partition. A smooth solution that vanishes on fixed nodes has little residual to lose, and is the harder. */
static PetscErrorCode FormRightHandSide(const Problem *problem, PetscInt seed, const System *system)
{
  PetscScalar *u;
  PetscInt     rows, x[3] = {0, 0, 0};

  PetscFunctionBeginUser;
  PetscCall(VecGetLocalSize(system->x, &rows));
  PetscCall(VecGetArrayWrite(system->x, &u));
  for (PetscInt r = 0; r < rows; r++) {
    PetscCall(ProblemLocate(problem, system->dm, system->A, r / problem->fields, x));
    u[r] = seed % 2 ? RandomScalar(seed + r % problem->fields, FMMRavel(problem->n, x)) : 1;
    for (PetscInt a = 0; a < 3 && seed % 2 == 0; a++)
      u[r] *= 0.3 * (double)a + PetscSqr(sin(M_PI * (double)(a + 1) * ((double)x[a] + 0.5) / (double)problem->n[a]));
    if (problem->unitSource) u[r] = ProblemUnitSource(problem, r % problem->fields, x);
  }
  PetscCall(VecRestoreArrayWrite(system->x, &u));
  PetscCall(problem->unitSource ? VecCopy(system->x, system->b) : MatMult(system->A, system->x, system->b));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SystemSuitsCG(const System *system, PetscBool *suits)
{
  Mat       difference;
  PetscReal asymmetry, least, most;

  PetscFunctionBeginUser;
  PetscCall(MatTranspose(system->A, MAT_INITIAL_MATRIX, &difference));
  PetscCall(MatAXPY(difference, -1, system->A, DIFFERENT_NONZERO_PATTERN));
  PetscCall(MatGetDiagonal(system->A, system->x));
  PetscCall(VecMin(system->x, NULL, &least));
  PetscCall(VecMax(system->x, NULL, &most));
  PetscCall(VecReciprocal(system->x));
  PetscCall(MatDiagonalScale(difference, system->x, NULL));
  PetscCall(MatNorm(difference, NORM_INFINITY, &asymmetry));
  PetscCall(MatDestroy(&difference));
  *suits = (PetscBool)(asymmetry < 3e-5 && least * most > 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateKSP(const Problem *problem, System *system)
{
  PetscBool cg = PETSC_FALSE;
  PC        pc;

  PetscFunctionBeginUser;
  if (problem->field->shift >= 0) PetscCall(SystemSuitsCG(system, &cg));
  PetscCall(KSPCreate(problem->comm, &system->ksp));
  PetscCall(KSPSetOperators(system->ksp, system->A, system->A));
  PetscCall(KSPSetType(system->ksp, cg ? KSPCG : KSPGMRES));
  PetscCall(KSPSetNormType(system->ksp, KSP_NORM_UNPRECONDITIONED));
  PetscCall(KSPSetTolerances(system->ksp, 1e-6, 0, PETSC_DEFAULT, 1000));
  PetscCall(KSPGetPC(system->ksp, &pc));
  PetscCall(PCSetType(pc, PCFMM));
  if (problem->attachment == DM_ON_PC) PetscCall(PCSetDM(pc, system->dm));
  PetscCall(KSPSetFromOptions(system->ksp));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SystemCreate(const Problem *given, PetscInt seed, System *system)
{
  Problem      problem = *given;
  MatNullSpace constants;

  PetscFunctionBeginUser;
  *system        = (System){0};
  problem.fields = PetscMax(problem.fields, 1);
  if (!problem.comm) problem.comm = PETSC_COMM_WORLD;
  if (problem.attachment != NO_DM) PetscCall(CreateDM(&problem, &system->dm));
  PetscCall(ProblemAssemble(&problem, system->dm, &system->A));
  if (problem.attachment == DM_ON_MAT) PetscCall(MatSetDM(system->A, system->dm));
  if (problem.nullSpace) {
    PetscCall(MatNullSpaceCreate(problem.comm, PETSC_TRUE, 0, NULL, &constants));
    PetscCall(MatSetNullSpace(system->A, constants));
    PetscCall(MatNullSpaceDestroy(&constants));
  }
  PetscCall(MatCreateVecs(system->A, &system->x, &system->b));
  PetscCall(FormRightHandSide(&problem, seed, system));
  PetscCall(CreateKSP(&problem, system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SystemDestroy(System *system)
{
  PetscFunctionBeginUser;
  PetscCall(KSPDestroy(&system->ksp));
  PetscCall(VecDestroy(&system->x));
  PetscCall(VecDestroy(&system->b));
  PetscCall(MatDestroy(&system->A));
  PetscCall(DMDestroy(&system->dm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SystemSolve(const System *system, PetscInt *iterations)
{
  KSPConvergedReason reason;
  PetscReal          residual, norm, rtol;
  Vec                r;

  PetscFunctionBeginUser;
  PetscCall(KSPSolve(system->ksp, system->b, system->x));
  PetscCall(KSPGetConvergedReason(system->ksp, &reason));
  PetscCall(KSPGetIterationNumber(system->ksp, iterations));
  PetscCall(KSPGetTolerances(system->ksp, &rtol, NULL, NULL, NULL));
  PetscCall(VecDuplicate(system->b, &r));
  PetscCall(MatResidual(system->A, system->b, system->x, r));
  PetscCall(VecNorm(r, NORM_2, &residual));
  PetscCall(VecNorm(system->b, NORM_2, &norm));
  PetscCall(VecDestroy(&r));
  Expect(reason > 0, "The solve stopped with %s after %" PetscInt_FMT " iterations", KSPConvergedReasons[reason], *iterations);
  Expect(residual <= 1.1 * rtol * norm, "The solve claims %g, and its true residual is %g", (double)rtol, (double)(residual / norm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Every rank factors its own copy. */
PetscErrorCode SystemCompareWithLU(const System *system, PetscReal *difference)
{
  PC        pc;
  Vec       exact;
  PetscReal norm;

  PetscFunctionBeginUser;
  PetscCall(PCCreate(PetscObjectComm((PetscObject)system->A), &pc));
  PetscCall(PCSetOperators(pc, system->A, system->A));
  PetscCall(PCSetType(pc, PCREDUNDANT));
  PetscCall(VecDuplicate(system->x, &exact));
  PetscCall(PCApply(pc, system->b, exact));
  PetscCall(VecNorm(exact, NORM_INFINITY, &norm));
  PetscCall(VecAXPY(exact, -1, system->x));
  PetscCall(VecNorm(exact, NORM_INFINITY, difference));
  *difference /= norm;
  PetscCall(VecDestroy(&exact));
  PetscCall(PCDestroy(&pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}
