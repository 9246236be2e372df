static const char help[] = "Times each phase of one volume FMM in single precision, beside the core's FMA peak and memory bandwidth.\n\
  -dim 3 -n 129 -tol 2e-3   the grid and the tolerance\n\
  -kh 0.5                   waves\n\
  -simd avx2                another instruction set than the best\n\n";

#include "fmm/tree/tree.h"
#include "pc/pcfmm.h"

#define SWEEPS 21

typedef float Lanes __attribute__((vector_size(64)));

/* Independent chains that never leave the registers. */
#define PEAK(name, attribute, Type)                                                                                                        \
  static attribute double name(long steps)                                                                                                 \
  {                                                                                                                                        \
    static volatile float one    = 1;                                                                                                      \
    const Type            factor = (Type){0} + one * 0.999F, term = (Type){0} + one * 0.001F;                                              \
    Type                  chain[12];                                                                                                       \
                                                                                                                                           \
    for (int c = 0; c < 12; c++) chain[c] = term * (float)c;                                                                               \
    for (long s = 0; s < steps; s++) {                                                                                                     \
      _Pragma("GCC unroll 12") for (int c = 0; c < 12; c++) chain[c] = chain[c] * factor + term;                                           \
    }                                                                                                                                      \
    for (int c = 0; c < 12; c++) one = one + 0 * chain[c][0];                                                                              \
    return 24.0 * (double)steps * (double)sizeof(Type) / (double)sizeof(float);                                                            \
  }

typedef float Narrow __attribute__((vector_size(16)));
PEAK(PeakPortable, , Narrow)
#if defined(__x86_64__)
typedef float Half __attribute__((vector_size(32)));
PEAK(PeakAVX2, __attribute__((target("avx2,fma"))), Half)
PEAK(PeakAVX512, __attribute__((target("avx512f,fma"))), Lanes)
#endif

static PetscErrorCode MeasurePeak(const FMMRoutines *routines, double *peak)
{
  double (*run)(long) = PeakPortable;
  PetscLogDouble start, end;

  PetscFunctionBeginUser;
#if defined(__x86_64__)
  if (routines == FMMRoutinesAVX2[1]) run = PeakAVX2;
  if (routines == FMMRoutinesAVX512[1]) run = PeakAVX512;
#endif
  PetscCall(PetscTime(&start));
  *peak = run(100000000);
  PetscCall(PetscTime(&end));
  *peak /= end - start;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Bytes read and written in a second by a copy far larger than the caches. */
static PetscErrorCode MeasureBandwidth(double *bandwidth)
{
  const size_t   bytes = (size_t)1 << 28;
  PetscLogDouble start = 0, end;
  char          *from, *to;

  PetscFunctionBeginUser;
  PetscCall(PetscMalloc2(bytes, &from, bytes, &to));
  memset(from, 1, bytes);
  for (int pass = 0; pass < 5; pass++) {
    if (pass == 1) PetscCall(PetscTime(&start));
    PetscCall(PetscMemcpy(pass % 2 ? from : to, pass % 2 ? to : from, bytes));
  }
  PetscCall(PetscTime(&end));
  *bandwidth = 8 * (double)bytes / (end - start);
  PetscCall(PetscFree2(from, to));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Sweep(FMMTree *tree, double data[])
{
  PetscFunctionBeginUser;
  PetscCall(FMMClear(tree));
  PetscCall(FMMLoad(tree, (FMMPlanes){0, 1}, 1, data));
  PetscCall(FMMUpward(tree));
  PetscCall(FMMDownward(tree, 0, tree));
  PetscCall(FMMUnload(tree, (FMMPlanes){0, 1}, 1, data + tree->points));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The bytes that each phase must move: its boxes in and out, and for the copies the user's numbers and their places. */
static PetscErrorCode Report(const FMMTree *tree, PetscLogStage stage, double peak, double bandwidth)
{
  const char *const phase[] = {"FMMCopy", "FMMP2M", "FMMM2M", "FMMM2L", "FMML2L", "FMML2P", "FMMP2P"};
  const double      leaves  = (double)tree->level[0].targets.bytes;
  double            upper = 0, operators = 0;

  PetscFunctionBeginUser;
  for (PetscInt l = 1; l < tree->operators->levels; l++) {
    upper += (double)tree->level[l].targets.bytes;
    for (int o = 0; o < FMM_MAX_CLASSES; o++) operators += (double)tree->operators->packed[l].orbit[o][0].entries.bytes;
  }
  PetscCall(PetscPrintf(PETSC_COMM_SELF, "%s peak %.0f Gflop/s, copy %.0f GB/s\n\n", tree->operators->routines->name, peak / 1e9,
                        bandwidth / 1e9));
  PetscCall(PetscPrintf(PETSC_COMM_SELF, "| phase |     ms | of peak | of bandwidth |\n| ----- | ------ | ------- | ------------ |\n"));
  for (int p = 0; p < 7; p++) {
    const double       bytes[] = {24 * (double)tree->points + 3 * leaves,
                                  2 * leaves + upper,
                                  2 * upper,
                                  2 * upper + operators * (double)tree->operators->green.parts,
                                  2 * upper,
                                  2 * leaves + upper,
                                  2 * leaves};
    PetscLogEvent      event;
    PetscEventPerfInfo info;

    PetscCall(PetscLogEventGetId(phase[p], &event));
    PetscCall(PetscLogEventGetPerfInfo(stage, event, &info));
    PetscCall(PetscPrintf(PETSC_COMM_SELF, "| %-5s | %6.2f | %6.0f%% | %11.0f%% |\n", phase[p] + 3, 1e3 * info.time / SWEEPS,
                          100 * info.flops / info.time / peak, 100 * SWEEPS * bytes[p] / info.time / bandwidth));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Run(PetscInt dim, PetscInt n, double tol, double kh, const FMMRoutines *routines)
{
  const PetscInt extent[3] = {n, n, dim == 3 ? n : 1};
  FMMStencil     stencil   = {.dim = dim, .symbol = {-kh * kh}, .outgoing = 1};
  FMMGrid       *grid;
  FMMOperators  *operators;
  FMMTree       *tree;
  PetscLogStage  stage;
  double        *data, peak = 1, bandwidth = 1;

  PetscFunctionBeginUser;
  for (PetscInt a = 0; a < dim; a++) stencil.symbol[1 << a] = 1;
  FMMStencilNormalize(&stencil);
  PetscCall(FMMGridCreateNatural(PETSC_COMM_SELF, extent, n * n * extent[2], &grid));
  PetscCall(FMMOperatorsCreate(PETSC_COMM_SELF, &stencil, extent, tol, &operators));
  PetscCall(FMMOperatorsUseRoutines(operators, routines));
  PetscCall(FMMTreeCreate(grid, operators, FMM_UNTURNED, operators->green.parts, grid->runs, grid->run, &tree));
  PetscCall(PetscMalloc1(2 * grid->nodes, &data));
  for (PetscInt i = 0; i < grid->nodes; i++) data[i] = (double)(i % 17) - 8;
  PetscCall(MeasurePeak(operators->routines, &peak));
  PetscCall(MeasureBandwidth(&bandwidth));
  PetscCall(Sweep(tree, data));
  PetscCall(PetscLogStageRegister("Sweeps", &stage));
  PetscCall(PetscLogStagePush(stage));
  for (int s = 0; s < SWEEPS; s++) PetscCall(Sweep(tree, data));
  PetscCall(PetscLogStagePop());
  PetscCall(Report(tree, stage, peak, bandwidth));
  PetscCall(PetscFree(data));
  PetscCall(FMMTreeDestroy(&tree));
  PetscCall(FMMOperatorsDestroy(&operators));
  PetscCall(FMMGridDestroy(&grid));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  PetscInt  dim = 3, n = 129;
  PetscReal tol = 2e-3, kh = 0;
  PetscEnum simd = (PetscEnum)PC_FMM_SIMD_AUTO;

  PetscFunctionBeginUser;
  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(PetscLogDefaultBegin());
  PetscCall(PetscFMMInitializePackage());
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-dim", &dim, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-n", &n, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-tol", &tol, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-kh", &kh, NULL));
  PetscCall(PetscOptionsGetEnum(NULL, NULL, "-simd", PCFMMSIMDs, &simd, NULL));
  const FMMRoutines *routines = FMMRoutinesFind((FMMSimd)simd, PETSC_TRUE);

  PetscCheck(routines, PETSC_COMM_WORLD, PETSC_ERR_SUP, "This processor lacks that instruction set");
  PetscCall(Run(dim, n, tol, kh, routines));
  PetscCall(PetscFinalize());
  return 0;
}
