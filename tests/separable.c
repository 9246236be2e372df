/* The separable Green's operator as an inverse: one apply against the solution by LU, and the largest error over all vectors, for each
   tolerance, instruction set and precision. -print lists the errors, over the tolerance. */
#include "support/problem.h"
#include "fmm/simd/routines.h"
#include "fmm/util/threads.h"

typedef struct {
  PetscInt n[3];
  Operator op;
} Case;

static const Case cases[] = {
    {{70, 45, 1}, {.name = "uniform", "D", VERTEX_CENTRED}},
    {{70, 45, 1}, {.name = "stretched", "ENRN", CELL_CENTRED, .stretch = 2}},
    {{90, 81, 1}, {.name = "2000:1", "DN", VERTEX_CENTRED, .stretch = 4.5}},
    {{50, 37, 1}, {.name = "Q1", "DN"}},
    {{40, 61, 1}, {.name = "periodic layers", "PPEN", CELL_CENTRED, .coefficient = Layers, .parameter = {1e4}}},
    {{30, 300, 1}, {.name = "thick layers", "NNEN", CELL_CENTRED, .coefficient = Layers, .parameter = {1e4}}},
    {{33, 5, 1}, {.name = "short periods", "P", VERTEX_CENTRED, .shift = 3}},
    {{30, 30, 1}, {.name = "nearly indefinite", "E", VERTEX_CENTRED, .shift = -16}},
    {{900, 4, 1}, {.name = "long", "DDNN", VERTEX_CENTRED}},
    {{21, 14, 17}, {.name = "stretched in 3D", "ENNRNN", CELL_CENTRED, .stretch = 2}},
    {{12, 20, 13}, {.name = "channel", "PPEEPP", CELL_CENTRED, .spacing = {30, 1, 10}}},
};

static PetscErrorCode Energy(const System *system, Vec x, Vec work, PetscReal *norm)
{
  PetscScalar dot;

  PetscFunctionBeginUser;
  PetscCall(MatMult(system->A, x, work));
  PetscCall(VecDot(x, work, &dot));
  *norm = PetscSqrtReal(PetscAbsScalar(dot));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The norm of I - M A in the energy of A, by the power method. */
static PetscErrorCode WorstError(const System *system, PetscReal *worst)
{
  Vec e, Ae, MAe;
  PC  pc;

  PetscFunctionBeginUser;
  PetscCall(KSPGetPC(system->ksp, &pc));
  PetscCall(MatCreateVecs(system->A, &e, &Ae));
  PetscCall(VecDuplicate(e, &MAe));
  PetscCall(VecCopy(system->b, e));
  for (int step = 0; step < 15; step++) {
    PetscCall(Energy(system, e, Ae, worst));
    PetscCall(PCApply(pc, Ae, MAe));
    PetscCall(VecAXPBY(e, -1 / *worst, 1 / *worst, MAe));
  }
  PetscCall(Energy(system, e, Ae, worst));
  PetscCall(VecDestroy(&e));
  PetscCall(VecDestroy(&Ae));
  PetscCall(VecDestroy(&MAe));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Create(const Case *c, PetscInt seed, const char options[], System *system)
{
  PetscFunctionBeginUser;
  PetscCall(PushOptions(options));
  PetscCall(SystemCreate(&(Problem){{c->n[0], c->n[1], c->n[2]}, 1, &c->op, .attachment = (Attachment)(seed % 3)}, 1, system));
  PetscCall(KSPSetUp(system->ksp));
  PetscCall(PopOptions());
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckTolerance(const Case *c, PetscInt digits, PetscBool print)
{
  const double tol = pow(10, -(double)digits);
  char         options[128];
  System       system;
  PetscReal    worst = 0, error = 0;

  PetscFunctionBeginUser;
  PetscCall(PetscSNPrintf(options, sizeof(options), "-ksp_type preonly -ksp_norm_type none -pc_fmm_kernel separable -pc_fmm_tol %e", tol));
  PetscCall(Create(c, digits, options, &system));
  PetscCall(KSPSolve(system.ksp, system.b, system.x));
  PetscCall(SystemCompareWithLU(&system, &error));
  PetscCall(WorstError(&system, &worst));
  if (print) PetscCall(PetscPrintf(PETSC_COMM_WORLD, "  %5.2f %5.2f", (double)worst / tol, (double)error / tol));
  else
    Expect(worst < (c->op.coefficient ? 12 : 3.5) * tol && error < 6 * tol, "%s at %g: errors %g and %g", c->op.name, tol, (double)worst,
           (double)error);
  PetscCall(SystemDestroy(&system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One step of CG, which may take single precision. */
static PetscErrorCode Step(const Case *c, FMMSimd simd, PetscBool single, int threads, Vec *x)
{
  const char *const names[] = {"auto", "portable", "avx2", "avx512"};
  char              options[256];
  System            system;

  PetscFunctionBeginUser;
  PetscCall(PetscSNPrintf(options, sizeof(options),
                          "-ksp_type cg -ksp_max_it 1 -pc_fmm_kernel separable -pc_fmm_simd %s -pc_fmm_precision %s -pc_fmm_threads %d",
                          names[simd], single ? "single" : "double", threads));
  PetscCall(Create(c, 0, options, &system));
  PetscCall(KSPSolve(system.ksp, system.b, system.x));
  PetscCall(PetscObjectReference((PetscObject)(*x = system.x)));
  PetscCall(SystemDestroy(&system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckRoutines(const Case *c)
{
  Vec       plain = NULL, x = NULL;
  PetscReal norm, difference;

  PetscFunctionBeginUser;
  PetscCall(Step(c, FMM_SIMD_PORTABLE, PETSC_FALSE, 1, &plain));
  PetscCall(VecNorm(plain, NORM_2, &norm));
  for (int kind = 1; kind < 6; kind++) {
    const FMMSimd simd = (FMMSimd)(FMM_SIMD_PORTABLE + kind / 2);

    /* A contrast amplifies the rounding of the input too much for one step in single precision to be compared. */
    if (!FMMRoutinesFind(simd, PETSC_FALSE) || (kind % 2 && c->op.coefficient)) continue;
    PetscCall(Step(c, simd, (PetscBool)(kind % 2), 1, &x));
    PetscCall(VecAXPY(x, -1, plain));
    PetscCall(VecNorm(x, NORM_2, &difference));
    Expect(difference < (kind % 2 ? 3e-3 : 1e-9) * norm, "%s with routines %d: %g", c->op.name, kind, (double)(difference / norm));
    PetscCall(VecDestroy(&x));
  }
  PetscCall(VecDestroy(&plain));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* On grids large enough to be shared out, threads change no bit. */
static PetscErrorCode CheckThreads(const Case *c)
{
  Vec       x[2] = {NULL, NULL};
  PetscBool equal;

  PetscFunctionBeginUser;
  for (int i = 0; i < 2; i++) PetscCall(Step(c, FMM_SIMD_BEST, PETSC_TRUE, 1 + i * FMM_HAVE_THREADS, &x[i]));
  PetscCall(VecEqual(x[0], x[1], &equal));
  Expect(equal, "%s: threads change the result", c->op.name);
  for (int i = 0; i < 2; i++) PetscCall(VecDestroy(&x[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunTest(void)
{
  PetscBool print = PETSC_FALSE;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-print", &print, NULL));
  for (const Case *c = cases; c < cases + LENGTH(cases); c++) {
    if (print) PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%-20s", c->op.name));
    for (PetscInt digits = 2; digits <= 6; digits++) PetscCall(CheckTolerance(c, digits, print));
    if (print) PetscCall(PetscPrintf(PETSC_COMM_WORLD, "\n"));
    else PetscCall(CheckRoutines(c));
  }
  PetscCall(CheckThreads(&(Case){{400, 330, 1}, {.name = "weights", "E", CELL_CENTRED, .coefficient = Rough, .parameter = {100}}}));
  PetscCall(CheckThreads(&(Case){{50, 47, 53}, {.name = "electrode", "N", CELL_CENTRED, .stretch = 1, .solid = Ball}}));
  PetscFunctionReturn(PETSC_SUCCESS);
}
