/* The Green's function against its stencil and against known values. */
#include "fmm/green/green.h"
#include "support/check.h"
#include "support/stencils.h"

static const PetscInt extent[3]  = {1000, 1000, 1000};
static const double   uniform[3] = {1, 1, 1};

static double RealValue(const FMMGreen *green, PetscInt x, PetscInt y, PetscInt z)
{
  return creal(FMMGreenEvaluate(green, x, y, z));
}

/* The resistances of the infinite square network of unit resistors: R(x) = 2 (G(0) - G(x)). */
static PetscErrorCode CheckSquareLattice(void)
{
  const FMMStencil stencil = MakeStencil(2, PETSC_FALSE, uniform, 0);
  FMMGreen         green;
  double           origin, diagonal = 0;

  PetscFunctionBeginUser;
  PetscCall(FMMGreenSetUp(PETSC_COMM_WORLD, &stencil, extent, 1e-8, &green));
  origin = RealValue(&green, 0, 0, 0);
  Expect(fabs(2 * (origin - RealValue(&green, 1, 0, 0)) - 0.5) < 1e-12, "R(1,0) is not 1/2");
  Expect(fabs(2 * (origin - RealValue(&green, 2, 0, 0)) - (2 - 4 / M_PI)) < 1e-10, "R(2,0) is not 2 - 4/pi");
  for (PetscInt n = 1; n <= 1000; n++) {
    diagonal += 2 / M_PI / (double)(2 * n - 1);
    Expect(fabs(2 * (origin - RealValue(&green, n, -n, 0)) - diagonal) < 1e-10, "R(n,n) is wrong at n = %" PetscInt_FMT, n);
  }
  PetscCall(FMMGreenReset(&green));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Watson's integral for the simple cubic lattice, in the closed form of Glasser and Zucker. */
static PetscErrorCode CheckCubicLattice(void)
{
  const double     gammas  = tgamma(1.0 / 24) * tgamma(5.0 / 24) * tgamma(7.0 / 24) * tgamma(11.0 / 24);
  const FMMStencil stencil = MakeStencil(3, PETSC_FALSE, uniform, 0);
  FMMGreen         green;

  PetscFunctionBeginUser;
  PetscCall(FMMGreenSetUp(PETSC_COMM_WORLD, &stencil, extent, 1e-5, &green));
  Expect(fabs(6 * RealValue(&green, 0, 0, 0) - sqrt(6) / (32 * pow(M_PI, 3)) * gammas) < 1e-8, "G(0) is not Watson's value");
  PetscCall(FMMGreenReset(&green));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static FMMComplex ApplyStencil(const FMMGreen *green, const PetscInt x[3])
{
  FMMComplex weight[FMM_MAX_CLASSES], sum = 0;

  FMMStencilGetWeights(&green->stencil, weight);
  for (PetscInt n = 0; n < 27; n++) {
    const PetscInt i = n % 3 - 1, j = n / 3 % 3 - 1, k = n / 9 - 1;

    if (!k || green->stencil.dim == 3)
      sum += weight[(i != 0) + 2 * (j != 0) + 4 * (k != 0)] * FMMGreenEvaluate(green, x[0] + i, x[1] + j, x[2] + k);
  }
  return sum;
}

/* L G = delta along rays from the source, through the table, across its edge and into the series. */
static PetscErrorCode CheckEquation(FMMStencil stencil, PetscInt seed)
{
  FMMGreen green;

  PetscFunctionBeginUser;
  FMMStencilNormalize(&stencil);
  Expect(FMMStencilIsElliptic(&stencil), "Stencil %" PetscInt_FMT " is not taken as elliptic", seed);
  PetscCall(FMMGreenSetUp(PETSC_COMM_WORLD, &stencil, extent, 1e-4, &green));
  for (PetscInt ray = 0; ray < 20; ray++) {
    for (PetscInt step = 0; step < 3 * green.size[ray % stencil.dim]; step++) {
      PetscInt x[3] = {0, 0, 0};
      double   error;

      for (PetscInt a = 0; a < stencil.dim; a++)
        x[a] = a == ray % stencil.dim ? step : (PetscInt)((double)step * Uniform(seed, 3 * ray + a));
      error = cabs(ApplyStencil(&green, x) - (step == 0));
      Expect(error < (step < 8 ? 1e-13 : 1e-6), "Stencil %" PetscInt_FMT ": L G - delta is %g at step %" PetscInt_FMT, seed, error, step);
    }
  }
  PetscCall(FMMGreenReset(&green));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* L G = delta for waves, from the source through every shell, relative to the size of the terms. */
static PetscErrorCode CheckWaveEquation(FMMStencil stencil, PetscInt side, PetscInt seed)
{
  const PetscInt reach[3] = {side, side, stencil.dim == 3 ? side : 1};
  FMMGreen       green;

  PetscFunctionBeginUser;
  FMMStencilNormalize(&stencil);
  Expect(FMMStencilIsElliptic(&stencil), "Wave stencil %" PetscInt_FMT " is not taken as elliptic", seed);
  PetscCall(FMMGreenSetUp(PETSC_COMM_WORLD, &stencil, reach, 1e-4, &green));
  for (PetscInt ray = 0; ray < 12; ray++) {
    for (PetscInt step = 0; step + 1 < side; step++) {
      PetscInt x[3] = {0, 0, 0};
      double   error;

      for (PetscInt a = 0; a < stencil.dim; a++)
        x[a] = a == ray % stencil.dim ? step : (PetscInt)((double)step * Uniform(seed, 3 * ray + a));
      error = cabs(ApplyStencil(&green, x) - (step == 0));
      Expect(error < 1e-10 + (step < 16 ? 0 : 1e-6) * cabs(FMMGreenEvaluate(&green, x[0], x[1], x[2])),
             "Wave stencil %" PetscInt_FMT ": L G - delta is %g at step %" PetscInt_FMT, seed, error, step);
    }
  }
  PetscCall(FMMGreenReset(&green));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* On a fine lattice G is the continuum's outgoing kernel: i H0(k r) / 4, or exp(i k r) / (4 pi r). */
static PetscErrorCode CheckOutgoing(PetscInt dim, int sign)
{
  const double     k = 0.02, r = 500;
  const FMMComplex exact   = dim == 2 ? (sign * I * j0(k * r) - y0(k * r)) / 4 : cexp(sign * I * k * r) / (4 * M_PI * r);
  FMMStencil       stencil = MakeStencil(dim, PETSC_FALSE, uniform, -k * k);
  FMMGreen         green;

  PetscFunctionBeginUser;
  stencil.outgoing = sign;
  PetscCall(FMMGreenSetUp(PETSC_COMM_WORLD, &stencil, extent, 1e-4, &green));
  Expect(cabs(FMMGreenEvaluate(&green, 300, -400, 0) / exact - 1) < 3e-4, "G is not the outgoing kernel in %" PetscInt_FMT "D", dim);
  PetscCall(FMMGreenReset(&green));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckWaves(void)
{
  const FMMComplex shift[]    = {-1e-9, -1e-3, -0.1, -1, -0.1 - 1e-3 * I, -0.1 + 0.05 * I, 0.01 * I, 3 - 40 * I};
  const double     unequal[3] = {1, 4, 2};
  PetscInt         seed       = 0;

  PetscFunctionBeginUser;
  for (PetscInt kind = 0; kind < 4; kind++) {
    const PetscInt dim = 2 + kind / 2;

    PetscCall(CheckOutgoing(dim, kind % 2 ? 1 : -1));
    for (PetscInt s = 0; s < LENGTH(shift); s++, seed++)
      PetscCall(
          CheckWaveEquation(MakeStencil(dim, (PetscBool)(kind % 2), seed % 3 ? uniform : unequal, shift[s]), dim == 2 ? 1500 : 160, seed));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunTest(void)
{
  const double diffusivity[][3] = {{1, 1, 1}, {1, 4, 0.5}, {100, 1, 1}}, shift[] = {0, 1e-9, 1e-3, 0.1, 5, 1e4};
  PetscInt     seed = 0;

  PetscFunctionBeginUser;
  PetscCall(CheckSquareLattice());
  PetscCall(CheckCubicLattice());
  PetscCall(CheckWaves());
  for (PetscInt kind = 0; kind < 4; kind++)
    for (PetscInt d = 0; d < LENGTH(diffusivity); d++)
      for (PetscInt s = 0; s < LENGTH(shift); s++)
        PetscCall(CheckEquation(MakeStencil(2 + kind / 2, (PetscBool)(kind % 2), diffusivity[d], shift[s]), seed++));
  PetscFunctionReturn(PETSC_SUCCESS);
}
