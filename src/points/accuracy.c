/* Turns the tolerance of a product into those of the expansions and of the kernel's table, and chooses the precision.

   The error of the far field is in proportion to the size of the charges, but the tolerance is relative to their sum, which may cancel
   to any degree, as it does in a crystal. So no fixed margin suits all charges. The first plan is made for charges of random sign. Each
   product is then checked (probes.c), and one that misses the tolerance is repeated with a plan made for a smaller one. That is called
   tightening.

   Unless it says otherwise, each constant here trades the time of a product (tutorials/nbody) against its error. tests/sums -print lists
   the errors over their tolerances, and tests/crystals -print does so for sums that cancel. -info reports each repeated product. */
#include "points/planning.h"
#include "fmm/util/turns.h"

/* The far field is this many times more accurate when a gap separates the targets from the sources. */
#define GAP_MARGIN 20

/* Across a gap wider than the root's side over WIDE_GAP, the table of a built-in kernel is made for the tolerance GAP_TABLE_TOLERANCE or
   less. */
#define WIDE_GAP            64
#define GAP_TABLE_TOLERANCE 1e-12

/* The tolerance of a product is divided by MARGIN_VALUES if the expansions are not differentiated, and otherwise by at least
   MARGIN_GRADIENTS, to a power that grows by FURTHER_DERIVATIVE with each further derivative. All kernels but the power laws in 3D have
   one more factor, and so have vector kernels. These margins were set by measurement. */
#define MARGIN_VALUES      1.6
#define MARGIN_GRADIENTS   5
#define FURTHER_DERIVATIVE 0.6
#define MARGIN_OTHERS      4
#define MARGIN_VECTOR      4

/* A periodic sum of few sources, or of a density, is mostly the field of distant images, whose error the check does not see. */
#define FEW_IN_PERIOD 1e4
#define MARGIN_FEW    8

/* The smallest tolerance to which a plan is tightened. The manual page of MatFMMSetTolerance() makes promises that rest on it. */
#define TIGHTEST 1e-13

/* The smallest tolerance for which single precision is used, and its relative error in the phase of a wave. */
#define TIGHTEST_IN_SINGLE 5e-5
#define PHASE_IN_SINGLE    2e-7

/* The largest factor by which a plan is tightened in all, and in one step. Steps are limited because a large error may come from single
   precision, and then says little about how much tighter the far field must be. */
#define MOST_TIGHTENING 1e4
#define LONGEST_STEP    32

/* A tightened plan aims at this fraction of the tolerance. The check of a product needs the fewest probes when the error is about so
   small. */
#define AIM 0.25

/* How often the potentials of the expansions are differentiated. A vector field is already made of their gradients. */
static int CountDerivatives(const Request *request)
{
  return (request->form == FMM_STOKES) + JetHasGradients(request->jet[SOURCES]) + JetHasGradients(request->jet[TARGETS]);
}

/* The tolerance that the expansions must meet for a product to meet the user's. Derivatives need a margin that grows with the digits,
   since differentiation amplifies the error of a polynomial more the higher its degree is. */
static double RequiredTolerance(const Request *request)
{
  const int    derivatives = CountDerivatives(request);
  const double each        = fmax(MARGIN_GRADIENTS, PetscSqr(log10(request->tol)) / (request->dim == 3 ? 10 : 3));

  return request->tol / (request->dim == 2 || !FMMIsPowerLaw(request->form) ? MARGIN_OTHERS : 1) /
         (derivatives ? pow(each, 1 + FURTHER_DERIVATIVE * (derivatives - 1)) : MARGIN_VALUES);
}

/* The tolerance that the expansions aim at: the required one, divided by any tightening. Charges that sum to zero would just miss that in
   some cases, where starting tighter costs less than making a second plan: for vector kernels, and for potentials of Laplace's kernel in
   3D at tolerances above 1e-6. */
double PlanFarFieldTolerance(const Request *request)
{
  const PetscBool narrow = (PetscBool)(request->checked && request->dim == 3 && request->form == FMM_LAPLACE && !CountDerivatives(request));
  const PetscBool small  = (PetscBool)(IsPeriodic(request) && (request->sources < FEW_IN_PERIOD || request->continuous));

  return RequiredTolerance(request) / request->tightening /
         (narrow                        ? fmax(1, pow(request->tol / 1e-6, 1.0 / 6))
          : request->form == FMM_STOKES ? MARGIN_VECTOR
                                        : 1) /
         (small ? MARGIN_FEW : 1);
}

/* The tolerance for plane waves. It is met by the closest pairs of boxes, and most others do far better, so it needs less margin. */
double PlanWaveTolerance(const Request *request)
{
  return MARGIN_OTHERS * PlanFarFieldTolerance(request);
}

/* The tolerance for the table of the kernel. The table is kept when the plan is tightened, so it aims to serve the tightest plan. It is
   more accurate still across a gap, where the sum may be far smaller than the values that the expansions are made from. */
FMMTolerance PlanTableTolerance(const Request *request, const Plan *plan)
{
  const double tol =
      request->solvesPDE && plan->radial.gap > plan->curve.side / WIDE_GAP ? fmin(request->tol, GAP_TABLE_TOLERANCE) : request->tol;

  return (FMMTolerance){request->checked ? fmin(tol, request->tol / MOST_TIGHTENING) : tol, tol};
}

/* Collective. Chooses the precision, and with it the vector routines, and sets the tolerance of the expansions. Normally the near field,
   which is exact, makes up much of the sum. If the gap between sources and targets exceeds half a side of the deepest boxes, it does
   not, and the far field gets double precision and a further margin. */
PetscErrorCode PlanChooseAccuracy(const Request *request, Plan *plan, FMMTolerance *tol)
{
  const PetscBool apart = (PetscBool)(plan->radial.gap > ldexp(plan->curve.side, -(int)plan->deepest - 1));
  PetscBool       single =
      (PetscBool)(request->allowsSingle &&
                  request->tol / request->tightening >= fmax(TIGHTEST_IN_SINGLE, PHASE_IN_SINGLE * fabs(cimag(plan->radial.decay))) &&
                  !apart);

  PetscFunctionBegin;
  if (single) PetscCall(PlanFitsSingle(request, plan, &single));
  plan->routines = FMMRoutinesFind(request->simd, single);
  *tol = (FMMTolerance){PlanFarFieldTolerance(request) / (apart ? GAP_MARGIN : 1), RequiredTolerance(request) / (apart ? GAP_MARGIN : 1)};
  PetscCall(FMMAgree(plan->curve.comm, sizeof(*tol), tol));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With no tree the check sees no expansion, and so cannot tell that charges cancel. The nodes of the cells are cheap, and are made at once
   for a sum that vanishes. */
FMMTolerance PlanCellTolerance(FMMTolerance tol)
{
  return (FMMTolerance){fmin(tol.wanted, PLAN_MOST_CANCELLED * tol.required), tol.required};
}

/* The largest useful tightening. It is limited by rounding, and by the accuracy of the kernel's table. */
static double MostTightening(const Request *request, const Plan *plan)
{
  return fmin(MOST_TIGHTENING, request->tol / fmax(TIGHTEST, plan->radial.finest));
}

/* Collective. Checks the last product. If it missed the tolerance and a tighter plan may meet it, this raises request->tightening and
   sets `again`, and the caller is to make a new plan and repeat the product. */
PetscErrorCode PlanReview(const Plan *plan, Request *request, PetscBool *again)
{
  const double    most  = MostTightening(request, plan);
  const PetscBool exact = (PetscBool)((plan->curve.top ? !plan->tree : plan->deepest < 2) && plan->routines->bytes == sizeof(double));
  double          error = 0;
  PetscBool       met   = PETSC_TRUE;

  PetscFunctionBegin;
  if (request->checked && !exact && request->tightening < most)
    PetscCall(PlanEstimateError(plan, request->tol, most / request->tightening, &error, &met));
  *again = (PetscBool)!met;
  if (met) PetscFunctionReturn(PETSC_SUCCESS);
  request->tightening = fmin(most, request->tightening * PetscClipInterval(error / (AIM * request->tol), 2, LONGEST_STEP));
  PetscCall(PetscInfo(NULL, "A product of MATFMM erred by about %g; it is repeated with a plan for %g\n", error,
                      request->tol / request->tightening));
  PetscFunctionReturn(PETSC_SUCCESS);
}
