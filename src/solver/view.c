/* What -ksp_view shows of the solver. */
#include "fmm/util/text.h"
#include "ksp/polynomial.h"
#include "solver/solver.h"

static PetscErrorCode ViewMemory(const Solver *solver, PetscViewer viewer)
{
  const FMMGrid *grid = solver->embedding.grid;
  const double fields = (double)solver->fields.count, arrays = (solver->work != NULL) + (solver->input != NULL) + (solver->output != NULL);
  double       bytes = arrays * fields * (double)grid->nodes * sizeof(PetscScalar) + (double)solver->series.bytes;

  PetscFunctionBegin;
  for (PetscInt f = 0; f < solver->fields.count; f++) bytes += (double)ModelMemory(solver->fields.model[f]);
  PetscCall(FMMAllreduce(&bytes, 1, MPI_DOUBLE, MPI_SUM, grid->comm));
  PetscCall(PetscViewerASCIIPrintf(viewer, "memory: %.3g MB on %d MPI rank%s, %.0f bytes an unknown\n", bytes / 1e6, grid->size,
                                   grid->size > 1 ? "s" : "", bytes / (double)grid->first[grid->size] / fields));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The sums of a mesh show their own memory. */
PetscErrorCode SolverView(const Solver *solver, PetscViewer viewer)
{
  const Embedding *embedding = &solver->embedding;
  const PetscInt   several   = solver->fields.count > 1;
  Text             extent;

  PetscFunctionBegin;
  PetscCall(TextOfSizes(embedding->grid->dim, embedding->grid->extent, &extent));
  if (embedding->points.dim)
    PetscCall(PetscViewerASCIIPrintf(viewer, "coordinates: %" PetscInt_FMT "D, %s\n", embedding->points.dim, embedding->points.source));
  else PetscCall(PetscViewerASCIIPrintf(viewer, "grid: %s, %s\n", extent.text, embedding->source));
  if (solver->relaxation.A)
    PetscCall(PetscViewerASCIIPrintf(viewer,
                                     "elements of degree %" PetscInt_FMT
                                     ": the model is that of a compact stencil on their nodes, times %.2f, between Jacobi steps of %.2f\n",
                                     embedding->elements.degree, 1 / (double)solver->relaxation.scale, (double)solver->relaxation.damping));
  if (SolverHasPressure(solver))
    PetscCall(PetscViewerASCIIPrintf(viewer, "pressure: mass diagonal %s%s\n", solver->pressure.source,
                                     solver->pressure.lift > 0 ? "; its constant is lifted" : ""));
  if (solver->motions.count)
    PetscCall(PetscViewerASCIIPrintf(viewer, "motions of stiff or slender parts: %" PetscInt_FMT ", on blocks of %" PetscInt_FMT " steps\n",
                                     solver->motions.count, solver->motions.width));
  if (solver->wide) PetscCall(PetscViewerASCIIPrintf(viewer, "the stencil is wide, and the model is that of a compact one\n"));
  if (solver->flipped)
    PetscCall(PetscViewerASCIIPrintf(viewer, "the model is that of the transpose, since the columns are conservative\n"));
  for (PetscInt f = 0; f < solver->fields.count; f++) {
    const Model *model = solver->fields.model[f];

    if (f == solver->pressureField) continue;
    if (several) PetscCall(PetscViewerASCIIPrintf(viewer, "field %" PetscInt_FMT ":\n", f));
    PetscCall(PetscViewerASCIIAddTab(viewer, several));
    PetscCall(model->greatestWeight > 0 ? model->type->view(model, viewer)
                                        : PetscViewerASCIIPrintf(viewer, "diagonal: every node is fixed\n"));
    PetscCall(PetscViewerASCIISubtractTab(viewer, several));
  }
  if (solver->series.ksp)
    PetscCall(PetscViewerASCIIPrintf(viewer, "varying medium: the model is damped, and an apply is a series of %" PetscInt_FMT " terms\n",
                                     FMMPolynomialDegree(solver->series.ksp)));
  if (!embedding->points.dim) PetscCall(ViewMemory(solver, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}
