/* Waves in a medium that varies too much for its rows to be boundary rows. L takes the middle shift m and a damping e that covers the
   variation: its shift is m - i e where that of a row is m + V. In a uniform region A G then has the eigenvalues

     (t + V) / (t - i e),   for real t,

   which lie on the circle with the diameter from 0 to 1 + i V / e. W divides by that number, so the circles of all regions become the one
   from 0 to 1, on which a series in A G W converges (Osnabrugge, Leedumrongwatthanakun and Vellekoop, 2016); see solver/series.c.

   A shift is taken here relative to the links of its row. That makes it -(k h)^2 / (2 dim), whatever the scale of the row. */
#include "model/impls/lattice/lattice.h"

/* A wave that crosses the irregular rows gains or loses some number c of cycles. As boundary rows they take about 40 c^2 steps, each at a
   cost in proportion to their share of the grid, and past MOST_CYCLES more steps than a boundary solve may take. The series is the faster
   once c^2 times that share is above MOST_WORK, or CAVITY_WORK times that where waves cannot leave. An undamped mean stencil serves up to
   MOST_MEAN_CYCLES. */
#define MOST_CYCLES      4
#define MOST_WORK(dim)   ((dim) == 2 ? 0.35 : 0.06)
#define CAVITY_WORK      10
#define MOST_MEAN_CYCLES 1

/* A wave has decayed once the logarithm of its amplitude has fallen by this much. */
#define DECAYED 3

/* The damping covers this share of the range of the losses. More slows the waves down; less leaves a sponge small eigenvalues. */
#define LOSS_COVERED 0.25

/* (k h)^2 at four nodes to a wavelength. */
#define COARSEST 2.5

/* Waves travel at shifts from -2 to 0. A shift outside this disc, which holds those, is opaque. */
#define CLEAR_CENTRE (-0.7)
#define CLEAR_RADIUS 1.5

/* The series mends what these tolerances leave. */
#define SUM_TOLERANCE      2e-2
#define BOUNDARY_TOLERANCE 0.5

/* In the open a solve takes about so many terms for each time that G decays across the grid, however they are divided among the applies.
   Long applies keep the outer iterations few, but the set-up costs up to three of them, and holds a vector for each term. */
#define TERMS_IN_DECAY 8
#define LEAST_TERMS    12
#define MOST_TERMS     32

/* In the units of cost.h. */
#define TERM_COST(dim) ((dim) == 2 ? 25 : 50)

static FMMComplex RelativeShift(const Model *model, PetscInt node)
{
  const PetscScalar sum   = MatrixRowSum(model->patch->matrix, node * model->fields + model->field, model->fields);
  const PetscScalar links = model->survey->diagonal[node] - sum;

  return links != 0 ? sum / links : 0;
}

/* Minus the sum of the entries off the diagonal. */
static FMMComplex Links(const FMMStencil *stencil)
{
  FMMComplex weight[FMM_MAX_CLASSES];

  FMMStencilGetWeights(stencil, weight);
  return weight[0] - FMMStencilSymbol(stencil, 0);
}

/* k h */
static FMMComplex Wavenumber(PetscInt dim, FMMComplex shift)
{
  return csqrt(-2 * (double)dim * shift);
}

/* The part of a wavenumber that is not diffusion, as that of eddy currents is. */
static double Travelling(FMMComplex k)
{
  return fmax(creal(k) - fabs(cimag(k)), 0);
}

/* c is the mean over the irregular rows. A wave goes across them all, or until it has decayed. */
PetscErrorCode LatticeMeasureMedium(Lattice *lattice)
{
  const Model     *model = &lattice->model;
  const PetscInt   dim   = model->grid->dim;
  const FMMComplex own   = Wavenumber(dim, FMMStencilSymbol(&lattice->stencil, 0) / Links(&lattice->stencil));
  const double     rows = (double)lattice->irregular, across = pow(rows, 1 / (double)dim);
  double           cycles = 0;

  PetscFunctionBegin;
  if (!lattice->irregular) PetscFunctionReturn(PETSC_SUCCESS);
  for (Site site = {.node = -1}; PatchNextUnusual(model->patch, model->role, REGULAR, REGULAR, &site);) {
    if (!IsInterior(model->role[site.node])) continue;
    const FMMComplex k = Wavenumber(dim, RelativeShift(model, site.node));

    cycles += fabs(Travelling(k) - Travelling(own)) * FMMBoundedRatio(DECAYED, fabs(cimag(k)), across) / (2 * M_PI * rows);
  }
  PetscCall(FMMAllreduce(&cycles, 1, MPI_DOUBLE, MPI_SUM, model->grid->comm));
  const double work = cycles * cycles * rows / (double)model->free / (LatticeRings(lattice) ? CAVITY_WORK : 1);

  lattice->strong = (PetscBool)(LatticeIsExact(lattice) ? cycles > MOST_CYCLES || work > MOST_WORK(dim) : cycles > MOST_MEAN_CYCLES);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Judge(Model *model, Cost budget, Offer *offer)
{
  PetscFunctionBegin;
  OfferIf(!FMMStencilIsWave(&model->survey->commonest), offer, COST_UNFIT, "the commonest row is definite");
  OfferIf(!PetscDefined(USE_COMPLEX), offer, COST_UNFIT, "it needs complex scalars");
  const Cost cost = CostOfMedium(model, PETSC_FALSE);

  OfferIf(budget < cost, offer, cost, "each apply is a series");
  PetscCall(LatticeClassify((Lattice *)model));
  OfferIf(!((Lattice *)model)->strong, offer, COST_UNFIT, "the medium is too weak to need it");
  OfferIf(PETSC_TRUE, offer, cost, "the medium changes the waves by many cycles, or enters the absorbers");
}

static double CountTerms(double decays)
{
  return PetscClipInterval(decays / 3, LEAST_TERMS, MOST_TERMS);
}

/* The damping is half the range of the shifts; see Damp(). */
static PetscErrorCode Foresee(Model *model, Forecast *forecast)
{
  const Survey *survey = model->survey;
  const double  decays =
      fmax(M_PI * FMMStencilWavelengths(&survey->commonest, model->grid->extent) * survey->medium / (2 - survey->medium), 1);

  forecast->extra[CAUSE_MEDIUM] =
      fmax(TERMS_IN_DECAY * decays / CountTerms(decays) - EXACT_ITERATIONS, 0) * (LatticeRings((Lattice *)model) ? CAVITY_WORK : 1);
  forecast->dearest = CAUSE_MEDIUM;
  forecast->apply   = TERM_COST(model->grid->dim) * CountTerms(decays);
  forecast->setUp   = 3 * forecast->apply;
  return PETSC_SUCCESS;
}

/* Takes the shift out of the diagonal of the interior rows that are not opaque, so that W A has the same links whatever the wavenumber. */
static PetscErrorCode WeighByLinks(Lattice *lattice)
{
  Model *model = &lattice->model;

  PetscFunctionBegin;
  PetscCall(FMMMallocMapped(model->patch->size, &model->weight));
  for (PetscInt i = 0; i < model->grid->nodes; i++) {
    const FMMComplex shift = IsInterior(model->role[i]) ? RelativeShift(model, i) : 0;

    if (cabs(shift - CLEAR_CENTRE) > CLEAR_RADIUS) model->role[i] |= OPAQUE;
    model->weight[i] = (PetscScalar)(model->role[i] & OPAQUE ? 1 : 1 + shift) / model->survey->diagonal[i];
  }
  PetscCall(PatchUpdate(model->patch, MPIU_SCALAR, sizeof(PetscScalar), model->weight));
  PetscCall(LatticeMeasureInterior(lattice, model->weight));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool IsInMedium(unsigned char role)
{
  return (PetscBool)((role & (BULK | APART)) == BULK);
}

typedef struct {
  double least, most;
} Range;

/* Of minus the real parts of the shifts, and of their losses. A metal or a conductor carries no waves, and so must not widen either. */
static PetscErrorCode FindRanges(const Model *model, double outgoing, Range *waves, Range *losses)
{
  const double highest    = COARSEST / (2 * (double)model->grid->dim);
  double       extreme[4] = {-highest, 0, -highest, 0};

  PetscFunctionBegin;
  for (PetscInt node = 0; node < model->grid->nodes; node++) {
    if (!IsInMedium(model->role[node])) continue;
    const FMMComplex shift   = RelativeShift(model, node);
    const double     part[2] = {-creal(shift), -outgoing * cimag(shift)};

    for (int i = 0; i < 4; i++) extreme[i] = fmax(extreme[i], (i % 2 ? 1 : -1) * PetscClipInterval(part[i / 2], 0, highest));
  }
  PetscCall(FMMAllreduce(extreme, 4, MPI_DOUBLE, MPI_MAX, model->grid->comm));
  *waves  = (Range){-extreme[0], extreme[1]};
  *losses = (Range){-extreme[2], fmin(extreme[3], waves->most - extreme[2])};
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Gives the mean stencil its shift m - i e. G decays by e / (2 k) in a unit of length, and even in a uniform medium a little across the
   grid. */
static PetscErrorCode Damp(Lattice *lattice, FMMStencil *stencil)
{
  Model       *model = &lattice->model;
  const double side = M_PI / sqrt(LowestEigenvalue(stencil, model->grid)), outgoing = LatticeOutgoing(lattice);
  Range        waves = {0}, losses = {0};

  PetscFunctionBegin;
  PetscCall(FindRanges(model, outgoing, &waves, &losses));
  const double middle = (waves.least + waves.most) / 2, k = fmax(sqrt(middle), 1 / side);
  const double damping = fmax(fmax(waves.most - middle, LOSS_COVERED * (losses.most - losses.least)), k / side);

  lattice->damping      = CMPLX(0, -outgoing * damping);
  model->accuracy.terms = (PetscInt)CountTerms(damping / (2 * k) * side);
  FMMStencilSetSymbol(stencil, 0, CMPLX(-middle, -outgoing * losses.least) + lattice->damping);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The boundary rows must not see this part of W. A gain is left out of it, since it could make the divisor zero. */
static void WeighMedium(const Lattice *lattice)
{
  const Model     *model  = &lattice->model;
  const FMMComplex middle = FMMStencilSymbol(&lattice->stencil, 0) - lattice->damping;

  for (PetscInt i = 0; i < model->grid->nodes; i++) {
    if (!IsInMedium(model->role[i])) continue;
    const FMMComplex excess = (RelativeShift(model, i) - middle) / lattice->damping;

    model->weight[i] /= (PetscScalar)CMPLX(1 + fmax(creal(excess), 0), cimag(excess));
  }
}

static PetscErrorCode SetUp(Model *model)
{
  Lattice *lattice = (Lattice *)model;

  PetscFunctionBegin;
  PetscCall(WeighByLinks(lattice));
  PetscCall(LatticeAverage(lattice, Damp));
  PetscCall(LatticeFindBoundary(lattice));
  WeighMedium(lattice);
  PetscCall(AbsorberSetUp(model, PETSC_TRUE, &lattice->absorber));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void Tolerances(Model *model)
{
  Lattice *lattice = (Lattice *)model;

  LatticeSetAccuracy(lattice, SUM_TOLERANCE * fmin(1, 10 / LatticeSide(lattice)), BOUNDARY_TOLERANCE);
  if (lattice->cavity) model->accuracy.terms = MOST_TERMS;
}

const ModelType DampedModel = {"damped",           &LatticeFamily, Judge, Foresee, SetUp, Tolerances, LatticeFindGreen, LatticeAbsorbBefore,
                               LatticeAbsorbAfter, LatticeView};
