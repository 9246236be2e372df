/* The middle section gives the B: its block for the next section, and its own. Every other block is fitted to those two. */
#include "model/impls/lattice/absorber/slab.h"

/* In a section, the offset of a node's own entry. */
#define OWN (SLAB_ENTRIES / 2)

/* The entry e of node q in the block of section j that lies `step` across. What leaves the body is no part of it, nor is what another
   rank has. */
static FMMComplex BlockEntry(const Slab *slab, const SlabRow row[], PetscInt j, PetscInt step, PetscInt q, PetscInt e)
{
  const PetscBool absent = (PetscBool)(e == OWN ? q < slab->shared[0] * slab->n[0] : slab->column[q * SLAB_ENTRIES + e] == q);

  return absent ? 0 : row[j * SlabSection(slab) + q].value[e + SLAB_ENTRIES * (step + 1)];
}

static void ListColumns(Slab *slab)
{
  for (PetscInt q = 0; q < SlabSection(slab); q++) {
    const PetscInt i = q % slab->n[0], line = q / slab->n[0];

    for (PetscInt e = 0; e < SLAB_ENTRIES; e++) {
      const PetscInt  in = i + OffsetAlong(e, 0), along = SlabAlong(slab, line) + OffsetAlong(e, 1);
      const PetscBool exists = (PetscBool)(in >= 0 && in < slab->n[0] && (slab->folded || (along >= 0 && along < slab->lines)));

      slab->column[q * SLAB_ENTRIES + e] = exists && SlabHasEntries(slab, line, along) ? SlabNode(slab, in, along, 0) : q;
    }
  }
}

/* Sums over the entries of a block: its products with the two B, and its square. */
typedef struct {
  FMMComplex product[2], squares;
} Projection;

static Projection Project(const Slab *slab, const SlabRow row[], PetscInt j, PetscInt step)
{
  Projection sum = {{0, 0}, 0};

  for (PetscInt i = 0; i < SlabSection(slab) * SLAB_ENTRIES; i++) {
    const FMMComplex value = BlockEntry(slab, row, j, step, i / SLAB_ENTRIES, i % SLAB_ENTRIES);

    if (value == 0) continue;
    for (int b = 0; b < 2; b++) sum.product[b] += conj(slab->B[b][i]) * value;
    sum.squares += creal(conj(value) * value);
  }
  return sum;
}

/* Least squares, block by block, from the three projections of each section. A section that is all fixed gets the identity in Z_1.
   Returns the misfit of the worst section. */
static double FitAcross(const Projection sum[], PetscInt middle, Slab *slab)
{
  const PetscInt n = slab->n[2];
  FMMComplex     gram[2][2];
  double         worst = 0;

  for (int b = 0; b < 2; b++) memcpy(gram[b], sum[3 * middle + 2 - b].product, sizeof(gram[b]));
  if (gram[0][0] == 0) gram[0][0] = 1;
  const FMMComplex determinant = gram[0][0] * gram[1][1] - gram[0][1] * gram[1][0];

  if (!isnormal(cabs(determinant))) return 1;
  for (PetscInt j = 0; j < n; j++) {
    double all = 0, fitted = 0;

    for (PetscInt step = -1; step <= 1; step++) {
      const FMMComplex *product = sum[3 * j + step + 1].product;

      all += creal(sum[3 * j + step + 1].squares);
      for (int b = 0; b < 2; b++) {
        const FMMComplex z = (gram[1 - b][1 - b] * product[b] - gram[1 - b][b] * product[1 - b]) / determinant;

        if (slab->mine) slab->Z[b][(j + step + n) % n * n + j] += z;
        fitted += creal(conj(product[b]) * z);
      }
    }
    if (all > 0) worst = fmax(worst, sqrt(fabs(1 - fitted / all)));
    else if (slab->mine) slab->Z[1][j * n + j] = 1;
  }
  return worst;
}

/* Counts the links between the body and the plane, and stores them if there is room. */
static void ListLinks(const SlabRow row[], Slab *slab)
{
  slab->links = 0;
  for (PetscInt line = 0; line < slab->n[1] * slab->n[2]; line++) {
    const PetscInt k = SlabAlong(slab, line % slab->n[1]), j = line / slab->n[1], body = SlabNode(slab, slab->n[0] - 1, k, j);

    for (PetscInt o = 2; o < OFFSETS; o += 3) {
      if (!SlabHasEntries(slab, line % slab->n[1], k + OffsetAlong(o, 1))) continue;
      const PetscInt plane = SlabNode(slab, slab->n[0], k + OffsetAlong(o, 1), j + OffsetAlong(o, 2));
      const SlabLink link  = {body, plane, {row[body].value[o], row[plane].value[2 * CENTRE - o]}};

      if (link.value[0] == 0 && link.value[1] == 0) continue;
      if (slab->link) slab->link[slab->links] = link;
      slab->links++;
    }
  }
}

/* A wave that is constant along the face obeys a recurrence, which is run from the wall to the plane. There it is split into the two plane
   waves of the stencil. */
static double Reflection(const Slab *slab, const SlabRow row[], PetscInt k, PetscInt j)
{
  FMMComplex last = 0, next = 1, sum[3];

  for (PetscInt i = 0;; i++) {
    sum[0] = sum[1] = sum[2] = 0;
    for (PetscInt o = 0; o < OFFSETS; o++) sum[o % 3] += row[SlabNode(slab, i, k, j)].value[o];
    if (i == slab->n[0]) break;
    if (sum[2] == 0) continue;
    const FMMComplex following = -(sum[0] * last + sum[1] * next) / sum[2];
    const double     size      = cabs(next) + cabs(following);

    if (!isnormal(size)) return 1;
    last = next / size;
    next = following / size;
  }
  if (sum[0] == 0) return 1;
  const FMMComplex cosine = -sum[1] / (2 * sum[0]), sine = csqrt(1 - cosine * cosine);
  const double     one = cabs(next - (cosine + I * sine) * last), other = cabs(next - (cosine - I * sine) * last);

  return one + other > 0 ? fmin(one, other) / fmax(one, other) : 1;
}

/* The reflections at two places come after the projections, since a scatterer may stand in the way in one. */
PetscErrorCode SlabFit(MPI_Comm comm, const Enclosure *enclosure, const SlabRow row[], Slab *slab, double *misfit)
{
  const PetscInt entries = SlabSection(slab) * SLAB_ENTRIES, n = slab->n[2], square = slab->mine ? n * n : 0;
  const PetscInt low = enclosure->low[slab->axis[1]], middle = (low + enclosure->high[slab->axis[1]]) / 2,
                 k[2] = {middle, (middle + 3 * low + 3) / 4};
  const PetscInt j    = (enclosure->low[slab->axis[2]] + enclosure->high[slab->axis[2]]) / 2;
  Projection    *sum;

  PetscFunctionBegin;
  PetscCall(PetscCalloc5(entries, &slab->B[0], entries, &slab->B[1], square, &slab->Z[0], square, &slab->Z[1], entries, &slab->column));
  PetscCall(PetscCalloc1(3 * n + 1, &sum));
  FMMComplex *reflection = sum[3 * n].product;

  ListColumns(slab);
  for (PetscInt i = 0; i < entries; i++)
    for (int b = 0; b < 2; b++) slab->B[b][i] = BlockEntry(slab, row, j, 1 - b, i / SLAB_ENTRIES, i % SLAB_ENTRIES);
  for (PetscInt i = 0; i < 3 * n; i++) sum[i] = Project(slab, row, i / 3, i % 3 - 1);
  for (int i = 0; i < 2; i++)
    if (SlabHasEntries(slab, -1, k[i])) reflection[i] = Reflection(slab, row, k[i], j);
  PetscCall(FMMAllreduce(sum, (PetscMPIInt)((size_t)(3 * n + 1) * sizeof(Projection) / sizeof(double)), MPI_DOUBLE, MPI_SUM, comm));
  *misfit          = FitAcross(sum, j, slab);
  slab->reflection = fmin(creal(reflection[0]), creal(reflection[1]));
  PetscCall(PetscFree(sum));
  ListLinks(row, slab);
  PetscCall(PetscMalloc1(slab->links + 1, &slab->link));
  ListLinks(row, slab);
  PetscFunctionReturn(PETSC_SUCCESS);
}
