/* The core of an inclusion is a component of the nodes whose sizes, the inverses of their weights, are above the geometric mean of the
   least and the greatest. A jump that does not cross that level is at most the square root of the contrast. A core then grows down the
   slope of a smeared interface. */
#include "model/modelimpl.h"

/* Below this contrast an inclusion leaves K no eigenvalue that is worth lifting. */
#define LEAST_CONTRAST 8

/* A core grows by at most so many shells of boundary rows, each with sizes this much less than the last. */
#define GROWTH 2
#define SLOPE  1.1

/* The preconditioner of K about doubles an even charge on an interface, so this lifts the eigenvalue to about 1. */
#define LIFT 0.5

/* The usual tolerance of a sum bears this much contrast. More makes cheaper sums and more outer iterations; see the drops of
   `make bench`. */
#define BALANCED_CONTRAST 30

#define NO_LABEL (-1)

typedef struct {
  const Model       *model;
  const PetscScalar *size; /* over the patch */
  PetscReal          middle;
  PetscInt          *label; /* over the patch: the first node of each one's inclusion */
  FMMKeySet          labels;
} Inclusions;

static PetscReal SizeAt(const Inclusions *found, PetscInt node)
{
  return PetscAbsScalar(found->size[node]);
}

static PetscBool IsCore(const Inclusions *found, PetscInt node)
{
  return (PetscBool)(!(found->model->role[node] & FIXED) && SizeAt(found, node) > found->middle);
}

static PetscErrorCode LabelCores(const Inclusions *found, PetscReal weakest)
{
  const Patch *patch = found->model->patch;
  PetscReal   *first;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(patch->size, &first));
  for (PetscInt i = 0; i < patch->grid->nodes; i++) first[i] = IsCore(found, i) ? 1 + (PetscReal)PatchGlobalNode(patch, i) : 0;
  PetscCall(ModelSpreadLeast(found->model, found->middle * weakest / 4, first));
  for (PetscInt i = 0; i < patch->size; i++) found->label[i] = (PetscInt)first[i] - 1;
  PetscCall(PetscFree(first));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The label of the neighbour up the slope to which a node has its strongest link. */
static PetscInt LabelAbove(const Inclusions *found, PetscInt node)
{
  const Model *model     = found->model;
  PetscReal    strongest = 0;
  PetscInt     label     = NO_LABEL;

  for (MatrixCursor at = PatchRow(model->patch, model->field, node); PatchNextEntry(model->patch, &at);) {
    if (found->label[at.node] == NO_LABEL || PetscAbsScalar(at.value) <= strongest) continue;
    if (SizeAt(found, at.node) < SLOPE * SizeAt(found, node)) continue;
    strongest = PetscAbsScalar(at.value);
    label     = found->label[at.node];
  }
  return label;
}

static PetscErrorCode Grow(const Inclusions *found)
{
  const BEMRows *rows = found->model->rows;
  PetscInt      *grown;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(rows->count, &grown));
  for (PetscInt shell = 0; shell < GROWTH; shell++) {
    for (PetscInt i = 0; i < rows->count; i++) {
      const PetscInt node = rows->row[i]->node;

      grown[i] = found->label[node] != NO_LABEL || (found->model->role[node] & FIXED) ? found->label[node] : LabelAbove(found, node);
    }
    for (PetscInt i = 0; i < rows->count; i++) found->label[rows->row[i]->node] = grown[i];
    PetscCall(PatchUpdate(found->model->patch, MPIU_INT, sizeof(PetscInt), found->label));
  }
  PetscCall(PetscFree(grown));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The row of B at the ground has a sink that the matrix lacks, so no balance may sum it. */
static PetscErrorCode LeaveOut(const Inclusions *found, const PetscInt ground[3])
{
  const Patch *patch = found->model->patch;

  PetscFunctionBegin;
  if (!ground) PetscFunctionReturn(PETSC_SUCCESS);
  Site site = {.x = {ground[0], ground[1], ground[2]}};

  if (PatchOwns(patch, &site)) found->label[site.node] = NO_LABEL;
  PetscCall(PatchUpdate(patch, MPIU_INT, sizeof(PetscInt), found->label));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* F is read from the rows, as the transpose of A S. That needs A to be symmetric as far as S shows. */
static PetscErrorCode IsSymmetric(const Inclusions *found, PetscBool *symmetric)
{
  const Model   *model = found->model;
  const PetscInt n     = model->grid->nodes;
  PetscScalar   *S, *AS, *free;
  Asymmetry      asymmetry;

  PetscFunctionBegin;
  PetscCall(PetscMalloc3(n, &S, n, &AS, n, &free));
  for (PetscInt i = 0; i < n; i++) S[i] = found->label[i] != NO_LABEL;
  for (PetscInt i = 0; i < n; i++) free[i] = !(model->role[i] & FIXED);
  PetscCall(MatrixProbeSymmetry(model->patch->matrix, model->field, model->fields, S, free, AS, &asymmetry));
  *symmetric = (PetscBool)(asymmetry.most <= 100 * ZERO_SUM);
  PetscCall(PetscFree3(S, AS, free));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Append(Inclusions *found, PetscInt label, PetscInt index, PetscScalar value, PetscSegBuffer list)
{
  BEMShare *share;

  PetscFunctionBeginHot;
  PetscCall(PetscSegBufferGet(list, 1, &share));
  *share = (BEMShare){0, index, value};
  PetscCall(FMMKeySetAdd(&found->labels, label, &share->inclusion));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The entries of A S in one row. */
static PetscErrorCode AppendFluxes(Inclusions *found, PetscInt node, PetscSegBuffer list)
{
  const Model *model = found->model;
  PetscInt     label[BEM_MAX_ENTRIES], n = 0;
  PetscScalar  sum[BEM_MAX_ENTRIES];

  PetscFunctionBeginHot;
  for (MatrixCursor at = PatchRow(model->patch, model->field, node); PatchNextEntry(model->patch, &at);) {
    PetscInt j = 0;

    if (found->label[at.node] == NO_LABEL) continue;
    while (j < n && label[j] != found->label[at.node]) j++;
    sum[j]   = at.value + (j < n ? sum[j] : 0);
    label[j] = found->label[at.node];
    n        = PetscMax(n, j + 1);
  }
  for (PetscInt j = 0; j < n; j++)
    if (PetscAbsScalar(sum[j]) > ZERO_SUM * PetscAbsScalar(model->survey->diagonal[node]))
      PetscCall(Append(found, label[j], node, sum[j], list));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Store(PetscSegBuffer *list, BEMShares *shares)
{
  FMMSegCount count;

  PetscFunctionBegin;
  PetscCall(PetscSegBufferGetSize(*list, &count));
  shares->count = (PetscInt)count;
  PetscCall(PetscSegBufferExtractAlloc(*list, &shares->share));
  PetscCall(PetscSegBufferDestroy(list));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* U is not yet scaled, and F is by this rank's nodes. */
static PetscErrorCode ListShares(Inclusions *found, BEMBalances *balances)
{
  const Model   *model = found->model;
  PetscSegBuffer list[3];

  PetscFunctionBegin;
  for (int l = 0; l < 3; l++) PetscCall(PetscSegBufferCreate(sizeof(BEMShare), 1024, &list[l]));
  for (PetscInt i = 0; i < model->grid->nodes; i++) {
    if (found->label[i] != NO_LABEL) PetscCall(Append(found, found->label[i], i, found->size[i], list[0]));
    if (!(model->role[i] & FIXED)) PetscCall(AppendFluxes(found, i, list[1]));
  }
  for (PetscInt i = 0; i < found->model->rows->count; i++)
    if (IsCore(found, found->model->rows->row[i]->node) && found->label[found->model->rows->row[i]->node] != NO_LABEL)
      PetscCall(Append(found, found->label[found->model->rows->row[i]->node], i, 1, list[2]));
  PetscCall(Store(&list[0], &balances->sources));
  PetscCall(Store(&list[1], &balances->flux));
  PetscCall(Store(&list[2], &balances->rows));
  balances->count = found->labels.count;
  PetscCall(PetscMalloc1(balances->count, &balances->sum));
  PetscCall(FMMTallySetUp(model->grid, balances->count, found->labels.key, &balances->tally));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* By Gauss's law the flux out of an inclusion is its charge times the size of the rows outside it. That size is the conductance of all that
   holds the inclusion, over the same for L. U spreads the charge evenly over the rows of the core. */
static PetscErrorCode ScaleRows(const Inclusions *found, const BEMBalances *balances)
{
  const PetscInt n = balances->count;
  PetscScalar   *conductance, *ofL, *rows;

  PetscFunctionBegin;
  PetscCall(PetscCalloc3(n, &conductance, n, &ofL, n, &rows));
  for (PetscInt i = 0; i < balances->flux.count; i++) {
    const BEMShare s = balances->flux.share[i];

    if (found->label[s.index] == found->labels.key[s.inclusion]) conductance[s.inclusion] += s.value;
    else ofL[s.inclusion] -= s.value / found->size[s.index];
  }
  for (PetscInt i = 0; i < balances->sources.count; i++) ofL[balances->sources.share[i].inclusion] += found->model->rows->shift;
  for (PetscInt i = 0; i < balances->rows.count; i++) rows[balances->rows.share[i].inclusion] += 1;
  PetscCall(FMMTallySum(&balances->tally, conductance));
  PetscCall(FMMTallySum(&balances->tally, ofL));
  PetscCall(FMMTallySum(&balances->tally, rows));
  for (PetscInt i = 0; i < balances->rows.count; i++) {
    const PetscInt j = balances->rows.share[i].inclusion;

    balances->rows.share[i].value = conductance[j] != 0 && PetscRealPart(ofL[j]) > 0 ? LIFT * ofL[j] / (conductance[j] * rows[j]) : 0;
  }
  PetscCall(PetscFree3(conductance, ofL, rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MakeBalances(Inclusions *found, BEMBalances *balances)
{
  const Patch *patch = found->model->patch;

  PetscFunctionBegin;
  PetscCall(ListShares(found, balances));
  PetscCall(ScaleRows(found, balances));
  /* In units of the middle size they do not change with the scale of the matrix, so a later set-up can keep the equation. */
  for (PetscInt i = 0; i < balances->sources.count; i++) balances->sources.share[i].value /= found->middle;
  for (PetscInt i = 0; i < balances->flux.count; i++) balances->flux.share[i].value /= found->middle;
  for (PetscInt i = 0; i < balances->rows.count; i++) balances->rows.share[i].value *= found->middle;
  for (PetscInt j = 0; j < balances->count; j++)
    balances->total += FMMGridNodeOwner(patch->grid, found->labels.key[j]) == patch->grid->rank;
  PetscCall(FMMKeySetReset(&found->labels));
  for (PetscInt i = 0, x[3]; i < balances->flux.count; i++) {
    FMMGridLocate(patch->grid, PatchGlobalNode(patch, balances->flux.share[i].index), x);
    balances->flux.share[i].index = FMMRavel(patch->grid->extent, x);
  }

  PetscCall(FMMAllreduce(&balances->total, 1, MPIU_INT, MPI_SUM, patch->grid->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* If they get their balances, what is left of the model's sensitivity is that an error of the potential has the more energy, the better the
   material conducts. */
PetscErrorCode ModelBalanceInclusions(Model *model, const ModelJumps *jumps)
{
  Inclusions found     = {model, jumps->size, jumps->middle, NULL, {0}};
  PetscBool  symmetric = PETSC_TRUE;

  PetscFunctionBegin;
  if (model->contrast >= LEAST_CONTRAST && jumps->any) {
    PetscCall(PetscMalloc1(model->patch->size, &found.label));
    PetscCall(LabelCores(&found, jumps->weakest));
    PetscCall(Grow(&found));
    PetscCall(LeaveOut(&found, jumps->ground));
    PetscCall(IsSymmetric(&found, &symmetric));
    if (symmetric) PetscCall(MakeBalances(&found, &model->rows->balances));
    PetscCall(PetscFree(found.label));
  }
  if (symmetric && (jumps->any || model->contrast < LEAST_CONTRAST))
    model->sensitivity *= sqrt(1 + (model->contrast - 1) / BALANCED_CONTRAST) / model->contrast;
  PetscFunctionReturn(PETSC_SUCCESS);
}
