/* In a uniform medium a side has an absorber if several planes of it have no regular row. The absorbers are taken, all or none, if little
   but walls enters them, and each has the form of a slab and reflects little. The series of a damped model mends whatever a slab misses, so
   there any perfectly matched absorber is taken. */
#include "model/impls/lattice/lattice.h"

/* Each outer iteration gains about the reflection, and is far cheaper than one with the absorbers as boundary rows. On 300^2
   nodes the two ways take the same time at this one. */
#define MOST_REFLECTION 0.33
#define MOST_MISFIT     1e-3

/* The share of a face. The model ends a scatterer where the absorber begins, and what that reflects costs outer iterations. */
#define MOST_INTRUSION 0.25

/* The fade of a wall, and how many times that a row z = 0 needs. They give about the fewest iterations on the guides and periods of
   `tests/layers -print`. A larger imaginary part lets the boundary equation resonate. */
#define FADE       CMPLX(0.15, -0.75)
#define FIXED_FADE 6

static PetscBool HasAbsorber(const Lattice *lattice, PetscInt side)
{
  const PetscInt a = side / 2;

  return (PetscBool)(side % 2 ? lattice->absorber.enclosure.high[a] + 1 < lattice->model.grid->extent[a]
                              : lattice->absorber.enclosure.low[a] > 0);
}

static PetscBool IsEnclosed(const Enclosure *enclosure, const PetscInt x[3])
{
  for (PetscInt a = 0; a < 3; a++)
    if (x[a] < enclosure->low[a] || x[a] > enclosure->high[a]) return PETSC_FALSE;
  return PETSC_TRUE;
}

PetscInt LatticeWallAt(const Lattice *lattice, const PetscInt x[3])
{
  PetscInt offset = 0;

  for (PetscInt a = 2; a >= 0; a--) {
    const PetscInt step = (x[a] + 1 == lattice->model.grid->extent[a]) - (x[a] == 0);

    if (step && HasAbsorber(lattice, 2 * a + (step > 0))) return -1;
    offset = 3 * offset + step + 1;
  }
  return offset;
}

/* It grows from zero at the enclosure as u^2 / (1 - u), for the share u of the depth. */
PetscScalar LatticeFadeAt(const Lattice *lattice, const PetscInt x[3], PetscBool fixed)
{
  const Enclosure *enclosure = &lattice->absorber.enclosure;
  double           fade      = 0;

  for (PetscInt a = 0; a < 3 && lattice->absorber.slabs; a++) {
    const PetscInt in    = PetscMax(enclosure->low[a] - x[a], x[a] - enclosure->high[a]) - 1;
    const PetscInt depth = x[a] < enclosure->low[a] ? enclosure->low[a] : lattice->model.grid->extent[a] - 1 - enclosure->high[a];
    const double   u     = in > 0 ? (double)in / ((double)depth - 0.5) : 0;

    fade += u * u / (1 - u);
  }
  return (PetscScalar)(fade * (fixed ? FIXED_FADE : 1) * (lattice->stencil.outgoing > 0 ? FADE : conj(FADE)));
}

/* The share of each absorber that is touched from within by anything but a wall. */
static PetscErrorCode MeasureIntrusions(const Lattice *lattice, double share[6])
{

  PetscFunctionBegin;
  for (Site site = {.node = -1}; PatchNextUnusual(lattice->model.patch, lattice->model.role, REGULAR, REGULAR, &site);) {
    if (!IsEnclosed(&lattice->absorber.enclosure, site.x) || LatticeWallAt(lattice, site.x) != CENTRE) continue;
    for (PetscInt side = 0; side < 6; side++)
      share[side] += HasAbsorber(lattice, side) &&
                     site.x[side / 2] == (side % 2 ? lattice->absorber.enclosure.high : lattice->absorber.enclosure.low)[side / 2];
  }
  PetscCall(FMMAllreduce(share, 6, MPI_DOUBLE, MPI_SUM, lattice->model.grid->comm));
  for (PetscInt side = 0; side < 6; side++)
    for (PetscInt a = 0; a < 3; a++)
      share[side] /= a == side / 2 ? 1 : (double)(lattice->absorber.enclosure.high[a] - lattice->absorber.enclosure.low[a] + 1);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether a second medium touches much of an absorber. If the absorbers are stretched, a series does better in two more cases: with a
   medium that fills one side, and so passes for a deep absorber; and with a guide that runs from one absorber to another. */
static PetscErrorCode FindIntruders(const Lattice *lattice, const PetscInt depth[6], PetscBool *found)
{
  PetscInt stretched[6] = {0}, touched = 0;
  double   share[6] = {0};

  PetscFunctionBegin;
  PetscCall(MeasureIntrusions(lattice, share));
  PetscCall(AbsorberCountStretchedPlanes(&lattice->model, stretched));
  for (PetscInt side = 0; side < 6; side++) {
    if (share[side] > MOST_INTRUSION) *found = PETSC_TRUE;
    if (stretched[side] < LEAST_DEPTH) continue;
    touched += share[side] > 0;
    if (depth[side] > 2 * stretched[side] + LEAST_DEPTH || touched > 1) *found = PETSC_TRUE;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Each wall is taken to be as it is in its middle. */
static void ReadOwnWalls(const Lattice *lattice, WallRow wall[])
{
  const Model     *model     = &lattice->model;
  const Enclosure *enclosure = &lattice->absorber.enclosure;

  for (PetscInt o = 0; o < OFFSETS; o++) {
    Site site = {0};
    Row  row;

    for (PetscInt a = 0; a < 3; a++) {
      const PetscInt step = OffsetAlong(o, a);

      site.x[a] = step < 0 ? 0 : step > 0 ? model->grid->extent[a] - 1 : (enclosure->low[a] + enclosure->high[a]) / 2;
    }
    if (o == CENTRE || LatticeWallAt(lattice, site.x) != o || !PatchOwns(model->patch, &site) || (model->role[site.node] & FIXED)) continue;
    LatticeReadRow(lattice, &site, &row);
    wall[o].entries = PatchListEntries(model->patch, &site, &row, wall[o].entry);
  }
}

static PetscErrorCode ReadWalls(Lattice *lattice)
{
  const FMMGrid *grid     = lattice->model.grid;
  Absorber      *absorber = &lattice->absorber;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(OFFSETS, &absorber->wall));
  ReadOwnWalls(lattice, absorber->wall);
  PetscCall(FMMAllreduce(absorber->wall, OFFSETS * (PetscMPIInt)sizeof(WallRow), MPI_BYTE, MPI_BOR, grid->comm));
  for (const WallRow *wall = absorber->wall; wall < absorber->wall + OFFSETS; wall++) {
    for (const BEMEntry *e = wall->entry; e < wall->entry + wall->entries; e++)
      for (PetscInt a = 0; a < 3; a++)
        if (PetscAbsInt(e->offset[a]) > 1 && PetscAbsInt(e->offset[a]) + 1 == grid->extent[a]) absorber->enclosure.periodic[a] = PETSC_TRUE;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Leaves none unless all are good. A lone absorber on a periodic axis is not exact, since waves enter it from behind too. */
static PetscErrorCode MakeSlabs(Lattice *lattice, PetscBool exact, PetscBool *poor)
{
  Absorber *absorber = &lattice->absorber;
  PetscBool good     = PETSC_TRUE;

  PetscFunctionBegin;
  for (PetscInt side = 0; side < 6 && good; side++) {
    Slab  *slab   = &absorber->slab[absorber->slabs];
    double misfit = 0;

    if (!HasAbsorber(lattice, side)) continue;
    good = (PetscBool) !(exact && absorber->enclosure.periodic[side / 2]);
    if (!good) break;
    PetscCall(SlabSetUp(&lattice->model, &absorber->enclosure, side, slab, &misfit));
    absorber->slabs++;
    *poor = (PetscBool)!islessequal(slab->reflection, MOST_REFLECTION);
    good  = (PetscBool)(exact ? islessequal(misfit, MOST_MISFIT) && !*poor : isless(misfit, 1));
  }
  if (!good) PetscCall(AbsorberReset(absorber));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MarkAbsorbers(Lattice *lattice)
{
  PetscFunctionBegin;
  for (Site site = {.node = -1}; PatchNext(lattice->model.patch, &site);) {
    unsigned char *role = &lattice->model.role[site.node];

    if (IsEnclosed(&lattice->absorber.enclosure, site.x)) continue;
    const PetscInt wall = LatticeWallAt(lattice, site.x);

    *role |= APART | OUTER;
    if (!(*role & FIXED) && (wall < 0 || wall == CENTRE)) *role |= REGULAR;
  }
  PetscCall(PatchUpdate(lattice->model.patch, MPI_UNSIGNED_CHAR, 1, lattice->model.role));
  PetscCall(LatticeMeasureInterior(lattice, lattice->model.survey->diagonal));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TakeAbsorbers(Lattice *lattice, PetscBool exact, PetscBool *poor)
{
  PetscFunctionBegin;
  PetscCall(ReadWalls(lattice));
  PetscCall(MakeSlabs(lattice, exact, poor));
  if (lattice->absorber.slabs) PetscCall(MarkAbsorbers(lattice));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode LatticeFindAbsorbers(Lattice *lattice, PetscBool *poor)
{
  PetscInt  depth[6]  = {0};
  PetscBool intruders = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(AbsorberCountIrregularPlanes(&lattice->model, depth));
  if (!EnclosureFromDepths(lattice->model.grid, depth, &lattice->absorber.enclosure)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FindIntruders(lattice, depth, &intruders));
  if (!intruders) PetscCall(TakeAbsorbers(lattice, PETSC_TRUE, poor));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode LatticeFindAbsorbersInMedium(Lattice *lattice)
{
  PetscInt  depth[6] = {0};
  PetscBool poor;

  PetscFunctionBegin;
  PetscCall(AbsorberCountStretchedPlanes(&lattice->model, depth));
  if (EnclosureFromDepths(lattice->model.grid, depth, &lattice->absorber.enclosure)) PetscCall(TakeAbsorbers(lattice, PETSC_FALSE, &poor));
  PetscFunctionReturn(PETSC_SUCCESS);
}
