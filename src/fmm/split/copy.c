/* Copies between the nodes of the grid and the finest level of a window. */
#include "fmm/split/sweep.h"

FMMWindowRun FMMWindowFindRun(const FMMWindow *window, const FMMRun *run)
{
  const FMMAxis  *axis  = window->split->model.axis;
  const FMMRange *range = window->level[0].window;
  const PetscInt  x = run->x[0] - axis[0].first, first = PetscMax(x, range[0].first),
                 end = PetscMin(x + run->length, range[0].first + range[0].count);

  for (PetscInt a = 1; a < 3; a++)
    if (run->x[a] - axis[a].first < range[a].first || run->x[a] - axis[a].first >= range[a].first + range[a].count)
      return (FMMWindowRun){0};
  if (end <= first) return (FMMWindowRun){0};
  return (FMMWindowRun){first - x, end - first, FMMWindowPlace(window, run->x) + first - x};
}

/* values += factor potentials */
static void AddRun(const FMMWindow *window, FMMWindowRun run, PetscReal factor, PetscReal values[], PetscInt stride)
{
  const void *potential = window->level[0].potentials.data;

  if (window->routines->bytes == sizeof(float))
    for (PetscInt i = 0; i < run.count; i++) values[i * stride] += factor * ((const float *)potential)[run.place + i];
  else
    for (PetscInt i = 0; i < run.count; i++) values[i * stride] += factor * ((const double *)potential)[run.place + i];
}

/* Loads `from`, or if that is NULL unloads into `to`. Only the first and last runs of a rank can be short. */
static void Copy(const FMMWindow *window, const PetscReal from[], PetscReal to[], PetscInt stride, PetscReal factor, PetscReal offset,
                 PetscBool add)
{
  const FMMGrid        *grid  = window->grid;
  const FMMWindowLevel *level = &window->level[0];
  const ptrdiff_t       bytes = (ptrdiff_t)window->routines->bytes;
  const int             parts = FMMCountParts(grid->threads, (double)grid->nodes);

  FMM_FOR_PARTS (part, parts) {
    const FMMRange runs = FMMPart(grid->runs, part, parts);

    for (PetscInt r = runs.first; r < runs.first + runs.count; r++) {
      const FMMWindowRun run  = FMMWindowFindRun(window, &grid->run[r]);
      const PetscInt     node = (r ? grid->run[0].length + (r - 1) * grid->width[0] : 0) + run.skipped;

      if (from) window->routines->scatter(run.count, NULL, from + node * stride, stride, factor, level->charges.data + run.place * bytes);
      else if (add) AddRun(window, run, factor, to + node * stride, stride);
      else window->routines->gather(run.count, NULL, to + node * stride, stride, factor, level->potentials.data + run.place * bytes);
      for (PetscInt i = 0; i < run.count && to && offset != 0; i++) to[(node + i) * stride] += factor * offset;
    }
  }
}

void FMMWindowLoad(const FMMWindow *window, const PetscReal values[], PetscInt stride, PetscReal factor)
{
  Copy(window, values, NULL, stride, factor, 0, PETSC_FALSE);
}

void FMMWindowUnload(const FMMWindow *window, PetscReal values[], PetscInt stride, PetscReal factor, PetscReal offset)
{
  Copy(window, NULL, values, stride, factor, offset, PETSC_FALSE);
}

void FMMWindowAddTo(const FMMWindow *window, PetscReal values[], PetscInt stride, PetscReal factor)
{
  Copy(window, NULL, values, stride, factor, 0, PETSC_TRUE);
}
