/* The operators of one depth of plane waves. Each rank makes them only for the rows that it works on. */
#include "fmm/waves/level.h"

/* Makes the interpolation between two levels whose spheres are set up. It may err by tol. */
PetscErrorCode FMMWaveLevelJoin(const FMMRadial *radial, const FMMWaveLevel *child, double tol, FMMWaveLevel *parent)
{
  PetscFunctionBegin;
  for (int axis = 0; axis < radial->dim - 1; axis++)
    PetscCall(FMMSphereInterpolation(&child->sphere, &parent->sphere, axis, cabs(radial->decay) * FMMWaveDiagonal(&child->shape) / 2, tol,
                                     parent->interpolation[axis]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Makes the shifts for the level's families. They also undo the factor 8 of two Hadamard transforms. */
PetscErrorCode FMMWaveLevelFormShifts(const FMMRadial *radial, const FMMWaveLevel *child, FMMWaveLevel *parent)
{
  const PetscInt columns = parent->sphere.directions.columns;
  double         offset[3], projection[8];

  PetscFunctionBegin;
  if (!parent->families) PetscFunctionReturn(PETSC_SUCCESS);
  parent->shifted = parent->families == 1 ? parent->family->parent.rows : (FMMRange){0, parent->sphere.directions.rows};
  for (int a = 0; a < 3; a++) offset[a] = (parent->shape.width[a] - child->shape.width[a]) / 2;
  PetscCall(FMMBufferResize(&parent->shift, (size_t)(parent->shifted.count * columns) * sizeof(FMMOctet)));
  for (PetscInt i = 0; i < parent->shifted.count * columns; i++) {
    FMMOctet *factor = (FMMOctet *)parent->shift.data + i;

    FMMSphereProject(&parent->sphere, parent->shifted.first * columns + i, offset, projection);
    for (int r = 0; r < 8; r++) {
      const FMMComplex value = cexp(radial->decay * projection[r]) / 8;

      factor->part[0][r] = creal(value);
      factor->part[1][r] = cimag(value);
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One slice of T times the weights of the directions, from octet `first` on, for the offset along a unit vector. */
static void FormSlice(const FMMWaveRoutines *routines, const FMMWaveLevel *level, const FMMSeriesTerm term[], const double unit[3],
                      PetscInt first, FMMOctet slice[])
{
  const FMMDirections *d    = &level->sphere.directions;
  const PetscInt       last = d->rows * d->columns - 1;

  for (PetscInt i = 0; i < FMM_SLICE; i++) FMMSphereProject(&level->sphere, PetscMin(first + i, last), unit, slice[i].part[0]);
  routines->series(level->shape.order, term, slice);
  for (PetscInt i = 0; i < FMM_SLICE; i++) {
    const double weight = FMMSphereWeight(&level->sphere, PetscMin(first + i, last) / d->columns);

    for (int e = 0; e < 16; e++) slice[i].part[e / 8][e % 8] *= weight;
  }
}

/* Makes the kernels of a job for the offsets with these keys, from the source to the target, and for the rows from `firstRow` on. */
PetscErrorCode FMMWaveLevelFormKernels(const FMMWaveRoutines *routines, const FMMRadial *radial, const FMMWaveLevel *level,
                                       PetscInt firstRow, const FMMKeySet *offsets, FMMTranslations *job)
{
  const PetscInt slices = FMMCountSlices(job->octets), first = firstRow * level->sphere.directions.columns;
  FMMSeriesTerm *term;

  PetscFunctionBegin;
  /* The sums are turned from s to -s, which negates the odd parities. */
  for (int p = 0; p < 8; p++) {
    job->before.part[0][p] = 1.0 / 8;
    job->after.part[0][p]  = FMMCharacter(p, 7) / 8.0;
  }
  job->kernels = offsets->count;
  PetscCall(FMMBufferResize(&job->kernel, (size_t)slices * (size_t)job->kernels * FMM_SLICE * sizeof(FMMOctet)));
  PetscCall(PetscMalloc1(level->shape.order, &term));
  for (PetscInt k = 0; k < job->kernels; k++) {
    double unit[3], length = 0;

    for (PetscInt a = 0, rest = offsets->key[k]; a < 3; a++, rest /= FMM_FARTHEST_OFFSET) {
      unit[a] = (double)(rest % FMM_FARTHEST_OFFSET);
      length  = hypot(length, unit[a]);
    }
    for (int a = 0; a < 3; a++) unit[a] /= length;
    FMMWaveSeries(radial, length * level->shape.side, level->shape.order, term);
    for (PetscInt s = 0; s < slices; s++)
      FormSlice(routines, level, term, unit, first + s * FMM_SLICE, FMMKernelSlice(&job->kernel, job->kernels, k, s));
  }
  PetscCall(PetscFree(term));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Allocates the storage, once all its parts are laid out. */
PetscErrorCode FMMWaveLevelAllocate(FMMWaveLevel *level)
{
  const int columns = level->sphere.directions.columns;

  PetscFunctionBegin;
  PetscCall(FMMBufferResize(&level->storage, (size_t)level->start[FMM_ROW_PARTS] * (size_t)columns * sizeof(FMMOctet)));
  if (!level->copies[FMM_ROWS_OF_LEAVES]) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCallMPI(MPI_Type_contiguous(16 * columns, MPIU_REAL, &level->row));
  PetscCallMPI(MPI_Type_commit(&level->row));
  PetscFunctionReturn(PETSC_SUCCESS);
}

size_t FMMWaveLevelMemory(const FMMWaveLevel *level)
{
  size_t bytes = level->storage.bytes + level->shift.bytes + (size_t)level->leaves * sizeof(FMMWaveLeaf) +
                 (size_t)level->families * sizeof(FMMWaveFamily);

  for (const FMMTranslations *job = level->translations; job < level->translations + 2; job++)
    bytes += job->kernel.bytes + (job->start ? (size_t)job->start[job->targets] * sizeof(FMMSummand) : 0);
  for (int e = 0; e < 4; e++) bytes += level->interpolation[e / 2][e % 2].entries.bytes;
  return bytes;
}

PetscErrorCode FMMWaveLevelReset(FMMWaveLevel *level)
{
  PetscFunctionBegin;
  if (level->copies[FMM_ROWS_OF_LEAVES] && level->storage.data) PetscCallMPI(MPI_Type_free(&level->row));
  for (int part = 0; part < FMM_ROW_PARTS; part++) PetscCall(PetscSFDestroy(&level->copies[part]));
  for (int i = 0; i < 2; i++) {
    PetscCall(FMMLaneMatrixReset(level->interpolation[i]));
    PetscCall(FMMTranslationsReset(&level->translations[i]));
  }
  PetscCall(FMMSphereReset(&level->sphere));
  PetscCall(FMMBufferReset(&level->shift));
  PetscCall(FMMBufferReset(&level->storage));
  PetscCall(PetscFree(level->leaf));
  PetscCall(PetscFree(level->family));
  PetscFunctionReturn(PETSC_SUCCESS);
}
