/* The vector routines for AVX-512. This file defines what body.h asks of an instruction set.

   The tile is 4 vectors by 6 boxes, so 24 of the 32 registers hold sums. A larger tile loads less for each multiplication, until it runs
   out of registers. To measure one, watch the fraction of peak that benchmarks/phases prints for P2P and M2L. */
#include "fmm/simd/routines.h"

#if defined(__x86_64__)
  #include <immintrin.h>

  #define SIMD_NAME    "avx512"
  #define SIMD_TABLE   FMMRoutinesAVX512
  #define TARGET       __attribute__((target("avx512f,fma")))
  #define VECTOR_BYTES 64
  #define TILE_LINES   4
  #define TILE_BOXES   6
  #define SHORT_BOXES  4

  #define RoughInverseRoot(v, bytes) ((bytes) == 4 ? _mm512_rsqrt14_ps((__m512)(v)) : _mm512_castpd_ps(_mm512_rsqrt14_pd((__m512d)(v))))

typedef __m512 Words;

static inline TARGET Words Repeat(const void *data, int bytes)
{
  if (bytes == 16) return _mm512_broadcast_f32x4(_mm_load_ps(data));
  if (bytes == 32) return _mm512_castpd_ps(_mm512_broadcast_f64x4(_mm256_load_pd(data)));
  return _mm512_load_ps(data);
}

static inline TARGET Words Permute(Words v, int first, int count, int mask)
{
  const __m512i word = _mm512_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);

  return _mm512_permutexvar_ps((word & _mm512_set1_epi32(count - 1)) ^ _mm512_set1_epi32(first | mask), v);
}

static inline TARGET Words Exchange(Words v, int mask)
{
  return __builtin_constant_p(mask) && !mask ? v : Permute(v, 0, 16, mask);
}

  #define Pick Permute

  #include "fmm/simd/precisions.h"
#endif
