/* A layer is a subtree of the volume's tree. It can read the volume's expansions and add to them, so a whole apply takes only one upward
   and one downward pass over the volume. */
#include "model/impls/lattice/green.h"
#include "fmm/util/text.h"

static PetscErrorCode CreateLayer(BEMGreen *green, PetscInt points, const PetscInt node[], void **layer)
{
  const FMMTree  *volume = ((LatticeGreen *)green)->tree;
  const PetscInt *extent = volume->grid->extent;
  FMMRun         *run;
  PetscInt        runs = 0;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(points, &run));
  for (PetscInt i = 0; i < points; i++) {
    if (!i || node[i] != node[i - 1] + 1 || node[i] % extent[0] == 0) {
      FMMUnravel(extent, node[i], run[runs].x);
      run[runs++].length = 0;
    }
    run[runs - 1].length++;
  }
  PetscCall(FMMTreeCreateWithin(volume, FMMFieldPlanes(volume->operators), runs, run, (FMMTree **)layer));
  PetscCall(PetscFree(run));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode DestroyLayer(void **layer)
{
  return FMMTreeDestroy((FMMTree **)layer);
}

static size_t LayerMemory(const void *layer)
{
  return FMMTreeMemory((const FMMTree *)layer);
}

/* Where a field's scalars go in the volume. A real field leaves the imaginary plane of a wave empty. */
static FMMPlanes PlanesOf(const FMMTree *volume, PetscInt field)
{
  return (FMMPlanes){field * FMMFieldPlanes(volume->operators), FMM_SCALAR_PLANES};
}

static PetscErrorCode LoadLayer(FMMTree *layer, const PetscScalar charge[])
{
  PetscFunctionBegin;
  PetscCall(FMMClear(layer));
  PetscCall(FMMLoad(layer, (FMMPlanes){0, layer->planes}, 1, charge));
  PetscCall(FMMUpward(layer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The potential on a layer of the sources of a tree, from plane `first` on. */
static PetscErrorCode Evaluate(FMMTree *sources, PetscInt first, FMMTree *layer, PetscScalar potential[])
{
  PetscFunctionBegin;
  PetscCall(FMMDownward(sources, first, layer));
  PetscCall(FMMUnload(layer, (FMMPlanes){0, layer->planes}, 1, potential));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Begin(BEMGreen *green, PetscInt n, const BEMSource source[])
{
  FMMTree *volume = ((LatticeGreen *)green)->tree;

  PetscFunctionBegin;
  PetscCall(FMMClear(volume));
  for (PetscInt i = 0; i < n; i++)
    if (source[i].norm > 0) PetscCall(FMMLoad(volume, PlanesOf(volume, i), 1 / source[i].norm, source[i].values));
  PetscCall(FMMUpward(volume));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Read(BEMGreen *green, PetscInt field, void *layer, PetscScalar potential[])
{
  FMMTree *volume = ((LatticeGreen *)green)->tree;

  return Evaluate(volume, PlanesOf(volume, field).first, (FMMTree *)layer, potential);
}

static PetscErrorCode Add(BEMGreen *green, PetscInt field, void *layer, const PetscScalar charge[])
{
  FMMTree *volume = ((LatticeGreen *)green)->tree;

  PetscFunctionBegin;
  PetscCall(LoadLayer((FMMTree *)layer, charge));
  PetscCall(FMMAddSources(volume, PlanesOf(volume, field).first, (FMMTree *)layer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode End(BEMGreen *green, PetscInt n, const BEMSource source[])
{
  FMMTree *volume = ((LatticeGreen *)green)->tree;

  PetscFunctionBegin;
  PetscCall(FMMDownward(volume, 0, volume));
  for (PetscInt i = 0; i < n; i++) PetscCall(FMMUnload(volume, PlanesOf(volume, i), source[i].norm, source[i].values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ApplyOnLayer(void *layer, const PetscScalar charge[], PetscScalar potential[])
{
  PetscFunctionBegin;
  PetscCall(LoadLayer((FMMTree *)layer, charge));
  PetscCall(Evaluate((FMMTree *)layer, 0, (FMMTree *)layer, potential));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static FMMComplex Entry(const BEMGreen *green, const PetscInt target[3], const PetscInt source[3])
{
  const FMMTree *tree = ((const LatticeGreen *)green)->tree;
  PetscInt       offset[3];

  FMMOrient(tree->orientation, (PetscInt[]){target[0] - source[0], target[1] - source[1], target[2] - source[2]}, offset);
  return FMMGreenEvaluate(&tree->operators->green, offset[0], offset[1], offset[2]);
}

static double Position(const BEMGreen *green, PetscInt axis, PetscInt node)
{
  return (double)node * ((const LatticeGreen *)green)->spacing[axis];
}

static PetscErrorCode UseRoutines(BEMGreen *green, const FMMRoutines *routines)
{
  return FMMOperatorsUseRoutines(((LatticeGreen *)green)->operators, routines);
}

/* Those that share operators count equal parts of them. */
static size_t Memory(const BEMGreen *green)
{
  const FMMTree *tree = ((const LatticeGreen *)green)->tree;

  return FMMOperatorsMemory(tree->operators) / (size_t)(tree->operators->borrowers + 1) + FMMTreeMemory(tree);
}

static PetscErrorCode View(const BEMGreen *green, PetscViewer viewer)
{
  const FMMOperators *operators = ((const LatticeGreen *)green)->operators;
  const PetscInt      lender    = ((const LatticeGreen *)green)->lender;
  Text                leaf, ranks = {""};

  PetscFunctionBegin;
  if (lender >= 0) {
    PetscCall(PetscViewerASCIIPrintf(viewer, "operators: shared with field %" PetscInt_FMT ", turned\n", lender));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(TextOfSizes(operators->green.stencil.dim, ((const LatticeGreen *)green)->tree->level[0].size, &leaf));
  for (PetscInt l = 0; l + 1 < operators->levels; l++) PetscCall(APPEND(ranks, " %" PetscInt_FMT, operators->level[l].rank));
  PetscCall(PetscViewerASCIIPrintf(viewer, "levels: %" PetscInt_FMT ", leaves of %s nodes, tolerance %.2g\n", operators->levels, leaf.text,
                                   operators->tol));
  PetscCall(PetscViewerASCIIPrintf(viewer, "expansion ranks, from the leaves up:%s\n", operators->levels > 1 ? ranks.text : " none"));
  PetscCall(FMMRoutinesView(operators->routines, "lattice Green's function", viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Destroy(BEMGreen *green)
{
  LatticeGreen *lattice = (LatticeGreen *)green;

  PetscFunctionBegin;
  PetscCall(FMMTreeDestroy(&lattice->tree));
  PetscCall(FMMOperatorsDestroy(&lattice->operators));
  PetscCall(PetscFree(lattice));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static const BEMGreenOperations operations = {CreateLayer,  DestroyLayer, LayerMemory, Begin,       Read,   Add,  End,
                                              ApplyOnLayer, Entry,        Position,    UseRoutines, Memory, View, Destroy};

PetscErrorCode LatticeGreenCreate(const FMMGrid *grid, const FMMStencil *stencil, PetscInt fields, FMMOperators *operators,
                                  BEMGreen **created)
{
  FMMOrientation orientation = FMM_UNTURNED;
  LatticeGreen  *lattice;

  PetscFunctionBegin;
  PetscCheck(FMMHullHolds(&operators->hull, stencil, grid->extent, &orientation), grid->comm, PETSC_ERR_PLIB,
             "The operators were made for another stencil or a smaller grid");
  PetscCall(PetscNew(&lattice));
  lattice->green.operations = &operations;
  *created                  = &lattice->green;
  lattice->stencil          = *stencil;
  lattice->operators        = FMMOperatorsReference(operators);
  PetscCall(FMMTreeCreate(grid, operators, orientation, fields * FMMFieldPlanes(operators), grid->runs, grid->run, &lattice->tree));
  for (PetscInt a = 0; a < grid->dim; a++) lattice->spacing[a] = FMMStencilSpacing(stencil, a);
  lattice->green = (BEMGreen){&operations, grid, FMMFieldPlanes(lattice->operators) / FMM_SCALAR_PLANES, .invariant = PETSC_TRUE,
                              .wavenumber = fabs(creal(FMMStencilWavenumber(stencil)))};
  PetscFunctionReturn(PETSC_SUCCESS);
}

LatticeGreen *AsLatticeGreen(BEMGreen *green)
{
  return green && green->operations == &operations ? (LatticeGreen *)green : NULL;
}
