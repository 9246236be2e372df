/* The constants were fitted to 800 systems, on the machine of model/cost.h and in its units. The benchmark's catalogue checks them. */
#include "solver/estimate.h"

/* With more iterations than this a solve is slow, even if a rival would be too. */
#define MANY_ITERATIONS 60
#define MOST_ITERATIONS 10000

/* A KSP that measures M r takes this share of the iterations. */
#define LENIENCY 0.7

/* For each node of a field: the survey and the choice. */
#define ANALYSIS 120

/* An apply that must be linear is in double precision. */
#define LINEAR 1.5

/* A solve that takes this many for its coefficient or its solids is doubted, and the trial multiplies its cost; see confirm.h. */
#define DOUBTED_ITERATIONS 30
#define TRIAL              1.5

/* For each row and iteration. */
#define UPDATES       4
#define ORTHOGONALISE 18

static const char *const causes[CAUSES] = {"the surfaces of its solids or jumps are many or intricate",
                                           "its coefficient is rough, and of high contrast",
                                           "its solids leave long or narrow passages",
                                           "it has a strong wind, which the model leaves out",
                                           "it is strongly anisotropic in a direction that is no axis of the grid",
                                           "its fields are strongly coupled, and are taken one by one",
                                           "it is a saddle point, for whose pressure it has only a diagonal",
                                           "it has many negative eigenvalues, which a definite model leaves out",
                                           "its waves cross a medium that varies strongly",
                                           "it is that of a mesh, on which a sum is dear"};

void EstimateAdd(Estimate *estimate, const Forecast *forecast)
{
  Forecast *all = &estimate->all;

  if (!estimate->forecasts++) *all = *forecast;
  else {
    for (int c = 0; c < CAUSES; c++) all->extra[c] = fmax(all->extra[c], forecast->extra[c]);
    all->setUp += forecast->setUp;
    all->apply += forecast->apply;
    all->negative += forecast->negative;
    all->contrast = fmax(all->contrast, forecast->contrast);
    all->evenRows = (PetscBool)(all->evenRows || forecast->evenRows);
    all->waves    = (PetscBool)(all->waves || forecast->waves);
  }
}

/* With no KSP in sight, it is PETSc's default. */
static Demand Guess(Demand demand)
{
  return demand.unknown ? (Demand){.lenient = PETSC_TRUE, .stores = PETSC_TRUE} : demand;
}

/* Even with no preconditioner the iterations would be only a few times the side of the grid. */
static double Beyond(const Estimate *estimate, double condition)
{
  const double extra = fmax(IterationsForCondition(condition) - IterationsForCondition(1), 0) * (1 - 1 / condition);

  return extra / (1 + extra / pow(estimate->nodes, 1 / (double)estimate->dim));
}

/* Free walls and stiff inclusions make coupled fields slower than their symbols say. A block-diagonal form takes twice the iterations.
   In a long channel the pressure is far from its mass. */
static void ListExtras(const Estimate *estimate, const Settings *settings, Demand demand, double extra[CAUSES])
{
  const double digits = log10(fmax(estimate->all.contrast, 1));

  memcpy(extra, estimate->all.extra, sizeof(estimate->all.extra));
  if (estimate->all.evenRows || estimate->refined > 0) extra[CAUSE_MIXED] = Beyond(estimate, estimate->sample.mixed);
  extra[CAUSE_COUPLING] = 2 * Beyond(estimate, estimate->sample.coupling) * (1 + 0.2 * digits);
  if (estimate->pressure)
    extra[CAUSE_PRESSURE] = 20 * (1 + 0.3 * digits) * pow(fmax(estimate->aspect / 5, 1), 0.8) *
                            (demand.symmetric || settings->saddle == PC_FMM_SADDLE_DIAGONAL ? 2 : 1);
  if (demand.positive && estimate->all.waves) extra[CAUSE_NEGATIVE] = 10 + 3 * estimate->all.negative;
}

/* For each row. */
static double Product(const Estimate *estimate)
{
  return 1.5 + 0.55 * estimate->sample.stored;
}

static double Overhead(const Estimate *estimate, Demand demand, double iterations)
{
  return Product(estimate) + UPDATES + (demand.stores ? ORTHOGONALISE * fmin(iterations / 30, 1) : 0);
}

/* Of a cost for each row. */
static double Seconds(const Estimate *estimate, Cost cost)
{
  return (PetscDefined(USE_COMPLEX) ? 2e-9 : 1e-9) * cost * estimate->nodes * (double)estimate->fields;
}

Outlook EstimateOutlook(const Estimate *estimate, const Settings *settings, Demand given)
{
  const Demand demand = Guess(given);
  const double fields = (double)(estimate->forecasts * estimate->fields) / (double)estimate->summed;
  double       extra[CAUSES], applies = EXACT_ITERATIONS + estimate->refined, most = 2 * EXACT_ITERATIONS;
  Outlook      outlook = {.cause = estimate->all.dearest};

  ListExtras(estimate, settings, demand, extra);
  for (int c = 0; c < CAUSES; c++) {
    applies += c == CAUSE_PRESSURE ? 0 : extra[c];
    if (extra[c] > most && estimate->all.dearest != CAUSE_MESH) most = extra[outlook.cause = (Cause)c];
  }
  applies = applies * (demand.lenient ? LENIENCY : 1) + extra[CAUSE_PRESSURE];
  if (demand.stationary) applies = fmax(applies, applies * applies / 5);
  applies          = PetscClipInterval(applies, 1, MOST_ITERATIONS);
  const Cost apply = estimate->all.apply / fields * (demand.flexible ? 1 : LINEAR) + (estimate->refined > 0 ? 2 * Product(estimate) : 0);

  outlook.iterations = demand.paired ? fmax(0.6 * applies, 1) : applies;
  outlook.work       = apply / Product(estimate);
  outlook.iteration  = Seconds(estimate, apply + Overhead(estimate, demand, applies)) * applies / outlook.iterations;
  if (extra[CAUSE_ROUGHNESS] + extra[CAUSE_SOLIDS] > DOUBTED_ITERATIONS) outlook.iteration *= TRIAL;
  outlook.seconds = Seconds(estimate, ANALYSIS + estimate->all.setUp / fields) + outlook.iteration * outlook.iterations;
  return outlook;
}

/* Multigrid takes the fields one by one as well, and has no motions. Its cost is in the rows that are not lone, and a little over half
   is its set-up. */
static Cost CostOfMultigrid(const Estimate *estimate, const Settings *settings, Demand demand)
{
  const RowSample *sample = &estimate->sample;
  const Cost       row    = estimate->line ? 400 : estimate->dim == 2 ? 900 + 110 * sample->entries : 2000 + 120 * sample->entries;
  const Cost       whole  = sample->active * row + (1 - sample->active) * 250;
  double           extra[CAUSES];

  ListExtras(estimate, settings, demand, extra);
  const double more =
      (extra[CAUSE_COUPLING] * (demand.lenient ? LENIENCY : 1) + extra[CAUSE_PRESSURE]) * pow(fmax(estimate->all.contrast, 1), 0.2);

  return whole + more * (0.06 * whole + Overhead(estimate, demand, more));
}

/* By nested dissection. In 2D the ordering and the small fronts still outweigh the large ones. */
static Cost CostOfFactor(const Estimate *estimate)
{
  const double nodes = estimate->nodes * estimate->sample.active, fields = (double)estimate->fields;

  return estimate->sample.active * fields * (300 * pow(nodes, 0.2) + (estimate->dim == 3 ? 0.2 * nodes * fields : 0));
}

double EstimateRival(const Estimate *estimate, const Settings *settings, Demand demand, Rival rival)
{
  const Cost multigrid = CostOfMultigrid(estimate, settings, Guess(demand)), factor = CostOfFactor(estimate);

  if (rival == FACTOR_RIVAL && demand.positive && (estimate->all.waves || estimate->pressure)) return HUGE_VAL;
  if (estimate->all.waves) return rival == NO_RIVAL || rival == FACTOR_RIVAL ? Seconds(estimate, factor) : HUGE_VAL;
  if (estimate->pressure && rival == MULTIGRID_RIVAL) return HUGE_VAL;
  return Seconds(estimate, rival == FACTOR_RIVAL ? factor : multigrid);
}

static const char *Advice(const Estimate *estimate, Demand demand, Cause cause)
{
  if (estimate->all.waves && demand.positive) return "use -ksp_type fgmres";
  if (estimate->all.waves || cause == CAUSE_COUPLING)
    return "use a direct solver, or name one as a fallback by -pc_fmm_fallback_pc_type lu";
  if (estimate->pressure && (!demand.flexible || demand.symmetric)) return "use -ksp_type fgmres with a long -ksp_gmres_restart";
  if (estimate->pressure) return "lengthen -ksp_gmres_restart, or use a direct solver that pivots, such as MUMPS";
  return "use algebraic multigrid, or name it as a fallback by -pc_fmm_fallback_pc_type hypre";
}

PetscErrorCode EstimateView(const Estimate *estimate, const Settings *settings, Demand demand, PetscBool advises, PetscViewer viewer)
{
  const Outlook outlook = EstimateOutlook(estimate, settings, demand);
  const double  rival   = EstimateRival(estimate, settings, demand, NO_RIVAL);

  PetscFunctionBegin;
  PetscCall(PetscViewerASCIIPrintf(viewer,
                                   "expected iterations: %.0f, to a residual of 1e-6; an apply costs about %.1f products with the matrix\n",
                                   outlook.iterations, outlook.work));
  PetscCall(PetscViewerASCIIPrintf(viewer, "expected seconds on one core: %.2g, and %.2g for %s\n", outlook.seconds, rival,
                                   estimate->all.waves ? "a direct solver" : "algebraic multigrid"));
  if (outlook.seconds > rival || outlook.iterations > MANY_ITERATIONS)
    PetscCall(PetscViewerASCIIPrintf(viewer, "PCFMM is slow on this matrix, because %s%s%s\n", causes[outlook.cause], advises ? "; " : "",
                                     advises ? Advice(estimate, demand, outlook.cause) : ""));
  PetscFunctionReturn(PETSC_SUCCESS);
}
