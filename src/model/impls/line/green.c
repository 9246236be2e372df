/* What a recurrence carries out of a rank is affine in what it carries in. So all ranks run theirs at once from zero, share those two
   coefficients, and then add the effect of what should have come in. */
#include "model/impls/line/line.h"

typedef struct {
  BEMGreen    green;
  const Line *line;
  PetscScalar (*affine)[2]; /* for each rank: what it carries out from zero, and the gain */
} LineGreen;

/* A gain below this is zero; going on would only make slow denormal numbers. */
#define NEGLIGIBLE 1e-200

/* z_i += factor_i z_(i - step), or for the transpose z_i += factor_(i - step) z_(i - step). */
typedef struct {
  const PetscScalar *factor;
  PetscInt           n, step;
  PetscBool          transpose;
} Recurrence;

static PetscScalar RunFromZero(const Recurrence *r, PetscScalar z[])
{
  PetscScalar carry = 0;

  for (PetscInt k = 0, i = r->step > 0 ? 0 : r->n - 1; k < r->n; k++, i += r->step) {
    if (r->transpose) carry = r->factor[i] * (z[i] += carry);
    else carry = z[i] += r->factor[i] * carry;
  }
  return carry;
}

/* Adds the effect of what is carried in, unless z is NULL, and returns what is left of it. */
static PetscScalar Propagate(const Recurrence *r, PetscScalar carry, PetscScalar z[])
{
  for (PetscInt k = 0, i = r->step > 0 ? 0 : r->n - 1; k < r->n; k++, i += r->step) {
    const PetscScalar next = r->factor[i] * carry;

    if (z) z[i] += r->transpose ? carry : next;
    if (PetscAbsScalar(next) < NEGLIGIBLE) return 0;
    carry = next;
  }
  return carry;
}

static PetscErrorCode Run(LineGreen *line, const Recurrence *r, PetscScalar z[])
{
  const FMMGrid *grid    = line->green.grid;
  PetscScalar    mine[2] = {RunFromZero(r, z), 0}, carry = 0;

  PetscFunctionBegin;
  if (grid->size == 1) PetscFunctionReturn(PETSC_SUCCESS);
  mine[1] = Propagate(r, 1, NULL);
  PetscCallMPI(MPI_Allgather(mine, 2, MPIU_SCALAR, line->affine, 2, MPIU_SCALAR, grid->comm));
  for (PetscInt rank = r->step > 0 ? 0 : grid->size - 1; rank != grid->rank; rank += r->step)
    carry = line->affine[rank][0] + line->affine[rank][1] * carry;
  (void)Propagate(r, carry, z);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode End(BEMGreen *green, PetscInt n, const BEMSource source[])
{
  LineGreen  *line  = (LineGreen *)green;
  const Line *model = line->line;

  PetscFunctionBegin;
  for (const BEMSource *f = source; f < source + n; f++) {
    PetscCall(Run(line, &(Recurrence){f->transpose ? model->upper : model->lower, green->grid->nodes, 1, f->transpose}, f->values));
    PetscCall(Run(line, &(Recurrence){f->transpose ? model->lower : model->upper, green->grid->nodes, -1, f->transpose}, f->values));
  }
  PetscCall(PetscLogFlops(4.0 * (double)(n * green->grid->nodes)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static size_t Memory(const BEMGreen *green)
{
  return 2 * sizeof(PetscScalar) * (size_t)(green->grid->nodes + green->grid->size);
}

static PetscErrorCode View(PETSC_UNUSED const BEMGreen *green, PetscViewer viewer)
{
  return PetscViewerASCIIPrintf(viewer, "kernel: separable Green's function of a line, as two recurrences in double precision\n");
}

static PetscErrorCode Destroy(BEMGreen *green)
{
  PetscFunctionBegin;
  PetscCall(PetscFree(((LineGreen *)green)->affine));
  PetscCall(PetscFree(green));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static const BEMGreenOperations operations = {.end = End, .memory = Memory, .view = View, .destroy = Destroy};

PetscErrorCode LineFindGreen(Model *model)
{
  LineGreen *line;

  PetscFunctionBegin;
  PetscCall(PetscNew(&line));
  *line            = (LineGreen){.green = {&operations, model->grid, .width = 1}, .line = (const Line *)model};
  model->green     = &line->green;
  model->ownsGreen = PETSC_TRUE;
  PetscCall(PetscMalloc1(model->grid->size, &line->affine));
  PetscFunctionReturn(PETSC_SUCCESS);
}
