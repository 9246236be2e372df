/* What a recurrence carries out of a rank is affine in what it carries in. So all ranks run theirs at once from zero, combine those two
   coefficients over the ranks before them, and then add the effect of what should have come in. */
#include "model/impls/line/line.h"

typedef struct {
  BEMGreen    green;
  const Line *line;
  PetscMPIInt tag;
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

static PetscMPIInt RankAt(const FMMGrid *grid, PetscInt distance)
{
  return grid->rank + distance >= 0 && grid->rank + distance < grid->size ? grid->rank + (PetscMPIInt)distance : MPI_PROC_NULL;
}

/* Joins two stretches of the line. Each has what it carries out from zero, and its gain. */
static void Prepend(const PetscScalar earlier[2], PetscScalar later[2])
{
  later[0] += later[1] * earlier[0];
  later[1] = PetscAbsScalar(later[1]) < sqrt(NEGLIGIBLE) && PetscAbsScalar(earlier[1]) < sqrt(NEGLIGIBLE) ? 0 : later[1] * earlier[1];
}

/* A scan by doubling, in either direction: each step doubles the stretch before this rank that it knows. */
static PetscErrorCode Run(const LineGreen *line, const Recurrence *r, PetscScalar z[])
{
  const FMMGrid *grid   = line->green.grid;
  PetscScalar    all[2] = {RunFromZero(r, z), 1}, before[2] = {0, 1};

  PetscFunctionBegin;
  if (grid->size == 1) PetscFunctionReturn(PETSC_SUCCESS);
  all[1] = Propagate(r, 1, NULL);
  for (PetscMPIInt distance = 1; distance < grid->size; distance *= 2) {
    PetscScalar earlier[2] = {0, 1};

    PetscCallMPI(MPI_Sendrecv(all, 2, MPIU_SCALAR, RankAt(grid, r->step * distance), line->tag, earlier, 2, MPIU_SCALAR,
                              RankAt(grid, -r->step * distance), line->tag, grid->comm, MPI_STATUS_IGNORE));
    Prepend(earlier, all);
    Prepend(earlier, before);
  }
  (void)Propagate(r, before[0], z);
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
  return 2 * sizeof(PetscScalar) * (size_t)green->grid->nodes;
}

static PetscErrorCode View(PETSC_UNUSED const BEMGreen *green, PetscViewer viewer)
{
  return PetscViewerASCIIPrintf(viewer, "kernel: separable Green's function of a line, as two recurrences in double precision\n");
}

static PetscErrorCode Destroy(BEMGreen *green)
{
  PetscFunctionBegin;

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
  PetscCall(PetscCommGetNewTag(model->grid->comm, &line->tag));
  PetscFunctionReturn(PETSC_SUCCESS);
}
