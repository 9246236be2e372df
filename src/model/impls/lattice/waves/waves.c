/* A constant stencil with a negative or complex shift. G is the outgoing one, and the model is exact but for what absorbers reflect. */
#include "fmm/green/green.h"
#include "model/impls/lattice/lattice.h"

/* With less loss than this in a crossing of the grid, waves ring as in a cavity. */
#define RINGING 0.5

/* In wavelengths across the grid. Below half of one, neither the grid nor a solid in it can resonate. */
#define LEAST_RESONANT 0.4

PetscBool LatticeRings(const Lattice *lattice)
{
  const double k = fabs(creal(FMMStencilWavenumber(&lattice->stencil))), loss = fabs(PetscImaginaryPart(lattice->sum));
  const double side = M_PI / sqrt(LowestEigenvalue(&lattice->stencil, lattice->model.grid));

  return (PetscBool)(!lattice->absorber.slabs && loss / (double)PetscMax(lattice->model.free, 1) * side < RINGING * k);
}

/* The damped model is for a strong medium, and for absorbers that only its series can use. Poor ones alone are better as boundary rows. */
PetscErrorCode LatticeExamineWaves(Lattice *lattice)
{
  PetscBool poor = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(LatticeFindAbsorbers(lattice, &poor));
  if (!lattice->interior) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(LatticeMeasureMedium(lattice));
  if (lattice->absorber.slabs || (!lattice->strong && (poor || LatticeRings(lattice)))) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(LatticeFindAbsorbersInMedium(lattice));
  if (lattice->absorber.slabs) lattice->strong = (PetscBool)(lattice->interior > 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* G must radiate the way that the walls absorb: the boundary equation is then close to the identity. */
PetscErrorCode LatticeOrientWaves(Lattice *lattice)
{
  Model         *model   = &lattice->model;
  FMMStencil    *stencil = &lattice->stencil;
  const FMMGrid *grid    = model->grid;
  const double   across  = FMMStencilWavelengths(stencil, grid->extent);

  PetscFunctionBegin;
  PetscCheck(across <= FMM_MAX_WAVELENGTHS(grid->dim), grid->comm, PETSC_ERR_SUP,
             "The grid is %.1f wavelengths across, and the limit of PCFMM in %" PetscInt_FMT "D is %d; use a direct solver", across,
             grid->dim, FMM_MAX_WAVELENGTHS(grid->dim));
  stencil->outgoing   = LatticeOutgoing(lattice);
  model->indefinite   = PETSC_TRUE;
  lattice->cavity     = (PetscBool)(across > LEAST_RESONANT && LatticeRings(lattice));
  model->rows->cavity = (PetscBool)(lattice->cavity && !lattice->strong);
  /* That of an impedance wall. */
  if (across > LEAST_RESONANT) model->rows->absorption = -I * creal(FMMStencilWavenumber(stencil)) / FMMStencilSpacing(stencil, 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Judge(Model *model, Cost budget, Offer *offer)
{
  PetscFunctionBegin;
  OfferIf(!FMMStencilIsWave(&model->survey->commonest), offer, COST_UNFIT, "the commonest row is definite");
  OfferIf(!model->survey->waves && model->survey->agreement < LEAST_AGREEMENT && budget < COST_LAST / 2, offer, COST_LAST / 2,
          "a definite model may do, for few rows carry waves");
  PetscCall(LatticeClassify((Lattice *)model));
  OfferIf(!LatticeIsExact((Lattice *)model), offer, COST_UNFIT, "nearly all rows differ from the stencil");
  OfferIf(((Lattice *)model)->strong, offer, COST_UNFIT, "the medium changes the waves by too many cycles");
  OfferIf(PETSC_TRUE, offer, 0, "boundary rows can hold all that differs from the stencil");
}

/* What absorbers reflect costs an iteration or so. */
static PetscErrorCode Foresee(Model *model, Forecast *forecast)
{
  PetscFunctionBegin;
  PetscCall(LatticeForecast(model, forecast));
  forecast->extra[CAUSE_MEDIUM] = ((Lattice *)model)->absorber.slabs ? 1 : 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUp(Model *model)
{
  PetscFunctionBegin;
  PetscCall(LatticeFindBoundary((Lattice *)model));
  PetscCall(AbsorberSetUp(model, PETSC_FALSE, &((Lattice *)model)->absorber));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode LatticeAbsorbBefore(Model *model, PetscBool transpose, PetscScalar f[])
{
  return AbsorberBefore(&((Lattice *)model)->absorber, transpose, f);
}

PetscErrorCode LatticeAbsorbAfter(Model *model, PetscBool transpose, PetscScalar z[])
{
  return AbsorberAfter(&((Lattice *)model)->absorber, transpose, z);
}

const ModelType WavesModel = {
    "waves",    &LatticeFamily, Judge, Foresee, SetUp, LatticeTolerances, LatticeFindGreen, LatticeAbsorbBefore, LatticeAbsorbAfter,
    LatticeView};
