/* Lays a slab out, and gathers its rows on its team. */
#include "model/impls/lattice/absorber/slab.h"

/* A row on its way to the team. */
typedef struct {
  SlabRow row;
  int     depth, along, across;
} Parcel;

/* This rank's free nodes in a slab, with those of a separator twice. */
typedef struct {
  const Model     *model;
  const Enclosure *enclosure;
  PetscInt         members, count;
  PetscMPIInt     *rank;
  Site            *site;
} Share;

/* The shorter axis of the face lies across, where the cost is cubic. */
static void LayOut(const FMMGrid *grid, const Enclosure *enclosure, PetscInt side, Slab *slab)
{
  const PetscInt a = side / 2, one = (a + 1) % 3, other = (a + 2) % 3;

  *slab         = (Slab){.axis = {a}, .high = (PetscBool)(side % 2), .team = {PETSC_COMM_SELF, 0, 1, 0}};
  slab->axis[1] = grid->extent[one] >= grid->extent[other] ? one : other;
  slab->axis[2] = 3 - a - slab->axis[1];
  slab->n[0]    = slab->high ? grid->extent[a] - 1 - enclosure->high[a] : enclosure->low[a];
  slab->lines   = grid->extent[slab->axis[1]];
  slab->n[2]    = grid->extent[slab->axis[2]];
  slab->folded  = enclosure->periodic[slab->axis[1]];
}

static PetscInt SeparatorLines(const Slab *slab)
{
  return slab->folded ? 2 : 1;
}

/* In the natural ordering the ranks lie along the last axis. */
static PetscInt CountParts(const FMMGrid *grid, PetscInt axis)
{
  return grid->natural && axis == grid->dim - 1 ? grid->size : grid->parts[axis];
}

/* The ranks on the face, counted with those across fastest. If they are on the opposite face too, each slab takes half of them. */
static FMMRange Bordering(const FMMGrid *grid, const Slab *slab)
{
  const PetscInt all = CountParts(grid, slab->axis[1]) * CountParts(grid, slab->axis[2]);

  return CountParts(grid, slab->axis[0]) == 1 && all > 1 ? FMMPart(all, (int)slab->high, 2) : (FMMRange){0, all};
}

/* Every member solves for all separators, so more members than the root of the lines would gain nothing. */
static PetscInt CountMembers(const FMMGrid *grid, const Slab *slab)
{
  PetscInt members = 1;

  while (members < Bordering(grid, slab).count && PetscSqr(members + 1) * SeparatorLines(slab) <= slab->lines) members++;
  return members;
}

static PetscMPIInt RankOfMember(const FMMGrid *grid, const Slab *slab, PetscInt members, PetscInt member)
{
  const FMMRange face  = Bordering(grid, slab);
  const PetscInt index = face.first + member * face.count / members, across = CountParts(grid, slab->axis[2]);
  PetscInt       part[3] = {0, 0, 0};

  part[slab->axis[0]] = slab->high ? CountParts(grid, slab->axis[0]) - 1 : 0;
  part[slab->axis[1]] = index / across;
  part[slab->axis[2]] = index % across;
  return (PetscMPIInt)FMMRavel((PetscInt[]){CountParts(grid, 0), CountParts(grid, 1), CountParts(grid, 2)}, part);
}

/* The places of the lines that a member holds. */
static FMMRange LinesOfMember(const Slab *slab, PetscInt members, PetscInt member)
{
  const FMMRange own   = FMMPart(slab->lines, (int)member, (int)members);
  const PetscInt lower = member ? SeparatorLines(slab) : 0;

  return (FMMRange){own.first - lower, own.count + lower};
}

/* Collective. */
static PetscErrorCode FormTeam(const FMMGrid *grid, PetscInt members, Slab *slab)
{
  PetscInt member = 0;
  MPI_Comm team   = MPI_COMM_NULL;

  PetscFunctionBegin;
  while (member < members && RankOfMember(grid, slab, members, member) != grid->rank) member++;
  slab->mine = (PetscBool)(member < members);
  if (members > 1) PetscCallMPI(MPI_Comm_split(grid->comm, slab->mine ? 0 : MPI_UNDEFINED, (int)member, &team));
  if (team != MPI_COMM_NULL) PetscCall(FMMTurnsBegin(team, &slab->team));
  if (!slab->mine) PetscFunctionReturn(PETSC_SUCCESS);
  slab->first     = LinesOfMember(slab, members, member).first;
  slab->n[1]      = LinesOfMember(slab, members, member).count;
  slab->shared[0] = member ? SeparatorLines(slab) : 0;
  slab->shared[1] = member + 1 < members ? SeparatorLines(slab) : 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscInt Depth(const FMMGrid *grid, const Slab *slab, const PetscInt x[3])
{
  return slab->high ? grid->extent[slab->axis[0]] - 1 - x[slab->axis[0]] : x[slab->axis[0]];
}

/* Adds an entry, unless its node is no neighbour. */
static void AddEntry(const Share *share, const Slab *slab, const BEMEntry *entry, SlabRow *to)
{
  PetscInt offset = 0;

  for (int t = 2; t >= 0; t--) {
    const PetscInt a = slab->axis[t], extent = share->model->grid->extent[a];
    PetscInt       step = !t && slab->high ? -entry->offset[a] : entry->offset[a];

    if (share->enclosure->periodic[a] && PetscAbsInt(step) > 1) step += step > 0 ? -extent : extent;
    if (PetscAbsInt(step) > 1) return;
    offset = 3 * offset + step + 1;
  }
  to->value[offset] += entry->value;
}

static void ReadRow(const Share *share, const Slab *slab, const Site *site, SlabRow *to)
{
  const Model *model = share->model;
  BEMEntry     entry[ROW_ENTRIES];
  Row          row;

  *to = (SlabRow){{0}};
  PatchReadRow(model->patch, model->field, site, &row);
  ModelDropFixedColumns(model, &row);
  for (PetscInt e = 0, n = PatchListEntries(model->patch, site, &row, entry); e < n; e++) AddEntry(share, slab, &entry[e], to);
}

/* Counts the nodes, and lists them if there is room. */
static void ListShare(const Slab *slab, Share *share)
{
  const Patch *patch = share->model->patch;

  share->count = 0;
  for (Site site = {.node = -1}; PatchNext(patch, &site);) {
    if (Depth(patch->grid, slab, site.x) > slab->n[0] || (share->model->role[site.node] & FIXED)) continue;
    for (PetscInt member = 0, place = SlabPlace(slab, site.x[slab->axis[1]]); member < share->members; member++) {
      const FMMRange held = LinesOfMember(slab, share->members, member);

      if (place < held.first || place >= held.first + held.count) continue;
      if (share->rank) share->rank[share->count] = RankOfMember(patch->grid, slab, share->members, member);
      if (share->rank) share->site[share->count] = site;
      share->count++;
    }
  }
}

/* The part of the route of the rows that serves the body, or the plane. `node` has the grid's for each row that is sent. */
static PetscErrorCode SelectRoute(const Slab *slab, const FMMRoute *all, PetscBool plane, const int node[], const Parcel inbox[],
                                  SlabRoute *route)
{
  PetscFunctionBegin;
  PetscCall(FMMRouteDuplicate(all, &route->route));
  PetscCall(PetscMalloc2(all->sent, &route->node[0], all->received, &route->node[1]));
  for (PetscInt i = 0; i < all->received; i++) {
    const Parcel   *p = &inbox[i];
    const PetscBool wanted =
        (PetscBool)(plane ? p->depth == slab->n[0] : p->depth < slab->n[0] && SlabPlace(slab, p->along) >= slab->first + slab->shared[0]);

    route->node[1][i] = wanted ? (int)SlabNode(slab, p->depth, p->along, p->across) : -1;
  }
  PetscCall(FMMRouteAnswer(all, MPI_INT, route->node[1], route->node[0]));
  for (PetscInt i = 0; i < all->sent; i++) route->node[0][i] = route->node[0][i] < 0 ? -1 : node[i];
  FMMRouteDrop(&route->route, route->node[0], route->node[1]);
  PetscCall(PetscMalloc2(route->route.sent, &route->box[0], route->route.received, &route->box[1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Also makes the routes of the values. */
static PetscErrorCode GatherRows(const Share *share, Slab *slab, SlabRow all[])
{
  const FMMGrid *grid = share->model->grid;
  PetscInt      *place;
  int           *node;
  Parcel        *outbox, *inbox;
  FMMRoute       route;
  MPI_Datatype   unit;

  PetscFunctionBegin;
  PetscCall(PetscMalloc2(share->count, &place, share->count, &node));
  PetscCall(FMMRouteSetUpSorted(grid->comm, share->count, share->rank, NULL, place, &route));
  PetscCall(FMMMallocMapped(route.sent + 1, &outbox));
  PetscCall(FMMMallocMapped(route.received + 1, &inbox));
  for (PetscInt i = 0; i < share->count; i++) {
    const PetscInt *x = share->site[i].x;

    node[place[i]]   = (int)share->site[i].node;
    outbox[place[i]] = (Parcel){.depth = (int)Depth(grid, slab, x), (int)x[slab->axis[1]], (int)x[slab->axis[2]]};
    ReadRow(share, slab, &share->site[i], &outbox[place[i]].row);
  }
  PetscCall(FMMUnitCreate(sizeof(Parcel), &unit));
  PetscCall(FMMRouteSend(&route, unit, outbox, inbox));
  PetscCallMPI(MPI_Type_free(&unit));
  PetscCall(PetscFree(outbox));
  for (const Parcel *p = inbox; p < inbox + route.received; p++) all[SlabNode(slab, p->depth, p->along, p->across)] = p->row;
  PetscCall(SelectRoute(slab, &route, PETSC_FALSE, node, inbox, &slab->body));
  PetscCall(SelectRoute(slab, &route, PETSC_TRUE, node, inbox, &slab->plane));
  PetscCall(FMMRouteReset(&route));
  PetscCall(PetscFree(inbox));
  PetscCall(PetscFree2(place, node));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SlabSetUp(const Model *model, const Enclosure *enclosure, PetscInt side, Slab *slab, double *misfit)
{
  Share    share = {.model = model, enclosure};
  SlabRow *all;

  PetscFunctionBegin;
  LayOut(model->grid, enclosure, side, slab);
  share.members = CountMembers(model->grid, slab);
  PetscCall(FormTeam(model->grid, share.members, slab));
  ListShare(slab, &share);
  PetscCall(PetscMalloc2(share.count + 1, &share.rank, share.count + 1, &share.site));
  ListShare(slab, &share);
  PetscCall(FMMMallocMapped(SlabNodes(slab) + 1, &all));
  PetscCall(PetscArrayzero(all, SlabNodes(slab)));
  PetscCall(GatherRows(&share, slab, all));
  PetscCall(PetscFree2(share.rank, share.site));
  PetscCall(SlabFit(model->grid->comm, enclosure, all, slab, misfit));
  PetscCall(PetscFree(all));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SlabGather(const SlabRoute *route, const PetscScalar z[], FMMComplex u[])
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < route->route.sent; i++) route->box[0][i] = z[route->node[0][i]];
  PetscCall(FMMRouteSend(&route->route, MPI_C_DOUBLE_COMPLEX, route->box[0], route->box[1]));
  for (PetscInt i = 0; i < route->route.received; i++) u[route->node[1][i]] = route->box[1][i];
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SlabScatter(const SlabRoute *route, const FMMComplex u[], PetscScalar z[], InsertMode mode)
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < route->route.received; i++) route->box[1][i] = u[route->node[1][i]];
  PetscCall(FMMRouteAnswer(&route->route, MPI_C_DOUBLE_COMPLEX, route->box[1], route->box[0]));
  for (PetscInt i = 0; i < route->route.sent; i++)
    z[route->node[0][i]] = (PetscScalar)route->box[0][i] + (mode == ADD_VALUES ? z[route->node[0][i]] : 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SlabReset(Slab *slab)
{
  PetscFunctionBegin;
  for (int i = 0; i < 2; i++) {
    SlabRoute *route = i ? &slab->plane : &slab->body;

    PetscCall(FMMRouteReset(&route->route));
    PetscCall(PetscFree2(route->node[0], route->node[1]));
    PetscCall(PetscFree2(route->box[0], route->box[1]));
  }
  if (slab->team.size > 1) PetscCallMPI(MPI_Comm_free(&slab->team.comm));
  PetscCall(PetscFree5(slab->B[0], slab->B[1], slab->Z[0], slab->Z[1], slab->column));
  PetscCall(PetscFree(slab->link));
  PetscFunctionReturn(PETSC_SUCCESS);
}
