/* What PETSc expects of a PC: symmetry, transposes, blocks of vectors, new values, resets, other formats, and nesting. */
#include "support/problem.h"

static const Operator plain    = {.name = "plain", "D"},
                      lopsided = {
                          .name = "lopsided", "GHDNPP", CELL_CENTRED, .solid = Holes, .parameter = {0, 2}, .keepColumns = PETSC_TRUE};
static const Operator stretched = {.name = "stretched", "DN", .stretch = 2, .keepColumns = PETSC_TRUE},
                      floating  = {.name = "floating", "N", .shift = 1e-4};

static PetscErrorCode SolveWithin(const System *system, PetscInt most)
{
  PetscInt iterations = 0;

  PetscFunctionBeginUser;
  PetscCall(SystemSolve(system, &iterations));
  Expect(iterations <= most, "%" PetscInt_FMT " iterations, not %" PetscInt_FMT, iterations, most);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* x^T M y against y^T M^T x, or for a symmetric M against y^T M x. A random product may be near zero, so the norms set the scale. */
static PetscErrorCode CheckTranspose(const Problem *problem, PetscBool symmetric)
{
  System      system;
  PC          pc;
  Vec         y, z;
  PetscScalar forward, backward;
  PetscReal   norm[2];

  PetscFunctionBeginUser;
  PetscCall(SystemCreate(problem, 1, &system));
  PetscCall(KSPGetPC(system.ksp, &pc));
  PetscCall(VecDuplicate(system.b, &y));
  PetscCall(VecDuplicate(system.b, &z));
  PetscCall(VecSetRandom(y, NULL));
  PetscCall(PCApply(pc, y, z));
  PetscCall(VecTDot(system.b, z, &forward));
  PetscCall(VecNorm(system.b, NORM_2, &norm[0]));
  PetscCall(VecNorm(z, NORM_2, &norm[1]));
  PetscCall((symmetric ? PCApply : PCApplyTranspose)(pc, system.b, z));
  PetscCall(VecTDot(y, z, &backward));
  Expect(PetscAbsScalar(forward - backward) < 1e-10 * norm[0] * norm[1], "%s: the two products are %g apart", problem->field->name,
         (double)(PetscAbsScalar(forward - backward) / (norm[0] * norm[1])));
  PetscCall(VecDestroy(&y));
  PetscCall(VecDestroy(&z));
  PetscCall(SystemDestroy(&system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Column 0 is zero, and column 1 a right-hand side too large for single precision. */
static PetscErrorCode CheckMatApply(const System *system, PC pc)
{
  Mat       X, Y;
  Vec       column;
  PetscInt  rows;
  PetscReal norm, error;

  PetscFunctionBeginUser;
  PetscCall(VecGetLocalSize(system->b, &rows));
  PetscCall(MatCreateDense(PETSC_COMM_WORLD, rows, PETSC_DECIDE, PETSC_DETERMINE, 2, NULL, &X));
  PetscCall(MatDuplicate(X, MAT_DO_NOT_COPY_VALUES, &Y));
  PetscCall(MatDenseGetColumnVecWrite(X, 1, &column));
  PetscCall(VecAXPBY(column, 1e100, 0, system->b));
  PetscCall(MatDenseRestoreColumnVecWrite(X, 1, &column));
  PetscCall(PCMatApply(pc, X, Y));
  PetscCall(PCApply(pc, system->b, system->x));
  PetscCall(VecNorm(system->x, NORM_2, &norm));
  for (PetscInt j = 1; j >= 0; j--) {
    PetscCall(MatDenseGetColumnVecRead(Y, j, &column));
    PetscCall(VecAXPY(system->x, j ? -1e-100 : 1, column));
    PetscCall(MatDenseRestoreColumnVecRead(Y, j, &column));
    PetscCall(VecNorm(system->x, NORM_2, &error));
    Expect(error < 1e-9 * norm, "Column %" PetscInt_FMT " of PCMatApply() is off by %g", j, (double)(error / norm));
  }
  PetscCall(MatDestroy(&X));
  PetscCall(MatDestroy(&Y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CountEvent(const char name[], int *count)
{
  PetscLogEvent      event;
  PetscEventPerfInfo info;

  PetscFunctionBeginUser;
  PetscCall(PetscLogEventGetId(name, &event));
  PetscCall(PetscLogEventGetPerfInfo(0, event, &info));
  *count = info.count;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Solves, and counts the FMM trees that its set-up builds: one for a new volume, and one for a new boundary. */
static PetscErrorCode SolveBuilding(const System *system, int trees)
{
  int before = 0, after = 0;

  PetscFunctionBeginUser;
  PetscCall(CountEvent("FMMTree", &before));
  PetscCall(SolveWithin(system, 4));
  PetscCall(CountEvent("FMMTree", &after));
  Expect(after - before == trees, "Set-up built %d trees, not %d", after - before, trees);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckLifeCycle(void)
{
  const Operator same[3] = {plain, plain, {.name = "other walls", "DN"}};
  const PetscInt rows[2] = {725, 737};
  System         first, second;
  PC             pc;

  PetscFunctionBeginUser;
  PetscCall(SystemCreate(&(Problem){.n = {50, 41, 1}, 1, &plain}, 0, &first));
  PetscCall(SystemCreate(&(Problem){.n = {13, 12, 14}, 3, same}, 1, &second));
  PetscCall(KSPGetPC(first.ksp, &pc));
  PetscCall(SolveBuilding(&first, 2));
  PetscCall(SolveBuilding(&second, 3));
  PetscCall(MatScale(first.A, -3));
  PetscCall(SolveBuilding(&first, 0));
  PetscCall(MatZeroRowsColumns(first.A, 2, rows, -1, NULL, NULL));
  PetscCall(SolveBuilding(&first, 1));
  PetscCall(MatShift(first.A, -0.1));
  PetscCall(SolveBuilding(&first, 2));
  PetscCall(PCFMMSetTolerance(pc, 1e-7));
  PetscCall(SolveBuilding(&first, 2));
  PetscCall(CheckMatApply(&first, pc));
  PetscCall(KSPReset(first.ksp));
  PetscCall(KSPSetOperators(first.ksp, second.A, second.A));
  PetscCall(SolveWithin(&(System){NULL, second.A, second.b, second.x, first.ksp}, 4));
  PetscCall(SolveBuilding(&second, 0));
  PetscCall(PCSetType(pc, PCJACOBI));
  PetscCall(SystemDestroy(&first));
  PetscCall(SystemDestroy(&second));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatMult_Wrapper(Mat shell, Vec x, Vec y)
{
  Mat A;

  PetscFunctionBeginUser;
  PetscCall(MatShellGetContext(shell, &A));
  PetscCall(MatMult(A, x, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Pmat in another format beside a shell Amat, with no DM. */
static PetscErrorCode CheckFormat(MatType type, PetscInt fields)
{
  const Operator op[2] = {plain, {.name = "second", "NDRN", VERTEX_CENTRED, .shift = 30}};
  System         system;
  Mat            shell, P;
  PetscInt       rows;

  PetscFunctionBeginUser;
  PetscCall(SystemCreate(&(Problem){.n = {31, 45, 1}, fields, op, NO_DM}, 1, &system));
  PetscCall(MatSetOption(system.A, MAT_SYMMETRIC, PETSC_TRUE));
  PetscCall(MatConvert(system.A, type, MAT_INITIAL_MATRIX, &P));
  PetscCall(MatGetLocalSize(P, &rows, NULL));
  PetscCall(MatCreateShell(PETSC_COMM_WORLD, rows, rows, PETSC_DETERMINE, PETSC_DETERMINE, system.A, &shell));
  PetscCall(MatShellSetOperation(shell, MATOP_MULT, (FMMShellOperation)MatMult_Wrapper));
  PetscCall(KSPSetOperators(system.ksp, shell, P));
  PetscCall(SolveWithin(&system, 4));
  PetscCall(MatDestroy(&shell));
  PetscCall(MatDestroy(&P));
  PetscCall(SystemDestroy(&system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The square M^T A M multiplies by a copy of Pmat, which must be right in any format; and reading Pmat must not seem to change it. */
static PetscErrorCode CheckCopy(MatType type, const char options[])
{
  System           system;
  Mat              P;
  PetscObjectState before, after;

  PetscFunctionBeginUser;
  PetscCall(PushOptions(options));
  PetscCall(SystemCreate(&(Problem){.n = {16, 17, 1}, 1, &plain, DM_ON_PC}, 1, &system));
  PetscCall(MatConvert(system.A, type, MAT_INITIAL_MATRIX, &P));
  PetscCall(KSPSetOperators(system.ksp, system.A, P));
  PetscCall(PetscObjectStateGet((PetscObject)P, &before));
  PetscCall(SolveWithin(&system, 3));
  PetscCall(PetscObjectStateGet((PetscObject)P, &after));
  Expect(before == after, "The set-up has changed the state of a %s matrix", type);
  PetscCall(MatDestroy(&P));
  PetscCall(SystemDestroy(&system));
  PetscCall(PopOptions());
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SolveAside(PETSC_UNUSED KSP outer, PETSC_UNUSED PetscInt iteration, PETSC_UNUSED PetscReal norm, void *inner)
{
  Vec *work;

  PetscFunctionBeginUser;
  PetscCall(KSPCreateVecs((KSP)inner, 2, &work, 0, NULL));
  PetscCall(VecSet(work[0], 1));
  PetscCall(KSPSolve((KSP)inner, work[0], work[1]));
  PetscCall(VecDestroyVecs(2, &work));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* At each step of a solve whose applies are fixed, a monitor runs CG on the same PC. The result must be that of the solve alone. */
static PetscErrorCode CheckShared(KSPType outer, const char options[])
{
  System    system;
  KSP       inner;
  PC        pc;
  Vec       alone;
  PetscBool same;

  PetscFunctionBeginUser;
  PetscCall(PushOptions(options));
  PetscCall(SystemCreate(&(Problem){.n = {16, 17, 1}, 1, &plain}, 1, &system));
  PetscCall(KSPSetType(system.ksp, outer));
  PetscCall(SolveWithin(&system, 5));
  PetscCall(VecDuplicate(system.x, &alone));
  PetscCall(VecCopy(system.x, alone));
  PetscCall(KSPCreate(PETSC_COMM_WORLD, &inner));
  PetscCall(KSPSetType(inner, KSPCG));
  PetscCall(KSPGetPC(system.ksp, &pc));
  PetscCall(KSPSetPC(inner, pc));
  PetscCall(KSPMonitorSet(system.ksp, SolveAside, inner, NULL));
  PetscCall(SolveWithin(&system, 5));
  PetscCall(VecEqual(alone, system.x, &same));
  Expect(same, "A nested solve has changed the outer one");
  PetscCall(KSPDestroy(&inner));
  PetscCall(VecDestroy(&alone));
  PetscCall(SystemDestroy(&system));
  PetscCall(PopOptions());
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckContinuum(void)
{
  const Operator zeroedRows = {.name = "zeroed rows", "D", .keepColumns = PETSC_TRUE};

  PetscFunctionBeginUser;
  PetscCall(CheckCopy(MATSELL, ""));
  PetscCall(CheckCopy(MATSELL, "-pc_fmm_kernel continuum"));
  PetscCall(CheckCopy(MATAIJPERM, "-pc_fmm_kernel continuum"));
  PetscCall(CheckCopy(MATAIJCRL, "-pc_fmm_kernel continuum"));
  PetscCall(CheckCopy(MATAIJ, "-pc_fmm_kernel continuum -mat_seqaij_type seqaijperm"));
  PetscCall(CheckShared(KSPBICG, ""));
  PetscCall(CheckShared(KSPGMRES, "-pc_fmm_kernel continuum"));
  PetscCall(PushOptions("-pc_fmm_kernel continuum"));
  PetscCall(CheckTranspose(&(Problem){.n = {16, 17, 1}, 1, &zeroedRows}, PETSC_FALSE));
  PetscCall(PopOptions());
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckWithOptions(const Problem *problem, const char options[], PetscInt most)
{
  System system;

  PetscFunctionBeginUser;
  PetscCall(PushOptions(options));
  PetscCall(SystemCreate(problem, 0, &system));
  PetscCall(SolveWithin(&system, most));
  PetscCall(SystemDestroy(&system));
  PetscCall(PopOptions());
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckOptions(void)
{
  const Operator two[2] = {plain, {.name = "second", "DN", VERTEX_CENTRED}};
  const Problem  one = {.n = {65, 65, 1}, 1, &plain, DM_ON_PC}, both = {.n = {33, 40, 1}, 2, two, DM_ON_PC};

  PetscFunctionBeginUser;
  PetscCall(CheckWithOptions(&both, "-pc_type fieldsplit -fieldsplit_0_pc_type fmm -fieldsplit_1_pc_type fmm -fieldsplit_pc_type fmm", 3));
  PetscCall(CheckWithOptions(&one,
                             "-pc_type mg -pc_mg_levels 2 -pc_mg_galerkin -mg_levels_pc_type fmm -mg_levels_ksp_type richardson "
                             "-mg_coarse_pc_type fmm -ksp_type fgmres",
                             2));
  PetscCall(CheckWithOptions(&(Problem){.n = {33, 40, 1}, 2, two, NO_DM}, "-pc_fmm_grid 33,40", 3));
  PetscCall(CheckWithOptions(&one, "-pc_fmm_simd portable -pc_fmm_precision double -pc_fmm_tol 1e-3", 4));
  PetscCall(CheckWithOptions(&one, "-pc_fmm_boundary_ksp_type bcgs -pc_fmm_boundary_ksp_rtol 1e-8", 3));
  PetscCall(CheckWithOptions(&one, "-ksp_type bcgs", 2));
  PetscCall(CheckWithOptions(&one, "-ksp_type richardson", 3));
  PetscCall(CheckWithOptions(&one, "-ksp_type gmres -ksp_rtol 1e-11", 4));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckAccessors(void)
{
  PC             pc;
  PetscReal      tol;
  PetscInt       n[3];
  PCFMMPrecision precision;
  PCFMMSIMD      simd;

  PetscFunctionBeginUser;
  PetscCall(PCCreate(PETSC_COMM_WORLD, &pc));
  PetscCall(PCFMMSetTolerance(pc, 1e-2)); /* ignored, since the PC has no type yet */
  PetscCall(PCSetType(pc, PCFMM));
  PetscCall(PCFMMGetTolerance(pc, &tol));
  PetscCall(PCFMMGetGrid(pc, &n[0], NULL, NULL));
  Expect(tol == (PetscReal)PETSC_DECIDE && n[0] == PETSC_DECIDE, "The defaults are not PETSC_DECIDE");
  PetscCall(PCFMMSetTolerance(pc, 1e-5));
  PetscCall(PCFMMSetPrecision(pc, PC_FMM_PRECISION_DOUBLE));
  PetscCall(PCFMMSetSIMD(pc, PC_FMM_SIMD_PORTABLE));
  PetscCall(PCFMMSetGrid(pc, 4, 5, 6));
  PetscCall(PCFMMGetTolerance(pc, &tol));
  PetscCall(PCFMMGetPrecision(pc, &precision));
  PetscCall(PCFMMGetSIMD(pc, &simd));
  PetscCall(PCFMMGetGrid(pc, &n[0], &n[1], &n[2]));
  Expect(tol == 1e-5 && precision == PC_FMM_PRECISION_DOUBLE && simd == PC_FMM_SIMD_PORTABLE && n[0] == 4 && n[1] == 5 && n[2] == 6,
         "A getter is wrong");
  PetscCall(PCDestroy(&pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunTest(void)
{
  const Operator ringing   = {.name = "ringing", "DN", .shift = -300, .solid = Holes, .parameter = {0, 1}, .keepColumns = PETSC_TRUE};
  const Operator guarded   = {.name = "guarded", "GHHG", CELL_CENTRED, .stretch = 1, .coefficient = Hills, .parameter = {30, 2}};
  const Operator electrode = {.name = "electrode", "N", CELL_CENTRED, .stretch = 1, .solid = Ball, .pointwise = PETSC_TRUE};
  const Operator all[]     = {lopsided, stretched, plain, floating, ringing, guarded, electrode};

  PetscFunctionBeginUser;
  PetscCall(PetscLogDefaultBegin());
  for (PetscInt nz = 1; nz < 20; nz += 14) {
    PetscCall(CheckTranspose(&(Problem){.n = {37, 22, nz}, 1, &plain}, PETSC_TRUE));
    for (PetscInt f = 0; f < LENGTH(all); f++) PetscCall(CheckTranspose(&(Problem){.n = {37, 22, nz}, 1, &all[f]}, PETSC_FALSE));
  }
  PetscCall(CheckTranspose(&(Problem){.n = {20, 22, 1}, 3, all}, PETSC_FALSE));
  PetscCall(CheckTranspose(&(Problem){.n = {50, 1, 1}, 1, &guarded}, PETSC_FALSE));
  PetscCall(CheckLifeCycle());
  for (PetscInt fields = 1; fields <= 2; fields++) {
    PetscCall(CheckFormat(MATBAIJ, fields));
    PetscCall(CheckFormat(MATSBAIJ, fields));
  }
  PetscCall(CheckContinuum());
  PetscCall(CheckOptions());
  PetscCall(CheckAccessors());
  PetscFunctionReturn(PETSC_SUCCESS);
}
