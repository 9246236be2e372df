/* The factors of the approximate inverse. Neighbourhoods that are translates share their weights, so a plane face costs a
   handful of small solves. A term lives on the owner of its cell, and reaches its rows through a star forest. */
#include "bem/inverse.h"
#include "bem/cells.h"
#include "fmm/route.h"
#include <petscblaslapack.h>

/* Rows in one term: its own and its nearest earlier ones. */
#define SUPPORT 12

typedef struct {
  PetscScalar left[SUPPORT], right[SUPPORT]; /* l and u */
  int         pick[SUPPORT];                 /* their rows, within the neighbourhood */
} Weights;

typedef struct {
  int weights;
  int row[SUPPORT]; /* this rank's rows, then the ghosts */
} Term;

struct BEMInverse {
  PetscInt     rows, ghosts, terms, distinct;
  Term        *term;
  Weights     *weights;
  PetscSF      forest; /* from rows to ghosts */
  PetscScalar *in, *out;
};

/* The weights already found for a neighbourhood. */
typedef struct {
  uint64_t signature;
  PetscInt count, first;
  Weights *weights;
} Memo;

#define MEMOS 4096

typedef struct {
  BEMInverse     *inverse;
  const FMMGreen *green;
  BEMCells        cells;
  FMMKeySet       ghosts;
  PetscSegBuffer  terms, weights;
  Memo           *memo;
} Builder;

static PetscScalar EntryOfK(const Builder *builder, const BEMRow *row, const BEMRow *column)
{
  const BEMRows *rows = builder->cells.rows;
  const PetscInt x = row->x[0] - column->x[0], y = row->x[1] - column->x[1], z = row->x[2] - column->x[2];
  PetscScalar    sum = rows->singular ? 1 / (PetscReal)rows->total : 0;

  for (const BEMEntry *e = row->entry; e < row->entry + row->entries; e++)
    sum += e->value * FMMGreenEvaluate(builder->green, x + e->offset[0], y + e->offset[1], z + e->offset[2]);
  return sum;
}

/* The first row and column of the inverse of K on n picked rows. Fails if those are singular, or the first is lost in them. */
static PetscErrorCode InvertLocally(const Builder *builder, const BEMRow *const row[], PetscInt n, Weights *w, PetscBool *solved)
{
  const PetscBLASInt size = (PetscBLASInt)n, one = 1;
  PetscScalar        K[SUPPORT * SUPPORT], corner;
  PetscBLASInt       pivot[SUPPORT], info;

  PetscFunctionBegin;
  for (PetscInt j = 0; j < n; j++)
    for (PetscInt i = 0; i < n; i++) K[j * n + i] = EntryOfK(builder, row[w->pick[i]], row[w->pick[j]]);
  for (PetscInt i = 0; i < SUPPORT; i++) w->left[i] = w->right[i] = i == 0;
  PetscCallBLAS("LAPACKgetrf", LAPACKgetrf_(&size, &size, K, &size, pivot, &info));
  *solved = (PetscBool)!info;
  if (!*solved) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCallBLAS("LAPACKgetrs", LAPACKgetrs_("N", &size, &one, K, &size, pivot, w->right, &size, &info));
  PetscCallBLAS("LAPACKgetrs", LAPACKgetrs_("T", &size, &one, K, &size, pivot, w->left, &size, &info));
  corner  = w->right[0];
  *solved = (PetscBool)(PetscAbsScalar(corner) > 1e-6 && PetscAbsScalar(corner) < 1e10);
  for (PetscInt i = 0; i < n && *solved; i++) w->left[i] /= corner;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* w->pick lists the term's own row and n - 1 others. The farthest are dropped until the local problem is sound. */
static PetscErrorCode FindWeights(const Builder *builder, const BEMRow *const row[], PetscInt n, Weights *w)
{
  PetscBool solved = PETSC_FALSE;

  PetscFunctionBegin;
  for (PetscInt i = n; i < SUPPORT; i++) w->pick[i] = w->pick[0];
  for (; n > 0 && !solved; n--) PetscCall(InvertLocally(builder, row, n, w, &solved));
  if (!solved) w->left[0] = w->right[0] = 1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AddTerm(Builder *builder, const BEMRow *const row[], PetscInt number, const Weights *w)
{
  const BEMRows *rows = builder->cells.rows;
  Term          *term;

  PetscFunctionBegin;
  PetscCall(PetscSegBufferGet(builder->terms, 1, &term));
  builder->inverse->terms++;
  term->weights = (int)number;
  for (PetscInt i = 0; i < SUPPORT; i++) {
    PetscInt local = row[w->pick[i]]->index - rows->first;

    if (local < 0 || local >= rows->count) {
      PetscCall(FMMKeySetAdd(&builder->ghosts, local + rows->first, &local));
      local += rows->count;
    }
    term->row[i] = (int)local;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The terms of a cell's final rows: all its members but the first. */
static PetscErrorCode AddCell(Builder *builder, const BEMNeighbourhood *around)
{
  Memo *memo = &builder->memo[around->signature % MEMOS];

  PetscFunctionBegin;
  if (memo->signature != around->signature || memo->count != around->count) {
    *memo = (Memo){around->signature, around->count, builder->inverse->distinct, NULL};
    PetscCall(PetscSegBufferGet(builder->weights, (size_t)around->members - 1, &memo->weights));
    builder->inverse->distinct += around->members - 1;
    for (PetscInt m = 1; m < around->members; m++) {
      Weights *w = &memo->weights[m - 1];

      w->pick[0] = (int)m;
      PetscCall(FindWeights(builder, around->row, 1 + BEMCellsNearestEarlier(&builder->cells, around, m, SUPPORT - 1, w->pick + 1), w));
    }
  }
  for (PetscInt m = 0; m < around->members - 1; m++) PetscCall(AddTerm(builder, around->row, memo->first + m, &memo->weights[m]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AddAllTerms(Builder *builder)
{
  BEMCells        *cells = &builder->cells;
  BEMNeighbourhood around;
  PetscBool        coarsened;
  Weights         *w;

  PetscFunctionBegin;
  for (;;) {
    PetscCall(BEMCellsCoarsen(cells, &coarsened));
    if (!coarsened) break;
    PetscCall(PetscArrayzero(builder->memo, MEMOS));
    for (PetscInt c = 0; c < cells->cells.count; c++)
      if (BEMCellsGetNeighbourhood(cells, c, &around)) PetscCall(AddCell(builder, &around));
  }
  if (!cells->actives) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscSegBufferGet(builder->weights, 1, &w));
  w->pick[0] = 0;
  PetscCall(FindWeights(builder, cells->active, 1, w));
  PetscCall(AddTerm(builder, cells->active, builder->inverse->distinct++, w));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ConnectGhosts(MPI_Comm comm, const FMMKeySet *ghosts, BEMInverse *inverse)
{
  PetscFunctionBegin;
  inverse->ghosts = ghosts->count;
  PetscCall(FMMStarForestCreateGlobal(comm, inverse->rows, ghosts->count, ghosts->key, &inverse->forest));
  PetscCall(PetscMalloc2(inverse->rows + inverse->ghosts + 1, &inverse->in, inverse->rows + inverse->ghosts + 1, &inverse->out));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. */
PetscErrorCode BEMInverseCreate(const FMMGrid *grid, const FMMGreen *green, const BEMRows *rows, BEMInverse **inverse)
{
  Builder builder = {.green = green};

  PetscFunctionBegin;
  PetscCall(PetscNew(inverse));
  builder.inverse       = *inverse;
  builder.inverse->rows = rows->count;
  PetscCall(BEMCellsInitialize(grid, &green->stencil, rows, &builder.cells));
  PetscCall(FMMKeySetInitialize(&builder.ghosts));
  PetscCall(PetscSegBufferCreate(sizeof(Term), (size_t)rows->count + 1, &builder.terms));
  PetscCall(PetscSegBufferCreate(sizeof(Weights), 256, &builder.weights));
  PetscCall(PetscMalloc1(MEMOS, &builder.memo));
  PetscCall(PetscFPTrapPush(PETSC_FP_TRAP_OFF));
  PetscCall(AddAllTerms(&builder));
  PetscCall(PetscFPTrapPop());
  PetscCall(PetscSegBufferExtractAlloc(builder.terms, &builder.inverse->term));
  PetscCall(PetscSegBufferExtractAlloc(builder.weights, &builder.inverse->weights));
  PetscCall(ConnectGhosts(grid->comm, &builder.ghosts, builder.inverse));
  PetscCall(PetscFree(builder.memo));
  PetscCall(PetscSegBufferDestroy(&builder.terms));
  PetscCall(PetscSegBufferDestroy(&builder.weights));
  PetscCall(FMMKeySetReset(&builder.ghosts));
  PetscCall(BEMCellsReset(&builder.cells));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void SumTerms(const BEMInverse *inverse, PetscBool transpose, const PetscScalar *restrict in, PetscScalar *restrict out)
{
  for (const Term *term = inverse->term; term < inverse->term + inverse->terms; term++) {
    const Weights     *w    = &inverse->weights[term->weights];
    const PetscScalar *left = transpose ? w->right : w->left, *right = transpose ? w->left : w->right;
    PetscScalar        sum = 0;

    for (int i = 0; i < SUPPORT; i++) sum += left[i] * in[term->row[i]];
    for (int i = 0; i < SUPPORT; i++) out[term->row[i]] += right[i] * sum;
  }
}

PetscErrorCode BEMInverseApply(const BEMInverse *inverse, PetscBool transpose, Vec x, Vec y)
{
  const PetscInt     n = inverse->rows;
  const PetscScalar *from;
  PetscScalar       *to;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(x, &from));
  PetscCall(PetscSFBcastBegin(inverse->forest, MPIU_SCALAR, from, inverse->in + n, MPI_REPLACE));
  PetscCall(PetscArraycpy(inverse->in, from, n));
  PetscCall(PetscArrayzero(inverse->out, n + inverse->ghosts));
  PetscCall(PetscSFBcastEnd(inverse->forest, MPIU_SCALAR, from, inverse->in + n, MPI_REPLACE));
  PetscCall(VecRestoreArrayRead(x, &from));
  SumTerms(inverse, transpose, inverse->in, inverse->out);
  PetscCall(VecGetArrayWrite(y, &to));
  PetscCall(PetscArraycpy(to, inverse->out, n));
  PetscCall(PetscSFReduceBegin(inverse->forest, MPIU_SCALAR, inverse->out + n, to, MPIU_SUM));
  PetscCall(PetscSFReduceEnd(inverse->forest, MPIU_SCALAR, inverse->out + n, to, MPIU_SUM));
  PetscCall(VecRestoreArrayWrite(y, &to));
  PetscCall(PetscLogFlops(4.0 * SUPPORT * (double)inverse->terms));
  PetscFunctionReturn(PETSC_SUCCESS);
}

size_t BEMInverseMemory(const BEMInverse *inverse)
{
  return (size_t)inverse->terms * sizeof(Term) + (size_t)inverse->distinct * sizeof(Weights) +
         2 * (size_t)(inverse->rows + inverse->ghosts) * sizeof(PetscScalar);
}

PetscErrorCode BEMInverseDestroy(BEMInverse **inverse)
{
  PetscFunctionBegin;
  if (!*inverse) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscFree((*inverse)->term));
  PetscCall(PetscFree((*inverse)->weights));
  PetscCall(PetscFree2((*inverse)->in, (*inverse)->out));
  PetscCall(PetscSFDestroy(&(*inverse)->forest));
  PetscCall(PetscFree(*inverse));
  PetscFunctionReturn(PETSC_SUCCESS);
}
