/* The transforms of the grids of charges, and the spectra of G between the grids of two boxes. */
#include "fmm/operators/spectra.h"
#include "fmm/simd/routines.h"
#include "fmm/util/grid.h"
#include "fmm/util/turns.h"
#include "fmm/waves/translations.h"

void FMMQuarterTurns(double scale, FMMComplex turn, FMMOctet *octet)
{
  for (int p = 0; p < 8; p++) {
    FMMComplex value = scale;

    for (int n = FMMCountAxes(p); n > 0; n--) value *= turn;
    octet->part[0][p] = creal(value);
    octet->part[1][p] = cimag(value);
  }
}

void FMMTransformGrid(const FMMWaveRoutines *routines, FMMLaneMatrix (*const matrix)[2], int transposed, FMMOctet *in, FMMOctet *out,
                      FMMOctet work[])
{
  PetscInt size[3];

  for (int a = 0; a < 3; a++) size[a] = matrix[a][transposed].columns;
  for (int step = 0; step < 3; step++) {
    const int            a     = transposed ? 2 - step : step;
    const FMMLaneMatrix *A     = &matrix[a][transposed];
    const PetscInt       inner = a == 0 ? 1 : a == 1 ? size[0] : size[0] * size[1], outer = size[0] * size[1] * size[2] / (inner * size[a]);
    FMMOctet            *to = step == 2 ? out : work;

    if (!a)
      routines->transform(A, outer, &(FMMLines){in, {0, A->columns}, 1, A->columns}, &(FMMLines){to, {0, A->rows}, 1, A->rows},
                          PETSC_FALSE);
    for (PetscInt j = 0; j < outer && a; j++)
      routines->transform(A, inner, &(FMMLines){in + j * inner * A->columns, {0, A->columns}, inner, 1},
                          &(FMMLines){to + j * inner * A->rows, {0, A->rows}, inner, 1}, PETSC_FALSE);
    size[a] = A->rows;
    in      = to;
    work += size[0] * size[1] * size[2];
  }
}

/* Point j of an octant lies at j + `start`. One at zero is its own mirror image, and counts half. */
typedef struct {
  int    axis, frequencies;
  double start;
} Axis;

static void Entry(const void *context, int row, int column, double entry[8])
{
  const Axis  *axis  = (const Axis *)context;
  const double angle = M_PI * (row + 0.5) * (column + axis->start) / axis->frequencies;

  for (int p = 0; p < 8; p++) entry[p] = FMMHasAxis(p, axis->axis) ? sin(angle) : angle == 0 ? 0.5 : cos(angle);
}

/* G between two points of the grids, at all offsets up to `size` strides. */
typedef struct {
  PetscInt    size[3];
  FMMComplex *value;
} Table;

/* Two points that are each shared by two nodes are a step nearer or further a quarter of the time. */
static FMMComplex BetweenPoints(const FMMGreen *green, const PetscInt stride[3], const PetscInt offset[3])
{
  const PetscInt spread[3] = {1 - stride[0] % 2, 1 - stride[1] % 2, 1 - stride[2] % 2};
  FMMComplex     sum       = 0;

  for (PetscInt k = -spread[2]; k <= spread[2]; k++)
    for (PetscInt j = -spread[1]; j <= spread[1]; j++)
      for (PetscInt i = -spread[0]; i <= spread[0]; i++)
        sum += FMMGreenEvaluate(green, offset[0] * stride[0] + i, offset[1] * stride[1] + j, offset[2] * stride[2] + k) /
               (double)(1 << (i * i + j * j + k * k));
  return sum / (double)(1 << (spread[0] + spread[1] + spread[2]));
}

/* Collective. Tabulates G for the highest level with a grid, which serves the others too. The planes are dealt out to the ranks in turn. */
static PetscErrorCode Tabulate(MPI_Comm comm, const FMMGreen *green, const FMMLevel *level, Table *table)
{
  PetscInt *size = table->size, x[3];
  FMMTurns  turns;

  PetscFunctionBegin;
  for (int a = 0; a < 3; a++) size[a] = (PetscMin(level->count[a], 4) - 1) * level->size[a] / level->stride[a] + level->points[a];
  PetscCall(PetscCalloc1(size[0] * size[1] * size[2], &table->value));
  PetscCall(FMMTurnsBegin(comm, &turns));
  for (x[2] = 0; x[2] < size[2]; x[2]++) {
    if (!FMMTurnsNext(&turns)) continue;
    for (x[1] = 0; x[1] < size[1]; x[1]++)
      for (x[0] = 0; x[0] < size[0]; x[0]++) table->value[FMMRavel(size, x)] = BetweenPoints(green, level->stride, x);
  }
  PetscCall(FMMTurnsEnd(&turns, 2 * (size_t)(size[0] * size[1] * size[2]), (double *)table->value));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Fills an array in mirror form with G at all offsets between the points of two boxes, which are so many boxes apart. */
static void GatherKernel(const Table *table, const FMMLevel *level, const PetscInt boxes[3], FMMOctet G[])
{
  for (PetscInt i = 0; i < 8 * FMMGridOctets(level); i++) {
    PetscInt d[3], x[3];

    FMMUnravel(level->points, i, d);
    for (int r = 0; r < 8; r++) {
      FMMReflect(r, d, x);
      for (int a = 0; a < 3; a++) x[a] = PetscAbsInt(x[a] + boxes[a] * (level->size[a] / level->stride[a]));
      G[i].part[0][r] = creal(table->value[FMMRavel(table->size, x)]);
      G[i].part[1][r] = cimag(table->value[FMMRavel(table->size, x)]);
    }
  }
}

/* Makes the kernels of a level. They include the normalisation of the inverse transform. */
static PetscErrorCode FormKernels(const Table *table, const FMMLevel *level, FMMSpectra *spectra)
{
  const FMMWaveRoutines *routines = FMMRoutinesFind(FMM_SIMD_BEST, PETSC_FALSE)->waves;
  const PetscInt         n        = spectra->octets;
  FMMLaneMatrix          matrix[3][2];
  FMMBuffer              work = {0};
  FMMOctet               turns, *G;

  PetscFunctionBegin;
  for (int a = 0; a < 3; a++)
    PetscCall(FMMLaneMatrixCreate((int)level->points[a], (int)level->points[a], 1, Entry, &(Axis){a, (int)level->points[a], 0}, matrix[a]));
  PetscCall(FMMBufferResize(&work, 3 * (size_t)n * sizeof(FMMOctet)));
  PetscCall(FMMBufferResize(&spectra->kernel, (size_t)n * (size_t)spectra->kernels * sizeof(FMMOctet)));
  G = (FMMOctet *)work.data;
  FMMQuarterTurns(1 / (8 * (double)n), I, &turns);
  for (PetscInt o = 0; o < FMM_M2L_OFFSETS; o++) {
    if (spectra->number[o] < 0) continue;
    GatherKernel(table, level, (PetscInt[]){o % 4, o / 4 % 4, o / 16}, G);
    routines->hadamard(n, G);
    FMMTransformGrid(routines, matrix, 0, G, G, G + n);
    for (PetscInt i = 0; i < 8 * n; i++) {
      const FMMComplex value = CMPLX(G[i / 8].part[0][i % 8], G[i / 8].part[1][i % 8]) * CMPLX(turns.part[0][i % 8], turns.part[1][i % 8]);

      G[i / 8].part[0][i % 8] = creal(value);
      G[i / 8].part[1][i % 8] = cimag(value);
    }
    routines->hadamard(n, G);
    for (PetscInt s = 0; s < FMMCountSlices(n); s++)
      PetscCall(PetscArraycpy(FMMKernelSlice(&spectra->kernel, spectra->kernels, spectra->number[o], s), G + s * FMM_SLICE, FMM_SLICE));
  }
  for (int a = 0; a < 3; a++) PetscCall(FMMLaneMatrixReset(matrix[a]));
  PetscCall(FMMBufferReset(&work));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Makes spectra[l] for each level l that has a grid. Those are the last ones below the top, which is level `levels` - 1. */
PetscErrorCode FMMSpectraSetUp(MPI_Comm comm, const FMMGreen *green, PetscInt levels, const FMMLevel level[], FMMSpectra spectra[])
{
  Table table = {{0}, NULL};

  PetscFunctionBegin;
  for (PetscInt l = levels - 2; l >= 0 && FMMHasGrid(&level[l]); l--) {
    if (!table.value) PetscCall(Tabulate(comm, green, &level[l], &table));
    spectra[l].octets = 8 * FMMGridOctets(&level[l]);
    for (int a = 0; a < 3; a++)
      PetscCall(FMMLaneMatrixCreate((int)level[l].points[a], (int)level[l].points[a] / 2, 1, Entry,
                                    &(Axis){a, (int)level[l].points[a], 0.5}, spectra[l].transform[a]));
    for (PetscInt o = 0; o < FMM_M2L_OFFSETS; o++) spectra[l].number[o] = FMMNeedsM2L(&level[l], o) ? (int)spectra[l].kernels++ : -1;
    PetscCall(FormKernels(&table, &level[l], &spectra[l]));
  }
  PetscCall(PetscFree(table.value));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMSpectraReset(FMMSpectra *spectra)
{
  PetscFunctionBegin;
  for (int a = 0; a < 3; a++) PetscCall(FMMLaneMatrixReset(spectra->transform[a]));
  PetscCall(FMMBufferReset(&spectra->kernel));
  PetscFunctionReturn(PETSC_SUCCESS);
}
