/* The operators of the FMM on a lattice. This file chooses the shape of the boxes and the tolerance of each level, and then builds the
   levels from the leaves up: a basis (basis.c), its M2L matrices (m2l.c), and the slots of the parent. With many wavelengths the upper
   levels have grids (grids.c) and their spectra (spectra.c) instead. That is done in double precision; pack.c converts the result for the
   vector routines when the working precision is known. */
#include "fmm/operators/operators.h"
#include "fmm/operators/pack.h"
#include "fmm/util/log.h"
#include "fmm/util/turns.h"

/* On grids with more wavelengths across than this, leaves may be widened to make the top boxes smaller. That trades more work in P2P for
   smaller bases at the top. To measure it, watch the events FMMOperators, FMMP2P and FMMM2L in -log_view of tutorials/helmholtz. */
#define MANY_WAVELENGTHS_2D 30
#define MANY_WAVELENGTHS_3D 4.5

/* The nodes in a leaf. The work of P2P for each node grows in proportion to it, while that of the levels above falls. To measure the
   balance, compare the times of P2P and M2L that benchmarks/phases prints. In single precision a leaf of this size also suits the fast
   path of simd/body_short.h. */
#define LEAF_NODES 64

/* The side, in nodes, of the largest boxes that need a basis, if leaves have this side and each level doubles it. */
static PetscInt TopSide(PetscInt extent, PetscInt side)
{
  while (4 * side < extent) side *= 2;
  return side;
}

/* Chooses the size of the leaves. For a star stencil, leaves are as near to cubes in the stencil's
   metric as their number of nodes allows. A stencil that couples diagonal neighbours, as Q1 elements do, gives G a rough part whose
   decay depends on the number of nodes crossed and not on the metric. Its leaves have about equally many nodes along each axis, which
   keeps that part in the near field. */
static void ShapeLeaves(const FMMStencil *stencil, const PetscInt extent[3], FMMOperators *operators)
{
  FMMLevel       *leaf = &operators->level[0];
  const PetscBool star = (PetscBool)(stencil->symbol[3] == 0 && stencil->symbol[5] == 0 && stencil->symbol[6] == 0);

  leaf->split   = (1 << stencil->dim) - 1;
  leaf->size[0] = leaf->size[1] = 2;
  leaf->size[2]                 = stencil->dim == 3 ? 2 : 1;
  while (leaf->size[0] * leaf->size[1] * leaf->size[2] < LEAF_NODES) {
    PetscInt shortest = 0;
    double   side[3];

    for (PetscInt a = 0; a < stencil->dim; a++) {
      side[a] = leaf->size[a] < extent[a] ? (double)leaf->size[a] * (star ? FMMStencilSpacing(stencil, a) : 1) : HUGE_VAL;
      if (side[a] < 0.99 * side[shortest]) shortest = a;
    }
    leaf->size[shortest] *= 2;
  }
  for (PetscInt a = 0; a < 3; a++) {
    /* In a large wave problem the top level costs more than all the rest, and a slightly wider leaf may make its boxes smaller. */
    const PetscInt wider = leaf->size[a] + 2 * PetscMax(leaf->size[a] / (stencil->dim == 2 ? 8 : 4), 1);

    if (FMMStencilWavelengths(stencil, extent) > (stencil->dim == 2 ? MANY_WAVELENGTHS_2D : MANY_WAVELENGTHS_3D) && leaf->size[a] > 2 &&
        TopSide(extent[a], wider) < TopSide(extent[a], leaf->size[a]))
      leaf->size[a] = wider;
    leaf->count[a] = (extent[a] + leaf->size[a] - 1) / leaf->size[a];
  }
}

static void ShapeParent(const FMMLevel *child, PetscInt split, FMMLevel *parent)
{
  parent->split = split;
  for (PetscInt a = 0; a < 3; a++) {
    parent->size[a]  = child->size[a] << FMMHasAxis(split, a);
    parent->count[a] = FMMHasAxis(split, a) ? (child->count[a] + 1) / 2 : child->count[a];
  }
}

/* Collective. Adds levels until all boxes of the top one touch each other. Boxes may overhang the grid, so G is needed for offsets up to
   `reach`, which this sets, and not only up to the extent. */
static PetscErrorCode ShapeLevels(MPI_Comm comm, const FMMStencil *stencil, const PetscInt extent[3], FMMOperators *operators,
                                  PetscInt reach[3])
{
  FMMLevel *level = operators->level;
  PetscInt  split;

  PetscFunctionBegin;
  ShapeLeaves(stencil, extent, operators);
  for (; (split = FMMStencilShortAxes(stencil, level->size, level->count)); level++) ShapeParent(level, split, level + 1);
  operators->levels = (PetscInt)(level - operators->level) + 1;
  FMMShapeGrids(stencil, operators->tol, &operators->levels, operators->level);
  /* The levels hold no pointers yet, so they can be broadcast as bytes. */
  PetscCall(
      FMMAgreeOnAll(comm, 2, (FMMPiece[]){{&operators->levels, sizeof(operators->levels)}, {operators->level, sizeof(operators->level)}}));
  level = &operators->level[PetscMax(operators->levels - 2, 0)];
  for (PetscInt a = 0; a < 3; a++) reach[a] = level->size[a] * level->count[a];
  /* Grids reach beyond their boxes, and the first is fitted as if there were one box more. */
  while (level > operators->level && FMMHasGrid(level - 1)) level--;
  for (PetscInt a = 0; a < 3 && FMMHasGrid(level); a++) reach[a] += level->size[a] + 4 * level->stride[a];
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The tolerance for the basis of a level. Truncating a basis makes the potential jump across the faces of boxes, and the energy of those
   jumps grows with the side of a box. So the tolerance falls as the inverse square root of the side. tests/fmm checks the error of the
   sum, and the iterations of tutorials/poisson on growing grids show the effect of the jumps. */
static double LevelTolerance(const FMMOperators *operators, const FMMLevel *level)
{
  double growth = 1;

  for (PetscInt a = 0; a < 3; a++) growth *= (double)level->size[a] / (double)operators->level[0].size[a];
  return operators->tol / 2 * pow(growth, -0.5 / (double)operators->green.stencil.dim);
}

/* Finds the bases of the n lowest levels on this rank alone. Each needs the one below, and they are too small to be worth a wait for
   other ranks at every level. */
static PetscErrorCode FindBases(FMMOperators *operators, PetscInt n, FMMCharges functions[])
{
  const FMMGreen *green = &operators->green;
  FMMLevel       *level = operators->level;
  FMMCharges      slots;

  PetscFunctionBegin;
  for (PetscInt l = 0; l < n && (!l || level[l - 1].rank); l++) {
    PetscCall(l ? FMMParentCharges(green->stencil.dim, &functions[l - 1], &level[l - 1], &level[l], &slots)
                : FMMLeafCharges(green->stencil.dim, level, &slots));
    PetscCall(FMMLevelFindBasis(PETSC_COMM_SELF, green, LevelTolerance(operators, &level[l]), &slots, &level[l], &functions[l]));
    PetscCall(FMMChargesReset(&slots));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. The levels from the n-th up have grids, of which the first is fitted to the skeleton of the last basis. */
static PetscErrorCode FormGrids(MPI_Comm comm, PetscInt n, const FMMCharges *functions, FMMOperators *operators)
{
  FMMLevel  *level = operators->level;
  FMMCharges slots;

  PetscFunctionBegin;
  PetscCall(FMMParentCharges(operators->green.stencil.dim, functions, &level[n - 1], &level[n], &slots));
  for (PetscInt l = n; l + 1 < operators->levels; l++) {
    PetscCall(FMMListGridFunctions(&level[l], &level[l + 1]));
    if (l == n) PetscCall(FMMFitGrid(comm, &operators->green, LevelTolerance(operators, &level[l]), &slots, &level[l]));
  }
  PetscCall(FMMChargesReset(&slots));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. The pool has the M2L matrices of the n levels with bases, and then room to pack them in either precision. */
static PetscErrorCode FormTranslations(MPI_Comm comm, PetscInt n, const FMMCharges functions[], FMMOperators *operators)
{
  const FMMGreen *green = &operators->green;
  size_t          bytes = 0;

  PetscFunctionBegin;
  for (PetscInt l = 0; l < n; l++) bytes += FMMLevelM2LBytes(&operators->level[l], green->parts, UINT64_MAX) + FMM_LINE;
  for (PetscInt l = 0; l <= n; l++) bytes += FMMPackedBytes(green, &operators->level[l]);
  PetscCall(FMMPoolSetUp(comm, bytes, &operators->pool));
  for (PetscInt l = 0; l < n; l++) PetscCall(FMMLevelPoolM2L(green, &functions[l], &operators->pool, &operators->level[l]));
  operators->unpacked = operators->pool.used;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Builds the levels from the leaves up. If a basis is empty, the kernel has decayed below the tolerance across one box, and
   that level becomes the top. */
static PetscErrorCode FormLevels(MPI_Comm comm, FMMOperators *operators)
{
  const PetscInt dim                       = operators->green.stencil.dim;
  FMMLevel      *level                     = operators->level;
  FMMCharges     functions[FMM_MAX_LEVELS] = {{0}};
  PetscInt       wanted = 0, n = 0;
  PetscMPIInt    rank;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_rank(comm, &rank));
  while (wanted + 1 < operators->levels && !FMMHasGrid(&level[wanted])) wanted++;
  level->slots = FMMPadSlots((level->size[0] * level->size[1] * level->size[2]) >> dim, 1 << dim);
  PetscCall(FMMLevelsAgreeOnBases(comm, rank ? PETSC_SUCCESS : FindBases(operators, wanted, functions), wanted, level, functions));
  for (; n < wanted && level[n].rank; n++) FMMAssignSlots(1 << dim, &level[n], &level[n + 1]);
  if (n < wanted) operators->levels = n + 1;
  PetscCall(FormTranslations(comm, n, functions, operators));
  if (n + 1 < operators->levels) PetscCall(FormGrids(comm, n, &functions[n - 1], operators));
  for (PetscInt l = 0; l < wanted; l++) PetscCall(FMMChargesReset(&functions[l]));
  for (PetscInt l = operators->levels; l < wanted; l++) PetscCall(PetscFree2(level[l].function, level[l].basis));
  PetscCall(FMMSpectraSetUp(comm, &operators->green, operators->levels, operators->level, operators->spectra));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Creates the operators for a stencil on a grid of this extent. Every rank can read all the matrices. */
PetscErrorCode FMMOperatorsCreate(MPI_Comm comm, const FMMStencil *stencil, const PetscInt extent[3], double tol, FMMOperators **operators)
{
  PetscInt reach[3] = {0, 0, 0};

  PetscFunctionBegin;
  PetscCall(FMMLogBegin(FMM_EVENT_OPERATORS));
  PetscCall(PetscNew(operators));
  (*operators)->tol  = tol;
  (*operators)->hull = (FMMHull){*stencil, {extent[0], extent[1], extent[2]}};
  PetscCall(ShapeLevels(comm, stencil, extent, *operators, reach));
  PetscCall(FMMGreenSetUp(comm, stencil, reach, tol, &(*operators)->green));
  PetscCall(FormLevels(comm, *operators));
  PetscCall(FMMLogEnd(FMM_EVENT_OPERATORS));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Each reference needs its own FMMOperatorsDestroy(). */
FMMOperators *FMMOperatorsReference(FMMOperators *operators)
{
  operators->borrowers++;
  return operators;
}

/* Collective. Selects the vector routines for the passes, and packs the operators for them. The packed layout depends only on the
   precision, so nothing is redone unless that changes. */
PetscErrorCode FMMOperatorsUseRoutines(FMMOperators *operators, const FMMRoutines *routines)
{
  const PetscBool packed = (PetscBool)(operators->routines && operators->routines->bytes == routines->bytes);
  size_t          work   = 0;

  PetscFunctionBegin;
  operators->routines = routines;
  if (packed) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FMMLogBegin(FMM_EVENT_OPERATORS));
  PetscCall(FMMPoolSynchronise(&operators->pool));
  operators->pool.used = operators->unpacked;
  for (PetscInt l = 0; l < operators->levels; l++) {
    const FMMLevel *level = &operators->level[l];

    if (l && FMMHasGrid(level - 1)) {
      PetscCall(FMMPackLinks(level, level + 1, &operators->packed[l]));
      continue;
    }
    PetscCall(FMMPackInteractions(&operators->green, level, l ? level - 1 : NULL, routines, &operators->pool, &operators->packed[l]));
    if (level->rank) PetscCall(FMMPackBasis(level, level + 1, routines, &operators->packed[l]));
    work = PetscMax(work, FMMRoutinesWork(&operators->packed[l]));
  }
  PetscCall(FMMPoolSynchronise(&operators->pool));
  operators->work = work * routines->bytes;
  PetscCall(FMMLogEnd(FMM_EVENT_OPERATORS));
  PetscFunctionReturn(PETSC_SUCCESS);
}

size_t FMMLevelMemory(const FMMLevel *level, const FMMPackedLevel *packed, PetscInt parts)
{
  size_t bytes =
      packed->up.entries.bytes + packed->down.entries.bytes + (level->basis ? sizeof(double) * (size_t)(level->rank * level->slots) : 0);

  for (PetscInt o = 0; o < FMM_MAX_CLASSES && !packed->borrowed; o++) bytes += (size_t)parts * packed->orbit[o][0].entries.bytes;
  return bytes + level->matrices.bytes;
}

size_t FMMOperatorsMemory(const FMMOperators *operators)
{
  size_t bytes = sizeof(*operators) + operators->shared[0].bytes + operators->shared[1].bytes + FMMGreenMemory(&operators->green);

  for (PetscInt l = 0; l < operators->levels; l++)
    bytes += FMMLevelMemory(&operators->level[l], &operators->packed[l], operators->green.parts) + operators->spectra[l].kernel.bytes;
  return bytes - FMMPoolSaving(&operators->pool);
}

PetscErrorCode FMMLevelReset(FMMLevel *level, FMMPackedLevel *packed)
{
  PetscFunctionBegin;
  PetscCall(FMMBufferReset(&level->matrices));
  PetscCall(PetscFree2(level->function, level->basis));
  PetscCall(FMMPackedLevelReset(packed));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMOperatorsDestroy(FMMOperators **operators)
{
  PetscFunctionBegin;
  if (*operators && (*operators)->borrowers-- > 0) *operators = NULL;
  if (!*operators) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt l = 0; l < (*operators)->levels; l++) {
    PetscCall(FMMLevelReset(&(*operators)->level[l], &(*operators)->packed[l]));
    PetscCall(FMMSpectraReset(&(*operators)->spectra[l]));
  }
  for (int i = 0; i < 2; i++) PetscCall(FMMBufferReset(&(*operators)->shared[i]));
  PetscCall(FMMPoolReset(&(*operators)->pool));
  PetscCall(FMMGreenReset(&(*operators)->green));
  PetscCall(PetscFree(*operators));
  PetscFunctionReturn(PETSC_SUCCESS);
}
