/* The one pass over the whole matrix: finds the diagonal and the kind of each row, and refuses rows that cannot be served. */
#include "dm/model/classify.h"
#include "dm/model/fixed.h"

void ScanSetStencil(Scan *scan, const FMMStencil *stencil)
{
  FMMComplex weight[FMM_MAX_CLASSES];

  scan->model->stencil = *stencil;
  FMMStencilGetWeights(stencil, weight);
  for (PetscInt o = 0; o < OFFSETS; o++) scan->entry[o] = cabs(weight[OffsetAxes(o)]) > ZERO_SUM ? (PetscScalar)weight[OffsetAxes(o)] : 0;
}

PetscBool RowIsFixed(const Row *row)
{
  const PetscReal negligible = PETSC_MACHINE_EPSILON * PetscAbsScalar(row->value[CENTRE]);

  for (PetscInt o = 0; o < OFFSETS; o++)
    if (o != CENTRE && PetscAbsScalar(row->value[o]) > negligible) return PETSC_FALSE;
  for (PetscInt f = 0; f < PetscMin(row->far, BEM_MAX_ENTRIES); f++)
    if (PetscAbsScalar(row->farValue[f]) > negligible) return PETSC_FALSE;
  return PETSC_TRUE;
}

PetscBool RowIsStencil(const Scan *scan, const Row *row, PetscScalar factor)
{
  for (PetscInt o = scan->patch->first; o < scan->patch->end; o++) {
    if (PetscAbsScalar(factor * row->value[o] - scan->entry[o]) <= SAME_ENTRY) continue;
    if (row->node[o] < 0 || !(scan->kind[row->node[o]] & FIXED)) return PETSC_FALSE;
  }
  return (PetscBool)!row->far;
}

/* Returns the row's sum over its diagonal, or zero if it is fixed. */
static PetscScalar ClassifyRow(Scan *scan, const Site *site, PetscInt fault[])
{
  const Patch   *patch = scan->patch;
  unsigned char *kind  = &scan->kind[site->node];
  PetscScalar    sum;
  Row            row;

  PatchReadRow(patch, scan->model->field, site, &row);
  sum                        = RowSum(&row);
  scan->diagonal[site->node] = row.value[CENTRE];
  if (((row.far || PetscIsInfOrNanScalar(sum) || row.value[CENTRE] == 0) && ScanNoteFault(scan, site, fault)) || RowIsFixed(&row)) {
    *kind = FIXED;
    return 0;
  }
  /* The first and the last offsets are opposite corners. */
  if (row.far || row.node[patch->first] < 0 || row.node[patch->end - 1] < 0) *kind |= OUTER;
  *kind |= RowIsStencil(scan, &row, 1 / row.value[CENTRE]) ? REGULAR : 0;
  return sum / row.value[CENTRE];
}

/* What the pass adds up over this rank's rows. */
typedef struct {
  PetscInt    free;
  PetscScalar sums;
  PetscInt    fault[FAULTS];
} Totals;

/* The number of nodes from the i-th of a run on that repeat the one before it, as far as one comparison shows. The ends of a run lack
   neighbours, and never do. `wary` is the first node from which a whole stretch is worth trying. */
static PetscInt CountRepeats(const Scan *scan, PetscInt node, PetscInt i, PetscInt length, PetscInt *wary)
{
  const Patch   *patch = scan->patch;
  const PetscInt n = PetscMin(MATRIX_STRETCH, length - 2 - i), row = node * patch->fields;

  if (i < 2 || i + 1 == length) return 0;
  if (i > 2 && n > 1 && node >= *wary) {
    if (MatrixRowsRepeat(patch->matrix, row, row + n * patch->fields, patch->fields)) return n;
    *wary = node + n;
  }
  return MatrixRowRepeats(patch->matrix, row + scan->model->field, patch->fields);
}

/* Inside a run most rows repeat the one before, and need no decoding. */
static void ClassifyRun(Scan *scan, const FMMRun *run, PetscInt node, Totals *totals)
{
  PetscScalar sum = 0;

  for (PetscInt i = 0, n, wary = 0; i < run->length; i += n, node += n) {
    n = CountRepeats(scan, node, i, run->length, &wary);
    if (n) {
      const PetscScalar diagonal = scan->diagonal[node - 1];

      memset(scan->kind + node, scan->kind[node - 1], (size_t)n);
      for (PetscInt j = node; j < node + n; j++) scan->diagonal[j] = diagonal;
    } else {
      sum = ClassifyRow(scan, &(Site){.node = node, .x = {run->x[0] + i, run->x[1], run->x[2]}}, totals->fault);
      n   = 1;
    }
    totals->sums += (PetscReal)n * sum;
    totals->free += scan->kind[node] & FIXED ? 0 : n;
  }
}

PetscErrorCode ScanSurveyInterior(Scan *scan)
{
  const FMMGrid *grid     = scan->patch->grid;
  PetscInt       interior = 0, regular = 0, count[2];
  PetscReal      most = 0, least = PETSC_MAX_REAL, extreme[2];
  PetscScalar    last = 0;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < grid->nodes; i++) {
    interior += (int)IsInterior(scan->kind[i]);
    regular += (int)IsInterior(scan->kind[i]) & ((scan->kind[i] & REGULAR) != 0);
  }
  for (PetscInt i = 0; i < grid->nodes; i++) {
    if (scan->diagonal[i] == last || !IsInterior(scan->kind[i])) continue;
    last  = scan->diagonal[i];
    most  = PetscMax(most, PetscAbsScalar(last));
    least = PetscMin(least, PetscAbsScalar(last));
  }
  PetscCallMPI(MPI_Allreduce(((PetscInt[]){interior, interior - regular}), count, 2, MPIU_INT, MPI_SUM, grid->comm));
  PetscCallMPI(MPI_Allreduce(((PetscReal[]){most, -least}), extreme, 2, MPIU_REAL, MPIU_MAX, grid->comm));
  scan->interior           = count[0];
  scan->irregular          = count[1];
  scan->middle             = count[0] ? PetscSqrtReal(extreme[0]) * PetscSqrtReal(-extreme[1]) : 1;
  scan->contrast           = count[0] ? -extreme[0] / extreme[1] : 1;
  scan->model->sensitivity = scan->model->contrast = scan->contrast;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ScanClassifyRows(Scan *scan)
{
  const FMMGrid *grid   = scan->patch->grid;
  Totals         totals = {.fault = NO_FAULTS};

  PetscFunctionBegin;
  for (PetscInt r = 0, node = 0; r < grid->runs; node += grid->run[r++].length) ClassifyRun(scan, &grid->run[r], node, &totals);
  scan->rowSums   = PetscRealPart(totals.sums);
  scan->rowLosses = PetscImaginaryPart(totals.sums);
  PetscCall(ScanFinishKinds(scan, totals.free, totals.fault));
  ReturnIfFailed(scan->failure);
  PetscCall(ScanSurveyInterior(scan));
  PetscFunctionReturn(PETSC_SUCCESS);
}
