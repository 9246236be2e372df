/* Real Helmholtz problems, in any PETSc: sweeps over the wavenumber, the resonances of holes, and what must be refused. */
#include "support/problem.h"

/* Nodes 21 to 43 of 65, along each axis. */
static double Block(PetscInt dim, const double x[3], PETSC_UNUSED const double parameter[3])
{
  return 11.5 / 64 - fmax(fmax(fabs(x[0] - 0.5), fabs(x[1] - 0.5)), dim == 3 ? fabs(x[2] - 0.5) : 0);
}

/* An eigenvalue of the five-point Laplacian on a square of so many spacings. */
static double Eigenvalue(PetscInt p, PetscInt q, double spacings, double h)
{
  return 4 / (h * h) * (PetscSqr(sin(M_PI * (double)p / (2 * spacings))) + PetscSqr(sin(M_PI * (double)q / (2 * spacings))));
}

static PetscErrorCode Check(Operator op, PetscInt dim, PetscInt n, double k2, PetscInt most)
{
  System    system;
  PetscInt  iterations = 0;
  PetscReal difference = 0;

  PetscFunctionBeginUser;
  op.shift = -k2;
  PetscCall(SystemCreate(&(Problem){.n = {n, n, dim == 3 ? n : 1}, 1, &op}, 1, &system));
  PetscCall(SystemSolve(&system, &iterations));
  Expect(iterations <= most, "%s at k = %g: %" PetscInt_FMT " iterations", op.name, sqrt(k2), iterations);
  PetscCall(KSPSetTolerances(system.ksp, 1e-11, 0, PETSC_DEFAULT, PETSC_DEFAULT));
  PetscCall(KSPSolve(system.ksp, system.b, system.x));
  PetscCall(SystemCompareWithLU(&system, &difference));
  Expect(difference < 1e-6, "%s at k = %g differs from LU by %g", op.name, sqrt(k2), (double)difference);
  PetscCall(SystemDestroy(&system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckSweep(PetscInt steps)
{
  const Operator op[] = {{.name = "cavity", "D"},
                         {.name = "mixed walls", "NDPP", VERTEX_CENTRED, .scale = -3, .keepColumns = PETSC_TRUE},
                         {.name = "soft holes", "D", .solid = Holes, .parameter = {0, 2}},
                         {.name = "hard holes", "N", CELL_CENTRED, .solid = Holes, .parameter = {0, 2}, .insulated = PETSC_TRUE}};

  PetscFunctionBeginUser;
  for (PetscInt s = 0; s < steps * LENGTH(op); s++)
    PetscCall(Check(op[s % LENGTH(op)], 2, 49, PetscSqr(0.5 + 35 * (double)s / (double)(steps * LENGTH(op))), 3));
  for (PetscInt o = 0; o < LENGTH(op); o++) PetscCall(Check(op[o], 3, 15, PetscSqr(8 + (double)o), 4));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A plain single layer is singular at the eigenvalues of a hole. A soft hole ends at its outer nodes, a hard one at the nodes outside. */
static PetscErrorCode CheckHoleResonances(void)
{
  PetscFunctionBeginUser;
  for (PetscInt p = 1; p <= 3; p++) {
    PetscCall(Check((Operator){.name = "soft block", "D", VERTEX_CENTRED, .solid = Block}, 2, 65, Eigenvalue(p, 1, 22, 1.0 / 64), 3));
    PetscCall(Check((Operator){.name = "hard block", "D", CELL_CENTRED, .solid = Block, .insulated = PETSC_TRUE}, 2, 65,
                    Eigenvalue(p, 2, 24, 1.0 / 64), 3));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckRefused(PetscInt nx, PetscInt ny, double k2, const char cause[])
{
  const Operator op = {.name = "refused", "D", VERTEX_CENTRED, .shift = -k2};
  System         system;
  PC             pc;

  PetscFunctionBeginUser;
  PetscCall(SystemCreate(&(Problem){.n = {nx, ny, 1}, 1, &op}, 1, &system));
  PetscCall(KSPGetPC(system.ksp, &pc));
  ExpectError(PCSetUp(pc), cause);
  PetscCall(SystemDestroy(&system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunTest(void)
{
  PetscInt steps = 20;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-steps", &steps, NULL));
  PetscCall(CheckSweep(steps));
  PetscCall(CheckHoleResonances());
  PetscCall(CheckRefused(33, 33, PetscSqr(1.8 * 32), "too coarse"));
  PetscCall(CheckRefused(33, 33, PetscSqr(2.4 * 32), "too coarse"));
  PetscCall(CheckRefused(2001, 9, PetscSqr(2000.0), "wavelengths across"));
  PetscFunctionReturn(PETSC_SUCCESS);
}
