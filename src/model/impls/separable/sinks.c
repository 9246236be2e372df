/* The sum of a row of L over its mass is the shift plus one sink from each axis. So along a line, what exceeds the least is the sink of
   that axis; what remains on all lines is the shift. */
#include "model/impls/separable/fit.h"

/* A negative shift is kept while it leaves an eigenvalue of at least this, beside the second of free walls. */
#define LEAST_LEFT 0.01

/* Where a row has only this share of the reaction of L, G is too small by as much. */
#define OVERDRAWN 0.1

/* In the units of L; HUGE_VAL if the row does not tell. */
static double Rate(const Fit *fit, const LineRow *row, const PetscInt x[3])
{
  double given = 0, wanted = 0;

  if (!row->usable || row->sum == 0) return row->usable ? 0 : HUGE_VAL;
  for (PetscInt a = 0; a < 3; a++) {
    given += row->link[a][0] + row->link[a][1];
    wanted += fit->row[a][x[a]].link[0] + fit->row[a][x[a]].link[1];
  }
  return given > 0 ? row->sum * wanted / given : HUGE_VAL;
}

/* Where the lines disagree widely, the model takes the least, since the weights of G can add a reaction but cannot remove one. */
static double TypicalRate(PetscInt n, const double value[])
{
  double least = HUGE_VAL, most = -HUGE_VAL, mean = 0;

  if (!n || Majority(n, value, 0, 1e-6, &mean)) return mean;
  for (PetscInt i = 0; i < n; i++) {
    least = fmin(least, value[i]);
    most  = fmax(most, value[i]);
    mean += value[i] / (double)n;
  }
  return least > 0.1 * most || mean < 0 ? mean : fmax(least, 0);
}

static double RateOnLine(const Lines *lines, const Fit *fit, PetscInt axis, PetscInt line, PetscInt i)
{
  const PetscInt *through = lines->through[axis][line];
  PetscInt        x[3]    = {through[0], through[1], through[2]};

  x[axis] = i;
  return Rate(fit, LineAlong(lines, axis, line) + i, x);
}

static void FindSinks(const Lines *lines, PetscInt axis, Fit *fit, double least[])
{
  FMMAxis *along = &fit->model.axis[axis];

  for (PetscInt s = 0; s < lines->count[axis]; s++) {
    least[s] = HUGE_VAL;
    for (PetscInt i = 0; i < along->n; i++) least[s] = fmin(least[s], RateOnLine(lines, fit, axis, s, i));
  }
  for (PetscInt i = 0; i < along->n; i++) {
    double   value[MOST_LINES];
    PetscInt n = 0;

    for (PetscInt s = 0; s < lines->count[axis]; s++) {
      const double rate = RateOnLine(lines, fit, axis, s, i);

      if (rate < HUGE_VAL) value[n++] = rate - least[s] > 1e-7 * fabs(rate) ? rate - least[s] : 0;
    }
    fit->row[axis][i].sink = TypicalRate(n, value);
    along->sink[i]         = fit->row[axis][i].sink * along->mass[i];
  }
}

static double FindShift(const Lines *lines, const Fit *fit, double least[3][MOST_LINES])
{
  double   value[3 * MOST_LINES];
  PetscInt n = 0;

  for (PetscInt axis = 0; axis < lines->dim; axis++) {
    for (PetscInt s = 0; s < lines->count[axis]; s++) {
      double rest = least[axis][s];

      if (rest == HUGE_VAL) continue;
      for (PetscInt a = 0; a < lines->dim; a++) rest -= a == axis ? 0 : fit->row[a][lines->through[axis][s][a]].sink;
      /* What the sinks overdraw is their error, and no negative shift. */
      value[n++] = least[axis][s] >= 0 && rest < 1e-7 * least[axis][s] ? 0 : rest;
    }
  }
  return TypicalRate(n, value);
}

/* Sums of both signs come from a scaling of the columns. Unless they are exactly separable they nearly cancel, and are best left out. */
static PetscBool HasBothSigns(const Lines *lines)
{
  double negative = 0, positive = 0;

  for (const LineRow *row = lines->row; row < lines->row + lines->first[3]; row++) {
    negative += row->usable && row->sum < -1e-7 * row->size;
    positive += row->usable && row->sum > 1e-7 * row->size;
  }
  return (PetscBool)(negative > 0.1 * lines->first[3] && positive > 0.15 * lines->first[3]);
}

/* Keeps only the sinks of firm walls. */
static void DropInnerSinks(FMMAxis *axis, AxisRow row[])
{
  for (PetscInt i = 0; i < axis->n; i++)
    if (!AxisRowIsFirmWall(&row[i])) axis->sink[i] = row[i].sink = 0;
}

/* No heat kernel inverts an indefinite operator, so the excess of a shift that makes it so is taken as positive. */
void FitSinks(const Lines *lines, PetscBool exactly, Fit *fit)
{
  FitSummary     *summary = &fit->summary;
  const PetscBool drops   = (PetscBool)(!exactly && HasBothSigns(lines));
  double          least[3][MOST_LINES], lowest = 0;

  summary->second = HUGE_VAL;
  for (PetscInt a = 0; a < lines->dim; a++) {
    FindSinks(lines, a, fit, least[a]);
    if (drops) DropInnerSinks(&fit->model.axis[a], fit->row[a]);
    summary->second = fmin(summary->second, FMMAxisSecond(&fit->model.axis[a]));
  }
  if (summary->second == HUGE_VAL) summary->second = 1;
  summary->shift = drops ? 0 : FindShift(lines, fit, least);
  for (PetscInt a = 0; a < lines->dim; a++) lowest += FMMAxisLowest(&fit->model.axis[a], summary->shift < 0 ? FMM_CLOSELY : FMM_ROUGHLY);
  if (summary->shift < 0 && lowest + summary->shift < LEAST_LEFT * summary->second)
    summary->shift = fmax(-summary->shift - lowest, 0) + fmin(summary->second - lowest, 0);
  summary->lowest = lowest + summary->shift;
}

PetscBool FitOverdraws(const Fit *fit, const PetscInt x[3], double sum, double factor)
{
  double rate = fit->summary.shift;

  for (PetscInt a = 0; a < 3; a++) rate += AxisRowIsFirmWall(&fit->row[a][x[a]]) ? 0 : fit->row[a][x[a]].sink;
  return (PetscBool)(rate > fit->summary.second && sum < OVERDRAWN * factor * rate);
}

void FitDropReaction(Fit *fit)
{
  fit->summary.lowest = fit->summary.shift = fit->model.shift = 0;
  for (PetscInt a = 0; a < fit->model.dim; a++) {
    DropInnerSinks(&fit->model.axis[a], fit->row[a]);
    fit->summary.lowest += FMMAxisLowest(&fit->model.axis[a], FMM_ROUGHLY);
  }
}
