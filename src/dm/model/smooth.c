/* The model of a matrix whose coefficients vary all over the grid. Seen as a sum over links, w_ij (u_i - u_j)^2, the matrix keeps
   its true links at walls and at jumps. The links between the other nodes, the bulk, become those of one mean stencil. So the model of a
   symmetric definite matrix is symmetric and definite. */
#include "dm/model/smooth.h"
#include "dm/model/classify.h"
#include "dm/model/constants.h"
#include "dm/model/medium.h"
#include "fmm/green/green.h"

/* Neighbouring diagonals that differ by more than this factor mark a jump. */
#define JUMP 2.5

/* With less than this fraction of the interior between the jumps, the field is rough, and its jumps are not resolved. */
#define LEAST_BULK 0.4

static PetscBool AtJump(const Scan *scan, const Site *site, const PetscReal level[])
{
  PetscInt node[OFFSETS];

  PatchAround(scan->patch, site->x, node);
  for (PetscInt o = scan->patch->first; o < scan->patch->end; o++)
    if (IsInterior(scan->kind[node[o]]) && PetscAbsReal(level[node[o]] - level[site->node]) > log(JUMP)) return PETSC_TRUE;
  return PETSC_FALSE;
}

static PetscErrorCode MarkBulk(Scan *scan, const PetscReal level[])
{
  const Patch *patch    = scan->patch;
  Site         site     = {.node = -1};
  PetscInt     count[2] = {0, 0}; /* interior and bulk nodes */

  PetscFunctionBegin;
  while (PatchNext(patch, &site)) {
    /* The model goes on as L through a layer. */
    if ((scan->kind[site.node] & (IN_LAYER | REGULAR)) == (IN_LAYER | REGULAR)) scan->kind[site.node] |= BULK;
    if (!IsInterior(scan->kind[site.node])) continue;
    count[0]++;
    if (AtJump(scan, &site, level) || ScanIsOpaque(scan, &site)) continue;
    count[1]++;
    scan->kind[site.node] |= BULK;
  }
  PetscCall(FMMAllreduce(count, 2, MPIU_INT, MPI_SUM, patch->grid->comm));
  scan->model->approximated = count[1];
  if ((double)count[1] < LEAST_BULK * (double)count[0]) {
    for (PetscInt i = 0; i < patch->grid->nodes; i++)
      if (IsInterior(scan->kind[i])) scan->kind[i] |= BULK;
    scan->model->approximated = count[0];
  }
  /* Only a jump that the boundary solve resolves amplifies its errors. */
  if (scan->model->approximated == count[0]) scan->model->sensitivity = 1;
  PetscCall(PatchUpdate(patch, MPI_UNSIGNED_CHAR, 1, scan->kind));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Compares A x with A^T x on the bulk, for a fixed pseudo-random x there. An asymmetry that could not add up to much from one side of the
   grid to the other is noise, as in a Jacobian made by finite differences. */
static PetscErrorCode BulkIsSymmetric(const Scan *scan, PetscBool *symmetric)
{
  const Patch   *patch = scan->patch;
  const PetscInt n = patch->grid->nodes, *extent = patch->grid->extent;
  PetscScalar   *x, *Ax, *xA;
  double         sum[2] = {0, 0};

  PetscFunctionBegin;
  PetscCall(PetscMalloc3(n, &x, n, &Ax, n, &xA));
  for (PetscInt i = 0; i < n; i++) x[i] = scan->kind[i] & BULK ? (PetscReal)SpreadSample(PatchGlobalNode(patch, i), 1024) / 1024 : 0;
  PetscCall(MatrixMultiplyField(patch->matrix, scan->model->field, patch->fields, PETSC_FALSE, x, Ax));
  PetscCall(MatrixMultiplyField(patch->matrix, scan->model->field, patch->fields, PETSC_TRUE, x, xA));
  for (PetscInt i = 0; i < n; i++) {
    if (!(scan->kind[i] & BULK)) continue;
    sum[0] += PetscAbsScalar((Ax[i] - xA[i]) / scan->diagonal[i]);
    sum[1] += 1;
  }
  PetscCall(FMMAllreduce(sum, 2, MPI_DOUBLE, MPI_SUM, patch->grid->comm));
  *symmetric = (PetscBool)(sum[0] * (double)PetscMax(extent[0], PetscMax(extent[1], extent[2])) < 0.02 * sum[1]);
  PetscCall(PetscFree3(x, Ax, xA));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One weight for the whole bulk keeps the model symmetric: the inverse of the geometric mean of the diagonal. With diagonals of both
   signs, each row has to keep its own. */
static PetscErrorCode WeighBulkAlike(Scan *scan, const PetscReal level[])
{
  const PetscReal rows   = (PetscReal)scan->model->approximated;
  PetscScalar     sum[2] = {0, 0}; /* of the levels, and of the signs or phases */

  PetscFunctionBegin;
  for (PetscInt i = 0; i < scan->patch->grid->nodes; i++) {
    if (!(scan->kind[i] & BULK)) continue;
    sum[0] += level[i];
    sum[1] += scan->diagonal[i] / PetscAbsScalar(scan->diagonal[i]);
  }
  PetscCall(FMMAllreduce(sum, 2, MPIU_SCALAR, MPIU_SUM, scan->patch->grid->comm));
  if (PetscAbsScalar(sum[1]) > 0.9 * rows) scan->bulkWeight = PetscExpReal(-PetscRealPart(sum[0]) / rows) * rows / sum[1];
  PetscFunctionReturn(PETSC_SUCCESS);
}

typedef struct {
  struct {
    FMMComplex entry[OFFSETS], shift, logShift;
  } sum;                      /* over the bulk rows, each relative to its diagonal */
  double extreme[2][OFFSETS]; /* the greatest entries of W A, and of its negative */
} Statistics;

/* Also marks the rows that are L in the model, and those that may not be. */
static void MeasureRow(Scan *scan, const Site *site, double lowest, Statistics *statistics)
{
  const PetscScalar weight = WeightAt(scan, site->node);
  unsigned char     all    = BULK;
  PetscScalar       inverse;
  PetscScalar       shift;
  Row               row;

  PatchReadRow(scan->patch, scan->model->field, site, &row);
  inverse = 1 / scan->diagonal[site->node];
  for (PetscInt o = scan->patch->first; o < scan->patch->end; o++) {
    const double scaled = PetscRealPart(weight * row.value[o]);

    statistics->sum.entry[o] += row.value[o] * inverse;
    all &= scan->kind[row.node[o]];
    if (!(scan->kind[row.node[o]] & BULK)) continue;
    statistics->extreme[0][o] = PetscMax(statistics->extreme[0][o], scaled);
    statistics->extreme[1][o] = PetscMax(statistics->extreme[1][o], -scaled);
  }
  shift = RowSum(&row) * weight;
  statistics->sum.shift += shift;
  if (PetscRealPart(shift) > ZERO_SUM) statistics->sum.logShift += log1p(PetscRealPart(shift) / lowest);
  scan->kind[site->node] |= all ? REGULAR : UNSETTLED;
}

static PetscErrorCode Measure(Scan *scan, double lowest, Statistics *statistics)
{
  MPI_Comm comm = scan->patch->grid->comm;
  Site     site = {.node = -1};

  PetscFunctionBegin;
  *statistics = (Statistics){0};
  for (PetscInt o = 0; o < OFFSETS; o++) statistics->extreme[0][o] = statistics->extreme[1][o] = -HUGE_VAL;
  while (PatchNext(scan->patch, &site)) {
    unsigned char *kind = &scan->kind[site.node];

    if (*kind & IN_LAYER) continue;
    *kind &= (unsigned char)~REGULAR;
    if (*kind & BULK) MeasureRow(scan, &site, lowest, statistics);
    else if (!(*kind & FIXED)) *kind |= UNSETTLED;
  }
  PetscCall(FMMAllreduce(&statistics->sum, 2 * (OFFSETS + 2), MPI_DOUBLE, MPI_SUM, comm));
  PetscCall(FMMAllreduce(statistics->extreme, 2 * OFFSETS, MPI_DOUBLE, MPI_MAX, comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckStencil(const FMMStencil *stencil, const FMMGrid *grid)
{
  PetscFunctionBegin;
  PetscCheck(FMMStencilIsElliptic(stencil) || !(FMMStencilIsWave(stencil) || stencil->symbol[1] < 0), grid->comm, PETSC_ERR_SUP,
             "The grid is too coarse for the wavenumber of Pmat: PCFMM needs four nodes to a wavelength along every axis; refine the grid, "
             "or use a direct solver");
  PetscCheck(FMMStencilIsElliptic(stencil), grid->comm, PETSC_ERR_SUP, NOT_ELLIPTIC);
  PetscCheck(
      FMMStencilAnisotropy(stencil) <= FMM_MAX_ANISOTROPY, grid->comm, PETSC_ERR_SUP,
      "The spacings of the grid are too unequal for the lattice: the product of their ratios to the longest is %g, and the limit is %d; "
      "unless it is a wave problem, use -pc_fmm_kernel auto",
      FMMStencilAnisotropy(stencil), FMM_MAX_ANISOTROPY);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The mean of the bulk rows, made even. A positive shift is the geometric mean that balances the lowest eigenvalues. */
static PetscErrorCode AverageStencil(Scan *scan)
{
  Model       *model  = scan->model;
  const double lowest = LowestEigenvalue(&model->stencil, model->grid), rows = (double)model->approximated;
  FMMComplex   weight[FMM_MAX_CLASSES] = {0}, shift;
  double       strongest               = 0;
  Statistics   statistics;
  FMMStencil   stencil;

  PetscFunctionBegin;
  PetscCall(Measure(scan, lowest, &statistics));
  for (PetscInt o = 0; o < OFFSETS; o++) weight[OffsetAxes(o)] += statistics.sum.entry[o] / ldexp(rows, FMMCountAxes(OffsetAxes(o)));
  FMMStencilFromWeights(model->grid->dim, weight, &stencil);
  shift = statistics.sum.shift / rows;
  /* A negative or imaginary shift that is small beside the lowest eigenvalue is not worth complex arithmetic. */
  if (creal(shift) > -lowest && fabs(cimag(shift)) < lowest + fmax(creal(shift), 0) / 4)
    shift = lowest * expm1(creal(statistics.sum.logShift) / rows);
  FMMStencilSetSymbol(&stencil, 0, shift);
  if (scan->damped) PetscCall(ScanDampMedium(scan, &stencil));
  FMMStencilDropRounding(&stencil, ZERO_SUM);
  /* The few bulk rows of a porous mask may all lack the links of some axis, which the rows by its walls have. */
  if (!FMMStencilIsElliptic(&stencil) && !FMMStencilIsWave(&stencil) && scan->likeness > 0) stencil = scan->typical;
  PetscCall(CheckStencil(&stencil, model->grid));
  ScanSetStencil(scan, &stencil);
  for (PetscInt o = 0; o < OFFSETS; o++) {
    if (o == CENTRE) continue;
    strongest        = fmax(strongest, PetscAbsScalar(scan->entry[o]));
    model->departure = fmax(model->departure, fmax(statistics.extreme[0][o] - PetscRealPart(scan->entry[o]),
                                                   statistics.extreme[1][o] + PetscRealPart(scan->entry[o])));
  }
  model->departure = fmax(model->departure / fmax(strongest, stencil.symbol[0]),
                          fmax(statistics.extreme[0][CENTRE] - 1, statistics.extreme[1][CENTRE] + 1));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ScanSmoothCoefficients(Scan *scan)
{
  PetscReal *level; /* log |diagonal| */
  PetscBool  symmetric = PETSC_FALSE;

  PetscFunctionBegin;
  if (scan->damped) PetscCall(ScanWeighByLinks(scan));
  PetscCall(PetscMalloc1(scan->patch->size, &level));
  for (PetscInt i = 0; i < scan->patch->size; i++) level[i] = PetscLogReal(PetscAbsScalar(scan->diagonal[i]));
  ScanSetStencil(scan, &scan->typical);
  PetscCall(MarkBulk(scan, level));
  if (!scan->damped) PetscCall(BulkIsSymmetric(scan, &symmetric));
  if (symmetric) PetscCall(WeighBulkAlike(scan, level));
  PetscCall(PetscFree(level));
  PetscCall(AverageStencil(scan));
  PetscFunctionReturn(PETSC_SUCCESS);
}
