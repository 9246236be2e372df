/* MATFMM with many wavelengths or strong damping, against the direct sum. -first <n> and -last <n> pick cases, and -print lists the errors
   over their tolerances. It needs a complex PETSc. */
#include "support/clouds.h"
#include "mat/matfmm.h"

#if defined(PETSC_USE_COMPLEX)
  #define BOTH MAT_FMM_VALUES_AND_GRADIENTS
  #define SAME PETSC_DECIDE
  #define WAVE MAT_FMM_HELMHOLTZ

typedef struct {
  Cloud  cloud;
  double tol, acceptance; /* an acceptance of 0 is the default */
  int    waves;           /* the least depths with plane waves; with 0 there must be none */
  int    bases;           /* whether some boxes must have bases */
} Case;

static const Case cases[] = {
    {{.dim = 3, SPHERE, 9000, SAME, WAVE, .k = 40, BOTH}, .tol = 1e-3, 300, 3},
    {{.dim = 3, SPHERE, 6000, 5000, WAVE, .k = -30, .emptyRank = PETSC_TRUE}, .tol = 1e-6, 1000, 2},
    {{.dim = 3, CUBE, 6000, SAME, WAVE, .k = 70, MAT_FMM_GRADIENTS}, .tol = 1e-9, 1000, 1},
    {{.dim = 3, CUBE, 6000, SAME, WAVE, .k = 400, .flat = PETSC_TRUE}, .tol = 1e-12, 1000, 2},
    {{.dim = 3, LINE, 6000, SAME, WAVE, .k = 60 + 3 * I, BOTH, .offset = 1e3}, .tol = 1e-5, 1000, 4, 1},
    {{.dim = 3, CUBE, 9000, SAME, WAVE, .k = 40, .speck = 0.03}, .tol = 1e-4, 0, 2},
    {{.dim = 3, CRYSTAL, 8000, SAME, WAVE, .k = 50}, .tol = 1e-6, 1000, 1},
    {{.dim = 2, SPHERE, 9000, SAME, WAVE, .k = 8400}, .tol = 1e-6, 100, 6},
    {{.dim = 2, CUBE, 9000, 7000, WAVE, .k = 100, BOTH}, .tol = 1e-10, 100, 3, 1},
    {{.dim = 2, CUBE, 1500, SAME, MAT_FMM_SCREENED, .k = 20 + 40 * I}, .tol = 1e-6, 100, 2},
    /* Clusters far apart, also with damping between them. */
    {{.dim = 3, SPHERE, 5000, 5000, WAVE, .k = 15, .apart = 200}, .tol = 1e-6, 0, 1},
    {{.dim = 3, CUBE, 3000, 3000, WAVE, .k = 30 + 10 * I, .apart = 2}, .tol = 1e-6, 1000, 1},
    /* Wavelengths that need no expansions: a lossy medium, a far-field pattern, and few points. */
    {{.dim = 3, CUBE, 20000, SAME, WAVE, .k = 1e4 + 1e3 * I}, .tol = 1e-6},
    {{.dim = 3, CUBE, 9000, 90, WAVE, .k = 10, .apart = 1e3}, .tol = 1e-9},
    {{.dim = 3, CUBE, 500, SAME, WAVE, .k = 1e5}, .tol = 1e-4},
    {{.dim = 2, CUBE, 500, SAME, WAVE, .k = 1e6, BOTH}, .tol = 1e-8},
};

/* Collective. Threads must not change a single bit. */
static PetscErrorCode CheckThreads(Mat A)
{
  Vec       x, y[2];
  PetscBool equal;

  PetscFunctionBeginUser;
  PetscCall(MatCreateVecs(A, &x, &y[0]));
  PetscCall(VecDuplicate(y[0], &y[1]));
  PetscCall(VecSetRandom(x, NULL));
  for (PetscInt i = 0; i < 2; i++) {
    PetscCall(MatFMMSetThreads(A, 1 + 2 * i * FMM_HAVE_THREADS));
    PetscCall(MatMult(A, x, y[i]));
  }
  PetscCall(VecEqual(y[0], y[1], &equal));
  Expect(equal, "Threads changed a product");
  for (PetscInt i = 0; i < 2; i++) PetscCall(VecDestroy(&y[i]));
  PetscCall(VecDestroy(&x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. The ranks hold every row of the coarsest plane waves exactly once, and no rank has much more than its share. */
static PetscErrorCode CheckShares(const Plan *plan)
{
  const FMMWaveLevel *top   = &plan->wave[plan->waves.first];
  const double        held  = (double)top->start[FMM_ROWS_HELD + 1] / top->sphere.directions.rows;
  double              boxes = held, most = held;

  PetscFunctionBeginUser;
  PetscCall(FMMAllreduce(&boxes, 1, MPI_DOUBLE, MPI_SUM, PETSC_COMM_WORLD));
  PetscCall(FMMAllreduce(&most, 1, MPI_DOUBLE, MPI_MAX, PETSC_COMM_WORLD));
  Expect(fabs(boxes - round(boxes)) < 1e-9, "The ranks hold %g boxes", boxes);
  Expect(boxes > 2 || plan->curve.size < 6 || most <= 0.6, "A rank holds %g of %g boxes", most, boxes);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Each instruction set takes its turn. */
static PetscErrorCode Check(PetscInt number, PetscBool print)
{
  const Case *c     = &cases[number];
  double      error = 0;
  Mat         A;
  Mat_FMM    *fmm = NULL;

  PetscFunctionBeginUser;
  PetscCall(CloudCreateMat(&c->cloud, &A));
  PetscCall(MatFMMSetTolerance(A, c->tol));
  if (c->acceptance > 0) PetscCall(MatFMMSetAcceptance(A, c->acceptance));
  PetscCall(MatFMMData(A, &fmm));
  if (FMMRoutinesFind((FMMSimd)(number % 3), PETSC_FALSE)) fmm->product->request.simd = (FMMSimd)(number % 3);
  PetscCall(CloudError(&c->cloud, A, &error));
  if (print)
    PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%2d: %.1e, %d depths of waves, %s bases\n", (int)number, error / c->tol,
                          (int)fmm->product->plan.waves.count, fmm->product->plan.tree ? "with" : "no"));
  else {
    Expect(error <= c->tol, "Case %" PetscInt_FMT " has an error of %g", number, error);
    Expect(fmm->product->plan.waves.count >= c->waves && (c->waves || !fmm->product->plan.waves.count) &&
               (fmm->product->plan.tree || !c->bases),
           "Case %" PetscInt_FMT " has another plan", number);
  }
  if (fmm->product->plan.waves.count) PetscCall(CheckShares(&fmm->product->plan));
  if (!number) PetscCall(CheckThreads(A));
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
  PetscFunctionReturn(PETSC_SUCCESS);
}
#else
PetscErrorCode RunTest(void)
{
  SETERRQ(PETSC_COMM_WORLD, PETSC_ERR_SUP, "This test needs a complex PETSc");
}
#endif
