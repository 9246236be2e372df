/* The owner of a panel factors it, and broadcasts it for the others to update theirs. Exchanges of rows reach all panels, so that the
   factors are those of one permutation, P A = L U. A solve goes through the panels in turn. The transposed one reads columns, and so
   broadcasts each part of the result; the other sums each part from all ranks' columns. */
#include "bem/panels.h"
#include "fmm/util/log.h"

/* More panels share the work among more ranks, and each costs a wait in the set-up and two in every solve. */
#define MOST_PANELS 12

static PetscMPIInt OwnerOf(const FMMPanels *panels, PetscInt p)
{
  return (PetscMPIInt)(p % panels->ranks);
}

/* The first column of a panel, and the first row of its square on the diagonal. */
static PetscInt Start(const FMMPanels *panels, PetscInt p)
{
  return PetscMin(p * panels->width, panels->n);
}

static PetscInt Width(const FMMPanels *panels, PetscInt p)
{
  return Start(panels, p + 1) - Start(panels, p);
}

/* Of an array with the rows of the matrix: those beside the squares from `first` up to `end`. */
static FMMBlock Rows(const FMMPanels *panels, FMMComplex array[], PetscInt columns, PetscInt first, PetscInt end)
{
  return (FMMBlock){array + Start(panels, first), (PetscBLASInt)(Start(panels, end) - Start(panels, first)), (PetscBLASInt)columns,
                    (PetscBLASInt)panels->n};
}

static FMMBlock RowsOfPanel(const FMMPanels *panels, PetscInt p, PetscInt first, PetscInt end)
{
  return Rows(panels, panels->panel[p], Width(panels, p), first, end);
}

PetscErrorCode FMMPanelsSetUp(MPI_Comm comm, PetscInt n, FMMPanels *panels)
{
  PetscFunctionBegin;
  *panels = (FMMPanels){.comm = comm, .n = n};
  PetscCallMPI(MPI_Comm_rank(comm, &panels->rank));
  PetscCallMPI(MPI_Comm_size(comm, &panels->ranks));
  panels->width = panels->ranks == 1 ? PetscMax(n, 1) : n / MOST_PANELS + 1;
  panels->count = (n + panels->width - 1) / panels->width;
  PetscCall(PetscCalloc2(panels->count, &panels->panel, n, &panels->pivot));
  for (PetscInt p = panels->rank; p < panels->count; p += panels->ranks) PetscCall(PetscMalloc1(n * Width(panels, p), &panels->panel[p]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

FMMComplex *FMMPanelsColumn(const FMMPanels *panels, PetscInt column)
{
  FMMComplex *panel = panels->panel[column / panels->width];

  return panel ? panel + column % panels->width * panels->n : NULL;
}

static void ExchangeRow(const FMMPanels *panels, PetscInt row, FMMComplex column[])
{
  const PetscInt   other = row - row % panels->width + panels->pivot[row] - 1;
  const FMMComplex value = column[row];

  column[row]   = column[other];
  column[other] = value;
}

/* Applies the factors of panel p, which are in `factors`, to another. */
static void Update(const FMMPanels *panels, PetscInt p, FMMComplex factors[], PetscInt other)
{
  for (PetscInt j = 0; j < Width(panels, other); j++)
    for (PetscInt row = Start(panels, p); row < Start(panels, p + 1); row++) ExchangeRow(panels, row, panels->panel[other] + j * panels->n);
  if (other < p) return;
  FMMBlockDivide("L", "N", Rows(panels, factors, Width(panels, p), p, p + 1), RowsOfPanel(panels, other, p, p + 1));
  FMMBlockSubtract("N", Rows(panels, factors, Width(panels, p), p + 1, panels->count), RowsOfPanel(panels, other, p, p + 1),
                   RowsOfPanel(panels, other, p + 1, panels->count));
}

/* Collective. The pivots travel in the last column of the copy. */
static PetscErrorCode SharePanel(const FMMPanels *panels, PetscInt p, FMMComplex copy[])
{
  const PetscInt numbers = panels->n * Width(panels, p);
  PetscBLASInt  *pivot   = panels->pivot + Start(panels, p);

  PetscFunctionBegin;
  if (panels->panel[p]) PetscCall(PetscArraycpy(copy, panels->panel[p], numbers));
  for (PetscInt j = 0; j < Width(panels, p); j++) copy[numbers + j] = (double)pivot[j];
  PetscCallMPI(MPI_Bcast(copy, (PetscMPIInt)(numbers + Width(panels, p)), MPI_C_DOUBLE_COMPLEX, OwnerOf(panels, p), panels->comm));
  for (PetscInt j = 0; j < Width(panels, p); j++) pivot[j] = (PetscBLASInt)creal(copy[numbers + j]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMPanelsFactor(const FMMPanels *panels, double least)
{
  FMMComplex *copy;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(panels->ranks > 1 ? (panels->n + 1) * panels->width : 0, &copy));
  for (PetscInt p = 0; p < panels->count; p++) {
    if (panels->panel[p]) FMMBlockFactor(RowsOfPanel(panels, p, p, panels->count), panels->pivot + Start(panels, p));
    if (panels->ranks > 1) PetscCall(SharePanel(panels, p, copy));
    for (PetscInt other = panels->rank; other < panels->count; other += panels->ranks)
      if (other != p) Update(panels, p, copy, other);
  }
  for (PetscInt j = 0; j < panels->n; j++)
    if (FMMPanelsColumn(panels, j) && cabs(FMMPanelsColumn(panels, j)[j]) < least) FMMPanelsColumn(panels, j)[j] = 1;
  PetscCall(PetscFree(copy));
  PetscCall(FMMLogRealFlops(8.0 / 3 * pow((double)panels->n, 3) / (double)panels->ranks));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. x = T^-T x for the triangle "L" or "U". Once a part is known, every rank takes it from the later parts that it owns. */
static PetscErrorCode DivideByTranspose(const FMMPanels *panels, const char triangle[], FMMComplex x[])
{
  const PetscBool forward = (PetscBool)(triangle[0] == 'U');

  PetscFunctionBegin;
  for (PetscInt step = 0; step < panels->count; step++) {
    const PetscInt p    = forward ? step : panels->count - 1 - step;
    const FMMBlock part = Rows(panels, x, 1, p, p + 1);

    if (panels->panel[p]) FMMBlockDivide(triangle, "T", RowsOfPanel(panels, p, p, p + 1), part);
    PetscCallMPI(MPI_Bcast(part.entry, (PetscMPIInt)part.rows, MPI_C_DOUBLE_COMPLEX, OwnerOf(panels, p), panels->comm));
    for (PetscInt q = panels->rank; q < panels->count; q += panels->ranks)
      if (forward ? q > p : q < p) FMMBlockSubtract("T", RowsOfPanel(panels, q, p, p + 1), part, Rows(panels, x, 1, q, q + 1));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. x = T^-1 x, where each part is right only on its owner, before and after. */
static PetscErrorCode Divide(const FMMPanels *panels, const char triangle[], FMMComplex x[])
{
  const PetscBool forward = (PetscBool)(triangle[0] == 'L');

  PetscFunctionBegin;
  for (PetscInt step = 0; step < panels->count; step++) {
    const PetscInt p    = forward ? step : panels->count - 1 - step;
    const FMMBlock part = Rows(panels, x, 1, p, p + 1);

    if (!panels->panel[p]) PetscCall(PetscArrayzero(part.entry, part.rows));
    for (PetscInt q = panels->rank; q < panels->count; q += panels->ranks)
      if (forward ? q < p : q > p) FMMBlockSubtract("N", RowsOfPanel(panels, q, p, p + 1), Rows(panels, x, 1, q, q + 1), part);
    PetscCall(FMMAllreduce(part.entry, 2 * (PetscMPIInt)part.rows, MPI_DOUBLE, MPI_SUM, panels->comm));
    if (panels->panel[p]) FMMBlockDivide(triangle, "N", RowsOfPanel(panels, p, p, p + 1), part);
    else PetscCall(PetscArrayzero(part.entry, part.rows));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMPanelsSolve(const FMMPanels *panels, PetscBool transpose, FMMComplex x[])
{
  PetscFunctionBegin;
  if (transpose) {
    PetscCall(DivideByTranspose(panels, "U", x));
    PetscCall(DivideByTranspose(panels, "L", x));
    for (PetscInt row = panels->n - 1; row >= 0; row--) ExchangeRow(panels, row, x);
  } else {
    for (PetscInt row = 0; row < panels->n; row++) ExchangeRow(panels, row, x);
    PetscCall(Divide(panels, "L", x));
    PetscCall(Divide(panels, "U", x));
    PetscCall(FMMAllreduce(x, 2 * (PetscMPIInt)panels->n, MPI_DOUBLE, MPI_SUM, panels->comm));
  }
  PetscCall(FMMLogRealFlops(8 * PetscSqr((double)panels->n) / (double)panels->ranks));
  PetscFunctionReturn(PETSC_SUCCESS);
}

size_t FMMPanelsMemory(const FMMPanels *panels)
{
  size_t columns = 0;

  for (PetscInt p = panels->rank; p < panels->count; p += panels->ranks) columns += (size_t)Width(panels, p);
  return columns * (size_t)panels->n * sizeof(FMMComplex);
}

PetscErrorCode FMMPanelsReset(FMMPanels *panels)
{
  PetscFunctionBegin;
  for (PetscInt p = 0; p < panels->count; p++) PetscCall(PetscFree(panels->panel[p]));
  PetscCall(PetscFree2(panels->panel, panels->pivot));
  PetscFunctionReturn(PETSC_SUCCESS);
}
