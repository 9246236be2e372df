static const char help[] = "Times the potential of a cloud on a grid with no walls, by MATFMM or by a padded FFT.\n\
  -dim 3 -n 128       the nodes along each axis\n\
  -mat_fmm_tol 1e-6\n\
  -fft                with measured plans, on one rank\n\
  -noise              random sources of both signs\n\
  -check              prints the error of MATFMM, on one rank\n\
  -ksp                repeats a product within a KSP, for the meter of scaling.py\n\n";

#include "../tutorials/report.h"
#include "padded.h"
#include <petscdmda.h>

#define PRODUCTS 5

typedef struct {
  int    n[3];
  double h[3];
  Padded padded;
  Mat    G; /* NULL for the FFT */
} Sum;

static PetscErrorCode Multiply(const Sum *sum, Vec f, Vec u)
{
  const PetscScalar *from;
  PetscScalar       *to;
  const PetscInt     parts = PetscDefined(USE_COMPLEX) ? 2 : 1;

  PetscFunctionBeginUser;
  if (sum->G) PetscFunctionReturn(MatMult(sum->G, f, u));
  PetscCall(VecGetArrayRead(f, &from));
  PetscCall(VecGetArrayWrite(u, &to));
  for (PetscInt p = 0; p < parts; p++) PaddedConvolve(&sum->padded, parts, (const double *)from + p, (double *)to + p);
  PetscCall(VecRestoreArrayWrite(u, &to));
  PetscCall(VecRestoreArrayRead(f, &from));
  PetscFunctionReturn(0);
}

static PetscErrorCode FormCloud(DM da, PetscInt dim, Vec f)
{
  const PetscScalar *x;
  PetscScalar       *entry;
  PetscBool          noise = PETSC_FALSE;
  PetscInt           n;
  Vec                coordinates;

  PetscFunctionBeginUser;
  PetscCall(DMGetCoordinates(da, &coordinates));
  PetscCall(VecGetLocalSize(f, &n));
  PetscCall(VecGetArrayRead(coordinates, &x));
  PetscCall(VecGetArrayWrite(f, &entry));
  for (PetscInt i = 0; i < n; i++) {
    PetscReal squares = 0;

    for (PetscInt a = 0; a < dim; a++) squares += (PetscReal)(a + 1) * PetscSqr(PetscRealPart(x[i * dim + a]) - 0.45);
    entry[i] = PetscExpReal(-40 * squares);
  }
  PetscCall(VecRestoreArrayWrite(f, &entry));
  PetscCall(VecRestoreArrayRead(coordinates, &x));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-noise", &noise, NULL));
  if (noise) PetscCall(VecSetRandom(f, NULL));
  if (noise) PetscCall(VecShift(f, -0.5));
  PetscFunctionReturn(0);
}

/* The memory is what stays resident beside the two vectors. */
static PetscErrorCode Time(DM da, PetscBool fft, Sum *sum, Vec f, Vec u)
{
  PetscLogDouble now[PRODUCTS + 2], held[2], product[PRODUCTS];

  PetscFunctionBeginUser;
  PetscCall(VecSet(u, 1));
  PetscCall(PetscMemoryGetCurrentUsage(&held[0]));
  PetscCall(Now(PETSC_COMM_WORLD, &now[0]));
  if (fft) PetscCall(PaddedSetUp(sum->n, sum->h, 0, FFTW_MEASURE, &sum->padded));
  else PetscCall(MatCreateFMMGrid(da, MAT_FMM_LAPLACE, 0, &sum->G));
  if (!fft) PetscCall(MatSetFromOptions(sum->G));
  for (int p = 0; p <= PRODUCTS; p++) {
    PetscCall(Multiply(sum, f, u));
    PetscCall(Now(PETSC_COMM_WORLD, &now[p + 1]));
    if (p) product[p - 1] = now[p + 1] - now[p];
  }
  PetscCall(PetscMemoryGetCurrentUsage(&held[1]));
  PetscCall(PetscSortReal(PRODUCTS, product));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "first       %.5f s\nproduct     %.5f s\nmemory      %.1f MB\n", now[1] - now[0],
                        product[PRODUCTS / 2], (held[1] - held[0]) / 1e6));
  PetscFunctionReturn(0);
}

static PetscErrorCode Check(Sum *sum, Vec f, Vec u)
{
  Sum       peer = *sum;
  PetscReal size, error;
  Vec       exact;

  PetscFunctionBeginUser;
  peer.G = NULL;
  PetscCall(VecDuplicate(u, &exact));
  PetscCall(PaddedSetUp(peer.n, peer.h, 0, FFTW_ESTIMATE, &peer.padded));
  PetscCall(Multiply(&peer, f, exact));
  PetscCall(PaddedReset(&peer.padded));
  PetscCall(VecNorm(exact, NORM_2, &size));
  PetscCall(VecAXPY(exact, -1, u));
  PetscCall(VecNorm(exact, NORM_2, &error));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "error       %.2e\n", (double)(error / size)));
  PetscCall(VecDestroy(&exact));
  PetscFunctionReturn(0);
}

/* A KSP that only applies its preconditioner, which is G. */
static PetscErrorCode MultiplyWithinKSP(Mat G, Vec f, Vec u)
{
  KSPConvergedReason reason;
  KSP                ksp;
  PC                 pc;

  PetscFunctionBeginUser;
  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetOperators(ksp, G, G));
  PetscCall(KSPSetType(ksp, KSPPREONLY));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCMAT));
  PetscCall(KSPSolve(ksp, f, u));
  PetscCall(KSPGetConvergedReason(ksp, &reason));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "iterations  1 (%s)\n", KSPConvergedReasons[reason]));
  PetscCall(KSPDestroy(&ksp));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  PetscInt  dim = 3, n = 128;
  PetscBool fft = PETSC_FALSE, check = PETSC_FALSE, ksp = PETSC_FALSE;
  DM        da;
  Vec       f, u;

  PetscFunctionBeginUser;
  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscOptionsBegin(PETSC_COMM_WORLD, NULL, "Grid options", NULL);
  PetscCall(PetscOptionsRangeInt("-dim", "Dimension", NULL, dim, &dim, NULL, 2, 3));
  PetscCall(PetscOptionsBoundedInt("-n", "Nodes along each axis", NULL, n, &n, NULL, 2));
  PetscCall(PetscOptionsBool("-fft", "Time the FFT", NULL, fft, &fft, NULL));
  PetscCall(PetscOptionsBool("-check", "Print the error", NULL, check, &check, NULL));
  PetscCall(PetscOptionsBool("-ksp", "Repeat the product in a KSP", NULL, ksp, &ksp, NULL));
  PetscOptionsEnd();
  const double h   = 1 / (double)(n - 1);
  Sum          sum = {{(int)n, (int)n, dim == 3 ? (int)n : 1}, .h = {h, h, h}};

  PetscCall(DMDACreate(PETSC_COMM_WORLD, &da));
  PetscCall(DMSetDimension(da, dim));
  PetscCall(DMDASetSizes(da, n, n, sum.n[2]));
  PetscCall(DMDASetDof(da, 1));
  PetscCall(DMDASetStencilWidth(da, 1));
  PetscCall(DMSetUp(da));
  PetscCall(DMDASetUniformCoordinates(da, 0, 1, 0, 1, 0, 1));
  PetscCall(DMCreateGlobalVector(da, &f));
  PetscCall(VecDuplicate(f, &u));
  PetscCall(FormCloud(da, dim, f));
  PetscCall(Time(da, fft, &sum, f, u));
  if (check) PetscCall(Check(&sum, f, u));
  if (ksp && !fft) PetscCall(MultiplyWithinKSP(sum.G, f, u));

  PetscCall(fft ? PaddedReset(&sum.padded) : MatDestroy(&sum.G));
  PetscCall(VecDestroy(&f));
  PetscCall(VecDestroy(&u));
  PetscCall(DMDestroy(&da));
  PetscCall(PetscFinalize());
  return 0;
}
