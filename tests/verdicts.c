/* Composites on which M r hides the error, or on which M is hard to keep definite; and what the confirmation of a solve leaves alone. */
#include "support/composite.h"
#include <petsc/private/kspimpl.h>
#include <petscfmm.h>

#define CG     "-ksp_type cg"
#define FGMRES "-ksp_type fgmres"
#define MINRES "-ksp_type minres"

/* It may end as diverged. */
#define HARD 0

typedef struct {
  const char *name, *options;
  PetscInt    most; /* iterations */
  Composite   composite;
} Case;

static const Case cases[] = {
    {"chessboard", "", 3, {{48, 48, 1}, 0, "DDDD", CHECKERS, 4, .contrast = 1e4}},
    {"steep chessboard", CG, 3, {{48, 48, 1}, 0, "DDDD", CHECKERS, 4, .contrast = 1e6}},
    {"steep chessboard", "-ksp_type bcgs", 3, {{48, 48, 1}, 0, "DDDD", CHECKERS, 4, .contrast = 1e6}},
    {"voxels", "", 3, {{64, 64, 1}, 0, "DDNN", GRAINS, 0, 8, 0.3, .contrast = 1e-4, .source = INLET}},
    {"slanted beds", "", 3, {{27, 90, 1}, 0, "NNPP", BEDS, 3, 0, 0.3, .contrast = 1e6}},
    {"separable chessboard", "-pc_fmm_kernel separable -ksp_max_it 25", 3, {{24, 24, 1}, 0, "DDDD", CHECKERS, 4, .contrast = 1e4}},
    {"separable chessboard", "-pc_fmm_kernel separable -ksp_max_it 25 " CG, 4, {{24, 24, 1}, 0, "DDDD", CHECKERS, 4, .contrast = 1e6}},
    {"noisy disc", "", 3, {{48, 48, 1}, 0, "DDDD", BALLS, 1, 0, 0.2, 1e6, .noise = 0.01}},
    {"noisy disc", CG, 3, {{48, 48, 1}, 0, "DDDD", BALLS, 1, 0, 0.2, 1e6, .noise = 0.01}},
    {"noisy drops", "", 3, {{48, 48, 1}, 0, "DDDD", BALLS, 12, 0, 0.07, 1e9, .noise = 0.01}},
    {"driven drops", FGMRES, 3, {{48, 48, 1}, 0, "DDNN", BALLS, 12, 0, 0.1, 1e7, .noise = 0.01, .source = MADE_UP}},
    {"heated foam", "", 3, {{64, 64, 1}, 0, "DDDD", FOAM, 12, 1, 0, 1e-8, .shift = 1}},
    {"maze", "", 13, {{66, 110, 1}, 0, "NNDN", BAFFLES, 6, 1, .filling = CUT_OUT, .stretch = 30, .source = TWO_WELLS}},
    {"unit diagonal", "", 16, {{60, 50, 1}, 0, "NRPP", .ripple = 0.7, .stretch = 9, .unitDiagonal = PETSC_TRUE, .source = MADE_UP}},
    {"hidden foam",
     FGMRES,
     HARD,
     {{16, 26, 1}, 6353, "RRRN", FOAM, 9, 1, 0.068, 1.1e6, .unitDiagonal = PETSC_TRUE, .source = NOISY_SOURCE}},
    {"stretched penalty", FGMRES, 8, {{30, 26, 1}, 0, "DDDN", .ripple = 0.5, .stretch = 4, .penalty = 1e10, .source = MADE_UP}},
    {"rippled beds", "-ksp_type bcgs", HARD, {{15, 30, 1}, 6144, "DNNR", BEDS, 5, 1, 0, 2.1e-5, .ripple = 0.11, .source = TWO_WELLS}},
    {"forced lattice", "-pc_fmm_kernel lattice " CG, 7, {{32, 32, 1}, 0, "NNDD", .ripple = 0.5, .anisotropy = 1000}},
    {"stretched foam", "", 40, {{10, 6, 11}, 853, "NNNNNN", FOAM, 8, 2, 0.31, 5e7, .stretch = 42, .source = MADE_UP}},
    {"plugs", "", 3, {{189, 4, 1}, 17, "NNNN", BALLS, 30, 0, 0.04, .contrast = 1e-4}},
    {"strip of tiles", "", 4, {{6, 400, 1}, 3, "NNDN", GRAINS, 0, 3, 0.5, .contrast = 1e6}},
    {"very noisy drops", "", 6, {{96, 96, 1}, 0, "DDDD", BALLS, 12, 0, 0.07, 1e6, .noise = 0.3}},
    {"rippled drops", CG, 63, {{64, 64, 1}, 0, "DDNN", BALLS, 12, 0, 0.07, 1e8, .ripple = 0.8, .stretch = 5}},
    {"rippled holes", CG, 27, {{64, 64, 1}, 0, "DDNN", BALLS, 12, 0, 0.07, 1e-8, .ripple = 0.8, .stretch = 5}},
    {"heated drops", CG, 17, {{20, 20, 20}, 0, "NNNNNN", BALLS, 8, 0, 0.15, 1e6, .shift = 100}},
    {"heated drops", "-pc_fmm_kernel lattice", 3, {{20, 20, 20}, 0, "NNNNNN", BALLS, 8, 0, 0.15, 1e6, .shift = 100}},
    {"bound states", "", 17, {{40, 40, 1}, 0, "DDDD", .shift = -60, .swing = 50}},
    {"stretched baffles", "", 4, {{21, 18, 1}, 1340, "DNND", BAFFLES, 2, 1, 0.2, 3.1e5, .stretch = 9.9, .source = MADE_UP}},
    {"driven beds", "", 12, {{14, 12, 1}, 12274, "NRND", BEDS, 4, 2, 0, 3.1e-8, .source = MADE_UP}},
    {"aquitard", CG, 5, {{128, 128, 1}, 0, "DNNN", BEDS, 3, .contrast = 1e-6}},
    {"aquitards", CG, 12, {{20, 20, 20}, 0, "DNNNNN", BEDS, 5, .contrast = 1e-8}},
    {"two phases", CG, 10, {{200, 200, 1}, 2, "DDDD", BLOBS, 200, 0, 0.02, 1e4, .source = UNIT_SOURCE}},
    {"cavity", MINRES, 150, {{48, 48, 1}, 0, "DDDD", .shift = -500}},
    {"negated cavity", "-ksp_type symmlq", 270, {{12, 13, 11}, 0, "DNDNDD", .shift = -100, .scale = -1}},
    {"swing", "", 5, {{16, 16, 1}, 0, "NNNN", .swing = 1}},
    {"faint swing", "", 6, {{70, 60, 1}, 0, "NNNN", .ripple = 0.5, .swing = 0.01}},
    {"faint swing", "", 6, {{64, 64, 1}, 0, "NNNN", .swing = 0.01}},
    {"faint tide", FGMRES, 4, {{48, 48, 1}, 0, "NNNN", .shift = 1e-5, .tide = 0.01, .source = MADE_UP}},
    {"faint tide", CG, 4, {{64, 64, 1}, 0, "NNNN", BALLS, 1, 0, 0.2, 100, .shift = 1e-5, .tide = 0.01, .source = TWO_WELLS}},
    {"absorbing spot", FGMRES, 25, {{64, 64, 1}, 0, "DDDD", .ripple = 0.5, .spot = 8e5}},
    {"stretched disc", "", 4, {{48, 48, 1}, 0, "DDDD", BALLS, 1, 0, 0.25, 1e6, .stretch = 3, .source = UNIT_SOURCE}},
    {"swing", MINRES, 7, {{40, 40, 1}, 0, "NNNN", .swing = 1}},
#if defined(PETSC_USE_COMPLEX)
    {"faint loss", "", 8, {{16, 16, 1}, 0, "NNNN", .ripple = 0.7, .shift = 5e-3 * I}},
    {"swinging loss", "", 8, {{16, 16, 1}, 0, "NNNN", .swing = I}},
#endif
};

static PetscErrorCode CheckCase(const Case *c, const char options[], PetscBool print)
{
  CompositeSystem system;
  Outcome         outcome;
  char            all[256];

  PetscFunctionBeginUser;
  PetscCall(PetscSNPrintf(all, sizeof(all), "-ksp_max_it 600 %s", options));
  PetscCall(CompositeAssemble(PETSC_COMM_WORLD, &c->composite, &system));
  PetscCall(CompositeSolve(&system, all, &outcome));
  PetscCall(CompositeSystemReset(&system));
  const PetscBool good = (PetscBool)(outcome.error < 1e-3 && (c->most == HARD || (outcome.reason > 0 && outcome.iterations <= c->most)));

  if (print || !good)
    PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%s %s: %s in %d iterations, %.1e from LU\n", c->name, options,
                          KSPConvergedReasons[outcome.reason], (int)outcome.iterations, (double)outcome.error));
  Expect(good || print, "That is a false or a slow convergence");
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Its bound is too high to vouch for, and yet it is easy. */
static const Case doubted = {"poor disc", "", 21, {{24, 24, 1}, 0, "DDDD", BALLS, 1, 0, 0.2, 1e-3, .noise = 0.01}};

/* The confirmation builds the solution in the middle of a solve, which each method does in its own way. */
static PetscErrorCode CheckMethods(PetscBool print)
{
  const char *const methods[] = {"cg -ksp_norm_type natural",
                                 "cg -ksp_norm_type unpreconditioned",
                                 "fcg",
                                 "pipecg",
                                 "groppcg",
                                 "cr",
                                 "minres",
                                 "gmres -ksp_pc_side right",
                                 "fgmres",
                                 "lgmres",
                                 "pgmres",
                                 "gcr",
                                 "bicg",
                                 "bcgs -ksp_pc_side right",
                                 "fbcgs",
                                 "fbcgsr",
                                 "pipebcgs",
                                 "bcgsl",
                                 "cgs",
                                 "tfqmr",
                                 "tfqmr -ksp_pc_side right"};
  char              options[64];

  PetscFunctionBeginUser;
  for (PetscInt m = 0; m < LENGTH(methods); m++) {
    PetscCall(PetscSNPrintf(options, sizeof(options), "-ksp_type %s", methods[m]));
    PetscCall(CheckCase(&doubted, options, print));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

typedef struct {
  void    *context;              /* of PETSc's test */
  PetscInt calls, passed, first; /* the last is the iteration at which it first passed */
} OwnTest;

static PetscErrorCode CountingTest(KSP ksp, PetscInt iteration, PetscReal norm, KSPConvergedReason *reason, void *context)
{
  OwnTest *own = (OwnTest *)context;

  PetscFunctionBeginUser;
  PetscCall(KSPConvergedDefault(ksp, iteration, norm, reason, own->context));
  own->calls++;
  if (*reason > 0 && !own->passed++) own->first = iteration;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CountApplies(int *count)
{
  PetscLogEvent      event;
  PetscEventPerfInfo info;

  PetscFunctionBeginUser;
  PetscCall(PetscLogEventGetId("PCApply", &event));
  PetscCall(PetscLogEventGetPerfInfo(0, event, &info));
  *count = info.count;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The user's test is called at every iteration, and is in place afterwards. `verdict` is in the view, or is NULL if the solve is to be
   vouched for, and then takes no apply beyond those of CG. */
static PetscErrorCode CheckOwnTest(const Composite *composite, PetscInt most, PetscBool transpose, const char verdict[], PetscInt *first)
{
  CompositeSystem system;
  OwnTest         own = {0};
  Outcome         outcome;
  PetscBool       shown  = PETSC_FALSE;
  int             before = 0, after = 0;
  KSP             ksp;
  PC              pc;
  Vec             x;

  PetscFunctionBeginUser;
  PetscCall(CompositeAssemble(PETSC_COMM_WORLD, composite, &system));
  PetscCall(VecDuplicate(system.b, &x));
  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetOperators(ksp, system.A, system.A));
  PetscCall(KSPSetType(ksp, KSPCG));
  PetscCall(KSPSetTolerances(ksp, 2e-5, PETSC_DEFAULT, PETSC_DEFAULT, most));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCFMM));
  PetscCall(KSPConvergedDefaultCreate(&own.context));
  PetscCall(KSPSetConvergenceTest(ksp, CountingTest, &own, NULL));
  PetscCall(KSPSetUp(ksp));
  PetscCall(CountApplies(&before));
  PetscCall((transpose ? KSPSolveTranspose : KSPSolve)(ksp, system.b, x));
  PetscCall(CountApplies(&after));
  Expect(ksp->converged == CountingTest && ksp->cnvP == &own && ksp->rtol == 2e-5 && ksp->max_it == most, "The KSP has been changed");
  Expect(own.calls == ksp->its + 1 && own.passed, "The user's test was called %d times in %d iterations", (int)own.calls, (int)ksp->its);
  PetscCall(CompositeCompareWithLU(&system, transpose, x, &outcome));
  Expect(ksp->reason < 0 || outcome.error < 1e-3, "A convergence is %g from LU", (double)outcome.error);
  PetscCall(ViewHolds((PetscObject)ksp, verdict ? verdict : "last solve", &shown));
  Expect(shown == (verdict != NULL), "The view does not give the verdict \"%s\" after %d iterations", verdict ? verdict : "",
         (int)ksp->its);
  Expect(verdict || (own.passed == 1 && after - before == ksp->its + 1), "A solve that is vouched for has paid");
  *first = own.first;
  PetscCall(KSPConvergedDefaultDestroy(PETSC_VERSION_LT(3, 24, 0) ? own.context : (void *)&own.context));
  PetscCall(KSPDestroy(&ksp));
  PetscCall(VecDestroy(&x));
  PetscCall(CompositeSystemReset(&system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Newton's method asks for little, and needs a step that lowers the residual. */
static PetscErrorCode CheckLoose(void)
{
  CompositeSystem system;
  Outcome         outcome;

  PetscFunctionBeginUser;
  PetscCall(CompositeAssemble(PETSC_COMM_WORLD,
                              &(Composite){{48, 48, 1}, 0, "DDDD", BALLS, 1, 0, 0.25, 1e3, .stretch = 3, .source = UNIT_SOURCE}, &system));
  PetscCall(CompositeSolve(&system, "-ksp_rtol 0.3", &outcome));
  Expect(outcome.reason > 0 && outcome.iterations <= 3 && outcome.residual < 0.55, "A loose solve leaves a residual of %g",
         (double)outcome.residual);
  PetscCall(CompositeSystemReset(&system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunTest(void)
{
  const Composite mild  = {{40, 40, 1}, 0, "DDDD", .ripple = 0.8},
                  disc  = {{48, 48, 1}, 0, "DDDD", BALLS, 1, 0, 0.2, 1e6, .ripple = 0.8, .stretch = 30};
  const Composite rough = {{48, 48, 1}, 0, "DDDD", TILES, 12, 6, 0.07, 1e9, .noise = 0.01, .source = INLET};
  PetscInt        first = 0;
  PetscBool       print = PETSC_FALSE;

  PetscFunctionBeginUser;
  PetscCall(PetscLogDefaultBegin());
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-print", &print, NULL));
  for (PetscInt c = 0; c < LENGTH(cases); c++) PetscCall(CheckCase(&cases[c], cases[c].options, print));
  PetscCall(CheckMethods(print));
  PetscCall(CheckLoose());
  PetscCall(CheckOwnTest(&mild, 100, PETSC_FALSE, NULL, &first));
  PetscCall(CheckOwnTest(&disc, 1000, PETSC_FALSE, "  confirmed", &first));
  PetscCall(CheckOwnTest(&disc, 1000, PETSC_TRUE, "  confirmed", &first));
  PetscCall(CheckOwnTest(&rough, 1000, PETSC_FALSE, "  confirmed", &first));
  PetscCall(CheckOwnTest(&rough, first, PETSC_FALSE, "not confirmed", &first));
  PetscFunctionReturn(PETSC_SUCCESS);
}
