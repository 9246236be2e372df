/* Converts the operators of a level to the precision and the layout that the vector routines use (FMMPackedLevel in simd/routines.h).

   The neighbours of a box fall into orbits: those that reflections map to each other. One matrix E, the interaction in mirror form of a
   box with the neighbour on its upper side, therefore gives the interactions with the whole orbit. Let H be the Hadamard transform over
   the c children of a box. For each subset t of the orbit's axes, the packed operator has one block for each parity p: the part of H E H
   / c^2 that couples parity p to parity p ^ t. That block multiplies term t of the Hadamard transform over the orbit's boxes. */
#include "fmm/operators/pack.h"

/* The sizes of cache that ChooseBatch() assumes. They affect speed only. To measure them on another processor, watch the times of P2P
   and M2L in benchmarks/phases, with several values of -tol and with -kh. */
#define L1_BYTES (32 << 10)
#define L2_BYTES (2 << 20)

/* The fewest slots for which the parities of an orbit are stored apart. With fewer, transposing the boxes costs more than it saves. To
   measure it, watch FMMP2P and FMMM2L in -log_view of benchmarks/volume. */
#define LEAST_APART 80

/* The ranks of a pool pack so many rows at a turn. That is about a panel, so they seldom write to the same pages. */
#define ROWS_IN_TURN 8

/* What is needed to look up the entries of E on one level. */
typedef struct {
  const FMMGreen *green;
  const FMMLevel *level, *child; /* child is NULL if the level is that of the leaves */
  PetscInt        classes, part; /* part is 0 for the real part of G, and 1 for the imaginary */
  PetscInt       *function;      /* [column of the mirror form][slot]: the child's basis function there, or -1 */
  PetscInt (*node)[3];           /* [column][slot] of a leaf: the node there, from the lower corner */
} Interaction;

static PetscErrorCode BlocksAllocate(const FMMRoutines *routines, PetscInt classes, PetscInt rows, PetscInt columns, FMMBlocks *blocks)
{
  PetscFunctionBegin;
  blocks->rows    = (int)rows;
  blocks->columns = (int)columns;
  PetscCall(FMMBufferResize(&blocks->entries, (size_t)rows * (size_t)columns * (size_t)classes * routines->bytes));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The same for an orbit of boxes with so many slots. The caller sets all rows, those that pad it too. */
static PetscErrorCode OrbitAllocate(const FMMRoutines *routines, PetscInt classes, PetscInt slots, int orbit, FMMPool *pool,
                                    FMMBlocks *blocks)
{
  PetscFunctionBegin;
  blocks->apart   = classes == 8 && routines->bytes == sizeof(double) && slots >= LEAST_APART ? FMMOrbitSize(orbit) : 0;
  blocks->rows    = (int)(blocks->apart ? (slots + 7) / 8 * 8 : slots);
  blocks->columns = FMMOrbitSize(orbit) * (int)slots;
  PetscCall(FMMPoolTake(pool, (size_t)blocks->rows * (size_t)blocks->columns * (size_t)classes * routines->bytes, &blocks->entries));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A bound on what the interactions of a level take from a pool, in either precision. */
size_t FMMPackedBytes(const FMMGreen *green, const FMMLevel *level)
{
  const PetscInt classes = 1 << green->stencil.dim;

  return (size_t)(green->parts * FMMNeighbourCount(classes) * classes) * (size_t)(level->slots + 7) * (size_t)level->slots * sizeof(double);
}

/* Stores one row of all 2^d matrices, given as values[column][parity], in the panel that it belongs to. */
void FMMBlocksSetRow(const FMMRoutines *routines, PetscInt classes, PetscInt row, const double values[], FMMBlocks *blocks)
{
  const size_t entry = (size_t)(blocks->apart ? 1 : classes) * routines->bytes, position = (size_t)row * entry;
  const int    lines = (int)((size_t)blocks->rows * entry / FMM_LINE), panels = FMMCountPanels(lines);
  const int    panel = (((int)(position / FMM_LINE) + 1) * panels - 1) / lines;
  const size_t top   = FMM_LINE * (size_t)FMMPanelStart(lines, panels, panel),
               end   = FMM_LINE * (size_t)FMMPanelStart(lines, panels, panel + 1);

  char *first = blocks->entries.data + top * (size_t)blocks->columns + position - top;

  if (!blocks->apart) routines->store(blocks->columns, (int)classes, values, end - top, first);
  for (ptrdiff_t p = 0; p < classes && blocks->apart; p++) {
    double *to = (double *)first + p * blocks->rows * blocks->columns;

    for (int e = 0; e < blocks->apart; e++) {
      for (int j = 0, slots = blocks->columns / blocks->apart; j < slots; j++, to += (end - top) / sizeof(double)) {
        const double value = values[FMMTermColumn(8, blocks->apart - 1, e, j) + p];

        *to = fabs(value) >= FMM_TINY_ENTRY ? value : 0;
      }
    }
  }
}

/* Packs a single matrix, stored by columns, whose rows are a multiple of FMM_GROUP. */
PetscErrorCode FMMPackMatrix(const FMMRoutines *routines, PetscInt rows, PetscInt columns, const double A[], FMMBlocks *blocks)
{
  const int line = (int)(FMM_LINE / routines->bytes), lines = (int)rows / line, panels = FMMCountPanels(lines);

  PetscFunctionBegin;
  PetscCall(BlocksAllocate(routines, 1, rows, columns, blocks));
  for (int panel = 0; panel < panels; panel++) {
    const PetscInt top = line * FMMPanelStart(lines, panels, panel), height = line * FMMPanelStart(lines, panels, panel + 1) - top;

    for (PetscInt j = 0; j < columns; j++)
      routines->scatter(height, NULL, A + j * rows + top, 1, 1,
                        blocks->entries.data + (size_t)(top * columns + j * height) * routines->bytes);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode InteractionSetUp(const FMMGreen *green, const FMMLevel *level, const FMMLevel *child, Interaction *E)
{
  const PetscInt dim = green->stencil.dim, classes = 1 << dim, m = level->slots;

  PetscFunctionBegin;
  *E = (Interaction){green, level, child, classes, 0, NULL, NULL};
  PetscCall(PetscCalloc2(classes * m, &E->function, classes * m, &E->node));
  for (PetscInt column = 0; column < classes; column++) {
    for (PetscInt j = 0; j < m; j++) {
      E->function[column * m + j] = -1;
      for (PetscInt a = 0, rest = j; !child && a < dim; rest /= level->size[a++] / 2) {
        const PetscInt half = level->size[a] / 2;

        E->node[column * m + j][a] = FMMHasAxis(column, a) ? half - 1 - rest % half : half + rest % half;
      }
    }
    for (PetscInt k = 0; child && k < child->rank; k++)
      if (!((E->child->function[k].parity ^ column) & ~level->split)) E->function[column * m + E->child->function[k].slot] = k;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* row[j] = E(slot i of column `target`, slot j of column `source`), between the nodes of leaves. */
static void NodeRow(const Interaction *E, PetscInt orbit, PetscInt i, PetscInt target, PetscInt source, double row[])
{
  const PetscInt m = E->level->slots, *x = E->node[target * m + i];

  for (PetscInt j = 0; j < m; j++) {
    PetscInt   offset[3];
    FMMComplex value;

    for (PetscInt a = 0; a < 3; a++) offset[a] = FMMHasAxis(orbit, a) * E->level->size[a] + E->node[source * m + j][a] - x[a];
    value  = FMMGreenEvaluate(E->green, offset[0], offset[1], offset[2]);
    row[j] = E->part ? cimag(value) : creal(value);
  }
}

/* The same row above the leaves, where slots are basis functions of children and the entries come from their M2L matrices. It is zero
   for children that touch. The matrices are stored for upper children and positive offsets; each reflection from there changes the sign
   of the functions that are odd along its axis. */
static void FunctionRow(const Interaction *E, PetscInt orbit, PetscInt i, PetscInt target, PetscInt source, double row[])
{
  const PetscInt          m = E->level->slots, split = E->level->split, k = E->function[target * m + i], *other = E->function + source * m;
  const FMMBasisFunction *function = E->child->function;
  PetscInt                offset[3], flipped = 0;
  const double           *m2l;
  double                  sign[FMM_MAX_CLASSES];

  for (PetscInt a = 0; a < 3; a++) {
    offset[a] = FMMHasAxis(orbit, a);
    if (FMMHasAxis(split, a)) offset[a] = 2 * offset[a] + FMMHasAxis(target, a) - FMMHasAxis(source, a);
    if (offset[a] < 0) flipped |= 1 << a;
  }
  m2l = E->child->m2l[FMMOffsetIndex(offset)];
  for (PetscInt j = 0; j < m; j++) row[j] = 0;
  if (!m2l || k < 0) return;
  m2l += E->part * E->child->rank * E->child->rank;
  /* A row is wanted, but columns are contiguous. So read the transpose, which is the matrix of the opposite offset. */
  flipped ^= E->classes - 1;
  for (PetscInt p = 0; p < E->classes; p++)
    sign[p] = FMMCharacter(function[k].parity, (target & split) ^ flipped) * FMMCharacter(p, (source & split) ^ flipped);
  for (PetscInt j = 0; j < m && other[j] >= 0; j++) row[j] = sign[function[other[j]].parity] * m2l[k * E->child->rank + other[j]];
}

/* Forms the blocks of one orbit, a row at a time, as the top of this file describes. Reflecting both children along an axis that is not
   the orbit's leaves E as it is, so along those axes only the upper target is needed. */
static PetscErrorCode PackOrbit(const Interaction *E, const FMMRoutines *routines, int orbit, FMMPool *pool, FMMBlocks *blocks)
{
  const PetscInt classes = E->classes, m = E->level->slots, split = E->level->split, mirrored = split & ~orbit;
  const double   scale = ldexp(1, FMMCountAxes(mirrored) - 2 * FMMCountAxes(split));
  double        *rows, *values;

  PetscFunctionBegin;
  PetscCall(OrbitAllocate(routines, classes, m, orbit, pool, blocks));
  PetscCall(PetscMalloc2(classes * classes * m, &rows, blocks->columns * classes, &values));
  for (PetscInt i = 0, mine = 0; i < blocks->rows; i++) {
    if (i % ROWS_IN_TURN == 0) mine = FMMTurnsNext(&pool->turns);
    if (!mine) continue;
    if (i >= m) {
      PetscCall(PetscArrayzero(values, blocks->columns * classes));
      FMMBlocksSetRow(routines, classes, i, values, blocks);
      continue;
    }
    for (PetscInt target = 0; target < classes; target++) {
      if (target & mirrored) continue;
      for (PetscInt source = 0; source < classes; source++)
        (E->child ? FunctionRow : NodeRow)(E, orbit, i, target, source, rows + (target * classes + source) * m);
      FMMHadamard(classes, split, m, rows + target * classes * m);
    }
    for (PetscInt bit = 1; bit < classes; bit <<= 1)
      for (PetscInt target = 0; target < classes && (bit & split & orbit); target++)
        if (!(target & (mirrored | bit))) FMMButterflies(classes * m, rows + target * classes * m, rows + (target | bit) * classes * m);
    for (int e = 0; e < FMMOrbitSize(orbit); e++) {
      for (PetscInt j = 0; j < m; j++) {
        double *column = values + FMMTermColumn(classes, orbit, e, j);

        for (PetscInt p = 0; p < classes; p++) column[p] = scale * rows[((p & ~mirrored) * classes + (p ^ FMMSubset(orbit, e))) * m + j];
      }
    }
    FMMBlocksSetRow(routines, classes, i, values, blocks);
  }
  PetscCall(PetscFree2(rows, values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Packs the basis as one matrix for each parity, for the upward pass, and its transpose for the downward pass. */
static PetscErrorCode PackBlocks(const FMMLevel *level, const FMMRoutines *routines, FMMPackedLevel *packed)
{
  const PetscInt classes = packed->classes, m = level->slots;
  const double   scale = pow(2, -0.5 * FMMCountAxes(level->split));
  PetscInt       used  = 0, rows;
  double        *up, *down;

  PetscFunctionBegin;
  for (PetscInt k = 0; k < level->rank; k++) used = PetscMax(used, level->function[k].row + 1);
  rows = FMMPadSlots(used, classes);
  PetscCall(BlocksAllocate(routines, classes, rows, m, &packed->up));
  PetscCall(BlocksAllocate(routines, classes, m, used, &packed->down));
  PetscCall(PetscCalloc2(rows * m * classes, &up, m * used * classes, &down));
  for (PetscInt k = 0; k < level->rank; k++) {
    const FMMBasisFunction f = level->function[k];

    for (PetscInt j = 0; j < m; j++)
      up[(f.row * m + j) * classes + f.parity] = down[(j * used + f.row) * classes + f.parity] = scale * level->basis[k * m + j];
  }
  for (PetscInt i = 0; i < rows; i++) FMMBlocksSetRow(routines, classes, i, up + i * m * classes, &packed->up);
  for (PetscInt j = 0; j < m; j++) FMMBlocksSetRow(routines, classes, j, down + j * used * classes, &packed->down);
  PetscCall(PetscFree2(up, down));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Records, for each basis function, where its coefficient goes in the parent and with which sign for each child. */
static PetscErrorCode LinkToParent(const FMMLevel *level, const FMMLevel *parent, FMMPackedLevel *packed)
{
  PetscFunctionBegin;
  packed->rank         = (int)level->rank;
  packed->parentLength = (int)parent->slots * packed->classes;
  PetscCall(PetscMalloc1(level->rank, &packed->link));
  for (PetscInt k = 0; k < level->rank; k++) {
    const FMMBasisFunction f = level->function[k];

    packed->link[k].from = (int)(f.row * packed->classes + f.parity);
    packed->link[k].to   = (int)(f.slot * packed->classes + (f.parity & ~parent->split));
    for (PetscInt child = 0; child < FMM_MAX_CLASSES; child++) packed->link[k].sign[child] = (char)(FMMCharacter(f.parity, child) < 0);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Chooses how many planes of boxes are multiplied in one pass over the blocks. Blocks too large for the L2 cache get a long batch, so
   that they are read from memory less often. Otherwise the batch is halved if its folded orbits would overflow the L1 cache. */
static int ChooseBatch(const FMMPackedLevel *packed, size_t bytes)
{
  const size_t folded = FMM_BATCH * (size_t)(packed->classes * packed->length) * bytes;
  const size_t blocks = packed->orbit[0][0].entries.bytes * (size_t)(packed->parts * FMMNeighbourCount(packed->classes));

  return blocks >= L2_BYTES ? FMM_LONG_BATCH : folded > L1_BYTES ? FMM_BATCH / 2 : FMM_BATCH;
}

/* Resets `packed`, and packs the interactions between neighbours: P2P if `child` is NULL, as for lattice leaves, and otherwise M2L
   between their children. Orbits along an axis that has only one box are left out. The caller synchronises the pool. */
PetscErrorCode FMMPackInteractions(const FMMGreen *green, const FMMLevel *level, const FMMLevel *child, const FMMRoutines *routines,
                                   FMMPool *pool, FMMPackedLevel *packed)
{
  const int   lone = (level->count[0] == 1) | (level->count[1] == 1) << 1 | (level->count[2] == 1) << 2;
  Interaction E;

  PetscFunctionBegin;
  PetscCall(FMMPackedLevelReset(packed));
  packed->classes = 1 << green->stencil.dim;
  packed->split   = (int)level->split;
  packed->length  = (int)level->slots * packed->classes;
  packed->parts   = (int)green->parts;
  PetscCall(InteractionSetUp(green, level, child, &E));
  for (E.part = 0; E.part < packed->parts; E.part++)
    for (int orbit = 0; orbit < packed->classes; orbit++)
      if (!(orbit & lone)) PetscCall(PackOrbit(&E, routines, orbit, pool, &packed->orbit[orbit][E.part]));
  packed->batch = ChooseBatch(packed, routines->bytes);
  PetscCall(PetscFree2(E.function, E.node));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Resets `packed` for boxes whose interactions the caller makes, and stores with FMMBlocksSetRow(). */
PetscErrorCode FMMPackBlankInteractions(PetscInt classes, PetscInt slots, PetscInt parts, const FMMRoutines *routines,
                                        FMMPackedLevel *packed)
{
  PetscFunctionBegin;
  PetscCall(FMMPackedLevelReset(packed));
  *packed = (FMMPackedLevel){.classes = (int)classes, .split = (int)classes - 1, .length = (int)(slots * classes), .parts = (int)parts};
  for (int part = 0; part < parts; part++)
    for (int orbit = 0; orbit < classes; orbit++) {
      FMMBlocks *blocks = &packed->orbit[orbit][part];

      PetscCall(OrbitAllocate(routines, classes, slots, orbit, &FMM_PRIVATE_POOL, blocks));
      if (blocks->apart) PetscCall(PetscMemzero(blocks->entries.data, blocks->entries.bytes));
    }
  packed->batch = ChooseBatch(packed, routines->bytes);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Makes `packed` use the interactions of another level that has the same ones. The lender must outlive it. */
void FMMPackedLevelBorrow(const FMMPackedLevel *lender, FMMPackedLevel *packed)
{
  *packed = (FMMPackedLevel){.batch    = lender->batch,
                             .classes  = lender->classes,
                             .split    = lender->split,
                             .length   = lender->length,
                             .parts    = lender->parts,
                             .borrowed = PETSC_TRUE};
  memcpy(packed->orbit, lender->orbit, sizeof(packed->orbit));
}

/* Packs the operators between a level and its parent. `packed` must have its `classes`, and no basis yet. */
PetscErrorCode FMMPackBasis(const FMMLevel *level, const FMMLevel *parent, const FMMRoutines *routines, FMMPackedLevel *packed)
{
  PetscFunctionBegin;
  PetscCall(PackBlocks(level, routines, packed));
  PetscCall(LinkToParent(level, parent, packed));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Resets `packed` for a level whose children have grids. It needs no matrices, and only the places of its functions in a parent. */
PetscErrorCode FMMPackLinks(const FMMLevel *level, const FMMLevel *parent, FMMPackedLevel *packed)
{
  PetscFunctionBegin;
  PetscCall(FMMPackedLevelReset(packed));
  *packed = (FMMPackedLevel){.classes = 8, .split = (int)level->split, .length = (int)level->slots * 8, .parts = 2};
  PetscCall(LinkToParent(level, parent, packed));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMPackedLevelReset(FMMPackedLevel *packed)
{
  PetscFunctionBegin;
  for (PetscInt o = 0; o < FMM_MAX_CLASSES && !packed->borrowed; o++)
    for (PetscInt part = 0; part < 2; part++) PetscCall(FMMBufferReset(&packed->orbit[o][part].entries));
  PetscCall(FMMBufferReset(&packed->up.entries));
  PetscCall(FMMBufferReset(&packed->down.entries));
  PetscCall(PetscFree(packed->link));
  *packed = (FMMPackedLevel){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}
