/* A set-up with new values keeps the grid and the operators that have not changed, and its solves are as right as those of a new PC. */
#include "pc/pcfmm.h"
#include "support/composite.h"

/* What a step may keep of the last. */
enum { PLACES = 1, GREEN = 2, EQUATION = 4 };

typedef struct {
  const char *name;
  Composite   composite;
  double      size, scale, shift; /* of the second step, unless zero */
  int         kept;
} Case;

static const Case cases[] = {
    {"scaled", {{40, 33, 1}, 0, "DNDN", .contrast = 1, .shuffled = PETSC_TRUE}, .scale = 3, .kept = PLACES | GREEN | EQUATION},
    {"shifted", {{40, 33, 1}, 0, "DNDN", .contrast = 1, .shift = 1, .shuffled = PETSC_TRUE}, .shift = 300, .kept = PLACES},
    {"growing drop", {{48, 48, 1}, 1, "DDDD", BALLS, 1, 0, 0.2, 100, .shuffled = PETSC_TRUE}, .size = 0.22, .kept = PLACES | GREEN},
    {"stretched", {{40, 33, 1}, 0, "DNDN", .contrast = 1, .stretch = 5}, .scale = 3, .kept = GREEN},
    {"stretched and shifted", {{40, 33, 1}, 0, "DNDN", .contrast = 1, .stretch = 5, .shift = 1}, .shift = 300},
    {"stretched drop", {{48, 48, 1}, 1, "DDDD", BALLS, 1, 0, 0.1, 100, .stretch = 3}, .scale = 3, .kept = GREEN | EQUATION},
    {"stretched growing drop", {{48, 48, 1}, 1, "DDDD", BALLS, 1, 0, 0.1, 100, .stretch = 3}, .size = 0.13, .kept = GREEN},
    {"grounded electrode", {{48, 48, 1}, 1, "NNNN", BALLS, 1, 0, 0.1, 1, HELD, .stretch = 3}, .size = 0.14},
    {"rippled", {{40, 33, 1}, 0, "DNDN", .contrast = 1, .ripple = 0.5}, .scale = 3},
    {"growing hole", {{14, 13, 12}, 1, "DDNNDD", BALLS, 1, 0, 0.2, 1, .filling = HELD}, .size = 0.3, .kept = GREEN},
};

typedef struct {
  const void *places, *green, *equation;
} Parts;

/* The new parts are made while the last ones exist, so equal addresses mean the same part. */
static PetscErrorCode Step(KSP ksp, const char name[], const Composite *composite, Parts *parts)
{
  CompositeSystem    system;
  KSPConvergedReason reason;
  Outcome            outcome;
  Vec                x;
  PC                 pc;

  PetscFunctionBeginUser;
  PetscCall(CompositeAssemble(PETSC_COMM_WORLD, composite, &system));
  PetscCall(VecDuplicate(system.b, &x));
  PetscCall(KSPSetOperators(ksp, system.A, system.A));
  PetscCall(KSPSolve(ksp, system.b, x));
  PetscCall(KSPGetConvergedReason(ksp, &reason));
  PetscCall(KSPGetIterationNumber(ksp, &outcome.iterations));
  PetscCall(CompositeCompareWithLU(&system, PETSC_FALSE, x, &outcome));
  Expect(reason > 0 && outcome.iterations <= 11 && outcome.error < 5e-5, "%s: %s in %d iterations, %g from LU", name,
         KSPConvergedReasons[reason], (int)outcome.iterations, (double)outcome.error);
  PetscCall(KSPGetPC(ksp, &pc));
  const Solver *solver = &((const PC_FMM *)pc->data)->plain.guard.solver;

  *parts = (Parts){solver->embedding.place, solver->fields.model[0]->green, solver->fields.model[0]->equation};
  PetscCall(VecDestroy(&x));
  PetscCall(CompositeSystemReset(&system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* It goes to the second matrix and back. */
static PetscErrorCode Check(const Case *c)
{
  Composite second = c->composite;
  Parts     last = {0}, now = {0};
  KSP       ksp;
  PC        pc;

  PetscFunctionBeginUser;
  if (c->size > 0) second.size = c->size;
  if (c->scale > 0) second.scale = c->scale;
  if (c->shift > 0) second.shift = c->shift;
  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCFMM));
  PetscCall(KSPSetFromOptions(ksp));
  for (int step = 0; step < 3; step++, last = now) {
    PetscCall(Step(ksp, c->name, step % 2 ? &second : &c->composite, &now));
    const int kept = (now.places && now.places == last.places ? PLACES : 0) | (now.green == last.green ? GREEN : 0) |
                     (now.equation && now.equation == last.equation ? EQUATION : 0);

    Expect(!step || kept == c->kept, "%s: step %d has kept %d, not %d", c->name, step, kept, c->kept);
  }
  PetscCall(KSPDestroy(&ksp));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunTest(void)
{
  PetscFunctionBeginUser;
  for (PetscInt c = 0; c < LENGTH(cases); c++) PetscCall(Check(&cases[c]));
  PetscFunctionReturn(PETSC_SUCCESS);
}
