/* Storage and comparison of boundary rows. */
#include "bem/rows.h"

PetscErrorCode BEMRowsCreate(BEMRows **rows)
{
  PetscFunctionBegin;
  PetscCall(PetscNew(rows));
  PetscCall(PetscSegBufferCreate(1, 1 << 16, &(*rows)->storage));
  PetscCall(PetscSegBufferCreate(sizeof(BEMRow *), 1 << 10, &(*rows)->list));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Values that agree to about seven digits hash alike. */
static uint64_t HashValue(uint64_t hash, PetscReal value)
{
  return BEMHash(hash, (int64_t)(PetscClipInterval(value, -1e11, 1e11) * 12345678.9));
}

static uint64_t HashScalar(uint64_t hash, PetscScalar value)
{
  return HashValue(HashValue(hash, PetscRealPart(value)), PetscImaginaryPart(value));
}

static PetscErrorCode Append(BEMRows *rows, const BEMRow *head, const BEMEntry entry[])
{
  BEMRow *row, **listed;

  PetscFunctionBegin;
  PetscCall(PetscSegBufferGet(rows->storage, BEMRowBytes(head->entries), &row));
  PetscCall(PetscSegBufferGet(rows->list, 1, &listed));
  *listed    = row;
  *row       = *head;
  row->shape = HashScalar(row->absorbs, row->fade);
  for (PetscInt e = 0; e < row->entries; e++) {
    row->entry[e] = entry[e];
    row->shape    = BEMHashOffset(row->shape, entry[e].offset[0], entry[e].offset[1], entry[e].offset[2]);
    row->shape    = HashScalar(row->shape, entry[e].value);
  }
  rows->count++;
  rows->bytes += BEMRowBytes(row->entries);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BEMRowsAppend(BEMRows *rows, const PetscInt x[3], PetscInt node, PetscBool absorbs, PetscInt entries, const BEMEntry entry[])
{
  return Append(rows, &(BEMRow){.x = {x[0], x[1], x[2]}, .node = node, .entries = entries, .absorbs = absorbs}, entry);
}

PetscErrorCode BEMRowsAppendFading(BEMRows *rows, const PetscInt x[3], PetscInt node, PetscScalar fade, PetscInt entries,
                                   const BEMEntry entry[])
{
  return Append(rows, &(BEMRow){.x = {x[0], x[1], x[2]}, .node = node, .entries = entries, .fade = fade}, entry);
}

/* A row feels the potential if its entries nearby do not sum to those of L. Charges all over the boundary then outweigh its own, unless
   the difference is below about one over the side of the grid. In a cavity distant charges matter to every row. */
static PetscBool Feels(const FMMGrid *grid, const BEMRows *rows, const BEMRow *row)
{
  const PetscInt *extent = grid->extent;
  PetscScalar     sum    = -rows->shift;

  for (const BEMEntry *e = row->entry; e < row->entry + row->entries; e++)
    if (!BEMWraps(grid, 0, e->offset[0]) && !BEMWraps(grid, 1, e->offset[1]) && !BEMWraps(grid, 2, e->offset[2])) sum += e->value;
  return (PetscBool)(rows->cavity || row->absorbs ||
                     PetscAbsScalar(sum) * (double)PetscMax(extent[0], PetscMax(extent[1], extent[2])) > 0.5);
}

/* Collective; follows the last BEMRowsAppend(). An axis is taken for periodic if some entry reaches
   over more than half of it. */
PetscErrorCode BEMRowsAssemble(const FMMGrid *grid, BEMRows *rows)
{
  PetscInt most[3] = {0}; /* the reach along each axis */

  PetscFunctionBegin;
  PetscCallMPI(MPI_Allreduce(&rows->count, &rows->total, 1, MPIU_INT, MPI_SUM, grid->comm));
  PetscCall(PetscSegBufferExtractInPlace(rows->list, &rows->row));
  for (PetscInt i = 0; i < rows->count; i++) {
    BEMRow *row = rows->row[i];

    row->feels = Feels(grid, rows, row);
    for (PetscInt e = 0; e < row->entries; e++)
      for (PetscInt a = 0; a < 3; a++) most[a] = PetscMax(most[a], PetscAbsInt(row->entry[e].offset[a]));
  }
  PetscCall(FMMAllreduce(most, 3, MPIU_INT, MPI_MAX, grid->comm));
  for (PetscInt a = 0; a < 3; a++) rows->periodic[a] = BEMWraps(grid, a, most[a]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

double BEMEntriesStretch(PetscInt n, const BEMEntry entry[])
{
  FMMComplex link[3] = {0};
  double     most    = 0;

  for (PetscInt e = 0; e < n && PetscDefined(USE_COMPLEX); e++)
    for (PetscInt a = 0; a < 3; a++) link[a] += entry[e].offset[a] ? entry[e].value : 0;
  for (PetscInt a = 1; a < 3; a++)
    if (cimag(link[a] * conj(link[0])) != 0) most = fmax(most, fabs(carg(link[a] * conj(link[0]))));
  return most;
}

PetscBool BEMRowsHaveNegativeSum(const BEMRows *rows)
{
  for (PetscInt i = 0; i < rows->count; i++) {
    PetscScalar sum = 0, diagonal = 0;

    for (const BEMEntry *e = rows->row[i]->entry; e < rows->row[i]->entry + rows->row[i]->entries; e++) {
      sum += e->value;
      if (!e->offset[0] && !e->offset[1] && !e->offset[2]) diagonal = e->value;
    }
    if (PetscRealPart(sum * PetscConj(diagonal)) < -1e-12 * PetscSqr(PetscAbsScalar(diagonal))) return PETSC_TRUE;
  }
  return PETSC_FALSE;
}

/* Given equal rows, the sources of the inclusions settle the rest. */
static PetscBool BalancesEqual(const BEMBalances *a, const BEMBalances *b)
{
  if (a->total != b->total || a->sources.count != b->sources.count) return PETSC_FALSE;
  for (PetscInt i = 0; i < a->sources.count; i++) {
    const BEMShare s = a->sources.share[i], t = b->sources.share[i];

    if (s.inclusion != t.inclusion || s.index != t.index || PetscAbsScalar(s.value - t.value) > 1e-14 * PetscAbsScalar(s.value))
      return PETSC_FALSE;
  }
  return PETSC_TRUE;
}

static PetscBool RowEqual(const BEMRow *a, const BEMRow *b)
{
  if (a->node != b->node || a->entries != b->entries || a->absorbs != b->absorbs || a->fade != b->fade) return PETSC_FALSE;
  for (const BEMEntry *e = a->entry, *f = b->entry; e < a->entry + a->entries; e++, f++)
    if (memcmp(e->offset, f->offset, sizeof(e->offset)) != 0 || PetscAbsScalar(e->value - f->value) > 1e-14) return PETSC_FALSE;
  return PETSC_TRUE;
}

/* Collective. Equality to rounding, of rows on one grid. */
PetscErrorCode BEMRowsEqual(MPI_Comm comm, const BEMRows *a, const BEMRows *b, PetscBool *equal)
{
  int same = a->count == b->count && a->singular == b->singular && BalancesEqual(&a->balances, &b->balances);

  PetscFunctionBegin;
  for (PetscInt i = 0; i < a->count && same; i++) same = (int)RowEqual(a->row[i], b->row[i]);
  PetscCall(FMMAllreduce(&same, 1, MPI_INT, MPI_MIN, comm));
  *equal = (PetscBool)same;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BEMRowsDestroy(BEMRows **rows)
{
  PetscFunctionBegin;
  if (!*rows) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(BEMBalancesReset(&(*rows)->balances));
  PetscCall(PetscSegBufferDestroy(&(*rows)->storage));
  PetscCall(PetscSegBufferDestroy(&(*rows)->list));
  PetscCall(PetscFree(*rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}
