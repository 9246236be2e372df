/* The property test's second family: random composites, waves and numberings under PETSc's default tolerance, norm and side. A solve that
   reports convergence must be within 1e-3 of LU. A hard one may end as diverged instead, but a mild one may not, and nor may many.
   -seed and -count choose the cases, and -print describes each. */
#include "support/composite.h"
#include "support/dice.h"

/* The share of the cases that may end as diverged. */
#define MOST_DIVERGED 0.25

static PetscBool OneIn(Dice *dice, PetscInt cases)
{
  return (PetscBool)!Roll(dice, cases);
}

/* A value in one of so many cases, and else zero. */
static double Seldom(Dice *dice, PetscInt cases, double low, double high)
{
  return OneIn(dice, cases) ? LogUniform(dice, low, high) : 0;
}

static void DrawGrid(Dice *dice, Composite *composite)
{
  const PetscInt dim = OneIn(dice, 4) ? 3 : 2, thin = dim == 2 && OneIn(dice, 6) ? Roll(dice, 2) : -1;

  for (PetscInt a = 0; a < 3; a++) {
    const PetscBool periodic = OneIn(dice, 7);

    composite->n[a] = (PetscInt)(a >= dim    ? 1
                                 : dim == 3  ? LogUniform(dice, 5, 14)
                                 : a == thin ? Between(dice, 3, 9)
                                 : thin >= 0 ? LogUniform(dice, 50, 300)
                                             : LogUniform(dice, 12, 64));
    for (PetscInt side = 0; side < 2 && a < dim; side++) composite->faces[2 * a + side] = (char)(periodic ? 'P' : "DDNNR"[Roll(dice, 5)]);
  }
}

static void DrawMaterials(Dice *dice, Composite *composite)
{
  const Pattern   pattern = (Pattern)Roll(dice, PATTERNS);
  const PetscBool regular = (PetscBool)(pattern == CHECKERS || pattern == BEDS || pattern == BAFFLES);

  composite->pattern  = pattern;
  composite->count    = regular ? 2 + Roll(dice, 5) : (PetscInt)LogUniform(dice, pattern == FOAM ? 3 : 1, 40);
  composite->width    = (PetscInt)LogUniform(dice, 1, pattern == GRAINS || pattern == TILES ? 9 : 3);
  composite->size     = pattern == BEDS && OneIn(dice, 2) ? 0 : LogUniform(dice, 0.05, 0.4);
  composite->contrast = pattern == UNIFORM ? 1 : pow(10, Between(dice, -9, 9));
  composite->filling =
      pattern < SPECKLE && pattern != CHECKERS && pattern != FOAM && OneIn(dice, 4) ? (Filling)(1 + Roll(dice, 3)) : CONDUCTING;
  composite->noise      = Seldom(dice, 3, 1e-6, 0.3);
  composite->ripple     = Seldom(dice, 8, 0.05, 0.9);
  composite->arithmetic = OneIn(dice, 6);
  composite->anisotropy = Seldom(dice, 10, 1e-2, 1e2);
  composite->stretch    = Seldom(dice, 7, 2, 50);
  composite->wind       = Seldom(dice, 20, 0.1, 10);
}

/* Waves need a uniform grid, with several nodes to a wavelength in both materials. */
static void DrawWaves(Dice *dice, Composite *composite)
{
  composite->contrast   = pow(composite->contrast, 0.04);
  composite->anisotropy = composite->stretch = composite->wind = composite->ripple = 0;
  composite->shift = -PetscSqr(LogUniform(dice, 0.05, 0.5) * (double)composite->n[0]);
}

/* A mask with narrow throats cannot be followed once it is shuffled. */
static Composite DrawComposite(Dice *dice)
{
  Composite composite = {.seed = dice->seed};

  DrawGrid(dice, &composite);
  DrawMaterials(dice, &composite);
  composite.shift = Seldom(dice, 5, 1e-2, 1e4);
  composite.swing = Seldom(dice, 25, 1e-2, 10);
  if (OneIn(dice, 10)) DrawWaves(dice, &composite);
  composite.penalty      = Seldom(dice, 25, 1e10, 1e20);
  composite.scale        = OneIn(dice, 8) ? Signed(dice, LogUniform(dice, 1e-4, 1e6)) : 1;
  composite.unitDiagonal = OneIn(dice, 20);
  composite.shuffled     = (PetscBool)(!composite.filling && OneIn(dice, 5));
  composite.source       = (Source)Roll(dice, SOURCES);
  composite.balanced     = (PetscBool)(!composite.unitDiagonal && composite.penalty == 0 && OneIn(dice, 15));
  if (OneIn(dice, 20)) {
    composite.tide = LogUniform(dice, 1e-3, 10);
    if (composite.shift == 0) composite.shift = Seldom(dice, 2, 1e-7, 1e-2);
  }
  return composite;
}

/* A penalty swamps the residual that FGMRES measures, and the energy that MINRES does, with any preconditioner. */
static const char *DrawMethod(Dice *dice, const Composite *composite)
{
  const PetscBool symmetric = (PetscBool)(composite->filling != HELD && composite->wind == 0 && !composite->unitDiagonal);
  const PetscBool definite  = (PetscBool)(PetscRealPart(composite->shift) >= 0 && composite->swing == 0 && composite->tide == 0);
  const PetscInt  roll      = Roll(dice, 12);

  if (roll < 4) return symmetric && definite ? "cg" : "gmres";
  if (roll < 6) return composite->penalty > 0 ? "gmres" : symmetric && (roll == 4 || !definite) ? "minres" : "fgmres";
  return roll == 6 ? "bcgs" : "gmres";
}

static PetscBool IsMild(const Composite *composite)
{
  return (PetscBool)(!composite->filling && fabs(log10(composite->contrast)) < 1 && PetscRealPart(composite->shift) >= 0 &&
                     !composite->unitDiagonal);
}

typedef struct {
  PetscInt wrong, diverged;
} Tally;

static PetscErrorCode Check(MPI_Comm comm, Dice *dice, PetscBool print, Tally *tally)
{
  const Composite composite = DrawComposite(dice);
  CompositeSystem system;
  Outcome         outcome;
  char            options[64];

  PetscFunctionBeginUser;
  PetscCall(PetscSNPrintf(options, sizeof(options), "-ksp_type %s -ksp_max_it 300", DrawMethod(dice, &composite)));
  PetscCall(CompositeAssemble(comm, &composite, &system));
  PetscCall(CompositeSolve(&system, options, &outcome));
  PetscCall(CompositeSystemReset(&system));
  const PetscBool wrong = (PetscBool)(outcome.reason > 0 ? outcome.error > 1e-3 + 10 * outcome.doubt : IsMild(&composite));

  tally->wrong += (PetscInt)wrong;
  tally->diverged += outcome.reason < 0;
  if (!wrong && !print) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscPrintf(comm, "Seed %d%s: %s in %d iterations, %.1e from LU, %s\n", (int)dice->seed, wrong ? " FAILS" : "",
                        KSPConvergedReasons[outcome.reason], (int)outcome.iterations, (double)outcome.error, options));
  PetscCall(CompositeDescribe(comm, &composite));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunTest(void)
{
  PetscInt  first = 0, count = 100;
  PetscBool print = PETSC_FALSE;
  Tally     tally = {0};

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-seed", &first, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-count", &count, NULL));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-print", &print, NULL));
  for (PetscInt seed = first; seed < first + count; seed++) {
    const PetscErrorCode error = Check(PETSC_COMM_WORLD, &(Dice){seed, 0}, print, &tally);

    if (error) PetscCall(PetscPrintf(PETSC_COMM_SELF, "Seed %" PetscInt_FMT " FAILS with an error\n", seed));
    PetscCall(error);
  }
  Expect(!tally.wrong, "%" PetscInt_FMT " of %" PetscInt_FMT " cases failed", tally.wrong, count);
  Expect((double)tally.diverged <= MOST_DIVERGED * (double)count + 3, "%" PetscInt_FMT " of %" PetscInt_FMT " cases diverged",
         tally.diverged, count);
  PetscFunctionReturn(PETSC_SUCCESS);
}
