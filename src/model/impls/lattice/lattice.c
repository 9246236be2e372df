/* The comparison of all rows with the commonest stencil, and the offer that follows from it. */
#include "model/impls/lattice/lattice.h"
#include "bem/krylov.h"
#include "fmm/util/text.h"

/* The share of the interior rows that may be boundary rows. A lens may take most of the grid. */
#define MOST_IRREGULAR 0.95

void LatticeSetStencil(Lattice *lattice, const FMMStencil *stencil)
{
  FMMComplex weight[FMM_MAX_CLASSES];

  lattice->stencil     = *stencil;
  lattice->model.waves = FMMStencilIsWave(stencil);
  FMMStencilGetWeights(stencil, weight);
  for (PetscInt o = 0; o < OFFSETS; o++)
    lattice->entry[o] = cabs(weight[OffsetAxes(o)]) > ZERO_SUM ? (PetscScalar)weight[OffsetAxes(o)] : 0;
}

PetscBool LatticeMatches(const Lattice *lattice, const Row *row, PetscScalar factor)
{
  for (PetscInt o = lattice->model.patch->first; o < lattice->model.patch->end; o++) {
    if (PetscAbsScalar(factor * row->value[o] - lattice->entry[o]) <= SAME_ENTRY) continue;
    if (row->node[o] < 0 || !(lattice->model.role[row->node[o]] & FIXED)) return PETSC_FALSE;
  }
  return (PetscBool)!row->far;
}

/* Returns the sum of a free row over its diagonal. */
static PetscScalar ClassifyRow(Lattice *lattice, const Site *site)
{
  const Model   *model = &lattice->model;
  unsigned char *role  = &model->role[site->node];
  Row            row;

  if (model->survey->shape[site->node] & LONE) {
    *role = FIXED;
    return 0;
  }
  PatchReadRow(model->patch, model->field, site, &row);
  /* The first and the last offsets are opposite corners. */
  if (row.far || row.node[model->patch->first] < 0 || row.node[model->patch->end - 1] < 0) *role |= OUTER;
  if (LatticeMatches(lattice, &row, 1 / row.value[CENTRE])) *role |= REGULAR;
  return RowSum(&row) / row.value[CENTRE];
}

/* A row that repeats the one before it has its role. The last of a run never does. */
static void ClassifyRows(Lattice *lattice)
{
  const Model *model = &lattice->model;
  PetscScalar  sum   = 0;
  PetscInt     next  = 0;

  for (Site site = {.node = -1}; PatchNextUnusual(model->patch, model->survey->shape, REPEATS, REPEATS, &site); next = site.node + 1) {
    if (site.node > next) memset(model->role + next, model->role[next - 1], (size_t)(site.node - next));
    lattice->sum += (PetscReal)(site.node - next) * sum;
    sum = ClassifyRow(lattice, &site);
    lattice->sum += sum;
  }
}

/* A row beside a fixed node is regular too if it differs from L only in that column. */
static void SettleBesideFixed(Lattice *lattice)
{
  const Model *model = &lattice->model;
  Row          row;

  for (Site site = {.node = -1}; PatchNextUnusual(model->patch, model->role, REGULAR, REGULAR, &site);) {
    if ((model->role[site.node] & (FIXED | NEAR_FIXED)) != NEAR_FIXED) continue;
    PatchReadRow(model->patch, model->field, &site, &row);
    if (LatticeMatches(lattice, &row, 1 / row.value[CENTRE])) model->role[site.node] |= REGULAR;
  }
}

PetscErrorCode LatticeMeasureInterior(Lattice *lattice, const PetscScalar size[])
{
  Model               *model    = &lattice->model;
  const unsigned char *role     = model->role;
  const PetscInt       nodes    = model->grid->nodes;
  PetscInt             interior = 0, regular = 0, count[2];
  PetscReal            most[2] = {0, -PETSC_MAX_REAL};
  PetscScalar          last    = 0;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < nodes; i++) {
    interior += (int)IsInterior(role[i]);
    regular += (int)IsInterior(role[i]) & ((role[i] & REGULAR) != 0);
  }
  for (PetscInt i = 0; i < nodes; i++) {
    if (size[i] == last || !IsInterior(role[i])) continue;
    last    = size[i];
    most[0] = PetscMax(most[0], PetscAbsScalar(last));
    most[1] = PetscMax(most[1], -PetscAbsScalar(last));
  }
  PetscCallMPI(MPI_Allreduce(((PetscInt[]){interior, interior - regular}), count, 2, MPIU_INT, MPI_SUM, model->grid->comm));
  PetscCall(FMMAllreduce(most, 2, MPIU_REAL, MPIU_MAX, model->grid->comm));
  lattice->interior  = count[0];
  lattice->irregular = count[1];
  lattice->middle    = count[0] ? PetscSqrtReal(most[0]) * PetscSqrtReal(-most[1]) : 1;
  model->sensitivity = model->contrast = count[0] ? -most[0] / most[1] : 1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode LatticeClassify(Lattice *lattice)
{
  Model      *model  = &lattice->model;
  PetscScalar lifted = 0;

  PetscFunctionBegin;
  if (lattice->classified) PetscFunctionReturn(PETSC_SUCCESS);
  lattice->classified = PETSC_TRUE;
  LatticeSetStencil(lattice, &model->survey->commonest);
  ClassifyRows(lattice);
  PetscCall(ModelShareRoles(model));
  PetscCall(LatticeMeasureInterior(lattice, model->survey->diagonal));
  PetscCall(ModelLiftFixedColumns(model, &lifted));
  lattice->sum -= lifted;
  PetscCall(FMMAllreduce(&lattice->sum, 1, MPIU_SCALAR, MPIU_SUM, model->grid->comm));
  SettleBesideFixed(lattice);
  if (model->waves && PetscDefined(USE_COMPLEX)) PetscCall(LatticeExamineWaves(lattice));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscBool LatticeIsExact(const Lattice *lattice)
{
  return (PetscBool)(lattice->model.patch->embedding->nominal || lattice->absorber.slabs ||
                     (double)lattice->irregular <= MOST_IRREGULAR * (double)lattice->interior);
}

/* The greater of the ratios of the extents and of the spacings. Once the latter is out of the ordinary it slows the sum too. */
static double Unevenness(const FMMGrid *grid, const FMMStencil *stencil)
{
  double spacings = 1;

  for (PetscInt a = 0; a < grid->dim; a++)
    for (PetscInt b = 0; b < grid->dim; b++) spacings = fmax(spacings, FMMStencilSpacing(stencil, a) / FMMStencilSpacing(stencil, b));
  return fmax(RatioOfExtents(grid), spacings * fmax(spacings / ORDINARY_SHAPE, 1));
}

double LatticeSteepness(const Lattice *lattice, const Row *row)
{
  double steepest = 1;

  for (PetscInt o = lattice->model.patch->first; o < lattice->model.patch->end; o++) {
    const double expected = fmin(PetscAbsScalar(lattice->entry[o] * row->value[CENTRE]), PetscAbsScalar(row->value[OFFSETS - 1 - o]));

    if (expected > steepest * PetscAbsScalar(row->value[o]) && row->value[o] != 0) steepest = expected / PetscAbsScalar(row->value[o]);
  }
  return steepest;
}

double LatticeSizeOfRow(const Model *model, PetscInt node)
{
  return PetscAbsScalar(model->survey->diagonal[node]);
}

/* A constant stencil on a grid of ordinary shape belongs to the lattice. So there it is charged only for the rows that break the stencil,
   and not for its volume, its walls or its solids. On any other grid the boundary solve slows down as the shape grows worse. */
Cost LatticeCost(const Model *model, const FMMStencil *stencil, double usual, double irregular, double spread)
{
  const double uneven = Unevenness(model->grid, stencil);
  const Cost   whole  = CostOfBoundaryRows(model, &(BoundaryWork){PETSC_TRUE, usual, irregular, spread, 0, uneven});

  return uneven > ORDINARY_SHAPE || spread > 1 || model->survey->agreement < 0.5
             ? whole
             : whole - CostOfBoundaryRows(model, &(BoundaryWork){PETSC_TRUE, usual, 0, 1, 0, 0});
}

PetscErrorCode LatticeForecast(Model *model, Forecast *forecast)
{
  Lattice     *lattice = (Lattice *)model;
  const double walls   = CountWallNodes(model->grid);

  PetscFunctionBegin;
  PetscCall(LatticeClassify(lattice));
  const double beside = fmax((double)(model->free - lattice->interior) - walls, 0);

  ForecastBoundaryRows(
      model, &(BoundaryWork){PETSC_TRUE, walls, beside + (double)lattice->irregular, 1, 0, Unevenness(model->grid, &lattice->stencil)},
      (double)model->free, (PetscBool)(beside > 0), forecast);
  /* No boundary solve finishes with mixed derivatives in most rows. */
  forecast->evenRows = (PetscBool)(2 * lattice->irregular > lattice->interior &&
                                   lattice->irregular > BEMMostSteps(lattice->irregular, model->free, PETSC_FALSE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AppendValue(const char separator[], const char name[], FMMComplex value, Text *line)
{
  PetscFunctionBegin;
  PetscCall(APPEND(*line, "%s%s %.6g", separator, name, creal(value)));
  if (cimag(value) != 0) PetscCall(APPEND(*line, "%+.6gi", cimag(value)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ViewStencil(const FMMStencil *stencil, PetscViewer viewer)
{
  static const char *const names[FMM_MAX_CLASSES] = {"centre", "x", "y", "xy", "z", "xz", "yz", "xyz"};
  FMMComplex               weight[FMM_MAX_CLASSES];
  Text                     line   = {""};
  int                      points = 0;

  PetscFunctionBegin;
  FMMStencilGetWeights(stencil, weight);
  for (int o = 0; o < FMM_MAX_CLASSES; o++) {
    if (cabs(weight[o]) < 1e-14) continue;
    points += 1 << FMMCountAxes(o);
    PetscCall(AppendValue(o ? ", " : "", names[o], weight[o], &line));
  }
  PetscCall(AppendValue("; ", "shift", FMMStencilSymbol(stencil, 0), &line));
  PetscCall(PetscViewerASCIIPrintf(viewer, "stencil: %d points; %s\n", points, line.text));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode LatticeView(const Model *model, PetscViewer viewer)
{
  const Lattice    *lattice = (const Lattice *)model;
  const FMMStencil *stencil = &lattice->stencil;

  PetscFunctionBegin;
  PetscCall(ViewStencil(stencil, viewer));
  if (model->waves)
    PetscCall(PetscViewerASCIIPrintf(viewer, "waves: k h = %.4g along x, %.3g wavelengths across%s\n",
                                     fabs(creal(FMMStencilWavenumber(stencil))) * FMMStencilSpacing(stencil, 0),
                                     FMMStencilWavelengths(stencil, model->grid->extent), lattice->cavity ? " a cavity" : ""));
  if (model->spread > 1)
    PetscCall(PetscViewerASCIIPrintf(viewer,
                                     "distance from the model: it is constant in each material, whose links vary by a factor of %.3g\n",
                                     (double)lattice->variation));
  else if (!model->approximated)
    PetscCall(PetscViewerASCIIPrintf(viewer, "distance from the model: none, every row is the stencil or a boundary row\n"));
  else
    PetscCall(PetscViewerASCIIPrintf(viewer, "distance from the model: %" PetscInt_FMT " rows differ by up to %.0f%%\n",
                                     model->approximated, 100 * lattice->departure));
  if (model->constants.singular) PetscCall(PetscViewerASCIIPrintf(viewer, "singular: the constants are a null space\n"));
  if (lattice->absorber.slabs) PetscCall(AbsorberView(&lattice->absorber, viewer));
  if (model->smoother.sweeps)
    PetscCall(PetscViewerASCIIPrintf(viewer, "Gauss-Seidel sweeps on either side: %" PetscInt_FMT "\n", model->smoother.sweeps));
  PetscCall(ModelViewParts(model, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Release(Model *model)
{
  return AbsorberReset(&((Lattice *)model)->absorber);
}

const ModelFamily LatticeFamily = {PC_FMM_KERNEL_LATTICE, sizeof(Lattice), Release};
