/* The diagonal of a sum over points. An entry depends only on the offset from its source to its target. So the diagonal is read from the
   field of one source at the origin. */
#include "mat/matfmm.h"

/* The far field of a periodic diagonal is not checked, and is made this much more accurate instead. */
#define DIAGONAL_TIGHTENING 100

typedef struct {
  int          width[2];      /* of the user's jets */
  PetscInt     rows, *target; /* the index of each row's offset */
  GivenPoints  offsets;
  PetscScalar *field;
} Diagonal;

/* Lists the offsets. One that repeats the last is left out, which leaves a single one if the targets are the sources. */
static void ListOffsets(const Request *request, Diagonal *d)
{
  const PetscInt dim = request->dim;

  for (PetscInt row = 0; row < d->rows; row++) {
    PetscReal *x = d->offsets.x + d->offsets.count * dim;

    for (PetscInt a = 0; a < dim; a++)
      x[a] = request->points[request->sets - 1].x[row / d->width[TARGETS] * dim + a] -
             request->points[SOURCES].x[row / d->width[SOURCES] * dim + a];
    d->offsets.count += !row || memcmp(x, x - dim, (size_t)dim * sizeof(PetscReal)) != 0;
    d->target[row] = d->offsets.count - 1;
  }
}

static PetscErrorCode ReadDiagonal(const Product *product, const Diagonal *d, Plan *plan, PetscScalar entry[])
{
  Request request = product->request;

  PetscFunctionBegin;
  request.sets            = 2;
  request.points[SOURCES] = (GivenPoints){1, (PetscReal[]){0, 0, 0}};
  request.points[TARGETS] = d->offsets;
  request.acceptance      = 1e300;
  request.tightening      = fmax(1, fmin(DIAGONAL_TIGHTENING, request.tol / 1e-13));
  request.checked = request.allowsSingle = PETSC_FALSE;
  PetscCall(PlanCopyKernel(&product->plan, plan));
  PetscCall(PlanSetUp(PETSC_COMM_SELF, &request, plan));
  for (int c = 0; c < d->width[SOURCES]; c++) {
    PetscScalar unit[FMM_WIDEST_JET] = {0};

    unit[c] = 1;
    PetscCall(PlanExecute(plan, &(Columns){1, unit, d->field, {0, 0}}));
    for (PetscInt row = c; row < d->rows; row += d->width[SOURCES])
      entry[row] = d->field[d->target[row] * d->width[TARGETS] + row % d->width[TARGETS]];
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MatGetDiagonal_FMMPoints(Mat mat, Vec diagonal)
{
  Diagonal       d    = {0};
  Plan           plan = {0};
  Product       *product;
  PetscScalar   *entry;
  PetscInt       columns, unequal;
  PetscErrorCode error;

  PetscFunctionBegin;
  PetscCall(MatGetLocalSize(mat, &d.rows, &columns));
  unequal = d.rows != columns;
  PetscCall(FMMAllreduce(&unequal, 1, MPIU_INT, MPI_MAX, PetscObjectComm((PetscObject)mat)));
  PetscCheck(!unequal, PetscObjectComm((PetscObject)mat), PETSC_ERR_ARG_SIZ,
             "This MATFMM has no diagonal; give each rank as many outputs as inputs");
  PetscCall(MatFMMPrepare(mat, PRODUCT_PLAIN, &product));
  for (int set = 0; set < 2; set++)
    d.width[set] = JetWidth(product->request.jet[set], product->request.dim, product->plan.radial.components);
  PetscCall(PetscMalloc2(d.rows, &d.target, (d.rows + 1) * product->request.dim, &d.offsets.x));
  ListOffsets(&product->request, &d);
  PetscCall(PetscMalloc1(d.offsets.count * d.width[TARGETS] + 1, &d.field));
  PetscCall(VecGetArrayWrite(diagonal, &entry));
  error = ReadDiagonal(product, &d, &plan, entry);
  PetscCall(VecRestoreArrayWrite(diagonal, &entry));
  PetscCall(PlanReset(&plan));
  PetscCall(PetscFree(d.field));
  PetscCall(PetscFree2(d.target, d.offsets.x));
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}
