/* The source of the vector routines, which routines.h describes. It is compiled once for each instruction set and precision.

   Nearly all the work is one operation: 2^d small matrices, one for each parity, times the data of a batch of boxes. The parities of a
   slot are adjacent in memory, so they lie in the lanes of a vector and all 2^d products advance together. A tile is the part of the
   result that stays in registers meanwhile: TILE_LINES cache lines of rows, for each of TILE_BOXES boxes.

   The including file defines
     Real, NAME(f)       the precision, and a suffix for it
     SIMD_NAME, TARGET   the instruction set, and its function attribute
     VECTOR_BYTES, TILE_LINES, TILE_BOXES   the register tile
     Words               a vector of 32-bit words
     Repeat(p, bytes)    the bytes at p, repeated to fill a vector
     Exchange(v, mask)   word i of the result is word i ^ mask of v
   and, if it has 32 registers of 16 words,
     Pick(v, first, count, mask)   word i of the result is word first + (i % count ^ mask) of v */

#define INLINE     static inline __attribute__((always_inline)) TARGET
#define APART      static __attribute__((noinline)) TARGET /* for functions that would spill their registers if inlined */
#define UNROLL     _Pragma("GCC unroll 16")
#define Vector     NAME(Vector)
#define WIDTH      ((int)(VECTOR_BYTES / sizeof(Real)))
#define LINE       ((int)(FMM_LINE / sizeof(Real)))
#define PLANES     ((int)FMM_SCALAR_PLANES)
#define PER_LINE   (FMM_LINE / VECTOR_BYTES)
#define AT(p)      (*(Vector *)(p))
#define READ(p)    (*(const Vector *)(p))
#define SWAP(v, m) ((Vector)Exchange((Words)(v), ((m) % WIDTH) * (int)(sizeof(Real) / 4)))

/* A long product goes in stripes of columns, each with at most so many bytes of the boxes, which then stay in the L2 cache. To measure it,
   watch FMMM2L in -log_view of tutorials/nbody. */
#define STRIPE_BYTES (300 << 10)

typedef Real Vector __attribute__((vector_size(VECTOR_BYTES), may_alias));

static TARGET void NAME(Store)(PetscInt n, int classes, const double *restrict from, size_t stride, char *restrict to)
{
  for (PetscInt j = 0; j < n; j++, from += classes, to += stride)
    for (int half = 0; half < classes; half += 4)
      for (int i = half; i < half + 4; i++) ((Real *)to)[i] = (Real)(from[i] * (fabs(from[i]) >= FMM_TINY_ENTRY));
}

static TARGET void NAME(Scatter)(PetscInt n, const int place[], const PetscReal values[], PetscInt stride, PetscReal factor, void *boxes)
{
  for (PetscInt i = 0; i < n; i++) ((Real *)boxes)[place ? place[i] : i] = (Real)(factor * values[i * stride]);
}

static TARGET void NAME(Gather)(PetscInt n, const int place[], PetscReal values[], PetscInt stride, PetscReal factor, const void *boxes)
{
  for (PetscInt i = 0; i < n; i++) values[i * stride] = factor * (PetscReal)((const Real *)boxes)[place ? place[i] : i];
}

static TARGET void NAME(Add)(PetscInt n, const int box[], int length, int stride, const void *from, void *to)
{
  for (ptrdiff_t b = 0; b < n; b++)
    for (int i = 0; i < length; i += WIDTH)
      AT((Real *)to + (ptrdiff_t)box[b] * stride + i) += READ((const Real *)from + (ptrdiff_t)b * length + i);
}

/* A cursor for prefetching. The blocks of a long batch do not fit the L2 cache, so while the tiles work on one panel they prefetch the
   next, `step` bytes for each column. */
typedef struct {
  const char *at;
  ptrdiff_t   step;
} NAME(Fetch);

/* One tile of y[b] = A x[b], or of y[b] += A x[b] if `add`: `vectors` vectors of y[b] from entry `first` on, for TILE_BOXES boxes. A
   points into a panel whose columns are `height` numbers long. */
INLINE void NAME(MultiplyTile)(const int classes, const int vectors, const Real *A, int height, int columns, const Real *const x[],
                               Real *const y[], int first, PetscBool add, NAME(Fetch) * fetch)
{
  Vector sum[TILE_BOXES][TILE_LINES * PER_LINE];

  UNROLL for (int b = 0; b < TILE_BOXES; b++)
  {
    UNROLL for (int v = 0; v < vectors; v++) sum[b][v] = add ? READ(y[b] + first + v * WIDTH) : (Vector){0};
  }
  for (ptrdiff_t k = 0; k < (ptrdiff_t)columns * classes; k += classes, A += height) {
    if (fetch) {
      __builtin_prefetch(fetch->at, 0, 2);
      if (vectors > 2 * PER_LINE) __builtin_prefetch(fetch->at + FMM_LINE, 0, 2);
      fetch->at += fetch->step;
    }
    UNROLL for (int b = 0; b < TILE_BOXES; b++)
    {
      UNROLL for (int v = 0; v < vectors; v++)
      {
        if (classes == 1) sum[b][v] += READ(A + v * WIDTH) * x[b][k];
        else sum[b][v] += READ(A + v * WIDTH) * (Vector)Repeat(x[b] + k + v * WIDTH % classes, classes * (int)sizeof(Real));
      }
    }
  }
  UNROLL for (int b = 0; b < TILE_BOXES; b++)
  {
    UNROLL for (int v = 0; v < vectors; v++) AT(y[b] + first + v * WIDTH) = sum[b][v];
  }
}

/* A tile of a single matrix, which needs all the registers. Such a matrix is large, so even a short batch prefetches. */
APART void NAME(MultiplyPlainTile)(int lines, const Real *A, int height, int columns, const Real *const x[], Real *const y[], int first,
                                   PetscBool add, NAME(Fetch) * fetch)
{
  NAME(Fetch) cursor = *fetch;

  UNROLL for (int l = 1; l <= TILE_LINES; l++)
  {
    if (l == lines) NAME(MultiplyTile)(1, l * PER_LINE, A, height, columns, x, y, first, add, &cursor);
  }
  *fetch = cursor;
}

/* Covers the product for some columns with tiles. All boxes use the same rows of A in succession, while those rows are in the cache. */
INLINE void NAME(MultiplyPanels)(const int classes, const FMMBlocks *A, FMMRange columns, int n, const Real *const x[], Real *const y[],
                                 PetscBool add)
{
  const int total = A->rows * classes / LINE, panels = FMMCountPanels(total), tiles = (n + TILE_BOXES - 1) / TILE_BOXES,
            count   = (int)columns.count;
  NAME(Fetch) fetch = {NULL, 0};

  for (int line = 0, panel = 0, top = 0, end = 0; line < total; line += PetscMin(TILE_LINES, end - line)) {
    if (line == end) {
      top = end;
      end = FMMPanelStart(total, panels, ++panel);
      if (n > FMM_BATCH || classes == 1) {
        const int next = end < total ? end : 0, height = FMMPanelStart(total, panels, panel % panels + 1) - next;

        fetch.at =
            (const char *)A->entries.data + ((ptrdiff_t)next * A->columns + (columns.first + (next ? 0 : count)) * height) * FMM_LINE;
        fetch.step = (end - top) * FMM_LINE / (tiles * ((end - top + TILE_LINES - 1) / TILE_LINES));
      }
    }
    const int   first = line * LINE, height = (end - top) * LINE, lines = PetscMin(TILE_LINES, end - line);
    const Real *tile = (const Real *)A->entries.data + (ptrdiff_t)top * LINE * A->columns + columns.first * height + (line - top) * LINE;

    for (int b = 0; b < n; b += TILE_BOXES) {
      if (classes == 1) NAME(MultiplyPlainTile)(lines, tile, height, count, x + b, y + b, first, add, &fetch);
      UNROLL for (int l = 1; l <= TILE_LINES; l++)
      {
        if (l != lines || classes == 1) continue;
        if (n > FMM_BATCH) NAME(MultiplyTile)(classes, l * PER_LINE, tile, height, count, x + b, y + b, first, add, &fetch);
        else NAME(MultiplyTile)(classes, l * PER_LINE, tile, height, count, x + b, y + b, first, add, NULL);
      }
    }
  }
}

/* The arrays x and y must have room for a whole number of tiles. An incomplete last tile is filled with repeats of the last box, which only
   store the same result again. */
INLINE void NAME(FillLastTile)(int n, const Real *x[], Real *y[])
{
  for (int b = n; b % TILE_BOXES; b++) {
    x[b] = x[n - 1];
    y[b] = y[n - 1];
  }
}

/* y[b] = A x[b], or y[b] += A x[b], for n boxes. */
APART void NAME(Multiply)(int classes, const FMMBlocks *A, int n, const Real *x[], Real *y[], PetscBool add)
{
  NAME(FillLastTile)(n, x, y);
  const int stripes = 1 + (int)((size_t)n * (size_t)(A->columns * classes) * sizeof(Real) / STRIPE_BYTES);

  for (int stripe = 0; stripe < stripes; stripe++, add = PETSC_TRUE) {
    const FMMRange columns = FMMPart(A->columns, stripe, stripes);
    const Real    *part[FMM_LONG_BATCH];

    for (int b = 0; b < n || b % TILE_BOXES; b++) part[b] = x[b] + columns.first * classes;
    if (classes == 1) NAME(MultiplyPanels)(1, A, columns, n, part, y, add);
    else if (classes == 4) NAME(MultiplyPanels)(4, A, columns, n, part, y, add);
    else NAME(MultiplyPanels)(8, A, columns, n, part, y, add);
  }
}

/* The unnormalised Hadamard transform along the axes in `split`, on n numbers. It takes mirror form to parity form, and also back. */
static TARGET void NAME(Hadamard)(int split, ptrdiff_t n, void *data)
{
  Vector sign[3][PER_LINE];

  for (int a = 0; a < 3; a++)
    for (int i = 0; i < LINE; i++) sign[a][i / WIDTH][i % WIDTH] = (Real)(1 - 2 * FMMHasAxis(i, a));
  for (Real *line = (Real *)data; line < (Real *)data + n; line += LINE) {
    Vector u[PER_LINE], other[PER_LINE];

    UNROLL for (int v = 0; v < PER_LINE; v++) u[v] = READ(line + v * WIDTH);
    UNROLL for (int a = 0; a < 3; a++)
    {
      if (!FMMHasAxis(split, a)) continue;
      UNROLL for (int v = 0; v < PER_LINE; v++) other[v] = SWAP(u[v ^ ((1 << a) / WIDTH)], 1 << a);
      UNROLL for (int v = 0; v < PER_LINE; v++) u[v]     = other[v] + sign[a][v] * u[v];
    }
    UNROLL for (int v = 0; v < PER_LINE; v++) AT(line + v * WIDTH) = u[v];
  }
}

static const Real NAME(signs)[2] = {1, -1};

/* The index, among the planes of all parents, of the one that matches this plane among those of all children. */
INLINE ptrdiff_t NAME(ParentPlane)(const int parent[], int planes, PetscInt plane)
{
  return (ptrdiff_t)(parent[plane / planes] / 8) * planes + plane % planes;
}

static TARGET void NAME(Up)(const FMMPackedLevel *level, PetscInt count, int planes, const int parent[], void *boxes, void *parents,
                            void *work)
{
  const ptrdiff_t length = level->length, compressed = (ptrdiff_t)level->up.rows * level->classes;

  for (PetscInt first = 0; first < count * planes; first += FMM_BATCH) {
    const int   n = (int)PetscMin(FMM_BATCH, count * planes - first);
    const Real *x[FMM_BATCH];
    Real       *y[FMM_BATCH];

    NAME(Hadamard)(level->split, n * length, (Real *)boxes + first * length);
    if (!level->rank) continue;
    for (int b = 0; b < n; b++) {
      x[b] = (Real *)boxes + (first + b) * length;
      y[b] = (Real *)work + b * compressed;
    }
    NAME(Multiply)(level->classes, &level->up, n, x, y, PETSC_FALSE);
    for (int b = 0; b < n; b++) {
      const int child = parent[(first + b) / planes] % 8;
      Real     *to    = (Real *)parents + NAME(ParentPlane)(parent, planes, first + b) * level->parentLength + child;

      for (const FMMLink *k = level->link; k < level->link + level->rank; k++) to[k->to] = NAME(signs)[(int)k->sign[child]] * y[b][k->from];
    }
  }
}

static TARGET void NAME(Down)(const FMMPackedLevel *level, PetscInt count, int planes, const int parent[], void *boxes, const void *parents,
                              void *work)
{
  const ptrdiff_t length = level->length, compressed = (ptrdiff_t)level->up.rows * level->classes;

  memset(work, 0, FMM_BATCH * (size_t)compressed * sizeof(Real));
  for (PetscInt first = 0; first < count * planes; first += FMM_BATCH) {
    const int   n = (int)PetscMin(FMM_BATCH, count * planes - first);
    const Real *x[FMM_BATCH];
    Real       *y[FMM_BATCH];

    for (int b = 0; b < n && level->rank; b++) {
      const int   child = parent[(first + b) / planes] % 8;
      const Real *from  = (const Real *)parents + NAME(ParentPlane)(parent, planes, first + b) * level->parentLength + child;
      Real       *to    = (Real *)work + b * compressed;

      for (const FMMLink *k = level->link; k < level->link + level->rank; k++) to[k->from] = NAME(signs)[(int)k->sign[child]] * from[k->to];
      x[b] = to;
      y[b] = (Real *)boxes + (first + b) * length;
    }
    if (level->rank) NAME(Multiply)(level->classes, &level->down, n, x, y, PETSC_TRUE);
    NAME(Hadamard)(level->split, n * length, (Real *)boxes + first * length);
  }
}

/* Whether a plane holds the last potential of a vector kernel. That of axis a then lies dim - a potentials before it. */
INLINE int NAME(IsMoment)(const FMMPackedLevel *level, PetscInt plane)
{
  const int dim = FMMCountAxes(level->split);

  return level->constant && plane / PLANES % (dim + 1) == dim;
}

/* A batch: planes of boxes that are multiplied in one pass over an operator. For plane b, source box i starts at source[b] + i stride.
   `orbits` has a bit for each orbit in which any of them has a neighbour. */
typedef struct {
  int           count, orbits;
  ptrdiff_t     stride;
  const int    *neighbours[FMM_LONG_BATCH];
  const Real   *source[FMM_LONG_BATCH];
  Real         *target[FMM_LONG_BATCH];
  const double *side[FMM_LONG_BATCH]; /* of its box if the plane is a moment, and otherwise NULL */
} NAME(Batch);

/* Points to the source boxes that make up one orbit of plane b of the batch. */
INLINE void NAME(FindMembers)(const int orbit, const NAME(Batch) * batch, int b, const Real *member[])
{
  int start = 0;

  UNROLL for (int o = 0; o < orbit; o++) start += FMMOrbitSize(o);
  UNROLL for (int e = 0; e < FMMOrbitSize(orbit); e++) member[e] = batch->source[b] + batch->neighbours[b][start + e] * batch->stride;
}

/* The Hadamard transform over the members of an orbit, for the one vector at position i of each. This is called folding the orbit. */
INLINE void NAME(FoldVector)(const int orbit, const Real *const member[], ptrdiff_t i, Vector u[])
{
  UNROLL for (int e = 0; e < FMMOrbitSize(orbit); e++) u[e] = READ(member[e] + i);
  UNROLL for (int a = 0; a < FMMCountAxes(orbit); a++)
  {
    UNROLL for (int e = 0; e < FMMOrbitSize(orbit); e++)
    {
      if (FMMHasAxis(e, a)) continue;
      const Vector sum = u[e] + u[e | 1 << a];

      u[e | 1 << a] = u[e] - u[e | 1 << a];
      u[e]          = sum;
    }
  }
}

/* The offset of member e of an orbit from its target, along an axis. */
INLINE Real NAME(MemberShift)(const double side[3], int orbit, int e, int axis)
{
  return (Real)(side[axis] * (FMMHasAxis(orbit, axis) - 2 * FMMHasAxis(FMMSubset(orbit, e), axis)));
}

/* Copies the members of an orbit of a moment, referred to the centre of the target. */
APART void NAME(ReferMembers)(const FMMPackedLevel *level, const double side[3], int orbit, const Real *member[], Real *copy)
{
  const ptrdiff_t length = level->length, dim = FMMCountAxes(level->split);

  for (int e = 0; e < FMMOrbitSize(orbit); member[e++] = copy, copy += length) {
    Real shift[3];

    for (int a = 0; a < 3; a++) shift[a] = NAME(MemberShift)(side, orbit, e, a);
    for (ptrdiff_t i = 0; i < length; i += WIDTH) {
      Vector sum = READ(member[e] + i);

      for (int a = 0; a < dim; a++)
        if (FMMHasAxis(orbit, a)) sum += shift[a] * READ(member[e] + i - (dim - a) * PLANES * length);
      AT(copy + i) = sum;
    }
  }
}

/* Folds a whole orbit of plane b. Term t of the transform couples parity p ^ t of the sources to parity p of the target. Its lanes are
   permuted accordingly, so that the product which follows works lane by lane. */
INLINE void NAME(FoldOrbit)(const int orbit, const FMMPackedLevel *level, const NAME(Batch) * batch, int b, Real *work)
{
  const ptrdiff_t length = level->length;
  Real           *folded = work + b * length * FMMOrbitSize(orbit);
  const Real     *member[FMM_MAX_CLASSES];

  NAME(FindMembers)(orbit, batch, b, member);
  if (orbit && batch->side[b]) NAME(ReferMembers)(level, batch->side[b], orbit, member, work + level->batch * length * level->classes);
  for (ptrdiff_t i = 0; i < length; i += WIDTH) {
    Real  *group = folded + (i & -FMM_GROUP) * FMMOrbitSize(orbit);
    Vector u[FMM_MAX_CLASSES];

    NAME(FoldVector)(orbit, member, i, u);
    UNROLL for (int e = 0; e < FMMOrbitSize(orbit); e++)
    {
      const int t = FMMSubset(orbit, e);

      AT(group + e * FMM_GROUP + ((i & (FMM_GROUP - WIDTH)) ^ (t / WIDTH * WIDTH))) = SWAP(u[e], t);
    }
  }
}

/* Folds one orbit of every plane in the batch, and stores the results one after another. The loop makes the orbit a compile-time
   constant. */
APART void NAME(Fold)(int orbit, const FMMPackedLevel *level, const NAME(Batch) * batch, Real *folded)
{
  UNROLL for (int o = 0; o < FMM_MAX_CLASSES; o++)
  {
    if (o == orbit)
      for (int b = 0; b < batch->count; b++) NAME(FoldOrbit)(o, level, batch, b, folded);
  }
}

/* Multiplies the folded sources by i, for the imaginary part of a complex operator. Planes come in pairs (re, im), and x is set to (-im,
   re). */
static TARGET void NAME(Rotate)(int n, ptrdiff_t length, Real *folded, const Real *x[])
{
  for (int b = 0; b < n; b += 2) {
    Real *imaginary = folded + (b + 1) * length;

    for (ptrdiff_t i = 0; i < length; i += WIDTH) AT(imaginary + i) = -READ(imaginary + i);
    x[b]     = imaginary;
    x[b + 1] = imaginary - length;
  }
}

#include "fmm/simd/body_math.h"
#include "fmm/simd/body_apart.h"
#if defined(Pick)
  #include "fmm/simd/body_short.h"
#endif

/* Adds the contribution of one orbit to the targets of a batch. Orbit 0, the box itself, comes first and overwrites them. */
INLINE void NAME(ConvolveOrbit)(const FMMPackedLevel *level, int orbit, NAME(Batch) * batch, Real *work)
{
  const ptrdiff_t width = (ptrdiff_t)level->length * FMMOrbitSize(orbit);
  const PetscBool fold  = (PetscBool)(orbit || level->parts == 2);
  const Real     *x[FMM_LONG_BATCH];

  if (!SINGLE && level->orbit[orbit]->apart) {
    NAME(ConvolveApart)(level, orbit, batch, work);
    return;
  }
#if defined(Pick)
  if (!level->constant && NAME(ConvolveShort)(level, orbit, batch)) return;
#endif
  if (fold) NAME(Fold)(orbit, level, batch, work);
  for (int b = 0; b < batch->count; b++) x[b] = fold ? work + b * width : batch->source[b] + batch->neighbours[b][0] * batch->stride;
  for (int part = 0; part < level->parts; part++) {
    if (part) NAME(Rotate)(batch->count, width, work, x);
    NAME(Multiply)(level->classes, &level->orbit[orbit][part], batch->count, x, batch->target, (PetscBool)(orbit || part));
  }
}

/* Convolves a batch with a set of orbits, and empties it. */
APART double NAME(ConvolveBatch)(const FMMPackedLevel *level, int orbits, NAME(Batch) * batch, void *work)
{
  double flops = 0;

  for (int orbit = 0; orbit < level->classes; orbit++) {
    if (!FMMHasAxis(batch->orbits & orbits, orbit)) continue;
    NAME(ConvolveOrbit)(level, orbit, batch, (Real *)work);
    flops += 2 * level->parts * level->orbit[orbit][0].columns + FMMCountAxes(orbit) * FMMOrbitSize(orbit);
  }
  flops *= batch->count * level->length;
  batch->count = batch->orbits = 0;
  return flops;
}

/* Convolves a set of orbits, for the boxes that have any of them. */
static TARGET double NAME(Convolve)(int orbits, int n, const FMMInteractions lists[], void *work)
{
  const FMMPackedLevel *level  = lists->level;
  const ptrdiff_t       length = level->length, around = FMMNeighbourCount(level->classes);
  NAME(Batch) batch = {.stride = length * lists->sourcePlanes};
  double flops      = 0;

  for (const FMMInteractions *list = lists; list < lists + n; list++) {
    for (PetscInt item = 0; item < list->count; item++) {
      const ptrdiff_t box = list->box[item], row = list->row ? list->row[box] : box;

      if (orbits & 1 && !(list->orbits[row] & 1))
        memset((Real *)list->targets + box * list->planes * length, 0, (size_t)(list->planes * length) * sizeof(Real));
      for (int plane = 0; plane < list->planes && list->orbits[row] & orbits; plane++) {
        batch.source[batch.count]     = (const Real *)list->sources + plane * length;
        batch.target[batch.count]     = (Real *)list->targets + (box * list->planes + plane) * length;
        batch.neighbours[batch.count] = list->neighbours + row * around;
        batch.side[batch.count]       = NAME(IsMoment)(level, plane) ? list->level->side : NULL;
        batch.orbits |= list->orbits[row];
        if (++batch.count == level->batch) flops += NAME(ConvolveBatch)(level, orbits, &batch, work);
      }
    }
  }
  return flops + NAME(ConvolveBatch)(level, orbits, &batch, work);
}

#include "fmm/simd/body_bands.h"
#include "fmm/simd/body_children.h"
#include "fmm/simd/body_points.h"
#include "fmm/simd/body_kernels.h"
#include "fmm/simd/body_near.h"

static const FMMRoutines NAME(routines) = {SIMD_NAME,
                                           sizeof(Real),
                                           NAME(Store),
                                           NAME(Scatter),
                                           NAME(Gather),
                                           NAME(Add),
                                           NAME(Up),
                                           NAME(Down),
                                           NAME(Convolve),
                                           SINGLE ? NULL : NAME(Emit),
                                           SINGLE ? NULL : NAME(Deliver),
                                           NAME(Recentre),
                                           NAME(Separate),
                                           NAME(Unite),
                                           NAME(TranslatePairs),
                                           NAME(Near),
                                           NAME(Spread),
                                           NAME(Interpolate),
                                           NAME(Across),
                                           NAME(Along),
                                           NAME(Weigh),
                                           NAME(Hadamard),
                                           MultiplySparse,
                                           &waveRoutines};
