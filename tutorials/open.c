static const char help[] = "Electrostatics in open space, on a grid with no walls: the field of a charged cloud, and then the charge that\n\
it and a battery put on two metal spheres.\n\
  -n 65               the nodes along each axis of the cube from -1 to 1\n\
  -mat_fmm_tol 1e-6\n\
  -cloud 1            the charge of the cloud\n\
  -voltage 1,-1       of the spheres; a single one leaves the second out\n\
  -vtk u.vts          writes the potential\n\n";

#include "report.h"
#include <petscdmda.h>

#define WIDTH  0.15 /* of the cloud, which is at the origin */
#define RADIUS 0.25 /* of the spheres, which are to either side of it along x */
#define OFFSET 0.65

typedef struct {
  PetscInt  n, spheres;
  PetscReal h, cloud, voltage[2];
  Mat       G;
  Vec       surface;      /* 1 on the nodes that may hold charge, and else 0 */
  Vec       f, exact, at; /* the cloud, its potential, and the voltage of the surface */
} Space;

/* Charge gathers on the nodes of a conductor that have a neighbour outside. */
static PetscBool IsOnSurface(const PetscReal x[3], PetscReal centre, PetscReal h)
{
  const PetscReal y[3] = {x[0] - centre, x[1], x[2]}, squares = y[0] * y[0] + y[1] * y[1] + y[2] * y[2];

  return (PetscBool)(squares <= RADIUS * RADIUS &&
                     squares + h * (2 * fmax(fabs(y[0]), fmax(fabs(y[1]), fabs(y[2]))) + h) > RADIUS * RADIUS);
}

static PetscErrorCode Describe(DM da, Space *space)
{
  const Vec     vec[4] = {space->f, space->exact, space->surface, space->at};
  PetscScalar  *entry[4];
  DMDALocalInfo info;

  PetscFunctionBeginUser;
  PetscCall(DMDAGetLocalInfo(da, &info));
  for (int v = 0; v < 4; v++) PetscCall(VecGetArrayWrite(vec[v], &entry[v]));
  for (PetscInt i = 0; i < info.xm * info.ym * info.zm; i++) {
    const PetscInt  node[3] = {info.xs + i % info.xm, info.ys + i / info.xm % info.ym, info.zs + i / info.xm / info.ym};
    const PetscReal x[3]    = {(PetscReal)node[0] * space->h - 1, (PetscReal)node[1] * space->h - 1, (PetscReal)node[2] * space->h - 1};
    const PetscReal r       = fmax(PetscSqrtReal(x[0] * x[0] + x[1] * x[1] + x[2] * x[2]), 1e-9);
    const PetscInt  side    = x[0] > 0;

    entry[0][i] = space->cloud * PetscExpReal(-PetscSqr(r / WIDTH)) / PetscPowReal(PETSC_PI * WIDTH * WIDTH, 1.5);
    entry[1][i] = space->cloud * erf(r / WIDTH) / (4 * PETSC_PI * r);
    entry[2][i] = side < space->spheres && IsOnSurface(x, side ? OFFSET : -OFFSET, space->h);
    entry[3][i] = space->voltage[side];
  }
  for (int v = 0; v < 4; v++) PetscCall(VecRestoreArrayWrite(vec[v], &entry[v]));
  PetscFunctionReturn(0);
}

/* The potential on the surface of charges on the surface. */
static PetscErrorCode MultiplyOnSurface(Mat K, Vec charge, Vec potential)
{
  Space *space;

  PetscFunctionBeginUser;
  PetscCall(MatShellGetContext(K, &space));
  PetscCall(MatMult(space->G, charge, potential));
  PetscCall(VecPointwiseMult(potential, potential, space->surface));
  PetscFunctionReturn(0);
}

/* On entry u is the potential of the cloud. The charges make up the rest of each voltage, and their matrix is symmetric and definite. */
static PetscErrorCode FindCharges(Space *space, Vec u, Vec charge)
{
  PetscInt           rows, iterations;
  KSPConvergedReason reason;
  Mat                K;
  KSP                ksp;

  PetscFunctionBeginUser;
  PetscCall(VecAXPY(space->at, -1, u));
  PetscCall(VecPointwiseMult(space->at, space->at, space->surface));
  PetscCall(VecGetLocalSize(u, &rows));
  PetscCall(MatCreateShell(PETSC_COMM_WORLD, rows, rows, PETSC_DETERMINE, PETSC_DETERMINE, space, &K));
  PetscCall(MatShellSetOperation(K, MATOP_MULT, (void (*)(void))MultiplyOnSurface));
  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetOperators(ksp, K, K));
  PetscCall(KSPSetType(ksp, KSPCG));
  PetscCall(KSPSetFromOptions(ksp));
  PetscCall(KSPSolve(ksp, space->at, charge));
  PetscCall(KSPGetIterationNumber(ksp, &iterations));
  PetscCall(KSPGetConvergedReason(ksp, &reason));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "iterations  %" PetscInt_FMT " (%s)\n", iterations, KSPConvergedReasons[reason]));
  PetscCall(KSPDestroy(&ksp));
  PetscCall(MatDestroy(&K));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  Space       space = {.n = 65, .spheres = 2, .cloud = 1, .voltage = {1, -1}};
  PetscScalar total;
  PetscBool   set;
  DM          da;
  Vec         u, charge, *all[] = {&space.f, &space.exact, &space.surface, &space.at, &u, &charge};

  PetscFunctionBeginUser;
  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-n", &space.n, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-cloud", &space.cloud, NULL));
  PetscCall(PetscOptionsGetRealArray(NULL, NULL, "-voltage", space.voltage, &space.spheres, &set));
  if (!set) space.spheres = 2;
  space.h = 2 / (PetscReal)(space.n - 1);
  PetscCall(DMDACreate3d(PETSC_COMM_WORLD, DM_BOUNDARY_NONE, DM_BOUNDARY_NONE, DM_BOUNDARY_NONE, DMDA_STENCIL_STAR, space.n, space.n,
                         space.n, PETSC_DECIDE, PETSC_DECIDE, PETSC_DECIDE, 1, 1, NULL, NULL, NULL, &da));
  PetscCall(DMSetUp(da));
  PetscCall(DMDASetUniformCoordinates(da, -1, 1, -1, 1, -1, 1));
  for (int v = 0; v < 6; v++) PetscCall(DMCreateGlobalVector(da, all[v]));
  PetscCall(Describe(da, &space));

  PetscCall(MatCreateFMMGrid(da, MAT_FMM_LAPLACE, 0, &space.G));
  PetscCall(MatSetFromOptions(space.G));
  PetscCall(MatMult(space.G, space.f, u));
  PetscCall(ReportError(u, space.exact));

  PetscCall(FindCharges(&space, u, charge));
  PetscCall(VecSum(charge, &total));
  PetscCall(
      PetscPrintf(PETSC_COMM_WORLD, "charge      %.5f on the spheres\n", (double)(PetscRealPart(total) * space.h * space.h * space.h)));
  PetscCall(VecAXPY(space.f, 1, charge));
  PetscCall(MatMult(space.G, space.f, u));
  PetscCall(WriteOnRequest(u));

  for (int v = 0; v < 6; v++) PetscCall(VecDestroy(all[v]));
  PetscCall(MatDestroy(&space.G));
  PetscCall(DMDestroy(&da));
  PetscCall(PetscFinalize());
  return 0;
}
