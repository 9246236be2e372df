static const char help[] = "Uses MATFMM for an N-body sum in 3D, or with -capacitance for a boundary integral solve.\n\
  -n 100000                    the number of points\n\
  -shape cube|sphere|ellipsoid where they lie\n\
  -k 0                         a wavenumber, with a complex PETSc\n\
  -gradients                   forces too\n\
  -mat_fmm_tol 1e-6            the accuracy\n\n";

#include "report.h"

typedef enum { CUBE, SPHERE, ELLIPSOID } Shape;

typedef struct {
  PetscInt   total, count, first; /* on all ranks, on this one, and before it */
  PetscReal *x;
} Points;

/* The sphere takes a golden-angle spiral, which is nearly even; the thin ellipsoid is crowded at its poles. */
static PetscErrorCode CreatePoints(Shape shape, PetscRandom random, Points *points)
{
  PetscFunctionBeginUser;
  points->count = PETSC_DECIDE;
  PetscCall(PetscSplitOwnership(PETSC_COMM_WORLD, &points->count, &points->total));
  PetscCallMPI(MPI_Scan(&points->count, &points->first, 1, MPIU_INT, MPI_SUM, PETSC_COMM_WORLD));
  points->first -= points->count;
  PetscCall(PetscMalloc1(3 * points->count, &points->x));
  for (PetscInt i = 0; i < points->count; i++) {
    const PetscReal index = (PetscReal)(points->first + i), t = (index + 0.5) / (PetscReal)points->total,
                    angle = index * PETSC_PI * (3 - PetscSqrtReal(5));
    const PetscReal z     = shape == SPHERE ? 2 * t - 1 : PetscCosReal(PETSC_PI * t),
                    ring  = (shape == SPHERE ? 1 : 0.1) * PetscSqrtReal(1 - z * z);
    PetscReal *x          = points->x + 3 * i;

    x[0] = ring * PetscCosReal(angle);
    x[1] = ring * PetscSinReal(angle);
    x[2] = z;
    for (PetscInt a = 0; a < 3 && shape == CUBE; a++) PetscCall(PetscRandomGetValueReal(random, &x[a]));
  }
  PetscFunctionReturn(0);
}

/* The error of the potentials, and of the gradients, on the first rank's points at a stride. */
static PetscErrorCode CompareWithDirectSum(const Points *points, PetscReal k, PetscInt outputs, Vec charges, Vec result)
{
  PetscInt           samples   = PetscMin(points->count, 200);
  PetscReal          sum[2][2] = {{0}};
  const PetscScalar *q, *fast;

  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Bcast(&samples, 1, MPIU_INT, 0, PETSC_COMM_WORLD));
  PetscCall(VecGetArrayRead(charges, &q));
  PetscCall(VecGetArrayRead(result, &fast));
  for (PetscInt s = 0; s < samples; s++) {
    const PetscInt t         = points->first ? 0 : s * (points->count / samples);
    PetscReal      x[3]      = {0, 0, 0};
    PetscScalar    direct[4] = {0, 0, 0, 0};

    if (!points->first) PetscCall(PetscArraycpy(x, points->x + 3 * t, 3));
    PetscCallMPI(MPI_Bcast(x, 3, MPIU_REAL, 0, PETSC_COMM_WORLD));
    for (PetscInt j = 0; j < points->count; j++) {
      const PetscReal  *y = points->x + 3 * j, r = PetscSqrtReal(PetscSqr(x[0] - y[0]) + PetscSqr(x[1] - y[1]) + PetscSqr(x[2] - y[2]));
      const PetscScalar phase = (PetscScalar)(PETSC_i * k * r), wave = k != 0 ? PetscExpScalar(phase) : 1;

      for (PetscInt o = 0; o < outputs && r > 0; o++)
        direct[o] += q[j] * wave / (4 * PETSC_PI * r) * (o ? (1 - phase) * (y[o - 1] - x[o - 1]) / (r * r) : 1);
    }
    PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, direct, 4, MPIU_SCALAR, MPIU_SUM, PETSC_COMM_WORLD));
    for (PetscInt o = 0; o < outputs && !points->first; o++) {
      sum[o > 0][0] += PetscSqr(PetscAbsScalar(fast[t * outputs + o] - direct[o]));
      sum[o > 0][1] += PetscSqr(PetscAbsScalar(direct[o]));
    }
  }
  PetscCall(VecRestoreArrayRead(result, &fast));
  PetscCall(VecRestoreArrayRead(charges, &q));
  if (!points->first) PetscCall(PetscPrintf(PETSC_COMM_SELF, "error       %.2e\n", (double)PetscSqrtReal(sum[0][0] / sum[0][1])));
  if (!points->first && outputs > 1)
    PetscCall(PetscPrintf(PETSC_COMM_SELF, "gradients   %.2e\n", (double)PetscSqrtReal(sum[1][0] / sum[1][1])));
  PetscFunctionReturn(0);
}

static PetscErrorCode SumOverBodies(const Points *points, PetscReal k, PetscBool gradients, PetscRandom random)
{
  PetscLogDouble time[4];
  Mat            A;
  Vec            charges, result;

  PetscFunctionBeginUser;
  PetscCall(Now(PETSC_COMM_WORLD, &time[0]));
  PetscCall(MatCreateFMM(PETSC_COMM_WORLD, 3, points->count, points->x, PETSC_DECIDE, NULL, k != 0 ? MAT_FMM_HELMHOLTZ : MAT_FMM_LAPLACE, k,
                         gradients ? MAT_FMM_VALUES_AND_GRADIENTS : MAT_FMM_VALUES, &A));
  PetscCall(MatSetFromOptions(A));
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscCall(Now(PETSC_COMM_WORLD, &time[1]));
  PetscCall(MatCreateVecs(A, &charges, &result));
  PetscCall(VecSetRandom(charges, random));
  PetscCall(VecShift(charges, -0.5));
  PetscCall(Now(PETSC_COMM_WORLD, &time[2]));
  PetscCall(MatMult(A, charges, result));
  PetscCall(Now(PETSC_COMM_WORLD, &time[3]));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "set-up      %.4f s\nproduct     %.4f s\n", time[1] - time[0], time[3] - time[2]));
  PetscCall(CompareWithDirectSum(points, k, gradients ? 4 : 1, charges, result));
  PetscCall(VecDestroy(&charges));
  PetscCall(VecDestroy(&result));
  PetscCall(MatDestroy(&A));
  PetscFunctionReturn(0);
}

/* Finds the charges that hold the unit sphere at potential 1; they sum to 4 pi. Each stands for a disc of equal area, whose potential
   at its own centre is the diagonal. */
static PetscErrorCode SolveForCapacitance(const Points *points)
{
  const PetscReal radius = 2 / PetscSqrtReal((PetscReal)points->total);
  Mat             A;
  Vec             charges, potential;
  KSP             ksp;
  PC              pc;
  PetscScalar     total;

  PetscFunctionBeginUser;
  PetscCall(MatCreateFMM(PETSC_COMM_WORLD, 3, points->count, points->x, PETSC_DECIDE, NULL, MAT_FMM_LAPLACE, 0, MAT_FMM_VALUES, &A));
  PetscCall(MatSetFromOptions(A));
  PetscCall(MatShift(A, 1 / (2 * PETSC_PI * radius)));
  PetscCall(MatCreateVecs(A, &charges, &potential));
  PetscCall(VecSet(potential, 1));
  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetOperators(ksp, A, A));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCNONE));
  PetscCall(KSPSetFromOptions(ksp));
  PetscCall(SolveAndReport(ksp, potential, charges));
  PetscCall(VecSum(charges, &total));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "capacitance %.5f of 4 pi\n", (double)(PetscRealPart(total) / (4 * PETSC_PI))));
  PetscCall(KSPDestroy(&ksp));
  PetscCall(VecDestroy(&charges));
  PetscCall(VecDestroy(&potential));
  PetscCall(MatDestroy(&A));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  const char *const shapes[]  = {"cube", "sphere", "ellipsoid"};
  PetscInt          shape     = CUBE;
  PetscBool         gradients = PETSC_FALSE, capacitance = PETSC_FALSE;
  Points            points = {.total = 100000};
  PetscReal         k      = 0;
  PetscRandom       random;

  PetscFunctionBeginUser;
  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-n", &points.total, NULL));
  PetscCall(PetscOptionsGetEList(NULL, NULL, "-shape", shapes, 3, &shape, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-k", &k, NULL));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-gradients", &gradients, NULL));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-capacitance", &capacitance, NULL));
  PetscCheck(points.total >= 2, PETSC_COMM_WORLD, PETSC_ERR_ARG_OUTOFRANGE, "-n must be at least 2");
  PetscCall(PetscRandomCreate(PETSC_COMM_WORLD, &random));
  PetscCall(PetscRandomSetFromOptions(random));
  PetscCall(CreatePoints(capacitance ? SPHERE : (Shape)shape, random, &points));
  PetscCall(capacitance ? SolveForCapacitance(&points) : SumOverBodies(&points, k, gradients, random));
  PetscCall(PetscFree(points.x));
  PetscCall(PetscRandomDestroy(&random));
  PetscCall(PetscFinalize());
  return 0;
}
