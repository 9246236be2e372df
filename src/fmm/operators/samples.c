/* Samples the far field of a box, from which basis.c finds its basis. The samples lie on nested shells, each the surface of a larger box
   with the same centre; by symmetry one octant is enough.

   The first shell runs just outside the box's neighbours. By the maximum principle, an error on it bounds the error beyond it. The other
   shells reach to the end of the grid, with growing weights. They are needed because the number of distant boxes grows with the grid,
   and their errors add up: the few moments that carry so far must be kept almost exactly. */
#include "fmm/operators/level.h"
#include "fmm/util/turns.h"

/* The field is smoother on distant shells, so the samples along a side fall as this power of the distance. See SHELL_GROWTH. */
#define THINNING 0.65

/* The ratio between the distances of successive shells from the box. This and the densities of samples in SampleShells() trade set-up
   time (FMMOperators in -log_view) against the risk of missing part of the far field. That shows as an error above the tolerance in
   tests/fmm, or in tests/sums -print. */
#define SHELL_GROWTH 3

typedef struct {
  PetscInt x[3];
  double   weight, stretch; /* the sample lies at stretch x, which may be beyond the range of an integer */
} Sample;

typedef struct {
  PetscInt half[3];    /* half widths, in half steps */
  PetscInt faces;      /* the axes across which the grid has room for a face */
  double   resolution; /* samples along a half width of a cubic shell */
  double   weight, stretch;
} Shell;

/* The farthest that a node can be from the centre of a box along axis a, in half steps. */
static PetscInt Reach(const FMMLevel *level, PetscInt a)
{
  return (2 * level->count[a] - 1) * level->size[a] - 1;
}

/* Appends the samples on the face of a shell that is normal to this axis. They form a regular grid, moved to the nearest nodes. */
static PetscErrorCode SampleFace(const FMMStencil *stencil, const Shell *shell, PetscInt normal, PetscSegBuffer list)
{
  const double distance = (double)shell->half[normal] * FMMStencilSpacing(stencil, normal);
  PetscInt     n[3]     = {1, 1, 1};
  Sample      *sample;

  PetscFunctionBegin;
  for (PetscInt a = 0; a < stencil->dim; a++) {
    const double wanted = ceil(shell->resolution * sqrt((double)shell->half[a] * FMMStencilSpacing(stencil, a) / distance) - 1e-6);

    if (a != normal) n[a] = PetscMin((shell->half[a] + 1) / 2, PetscMax((PetscInt)wanted, 2));
  }
  PetscCall(PetscSegBufferGet(list, (size_t)(n[0] * n[1] * n[2]), &sample));
  for (PetscInt s = 0; s < n[0] * n[1] * n[2]; s++) {
    const PetscInt index[3] = {s % n[0], s / n[0] % n[1], s / (n[0] * n[1])};

    sample[s] = (Sample){.weight = shell->weight / sqrt((double)(n[0] * n[1] * n[2] * stencil->dim)), .stretch = shell->stretch};
    for (PetscInt a = 0; a < stencil->dim; a++)
      sample[s].x[a] =
          a == normal ? shell->half[a] : (PetscInt)(((double)index[a] + 0.5) * (double)(shell->half[a] + 1) / (double)n[a]) | 1;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* An estimate of the potential of a unit charge spread evenly over the box, to which errors are relative. With a positive shift it
   cannot exceed 1 / (shift times nodes). With waves nearly the same bound holds, because their contributions cancel. */
static double FieldScale(const FMMStencil *stencil, const FMMLevel *level)
{
  const double nodes = (double)level->size[0] * (double)level->size[1] * (double)level->size[2];
  double       side = 0, volume = 1, screening = 8 * cabs(FMMStencilSymbol(stencil, 0)) * nodes;

  for (PetscInt a = 0; a < stencil->dim; a++) {
    side = fmax(side, (double)level->size[a] * FMMStencilSpacing(stencil, a));
    volume *= FMMStencilSpacing(stencil, a);
  }
  if (stencil->symbol[0] < 0) screening /= 4 * sqrt(1 + FMMStencilWavelengths(stencil, level->size));
  return 1 / (2 * M_PI * (stencil->dim == 3 ? 4 * side : 1) / volume + screening);
}

/* Appends enlarged copies of the last shell, up to the size of the root box. They are for a user's kernel, which may be almost flat near
   its source. Nearby samples then say nothing of the gradients that distant sources cause in a small box. */
static PetscErrorCode SampleBeyond(const FMMGreen *green, Shell shell, PetscSegBuffer list)
{
  PetscFunctionBegin;
  shell.stretch = SHELL_GROWTH;
  while (shell.stretch * (double)shell.half[0] * green->step[0] / 2 <= 1) {
    for (PetscInt a = 0; a < green->stencil.dim; a++) PetscCall(SampleFace(&green->stencil, &shell, a, list));
    shell.stretch *= SHELL_GROWTH;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Lists the samples of all shells. `gap` is the distance from the box to a shell, in sides of the box. */
static PetscErrorCode SampleShells(const FMMGreen *green, const FMMLevel *level, double tol, PetscSegBuffer list)
{
  const PetscInt dim = green->stencil.dim, *count = level->count;
  const double   digits = -log10(tol), resolution = dim == 2 ? 2 * digits + 4 : digits + 2;
  /* The maximum principle does not apply if the grid is too thin for a closed shell, or if the kernel solves no PDE. The first `close`
     shells then lie closer together. */
  const PetscInt close =
      count[0] > 2 && count[1] > 2 && count[dim - 1] > 2 && (!green->radial || green->radial->solvesPDE) ? 1 : (PetscInt)digits + 2;
  /* A stencil that is not monotone gives G a faint part that alternates from node to node, which takes more samples to see. */
  const double rough = FMMStencilIsMonotone(&green->stencil) ? 1 : fmax(1, digits - 2);
  /* The field of a box that is several wavelengths wide has about this many angular harmonics, and all of them carry far. */
  const double harmonics = M_PI * sqrt((double)dim) * FMMStencilWavelengths(&green->stencil, level->size);
  Shell        shell     = {.stretch = 1};

  PetscFunctionBegin;
  for (PetscInt s = 0;; s++) {
    const double gap = pow(SHELL_GROWTH, s < close ? PetscSqr((double)s / (double)close) : 1 + (double)(s - close) / (close > 1 ? 2 : 1));

    shell.faces = 0;
    for (PetscInt a = 0; a < dim; a++) {
      if (count[a] > 2 && shell.half[a] < Reach(level, a)) shell.faces |= 1 << a;
      shell.half[a] = (PetscInt)fmin((2 * gap + 1) * (double)level->size[a], (double)Reach(level, a)) | 1;
    }
    if (!shell.faces) break;
    shell.resolution = rough * fmax(2, resolution / pow(gap, THINNING)) + (harmonics > 0.1 ? 0.5 * harmonics + 1 : 0);
    shell.weight =
        fmax(pow(FMMBoundedRatio(1, harmonics, gap), green->radial ? (double)dim / 2 : (double)dim), pow(gap, (double)(dim - 1) / 2)) /
        (green->radial ? 1 : FieldScale(&green->stencil, level));
    for (PetscInt a = 0; a < dim; a++)
      if (FMMHasAxis(shell.faces, a)) PetscCall(SampleFace(&green->stencil, &shell, a, list));
  }
  if (green->radial && !green->radial->solvesPDE) PetscCall(SampleBeyond(green, shell, list));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The weighted kernel from the point y to each of n samples. Those that are stretched come last. `work` has room for 5 n numbers. */
static void Couple(const FMMGreen *green, PetscInt n, const Sample sample[], const PetscInt y[3], double work[], double field[])
{
  double *const offset[3] = {work, work + n, work + 2 * n}, *value = work + 3 * n;
  PetscInt      plain = 0;

  for (; plain < n && sample[plain].stretch == 1; plain++)
    for (PetscInt a = 0; a < 3; a++) offset[a][plain] = (double)(sample[plain].x[a] - y[a]) / 2;
  FMMGreenCoupleMany(green, plain, offset, value);
  for (PetscInt part = 0; part < green->parts; part++)
    for (PetscInt s = 0; s < plain; s++) field[s * green->parts + part] = sample[s].weight * value[part * plain + s];
  for (PetscInt s = plain; s < n; s++) {
    double apart[3];

    for (PetscInt a = 0; a < 3; a++) apart[a] = (sample[s].stretch * (double)sample[s].x[a] - (double)y[a]) * green->step[a] / 2;
    FMMGreenStore(green, sample[s].weight * green->factor * FMMRadialEvaluate(green->radial, apart), 1, field + s * green->parts);
  }
}

/* Collective. Lists the samples on the first rank, and broadcasts them. The caller frees the list. */
static PetscErrorCode ListSamples(MPI_Comm comm, const FMMGreen *green, const FMMLevel *level, double tol, FMMSegCount *count,
                                  Sample **sample)
{
  PetscSegBuffer list;
  PetscMPIInt    rank;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_rank(comm, &rank));
  PetscCall(PetscSegBufferCreate(sizeof(Sample), 256, &list));
  if (!rank) PetscCall(SampleShells(green, level, tol, list));
  PetscCall(PetscSegBufferGetSize(list, count));
  PetscCall(FMMAgree(comm, sizeof(*count), count));
  PetscCall(PetscMalloc1(*count, sample));
  if (!rank) PetscCall(PetscSegBufferExtractTo(list, *sample));
  PetscCall(FMMAgree(comm, (size_t)*count * sizeof(Sample), *sample));
  PetscCall(PetscSegBufferDestroy(&list));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective. Computes field[parity][point][sample], the weighted potential at each sample of unit charges on a point and its mirror
   images, with the signs of that parity. The caller frees it. Real and imaginary parts count as separate samples, which makes the basis
   real even for a complex kernel. The reflections are dealt out to the ranks in turn. */
PetscErrorCode FMMLevelSampleFarField(MPI_Comm comm, const FMMGreen *green, const FMMLevel *level, double tol, const FMMCharges *sources,
                                      PetscInt *samples, double **field)
{
  const PetscInt classes = 1 << green->stencil.dim;
  Sample        *sample  = NULL;
  FMMSegCount    count   = 0;
  FMMTurns       turns;
  double        *work;

  PetscFunctionBegin;
  PetscCall(ListSamples(comm, green, level, tol, &count, &sample));
  PetscCall(PetscMalloc1(5 * count, &work));
  *samples = green->parts * (PetscInt)count;
  PetscCall(PetscCalloc1(classes * sources->points * *samples, field));
  PetscCall(FMMTurnsBegin(comm, &turns));
  for (PetscInt reflection = 0; reflection < classes; reflection++) {
    double *entry = *field + reflection * sources->points * *samples;

    if (!FMMTurnsNext(&turns)) continue;
    for (PetscInt i = 0; i < sources->points; i++) {
      PetscInt y[3];

      FMMReflect(reflection, sources->x[i], y);
      Couple(green, (PetscInt)count, sample, y, work, entry + i * *samples);
    }
  }
  PetscCall(FMMTurnsEnd(&turns, (size_t)(classes * sources->points) * (size_t)*samples, *field));
  FMMHadamard(classes, classes - 1, sources->points * *samples, *field);
  PetscCall(PetscFree(work));
  PetscCall(PetscFree(sample));
  PetscFunctionReturn(PETSC_SUCCESS);
}
