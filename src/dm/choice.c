/* A constant stencil with boundary rows takes the lattice. So do waves, which no heat kernel inverts, and a nominal grid (see lattice.h).
   All else is separable. */
#include "dm/choice.h"
#include "dm/model/classify.h"
#include "dm/model/constants.h"
#include "dm/model/fixed.h"
#include "dm/model/stencil.h"
#include "dm/model/vote.h"
#include "dm/separable/line.h"
#include "dm/separable/separable.h"
#include "fmm/util/buffer.h"
#include "fmm/util/log.h"

/* With a smaller share of the sampled rows the stencil cannot be that of most rows, and the pass that would tell is spared. */
#define LEAST_AGREEMENT 0.6

/* Waves have a negative or complex shift in nearly all rows. A matrix that was scaled on both sides has one in about half. */
#define MOST_ROWS 0.85

/* The longest spacing over the shortest. The lattice's boundary solve takes more steps as this grows, and the separable kernel does
   not notice it. Compare the two by `tutorials/poisson -lengths 1,16 -pc_fmm_kernel ...`. */
#define MOST_UNEQUAL 16

static PetscBool IsWellSpaced(const FMMStencil *stencil)
{
  double longest = 0, shortest = HUGE_VAL;

  for (PetscInt a = 0; a < stencil->dim; a++) {
    longest  = fmax(longest, FMMStencilSpacing(stencil, a));
    shortest = fmin(shortest, FMMStencilSpacing(stencil, a));
  }
  return (PetscBool)(longest <= MOST_UNEQUAL * shortest);
}

/* On a grid that is not uniform, a shift that leaves few eigenvalues negative, or is mostly imaginary, is better taken as positive. */
static PetscBool CarriesWaves(const Scan *scan)
{
  const FMMGrid   *grid  = scan->patch->grid;
  const FMMComplex shift = FMMStencilSymbol(&scan->typical, 0);

  if (scan->coarse) return PETSC_TRUE;
  if (FMMStencilIsWave(&scan->model->stencil) && scan->waviness > 0.5 && scan->agreement >= LEAST_AGREEMENT) return PETSC_TRUE;
  /* Absorbing layers may take most of the grid, and leave the stencil only the middle. */
  if (FMMStencilIsWave(&scan->model->stencil) && scan->absorbing) return PETSC_TRUE;
  if (scan->waviness < MOST_ROWS || cabs(shift) < (double)grid->dim * LowestEigenvalue(&scan->typical, grid)) return PETSC_FALSE;
  return (PetscBool)(scan->likeness > 0.7 ||
                     (creal(shift) < -fabs(cimag(shift)) && FMMStencilWavelengths(&scan->typical, grid->extent) > 2));
}

static PetscErrorCode RunScan(Scan *scan, PCFMMKernel kernel, BEMRows *rows)
{
  PetscBool lattice, likely, taken = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(ScanVoteOnStencil(scan));
  lattice = (PetscBool)(kernel == PC_FMM_KERNEL_LATTICE || (kernel == PC_FMM_KERNEL_AUTO && CarriesWaves(scan)));
  likely =
      (PetscBool)(lattice || (kernel == PC_FMM_KERNEL_AUTO && scan->agreement >= LEAST_AGREEMENT && IsWellSpaced(&scan->model->stencil)));
  if (likely) PetscCall(ScanClassifyRows(scan));
  ReturnIfFailed(scan->failure);
  if (!lattice && (!likely || scan->irregular > 0 || scan->evenness == 0))
    PetscCall(ScanSeparable(scan, (PetscBool)(likely && ScanIsExact(scan)), rows, &taken));
  if (taken) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCheck(kernel != PC_FMM_KERNEL_SEPARABLE, scan->patch->grid->comm, PETSC_ERR_SUP, NOT_ELLIPTIC);
  if (!likely) PetscCall(ScanClassifyRows(scan));
  ReturnIfFailed(scan->failure);
  PetscCall(ScanStencil(scan, rows));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Build(Scan *scan, PCFMMKernel kernel, BEMRows *rows)
{
  PetscFunctionBegin;
  if (scan->patch->nominal && kernel == PC_FMM_KERNEL_AUTO) kernel = PC_FMM_KERNEL_LATTICE;
  PetscCall(scan->patch->grid->extent[1] == 1 && kernel != PC_FMM_KERNEL_LATTICE ? ScanLine(scan) : RunScan(scan, kernel, rows));
  ReturnIfFailed(scan->failure);
  PetscCall(ScanStoreWeights(scan));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode ModelSetUp(const Patch *patch, PetscInt field, PCFMMKernel kernel, Model *model, BEMRows **rows, Failure *failure)
{
  Scan           scan = {.patch = patch, .model = model, .failure = failure};
  PetscErrorCode error;

  PetscFunctionBegin;
  PetscCall(FMMLogBegin(FMM_EVENT_MODEL));
  *model = (Model){.grid = patch->grid, .field = field, .fields = patch->fields};
  PetscCall(FMMMallocMapped(patch->size, &model->weight));
  scan.diagonal = model->weight;
  PetscCall(PetscCalloc1(patch->size, &scan.kind));
  PetscCall(BEMRowsCreate(rows));
  /* A refused matrix is an error that callers may recover from, so it leaks nothing. */
  error = Build(&scan, kernel, *rows);
  PetscCall(PetscFree(scan.kind));
  PetscCall(PetscFree(scan.walls));
  PetscCall(FMMLogEnd(FMM_EVENT_MODEL));
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}
