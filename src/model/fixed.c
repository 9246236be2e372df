/* The marks around fixed nodes, the entries that tie those to the others, and the weights of the rest. */
#include "model/modelimpl.h"
#include "fmm/util/forest.h"

static void MarkAround(const Model *model, const PetscInt x[3])
{
  PetscInt node[OFFSETS];

  PatchAround(model->patch, x, node);
  for (PetscInt o = model->patch->first; o < model->patch->end; o++)
    if (node[o] >= 0) model->role[node[o]] |= NEAR_FIXED;
}

PetscErrorCode ModelShareRoles(Model *model)
{
  const Patch   *patch = model->patch;
  const FMMGrid *grid  = model->grid;
  Site           site  = {.node = -1};
  PetscInt       fixed = 0;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < grid->nodes; i++) fixed += model->role[i] & FIXED;
  model->fixed = fixed;
  model->free  = grid->nodes - fixed;
  PetscCall(FMMAllreduce(&model->free, 1, MPIU_INT, MPI_SUM, grid->comm));
  PetscCall(PatchUpdate(patch, MPI_UNSIGNED_CHAR, 1, model->role));
  if (model->free == grid->first[grid->size]) PetscFunctionReturn(PETSC_SUCCESS);
  /* Within a line of fixed nodes, the marks around every third one cover those of the rest. */
  for (PetscInt last = -3; PatchNextUnusual(patch, model->role, FIXED, 0, &site);) {
    if (site.node < last + 3 && site.x[0] > site.node - last + grid->run[site.run - 1].x[0] && site.left &&
        (model->role[site.node + 1] & FIXED))
      continue;
    MarkAround(model, site.x);
    last = site.node;
  }
  for (PetscInt ghost = grid->nodes; ghost < patch->size; ghost++) {
    if (!(model->role[ghost] & FIXED)) continue;
    FMMGridLocate(grid, PatchGlobalNode(patch, ghost), site.x);
    MarkAround(model, site.x);
  }
  PetscCall(PatchUpdate(patch, MPI_UNSIGNED_CHAR, 1, model->role));
  PetscFunctionReturn(PETSC_SUCCESS);
}

void ModelDropFixedColumns(const Model *model, Row *row)
{
  for (PetscInt o = model->patch->first; o < model->patch->end; o++)
    if (row->value[o] != 0 && (model->role[row->node[o]] & FIXED)) row->value[o] = 0;
  for (PetscInt f = 0; f < row->far; f++)
    if (model->role[row->farNode[f]] & FIXED) row->farValue[f] = 0;
}

/* A free row lists its entries in fixed columns, and a fixed row that follows others lists all that are off its diagonal. This counts
   them, and stores them if there is room. Returns their sum over the diagonals of their rows. */
static PetscScalar ListEntries(const Model *model, PetscBool followers, ModelEntries *entries, PetscInt column[])
{
  const PetscScalar *diagonal = model->survey->diagonal;
  PetscScalar        sum      = 0;

  entries->count = 0;
  for (Site site = {.node = -1}; PatchNextUnusual(model->patch, model->role, FIXED | NEAR_FIXED | OUTER, 0, &site);) {
    if (((model->role[site.node] & FIXED) != 0) != followers || (model->survey->shape[site.node] & LONE)) continue;
    for (MatrixCursor at = PatchRow(model->patch, model->field, site.node); PatchNextEntry(model->patch, &at);) {
      if (followers ? at.node == site.node : !(model->role[at.node] & FIXED)) continue;
      const PetscInt e = entries->count++;

      if (!column) continue;
      column[e]         = at.column;
      entries->node[e]  = site.node;
      entries->value[e] = at.value / diagonal[followers ? site.node : at.node];
      sum += at.value / diagonal[site.node];
    }
  }
  return sum;
}

static PetscErrorCode StoreEntries(const Model *model, PetscBool followers, ModelEntries *entries, PetscScalar *total)
{
  const FMMGrid *grid = model->grid;
  PetscInt      *column, most;

  PetscFunctionBegin;
  if (model->free == grid->first[grid->size]) PetscFunctionReturn(PETSC_SUCCESS);
  (void)ListEntries(model, followers, entries, NULL);
  PetscCallMPI(MPI_Allreduce(&entries->count, &most, 1, MPIU_INT, MPI_MAX, grid->comm));
  if (!most) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscMalloc3(entries->count, &entries->node, entries->count, &entries->value, 2 * entries->count, &entries->work));
  PetscCall(PetscMalloc1(entries->count + 1, &column));
  const PetscScalar sum = ListEntries(model, followers, entries, column);

  if (total) *total = sum;
  PetscCall(FMMStarForestCreateGlobal(grid->comm, grid->first, model->fields, entries->count, column, &entries->forest));
  PetscCall(PetscFree(column));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ModelLiftFixedColumns(Model *model, PetscScalar *lifted)
{
  return StoreEntries(model, PETSC_FALSE, &model->lift, lifted);
}

PetscErrorCode ModelListFollowers(Model *model)
{
  model->followers.rounds = PetscMax(model->followers.rounds, 1);
  return StoreEntries(model, PETSC_TRUE, &model->followers, NULL);
}

/* Most weights equal the one before, which spares a division and the comparisons. */
PetscErrorCode ModelFinishWeights(Model *model)
{
  const PetscScalar *diagonal = model->survey->diagonal, *from = model->weight ? model->weight : diagonal;
  PetscReal          most[3] = {0, -PETSC_MAX_REAL, model->indefinite}; /* the greatest weight, and minus the least */
  PetscInt           balance = 0;                                       /* of the signs */
  PetscScalar        last = 0, weight = 0;

  PetscFunctionBegin;
  if (!model->weight) PetscCall(FMMMallocMapped(model->grid->nodes, &model->weight));
  PetscCall(PetscMalloc2(model->fixed, &model->fixedNode, model->fixed, &model->fixedInverse));
  for (PetscInt i = 0, fixed = 0; i < model->grid->nodes; i++) {
    if (model->role[i] & (FIXED | APART)) {
      model->weight[i] = 0;
      if (!(model->role[i] & FIXED)) continue;
      model->fixedNode[fixed]      = i;
      model->fixedInverse[fixed++] = 1 / diagonal[i];
      continue;
    }
    if (from[i] != last) {
      last    = from[i];
      weight  = from == diagonal ? 1 / last : last;
      most[0] = PetscMax(most[0], PetscAbsScalar(weight));
      most[1] = PetscMax(most[1], -PetscAbsScalar(weight));
    }
    model->weight[i] = weight;
    balance += PetscRealPart(weight) < 0 ? -1 : 1;
  }
  PetscCall(FMMAllreduce(most, 3, MPIU_REAL, MPIU_MAX, model->grid->comm));
  PetscCall(FMMAllreduce(&balance, 1, MPIU_INT, MPI_SUM, model->grid->comm));
  model->greatestWeight = most[0];
  model->leastWeight    = PetscMin(-most[1], most[0]);
  model->indefinite     = (PetscBool)(most[2] > 0);
  if (balance < 0) model->negative = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}
