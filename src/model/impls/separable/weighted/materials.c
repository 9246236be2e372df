/* The cuts between the materials, the links across them, and the pieces. */
#include "fmm/util/keyset.h"
#include "model/impls/separable/separable.h"

/* A cut keeps at least this many octaves from either side of its jumps, since the nodes beside a jump lie a little within it. */
#define MARGIN 2

/* A node is near a cut if its root is within this factor. */
#define NEAR 1.7F

/* The fewest cuts that lie within all the jumps. Each is a root of the coefficient. Returns their number. */
static PetscInt FindCuts(const int jump[OCTAVES], float cut[])
{
  PetscInt cuts = 0;

  for (int first = 0; cuts + 2 < MOST_MATERIALS; cuts++) {
    int top = OCTAVES, bottom = first;

    for (int from = first; from < OCTAVES; from++) top = PetscMin(top, jump[from]);
    if (top == OCTAVES) break;
    for (; first < top - 2 * MARGIN; first++) bottom = jump[first] < OCTAVES ? first : bottom;
    cut[cuts] = (float)exp2((bottom + 1 + top - OCTAVES) / 4.0);
  }
  return cuts;
}

/* Keeps the cuts that part the nodes, and do not run through the midst of them as in a rough field. */
static PetscErrorCode KeepClearCuts(const Model *model, const float root[], float cut[], PetscInt *cuts)
{
  PetscInt count[MOST_MATERIALS][3] = {{0}}, given = *cuts; /* the nodes well below each cut, near it, and well above */

  PetscFunctionBegin;
  for (PetscInt c = 0; c < given; c++) {
    for (PetscInt i = 0; i < model->grid->nodes; i++) {
      count[c][0] += root[i] > 0 && NEAR * root[i] < cut[c];
      count[c][1] += NEAR * root[i] >= cut[c] && root[i] <= NEAR * cut[c];
      count[c][2] += root[i] > NEAR * cut[c];
    }
  }
  PetscCall(FMMAllreduce(count, 3 * (PetscMPIInt)given, MPIU_INT, MPI_SUM, model->grid->comm));
  *cuts = 0;
  for (PetscInt c = 0; c < given; c++)
    if (2 * count[c][1] < PetscMin(count[c][0], count[c][2])) cut[(*cuts)++] = cut[c];
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* In the units of L. */
static double LinkOf(const Model *model, PetscInt node, const MatrixCursor *at)
{
  return -PetscRealPart(model->weight[node] * at->value);
}

/* Marks the nodes that have a link to a poorer material or to a solid, and sums the links to better ones. The plain rows get their
   sinks, which the walk has passed over. */
static PetscErrorCode FindRims(Separable *separable)
{
  Model               *model                  = &separable->model;
  Variation           *variation              = &separable->variation;
  const unsigned char *material               = variation->material;
  int                  inside[MOST_MATERIALS] = {0};

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(model->grid->nodes + 1, &variation->uphill));
  for (Site site = {.node = -1}; PatchNext(model->patch, &site);) {
    const PetscInt i      = site.node;
    double         uphill = 0;

    if (model->role[i] & FIXED) continue;
    if (model->role[i] & PLAIN) variation->sink[i] = (float)FitSinkAt(&separable->fit, site.x);
    for (MatrixCursor at = PatchRow(model->patch, model->field, i); PatchNextEntry(model->patch, &at);) {
      if (material[at.node] > material[i]) uphill += LinkOf(model, i, &at);
      else if (material[at.node] < material[i]) model->role[i] |= RIM;
    }
    if (uphill == 0) inside[material[i]] = 1;
    else variation->uphill[i] = (float)(uphill / FitMassAt(&separable->fit, site.x));
  }
  PetscCall(FMMAllreduce(inside, MOST_MATERIALS, MPI_INT, MPI_MAX, model->grid->comm));
  for (PetscInt m = 0; m + 1 < variation->materials; m++) variation->thin[m] = (PetscBool)!inside[m];
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The links to the planes outside the box are part of the sink already. */
static double Leaving(const Separable *separable, PetscInt node, PetscInt cut)
{
  const Model *model   = &separable->model;
  double       leaving = separable->variation.sink[node];

  if (!(model->role[node] & RIM)) return leaving;
  for (MatrixCursor at = PatchRow(model->patch, model->field, node); PatchNextEntry(model->patch, &at);)
    if (separable->variation.material[at.node] <= cut && !(model->role[at.node] & TRIMMED)) leaving += LinkOf(model, node, &at);
  return leaving;
}

/* `label` is one more than the first node of each one's piece, and zero for none. */
static PetscErrorCode ListRuns(const Model *model, const PetscReal label[], FMMKeySet *labels, Pieces *pieces)
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < model->grid->nodes; i++) pieces->runs += label[i] > 0 && (!i || label[i] != label[i - 1]);
  PetscCall(PetscCalloc1(pieces->runs, &pieces->run));
  for (PetscInt i = 0, r = -1; i < model->grid->nodes; i++) {
    if (label[i] == 0) continue;
    if (!i || label[i] != label[i - 1]) {
      pieces->run[++r].first = i;
      PetscCall(FMMKeySetAdd(labels, (PetscInt)label[i] - 1, &pieces->run[r].piece));
    }
    pieces->run[r].count++;
    pieces->total += (PetscInt)label[i] - 1 == PatchGlobalNode(model->patch, i);
  }
  pieces->count = labels->count;
  PetscCall(FMMAllreduce(&pieces->total, 1, MPIU_INT, MPI_SUM, model->grid->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FindPieces(Separable *separable, PetscInt cut, Pieces *pieces)
{
  const Model *model  = &separable->model;
  FMMKeySet    labels = {0};
  PetscReal   *label;

  PetscFunctionBegin;
  PetscCall(FMMMallocMapped(model->patch->size + 1, &label));
  for (PetscInt i = 0; i < model->grid->nodes; i++)
    label[i] = separable->variation.material[i] > cut ? 1 + (PetscReal)PatchGlobalNode(model->patch, i) : 0;
  PetscCall(ModelSpreadLeast(model, 0, label));
  PetscCall(ListRuns(model, label, &labels, pieces));
  PetscCall(PetscFree(label));
  PetscCall(FMMTallySetUp(model->grid, labels.count, labels.key, &pieces->tally));
  PetscCall(FMMKeySetReset(&labels));
  PetscCall(PetscCalloc2(pieces->count, &pieces->inverse, pieces->count, &pieces->level));
  for (const PieceRun *run = pieces->run; run < pieces->run + pieces->runs; run++)
    for (PetscInt i = run->first; i < run->first + run->count; i++) pieces->inverse[run->piece] += Leaving(separable, i, cut);
  PetscCall(FMMTallySum(&pieces->tally, pieces->inverse));
  for (PetscInt p = 0; p < pieces->count; p++) pieces->inverse[p] = PetscRealPart(pieces->inverse[p]) > 0 ? 1 / pieces->inverse[p] : 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FindMaterials(Model *model)
{
  Separable *separable = (Separable *)model;
  Variation *variation = &separable->variation;
  /* A reaction lets solids close a chamber off, which then floats. So they count as a poorest material, which needs no sum. */
  const PetscInt chambers                = separable->tally.solid > 0 && 2 * separable->tally.held > (double)model->free;
  float          cut[MOST_MATERIALS - 1] = {0};
  PetscInt       cuts                    = FindCuts(variation->jump, cut + chambers);

  PetscFunctionBegin;
  if (cuts) PetscCall(KeepClearCuts(model, variation->root, cut + chambers, &cuts));
  variation->materials = 1 + chambers + cuts;
  if (variation->materials == 1) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscCalloc1(model->patch->size + 1, &variation->material));
  for (PetscInt m = 0; m + 1 < variation->materials; m++)
    for (PetscInt i = 0; i < model->grid->nodes; i++) variation->material[i] += variation->root[i] > cut[m];
  PetscCall(PatchUpdate(model->patch, MPI_UNSIGNED_CHAR, 1, variation->material));
  PetscCall(FindRims(separable));
  for (PetscInt m = 0; m + 1 < variation->materials; m++) {
    PetscCall(FindPieces(separable, m, &variation->pieces[m]));
    variation->pieceCount += variation->pieces[m].total;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PiecesReset(Pieces *pieces)
{
  PetscFunctionBegin;
  PetscCall(PetscFree(pieces->run));
  PetscCall(PetscFree2(pieces->inverse, pieces->level));
  PetscCall(FMMTallyReset(&pieces->tally));
  *pieces = (Pieces){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}
