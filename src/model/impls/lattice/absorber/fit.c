/* The middle section gives the B: its block for the next section, and its own. Every other block is fitted to those two. */
#include "model/impls/lattice/absorber/slab.h"

/* In a section, the offset of a node's own entry. */
#define OWN (SLAB_ENTRIES / 2)

/* The entry e of node q in the block of section j that lies `step` across. What leaves the body is no part of it. */
static FMMComplex BlockEntry(const Slab *slab, const SlabRow row[], PetscInt j, PetscInt step, PetscInt q, PetscInt e)
{
  return slab->column[q * SLAB_ENTRIES + e] == q && e != OWN ? 0 : row[j * SlabSection(slab) + q].value[e + SLAB_ENTRIES * (step + 1)];
}

static void ListColumns(Slab *slab)
{
  for (PetscInt node = 0; node < SlabSection(slab); node++) {
    const PetscInt i = node % slab->n[0], k = node / slab->n[0], q = SlabNode(slab, i, k, 0);

    for (PetscInt e = 0; e < SLAB_ENTRIES; e++) {
      const PetscInt  in = i + OffsetAlong(e, 0), along = k + OffsetAlong(e, 1);
      const PetscBool exists = (PetscBool)(in >= 0 && in < slab->n[0] && (slab->folded || (along >= 0 && along < slab->n[1])));

      slab->column[q * SLAB_ENTRIES + e] = exists ? SlabNode(slab, in, along, 0) : q;
    }
  }
}

/* Sums over the entries of a block: its products with the two B, and its square. */
static double Project(const Slab *slab, const SlabRow row[], PetscInt j, PetscInt step, FMMComplex product[2])
{
  double squares = 0;

  product[0] = product[1] = 0;
  for (PetscInt i = 0; i < SlabSection(slab) * SLAB_ENTRIES; i++) {
    const FMMComplex value = BlockEntry(slab, row, j, step, i / SLAB_ENTRIES, i % SLAB_ENTRIES);

    if (value == 0) continue;
    for (int b = 0; b < 2; b++) product[b] += conj(slab->B[b][i]) * value;
    squares += creal(conj(value) * value);
  }
  return squares;
}

/* Least squares, block by block. A section that is all fixed gets the identity in Z_1. Returns the misfit of the worst section. */
static double FitAcross(const SlabRow row[], PetscInt middle, Slab *slab)
{
  const PetscInt n = slab->n[2];
  FMMComplex     gram[2][2], product[2];
  double         worst = 0;

  for (int b = 0; b < 2; b++) (void)Project(slab, row, middle, 1 - b, gram[b]);
  if (gram[0][0] == 0) gram[0][0] = 1;
  const FMMComplex determinant = gram[0][0] * gram[1][1] - gram[0][1] * gram[1][0];

  if (!isnormal(cabs(determinant))) return 1;
  for (PetscInt j = 0; j < n; j++) {
    double all = 0, fitted = 0;

    for (PetscInt step = -1; step <= 1; step++) {
      all += Project(slab, row, j, step, product);
      for (int b = 0; b < 2; b++) {
        const FMMComplex z = (gram[1 - b][1 - b] * product[b] - gram[1 - b][b] * product[1 - b]) / determinant;

        slab->Z[b][(j + step + n) % n * n + j] += z;
        fitted += creal(conj(product[b]) * z);
      }
    }
    if (all == 0) slab->Z[1][j * n + j] = 1;
    else worst = fmax(worst, sqrt(fabs(1 - fitted / all)));
  }
  return worst;
}

/* Counts the links between the body and the plane, and stores them if there is room. */
static void ListLinks(const SlabRow row[], Slab *slab)
{
  slab->links = 0;
  for (PetscInt line = 0; line < slab->n[1] * slab->n[2]; line++) {
    const PetscInt k = line % slab->n[1], j = line / slab->n[1], body = SlabNode(slab, slab->n[0] - 1, k, j);

    for (PetscInt o = 2; o < OFFSETS; o += 3) {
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

PetscErrorCode SlabFit(const Enclosure *enclosure, const SlabRow row[], Slab *slab, double *misfit)
{
  const PetscInt entries = SlabSection(slab) * SLAB_ENTRIES, square = slab->n[2] * slab->n[2];
  const PetscInt k = (enclosure->low[slab->axis[1]] + enclosure->high[slab->axis[1]]) / 2;
  const PetscInt j = (enclosure->low[slab->axis[2]] + enclosure->high[slab->axis[2]]) / 2;

  PetscFunctionBegin;
  PetscCall(PetscCalloc5(entries, &slab->B[0], entries, &slab->B[1], square, &slab->Z[0], square, &slab->Z[1], entries, &slab->column));
  ListColumns(slab);
  for (PetscInt i = 0; i < entries; i++)
    for (int b = 0; b < 2; b++) slab->B[b][i] = BlockEntry(slab, row, j, 1 - b, i / SLAB_ENTRIES, i % SLAB_ENTRIES);
  *misfit = FitAcross(row, j, slab);
  /* A scatterer may stand in the way in one place. */
  slab->reflection = fmin(Reflection(slab, row, k, j), Reflection(slab, row, (k + 3 * enclosure->low[slab->axis[1]] + 3) / 4, j));
  ListLinks(row, slab);
  PetscCall(PetscMalloc1(slab->links + 1, &slab->link));
  ListLinks(row, slab);
  PetscFunctionReturn(PETSC_SUCCESS);
}
