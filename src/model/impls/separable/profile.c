/* The votes of the lines. A jump belongs to L only if it is a flat stratum; any other is left whole to boundary rows or to materials. */
#include "model/impls/separable/profile.h"
#include "fmm/split/axis.h"

/* A step is a jump if it exceeds the first of these. Among steps that scatter, it must also exceed the second times their median
   distance from the median. */
#define LEAST_JUMP 1
#define SPREADS    6

/* A lesser jump may stay in L even if it is not flat. The weights then make up the difference. */
#define LEAST_BENT 2

/* The nodes of a line that tell its level. */
#define LEVELLING 63

/* The steps of the two logarithms; and the exponential of the second, which differs from line to line by a constant factor. */
enum { MASS, STIFFNESS, SHAPE, KINDS };

static double *StepsAt(const Profile *profile, PetscInt i, int kind)
{
  return profile->step + (KINDS * i + kind) * profile->lines;
}

/* The geometric mean over the other axes of their links, or if they have none, what their walls leave. */
static double Across(const LineRow *row, PetscInt axis)
{
  const double *b = row->link[(axis + 1) % 3], *c = row->link[(axis + 2) % 3], one = b[0] + b[1], other = c[0] + c[1];

  return one > 0 && other > 0 ? sqrt(one) * sqrt(other) : one > 0 ? one : other > 0 ? other : row->sum;
}

double LinkAsymmetry(const Lines *lines, PetscInt axis, PetscInt line, PetscInt i)
{
  const LineRow *row = LineAlong(lines, axis, line), *next = row + FMMWrap(i + 1, lines->box[axis].count);

  return row[i].usable && next->usable && next->plain[0] != 0 ? fmax(row[i].plain[1] / next->plain[0], 0) : 0;
}

/* With entries off the axes, the links of a symmetric matrix are symmetric only where it is uniform across the line. So it then takes
   several lines to show that it is not. */
void FindBalance(const Lines *lines, PetscInt axis, double balance[])
{
  for (PetscInt i = 0; i < CountLinks(lines, axis); i++) {
    double   value[MOST_LINES], step = 0;
    PetscInt n = 0, needed = 1;

    for (PetscInt s = 0; s < lines->count[axis]; s++) {
      const double asymmetry = LinkAsymmetry(lines, axis, s, i);

      if (asymmetry > 0) value[n++] = asymmetry == 1 ? 0 : log(asymmetry);
      if (LineAlong(lines, axis, s)[i].corners != 0 || LineAlong(lines, axis, s)[i].mixed != 0) needed = 6;
    }
    if (n >= needed) (void)Majority(n, value, 1e-6, 0, &step);
    balance[i + 1] = balance[i] + (fabs(step) > 1e-7 ? step : 0);
  }
}

static void FindSteps(const Lines *lines, PetscInt axis, PetscInt line, PetscBool own, const Profile *profile)
{
  double before = 0;

  for (PetscInt i = 0; i < CountLinks(lines, axis); i++) {
    const LineRow *row = LineAlong(lines, axis, line) + i, *next = row - i + FMMWrap(i + 1, lines->box[axis].count);
    const double   common = profile->balance[i + 1] == profile->balance[i] ? 1 : exp(profile->balance[i + 1] - profile->balance[i]);
    const double   factor = own ? LinkAsymmetry(lines, axis, line, i) : common * row->usable * next->usable;
    const double   link = (row->link[axis][1] + factor * next->link[axis][0]) / 2, low = Across(row, axis);
    const double   high = factor * Across(next, axis), now = link > 0 && low > 0 && high > 0 ? link / (sqrt(low) * sqrt(high)) : 0;

    StepsAt(profile, i, MASS)[line]      = low > 0 && high > 0 ? log(high / low) : HUGE_VAL;
    StepsAt(profile, i, STIFFNESS)[line] = now > 0 && before > 0 ? log(now / before) : HUGE_VAL;
    StepsAt(profile, i, SHAPE)[line]     = now > 0 ? now : HUGE_VAL;
    before                               = now;
  }
}

static double Median(PetscInt n, double value[])
{
  (void)PetscSortReal(n, value);
  return value[(n - 1) / 2];
}

/* The step of the middle line, among those that tell. */
static double MedianStep(PetscInt lines, const double step[])
{
  double   value[MOST_LINES];
  PetscInt n = 0;

  for (PetscInt s = 0; s < lines; s++)
    if (step[s] < HUGE_VAL) value[n++] = step[s];
  return n ? Median(n, value) : 0;
}

static PetscBool HasAnyJump(PetscInt lines, const double step[])
{
  for (PetscInt s = 0; s < lines; s++)
    if (step[s] < HUGE_VAL && fabs(step[s]) > LEAST_JUMP) return PETSC_TRUE;
  return PETSC_FALSE;
}

static PetscBool HasJump(double step, double jump)
{
  return (PetscBool)(step < HUGE_VAL && step / jump > 0.5);
}

/* Whether nearly all lines have the same jump, as they do where the spacing changes abruptly. */
static PetscBool IsUnanimous(PetscInt lines, const double step[])
{
  const double jump    = HasAnyJump(lines, step) ? MedianStep(lines, step) : 0;
  PetscInt     dissent = 0;

  for (PetscInt s = 0; s < lines; s++) dissent += step[s] < HUGE_VAL && fabs(step[s] - jump) > LEAST_JUMP;
  return (PetscBool)(fabs(jump) > LEAST_JUMP && 8 * dissent < lines);
}

/* Whether most of the jumps on the lines are those that most lines share. */
static PetscBool IsStratified(PetscInt n, PetscInt steps, const Profile *profile)
{
  PetscInt balance = 0;

  for (PetscInt i = 0; i < steps; i++) {
    const double *here = StepsAt(profile, i, MASS), jump = HasAnyJump(n, here) ? MedianStep(n, here) : 0;

    for (PetscInt s = 0; s < n; s++)
      if (here[s] < HUGE_VAL && fabs(here[s]) > LEAST_BENT) balance += fabs(jump) > LEAST_JUMP && HasJump(here[s], jump) ? 1 : -2;
  }
  return (PetscBool)(balance >= 0);
}

/* Whether most lines have a jump at step i, and some have it nearby instead. A line that merely lacks it goes through a gap in a
   stratum. */
static PetscBool IsBent(PetscInt n, PetscInt steps, PetscInt i, const Profile *profile)
{
  const double  *here = StepsAt(profile, i, MASS), jump = HasAnyJump(n, here) ? MedianStep(n, here) : 0;
  const PetscInt reach = 2 + steps / 8;

  for (PetscInt s = 0; s < n && fabs(jump) > LEAST_BENT; s++) {
    if (here[s] == HUGE_VAL || here[s] / jump > 0.25) continue;

    for (PetscInt j = PetscMax(i - reach, 0); j < PetscMin(i + reach + 1, steps); j++)
      if (HasJump(StepsAt(profile, j, MASS)[s], jump) && fabs(MedianStep(n, StepsAt(profile, j, MASS))) < fabs(jump) / 4) return PETSC_TRUE;
  }
  return PETSC_FALSE;
}

/* That of the majority, or else the mean of those that are no jumps from the rest. */
static double MeanWithoutJumps(PetscInt n, const double value[])
{
  double sorted[MOST_LINES], sum = 0, count = 0;

  if (!n || Majority(n, value, SAME_LOGARITHM, 0, &sum)) return sum;
  if (!HasAnyJump(n, value)) return Consensus(n, value);
  memcpy(sorted, value, (size_t)n * sizeof(double));
  const double median = Median(n, sorted);

  for (PetscInt i = 0; i < n; i++) sorted[i] = fabs(value[i] - median);
  const double reach = fmax(LEAST_JUMP, SPREADS * Median(n, sorted));

  for (PetscInt i = 0; i < n; i++) {
    sum += fabs(value[i] - median) <= reach ? value[i] : 0;
    count += fabs(value[i] - median) <= reach;
  }
  return sum / count;
}

/* The same, except that with no majority any three that agree will do. */
static double Commonest(PetscInt n, const double value[])
{
  PetscInt most = 2, best = -1;
  double   majority = 0;

  if (Majority(n, value, SAME_LOGARITHM, 0, &majority)) return majority;
  for (PetscInt i = 0; i < n; i++) {
    PetscInt votes = 0;

    for (PetscInt j = i; j < n; j++) votes += fabs(value[j] - value[i]) <= SAME_LOGARITHM;
    if (votes <= most) continue;
    most = votes;
    best = i;
  }
  return best >= 0 ? value[best] : MeanWithoutJumps(n, value);
}

static double Vote(PetscInt lines, const double step[], PetscBool own, PetscBool bent)
{
  double   value[MOST_LINES];
  PetscInt n = 0;

  if (own && HasAnyJump(lines, step) && fabs(MedianStep(lines, step)) <= LEAST_JUMP) bent = PETSC_TRUE;
  for (PetscInt s = 0; s < lines; s++)
    if (step[s] < HUGE_VAL && !(bent && fabs(step[s]) > LEAST_JUMP)) value[n++] = step[s];
  return (own ? Commonest : MeanWithoutJumps)(n, value);
}

/* The typical amount by which the shape on a line exceeds the profile. */
static double LevelOfLine(PetscInt steps, PetscInt line, const Profile *profile)
{
  double   value[LEVELLING];
  PetscInt n = 0;

  for (PetscInt k = 0, samples = PetscMin(steps, LEVELLING); k < samples; k++) {
    const PetscInt i = (PetscInt)((PetscInt64)k * steps / samples);

    if (StepsAt(profile, i, SHAPE)[line] < HUGE_VAL) value[n++] = log(StepsAt(profile, i, SHAPE)[line]) - profile->stiffness[i];
  }
  return n ? Median(n, value) : HUGE_VAL;
}

/* Among many jumps the errors of the steps would add up. But the shape of a cell does not depend on the coefficient, so the lines can vote
   on the shape itself. */
static void FindShapeAmongJumps(PetscInt n, PetscInt steps, const Profile *profile)
{
  double level[MOST_LINES], value[MOST_LINES];

  for (PetscInt s = 0; s < n; s++) level[s] = LevelOfLine(steps, s, profile);
  for (PetscInt i = 0; i < steps; i++) {
    PetscInt count = 0;

    for (PetscInt s = 0; s < n; s++)
      if (fabs(StepsAt(profile, i, MASS)[s]) <= LEAST_JUMP && fmax(StepsAt(profile, i, SHAPE)[s], level[s]) < HUGE_VAL)
        value[count++] = log(StepsAt(profile, i, SHAPE)[s]) - level[s];
    if (count || i) profile->stiffness[i] = count ? Commonest(count, value) : profile->stiffness[i - 1];
  }
}

void FindProfile(const Lines *lines, PetscInt axis, PetscBool own, const Profile *profile)
{
  const PetscInt n = lines->count[axis], steps = CountLinks(lines, axis);
  PetscBool      before = PETSC_FALSE;

  profile->mass[0] = profile->stiffness[0] = 0;
  for (PetscInt s = 0; s < n; s++) FindSteps(lines, axis, s, own, profile);
  const PetscBool stratified = IsStratified(n, steps, profile);
  for (PetscInt i = 0; i < steps; i++) {
    const PetscBool bent = stratified ? IsBent(n, steps, i, profile) : (PetscBool)!IsUnanimous(n, StepsAt(profile, i, MASS));

    profile->mass[i + 1] = profile->mass[i] + Vote(n, StepsAt(profile, i, MASS), own, bent);
    if (i) profile->stiffness[i] = profile->stiffness[i - 1] + Vote(n, StepsAt(profile, i, STIFFNESS), own, (PetscBool)(bent || before));
    before = bent;
  }
  if (stratified) return;
  FindShapeAmongJumps(n, steps, profile);
  /* The mass of a Cartesian grid leaves all of the coefficient to the weights. */
  for (PetscInt i = 0; i <= steps && !own; i++)
    profile->mass[i] = -(profile->stiffness[PetscMax(i - 1, 0)] + profile->stiffness[PetscMin(i, steps - 1)]) / 4;
}
