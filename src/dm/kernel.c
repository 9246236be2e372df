/* Fits the continuum kernel to a mesh, with no knowledge of its elements: a from Gauss's law, kappa from the moments of the rows,
   and the self term from the wish that A G be 1 on the diagonal. */
#include "dm/mesh.h"
#include "fmm/radial.h"

#define SAMPLES 2000

/* A node stands for a charged shell. Shells that do not meet keep G positive definite. */
#define LARGEST_SHELL 0.45

static double Kernel(const Mesh *mesh, double screening, double r)
{
  if (screening > 0) return creal(FMMScreenedKernel(mesh->dim, screening, r));
  return mesh->dim == 2 ? -log(r) / (2 * M_PI) : 1 / (4 * M_PI * r);
}

static PetscBool Touches(const Mesh *mesh, PetscInt row, PetscInt node)
{
  for (PetscInt e = 0; e < MeshRowLength(mesh, row); e++)
    if (MeshRowEntry(mesh, row, e).column == node) return PETSC_TRUE;
  return PETSC_FALSE;
}

/* The flux of a unit source at a node, through the links that leave its neighbours. False unless they are this rank's and interior. */
static PetscBool Flux(const Mesh *mesh, PetscInt source, PetscScalar *flux)
{
  *flux = 0;
  for (PetscInt e = 0; e < MeshRowLength(mesh, source); e++) {
    const PetscInt inner = MeshRowEntry(mesh, source, e).column;

    if (inner >= mesh->matrix->rows || mesh->kind[inner] != MESH_INTERIOR) return PETSC_FALSE;
    for (PetscInt f = 0; f < MeshRowLength(mesh, inner); f++) {
      const MeshEntry outer = MeshRowEntry(mesh, inner, f);

      if (!MeshIsLink(mesh, inner, outer) || Touches(mesh, source, outer.column)) continue;
      *flux +=
          outer.value * (Kernel(mesh, 0, MeshDistance(mesh, source, outer.column)) - Kernel(mesh, 0, MeshDistance(mesh, source, inner)));
    }
  }
  return PETSC_TRUE;
}

typedef struct {
  PetscScalar sum, second;    /* of a row's free entries, and minus their second moment, which is 2 dim a times the node's volume */
  double      nearest, reach; /* of its links; the second is a mean, by their sizes */
} Moments;

static Moments RowMoments(const Mesh *mesh, PetscInt row)
{
  Moments moments = {MatrixDiagonal(mesh->matrix, row), 0, 1, 0};
  double  size    = 0;

  for (PetscInt e = 0; e < MeshRowLength(mesh, row); e++) {
    const MeshEntry entry = MeshRowEntry(mesh, row, e);
    const double    r     = MeshDistance(mesh, row, entry.column);

    if (r > 0) moments.nearest = fmin(moments.nearest, r);
    if (!MeshIsLink(mesh, row, entry)) continue;
    moments.sum += entry.value;
    moments.second -= entry.value * r * r;
    moments.reach += PetscAbsScalar(entry.value) * r;
    size += PetscAbsScalar(entry.value);
  }
  moments.reach = size > 0 ? moments.reach / size : moments.nearest;
  return moments;
}

/* Where no flux can be had, as on a tiny mesh, the diagonal of a uniform one stands in. */
static PetscErrorCode FitConstants(Mesh *mesh)
{
  const PetscInt rows = mesh->matrix->rows;
  enum { FLUX, FLUXES, GUESS, FREE, SUM, SECOND, HELD, TERMS };
  PetscScalar total[TERMS] = {0}, flux, shift;

  PetscFunctionBegin;
  for (PetscInt row = 0; row < rows; row++) {
    if (mesh->kind[row] == MESH_FIXED) continue;
    const Moments     moments  = RowMoments(mesh, row);
    const PetscScalar diagonal = MatrixDiagonal(mesh->matrix, row);

    total[FREE] += 1;
    total[GUESS] += diagonal / (mesh->dim == 2 ? 4 : 6 * moments.reach);
    total[HELD] += PetscAbsScalar(moments.sum / diagonal);
    if (mesh->kind[row] != MESH_INTERIOR) continue;
    total[SUM] += moments.sum;
    total[SECOND] += moments.second;
    if (SpreadSample(row, rows) >= SAMPLES || !Flux(mesh, row, &flux)) continue;
    total[FLUX] += flux;
    total[FLUXES] += 1;
  }
  PetscCall(FMMAllreduce(total, TERMS, MPIU_SCALAR, MPIU_SUM, mesh->matrix->comm));
  mesh->coefficient = total[FLUX] != 0 ? total[FLUX] / total[FLUXES] : total[GUESS] != 0 ? total[GUESS] / total[FREE] : 1;
  mesh->singular    = (PetscBool)(PetscRealPart(total[HELD]) < 1e-12 * PetscRealPart(total[FREE]));
  shift             = total[SECOND] != 0 ? 2 * (PetscReal)mesh->dim * total[SUM] / total[SECOND] : 0;
  PetscCheck(PetscRealPart(shift) > -20 && (PetscRealPart(mesh->coefficient * PetscConj(total[GUESS])) >= 0), mesh->matrix->comm,
             PETSC_ERR_SUP,
             "Pmat is a Helmholtz operator, or mostly a mass matrix, which the continuum kernel of PCFMM does not serve; use a direct "
             "solver for the "
             "first, and -pc_type jacobi for the second");
  mesh->screening = PetscRealPart(shift) > 1 ? PetscSqrtReal(PetscRealPart(shift)) : 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* On a uniform mesh the rule for interior rows gives shells of 0.21 spacings in 2D and 0.32 in 3D, which boundary rows take. */
static PetscReal SelfTerm(const Mesh *mesh, PetscInt row)
{
  const Moments moments = RowMoments(mesh, row);
  PetscScalar   rest    = mesh->coefficient;
  double        self    = Kernel(mesh, mesh->screening, (mesh->dim == 2 ? 0.21 : 0.32) * moments.reach);

  for (PetscInt e = 0; e < MeshRowLength(mesh, row) && mesh->kind[row] == MESH_INTERIOR; e++) {
    const MeshEntry entry = MeshRowEntry(mesh, row, e);

    if (MeshIsLink(mesh, row, entry)) rest -= entry.value * Kernel(mesh, mesh->screening, MeshDistance(mesh, row, entry.column));
  }
  if (mesh->kind[row] == MESH_INTERIOR) self = PetscRealPart(rest / MatrixDiagonal(mesh->matrix, row));
  return fmax(self, Kernel(mesh, mesh->screening, LARGEST_SHELL * moments.nearest));
}

PetscErrorCode MeshFitKernel(Mesh *mesh)
{
  PetscFunctionBegin;
  PetscCall(FitConstants(mesh));
  for (PetscInt row = 0; row < mesh->matrix->rows; row++) mesh->self[row] = mesh->kind[row] == MESH_FIXED ? 0 : SelfTerm(mesh, row);
  PetscFunctionReturn(PETSC_SUCCESS);
}
