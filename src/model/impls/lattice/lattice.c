/* The comparison of all rows with the commonest stencil. */
#include "model/impls/lattice/lattice.h"

/* The share of the interior rows that may be boundary rows. A lens may take most of the grid. */
#define MOST_IRREGULAR 0.95

void LatticeSetStencil(Lattice *lattice, const FMMStencil *stencil)
{
  FMMComplex weight[FMM_MAX_CLASSES];

  lattice->stencil     = *stencil;
  lattice->model.waves = FMMStencilIsWave(stencil);
  FMMStencilGetWeights(stencil, weight);
  for (PetscInt o = 0; o < OFFSETS; o++)
    lattice->entry[o] = cabs(weight[OffsetAxes(o)]) > ZERO_SUM ? (PetscScalar)weight[OffsetAxes(o)] : 0;
}

PetscBool LatticeMatches(const Lattice *lattice, const Row *row, PetscScalar factor)
{
  for (PetscInt o = lattice->model.patch->first; o < lattice->model.patch->end; o++) {
    if (PetscAbsScalar(factor * row->value[o] - lattice->entry[o]) <= SAME_ENTRY) continue;
    if (row->node[o] < 0 || !(lattice->model.role[row->node[o]] & FIXED)) return PETSC_FALSE;
  }
  return (PetscBool)!row->far;
}

/* Returns the sum of a free row over its diagonal. */
static PetscScalar ClassifyRow(Lattice *lattice, const Site *site)
{
  const Model   *model = &lattice->model;
  unsigned char *role  = &model->role[site->node];
  Row            row;

  if (model->survey->shape[site->node] & LONE) {
    *role = FIXED;
    return 0;
  }
  PatchReadRow(model->patch, model->field, site, &row);
  /* The first and the last offsets are opposite corners. */
  if (row.far || row.node[model->patch->first] < 0 || row.node[model->patch->end - 1] < 0) *role |= OUTER;
  if (LatticeMatches(lattice, &row, 1 / row.value[CENTRE])) *role |= REGULAR;
  return RowSum(&row) / row.value[CENTRE];
}

/* A row that repeats the one before it has its role. The last of a run never does. */
static void ClassifyRows(Lattice *lattice)
{
  const Model *model = &lattice->model;
  PetscScalar  sum   = 0;
  PetscInt     next  = 0;

  for (Site site = {.node = -1}; PatchNextUnusual(model->patch, model->survey->shape, REPEATS, REPEATS, &site); next = site.node + 1) {
    if (site.node > next) memset(model->role + next, model->role[next - 1], (size_t)(site.node - next));
    lattice->sum += (PetscReal)(site.node - next) * sum;
    sum = ClassifyRow(lattice, &site);
    lattice->sum += sum;
  }
}

/* A row beside a fixed node is regular too if it differs from L only in that column. */
static void SettleBesideFixed(Lattice *lattice)
{
  const Model *model = &lattice->model;
  Row          row;

  for (Site site = {.node = -1}; PatchNextUnusual(model->patch, model->role, REGULAR, REGULAR, &site);) {
    if ((model->role[site.node] & (FIXED | NEAR_FIXED)) != NEAR_FIXED) continue;
    PatchReadRow(model->patch, model->field, &site, &row);
    if (LatticeMatches(lattice, &row, 1 / row.value[CENTRE])) model->role[site.node] |= REGULAR;
  }
}

PetscErrorCode LatticeMeasureInterior(Lattice *lattice, const PetscScalar size[])
{
  Model               *model    = &lattice->model;
  const unsigned char *role     = model->role;
  const PetscInt       nodes    = model->grid->nodes;
  PetscInt             interior = 0, regular = 0, count[2];
  PetscReal            most[2] = {0, -PETSC_MAX_REAL};
  PetscScalar          last    = 0;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < nodes; i++) {
    interior += (int)IsInterior(role[i]);
    regular += (int)IsInterior(role[i]) & ((role[i] & REGULAR) != 0);
  }
  for (PetscInt i = 0; i < nodes; i++) {
    if (size[i] == last || !IsInterior(role[i])) continue;
    last    = size[i];
    most[0] = PetscMax(most[0], PetscAbsScalar(last));
    most[1] = PetscMax(most[1], -PetscAbsScalar(last));
  }
  PetscCallMPI(MPI_Allreduce(((PetscInt[]){interior, interior - regular}), count, 2, MPIU_INT, MPI_SUM, model->grid->comm));
  PetscCall(FMMAllreduce(most, 2, MPIU_REAL, MPIU_MAX, model->grid->comm));
  lattice->interior  = count[0];
  lattice->irregular = count[1];
  lattice->middle    = count[0] ? PetscSqrtReal(most[0]) * PetscSqrtReal(-most[1]) : 1;
  model->sensitivity = model->contrast = count[0] ? -most[0] / most[1] : 1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode LatticeClassify(Lattice *lattice)
{
  Model      *model  = &lattice->model;
  PetscScalar lifted = 0;

  PetscFunctionBegin;
  if (lattice->classified) PetscFunctionReturn(PETSC_SUCCESS);
  lattice->classified = PETSC_TRUE;
  LatticeSetStencil(lattice, &model->survey->commonest);
  ClassifyRows(lattice);
  PetscCall(ModelShareRoles(model));
  PetscCall(LatticeMeasureInterior(lattice, model->survey->diagonal));
  PetscCall(ModelLiftFixedColumns(model, &lifted));
  lattice->sum -= lifted;
  PetscCall(FMMAllreduce(&lattice->sum, 1, MPIU_SCALAR, MPIU_SUM, model->grid->comm));
  SettleBesideFixed(lattice);
  if (model->waves && PetscDefined(USE_COMPLEX)) PetscCall(LatticeExamineWaves(lattice));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscBool LatticeIsExact(const Lattice *lattice)
{
  return (PetscBool)(lattice->model.patch->embedding->nominal || lattice->absorber.slabs ||
                     (double)lattice->irregular <= MOST_IRREGULAR * (double)lattice->interior);
}

static PetscErrorCode Release(Model *model)
{
  return AbsorberReset(&((Lattice *)model)->absorber);
}

const ModelFamily LatticeFamily = {PC_FMM_KERNEL_LATTICE, sizeof(Lattice), Release};
