/* Random problems under random solvers on random numbers of ranks. Each must converge, with the residual that the KSP claims, to the
   solution by LU. -seed and -count choose the cases, and -print describes each. */
#include "support/dice.h"
#include "support/problem.h"

#define RTOL 1e-10

/* One way in which an operator is not a constant stencil, or none. */
static void DrawVariation(Dice *dice, Operator *op)
{
  Field *const coefficients[] = {SmoothContrast, Hills, Slope, Jump, Rough};

  switch (Roll(dice, 8)) {
  case 0:
    op->name      = "stretched";
    op->stretch   = LogUniform(dice, 0.3, 3);
    op->pointwise = (PetscBool)Roll(dice, 2);
    break;
  case 1:
  case 2:
    op->name         = "variable";
    op->coefficient  = coefficients[Roll(dice, LENGTH(coefficients))];
    op->parameter[0] = LogUniform(dice, 1e-3, 1e3);
    op->noise        = Roll(dice, 4) ? 0 : LogUniform(dice, 1e-9, 1e-5);
    break;
  case 3:
    op->name  = "rotated";
    op->shear = Signed(dice, LogUniform(dice, 0.1, 0.9));
    if (op->scheme == CELL_CENTRED) op->scheme = Q1;
    break;
  default:
    op->name = "constant";
  }
}

/* Something always holds the constants, so that LU has an answer. */
static Operator DrawOperator(Dice *dice, const Problem *problem, char faces[7])
{
  Field *const   solids[] = {NULL, NULL, NULL, LShape, Disc, Holes};
  const PetscInt dim      = ProblemDimension(problem);
  Operator       op       = {.faces = faces, .scheme = (Scheme)Roll(dice, 3), .parameter = {0, 2}};

  DrawVariation(dice, &op);
  op.penalty = Roll(dice, 5) ? 0 : LogUniform(dice, 1e4, 1e30);
  for (PetscInt a = 0; a < 3; a++) {
    const PetscBool periodic = (PetscBool)(problem->n[a] > 2 && op.stretch == 0 && !Roll(dice, 5));
    const PetscInt  kinds    = op.scheme == CELL_CENTRED && problem->n[a] > 4 ? 6 : 4;

    for (PetscInt side = 0; side < 2; side++)
      faces[2 * a + side] = (char)(periodic ? PERIODIC : (op.penalty > 0 ? "BBNRGH" : "DENRGH")[Roll(dice, kinds)]);
    op.spacing[a] = Roll(dice, 2) ? 1 : LogUniform(dice, 1, 10);
  }
  op.solid       = dim > 1 ? solids[Roll(dice, LENGTH(solids))] : NULL;
  op.keepColumns = (PetscBool)!Roll(dice, 3);
  op.scale       = Signed(dice, LogUniform(dice, 1e-2, 1e2));
  op.wallScale   = copysign(LogUniform(dice, 1e-2, 1e2), Roll(dice, 4) ? op.scale : -op.scale);
  faces[6]       = 0;
  if (Roll(dice, 3) == 0 || (PetscInt)strspn(faces, "NPH") >= 2 * dim) op.shift = LogUniform(dice, 1e-2, 1e5);
  return op;
}

typedef struct {
  const char *options;
  PetscBool   symmetric, left; /* whether it needs a symmetric matrix, and whether it measures the preconditioned residual */
} Krylov;

#if PETSC_VERSION_LT(3, 26, 0)
  #define REFINED "-ksp_gmres_cgs_refinement_type refine_always"
#else
  #define REFINED "-ksp_orthogonalization_cgs_refinement_type refine_always"
#endif

static const Krylov krylovs[] = {
    {"cg -ksp_norm_type unpreconditioned", PETSC_TRUE, PETSC_FALSE},
    {"cg -ksp_norm_type preconditioned", PETSC_TRUE, PETSC_TRUE},
    {"minres -ksp_norm_type preconditioned", PETSC_TRUE, PETSC_TRUE},
    {"cr -ksp_norm_type preconditioned", PETSC_TRUE, PETSC_TRUE},
    {"gmres -ksp_pc_side left -ksp_norm_type preconditioned", PETSC_FALSE, PETSC_TRUE},
    {"gmres -ksp_pc_side right -ksp_gmres_restart 200 " REFINED, PETSC_FALSE, PETSC_FALSE},
    {"fgmres -ksp_gmres_restart 100 " REFINED, PETSC_FALSE, PETSC_FALSE},
    {"gcr -ksp_gcr_restart 100", PETSC_FALSE, PETSC_FALSE},
    {"bcgs -ksp_pc_side left -ksp_norm_type preconditioned", PETSC_FALSE, PETSC_TRUE},
    {"richardson -ksp_norm_type preconditioned", PETSC_FALSE, PETSC_TRUE},
};

/* Each of these is linear if PCFMM is, and has the whole matrix on any number of ranks. */
static const char *const nestings[] = {
    "fmm",
    "fmm",
    "fmm",
    "composite -pc_composite_pcs fmm",
    "ksp -ksp_ksp_type preonly -ksp_pc_type fmm",
    "bjacobi -pc_bjacobi_blocks 1 -sub_pc_type fmm -sub_ksp_type richardson -sub_ksp_max_it 1 -sub_ksp_convergence_test skip",
    "fieldsplit -pc_fieldsplit_type additive -fieldsplit_pc_type fmm -fieldsplit_0_pc_type fmm -fieldsplit_1_pc_type fmm",
};

/* The first of those in which PCFMM lies within another PC. */
#define FIRST_NESTED 3

/* A penalty swamps the plain residual, which then says nothing of the other rows, and so it does the energy that MINRES measures. MINRES
   needs a positive preconditioner, and only a PCFMM that it owns knows that. */
static PetscErrorCode DrawSolver(Dice *dice, const Problem *problem, PetscInt nesting, const System *system, const Krylov **krylov,
                                 char options[], size_t room)
{
  PetscBool symmetric = PETSC_FALSE, penalised = PETSC_FALSE, fits;
  PetscReal least;

  PetscFunctionBeginUser;
  PetscCall(SystemSuitsCG(system, &symmetric));
  PetscCall(MatGetDiagonal(system->A, system->x));
  PetscCall(VecMin(system->x, NULL, &least));
  for (PetscInt f = 0; f < problem->fields; f++) penalised = (PetscBool)(penalised || problem->field[f].penalty > 0);
  do {
    *krylov = &krylovs[Roll(dice, symmetric && Roll(dice, 2) ? 4 : LENGTH(krylovs))];
    fits    = (PetscBool)((symmetric || !(*krylov)->symmetric) && ((*krylov)->left || !penalised));
    if (penalised && strstr((*krylov)->options, "minres")) fits = PETSC_FALSE;
    if (nesting >= FIRST_NESTED && strstr((*krylov)->options, "richardson")) fits = PETSC_FALSE;
    if (nesting >= FIRST_NESTED && least < 0 && strstr((*krylov)->options, "minres")) fits = PETSC_FALSE;
    if (least < 0 && strstr((*krylov)->options, "cr -") == (*krylov)->options) fits = PETSC_FALSE;
  } while (!fits);
  PetscCall(PetscSNPrintf(options, room, "-ksp_type %s -pc_type %s", (*krylov)->options, nestings[nesting]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The true residual, over the one that was asked for plus what rounding leaves in a product with A and in any apply of its inverse. */
static PetscErrorCode ResidualOverClaim(const System *system, PetscReal condition, PetscReal *ratio)
{
  PetscReal residual, norm, terms;
  Vec       r;

  PetscFunctionBeginUser;
  PetscCall(VecDuplicate(system->b, &r));
  PetscCall(MatResidual(system->A, system->b, system->x, r));
  PetscCall(VecNorm(r, NORM_2, &residual));
  PetscCall(VecNorm(system->b, NORM_2, &norm));
  PetscCall(MatGetDiagonal(system->A, r));
  PetscCall(VecPointwiseMult(r, r, system->x));
  PetscCall(VecNorm(r, NORM_2, &terms));
  *ratio = residual / ((RTOL + 1e-16 * PetscMin(condition, 1e7)) * norm + 1e-13 * terms);
  PetscCall(VecDestroy(&r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The greatest diagonal over the least. */
static PetscErrorCode Spread(const System *system, PetscReal *spread)
{
  PetscReal least, most;
  Vec       diagonal;

  PetscFunctionBeginUser;
  PetscCall(VecDuplicate(system->b, &diagonal));
  PetscCall(MatGetDiagonal(system->A, diagonal));
  PetscCall(VecAbs(diagonal));
  PetscCall(VecMin(diagonal, NULL, &least));
  PetscCall(VecMax(diagonal, NULL, &most));
  *spread = most / least;
  PetscCall(VecDestroy(&diagonal));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A small preconditioned residual means a small error, though that of BiCGStab drifts. A plain one hides the error in the rows with the
   least diagonal. */
static PetscReal AllowedError(const Krylov *krylov, PetscReal spread)
{
  return !krylov->left ? PetscMax(1e-4, 10 * RTOL * spread) : strstr(krylov->options, "bcgs") ? 1e-5 : 1e-6;
}

static PetscErrorCode Solve(const Problem *problem, const char options[], System *system)
{
  PC pc;

  PetscFunctionBeginUser;
  PetscCall(PushOptions(options));
  PetscCall(KSPDestroy(&system->ksp));
  PetscCall(KSPCreate(problem->comm, &system->ksp));
  PetscCall(KSPSetOperators(system->ksp, system->A, system->A));
  PetscCall(KSPSetTolerances(system->ksp, RTOL, 0, 1e10, strstr(options, "-ksp_type richardson") ? 20000 : 1000));
  PetscCall(KSPGetPC(system->ksp, &pc));
  if (problem->attachment == DM_ON_PC) PetscCall(PCSetDM(pc, system->dm));
  PetscCall(KSPSetFromOptions(system->ksp));
  PetscCall(KSPSolve(system->ksp, system->b, system->x));
  PetscCall(PopOptions());
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Describe(const Problem *problem, const char options[])
{
  PetscFunctionBeginUser;
  PetscCall(PetscPrintf(problem->comm, "  %d x %d x %d, %s\n", (int)problem->n[0], (int)problem->n[1], (int)problem->n[2], options));
  for (const Operator *op = problem->field; op < problem->field + problem->fields; op++)
    PetscCall(PetscPrintf(
        problem->comm,
        "  %s, faces %s, scheme %d, spacings %.2g %.2g %.2g, shift %.2g, penalty %.2g, stretch %.2g, shear %.2g, contrast %.2g%s%s%s\n",
        op->name, op->faces, (int)op->scheme, op->spacing[0], op->spacing[1], op->spacing[2], op->shift, op->penalty, op->stretch,
        op->shear, op->parameter[0],
        op->coefficient == Rough  ? " rough"
        : op->coefficient == Jump ? " jump"
                                  : "",
        op->solid ? ", solid" : "", op->pointwise ? ", pointwise" : ""));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A constant stencil has an exact model, unless the grid is so thin that walls and obstacles hide the stencil. The model of a periodic
   line lacks one link, which only a Krylov method makes up for at once. */
static PetscInt MostIterations(const Problem *problem, const char options[])
{
  const PetscInt dim  = ProblemDimension(problem);
  PetscInt       most = strstr(options, "-ksp_type richardson") ? 25 : 12;

  for (PetscInt a = 0; a < dim && dim > 1; a++)
    if (problem->n[a] <= (problem->field[0].solid || problem->field[problem->fields - 1].solid ? 10 : 6))
      most = strstr(options, "-ksp_type richardson") ? 200 : 50;
  for (const Operator *op = problem->field; op < problem->field + problem->fields; op++)
    if (strcmp(op->name, "constant") != 0 || (dim == 1 && op->faces[0] == PERIODIC && strstr(options, "-ksp_type richardson")))
      most = PETSC_MAX_INT;
  return most;
}

static PetscErrorCode Check(Dice *dice, const Problem *problem, PetscInt nesting, PetscBool print, PetscInt *failures)
{
  System             system;
  const Krylov      *krylov = NULL;
  char               options[512];
  KSPConvergedReason reason;
  PetscInt           iterations;
  PetscReal          error = 0, ratio = 0, spread = 1;

  PetscFunctionBeginUser;
  PetscCall(SystemCreate(problem, dice->seed, &system));
  PetscCall(DrawSolver(dice, problem, nesting, &system, &krylov, options, sizeof(options)));
  PetscCall(Solve(problem, options, &system));
  PetscCall(KSPGetConvergedReason(system.ksp, &reason));
  PetscCall(KSPGetIterationNumber(system.ksp, &iterations));
  if (reason > 0) PetscCall(SystemCompareWithLU(&system, &error));
  PetscCall(Spread(&system, &spread));
  if (reason > 0 && !krylov->left)
    PetscCall(ResidualOverClaim(&system, spread * (PetscReal)PetscSqr(PetscMax(problem->n[0], problem->n[1])), &ratio));
  const PetscBool failed =
      (PetscBool)(reason <= 0 || iterations > MostIterations(problem, options) || error > AllowedError(krylov, spread) || ratio > 1.1);

  *failures += failed ? 1 : 0;
  if (failed || print) {
    PetscCall(PetscPrintf(problem->comm,
                          "Seed %" PetscInt_FMT "%s: %s in %" PetscInt_FMT " iterations, %.1e from LU, residual %.2g of the claim\n",
                          dice->seed, failed ? " FAILS" : "", KSPConvergedReasons[reason], iterations, (double)error, (double)ratio));
    PetscCall(Describe(problem, options));
  }
  PetscCall(SystemDestroy(&system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode DrawAndCheck(PetscInt seed, PetscBool print, PetscInt *failures)
{
  const double   longest[3] = {3000, 120, 22};
  Dice           dice       = {seed, 0};
  const PetscInt dim = Roll(&dice, 8) ? 2 + !Roll(&dice, 3) : 1, fields = Roll(&dice, 4) ? 1 : 2;
  char           faces[2][7];
  Operator       op[2];
  Problem        problem = {.n = {1, 1, 1}, fields, op, (Attachment)Roll(&dice, 3)};
  PetscMPIInt    rank, size;

  PetscFunctionBeginUser;
  for (PetscInt a = 0; a < dim; a++) problem.n[a] = (PetscInt)LogUniform(&dice, 2, longest[dim - 1]);
  for (PetscInt f = 0; f < fields; f++) op[f] = DrawOperator(&dice, &problem, faces[f]);
  PetscCallMPI(MPI_Comm_rank(PETSC_COMM_WORLD, &rank));
  PetscCallMPI(MPI_Comm_size(PETSC_COMM_WORLD, &size));
  size                   = 1 + (PetscMPIInt)Roll(&dice, size);
  const PetscInt nesting = Roll(&dice, LENGTH(nestings) - (fields == 1));

  /* A DMDA has no empty ranks, and a PC within another does not always learn of its ordering. */
  if ((size > 1 && nesting >= FIRST_NESTED) || size > problem.n[0] || (dim > 1 && size > problem.n[1])) problem.attachment = NO_DM;
  PetscCallMPI(MPI_Comm_split(PETSC_COMM_WORLD, rank < size, rank, &problem.comm));
  if (rank < size) PetscCall(Check(&dice, &problem, nesting, print, failures));
  PetscCallMPI(MPI_Comm_free(&problem.comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunTest(void)
{
  PetscInt  first = 0, count = 150, failures = 0;
  PetscBool print = PETSC_FALSE;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-seed", &first, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-count", &count, NULL));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-print", &print, NULL));
  for (PetscInt seed = first; seed < first + count; seed++) {
    const PetscErrorCode error = DrawAndCheck(seed, print, &failures);

    if (error) PetscCall(PetscPrintf(PETSC_COMM_SELF, "Seed %" PetscInt_FMT " FAILS with an error\n", seed));
    PetscCall(error);
  }
  Expect(!failures, "%" PetscInt_FMT " of %" PetscInt_FMT " cases failed", failures, count);
  PetscFunctionReturn(PETSC_SUCCESS);
}
