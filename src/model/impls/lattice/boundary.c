/* The rows of a lattice model that are not L, and how well they hold the constants. */
#include "model/impls/lattice/lattice.h"

/* Each link of A keeps its true weight, unless it joins two bulk nodes. */
void LatticeReadRow(const Lattice *lattice, const Site *site, Row *row)
{
  const Model        *model  = &lattice->model;
  const unsigned char role   = model->role[site->node];
  const PetscScalar   weight = ModelWeightAt(model, site->node);
  PetscScalar         centre = (PetscScalar)FMMStencilSymbol(&lattice->stencil, 0);

  PatchReadRow(model->patch, model->field, site, row);
  for (PetscInt o = model->patch->first; o < model->patch->end; o++) {
    if (row->node[o] < 0 || o == CENTRE) continue;
    row->value[o] = role & model->role[row->node[o]] & BULK ? lattice->entry[o] : weight * row->value[o];
    centre -= row->value[o];
  }
  for (PetscInt f = 0; f < row->far; f++) row->farValue[f] *= weight;
  if (role & BULK) row->value[CENTRE] = centre;
  else if (IsInterior(role)) row->value[CENTRE] = model->weight ? weight * row->value[CENTRE] : 1;
  else row->value[CENTRE] = 1 + lattice->wallAnchor;
  ModelDropFixedColumns(model, row);
}

/* A fixed node matters only if a regular row reaches it, and is then held at zero. */
static PetscBool IsReached(const Lattice *lattice, const Site *site)
{
  const Model *model = &lattice->model;
  PetscInt     node[OFFSETS];

  PatchAround(model->patch, site->x, node);
  for (PetscInt o = model->patch->first; o < model->patch->end; o++)
    if (lattice->entry[o] != 0 && node[o] >= 0 && (model->role[node[o]] & REGULAR)) return PETSC_TRUE;
  return PETSC_FALSE;
}

/* Inside a solid the model goes on as L, and waves there could resonate. The nodes just within its surface damp them. */
static PetscBool LinesSolid(const Model *model, const Site *site)
{
  PetscInt      node[OFFSETS];
  unsigned char around = 0;

  PatchAround(model->patch, site->x, node);
  for (PetscInt o = model->patch->first; o < model->patch->end; o++) {
    if (node[o] < 0) return PETSC_FALSE;
    if (FMMCountAxes(OffsetAxes(o)) == 1) around |= model->role[node[o]];
  }
  return (PetscBool)((around & ON_SURFACE) != 0);
}

/* Where the bulk has changed, which rows are L is not yet known. */
static PetscErrorCode SettleRoles(const Lattice *lattice)
{
  const Model *model = &lattice->model;
  Row          row;

  PetscFunctionBegin;
  for (Site site = {.node = -1}; model->approximated && PatchNextUnusual(model->patch, model->role, REGULAR, REGULAR, &site);) {
    if (model->role[site.node] & (FIXED | APART)) continue;
    LatticeReadRow(lattice, &site, &row);
    if (LatticeMatches(lattice, &row, 1)) model->role[site.node] |= REGULAR;
  }
  PetscCall(PatchUpdate(model->patch, MPI_UNSIGNED_CHAR, 1, model->role));
  if (model->rows->absorption == 0) PetscFunctionReturn(PETSC_SUCCESS);
  for (Site site = {.node = -1}; PatchNextUnusual(model->patch, model->role, REGULAR, REGULAR, &site);)
    if (!(model->role[site.node] & FIXED) || IsReached(lattice, &site)) model->role[site.node] |= ON_SURFACE;
  PetscCall(PatchUpdate(model->patch, MPI_UNSIGNED_CHAR, 1, model->role));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For a node that is not regular. */
static PetscErrorCode AppendRow(const Lattice *lattice, const Site *site)
{
  const Model   *model = &lattice->model;
  const PetscInt wall  = model->role[site->node] & APART ? LatticeWallAt(lattice, site->x) : CENTRE;
  BEMEntry       entry[ROW_ENTRIES];
  Row            row;

  PetscFunctionBeginHot;
  if (wall < 0) PetscFunctionReturn(PETSC_SUCCESS);
  if (model->role[site->node] & FIXED) {
    if (IsReached(lattice, site))
      PetscCall(
          BEMRowsAppendFading(model->rows, site->x, site->node, LatticeFadeAt(lattice, site->x, PETSC_TRUE), 1, &(BEMEntry){.value = 1}));
    else if (model->rows->absorption != 0 && LinesSolid(model, site)) {
      memcpy(row.value, lattice->entry, sizeof(row.value));
      row.far = 0;
      PetscCall(BEMRowsAppend(model->rows, site->x, site->node, PETSC_TRUE, PatchListEntries(model->patch, site, &row, entry), entry));
    }
  } else if (wall == CENTRE) {
    LatticeReadRow(lattice, site, &row);
    PetscCall(ModelAppendRow(model, site, &row));
  } else if (lattice->absorber.wall[wall].entries)
    PetscCall(BEMRowsAppendFading(model->rows, site->x, site->node, LatticeFadeAt(lattice, site->x, PETSC_FALSE),
                                  lattice->absorber.wall[wall].entries, lattice->absorber.wall[wall].entry));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MeasureCrowding(Lattice *lattice)
{
  const FMMGrid *grid = lattice->model.grid;
  const BEMRows *rows = lattice->model.rows;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < rows->count; i++) {
    PetscInt inside = 1;

    for (PetscInt a = 0; a < grid->dim; a++) inside &= rows->row[i]->x[a] > 0 && rows->row[i]->x[a] + 1 < grid->extent[a];
    lattice->crowding += (double)inside;
  }
  PetscCall(FMMAllreduce(&lattice->crowding, 1, MPI_DOUBLE, MPI_SUM, grid->comm));
  lattice->crowding /= (double)grid->first[grid->size];
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Errors are amplified as the hold on the constants weakens, unless the boundary equation is treated as singular. */
static PetscErrorCode TreatConstants(Lattice *lattice)
{
  Model          *model  = &lattice->model;
  const double    lowest = LowestEigenvalue(&lattice->stencil, model->grid), shift = lattice->stencil.symbol[0];
  const double    hold     = copysign(PetscAbsScalar(lattice->sum), PetscRealPart(lattice->sum)) / ((double)model->free * lowest);
  const PetscBool floating = (PetscBool)(fabs(hold) < FLOATING && !model->lift.forest);
  PetscBool       loose    = PETSC_FALSE;

  PetscFunctionBegin;
  if (model->waves) {
    /* Walls and a negative shift may cancel in the sum, so only long waves leave the constants weakly held. */
    model->sensitivity /= PetscClipInterval(fmax(fabs(hold), cabs(FMMStencilSymbol(&lattice->stencil, 0)) / lowest), 1e-6, 1);
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(ModelSplitOffConstants(model, hold));
  if (model->approximated && hold < FLOATING && !floating) {
    /* A dropped negative shift has moved the model's null vector off A's: a weak Robin term removes it. */
    lattice->wallAnchor = sqrt(lowest) / 8;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  model->rows->singular = (PetscBool)(floating && (model->constants.singular || model->constants.rowSum));
  if (shift > 0 && shift < WEAKLY_HELD * lowest) PetscCall(ModelFindLooseChamber(model, lowest, &loose));
  if (loose || !model->rows->singular) model->sensitivity /= PetscClipInterval(loose ? shift / lowest : fabs(hold), 1e-6, 1);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode LatticeFindBoundary(Lattice *lattice)
{
  Model *model = &lattice->model;

  PetscFunctionBegin;
  if (model->waves) PetscCall(LatticeOrientWaves(lattice));
  if (model->free) PetscCall(TreatConstants(lattice));
  model->rows->shift = (PetscScalar)FMMStencilSymbol(&lattice->stencil, 0);
  PetscCall(SettleRoles(lattice));
  for (Site site = {.node = -1};
       PatchNextUnusual(model->patch, model->role, REGULAR, REGULAR, &site) && model->rows->count <= BEM_MAX_ROWS;)
    PetscCall(AppendRow(lattice, &site));
  PetscCall(ModelAssembleRows(model));
  if (!model->waves) PetscCall(MeasureCrowding(lattice));
  PetscFunctionReturn(PETSC_SUCCESS);
}
