/* The vector routines for AVX2 with FMA. This file defines what body.h asks of an instruction set.

   The tile is 2 vectors by 6 boxes, so 12 of the 16 registers hold sums. A larger tile loads less for each multiplication, until it runs
   out of registers. To measure one, watch the fraction of peak that benchmarks/phases prints for P2P and M2L. */
#include "fmm/simd/routines.h"

#if defined(__x86_64__)
  #include <immintrin.h>

  #define SIMD_NAME    "avx2"
  #define SIMD_TABLE   FMMRoutinesAVX2
  #define TARGET       __attribute__((target("avx2,fma")))
  #define VECTOR_BYTES 32
  #define TILE_LINES   1
  #define TILE_BOXES   6
  #define SHORT_BOXES  1

typedef __m256 Words;

static inline TARGET Words Repeat(const void *data, int bytes)
{
  return bytes == 16 ? _mm256_broadcast_ps(data) : _mm256_load_ps(data);
}

static inline TARGET Words Permute(Words v, int first, int count, int mask)
{
  const __m256i word = _mm256_and_si256(_mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7), _mm256_set1_epi32(count - 1));

  if (__builtin_constant_p(mask) && !mask && count == 8) return v;
  return _mm256_permutevar8x32_ps(v, _mm256_xor_si256(word, _mm256_set1_epi32(first | mask)));
}

static inline TARGET Words Exchange(Words v, int mask)
{
  return Permute(v, 0, 8, mask);
}

  #define Pick Permute

  #include "fmm/simd/precisions.h"
#endif
