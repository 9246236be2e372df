/* Places the nodes of simplices of degree 2, whose rows do not show whole cells.

   On triangles the only conductances lead to the nearest nodes along the axes, however the cells are stretched.

   On tetrahedra the only entries between vertices, which have the longest rows, lie along the axes. A node whose vertices surround it
   evenly is at their centre. That shows the offsets that a row of each phase has. Near a side, a node then takes the vacant place that has
   all its placed neighbours at such offsets. */
#include "dm/elements/steps.h"

/* The most entries of a row on an edge, and the fewest and most vertices around one. */
#define EDGE_ENTRIES  27
#define FEWEST_AROUND 6
#define MOST_AROUND   8

/* A row reaches two steps along each axis. The nodes beyond the outermost vertices need as many, and a few rounds to be reached. */
#define REACH  2
#define WIDTH  (2 * REACH + 1)
#define PLACES (WIDTH * WIDTH * WIDTH)
#define ROUNDS 5

#define SAMPLES  4096
#define UNPLACED (-1)

/* A bit for each offset from a node. */
typedef struct {
  unsigned word[4];
} Offsets;

typedef struct {
  const Matrix  *matrix;
  const Unknown *unknown;    /* with the fields that tell the entries of one from the rest */
  Unknown       *placed;     /* its field is UNPLACED until it is */
  Offsets       *taken;      /* by the nodes around each vertex that still has an unplaced one */
  Offsets        offsets[8]; /* of the rows of each parity */
} Tetrahedra;

PetscErrorCode UnknownsPlaceOnTriangles(const Matrix *matrix, Unknown unknown[], Elements *elements, PetscBool *found)
{
  return LatticeSearchEntries(matrix, unknown, 0, -1, unknown, elements, found);
}

static int ParityOf(const int x[3])
{
  return (x[0] & 1) | (x[1] & 1) << 1 | (x[2] & 1) << 2;
}

/* -1 if it is out of reach, or the same place. */
static int OffsetOf(const int from[3], const int to[3])
{
  int offset = 0;

  for (int a = 0; a < 3; a++) {
    if (abs(to[a] - from[a]) > REACH) return -1;
    offset = WIDTH * offset + to[a] - from[a] + REACH;
  }
  return offset == PLACES / 2 ? -1 : offset;
}

static PetscBool Has(const Offsets *set, int offset)
{
  return (PetscBool)(offset >= 0 && set->word[offset / 32] >> offset % 32 & 1);
}

static void Add(Offsets *set, int offset)
{
  if (offset >= 0) set->word[offset / 32] |= 1U << offset % 32;
}

static PetscBool NextPlaced(const Tetrahedra *mesh, PetscInt row, MatrixCursor *at)
{
  while (NextOfField(at, mesh->unknown, mesh->unknown[row].field))
    if (mesh->placed[at->local].field != UNPLACED) return PETSC_TRUE;
  return PETSC_FALSE;
}

/* Unplaced unless the vertices in its row mirror each other. */
static Unknown CentreOfVertices(const Tetrahedra *mesh, PetscInt row)
{
  const Unknown *around[MOST_AROUND];
  Unknown        centre = {.field = UNPLACED};
  int            n = 0, mirrored = 0;

  for (MatrixCursor at = MatrixRow(mesh->matrix, row); n < MOST_AROUND && NextPlaced(mesh, row, &at);)
    around[n++] = &mesh->placed[at.local];
  if (n < FEWEST_AROUND) return centre;
  for (int i = 0; i < 3 * n; i++) centre.x[i % 3] += around[i / 3]->x[i % 3];
  for (int a = 0; a < 3; a++) centre.x[a] /= n;
  for (int i = 0; i < n; i++)
    for (int j = 0; j < n; j++)
      mirrored += around[i]->x[0] + around[j]->x[0] == 2 * centre.x[0] && around[i]->x[1] + around[j]->x[1] == 2 * centre.x[1] &&
                  around[i]->x[2] + around[j]->x[2] == 2 * centre.x[2];
  if (mirrored == n && ParityOf(centre.x)) centre.field = around[0]->field;
  return centre;
}

/* Adds the offsets of the placed nodes in a row. Returns whether those are all. */
static PetscBool AddOffsets(const Tetrahedra *mesh, PetscInt row, Offsets *set)
{
  PetscBool all = PETSC_TRUE;

  for (MatrixCursor at = MatrixRow(mesh->matrix, row); NextOfField(&at, mesh->unknown, mesh->unknown[row].field);) {

    if (mesh->placed[at.local].field == UNPLACED) all = PETSC_FALSE;
    else Add(set, OffsetOf(mesh->placed[row].x, mesh->placed[at.local].x));
  }
  return all;
}

static PetscErrorCode LearnOffsets(Tetrahedra *mesh)
{
  const PetscInt rows = mesh->matrix->rows;

  PetscFunctionBegin;
  for (PetscInt s = 0; s < PetscMin(rows, SAMPLES); s++) {
    const PetscInt row = SampleOrAll(s, SAMPLES, rows);

    if (mesh->placed[row].field != UNPLACED) (void)AddOffsets(mesh, row, &mesh->offsets[ParityOf(mesh->placed[row].x)]);
  }
  PetscCall(FMMAllreduce(mesh->offsets, sizeof(mesh->offsets), MPI_BYTE, MPI_BOR, mesh->matrix->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* No offset leads from a node to itself, so that bit marks a vertex that is done with. */
static PetscErrorCode FindTaken(const Tetrahedra *mesh)
{
  PetscFunctionBegin;
  for (PetscInt row = 0; row < mesh->matrix->rows; row++) {
    if (mesh->placed[row].field == UNPLACED || ParityOf(mesh->placed[row].x) || Has(&mesh->taken[row], PLACES / 2)) continue;
    if (AddOffsets(mesh, row, &mesh->taken[row])) Add(&mesh->taken[row], PLACES / 2);
  }
  PetscCall(MatrixShareItems(mesh->matrix, sizeof(Offsets), mesh->taken));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void Move(const int from[3], int offset, int to[3])
{
  for (int a = 2; a >= 0; a--, offset /= WIDTH) to[a] = from[a] + offset % WIDTH - REACH;
}

/* The placed nodes of a row. */
typedef struct {
  int      count;
  PetscInt node[PLACES];
} Near;

static PetscBool Fits(const Tetrahedra *mesh, const Near *near, const int x[3])
{
  for (int i = 0; i < near->count; i++) {
    const int *other = mesh->placed[near->node[i]].x;

    if (!Has(&mesh->offsets[ParityOf(x)], OffsetOf(x, other)) || Has(&mesh->taken[near->node[i]], OffsetOf(other, x))) return PETSC_FALSE;
  }
  return PETSC_TRUE;
}

/* The nodes that a row at x would have, as far as its vertices know of them, and that this one lacks. */
static int CountLacking(const Tetrahedra *mesh, const Near *near, const int x[3])
{
  Offsets own = {{0}}, lacking = {{0}};
  int     count = 0, y[3];

  for (int i = 0; i < near->count; i++) Add(&own, OffsetOf(x, mesh->placed[near->node[i]].x));
  for (int i = 0; i < near->count; i++) {
    for (int o = 0; o < PLACES && !ParityOf(mesh->placed[near->node[i]].x); o++) {
      if (!Has(&mesh->taken[near->node[i]], o)) continue;
      Move(mesh->placed[near->node[i]].x, o, y);
      Add(&lacking, OffsetOf(x, y));
    }
  }
  for (int w = 0; w < 4; w++) count += __builtin_popcount(lacking.word[w] & mesh->offsets[ParityOf(x)].word[w] & ~own.word[w]);
  return count;
}

/* The one place that fits and lacks least; or if it is to `guess`, the nearest such. The others then lie on a held side. */
static Unknown FitPlace(const Tetrahedra *mesh, PetscInt row, PetscBool guess)
{
  Unknown fit      = {.field = UNPLACED};
  int     least[2] = {INT_MAX, INT_MAX}, rivals = 0, x[3];
  Near    near;

  near.count = 0;
  for (MatrixCursor at = MatrixRow(mesh->matrix, row); near.count < PLACES && NextPlaced(mesh, row, &at);)
    near.node[near.count++] = at.local;
  for (int o = 0; o < PLACES && near.count; o++) {
    Move(mesh->placed[near.node[0]].x, o, x);
    if (!Fits(mesh, &near, x)) continue;
    const int lacking = CountLacking(mesh, &near, x);
    int       squares = 0;

    for (int i = 0; i < 3 * near.count; i++) squares += PetscSqr(x[i % 3] - mesh->placed[near.node[i / 3]].x[i % 3]);
    if (lacking <= least[0]) rivals = lacking < least[0] ? 0 : rivals + 1;
    if (lacking > least[0] || (lacking == least[0] && squares >= least[1])) continue;
    fit      = (Unknown){{x[0], x[1], x[2]}, mesh->placed[near.node[0]].field};
    least[0] = lacking;
    least[1] = squares;
  }
  return guess || !rivals ? fit : (Unknown){.field = UNPLACED};
}

/* The first round sees only the vertices. */
static PetscErrorCode PlaceEdges(Tetrahedra *mesh, Unknown next[])
{
  const Matrix *matrix = mesh->matrix;

  PetscFunctionBegin;
  for (int round = 0; round <= ROUNDS; round++) {
    PetscCall(UnknownsShare(matrix, mesh->placed));
    if (round == 1) PetscCall(LearnOffsets(mesh));
    if (round) PetscCall(FindTaken(mesh));
    for (PetscInt row = 0; row < matrix->rows; row++) {
      next[row] = mesh->placed[row];
      if (mesh->unknown[row].field < 0 || next[row].field != UNPLACED) continue;
      next[row] = round ? FitPlace(mesh, row, (PetscBool)(round >= ROUNDS - 1)) : CentreOfVertices(mesh, row);
      if (round) mesh->placed[row] = next[row];
    }
    PetscCall(PetscArraycpy(mesh->placed, next, matrix->rows));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FitExtent(const Tetrahedra *mesh, Unknown unknown[], Elements *elements)
{
  int most[6] = {INT_MIN, INT_MIN, INT_MIN, INT_MIN, INT_MIN, INT_MIN};

  PetscFunctionBegin;
  for (PetscInt row = 0; row < mesh->matrix->rows; row++)
    for (int s = 0; s < 6 && mesh->placed[row].field != UNPLACED; s++)
      most[s] = PetscMax(most[s], (s < 3 ? 1 : -1) * mesh->placed[row].x[s % 3]);
  PetscCall(FMMAllreduce(most, 6, MPI_INT, MPI_MAX, mesh->matrix->comm));
  for (int a = 0; a < 3; a++) elements->extent[a] = most[a] + most[3 + a] + 1;
  for (PetscInt row = 0; row < mesh->matrix->rows; row++) {
    const Unknown *own = &mesh->placed[row];

    if (own->field != UNPLACED) unknown[row] = (Unknown){{own->x[0] + most[3], own->x[1] + most[4], own->x[2] + most[5]}, own->field};
    else if (unknown[row].field >= 0) unknown[row].field = STRAY_ROW;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode UnknownsPlaceOnTetrahedra(const Matrix *matrix, Unknown unknown[], Elements *elements, PetscBool *found)
{
  Tetrahedra mesh = {.matrix = matrix, .unknown = unknown};
  Unknown   *next;

  PetscFunctionBegin;
  PetscCall(PetscCalloc3(matrix->rows + matrix->otherColumns, &mesh.placed, matrix->rows + matrix->otherColumns, &mesh.taken, matrix->rows,
                         &next));
  for (PetscInt row = 0; row < matrix->rows; row++) mesh.placed[row] = (Unknown){.field = UNPLACED};
  PetscCall(LatticeSearchEntries(matrix, unknown, EDGE_ENTRIES, 1, mesh.placed, elements, found));
  for (PetscInt i = 0; i < 3 * matrix->rows; i++) mesh.placed[i / 3].x[i % 3] *= 2;
  if (*found) PetscCall(PlaceEdges(&mesh, next));
  if (*found) PetscCall(FitExtent(&mesh, unknown, elements));
  PetscCall(PetscFree3(mesh.placed, mesh.taken, next));
  PetscFunctionReturn(PETSC_SUCCESS);
}
