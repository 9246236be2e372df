/* Two distances that decide how a tolerance can be met (accuracy.c). One is the gap between the targets and the sources: across a wide
   gap the whole sum is far field. The other is the distance between the closest points, which single precision must be able to resolve. */
#include "points/planning.h"

/* The targets from which the gap is estimated. Each costs a pass over the sources in the set-up. With fewer the gap is more often
   overestimated, which makes a plan more accurate and slower than it need be; -mat_view prints its precision and orders. */
#define SAMPLES     16
#define FEW_SOURCES 1e4

/* Single precision is used only if distinct points are at least this far apart, in the curve's unit. A coordinate held as the sum of two
   floats has about 48 bits, which leaves five digits of such a distance. tests/crystals -print lists the errors for crowded points. */
#define LEAST_IN_SINGLE 0x1p-30

/* Collective. Gives every rank the coordinates of SAMPLES targets, spread over the user's numbering. */
static PetscErrorCode SampleTargets(MPI_Comm comm, PetscInt dim, const GivenPoints *targets, double sample[3][SAMPLES])
{
  PetscInt end, total;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Scan(&targets->count, &end, 1, MPIU_INT, MPI_SUM, comm));
  PetscCallMPI(MPI_Allreduce(&targets->count, &total, 1, MPIU_INT, MPI_SUM, comm));
  for (int s = 0; s < SAMPLES; s++) {
    const PetscInt local = (PetscInt)(fmod(s * M_SQRT1_2, 1) * (double)total) - (end - targets->count);

    for (PetscInt a = 0; a < dim && local >= 0 && local < targets->count; a++) sample[a][s] = targets->x[local * dim + a];
  }
  PetscCall(FMMAllreduce(sample, 3 * SAMPLES, MPI_DOUBLE, MPI_SUM, comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* To the nearest image. A point that is its own target is as far away as its own nearest one. */
static double SquaredDistance(const Request *request, const PetscReal source[], const double target[3])
{
  double sum = 0, shortest = HUGE_VAL;

  for (int a = 0; a < (request->dim == 2 ? 2 : 3); a++) {
    const double period = request->period[a], offset = source[a] - target[a];

    sum += PetscSqr(period > 0 ? remainder(offset, period) : offset);
    if (period > 0) shortest = fmin(shortest, period);
  }
  return sum > 0 || request->sets == 2 ? sum : shortest * shortest;
}

/* Collective. Estimates the gap as the least distance from a sample of the targets to any source, in the curve's unit. It is zero if the
   targets are the sources. A periodic sum needs it only with screening, and then among few sources too: their neighbours may all be
   images, which are not summed directly. */
PetscErrorCode PlanMeasureGap(const Request *request, const Curve *curve, double *gap)
{
  const GivenPoints *sources            = &request->points[SOURCES];
  const PetscInt     dim                = request->dim;
  double             sample[3][SAMPLES] = {{0}}, least[SAMPLES];

  PetscFunctionBegin;
  *gap = 0;
  if (request->continuous) PetscFunctionReturn(PETSC_SUCCESS);
  if (curve->top ? request->form != FMM_SCREENED || (request->sets == 1 && request->sources > FEW_SOURCES) : request->sets == 1)
    PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SampleTargets(curve->comm, dim, &request->points[request->sets - 1], sample));
  for (int s = 0; s < SAMPLES; s++) least[s] = *gap = PetscSqr(2 * curve->unit);
  for (const PetscReal *x = sources->x; x < sources->x + sources->count * dim; x += dim) {
    for (int s = 0; s < SAMPLES; s++) {
      const double distance = SquaredDistance(request, x, (double[]){sample[0][s], sample[1][s], sample[2][s]});

      least[s] = PetscMin(least[s], distance);
    }
  }
  for (int s = 0; s < SAMPLES; s++) *gap = fmin(*gap, least[s]);
  PetscCall(FMMAllreduce(gap, 1, MPI_DOUBLE, MPI_MIN, curve->comm));
  *gap = *gap < PetscSqr(2 * curve->unit) || !curve->top ? sqrt(*gap) / curve->unit : 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Whether the sorted points are far enough apart for single precision. Each target is compared only with the sources next to
   it on the curve, so a close pair can be missed. */
PetscErrorCode PlanFitsSingle(const Request *request, const Plan *plan, PetscBool *fits)
{
  const SortedPoints *sources = &plan->points[SOURCES], *targets = &plan->points[request->sets - 1];
  int                 close = 0;

  PetscFunctionBegin;
  for (PetscInt t = 0, next = 0; t < targets->count; t++) {
    while (next < sources->count && sources->key[next] < targets->key[t]) next++;
    for (PetscInt s = PetscMax(next - 1, 0); s < PetscMin(next + 2, sources->count); s++) {
      double distance = 0;

      for (PetscInt a = 0; a < request->dim; a++) distance += fabs(targets->cloud.x[a][t] - sources->cloud.x[a][s]);
      close |= distance > 0 && distance < LEAST_IN_SINGLE;
    }
  }
  PetscCall(FMMAllreduce(&close, 1, MPI_INT, MPI_MAX, plan->curve.comm));
  *fits = (PetscBool)!close;
  PetscFunctionReturn(PETSC_SUCCESS);
}
