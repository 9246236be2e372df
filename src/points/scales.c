/* From the root down, boxes may be so large that a damped kernel dies out across one, and need nothing. Then come those that are large
   against the wavelength, which use plane waves. The rest have bases. */
#include "points/planning.h"
#include "fmm/util/turns.h"

/* The most wavelengths across four boxes, as across the root, for plane waves. It trades the range of problems against set-up time and the
   memory that -mat_view prints. */
#define MOST_WAVELENGTHS(dim) ((dim) == 2 ? 10000 : 320)

/* Beyond those limits, sums are direct as long as they have no more products than the first of these, or than the second for each point.
   It is a matter of patience: FMMP2P in -log_view gives the time. */
#define MOST_FORCED      8e9
#define MOST_FORCED_EACH 2e4

/* In boxes of fewer radians than this, bases are faster than plane waves. To measure it, time tutorials/nbody with -k. */
#define LEAST_RADIANS 1.5

/* Across a gap of more factors of e than this, the sum is far smaller than the kernel at one side's distance, against which a basis errs.
   Damping then counts as waves do, since plane waves err in proportion to each pair's own kernel. */
#define DAMPED_GAP 4.5

static int Limit(const FMMRadial *radial)
{
  return radial->form == FMM_SCREENED ? MOST_WAVELENGTHS(radial->dim) : MOST_WAVELENGTHS_OF_BASES(radial->dim);
}

/* Whether boxes of this depth would need expansions, and are too many wavelengths wide for them. */
PetscBool PlanExceedsLimit(const Plan *plan, PetscInt depth)
{
  return (PetscBool)(PlanSide(plan, depth) < plan->reach &&
                     4 * PlanSide(plan, depth) * plan->radial.wavenumber > 2 * M_PI * Limit(&plan->radial));
}

/* Collective. Refuses a plan that would sum so many products directly, because its boxes exceed the limit. */
PetscErrorCode PlanCheckForced(const Plan *plan, double products, double points)
{
  PetscFunctionBegin;
  PetscCheck(products <= fmax(MOST_FORCED, MOST_FORCED_EACH * points), plan->curve.comm, PETSC_ERR_SUP,
             "The points are %.1f wavelengths across, the limit of expansions in %" PetscInt_FMT
             "D is %d, and a direct sum has %.1g products; use a smaller wavenumber, or -mat_fmm_acceptance 1e30 to sum directly",
             plan->radial.wavenumber * plan->curve.side / (2 * M_PI), plan->radial.dim, Limit(&plan->radial), products);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The distance at which a damped kernel has fallen below the tolerance, against its value across the gap. The margin is for sparse
   points, whose nearest neighbours may be a third of that distance away. */
static double Reach(const FMMRadial *radial, double tol)
{
  return creal(radial->decay) > 0 ? radial->gap + FMMBoundedRatio(3 - 1.5 * log(tol), creal(radial->decay), 8) : HUGE_VAL;
}

/* The points of a flat cloud fill only a thin part of each box, which then needs fewer samples. */
static FMMWaveShape Outline(const Plan *plan, PetscInt depth)
{
  FMMWaveShape shape = {.side = PlanSide(plan, depth)};

  for (PetscInt a = 0; a < plan->curve.dim; a++) {
    const double extent = fmax(plan->curve.extent[a] * (1 + 1e-9), 1e-12 * plan->curve.side);

    shape.width[a] = fmin(shape.side, ldexp(plan->curve.side, ilogb(extent / plan->curve.side) + 1));
  }
  return shape;
}

/* Finds the shapes of the plane waves. Bases begin at the last depth whose pairs could all be served by plane waves, there or one depth
   down. That is judged without damping, which may rule out large boxes and yet allow smaller ones. */
static PetscErrorCode ShapeDepths(double tol, Plan *plan)
{
  const FMMRadial *radial = &plan->radial;
  const double     rate   = creal(radial->decay) * radial->gap > DAMPED_GAP ? cabs(radial->decay) : radial->wavenumber;

  PetscFunctionBegin;
  for (PetscInt depth = 2; depth <= FMM_MAX_DEPTH(radial->dim); depth++) {
    FMMWaveShape *shape = &plan->wave[depth].shape, undamped = *shape = Outline(plan, depth);

    if (shape->side >= plan->reach || PlanExceedsLimit(plan, depth)) {
      plan->coarsest = depth + 1;
      continue;
    }
    if (rate * shape->side < LEAST_RADIANS / (plan->coarsest < depth - 1 ? 2 : 1)) break;
    PetscCall(FMMWaveShapeChoose(radial->dim, I * rate, 0, tol, &undamped));
    if (!undamped.order) break;
    *shape = undamped;
    if (creal(radial->decay) > 0) PetscCall(FMMWaveShapeChoose(radial->dim, radial->decay, radial->gap, tol, shape));
    plan->coarsest = PetscMax(plan->coarsest, undamped.separation <= FMM_WIDE_SEPARATION ? depth : depth - 1);
    /* The depths with plane waves must be consecutive. */
    for (PetscInt above = 2; above < depth && !shape->order; above++) plan->wave[above].shape.order = 0;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. The field of a periodic sum's images is rounded in proportion to the kernel within a cell, so a screened sum must not be far
   smaller than that. Its mean must not overflow either. */
static PetscErrorCode CheckScreening(const Request *request, const Plan *plan)
{
  const double kappa = creal(plan->radial.decay), damping = kappa * plan->radial.gap;

  PetscFunctionBegin;
  PetscCheck(damping <= fmax(2, 36 + log(request->tol)) || request->sources == 0, plan->curve.comm, PETSC_ERR_SUP,
             "The kernel falls by exp(-%.3g) across the gap to the nearest source, and the periodic sum is lost in rounding; use a larger "
             "tolerance, or a free sum over the nearest images",
             damping);
  PetscCheck(kappa * plan->curve.side >= 1e-30, plan->curve.comm, PETSC_ERR_ARG_OUTOFRANGE,
             "The screening is too weak for a periodic sum, whose mean grows as 1 / k^2; use MAT_FMM_LAPLACE");
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Sets the plan's reach, its coarsest depth with a basis, and the shapes of its plane waves. A periodic sum, and a
   density, have bases at every depth. */
PetscErrorCode PlanSortScales(const Request *request, Plan *plan)
{
  PetscFunctionBegin;
  plan->coarsest = PetscMax(plan->curve.top, 2);
  plan->reach    = plan->curve.top || request->continuous ? HUGE_VAL : Reach(&plan->radial, PlanFarFieldTolerance(request));
  if (request->form == FMM_SCREENED && plan->curve.top) PetscCall(CheckScreening(request, plan));
  if (request->form != FMM_SCREENED || plan->curve.top || request->continuous) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FMMAgree(plan->curve.comm, sizeof(plan->reach), &plan->reach));
  if (!plan->curve.rank) PetscCall(ShapeDepths(PlanWaveTolerance(request), plan));
  PetscCall(FMMAgree(plan->curve.comm, sizeof(plan->coarsest), &plan->coarsest));
  /* The levels hold no pointers yet, so they can be broadcast as bytes. */
  PetscCall(FMMAgree(plan->curve.comm, sizeof(plan->wave), plan->wave));
  PetscFunctionReturn(PETSC_SUCCESS);
}
