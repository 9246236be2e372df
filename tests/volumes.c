/* Volume potentials against closed forms: at the nodes, and at points that include the corners of leaves, where the polynomials err most.
   Some lie outside the box. -print lists the errors over their bounds, -tol replaces every tolerance, and
   -random m,n adds so many random smooth cases in 2D and in 3D. -rough m,n does so with jumps and singularities. */
#include "support/densities.h"

#include "mat/matfmm.h"

#define PROBES  1000
#define OUTSIDE 24

/* Gradients and the pressure lose as the square of the degree. */
#define DERIVATIVE_BOUND(tol) (6 * PetscSqr(3 - log10(tol)) * (tol))

typedef struct {
  Density density;
  double  tol;
} Case;

#define ASIDE .centre = {0.03, -0.02, 0.011}

static const Case cases[] = {
    {{2, MAT_FMM_LAPLACE, 0, BUMPS, 0.07, ASIDE}, 1e-12},
    {{2, MAT_FMM_LAPLACE, 0, CHARGE, 2e-3, .centre = {0.3, 0.1}}, 1e-9},
    {{2, MAT_FMM_LAPLACE, 0, CHARGE, 30, .centre = {1e4 + 200, 250}, {1e4, 0}, {1e4 + 1700, 500}}, 1e-7},
    {{2, MAT_FMM_LAPLACE, 0, BALL, 0.3, ASIDE}, 1e-4},
    {{2, MAT_FMM_LAPLACE, 0, BRICK, .centre = {-0.5, -0.5}}, 1e-12},
    {{2, MAT_FMM_LAPLACE, 0, BRICK, .centre = {0.0371, -0.5}}, 1e-4},
    {{2, MAT_FMM_LAPLACE, 0, BRICK, .centre = {0.2506, -0.5}}, 5e-4},
    {{2, MAT_FMM_SCREENED, 7, BUMPS, 0.07, ASIDE}, 1e-10},
    {{2, MAT_FMM_SCREENED, 3000, BUMPS, 0.07, ASIDE}, 1e-8},
    {{2, MAT_FMM_STOKES, 0, BUMPS, 0.07, ASIDE}, 1e-10},
    {{2, MAT_FMM_NAVIER, 0.3, BUMPS, 0.07, ASIDE}, 1e-5},
    {{2, MAT_FMM_LAPLACE, 0, BUMPS, 0.3, {0.4, 0.45}, .periodic = 3, .uniform = 1e3}, 1e-11},
    {{2, MAT_FMM_STOKES, 0, BUMPS, 0.3, {0.1, 0.2}, {0, 0}, {2.6, 1}, 3, .uniform = 5}, 1e-8},
    {{2, MAT_FMM_SCREENED, 2, RIPPLE, 9, ASIDE, .periodic = 3}, 1e-7},
    {{2, MAT_FMM_LAPLACE, 0, BUMPS, 0.07, {0.49, 0}, .periodic = 1}, 1e-8},
    {{2, MAT_FMM_LAPLACE, 0, BALL, 0.3, ASIDE, .power = 1.5}, 1e-2},
    {{2, MAT_FMM_LAPLACE, 0, BALL, .size = 0.2505}, 1e-5},
    {{2, MAT_FMM_LAPLACE, 0, DIAMOND, .size = 0.25}, 1e-5},
    {{2, MAT_FMM_LAPLACE, 0, DIAMOND, .size = 0.250001}, 3e-4},
    {{3, MAT_FMM_LAPLACE, 0, CHARGE, 0.08, ASIDE}, 1e-3},
    {{3, MAT_FMM_STOKES, 0, RIPPLE, 1, ASIDE, .periodic = 7, .uniform = 2}, 1e-3},
    {{3, MAT_FMM_LAPLACE, 0, BUMPS, 0.08, ASIDE}, 1e-6},
    {{3, MAT_FMM_LAPLACE, 0, CHARGE, 0.004, .centre = {0.3, 0.5, 0.1}, {0, 0, 0}, {1.7, 1, 0.45}}, 1e-5},
    {{3, MAT_FMM_LAPLACE, 0, BALL, 0.3, ASIDE}, 1e-3},
    {{3, MAT_FMM_LAPLACE, 0, BRICK, .centre = {-0.5, -0.5, -0.5}}, 1e-6},
    {{3, MAT_FMM_SCREENED, 12, BUMPS, 0.08, ASIDE}, 1e-4},
    {{3, MAT_FMM_STOKES, 0, BUMPS, 0.08, ASIDE}, 1e-3},
    {{3, MAT_FMM_NAVIER, 0.2, BUMPS, 0.3, {0.4, 0.45, 0}, .periodic = 7}, 1e-3},
    {{3, MAT_FMM_LAPLACE, 0, BUMPS, 0.08, {0.48, 0, 0.5}, .periodic = 5}, 1e-4},
#if defined(PETSC_USE_COMPLEX)
    {{2, MAT_FMM_HELMHOLTZ, 20 * M_PI, BUMPS, 0.07, ASIDE}, 1e-10},
    {{3, MAT_FMM_HELMHOLTZ, 10, BUMPS, 0.08, ASIDE}, 1e-4},
#endif
};

/* Points all over the box and its periods, at the centre of the source, and at all distances from it. */
static void PlaceProbe(const Density *d, PetscInt i, PetscReal x[])
{
  for (PetscInt a = 0; a < d->dim; a++) {
    const double low = DensityBound(d, a, PETSC_FALSE), side = DensityBound(d, a, PETSC_TRUE) - low,
                 reach = i ? pow(1e-4, PetscSqr(Uniform(1, i))) : 0;
    const double t     = PetscClipInterval((d->centre[a] - low) / side + reach * (2 * Uniform(2 + a, i) - 1), 0, 1);

    x[a] = low + side * (t + (d->periodic >> a & 1) * (double)(i % 3 - 1));
  }
}

/* The points beyond the box are from 1e-7 to 100 of its sides away. */
static void PlaceOutside(const Density *d, PetscInt i, PetscReal x[])
{
  const PetscInt axis = i % d->dim;
  const double   side = DensityBound(d, axis, PETSC_TRUE) - DensityBound(d, axis, PETSC_FALSE);

  PlaceProbe(d, i, x);
  x[axis] = DensityBound(d, axis, (PetscBool)(i / 3 % 2)) + (i / 3 % 2 ? side : -side) * pow(10, 2 - 9 * pow(Uniform(5, i), 3));
}

/* A point just within a corner of a leaf. */
static void PlaceInCorner(const Volume *volume, PetscInt i, PetscReal x[])
{
  for (int a = 0; a < volume->set.dim; a++)
    x[a] = VolumePlace(volume, OctreeLeaf(&volume->tree, i >> volume->set.dim), a, (2 * FMMHasAxis(i, a) - 1) * (1 - 1e-6));
}

static MatFMMOutput Everything(const Density *d)
{
  return DensityComponents(d) > 1 ? MAT_FMM_VALUES_GRADIENTS_AND_PRESSURE : MAT_FMM_VALUES_AND_GRADIENTS;
}

/* The largest errors of the values and of their derivatives, relative to the largest of each. The last rank gives no points. */
static PetscErrorCode CompareAtProbes(const Density *d, const Volume *volume, Mat A, Vec f, double error[2])
{
  const int    components = DensityComponents(d), width = components * (1 + (int)d->dim) + (components > 1);
  double       most[4] = {0, 0, 0, 0};
  PetscMPIInt  rank, size;
  PetscReal   *x;
  PetscScalar *jet, exact[13];

  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Comm_rank(PETSC_COMM_WORLD, &rank));
  PetscCallMPI(MPI_Comm_size(PETSC_COMM_WORLD, &size));
  const PetscInt others = PROBES + (d->periodic ? 0 : OUTSIDE),
                 n      = rank && rank == size - 1 ? 0 : others + (rank ? 0 : volume->tree.leaves << d->dim);

  PetscCall(PetscMalloc2(n * d->dim, &x, n * width, &jet));
  for (PetscInt i = 0; i < n; i++) {
    if (i < others) (i < PROBES ? PlaceProbe : PlaceOutside)(d, rank * others + i, x + i * d->dim);
    else PlaceInCorner(volume, i - others, x + i * d->dim);
  }
  PetscCall(MatFMMEvaluate(A, f, n, x, Everything(d), jet));
  for (PetscInt i = 0; i < n; i++) {
    DensityField(d, x + i * d->dim, exact);
    for (int e = 0; e < (d->form <= RIPPLE ? width : 1); e++) {
      Expect(!PetscIsInfOrNanScalar(jet[i * width + e]), "A value is not finite");
      most[e >= components]       = fmax(most[e >= components], PetscAbsScalar(jet[i * width + e] - exact[e]));
      most[2 + (e >= components)] = fmax(most[2 + (e >= components)], PetscAbsScalar(exact[e]));
    }
  }
  PetscCall(FMMAllreduce(most, 4, MPI_DOUBLE, MPI_MAX, PETSC_COMM_WORLD));
  for (int kind = 0; kind < 2; kind++) error[kind] = most[kind] / fmax(most[2 + kind], 1e-300);
  PetscCall(PetscFree2(x, jet));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CompareAtNodes(const Density *d, Mat A, Vec f, double *error)
{
  PetscReal largest;
  Vec       u, exact;

  PetscFunctionBeginUser;
  PetscCall(MatCreateVecs(A, &u, &exact));
  PetscCall(MatMult(A, f, u));
  PetscCall(MatFMMSample(A, DensityPotential, (void *)d, exact));
  PetscCall(VecAXPY(u, -1, exact));
  PetscCall(VecNorm(u, NORM_INFINITY, error));
  PetscCall(VecNorm(exact, NORM_INFINITY, &largest));
  *error /= largest;
  PetscCall(VecDestroy(&u));
  PetscCall(VecDestroy(&exact));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Some quick cases take the narrower instruction sets in turn. */
static FMMSimd ChooseRoutines(PetscInt index, const Density *d)
{
  const FMMSimd   narrower = index % 2 ? FMM_SIMD_AVX2 : FMM_SIMD_PORTABLE;
  const PetscBool quick    = (PetscBool)(d->form == CHARGE || (d->dim == 2 && d->kernel == MAT_FMM_STOKES));

  return quick && FMMRoutinesFind(narrower, PETSC_FALSE) ? narrower : FMM_SIMD_BEST;
}

static PetscErrorCode Check(PetscInt index, const Density *d, double tol, PetscBool print)
{
  double   error[3] = {0, 0, 0}, seconds = -MPI_Wtime();
  Mat_FMM *fmm = NULL;
  Mat      A;
  Vec      f;

  PetscFunctionBeginUser;
  PetscCall(DensityCreateMat(d, tol, &A));
  PetscCall(MatFMMData(A, &fmm));
  fmm->product->request.simd = ChooseRoutines(index, d);
  PetscCall(MatCreateVecs(A, &f, NULL));
  PetscCall(MatFMMSample(A, DensitySource, (void *)d, f));
  PetscCall(CompareAtNodes(d, A, f, &error[0]));
  PetscCall(CompareAtProbes(d, fmm->volume, A, f, &error[1]));
  if (print) PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%-16s periodic %d, tol %.0e, ", MatFMMKernelName(d->kernel), d->periodic, tol));
  if (print)
    PetscCall(PetscPrintf(PETSC_COMM_WORLD,
                          "%2" PetscInt_FMT ": %6d leaves, tightened %.2g; nodes %.3f, points %.3f, derivatives %.3f; %.1f s\n", index,
                          fmm->volume->tree.leaves, fmm->volume->request.tightening, error[0] / tol, error[1] / tol,
                          error[2] / DERIVATIVE_BOUND(tol), seconds + MPI_Wtime()));
  Expect(print || (error[0] <= tol && error[1] <= tol && error[2] <= DERIVATIVE_BOUND(tol)),
         "Case %" PetscInt_FMT " errs by %g at the nodes, %g at other points and %g in derivatives, for %g", index, error[0], error[1],
         error[2], tol);
  PetscCall(VecDestroy(&f));
  PetscCall(MatDestroy(&A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Any real kernel in any box, at any scale. A free axis leaves the Gaussians room to die out. */
static Case SmoothCase(PetscInt seed, PetscInt dim)
{
  const MatFMMKernel kernels[] = {MAT_FMM_LAPLACE, MAT_FMM_SCREENED, MAT_FMM_STOKES, MAT_FMM_NAVIER};
  const double       scale     = pow(10, 8 * Uniform(seed, 0) - 4);
  Case               c         = {{dim, kernels[(int)(4 * Uniform(seed, 1))], .periodic = (int)(2 * Uniform(seed, 2) * (1 << dim))}, 0};
  Density           *d         = &c.density;

  c.tol       = pow(10, -2 - (dim == 2 ? 8 : 4) * Uniform(seed, 3));
  d->periodic = d->periodic >> dim ? 0 : d->periodic;
  d->k        = d->kernel == MAT_FMM_SCREENED ? pow(10, 3 * Uniform(seed, 4) - 0.5) / scale
                : d->kernel == MAT_FMM_NAVIER ? 0.45 * Uniform(seed, 4)
                                              : 0;
  d->size     = scale * (0.025 + 0.04 * Uniform(seed, 5));
  for (PetscInt a = 0; a < dim; a++) {
    d->low[a]    = scale * 10 * (Uniform(seed, 6 + a) - 0.5);
    d->high[a]   = d->low[a] + scale * (1 + PetscSqr(Uniform(seed, 9 + a)));
    d->centre[a] = (d->low[a] + d->high[a]) / 2 + scale * (d->periodic >> a & 1 ? 1 : 0.2) * (Uniform(seed, 12 + a) - 0.5);
  }
  return c;
}

/* A ball with a singularity at its centre, or in every third case with none. */
static Case RoughCase(PetscInt seed, PetscInt dim)
{
  Case c = {{dim, MAT_FMM_LAPLACE, 0, BALL, 0.15 + 0.2 * Uniform(seed, 0), .power = seed % 3 ? 1.4 * Uniform(seed, 1) : 0}, 0};

  c.tol = pow(10, -1.5 - (dim == 2 ? 2.5 : 1.3) * Uniform(seed, 2));
  for (PetscInt a = 0; a < dim; a++) c.density.centre[a] = 0.2 * (Uniform(seed, 3 + a) - 0.5);
  return c;
}

static PetscErrorCode CheckRandom(const char option[], Case (*make)(PetscInt, PetscInt), PetscBool print)
{
  PetscInt seeds[2] = {0, 0};

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetIntArray(NULL, NULL, option, seeds, (PetscInt[]){2}, NULL));
  for (PetscInt i = 0; i < seeds[0] + seeds[1]; i++) {
    const PetscInt seed = i < seeds[0] ? 1000 + i : 2000 + i - seeds[0];
    const Case     c    = make(seed, i < seeds[0] ? 2 : 3);

    PetscCall(Check(seed, &c.density, c.tol, print));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunTest(void)
{
  PetscBool print = PETSC_FALSE;
  PetscReal tol   = 0;
  PetscInt  first, last;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-print", &print, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-tol", &tol, NULL));
  PetscCall(ChooseCases(LENGTH(cases), &first, &last));
  for (PetscInt c = first; c <= last; c++) PetscCall(Check(c, &cases[c].density, tol > 0 ? tol : cases[c].tol, print));
  PetscCall(CheckRandom("-random", SmoothCase, print));
  PetscCall(CheckRandom("-rough", RoughCase, print));
  PetscFunctionReturn(PETSC_SUCCESS);
}
