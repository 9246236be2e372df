/* The faults of rows, the marks around fixed nodes, and the entries that tie those to the others. */
#include "dm/model/fixed.h"
#include "fmm/util/route.h"

static PetscInt RowLength(const Row *row)
{
  PetscInt length = row->far;

  for (PetscInt o = 0; o < OFFSETS; o++) length += row->value[o] != 0;
  return length;
}

PetscBool ScanNoteFault(const Scan *scan, const Site *site, PetscInt fault[FAULTS])
{
  const Patch *patch = scan->patch;
  PetscInt     found = FAULTS;
  Row          row;

  PatchReadRow(patch, scan->model->field, site, &row);
  if (PetscIsInfOrNanScalar(RowSum(&row))) found = NOT_FINITE;
  else if (row.value[CENTRE] == 0) found = ZERO_DIAGONAL;
  else if (row.far && RowLength(&row) > BEM_MAX_ENTRIES) found = TOO_LONG;
  if (found != FAULTS) fault[found] = PetscMin(fault[found], MatrixUserRow(patch->matrix, site->node * patch->fields + scan->model->field));
  return (PetscBool)(found != FAULTS);
}

static PetscErrorCode ReportFaults(MPI_Comm comm, PetscInt fields, PetscInt fault[], Failure *failure)
{
  PetscFunctionBegin;
  PetscCall(FMMAllreduce(fault, FAULTS, MPIU_INT, MPI_MIN, comm));
  FailUnless(fault[NOT_FINITE] == PETSC_MAX_INT, failure, PETSC_ERR_FP, ROW_NOT_FINITE, fault[NOT_FINITE]);
  PetscCheck(
      fault[ZERO_DIAGONAL] == PETSC_MAX_INT, comm, PETSC_ERR_ARG_WRONG,
      "Row %" PetscInt_FMT " of Pmat has a zero diagonal, and is in no field that PCFMM can call pressure; give an unused node a unit "
      "diagonal%s",
      fault[ZERO_DIAGONAL],
      fields > 1 ? ", or for a saddle point use -pc_type fieldsplit" : ", or for a saddle point attach its DMDA or DMStag with KSPSetDM()");
  PetscCheck(fault[TOO_LONG] == PETSC_MAX_INT, comm, PETSC_ERR_SUP,
             "Row %" PetscInt_FMT " of Pmat has more than the %d entries that PCFMM supports; pass a compact Pmat without that constraint",
             fault[TOO_LONG], BEM_MAX_ENTRIES);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void MarkAround(Scan *scan, const PetscInt x[3])
{
  PetscInt node[OFFSETS];

  PatchAround(scan->patch, x, node);
  for (PetscInt o = scan->patch->first; o < scan->patch->end; o++)
    if (node[o] >= 0) scan->kind[node[o]] |= NEAR_FIXED;
}

static PetscErrorCode MarkNearFixed(Scan *scan)
{
  const Patch *patch = scan->patch;
  Site         site  = {.node = -1};

  PetscFunctionBegin;
  PetscCall(PatchUpdate(patch, MPI_UNSIGNED_CHAR, 1, scan->kind));
  while (ScanNextUnusual(scan, FIXED, 0, &site)) MarkAround(scan, site.x);
  for (PetscInt ghost = patch->grid->nodes; ghost < patch->size; ghost++) {
    if (!(scan->kind[ghost] & FIXED)) continue;
    FMMGridLocate(patch->grid, PatchGlobalNode(patch, ghost), site.x);
    MarkAround(scan, site.x);
  }
  PetscCall(PatchUpdate(patch, MPI_UNSIGNED_CHAR, 1, scan->kind));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ScanFinishKinds(Scan *scan, PetscInt free, PetscInt fault[FAULTS])
{
  const FMMGrid *grid = scan->patch->grid;

  PetscFunctionBegin;
  scan->model->fixed = grid->nodes - free;
  PetscCall(ReportFaults(grid->comm, scan->patch->fields, fault, scan->failure));
  ReturnIfFailed(scan->failure);
  PetscCallMPI(MPI_Allreduce(&free, &scan->free, 1, MPIU_INT, MPI_SUM, grid->comm));
  PetscCall(PatchUpdate(scan->patch, MPIU_SCALAR, sizeof(PetscScalar), scan->diagonal));
  PetscCall(scan->free < grid->first[grid->size] ? MarkNearFixed(scan) : PatchUpdate(scan->patch, MPI_UNSIGNED_CHAR, 1, scan->kind));
  PetscFunctionReturn(PETSC_SUCCESS);
}

typedef struct {
  PetscInt    node, column;
  PetscScalar value;
} Entry;

/* A free row lists its entries in fixed columns, which leave its sum. A fixed row lists all that are off its diagonal. */
static PetscErrorCode ListEntry(Scan *scan, PetscInt node, PetscInt column, PetscScalar value, PetscSegBuffer list)
{
  const PetscBool free = (PetscBool) !(scan->kind[node] & FIXED);
  Entry          *entry;

  PetscFunctionBeginHot;
  if (column == node) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscSegBufferGet(list, 1, &entry));
  *entry = (Entry){node, PatchGlobalNode(scan->patch, column) * scan->patch->fields + scan->model->field,
                   value / scan->diagonal[free ? column : node]};
  scan->rowSums -= PetscRealPart(value / scan->diagonal[node]);
  scan->rowLosses -= PetscImaginaryPart(value / scan->diagonal[node]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode StoreEntries(const Patch *patch, PetscSegBuffer list, ModelEntries *entries)
{
  const Entry *entry;
  FMMSegCount  count;
  PetscInt    *column, most;

  PetscFunctionBegin;
  PetscCall(PetscSegBufferGetSize(list, &count));
  entries->count = most = (PetscInt)count;
  PetscCall(FMMAllreduce(&most, 1, MPIU_INT, MPI_MAX, patch->grid->comm));
  if (!most) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscSegBufferExtractInPlace(list, &entry));
  PetscCall(PetscMalloc3(count, &entries->node, count, &entries->value, 2 * count, &entries->work));
  PetscCall(PetscMalloc1(count, &column));
  for (PetscInt e = 0; e < entries->count; e++) {
    entries->node[e]  = entry[e].node;
    entries->value[e] = entry[e].value;
    column[e]         = entry[e].column;
  }
  PetscCall(FMMStarForestCreateGlobal(patch->grid->comm, patch->matrix->rows, entries->count, column, &entries->forest));
  PetscCall(PetscFree(column));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ListEntries(Scan *scan, PetscBool followers, ModelEntries *entries)
{
  const Patch   *patch = scan->patch;
  PetscSegBuffer list;
  PetscInt       column;
  PetscScalar    value;

  PetscFunctionBegin;
  if (scan->free == patch->grid->first[patch->grid->size]) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscSegBufferCreate(sizeof(Entry), 1024, &list));
  for (Site site = {.node = -1}; ScanNextUnusual(scan, FIXED | NEAR_FIXED | OUTER, 0, &site);) {
    const unsigned char kind = scan->kind[site.node];

    if (followers ? !(kind & FIXED) || !(kind & FOLLOWS) : IsInterior(kind) || (kind & FIXED)) continue;
    for (PatchCursor at = PatchFirstEntry(patch, scan->model->field, site.node); PatchNextEntry(patch, &at, &column, &value);)
      if (followers || (scan->kind[column] & FIXED)) PetscCall(ListEntry(scan, site.node, column, value, list));
  }
  PetscCall(StoreEntries(patch, list, entries));
  PetscCall(PetscSegBufferDestroy(&list));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ScanLiftFixedColumns(Scan *scan)
{
  return ListEntries(scan, PETSC_FALSE, &scan->model->lift);
}

PetscErrorCode ScanListFollowers(Scan *scan)
{
  scan->model->followers.rounds = PetscMax(scan->model->followers.rounds, 1);
  return ListEntries(scan, PETSC_TRUE, &scan->model->followers);
}

PetscErrorCode ScanStoreWeights(Scan *scan)
{
  Model      *model = scan->model;
  PetscReal   least = PETSC_MAX_REAL, greatest = 0;
  PetscInt    balance = 0; /* of the signs */
  PetscScalar last = 0, weight = 0;

  PetscFunctionBegin;
  PetscCall(PetscMalloc2(model->fixed, &model->fixedNode, model->fixed, &model->fixedInverse));
  for (PetscInt i = 0, fixed = 0; i < model->grid->nodes; i++) {
    if (scan->kind[i] & FIXED) {
      model->fixedNode[fixed]      = i;
      model->fixedInverse[fixed++] = 1 / scan->diagonal[i];
      model->weight[i]             = 0;
      continue;
    }
    if (scan->kind[i] & IN_LAYER) {
      model->weight[i] = 0;
      continue;
    }
    if (scan->diagonal[i] != last || scan->bulkWeight != 0) {
      last     = scan->diagonal[i];
      weight   = WeightAt(scan, i);
      least    = PetscMin(least, PetscAbsScalar(weight));
      greatest = PetscMax(greatest, PetscAbsScalar(weight));
    }
    model->weight[i] = weight;
    balance += PetscRealPart(weight) < 0 ? -1 : 1;
  }
  PetscCallMPI(MPI_Allreduce(&least, &model->leastWeight, 1, MPIU_REAL, MPIU_MIN, model->grid->comm));
  PetscCallMPI(MPI_Allreduce(&greatest, &model->greatestWeight, 1, MPIU_REAL, MPIU_MAX, model->grid->comm));
  PetscCall(FMMAllreduce(&balance, 1, MPIU_INT, MPI_SUM, model->grid->comm));
  model->leastWeight = PetscMin(model->leastWeight, model->greatestWeight);
  model->negative    = (PetscBool)(balance < 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}
