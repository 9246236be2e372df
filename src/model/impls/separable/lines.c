/* The choice of the lines, their rows, and what can be told from those row by row. */
#include "model/impls/separable/lines.h"
#include "fmm/util/turns.h"

/* Rows that tell the coupling, which is one number. */
#define COUPLING_ROWS 128

/* Beyond this a mass matrix is nearly singular. That of linear elements is a sixth. */
#define LARGEST_COUPLING 0.2

PetscBool Majority(PetscInt n, const double value[], double absolute, double relative, double *majority)
{
  PetscInt lead = 0, votes = 0;
  double   candidate = 0, excess = 0;

  /* The vote of Boyer and Moore: unequal values cancel in pairs, and only a majority can survive that. */
  for (PetscInt i = 0; i < n; i++) {
    if (!lead) candidate = value[i];
    lead += fabs(value[i] - candidate) <= absolute + relative * fabs(candidate) ? 1 : -1;
  }
  for (PetscInt i = 0; i < n; i++) {
    if (fabs(value[i] - candidate) > absolute + relative * fabs(candidate)) continue;
    excess += value[i] - candidate;
    votes++;
  }
  if (2 * votes > n) *majority = candidate + excess / (double)votes;
  return (PetscBool)(2 * votes > n);
}

double Consensus(PetscInt n, const double value[])
{
  double mean = 0;

  if (Majority(n, value, SAME_LOGARITHM, 0, &mean)) return mean;
  for (PetscInt i = 0; i < n; i++) mean += value[i] / (double)n;
  return mean;
}

/* Evenly spread, with no mirror symmetry, and off the walls unless that leaves few. On a thin grid they are fewer, so as to stay a small
   part of it. */
static void PlaceLines(PetscInt most, PetscInt axis, Lines *lines)
{
  const PetscInt across = lines->box[(axis + 1) % 3].count * lines->box[(axis + 2) % 3].count;
  const PetscInt count  = axis < lines->dim ? PetscMin(most, PetscMin(across, PetscMax(across / 8, 5))) : 0;

  lines->count[axis]     = count;
  lines->first[axis + 1] = lines->first[axis] + count * lines->box[axis].count;
  for (PetscInt s = 0; s < count; s++) {
    double fraction = ((double)s + 0.37) / (double)count;

    for (PetscInt a = 0; a < lines->dim; a++) {
      const PetscInt n = lines->box[a].count, margin = n > 2 && across > 6;

      if (a == axis) continue;
      lines->through[axis][s][a] = margin + (PetscInt)(fraction * (double)(n - 2 * margin));
      fraction                   = fmod(0.43 + 0.618034 * (double)s, 1);
    }
  }
}

static PetscInt AxisOfRow(const Lines *lines, PetscInt row)
{
  return row < lines->first[1] ? 0 : row < lines->first[2] ? 1 : 2;
}

void LinesLocate(const Lines *lines, PetscInt row, PetscInt x[3])
{
  const PetscInt axis = AxisOfRow(lines, row), n = lines->box[axis].count;

  for (PetscInt a = 0; a < 3; a++) x[a] = lines->through[axis][(row - lines->first[axis]) / n][a];
  x[axis] = (row - lines->first[axis]) % n;
}

static void MeasureCorners(const Reader *reader, const Links *links, LineRow *row)
{
  double mixed[3] = {0, 0, 0};

  for (PetscInt o = reader->survey->patch->first; o < reader->survey->patch->end; o++) {
    const double value = PetscRealPart(reader->value[o] * PetscConj(links->phase));

    for (PetscInt a = 0; a < 3 && value != 0; a++) {
      const PetscInt sign = OffsetAlong(o, a) * OffsetAlong(o, (a + 1) % 3);

      row->corners += sign ? value : 0;
      mixed[a] += (double)sign * value;
    }
  }
  row->mixed = fmax(fabs(mixed[0]), fmax(fabs(mixed[1]), fabs(mixed[2])));
}

static void ReadRow(Reader *reader, const Lines *lines, PetscInt r)
{
  LineRow *row  = &lines->row[r];
  Site     site = {0};

  LinesLocate(lines, r, site.x);
  for (PetscInt a = 0; a < 3; a++) site.x[a] += lines->box[a].first;
  if (!PatchOwns(reader->survey->patch, &site)) return;
  const Links *links = ReaderGetLinks(reader, &site);

  if (LinksAreHeld(links)) return;
  *row = (LineRow){.sum = links->sum, .size = links->size, .rest = links->rest, .far = links->far, .usable = !links->far};
  memcpy(row->link, links->link, sizeof(row->link));
  memcpy(row->plain, links->link[AxisOfRow(lines, r)], sizeof(row->plain));
  MeasureCorners(reader, links, row);
}

/* Most lines must close. */
static PetscBool IsPeriodic(const Lines *lines, PetscInt axis)
{
  PetscInt balance = 0;

  for (PetscInt s = 0; s < lines->count[axis]; s++) {
    const LineRow *row = LineAlong(lines, axis, s);

    if (row->usable) balance += row->link[axis][0] != 0 ? 1 : -1;
  }
  return (PetscBool)(balance > 0);
}

/* With a coupling b, links that sum to l and a row sum r, the entries off the axes sum to -2 (dim - 1) (b l + dim b^2 r). */
static double FindCoupling(const Lines *lines)
{
  double   value[COUPLING_ROWS];
  PetscInt n = 0;

  for (PetscInt s = 0; s < COUPLING_ROWS; s++) {
    const LineRow *row = &lines->row[SpreadSample(s, lines->first[3])];
    const double   dim = (double)lines->dim;
    double         l   = 0, r, c, root;

    if (!row->usable) continue;
    for (PetscInt a = 0; a < 3; a++) l += (row->link[a][0] + row->link[a][1]) / row->size;
    r          = dim * fmax(row->sum, 0) / row->size;
    c          = -row->corners / row->size / (2 * (dim - 1));
    root       = sqrt(fmax(l * l + 4 * r * c, 0));
    value[n++] = PetscClipInterval(l > 0 ? 2 * c / (l + root) : r > 0 && c != 0 ? (root - l) / (2 * r) : 0, 0, LARGEST_COUPLING);
  }
  return Consensus(n, value);
}

/* Finite elements couple neighbours through the mass, and a row's sum then weakens its links. This undoes that, as on a uniform grid. At
   the end of a line most of the sum is the wall's, which does not weaken the link along the line; the next row tells the rest. */
static void Uncouple(const Lines *lines, PetscInt axis, PetscInt line)
{
  const PetscInt n   = lines->box[axis].count;
  LineRow       *row = LineAlong(lines, axis, line);

  for (PetscInt i = 0; i < n; i++) {
    const PetscBool end = (PetscBool)(!lines->periodic[axis] && (i == 0 || i == n - 1));

    for (PetscInt a = 0; a < lines->dim; a++) {
      const double sum = !end ? row[i].sum : a != axis ? fmin(row[i].sum, 2 * row[i].rest) : n > 2 ? row[i ? i - 1 : 1].sum : 0;

      for (int s = 0; s < 2; s++) row[i].link[a][s] += row[i].link[a][s] != 0 ? lines->coupling * sum : 0;
    }
    row[i].doubt = end ? lines->coupling * fabs(row[i].sum) : 0;
  }
}

/* A link is missing if it is zero although the node has a neighbour, and the other link along that axis is there. */
static void DiscardBesideObstacle(const Lines *lines, PetscInt r)
{
  LineRow *row = &lines->row[r];
  PetscInt x[3];

  LinesLocate(lines, r, x);
  for (PetscInt a = 0; a < 3; a++)
    if ((lines->periodic[a] || (x[a] > 0 && x[a] < lines->box[a].count - 1)) && (row->link[a][0] == 0) != (row->link[a][1] == 0))
      row->usable = 0;
}

PetscErrorCode LinesSample(Reader *reader, PetscInt most, Lines *lines)
{
  const FMMGrid *grid    = reader->survey->patch->grid;
  PetscMPIInt    numbers = 0;

  PetscFunctionBegin;
  *lines = (Lines){.dim = grid->dim, .box = {reader->box[0], reader->box[1], reader->box[2]}};
  for (PetscInt a = 0; a < 3; a++) PlaceLines(most, a, lines);
  PetscCall(PetscCalloc1(lines->first[3], &lines->row));
  for (PetscInt r = 0; r < lines->first[3]; r++) ReadRow(reader, lines, r);
  PetscCall(PetscMPIIntCast(lines->first[3] * (PetscInt)(sizeof(LineRow) / sizeof(double)), &numbers));
  PetscCall(FMMAllreduce(lines->row, numbers, MPI_DOUBLE, MPI_SUM, grid->comm));
  for (PetscInt a = 0; a < grid->dim; a++) lines->periodic[a] = IsPeriodic(lines, a);
  lines->coupling = FindCoupling(lines);
  if (lines->coupling < 1e-6) lines->coupling = 0;
  PetscCall(FMMAgree(grid->comm, sizeof(double), &lines->coupling));
  for (PetscInt r = 0; r < lines->first[3]; r++) DiscardBesideObstacle(lines, r);
  for (PetscInt a = 0; a < grid->dim && lines->coupling > 0; a++)
    for (PetscInt s = 0; s < lines->count[a]; s++) Uncouple(lines, a, s);
  PetscFunctionReturn(PETSC_SUCCESS);
}
