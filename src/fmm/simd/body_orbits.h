/* The convolution by orbits, for P2P and M2L; a part of body.h. See FMMPackedLevel. */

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
