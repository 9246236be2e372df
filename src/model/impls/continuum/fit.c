/* Fits the continuum kernel to a mesh, with no knowledge of its elements. For the operator a (kappa^2 - Laplacian), a row at a node of
   volume V sums to about a kappa^2 V, and its second moment, the sum of A_ij |x_j - x_i|^2, is about -2 dim a V. Their ratio gives
   kappa. The kernel is infinite at zero distance, so the diagonal of G, the *self term*, is chosen to make that of A G equal to 1. */
#include "model/impls/continuum/mesh.h"
#include "fmm/green/radial.h"

/* A self term is the kernel at some radius, as if the node's charge were spread on a shell. G is positive definite if no shells meet, so
   the radius is at most this fraction of the distance to the nearest neighbour. A smaller bound overrides more of the fitted self terms;
   `tests/meshes -print` shows the cost in iterations. */
#define LARGEST_SHELL 0.45

/* The radius, in mean link lengths, of a self term that is not fitted, as on a boundary row. These are what the fit gives on a uniform
   mesh. `tests/meshes -print` shows the effect of others. */
#define SHELL_2D 0.21
#define SHELL_3D 0.32

/* Bounds on kappa^2, for a mesh of unit diameter. Below LEAST_SHIFT the operator is refused as indefinite. Up to NEGLIGIBLE_SHIFT the
   kernel is Laplace's. A wider range between them leaves a larger shift to the outer iterations (`tests/meshes -print`). */
#define LEAST_SHIFT      (-20)
#define NEGLIGIBLE_SHIFT 1

/* The matrix is singular if its free rows, each divided by its diagonal, sum to less than this on average. It must exceed the rounding
   of the assembly, and a higher bound takes a weak shift or Robin condition for none. -ksp_view shows the verdict. */
#define SINGULAR_ROW_SUM 1e-12

static double Kernel(const Mesh *mesh, double r)
{
  if (mesh->screening > 0) return creal(FMMScreenedKernel(mesh->dim, mesh->screening, r));
  return mesh->dim == 2 ? -log(r) / (2 * M_PI) : 1 / (4 * M_PI * r);
}

typedef struct {
  PetscScalar sum, second;    /* the sum of a row's entries at free nodes, and minus their second moment */
  double      nearest, reach; /* the distance to the nearest neighbour, and the mean length of the links, weighted by |A_ij| */
} Moments;

static Moments RowMoments(const Mesh *mesh, PetscInt row)
{
  Moments moments = {mesh->model.survey->diagonal[row], 0, 1, 0};
  double  size    = 0;

  for (MatrixCursor at = MeshRow(mesh, row); MatrixNext(&at);) {
    const double r = MeshDistance(mesh, row, at.local);

    if (r > 0) moments.nearest = fmin(moments.nearest, r);
    if (r == 0 || (mesh->model.role[at.local] & FIXED)) continue;
    moments.sum += at.value;
    moments.second -= at.value * r * r;
    moments.reach += PetscAbsScalar(at.value) * r;
    size += PetscAbsScalar(at.value);
  }
  moments.reach = size > 0 ? moments.reach / size : moments.nearest;
  return moments;
}

/* Guesses a from the diagonal, which on a uniform grid of spacing h is 4 a in 2D and 6 a h in 3D. */
PetscScalar MeshGuessCoefficient(const Mesh *mesh, PetscInt row)
{
  return mesh->model.survey->diagonal[row] / (mesh->dim == 2 ? 4 : 6 * RowMoments(mesh, row).reach);
}

PetscErrorCode MeshFitScreening(Mesh *mesh)
{
  enum { FREE, HELD, SUM, SECOND, DIAGONAL, TERMS };
  PetscScalar total[TERMS] = {0}, shift;

  PetscFunctionBegin;
  for (PetscInt row = 0; row < mesh->model.grid->nodes; row++) {
    if (mesh->model.role[row] & FIXED) continue;
    const Moments     moments  = RowMoments(mesh, row);
    const PetscScalar diagonal = mesh->model.survey->diagonal[row];

    total[FREE] += 1;
    total[HELD] += PetscAbsScalar(moments.sum / diagonal);
    total[DIAGONAL] += MeshGuessCoefficient(mesh, row);
    if (!(mesh->model.role[row] & REGULAR)) continue;
    total[SUM] += moments.sum;
    total[SECOND] += moments.second;
  }
  PetscCall(FMMAllreduce(total, TERMS, MPIU_SCALAR, MPIU_SUM, mesh->model.grid->comm));
  shift = total[SECOND] != 0 ? 2 * (PetscReal)mesh->dim * total[SUM] / total[SECOND] : 0;
  PetscCheck(PetscRealPart(shift) > LEAST_SHIFT, mesh->model.grid->comm, PETSC_ERR_SUP,
             "Pmat is a Helmholtz operator, or mostly a mass matrix, which the continuum kernel of PCFMM does not serve; use a direct "
             "solver for the first, and -pc_type jacobi for the second");
  mesh->screening   = PetscRealPart(shift) > NEGLIGIBLE_SHIFT ? PetscSqrtReal(PetscRealPart(shift)) : 0;
  mesh->singular    = (PetscBool)(PetscRealPart(total[HELD]) < SINGULAR_ROW_SUM * PetscRealPart(total[FREE]));
  mesh->coefficient = total[DIAGONAL] != 0 ? total[DIAGONAL] / total[FREE] : 1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The self term of a row. If it is fitted, it solves A_ii self + sum over links of A_ij g(r_ij) = a / W, where g is the kernel. Otherwise
   it is g at the radius that this equation gives on a uniform mesh. */
static PetscReal SelfTerm(const Mesh *mesh, PetscInt row)
{
  const Model  *model   = &mesh->model;
  const Moments moments = RowMoments(mesh, row);
  double        self    = Kernel(mesh, (mesh->dim == 2 ? SHELL_2D : SHELL_3D) * moments.reach);

  if (model->weight && (model->role[row] & REGULAR)) {
    PetscScalar rest = mesh->coefficient / model->weight[row];

    for (MatrixCursor at = MeshRow(mesh, row); MeshNextLink(mesh, &at);) rest -= at.value * Kernel(mesh, MeshDistance(mesh, row, at.local));
    self = PetscRealPart(rest / model->survey->diagonal[row]);
  }
  return fmax(self, Kernel(mesh, LARGEST_SHELL * moments.nearest));
}

void MeshFitSelfTerms(Mesh *mesh)
{
  for (PetscInt row = 0; row < mesh->model.grid->nodes; row++) mesh->self[row] = mesh->model.role[row] & FIXED ? 0 : SelfTerm(mesh, row);
}
