/* Checks a guess at the extent of the grid, by counting all links by the offsets that it gives them. */
#include "dm/grid/finders.h"
#include "fmm/util/offsets.h"

typedef struct {
  double direct[OFFSETS], wrapped[OFFSETS]; /* between neighbours, and between those around a period */
  double wide, stray;
} Counts;

typedef struct {
  const Matrix   *matrix;
  const PetscInt *extent;
  PetscInt        fields, stride[OFFSETS];
  PetscInt        likely[OFFSETS]; /* the offset that the first, second, ... link of a row had last */
  Counts          counts;
} Census;

/* In a wide stencil the link to the neighbour on the way is the stronger by far. */
static PetscBool IsOfWideStencil(const Census *census, PetscInt row, PetscInt neighbour, PetscScalar value)
{
  const PetscScalar near = MatrixEntry(census->matrix, row, neighbour * census->fields + row % census->fields);

  return (PetscBool)islessequal(2 * PetscAbsScalar(value), PetscAbsScalar(near));
}

static void CountFarLink(Census *census, PetscInt row, const PetscInt x[3], PetscInt to, PetscScalar value, double weight)
{
  PetscInt y[3], offset = 0, reach = 0, wraps = 0;

  FMMUnravel(census->extent, to, y);
  for (PetscInt a = 2; a >= 0; a--) {
    PetscInt step = y[a] - x[a];

    if (2 * PetscAbsInt(step) > census->extent[a] && PetscAbsInt(step) > 1) {
      step += step > 0 ? -census->extent[a] : census->extent[a];
      wraps = 1;
    }
    y[a]   = (x[a] + (step > 0) - (step < 0) + census->extent[a]) % census->extent[a];
    offset = 3 * offset + step + 1;
    reach  = PetscMax(reach, PetscAbsInt(step));
  }
  if (reach <= 1) (wraps ? census->counts.wrapped : census->counts.direct)[offset] += weight;
  else if (reach <= WIDEST_STENCIL && IsOfWideStencil(census, row, FMMRavel(census->extent, y), value)) census->counts.wide += weight;
  else census->counts.stray += weight;
}

/* Away from the faces the difference of two numbers tells their offset. It is mostly that of the same link in the row before. */
static void CountRow(Census *census, PetscInt row, const PetscInt x[3], PetscBool inside, double weight)
{
  PetscInt *offset = census->likely;

  for (MatrixCursor at = MatrixRow(census->matrix, row); MatrixNextInField(&at, census->fields);) {
    PetscInt tries = inside ? OFFSETS : 0;

    if (at.column == at.row) continue;
    for (; tries && census->stride[*offset] != at.column - at.row; tries--) *offset = *offset + 1 < OFFSETS ? *offset + 1 : 0;
    if (tries) census->counts.direct[*offset] += weight;
    else CountFarLink(census, row, x, at.column / census->fields, at.value, weight);
    offset += offset + 1 < census->likely + OFFSETS;
  }
}

static void CountAll(Census *census)
{
  const PetscInt fields = census->fields, nodes = census->matrix->rows / fields, *extent = census->extent;
  PetscInt       x[3];

  FMMUnravel(extent, census->matrix->first / fields, x);
  for (PetscInt node = 0, n, wary = 0; node < nodes; node += n) {
    PetscBool inside = PETSC_TRUE;

    for (PetscInt a = 0; a < 3; a++) inside = (PetscBool)(inside && (extent[a] == 1 || (x[a] > 0 && x[a] + 1 < extent[a])));
    n = x[0] > WIDEST_STENCIL && node >= wary ? PetscMin(MATRIX_STRETCH, PetscMin(nodes - node, extent[0] - WIDEST_STENCIL - x[0])) : 1;
    if (n > 1 && !MatrixRowsRepeat(census->matrix, (node + 1) * fields, (node + n) * fields, fields)) wary = node + n;
    if (n < 1 || wary > node) n = 1;
    for (PetscInt f = 0; f < fields; f++) CountRow(census, node * fields + f, x, inside, (double)n);
    if ((x[0] += n) == extent[0]) FMMUnravel(extent, census->matrix->first / fields + node + n, x);
  }
}

/* Either many links are parallel to the axis, or those that are not have their mirror images, as in Q1. */
static PetscBool RunsAlong(const Counts *counts, PetscInt axis)
{
  const PetscInt step = OffsetStep(axis);
  double         most = 0, mirrored = 0;

  for (PetscInt o = 0; o < OFFSETS; o++) {
    most = fmax(most, counts->direct[o]);
    if (OffsetAlong(o, axis) > 0) mirrored = fmax(mirrored, fmin(counts->direct[o], counts->direct[o - 2 * step]));
  }
  return (PetscBool)(mirrored >= most / 4);
}

PetscErrorCode EmbeddingVerifyExtent(const Matrix *matrix, PetscInt fields, const PetscInt extent[3], double *misfit, PetscBool *aligned)
{
  Census  census  = {.matrix = matrix, .extent = extent, .fields = fields};
  Counts *counts  = &census.counts;
  double  fitting = 0;

  PetscFunctionBegin;
  for (PetscInt o = 0; o < OFFSETS; o++) {
    const PetscInt way[3] = {OffsetAlong(o, 0), OffsetAlong(o, 1), OffsetAlong(o, 2)};

    census.stride[o] = (way[1] && extent[1] == 1) || (way[2] && extent[2] == 1) ? 0 : fields * FMMRavel(extent, way);
  }
  CountAll(&census);
  PetscCall(FMMAllreduce(counts, (PetscMPIInt)(sizeof(Counts) / sizeof(double)), MPI_DOUBLE, MPI_SUM, matrix->comm));
  /* A link around a period has an offset that others have too. If not, the lines begin at the wrong node. */
  for (PetscInt o = 0; o < OFFSETS; o++) *(counts->direct[o] > 0 ? &fitting : &counts->stray) += counts->direct[o] + counts->wrapped[o];
  *misfit  = counts->stray / fmax(fitting + counts->wide + counts->stray, 1);
  *aligned = PETSC_TRUE;
  /* Across two nodes, of which one may be fixed, there is nothing to tell. */
  for (PetscInt a = 0; a < 3; a++) *aligned = (PetscBool)(*aligned && (extent[a] <= 2 || RunsAlong(counts, a)));
  PetscFunctionReturn(PETSC_SUCCESS);
}
