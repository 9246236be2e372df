/* A few hundred rows, which do not depend on the partition, vote on the stencil of the matrix and on whether it carries waves. */
#include "dm/survey.h"
#include "fmm/green/green.h"

#define SAMPLES 256

/* Waves have a negative or complex shift in nearly all rows. A matrix that was scaled on both sides has one in about half. */
#define MOST_ROWS 0.85

/* The flags are 1 or 0, as numbers because the ranks sum their samples. */
typedef struct {
  FMMComplex symbol[FMM_MAX_CLASSES]; /* of the row made even and scaled to a unit diagonal */
  double     usable, even, mild;      /* the last two: whether it is the same on either side of each axis; or nearly */
  double     deep, wide;              /* two or more nodes from every face; and with entries beyond its neighbours */
  double     inner;                   /* with links on both sides along every axis */
  double     coarse;                  /* with a wave of only a few nodes */
  double     stretched;               /* as in a perfectly matched absorber */
} Sample;

double LowestEigenvalue(const FMMStencil *stencil, const FMMGrid *grid)
{
  double longest = 0;

  for (PetscInt a = 0; a < grid->dim; a++) longest = fmax(longest, (double)grid->extent[a] * FMMStencilSpacing(stencil, a));
  return PetscSqr(M_PI / longest);
}

static void DescribeShape(const Patch *patch, const Site *site, const Row *row, Sample *sample)
{
  BEMEntry entry[ROW_ENTRIES];
  PetscInt axes = 0;

  sample->stretched = BEMEntriesStretch(PatchListEntries(patch, site, row, entry), entry) > 0.1;
  sample->coarse    = PetscRealPart(RowSum(row) / row->value[CENTRE]) < -0.5;
  sample->inner     = 1;
  for (PetscInt o = patch->first; o < patch->end; o++) {
    if (row->value[o] == 0) continue;
    axes |= OffsetAxes(o);
    if (row->value[2 * CENTRE - o] == 0) sample->inner = 0;
  }
  if (FMMCountAxes(axes) < patch->grid->dim) sample->inner = 0;
}

static void Describe(const Survey *survey, const Site *site, const Row *row, Sample *sample)
{
  const Patch   *patch                   = survey->patch;
  const FMMGrid *grid                    = patch->grid;
  FMMComplex     weight[FMM_MAX_CLASSES] = {0};
  double         images[FMM_MAX_CLASSES] = {0};
  FMMStencil     stencil;

  sample->deep = sample->even = sample->mild = 1;
  for (PetscInt a = 0; a < grid->dim; a++)
    if (site->x[a] < 2 || site->x[a] >= grid->extent[a] - 2) sample->deep = 0;
  if (row->far && !patch->embedding->searched) {
    sample->wide = sample->deep;
    return;
  }
  DescribeShape(patch, site, row, sample);
  for (PetscInt o = patch->first; o < patch->end; o++) images[OffsetAxes(o)] += row->node[o] >= 0;
  for (PetscInt o = patch->first; o < patch->end; o++)
    if (row->node[o] >= 0) weight[OffsetAxes(o)] += row->value[o] / row->value[CENTRE] / images[OffsetAxes(o)];
  for (PetscInt o = patch->first; o < patch->end; o++) {
    const double gap = cabs(row->value[o] / row->value[CENTRE] - weight[OffsetAxes(o)]);

    if (gap > SAME_ENTRY) sample->even = 0;
    if (gap > SAME_ENTRY + cabs(weight[OffsetAxes(o)]) / 2) sample->mild = 0;
  }
  FMMStencilFromWeights(grid->dim, weight, &stencil);
  /* A row on a face lacks some links, and its sum says more of the shift than its diagonal does. */
  FMMStencilSetSymbol(&stencil, 0, RowSum(row) / row->value[CENTRE]);
  FMMStencilDropRounding(&stencil, ZERO_SUM);
  /* Noise must not pass for waves. */
  if (FMMStencilIsWave(&stencil) && cabs(FMMStencilSymbol(&stencil, 0)) < SAME_ENTRY / 10) FMMStencilSetSymbol(&stencil, 0, 0);
  if (!FMMStencilIsElliptic(&stencil) || FMMStencilAnisotropy(&stencil) > FMM_MAX_ANISOTROPY) return;
  FMMStencilNormalize(&stencil);
  for (PetscInt o = 0; o < FMM_MAX_CLASSES; o++) sample->symbol[o] = FMMStencilSymbol(&stencil, o);
  sample->usable = 1;
}

static PetscErrorCode TakeSamples(const Survey *survey, PetscInt n, Sample sample[])
{
  const FMMGrid *grid  = survey->patch->grid;
  const PetscInt nodes = grid->first[grid->size];

  PetscFunctionBegin;
  for (PetscInt s = 0; s < n; s++) {
    Site site = {0};
    Row  row;

    FMMUnravel(grid->extent, SampleOrAll(s, n, nodes), site.x);
    if (!PatchOwns(survey->patch, &site) || (survey->shape[site.node] & LONE)) continue;
    PatchReadRow(survey->patch, survey->field, &site, &row);
    Describe(survey, &site, &row, &sample[s]);
  }
  PetscCall(FMMAllreduce(sample, (PetscMPIInt)((size_t)n * sizeof(Sample) / sizeof(double)), MPI_DOUBLE, MPI_SUM, grid->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool Agree(const Sample *a, const Sample *b)
{
  for (PetscInt o = 0; o < FMM_MAX_CLASSES; o++)
    if (PetscSqr(creal(a->symbol[o] - b->symbol[o])) + PetscSqr(cimag(a->symbol[o] - b->symbol[o])) > PetscSqr(SAME_ENTRY))
      return PETSC_FALSE;
  return PETSC_TRUE;
}

/* An even row beats any other, since only even rows can be regular. NULL if no row is usable. */
static const Sample *Elect(PetscInt n, const Sample sample[])
{
  const Sample *winner = NULL;
  double        most   = 0;

  for (const Sample *a = sample; a < sample + n && most < 1.5 * SAMPLES; a++) {
    double votes = SAMPLES * a->even;

    if (!a->usable) continue;
    for (const Sample *b = a; b < sample + n; b++) votes += b->usable * (b->even == a->even && Agree(a, b));
    if (votes <= most) continue;
    most   = votes;
    winner = a;
  }
  return winner;
}

/* The shift is the least, since a row beside a fixed node seems to have a large one. */
static void Average(PetscInt n, const Sample sample[], FMMStencil *mean)
{
  FMMComplex sum[FMM_MAX_CLASSES] = {0};
  double     usable               = 0;

  for (const Sample *s = sample; s < sample + n; s++) {
    if (!s->usable) continue;
    for (PetscInt o = 1; o < FMM_MAX_CLASSES; o++) sum[o] += s->symbol[o];
    if (!usable++ || creal(s->symbol[0]) < creal(sum[0])) sum[0] = s->symbol[0];
  }
  for (PetscInt o = 0; o < FMM_MAX_CLASSES && usable > 0; o++) FMMStencilSetSymbol(mean, o, o ? sum[o] / usable : sum[o]);
}

/* The shift is the median. Diffusivities that differ by no more than the noise of their mean are made equal. */
static PetscErrorCode FindMaterial(PetscInt n, const Sample sample[], PetscInt dim, FMMStencil *material)
{
  PetscReal shift[SAMPLES];
  PetscInt  count = 0;

  PetscFunctionBegin;
  *material = (FMMStencil){.outgoing = 1};
  for (const Sample *s = sample; s < sample + n; s++) {
    const double size = creal(s->symbol[1] + s->symbol[2] + s->symbol[4]);

    if (!s->usable || !s->inner || !s->mild || cimag(s->symbol[0]) != 0 || creal(s->symbol[0]) > DOMINANT_SUM) continue;
    for (PetscInt o = 1; o < FMM_MAX_CLASSES; o++) material->symbol[o] += creal(s->symbol[o]) / size;
    shift[count++] = creal(s->symbol[0]) / size;
  }
  if (!count) PetscFunctionReturn(PETSC_SUCCESS);
  for (int o = 1; o < FMM_MAX_CLASSES; o++)
    for (int p = 1; p < o; p++)
      if (FMMCountAxes(o) == FMMCountAxes(p) && PetscIsCloseAtTol(material->symbol[o], material->symbol[p], 0.05, 0))
        material->symbol[o] = material->symbol[p];
  PetscCall(PetscSortReal(count, shift));
  material->dim       = dim;
  material->symbol[0] = (double)count * shift[count / 2];
  FMMStencilNormalize(material);
  FMMStencilDropRounding(material, ZERO_SUM);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Of the inner rows whose links count, those that are not within a factor of 2 of a stencil, over all samples. */
static double ShareUnlike(PetscInt n, const Sample sample[], const FMMStencil *stencil)
{
  double unlike = 0;

  for (const Sample *s = sample; s < sample + n; s++) {
    int near = s->usable && s->mild;

    for (PetscInt a = -1; a < stencil->dim; a++) {
      const PetscInt o = a < 0 ? 0 : 1 << a;

      near &= creal(s->symbol[o]) <= 2 * stencil->symbol[o] + SAME_ENTRY && stencil->symbol[o] <= 2 * creal(s->symbol[o]) + SAME_ENTRY;
    }
    unlike += s->inner && !near && creal(s->symbol[0]) <= DOMINANT_SUM;
  }
  return unlike / (double)n;
}

/* The share of the rows whose diffusivities, beside their diagonals, are within a fifth of the typical ones. */
static double Likeness(PetscInt n, const Sample sample[], const FMMStencil *typical)
{
  double alike = 0, usable = 0;

  for (const Sample *s = sample; s < sample + n; s++) {
    double near = s->usable;

    for (PetscInt a = 0; a < typical->dim; a++)
      if (cabs(s->symbol[1 << a] - FMMStencilSymbol(typical, 1 << a)) > 0.2 * cabs(FMMStencilSymbol(typical, 1 << a))) near = 0;
    alike += near;
    usable += s->usable;
  }
  return alike / fmax(usable, 1);
}

/* Shares of the sampled rows. */
typedef struct {
  double shifted, alike;    /* of the usable ones: with a negative or complex shift; near the typical row */
  double coarse, stretched; /* of the inner ones */
} Shares;

/* On a grid that is not uniform, a shift that leaves few eigenvalues negative, or is mostly imaginary, is better taken as positive.
   Absorbers may take most of the grid, and leave the stencil of the waves only the middle. */
static PetscBool CarriesWaves(const Survey *survey, const Shares *shares)
{
  const FMMGrid   *grid  = survey->patch->grid;
  const FMMComplex shift = FMMStencilSymbol(&survey->typical, 0);

  if (shares->coarse > 0.5) return PETSC_TRUE;
  if (FMMStencilIsWave(&survey->commonest) && (shares->stretched > 0.1 || (shares->shifted > 0.5 && survey->agreement >= LEAST_AGREEMENT)))
    return PETSC_TRUE;
  if (shares->shifted < MOST_ROWS || cabs(shift) < (double)grid->dim * LowestEigenvalue(&survey->typical, grid)) return PETSC_FALSE;
  return (PetscBool)(shares->alike > 0.7 ||
                     (creal(shift) < -fabs(cimag(shift)) && FMMStencilWavelengths(&survey->typical, grid->extent) > 2));
}

/* By Weyl's law a node adds the share of all wave vectors at which its symbol is negative. They fill an ellipsoid. */
static double NegativeShare(const Sample *sample, PetscInt dim)
{
  double share = dim == 2 ? M_PI : 4 * M_PI / 3;

  for (PetscInt a = 0; a < dim; a++)
    share *= sqrt(fmax(-creal(sample->symbol[0]), 0) / fmax(cabs(sample->symbol[1 << a]), ZERO_SUM)) / (2 * M_PI);
  return share;
}

/* Absorbers, and waves that the grid does not resolve, are as far from definite as can be. */
static void WeighMedium(PetscInt n, const Sample sample[], PetscBool hopeless, Survey *survey)
{
  const FMMGrid *grid  = survey->patch->grid;
  const double   nodes = (double)grid->first[grid->size];
  double         deep = 0, shares = 0, least = HUGE_VAL, most = 0;

  for (const Sample *s = sample; s < sample + n; s++) {
    if (!s->usable || !s->deep) continue;
    deep++;
    shares += NegativeShare(s, grid->dim);
    least = fmin(least, cabs(s->symbol[0]));
    most  = fmax(most, cabs(s->symbol[0]));
  }
  survey->negative = hopeless || most == 0 ? nodes : nodes * shares / deep;
  survey->medium   = most > 0 ? 1 - least / most : 0;
}

static void CountVotes(PetscInt n, const Sample sample[], const Sample *winner, Survey *survey)
{
  double inner = 0, agreeing = 0, usable = 0, shifted = 0, coarse = 0, stretched = 0;

  for (const Sample *s = sample; s < sample + n; s++) {
    inner += s->inner;
    usable += s->usable;
    shifted += s->usable && (creal(s->symbol[0]) < 0 || cimag(s->symbol[0]) != 0);
    coarse += s->inner * s->coarse;
    stretched += s->inner * s->stretched;
    agreeing += s->inner && s->even && s->usable && Agree(s, winner);
  }
  const Shares shares = {shifted / fmax(usable, 1), Likeness(n, sample, &survey->typical), coarse / fmax(inner, 1),
                         stretched / fmax(inner, 1)};

  survey->agreement = inner > 0 ? agreeing / inner : 1;
  survey->differing = (inner - agreeing) / (double)n;
  survey->elliptic  = (PetscBool)(shares.alike > 0);
  survey->waves     = CarriesWaves(survey, &shares);
  if (survey->waves) WeighMedium(n, sample, (PetscBool)(shares.coarse > 0.5 || shares.stretched > 0.1), survey);
}

/* If no row is usable the stencil is the Laplacian. Any elliptic one gives a correct model, for the rows that differ become boundary rows.
 */
PetscErrorCode SurveySample(Survey *survey)
{
  const FMMGrid *grid            = survey->patch->grid;
  const PetscInt n               = PetscMin(SAMPLES, grid->first[grid->size]);
  Sample         sample[SAMPLES] = {0};
  FMMStencil     stencil         = {.dim = grid->dim, .outgoing = 1};
  double         balance         = 0;

  PetscFunctionBegin;
  PetscCall(TakeSamples(survey, n, sample));
  for (PetscInt s = 0; s < n; s++) balance += sample[s].deep - 2 * sample[s].wide;
  PetscCheck(balance >= 0 || survey->patch->embedding->nominal, grid->comm, PETSC_ERR_SUP,
             "Most rows of Pmat reach far across the grid: its stencil is too wide for PCFMM, or the grid that was given is not its own; "
             "pass a compact Pmat (5-point, 7-point or Q1) to KSPSetOperators() beside this Amat");
  const Sample *winner = Elect(n, sample);

  for (PetscInt a = 0; a < grid->dim; a++) stencil.symbol[1 << a] = 1 / (2 * (double)grid->dim);
  for (PetscInt o = 0; o < FMM_MAX_CLASSES && winner; o++) FMMStencilSetSymbol(&stencil, o, winner->symbol[o]);
  FMMStencilDropRounding(&stencil, ZERO_SUM);
  survey->commonest = survey->typical = stencil;
  Average(n, sample, &survey->typical);
  CountVotes(n, sample, winner, survey);
  PetscCall(FindMaterial(n, sample, grid->dim, &survey->material));
  if (survey->material.dim) survey->uneven = ShareUnlike(n, sample, &survey->material);
  PetscFunctionReturn(PETSC_SUCCESS);
}
