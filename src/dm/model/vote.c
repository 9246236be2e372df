/* Finds the stencil L as the commonest row in a sample that does not depend on the partition. */
#include "dm/model/vote.h"
#include "dm/model/classify.h"
#include "fmm/green/green.h"

#define SAMPLES 256

typedef struct {
  FMMComplex symbol[FMM_MAX_CLASSES]; /* of the row made even and scaled to a unit diagonal */
  double     usable, even;            /* 1 or 0, as numbers because the ranks sum their samples */
  double     deep, wide;              /* two or more nodes from every face; and with entries beyond its neighbours */
  double     inner;                   /* with links on both sides along every axis */
  double     coarse;                  /* with a wave of only a few nodes */
  double     absorbing;               /* with links along x and y that differ in phase */
} Sample;

static void DescribeShape(const Patch *patch, const Row *row, Sample *sample)
{
  PetscInt axes = 0;

  sample->inner = 1;
  for (PetscInt o = patch->first; o < patch->end; o++) {
    if (row->value[o] == 0) continue;
    axes |= OffsetAxes(o);
    if (row->value[2 * CENTRE - o] == 0) sample->inner = 0;
  }
  if (FMMCountAxes(axes) < patch->grid->dim) sample->inner = 0;
}

static void Describe(const Patch *patch, const Site *site, const Row *row, Sample *sample)
{
  const FMMGrid    *grid                    = patch->grid;
  FMMComplex        weight[FMM_MAX_CLASSES] = {0};
  double            images[FMM_MAX_CLASSES] = {0};
  const PetscScalar across                  = row->value[CENTRE + 1] * PetscConj(row->value[CENTRE + 3]);
  FMMStencil        stencil;

  sample->deep = sample->even = 1;
  for (PetscInt a = 0; a < grid->dim; a++)
    if (site->x[a] < 2 || site->x[a] >= grid->extent[a] - 2) sample->deep = 0;
  if (row->far && !patch->strays) {
    sample->wide = sample->deep;
    return;
  }
  DescribeShape(patch, row, sample);
  sample->absorbing = PetscAbsReal(PetscImaginaryPart(across)) > 0.1 * PetscAbsScalar(across);
  sample->coarse    = PetscRealPart(RowSum(row) / row->value[CENTRE]) < -0.5;
  for (PetscInt o = patch->first; o < patch->end; o++) images[OffsetAxes(o)] += row->node[o] >= 0;
  for (PetscInt o = patch->first; o < patch->end; o++)
    if (row->node[o] >= 0) weight[OffsetAxes(o)] += row->value[o] / row->value[CENTRE] / images[OffsetAxes(o)];
  for (PetscInt o = patch->first; o < patch->end; o++)
    if (cabs(row->value[o] / row->value[CENTRE] - weight[OffsetAxes(o)]) > SAME_ENTRY) sample->even = 0;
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

static PetscErrorCode TakeSamples(const Scan *scan, PetscInt n, Sample sample[])
{
  const FMMGrid *grid  = scan->patch->grid;
  const PetscInt nodes = grid->first[grid->size];

  PetscFunctionBegin;
  for (PetscInt s = 0; s < n; s++) {
    Site site = {0};
    Row  row;

    FMMUnravel(grid->extent, n < nodes ? SpreadSample(s, nodes) : s, site.x);
    if (FMMGridOwner(grid, site.x) != grid->rank) continue;
    site.node = FMMGridNode(grid, site.x) - grid->first[grid->rank];
    PatchReadRow(scan->patch, scan->model->field, &site, &row);
    if (FMMIsFinite(RowSum(&row)) && row.value[CENTRE] != 0 && !RowIsFixed(&row)) Describe(scan->patch, &site, &row, &sample[s]);
  }
  PetscCall(FMMAllreduce(sample, (PetscMPIInt)((size_t)n * sizeof(Sample) / sizeof(double)), MPI_DOUBLE, MPI_SUM, grid->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool Agree(const Sample *a, const Sample *b)
{
  for (PetscInt o = 0; o < FMM_MAX_CLASSES; o++)
    if (cabs(a->symbol[o] - b->symbol[o]) > SAME_ENTRY) return PETSC_FALSE;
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

static void CountVotes(PetscInt n, const Sample sample[], const Sample *winner, Scan *scan)
{
  double inner = 0, even = 0, agreeing = 0, usable = 0, waves = 0, coarse = 0, absorbing = 0;

  for (const Sample *s = sample; s < sample + n; s++) {
    inner += s->inner;
    usable += s->usable;
    waves += s->usable && (creal(s->symbol[0]) < 0 || cimag(s->symbol[0]) != 0);
    coarse += s->inner * s->coarse;
    absorbing += s->inner * s->absorbing;
    even += s->inner * s->even;
    agreeing += s->inner && s->even && s->usable && Agree(s, winner);
  }
  scan->agreement = inner > 0 ? agreeing / inner : 1;
  scan->waviness  = waves / fmax(usable, 1);
  scan->coarse    = (PetscBool)(2 * coarse > inner);
  scan->absorbing = (PetscBool)(10 * absorbing > inner);
  scan->evenness  = even / fmax(inner, 1);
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

/* Any elliptic stencil gives a correct model, for the rows that differ from it join the boundary. */
PetscErrorCode ScanVoteOnStencil(Scan *scan)
{
  const FMMGrid *grid            = scan->patch->grid;
  const PetscInt n               = PetscMin(SAMPLES, grid->first[grid->size]);
  Sample         sample[SAMPLES] = {0};
  FMMStencil     stencil         = {.dim = grid->dim, .outgoing = 1};
  const Sample  *winner;
  double         deep = 0, wide = 0;

  PetscFunctionBegin;
  PetscCall(TakeSamples(scan, n, sample));
  for (PetscInt s = 0; s < n; s++) {
    deep += sample[s].deep;
    wide += sample[s].wide;
  }
  PetscCheck(2 * wide <= deep || scan->patch->nominal, grid->comm, PETSC_ERR_SUP,
             "Most rows of Pmat reach far across the grid: its stencil is too wide for PCFMM, or the grid that was given is not its own; "
             "pass a compact Pmat (5-point, 7-point or Q1) to KSPSetOperators() beside this Amat");
  winner = Elect(n, sample);
  CountVotes(n, sample, winner, scan);
  for (PetscInt a = 0; a < grid->dim; a++) stencil.symbol[1 << a] = 1 / (2 * (double)grid->dim);
  for (PetscInt o = 0; o < FMM_MAX_CLASSES && winner; o++) FMMStencilSetSymbol(&stencil, o, winner->symbol[o]);
  FMMStencilDropRounding(&stencil, ZERO_SUM);
  ScanSetStencil(scan, &stencil);
  scan->typical = stencil;
  Average(n, sample, &scan->typical);
  scan->likeness = Likeness(n, sample, &scan->typical);
  PetscFunctionReturn(PETSC_SUCCESS);
}
