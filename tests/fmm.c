/* The FMM against the direct sum, its symmetry, and each set of vector routines against the portable one.
   -first <n> and -last <n> pick cases. */
#include "fmm/tree/tree.h"
#include "fmm/util/dense.h"
#include "support/check.h"
#include "support/stencils.h"

typedef struct {
  PetscInt   extent[3];
  PetscBool  q1;
  double     diffusivity[3];
  FMMComplex shift;
  int        digits; /* the most that it is checked to */
} Case;

typedef struct {
  FMMGrid      *grid;
  FMMOperators *operators;
  FMMTree      *tree;
  PetscInt      total, first; /* nodes in the grid, and before this rank's */
} Engine;

static PetscErrorCode EngineSetUp(const Case *c, double tol, Engine *engine)
{
  FMMStencil stencil = MakeStencil(c->extent[2] > 1 ? 3 : 2, c->q1, c->diffusivity, c->shift);
  PetscInt   nodes   = PETSC_DECIDE;

  PetscFunctionBeginUser;
  FMMStencilNormalize(&stencil);
  engine->total = c->extent[0] * c->extent[1] * c->extent[2];
  PetscCall(PetscSplitOwnership(PETSC_COMM_WORLD, &nodes, &engine->total));
  PetscCall(FMMGridCreateNatural(PETSC_COMM_WORLD, c->extent, nodes, &engine->grid));
  PetscCall(FMMOperatorsCreate(PETSC_COMM_WORLD, &stencil, c->extent, tol, &engine->operators));
  PetscCall(FMMOperatorsUseRoutines(engine->operators, FMMRoutinesFind(FMM_SIMD_BEST, PETSC_FALSE)));
  PetscCall(FMMTreeCreate(engine->grid, engine->operators, FMM_UNTURNED, 2, engine->grid->runs, engine->grid->run, &engine->tree));
  engine->first = engine->grid->first[engine->grid->rank];
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode EngineReset(Engine *engine)
{
  PetscFunctionBeginUser;
  PetscCall(FMMTreeDestroy(&engine->tree));
  PetscCall(FMMOperatorsDestroy(&engine->operators));
  PetscCall(FMMGridDestroy(&engine->grid));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Odd seeds give charges of one sign, and even seeds charges that cancel. */
static FMMComplex Charge(PetscInt seed, PetscInt node)
{
  return CMPLX(2 * Uniform(seed, 2 * node) - 1, 2 * Uniform(seed, 2 * node + 1) - 1) + (double)(seed % 2);
}

static PetscErrorCode Sum(const Engine *engine, PetscInt seed, FMMComplex potential[])
{
  PetscFunctionBeginUser;
  for (PetscInt i = 0; i < engine->grid->nodes; i++) potential[i] = Charge(seed, engine->first + i);
  PetscCall(FMMClear(engine->tree));
  PetscCall(FMMLoad(engine->tree, (FMMPlanes){0, 2}, 0.25, potential));
  PetscCall(FMMUpward(engine->tree));
  PetscCall(FMMDownward(engine->tree, 0, engine->tree));
  PetscCall(FMMUnload(engine->tree, (FMMPlanes){0, 2}, 4, potential));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RelativeDifference(PetscInt n, const FMMComplex value[], const FMMComplex reference[], double *difference)
{
  double sum[2] = {0, 0};

  PetscFunctionBeginUser;
  for (PetscInt i = 0; i < n; i++) {
    sum[0] += PetscSqr(cabs(value[i] - reference[i]));
    sum[1] += PetscSqr(cabs(reference[i]));
  }
  PetscCall(FMMAllreduce(sum, 2, MPI_DOUBLE, MPI_SUM, PETSC_COMM_WORLD));
  *difference = sqrt(sum[0] / sum[1]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckDirectSum(const Engine *engine, PetscInt seed)
{
  const PetscInt targets = PetscMin(engine->grid->nodes, 48), *extent = engine->grid->extent;
  FMMComplex    *potential, fast[48], direct[48] = {0};
  PetscInt       x[48][3], y[3];
  double         error;

  PetscFunctionBeginUser;
  PetscCall(PetscMalloc1(engine->grid->nodes, &potential));
  PetscCall(Sum(engine, seed, potential));
  for (PetscInt t = 0; t < targets; t++) {
    const PetscInt i = (PetscInt)(Uniform(-seed, t) * (double)engine->grid->nodes);

    fast[t] = potential[i];
    FMMUnravel(extent, engine->first + i, x[t]);
  }
  for (PetscInt j = 0; j < engine->total; j++) {
    const FMMComplex charge = Charge(seed, j);

    FMMUnravel(extent, j, y);
    for (PetscInt t = 0; t < targets; t++)
      direct[t] += charge * FMMGreenEvaluate(&engine->operators->green, x[t][0] - y[0], x[t][1] - y[1], x[t][2] - y[2]);
  }
  PetscCall(RelativeDifference(targets, fast, direct, &error));
  Expect(error < engine->operators->tol, "Error %g at tolerance %g on %" PetscInt_FMT " nodes", error, engine->operators->tol,
         engine->total);
  PetscCall(PetscFree(potential));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Symmetric to rounding, however loose the tolerance. */
static PetscErrorCode CheckSymmetry(const Engine *engine)
{
  FMMComplex *potential, product[2] = {0, 0};

  PetscFunctionBeginUser;
  PetscCall(PetscMalloc1(engine->grid->nodes, &potential));
  for (PetscInt side = 0; side < 2; side++) {
    PetscCall(Sum(engine, 2 + 2 * side, potential));
    for (PetscInt i = 0; i < engine->grid->nodes; i++) product[side] += Charge(4 - 2 * side, engine->first + i) * potential[i];
  }
  PetscCall(FMMAllreduce(product, 4, MPI_DOUBLE, MPI_SUM, PETSC_COMM_WORLD));
  Expect(cabs(product[0] - product[1]) < 1e-11 * cabs(product[0]), "x G y and y G x differ");
  PetscCall(PetscFree(potential));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckRoutines(const Engine *engine)
{
  FMMComplex *reference, *potential;
  double      error;

  PetscFunctionBeginUser;
  PetscCall(PetscMalloc2(engine->grid->nodes, &reference, engine->grid->nodes, &potential));
  PetscCall(FMMOperatorsUseRoutines(engine->operators, FMMRoutinesFind(FMM_SIMD_PORTABLE, PETSC_FALSE)));
  PetscCall(Sum(engine, 0, reference));
  for (int single = 0; single < 2; single++) {
    for (int simd = FMM_SIMD_PORTABLE; simd <= FMM_SIMD_AVX512; simd++) {
      const FMMRoutines *routines = FMMRoutinesFind((FMMSimd)simd, (PetscBool)single);

      if (!routines) continue;
      PetscCall(FMMOperatorsUseRoutines(engine->operators, routines));
      PetscCall(Sum(engine, 0, potential));
      PetscCall(RelativeDifference(engine->grid->nodes, potential, reference, &error));
      Expect(error < (single ? 2e-6 : 1e-14), "The %s routines on %zu bytes are off by %g", routines->name, routines->bytes, error);
    }
  }
  PetscCall(PetscFree2(reference, potential));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A real product has the same flops in a real PETSc and in a complex one. */
static PetscErrorCode CheckFlops(void)
{
  const double   A[6] = {1, 2, 3, 4, 5, 6};
  double         C[4];
  PetscLogDouble before = 0, after = 0;

  PetscFunctionBeginUser;
  PetscCall(PetscGetFlops(&before));
  PetscCall(FMMDenseMultiply("N", 2, 2, 3, 1, A, A, 0, C));
  PetscCall(PetscGetFlops(&after));
  Expect(!PetscDefined(USE_LOG) || after - before == 24, "%g flops were logged for 24", after - before);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* So many planes that the places of the points would overflow an int. Only the last rank has points, and every rank must fail. */
static PetscErrorCode CheckTooLarge(const Case *c)
{
  Engine   engine;
  FMMTree *tree = NULL;

  PetscFunctionBeginUser;
  PetscCall(EngineSetUp(c, 1e-2, &engine));
  ExpectError(FMMTreeCreate(engine.grid, engine.operators, FMM_UNTURNED, 1 << 20,
                            engine.grid->rank == engine.grid->size - 1 ? engine.grid->runs : 0, engine.grid->run, &tree),
              "too many to index");
  PetscCall(FMMTreeDestroy(&tree));
  PetscCall(EngineReset(&engine));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunTest(void)
{
  const Case cases[] = {
      {{3, 2, 1}, PETSC_FALSE, {1, 1, 1}, 0, 10},
      {{257, 257, 1}, PETSC_TRUE, {1, 1, 1}, 0, 10},
      {{301, 77, 1}, PETSC_FALSE, {1, 100, 1}, 0, 10},
      {{900, 5, 1}, PETSC_TRUE, {3, 1, 1}, 1e-3, 10},
      {{90, 101, 1}, PETSC_FALSE, {1, 1, 1}, 0.5, 10},
      {{33, 33, 33}, PETSC_FALSE, {1, 1, 1}, 0, 6},
      {{41, 18, 29}, PETSC_TRUE, {1, 9, 2}, 0.01, 6},
      {{70, 60, 3}, PETSC_TRUE, {1, 1, 1}, 0, 6},
      {{20, 40, 50}, PETSC_FALSE, {0.01, 1, 1}, 0, 6},
      {{260, 301, 1}, PETSC_TRUE, {1, 1, 1}, -0.1, 6},
      {{400, 30, 1}, PETSC_FALSE, {1, 4, 1}, -0.3 + 0.01 * I, 6},
      {{150, 150, 1}, PETSC_FALSE, {1, 1, 1}, -1e-5, 6},
      {{33, 30, 35}, PETSC_FALSE, {1, 1, 1}, -0.25, 4},
      {{66, 20, 18}, PETSC_TRUE, {1, 1, 1}, -0.25, 4},
      /* Grids of charges, with strides of 3, of 2, and of 1, 2 and 3. */
      {{135, 26, 22}, PETSC_FALSE, {1, 1, 1}, -0.6, 4},
      {{50, 52, 49}, PETSC_FALSE, {1, 1, 1}, -1.1 + 0.02 * I, 4},
      {{12, 100, 70}, PETSC_TRUE, {1, 2.5, 5}, -1.7, 4},
  };
  PetscInt first = 0, last = 0;

  PetscFunctionBeginUser;
  PetscCall(ChooseCases(LENGTH(cases), &first, &last));
  PetscCall(CheckFlops());
  PetscCall(CheckTooLarge(&cases[1]));
  for (PetscInt c = first; c <= last; c++) {
    for (int digits = 2; digits <= cases[c].digits; digits += 2) {
      Engine engine;

      PetscCall(EngineSetUp(&cases[c], pow(10, -digits), &engine));
      PetscCall(CheckDirectSum(&engine, 1));
      PetscCall(CheckDirectSum(&engine, 2));
      PetscCall(CheckSymmetry(&engine));
      if (digits == 4) PetscCall(CheckRoutines(&engine));
      PetscCall(EngineReset(&engine));
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
