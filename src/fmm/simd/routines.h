/* The vector routines: the inner loops of the FMM, written for SIMD instructions. There is one table of them, an FMMRoutines, for each
   instruction set and precision. This file also defines the layout of the operators that they read, which operators/pack.c writes.

   operators/level.h explains slots, mirror form and parity form. A plane is one real array of slots by 2^d numbers. A box holds several
   planes when it carries complex numbers or several fields. */
#pragma once

#include "fmm/util/bits.h"
#include "fmm/util/buffer.h"
#include "fmm/simd/bands.h"
#include "fmm/simd/cloud.h"
#include "fmm/simd/sparse.h"
#include "fmm/simd/waves.h"

/* The length of a plane is a multiple of this many numbers. A folded orbit interleaves its members in groups of this size, and the
   columns of the orbit's blocks are in the same order. */
#define FMM_GROUP 16
/* A batch is the planes that are multiplied in one pass over an operator. A larger batch reads the operator less often, but needs more
   cache for its own data. The long one is for operators that do not fit the L2 cache; see ChooseBatch() in operators/pack.c. Both must
   be multiples of every TILE_BOXES. To measure them, watch the times of P2P and M2L in benchmarks/phases. */
#define FMM_BATCH      12
#define FMM_LONG_BATCH 48

/* A kernel that decays exponentially gives subnormal entries, which are slow to multiply and add nothing. Those below this become zero. */
#define FMM_TINY_ENTRY 1e-20

/* 2^d matrices, one for each parity, stored [panel of rows][column][row][parity]. Large ones in 3D and double precision have the
   parity slowest instead, rows that fill whole cache lines, and the columns of each term together. */
typedef struct {
  int       rows, columns;
  int       apart; /* the number of terms if these are such, and otherwise 0 */
  FMMBuffer entries;
} FMMBlocks;

/* The number of panels for a column of so many cache lines. The rows are cut evenly into panels of at most four lines, the height of the
   tallest register tile, so that a tile reads its part of the matrix contiguously. */
static inline int FMMCountPanels(int lines)
{
  return (lines + 3) / 4;
}

static inline int FMMPanelStart(int lines, int panels, int panel)
{
  return lines * panel / panels;
}

/* Where the coefficient of a basis function is stored: at `from` in the product of the basis with a box, and at `to` in the parent if
   the box is its upper child. For another child, add that child's reflection to `to`. */
typedef struct {
  int  from, to;
  char sign[FMM_MAX_CLASSES]; /* for each child, 1 if the function enters the parent negated */
} FMMLink;

/* M2L between single boxes in 3D. The source lies at an offset from the target. Among cubes, only offsets whose coordinates descend have a
   matrix, and the boxes of any other are first turned to one of those. */
typedef struct {
  int       length;  /* the coefficients of a box, rounded up to a multiple of FMM_GROUP */
  int       turns;   /* 6 or 1; see FMMOrientationAt() */
  FMMBlocks turn[6]; /* what each but the first does to the coefficients */
  FMMBlocks matrix[FMM_M2L_OFFSETS][2];
  FMMBuffer signs; /* that each reflection gives the coefficients */
} FMMLean;

/* One translation by a lean matrix. Both boxes are lists of planes of coefficients, and are first reflected as given. `shift` is the
   offset between their parents; see FMMPackedLevel. */
typedef struct {
  const void *source;
  void       *target;
  signed char reflection[2], shift[3];
} FMMLeanPair;

/* The operators of a level in working precision.

   The 3^d neighbours of a box, itself included, fall into 2^d orbits: sets that reflections map to each other. An orbit is named by the
   set of axes along which its members are displaced. The interaction with an orbit is a Hadamard transform over its members followed by
   one block for each term; see operators/pack.c.

   A vector kernel is summed as dim + 1 potentials (points/potentials.h), each of FMM_SCALAR_PLANES planes. The last is a moment about the
   centre of its box, so whenever it is referred to another centre, the offset times the others is added to it. */
typedef struct {
  int            classes, split;
  int            length;                    /* numbers in one plane of a box */
  int            batch;                     /* planes in a batch */
  int            parts;                     /* 2 if the interactions are complex; planes then come in (re, im) pairs */
  FMMBlocks      orbit[FMM_MAX_CLASSES][2]; /* P2P on the leaves, and above them M2L between children */
  PetscBool      borrowed;                  /* whether `orbit` belongs to another level */
  FMMBlocks      up, down;                  /* the basis, for P2M or M2M, and its transpose, for L2P or L2L */
  int            rank, parentLength;
  FMMLink       *link;
  const FMMLean *lean;     /* if not NULL, in place of `orbit` */
  const double  *constant; /* for a vector kernel, the coefficients of a constant in a child; else NULL */
  double         side[3];
} FMMPackedLevel;

/* The boxes of one convolution, which is the sum for each target box of its interactions with its neighbours. The targets are box[0] to
   box[count - 1]. Target b uses row r = row[b] of the tables, or r = b if `row` is NULL. Row r of `neighbours` lists its 3^d source
   boxes, orbit by orbit, and orbits[r] has a bit for each orbit that is not empty. */
typedef struct {
  const FMMPackedLevel *level;
  const void           *sources;
  void                 *targets;
  PetscInt              count;
  const int            *box, *row, *neighbours;
  const unsigned char  *orbits;
  int                   planes, sourcePlanes; /* in a target box and in a source box; the first `planes` are read */
} FMMInteractions;

/* One plane of a source box that acts on a whole orbit. Target e has it as member e, and is NULL if there is no such. */
typedef struct {
  const void   *source;
  void         *target[FMM_MAX_CLASSES];
  const double *side; /* that of its level */
} FMMEmission;

typedef struct FMMRoutines {
  const char *name;
  size_t      bytes; /* in a number */
  /* Converts n groups of `classes` numbers to working precision, and stores the groups `stride` bytes apart. */
  void (*store)(PetscInt n, int classes, const double from[], size_t stride, char *to);
  /* boxes[place[i]] = factor values[i stride], and the reverse. A NULL place is the identity. */
  void (*scatter)(PetscInt n, const int place[], const PetscReal values[], PetscInt stride, PetscReal factor, void *boxes);
  void (*gather)(PetscInt n, const int place[], PetscReal values[], PetscInt stride, PetscReal factor, const void *boxes);
  /* to[box[i] stride + j] += from[i length + j], for j < length */
  void (*add)(PetscInt n, const int box[], int length, int stride, const void *from, void *to);
  /* P2M or M2M for n boxes. Converts each to parity form in place, and stores its coefficients in the basis in its parent, which is in
     mirror form. parent[b] is 8 times the index of the parent, plus the reflection that takes the parent's upper child to box b. */
  void (*up)(const FMMPackedLevel *level, PetscInt n, int planes, const int parent[], void *boxes, void *parents, void *work);
  /* L2L or L2P, the transpose of `up`. Adds the field from the parents to the boxes, and converts those back to mirror form. */
  void (*down)(const FMMPackedLevel *level, PetscInt n, int planes, const int parent[], void *boxes, const void *parents, void *work);
  /* P2P or M2L. Overwrites the listed targets with the field of their neighbours, all in parity form. It does one set of orbits,
     and those after orbit 0 add. The levels of the n lists have the same interactions. Returns the number of flops. */
  double (*convolve)(int orbits, int n, const FMMInteractions list[], void *work);
  /* One orbit from the side of its sources, for blocks whose parities are apart. The first multiplies a batch of whole boxes, leaves the
     results in `work`, and returns the number of flops. The second adds those to the targets. Both are NULL in single precision. */
  double (*emit)(const FMMPackedLevel *level, int orbit, int n, const FMMEmission plane[], void *work);
  void (*deliver)(const FMMPackedLevel *level, int orbit, int n, const FMMEmission plane[], const void *work);
  /* Refers the moments of n boxes in mirror form from their children's centres to their own, or back. On the way back the constant
     that the children share is removed, which has no gradient and would only grow against the rest. */
  void (*recentre)(const FMMPackedLevel *level, PetscInt n, int planes, PetscBool back, void *boxes);

  /* For lean M2L. The first copies a box in parity form to its eight children, and the second is
     its inverse. The third adds n translations by one matrix; `work` has room for 2 FMM_LONG_BATCH planes of a child. */
  void (*separate)(const FMMPackedLevel *level, int planes, const void *box, void *children);
  void (*unite)(const FMMPackedLevel *level, int planes, const void *children, void *box);
  void (*translate)(const FMMPackedLevel *level, const FMMBlocks A[], int parts, int planes, int n, const FMMLeanPair pair[], void *work);

  /* For scattered points. `near` adds a direct sum, and `spread` adds the sources of a box to its nodes. `interpolate` adds the field on
     the nodes to the outputs of the points: the value, and up to so many derivatives, which are the gradient and the Hessian. */
  void (*near)(const FMMNearField *job);
  void (*spread)(const FMMInterpolation *box, const FMMInput *input, void *nodes);
  void (*interpolate)(const FMMInterpolation *box, const void *nodes, int derivatives, const FMMOutput *output);

  /* For arrays of lines, whose lengths are multiples of FMM_GROUP. The first combines whole lines by some blocks of a band, and puts the
     results one after another. The second multiplies each line by the band; it writes whole blocks, so a little past the band's rows. */
  void (*across)(const FMMPackedBand *band, FMMRange blocks, ptrdiff_t length, const void *in, void *out);
  void (*along)(const FMMPackedBand *band, PetscInt lines, const void *in, ptrdiff_t inLength, void *out, ptrdiff_t outLength,
                PetscBool add);
  /* out[i] (+)= weight[i] in[i] */
  void (*weigh)(ptrdiff_t n, const float weight[], const void *in, void *out, PetscBool add);

  /* For the polynomials of a leaf. The first is the unnormalised Hadamard transform along some axes, on whole cache lines, which takes
     mirror form to parity form and also back. The second is out (+)= factor A in, where `in` starts on a cache line. */
  void (*hadamard)(int axes, ptrdiff_t n, void *data);
  void (*sparse)(const FMMSparse *A, double factor, const double in[], PetscBool add, double out[]);
  const FMMWaveRoutines *waves;
} FMMRoutines;

typedef enum { FMM_SIMD_BEST, FMM_SIMD_PORTABLE, FMM_SIMD_AVX2, FMM_SIMD_AVX512 } FMMSimd;

/* The routines for an instruction set and a precision, or NULL if this processor cannot run them. */
const FMMRoutines *FMMRoutinesFind(FMMSimd simd, PetscBool single);

/* The line of a viewer that names a kernel and the routines in use, which may be NULL. */
PetscErrorCode FMMRoutinesView(const FMMRoutines *routines, const char kernel[], PetscViewer viewer);

/* The tables of each instruction set: first double precision, then single. */
extern const FMMRoutines *const FMMRoutinesPortable[2], *const FMMRoutinesAVX2[2], *const FMMRoutinesAVX512[2];

/* How many numbers of work space the vector routines need on a level. */
static inline size_t FMMRoutinesWork(const FMMPackedLevel *level)
{
  const size_t apart = level->orbit[0]->apart ? (size_t)level->batch * (8 + 1) * 8 * (size_t)level->orbit[0]->rows : 0;

  return apart + (size_t)(PetscMax(FMM_BATCH, level->batch) + 1) * (size_t)level->classes * (size_t)PetscMax(level->length, level->up.rows);
}

/* The number of boxes in an orbit. Member e is displaced by -1 along the axes in FMMSubset(orbit, e), and by +1 along the orbit's
   others. */
static inline int FMMOrbitSize(int orbit)
{
  return 1 << FMMCountAxes(orbit);
}

static inline int FMMNeighbourCount(PetscInt classes)
{
  return classes == 4 ? 9 : 27;
}
