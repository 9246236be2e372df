/* Iteration counts on the matrices that people assemble, in 2D and 3D, on a smaller grid and a larger.
   -only <name> picks cases, -sizes <n,n,n,n> sets the grids (two in 2D, two in 3D), and -print lists the counts,
   negative for a solve that fails. */
#include "support/problem.h"

typedef struct {
  PetscInt  most; /* iterations */
  Operator  op;
  PetscBool nullSpace;
  PetscInt  thickness; /* of a slab, in nodes */
} Case;

static const Case cases[] = {
    {.most = 5, .op = {.name = "dirichlet", "D"}},
    {.most = 5, .op = {.name = "dirichlet, columns kept", "D", VERTEX_CENTRED, .keepColumns = PETSC_TRUE}},
    {.most = 5, .op = {.name = "eliminated", "E", VERTEX_CENTRED}},
    {.most = 5, .op = {.name = "eliminated, cell-centred", "E", CELL_CENTRED}},
    {.most = 5, .op = {.name = "mixed", "DNRNNE"}},
    {.most = 5, .op = {.name = "mixed, cell-centred", "NENNRN", CELL_CENTRED}},
    {.most = 5, .op = {.name = "robin", "R", VERTEX_CENTRED}},
    {.most = 5, .op = {.name = "channel", "PPDNPP"}},
    {.most = 5, .op = {.name = "ghost cells", "G", CELL_CENTRED}},
    {.most = 6, .op = {.name = "ghost cells, mixed", "GHHHPP", CELL_CENTRED}},
    {.most = 5, .op = {.name = "singular neumann", "N"}},
    {.most = 5, .op = {.name = "singular neumann, null space", "N", CELL_CENTRED}, .nullSpace = PETSC_TRUE},
    {.most = 5, .op = {.name = "singular periodic", "P", VERTEX_CENTRED}},
    {.most = 5, .op = {.name = "singular periodic, null space", "P"}, .nullSpace = PETSC_TRUE},
    {.most = 5, .op = {.name = "singular channel", "PPNNPP", CELL_CENTRED}},
    {.most = 5, .op = {.name = "singular ghost cells", "H", CELL_CENTRED}},
    {.most = 5, .op = {.name = "singular obstacles", "N", CELL_CENTRED, .solid = Holes, .parameter = {0, 3}, .insulated = PETSC_TRUE}},
    {.most = 5, .op = {.name = "singular, two chambers", "N", CELL_CENTRED, .solid = Wall, .insulated = PETSC_TRUE}},
    {.most = 5, .op = {.name = "singular, one chamber of two", "ENNNNN", CELL_CENTRED, .solid = Wall, .insulated = PETSC_TRUE}},
    {.most = 5, .op = {.name = "pinned row", "N", CELL_CENTRED, .pin = PIN_ROW}},
    {.most = 6, .op = {.name = "pinned row and column", "N", .pin = PIN_ROW_AND_COLUMN}},
    {.most = 6, .op = {.name = "pinned periodic", "P", VERTEX_CENTRED, .pin = PIN_ROW_AND_COLUMN}},
    {.most = 5, .op = {.name = "shape L", "D", .solid = LShape}},
    {.most = 5, .op = {.name = "shape disc", "D", VERTEX_CENTRED, .solid = Disc, .keepColumns = PETSC_TRUE}},
    {.most = 5, .op = {.name = "shape holes", "N", VERTEX_CENTRED, .solid = Holes, .parameter = {0, 5}}},
    {.most = 5, .op = {.name = "shape obstacles", "NENNNN", CELL_CENTRED, .solid = Holes, .parameter = {0, 4}, .insulated = PETSC_TRUE}},
    {.most = 5, .op = {.name = "scale negative", "DN", .scale = -1e7, .wallScale = -1}},
    {.most = 5, .op = {.name = "scale tiny, walls positive", "D", VERTEX_CENTRED, .scale = -1e-6, .keepColumns = PETSC_TRUE}},
    {.most = 5, .op = {.name = "scale large, ghost cells", "GH", CELL_CENTRED, .scale = -1e5}},
    {.most = 5, .op = {.name = "spacings 10:1", "DN", VERTEX_CENTRED, .spacing = {1, 10, 1}}},
    {.most = 5, .op = {.name = "spacings 1:10", "D", VERTEX_CENTRED, .spacing = {10, 1, 10}}},
    {.most = 5, .op = {.name = "spacings 10:1, Q1", "D", Q1, .spacing = {1, 10, 3}}},
    {.most = 5, .op = {.name = "spacings 10:1, singular", "N", CELL_CENTRED, .spacing = {10, 1, 1}}},
    {.most = 5, .op = {.name = "slab", "D"}, .thickness = 4},
    {.most = 5, .op = {.name = "slab, neumann", "DDNNNN", CELL_CENTRED}, .thickness = 3},
    {.most = 5, .op = {.name = "slab, two nodes", "DNNNNN", VERTEX_CENTRED}, .thickness = 2},
    {.most = 5, .op = {.name = "shift tiny", "N", VERTEX_CENTRED, .shift = 1e-6}},
    {.most = 5, .op = {.name = "shift tiny, two chambers", "N", CELL_CENTRED, .shift = 1e-3, .solid = Wall, .insulated = PETSC_TRUE}},
    {.most = 5,
     .op   = {.name = "shift tiny, one chamber of two", "ENNNNN", CELL_CENTRED, .shift = 1e-3, .solid = Wall, .insulated = PETSC_TRUE}},
    {.most = 5, .op = {.name = "shift small", "P", .shift = 0.1}},
    {.most = 4, .op = {.name = "shift moderate", "DN", .shift = 1e3}},
    {.most = 4, .op = {.name = "shift dominant", "N", CELL_CENTRED, .shift = 1e7}},
    {.most = 5, .op = {.name = "shift dominant, Q1", "D", .shift = 1e9}},
    {.most = 6, .op = {.name = "variable PV 1, 1", "D", .coefficient = Sinusoid, .parameter = {0.25, 1, 1}}},
    {.most = 6, .op = {.name = "variable PV 4, 16", "D", .coefficient = Sinusoid, .parameter = {0.0625, 4, 16}}},
    {.most = 8, .op = {.name = "variable PV 2, 2", "D", .coefficient = Sinusoid, .parameter = {0.25, 2, 2}}},
    {.most = 8, .op = {.name = "variable PV 4, 4", "D", .coefficient = Sinusoid, .parameter = {0.25, 4, 4}}},
    {.most = 9, .op = {.name = "variable PV 16, 16", "D", .coefficient = Sinusoid, .parameter = {0.25, 16, 16}}},
    {.most = 11, .op = {.name = "variable smooth", "D", .coefficient = SmoothContrast, .parameter = {1e3}}},
    {.most = 12, .op = {.name = "variable smooth, inverse", "D", CELL_CENTRED, .coefficient = SmoothContrast, .parameter = {1e-3}}},
    {.most = 10, .op = {.name = "variable smooth, singular", "N", CELL_CENTRED, .coefficient = SmoothContrast, .parameter = {1e3}}},
    {.most = 6, .op = {.name = "variable smooth slope", "D", .coefficient = Slope, .parameter = {1e3}}},
    {.most = 5, .op = {.name = "variable smooth slope, singular", "N", CELL_CENTRED, .coefficient = Slope, .parameter = {1e3}}},
    {.most = 5, .op = {.name = "variable smooth slope, ghost cells", "GH", CELL_CENTRED, .coefficient = Slope, .parameter = {1e3}}},
    {.most = 17, .op = {.name = "variable smooth, ghost cells", "G", CELL_CENTRED, .coefficient = SmoothContrast, .parameter = {1e3}}},
    {.most = 12,
     .op   = {.name = "variable smooth peak", "D", VERTEX_CENTRED, .coefficient = Peak, .parameter = {1e3, 1}, .keepColumns = PETSC_TRUE}},
    {.most = 13, .op = {.name = "variable smooth pit", "N", CELL_CENTRED, .coefficient = Peak, .parameter = {1e3, -1}}},
    {.most = 15, .op = {.name = "variable smooth hills", "E", CELL_CENTRED, .coefficient = Hills, .parameter = {1e3, 2}}},
    {.most = 12, .op = {.name = "variable smooth hills, periodic", "P", .coefficient = Hills, .parameter = {1e3, 2}}},
    {.most = 32, .op = {.name = "variable smooth hills, holes", "DN", .coefficient = Hills, .solid = Holes, .parameter = {1e3, 2}}},
    {.most = 25, .op = {.name = "variable sharp hills", "N", CELL_CENTRED, .coefficient = Hills, .parameter = {1e3, 4}}},
    {.most = 5, .op = {.name = "variable jump up", "D", .coefficient = Jump, .parameter = {1e3}}},
    {.most = 6, .op = {.name = "variable jump down", "D", .coefficient = Jump, .parameter = {1e-3}}},
    {.most = 5, .op = {.name = "variable jump up, singular", "N", CELL_CENTRED, .coefficient = Jump, .parameter = {1e3}}},
    {.most = 5, .op = {.name = "variable jump down, singular", "N", CELL_CENTRED, .coefficient = Jump, .parameter = {1e-3}}},
    {.most = 17, .op = {.name = "variable jump 1e6", "D", VERTEX_CENTRED, .coefficient = Jump, .parameter = {1e6}}},
    {.most = 13, .op = {.name = "variable jump 1e-6", "D", CELL_CENTRED, .coefficient = Jump, .parameter = {1e-6}}},
    {.most = 5, .op = {.name = "stretched dirichlet", "D", VERTEX_CENTRED, .stretch = 2}},
    {.most = 5, .op = {.name = "stretched 2000:1", "DN", VERTEX_CENTRED, .stretch = 4.5}},
    {.most = 5, .op = {.name = "stretched Q1", "D", .stretch = 2}},
    {.most = 9, .op = {.name = "stretched Q1, mixed", "DNRNNE", .stretch = 2}},
    {.most = 5, .op = {.name = "stretched Q1, shift", "N", .shift = 1e3, .stretch = 2}},
    {.most = 5, .op = {.name = "stretched columns kept", "D", VERTEX_CENTRED, .keepColumns = PETSC_TRUE, .stretch = 2}},
    {.most = 5, .op = {.name = "stretched robin", "R", CELL_CENTRED, .stretch = 2}},
    {.most = 5, .op = {.name = "stretched over volumes", "EN", CELL_CENTRED, .pointwise = PETSC_TRUE, .stretch = 2}},
    {.most = 5, .op = {.name = "stretched negative", "DN", VERTEX_CENTRED, .scale = -1e7, .wallScale = -1, .stretch = 2}},
    {.most = 5, .op = {.name = "stretched shift", "N", CELL_CENTRED, .shift = 1e3, .stretch = 2}},
    {.most = 5, .op = {.name = "stretched shift tiny", "N", CELL_CENTRED, .shift = 1e-4, .stretch = 2}},
    {.most = 5, .op = {.name = "stretched shift negative", "E", CELL_CENTRED, .shift = -12, .stretch = 2}},
    {.most = 5, .op = {.name = "stretched singular", "N", CELL_CENTRED, .stretch = 2}},
    {.most = 5, .op = {.name = "stretched pinned row", "N", CELL_CENTRED, .pin = PIN_ROW, .stretch = 2}},
    {.most = 5, .op = {.name = "stretched pinned row and column", "N", .pin = PIN_ROW_AND_COLUMN, .stretch = 2}},
    {.most = 5, .op = {.name = "stretched ghost cells", "GHHG", CELL_CENTRED, .stretch = 2}},
    {.most = 5, .op = {.name = "stretched penalty", "BN", VERTEX_CENTRED, .penalty = 1e9, .stretch = 2}},
    {.most = 5, .op = {.name = "stretched layers", "DN", .coefficient = Layers, .parameter = {1e4}, .stretch = 2}},
    {.most = 5, .op = {.name = "stretched axisymmetric", "NDDD", VERTEX_CENTRED, .coefficient = Radial, .stretch = 2}},
    {.most = 11, .op = {.name = "stretched obstacle", "NENNNN", CELL_CENTRED, .solid = Ball, .insulated = PETSC_TRUE, .stretch = 2}},
    {.most = 12,
     .op   = {.name = "stretched obstacles, singular",
              "N",
              CELL_CENTRED,
              .solid     = Holes,
              .parameter = {0, 3},
              .insulated = PETSC_TRUE,
              .stretch   = 2}},
    {.most = 5, .op = {.name = "stretched electrode", "N", CELL_CENTRED, .solid = Ball, .stretch = 2}},
    {.most = 5,
     .op   = {.name = "stretched electrodes, Q1", "DN", .solid = Holes, .parameter = {0, 3}, .keepColumns = PETSC_TRUE, .stretch = 2}},
    {.most = 6, .op = {.name = "stretched jump up", "D", VERTEX_CENTRED, .coefficient = Jump, .parameter = {1e3}, .stretch = 2}},
    {.most = 5, .op = {.name = "stretched jump down", "D", .coefficient = Jump, .parameter = {1e-3}, .stretch = 2}},
    {.most = 5, .op = {.name = "stretched jump up, singular", "N", CELL_CENTRED, .coefficient = Jump, .parameter = {1e3}, .stretch = 2}},
    {.most = 5, .op = {.name = "stretched jump down, singular", "N", CELL_CENTRED, .coefficient = Jump, .parameter = {1e-3}, .stretch = 2}},
    {.most = 15, .op = {.name = "stretched smooth", "D", CELL_CENTRED, .coefficient = Hills, .parameter = {1e3, 2}, .stretch = 2}},
    {.most = 5, .op = {.name = "layers", "E", CELL_CENTRED, .coefficient = Layers, .parameter = {1e4}}},
    {.most = 5, .op = {.name = "layers, periodic", "PPNNPP", CELL_CENTRED, .coefficient = Layers, .parameter = {1e4}}},
    {.most = 5,
     .op   = {.name = "layers, periodic, electrodes", "PPNNPP", CELL_CENTRED, .coefficient = Layers, .solid = Ball, .parameter = {1e2}}},
    {.most = 5, .op = {.name = "spacings 1e4:1", "DN", VERTEX_CENTRED, .spacing = {1, 1e4, 1}}},
    {.most = 5, .op = {.name = "spacings 1:1e3, singular", "N", CELL_CENTRED, .spacing = {1e3, 1, 1e3}}},
    {.most = 23,
     .op   = {.name = "variable smooth, shift", "RERD", VERTEX_CENTRED, .shift = 1e3, .coefficient = Hills, .parameter = {1e-3, 2}}},
    {.most = 15,
     .op   = {.name = "variable smooth, pinned", "N", CELL_CENTRED, PIN_ROW_AND_COLUMN, .coefficient = Hills, .parameter = {1e3, 2}}},
    {.most = 15,
     .op   = {.name = "variable smooth, shift tiny", "N", CELL_CENTRED, .shift = 1e-5, .coefficient = Hills, .parameter = {1e3, 2}}},
    {.most = 14, .op = {.name = "stretched jump 1e6", "D", VERTEX_CENTRED, .stretch = 1, .coefficient = Jump, .parameter = {1e6}}},
    {.most = 8, .op = {.name = "stretched smooth patch", "E", CELL_CENTRED, .stretch = 1, .coefficient = Peak, .parameter = {3, 1}}},
    {.most = 21, .op = {.name = "rotated", "D", .shear = 0.7}},
    {.most = 100, .op = {.name = "variable rough", "DN", CELL_CENTRED, .coefficient = Rough, .parameter = {1e3}}},
};

static PetscErrorCode Check(const Case *c, PetscInt dim, PetscInt n, PetscInt seed, PetscBool print)
{
  /* f = 1 has no solution, or none that rounding leaves a small residual, unless something holds the constants. */
  const PetscBool floats  = (PetscBool)(strspn(c->op.faces, "NPH") == strlen(c->op.faces) || (c->op.insulated && c->op.shift == 0));
  Problem         problem = {
              .n = {n, n + 3, dim == 3 ? n - 2 : 1}, 1, &c->op, (Attachment)(seed % 3), c->nullSpace, (PetscBool)(seed % 2 == 0 && !floats)};
  System   system;
  PetscInt iterations = 0;

  PetscFunctionBeginUser;
  if (c->thickness) problem.n[dim - 1] = c->thickness;
  PetscCall(SystemCreate(&problem, seed, &system));
  if (print) PetscCall(PetscPushErrorHandler(PetscReturnErrorHandler, NULL));
  if (print && SystemSolve(&system, &iterations)) iterations = -iterations;
  PetscCall(print ? PetscPopErrorHandler() : SystemSolve(&system, &iterations));
  if (print) PetscCall(PetscPrintf(PETSC_COMM_WORLD, " %3" PetscInt_FMT, iterations));
  else
    Expect(iterations <= c->most, "%s, %" PetscInt_FMT "D, side %" PetscInt_FMT ": %" PetscInt_FMT " iterations", c->op.name, dim, n,
           iterations);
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
    if (print) PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%-36s", cases[c].op.name));
    for (PetscInt run = 0; run < 8; run++)
      if (side[run / 2]) PetscCall(Check(&cases[c], 2 + run / 4, side[run / 2], run, print));
    if (print) PetscCall(PetscPrintf(PETSC_COMM_WORLD, "\n"));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
