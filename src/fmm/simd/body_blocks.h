/* The product of an FMMBlocks with a batch of boxes, in tiles that fill the registers; a part of body.h. */

/* A long product goes in stripes of columns, each with at most so many bytes of the boxes, which then stay in the L2 cache. To measure it,
   watch FMMM2L in -log_view of tutorials/nbody. */
#define STRIPE_BYTES (300 << 10)

/* A cursor for prefetching. The blocks of a long batch do not fit the L2 cache, so while the tiles work on one panel they prefetch the
   next, `step` bytes for each column. */
typedef struct {
  const char *at;
  ptrdiff_t   step;
} NAME(Fetch);

/* One tile of y[b] = A x[b], or of y[b] += A x[b] if `add`: `vectors` vectors of y[b] from entry `first` on, for TILE_BOXES boxes. A
   points into a panel whose columns are `height` numbers long. */
INLINE void NAME(MultiplyTile)(const int classes, const int vectors, const Real *A, int height, int columns, const Real *const x[],
                               Real *const y[], int first, PetscBool add, NAME(Fetch) * fetch)
{
  const int distinct = classes == 1 ? 0 : (classes + WIDTH - 1) / WIDTH; /* the vectors that one slot of x fills */
  Vector    sum[TILE_BOXES][TILE_LINES * PER_LINE];

  UNROLL for (int b = 0; b < TILE_BOXES; b++)
  {
    UNROLL for (int v = 0; v < vectors; v++) sum[b][v] = add ? READ(y[b] + first + v * WIDTH) : (Vector){0};
  }
  for (ptrdiff_t k = 0; k < (ptrdiff_t)columns * classes; k += classes, A += height) {
    if (fetch) {
      __builtin_prefetch(fetch->at, 0, 2);
      if (vectors > 2 * PER_LINE) __builtin_prefetch(fetch->at + FMM_LINE, 0, 2);
      fetch->at += fetch->step;
    }
    UNROLL for (int b = 0; b < TILE_BOXES; b++)
    {
      Vector factor[FMM_MAX_CLASSES];

      UNROLL for (int v = 0; v < distinct; v++)
      {
        factor[v] = (Vector)Repeat(x[b] + k + v * WIDTH, classes * (int)sizeof(Real));
        if (vectors > distinct) HOLD(factor[v]);
      }
      UNROLL for (int v = 0; v < vectors; v++)
      {
        if (!distinct) sum[b][v] += READ(A + v * WIDTH) * x[b][k];
        else sum[b][v] += READ(A + v * WIDTH) * factor[v % distinct];
      }
    }
  }
  UNROLL for (int b = 0; b < TILE_BOXES; b++)
  {
    UNROLL for (int v = 0; v < vectors; v++) AT(y[b] + first + v * WIDTH) = sum[b][v];
  }
}

/* A tile of a single matrix, which needs all the registers. Such a matrix is large, so even a short batch prefetches. */
APART void NAME(MultiplyPlainTile)(int lines, const Real *A, int height, int columns, const Real *const x[], Real *const y[], int first,
                                   PetscBool add, NAME(Fetch) * fetch)
{
  NAME(Fetch) cursor = *fetch;

  UNROLL for (int l = 1; l <= TILE_LINES; l++)
  {
    if (l == lines) NAME(MultiplyTile)(1, l * PER_LINE, A, height, columns, x, y, first, add, &cursor);
  }
  *fetch = cursor;
}

/* Covers the product for some columns with tiles. All boxes use the same rows of A in succession, while those rows are in the cache. */
INLINE void NAME(MultiplyPanels)(const int classes, const FMMBlocks *A, FMMRange columns, int n, const Real *const x[], Real *const y[],
                                 PetscBool add)
{
  const int total = A->rows * classes / LINE, panels = FMMCountPanels(total), tiles = (n + TILE_BOXES - 1) / TILE_BOXES,
            count   = (int)columns.count;
  NAME(Fetch) fetch = {NULL, 0};

  for (int line = 0, panel = 0, top = 0, end = 0; line < total; line += PetscMin(TILE_LINES, end - line)) {
    if (line == end) {
      top = end;
      end = FMMPanelStart(total, panels, ++panel);
      if (n > FMM_BATCH || classes == 1) {
        const int next = end < total ? end : 0, height = FMMPanelStart(total, panels, panel % panels + 1) - next;

        fetch.at =
            (const char *)A->entries.data + ((ptrdiff_t)next * A->columns + (columns.first + (next ? 0 : count)) * height) * FMM_LINE;
        fetch.step = (end - top) * FMM_LINE / (tiles * ((end - top + TILE_LINES - 1) / TILE_LINES));
      }
    }
    const int   first = line * LINE, height = (end - top) * LINE, lines = PetscMin(TILE_LINES, end - line);
    const Real *tile = (const Real *)A->entries.data + (ptrdiff_t)top * LINE * A->columns + columns.first * height + (line - top) * LINE;

    for (int b = 0; b < n; b += TILE_BOXES) {
      if (classes == 1) NAME(MultiplyPlainTile)(lines, tile, height, count, x + b, y + b, first, add, &fetch);
      UNROLL for (int l = 1; l <= TILE_LINES; l++)
      {
        if (l != lines || classes == 1) continue;
        if (n > FMM_BATCH) NAME(MultiplyTile)(classes, l * PER_LINE, tile, height, count, x + b, y + b, first, add, &fetch);
        else NAME(MultiplyTile)(classes, l * PER_LINE, tile, height, count, x + b, y + b, first, add, NULL);
      }
    }
  }
}

/* The arrays x and y must have room for a whole number of tiles. An incomplete last tile is filled with repeats of the last box, which only
   store the same result again. */
INLINE void NAME(FillLastTile)(int n, const Real *x[], Real *y[])
{
  for (int b = n; b % TILE_BOXES; b++) {
    x[b] = x[n - 1];
    y[b] = y[n - 1];
  }
}

/* y[b] = A x[b], or y[b] += A x[b], for n boxes. */
APART void NAME(Multiply)(int classes, const FMMBlocks *A, int n, const Real *x[], Real *y[], PetscBool add)
{
  NAME(FillLastTile)(n, x, y);
  const int stripes = 1 + (int)((size_t)n * (size_t)(A->columns * classes) * sizeof(Real) / STRIPE_BYTES);

  for (int stripe = 0; stripe < stripes; stripe++, add = PETSC_TRUE) {
    const FMMRange columns = FMMPart(A->columns, stripe, stripes);
    const Real    *part[FMM_LONG_BATCH];

    for (int b = 0; b < n || b % TILE_BOXES; b++) part[b] = x[b] + columns.first * classes;
    if (classes == 1) NAME(MultiplyPanels)(1, A, columns, n, part, y, add);
    else if (classes == 4) NAME(MultiplyPanels)(4, A, columns, n, part, y, add);
    else NAME(MultiplyPanels)(8, A, columns, n, part, y, add);
  }
}
