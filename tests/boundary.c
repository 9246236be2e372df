/* The boundary solve: its steps on walls and among many inclusions, what it keeps within a solve and between set-ups, and many
   right-hand sides. -print lists the counts. */
#include "pc/pcfmm.h"
#include "support/problem.h"

/* Balls on a lattice of parameter[1] along each axis, which conduct parameter[0] times as well as the rest. The first is moved by
   parameter[2]. */
static double Balls(PetscInt dim, const double x[3], const double parameter[3])
{
  double squares = 0, first = 1;

  for (PetscInt a = 0; a < dim; a++) first *= x[a] * parameter[1] < 1;
  for (PetscInt a = 0; a < dim; a++) squares += PetscSqr(fmod(x[a] * parameter[1], 1) - 0.5 - first * parameter[2]);
  return squares < 0.06 ? parameter[0] : 1;
}

static PetscErrorCode GetEquation(KSP ksp, const BEMEquation **equation)
{
  PC pc;

  PetscFunctionBeginUser;
  PetscCall(KSPGetPC(ksp, &pc));
  *equation = ((const PC_FMM *)pc->data)->plain.guard.solver.fields.model[0]->equation;
  PetscFunctionReturn(PETSC_SUCCESS);
}

typedef struct {
  Operator op;
  PetscInt n[3], steps, inclusions; /* the steps are those of all the applies of a solve */
} Case;

static const Case cases[] = {
    {{.name = "square", "D"}, {100, 100, 1}, 6, 0},
    {{.name = "larger square", "D"}, {400, 400, 1}, 7, 0},
    {{.name = "cube", "D", VERTEX_CENTRED}, {21, 21, 21}, 7, 0},
    {{.name = "larger cube", "D", VERTEX_CENTRED}, {46, 46, 46}, 8, 0},
    {{.name = "periodic and Robin", "PPRRPP", CELL_CENTRED}, {24, 22, 20}, 12, 0},
    {{.name = "unequal spacings", "NNGERE", CELL_CENTRED, .spacing = {5.6, 7.9, 1}}, {3, 8, 18}, 25, 0},
    {{.name = "short period, Q1", "PPNEER", .spacing = {1, 1.8, 6.6}}, {5, 20, 9}, 14, 0},
    {{.name = "one inclusion", "E", CELL_CENTRED, .coefficient = Balls, .parameter = {1e4, 1}}, {150, 150, 1}, 13, 1},
    {{.name = "36 inclusions", "E", CELL_CENTRED, .coefficient = Balls, .parameter = {1e4, 6}}, {151, 149, 1}, 19, 36},
    {{.name = "25 inclusions, Q1, singular", "PPNN", .coefficient = Balls, .parameter = {1e3, 5}}, {151, 149, 1}, 19, 25},
    {{.name = "8 inclusions, negative", "ENNNNN", CELL_CENTRED, .scale = -1e3, .coefficient = Balls, .parameter = {1e3, 2}},
     {27, 29, 26},
     18,
     8},
};

/* A monitor runs before the test of convergence, so it does not count the apply that confirms a solve across a jump. */
static PetscErrorCode CountSteps(KSP ksp, PETSC_UNUSED PetscInt iteration, PETSC_UNUSED PetscReal norm, void *steps)
{
  const BEMEquation *equation = NULL;

  PetscFunctionBeginUser;
  PetscCall(GetEquation(ksp, &equation));
  *(PetscInt *)steps = equation->krylov.iterations;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckSteps(const Case *c, PetscBool print)
{
  const Problem      problem  = {.n = {c->n[0], c->n[1], c->n[2]}, 1, &c->op};
  const BEMEquation *equation = NULL;
  System             system;
  PetscInt           iterations = 0, steps = 0;

  PetscFunctionBeginUser;
  PetscCall(SystemCreate(&problem, 1, &system));
  PetscCall(KSPMonitorSet(system.ksp, CountSteps, &steps, NULL));
  PetscCall(SystemSolve(&system, &iterations));
  PetscCall(GetEquation(system.ksp, &equation));
  const PetscInt inclusions = equation->rows->balances.total;

  if (print) PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%-30s %d iterations, %d steps\n", c->op.name, (int)iterations, (int)steps));
  else Expect(iterations <= 4 && steps <= c->steps, "%s: %d iterations, %d steps", c->op.name, (int)iterations, (int)steps);
  Expect(inclusions == c->inclusions, "%s: %d inclusions", c->op.name, (int)inclusions);
  PetscCall(SystemDestroy(&system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Shells of parameter[0] around the middle, parameter[1] of them, with edges smeared over parameter[2]. */
static double Shells(PetscInt dim, const double x[3], const double parameter[3])
{
  double squares = 0;

  for (PetscInt a = 0; a < dim; a++) squares += PetscSqr(x[a] - 0.5);
  const double radius = fmin(sqrt(squares), 0.4), depth = (fabs(fmod(radius * parameter[1] / 0.4, 1) - 0.5) - 0.2) * 0.4 / parameter[1];

  return pow(parameter[0], fmin(fmax(0.5 - depth / parameter[2], 0), 1));
}

/* The boundary equation is nearly singular around a pocket that is all but sealed, and badly scaled by a penalty. */
static PetscErrorCode CheckIllConditioned(PetscBool print)
{
  const Operator ops[] = {
      {.name = "sealed pocket", "E", CELL_CENTRED, .coefficient = Shells, .parameter = {1e-8, 1, 1e-9}},
      {.name = "insulated pocket", "EN", CELL_CENTRED, .shift = 1e-3, .solid = Wall, .insulated = PETSC_TRUE},
      {.name = "nested shells", "RN", CELL_CENTRED, .coefficient = Shells, .parameter = {1e-3, 2, 0.02}},
      {.name = "penalty of 1e8", "B", VERTEX_CENTRED, .penalty = 1e8},
      {.name = "penalty of 1e10", "BN", .penalty = 1e10},
  };

  PetscFunctionBeginUser;
  for (PetscInt i = 0; i < LENGTH(ops); i++) {
    System   system;
    PetscInt iterations = 0;

    PetscCall(PushOptions("-pc_fmm_kernel lattice")); /* weights would take the shells, with no boundary solve */
    PetscCall(SystemCreate(&(Problem){.n = {129, 125, 1}, 1, &ops[i]}, 1, &system));
    PetscCall(PopOptions());
    PetscCall(SystemSolve(&system, &iterations));
    if (print) PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%-30s %d iterations\n", ops[i].name, (int)iterations));
    else Expect(iterations <= 4, "%s: %d iterations", ops[i].name, (int)iterations);
    PetscCall(SystemDestroy(&system));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With tight tolerances one apply is the inverse, and so is its transpose: the balances change no solution. */
static PetscErrorCode CheckExact(void)
{
  const Operator op      = {.name = "inclusions", "EN", CELL_CENTRED, .coefficient = Balls, .parameter = {1e3, 2}};
  const Problem  problem = {.n = {70, 66, 1}, 1, &op};
  System         system;
  PetscReal      difference;
  PC             pc;

  PetscFunctionBeginUser;
  PetscCall(PushOptions("-pc_fmm_tol 1e-10 -pc_fmm_boundary_ksp_rtol 1e-11"));
  PetscCall(SystemCreate(&problem, 1, &system));
  PetscCall(KSPGetPC(system.ksp, &pc));
  for (int transpose = 0; transpose < 2; transpose++) {
    PetscCall((transpose ? PCApplyTranspose : PCApply)(pc, system.b, system.x));
    PetscCall(SystemCompareWithLU(&system, &difference));
    Expect(difference < (transpose ? 2e-6 : 1e-7), "An apply is %g from LU; transposed: %d", (double)difference, transpose);
  }
  PetscCall(SystemDestroy(&system));
  PetscCall(PopOptions());
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Nothing that one solve has learnt reaches the next: the columns of KSPMatSolve() are those of lone solves, to the last bit. */
static PetscErrorCode CheckColumns(const System *system)
{
  PetscInt  rows;
  PetscBool equal;
  Mat       B, X;
  Vec       column;

  PetscFunctionBeginUser;
  PetscCall(VecGetLocalSize(system->b, &rows));
  PetscCall(MatCreateDense(PETSC_COMM_WORLD, rows, PETSC_DECIDE, PETSC_DETERMINE, 3, NULL, &B));
  PetscCall(MatSetRandom(B, NULL));
  PetscCall(MatDenseGetColumnVecWrite(B, 2, &column));
  PetscCall(VecCopy(system->b, column));
  PetscCall(MatDenseRestoreColumnVecWrite(B, 2, &column));
  PetscCall(MatDuplicate(B, MAT_DO_NOT_COPY_VALUES, &X));
  PetscCall(KSPMatSolve(system->ksp, B, X));
  PetscCall(MatDenseGetColumnVecRead(X, 2, &column));
  PetscCall(VecEqual(column, system->x, &equal));
  PetscCall(MatDenseRestoreColumnVecRead(X, 2, &column));
  Expect(equal, "A solve depends on those before it");
  PetscCall(MatDestroy(&B));
  PetscCall(MatDestroy(&X));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CountFound(const System *system, PetscInt *found)
{
  const BEMEquation *equation = NULL;

  PetscFunctionBeginUser;
  PetscCall(GetEquation(system->ksp, &equation));
  *found = BEMInverseCountFound(equation->inverse);
  PetscCall(FMMAllreduce(found, 1, MPIU_INT, MPI_SUM, PETSC_COMM_WORLD));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* When one of 16 inclusions moves, the next set-up finds new terms only around that one. */
static PetscErrorCode CheckMotion(void)
{
  Operator      op      = {.name = "moving", "E", CELL_CENTRED, .coefficient = Balls, .parameter = {1e3, 4}};
  const Problem problem = {.n = {131, 127, 1}, 1, &op, DM_ON_PC, .comm = PETSC_COMM_WORLD};
  System        system;
  PetscInt      iterations = 0, first = 0, second = 0;
  PetscReal     difference;
  Mat           moved;

  PetscFunctionBeginUser;
  PetscCall(SystemCreate(&problem, 1, &system));
  PetscCall(SystemSolve(&system, &iterations));
  PetscCall(CountFound(&system, &first));
  PetscCall(CheckColumns(&system));
  op.parameter[2] = 0.03;
  PetscCall(ProblemAssemble(&problem, system.dm, &moved));
  PetscCall(MatCopy(moved, system.A, DIFFERENT_NONZERO_PATTERN));
  PetscCall(SystemSolve(&system, &iterations));
  PetscCall(CountFound(&system, &second));
  PetscCall(SystemCompareWithLU(&system, &difference));
  Expect(second > 0 && 7 * second < first, "%d terms were found at first, and %d after the move", (int)first, (int)second);
  Expect(iterations <= 4 && difference < 1e-5, "After the move: %d iterations, %g from LU", (int)iterations, (double)difference);
  PetscCall(MatDestroy(&moved));
  PetscCall(SystemDestroy(&system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunTest(void)
{
  PetscBool print = PETSC_FALSE;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-print", &print, NULL));
  for (PetscInt c = 0; c < LENGTH(cases); c++) PetscCall(CheckSteps(&cases[c], print));
  PetscCall(CheckIllConditioned(print));
  PetscCall(CheckExact());
  PetscCall(CheckMotion());
  PetscFunctionReturn(PETSC_SUCCESS);
}
