/* The connected components of a set of nodes, across the ranks. Each rank joins its own nodes into trees. The least value then spreads
   from tree to tree, one rank at a time. */
#include "model/modelimpl.h"

static PetscInt FindRoot(PetscInt parent[], PetscInt node)
{
  while (parent[node] != node) node = parent[node] = parent[parent[node]];
  return node;
}

/* A root is the first node of its tree, and gets the least value in it. */
static void JoinOwnNodes(const Model *model, PetscReal least, PetscReal value[], PetscInt parent[])
{
  const PetscInt nodes = model->grid->nodes;

  for (PetscInt i = 0; i < nodes; i++) parent[i] = i;
  for (PetscInt i = 0; i < nodes; i++) {
    for (MatrixCursor at = PatchRow(model->patch, model->field, i); value[i] > 0 && PatchNextEntry(model->patch, &at);) {
      if (at.node >= nodes || value[at.node] == 0 || parent[at.node] == parent[i] || PetscAbsScalar(at.value) <= least) continue;
      const PetscInt a = FindRoot(parent, i), b = FindRoot(parent, at.node);

      parent[PetscMax(a, b)] = PetscMin(a, b);
      value[PetscMin(a, b)]  = PetscMin(value[a], value[b]);
    }
  }
  for (PetscInt i = 0; i < nodes; i++) parent[i] = parent[parent[i]];
}

/* Lowers the value of each root to those of the ghosts that its tree reaches. Returns whether any changed. */
static int TakeFromGhosts(const Model *model, PetscReal least, const PetscInt root[], PetscReal value[])
{
  int changed = 0;

  for (PetscInt i = 0; i < model->grid->nodes && model->patch->size > model->grid->nodes; i++) {
    MatrixCursor at = PatchRow(model->patch, model->field, i);

    for (at.own = at.ownEnd; PatchNextEntry(model->patch, &at);) {
      if (value[at.node] == 0 || value[at.node] >= value[root[i]] || PetscAbsScalar(at.value) <= least) continue;
      value[root[i]] = value[at.node];
      changed        = 1;
    }
  }
  return changed;
}

PetscErrorCode ModelSpreadLeast(const Model *model, PetscReal least, PetscReal value[])
{
  PetscInt *root;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(model->grid->nodes, &root));
  JoinOwnNodes(model, least, value, root);
  for (int changed = 1; changed;) {
    for (PetscInt i = 0; i < model->grid->nodes; i++) value[i] = value[root[i]];
    PetscCall(PatchUpdate(model->patch, MPIU_REAL, sizeof(PetscReal), value));
    changed = TakeFromGhosts(model, least, root, value);
    PetscCall(FMMAllreduce(&changed, 1, MPI_INT, MPI_MAX, model->grid->comm));
  }
  PetscCall(PetscFree(root));
  PetscFunctionReturn(PETSC_SUCCESS);
}
