/* The model of a matrix on scattered nodes: the method of Ibeid, Yokota, Pestana and Keyes. Except in its boundary rows it is
   L = a (kappa^2 - Laplacian), with constant a and kappa, and G is the kernel of that between the nodes. A row of any low-order scheme is
   exact for linear functions, so a free row is regular if it is exact, and else a boundary row. Since A G is the identity only roughly,
   Gauss-Seidel sweeps go on either side.

   The grid only numbers the nodes, and the first ghosts of its patch are the other columns of the matrix, in their order. */
#pragma once

#include "model/modelimpl.h"

typedef struct {
  Model       model;
  PetscInt    dim;
  PetscReal  *x;           /* over the patch, scaled to a diameter of at most 1 */
  PetscReal  *self;        /* on each row, the kernel's smoothed value at zero distance */
  PetscScalar coefficient; /* a, at first guessed from the diagonal */
  PetscReal   screening;   /* kappa */
  PetscBool   singular;    /* whether the free rows annihilate the constants */
  PetscBool   varies;      /* whether the coefficient differs from row to row, and not only from material to material */
} Mesh;

/* The functions that return an error code are collective. */

/* mesh.c. The first scales the points, and sets the roles. The layer is the boundary rows and their free neighbours. */
PetscErrorCode MeshClassify(Mesh *mesh);
PetscBool      MeshIsInLayer(const Mesh *mesh, PetscInt row);

/* fit.c. The self terms of regular rows are fitted only once the rows have their weights. */
PetscScalar    MeshGuessCoefficient(const Mesh *mesh, PetscInt row);
PetscErrorCode MeshFitScreening(Mesh *mesh);
void           MeshFitSelfTerms(Mesh *mesh);

/* materials.c. The first gives each row a rough coefficient, the same throughout a material; `guess` is over the patch. The second refines
   that, given the measured ratio `flux` of the coefficient to it, which holds away from the layer. It sets the weight that scales each row
   to mesh->coefficient, and gives that coefficient the measured sign or phase. */
PetscErrorCode MeshGuessMaterials(const Mesh *mesh, PetscReal guess[]);
PetscErrorCode MeshWeighRows(Mesh *mesh, const PetscReal guess[], const PetscScalar flux[]);

/* green.c. The first creates the sum over the volume with a zero diagonal and a unit coefficient, which is needed to measure the
   coefficient. The last puts both in, and must precede any layer. The second replaces f by G f. */
PetscErrorCode MeshCreateGreen(Mesh *mesh);
PetscErrorCode MeshSum(const Mesh *mesh, PetscScalar f[]);
PetscErrorCode MeshCompleteGreen(const Mesh *mesh);

static inline MatrixCursor MeshRow(const Mesh *mesh, PetscInt row)
{
  return MatrixRow(mesh->model.patch->matrix, row);
}

/* Goes on to the next *link* of a row: an entry that is not zero, and joins it to another free node. */
static inline PetscBool MeshNextLink(const Mesh *mesh, MatrixCursor *at)
{
  while (MatrixNextInField(at, 1))
    if (at->column != at->row && !(mesh->model.role[at->local] & FIXED)) return PETSC_TRUE;
  return PETSC_FALSE;
}

static inline double MeshDistance(const Mesh *mesh, PetscInt i, PetscInt j)
{
  double sum = 0;

  for (PetscInt a = 0; a < mesh->dim; a++) sum += PetscSqr(mesh->x[i * mesh->dim + a] - mesh->x[j * mesh->dim + a]);
  return sqrt(sum);
}
