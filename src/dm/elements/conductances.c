/* Reads the cells from the rows within them. Such a row is exact for polynomials of degree 2. That it annihilates x gives the positions of
   the nodes. Its products with x^2 and with 1 give the conductance along x and to the ground, times the integral of its own function. */
#include "dm/elements/steps.h"
#include "fmm/util/dense.h"
#include "fmm/util/forest.h"
#include "fmm/util/turns.h"

#define SAMPLES      4096
#define SIDE         (MOST_DEGREE + 1)
#define PARTS        27
#define DROPPED_BITS 14
#define SCALARS      ((PetscInt)(sizeof(Conductance) / sizeof(PetscScalar)))

typedef struct {
  const Matrix   *matrix;
  const Elements *elements;
  const Unknown  *unknown;
  Cells          *cells;
  double          rise[SIDE]; /* of x^2 / 2 from the central node, with x from the centre */
} Reader;

/* Whether the row is within a cell, and at most so many half steps from its centre. */
static PetscBool IsWithin(const Reader *reader, PetscInt row, PetscInt most, PetscInt phase[3])
{
  phase[0] = phase[1] = phase[2] = 0;
  for (PetscInt a = 0; a < reader->elements->dim; a++) {
    phase[a] = PhaseOf(reader->elements, a, &reader->unknown[row]);
    if (PetscAbsInt(2 * phase[a] - reader->elements->degree) > most) return PETSC_FALSE;
  }
  return (PetscBool)(reader->unknown[row].field >= 0);
}

/* Goes on to the next column in the cell, and gives its steps from the lower sides. */
static inline PetscBool NextInCell(const Reader *reader, PetscInt row, const PetscInt phase[3], MatrixCursor *at, PetscInt to[3])
{
  const Unknown *own = &reader->unknown[row];

  while (NextOfField(at, reader->unknown, own->field)) {
    int inside = 1;

    for (PetscInt a = 0; a < 3; a++) {
      to[a] = phase[a] + StepsBetween(reader->elements, a, own, &reader->unknown[at->local]);
      inside &= to[a] >= 0 && to[a] <= reader->elements->degree;
    }
    if (inside) return PETSC_TRUE;
  }
  return PETSC_FALSE;
}

/* Adds a row that has all its columns to the equations of the positions, and its mirror image too. */
static void AddEquations(const Reader *reader, PetscInt row, const PetscInt phase[3], double equation[SIDE][SIDE])
{
  const PetscInt    p = reader->elements->degree, dim = reader->elements->dim;
  const PetscScalar diagonal     = MatrixDiagonal(reader->matrix, row);
  double            sum[3][SIDE] = {{0}}, total = 0;
  PetscInt          nodes = 0, to[3] = {0};

  if (!isnormal(PetscAbsScalar(diagonal))) return;
  for (MatrixCursor at = MatrixRow(reader->matrix, row); NextInCell(reader, row, phase, &at, to); nodes++) {
    total += PetscAbsScalar(at.value);
    for (PetscInt a = 0; a < 3; a++) sum[a][to[a]] += PetscRealPart(at.value / diagonal);
  }
  for (PetscInt i = 0; i < dim * (p + 1) && nodes == PetscPowInt(p + 1, dim) && isfinite(total); i++) {
    const PetscInt a = i / (p + 1), k = i % (p + 1);

    equation[phase[a]][k] += sum[a][k];
    equation[p - phase[a]][p - k] += sum[a][k];
  }
}

/* Solves the sum over k of equation[i][k] (node[k] - node[i]) = 0. Where that gives no order, Chebyshev's points will do. */
static void SolvePositions(PetscInt p, double equation[SIDE][SIDE], double node[])
{
  FMMComplex   A[SIDE * SIDE] = {0}, x[SIDE] = {0};
  PetscBLASInt pivot[SIDE];
  PetscBool    failed;

  A[0] = A[p * (p + 2)] = x[p] = 1;
  for (PetscInt i = 1; i < p; i++) {
    for (PetscInt k = 0; k <= p; k++) {
      A[k * (p + 1) + i] += equation[i][k];
      A[i * (p + 1) + i] -= equation[i][k];
    }
  }
  FMMComplexFactor(p + 1, A, pivot, &failed);
  if (!failed) FMMComplexSolve("N", p + 1, A, pivot, x);
  for (PetscInt i = 0; i < p; i++) failed = (PetscBool)(failed || !isgreater(creal(x[i + 1] - x[i]), 0.1 / (double)(p * p)));
  for (PetscInt i = 0; i <= p; i++) node[i] = (1 + (failed ? -cos(PETSC_PI * (double)i / (double)p) : creal(x[i] - x[p - i]))) / 2;
}

static PetscErrorCode FindPositions(const Reader *reader)
{
  const Matrix  *matrix               = reader->matrix;
  const PetscInt p                    = reader->elements->degree;
  double         equation[SIDE][SIDE] = {{0}};

  PetscFunctionBegin;
  for (PetscInt s = 0, phase[3]; s < PetscMin(SAMPLES, matrix->rows) && p > 2; s++) {
    const PetscInt row = SampleOrAll(s, SAMPLES, matrix->rows);

    if (IsWithin(reader, row, p - 1, phase)) AddEquations(reader, row, phase, equation);
  }
  PetscCall(FMMAllreduce(equation, SIDE * SIDE, MPI_DOUBLE, MPI_SUM, matrix->comm));
  SolvePositions(p, equation, reader->cells->node);
  PetscCall(FMMAgree(matrix->comm, sizeof(reader->cells->node), reader->cells->node));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The integral of the Lagrange polynomials of the one or two central nodes along an axis. */
static double CentralShare(PetscInt p, const double node[])
{
  double coefficient[SIDE + 1] = {1}, integral = 0;

  for (PetscInt k = 0; k <= p; k++)
    for (PetscInt n = p; n >= 0 && k != p / 2; n--)
      coefficient[n] = ((n ? coefficient[n - 1] : 0) - node[k] * coefficient[n]) / (node[p / 2] - node[k]);
  for (PetscInt n = 0; n <= p; n++) integral += coefficient[n] / (double)(n + 1);
  return (double)(1 + p % 2) * fabs(integral);
}

/* A cell has 27 *parts*: its inside, faces, edges and corners. */
static int PartAt(const Reader *reader, const PetscInt to[3])
{
  int part = 0;

  for (PetscInt a = 2; a >= 0; a--) part = 3 * part + (a >= reader->elements->dim ? 1 : (to[a] > 0) + (to[a] == reader->elements->degree));
  return part;
}

/* Parts that mirror each other are of one kind. */
static int KindOf(int part)
{
  return (part % 3 != 1) | (part / 3 % 3 != 1) << 1 | (part / 9 != 1) << 2;
}

/* Over the columns of a row in one part: of its entries, and of those times the rise of a parabola along each axis. */
typedef struct {
  int         left; /* whether it has any */
  PetscScalar sum, moment[3];
} Part;

/* It also notes the periods that the row closes. */
static void SumParts(const Reader *reader, PetscInt row, const PetscInt phase[3], Part part[PARTS])
{
  PetscInt to[3] = {0};

  for (MatrixCursor at = MatrixRow(reader->matrix, row); NextInCell(reader, row, phase, &at, to);) {
    Part *own = &part[PartAt(reader, to)];

    own->left = 1;
    own->sum += at.value;
    for (PetscInt a = 0; a < reader->elements->dim; a++) {
      own->moment[a] += at.value * reader->rise[to[a]];
      reader->cells->periodic[a] |= at.value != 0 && reader->unknown[at.local].x[a] - reader->unknown[row].x[a] != to[a] - phase[a];
    }
  }
}

/* The entries that held nodes have taken from a part equal those of the opposite one, or if that is held too, the mean of its kind. So each
   part that is left counts for several. */
static void CountCopies(const Part part[PARTS], double copies[PARTS])
{
  int ofKind[8] = {0}, orphans[8] = {0};

  for (int i = 0; i < PARTS; i++) {
    ofKind[KindOf(i)] += part[i].left;
    orphans[KindOf(i)] += !part[i].left && !part[PARTS - 1 - i].left;
  }
  for (int i = 0; i < PARTS; i++)
    copies[i] = part[i].left ? 2 - part[PARTS - 1 - i].left + (double)orphans[KindOf(i)] / ofKind[KindOf(i)] : 0;
}

/* Cells that differ only by the rounding of their assembly become equal, which spares the survey a closer look at their rows. */
static PetscScalar Rounded(PetscScalar value)
{
  if (!isnormal(PetscAbsScalar(value))) return value;
  const PetscScalar large = value / PetscAbsScalar(value) * ldexp(1, ilogb(PetscAbsScalar(value)) + DROPPED_BITS);

  return PetscImaginaryPart(value) != 0 ? value : value + large - large;
}

/* If both sides along an axis are held, they are what the sum of the row lacks. A strong reaction may turn the sign of a conductance, which
   then hardly matters. */
static Conductance ReadRow(const Reader *reader, PetscInt row, const PetscInt phase[3], double share)
{
  const PetscScalar diagonal    = MatrixDiagonal(reader->matrix, row);
  const PetscBool   whole       = (PetscBool)(SumOfField(reader->matrix, reader->unknown, row) == 0);
  Conductance       cell        = {.rows = 1};
  Part              part[PARTS] = {{0}};
  PetscScalar       lacking     = 0;
  double            copies[PARTS];

  SumParts(reader, row, phase, part);
  if (!whole) CountCopies(part, copies);
  for (int i = 0; i < PARTS; i++) {
    if (!part[i].left) continue;
    const double times = whole ? 1 : copies[i];

    if (times > 1) cell.held = 1;
    for (PetscInt a = 0; a < 3; a++) cell.along[a] -= times * part[i].moment[a];
    lacking += times * part[i].sum;
  }
  if (!whole) cell.sink = lacking / share;
  for (PetscInt a = 0, step = 1; a < reader->elements->dim; a++, step *= 3) {
    if (!whole && !part[PARTS / 2 - step].left && !part[PARTS / 2 + step].left) {
      cell.along[a] += lacking * reader->rise[0];
      cell.sink = 0;
      cell.held = 1;
    }
    cell.along[a] = Rounded(cell.along[a] / (isless(PetscRealPart(cell.along[a] * PetscConj(diagonal)), 0) ? -share : share));
  }
  return cell;
}

/* What is left of the sum beside a held node is an error of the mirroring, unless other cells have sinks too. */
static PetscErrorCode DropDoubtfulSinks(MPI_Comm comm, PetscInt n, Conductance cell[])
{
  int any = 0;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < n; i++) any |= cell[i].held == 0 && cell[i].sink != 0;
  PetscCall(FMMAllreduce(&any, 1, MPI_INT, MPI_MAX, comm));
  for (PetscInt i = 0; i < n && !any; i++) cell[i].sink = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscInt NumberOfCell(const Reader *reader, PetscInt row)
{
  const Elements *elements = reader->elements;
  PetscInt        x[3];

  for (PetscInt a = 0; a < 3; a++) x[a] = (reader->unknown[row].x[a] + elements->shift[a]) / elements->degree % reader->cells->count[a];
  return FMMRavel(reader->cells->count, x) * elements->fields + reader->unknown[row].field;
}

static PetscErrorCode DealCells(MPI_Comm comm, const Elements *elements, Cells *cells)
{
  const PetscInt degree = PetscMax(elements->degree, 1);
  PetscMPIInt    rank, size;

  PetscFunctionBegin;
  PetscCall(FMMAllreduce(cells->periodic, 3, MPI_INT, MPI_MAX, comm));
  for (PetscInt a = 0; a < 3; a++) {
    cells->periodic[a] &= elements->extent[a] % degree == 0;
    cells->count[a] = cells->periodic[a] ? elements->extent[a] / degree : (elements->extent[a] - 1 + elements->shift[a]) / degree + 1;
  }
  const PetscInt total = cells->count[0] * cells->count[1] * cells->count[2];

  PetscCallMPI(MPI_Comm_rank(comm, &rank));
  PetscCallMPI(MPI_Comm_size(comm, &size));
  PetscCall(PetscCalloc2(size + 1, &cells->first, FMMPart(total, rank, size).count * elements->fields, &cells->cell));
  for (PetscMPIInt r = 0; r < size; r++) cells->first[r + 1] = cells->first[r] + FMMPart(total, r, size).count;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode CellsSetUp(const Matrix *matrix, const Elements *elements, Cells *cells)
{
  Reader       reader = {matrix, elements, elements->unknown, cells, {0}};
  PetscInt     n      = 0, *number, phase[3];
  Conductance *own;
  PetscSF      forest;
  MPI_Datatype unit;

  PetscFunctionBegin;
  *cells = (Cells){0};
  PetscCall(FindPositions(&reader));
  const double share = pow(CentralShare(elements->degree, cells->node), (double)elements->dim);

  for (PetscInt k = 0; k <= elements->degree; k++)
    reader.rise[k] = (PetscSqr(cells->node[k] - 0.5) - PetscSqr(cells->node[elements->degree / 2] - 0.5)) / 2;
  PetscCall(PetscMalloc1(matrix->rows, &number));
  for (PetscInt row = 0; row < matrix->rows; row++)
    if (IsWithin(&reader, row, 1, phase)) number[n++] = row;
  PetscCall(FMMMallocMapped(n + 1, &own));
  for (PetscInt i = 0; i < n && IsWithin(&reader, number[i], 1, phase); i++) own[i] = ReadRow(&reader, number[i], phase, share);
  PetscCall(DropDoubtfulSinks(matrix->comm, n, own));
  PetscCall(DealCells(matrix->comm, elements, cells));
  for (PetscInt i = 0; i < n; i++) number[i] = NumberOfCell(&reader, number[i]);
  PetscCall(FMMStarForestCreateGlobal(matrix->comm, cells->first, elements->fields, n, number, &forest));
  PetscCallMPI(MPI_Type_contiguous(SCALARS, MPIU_SCALAR, &unit));
  PetscCallMPI(MPI_Type_commit(&unit));
  PetscCall(PetscSFReduceBegin(forest, unit, own, cells->cell, MPIU_SUM));
  PetscCall(PetscSFReduceEnd(forest, unit, own, cells->cell, MPIU_SUM));
  PetscCall(PetscSFDestroy(&forest));
  PetscCallMPI(MPI_Type_free(&unit));
  PetscCall(PetscFree(own));
  PetscCall(PetscFree(number));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode CellsReset(Cells *cells)
{
  return PetscFree2(cells->first, cells->cell);
}
