/* How the fields of a system are joined: the two forms of a saddle point, the motions of solids, and the refusal of fields that cannot be
 * taken apart. */
#include "../tutorials/lagrange.h"
#include "support/composite.h"
#include <petscfmm.h>

#define SIDE 24

static PetscErrorCode CreatePC(Mat A, Mat P, PC *pc)
{
  PetscFunctionBeginUser;
  PetscCall(PCCreate(PETSC_COMM_WORLD, pc));
  PetscCall(PCSetType(*pc, PCFMM));
  PetscCall(PCSetOperators(*pc, A, P));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y^T M x, over x^T M y and over x^T M^T y; each less 1. */
static PetscErrorCode MeasureSymmetry(PC pc, Vec like, PetscReal gap[2])
{
  PetscScalar product[3];
  Vec        *v;

  PetscFunctionBeginUser;
  PetscCall(VecDuplicateVecs(like, 3, &v));
  PetscCall(VecCopy(like, v[0]));
  PetscCall(VecSetRandom(v[1], NULL));
  for (int i = 0; i < 3; i++) {
    PetscCall((i == 2 ? PCApplyTranspose : PCApply)(pc, v[i > 0], v[2]));
    PetscCall(VecTDot(v[2], v[!i], &product[i]));
  }
  for (int i = 0; i < 2; i++) gap[i] = PetscAbsScalar(product[i + 1] / product[0] - 1);
  PetscCall(VecDestroyVecs(3, &v));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Without a KSP the form is the diagonal one, unless the other is asked for. */
static PetscErrorCode CheckSaddleForms(void)
{
  LagrangeSystem  system;
  PCFMMSaddleForm form;
  PetscReal       gap[2];
  PC              pc;

  PetscFunctionBeginUser;
  PetscCall(LagrangeAssemble(&(Lagrange){2, 2, {9, 8}, "DNDD", .pressure = CONTINUOUS}, &system));
  PetscCall(CreatePC(system.A, system.P, &pc));
  PetscCall(PCFMMGetSaddleForm(pc, &form));
  PetscCall(MeasureSymmetry(pc, system.b, gap));
  Expect(form == PC_FMM_SADDLE_AUTO && gap[0] < 1e-5 && gap[1] < 1e-10, "The default: form %d, gaps %g, %g", (int)form, (double)gap[0],
         (double)gap[1]);
  ExpectError(PCFMMSetSaddleForm(pc, (PCFMMSaddleForm)3), "no PCFMMSaddleForm");
  PetscCall(PCFMMSetSaddleForm(pc, PC_FMM_SADDLE_TRIANGULAR));
  PetscCall(PCFMMGetSaddleForm(pc, &form));
  PetscCall(MeasureSymmetry(pc, system.b, gap));
  Expect(form == PC_FMM_SADDLE_TRIANGULAR && gap[0] > 1e-3 && gap[1] < 1e-10, "Triangular: form %d, gaps %g, %g", (int)form, (double)gap[0],
         (double)gap[1]);
  PetscCall(PCDestroy(&pc));
  PetscCall(LagrangeSystemReset(&system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A step of a fourth-order equation in mixed form, [1 cL; -cL 1], where L is the 5-point Laplacian. */
static PetscErrorCode AssembleMixed(PetscReal c, CompositeSystem *system)
{
  PetscInt nodes = PETSC_DECIDE, all = SIDE * SIDE, first, end;

  PetscFunctionBeginUser;
  *system = (CompositeSystem){0};
  PetscCall(PetscSplitOwnership(PETSC_COMM_WORLD, &nodes, &all));
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, 2 * nodes, 2 * nodes, PETSC_DETERMINE, PETSC_DETERMINE, 10, NULL, 10, NULL, &system->A));
  PetscCall(MatSetBlockSize(system->A, 2));
  PetscCall(MatGetOwnershipRange(system->A, &first, &end));
  for (PetscInt row = first; row < end; row++) {
    const PetscInt i = row / 2 % SIDE, j = row / 2 / SIDE, sign = row % 2 ? -1 : 1;
    const PetscInt step[5] = {0, i ? -1 : 0, i + 1 < SIDE, j ? -SIDE : 0, j + 1 < SIDE ? SIDE : 0};

    for (int s = 0; s < 5; s++) {
      if (s && !step[s]) continue;
      PetscCall(MatSetValue(system->A, row, row + 2 * step[s], s ? -0.01 : 1, INSERT_VALUES));
      PetscCall(MatSetValue(system->A, row, row + sign + 2 * step[s], (PetscReal)sign * c * (s ? -1 : 4), INSERT_VALUES));
    }
  }
  PetscCall(MatAssemblyBegin(system->A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(system->A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatCreateVecs(system->A, &system->b, NULL));
  PetscCall(VecSet(system->b, 1));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Weak coupling is served. Strong coupling is refused, and the advice of the message solves it. */
static PetscErrorCode CheckCoupling(PetscReal c, const char options[])
{
  CompositeSystem system;
  Outcome         outcome;
  PC              pc;

  PetscFunctionBeginUser;
  PetscCall(AssembleMixed(c, &system));
  PetscCall(CreatePC(system.A, system.A, &pc));
  if (options[0]) ExpectError(PCSetUp(pc), "coupled too strongly to be taken one by one, as PCFMM takes them; use -pc_type lu");
  PetscCall(PCDestroy(&pc));
  PetscCall(CompositeSolve(&system, options, &outcome));
  Expect(outcome.reason > 0 && outcome.error < 1e-4, "Coupling %g: %s, %g from LU", (double)c, KSPConvergedReasons[outcome.reason],
         (double)outcome.error);
  PetscCall(CompositeSystemReset(&system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The truss of springs on a strip of nodes: along the lines of the grid and its diagonals. Its left end is held. Two discs are `stiff`
   times stiffer than the rest. */
static PetscErrorCode AssembleTruss(PetscInt length, PetscInt height, PetscReal stiff, CompositeSystem *system)
{
  PetscInt nodes = PETSC_DECIDE, all = length * height, first, end;

  PetscFunctionBeginUser;
  *system = (CompositeSystem){0};
  PetscCall(PetscSplitOwnership(PETSC_COMM_WORLD, &nodes, &all));
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, 2 * nodes, 2 * nodes, PETSC_DETERMINE, PETSC_DETERMINE, 18, NULL, 18, NULL, &system->A));
  PetscCall(MatSetBlockSize(system->A, 2));
  PetscCall(MatGetOwnershipRange(system->A, &first, &end));
  for (PetscInt e = 9 * first; e < 9 * end; e++) {
    const PetscInt  row = e / 9, step[2] = {e % 3 - 1, e / 3 % 3 - 1}, i = row / 2 % length + step[0], j = row / 2 / length + step[1];
    const PetscReal x = (PetscReal)(2 * i - step[0]) / (PetscReal)height, y = (PetscReal)(2 * j - step[1]) / (PetscReal)height;
    const PetscReal spring = (hypot(x - 0.6, y - 0.7) < 0.25 || hypot(x - 1.4, y - 1.2) < 0.3 ? stiff : 1) / (step[0] && step[1] ? 2 : 1);

    for (PetscInt f = 0; f < 2 && i < length && j >= 0 && j < height; f++) {
      PetscCall(MatSetValue(system->A, row, row - row % 2 + f, spring * (PetscReal)(step[row % 2] * step[f]), ADD_VALUES));
      if (i >= 0)
        PetscCall(MatSetValue(system->A, row, 2 * (j * length + i) + f, -spring * (PetscReal)(step[row % 2] * step[f]), ADD_VALUES));
    }
  }
  PetscCall(MatAssemblyBegin(system->A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(system->A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatCreateVecs(system->A, &system->b, NULL));
  PetscCall(VecSetRandom(system->b, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AttachRigidMotions(PetscInt length, const CompositeSystem *system)
{
  MatNullSpace rigid;
  PetscInt     first, end;
  Vec          points;

  PetscFunctionBeginUser;
  PetscCall(VecDuplicate(system->b, &points));
  PetscCall(VecGetOwnershipRange(points, &first, &end));
  for (PetscInt row = first; row < end; row++)
    PetscCall(VecSetValue(points, row, row % 2 ? row / 2 / length : row / 2 % length, INSERT_VALUES));
  PetscCall(VecAssemblyBegin(points));
  PetscCall(VecAssemblyEnd(points));
  PetscCall(MatNullSpaceCreateRigidBody(points, &rigid));
  PetscCall(MatSetNearNullSpace(system->A, rigid));
  PetscCall(MatNullSpaceDestroy(&rigid));
  PetscCall(VecDestroy(&points));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A beam must be free to bend, and an inclusion to turn; with the near null space or without, and for a negative matrix too. */
static PetscErrorCode CheckMotions(PetscInt length, PetscInt height, PetscReal stiff, PetscInt most)
{
  const char *const methods[] = {"-ksp_type cg", "", "-ksp_type minres"};
  CompositeSystem   system;
  Outcome           outcome;

  PetscFunctionBeginUser;
  PetscCall(AssembleTruss(length, height, stiff, &system));
  for (PetscInt m = 0; m < LENGTH(methods); m++) {
    if (m == 1) PetscCall(AttachRigidMotions(length, &system));
    if (m == 2) PetscCall(MatScale(system.A, -1));
    PetscCall(CompositeSolve(&system, methods[m], &outcome));
    Expect(outcome.reason > 0 && outcome.iterations <= most && outcome.error < 3e-4, "A truss %d long, %s: %s in %d iterations, %g from LU",
           (int)length, methods[m], KSPConvergedReasons[outcome.reason], (int)outcome.iterations, (double)outcome.error);
  }
  PetscCall(CompositeSystemReset(&system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunTest(void)
{
  PetscMPIInt size;

  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Comm_size(PETSC_COMM_WORLD, &size));
  PetscCall(CheckSaddleForms());
  PetscCall(CheckMotions(240, 12, 1, 15));
  PetscCall(CheckMotions(80, 80, 1e4, 100));
  PetscCall(CheckCoupling(0.3, ""));
  if (size == 1 || PetscDefined(HAVE_MUMPS))
    PetscCall(CheckCoupling(16, size == 1 ? "-pc_type lu" : "-pc_type lu -pc_factor_mat_solver_type mumps"));
  PetscFunctionReturn(PETSC_SUCCESS);
}
