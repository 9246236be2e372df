/* With I the interior and S the separators, the system that is left is M_SS - M_SI M_II^-1 M_IS, summed over the ranks. */
#include "model/impls/lattice/absorber/section.h"
#include "fmm/util/log.h"

static FMMRange Interior(const Slab *slab)
{
  return (FMMRange){slab->shared[0] * slab->n[0], (slab->n[1] - slab->shared[0] - slab->shared[1]) * slab->n[0]};
}

static PetscBool IsInside(FMMRange interior, PetscInt q)
{
  return (PetscBool)(q >= interior.first && q < interior.first + interior.count);
}

/* The nodes of one separator, and of all. */
static PetscInt SeparatorNodes(const Slab *slab)
{
  return PetscMax(slab->shared[0], slab->shared[1]) * slab->n[0];
}

static PetscInt ReducedOrder(const Slab *slab)
{
  return (slab->team.size - 1) * SeparatorNodes(slab);
}

/* The unknown of the reduced system at a node of a separator. */
static PetscInt ReducedIndex(const Slab *slab, PetscInt q)
{
  const FMMRange interior = Interior(slab);

  return slab->team.rank * SeparatorNodes(slab) + q - interior.first - (q < interior.first ? 0 : interior.count);
}

/* The node after q that is not in the interior. Start from -1. */
static PetscInt NextOnSeparator(const Slab *slab, PetscInt q)
{
  return q + 1 == Interior(slab).first ? q + 1 + Interior(slab).count : q + 1;
}

static FMMComplex *BandEntry(FMMComplex A[], PetscInt width, PetscInt row, PetscInt column)
{
  return A + (size_t)column * (size_t)FMMBandRows(width) + 2 * width + row - column;
}

static PetscInt FindWidth(const Slab *slab)
{
  PetscInt width = 1;

  for (PetscInt i = 0; i < SlabSection(slab) * SLAB_ENTRIES; i++)
    if (slab->B[0][i] != 0 || slab->B[1][i] != 0) width = PetscMax(width, PetscAbsInt(slab->column[i] - i / SLAB_ENTRIES));
  return width;
}

/* Entry i of the B. A fixed node has no entries, and gets a row of the identity. */
static FMMComplex Entry(const Sections *sections, PetscInt mode, PetscInt i)
{
  const Slab *slab = sections->slab;

  if (slab->B[0][i] != 0 || slab->B[1][i] != 0) return sections->value[mode] * slab->B[0][i] + slab->B[1][i];
  return i % SLAB_ENTRIES == SLAB_ENTRIES / 2 && i / SLAB_ENTRIES >= Interior(slab).first;
}

/* y -= M x or M^T x, for the entries that lead from the separators to the interior if `inward`, and else for those that lead to the
   separators. Only the rows near the ends have any. */
static void Couple(const Sections *sections, PetscInt mode, PetscBool transpose, PetscBool inward, const FMMComplex x[], FMMComplex y[])
{
  const Slab    *slab     = sections->slab;
  const FMMRange interior = Interior(slab);
  const PetscInt near = interior.first + sections->width, far = interior.first + interior.count - sections->width;

  for (PetscInt q = 0; q < SlabSection(slab); q = q + 1 == near ? PetscMax(near, far) : q + 1) {
    for (PetscInt i = q * SLAB_ENTRIES; i < (q + 1) * SLAB_ENTRIES; i++) {
      const PetscInt to = transpose ? slab->column[i] : q, from = transpose ? q : slab->column[i];

      if (IsInside(interior, to) == inward && !(inward && IsInside(interior, from))) y[to] -= Entry(sections, mode, i) * x[from];
    }
  }
}

static PetscErrorCode FactorInterior(const Sections *sections, PetscInt mode, FMMComplex A[], PetscBool *singular)
{
  const Slab    *slab     = sections->slab;
  const FMMRange interior = Interior(slab);

  PetscFunctionBegin;
  PetscCall(PetscArrayzero(A, (size_t)interior.count * (size_t)FMMBandRows(sections->width)));
  for (PetscInt i = interior.first * SLAB_ENTRIES; IsInside(interior, i / SLAB_ENTRIES); i++) {
    const FMMComplex value = Entry(sections, mode, i);

    if (value != 0 && IsInside(interior, slab->column[i]))
      *BandEntry(A, sections->width, i / SLAB_ENTRIES - interior.first, slab->column[i] - interior.first) += value;
  }
  PetscCall(BandFactor(interior.count, sections->width, A, &sections->interior[mode], singular));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds this rank's part of the reduced system, column by column. `x` is work space over a section. */
static PetscErrorCode Reduce(const Sections *sections, PetscInt mode, FMMComplex x[], FMMComplex reduced[])
{
  const Slab    *slab = sections->slab;
  const PetscInt n    = SlabSection(slab);
  FMMComplex    *y    = sections->work;

  PetscFunctionBegin;
  for (PetscInt column = NextOnSeparator(slab, -1); column < n; column = NextOnSeparator(slab, column)) {
    PetscCall(PetscArrayzero(x, n));
    PetscCall(PetscArrayzero(y, n));
    x[column] = 1;
    Couple(sections, mode, PETSC_FALSE, PETSC_TRUE, x, x);
    BandSolve(&sections->interior[mode], PETSC_FALSE, x + Interior(slab).first);
    Couple(sections, mode, PETSC_FALSE, PETSC_FALSE, x, y);
    for (PetscInt q = NextOnSeparator(slab, -1); q < n; q = NextOnSeparator(slab, q))
      *BandEntry(reduced, 2 * SeparatorNodes(slab), ReducedIndex(slab, q), ReducedIndex(slab, column)) -= y[q];
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective on the team. One reduction serves all modes. */
static PetscErrorCode FactorSeparators(const Sections *sections, PetscBool *singular)
{
  const Slab    *slab  = sections->slab;
  const PetscInt width = 2 * SeparatorNodes(slab);
  const size_t   each  = (size_t)ReducedOrder(slab) * (size_t)FMMBandRows(width);
  FMMComplex    *reduced, *x;

  PetscFunctionBegin;
  PetscCall(PetscCalloc2(each * (size_t)sections->modes, &reduced, SlabSection(slab), &x));
  for (PetscInt m = 0; m < sections->modes && !*singular; m++) PetscCall(Reduce(sections, m, x, reduced + each * (size_t)m));
  PetscCall(FMMTurnsEnd(&slab->team, 2 * each * (size_t)sections->modes, (double *)reduced));
  for (PetscInt m = 0; m < sections->modes && !*singular; m++)
    PetscCall(BandFactor(ReducedOrder(slab), width, reduced + each * (size_t)m, &sections->separators[m], singular));
  PetscCall(PetscFree2(reduced, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SectionsSetUp(const Slab *slab, const FMMComplex value[], PetscInt stride, Sections *sections, PetscBool *singular)
{
  const PetscInt n = slab->n[2];
  FMMComplex    *A;

  PetscFunctionBegin;
  *sections = (Sections){.slab = slab, .modes = n, .width = FindWidth(slab)};
  PetscCall(PetscCalloc5(n, &sections->value, n, &sections->interior, n, &sections->separators, SlabSection(slab), &sections->work,
                         ReducedOrder(slab), &sections->reduced));
  for (PetscInt m = 0; m < n; m++) sections->value[m] = value[m * stride];
  PetscCall(FMMMallocMapped((size_t)SlabSection(slab) * (size_t)FMMBandRows(sections->width), &A));
  for (PetscInt m = 0; m < n && !*singular; m++) PetscCall(FactorInterior(sections, m, A, singular));
  PetscCall(PetscFree(A));
  if (slab->team.size > 1) PetscCall(FactorSeparators(sections, singular));
  PetscCall(FMMLogRealFlops(16.0 * (double)SlabBody(slab) * PetscSqr((double)sections->width)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Collective on the team. Replaces the sources on the separators by the solution there. */
static PetscErrorCode SolveSeparators(const Sections *sections, PetscInt mode, PetscBool transpose, FMMComplex y[])
{
  const Slab    *slab     = sections->slab;
  const FMMRange interior = Interior(slab);
  const PetscInt n        = SlabSection(slab);

  PetscFunctionBegin;
  PetscCall(PetscArrayzero(sections->work, n));
  PetscCall(PetscArraycpy(sections->work + interior.first, y + interior.first, interior.count));
  BandSolve(&sections->interior[mode], transpose, sections->work + interior.first);
  Couple(sections, mode, transpose, PETSC_FALSE, sections->work, y);
  PetscCall(PetscArrayzero(sections->reduced, ReducedOrder(slab)));
  for (PetscInt q = NextOnSeparator(slab, -1); q < n; q = NextOnSeparator(slab, q)) sections->reduced[ReducedIndex(slab, q)] = y[q];
  PetscCall(FMMTurnsEnd(&slab->team, 2 * (size_t)ReducedOrder(slab), (double *)sections->reduced));
  BandSolve(&sections->separators[mode], transpose, sections->reduced);
  for (PetscInt q = NextOnSeparator(slab, -1); q < n; q = NextOnSeparator(slab, q)) y[q] = sections->reduced[ReducedIndex(slab, q)];
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SectionsSolve(const Sections *sections, PetscInt mode, PetscBool transpose, FMMComplex y[])
{
  const Slab *slab = sections->slab;

  PetscFunctionBegin;
  if (slab->team.size > 1) {
    PetscCall(SolveSeparators(sections, mode, transpose, y));
    Couple(sections, mode, transpose, PETSC_TRUE, y, y);
  }
  BandSolve(&sections->interior[mode], transpose, y + Interior(slab).first);
  PetscCall(FMMLogRealFlops(8.0 * (double)SlabSection(slab) * (double)FMMBandRows(sections->width)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

size_t SectionsMemory(const Sections *sections)
{
  size_t bytes = 0;

  for (PetscInt m = 0; m < sections->modes; m++) bytes += BandMemory(&sections->interior[m]) + BandMemory(&sections->separators[m]);
  return bytes;
}

PetscErrorCode SectionsReset(Sections *sections)
{
  PetscFunctionBegin;
  for (PetscInt m = 0; m < sections->modes; m++) {
    PetscCall(BandReset(&sections->interior[m]));
    PetscCall(BandReset(&sections->separators[m]));
  }
  PetscCall(PetscFree5(sections->value, sections->interior, sections->separators, sections->work, sections->reduced));
  sections->modes = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}
