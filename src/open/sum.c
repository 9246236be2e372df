/* The tolerances, the check, and the constant of the logarithm. */
#include "open/sum.h"
#include "fmm/util/log.h"
#include "fmm/util/turns.h"

/* The constants a and b of sum.h. They are about the greatest that tests/grids -print has shown. */
#define OF_RESULT      0.35
#define OF_RANDOM(dim) ((dim) == 2 ? 1.5 : 2.5)

/* Single precision errs by the first share of the potential of |f|, and by no more than operators of the second tolerance. */
#define SINGLE_ROUNDING  4e-7
#define SINGLE_TOLERANCE 7e-6

/* The least tolerance that a user may give. The operators may be tightened by the first factor, and to the second below that least. */
#define LEAST_TOLERANCE(dim) ((dim) == 2 ? 1e-10 : 1e-8)
#define MOST_TIGHTENING      100
#define BELOW_LEAST          5

#define TOO_COARSE "The grid is too coarse for the wavenumber: the sum needs four nodes to a wavelength along every axis; refine the grid"

static PetscErrorCode CheckStencil(const FMMStencil *stencil, const FMMGrid *grid)
{
  PetscFunctionBegin;
  PetscCheck(FMMStencilIsElliptic(stencil), grid->comm, PETSC_ERR_SUP, TOO_COARSE);
  PetscCheck(FMMStencilAnisotropy(stencil) <= FMM_MAX_ANISOTROPY, grid->comm, PETSC_ERR_SUP,
             "The spacings of the grid are too unequal: the product of their ratios to the longest is %g, and the limit is %d; refine the "
             "coarse axis",
             FMMStencilAnisotropy(stencil), FMM_MAX_ANISOTROPY);
  PetscCheck(FMMStencilWavelengths(stencil, grid->extent) <= FMM_MAX_WAVELENGTHS(grid->dim), grid->comm, PETSC_ERR_SUP,
             "The grid is %.1f wavelengths across, and the limit in %" PetscInt_FMT "D is %d; give the nodes to MatCreateFMM()",
             FMMStencilWavelengths(stencil, grid->extent), grid->dim, FMM_MAX_WAVELENGTHS(grid->dim));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode OpenSumCreate(FMMGrid **grid, const OpenProblem *problem, OpenSum **sum)
{
  FMMStencil stencil  = {.dim = (*grid)->dim, .outgoing = cimag(problem->decay) > 0 ? -1 : 1};
  FMMComplex diagonal = problem->decay * problem->decay;

  PetscFunctionBegin;
  FMMStencilSetSymbol(&stencil, 0, diagonal);
  for (PetscInt a = 0; a < stencil.dim; a++) diagonal += 2 * (stencil.symbol[1 << a] = 1 / PetscSqr(problem->spacing[a]));
  PetscCheck(isfinite(cabs(diagonal)), (*grid)->comm, PETSC_ERR_ARG_OUTOFRANGE,
             "The wavenumber or the inverse of a spacing overflows; change the unit of length");
  PetscCheck(diagonal != 0, (*grid)->comm, PETSC_ERR_SUP, TOO_COARSE);
  for (PetscInt o = 0; o < FMM_MAX_CLASSES; o++) FMMStencilSetSymbol(&stencil, o, FMMStencilSymbol(&stencil, o) / cabs(diagonal));
  PetscCall(CheckStencil(&stencil, *grid));
  PetscCall(PetscNew(sum));
  **sum = (OpenSum){*problem, *grid, stencil, cabs(diagonal), .tightening = 1};
  *grid = NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Release(OpenSum *sum)
{
  PetscFunctionBegin;
  PetscCall(FMMTreeDestroy(&sum->tree));
  PetscCall(FMMOperatorsDestroy(&sum->operators));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode OpenSumForget(OpenSum *sum)
{
  sum->tightening = 1;
  sum->precise    = PETSC_FALSE;
  return Release(sum);
}

PetscErrorCode OpenSumDestroy(OpenSum **sum)
{
  PetscFunctionBegin;
  if (*sum) PetscCall(Release(*sum));
  if (*sum) PetscCall(FMMGridDestroy(&(*sum)->grid));
  PetscCall(PetscFree(*sum));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static FMMPlanes PlanesOf(const OpenSum *sum)
{
  return (FMMPlanes){0, sum->problem.fields * FMM_SCALAR_PLANES};
}

/* In 2D with no shift G is fixed only up to a constant. This one makes it -log r / 2 pi far away, with r in the user's units. */
static double Level(const OpenSum *sum)
{
  const FMMAsymptotic *series = &sum->operators->green.series;

  return sum->grid->dim == 2 && sum->problem.decay == 0 ? series->amplitude * log(sqrt(sum->diagonal) / series->radius) : 0;
}

PetscScalar OpenSumDiagonal(const OpenSum *sum)
{
  return (PetscScalar)((FMMGreenEvaluate(&sum->operators->green, 0, 0, 0) + Level(sum)) / sum->diagonal);
}

/* Far offsets are sampled ever more thinly. Beyond the leaves that touch, a source at the centre reaches half the grid. */
static double MeasureGain(const OpenSum *sum)
{
  const PetscInt *extent = sum->grid->extent, *leaf = sum->operators->level[0].size;
  double          squares = 0;

  for (PetscInt k = 0; 2 * k < extent[2]; k += 1 + k / 4)
    for (PetscInt j = 0; 2 * j < extent[1]; j += 1 + j / 4)
      for (PetscInt i = 0; 2 * i < extent[0]; i += 1 + i / 4) {
        const PetscInt nodes = (i ? 2 + i / 4 * 2 : 1) * (j ? 2 + j / 4 * 2 : 1) * (k ? 2 + k / 4 * 2 : 1);

        if (i >= leaf[0] || j >= leaf[1] || k >= leaf[2])
          squares += (double)nodes * PetscSqr(cabs(FMMGreenEvaluate(&sum->operators->green, i, j, k)));
      }
  return sqrt(squares);
}

PetscErrorCode OpenSumSetUp(OpenSum *sum, double tol)
{
  const FMMGrid  *grid   = sum->grid;
  const PetscBool single = (PetscBool)(!sum->precise && tol > 2 * SINGLE_ROUNDING);

  PetscFunctionBegin;
  if (sum->tree) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCheck(tol >= LEAST_TOLERANCE(grid->dim), grid->comm, PETSC_ERR_ARG_OUTOFRANGE,
             "The tolerance of a sum on a grid (-mat_fmm_tol) is %g; give at least %g", tol, LEAST_TOLERANCE(grid->dim));
  PetscCall(Release(sum));
  PetscCall(FMMRegisterCitations());
  PetscCall(FMMOperatorsCreate(grid->comm, &sum->stencil, grid->extent, tol / sum->tightening, &sum->operators));
  PetscCheck(tol >= FMMGreenNoise(&sum->operators->green), grid->comm, PETSC_ERR_ARG_OUTOFRANGE,
             "The tolerance (-mat_fmm_tol) is %g, and on a grid of this size waves are not so accurate; give at least %g", tol,
             FMMGreenNoise(&sum->operators->green));
  sum->gain = MeasureGain(sum);
  PetscCall(FMMAgree(grid->comm, sizeof(sum->gain), &sum->gain));
  PetscCall(FMMOperatorsUseRoutines(sum->operators, FMMRoutinesFind(FMM_SIMD_BEST, single)));
  PetscCall(FMMTreeCreate(grid, sum->operators, FMM_UNTURNED, PlanesOf(sum).count, grid->runs, grid->run, &sum->tree));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Of the real numbers in a vector. */
typedef struct {
  double magnitudes, squares;
} Size;

static PetscErrorCode Measure(const OpenSum *sum, const PetscScalar v[], Size *size)
{
  const PetscReal *real       = (const PetscReal *)v;
  const size_t     n          = (size_t)sum->grid->nodes * (size_t)PlanesOf(sum).count;
  double           lane[2][8] = {{0}};
  size_t           i          = 0;

  PetscFunctionBegin;
  for (; i + 8 <= n; i += 8) {
    for (int l = 0; l < 8; l++) lane[0][l] += fabs(real[i + l]);
    for (int l = 0; l < 8; l++) lane[1][l] += real[i + l] * real[i + l];
  }
  for (*size = (Size){0, 0}; i < n; i++) *size = (Size){size->magnitudes + fabs(real[i]), size->squares + real[i] * real[i]};
  for (int l = 0; l < 8; l++) *size = (Size){size->magnitudes + lane[0][l], size->squares + lane[1][l]};
  PetscCall(FMMAllreduce(size, 2, MPI_DOUBLE, MPI_SUM, sum->grid->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AddLevels(const OpenSum *sum, const PetscScalar f[], PetscScalar u[])
{
  const PetscInt fields = sum->problem.fields, nodes = sum->grid->nodes;

  PetscFunctionBegin;
  for (PetscInt field = 0; field < fields; field++) {
    PetscScalar lane[4] = {0, 0, 0, 0};

    for (PetscInt i = 0; i < nodes; i += 4)
      for (PetscInt l = 0; l < 4; l++) lane[l] += i + l < nodes ? f[(i + l) * fields + field] : 0;
    PetscScalar level = (lane[0] + lane[1] + lane[2] + lane[3]) * (Level(sum) / sum->diagonal);

    PetscCall(FMMAllreduce(&level, 1, MPIU_SCALAR, MPIU_SUM, sum->grid->comm));
    for (PetscInt i = 0; i < nodes; i++) u[i * fields + field] += level;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sources are scaled into the range of single precision. `raw` is the size of the result before its level is added. */
static PetscErrorCode Convolve(const OpenSum *sum, const Size *given, const PetscScalar f[], PetscScalar u[], Size *raw, Size *result)
{
  const double mean = isnormal(given->magnitudes) ? given->magnitudes / (double)sum->grid->first[sum->grid->size] : 1;

  PetscFunctionBegin;
  PetscCall(FMMClear(sum->tree));
  PetscCall(FMMLoad(sum->tree, PlanesOf(sum), 1 / mean, f));
  PetscCall(FMMUpward(sum->tree));
  PetscCall(FMMDownward(sum->tree, 0, sum->tree));
  PetscCall(FMMUnload(sum->tree, PlanesOf(sum), mean / sum->diagonal, u));
  PetscCall(Measure(sum, u, raw));
  *result = *raw;
  if (Level(sum) == 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(AddLevels(sum, f, u));
  PetscCall(Measure(sum, u, result));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Changes the precision or the tightening if the error may be too large, and returns whether it has. */
static PetscBool Tighten(OpenSum *sum, double tol, const Size *given, const Size *raw, const Size *result)
{
  const PetscInt dim     = sum->grid->dim;
  const double   allowed = tol * sqrt(result->squares), gain = sum->gain / sum->diagonal;
  const double   scale = OF_RESULT * sqrt(raw->squares) + OF_RANDOM(dim) * gain * sqrt(given->squares);
  const double   most =
      fmin(MOST_TIGHTENING, BELOW_LEAST * tol / fmax(LEAST_TOLERANCE(dim), BELOW_LEAST * FMMGreenNoise(&sum->operators->green)));
  double rounding = 0;

  if (!isnormal(allowed) || !isnormal(scale)) return PETSC_FALSE;
  if (sum->operators->routines->bytes == sizeof(float))
    rounding = fmin(SINGLE_ROUNDING * fmax(sqrt(raw->squares), gain * given->magnitudes), SINGLE_TOLERANCE * scale);
  if (rounding + tol / sum->tightening * scale <= allowed) return PETSC_FALSE;
  const PetscBool rounds = (PetscBool)(rounding > 0.6 * allowed);
  const double    needed = tol * scale / (allowed - (rounds ? 0 : rounding));
  const double    next   = needed > sum->tightening ? fmax(fmin(1.3 * needed, most), sum->tightening) : sum->tightening;

  if (!rounds && next == sum->tightening) return PETSC_FALSE;
  sum->precise    = (PetscBool)(sum->precise || rounds);
  sum->tightening = next;
  return PETSC_TRUE;
}

PetscErrorCode OpenSumMultiply(OpenSum *sum, double tol, const PetscScalar f[], PetscScalar u[])
{
  Size given = {0, 0}, raw = {0, 0}, result = {0, 0};

  PetscFunctionBegin;
  PetscCall(Measure(sum, f, &given));
  for (;;) {
    PetscCall(OpenSumSetUp(sum, tol));
    PetscCall(Convolve(sum, &given, f, u, &raw, &result));
    if (!Tighten(sum, tol, &given, &raw, &result)) PetscFunctionReturn(PETSC_SUCCESS);
    PetscCall(Release(sum));
  }
}

PetscErrorCode OpenSumView(const OpenSum *sum, PetscViewer viewer)
{
  const FMMOperators *operators = sum->operators;

  PetscFunctionBegin;
  if (!sum->tree) PetscFunctionReturn(PETSC_SUCCESS);
  double bytes = (double)(FMMOperatorsMemory(operators) + FMMTreeMemory(sum->tree));

  PetscCall(FMMAllreduce(&bytes, 1, MPI_DOUBLE, MPI_SUM, sum->grid->comm));
  if (sum->tightening > 1) PetscCall(PetscViewerASCIIPrintf(viewer, "tightened %.3g times, for sources that cancel\n", sum->tightening));
  PetscCall(PetscViewerASCIIPrintf(
      viewer, "on a grid with no walls: %" PetscInt_FMT " levels, of rank %" PetscInt_FMT " at the leaves, %s in %s precision, %.3g MB\n",
      operators->levels, operators->level[0].rank, operators->routines->name,
      operators->routines->bytes == sizeof(float) ? "single" : "double", bytes / 1e6));
  PetscFunctionReturn(PETSC_SUCCESS);
}
