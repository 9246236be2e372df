/* The output is made in slabs of a few planes, or in 2D of a few lines. Each band is applied in turn, from the slowest axis to x, and all
   terms finish one slab before the next begins. So what lies between the steps stays in the cache, and the array is read once. */
#include "fmm/split/product.h"
#include "fmm/util/log.h"

PetscErrorCode FMMProductPack(PetscInt dim, const FMMBand band[3], double factor, const FMMBrick *from, const FMMBrick *to, size_t bytes,
                              FMMProduct *product)
{
  PetscFunctionBegin;
  for (PetscInt a = 0; a < dim && FMMBrickOwnsNodes(to); a++)
    PetscCall(FMMBandPack(&band[a], to->own[a], from->held[a], a ? 1 : factor, a ? FMM_ROWS_ACROSS : (int)(FMM_LINE / bytes), bytes,
                          &product->band[a]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Blocks of the slowest axis in a slab. In 2D it takes two to fill the tile of a product along x. */
static PetscInt BlocksInSlab(PetscInt dim)
{
  return dim == 2 ? 2 : 1;
}

static void MultiplySlab(PetscInt dim, const FMMProductJob *job, PetscInt slab, const char *in, char *out, char *work)
{
  const FMMBrick *from = job->from, *to = job->to;
  const ptrdiff_t bytes = (ptrdiff_t)job->routines->bytes, length = dim == 2 ? from->line : from->plane;
  const PetscInt  slow = dim - 1, block = slab * BlocksInSlab(dim), first = block * FMM_ROWS_ACROSS;
  const PetscInt  count    = PetscMin(BlocksInSlab(dim) * FMM_ROWS_ACROSS, to->own[slow].count - first);
  char           *lines    = work + FMM_ROWS_ACROSS * length * bytes;
  PetscInt        start[3] = {to->own[0].first, to->own[1].first, to->own[2].first};

  start[slow] += first;
  out += FMMBrickPlace(to, start) * bytes;
  for (PetscInt k = 0; k < job->products; k++) {
    const FMMPackedBand *band = job->product[k].band;
    const PetscBool      add  = (PetscBool)(job->add || k);

    job->routines->across(&band[slow], (FMMRange){block, (count + FMM_ROWS_ACROSS - 1) / FMM_ROWS_ACROSS}, length, in, work);
    if (dim == 2) job->routines->along(&band[0], count, work, from->line, out, to->line, add);
    for (PetscInt plane = 0; plane < count && dim == 3; plane++) {
      job->routines->across(&band[1], (FMMRange){0, band[1].blocks}, from->line, work + plane * length * bytes, lines);
      job->routines->along(&band[0], to->own[1].count, lines, from->line, out + plane * to->plane * bytes, to->line, add);
    }
  }
}

static double Flops(PetscInt dim, const FMMProductJob *job)
{
  const FMMRange *held = job->from->held, *own = job->to->own;
  const double    lines[3] = {(double)own[1].count * (double)own[2].count, (double)held[0].count * (double)own[2].count,
                              (double)held[0].count * (double)held[1].count};
  double          flops    = 0;

  for (PetscInt k = 0; k < job->products; k++)
    for (PetscInt a = 0; a < PetscMin(dim, 3); a++)
      flops += 2 * lines[a] * (double)job->product[k].band[a].entries.bytes / (double)job->routines->bytes;
  return flops;
}

PetscErrorCode FMMProductApply(FMMWindow *window, const FMMProductJob *job, const void *in, void *out)
{
  const PetscInt  dim = window->grid->dim, thickness = BlocksInSlab(dim) * FMM_ROWS_ACROSS;
  const PetscInt  slabs = (job->to->own[dim - 1].count + thickness - 1) / thickness;
  const int       parts = (int)PetscMin(FMMCountParts(window->grid->threads, (double)job->to->size), slabs);
  const ptrdiff_t numbers =
      dim == 2 ? thickness * job->from->line : thickness * job->from->plane + (job->to->own[1].count + FMM_ROWS_ACROSS) * job->from->line;
  const size_t bytes = (size_t)numbers * job->routines->bytes;

  PetscFunctionBegin;
  if (!FMMBrickOwnsNodes(job->to)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FMMBufferEnlarge(&window->slabs, bytes * (size_t)parts));
  FMM_FOR_PARTS (part, parts) {
    const FMMRange range = FMMPart(slabs, part, parts);

    for (PetscInt slab = range.first; slab < range.first + range.count; slab++)
      MultiplySlab(dim, job, slab, (const char *)in, (char *)out, window->slabs.data + (size_t)part * bytes);
  }
  PetscCall(FMMLogRealFlops(Flops(dim, job)));
  PetscFunctionReturn(PETSC_SUCCESS);
}
