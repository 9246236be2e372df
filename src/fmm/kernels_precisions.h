/* Both precisions of the kernel body, and their table SIMD_TABLE. */

#define Real       double
#define NAME(name) name##Double
#include "fmm/kernels_body.h"
#undef Real
#undef NAME

#define Real       float
#define NAME(name) name##Single
#include "fmm/kernels_body.h"

const FMMKernels *const SIMD_TABLE[2] = {&kernelsDouble, &kernelsSingle};
