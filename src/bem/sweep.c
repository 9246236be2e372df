/* Adds the updates to a vector: the inner loop of an apply of the sparse inverse. */
#include "bem/updates.h"
#include "fmm/util/pair.h"

static inline __attribute__((always_inline)) void AddUpdate(const int rank, int length, const float *left, const float *right,
                                                            const int slot[], const double *restrict in, double *restrict out)
{
  FMMPair sum[2 * FMM_MAX_CLASSES];

  for (int r = 0; r < rank; r++) sum[r] = (FMMPair){0};
  for (const int *s = slot; s < slot + length; s += BEM_LANES) {
    const FMMPair low = {in[s[0]], in[s[1]]}, high = {in[s[2]], in[s[3]]};

    for (int r = 0; r < rank; r++, left += BEM_LANES) sum[r] += FMMPairOfFloats(left) * low + FMMPairOfFloats(left + 2) * high;
  }
  for (int r = 0; r < rank; r++) sum[r] += FMMPairSwap(sum[r]);
  for (const int *s = slot; s < slot + length; s += BEM_LANES) {
    const int at[BEM_LANES] = {s[0], s[1], s[2], s[3]};
    FMMPair   low = {0}, high = {0};

    for (int r = 0; r < rank; r++, right += BEM_LANES) {
      low += FMMPairOfFloats(right) * sum[r];
      high += FMMPairOfFloats(right + 2) * sum[r];
    }
    for (int l = 0; l < BEM_LANES; l++) out[at[l]] += l < 2 ? low[l % 2] : high[l % 2];
  }
}

/* How many updates ahead the weights are fetched. On a rough surface they all differ, and come from memory. */
#define AHEAD 4

/* The loop over the ranks makes the small ones constants, so that their sums stay in registers. */
void BEMUpdatesAdd(PetscInt n, const BEMUpdate *const update[], const int slot[], PetscBool transpose, const double in[], double out[])
{
  for (PetscInt t = 0; t < n; slot += update[t++]->length) {
    const int    rank = update[t]->rank, length = update[t]->length;
    const float *left = update[t]->weight + (transpose ? rank * length : 0), *right = update[t]->weight + (transpose ? 0 : rank * length);

    if (t + AHEAD < n && update[t + AHEAD] != update[t + AHEAD - 1])
      for (int line = 0; line < 12; line++) __builtin_prefetch((const char *)update[t + AHEAD] + 64 * line);
    _Pragma("GCC unroll 8") for (int r = 1; r <= FMM_MAX_CLASSES; r++)
    {
      if (r == rank) AddUpdate(r, length, left, right, slot, in, out);
    }
    if (rank > FMM_MAX_CLASSES) AddUpdate(rank, length, left, right, slot, in, out);
  }
}
