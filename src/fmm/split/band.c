/* Storage, transposition and packing of banded matrices. */
#include "fmm/split/band.h"

/* Smaller entries are dropped: their products would be subnormal in single precision, which is slow. */
#define NEGLIGIBLE 1e-25

static void PlaceArrays(FMMBand *band)
{
  band->value = (double *)band->storage.data;
  band->first = (PetscInt *)(band->value + band->rows * band->width);
}

PetscErrorCode FMMBandAllocate(PetscInt rows, PetscInt width, FMMBand *band)
{
  PetscFunctionBegin;
  *band = (FMMBand){.rows = rows, .width = width};
  PetscCall(FMMBufferResizeToZeros(&band->storage, FMMBandBytes(rows, width)));
  PlaceArrays(band);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMBandReset(FMMBand *band)
{
  PetscFunctionBegin;
  PetscCall(FMMBufferReset(&band->storage));
  *band = (FMMBand){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMBandsMoveToPool(PetscInt n, FMMBand *const band[], const PetscInt rows[], FMMPool *pool)
{
  PetscInt *width;

  PetscFunctionBegin;
  if (!pool->data) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscMalloc1(n, &width));
  for (PetscInt i = 0; i < n; i++) width[i] = band[i]->width;
  PetscCall(FMMAllreduce(width, (PetscMPIInt)n, MPIU_INT, MPI_MAX, pool->turns.comm));
  for (PetscInt i = 0; i < n; i++) {
    FMMBand shared = {.rows = rows[i], .width = width[i]};

    PetscCall(FMMPoolTake(pool, FMMBandBytes(rows[i], width[i]), &shared.storage));
    PlaceArrays(&shared);
    PetscCall(PetscMemcpy(shared.storage.data, band[i]->storage.data, band[i]->storage.bytes));
    PetscCall(FMMBandReset(band[i]));
    *band[i] = shared;
  }
  PetscCall(PetscFree(width));
  PetscCall(FMMPoolSynchronise(pool));
  PetscFunctionReturn(PETSC_SUCCESS);
}

FMMRange FMMBandSupport(const FMMBand *band, PetscInt row)
{
  const double *value = band->value + row * band->width;
  PetscInt      first = 0, end = band->width;

  while (first < end && value[first] == 0) first++;
  while (first < end && value[end - 1] == 0) end--;
  return (FMMRange){band->first[row] + first, end - first};
}

/* An entry whose column has run past an end moves back by a whole period, and its row moves with it. */
static void MoveInside(const FMMBand *band, PetscInt columns, PetscInt *row, PetscInt *column)
{
  const PetscInt periods = *column < 0 ? -1 : *column >= columns;

  *row -= periods * band->rows;
  *column -= periods * columns;
}

PetscErrorCode FMMBandTranspose(const FMMBand *band, PetscInt columns, FMMBand *transposed)
{
  PetscInt *low, *high, width = 1;

  PetscFunctionBegin;
  PetscCall(PetscMalloc2(columns, &low, columns, &high));
  for (PetscInt c = 0; c < columns; c++) high[c] = -(low[c] = 2 * band->rows);
  for (int pass = 0; pass < 2; pass++) {
    for (PetscInt r = 0; r < band->rows; r++) {
      for (PetscInt k = 0; k < band->width; k++) {
        PetscInt row = r, column = band->first[r] + k;

        if (band->value[r * band->width + k] == 0) continue;
        MoveInside(band, columns, &row, &column);
        low[column]  = PetscMin(low[column], row);
        high[column] = PetscMax(high[column], row);
        width        = PetscMax(width, high[column] - low[column] + 1);
        if (pass) transposed->value[column * width + row - low[column]] = band->value[r * band->width + k];
      }
    }
    if (!pass) PetscCall(FMMBandAllocate(columns, width, transposed));
  }
  PetscCall(PetscArraycpy(transposed->first, low, columns));
  PetscCall(PetscFree2(low, high));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static FMMBandBlock ShapeBlock(const FMMBand *band, FMMRange rows, FMMRange columns, size_t start)
{
  PetscInt first = columns.first + columns.count, end = columns.first;

  for (PetscInt row = rows.first; row < rows.first + rows.count; row++) {
    const FMMRange support = FMMBandSupport(band, row);

    if (!support.count) continue;
    first = PetscMin(first, PetscMax(support.first, columns.first));
    end   = PetscMax(end, PetscMin(support.first + support.count, columns.first + columns.count));
  }
  return end > first ? (FMMBandBlock){(int)(first - columns.first), (int)(end - first), start} : (FMMBandBlock){0, 0, start};
}

static void FillRow(const FMMBand *band, PetscInt row, FMMRange columns, double factor, int height, size_t bytes, char *to)
{
  const PetscInt first = PetscMax(band->first[row], columns.first);
  const PetscInt end   = PetscMin(band->first[row] + band->width, columns.first + columns.count);

  for (PetscInt column = first; column < end; column++) {
    const double value = factor * band->value[row * band->width + column - band->first[row]];

    if (fabs(value) < NEGLIGIBLE) continue;
    if (bytes == sizeof(float)) ((float *)to)[(column - columns.first) * height] = (float)value;
    else ((double *)to)[(column - columns.first) * height] = value;
  }
}

PetscErrorCode FMMBandPack(const FMMBand *band, FMMRange rows, FMMRange columns, double factor, int height, size_t bytes,
                           FMMPackedBand *packed)
{
  size_t numbers = 0;

  PetscFunctionBegin;
  PetscCall(FMMPackedBandReset(packed));
  packed->blocks = (rows.count + height - 1) / height;
  PetscCall(PetscMalloc1(packed->blocks, &packed->block));
  for (PetscInt b = 0; b < packed->blocks; b++) {
    packed->block[b] = ShapeBlock(band, (FMMRange){rows.first + b * height, PetscMin(height, rows.count - b * height)}, columns, numbers);
    numbers += (size_t)(packed->block[b].columns * height);
  }
  PetscCall(FMMBufferResizeToZeros(&packed->entries, numbers * bytes));
  for (PetscInt r = 0; r < rows.count; r++) {
    const FMMBandBlock block = packed->block[r / height];

    FillRow(band, rows.first + r, (FMMRange){columns.first + block.first, block.columns}, factor, height, bytes,
            packed->entries.data + (block.start + (size_t)(r % height)) * bytes);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMPackedBandReset(FMMPackedBand *packed)
{
  PetscFunctionBegin;
  PetscCall(PetscFree(packed->block));
  PetscCall(FMMBufferReset(&packed->entries));
  PetscFunctionReturn(PETSC_SUCCESS);
}
