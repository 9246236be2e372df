/* The convolution by blocks whose parities are stored apart, a part of body.h; see FMMBlocks. With the parities in the lanes, a tile reads
   a whole vector of each box for every column, and a long product is bound by the L2 cache. Apart, it reads one number. So the sums over
   the orbits are transposed, each parity is an ordinary product of matrices, and the results are transposed back. */

INLINE void NAME(TransposeSquare)(Vector v[])
{
  UNROLL for (int bit = 1; bit < WIDTH; bit *= 2)
  {
    NAME(Mask) upper;

    UNROLL for (int i = 0; i < WIDTH; i++) upper[i] = i & bit ? -1 : 0;
    UNROLL for (int i = 0; i < WIDTH; i++)
    {
      if (i & bit) continue;
      const Vector a = v[i], b = v[i | bit];

      v[i]       = (Vector)((upper & (NAME(Mask))SWAP(b, bit)) | (~upper & (NAME(Mask))a));
      v[i | bit] = (Vector)((upper & (NAME(Mask))b) | (~upper & (NAME(Mask))SWAP(a, bit)));
    }
  }
}

/* From so many slots of eight parities to eight arrays, `stride` apart. The slots are those of one of so many interleaved terms. */
APART void NAME(TakeApart)(ptrdiff_t slots, int terms, const Real *lanes, ptrdiff_t stride, Real *apart)
{
  for (ptrdiff_t slot = 0; slot < slots; slot += WIDTH) {
    for (int parity = 0; parity < 8; parity += WIDTH) {
      Vector v[WIDTH];

      UNROLL for (int i = 0; i < WIDTH; i++) v[i] = READ(lanes + PetscMin(slot + i - i % 2, slots - 2) * 8 * terms + i % 2 * 8 + parity);
      NAME(TransposeSquare)(v);
      UNROLL for (int i = 0; i < WIDTH; i++) memcpy(apart + (parity + i) * stride + slot, &v[i], sizeof(Vector));
    }
  }
}

/* The reverse. The operator has swept the targets out of the cache, so the next one is fetched meanwhile. */
APART void NAME(PutTogether)(ptrdiff_t slots, const Real *apart, ptrdiff_t stride, PetscBool add, Real *lanes, const Real *next)
{
  for (ptrdiff_t slot = 0; slot < slots; slot += WIDTH) {
    for (int parity = 0; parity < 8; parity += WIDTH) {
      Vector v[WIDTH];

      UNROLL for (int i = 0; i < WIDTH; i++) v[i] = READ(apart + (parity + i) * stride + slot);
      NAME(TransposeSquare)(v);
      for (int i = 0; i < WIDTH && slot + i < slots; i++) {
        __builtin_prefetch(next + (slot + i) * 8, 1, 2);
        if (add) v[i] += READ(lanes + (slot + i) * 8 + parity);
        AT(lanes + (slot + i) * 8 + parity) = v[i];
      }
    }
  }
}

INLINE FMMBlocks NAME(OfParity)(FMMBlocks A, ptrdiff_t parity)
{
  A.entries.data += (size_t)(parity * A.rows * A.columns) * sizeof(Real);
  return A;
}

/* The start of `work` is for folding one plane. The columns and the rows of the batch follow all that Fold() may use. */
APART void NAME(ConvolveApart)(const FMMPackedLevel *level, int orbit, const NAME(Batch) * batch, Real *work)
{
  const int       terms = FMMOrbitSize(orbit);
  const ptrdiff_t rows = level->orbit[orbit]->rows, slots = level->length / 8, stride = rows * terms;
  Real           *in = work + (level->batch + 1) * level->length * 8, *out = in + batch->count * stride * 8, *y[FMM_LONG_BATCH];
  const Real     *x[FMM_LONG_BATCH], *first[FMM_LONG_BATCH];
  NAME(Batch) one = {.count = 1, .stride = batch->stride};

  for (int b = 0; b < batch->count; b++) {
    one.neighbours[0] = batch->neighbours[b];
    one.source[0]     = batch->source[b];
    one.side[0]       = batch->side[b];
    NAME(Fold)(orbit, level, &one, work);
    for (int e = 0; e < terms; e++) NAME(TakeApart)(slots, terms, work + e * FMM_GROUP, stride, in + b * stride * 8 + e * slots);
    first[b] = in + b * stride * 8;
  }
  for (int part = 0; part < level->parts; part++) {
    if (part) NAME(Rotate)(batch->count, stride * 8, in, first);
    for (ptrdiff_t parity = 0; parity < 8; parity++) {
      const FMMBlocks A = NAME(OfParity)(level->orbit[orbit][part], parity);

      for (int b = 0; b < batch->count; b++) {
        x[b] = first[b] + parity * stride;
        y[b] = out + (b * 8 + parity) * rows;
      }
      NAME(Multiply)(1, &A, batch->count, x, y, (PetscBool)part);
    }
  }
  for (int b = 0; b < batch->count; b++) {
    const Real *next = batch->target[PetscMin(b + 1, batch->count - 1)];

    NAME(PutTogether)(slots, out + b * 8 * rows, rows, (PetscBool)(orbit > 0), batch->target[b], next);
  }
}

/* The Hadamard transform over the terms of one plane, which are `length` apart, gives the field on each target. */
INLINE void NAME(Unfold)(const int orbit, ptrdiff_t length, Real *terms)
{
  const Real *term[FMM_MAX_CLASSES];

  UNROLL for (int e = 0; e < FMMOrbitSize(orbit); e++) term[e] = terms + e * length;
  for (ptrdiff_t i = 0; i < length; i += WIDTH) {
    Vector u[FMM_MAX_CLASSES];

    NAME(FoldVector)(orbit, term, i, u);
    UNROLL for (int e = 0; e < FMMOrbitSize(orbit); e++) AT(terms + e * length + i) = u[e];
  }
}

/* Refers the fields of a moment to the centres of their targets. They are one plane of `width` numbers, after those of the axes. */
APART void NAME(ReferFields)(const double side[3], int orbit, ptrdiff_t width, Real *moment)
{
  const ptrdiff_t length = width / FMMOrbitSize(orbit);

  for (int e = 0; e < FMMOrbitSize(orbit); e++, moment += length) {
    for (int a = 0; a < 3; a++) {
      const Real shift = NAME(MemberShift)(side, orbit, e, a);

      for (ptrdiff_t i = 0; i < length; i += WIDTH) AT(moment + i) += shift * READ(moment + i - (3 - a) * PLANES * width);
    }
  }
}

/* Each term multiplies the source itself, and its result is kept apart. `work` has [plane][term][parity][row], and then the sources. */
static TARGET double NAME(Emit)(const FMMPackedLevel *level, int orbit, int n, const FMMEmission plane[], void *work)
{
  const int       terms = FMMOrbitSize(orbit), slots = level->length / 8;
  const ptrdiff_t rows = level->orbit[orbit]->rows, width = 8 * rows * terms;
  Real           *out = (Real *)work, *in = out + n * width, *y[FMM_LONG_BATCH];
  const Real     *x[FMM_LONG_BATCH], *first[FMM_LONG_BATCH];

  for (int b = 0; b < n; b++) {
    NAME(TakeApart)(slots, 1, (const Real *)plane[b].source, rows, in + b * 8 * rows);
    first[b] = in + b * 8 * rows;
  }
  for (int part = 0; part < level->parts; part++) {
    if (part) NAME(Rotate)(n, 8 * rows, in, first);
    for (int block = 0; block < 8 * terms; block++) {
      const int       parity = block / terms, e = block % terms;
      const FMMBlocks A = NAME(OfParity)(level->orbit[orbit][part], parity);

      for (int b = 0; b < n; b++) {
        x[b] = first[b] + (parity ^ FMMSubset(orbit, e)) * rows;
        y[b] = out + b * width + (8 * e + parity) * rows;
      }
      NAME(FillLastTile)(n, x, y);
      NAME(MultiplyPanels)(1, &A, (FMMRange){e * slots, slots}, n, x, y, (PetscBool)part);
    }
  }
  for (int b = 0; b < n; b++) {
    UNROLL for (int axes = 1; axes <= 3; axes++)
    {
      if (terms == 1 << axes) NAME(Unfold)((1 << axes) - 1, 8 * rows, out + b * width);
    }
    if (NAME(IsMoment)(level, b)) NAME(ReferFields)(plane[b].side, orbit, width, out + b * width);
  }
  return (double)n * level->length * terms * (2 * level->parts * slots + FMMCountAxes(orbit));
}

static TARGET void NAME(Deliver)(const FMMPackedLevel *level, int orbit, int n, const FMMEmission plane[], const void *work)
{
  const ptrdiff_t rows  = level->orbit[orbit]->rows;
  const int       terms = FMMOrbitSize(orbit);

  for (int i = 0, next = 1; i < n * terms; i = next++) {
    Real *target = (Real *)plane[i / terms].target[i % terms];

    while (next < n * terms && !plane[next / terms].target[next % terms]) next++;
    const Real *coming = next < n * terms ? (const Real *)plane[next / terms].target[next % terms] : target;

    if (target) NAME(PutTogether)(level->length / 8, (const Real *)work + i * 8 * rows, rows, PETSC_TRUE, target, coming);
  }
}
