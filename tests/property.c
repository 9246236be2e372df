/* Random problems on random numbers of ranks, each against LU. -seed and -count choose them. */
#include "support/problem.h"

typedef struct {
  PetscInt seed, draws;
} Dice;

static PetscInt Roll(Dice *dice, PetscInt sides)
{
  return (PetscInt)(Uniform(dice->seed, dice->draws++) * (double)sides);
}

static double LogUniform(Dice *dice, double low, double high)
{
  return low * pow(high / low, Uniform(dice->seed, dice->draws++));
}

static double Signed(Dice *dice, double magnitude)
{
  return Roll(dice, 2) ? magnitude : -magnitude;
}

/* Something always holds the constants, so that LU has an answer. */
static Operator DrawOperator(Dice *dice, const PetscInt n[3], char faces[7])
{
  Field *const solids[] = {NULL, NULL, LShape, Disc, Holes};
  Operator     op       = {.faces = faces, .scheme = (Scheme)Roll(dice, 3), .parameter = {0, 2}};

  for (PetscInt a = 0; a < 3; a++) {
    const PetscBool periodic = (PetscBool)(n[a] > 2 && !Roll(dice, 5));

    for (PetscInt side = 0; side < 2; side++)
      faces[2 * a + side] = (char)(periodic ? PERIODIC : "DENRGH"[Roll(dice, op.scheme == CELL_CENTRED && n[a] > 4 ? 6 : 4)]);
    op.spacing[a] = Roll(dice, 2) ? 1 : LogUniform(dice, 1, 10);
  }
  op.solid       = solids[Roll(dice, LENGTH(solids))];
  op.keepColumns = (PetscBool)Roll(dice, 2);
  op.scale       = Signed(dice, LogUniform(dice, 1e-2, 1e2));
  op.wallScale   = Signed(dice, LogUniform(dice, 1e-2, 1e2));
  faces[6]       = 0;
  if (Roll(dice, 3) == 0 || strspn(faces, "NPH") >= 4) op.shift = LogUniform(dice, 1e-2, 1e5);
  return op;
}

static PetscErrorCode Check(const Problem *problem, PetscInt seed)
{
  System    system;
  PetscInt  iterations = 0;
  PetscReal difference = 0;

  PetscFunctionBeginUser;
  PetscCall(SystemCreate(problem, seed, &system));
  PetscCall(SystemSolve(&system, &iterations));
  Expect(iterations <= 5, "Seed %" PetscInt_FMT " takes %" PetscInt_FMT " iterations", seed, iterations);
  PetscCall(KSPSetTolerances(system.ksp, 1e-12, 0, PETSC_DEFAULT, PETSC_DEFAULT));
  PetscCall(KSPSolve(system.ksp, system.b, system.x));
  PetscCall(SystemCompareWithLU(&system, &difference));
  Expect(difference < 1e-7, "Seed %" PetscInt_FMT " differs from LU by %g", seed, (double)difference);
  PetscCall(SystemDestroy(&system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode DrawAndCheck(PetscInt seed)
{
  Dice           dice = {seed, 0};
  const PetscInt dim = 2 + Roll(&dice, 2), fields = Roll(&dice, 4) ? 1 : 2;
  char           faces[2][7];
  Operator       op[2];
  Problem        problem = {.n = {1, 1, 1}, fields, op, (Attachment)Roll(&dice, 3)};
  PetscMPIInt    rank, size;

  PetscFunctionBeginUser;
  for (PetscInt a = 0; a < dim; a++) problem.n[a] = (PetscInt)LogUniform(&dice, 2, dim == 2 ? 120 : 22);
  for (PetscInt f = 0; f < fields; f++) op[f] = DrawOperator(&dice, problem.n, faces[f]);
  PetscCallMPI(MPI_Comm_rank(PETSC_COMM_WORLD, &rank));
  PetscCallMPI(MPI_Comm_size(PETSC_COMM_WORLD, &size));
  size = 1 + (PetscMPIInt)Roll(&dice, size);
  /* A DMDA has no empty ranks. */
  if (size > problem.n[0] || size > problem.n[1]) problem.attachment = NO_DM;
  PetscCallMPI(MPI_Comm_split(PETSC_COMM_WORLD, rank < size, rank, &problem.comm));
  if (rank < size) PetscCall(Check(&problem, seed));
  PetscCallMPI(MPI_Comm_free(&problem.comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunTest(void)
{
  PetscInt first = 0, count = 150;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-seed", &first, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-count", &count, NULL));
  for (PetscInt seed = first; seed < first + count; seed++) PetscCall(DrawAndCheck(seed));
  PetscFunctionReturn(PETSC_SUCCESS);
}
