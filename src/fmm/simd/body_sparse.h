/* The product with an FMMSparse, in double precision only. The parities of a slot are one or two groups of four lanes. */

typedef double Quad __attribute__((vector_size(4 * sizeof(double)), may_alias, aligned(sizeof(double))));

static inline __attribute__((always_inline)) TARGET void SparseRows(const int quads, const FMMSparse *A, double factor, const double in[],
                                                                    PetscBool add, double out[])
{
  for (int row = 0; row < A->rows; row++, out += 4 * quads) {
    Quad sum[2] = {{0}, {0}};

    for (const FMMSparseTerm *term = A->term + A->start[row]; term < A->term + A->start[row + 1]; term++)
      for (int q = 0; q < quads; q++) sum[q] += ((const Quad *)(A->weights + term->weights))[q] * ((const Quad *)(in + term->slot))[q];
    for (int q = 0; q < quads; q++) {
      Quad *to = (Quad *)out + (q ^ (A->flip >> 2)), v = factor * sum[q];

      if (A->flip == 1) v = (Quad){v[1], v[0], v[3], v[2]};
      if (A->flip == 2) v = (Quad){v[2], v[3], v[0], v[1]};
      if (add) v += *to;
      *to = v;
    }
  }
}

static TARGET void MultiplySparse(const FMMSparse *A, double factor, const double in[], PetscBool add, double out[])
{
  if (A->classes == 4) SparseRows(1, A, factor, in, add, out);
  else SparseRows(2, A, factor, in, add, out);
}
