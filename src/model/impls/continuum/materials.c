/* Finds the coefficient of each material of a mesh. Once each row is divided by its coefficient, all materials share one kernel.

   A node is *deep* if its row is regular and it is not in the layer, and a material is a connected set of deep nodes. Its diagonals
   give its coefficient within a factor of about two. Gauss's law then measures it at each deep node, as the total flux of the potential
   of a unit charge there. From those nodes the values spread to walls and interfaces. A coefficient that varies smoothly is read from
   the diagonals alone. */
#include "model/impls/continuum/mesh.h"

/* Measured coefficients within this factor of one another are taken for one material, and their difference for discretisation error. A
   smaller factor lets that error into the weights, and a larger one ignores true variation. `tests/meshes -print` shows the effect of
   this constant and of the next two on the iterations. */
#define SAME_MATERIAL 1.05

/* Values spread over this many links, since a wall or an interface is seldom further from a deep node. Each pass costs an exchange
   between ranks, and a row that none reaches falls back on a rougher guess. */
#define SPREADS 3

/* The passes of averaging over a smoothly varying coefficient. They leave a few per cent of noise; more would blur the coefficient too. */
#define SMOOTHINGS 6

static PetscBool IsDeep(const Mesh *mesh, PetscInt row)
{
  return (PetscBool)((mesh->model.role[row] & REGULAR) && !MeshIsInLayer(mesh, row));
}

/* The mean of the nonzero values on a row's regular neighbours, or zero if there are none. Boundary rows are left out, because one on
   an interface mixes two materials. */
static PetscReal MeanAround(const Mesh *mesh, PetscInt row, const PetscReal known[])
{
  PetscReal sum = 0, count = 0;

  for (MatrixCursor at = MeshRow(mesh, row); MeshNextLink(mesh, &at);) {
    if (known[at.local] == 0 || !(mesh->model.role[at.local] & REGULAR)) continue;
    sum += known[at.local];
    count++;
  }
  return sum / fmax(count, 1);
}

/* Whether the coefficient measured at a row agrees with those of its neighbours. It does not where long thin elements spoil the measure. */
static PetscBool AgreesAround(const Mesh *mesh, PetscInt row, const PetscReal size[])
{
  for (MatrixCursor at = MeshRow(mesh, row); MatrixNext(&at);) {
    const PetscReal other = size[at.local];

    if (other > 0 && fmax(other, size[row]) > SAME_MATERIAL * fmin(other, size[row])) return PETSC_FALSE;
  }
  return PETSC_TRUE;
}

/* Fills in the zeros of an array from the values nearby. */
static PetscErrorCode Spread(const Mesh *mesh, PetscReal known[])
{
  const PetscInt rows = mesh->model.grid->nodes;
  PetscReal     *next;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(rows, &next));
  for (int pass = 0; pass < SPREADS; pass++) {
    PetscCall(PatchUpdate(mesh->model.patch, MPIU_REAL, sizeof(PetscReal), known));
    for (PetscInt row = 0; row < rows; row++) next[row] = known[row] > 0 ? known[row] : MeanAround(mesh, row, known);
    PetscCall(PetscArraycpy(known, next, rows));
  }
  PetscCall(PetscFree(next));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Averages away the noise that the shapes of the elements put into the guess. */
static PetscErrorCode Smooth(const Mesh *mesh, PetscReal guess[])
{
  PetscFunctionBegin;
  for (int pass = 0; pass < SMOOTHINGS; pass++) {
    PetscCall(PatchUpdate(mesh->model.patch, MPIU_REAL, sizeof(PetscReal), guess));
    for (PetscInt row = 0; row < mesh->model.grid->nodes; row++) {
      const PetscReal around = guess[row] > 0 ? MeanAround(mesh, row, guess) : 0;

      if (around > 0) guess[row] = around;
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Every row of a material gets the least guess among them, since a thin element can only raise a diagonal. */
PetscErrorCode MeshGuessMaterials(const Mesh *mesh, PetscReal guess[])
{
  const PetscInt rows = mesh->model.grid->nodes;

  PetscFunctionBegin;
  for (PetscInt row = 0; row < rows; row++) guess[row] = IsDeep(mesh, row) ? PetscAbsScalar(MeshGuessCoefficient(mesh, row)) : 0;
  PetscCall(mesh->varies ? Smooth(mesh, guess) : ModelSpreadLeast(&mesh->model, 0, guess));
  PetscCall(Spread(mesh, guess));
  for (PetscInt row = 0; row < rows; row++)
    if (guess[row] == 0) guess[row] = PetscAbsScalar(MeshGuessCoefficient(mesh, row));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Zeroes the measured coefficients that disagree with a neighbour's, so that Spread() replaces them. */
static PetscErrorCode DropDoubtful(const Mesh *mesh, PetscReal size[])
{
  PetscBool *agrees;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(mesh->model.grid->nodes, &agrees));
  PetscCall(PatchUpdate(mesh->model.patch, MPIU_REAL, sizeof(PetscReal), size));
  for (PetscInt row = 0; row < mesh->model.grid->nodes; row++) agrees[row] = AgreesAround(mesh, row, size);
  for (PetscInt row = 0; row < mesh->model.grid->nodes; row++) size[row] *= agrees[row];
  PetscCall(PetscFree(agrees));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A row takes its measured coefficient, flux times guess. It takes the mean flux times its guess instead if it has no measure, or if it
   is regular and the two nearly agree. */
PetscErrorCode MeshWeighRows(Mesh *mesh, const PetscReal guess[], const PetscScalar flux[])
{
  PetscScalar total[2] = {0, 0}, mean; /* deep nodes, and their measures */
  PetscReal  *size;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(mesh->model.patch->size + 1, &size));
  for (PetscInt row = 0; row < mesh->model.grid->nodes; row++) {
    if (!IsDeep(mesh, row) || mesh->varies) continue;
    size[row] = PetscAbsScalar(flux[row]) * guess[row];
    total[0] += 1;
    total[1] += flux[row];
  }
  PetscCall(FMMAllreduce(total, 2, MPIU_SCALAR, MPIU_SUM, mesh->model.grid->comm));
  mean = total[1] != 0 ? total[1] / total[0] : mesh->coefficient / PetscAbsScalar(mesh->coefficient);
  PetscCall(DropDoubtful(mesh, size));
  PetscCall(PetscMalloc1(mesh->model.grid->nodes + 1, &mesh->model.weight));
  PetscCall(Spread(mesh, size));
  for (PetscInt row = 0; row < mesh->model.grid->nodes; row++) {
    const PetscReal plain = PetscAbsScalar(mean) * guess[row];

    if (size[row] == 0 || ((mesh->model.role[row] & REGULAR) && PetscSqr(fmax(size[row] / plain, plain / size[row])) < SAME_MATERIAL))
      size[row] = plain;
    mesh->model.weight[row] = PetscAbsScalar(mesh->coefficient) / size[row];
  }
  mesh->coefficient = PetscAbsScalar(mesh->coefficient) * mean / PetscAbsScalar(mean);
  PetscCall(PetscFree(size));
  PetscFunctionReturn(PETSC_SUCCESS);
}
