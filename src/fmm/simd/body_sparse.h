/* The product with an FMMSparse, in double precision only. */

INLINE void SparseBundles(const int classes, const int flip, const FMMSparse *A, double factor, const double in[], PetscBool add,
                          double out[])
{
  const FMMSparseTerm *term    = A->term;
  const double        *weights = (const double *)A->weights.data;
  const int            vectors = FMM_BUNDLE * classes / WIDTH;

  for (const FMMBundle *bundle = A->bundle, *last = bundle + A->bundles; bundle < last; bundle++) {
    Vector sum[FMM_BUNDLE * FMM_MAX_CLASSES / WIDTH];

    UNROLL for (int v = 0; v < vectors; v++) sum[v] = (Vector){0};
    for (const FMMSparseTerm *end = term + bundle->terms; term < end; term++) {
      UNROLL for (int v = 0; v < vectors; v++) sum[v] +=
          READ(weights + term->weights + v * WIDTH) * (Vector)Repeat(in + term->slot + v * WIDTH % classes, classes * (int)sizeof(double));
    }
    /* A piece is a vector, or a slot if that is shorter. */
    UNROLL for (int i = 0; i < FMM_BUNDLE * classes; i += PetscMin(classes, WIDTH))
    {
      if (i / classes >= bundle->rows) break;
      const size_t bytes  = PetscMin(classes, WIDTH) * sizeof(double);
      double      *to     = out + bundle->slot[i / classes] + ((i % classes) ^ (flip / WIDTH * WIDTH));
      Vector       result = factor * SWAP(sum[i / WIDTH], flip | (i & classes)), old = {0};

      if (add) memcpy(&old, to, bytes);
      result += old;
      memcpy(to, &result, bytes);
    }
  }
}

static TARGET void MultiplySparse(const FMMSparse *A, double factor, const double in[], PetscBool add, double out[])
{
  UNROLL for (int bit = 1; bit <= 8; bit *= 2)
  {
    if (A->flip != bit / 2) continue;
    if (A->classes == 8) SparseBundles(8, bit / 2, A, factor, in, add, out);
    else if (bit < 8) SparseBundles(4, bit / 2, A, factor, in, add, out);
  }
}
