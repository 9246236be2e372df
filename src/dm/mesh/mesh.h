/* The model of a matrix on scattered nodes. Except in its boundary rows it is L = a (kappa^2 - Laplacian), with constant a and kappa. An
   interior row of any low-order scheme is exact for linear functions, so a free row that is not exact is a boundary row. */
#pragma once

#include "dm/mesh/coordinates.h"
#include "fmm/util/failure.h"

typedef enum { MESH_FIXED, MESH_INTERIOR, MESH_BOUNDARY } MeshRow;

typedef struct {
  const Matrix  *matrix;
  PetscInt       dim, size;   /* size counts this rank's rows, then the columns of other ranks that they reach */
  PetscReal     *x;           /* for all of those, scaled to a diameter of at most 1 */
  unsigned char *kind;        /* a MeshRow for each of those */
  PetscSF        forest;      /* from rows to the other columns */
  PetscScalar    coefficient; /* a, at first guessed from the diagonal */
  PetscReal      screening;   /* kappa */
  PetscBool      singular;    /* whether the free rows annihilate the constants */
  PetscBool      varies;      /* whether the coefficient differs from row to row, and not only from material to material */
  PetscReal     *self;        /* on each row, the kernel's smoothed value at zero distance */
} Mesh;

/* Collective. After an error the mesh must still be reset. */
PetscErrorCode MeshSetUp(const Matrix *matrix, const Coordinates *coordinates, Mesh *mesh, Failure *failure);
PetscErrorCode MeshReset(Mesh *mesh);
PetscErrorCode MeshShare(const Mesh *mesh, MPI_Datatype unit, size_t bytes, void *data);

/* The layer is the boundary rows and their free neighbours. The list holds this rank's, the boundary rows first. */
PetscBool MeshIsInLayer(const Mesh *mesh, PetscInt row);
void      MeshListLayer(const Mesh *mesh, PetscInt *boundaryRows, PetscInt *points, PetscInt layer[]);

/* One entry of a row. Its column is a place in the mesh's arrays. */
typedef struct {
  PetscInt    column;
  PetscScalar value;
} MeshEntry;

static inline PetscInt MeshRowLength(const Mesh *mesh, PetscInt row)
{
  return MatrixRowLength(mesh->matrix, row);
}

static inline MeshEntry MeshRowEntry(const Mesh *mesh, PetscInt row, PetscInt e)
{
  const MatrixPart *own = &mesh->matrix->own, *other = &mesh->matrix->other;
  const PetscInt    beyond = e - MatrixPartLength(own, row);

  if (beyond < 0) return (MeshEntry){own->column[own->start[row] + e], own->value[own->start[row] + e]};
  return (MeshEntry){mesh->matrix->rows + other->column[other->start[row] + beyond], other->value[other->start[row] + beyond]};
}

/* Whether an entry is a *link*: a nonzero that joins its row to another free node. */
static inline PetscBool MeshIsLink(const Mesh *mesh, PetscInt row, MeshEntry entry)
{
  return (PetscBool)(entry.column != row && entry.value != 0 && mesh->kind[entry.column] != MESH_FIXED);
}

static inline double MeshDistance(const Mesh *mesh, PetscInt i, PetscInt j)
{
  double sum = 0;

  for (PetscInt a = 0; a < mesh->dim; a++) sum += PetscSqr(mesh->x[i * mesh->dim + a] - mesh->x[j * mesh->dim + a]);
  return sqrt(sum);
}
