/* The box of a reader. A plane at a face is left out of it if none of its rows has links within the plane, or outward. */
#include "model/impls/separable/links.h"

/* Planes at one face. */
#define MOST_TRIMMED 3

/* Where faces meet, a row may state the condition of either, or an average. */
static PetscBool OnRim(const FMMGrid *grid, PetscInt axis, const PetscInt x[3])
{
  for (PetscInt a = 0; a < grid->dim; a++)
    if (a != axis && grid->extent[a] > 2 && (x[a] == 0 || x[a] == grid->extent[a] - 1)) return PETSC_TRUE;
  return PETSC_FALSE;
}

static PetscBool StatesCondition(const Links *links, PetscInt axis, int inward)
{
  double others = fabs(links->link[axis][!inward]);

  for (PetscInt a = 0; a < 3; a++) others += a == axis ? 0 : fabs(links->link[a][0]) + fabs(links->link[a][1]);
  return (PetscBool)(LinksAreHeld(links) || others == 0);
}

/* Visits this rank's nodes in a plane, from {.node = -1}. */
static PetscBool NextInPlane(const FMMGrid *grid, PetscInt axis, PetscInt plane, Site *site)
{
  if (site->node >= 0 && axis && site->left--) {
    site->node++;
    site->x[0]++;
    return PETSC_TRUE;
  }
  for (; site->run < grid->runs; site->run++) {
    const FMMRun  *run  = &grid->run[site->run];
    const PetscInt skip = axis ? 0 : plane - run->x[0], node = site->run ? grid->run[0].length + (site->run - 1) * grid->width[0] : 0;

    if (axis ? run->x[axis] != plane : skip < 0 || skip >= run->length) continue;
    *site = (Site){node + skip, {run->x[0] + skip, run->x[1], run->x[2]}, site->run + 1, run->length - 1};
    return PETSC_TRUE;
  }
  return PETSC_FALSE;
}

static PetscInt PlaneAt(const FMMGrid *grid, PetscInt face, PetscInt depth)
{
  return face % 2 ? grid->extent[face / 2] - 1 - depth : depth;
}

/* As far as this rank can tell. Sets `follows` if a row of those planes has more than a diagonal. */
static PetscInt CountPlanes(Reader *reader, PetscInt face, PetscInt *follows)
{
  const FMMGrid *grid = reader->survey->patch->grid;
  const PetscInt axis = face / 2, most = PetscMin(MOST_TRIMMED, (grid->extent[axis] - 1) / 2);

  for (PetscInt depth = 0; depth < most; depth++) {
    for (Site site = {.node = -1}; NextInPlane(grid, axis, PlaneAt(grid, face, depth), &site);) {
      if (OnRim(grid, axis, site.x)) continue;
      const Links *links = ReaderGetLinks(reader, &site);

      if (!StatesCondition(links, axis, face % 2 == 0)) return depth;
      if (!LinksAreHeld(links)) *follows = PetscMax(*follows, depth + 1);
    }
  }
  return most;
}

/* A row with no other entries than these would leave its node at this multiple of a constant. */
static void MeasureFollowers(Reader *reader, PetscInt face, PetscInt depth, float follow[])
{
  const FMMGrid *grid = reader->survey->patch->grid;

  for (Site site = {.node = -1}; NextInPlane(grid, face / 2, PlaneAt(grid, face, depth), &site);) {
    const Links *links = ReaderGetLinks(reader, &site);

    if (!LinksAreHeld(links)) follow[site.node] = (float)PetscClipInterval(1 - links->sum / links->size, -1e3, 1);
  }
}

PetscErrorCode ReaderSetUp(const Survey *survey, Reader *reader, PetscInt *rounds)
{
  const Patch   *patch      = survey->patch;
  const FMMGrid *grid       = patch->grid;
  PetscInt       planes[12] = {0}, *follows = planes + 6;

  PetscFunctionBegin;
  *reader = (Reader){survey, {{0, grid->extent[0]}, {0, grid->extent[1]}, {0, grid->extent[2]}}, .next = -1};
  for (PetscInt face = 0; face < 2 * grid->dim; face++) planes[face] = -CountPlanes(reader, face, &follows[face]);
  PetscCall(FMMAllreduce(planes, 12, MPIU_INT, MPI_MAX, grid->comm));
  for (PetscInt face = 0; face < 6; face++) {
    planes[face] = -planes[face];
    if (!planes[face] || !follows[face]) continue;
    /* One more round for each other axis settles the rims. */
    *rounds = PetscMax(*rounds, planes[face] + grid->dim - 1);
    if (!reader->follow) PetscCall(PetscCalloc1(patch->size + 1, &reader->follow));
    MeasureFollowers(reader, face, planes[face] - 1, reader->follow);
  }
  if (reader->follow) PetscCall(PatchUpdate(patch, MPI_INT, sizeof(float), reader->follow));
  for (PetscInt a = 0; a < 3; a++) reader->box[a] = (FMMRange){planes[2 * a], grid->extent[a] - planes[2 * a] - planes[2 * a + 1]};
  PetscFunctionReturn(PETSC_SUCCESS);
}
