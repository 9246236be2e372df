/* What -ksp_view shows of PCFMM. */
#include "pc/pcfmm.h"

static PetscErrorCode ViewOptions(const PC_FMM *fmm, PetscViewer viewer)
{
  char tol[32] = "auto";

  PetscFunctionBegin;
  if (fmm->tol > 0) PetscCall(PetscSNPrintf(tol, sizeof(tol), "%g", (double)fmm->tol));
  PetscCall(PetscViewerASCIIPrintf(viewer, "options: tolerance %s, precision %s, SIMD %s\n", tol, PCFMMPrecisions[fmm->precision],
                                   PCFMMSIMDs[fmm->simd]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Text that grows piece by piece, since the viewer indents every call. */
typedef struct {
  char text[1024];
} Line;

#define APPEND(line, ...) PetscSNPrintf((line).text + strlen((line).text), sizeof((line).text) - strlen((line).text), __VA_ARGS__)

static PetscErrorCode FormatSizes(PetscInt dim, const PetscInt size[3], Line *line)
{
  PetscFunctionBegin;
  *line = (Line){""};
  for (PetscInt a = 0; a < dim; a++) PetscCall(APPEND(*line, "%s%" PetscInt_FMT, a ? " x " : "", size[a]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ViewModel(const Model *model, PetscViewer viewer)
{
  static const char *const names[FMM_MAX_CLASSES] = {"centre", "x", "y", "xy", "z", "xz", "yz", "xyz"};
  double                   weight[FMM_MAX_CLASSES];
  Line                     line   = {""};
  int                      points = 0;

  PetscFunctionBegin;
  FMMStencilGetWeights(&model->stencil, weight);
  for (int o = 0; o < FMM_MAX_CLASSES; o++) {
    if (fabs(weight[o]) < 1e-14) continue;
    points += FMMOrbitSize(o);
    PetscCall(APPEND(line, "%s %g, ", names[o], weight[o]));
  }
  PetscCall(PetscViewerASCIIPrintf(viewer, "stencil: %d points; %sshift %g\n", points, line.text, model->stencil.symbol[0]));
  if (!model->approximated)
    PetscCall(PetscViewerASCIIPrintf(viewer, "distance from the model: none, every row is the stencil or a boundary row\n"));
  else
    PetscCall(PetscViewerASCIIPrintf(viewer, "distance from the model: %" PetscInt_FMT " rows differ by up to %.0f%%, scaled by %s\n",
                                     model->approximated, 100 * (double)model->departure, model->scaling));
  if (model->constants.singular) PetscCall(PetscViewerASCIIPrintf(viewer, "singular: the constants are a null space\n"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ViewOperators(const FMMOperators *operators, PetscViewer viewer)
{
  const FMMKernels *kernels = operators->kernels;
  Line              leaf, ranks = {""};

  PetscFunctionBegin;
  PetscCall(FormatSizes(operators->green.stencil.dim, operators->level[0].size, &leaf));
  for (PetscInt l = 0; l + 1 < operators->levels; l++) PetscCall(APPEND(ranks, " %" PetscInt_FMT, operators->level[l].rank));
  PetscCall(PetscViewerASCIIPrintf(viewer, "levels: %" PetscInt_FMT ", leaves of %s nodes, tolerance %.2g\n", operators->levels, leaf.text,
                                   operators->tol));
  PetscCall(PetscViewerASCIIPrintf(viewer, "expansion ranks, from the leaves up:%s\n", operators->levels > 1 ? ranks.text : " none"));
  if (kernels)
    PetscCall(PetscViewerASCIIPrintf(viewer, "kernel: lattice Green's function, %s, %s precision\n", kernels->name,
                                     kernels->bytes == sizeof(float) ? "single" : "double"));
  else PetscCall(PetscViewerASCIIPrintf(viewer, "kernel: lattice Green's function; the first apply chooses its precision\n"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ViewEquation(const BEMEquation *equation, PetscViewer viewer)
{
  PetscViewerFormat format;

  PetscFunctionBegin;
  PetscCall(PetscViewerASCIIPrintf(viewer, "boundary rows: %" PetscInt_FMT "; %" PetscInt_FMT " solves took %" PetscInt_FMT " iterations\n",
                                   equation->rows->total, equation->solves, equation->iterations));
  PetscCall(PetscViewerGetFormat(viewer, &format));
  if (format == PETSC_VIEWER_ASCII_INFO_DETAIL) PetscCall(KSPView(equation->ksp, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ViewBlock(const Block *block, PetscViewer viewer)
{
  PetscFunctionBegin;
  if (!block->equation) {
    PetscCall(PetscViewerASCIIPrintf(viewer, "diagonal: every node is fixed\n"));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(ViewModel(&block->model, viewer));
  if (block->smoother.A[0]) PetscCall(PetscViewerASCIIPrintf(viewer, "a Gauss-Seidel sweep on either side\n"));
  if (block->ownsEquation) PetscCall(ViewEquation(block->equation, viewer));
  else PetscCall(PetscViewerASCIIPrintf(viewer, "boundary rows: shared with an earlier field\n"));
  if (block->ownsVolume) PetscCall(ViewOperators(block->operators, viewer));
  else PetscCall(PetscViewerASCIIPrintf(viewer, "operators: shared with an earlier field\n"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ViewMemory(const PC_FMM *fmm, PetscViewer viewer)
{
  const FMMGrid *grid  = fmm->lattice.grid;
  double         bytes = fmm->work ? (double)sizeof(PetscScalar) * (double)grid->nodes : 0;

  PetscFunctionBegin;
  for (PetscInt b = 0; b < fmm->blocks; b++) bytes += (double)BlockMemory(&fmm->block[b]);
  PetscCall(FMMAllreduce(&bytes, 1, MPI_DOUBLE, MPI_SUM, grid->comm));
  PetscCall(PetscViewerASCIIPrintf(viewer, "memory: %.3g MB on %d MPI rank%s, %.0f bytes an unknown\n", bytes / 1e6, grid->size,
                                   grid->size > 1 ? "s" : "", bytes / (double)grid->first[grid->size] / (double)fmm->blocks));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ViewASCII(const PC_FMM *fmm, PetscViewer viewer)
{
  Line extent;

  PetscFunctionBegin;
  PetscCall(ViewOptions(fmm, viewer));
  if (!fmm->ready) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FormatSizes(fmm->lattice.grid->dim, fmm->lattice.grid->extent, &extent));
  PetscCall(PetscViewerASCIIPrintf(viewer, "grid: %s, %s\n", extent.text, fmm->lattice.source));
  for (PetscInt b = 0; b < fmm->blocks; b++) {
    if (fmm->blocks > 1) PetscCall(PetscViewerASCIIPrintf(viewer, "field %" PetscInt_FMT ":\n", b));
    PetscCall(PetscViewerASCIIAddTab(viewer, fmm->blocks > 1));
    PetscCall(ViewBlock(&fmm->block[b], viewer));
    PetscCall(PetscViewerASCIISubtractTab(viewer, fmm->blocks > 1));
  }
  PetscCall(ViewMemory(fmm, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCView_FMM(PC pc, PetscViewer viewer)
{
  PetscBool ascii;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)viewer, PETSCVIEWERASCII, &ascii));
  if (!ascii) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscViewerASCIIPushTab(viewer));
  PetscCall(ViewASCII((const PC_FMM *)pc->data, viewer));
  PetscCall(PetscViewerASCIIPopTab(viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}
