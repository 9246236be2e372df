/* The fields that have one stencil share one G. It is that of the last set-up if that serves. A new one borrows the FMM operators of any
   other whose stencil is a turn of its own. */
#include "model/impls/lattice/green.h"
#include "model/impls/lattice/lattice.h"

/* What the fields that have one stencil want of their FMM. */
typedef struct {
  const FMMStencil *stencil;
  PetscInt          fields;
  double            tol;
  const Model      *model;
} Request;

/* The model, if it is on a lattice and is yet to get a G; and if a stencil is given, has that one. */
static const Lattice *Waiting(const Model *model, const FMMStencil *stencil)
{
  if (model->type->findGreen != LatticeFindGreen || model->green || model->greatestWeight == 0) return NULL;
  return !stencil || FMMStencilEqual(&((const Lattice *)model)->stencil, stencil) ? (const Lattice *)model : NULL;
}

static Request RequestFor(const Lattice *lattice)
{
  const Models *fields  = lattice->model.siblings;
  Request       request = {&lattice->stencil, 0, 1, &lattice->model};

  for (PetscInt f = 0; f < fields->count; f++) {
    if (!Waiting(fields->model[f], request.stencil)) continue;
    request.fields++;
    request.tol = fmin(request.tol, fmax(fields->model[f]->accuracy.sum, LatticeTightest(lattice)));
  }
  return request;
}

static PetscBool Serves(double tol, const Request *request)
{
  return ModelToleranceServes(request->model, tol, request->tol);
}

static LatticeGreen *OwnedBy(const Model *model)
{
  return model && model->ownsGreen ? AsLatticeGreen(model->green) : NULL;
}

static LatticeGreen *TakeLast(const Models *last, const Request *request)
{
  for (PetscInt f = 0; f < last->count; f++) {
    LatticeGreen *green = OwnedBy(last->model[f]);

    if (!green || !FMMStencilEqual(&green->stencil, request->stencil) || !Serves(green->operators->tol, request)) continue;
    if (green->tree->planes != request->fields * FMMFieldPlanes(green->operators)) continue;
    last->model[f]->ownsGreen = PETSC_FALSE;
    return green;
  }
  return NULL;
}

/* A reference to operators of the lenders that serve, perhaps turned, or NULL. */
static FMMOperators *BorrowOperators(const Models *lenders, const Request *request)
{
  for (PetscInt f = 0; f < lenders->count; f++) {
    const LatticeGreen *green = OwnedBy(lenders->model[f]);
    FMMOrientation      orientation;

    if (green && Serves(green->operators->tol, request) &&
        FMMHullHolds(&green->operators->hull, request->stencil, green->green.grid->extent, &orientation))
      return FMMOperatorsReference(green->operators);
  }
  return NULL;
}

/* Makes the operators large and accurate enough for the fields that will borrow them. */
static PetscErrorCode CreateOperators(const Model *model, const Request *request, FMMOperators **operators)
{
  const FMMGrid *grid = model->grid;
  FMMHull        hull = {*request->stencil, {grid->extent[0], grid->extent[1], grid->extent[2]}};
  double         tol  = request->tol;

  PetscFunctionBegin;
  for (PetscInt f = 0; f < model->siblings->count; f++) {
    const Lattice *sibling = Waiting(model->siblings->model[f], NULL);

    if (!sibling) continue;
    const Request other = RequestFor(sibling);
    const double  both  = fmin(tol, other.tol);

    if (Serves(both, request) && Serves(both, &other) && FMMHullAdmit(&hull, other.stencil, grid->extent)) tol = both;
  }
  PetscCall(FMMOperatorsCreate(grid->comm, &hull.stencil, hull.extent, tol, operators));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateGreen(Model *model, const Request *request)
{
  FMMOperators  *operators = BorrowOperators(model->siblings, request);
  PetscErrorCode error     = PETSC_SUCCESS;

  PetscFunctionBegin;
  if (!operators) operators = BorrowOperators(model->givens->last, request);
  if (!operators) error = CreateOperators(model, request, &operators);
  model->ownsGreen = PETSC_TRUE;
  if (!error) error = LatticeGreenCreate(model->grid, request->stencil, request->fields, operators, &model->green);
  PetscCall(FMMOperatorsDestroy(&operators));
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode LatticeFindGreen(Model *model)
{
  const Request request = RequestFor((const Lattice *)model);
  LatticeGreen *green;

  PetscFunctionBegin;
  model->green = (BEMGreen *)TakeLast(model->givens->last, &request);
  if (!model->green) PetscCall(CreateGreen(model, &request));
  model->ownsGreen = PETSC_TRUE;
  green            = OwnedBy(model);
  green->lender    = -1;
  for (PetscInt f = model->siblings->count - 1; f >= 0; f--) {
    Model *sibling = model->siblings->model[f];

    if (Waiting(sibling, request.stencil)) sibling->green = model->green;
    if (f < model->field && OwnedBy(sibling) && OwnedBy(sibling)->operators == green->operators) green->lender = f;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
