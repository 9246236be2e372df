/* What -ksp_view shows of a model on the lattice. */
#include "model/impls/lattice/lattice.h"
#include "fmm/util/text.h"

static PetscErrorCode AppendValue(const char separator[], const char name[], FMMComplex value, Text *line)
{
  PetscFunctionBegin;
  PetscCall(APPEND(*line, "%s%s %.6g", separator, name, creal(value)));
  if (cimag(value) != 0) PetscCall(APPEND(*line, "%+.6gi", cimag(value)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ViewStencil(const FMMStencil *stencil, PetscViewer viewer)
{
  static const char *const names[FMM_MAX_CLASSES] = {"centre", "x", "y", "xy", "z", "xz", "yz", "xyz"};
  FMMComplex               weight[FMM_MAX_CLASSES];
  Text                     line   = {""};
  int                      points = 0;

  PetscFunctionBegin;
  FMMStencilGetWeights(stencil, weight);
  for (int o = 0; o < FMM_MAX_CLASSES; o++) {
    if (cabs(weight[o]) < 1e-14) continue;
    points += 1 << FMMCountAxes(o);
    PetscCall(AppendValue(o ? ", " : "", names[o], weight[o], &line));
  }
  PetscCall(AppendValue("; ", "shift", FMMStencilSymbol(stencil, 0), &line));
  PetscCall(PetscViewerASCIIPrintf(viewer, "stencil: %d points; %s\n", points, line.text));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode LatticeView(const Model *model, PetscViewer viewer)
{
  const Lattice    *lattice = (const Lattice *)model;
  const FMMStencil *stencil = &lattice->stencil;

  PetscFunctionBegin;
  PetscCall(ViewStencil(stencil, viewer));
  if (model->waves)
    PetscCall(PetscViewerASCIIPrintf(viewer, "waves: k h = %.4g along x, %.3g wavelengths across%s\n",
                                     fabs(creal(FMMStencilWavenumber(stencil))) * FMMStencilSpacing(stencil, 0),
                                     FMMStencilWavelengths(stencil, model->grid->extent), lattice->cavity ? " a cavity" : ""));
  if (model->spread > 1)
    PetscCall(PetscViewerASCIIPrintf(viewer,
                                     "distance from the model: it is constant in each material, whose links vary by a factor of %.3g\n",
                                     (double)lattice->variation));
  else if (!model->approximated)
    PetscCall(PetscViewerASCIIPrintf(viewer, "distance from the model: none, every row is the stencil or a boundary row\n"));
  else
    PetscCall(PetscViewerASCIIPrintf(viewer, "distance from the model: %" PetscInt_FMT " rows differ by up to %.0f%%\n",
                                     model->approximated, 100 * lattice->departure));
  if (model->constants.singular) PetscCall(PetscViewerASCIIPrintf(viewer, "singular: the constants are a null space\n"));
  if (lattice->absorber.slabs) PetscCall(AbsorberView(&lattice->absorber, viewer));
  if (model->smoother.sweeps)
    PetscCall(PetscViewerASCIIPrintf(viewer, "Gauss-Seidel sweeps on either side: %" PetscInt_FMT "\n", model->smoother.sweeps));
  PetscCall(ModelViewParts(model, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}
