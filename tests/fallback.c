/* What goes to a fallback, what stays, and what the fallback is given. Every solution is compared with that of LU. */
#include "support/composite.h"
#include "support/problem.h"
#include <petsc/private/pcimpl.h>

#define GAMG "-pc_fmm_fallback_pc_type gamg -ksp_type cg"
#define LU   "-pc_fmm_fallback_pc_type redundant"

static const Composite plain = {{48, 40, 1}, .faces = "DNDN"};
static const Composite rough = {{48, 40, 1}, 3, "DNDN", SPECKLE, .contrast = 1e6};

/* The options stay in force, for the solvers within the fallback. */
static PetscErrorCode CreateKSP(const char options[], KSP *ksp, PC *pc)
{
  PetscFunctionBeginUser;
  PetscCall(KSPCreate(PETSC_COMM_WORLD, ksp));
  PetscCall(KSPSetTolerances(*ksp, 1e-9, 0, PETSC_DEFAULT, 500));
  PetscCall(KSPGetPC(*ksp, pc));
  PetscCall(PCSetType(*pc, PCFMM));
  PetscCall(PushOptions(options));
  PetscCall(KSPSetFromOptions(*ksp));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The view must hold the words. */
static PetscErrorCode Solve(KSP ksp, const CompositeSystem *system, PetscBool transpose, const char words[])
{
  Outcome   outcome;
  PetscBool holds;
  Vec       x;
  PC        pc;

  PetscFunctionBeginUser;
  PetscCall(VecDuplicate(system->b, &x));
  PetscCall((transpose ? KSPSolveTranspose : KSPSolve)(ksp, system->b, x));
  PetscCall(KSPGetConvergedReason(ksp, &outcome.reason));
  PetscCall(CompositeCompareWithLU(system, transpose, x, &outcome));
  Expect(outcome.reason > 0 && outcome.error < 1e-5, "%s: %s, %g from LU", words, KSPConvergedReasons[outcome.reason],
         (double)outcome.error);
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(ViewHolds((PetscObject)pc, words, &holds));
  Expect(holds, "The view lacks \"%s\"", words);
  PetscCall(VecDestroy(&x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SolveComposite(KSP ksp, const Composite *composite, const char words[])
{
  CompositeSystem system;

  PetscFunctionBeginUser;
  PetscCall(CompositeAssemble(PETSC_COMM_WORLD, composite, &system));
  PetscCall(KSPSetOperators(ksp, system.A, system.A));
  PetscCall(Solve(ksp, &system, PETSC_FALSE, words));
  PetscCall(CompositeSystemReset(&system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One KSP meets matrices of both kinds. */
static PetscErrorCode CheckChoices(void)
{
  KSP ksp;
  PC  pc;

  PetscFunctionBeginUser;
  PetscCall(CreateKSP(GAMG, &ksp, &pc));
  PetscCall(SolveComposite(ksp, &plain, "is kept from the fallback, gamg"));
  PetscCall(SolveComposite(ksp, &rough, "is handed to the fallback, gamg, since PCFMM is expected to take"));
  PetscCall(SolveComposite(ksp, &plain, "lattice Green's function"));
  PetscCall(KSPReset(ksp));
  PetscCall(SolveComposite(ksp, &rough, "type: gamg"));
  PetscCall(KSPDestroy(&ksp));
  PetscCall(PopOptions());
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Links between distant nodes leave no grid. */
static PetscErrorCode AssembleTangle(CompositeSystem *system)
{
  PetscInt first, end, rows;

  PetscFunctionBeginUser;
  PetscCall(CompositeAssemble(PETSC_COMM_WORLD, &plain, system));
  PetscCall(MatSetOption(system->A, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  PetscCall(MatGetOwnershipRange(system->A, &first, &end));
  PetscCall(MatGetSize(system->A, &rows, NULL));
  for (PetscInt i = 2 * first; i < 2 * end; i++) {
    PetscCall(MatSetValue(system->A, i / 2, i / 2, 1, ADD_VALUES));
    PetscCall(MatSetValue(system->A, i / 2, (PetscInt)((double)rows * Uniform(0, i)), -1, ADD_VALUES));
  }
  PetscCall(MatAssemblyBegin(system->A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(system->A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A fallback with no type is none. A mistake of the user's is no refusal. */
static PetscErrorCode CheckRefusals(void)
{
  CompositeSystem system;
  PetscInt        iterations = 0;
  KSP             ksp;
  PC              pc, fallback;

  PetscFunctionBeginUser;
  PetscCall(AssembleTangle(&system));
  PetscCall(CreateKSP("", &ksp, &pc));
  PetscCall(PCFMMGetFallbackPC(pc, &fallback));
  PetscCall(KSPSetFromOptions(ksp));
  PetscCall(KSPSetOperators(ksp, system.A, system.A));
  ExpectError(PCSetUp(pc), "no lattice");
  PetscCall(PCSetType(fallback, PCREDUNDANT));
  for (int transpose = 0; transpose < 2; transpose++)
    PetscCall(Solve(ksp, &system, (PetscBool)transpose, "since PCFMM refuses it: Pmat is no lattice"));
  PetscCall(PCFMMGetEstimate(pc, &iterations, NULL));
  Expect(iterations == -1, "A refused matrix has an estimate");
  PetscCall(MatSetValue(system.A, 0, 0, 0, INSERT_VALUES));
  PetscCall(MatAssemblyBegin(system.A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(system.A, MAT_FINAL_ASSEMBLY));
  PetscCall(PCSetType(fallback, PCGAMG));
  ExpectError(PCSetUp(pc), "its fallback must be lu");
  PetscCall(PCFMMSetGrid(pc, 7, 11, 1));
  ExpectError(PCFMMGetEstimate(pc, NULL, NULL), "no multiple");
  PetscCall(KSPDestroy(&ksp));
  PetscCall(PopOptions());
  PetscCall(CompositeSystemReset(&system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A preconditioner that is kept while the matrix changes is far worse than expected. One that is a little worse stays. */
static PetscErrorCode CheckReview(double contrast, const char first[], const char second[])
{
  Composite       changed = rough;
  CompositeSystem system;
  KSP             ksp;
  PC              pc;

  PetscFunctionBeginUser;
  changed.contrast = contrast;
  PetscCall(CreateKSP(LU " -ksp_type cg", &ksp, &pc));
  PetscCall(SolveComposite(ksp, &plain, "is kept from"));
  PetscCall(KSPSetReusePreconditioner(ksp, PETSC_TRUE));
  PetscCall(CompositeAssemble(PETSC_COMM_WORLD, &changed, &system));
  PetscCall(KSPSetOperators(ksp, system.A, system.A));
  PetscCall(Solve(ksp, &system, PETSC_FALSE, first));
  PetscCall(Solve(ksp, &system, PETSC_FALSE, second));
  PetscCall(KSPDestroy(&ksp));
  PetscCall(PopOptions());
  PetscCall(CompositeSystemReset(&system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

typedef struct {
  PetscInt  setUps, points;
  PetscReal first;
} Record;

static PetscErrorCode CountSetUp(PC pc)
{
  Record *record;

  PetscFunctionBeginUser;
  PetscCall(PCShellGetContext(pc, &record));
  record->setUps++;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode NotePoints(PC pc, PetscInt dim, PetscInt count, PetscReal x[])
{
  Record *record;

  PetscFunctionBeginUser;
  PetscCall(PCShellGetContext(pc, &record));
  *record = (Record){record->setUps, dim * count, x[0]};
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Copy(PETSC_UNUSED PC pc, Vec x, Vec y)
{
  return VecCopy(x, y);
}

static PetscErrorCode Vanish(PETSC_UNUSED PC pc, PETSC_UNUSED Vec x, Vec y)
{
  return VecSet(y, 0);
}

/* With no preconditioner CG does not converge in time, so PCFMM takes the matrix back. A transpose that gives zero is an error. */
static PetscErrorCode CheckFailures(void)
{
  Composite          mild = rough;
  CompositeSystem    system;
  KSPConvergedReason reason;
  KSP                ksp;
  PC                 pc, fallback;
  Vec                x;

  PetscFunctionBeginUser;
  mild.contrast = 1e5;
  PetscCall(CompositeAssemble(PETSC_COMM_WORLD, &mild, &system));
  PetscCall(VecDuplicate(system.b, &x));
  PetscCall(CreateKSP("-pc_fmm_fallback_pc_type shell -ksp_type cg -ksp_max_it 1500", &ksp, &pc));
  PetscCall(PCFMMGetFallbackPC(pc, &fallback));
  PetscCall(PCShellSetApply(fallback, Copy));
  PetscCall(PCShellSetApplyTranspose(fallback, Vanish));
  PetscCall(KSPSetOperators(ksp, system.A, system.A));
  ExpectError(PCApplyTranspose(pc, system.b, x), "gives zero");
  PetscCall(KSPSolve(ksp, system.b, x));
  PetscCall(KSPGetConvergedReason(ksp, &reason));
  Expect(reason < 0, "The fallback was to fail");
  PetscCall(Solve(ksp, &system, PETSC_FALSE, "since a solve with the fallback failed"));
  PetscCall(VecDestroy(&x));
  PetscCall(KSPDestroy(&ksp));
  PetscCall(PopOptions());
  PetscCall(CompositeSystemReset(&system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A shell records what it gets. It is set up once for each matrix, and not while the user keeps the preconditioner. */
static PetscErrorCode CheckInputs(void)
{
  const Operator op     = {.name = "rough", "D", .coefficient = Rough, .parameter = {1e8}};
  Record         record = {0};
  const char    *prefix;
  System         system;
  PC             pc, fallback;

  PetscFunctionBeginUser;
  PetscCall(SystemCreate(&(Problem){.n = {40, 37, 1}, 1, &op, DM_ON_PC}, 0, &system));
  PetscCall(KSPGetPC(system.ksp, &pc));
  PetscCall(PCSetOptionsPrefix(pc, "outer_"));
  PetscCall(PCFMMGetFallbackPC(pc, &fallback));
  PetscCall(PCSetType(fallback, PCSHELL));
  PetscCall(PCShellSetContext(fallback, &record));
  PetscCall(PCShellSetSetUp(fallback, CountSetUp));
  PetscCall(PCShellSetApply(fallback, Copy));
  PetscCall(PetscObjectComposeFunction((PetscObject)fallback, "PCSetCoordinates_C", NotePoints));
  PetscCall(PCSetCoordinates(pc, 2, 1, (PetscReal[]){0.5, 2}));
  for (int step = 0; step < 3; step++) {
    PetscCall(PCSetReusePreconditioner(pc, (PetscBool)(step == 2)));
    PetscCall(MatScale(system.A, 2));
    for (int again = 0; again < 2; again++) PetscCall(PCApply(pc, system.b, system.x));
  }
  PetscCall(PCGetOptionsPrefix(fallback, &prefix));
  Expect(record.setUps == 2 && record.points == 2 && record.first == 0.5, "%d set-ups, %d coordinates", (int)record.setUps,
         (int)record.points);
  Expect(fallback->dm == system.dm && fallback->mat == system.A && fallback->pmat == system.A, "The fallback lacks the DM or the matrices");
  Expect(!strcmp(prefix, "outer_pc_fmm_fallback_"), "The prefix is %s", prefix);
  PetscCall(PetscObjectComposeFunction((PetscObject)fallback, "PCSetCoordinates_C", NULL));
  PetscCall(SystemDestroy(&system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunTest(void)
{
  PetscFunctionBeginUser;
  PetscCall(CheckChoices());
  PetscCall(CheckRefusals());
  PetscCall(CheckReview(1e3, "will go to the fallback, redundant, since a solve was far worse", "is handed to"));
  PetscCall(CheckReview(2, "is kept from", "is kept from"));
  PetscCall(CheckFailures());
  PetscCall(CheckInputs());
  PetscFunctionReturn(PETSC_SUCCESS);
}
