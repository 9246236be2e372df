/* A constant stencil for a matrix that has none. Seen as a sum over links, w_ij (u_i - u_j)^2, the matrix keeps its true links at walls
   and at jumps. The links between the other nodes, the *bulk*, become those of one mean stencil. */
#include "fmm/green/green.h"
#include "model/impls/lattice/lattice.h"

/* Neighbouring weights that differ by more than this factor mark a jump. */
#define JUMP 2.5

/* With less than this fraction of the interior between the jumps, the field is rough, and its jumps are not resolved. */
#define LEAST_BULK 0.4

static PetscBool AtJump(const Model *model, const Site *site, const PetscReal size[])
{
  PetscInt node[OFFSETS];

  PatchAround(model->patch, site->x, node);
  for (PetscInt o = model->patch->first; o < model->patch->end; o++)
    if (IsInterior(model->role[node[o]]) && (size[node[o]] > JUMP * size[site->node] || size[site->node] > JUMP * size[node[o]]))
      return PETSC_TRUE;
  return PETSC_FALSE;
}

static PetscErrorCode MarkBulk(Lattice *lattice)
{
  Model     *model = &lattice->model;
  PetscReal *size;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(model->patch->size, &size));
  for (PetscInt i = 0; i < model->patch->size; i++) size[i] = PetscAbsScalar(ModelWeightAt(model, i));
  for (Site site = {.node = -1}; PatchNext(model->patch, &site);) {
    unsigned char *role = &model->role[site.node];

    /* The model goes on as L through an absorber. */
    if ((*role & (APART | REGULAR)) == (APART | REGULAR)) *role |= BULK;
    if (!IsInterior(*role) || (*role & OPAQUE) || AtJump(model, &site, size)) continue;
    model->approximated++;
    *role |= BULK;
  }
  PetscCall(PetscFree(size));
  PetscCall(FMMAllreduce(&model->approximated, 1, MPIU_INT, MPI_SUM, model->grid->comm));
  if ((double)model->approximated < LEAST_BULK * (double)lattice->interior) {
    for (PetscInt i = 0; i < model->grid->nodes; i++) model->role[i] |= IsInterior(model->role[i]) ? BULK : 0;
    model->approximated = lattice->interior;
  }
  /* Only a jump that the boundary solve resolves amplifies its errors. */
  if (model->approximated == lattice->interior) model->sensitivity = 1;
  PetscCall(PatchUpdate(model->patch, MPI_UNSIGNED_CHAR, 1, model->role));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* If A is symmetric on the bulk, one weight for all of it keeps the model so: the inverse of the geometric mean of the diagonal. An
   asymmetry that could not add up to much across the grid is noise. With diagonals of both signs, each row keeps its own weight. */
static PetscErrorCode WeighBulkAlike(Model *model)
{
  const PetscScalar *diagonal = model->survey->diagonal;
  const PetscInt     n = model->grid->nodes, *extent = model->grid->extent;
  const PetscReal    rows   = (PetscReal)model->approximated;
  PetscScalar        sum[2] = {0, 0}; /* of the logarithms, and of the signs or phases */
  Asymmetry          asymmetry;

  PetscFunctionBegin;

  for (PetscInt i = 0; i < n; i++) {
    if (!(model->role[i] & BULK)) continue;

    sum[0] += PetscLogReal(PetscAbsScalar(diagonal[i]));
    sum[1] += diagonal[i] / PetscAbsScalar(diagonal[i]);
  }
  PetscCall(ModelProbeSymmetry(model, BULK, BULK, &asymmetry));
  PetscCall(FMMAllreduce(sum, 2, MPIU_SCALAR, MPIU_SUM, model->grid->comm));
  if (asymmetry.sum * (double)PetscMax(extent[0], PetscMax(extent[1], extent[2])) >= 0.02 * rows || PetscAbsScalar(sum[1]) <= 0.9 * rows)
    PetscFunctionReturn(PETSC_SUCCESS);
  const PetscScalar alike = PetscExpReal(-PetscRealPart(sum[0]) / rows) * rows / sum[1];

  PetscCall(FMMMallocMapped(n + 1, &model->weight));
  for (PetscInt i = 0; i < n; i++) model->weight[i] = model->role[i] & BULK ? alike : 1 / diagonal[i];
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Of the bulk rows of W A. */
typedef struct {
  PetscBool byDiagonal; /* whether the sum of the entries takes each row over its diagonal instead, so that all count alike */
  struct {
    FMMComplex entry[OFFSETS], shift, logShift;
  } sum;
  double extreme[2][OFFSETS]; /* the greatest entries, and those of its negative */
} Statistics;

/* Also marks the row as regular if all its links are replaced. */
static void MeasureRow(const Model *model, const Site *site, double lowest, Statistics *statistics)
{
  const PetscScalar weight = ModelWeightAt(model, site->node);
  unsigned char     all    = BULK;
  Row               row;

  PatchReadRow(model->patch, model->field, site, &row);
  for (PetscInt o = model->patch->first; o < model->patch->end; o++) {
    const PetscScalar scaled = weight * row.value[o];

    statistics->sum.entry[o] += statistics->byDiagonal ? row.value[o] / row.value[CENTRE] : scaled;
    all &= model->role[row.node[o]];
    if (!(model->role[row.node[o]] & BULK)) continue;
    statistics->extreme[0][o] = PetscMax(statistics->extreme[0][o], PetscRealPart(scaled));
    statistics->extreme[1][o] = PetscMax(statistics->extreme[1][o], -PetscRealPart(scaled));
  }
  const PetscScalar shift = RowSum(&row) * weight;

  statistics->sum.shift += shift;
  if (PetscRealPart(shift) > ZERO_SUM) statistics->sum.logShift += log1p(PetscRealPart(shift) / lowest);
  if (all) model->role[site->node] |= REGULAR;
}

static PetscErrorCode Measure(const Model *model, double lowest, Statistics *statistics)
{
  PetscFunctionBegin;
  for (PetscInt o = 0; o < OFFSETS; o++) statistics->extreme[0][o] = statistics->extreme[1][o] = -HUGE_VAL;
  for (Site site = {.node = -1}; PatchNext(model->patch, &site);) {
    if (model->role[site.node] & APART) continue;
    model->role[site.node] &= (unsigned char)~REGULAR;
    if (model->role[site.node] & BULK) MeasureRow(model, &site, lowest, statistics);
  }
  PetscCall(FMMAllreduce(&statistics->sum, 2 * (OFFSETS + 2), MPI_DOUBLE, MPI_SUM, model->grid->comm));
  PetscCall(FMMAllreduce(statistics->extreme, 2 * OFFSETS, MPI_DOUBLE, MPI_MAX, model->grid->comm));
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

static double Departure(const Lattice *lattice, const Statistics *statistics)
{
  double most = 0, strongest = lattice->stencil.symbol[0];

  for (PetscInt o = 0; o < OFFSETS; o++) {
    const double entry = PetscRealPart(lattice->entry[o]);

    if (o == CENTRE) continue;
    strongest = fmax(strongest, PetscAbsScalar(lattice->entry[o]));
    most      = fmax(most, fmax(statistics->extreme[0][o] - entry, statistics->extreme[1][o] + entry));
  }
  return fmax(most / strongest, fmax(statistics->extreme[0][CENTRE] - 1, statistics->extreme[1][CENTRE] + 1));
}

/* The mean is made even. A positive shift is the geometric mean that balances the lowest eigenvalues. */
PetscErrorCode LatticeAverage(Lattice *lattice, PetscErrorCode (*adjust)(Lattice *lattice, FMMStencil *stencil))
{
  const Model *model                   = &lattice->model;
  const double lowest                  = LowestEigenvalue(&model->survey->typical, model->grid);
  FMMComplex   weight[FMM_MAX_CLASSES] = {0};
  Statistics   statistics              = {.byDiagonal = (PetscBool)!model->weight};
  FMMStencil   stencil;

  PetscFunctionBegin;
  PetscCall(MarkBulk(lattice));
  if (!model->weight) PetscCall(WeighBulkAlike(&lattice->model));
  PetscCall(Measure(model, lowest, &statistics));
  const double rows  = (double)model->approximated;
  FMMComplex   shift = statistics.sum.shift / rows;

  for (PetscInt o = 0; o < OFFSETS; o++) weight[OffsetAxes(o)] += statistics.sum.entry[o] / ldexp(rows, FMMCountAxes(OffsetAxes(o)));
  FMMStencilFromWeights(model->grid->dim, weight, &stencil);
  /* A negative or imaginary shift that is small beside the lowest eigenvalue is not worth complex arithmetic. */
  if (creal(shift) > -lowest && fabs(cimag(shift)) < lowest + fmax(creal(shift), 0) / 4)
    shift = lowest * expm1(creal(statistics.sum.logShift) / rows);
  FMMStencilSetSymbol(&stencil, 0, shift);
  if (adjust) PetscCall(adjust(lattice, &stencil));
  FMMStencilDropRounding(&stencil, ZERO_SUM);
  /* The few bulk rows of a porous mask may all lack the links of some axis, which the rows by its walls have. */
  if (!FMMStencilIsElliptic(&stencil) && !FMMStencilIsWave(&stencil) && model->survey->elliptic) stencil = model->survey->typical;
  PetscCall(CheckStencil(&stencil, model->grid));
  LatticeSetStencil(lattice, &stencil);
  lattice->departure = Departure(lattice, &statistics);
  PetscFunctionReturn(PETSC_SUCCESS);
}
