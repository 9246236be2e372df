/* From the classified rows to the boundary rows, step by step. */
#include "dm/model/stencil.h"
#include "dm/model/boundary.h"
#include "dm/model/classify.h"
#include "dm/model/constants.h"
#include "dm/model/fixed.h"
#include "dm/model/inclusions.h"
#include "dm/model/layers.h"
#include "dm/model/medium.h"
#include "dm/model/smooth.h"
#include "dm/model/waves.h"

/* The share of the interior rows that may be boundary rows. Waves forgive no approximation, and a lens may take most of the
   grid. A larger share keeps the model exact, and makes its boundary solve dearer; FMMBdrySolve in -log_view shows by how much. */
#define MOST_IRREGULAR           0.25
#define MOST_IRREGULAR_FOR_WAVES 0.95

PetscBool ScanIsExact(const Scan *scan)
{
  const double most = FMMStencilIsWave(&scan->model->stencil) ? MOST_IRREGULAR_FOR_WAVES : MOST_IRREGULAR;

  return (PetscBool)(scan->patch->nominal || (double)scan->irregular <= most * (double)scan->interior);
}

/* A row beside a fixed node is regular too if it differs from L only in that column. */
static void SettleBesideFixed(Scan *scan)
{
  Row row;

  for (Site site = {.node = -1}; ScanNextUnusual(scan, REGULAR, REGULAR, &site);) {
    if ((scan->kind[site.node] & (FIXED | NEAR_FIXED)) != NEAR_FIXED) continue;
    PatchReadRow(scan->patch, scan->model->field, &site, &row);
    if (RowIsStencil(scan, &row, 1 / row.value[CENTRE])) scan->kind[site.node] |= REGULAR;
  }
}

/* Finds the absorbing layers, and decides whether the model is damped: for a strong medium, or for layers that only a series can use.
   Poor layers alone are better as boundary rows. */
static PetscErrorCode SurveyWaves(Scan *scan)
{
  const Model *model = scan->model;
  PetscBool    poor = PETSC_FALSE, rings = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(ScanFindLayers(scan, &poor));
  if (!scan->interior) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ScanWavesRing(scan, &rings));
  PetscCall(ScanMediumIsStrong(scan, (PetscBool)(model->slabs || ScanIsExact(scan)), rings, &scan->damped));
  if (model->slabs || (!scan->damped && (poor || rings))) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ScanFindLayersInMedium(scan));
  if (model->slabs) scan->damped = (PetscBool)(scan->interior > 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ScanStencil(Scan *scan, BEMRows *rows)
{
  PetscFunctionBegin;
  PetscCall(ScanLiftFixedColumns(scan));
  SettleBesideFixed(scan);
  if (FMMStencilIsWave(&scan->model->stencil) && PetscDefined(USE_COMPLEX)) PetscCall(SurveyWaves(scan));
  if (scan->damped || (!scan->model->slabs && !ScanIsExact(scan))) PetscCall(ScanSmoothCoefficients(scan));
  if (FMMStencilIsWave(&scan->model->stencil)) PetscCall(ScanOrientWaves(scan, rows));
  PetscCall(ScanTreatConstants(scan, &rows->singular));
  PetscCall(ScanCollectBoundaryRows(scan, rows));
  PetscCall(ScanBalanceInclusions(scan, rows));
  if (scan->damped) ScanWeighMedium(scan);
  PetscFunctionReturn(PETSC_SUCCESS);
}
