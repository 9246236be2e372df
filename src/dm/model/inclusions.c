/* The core of an inclusion is a component of the nodes whose diagonals are above the geometric mean of the least and the greatest. A jump
   that does not cross that level is at most the square root of the contrast. A core then grows down the slope of a smeared interface. */
#include "dm/model/inclusions.h"
#include "dm/model/components.h"

/* Below this contrast an inclusion leaves K no eigenvalue that is worth lifting. */
#define LEAST_CONTRAST 8

/* A core grows by at most so many layers of boundary rows, each with diagonals this much less than the last. */
#define GROWTH 2
#define SLOPE  1.1

/* The preconditioner of K about doubles an even charge on an interface, so this lifts the eigenvalue to about 1. */
#define LIFT 0.5

/* The usual tolerance of the FMM bears this much contrast. More makes cheaper sums and more outer iterations; see the drops of
   `make bench`. */
#define CONTRAST_BORNE 30

typedef struct {
  const Scan *scan;
  BEMRows    *rows;
  PetscInt   *label; /* over the patch */
  FMMKeySet   labels;
} Survey;

static PetscBool IsCore(const Scan *scan, PetscInt node)
{
  return (PetscBool)(!(scan->kind[node] & FIXED) && PetscAbsScalar(scan->diagonal[node]) > scan->middle);
}

static PetscErrorCode LabelCores(const Survey *survey)
{
  const Scan *scan    = survey->scan;
  PetscReal   weakest = 1;

  PetscFunctionBegin;
  for (PetscInt o = 0; o < OFFSETS; o++) weakest = scan->entry[o] != 0 ? PetscMin(weakest, PetscAbsScalar(scan->entry[o])) : weakest;
  for (PetscInt i = 0; i < scan->patch->grid->nodes; i++) survey->label[i] = IsCore(scan, i) ? 0 : NO_LABEL;
  PetscCall(ScanLabelComponents(scan, scan->middle * weakest / 4, survey->label));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The label of the neighbour up the slope to which a node has its strongest link. */
static PetscInt LabelAbove(const Survey *survey, PetscInt node)
{
  const Scan *scan      = survey->scan;
  PetscReal   strongest = 0;
  PetscInt    label     = NO_LABEL, other;
  PetscScalar value;

  for (PatchCursor at = PatchFirstEntry(scan->patch, scan->model->field, node); PatchNextEntry(scan->patch, &at, &other, &value);) {
    if (survey->label[other] == NO_LABEL || PetscAbsScalar(value) <= strongest) continue;
    if (PetscAbsScalar(scan->diagonal[other]) < SLOPE * PetscAbsScalar(scan->diagonal[node])) continue;
    strongest = PetscAbsScalar(value);
    label     = survey->label[other];
  }
  return label;
}

static PetscErrorCode Grow(const Survey *survey)
{
  const BEMRows *rows = survey->rows;
  PetscInt      *grown;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(rows->count, &grown));
  for (PetscInt layer = 0; layer < GROWTH; layer++) {
    for (PetscInt i = 0; i < rows->count; i++) {
      const PetscInt node = rows->row[i]->node;

      grown[i] = survey->label[node] != NO_LABEL || (survey->scan->kind[node] & FIXED) ? survey->label[node] : LabelAbove(survey, node);
    }
    for (PetscInt i = 0; i < rows->count; i++) survey->label[rows->row[i]->node] = grown[i];
    PetscCall(PatchUpdate(survey->scan->patch, MPIU_INT, sizeof(PetscInt), survey->label));
  }
  PetscCall(PetscFree(grown));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* F is read from the rows, as the transpose of A S. That needs A to be symmetric as far as S shows. */
static PetscErrorCode IsSymmetric(const Survey *survey, int *symmetric)
{
  const Scan    *scan = survey->scan;
  const PetscInt n    = scan->patch->grid->nodes;
  PetscScalar   *S, *AS, *SA;

  PetscFunctionBegin;
  PetscCall(PetscMalloc3(n, &S, n, &AS, n, &SA));
  for (PetscInt i = 0; i < n; i++) S[i] = survey->label[i] != NO_LABEL;
  PetscCall(MatrixMultiplyField(scan->patch->matrix, scan->model->field, scan->patch->fields, PETSC_FALSE, S, AS));
  PetscCall(MatrixMultiplyField(scan->patch->matrix, scan->model->field, scan->patch->fields, PETSC_TRUE, S, SA));
  *symmetric = 1;
  for (PetscInt i = 0; i < n; i++)
    if (!(scan->kind[i] & FIXED) && PetscAbsScalar(AS[i] - SA[i]) > 100 * ZERO_SUM * PetscAbsScalar(scan->diagonal[i])) *symmetric = 0;
  PetscCall(FMMAllreduce(symmetric, 1, MPI_INT, MPI_MIN, scan->patch->grid->comm));
  PetscCall(PetscFree3(S, AS, SA));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Append(Survey *survey, PetscInt label, PetscInt index, PetscScalar value, PetscSegBuffer list)
{
  BEMShare *share;

  PetscFunctionBeginHot;
  PetscCall(PetscSegBufferGet(list, 1, &share));
  *share = (BEMShare){0, index, value};
  PetscCall(FMMKeySetAdd(&survey->labels, label, &share->inclusion));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The entries of A S in one row. */
static PetscErrorCode AppendFluxes(Survey *survey, PetscInt node, PetscSegBuffer list)
{
  const Scan *scan = survey->scan;
  PetscInt    label[BEM_MAX_ENTRIES + OFFSETS], n = 0, other;
  PetscScalar sum[BEM_MAX_ENTRIES + OFFSETS], value;

  PetscFunctionBeginHot;
  for (PatchCursor at = PatchFirstEntry(scan->patch, scan->model->field, node); PatchNextEntry(scan->patch, &at, &other, &value);) {
    PetscInt j = 0;

    if (survey->label[other] == NO_LABEL) continue;
    while (j < n && label[j] != survey->label[other]) j++;
    sum[j]   = value + (j < n ? sum[j] : 0);
    label[j] = survey->label[other];
    n        = PetscMax(n, j + 1);
  }
  for (PetscInt j = 0; j < n; j++)
    if (PetscAbsScalar(sum[j]) > ZERO_SUM * PetscAbsScalar(scan->diagonal[node])) PetscCall(Append(survey, label[j], node, sum[j], list));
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
static PetscErrorCode ListShares(Survey *survey, BEMBalances *balances)
{
  const Scan    *scan = survey->scan;
  PetscSegBuffer list[3];

  PetscFunctionBegin;
  for (int l = 0; l < 3; l++) PetscCall(PetscSegBufferCreate(sizeof(BEMShare), 1024, &list[l]));
  for (PetscInt i = 0; i < scan->patch->grid->nodes; i++) {
    if (survey->label[i] != NO_LABEL) PetscCall(Append(survey, survey->label[i], i, scan->diagonal[i], list[0]));
    if (!(scan->kind[i] & FIXED)) PetscCall(AppendFluxes(survey, i, list[1]));
  }
  for (PetscInt i = 0; i < survey->rows->count; i++)
    if (IsCore(scan, survey->rows->row[i]->node)) PetscCall(Append(survey, survey->label[survey->rows->row[i]->node], i, 1, list[2]));
  PetscCall(Store(&list[0], &balances->sources));
  PetscCall(Store(&list[1], &balances->flux));
  PetscCall(Store(&list[2], &balances->rows));
  balances->count = survey->labels.count;
  PetscCall(PetscMalloc1(balances->count, &balances->sum));
  PetscCall(FMMTallySetUp(scan->patch->grid, balances->count, survey->labels.key, &balances->tally));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* By Gauss's law the flux out of an inclusion is its charge times the diagonal outside it. That diagonal is the conductance of all that
   holds the inclusion, over the same for L. U spreads the charge evenly over the rows of the core. */
static PetscErrorCode ScaleRows(const Survey *survey, const BEMBalances *balances)
{
  const PetscInt n = balances->count;
  PetscScalar   *conductance, *ofL, *rows;

  PetscFunctionBegin;
  PetscCall(PetscCalloc3(n, &conductance, n, &ofL, n, &rows));
  for (PetscInt i = 0; i < balances->flux.count; i++) {
    const BEMShare s = balances->flux.share[i];

    if (survey->label[s.index] == survey->labels.key[s.inclusion]) conductance[s.inclusion] += s.value;
    else ofL[s.inclusion] -= s.value / survey->scan->diagonal[s.index];
  }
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

static PetscErrorCode MakeBalances(Survey *survey, BEMBalances *balances)
{
  const Patch *patch = survey->scan->patch;

  PetscFunctionBegin;
  PetscCall(ListShares(survey, balances));
  PetscCall(ScaleRows(survey, balances));
  PetscCall(FMMKeySetReset(&survey->labels));
  for (PetscInt i = 0, x[3]; i < balances->flux.count; i++) {
    FMMGridLocate(patch->grid, PatchGlobalNode(patch, balances->flux.share[i].index), x);
    balances->flux.share[i].index = FMMRavel(patch->grid->extent, x);
  }
  for (PetscInt i = 0; i < patch->grid->nodes; i++) balances->total += survey->label[i] == PatchGlobalNode(patch, i);
  PetscCall(FMMAllreduce(&balances->total, 1, MPIU_INT, MPI_SUM, patch->grid->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With a shift in L the sum of an inclusion's rows would reach all its nodes. And the balance is one of A, so the model must be exact. */
PetscErrorCode ScanBalanceInclusions(const Scan *scan, BEMRows *rows)
{
  Survey survey    = {scan, rows, NULL, {0}};
  int    symmetric = 1;

  PetscFunctionBegin;
  if (scan->model->approximated || FMMStencilSymbol(&scan->model->stencil, 0) != 0) PetscFunctionReturn(PETSC_SUCCESS);
  if (scan->contrast >= LEAST_CONTRAST && scan->irregular) {
    PetscCall(PetscMalloc1(scan->patch->size, &survey.label));
    PetscCall(LabelCores(&survey));
    PetscCall(Grow(&survey));
    PetscCall(IsSymmetric(&survey, &symmetric));
    if (symmetric) PetscCall(MakeBalances(&survey, &rows->balances));
    PetscCall(PetscFree(survey.label));
  }
  /* What is left is that an error of the potential has the more energy, the better the material conducts. */
  if (symmetric && (scan->irregular || scan->contrast < LEAST_CONTRAST))
    scan->model->sensitivity *= sqrt(1 + (scan->contrast - 1) / CONTRAST_BORNE) / scan->contrast;
  PetscFunctionReturn(PETSC_SUCCESS);
}
