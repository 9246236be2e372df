/* Makes the expansion of every depth of the tree (chebyshev.c), and joins them into the levels of operators that the passes use. A
   kernel that is homogeneous in r, such as 1 / r, looks the same at every depth but for a factor. It needs only one expansion and one
   set of M2L matrices. */
#include "fmm/operators/expansion.h"
#include "fmm/operators/lean.h"
#include "fmm/operators/pack.h"
#include "fmm/util/log.h"
#include "fmm/util/turns.h"

/* The far field is sampled as on a grid of at most this many boxes across. More add shells of samples, with larger weights, and so
   set-up time and basis functions (-mat_view). Fewer risk errors from distant sources, which tests/sums -print would show. */
#define FARTHEST 12

/* Whether a depth uses the expansion of the next deeper one, which then owns it. */
static PetscBool IsBorrowed(const FMMExpansions *expansions, PetscInt depth)
{
  return (PetscBool)(depth < expansions->deepest && expansions->at[depth] == expansions->at[depth + 1]);
}

/* Packs the level whose boxes have this depth. Such a box holds the coefficients of its children, so the level takes its M2L matrices
   from the expansion at depth + 1, and its M2M matrix from the transfer between the two depths. That is left in
   `transfer`, where it serves the next level if all depths are alike. */
static PetscErrorCode FormLevel(const FMMExpansionNeeds *needs, PetscInt depth, FMMBuffer *transfer, FMMExpansions *expansions)
{
  const FMMRadial    *radial    = needs->radial;
  FMMOperators       *operators = expansions->operators;
  const PetscInt      l = expansions->deepest - depth, classes = 1 << radial->dim;
  const FMMExpansion *child = expansions->at[depth + 1], *own = expansions->at[depth];
  FMMLevel           *level = &operators->level[l], shape;

  PetscFunctionBegin;
  *level = (FMMLevel){.count = {2, 2, radial->dim - 1}, .split = classes - 1, .slots = FMMPadSlots(child->level.rank, classes)};
  if (child->lean)
    operators->packed[l] = (FMMPackedLevel){
        .classes = (int)classes, .split = (int)classes - 1, .length = (int)(level->slots * classes), .parts = (int)radial->parts};
  else if (IsBorrowed(expansions, depth + 1)) FMMPackedLevelBorrow(&operators->packed[l - 1], &operators->packed[l]);
  else
    PetscCall(FMMPackInteractions(&operators->green, level, &child->level, operators->routines, &FMM_PRIVATE_POOL, &operators->packed[l]));
  operators->packed[l].lean     = child->lean;
  operators->packed[l].constant = radial->components > 1 ? child->constant : NULL;
  for (PetscInt a = 0; a < radial->dim; a++) operators->packed[l].side[a] = ldexp(needs->side, -(int)depth) * radial->aspect[a];
  operators->work = PetscMax(operators->work, FMMRoutinesWork(&operators->packed[l]) * operators->routines->bytes);
  if (depth < expansions->coarsest) PetscFunctionReturn(PETSC_SUCCESS);
  shape      = *level;
  shape.rank = level->rank = own->level.rank;
  shape.function           = own->level.function;
  PetscCall(FMMBufferResize(transfer, (size_t)(shape.rank * shape.slots) * sizeof(double)));
  shape.basis = (double *)transfer->data;
  if (!IsBorrowed(expansions, depth + 1)) {
    PetscCall(FMMExpansionTransfer(radial, child, own, shape.slots, shape.basis));
    for (PetscInt i = 0; i < shape.rank * shape.slots; i++) shape.basis[i] *= expansions->weight[depth] / expansions->weight[depth + 1];
  }
  PetscCall(FMMPackBasis(&shape, &(FMMLevel){.split = classes - 1, .slots = FMMPadSlots(shape.rank, classes)}, operators->routines,
                         &operators->packed[l]));
  operators->work = PetscMax(operators->work, FMMRoutinesWork(&operators->packed[l]) * operators->routines->bytes);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether M2L for the boxes of a depth is to be packed by orbits. That multiplies whole families, in fewer operations if they are full,
   but takes ten times the memory of the lean form. The depths share the budget as they do the parents. */
static PetscBool PacksByOrbits(const FMMExpansionNeeds *needs, PetscInt depth, double rank)
{
  const FMMRadial *radial  = needs->radial;
  const double     entries = (double)(FMMNeighbourCount(1 << radial->dim) << radial->dim) * rank * rank;
  double           all = 0, parents = 0, translations = 0;

  for (PetscInt d = needs->coarsest; d <= needs->deepest; d++) {
    all += needs->parents[d];
    if (d != depth && !FMMIsHomogeneous(radial)) continue;
    parents += needs->parents[d];
    translations += needs->translations[d];
  }
  return (PetscBool)(radial->dim == 2 ||
                     (entries * parents < FMMLeanCost(rank) * translations &&
                      entries * (double)radial->parts * (double)needs->routines->bytes * all <= needs->budget * parents));
}

/* Collective. Makes the expansion of one depth and its M2L matrices, for the kernel divided by `scale`. */
static PetscErrorCode Create(MPI_Comm comm, const FMMExpansionNeeds *needs, PetscInt depth, double scale, FMMTolerance tol,
                             FMMExpansion **expansion)
{
  const FMMRadial *radial    = needs->radial;
  const PetscBool  far       = (PetscBool)(FMMIsHomogeneous(radial) || radial->periodic || depth > needs->coarsest + 1);
  const double     box       = ldexp(needs->side, -(int)depth);
  const FMMGreen   green     = FMMExpansionGreen(radial, box, scale);
  FMMCharges       functions = {0};

  PetscFunctionBegin;
  PetscCall(FMMExpansionCreate(comm, &green, box, far ? FARTHEST : 4 << (depth - needs->coarsest), tol, expansion, &functions));
  if (PacksByOrbits(needs, depth, (double)(*expansion)->level.rank))
    PetscCall(FMMLevelFormM2L(comm, &green, &functions, UINT64_MAX, &(*expansion)->level));
  else PetscCall(FMMLeanCreate(comm, &green, &functions, tol.wanted, needs->routines, &(*expansion)->level, &(*expansion)->lean));
  PetscCall(FMMChargesReset(&functions));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. The size of the kernel, to which the errors at a depth are relative. */
static PetscErrorCode FindScale(MPI_Comm comm, const FMMExpansionNeeds *needs, PetscInt depth, double *scale)
{
  const FMMRadial *radial = needs->radial;
  const double     leaf   = ldexp(needs->side, -(int)(needs->continuous ? FMM_MAX_DEPTH(radial->dim) : needs->deepest));

  *scale = FMMRadialScale(radial, 2 * ldexp(needs->side, -(int)depth), fmax(leaf, 2 * radial->gap));
  return FMMAgree(comm, sizeof(*scale), scale);
}

/* Collective. The tolerance at a depth, which is smaller if the kernel fades across a gap. */
static PetscErrorCode FindTolerance(MPI_Comm comm, const FMMExpansionNeeds *needs, PetscInt depth, FMMTolerance *tol)
{
  double fading = FMMRadialFading(needs->radial, ldexp(needs->side, -(int)depth));

  PetscFunctionBegin;
  PetscCall(FMMAgree(comm, sizeof(fading), &fading));
  PetscCheck(fading == 1 || fading * needs->tol.required > 1e-15, comm, PETSC_ERR_SUP,
             "The kernel has all but died out across the gap between the sources and the targets, and their sum is lost in rounding; use a "
             "larger tolerance, or raise -mat_fmm_acceptance to sum directly");
  *tol = (FMMTolerance){fmax(fading * needs->tol.wanted, fmin(fading * needs->tol.required, 1e-15)), fading * needs->tol.required};
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FMMExpansionsChooseNodes(MPI_Comm comm, const FMMExpansionNeeds *needs, FMMExpansion *expansion)
{
  FMMTolerance tol = {0, 0};
  double       scale;

  PetscFunctionBegin;
  PetscCall(FindScale(comm, needs, needs->deepest, &scale));
  PetscCall(FindTolerance(comm, needs, needs->deepest, &tol));
  PetscCall(FMMExpansionChooseOrder(comm, needs->radial, ldexp(needs->side, -(int)needs->deepest), scale, tol, expansion));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Makes the expansion of one depth, or reuses that of the next deeper one, and packs its basis for P2M and L2P. */
static PetscErrorCode FormExpansion(MPI_Comm comm, const FMMExpansionNeeds *needs, PetscInt depth, FMMExpansions *expansions)
{
  const PetscInt classes = 1 << needs->radial->dim;
  FMMTolerance   tol     = {0, 0};
  double         scale;
  FMMExpansion  *expansion;

  PetscFunctionBegin;
  PetscCall(FindScale(comm, needs, depth, &scale));
  expansions->weight[depth] = sqrt(scale);
  if (expansions->at[depth]) PetscFunctionReturn(PETSC_SUCCESS);
  if (FMMIsHomogeneous(needs->radial) && depth < needs->deepest) {
    expansions->at[depth] = expansions->at[depth + 1];
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(FindTolerance(comm, needs, depth, &tol));
  PetscCall(Create(comm, needs, depth, scale, tol, &expansions->at[depth]));
  expansion = expansions->at[depth];
  expansion->packed =
      (FMMPackedLevel){.classes = (int)classes, .split = (int)classes - 1, .length = (int)(expansion->level.slots * classes)};
  PetscCall(FMMPackBasis(&expansion->level, &(FMMLevel){.split = classes - 1, .slots = FMMPadSlots(expansion->level.rank, classes)},
                         needs->routines, &expansion->packed));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FormAll(MPI_Comm comm, const FMMExpansionNeeds *needs, FMMExpansions *expansions)
{
  FMMBuffer transfer = {0};

  PetscFunctionBegin;
  for (PetscInt depth = needs->deepest; depth >= needs->coarsest; depth--) PetscCall(FormExpansion(comm, needs, depth, expansions));
  for (PetscInt depth = needs->deepest - 1; depth >= needs->coarsest - 1; depth--)
    PetscCall(FormLevel(needs, depth, &transfer, expansions));
  PetscCall(FMMBufferReset(&transfer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether a density's tree has only grown deeper. The expansions that it has do not depend on that. */
static PetscBool HasDeepened(const FMMExpansions *expansions, const FMMExpansionNeeds *needs)
{
  return (PetscBool)(expansions->operators && needs->continuous && !FMMIsHomogeneous(needs->radial) &&
                     expansions->tol.wanted == needs->tol.wanted);
}

/* Collective. The expansions are zeroed, or earlier ones for the same kernel and root box. The caller resets them, after an error too. */
PetscErrorCode FMMExpansionsSetUp(MPI_Comm comm, const FMMExpansionNeeds *needs, FMMExpansions *expansions)
{
  const FMMRadial *radial = needs->radial;
  PetscErrorCode   error;

  PetscFunctionBegin;
  PetscCall(FMMLogBegin(FMM_EVENT_OPERATORS));
  PetscCall(HasDeepened(expansions, needs) ? FMMOperatorsDestroy(&expansions->operators) : FMMExpansionsReset(expansions));
  expansions->tol      = needs->tol;
  expansions->gap      = radial->gap;
  expansions->coarsest = needs->coarsest;
  expansions->deepest  = needs->deepest;
  PetscCall(PetscNew(&expansions->operators));
  expansions->operators->green     = (FMMGreen){.stencil.dim = radial->dim, .parts = radial->parts};
  expansions->operators->tol       = needs->tol.wanted;
  expansions->operators->levels    = needs->deepest - needs->coarsest + 2;
  expansions->operators->routines  = needs->routines;
  expansions->operators->packed[0] = (FMMPackedLevel){.classes = 1 << radial->dim, .length = FMM_LINE};
  error                            = FormAll(comm, needs, expansions);
  PetscCall(FMMLogEnd(FMM_EVENT_OPERATORS));
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether expansions that were made for the same kernel and root box will do. They may go deeper than need be. */
PetscBool FMMExpansionsServe(const FMMExpansions *expansions, const FMMExpansionNeeds *needs)
{
  const double gap = fmax(1.1 * expansions->gap,
                          fmin(ldexp(needs->side, -(int)expansions->deepest - 1), FMMBoundedRatio(1, creal(needs->radial->decay), 1)));

  return (PetscBool)(expansions->operators && expansions->operators->routines == needs->routines &&
                     expansions->coarsest == needs->coarsest && expansions->deepest >= needs->deepest &&
                     expansions->tol.wanted <= needs->tol.wanted && (FMMIsPowerLaw(needs->radial->form) || needs->radial->gap <= gap));
}

size_t FMMExpansionsMemory(const FMMExpansions *expansions)
{
  if (!expansions->operators) return 0;
  size_t bytes = FMMOperatorsMemory(expansions->operators);

  for (PetscInt depth = expansions->coarsest; depth <= expansions->deepest; depth++)
    if (!IsBorrowed(expansions, depth))
      bytes += FMMLevelMemory(&expansions->at[depth]->level, &expansions->at[depth]->packed, expansions->operators->green.parts) +
               FMMLeanMemory(expansions->at[depth]->lean);
  return bytes;
}

PetscErrorCode FMMExpansionsReset(FMMExpansions *expansions)
{
  PetscFunctionBegin;
  for (PetscInt depth = expansions->coarsest; depth <= expansions->deepest; depth++) {
    if (!expansions->at[depth] || IsBorrowed(expansions, depth)) continue;
    PetscCall(FMMLevelReset(&expansions->at[depth]->level, &expansions->at[depth]->packed));
    PetscCall(FMMLeanDestroy(&expansions->at[depth]->lean));
    PetscCall(PetscFree(expansions->at[depth]->constant));
    PetscCall(PetscFree(expansions->at[depth]));
  }
  PetscCall(FMMOperatorsDestroy(&expansions->operators));
  *expansions = (FMMExpansions){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}
