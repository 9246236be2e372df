/* Each rank joins its own nodes into trees. The least label then spreads from tree to tree, one rank at a time. */
#include "dm/model/components.h"

static PetscInt FindRoot(PetscInt parent[], PetscInt node)
{
  while (parent[node] != node) node = parent[node] = parent[parent[node]];
  return node;
}

/* A root is the least node of its tree. */
static void JoinOwnNodes(const Scan *scan, PetscReal least, const PetscInt label[], PetscInt parent[])
{
  const PetscInt nodes = scan->patch->grid->nodes;
  PetscInt       j;
  PetscScalar    value;

  for (PetscInt i = 0; i < nodes; i++) parent[i] = i;
  for (PetscInt i = 0; i < nodes; i++) {
    if (label[i] == NO_LABEL) continue;
    for (PatchCursor at = PatchFirstEntry(scan->patch, scan->model->field, i); PatchNextEntry(scan->patch, &at, &j, &value);) {
      if (j >= nodes || label[j] == NO_LABEL || parent[j] == parent[i] || PetscAbsScalar(value) <= least) continue;
      const PetscInt a = FindRoot(parent, i), b = FindRoot(parent, j);

      parent[PetscMax(a, b)] = PetscMin(a, b);
    }
  }
  for (PetscInt i = 0; i < nodes; i++) parent[i] = parent[parent[i]];
}

/* Lowers the label of each root to those of the ghosts that its tree reaches. Returns whether any changed. */
static int TakeFromGhosts(const Scan *scan, PetscReal least, const PetscInt root[], PetscInt label[])
{
  const Patch *patch   = scan->patch;
  int          changed = 0;
  PetscInt     j;
  PetscScalar  value;

  for (PetscInt i = 0; i < patch->grid->nodes && patch->ghosts.count; i++) {
    PatchCursor at = PatchFirstEntry(patch, scan->model->field, i);

    for (at.row.own = at.row.ownEnd; label[i] != NO_LABEL && PatchNextEntry(patch, &at, &j, &value);) {
      if (label[j] == NO_LABEL || label[j] >= label[root[i]] || PetscAbsScalar(value) <= least) continue;
      label[root[i]] = label[j];
      changed        = 1;
    }
  }
  return changed;
}

PetscErrorCode ScanLabelComponents(const Scan *scan, PetscReal least, PetscInt label[])
{
  const Patch *patch = scan->patch;
  PetscInt    *root;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(patch->grid->nodes, &root));
  JoinOwnNodes(scan, least, label, root);
  for (PetscInt i = 0; i < patch->grid->nodes; i++) label[i] = label[i] == NO_LABEL ? NO_LABEL : PatchGlobalNode(patch, i);
  for (int changed = 1; changed;) {
    for (PetscInt i = 0; i < patch->grid->nodes; i++) label[i] = label[root[i]];
    PetscCall(PatchUpdate(patch, MPIU_INT, sizeof(PetscInt), label));
    changed = TakeFromGhosts(scan, least, root, label);
    PetscCall(FMMAllreduce(&changed, 1, MPI_INT, MPI_MAX, patch->grid->comm));
  }
  PetscCall(PetscFree(root));
  PetscFunctionReturn(PETSC_SUCCESS);
}
