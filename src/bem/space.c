/* The vectors of a chunk are the columns of a matrix. */
#include "bem/space.h"
#include "fmm/util/dense.h"
#include "fmm/util/log.h"

/* The vectors in a chunk. More make fewer passes over the vector that they meet, and take memory that a short solve does not need. */
#define CHUNK 8

static PetscInt Numbers(const BEMSpace *space, PetscInt values)
{
  return space->paired ? 2 * values : values;
}

static size_t VectorBytes(const BEMSpace *space)
{
  return (size_t)Numbers(space, space->length) * (space->single ? sizeof(float) : sizeof(double));
}

PetscErrorCode BEMSpaceInitialize(PetscInt length, PetscBool single, PetscBool paired, PetscInt most, BEMSpace *space)
{
  PetscFunctionBegin;
  *space = (BEMSpace){length, single, paired, 0, most / CHUNK + 1, NULL, {0}};
  PetscCall(PetscCalloc1(space->chunks, &space->chunk));
  PetscCall(FMMBufferResize(&space->work, VectorBytes(space)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void Store(const BEMSpace *space, PetscInt n, double factor, const double *restrict x, void *restrict to)
{
  if (space->single)
    for (PetscInt i = 0; i < n; i++) ((float *)to)[i] = (float)(factor * x[i]);
  else
    for (PetscInt i = 0; i < n; i++) ((double *)to)[i] = factor * x[i];
}

static void Add(const BEMSpace *space, PetscInt n, double factor, const void *restrict from, double *restrict x)
{
  if (space->single)
    for (PetscInt i = 0; i < n; i++) x[i] += factor * (double)((const float *)from)[i];
  else
    for (PetscInt i = 0; i < n; i++) x[i] += factor * ((const double *)from)[i];
}

PetscErrorCode BEMSpaceAppend(BEMSpace *space, double factor, const double x[])
{
  FMMBuffer *chunk = &space->chunk[space->count / CHUNK];

  PetscFunctionBegin;
  PetscCall(FMMBufferResize(chunk, CHUNK * VectorBytes(space)));
  Store(space, Numbers(space, space->length), factor, x, chunk->data + (size_t)(space->count++ % CHUNK) * VectorBytes(space));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BEMSpaceDot(const BEMSpace *space, const double x[], FMMComplex dot[])
{
  PetscFunctionBegin;
  if (space->count) Store(space, Numbers(space, space->length), 1, x, space->work.data);
  for (PetscInt first = 0; first < space->count; first += CHUNK) {
    const PetscInt n                 = PetscMin(CHUNK, space->count - first);
    double         stored[2 * CHUNK] = {0}, value[2 * CHUNK] = {0};

    FMMAddProduct(space->single, space->paired, "C", space->length, n, space->chunk[first / CHUNK].data, space->work.data, stored);
    Add(space, Numbers(space, n), 1, stored, value);
    for (PetscInt j = 0; j < n; j++) dot[first + j] = space->paired ? CMPLX(value[2 * j], value[2 * j + 1]) : value[j];
  }
  PetscCall(FMMLogRealFlops(2.0 * (double)Numbers(space, space->count) * (double)Numbers(space, space->length)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BEMSpaceCombine(const BEMSpace *space, double factor, const FMMComplex weight[], double x[])
{
  PetscFunctionBegin;
  if (!space->count) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscMemzero(space->work.data, VectorBytes(space)));
  for (PetscInt first = 0; first < space->count; first += CHUNK) {
    const PetscInt n = PetscMin(CHUNK, space->count - first);
    double         stored[2 * CHUNK], value[2 * CHUNK] = {0};

    for (PetscInt j = 0; j < n; j++) {
      value[Numbers(space, j)] = creal(weight[first + j]);
      if (space->paired) value[2 * j + 1] = cimag(weight[first + j]);
    }
    Store(space, Numbers(space, n), 1, value, stored);
    FMMAddProduct(space->single, space->paired, "N", space->length, n, space->chunk[first / CHUNK].data, stored, space->work.data);
  }
  Add(space, Numbers(space, space->length), factor, space->work.data, x);
  PetscCall(FMMLogRealFlops(2.0 * (double)Numbers(space, space->count) * (double)Numbers(space, space->length)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BEMSpaceReset(BEMSpace *space)
{
  PetscFunctionBegin;
  for (PetscInt c = 0; c < space->chunks; c++) PetscCall(FMMBufferReset(&space->chunk[c]));
  PetscCall(PetscFree(space->chunk));
  PetscCall(FMMBufferReset(&space->work));
  *space = (BEMSpace){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}
