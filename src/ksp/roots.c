/* Arnoldi's process gives T V_m = V_{m+1} H, with H of m + 1 rows and m columns. Let u^T H = 0 and u_0 = 1. Then GMRES leaves a relative
   residual of 1 / |u|, and the roots of its polynomial, the harmonic Ritz values, are the eigenvalues of the first m rows of H once
   H(m, m - 1) conj(u / u_m) is taken from their last column. */
#include "ksp/roots.h"
#include "fmm/util/noise.h"
#include <petscblaslapack.h>

/* The factors that follow a step may amplify its rounding error by AMPLIFICATION times the condition number of T, and never by more than
   MOST_AMPLIFICATION. Lower bounds repeat more roots, and so take more steps (boundary iterations in -ksp_view). Higher ones leave the
   solve further from linear, which tests/truth checks. */
#define AMPLIFICATION      1e3
#define MOST_AMPLIFICATION 1e6

/* With its repeated roots, a polynomial has at most this many times as many as GMRES gave it. The trade is that of AMPLIFICATION. */
#define MOST_REPEATS 3

/* The weight of K times noise, beside noise itself, in the first vector. More favours the smooth modes over the rough ones. To compare
   values, see what -pc_fmm_boundary_ksp_monitor reports as the last residual on real right-hand sides. */
#define SMOOTH_SHARE 0.9

/* A value below this share of the largest is zero but for rounding. */
#define NULL_VALUE 1e-12

/* Roots that fail the test are replaced by those from this fraction of the steps. A fraction nearer to 1 keeps a higher degree, and
   takes more tests (FMMBdrySolve in -log_view). */
#define FEWER_STEPS(steps) (3 * (steps) / 4)

typedef struct {
  PetscInt     steps, most;
  Vec         *V, work;
  PetscScalar *H, *u, *dots; /* H is stored by columns of most + 1 */
  PetscReal   *residual;     /* after each step */
} Arnoldi;

/* The right-hand side on which GMRES is run. Noise holds every mode alike, so that none is missed. K times noise is added to stress the
   smooth modes, as a real right-hand side does. */
static PetscErrorCode FormFirstVector(Mat K, Vec work, Vec first)
{
  Vec other;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(first, &other));
  PetscCall(FMMFillWithNoise(1, first));
  PetscCall(FMMFillWithNoise(2, work));
  PetscCall(MatMult(K, work, other));
  PetscCall(VecNormalize(first, NULL));
  PetscCall(VecNormalize(other, NULL));
  PetscCall(VecAXPY(first, SMOOTH_SHARE, other));
  PetscCall(VecNormalize(first, NULL));
  PetscCall(VecDestroy(&other));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Appends a vector to V, by two passes of Gram-Schmidt, and a column to H. */
static PetscErrorCode Extend(Mat K, PC P, Arnoldi *arnoldi)
{
  const PetscInt m      = ++arnoldi->steps;
  PetscScalar   *column = arnoldi->H + (m - 1) * (arnoldi->most + 1), sum = 0;
  PetscReal      norm;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(arnoldi->work, &arnoldi->V[m]));
  PetscCall(PCApply(P, arnoldi->V[m - 1], arnoldi->work));
  PetscCall(MatMult(K, arnoldi->work, arnoldi->V[m]));
  for (int pass = 0; pass < 2; pass++) {
    PetscCall(VecMDot(arnoldi->V[m], m, arnoldi->V, arnoldi->dots));
    for (PetscInt i = 0; i < m; i++) column[i] -= arnoldi->dots[i] *= -1;
    PetscCall(VecMAXPY(arnoldi->V[m], m, arnoldi->dots, arnoldi->V));
  }
  PetscCall(VecNormalize(arnoldi->V[m], &norm));
  for (PetscInt i = 0; i < m; i++) sum += arnoldi->u[i] * column[i];
  column[m]            = fmax(norm, 1e-100);
  arnoldi->u[m]        = -sum / column[m];
  arnoldi->residual[m] = norm > 0 ? 1 / hypot(1 / arnoldi->residual[m - 1], PetscAbsScalar(arnoldi->u[m])) : 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The harmonic Ritz values after `steps` steps. In a real PETSc a conjugate pair is listed once, by its member in the upper half-plane. */
static PetscErrorCode FindHarmonicRitzValues(const Arnoldi *arnoldi, PetscInt steps, PetscInt *count, FMMComplex value[])
{
  const PetscBLASInt m = (PetscBLASInt)steps, rows = (PetscBLASInt)arnoldi->most + 1, one = 1;
  PetscScalar       *H, *last, *real, *imaginary, *work, unused;
  PetscBLASInt       info;

  PetscFunctionBegin;
  PetscCall(PetscCalloc4(m * rows, &H, m, &real, m, &imaginary, m, &work));
  PetscCall(PetscArraycpy(H, arnoldi->H, m * rows));
  last = H + (m - 1) * rows;
  for (PetscInt i = 0; i < m && arnoldi->u[m] != 0; i++) last[i] -= last[m] * PetscConj(arnoldi->u[i] / arnoldi->u[m]);
  PetscCall(PetscFPTrapPush(PETSC_FP_TRAP_OFF));
#if defined(PETSC_USE_COMPLEX)
  LAPACKhseqr_("E", "N", &m, &one, &m, H, &rows, real, &unused, &one, work, &m, &info);
#else
  LAPACKhseqr_("E", "N", &m, &one, &m, H, &rows, real, imaginary, &unused, &one, work, &m, &info);
#endif
  PetscCall(PetscFPTrapPop());
  *count = 0;
  /* Should LAPACK fail, the values from `info` on are still good. */
  for (PetscInt i = PetscMax(info, 0); i < m; i++) {
    value[*count] = real[i] + I * imaginary[i];
    if (PetscRealPart(imaginary[i]) >= 0 && isnormal(cabs(value[*count]))) ++*count;
  }
  PetscCall(PetscFree4(H, real, imaginary, work));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* log |1 - eigenvalue / root|: the growth of the residual's component at this eigenvalue under the factor of a root, or of a pair. */
static double Gain(FMMComplex root, FMMComplex eigenvalue)
{
  return log(cabs(1 - eigenvalue / root) * (FMMRootIsPair(root) ? cabs(1 - eigenvalue / conj(root)) : 1) + PETSC_MACHINE_EPSILON);
}

static double Condition(PetscInt n, const FMMComplex value[])
{
  double least = HUGE_VAL, most = 0;

  for (PetscInt i = 0; i < n; i++) {
    least = fmin(least, cabs(value[i]));
    most  = fmax(most, cabs(value[i]));
  }
  return fmax(most / least, 1);
}

/* Orders the roots for stability, taking the harmonic Ritz values for the spectrum of T. A factor removes the residual's component at
   its root and may amplify the others, so the next root is that whose component is now the largest (Leja's order). Each step also puts
   rounding errors into every component. Where later factors amplify those too much, as at a large value far from the rest, that root is
   used again. */
static PetscErrorCode Order(PetscInt n, const FMMComplex value[], FMMRoots *roots)
{
  double    *size, *error; /* logarithms, of each component of the residual and of its rounding error in units of epsilon */
  double     allowed;
  PetscBool *used;

  PetscFunctionBegin;
  PetscCall(PetscCalloc3(n, &size, n, &error, n, &used));
  /* All components start equal, but for a tie-break that puts the root of largest modulus first. */
  for (PetscInt i = 0; i < n; i++) size[i] = 1e-9 * log(cabs(value[i]));
  allowed = log(fmin(AMPLIFICATION * Condition(n, value), MOST_AMPLIFICATION));
  for (roots->count = 0; roots->count < MOST_REPEATS * n;) {
    PetscInt next = -1, worst = 0;
    double   largest = -HUGE_VAL;

    for (PetscInt i = 0; i < n; i++) {
      if (!used[i] && (next < 0 || size[i] > size[next])) next = i;
      if (error[i] > error[worst]) worst = i;
    }
    if (next < 0 && error[worst] <= allowed) break;
    if (next < 0 || error[worst] > allowed) next = worst;
    roots->root[roots->count++] = value[next];
    used[next]                  = PETSC_TRUE;
    for (PetscInt i = 0; i < n; i++) largest = fmax(largest, size[i] += Gain(value[next], value[i]));
    for (PetscInt i = 0; i < n; i++) error[i] = fmax(error[i] + Gain(value[next], value[i]), fmin(largest, 0));
  }
  PetscCall(PetscFree3(size, error, used));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A sealed chamber makes K singular. Its null vector is no part of a consistent right-hand side, and a root there would only amplify the
   rounding of the rest. Returns the number of values that are kept. */
static PetscInt DropNullValues(PetscInt n, FMMComplex value[])
{
  PetscInt kept = 0;
  double   most = 0;

  for (PetscInt i = 0; i < n; i++) most = fmax(most, cabs(value[i]));
  for (PetscInt i = 0; i < n; i++)
    if (cabs(value[i]) > NULL_VALUE * most) value[kept++] = value[i];
  return kept;
}

static PetscErrorCode ChooseRoots(const Arnoldi *arnoldi, PetscInt steps, FMMRoots *roots)
{
  MPI_Comm    comm   = PetscObjectComm((PetscObject)arnoldi->work);
  PetscInt    values = 0;
  FMMComplex *value;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(steps, &value));
  PetscCall(FindHarmonicRitzValues(arnoldi, steps, &values, value));
  PetscCall(Order(DropNullValues(values, value), value, roots));
  PetscCall(PetscFree(value));
  roots->residual = arnoldi->residual[steps];
  /* Ranks whose LAPACKs differ must still take the same steps. */
  PetscCallMPI(MPI_Bcast(&roots->count, 1, MPIU_INT, 0, comm));
  PetscCallMPI(MPI_Bcast(roots->root, 2 * (PetscMPIInt)roots->count, MPI_DOUBLE, 0, comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMRootsFind(KSP ksp, PetscReal rtol, PetscInt most, FMMRootsTest *test, FMMRoots *roots)
{
  Arnoldi   arnoldi = {.most = most};
  PetscBool passes  = PETSC_FALSE;
  Mat       K;
  PC        P;

  PetscFunctionBegin;
  PetscCall(KSPGetOperators(ksp, &K, NULL));
  PetscCall(KSPGetPC(ksp, &P));
  PetscCall(PetscCalloc5(most + 1, &arnoldi.V, most * (most + 1), &arnoldi.H, most + 1, &arnoldi.u, most, &arnoldi.dots, most + 1,
                         &arnoldi.residual));
  PetscCall(MatCreateVecs(K, &arnoldi.work, &arnoldi.V[0]));
  PetscCall(FormFirstVector(K, arnoldi.work, arnoldi.V[0]));
  arnoldi.u[0] = arnoldi.residual[0] = 1;
  do PetscCall(Extend(K, P, &arnoldi));
  while (arnoldi.steps < most && arnoldi.residual[arnoldi.steps] > rtol);
  for (PetscInt i = 0; i <= arnoldi.steps; i++) PetscCall(VecDestroy(&arnoldi.V[i]));
  PetscCall(PetscMalloc1(MOST_REPEATS * most, &roots->root));
  for (PetscInt steps = arnoldi.steps; steps > 0 && !passes; steps = FEWER_STEPS(steps)) {
    PetscCall(ChooseRoots(&arnoldi, steps, roots));
    PetscCall(test(ksp, &passes));
  }
  PetscCall(VecDestroy(&arnoldi.work));
  PetscCall(PetscFree5(arnoldi.V, arnoldi.H, arnoldi.u, arnoldi.dots, arnoldi.residual));
  PetscFunctionReturn(PETSC_SUCCESS);
}
