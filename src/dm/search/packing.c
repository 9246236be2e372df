/* The boxes of the pieces are packed on shelves, tallest first. */
#include "dm/search/packing.h"
#include "fmm/util/grid.h"

/* A piece is a sheet if along every axis it is within this factor of the largest. More makes fewer boundaries and emptier fields. */
#define ALIKE 1.25

static double Volume(const PetscInt width[3])
{
  return (double)width[0] * (double)width[1] * (double)width[2];
}

/* Returns the largest piece. */
static int MeasureBoxes(const Drawing *drawing, Box box[])
{
  int largest = 0;

  for (int p = 0; p < drawing->pieces; p++) {
    const Piece *piece = &drawing->piece[p];

    box[p] = (Box){.piece = p, .sheet = -1, .axis = {0, 1, 2}};
    for (int a = 0; a < 3; a++) box[p].width[a] = piece->period[a] ? piece->period[a] : piece->high[a] - piece->low[a] + 1;
    if (Volume(box[p].width) > Volume(box[largest].width)) largest = p;
  }
  return largest;
}

static PetscBool IsAlike(const Drawing *drawing, const Box *box, const Box *largest)
{
  for (int a = 0; a < 3; a++) {
    const double one = (double)box->width[a], other = (double)largest->width[a];

    if (drawing->piece[box->piece].period[box->axis[a]] != drawing->piece[largest->piece].period[a]) return PETSC_FALSE;
    if (fmax(one, other) > ALIKE * fmin(one, other) + 2) return PETSC_FALSE;
  }
  return PETSC_TRUE;
}

/* A sheet has a model of its own, so it may be turned the way that makes it most like the largest. The faces of a staggered grid differ by
   one along an axis, which is no reason to turn. */
static PetscBool TurnAlike(const Drawing *drawing, Box *box, const Box *largest)
{
  const Box straight = *box;
  PetscInt  least    = PETSC_MAX_INT;

  for (int t = 0; t < 6; t++) {
    Box      turned = straight;
    PetscInt excess = 0;

    for (int a = 0; a < 3; a++) {
      turned.axis[a]  = (t / 2 + (t % 2 ? 3 - a : a)) % 3;
      turned.width[a] = straight.width[turned.axis[a]];
      excess += PetscMax(PetscAbsInt(turned.width[a] - largest->width[a]), 1);
    }
    if (excess >= least || !IsAlike(drawing, &turned, largest)) continue;
    *box  = turned;
    least = excess;
  }
  return (PetscBool)(least < PETSC_MAX_INT);
}

static void AddSheet(Box *box, Packing *packing)
{
  box->sheet = packing->sheets++;
  for (int a = 0; a < 3; a++) packing->extent[a] = PetscMax(packing->extent[a], box->width[a]);
}

static int CompareHeights(const void *a, const void *b)
{
  const Box *one = (const Box *)a, *other = (const Box *)b;

  return one->height != other->height ? (one->height < other->height ? 1 : -1) : (one->piece > other->piece) - (one->piece < other->piece);
}

static double VolumeToShelve(int n, const Box box[])
{
  double volume = 0;

  for (int p = 0; p < n; p++) volume += box[p].sheet < 0 ? Volume(box[p].width) : 0;
  return volume;
}

/* Every sheet is as large as the first with its shelves. So pieces are sheets only if those hold most of the volume. */
static void AddSheets(const Drawing *drawing, int largest, int mostSheets, Box box[], Packing *packing)
{
  int    alike[MOST_SHEETS], count = 0;
  Box    turned[MOST_SHEETS];
  double volume = Volume(box[largest].width), total = VolumeToShelve(drawing->pieces, box);

  AddSheet(&box[largest], packing);
  for (int p = 0; p < drawing->pieces && count + 1 < mostSheets; p++) {
    turned[count] = box[p];
    if (p == largest || !TurnAlike(drawing, &turned[count], &box[largest])) continue;
    volume += Volume(box[p].width);
    alike[count++] = p;
  }
  for (int s = 0; s < count && 2 * volume > total; s++) {
    box[alike[s]] = turned[s];
    AddSheet(&box[alike[s]], packing);
  }
}

/* Makes the shelves wide enough for any box, and for all of them together to be about a cube, or no taller than the sheets. */
static void WidenShelves(int n, const Box box[], int dim, int up, const int period[3], PetscInt extent[3])
{
  const double volume = VolumeToShelve(n, box), height = fmax(pow(volume, 1.0 / dim), (double)extent[up]);

  for (int a = 0; a < dim; a++) {
    if (a == up) continue;
    if (!period[a]) extent[a] = PetscMax(extent[a], (PetscInt)pow(volume / height, 1.0 / (dim - 1)));
    for (int p = 0; p < n; p++) extent[a] = PetscMax(extent[a], box[p].width[a]);
  }
}

/* One vacant node parts each box from the next. Returns the height of the stack, which may be beyond the range of an integer. */
static double Shelve(int n, Box box[], int up, const PetscInt extent[3])
{
  const int along = up ? 0 : 1, across = 3 - up - along;
  PetscInt  x = extent[along], y = extent[across], depth = 0;
  double    floor = 0, top = (double)extent[up];

  for (Box *b = box; b < box + n; b++) b->height = b->width[up];
  qsort(box, (size_t)n, sizeof(Box), CompareHeights);
  for (Box *b = box; b < box + n; b++) {
    if (b->sheet >= 0) continue;
    if (x + b->width[along] > extent[along]) {
      y += depth + 1;
      x = depth = 0;
    }
    if (y + b->width[across] > extent[across]) {
      floor = top + 1;
      top   = floor + (double)b->height;
      x = y = depth = 0;
    }
    b->sheet          = 0;
    b->corner[along]  = x;
    b->corner[across] = y;
    b->corner[up]     = (PetscInt)fmin(floor, INT_MAX);
    x += b->width[along] + 1;
    depth = PetscMax(depth, b->width[across]);
  }
  return top;
}

/* The axes that some piece extends along. */
static int CountAxes(int n, const Box box[])
{
  int dim = 1;

  for (int p = 0; p < n; p++) dim = PetscMax(dim, box[p].width[2] > 1 ? 3 : box[p].width[1] > 1 ? 2 : 1);
  return dim;
}

/* Sets the extent and the corners of the boxes, and leaves those in the order of their pieces. */
static PetscErrorCode ArrangeBoxes(const Drawing *drawing, int mostSheets, int period[3], Box box[], Packing *packing)
{
  const int n = drawing->pieces, largest = MeasureBoxes(drawing, box), dim = CountAxes(n, box);
  int       up = dim - 1;
  Box      *sorted;

  PetscFunctionBegin;
  PetscCall(PetscArraycpy(period, drawing->piece[largest].period, 3));
  while (up > 0 && period[up]) up--;
  AddSheets(drawing, largest, mostSheets, box, packing);
  WidenShelves(n, box, dim, up, period, packing->extent);
  PetscCall(PetscMalloc1(n, &sorted));
  PetscCall(PetscArraycpy(sorted, box, n));
  packing->extent[up] = (PetscInt)fmin(Shelve(n, sorted, up, packing->extent), INT_MAX);
  for (int p = 0; p < n; p++) box[sorted[p].piece] = sorted[p];
  PetscCall(PetscFree(sorted));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscInt PackingSheet(const Packing *packing, const Graph *graph, const Drawing *drawing, int node)
{
  const int piece = DrawingPieceOf(graph, drawing, node);

  return piece == LOOSE ? -1 : packing->box[piece].sheet;
}

/* Adds faces to the grid, around the axes in turn, until it has a place for every node in its sheet. */
static void MakeRoom(const Drawing *drawing, double total, Packing *packing)
{
  PetscInt *extent = packing->extent, margin[3] = {0, 0, 0};
  double    nodes[MOST_SHEETS] = {0}, most = total / (double)packing->sheets;
  int       open = 0; /* the axes that may grow */

  for (int p = 0; p < drawing->pieces; p++) nodes[packing->box[p].sheet] += drawing->piece[p].nodes;
  for (int s = 0; s < MOST_SHEETS; s++) most = fmax(most, nodes[s]);
  for (int a = 0; a < 3; a++) open |= (!packing->period[a] && extent[a] > 1) << a;
  if (!open) open = 1;
  for (int face = 5; Volume(extent) < most; face = (face + 5) % 6) {
    if (!FMMHasAxis(open, face / 2)) continue;
    extent[face / 2]++;
    margin[face / 2] += face % 2 == 0;
  }
  for (int p = 0; p < drawing->pieces; p++)
    for (int a = 0; a < 3; a++) packing->box[p].corner[a] += margin[a];
  packing->places = Volume(extent) * (double)packing->sheets;
}

PetscErrorCode PackingSetUp(const Drawing *drawing, double nodes, int mostSheets, Packing *packing)
{
  PetscFunctionBegin;
  *packing = (Packing){.extent = {1, 1, 1}, .sheets = !drawing->pieces};
  PetscCall(PetscMalloc1(drawing->pieces, &packing->box));
  if (drawing->pieces) PetscCall(ArrangeBoxes(drawing, mostSheets, packing->period, packing->box, packing));
  MakeRoom(drawing, nodes, packing);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A periodic axis begins at the least node, as the user's most likely does. */
Spot PackingMove(const Packing *packing, const Drawing *drawing, int node)
{
  const Spot *spot = &drawing->spot[node];

  if (spot->piece == LOOSE) return *spot;
  const Piece *piece = &drawing->piece[spot->piece];
  const Box   *box   = &packing->box[spot->piece];
  Spot         moved = {.piece = (int)box->sheet};

  for (int a = 0; a < 3; a++) {
    const int own = box->axis[a], period = piece->period[own];

    moved.x[a] =
        (int)box->corner[a] + (period ? ((spot->x[own] - piece->origin[own]) % period + period) % period : spot->x[own] - piece->low[own]);
  }
  return moved;
}

/* Gives a vacant place to each node that has none: in its own sheet if `own`, and else in any. */
static void FillVacancies(const Packing *packing, const Graph *graph, const Drawing *drawing, PetscBool own, unsigned char taken[],
                          PetscInt place[])
{
  PetscInt next[MOST_SHEETS];

  for (PetscInt s = 0; s < MOST_SHEETS; s++) next[s] = s;
  for (int node = 0; node < graph->nodes; node++) {
    if (place[node] >= 0) continue;
    const PetscInt sheet = own ? PackingSheet(packing, graph, drawing, node) : 0;

    if (sheet < 0) continue;
    while (taken[next[sheet]]) next[sheet] += own ? packing->sheets : 1;
    place[node]        = next[sheet];
    taken[next[sheet]] = 1;
  }
}

PetscErrorCode PackingAssign(const Packing *packing, const Graph *graph, const Drawing *drawing, PetscInt place[], double *misfits)
{
  unsigned char *taken;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1((size_t)packing->places, &taken));
  for (int node = 0; node < graph->nodes; node++) {
    const Spot moved = PackingMove(packing, drawing, node);

    place[node] = moved.piece == LOOSE ? -1 : PackingPlace(packing, &moved);
    if (place[node] < 0) continue;
    if (taken[place[node]]) {
      place[node] = -1;
      *misfits += 2 * GraphDegree(graph, node);
    } else taken[place[node]] = 1;
  }
  FillVacancies(packing, graph, drawing, PETSC_TRUE, taken, place);
  FillVacancies(packing, graph, drawing, PETSC_FALSE, taken, place);
  PetscCall(PetscFree(taken));
  PetscFunctionReturn(PETSC_SUCCESS);
}
