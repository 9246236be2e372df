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

/* Also sets the sensitivity to the contrast of the interior diagonals. */
static PetscErrorCode SurveyInterior(Scan *scan)
{
  const FMMGrid *grid     = scan->patch->grid;
  PetscInt       interior = 0, regular = 0, count[2];
  PetscReal      most = 0, least = PETSC_MAX_REAL, extreme[2];

  PetscFunctionBegin;
  for (PetscInt i = 0; i < grid->nodes; i++) {
    if (!IsInterior(scan->kind[i])) continue;
    interior++;
    regular += (scan->kind[i] & REGULAR) != 0;
    most  = PetscMax(most, PetscAbsScalar(scan->diagonal[i]));
    least = PetscMin(least, PetscAbsScalar(scan->diagonal[i]));
  }
  PetscCallMPI(MPI_Allreduce(((PetscInt[]){interior, interior - regular}), count, 2, MPIU_INT, MPI_SUM, grid->comm));
  PetscCallMPI(MPI_Allreduce(((PetscReal[]){most, -least}), extreme, 2, MPIU_REAL, MPIU_MAX, grid->comm));
  scan->interior           = count[0];
  scan->irregular          = count[1];
  scan->middle             = count[0] ? PetscSqrtReal(extreme[0]) * PetscSqrtReal(-extreme[1]) : 1;
  scan->contrast           = count[0] ? -extreme[0] / extreme[1] : 1;
  scan->model->sensitivity = scan->contrast;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ScanClassifyRows(Scan *scan)
{
  const Patch   *patch  = scan->patch;
  const PetscInt fields = patch->fields, field = scan->model->field;
  PetscInt       fault[FAULTS] = NO_FAULTS, node = 0, free = 0;
  PetscScalar    sum = 0, sums = 0;

  PetscFunctionBegin;
  for (const FMMRun *run = patch->grid->run; run < patch->grid->run + patch->grid->runs; run++) {
    for (PetscInt i = 0; i < run->length; i++, node++) {
      /* Inside a run most rows repeat the one before, and need no decoding. */
      if (i > 1 && i + 1 < run->length && MatrixRowRepeats(patch->matrix, node * fields + field, fields)) {
        scan->kind[node]     = scan->kind[node - 1];
        scan->diagonal[node] = scan->diagonal[node - 1];
      } else sum = ClassifyRow(scan, &(Site){.node = node, .x = {run->x[0] + i, run->x[1], run->x[2]}}, fault);
      sums += sum;
      free += !(scan->kind[node] & FIXED);
    }
  }
  scan->rowSums   = PetscRealPart(sums);
  scan->rowLosses = PetscImaginaryPart(sums);
  PetscCall(ScanFinishKinds(scan, free, fault));
  PetscCall(SurveyInterior(scan));
  PetscFunctionReturn(PETSC_SUCCESS);
}
