/* The product with an FMMSparse, in double precision only. The parities of a slot are one or two groups of four lanes. */

typedef double Quad __attribute__((vector_size(4 * sizeof(double)), may_alias, aligned(sizeof(double))));

INLINE void SparseBundles(const int quads, const FMMSparse *A, double factor, const double in[], PetscBool add, double out[])
{
  const FMMSparseTerm *term    = A->term;
  const double        *weights = (const double *)A->weights.data;
  const int            flip    = A->flip;

  for (const FMMBundle *bundle = A->bundle, *last = bundle + A->bundles; bundle < last; bundle++) {
    Quad sum[2 * FMM_BUNDLE];

    UNROLL for (int i = 0; i < quads * FMM_BUNDLE; i++) sum[i] = (Quad){0};
    for (const FMMSparseTerm *end = term + bundle->terms; term < end; term++) {
      UNROLL for (int i = 0; i < quads * FMM_BUNDLE; i++) sum[i] +=
          ((const Quad *)(weights + term->weights))[i] * ((const Quad *)(in + term->slot))[i % quads];
    }
    UNROLL for (int i = 0; i < quads * FMM_BUNDLE; i++)
    {
      if (i / quads >= bundle->rows) break;
      Quad *to = (Quad *)(out + bundle->slot[i / quads]) + ((i % quads) ^ (flip >> 2)), v = factor * sum[i];

      if (flip == 1) v = (Quad){v[1], v[0], v[3], v[2]};
      if (flip == 2) v = (Quad){v[2], v[3], v[0], v[1]};
      if (add) v += *to;
      *to = v;
    }
  }
}

static TARGET void MultiplySparse(const FMMSparse *A, double factor, const double in[], PetscBool add, double out[])
{
  if (A->classes == 4) SparseBundles(1, A, factor, in, add, out);
  else SparseBundles(2, A, factor, in, add, out);
}
