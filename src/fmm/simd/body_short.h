/* A fast path of the convolution, a part of body.h for instruction sets that define Pick(). It is for short boxes, as a lattice leaf of 64
   nodes is in single precision. All the rows of such a box fit in one tile. Each folded vector is then used only once, so it is made in
   registers and never stored. The registers hold the sums of SHORT_BOXES boxes, and their folded vectors. */
#define SHORT_LENGTH  64
#define SHORT_VECTORS (SHORT_LENGTH / WIDTH)

/* Adds to sum[b] the blocks of an orbit times its folded members. An orbit of eight members does not fit the registers at once, so it
   takes two calls, each for the members whose lowest bit is `bit`. */
INLINE void NAME(ShortProducts)(const int classes, const int orbit, const int bit, const int boxes, const Real *blocks,
                                const Real *source[][FMM_MAX_CLASSES], Vector sum[][SHORT_VECTORS])
{
  const int size = FMMOrbitSize(orbit), columns = size * WIDTH / classes;

  _Pragma("GCC unroll 1") for (ptrdiff_t i = 0; i < SHORT_LENGTH; i += WIDTH)
  {
    const Real *A = blocks + ((i & -FMM_GROUP) * size + (i & (FMM_GROUP - WIDTH))) * (SHORT_LENGTH / classes);
    Vector      u[SHORT_BOXES][FMM_MAX_CLASSES], x[SHORT_BOXES];

    UNROLL for (int b = 0; b < boxes; b++) NAME(FoldVector)(orbit, source[b], i, u[b]);
    UNROLL for (int column = 0; column < columns; column++)
    {
      const int e = column * classes / WIDTH, first = column * classes % WIDTH;

      if (size == 8 && e % 2 != bit) continue;
      UNROLL for (int b = 0; b < boxes; b++) x[b] = (Vector)Pick((Words)u[b][e], first, classes, FMMSubset(orbit, e));
      UNROLL for (int v = 0; v < SHORT_VECTORS; v++)
      {
        Vector a = READ(A + (e * FMM_GROUP + first) / classes * SHORT_LENGTH + v * WIDTH);

        if (boxes > 1) HOLD(a);
        UNROLL for (int b = 0; b < boxes; b++) sum[b][v] += a * x[b];
      }
    }
  }
}

/* Prefetches the box that lies one batch further on. Boxes are mostly visited in the order of memory, so it is likely to be needed next.
   This is done during the largest orbit, whose arithmetic hides the wait. */
INLINE void NAME(FetchAhead)(const Real *box)
{
  UNROLL for (int i = 0; i < SHORT_LENGTH; i += LINE) __builtin_prefetch(box + FMM_BATCH * SHORT_LENGTH + i);
}

/* Convolves one orbit for a whole batch. A tile that runs past the end of the batch repeats its last box, and stores the same result
   again. */
INLINE void NAME(ShortOrbit)(const int classes, const int orbit, const Real *A, const NAME(Batch) * batch)
{
  const int boxes = FMMOrbitSize(orbit) < 4 ? SHORT_BOXES : PetscMax(SHORT_BOXES - 1, 1);

  for (int first = 0; first < batch->count; first += boxes) {
    const Real *source[SHORT_BOXES][FMM_MAX_CLASSES];
    Real       *y[SHORT_BOXES];
    Vector      sum[SHORT_BOXES][SHORT_VECTORS];

    UNROLL for (int b = 0; b < boxes; b++)
    {
      const int plane = PetscMin(first + b, batch->count - 1);

      NAME(FindMembers)(orbit, batch, plane, source[b]);
      y[b]                                                     = batch->target[plane];
      UNROLL for (int v = 0; v < SHORT_VECTORS; v++) sum[b][v] = orbit ? READ(y[b] + v * WIDTH) : (Vector){0};
      if (orbit == classes - 1) NAME(FetchAhead)(y[b]);
      if (orbit == classes - 1) NAME(FetchAhead)(source[b][0]);
    }
    NAME(ShortProducts)(classes, orbit, 0, boxes, A, source, sum);
    if (FMMOrbitSize(orbit) == 8) NAME(ShortProducts)(classes, orbit, 1, boxes, A, source, sum);
    UNROLL for (int b = 0; b < boxes; b++)
    {
      UNROLL for (int v = 0; v < SHORT_VECTORS; v++) AT(y[b] + v * WIDTH) = sum[b][v];
    }
  }
}

/* Convolves one orbit and returns true if the boxes are short and the operator is real. Otherwise it does nothing and returns false. */
APART PetscBool NAME(ConvolveShort)(const FMMPackedLevel *level, int orbit, const NAME(Batch) * batch)
{
  if (!SINGLE || level->length != SHORT_LENGTH || level->parts != 1) return PETSC_FALSE;
  UNROLL for (int o = 0; o < FMM_MAX_CLASSES; o++)
  {
    const Real *A = (const Real *)level->orbit[orbit][0].entries.data;

    if (o == orbit && level->classes == 8) NAME(ShortOrbit)(8, o, A, batch);
    else if (o == orbit && o < 4) NAME(ShortOrbit)(4, o, A, batch);
  }
  return PETSC_TRUE;
}
