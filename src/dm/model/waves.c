/* What a wave stencil needs beyond a definite one: the way its waves travel, and damping inside solids. */
#include "dm/model/waves.h"
#include "dm/model/constants.h"
#include "fmm/green/green.h"

/* With less loss than this in a crossing of the grid, waves ring as in a cavity. */
#define RINGING 0.5

/* In wavelengths across the grid. Below half of one, neither the grid nor a solid in it can resonate. */
#define LEAST_RESONANT 0.4

PetscErrorCode ScanSumLosses(const Scan *scan, double *loss)
{
  PetscFunctionBegin;
  *loss = scan->rowLosses;
  PetscCall(FMMAllreduce(loss, 1, MPI_DOUBLE, MPI_SUM, scan->patch->grid->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool Rings(const Scan *scan, double loss)
{
  const FMMStencil *stencil = &scan->model->stencil;
  const double      k = fabs(creal(FMMStencilWavenumber(stencil))), side = M_PI / sqrt(LowestEigenvalue(stencil, scan->patch->grid));

  return (PetscBool)(!scan->model->slabs && fabs(loss) / (double)PetscMax(scan->free, 1) * side < RINGING * k);
}

PetscErrorCode ScanWavesRing(const Scan *scan, PetscBool *rings)
{
  double loss = 0;

  PetscFunctionBegin;
  PetscCall(ScanSumLosses(scan, &loss));
  *rings = Rings(scan, loss);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* G must radiate the way that the walls absorb: the boundary equation is then close to the identity. */
PetscErrorCode ScanOrientWaves(Scan *scan, BEMRows *rows)
{
  FMMStencil    *stencil = &scan->model->stencil;
  const FMMGrid *grid    = scan->patch->grid;
  const double   across  = FMMStencilWavelengths(stencil, grid->extent);
  double         loss    = 0;

  PetscFunctionBegin;
  PetscCheck(across <= FMM_MAX_WAVELENGTHS(grid->dim), grid->comm, PETSC_ERR_SUP,
             "The grid is %.1f wavelengths across, and the limit of PCFMM in %" PetscInt_FMT
             "D is %d; use a direct solver, or PCFMM on smaller subdomains with -pc_type asm",
             across, grid->dim, FMM_MAX_WAVELENGTHS(grid->dim));
  PetscCall(ScanSumLosses(scan, &loss));
  stencil->outgoing       = loss > 0 ? -1 : 1;
  scan->model->indefinite = PETSC_TRUE;
  scan->model->cavity     = (PetscBool)(across > LEAST_RESONANT && Rings(scan, loss));
  rows->cavity            = (PetscBool)(scan->model->cavity && !scan->damped);
  /* The term of an impedance wall. */
  if (across > LEAST_RESONANT) rows->absorption = -I * creal(FMMStencilWavenumber(stencil)) / FMMStencilSpacing(stencil, 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* By Weyl's law. */
double ModelLevelSpacing(const Model *model)
{
  const FMMGrid *grid    = model->grid;
  const double   k       = fabs(creal(FMMStencilWavenumber(&model->stencil)));
  double         density = grid->dim == 2 ? 1 / (4 * M_PI) : k / (4 * M_PI * M_PI);

  for (PetscInt a = 0; a < grid->dim; a++) density *= (double)grid->extent[a] * FMMStencilSpacing(&model->stencil, a);
  return fmin(1 / density, k * k);
}
