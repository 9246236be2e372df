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
   and, if its registers can hold a whole leaf in single precision (see body_short.h),
     SHORT_BOXES         the leaves that they hold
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

/* Keeps a vector in a register, where the compiler would load it again for each use. */
#if defined(Pick)
  #define HOLD(v) __asm__("" : "+v"(v))
#else
  #define HOLD(v) (void)(v)
#endif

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

#include "fmm/simd/body_blocks.h"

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

#include "fmm/simd/body_orbits.h"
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
