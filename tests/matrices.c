/* Iteration counts on the matrices that people assemble, in 2D and 3D, on a smaller grid and a larger.
   -only <name> picks cases, -sizes <n,n,n,n> sets the grids (two in 2D, two in 3D), and -print lists the counts. */
#include "support/problem.h"
#include "pc/pcfmm.h" // DEBUG

typedef struct {
  PetscInt  most; /* iterations */
  Operator  op;
  PetscBool nullSpace;
  PetscInt  thickness; /* of a slab, in nodes */
} Case;

static const Case cases[] = {
  {.most = 5, .op = {"dirichlet", "D"}},
  {.most = 5, .op = {"dirichlet, columns kept", "D", VERTEX_CENTRED, .keepColumns = PETSC_TRUE}},
  {.most = 5, .op = {"eliminated", "E", VERTEX_CENTRED}},
  {.most = 5, .op = {"eliminated, cell-centred", "E", CELL_CENTRED}},
  {.most = 5, .op = {"mixed", "DNRNNE"}},
  {.most = 5, .op = {"mixed, cell-centred", "NENNRN", CELL_CENTRED}},
  {.most = 5, .op = {"robin", "R", VERTEX_CENTRED}},
  {.most = 5, .op = {"channel", "PPDNPP"}},
  {.most = 5, .op = {"ghost cells", "G", CELL_CENTRED}},
  {.most = 5, .op = {"ghost cells, mixed", "GHHHPP", CELL_CENTRED}},
  {.most = 5, .op = {"singular neumann", "N"}},
  {.most = 5, .op = {"singular neumann, null space", "N", CELL_CENTRED}, .nullSpace = PETSC_TRUE},
  {.most = 5, .op = {"singular periodic", "P", VERTEX_CENTRED}},
  {.most = 5, .op = {"singular periodic, null space", "P"}, .nullSpace = PETSC_TRUE},
  {.most = 5, .op = {"singular channel", "PPNNPP", CELL_CENTRED}},
  {.most = 5, .op = {"singular ghost cells", "H", CELL_CENTRED}},
  {.most = 5, .op = {"singular obstacles", "N", CELL_CENTRED, .solid = Holes, .parameter = {0, 3}, .insulated = PETSC_TRUE}},
  {.most = 5, .op = {"singular, two chambers", "N", CELL_CENTRED, .solid = Wall, .insulated = PETSC_TRUE}},
  {.most = 5, .op = {"singular, one chamber of two", "ENNNNN", CELL_CENTRED, .solid = Wall, .insulated = PETSC_TRUE}},
  {.most = 5, .op = {"pinned row", "N", CELL_CENTRED, .pin = PIN_ROW}},
  {.most = 5, .op = {"pinned row and column", "N", .pin = PIN_ROW_AND_COLUMN}},
  {.most = 5, .op = {"pinned periodic", "P", VERTEX_CENTRED, .pin = PIN_ROW_AND_COLUMN}},
  {.most = 5, .op = {"shape L", "D", .solid = LShape}},
  {.most = 5, .op = {"shape disc", "D", VERTEX_CENTRED, .solid = Disc, .keepColumns = PETSC_TRUE}},
  {.most = 5, .op = {"shape holes", "N", VERTEX_CENTRED, .solid = Holes, .parameter = {0, 5}}},
  {.most = 5, .op = {"shape obstacles", "NENNNN", CELL_CENTRED, .solid = Holes, .parameter = {0, 4}, .insulated = PETSC_TRUE}},
  {.most = 5, .op = {"scale negative", "DN", .scale = -1e7, .wallScale = -1}},
  {.most = 5, .op = {"scale tiny, walls positive", "D", VERTEX_CENTRED, .scale = -1e-6, .keepColumns = PETSC_TRUE}},
  {.most = 5, .op = {"scale large, ghost cells", "GH", CELL_CENTRED, .scale = -1e5}},
  {.most = 5, .op = {"spacings 10:1", "DN", VERTEX_CENTRED, {1, 10, 1}}},
  {.most = 5, .op = {"spacings 1:10", "D", VERTEX_CENTRED, {10, 1, 10}}},
  {.most = 5, .op = {"spacings 10:1, Q1", "D", Q1, {1, 10, 3}}},
  {.most = 5, .op = {"spacings 10:1, singular", "N", CELL_CENTRED, {10, 1, 1}}},
  {.most = 5, .op = {"slab", "D"}, .thickness = 4},
  {.most = 5, .op = {"slab, neumann", "DDNNNN", CELL_CENTRED}, .thickness = 3},
  {.most = 5, .op = {"slab, two nodes", "DNNNNN", VERTEX_CENTRED}, .thickness = 2},
  {.most = 5, .op = {"shift tiny", "N", VERTEX_CENTRED, .shift = 1e-6}},
  {.most = 5, .op = {"shift small", "P", .shift = 0.1}},
  {.most = 5, .op = {"shift moderate", "DN", .shift = 1e3}},
  {.most = 5, .op = {"shift dominant", "N", CELL_CENTRED, .shift = 1e7}},
  {.most = 5, .op = {"shift dominant, Q1", "D", .shift = 1e9}},
  {.most = 6, .op = {"variable PV 1", "D", .coefficient = Sinusoid, .parameter = {0.25, 1, 1}}},
  {.most = 6, .op = {"variable PV 4", "D", .coefficient = Sinusoid, .parameter = {0.25, 4, 2}}},
  {.most = 6, .op = {"variable PV 2", "D", .coefficient = Sinusoid, .parameter = {0.25, 2, 2}}},
{.most = 6, .op = {"variable PV 44", "D", .coefficient = Sinusoid, .parameter = {0.25, 4, 4}}},
{.most = 6, .op = {"variable PV 8", "D", .coefficient = Sinusoid, .parameter = {0.25, 8, 8}}},
{.most = 6, .op = {"variable PV 116", "D", .coefficient = Sinusoid, .parameter = {0.25, 1, 16}}},
{.most = 6, .op = {"variable PV 16", "D", .coefficient = Sinusoid, .parameter = {0.25, 16, 16}}},
  {.most = 12, .op = {"variable smooth", "D", .coefficient = SmoothContrast, .parameter = {1e3}}},
  {.most = 12, .op = {"variable smooth, inverse", "D", CELL_CENTRED, .coefficient = SmoothContrast, .parameter = {1e-3}}},
  {.most = 12, .op = {"variable smooth, singular", "N", CELL_CENTRED, .coefficient = SmoothContrast, .parameter = {1e3}}},
  {.most = 8, .op = {"variable jump up", "D", .coefficient = Jump, .parameter = {1e3}}},
  {.most = 8, .op = {"variable jump down", "D", .coefficient = Jump, .parameter = {1e-3}}},
  {.most = 8, .op = {"variable jump up, singular", "N", CELL_CENTRED, .coefficient = Jump, .parameter = {1e3}}},
  {.most = 8, .op = {"variable jump down, singular", "N", CELL_CENTRED, .coefficient = Jump, .parameter = {1e-3}}},
  {.most = 30, .op = {"variable jump 1e6", "D", VERTEX_CENTRED, .coefficient = Jump, .parameter = {1e6}}},
  {.most = 30, .op = {"variable jump 1e-6", "D", CELL_CENTRED, .coefficient = Jump, .parameter = {1e-6}}},
  {.most = 22, .op = {"variable stretched", "D", VERTEX_CENTRED, .stretch = 2}},
  {.most = 22, .op = {"variable stretched, Q1", "D", .stretch = 2}},
  {.most = 300, .op = {"variable rough", "DN", CELL_CENTRED, .coefficient = Rough, .parameter = {1e3}}},
};

static PetscErrorCode Check(const Case *c, PetscInt dim, PetscInt n, PetscInt seed, PetscBool print)
{
  Problem  problem = {{n, n + 3, dim == 3 ? n - 2 : 1}, 1, &c->op, (Attachment)(seed % 3), c->nullSpace, (PetscBool)(seed % 2 == 0 && strncmp(c->op.name, "singular", 8) && !strstr(c->op.name, ", singular")), NULL};
  System   system;
  PetscInt iterations = 0;

  PetscFunctionBeginUser;
  if (c->thickness) problem.n[dim - 1] = c->thickness;
  PetscCall(SystemCreate(&problem, seed, &system));
  if (print) { // DEBUG
    PetscLogDouble t0, t1; PetscErrorCode e; PC pc;
    PetscPushErrorHandler(PetscReturnErrorHandler, NULL);
    PetscTime(&t0); e = SystemSolve(&system, &iterations); PetscTime(&t1); PetscPopErrorHandler();
    KSPGetPC(system.ksp, &pc); PC_FMM *f = pc->data; BEMEquation *q = !strcmp(((PetscObject)pc)->type_name,"fmm") && f->ready ? f->block[0].equation : NULL;
    PetscPrintf(PETSC_COMM_WORLD, " | %3d%s %4d %5.0f", (int)iterations, e ? "E" : iterations > c->most ? "!" : " ", q ? (int)q->iterations : -1, 1e3*(t1-t0));
    PetscCall(SystemDestroy(&system)); return 0;
  }
  PetscCall(SystemSolve(&system, &iterations));
  if (print) PetscCall(PetscPrintf(PETSC_COMM_WORLD, " %3" PetscInt_FMT, iterations));
  Expect(iterations <= c->most, "%s, %" PetscInt_FMT "D, side %" PetscInt_FMT ": %" PetscInt_FMT " iterations", c->op.name, dim, n, iterations);
  PetscCall(SystemDestroy(&system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunTest(void)
{
  PetscInt  side[4] = {47, 200, 17, 34}, sides = 4;
  char      only[64] = "";
  PetscBool print    = PETSC_FALSE;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetIntArray(NULL, NULL, "-sizes", side, &sides, NULL));
  PetscCall(PetscOptionsGetString(NULL, NULL, "-only", only, sizeof(only), NULL));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-print", &print, NULL));
  for (PetscInt c = 0; c < LENGTH(cases); c++) {
    if (!strstr(cases[c].op.name, only)) continue;
    if (print) PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%-30s", cases[c].op.name));
    for (PetscInt run = 0; run < 8; run++)
      if (side[run / 2]) PetscCall(Check(&cases[c], 2 + run / 4, side[run / 2], run, print));
    if (print) PetscCall(PetscPrintf(PETSC_COMM_WORLD, "\n"));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
