/* MATFMM with every input and output: products, transposes, blocks of columns and diagonals against the kernel's definition, also after
   the points have moved. -first <n> and -last <n> pick cases, and -print lists the errors over their tolerances. */
#include "support/kernels.h"
#include "mat/matfmm.h"

#define SAMPLES 12
#define COLUMNS 25
#define MIXED   MAT_FMM_CHARGES_AND_DIPOLES
#define BOTH    MAT_FMM_VALUES_AND_GRADIENTS
#define ALL     MAT_FMM_VALUES_GRADIENTS_AND_PRESSURE

typedef struct {
  Kernel   kernel;
  double   tol;
  PetscInt targets; /* 0 if they are the sources */
  double   speck;   /* if not zero, every other point is drawn to the origin by this factor */
} Case;

static const Case cases[] = {
    {{3, MAT_FMM_LAPLACE, 0, MAT_FMM_CHARGES, MAT_FMM_VALUES}, .tol = 1e-3},
    {{3, MAT_FMM_LAPLACE, 0, MAT_FMM_DIPOLES, MAT_FMM_VALUES}, .tol = 1e-6, 1500},
    {{3, MAT_FMM_LAPLACE, 0, MIXED, BOTH}, .tol = 1e-4},
    {{2, MAT_FMM_LAPLACE, 0, MIXED, BOTH}, .tol = 1e-10, 2000},
    {{3, MAT_FMM_SCREENED, 4, MAT_FMM_DIPOLES, MAT_FMM_GRADIENTS}, .tol = 1e-4, 2000},
    {{2, MAT_FMM_USER, 0, MIXED, MAT_FMM_VALUES}, .tol = 1e-7, 1500},
    {{2, MAT_FMM_USER, 0, MAT_FMM_CHARGES, MAT_FMM_VALUES}, .tol = 1e-5},
    {{3, MAT_FMM_STOKES, 0, MAT_FMM_CHARGES, MAT_FMM_VALUES_AND_PRESSURE}, .tol = 1e-3, 1500},
    {{3, MAT_FMM_STOKES, 0, MIXED, ALL}, .tol = 1e-4, 1500},
    {{2, MAT_FMM_STOKES, 0, MAT_FMM_DIPOLES, ALL}, .tol = 1e-8},
    {{2, MAT_FMM_STOKES, 0, MAT_FMM_CHARGES, MAT_FMM_VALUES}, .tol = 1e-10, .speck = 1e-9},
    {{3, MAT_FMM_NAVIER, 0.3, MAT_FMM_CHARGES, MAT_FMM_VALUES}, .tol = 1e-5, 2000},
    {{3, MAT_FMM_NAVIER, -0.2, MAT_FMM_DIPOLES, MAT_FMM_GRADIENTS}, .tol = 1e-2},
    {{2, MAT_FMM_NAVIER, 0.25, MIXED, ALL}, .tol = 1e-6, 1500},
#if defined(PETSC_USE_COMPLEX)
    {{3, MAT_FMM_HELMHOLTZ, 30 + I, MIXED, BOTH}, .tol = 1e-5, 2000},
    {{3, MAT_FMM_HELMHOLTZ, 2, MAT_FMM_CHARGES, MAT_FMM_VALUES}, .tol = 1e-4},
    {{2, MAT_FMM_HELMHOLTZ, 100, MAT_FMM_DIPOLES, BOTH}, .tol = 1e-7},
#endif
};

/* A case in progress. Its points are functions of their numbers and of `step`. */
typedef struct {
  const Case *c;
  Mat         A;
  PetscInt    total[2], width[2], first[2], count[2]; /* of sources and targets */
  int         step;
  PetscBool   print;
} Trial;

static void Position(const Trial *trial, int set, PetscInt i, double x[3])
{
  set = set && trial->c->targets;
  for (int a = 0; a < 3; a++) {
    x[a] = a < trial->c->kernel.dim ? Uniform(20 + set, 3 * i + a) * (1 - 0.05 * trial->step * Uniform(30, 3 * i + a)) : 0;
    x[a] *= trial->c->speck != 0 && i % 2 ? trial->c->speck : 1;
  }
}

/* Collective. Creates the matrix, or after the first step moves its points. */
static PetscErrorCode Place(Trial *trial)
{
  const Kernel *k = &trial->c->kernel;
  PetscReal    *x[2];

  PetscFunctionBeginUser;
  for (int set = 0; set < 2; set++) {
    trial->count[set] = PETSC_DECIDE;
    PetscCall(PetscSplitOwnership(PETSC_COMM_WORLD, &trial->count[set], &trial->total[set]));
    PetscCallMPI(MPI_Scan(&trial->count[set], &trial->first[set], 1, MPIU_INT, MPI_SUM, PETSC_COMM_WORLD));
    trial->first[set] -= trial->count[set];
    PetscCall(PetscMalloc1(3 * trial->count[set] + 3, &x[set]));
    for (PetscInt i = 0; i < trial->count[set]; i++) Position(trial, set, trial->first[set] + i, x[set] + i * k->dim);
  }
  if (trial->step) PetscCall(MatFMMSetPoints(trial->A, x[0], x[1]));
  else
    PetscCall(MatCreateFMMWithInput(PETSC_COMM_WORLD, k->dim, trial->count[0], x[0], trial->c->targets ? trial->count[1] : PETSC_DECIDE,
                                    x[1], k->kernel, k->k, k->input, k->output, &trial->A));
  PetscCall(MatGetBlockSizes(trial->A, &trial->width[1], &trial->width[0]));
  for (int set = 0; set < 2; set++) PetscCall(PetscFree(x[set]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void FindBlock(const Trial *trial, PetscInt target, PetscInt source, double complex block[13][12])
{
  double x[3], y[3];

  Position(trial, 1, target, x);
  Position(trial, 0, source, y);
  KernelBlock(&trial->c->kernel, (double[]){x[0] - y[0], x[1] - y[1], x[2] - y[2]}, block);
}

/* The columns of a block differ widely in size. */
static PetscScalar Input(PetscInt column, PetscInt i)
{
  return RandomScalar(40 + column, i) * pow(1e3, (double)column);
}

static PetscErrorCode Fill(PetscInt column, Vec x)
{
  PetscScalar *entry;
  PetscInt     low, high;

  PetscFunctionBeginUser;
  PetscCall(VecGetOwnershipRange(x, &low, &high));
  PetscCall(VecGetArrayWrite(x, &entry));
  for (PetscInt i = low; i < high; i++) entry[i - low] = Input(column, i);
  PetscCall(VecRestoreArrayWrite(x, &entry));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Judge(const Trial *trial, const char what[], double error)
{
  PetscFunctionBeginUser;
  if (trial->print) PetscCall(PetscPrintf(PETSC_COMM_WORLD, " %s %.3f", what, error / trial->c->tol));
  else Expect(error <= trial->c->tol, "In case %d the %s has an error of %g", (int)(trial->c - cases), what, error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Compares a result at some points of one set, each output apart, with the sum over the other set. The error is
   relative to the norm over all points. */
static PetscErrorCode Compare(const Trial *trial, const char what[], int set, PetscInt column, Vec y)
{
  const PetscInt     in = trial->width[!set], out = trial->width[set], stride = trial->total[set] / SAMPLES | 1;
  const PetscScalar *entry;
  double             error2[13] = {0}, norm2[13] = {0}, worst = 0;

  PetscFunctionBeginUser;
  PetscCall(VecGetArrayRead(y, &entry));
  for (PetscInt i = 0; i < trial->count[set]; i++) {
    const PetscInt point   = trial->first[set] + i;
    double complex sum[13] = {0}, block[13][12];

    for (PetscInt o = 0; o < out; o++) norm2[o] += PetscSqr(PetscAbsScalar(entry[i * out + o])) / (double)stride;
    if (point % stride) continue;
    for (PetscInt other = 0; other < trial->total[!set]; other++) {
      FindBlock(trial, set ? point : other, set ? other : point, block);
      for (PetscInt j = 0; j < in; j++) {
        const PetscScalar x = Input(column, other * in + j);

        for (PetscInt o = 0; o < out; o++) sum[o] += (set ? block[o][j] : block[j][o]) * x;
      }
    }
    for (PetscInt o = 0; o < out; o++) error2[o] += PetscSqr(cabs(entry[i * out + o] - sum[o]));
  }
  PetscCall(VecRestoreArrayRead(y, &entry));
  PetscCall(FMMAllreduce(error2, 13, MPI_DOUBLE, MPI_SUM, PETSC_COMM_WORLD));
  PetscCall(FMMAllreduce(norm2, 13, MPI_DOUBLE, MPI_SUM, PETSC_COMM_WORLD));
  for (PetscInt o = 0; o < out; o++) worst = isnan(error2[o]) ? HUGE_VAL : fmax(worst, sqrt(error2[o] / norm2[o]));
  PetscCall(Judge(trial, what, worst));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckProducts(const Trial *trial)
{
  Vec x, y;

  PetscFunctionBeginUser;
  PetscCall(MatCreateVecs(trial->A, &x, &y));
  PetscCall(Fill(0, x));
  PetscCall(MatMult(trial->A, x, y));
  PetscCall(Compare(trial, "product", 1, 0, y));
  PetscCall(Fill(0, y));
  PetscCall(MatMultTranspose(trial->A, y, x));
  PetscCall(Compare(trial, "transpose", 0, 0, x));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The columns make a full block and a padded one. Only a scalar kernel takes all of them, to save time. */
static PetscErrorCode CheckBlock(const Trial *trial)
{
  const PetscInt columns = trial->width[0] == 1 ? COLUMNS : 7;
  Mat            B, C;
  Vec            x;

  PetscFunctionBeginUser;
  PetscCall(MatCreateDense(PETSC_COMM_WORLD, trial->count[0] * trial->width[0], PETSC_DECIDE, PETSC_DETERMINE, columns, NULL, &B));
  for (PetscInt column = 0; column < columns; column++) {
    PetscCall(MatDenseGetColumnVecWrite(B, column, &x));
    PetscCall(Fill(column, x));
    PetscCall(MatDenseRestoreColumnVecWrite(B, column, &x));
  }
  PetscCall(MatMatMult(trial->A, B, MAT_INITIAL_MATRIX, PETSC_DEFAULT, &C));
  for (PetscInt column = 5; column < columns; column += 19) {
    PetscCall(MatDenseGetColumnVecRead(C, column, &x));
    PetscCall(Compare(trial, "block", 1, column, x));
    PetscCall(MatDenseRestoreColumnVecRead(C, column, &x));
  }
  PetscCall(MatDestroy(&B));
  PetscCall(MatDestroy(&C));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckDiagonal(const Trial *trial)
{
  const PetscInt     width = trial->width[0];
  const PetscScalar *entry;
  double complex     block[13][12];
  double             worst = 0;
  Vec                diagonal;

  PetscFunctionBeginUser;
  PetscCall(MatCreateVecs(trial->A, NULL, &diagonal));
  PetscCall(MatShift(trial->A, 2));
  PetscCall(MatGetDiagonal(trial->A, diagonal));
  PetscCall(MatShift(trial->A, -2));
  PetscCall(VecGetArrayRead(diagonal, &entry));
  for (PetscInt row = 0; row < trial->count[0] * width; row++) {
    FindBlock(trial, trial->first[0] + row / width, trial->first[0] + row / width, block);
    const double error = cabs(entry[row] - 2 - block[row % width][row % width]) / (1 + PetscAbsScalar(entry[row]));

    worst = isnan(error) ? HUGE_VAL : fmax(worst, error);
  }
  PetscCall(VecRestoreArrayRead(diagonal, &entry));
  PetscCall(VecDestroy(&diagonal));
  PetscCall(Judge(trial, "diagonal", worst));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* So few points would be summed directly, so the acceptance is lowered. Each instruction set takes its turn. */
static PetscErrorCode Check(PetscInt number, PetscBool print)
{
  const Case *c     = &cases[number];
  Trial       trial = {.c = c, .total = {2000, c->targets ? c->targets : 2000}, .print = print};
  Mat_FMM    *fmm   = NULL;

  PetscFunctionBeginUser;
  PetscCall(Place(&trial));
  if (c->kernel.kernel == MAT_FMM_USER) PetscCall(MatFMMSetKernelFunction(trial.A, RungeKernel, NULL));
  PetscCall(MatFMMSetTolerance(trial.A, c->tol));
  PetscCall(MatFMMSetAcceptance(trial.A, c->kernel.dim == 2 ? 200 : 900));
  PetscCall(MatFMMSetThreads(trial.A, 1 + number % 2 * FMM_HAVE_THREADS));
  PetscCall(MatFMMData(trial.A, &fmm));
  if (FMMRoutinesFind((FMMSimd)(number % 3), PETSC_FALSE)) fmm->product->request.simd = (FMMSimd)(number % 3);
  PetscCall(CheckProducts(&trial));
  Expect(fmm->product->plan.deepest >= 3, "Case %" PetscInt_FMT " has no multilevel far field", number);
  PetscCall(CheckBlock(&trial));
  if (trial.width[0] == trial.width[1] && trial.total[0] == trial.total[1]) PetscCall(CheckDiagonal(&trial));
  trial.step++;
  PetscCall(Place(&trial));
  PetscCall(CheckProducts(&trial));
  if (print) PetscCall(PetscPrintf(PETSC_COMM_WORLD, "; tightened %g\n", fmm->product->request.tightening));
  PetscCall(MatDestroy(&trial.A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckRefusals(void)
{
  MPI_Comm  comm = PETSC_COMM_WORLD;
  PetscReal x[3] = {0, 1, 2};
  Mat       A;
  Vec       y;

  PetscFunctionBeginUser;
  ExpectError(MatCreateFMM(comm, 3, 1, x, 1, x, MAT_FMM_NAVIER, 0.6, MAT_FMM_VALUES, &A), "Poisson's ratio");
  ExpectError(MatCreateFMM(comm, 3, 1, x, 1, x, MAT_FMM_LAPLACE, 0, ALL, &A), "no pressure");
  ExpectError(MatCreateFMMWithInput(comm, 3, 1, x, 1, x, MAT_FMM_USER, 0, MIXED, BOTH, &A), "second derivatives");
  ExpectError(MatCreateFMMWithInput(comm, 3, 1, x, 1, x, MAT_FMM_LAPLACE, 0, (MatFMMInput)7, BOTH, &A), "MatFMMInput");
  PetscCall(MatCreateFMM(comm, 3, 1, x, 1, x, MAT_FMM_LAPLACE, 0, BOTH, &A));
  PetscCall(MatCreateVecs(A, NULL, &y));
  ExpectError(MatGetDiagonal(A, y), "no diagonal");
  x[1] = PetscGlobalRank ? 1 : NAN;
  ExpectError(MatFMMSetPoints(A, NULL, x), "NaN");
  PetscCall(VecDestroy(&y));
  PetscCall(MatDestroy(&A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunTest(void)
{
  PetscInt  first = 0, last = 0;
  PetscBool print = PETSC_FALSE;

  PetscFunctionBeginUser;
  PetscCall(ChooseCases(LENGTH(cases), &first, &last));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-print", &print, NULL));
  for (PetscInt c = first; c <= last; c++) PetscCall(Check(c, print));
  PetscCall(CheckRefusals());
  PetscFunctionReturn(PETSC_SUCCESS);
}
