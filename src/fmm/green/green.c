/* The set-up of the lattice Green's function G of a definite stencil L. Wave stencils are passed on to wave.c.

   The table of G near the source is the solution of L G = delta on a small box, with the asymptotic series as Dirichlet data. G is even
   along each axis, so one octant is enough. There the functions cos(pi (k + 1/2) x / size) are the eigenvectors of L, so the solve is a
   cosine transform, a division by the symbol, and the inverse transform. */
#include "fmm/green/green.h"
#include <fftw3.h>

/* The table reaches STEPS_2D or STEPS_3D times tol^(-1/4) steps from the source, and at least LEAST_STEPS. A larger table costs set-up
   time (FMMOperators in -log_view). A smaller one leaves a larger residual of L G = delta where table and series meet, which
   CheckEquation() in tests/green.c measures. */
#define LEAST_STEPS 16
#define STEPS_2D    6
#define STEPS_3D    2.5

/* A bound on the table, which LEAST_STEPS overrides. It trades memory and set-up time against the accuracy of G at small tolerances and
   on anisotropic stencils; see STEPS_2D for how to measure both. */
#define MAX_TABLE_ENTRIES 4e6

/* Sizes the table so that the series is accurate enough beyond it. The relative error of the series is O(r^-4), with r counted in steps
   of the longest spacing. Sizes are rounded up to multiples of 8. */
static void ChooseTableSize(FMMGreen *green, double tol)
{
  const FMMStencil *stencil = &green->stencil;
  const double      largest = pow(MAX_TABLE_ENTRIES / FMMStencilAnisotropy(stencil), 1.0 / (double)stencil->dim);
  const double      steps   = fmax(LEAST_STEPS, fmin((stencil->dim == 2 ? STEPS_2D : STEPS_3D) * pow(tol, -0.25), largest));
  double            radius  = 0;

  for (PetscInt a = 0; a < stencil->dim; a++) radius = fmax(radius, steps * FMMStencilSpacing(stencil, a));
  green->size[2] = 1;
  for (PetscInt a = 0; a < stencil->dim; a++) green->size[a] = 8 * (PetscInt)ceil(radius / FMMStencilSpacing(stencil, a) / 8 - 1e-6);
}

/* Moves the Dirichlet value at x, a node just outside the table, to the right-hand sides of its neighbours inside. */
static void LiftOuterValue(FMMGreen *green, const FMMComplex weight[], const PetscInt x[3])
{
  const PetscInt *size  = green->size;
  const double    value = FMMAsymptoticEvaluate(&green->series, x[0], x[1], x[2]);

  for (PetscInt k = PetscMax(x[2] - 1, 0); k < PetscMin(x[2] + 2, size[2]); k++) {
    for (PetscInt j = PetscMax(x[1] - 1, 0); j < PetscMin(x[1] + 2, size[1]); j++) {
      for (PetscInt i = PetscMax(x[0] - 1, 0); i < PetscMin(x[0] + 2, size[0]); i++) {
        const PetscInt axes = (i != x[0]) | (j != x[1]) << 1 | (k != x[2]) << 2, onMirror = (i == 0) | (j == 0) << 1 | (k == 0) << 2;

        /* A node with a zero coordinate lies on a mirror, so it is a neighbour of both x and the image of x. */
        green->table[(k * size[1] + j) * size[0] + i] -= (1 << FMMCountAxes(axes & onMirror)) * creal(weight[axes]) * value;
      }
    }
  }
}

static void FormRightHandSide(FMMGreen *green)
{
  const PetscInt *size = green->size, slices = green->stencil.dim == 3 ? size[2] + 1 : 1;
  FMMComplex      weight[FMM_MAX_CLASSES];

  FMMStencilGetWeights(&green->stencil, weight);
  green->table[0] = 1;
  for (PetscInt k = 0; k < slices; k++)
    for (PetscInt j = 0; j <= size[1]; j++)
      for (PetscInt i = j < size[1] && k < size[2] ? size[0] : 0; i <= size[0]; i++) LiftOuterValue(green, weight, (PetscInt[]){i, j, k});
}

/* Transforms each line of n entries, `stride` apart, through the array of the plan. */
static void TransformLines(fftw_plan plan, PetscInt n, PetscInt stride, double line[], FMMGreen *green)
{
  for (PetscInt l = 0; l < green->size[0] * green->size[1] * green->size[2] / n; l++) {
    double *entry = green->table + l / stride * stride * n + l % stride;

    for (PetscInt i = 0; i < n; i++) line[i] = entry[i * stride];
    fftw_execute(plan);
    for (PetscInt i = 0; i < n; i++) entry[i * stride] = line[i];
  }
}

/* Applies a cosine transform to the table along every axis. It works on one contiguous line at a time because MKL, which exports FFTW's
   names and so may be linked in its place, can plan no other real-to-real transform. */
static PetscErrorCode CosineTransform(FMMGreen *green, fftw_r2r_kind kind)
{
  PetscFunctionBegin;
  for (PetscInt a = 0, stride = 1; a < green->stencil.dim; stride *= green->size[a++]) {
    double   *line;
    fftw_plan plan;

    PetscCall(PetscMalloc1(green->size[a], &line));
    plan = fftw_plan_r2r_1d((int)green->size[a], line, line, kind, FFTW_ESTIMATE);
    if (plan) {
      TransformLines(plan, green->size[a], stride, line, green);
      fftw_destroy_plan(plan);
    }
    PetscCall(PetscFree(line));
    PetscCheck(plan, PETSC_COMM_SELF, PETSC_ERR_LIB, "FFTW could not plan a cosine transform");
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* lambda = 2 - 2 cos(theta) for cosine mode k, in a form that does not cancel for small theta. */
static double Eigenvalue(PetscInt k, PetscInt size)
{
  const double half = 2 * sin(M_PI * ((double)k + 0.5) / (2 * (double)size));

  return half * half;
}

/* Divides each cosine mode by its eigenvalue of L, and by the factor that FFTW's two unnormalised transforms introduce. */
static PetscErrorCode DivideBySymbol(FMMGreen *green)
{
  const PetscInt *size = green->size;
  const double   *s = green->stencil.symbol, roundTrip = ldexp((double)(size[0] * size[1] * size[2]), (int)green->stencil.dim);
  double         *lx, *entry                           = green->table;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(size[0], &lx));
  for (PetscInt i = 0; i < size[0]; i++) lx[i] = Eigenvalue(i, size[0]);
  for (PetscInt k = 0; k < size[2]; k++) {
    for (PetscInt j = 0; j < size[1]; j++) {
      const double ly = Eigenvalue(j, size[1]), lz = Eigenvalue(k, size[2]);
      const double base = s[0] + s[2] * ly + (s[4] + s[6] * ly) * lz, slope = s[1] + s[3] * ly + (s[5] + s[7] * ly) * lz;

      for (PetscInt i = 0; i < size[0]; i++) *entry++ /= roundTrip * (base + slope * lx[i]);
    }
  }
  PetscCall(PetscFree(lx));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Sets up G for an elliptic stencil and for offsets below `extent`. The table is made large enough to agree with the series at
   its edge to well within tol, as far as MAX_TABLE_ENTRIES allows. */
PetscErrorCode FMMGreenSetUp(MPI_Comm comm, const FMMStencil *stencil, const PetscInt extent[3], double tol, FMMGreen *green)
{
  PetscFunctionBegin;
  *green = (FMMGreen){.stencil = *stencil, .parts = FMMStencilIsWave(stencil) ? 2 : 1};
  if (green->parts == 2) {
    PetscCall(FMMWaveSetUp(comm, stencil, extent, &green->wave));
    PetscCall(PetscArraycpy(green->size, green->wave.near.size, 3));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  FMMAsymptoticInitialize(stencil, extent, &green->series);
  ChooseTableSize(green, tol);
  PetscCall(PetscCalloc1(green->size[0] * green->size[1] * green->size[2], &green->table));
  FormRightHandSide(green);
  PetscCall(CosineTransform(green, FFTW_REDFT01));
  PetscCall(DivideBySymbol(green));
  PetscCall(CosineTransform(green, FFTW_REDFT10));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The series is quickest when it is evaluated at all offsets together. The table then overrides it. */
void FMMGreenCoupleMany(const FMMGreen *green, PetscInt n, double *const offset[3], double value[])
{
  const PetscBool series = (PetscBool)(green->parts == 1 && !green->radial);

  if (series) FMMAsymptoticEvaluateMany(&green->series, n, (const double *const *)offset, value);
  for (PetscInt i = 0; i < n; i++) {
    const PetscInt x[3] = {(PetscInt)offset[0][i], (PetscInt)offset[1][i], (PetscInt)offset[2][i]};

    if (!series || FMMGreenIsTabulated(green, x)) FMMGreenStore(green, FMMGreenCouple(green, x[0], x[1], x[2]), n, value + i);
  }
}

size_t FMMGreenMemory(const FMMGreen *green)
{
  return green->parts == 2 ? FMMWaveMemory(&green->wave) : sizeof(double) * (size_t)(green->size[0] * green->size[1] * green->size[2]);
}

PetscErrorCode FMMGreenReset(FMMGreen *green)
{
  PetscFunctionBegin;
  PetscCall(PetscFree(green->table));
  PetscCall(FMMWaveReset(&green->wave));
  PetscFunctionReturn(PETSC_SUCCESS);
}
