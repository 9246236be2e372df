/* What -mat_view shows of a plan. */
#include "points/plan.h"

PetscErrorCode PlanViewPoints(const Plan *plan, PetscViewer viewer)
{
  double sum[3] = {plan->pairs, (double)plan->targets, (double)PlanMemory(plan)};

  PetscFunctionBegin;
  PetscCall(FMMAllreduce(sum, 3, MPI_DOUBLE, MPI_SUM, plan->curve.comm));
  PetscCall(PetscViewerASCIIPrintf(viewer, "tree of depth %" PetscInt_FMT ", %.0f direct products a target, %s in %s precision, %.3g MB\n",
                                   plan->deepest, sum[0] / fmax(sum[1], 1), plan->routines->name,
                                   plan->routines->bytes == sizeof(float) ? "single" : "double", sum[2] / 1e6));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PlanViewFarField(const Plan *plan, PetscViewer viewer)
{
  PetscFunctionBegin;
  if (plan->curve.top)
    PetscCall(PetscViewerASCIIPrintf(viewer, "%d x %d x %d cells, and %" PetscInt_FMT " terms for their distant images\n",
                                     plan->curve.cells[0], plan->curve.cells[1], plan->curve.cells[2], plan->periodic.images->terms));
  for (PetscInt depth = plan->waves.first; depth < plan->waves.first + plan->waves.count; depth++) {
    const FMMWaveShape *shape = &plan->wave[depth].shape;

    PetscCall(PetscViewerASCIIPrintf(viewer, "at depth %" PetscInt_FMT ": plane waves of order %d, between boxes %.3g sides apart\n", depth,
                                     shape->order, sqrt(shape->separation)));
  }
  for (PetscInt depth = plan->coarsest; depth <= plan->expansions.deepest && plan->tree; depth++) {
    const FMMExpansion *expansion = plan->expansions.at[depth];

    if (expansion != plan->expansions.at[depth - 1])
      PetscCall(PetscViewerASCIIPrintf(viewer, "from depth %" PetscInt_FMT ": order %d, rank %" PetscInt_FMT ", M2L by %s\n", depth,
                                       expansion->order, expansion->level.rank, expansion->lean ? "pairs" : "orbits"));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
