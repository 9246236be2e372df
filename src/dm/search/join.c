/* Every rank gets the pieces and the seams of all, which are a few for each rank. The longest seams join the pieces into trees. A seam that
   closes a cycle, but is off along one axis, shows a period. All of this is in integers, so the ranks agree. */
#include "dm/search/seams.h"

/* The drawings are not joined if they have more than one piece or seam for so many nodes. A search of the whole graph is then as quick. */
#define NODES_A_RECORD 8
/* But so few cost nothing. */
#define FEW_RECORDS 1024

/* A piece of one rank's drawing. */
typedef struct {
  int    parent, members, whole; /* in its tree; of that, if it is the root; the joined piece, or -1 */
  Motion motion;                 /* into the frame of its parent */
} Part;

typedef struct {
  int          pieces, seams;
  PetscMPIInt *first; /* piece of each rank */
  Piece       *piece;
  Seam        *seam;
  Part        *part;
} Atlas;

/* What a rank has to tell. */
enum { PIECES, SEAMS, NODES, COUNTS };

/* Collective. `count` has the above for each rank, and `which` picks the records. */
static PetscErrorCode GatherRecords(MPI_Comm comm, const int count[], int which, size_t bytes, const void *own, PetscMPIInt first[],
                                    void *all)
{
  PetscMPIInt  rank, size, *length;
  MPI_Datatype unit;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_rank(comm, &rank));
  PetscCallMPI(MPI_Comm_size(comm, &size));
  PetscCall(PetscCalloc1(size, &length));
  for (PetscMPIInt r = 0; r < size; r++) {
    length[r] = count[COUNTS * r + which];
    first[r]  = r ? first[r - 1] + length[r - 1] : 0;
  }
  PetscCall(FMMUnitCreate(bytes, &unit));
  PetscCallMPI(MPI_Allgatherv(own, length[rank], unit, all, length, first, unit, comm));
  PetscCallMPI(MPI_Type_free(&unit));
  PetscCall(PetscFree(length));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Leaves the atlas empty if the records are too many. */
static PetscErrorCode GatherAtlas(const Region *region, const Drawing *drawing, PetscSegBuffer seams, Atlas *atlas)
{
  PetscMPIInt size;
  FMMSegCount own;
  Seam       *seam;
  int        *count;
  double      total[COUNTS] = {0};

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(region->comm, &size));
  PetscCall(PetscSegBufferGetSize(seams, &own));
  PetscCall(PetscSegBufferExtractInPlace(seams, &seam));
  PetscCall(PetscMalloc1(COUNTS * size, &count));
  PetscCallMPI(
      MPI_Allgather(((int[]){drawing->pieces, (int)own, (int)region->own.count}), COUNTS, MPI_INT, count, COUNTS, MPI_INT, region->comm));
  for (PetscMPIInt i = 0; i < COUNTS * size; i++) total[i % COUNTS] += count[i];
  if (total[PIECES] + total[SEAMS] <= fmax(total[NODES] / NODES_A_RECORD, FEW_RECORDS)) {
    *atlas = (Atlas){.pieces = (int)total[PIECES], .seams = (int)total[SEAMS]};
    PetscCall(PetscMalloc4(size, &atlas->first, atlas->pieces, &atlas->piece, atlas->seams + 1, &atlas->seam, atlas->pieces, &atlas->part));
    PetscCall(GatherRecords(region->comm, count, SEAMS, sizeof(Seam), seam, atlas->first, atlas->seam));
    PetscCall(GatherRecords(region->comm, count, PIECES, sizeof(Piece), drawing->piece, atlas->first, atlas->piece));
  }
  PetscCall(PetscFree(count));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The order must be the same under any qsort(). */
static int CompareSeams(const void *a, const void *b)
{
  const int one = ((const Seam *)a)->nodes, other = ((const Seam *)b)->nodes;

  return one != other ? (one < other ? 1 : -1) : memcmp(a, b, sizeof(Seam));
}

/* Returns the root of a part's tree, and sets the motion into its frame. */
static int FindRoot(const Atlas *atlas, int part, Motion *motion)
{
  *motion = MotionOfTurn(0);
  for (; atlas->part[part].parent != part; part = atlas->part[part].parent) *motion = MotionAfter(atlas->part[part].motion, *motion);
  return part;
}

/* Sets the roots of the two pieces of a seam, and returns the motion from the frame of the second to that of the first. */
static Motion AcrossSeam(const Atlas *atlas, const Seam *seam, int root[2])
{
  Motion motion[2];

  for (int side = 0; side < 2; side++) root[side] = FindRoot(atlas, atlas->first[seam->rank[side]] + seam->piece[side], &motion[side]);
  return MotionAfter(MotionAfter(motion[0], seam->motion), MotionInverse(motion[1]));
}

/* The smaller tree goes under the larger, which keeps them shallow. */
static void GrowTrees(const Atlas *atlas)
{
  for (int p = 0; p < atlas->pieces; p++) atlas->part[p] = (Part){p, 1, -1, MotionOfTurn(0)};
  qsort(atlas->seam, (size_t)atlas->seams, sizeof(Seam), CompareSeams);
  for (const Seam *seam = atlas->seam; seam < atlas->seam + atlas->seams; seam++) {
    int          root[2];
    const Motion motion = AcrossSeam(atlas, seam, root);
    const int    lower  = atlas->part[root[0]].members >= atlas->part[root[1]].members;

    if (root[0] == root[1]) continue;
    atlas->part[root[lower]].parent = root[!lower];
    atlas->part[root[lower]].motion = lower ? motion : MotionInverse(motion);
    atlas->part[root[!lower]].members += atlas->part[root[lower]].members;
  }
}

/* Each tree takes the frame of its first part that has nodes, which becomes its root. A tree of ghosts alone is no piece. Returns the
   number of joined pieces, and sets the motion of each part into its own. */
static int NumberWholes(const Atlas *atlas, Motion motion[])
{
  int wholes = 0;

  for (int p = 0; p < atlas->pieces; p++) {
    Motion    own;
    const int root = FindRoot(atlas, p, &own);

    if (!atlas->piece[p].nodes || atlas->part[root].whole >= 0) continue;
    atlas->part[root].whole = wholes++;
    if (root == p) continue;
    atlas->part[p]           = (Part){p, 1, atlas->part[root].whole, MotionOfTurn(0)};
    atlas->part[root].parent = p;
    atlas->part[root].motion = MotionInverse(own);
  }
  for (int p = 0; p < atlas->pieces; p++) atlas->part[p].whole = atlas->part[FindRoot(atlas, p, &motion[p])].whole;
  return wholes;
}

static void AddPart(const Piece *part, const Motion *motion, Piece *whole)
{
  int corner[2][3];

  if (!whole->nodes) *whole = (Piece){.low = {INT_MAX, INT_MAX, INT_MAX}, .high = {-INT_MAX, -INT_MAX, -INT_MAX}};
  if (!whole->nodes) MotionApply(motion, part->origin, whole->origin);
  whole->nodes += part->nodes;
  MotionApply(motion, part->low, corner[0]);
  MotionApply(motion, part->high, corner[1]);
  for (int a = 0; a < 3; a++) {
    whole->low[a]    = PetscMin(whole->low[a], PetscMin(corner[0][a], corner[1][a]));
    whole->high[a]   = PetscMax(whole->high[a], PetscMax(corner[0][a], corner[1][a]));
    whole->period[a] = PetscMax(whole->period[a], part->period[motion->from[a]]);
  }
}

/* A period spans much of its piece, unlike the slip of a wrong guess. */
static void FindPeriods(const Atlas *atlas, Piece whole[])
{
  for (const Seam *seam = atlas->seam; seam < atlas->seam + atlas->seams; seam++) {
    int          root[2];
    const Motion excess = AcrossSeam(atlas, seam, root);
    const int    length = abs(excess.shift[0]) + abs(excess.shift[1]) + abs(excess.shift[2]), joined = atlas->part[root[0]].whole;

    for (int a = 0; a < 3 && joined >= 0 && length > 2; a++) {
      Piece *piece = &whole[joined];

      if (abs(excess.shift[a]) < length || excess.from[a] != a || excess.sign[a] < 0) continue;
      if (3 * length > piece->high[a] - piece->low[a] && (!piece->period[a] || length < piece->period[a])) piece->period[a] = length;
    }
  }
}

static PetscErrorCode Redraw(const Region *region, const Atlas *atlas, Drawing *drawing)
{
  Motion     *motion;
  PetscMPIInt rank;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_rank(region->comm, &rank));
  PetscCall(PetscMalloc1(atlas->pieces, &motion));
  GrowTrees(atlas);
  drawing->pieces = NumberWholes(atlas, motion);
  PetscCall(PetscFree(drawing->piece));
  PetscCall(PetscCalloc1(drawing->pieces, &drawing->piece));
  for (int p = 0; p < atlas->pieces; p++)
    if (atlas->piece[p].nodes) AddPart(&atlas->piece[p], &motion[p], &drawing->piece[atlas->part[p].whole]);
  FindPeriods(atlas, drawing->piece);
  for (Spot *spot = drawing->spot; spot < drawing->spot + region->graph.nodes; spot++) {
    if (spot->piece == LOOSE) continue;
    MotionApply(&motion[atlas->first[rank] + spot->piece], spot->x, spot->x);
    spot->piece = atlas->part[atlas->first[rank] + spot->piece].whole;
  }
  PetscCall(PetscFree(motion));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RegionJoin(const Region *region, Drawing *drawing, PetscBool *joined)
{
  PetscSegBuffer seams;
  Atlas          atlas = {0};

  PetscFunctionBegin;
  DrawingMeasurePieces(&region->graph, region->own, drawing);
  PetscCall(PetscSegBufferCreate(sizeof(Seam), 32, &seams));
  PetscCall(SeamsFind(region, drawing, seams));
  PetscCall(GatherAtlas(region, drawing, seams, &atlas));
  PetscCall(PetscSegBufferDestroy(&seams));
  *joined = (PetscBool)(atlas.first != NULL);
  if (*joined) PetscCall(Redraw(region, &atlas, drawing));
  PetscCall(PetscFree4(atlas.first, atlas.piece, atlas.seam, atlas.part));
  PetscFunctionReturn(PETSC_SUCCESS);
}
