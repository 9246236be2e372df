/* The statistics of the coefficient on which the iterations depend, from a sample of the nodes. */
#include "model/impls/separable/separable.h"

/* On all ranks together. A jump that fewer would miss is too small to matter. */
#define SAMPLES 16384

typedef struct {
  double nodes, logarithms, squares, roots, coefficients;
  double links, steps; /* of the logarithm */
} Totals;

static void AddNode(const Model *model, const float root[], PetscInt node, Totals *totals)
{
  const double logarithm = 2 * logf(root[node]);

  totals->nodes++;
  totals->logarithms += logarithm;
  totals->squares += logarithm * logarithm;
  totals->roots += root[node];
  totals->coefficients += (double)root[node] * root[node];
  for (PetscInt a = 0; a < model->grid->dim; a++) {
    const PetscInt next = node + model->patch->stride[CENTRE + OffsetStep(a)];

    totals->links++;
    if (next < model->grid->nodes && root[next] > 0) totals->steps += fabs(2 * logf(root[next]) - logarithm);
  }
}

PetscErrorCode ForecastFromRoots(const Model *model, Forecast *forecast)
{
  const Separable *separable = (const Separable *)model;
  const Variation *variation = &separable->variation;
  const PetscInt   nodes = model->grid->nodes, samples = PetscMin(nodes / 4, SAMPLES / model->grid->size) + (nodes > 0);
  Totals           totals = {0};
  PetscBool        jumps  = PETSC_FALSE;

  PetscFunctionBegin;
  for (PetscInt s = 0; s < samples; s++)
    if (variation->root[SpreadSample(s, nodes)] > 0) AddNode(model, variation->root, SpreadSample(s, nodes), &totals);
  PetscCall(FMMAllreduce(&totals, sizeof(totals) / sizeof(double), MPI_DOUBLE, MPI_SUM, model->grid->comm));
  for (int o = 0; o < OCTAVES; o++) jumps = (PetscBool)(jumps || variation->jump[o] < OCTAVES);
  if (totals.nodes == 0) totals = (Totals){1, 0, 0, 1, 1, 1, 0};
  ForecastWeights(model,
                  &(WeightedWork){sqrt(fmax(totals.squares / totals.nodes - PetscSqr(totals.logarithms / totals.nodes), 0)),
                                  totals.steps / totals.links, separable->ownContrast,
                                  log(totals.coefficients * totals.nodes / PetscSqr(totals.roots)), variation->uneven,
                                  separable->fit.summary.wind, separable->fit.summary.shift, (PetscBool)(separable->tally.solid > 0), jumps,
                                  variation->strong, FMMShapesDiffer(&variation->shapes)},
                  forecast);
  PetscFunctionReturn(PETSC_SUCCESS);
}
