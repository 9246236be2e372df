/* The vector routines that tell the children of a box apart, a part of body.h: the moments of vector kernels, and lean M2L. */

static TARGET void NAME(Recentre)(const FMMPackedLevel *level, PetscInt n, int planes, PetscBool back, void *boxes)
{
  const int       classes = level->classes, dim = FMMCountAxes(level->split);
  const ptrdiff_t length = level->length;
  Real            shift[3][FMM_GROUP];

  for (int e = 0; e < dim * FMM_GROUP; e++)
    shift[e / FMM_GROUP][e % FMM_GROUP] = (Real)(level->side[e / FMM_GROUP] / (FMMHasAxis(e, e / FMM_GROUP) == (int)back ? 4 : -4));
  for (PetscInt plane = 0; plane < n * planes; plane++) {
    Real *moment = (Real *)boxes + plane * length, mean = 0;

    if (!NAME(IsMoment)(level, plane)) continue;
    for (int a = 0; a < dim; a++)
      for (ptrdiff_t i = 0; i < length; i += WIDTH)
        AT(moment + i) += NAME(Unaligned)(shift[a] + i % FMM_GROUP) * READ(moment + i - (dim - a) * PLANES * length);
    for (ptrdiff_t k = 0; k < length / classes && back; k++)
      for (int r = 0; r < classes && level->constant[k] != 0; r++) mean += (Real)(level->constant[k] / classes) * moment[k * classes + r];
    for (ptrdiff_t k = 0; k < length / classes && back; k++)
      for (int r = 0; r < classes && level->constant[k] != 0; r++) moment[k * classes + r] -= (Real)level->constant[k] * mean;
  }
}

/* Moves a box between parity form and its children, which are stored [child][plane][coefficient], a few slots at a time. */
INLINE void NAME(Transpose)(const int unite, const FMMPackedLevel *level, int planes, Real *box, Real *children)
{
  const ptrdiff_t length = level->lean->length, slots = level->length / 8;

  for (ptrdiff_t plane = 0; plane < planes; plane++) {
    for (ptrdiff_t first = 0; first < length; first += FMM_GROUP) {
      const size_t            bytes              = (size_t)PetscMin(FMM_GROUP, slots - first) * 8 * sizeof(Real);
      _Alignas(FMM_LINE) Real tile[FMM_GROUP][8] = {{0}};

      if (!unite) memcpy(tile, box + (plane * slots + first) * 8, bytes);
      if (!unite) NAME(Hadamard)(7, 8 * FMM_GROUP, (Real *)tile);
      for (int r = 0; r < 8; r++) {
        Real *child = children + (r * planes + plane) * length + first;

        for (int i = 0; i < FMM_GROUP; i++) {
          if (unite) tile[i][r] = child[i] / 8;
          else child[i] = tile[i][r] / 8;
        }
      }
      if (unite) NAME(Hadamard)(7, 8 * FMM_GROUP, (Real *)tile);
      if (unite) memcpy(box + (plane * slots + first) * 8, tile, bytes);
    }
  }
}

static TARGET void NAME(Separate)(const FMMPackedLevel *level, int planes, const void *box, void *children)
{
  NAME(Transpose)(0, level, planes, (Real *)box, (Real *)children);
}

static TARGET void NAME(Unite)(const FMMPackedLevel *level, int planes, const void *children, void *box)
{
  NAME(Transpose)(1, level, planes, (Real *)box, (Real *)children);
}

/* The first n coefficients of one plane of a pair's source, reflected, and referred to the target's parent. */
INLINE void NAME(LoadSource)(const FMMPackedLevel *level, const FMMLeanPair *pair, int plane, int n, Real *x)
{
  const ptrdiff_t length = level->lean->length;
  const Real     *from   = (const Real *)pair->source + plane * length,
             *sign       = (const Real *)level->lean->signs.data + pair->reflection[0] * length;

  for (int i = 0; i < n; i += WIDTH) AT(x + i) = READ(sign + i) * READ(from + i);
  for (int a = 0; a < 3 && NAME(IsMoment)(level, plane); a++)
    for (int i = 0; i < n && pair->shift[a]; i += WIDTH)
      AT(x + i) += (Real)(level->side[a] * pair->shift[a]) * READ(sign + i) * READ(from + i - (3 - a) * PLANES * length);
}

static TARGET void NAME(TranslatePairs)(const FMMPackedLevel *level, const FMMBlocks A[], int parts, int planes, int n,
                                        const FMMLeanPair pair[], void *work)
{
  const ptrdiff_t length = level->lean->length, rows = A->rows;

  for (int first = 0; first < n * planes; first += FMM_LONG_BATCH) {
    const int   count = PetscMin(FMM_LONG_BATCH, n * planes - first);
    const Real *x[FMM_LONG_BATCH];
    Real       *y[FMM_LONG_BATCH];

    for (int b = 0; b < count; b++) {
      NAME(LoadSource)(level, pair + (first + b) / planes, (first + b) % planes, (int)rows, (Real *)work + b * rows);
      x[b] = (Real *)work + b * rows;
      y[b] = (Real *)work + (FMM_LONG_BATCH + b) * rows;
    }
    for (int part = 0; part < parts; part++) {
      if (part) NAME(Rotate)(count, rows, (Real *)work, x);
      NAME(Multiply)(1, A + part, count, x, y, (PetscBool)part);
    }
    for (int b = 0; b < count; b++) {
      const FMMLeanPair *p  = pair + (first + b) / planes;
      Real              *to = (Real *)p->target + (first + b) % planes * length;

      for (int i = 0; i < rows; i += WIDTH)
        AT(to + i) += READ((const Real *)level->lean->signs.data + p->reflection[1] * length + i) * READ(y[b] + i);
    }
  }
}
