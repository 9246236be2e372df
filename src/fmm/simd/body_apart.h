/* The convolution by blocks whose parities are stored apart, a part of body.h; see FMMBlocks. With the parities in the lanes, a tile reads
   a whole vector of each box for every column, and a long product is bound by the L2 cache. Apart, it reads one number. So the folded
   orbits are transposed, each parity is an ordinary product of matrices, and the results are transposed back. */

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

/* From so many slots of eight parities to eight arrays, `stride` apart. */
APART void NAME(TakeApart)(ptrdiff_t slots, const Real *lanes, ptrdiff_t stride, Real *apart)
{
  for (ptrdiff_t slot = 0; slot < slots; slot += WIDTH) {
    for (int parity = 0; parity < 8; parity += WIDTH) {
      Vector v[WIDTH];

      UNROLL for (int i = 0; i < WIDTH; i++) v[i] = READ(lanes + PetscMin(slot + i, slots - 1) * 8 + parity);
      NAME(TransposeSquare)(v);
      UNROLL for (int i = 0; i < WIDTH; i++) AT(apart + (parity + i) * stride + slot) = v[i];
    }
  }
}

APART void NAME(PutTogether)(ptrdiff_t slots, const Real *apart, ptrdiff_t stride, PetscBool add, Real *lanes)
{
  for (ptrdiff_t slot = 0; slot < slots; slot += WIDTH) {
    for (int parity = 0; parity < 8; parity += WIDTH) {
      Vector v[WIDTH];

      UNROLL for (int i = 0; i < WIDTH; i++) v[i] = READ(apart + (parity + i) * stride + slot);
      NAME(TransposeSquare)(v);
      for (int i = 0; i < WIDTH && slot + i < slots; i++) {
        if (add) v[i] += READ(lanes + (slot + i) * 8 + parity);
        AT(lanes + (slot + i) * 8 + parity) = v[i];
      }
    }
  }
}

/* The start of `work` is for folding one plane. The columns and the rows of the batch follow all that Fold() may use. */
APART void NAME(ConvolveApart)(const FMMPackedLevel *level, int orbit, const NAME(Batch) * batch, Real *work)
{
  const ptrdiff_t rows = level->orbit[orbit]->rows, columns = level->orbit[orbit]->columns, stride = rows * FMMOrbitSize(orbit);
  Real           *in = work + (level->batch + 1) * level->length * 8, *out = in + batch->count * stride * 8, *y[FMM_LONG_BATCH];
  const Real     *x[FMM_LONG_BATCH], *first[FMM_LONG_BATCH];
  NAME(Batch) one = {.count = 1, .stride = batch->stride};

  for (int b = 0; b < batch->count; b++) {
    one.neighbours[0] = batch->neighbours[b];
    one.source[0]     = batch->source[b];
    one.side[0]       = batch->side[b];
    NAME(Fold)(orbit, level, &one, work);
    NAME(TakeApart)(columns, work, stride, in + b * stride * 8);
    first[b] = in + b * stride * 8;
  }
  for (int part = 0; part < level->parts; part++) {
    if (part) NAME(Rotate)(batch->count, stride * 8, in, first);
    for (ptrdiff_t parity = 0; parity < 8; parity++) {
      FMMBlocks A = level->orbit[orbit][part];

      A.entries.data += (size_t)(parity * rows * columns) * sizeof(Real);
      for (int b = 0; b < batch->count; b++) {
        x[b] = first[b] + parity * stride;
        y[b] = out + (b * 8 + parity) * rows;
      }
      NAME(Multiply)(1, &A, batch->count, x, y, (PetscBool)part);
    }
  }
  for (int b = 0; b < batch->count; b++) {
    /* The operator has swept the targets out of the cache. */
    for (int i = 0; i < level->length && b + 1 < batch->count; i += LINE) __builtin_prefetch(batch->target[b + 1] + i, 1, 2);
    NAME(PutTogether)(level->length / 8, out + b * 8 * rows, rows, (PetscBool)(orbit > 0), batch->target[b]);
  }
}
