/* From the profiles of the axes to L, and how well it fits the sampled rows. */
#include "model/impls/separable/fit.h"
#include "model/impls/separable/profile.h"
#include "fmm/util/turns.h"

/* Rows that tell a number which is common to all. */
#define TYPICAL_ROWS 256

/* The fit is exact if this share of the sampled rows match it, to this tolerance. A smooth coefficient that passes varies by a few
   percent at most over a grid of thousands. */
#define EXACT_SHARE      0.5
#define EXACT_TOLERANCE  1e-5
#define CORNER_TOLERANCE 1e-3 /* of the diagonal; an error there acts on rough modes only */

/* A wind makes D grow exponentially, and G is accurate only in the norm that D weighs. If the logarithm of D has a wider range than this,
   beyond that of the spacings, the symmetric part of the matrix is the better model. */
#define STRONGEST_DRIFT 10

/* Logarithms of K and M stay within this of zero, so that no product overflows. */
#define WIDEST 60

static double Range(PetscInt n, const double value[])
{
  double least = n ? value[0] : 0, most = least;

  for (PetscInt i = 0; i < n; i++) {
    least = fmin(least, value[i]);
    most  = fmax(most, value[i]);
  }
  return most - least;
}

static double Mean(PetscInt n, const double value[])
{
  double sum = 0;

  for (PetscInt i = 0; i < n; i++) sum += value[i] / (double)n;
  return sum;
}

static double Exponential(double value)
{
  return exp(PetscClipInterval(value, -WIDEST, WIDEST));
}

static void SetAxis(const Profile *profile, FMMAxis *axis, AxisRow row[])
{
  const PetscInt links = axis->n - !axis->periodic;
  const double   mass = Mean(axis->n, profile->mass), stiffness = Mean(links, profile->stiffness);
  const double   balance = Mean(axis->n, profile->balance);

  for (PetscInt i = 0; i < links; i++)
    axis->link[i] = Exponential(profile->stiffness[i] - stiffness + (profile->mass[i] + profile->mass[i + 1]) / 2 - mass);
  for (PetscInt i = 0; i < axis->n; i++) {
    axis->mass[i] = Exponential(profile->mass[i] - mass);
    row[i]        = (AxisRow){{FMMAxisLinkBelow(axis, i) / axis->mass[i], axis->link[i] / axis->mass[i]},
                              .mass    = axis->mass[i],
                              .balance = Exponential(profile->balance[i] - balance)};
  }
}

/* A sampled row's links along an axis, over those of L; zero if either has none. */
static double LinkRatio(const Fit *fit, const LineRow *row, const PetscInt x[3], PetscInt a)
{
  const double given = row->link[a][0] + row->link[a][1], wanted = fit->row[a][x[a]].link[0] + fit->row[a][x[a]].link[1];

  return given > 0 && wanted > 0 ? given / wanted : 0;
}

/* The logarithm of the typical ratio along one axis, over that along another if there is one; -HUGE_VAL if no row has it.
   Rows beside obstacles are asked only if no others tell. */
static double TypicalRatio(const Lines *lines, const Fit *fit, PetscInt axis, PetscInt over)
{
  double   value[TYPICAL_ROWS];
  PetscInt n = 0, x[3];

  for (PetscInt s = 0; s < (n ? 1 : 2) * TYPICAL_ROWS; s++) {
    const PetscInt r = SpreadSample(s, lines->first[3]);
    double         ratio, divisor = 1;

    LinesLocate(lines, r, x);
    ratio = LinkRatio(fit, &lines->row[r], x, axis);
    for (PetscInt a = 0; a < 3; a++) divisor *= fit->row[a][x[a]].mass / fit->row[a][x[a]].balance;
    if (over >= 0) divisor = LinkRatio(fit, &lines->row[r], x, over);
    if (ratio > 0 && divisor > 0 && (lines->row[r].usable || s >= TYPICAL_ROWS)) value[n++] = log(ratio) - log(divisor);
  }
  return n ? Consensus(n, value) : -HUGE_VAL;
}

/* Each axis has links of about 1 so far. The strongest keeps them, and the others are brought into proportion. */
static void RelateAxes(const Lines *lines, Fit *fit)
{
  double   level[3] = {-HUGE_VAL, -HUGE_VAL, -HUGE_VAL}, size = 0;
  PetscInt strongest = 0;

  for (PetscInt a = 0; a < lines->dim; a++) {
    level[a] = TypicalRatio(lines, fit, a, -1);
    if (level[a] > level[strongest]) strongest = a;
  }
  for (PetscInt r = 0; r < lines->first[3] && !size; r++) size = lines->row[r].size;
  fit->summary.scale = level[strongest] > -HUGE_VAL ? exp(level[strongest]) : size > 0 ? size : 1;
  for (PetscInt a = 0; a < lines->dim && level[strongest] > -HUGE_VAL; a++) {
    const double factor = exp(fmax(TypicalRatio(lines, fit, a, strongest), -WIDEST / 2.));

    for (PetscInt i = 0; i < fit->model.axis[a].n && a != strongest; i++) {
      fit->model.axis[a].link[i] *= factor;
      for (int s = 0; s < 2; s++) fit->row[a][i].link[s] *= factor;
    }
  }
}

/* The larger of the errors in the two measures of a row's entries off the axes. Along two axes, each of those is the link of one times
   the coupling of the other, and the reverse, less both couplings times the sum. */
static double CornerError(const Fit *fit, const LineRow *row, const PetscInt x[3], double factor)
{
  double link[3][2], coupling[3][2], corners = 0, mixed = 0; /* for each axis, the sum of its two and their difference */

  for (PetscInt a = 0; a < 3; a++) {
    const FMMAxis *axis = &fit->model.axis[a];

    for (int d = 0; d < 2; d++) {
      link[a][d]     = fit->row[a][x[a]].link[1] + (d ? -1 : 1) * fit->row[a][x[a]].link[0];
      coupling[a][d] = (axis->coupling[x[a]] + (d ? -1 : 1) * axis->coupling[FMMWrap(x[a] - 1, axis->n)]) / axis->mass[x[a]];
    }
  }
  for (PetscInt a = 0, b = 1; a < 3; a++, b = (b + 1) % 3) {
    double sum[2];

    for (int d = 0; d < 2; d++)
      sum[d] = coupling[a][d] * coupling[b][d] * row->sum - factor * (link[a][d] * coupling[b][d] + coupling[a][d] * link[b][d]);
    corners += sum[0];
    mixed = fmax(mixed, fabs(sum[1]));
  }
  return fmax(fabs(row->corners - corners), fabs(row->mixed - mixed));
}

static void Judge(const Lines *lines, Fit *fit)
{
  FitSummary *summary = &fit->summary;
  PetscInt    usable = 0, matching = 0, backward = 0, far = 0, x[3];

  summary->mixed     = 0;
  summary->overdrawn = PETSC_FALSE;
  for (PetscInt r = 0; r < lines->first[3]; r++) {
    const LineRow *row   = &lines->row[r];
    double         least = 0, factor, error = 0;

    far += row->far > 0;
    if (!row->usable) continue;
    LinesLocate(lines, r, x);
    for (PetscInt a = 0; a < lines->dim; a++) least = PetscMin(least, row->link[a][0] + row->link[a][1]);
    factor = FitFactor(fit, x, row->link, row->sum);
    if (!row->doubt && (lines->coupling > 0 || row->corners != 0 || row->mixed != 0)) error = CornerError(fit, row, x, factor) / row->size;
    if (FitOverdraws(fit, x, row->sum, factor)) summary->overdrawn = PETSC_TRUE;
    usable++;
    backward += least < -0.05 * row->size;
    matching += error < CORNER_TOLERANCE && FitMatches(fit, x, row->link, row->sum, factor, EXACT_TOLERANCE, row->doubt);
    summary->mixed += 2 * error / (double)lines->first[3];
  }
  summary->unanimous = (PetscBool)(matching == lines->first[3]);
  summary->unlike    = (double)(usable - matching) / fmax((double)lines->first[3], 1);
  summary->exact     = (PetscBool)((double)matching > EXACT_SHARE * (double)usable);
  summary->elliptic  = (PetscBool)(2 * backward <= usable && 10 * far <= usable);
}

static void Attempt(const Lines *lines, PetscBool own, const Profile profile[3], Fit *fit)
{
  for (PetscInt a = 0; a < 3; a++) {
    if (a < lines->dim) FindProfile(lines, a, own, &profile[a]);
    SetAxis(&profile[a], &fit->model.axis[a], fit->row[a]);
  }
  RelateAxes(lines, fit);
  for (PetscInt a = 0; a < lines->dim && lines->coupling > 0; a++) FitCouplings(lines->coupling, &fit->model.axis[a]);
  FitSinks(lines, own, fit);
  Judge(lines, fit);
}

/* Forgets D along the axes where it comes from a wind, and says whether there are any. */
static PetscBool DropDrift(const Lines *lines, const Profile profile[3])
{
  PetscBool drifts = PETSC_FALSE;

  for (PetscInt a = 0; a < lines->dim; a++) {
    const PetscInt links = CountLinks(lines, a);

    if (Range(links + 1, profile[a].balance) - Range(links, profile[a].stiffness) / 2 < STRONGEST_DRIFT &&
        (!lines->periodic[a] || fabs(profile[a].balance[links]) < 1e-3))
      continue;
    for (PetscInt i = 0; i <= links; i++) profile[a].balance[i] = 0;
    drifts = PETSC_TRUE;
  }
  return drifts;
}

/* The mean cell Peclet number along an axis that D does not account for. */
static double Wind(const Lines *lines, PetscInt axis, const double balance[])
{
  double sum = 0, count = 0;

  for (PetscInt s = 0; s < TYPICAL_ROWS && CountLinks(lines, axis); s++) {
    const PetscInt i         = SpreadSample(s, CountLinks(lines, axis));
    const double   asymmetry = LinkAsymmetry(lines, axis, s % lines->count[axis], i);

    if (asymmetry > 0) sum += fabs(log(asymmetry) - balance[i + 1] + balance[i]);
    count += asymmetry > 0;
  }
  return sum / fmax(count, 1);
}

static void FitLines(const Lines *lines, const Profile profile[3], Fit *fit)
{
  for (PetscInt a = 0; a < lines->dim; a++) FindBalance(lines, a, profile[a].balance);
  Attempt(lines, PETSC_TRUE, profile, fit);
  if (DropDrift(lines, profile) || !fit->summary.exact) {
    Attempt(lines, PETSC_FALSE, profile, fit);
    fit->summary.exact = PETSC_FALSE;
  }
  fit->summary.coupling = lines->coupling;
  fit->summary.balanced = PETSC_TRUE;

  for (PetscInt a = 0; a < lines->dim; a++) {
    const PetscInt n = lines->box[a].count;

    if (Range(n, profile[a].balance) > 1e-4) fit->summary.balanced = PETSC_FALSE;
    fit->summary.wind = fmax(fit->summary.wind, Wind(lines, a, profile[a].balance));
  }
}

PetscErrorCode FitSetUp(MPI_Comm comm, const Lines *lines, Fit *fit)
{
  Profile  profile[3];
  FMMPiece piece[7] = {{&fit->summary, sizeof(fit->summary)}};

  PetscFunctionBegin;
  *fit = (Fit){.model.dim = lines->dim};
  for (PetscInt a = 0; a < 3; a++) {
    const PetscInt n = lines->box[a].count;

    PetscCall(FMMAxisAllocate(lines->box[a].first, n, lines->periodic[a], &fit->model.axis[a]));
    PetscCall(PetscCalloc1(n, &fit->row[a]));
    PetscCall(PetscCalloc4(n + 1, &profile[a].balance, n + 1, &profile[a].mass, n, &profile[a].stiffness, 3 * n * lines->count[a],
                           &profile[a].step));
    profile[a].lines = lines->count[a];
  }
  FitLines(lines, profile, fit);
  for (PetscInt a = 0; a < 3; a++) {
    piece[1 + a] = (FMMPiece){fit->model.axis[a].link, 4 * (size_t)fit->model.axis[a].n * sizeof(double)};
    piece[4 + a] = (FMMPiece){fit->row[a], (size_t)fit->model.axis[a].n * sizeof(AxisRow)};
    PetscCall(PetscFree4(profile[a].balance, profile[a].mass, profile[a].stiffness, profile[a].step));
  }
  PetscCall(FMMAgreeOnAll(comm, 7, piece));
  fit->model.shift = fit->summary.shift;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FitReset(Fit *fit)
{
  PetscFunctionBegin;
  for (PetscInt a = 0; a < 3; a++) {
    PetscCall(FMMAxisReset(&fit->model.axis[a]));
    PetscCall(PetscFree(fit->row[a]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
