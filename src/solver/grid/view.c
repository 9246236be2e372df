/* What -ksp_view shows of the method on a grid. */
#include "solver/grid/view.h"
#include "fmm/simd/routines.h"
#include "fmm/util/text.h"
#include "solver/grid/share.h"

static PetscErrorCode AppendValue(const char separator[], const char name[], FMMComplex value, Text *line)
{
  PetscFunctionBegin;
  PetscCall(APPEND(*line, "%s%s %.6g", separator, name, creal(value)));
  if (cimag(value) != 0) PetscCall(APPEND(*line, "%+.6gi", cimag(value)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ViewStencil(const Model *model, PetscViewer viewer)
{
  static const char *const names[FMM_MAX_CLASSES] = {"centre", "x", "y", "xy", "z", "xz", "yz", "xyz"};
  FMMComplex               weight[FMM_MAX_CLASSES];
  Text                     line   = {""};
  int                      points = 0;

  PetscFunctionBegin;
  FMMStencilGetWeights(&model->stencil, weight);
  for (int o = 0; o < FMM_MAX_CLASSES; o++) {
    if (cabs(weight[o]) < 1e-14) continue;
    points += FMMOrbitSize(o);
    PetscCall(AppendValue(o ? ", " : "", names[o], weight[o], &line));
  }
  PetscCall(AppendValue("; ", "shift", FMMStencilSymbol(&model->stencil, 0), &line));
  PetscCall(PetscViewerASCIIPrintf(viewer, "stencil: %d points; %s\n", points, line.text));
  if (FMMStencilIsWave(&model->stencil))
    PetscCall(PetscViewerASCIIPrintf(viewer, "waves: k h = %.4g along x, %.3g wavelengths across%s\n",
                                     fabs(creal(FMMStencilWavenumber(&model->stencil))) * FMMStencilSpacing(&model->stencil, 0),
                                     FMMStencilWavelengths(&model->stencil, model->grid->extent), model->cavity ? " a cavity" : ""));
  if (!model->approximated)
    PetscCall(PetscViewerASCIIPrintf(viewer, "distance from the model: none, every row is the stencil or a boundary row\n"));
  else
    PetscCall(PetscViewerASCIIPrintf(viewer, "distance from the model: %" PetscInt_FMT " rows differ by up to %.0f%%\n",
                                     model->approximated, 100 * (double)model->departure));
  if (model->constants.singular) PetscCall(PetscViewerASCIIPrintf(viewer, "singular: the constants are a null space\n"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ViewSeparable(const Model *model, PetscViewer viewer)
{
  const ModelSeparable *separable = &model->separable;
  Text                  line      = {""};

  PetscFunctionBegin;
  PetscCall(PetscViewerASCIIPrintf(viewer, "model: separable%s\n", separable->balanced ? "" : ", once the rows are scaled to symmetry"));
  if (!model->approximated) PetscCall(APPEND(line, "none, every row is a multiple of the model's or a boundary row"));
  else PetscCall(APPEND(line, "a coefficient of contrast %.3g, whose logarithm deviates by %.2g", model->contrast, separable->deviation));
  if (separable->solids) PetscCall(APPEND(line, "; %" PetscInt_FMT " nodes in obstacles", separable->solids));
  if (separable->mixed > 0.02)
    PetscCall(APPEND(line, "; but entries off the axes of %.0f%%, as from mixed derivatives, are left out", 100 * separable->mixed));
  if (separable->wind > 1e-3) PetscCall(APPEND(line, "; but a wind of cell Peclet number %.2g is left out", separable->wind));
  PetscCall(PetscViewerASCIIPrintf(viewer, "distance from the model: %s\n", line.text));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ViewLayers(const Model *model, PetscViewer viewer)
{
  Text   line       = {""};
  double reflection = 0;

  PetscFunctionBegin;
  for (const Slab *slab = model->slab; slab < model->slab + model->slabs; slab++) {
    PetscCall(APPEND(line, " %c%c %" PetscInt_FMT ",", slab->high ? '+' : '-', "xyz"[slab->axis[0]], slab -> n[0]));
    reflection = fmax(reflection, slab->reflection);
  }
  PetscCall(PetscViewerASCIIPrintf(viewer, "absorbing layers, in nodes:%s reflecting up to %.1e\n", line.text, reflection));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ViewBlock(const Solver *solver, PetscInt field, PetscViewer viewer)
{
  const Block   *block = &solver->block[field], *first = solver->block;
  const PetscInt lender = SolverFirstWithOperators(solver, field);

  PetscFunctionBegin;
  if (field == solver->pressure.field)
    PetscCall(PetscViewerASCIIPrintf(viewer, "pressure: mass diagonal %s%s\n", solver->pressure.source,
                                     solver->pressure.pinEnergy > 0 ? "; pinned" : ""));
  else if (!block->volume) PetscCall(PetscViewerASCIIPrintf(viewer, "diagonal: every node is fixed\n"));
  if (!block->volume) PetscFunctionReturn(PETSC_SUCCESS);
  if (block->model.kernel == MODEL_LATTICE) PetscCall(ViewStencil(&block->model, viewer));
  if (block->model.kernel == MODEL_SEPARABLE) PetscCall(ViewSeparable(&block->model, viewer));
  if (block->model.slabs) PetscCall(ViewLayers(&block->model, viewer));
  if (block->smoother.sweeps)
    PetscCall(PetscViewerASCIIPrintf(viewer, "Gauss-Seidel sweeps on either side: %" PetscInt_FMT "\n", block->smoother.sweeps));
  if (block->ownsEquation) PetscCall(BEMEquationView(block->equation, viewer));
  else if (block->equation) PetscCall(PetscViewerASCIIPrintf(viewer, "boundary rows: shared with an earlier field\n"));
  while (first->volume != block->volume) first++;
  if (first == block && lender != field)
    PetscCall(PetscViewerASCIIPrintf(viewer, "operators: shared with field %d, turned\n", (int)lender));
  else if (first == block) PetscCall(block->volume->operations->view(block->volume, viewer));
  else PetscCall(PetscViewerASCIIPrintf(viewer, "operators and sweep: shared with field %d\n", (int)(first - solver->block)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ViewMemory(const Solver *solver, PetscViewer viewer)
{
  const FMMGrid *grid  = solver->lattice.grid;
  double         bytes = (double)SolverMemory(solver);

  PetscFunctionBegin;
  PetscCall(FMMAllreduce(&bytes, 1, MPI_DOUBLE, MPI_SUM, grid->comm));
  PetscCall(PetscViewerASCIIPrintf(viewer, "memory: %.3g MB on %d MPI rank%s, %.0f bytes an unknown\n", bytes / 1e6, grid->size,
                                   grid->size > 1 ? "s" : "", bytes / (double)grid->first[grid->size] / (double)solver->blocks));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SolverView(const Method *method, PetscViewer viewer)
{
  const Solver *solver = (const Solver *)method;
  Text          extent;

  PetscFunctionBegin;
  PetscCall(TextOfSizes(solver->lattice.grid->dim, solver->lattice.grid->extent, &extent));
  PetscCall(PetscViewerASCIIPrintf(viewer, "grid: %s, %s\n", extent.text, solver->lattice.source));
  if (solver->wide) PetscCall(PetscViewerASCIIPrintf(viewer, "the stencil is wide, and the model is that of a compact one\n"));
  if (solver->flipped)
    PetscCall(PetscViewerASCIIPrintf(viewer, "the model is that of the transpose, since the columns are conservative\n"));
  for (PetscInt b = 0; b < solver->blocks; b++) {
    if (solver->blocks > 1) PetscCall(PetscViewerASCIIPrintf(viewer, "field %" PetscInt_FMT ":\n", b));
    PetscCall(PetscViewerASCIIAddTab(viewer, solver->blocks > 1));
    PetscCall(ViewBlock(solver, b, viewer));
    PetscCall(PetscViewerASCIISubtractTab(viewer, solver->blocks > 1));
  }
  PetscCall(SeriesView(&solver->series, viewer));
  PetscCall(ViewMemory(solver, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}
