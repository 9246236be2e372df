/* The passes of a sum by plane waves. Samples are built, and at the end read, in mirror form; in between they are in parity form. Threads
   take tasks as they become free: a leaf, a band of a parent's rows, a slice of the translations, a child. */
#include "fmm/waves/passes.h"
#include "fmm/util/log.h"

/* A parent's rows are interpolated in bands of a multiple of this many, which fills the tiles of `transform` along both angles. */
#define BAND 12

static PetscInt Columns(const FMMWaveLevel *level)
{
  return level->sphere.directions.columns;
}

/* Short rows make taller bands. */
static PetscInt BandHeight(const FMMWaveLevel *level)
{
  return BAND * PetscMax(16 / Columns(level), 1);
}

static PetscInt CountBands(const FMMWaveLevel *level)
{
  return (level->sphere.directions.rows + BandHeight(level) - 1) / BandHeight(level);
}

/* The rows of a family's parent in one band. Their count may be negative. */
static FMMBoxRows Band(const FMMWaveLevel *level, const FMMWaveFamily *family, PetscInt band)
{
  const FMMRange rows  = family->parent.rows;
  const PetscInt first = PetscMax(band * BandHeight(level), rows.first),
                 end   = PetscMin((band + 1) * BandHeight(level), rows.first + rows.count);

  return (FMMBoxRows){{first, end - first}, family->parent.at + first - rows.first};
}

/* The stages between a child and a band of its parent: the child's rows that it reads, and the band after interpolation along theta and
   then along phi. Each is given as the lines on which the interpolations act. */
typedef struct {
  FMMLines        child, tall, narrow, wide;
  const FMMOctet *shift;
} Stages;

static size_t StageOctets(const FMMWaveLevel *level)
{
  return (size_t)BandHeight(level) * (size_t)(Columns(level) + Columns(level + 1));
}

static Stages FindStages(const FMMWaveSum *sum, const FMMWaveLevel *level, FMMBoxRows band, FMMBoxRows child)
{
  const PetscInt few = Columns(level + 1), many = Columns(level);
  const FMMRange reach = FMMLaneMatrixReach(level->interpolation[0], band.rows);
  FMMOctet      *work  = (FMMOctet *)sum->work->data + (size_t)FMM_THREAD * StageOctets(level);

  return (Stages){{FMMWaveRow(level + 1, child.at + reach.first - child.rows.first), reach, few, 1},
                  {work, band.rows, few, 1},
                  {work, {0, few}, 1, few},
                  {level->sphere.directions.dim == 3 ? work + BandHeight(level) * few : work, {0, many}, 1, many},
                  (const FMMOctet *)level->shift.data + (ptrdiff_t)(band.rows.first - level->shifted.first) * many};
}

/* M2M for one band of a parent. */
static void Aggregate(const FMMWaveSum *sum, const FMMWaveLevel *level, const FMMWaveFamily *family, PetscInt b)
{
  const FMMBoxRows band = Band(level, family, b);

  for (int r = 0; r < 8 && band.rows.count > 0; r++) {
    if (!FMMHasAxis(family->with[0], r)) continue;
    const Stages s = FindStages(sum, level, band, family->child[r]);

    sum->routines->transform(&level->interpolation[0][0], Columns(level + 1), &s.child, &s.tall, PETSC_FALSE);
    if (level->sphere.directions.dim == 3)
      sum->routines->transform(&level->interpolation[1][0], band.rows.count, &s.narrow, &s.wide, PETSC_FALSE);
    sum->routines->shiftUp(band.rows.count * Columns(level), s.shift, r, s.wide.data, FMMWaveRow(level, band.at));
  }
}

/* L2L for child r. */
static void Disaggregate(const FMMWaveSum *sum, const FMMWaveLevel *level, const FMMWaveFamily *family, int r)
{
  for (PetscInt b = 0; b < CountBands(level) && FMMHasAxis(family->with[1], r); b++) {
    const FMMBoxRows band = Band(level, family, b);

    if (band.rows.count <= 0) continue;
    const Stages s = FindStages(sum, level, band, family->child[r]);

    sum->routines->shiftDown(band.rows.count * Columns(level), s.shift, r, FMMWaveRow(level, band.at), s.wide.data);
    if (level->sphere.directions.dim == 3)
      sum->routines->transform(&level->interpolation[1][1], band.rows.count, &s.wide, &s.narrow, PETSC_FALSE);
    sum->routines->transform(&level->interpolation[0][1], Columns(level + 1), &s.tall, &s.child, PETSC_TRUE);
  }
}

/* Collective. Fills one part of the copies from the held rows, or with `back` adds the copies to those. */
static PetscErrorCode Exchange(const FMMWaveLevel *level, FMMRowPart part, PetscBool back)
{
  FMMOctet *held = FMMWaveRow(level, 0), *copies = FMMWaveRow(level, level->start[part]);

  PetscFunctionBegin;
  if (!level->copies[part]) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FMMLogBegin(FMM_EVENT_EXCHANGE));
  if (back) {
    PetscCall(PetscSFReduceBegin(level->copies[part], level->row, copies, held, MPI_SUM));
    PetscCall(PetscSFReduceEnd(level->copies[part], level->row, copies, held, MPI_SUM));
  } else {
    PetscCall(PetscSFBcastBegin(level->copies[part], level->row, held, copies, MPI_REPLACE));
    PetscCall(PetscSFBcastEnd(level->copies[part], level->row, held, copies, MPI_REPLACE));
  }
  PetscCall(FMMLogEnd(FMM_EVENT_EXCHANGE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void Zero(const FMMWaveSum *sum, const FMMWaveLevel *level, FMMRowPart part)
{
  FMM_FOR_PARTS (thread, sum->threads) {
    const FMMRange rows = FMMPart(level->start[part + 1] - level->start[part], thread, sum->threads);

    memset(FMMWaveRow(level, level->start[part] + rows.first), 0, (size_t)rows.count * (size_t)Columns(level) * sizeof(FMMOctet));
  }
}

static void ChangeForm(const FMMWaveSum *sum, const FMMWaveLevel *level)
{
  FMM_FOR_PARTS (thread, sum->threads) {
    const FMMRange rows = FMMPart(level->start[FMM_ROWS_HELD + 1], thread, sum->threads);

    sum->routines->hadamard((ptrdiff_t)rows.count * Columns(level), FMMWaveRow(level, rows.first));
  }
}

/* P2M for the sources of the leaves (set 0), or L2P for their targets. */
static PetscErrorCode ExpandLeaves(const FMMWaveSum *sum, const FMMWaveLevel *level, int set)
{
  double points = 0;

  PetscFunctionBegin;
  PetscCall(FMMLogBegin(set ? FMM_EVENT_L2P : FMM_EVENT_P2M));
  FMM_FOR_TASKS (i, level->leaves, sum->threads) {
    const FMMWaveLeaf  *leaf   = &level->leaf[i];
    const FMMPlaneWaves box    = {&level->sphere.directions, sum->decay, sum->points[set], leaf->points[set], leaf->centre};
    FMMInput            input  = sum->input;
    FMMOutput           output = sum->output;

    if (set) {
      output.data += box.range.first * output.stride;
      sum->routines->receive(&box, FMMWaveRow(level, leaf->at), sum->gradients, &output);
    } else {
      input.charge += box.range.first * input.stride;
      if (input.dipole) input.dipole += box.range.first * input.stride;
      sum->routines->radiate(&box, &input, FMMWaveRow(level, leaf->at));
    }
  }
  for (PetscInt i = 0; i < level->leaves; i++) points += (double)level->leaf[i].points[set].count;
  PetscCall(FMMLogRealFlops(20 * points * FMMWaveSamples(level->sphere.directions.dim, level->shape.order)));
  PetscCall(FMMLogEnd(set ? FMM_EVENT_L2P : FMM_EVENT_P2M));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* M2M for the sources of the families (set 0), or L2L for their targets. */
static PetscErrorCode JoinFamilies(const FMMWaveSum *sum, const FMMWaveLevel *level, int set)
{
  const PetscInt each = set ? 8 : CountBands(level);
  double         rows = 0;

  PetscFunctionBegin;
  if (!level->families) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FMMLogBegin(set ? FMM_EVENT_L2L : FMM_EVENT_M2M));
  PetscCall(FMMBufferEnlarge(sum->work, (size_t)sum->threads * StageOctets(level) * sizeof(FMMOctet)));
  FMM_FOR_TASKS (task, level->families * each, sum->threads) {
    if (set) Disaggregate(sum, level, &level->family[task / each], (int)(task % each));
    else Aggregate(sum, level, &level->family[task / each], task % each);
  }
  for (const FMMWaveFamily *family = level->family; family < level->family + level->families; family++)
    rows += __builtin_popcount((unsigned)family->with[set]) * (double)family->parent.rows.count;
  PetscCall(FMMLogRealFlops(32 * rows * level->interpolation[0][0].width * (double)(Columns(level) + Columns(level + 1))));
  PetscCall(FMMLogEnd(set ? FMM_EVENT_L2L : FMM_EVENT_M2M));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Makes the outgoing waves of a level, and gives its parents their copies. */
static PetscErrorCode Ascend(const FMMWaveSum *sum, const FMMWaveLevel *level)
{
  PetscFunctionBegin;
  Zero(sum, level, FMM_ROWS_HELD);
  Zero(sum, level, FMM_ROWS_OF_LEAVES);
  PetscCall(ExpandLeaves(sum, level, 0));
  PetscCall(JoinFamilies(sum, level, 0));
  PetscCall(Exchange(level, FMM_ROWS_OF_LEAVES, PETSC_TRUE));
  ChangeForm(sum, level);
  PetscCall(Exchange(level, FMM_ROWS_OF_CHILDREN, PETSC_FALSE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. The divided box goes first, while the whole ones still hold their outgoing waves. */
static PetscErrorCode Translate(const FMMWaveSum *sum, const FMMWaveLevel *level)
{
  PetscFunctionBegin;
  PetscCall(Exchange(level, FMM_ROWS_OF_SOURCES, PETSC_FALSE));
  PetscCall(FMMLogBegin(FMM_EVENT_M2L));
  for (int i = 0; i < 2; i++) PetscCall(FMMTranslationsRun(sum->routines, &level->translations[i], sum->threads, sum->work));
  PetscCall(FMMLogEnd(FMM_EVENT_M2L));
  Zero(sum, level, FMM_ROWS_OF_CHILDREN);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Completes the incoming waves of a level, and hands them to its points and its children. */
static PetscErrorCode Descend(const FMMWaveSum *sum, const FMMWaveLevel *level)
{
  PetscFunctionBegin;
  PetscCall(Exchange(level, FMM_ROWS_OF_CHILDREN, PETSC_TRUE));
  ChangeForm(sum, level);
  PetscCall(Exchange(level, FMM_ROWS_OF_LEAVES, PETSC_FALSE));
  PetscCall(ExpandLeaves(sum, level, 1));
  PetscCall(JoinFamilies(sum, level, 1));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMWaveSumRun(const FMMWaveSum *sum, PetscInt levels, const FMMWaveLevel level[])
{
  PetscFunctionBegin;
  for (PetscInt l = levels - 1; l >= 0; l--) PetscCall(Ascend(sum, &level[l]));
  for (PetscInt l = 0; l < levels; l++) PetscCall(Translate(sum, &level[l]));
  for (PetscInt l = 0; l < levels; l++) PetscCall(Descend(sum, &level[l]));
  PetscFunctionReturn(PETSC_SUCCESS);
}
