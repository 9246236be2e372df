/* Within one solve by GMRES or its like, the applies are one linear operator, although their boundary solves adapt and their sums are in
   single precision. That holds after the ledger has filled, and whatever other solves run on the same PC in between. */
#include "fmm/util/noise.h"
#include "ksp/ledger.h"
#include "support/problem.h"

static const Operator operators[] = {
    {.name = "mixed", "DNRNNE", VERTEX_CENTRED, .solid = Holes, .parameter = {0, 2}},
    {.name = "penalised", "B", VERTEX_CENTRED, .penalty = 1e30},
    {.name = "electrode", "N", CELL_CENTRED, .stretch = 1, .solid = Ball},
    {.name = "jump", "DN", CELL_CENTRED, .coefficient = Jump, .parameter = {1000}},
};

typedef struct {
  const char *name;
  PetscInt    applies;
  KSP         inner; /* solves in between, or NULL */
  PetscBool   done;
  PetscReal   contrast;
} Probe;

/* Compares M of a sum of right-hand sides with the sum of their answers. Those are A times noise, so no row counts for more than others.
   Beyond a full ledger the polynomial does its arithmetic anew, and a jump magnifies the rounding of that by its contrast. */
static PetscErrorCode Compare(const Probe *probe, PC pc, Vec work[])
{
  Vec       x = work[0], y = work[1], inputs = work[2], answers = work[3];
  PetscReal norm, error;
  Mat       A;

  PetscFunctionBeginUser;
  PetscCall(PCGetOperators(pc, &A, NULL));
  for (PetscInt i = 0; i < probe->applies; i++) {
    PetscCall(FMMFillWithNoise((int)i + 1, y));
    PetscCall(MatMult(A, y, x));
    PetscCall(PCApply(pc, x, y));
    PetscCall(VecAXPY(inputs, cos((double)i), x));
    PetscCall(VecAXPY(answers, cos((double)i), y));
    if (probe->inner) PetscCall(KSPSolve(probe->inner, x, y));
  }
  PetscCall(PCApply(pc, inputs, y));
  PetscCall(VecNorm(y, NORM_2, &norm));
  PetscCall(VecAXPY(y, -1, answers));
  PetscCall(VecNorm(y, NORM_2, &error));
  Expect(error < (probe->applies < FMM_LEDGER_ENTRIES ? 1e-14 : fmax(1e-13, 1e-14 * probe->contrast)) * norm,
         "%s: after %d applies M is %g from linear", probe->name, (int)probe->applies, (double)(error / norm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Interrupt(KSP ksp, PetscInt iteration, PETSC_UNUSED PetscReal norm, void *context)
{
  Probe *probe = (Probe *)context;
  Vec   *work;
  PC     pc;

  PetscFunctionBeginUser;
  if (iteration != 1) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(KSPCreateVecs(ksp, 4, &work, 0, NULL));
  PetscCall(Compare(probe, pc, work));
  PetscCall(VecDestroyVecs(4, &work));
  probe->done = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The solve then goes on, to an error that only a linear M allows. */
static PetscErrorCode Check(const Problem *problem, const char options[], PetscInt applies, PetscBool nested)
{
  Probe probe = {problem->field->name, applies, NULL, PETSC_FALSE, problem->field->coefficient ? problem->field->parameter[0] : 1};
  KSPConvergedReason reason;
  System             system;
  PetscReal          error = 0;
  PC                 pc;

  PetscFunctionBeginUser;
  PetscCall(PushOptions(options));
  PetscCall(SystemCreate(problem, 0, &system));
  PetscCall(KSPSetTolerances(system.ksp, 1e-12, 0, PETSC_DEFAULT, 12));
  PetscCall(KSPGetPC(system.ksp, &pc));
  if (nested) PetscCall(KSPCreate(PETSC_COMM_WORLD, &probe.inner));
  if (nested) PetscCall(KSPSetPC(probe.inner, pc));
  PetscCall(KSPMonitorSet(system.ksp, Interrupt, &probe, NULL));
  PetscCall(KSPSolve(system.ksp, system.b, system.x));
  PetscCall(PopOptions());
  PetscCall(KSPGetConvergedReason(system.ksp, &reason));
  PetscCall(SystemCompareWithLU(&system, &error));
  Expect(probe.done && reason > 0 && error < 1e-10, "%s, %s: %s, %g from LU", probe.name, options, KSPConvergedReasons[reason],
         (double)error);
  PetscCall(KSPDestroy(&probe.inner));
  PetscCall(SystemDestroy(&system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunTest(void)
{
  PetscFunctionBeginUser;
  for (PetscInt f = 0; f < 2 * LENGTH(operators); f++) {
    const Problem problem = {.n = {27, 22, f % 2 ? 9 : 1}, 1, &operators[f / 2]};

    PetscCall(Check(&problem, "-ksp_type gmres -ksp_norm_type preconditioned", 3, PETSC_FALSE));
    PetscCall(Check(&problem, "-ksp_type bcgs -ksp_norm_type preconditioned", 3, PETSC_TRUE));
    PetscCall(Check(&problem, "-ksp_type gmres -ksp_norm_type preconditioned", FMM_LEDGER_ENTRIES + 3, PETSC_FALSE));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
