/* Gathers the coarsest groups, whose number is bounded, and factors K on them. */
#include "bem/coarse.h"

/* The most groups that are factored densely in a cavity, which is about a second's work. More capture more of the small eigenvalues
   of K and save boundary iterations (-ksp_view on tutorials/helmholtz), at a cubic cost in set-up (FMMBdrySetUp in -log_view). */
#define CAVITY_GROUPS 2200

/* A smaller pivot is taken for zero and replaced by 1. Any value will do, since the factors are only a preconditioner. A higher bound
   discards true small eigenvalues, and a lower one amplifies rounding; both show as boundary iterations near a resonance. */
#define LEAST_PIVOT 1e-10

/* Outside a cavity the updates do as well as dense factors, so they are used down to one group. */
PetscInt BEMCoarseLimit(const BEMRows *rows)
{
  return rows->cavity ? CAVITY_GROUPS : 1;
}

/* Gives every rank the groups of all. They point into the parcels. The caller frees both. */
static PetscErrorCode GatherGroups(PetscInt n, const BEMGroup group[], BEMCoarse *coarse, char **parcels, BEMGroup **all)
{
  PetscMPIInt  size, mine = (PetscMPIInt)n;
  PetscInt     bytes = 0;
  MPI_Datatype unit;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_rank(coarse->comm, &coarse->rank));
  PetscCallMPI(MPI_Comm_size(coarse->comm, &size));
  PetscCall(PetscCalloc2(size, &coarse->count, size + 1, &coarse->first));
  PetscCallMPI(MPI_Allgather(&mine, 1, MPI_INT, coarse->count, 1, MPI_INT, coarse->comm));
  for (PetscMPIInt r = 0; r < size; r++) coarse->first[r + 1] = coarse->first[r] + coarse->count[r];
  coarse->size = coarse->first[size];
  for (PetscInt i = 0; i < n; i++) bytes = PetscMax(bytes, (PetscInt)BEMParcelBytes(&group[i]));
  PetscCall(FMMAllreduce(&bytes, 1, MPIU_INT, MPI_MAX, coarse->comm));
  PetscCall(PetscCalloc2(coarse->size * bytes, parcels, coarse->size, all));
  for (PetscInt i = 0; i < n; i++) BEMParcelPack(&group[i], *parcels + (coarse->first[coarse->rank] + i) * bytes);
  PetscCall(FMMUnitCreate((size_t)bytes, &unit));
  PetscCallMPI(MPI_Allgatherv(MPI_IN_PLACE, 0, unit, *parcels, coarse->count, coarse->first, unit, coarse->comm));
  PetscCallMPI(MPI_Type_free(&unit));
  for (PetscInt i = 0; i < coarse->size; i++) (*all)[i] = BEMParcelUnpack(*parcels + i * bytes);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The factors are those of the transpose, since K is formed by rows. */
PetscErrorCode BEMCoarseSetUp(const BEMCoupler *coupler, const BEMTiling *tiling, PetscInt n, const BEMGroup group[], BEMCoarse *coarse)
{
  char     *parcels = NULL;
  BEMGroup *all     = NULL;

  PetscFunctionBegin;
  coarse->comm = tiling->grid->comm;
  PetscCall(GatherGroups(n, group, coarse, &parcels, &all));
  const PetscInt size = coarse->size;

  PetscCall(PetscMalloc2(size, &coarse->work, n, &coarse->slot));
  PetscCall(FMMPanelsSetUp(coarse->comm, size, &coarse->factors));
  for (PetscInt i = 0; i < n; i++) coarse->slot[i] = group[i].slot;
  for (PetscInt i = 0; i < size; i++) {
    FMMComplex *row = FMMPanelsColumn(&coarse->factors, i);

    if (row) BEMCouple(coupler, tiling, &all[i], size, all, row);
    for (PetscInt j = 0; j < size && row; j++) row[j] *= BEMGroupRows(&all[i]) * BEMGroupRows(&all[j]);
  }
  PetscCall(PetscFree2(parcels, all));
  PetscCall(FMMPanelsFactor(&coarse->factors, LEAST_PIVOT));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BEMCoarseAdd(const BEMCoarse *coarse, PetscBool adjoint, const FMMComplex in[], FMMComplex out[])
{
  FMMComplex *own = coarse->work + coarse->first[coarse->rank];

  PetscFunctionBegin;
  for (PetscInt i = 0; i < coarse->count[coarse->rank]; i++) own[i] = adjoint ? conj(in[coarse->slot[i]]) : in[coarse->slot[i]];
  PetscCallMPI(MPI_Allgatherv(MPI_IN_PLACE, 0, MPI_C_DOUBLE_COMPLEX, coarse->work, coarse->count, coarse->first, MPI_C_DOUBLE_COMPLEX,
                              coarse->comm));
  PetscCall(FMMPanelsSolve(&coarse->factors, (PetscBool)!adjoint, coarse->work));
  for (PetscInt i = 0; i < coarse->count[coarse->rank]; i++) out[coarse->slot[i]] += adjoint ? conj(own[i]) : own[i];
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode BEMCoarseReset(BEMCoarse *coarse)
{
  PetscFunctionBegin;
  PetscCall(PetscFree2(coarse->count, coarse->first));
  PetscCall(PetscFree2(coarse->work, coarse->slot));
  PetscCall(FMMPanelsReset(&coarse->factors));
  PetscFunctionReturn(PETSC_SUCCESS);
}
