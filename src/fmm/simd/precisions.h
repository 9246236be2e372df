/* Compiles body.h twice, in double and in single precision, and defines SIMD_TABLE, the pair of the resulting tables. Plane waves and
   sparse products are double only. The file of each instruction set includes this last. */

static const FMMWaveRoutines waveRoutines;
static TARGET void           MultiplySparse(const FMMSparse *A, double factor, const double in[], PetscBool add, double out[]);

#define Real       double
#define NAME(name) name##Double
#include "fmm/simd/body.h"
#include "fmm/simd/body_sparse.h"
#include "fmm/simd/body_waves.h"
#undef Real
#undef NAME

#define Real       float
#define NAME(name) name##Single
#include "fmm/simd/body.h"

const FMMRoutines *const SIMD_TABLE[2] = {&routinesDouble, &routinesSingle};
