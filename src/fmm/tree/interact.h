#pragma once

#include "fmm/simd/routines.h"
#include "fmm/util/threads.h"

/* Runs n convolutions on up to so many threads, each of which has `bytes` of `work`, and logs their flops. */
PetscErrorCode FMMInteract(const FMMRoutines *routines, int threads, int n, const FMMInteractions list[], char *work, size_t bytes);
