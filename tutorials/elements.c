static const char help[] =
    "Solves Q2-Q1 Stokes flow on a DMDA, driven by a force that varies along x; or Poisson's equation in any degree.\n\
  -cells 32,32             along each axis; their number is the dimension\n\
  -pressure continuous     or discontinuous; or none, for Poisson's equation\n\
  -degree 2                of Poisson's elements; -equispaced spaces their nodes equally\n\
  -simplices               in place of quadrilaterals or hexahedra\n\
  -sides DDDN              u = 0, or no flux\n\
  -stretch 0               the last cell along an axis is wider than the first by this share\n\
  -block held              amid the box; or empty, or material with a -contrast\n\
  -numbering dmda          or natural or shuffled, with no DM; -removed leaves out the held unknowns\n\
  -coordinates             calls PCSetCoordinates()\n\n";

#include "lagrange.h"
#include "report.h"

static PetscErrorCode ReadProblem(Lagrange *problem)
{
  const char *const pressures[] = {"none", "continuous", "discontinuous"}, *const blocks[] = {"none", "held", "empty", "material"};
  const char *const numberings[] = {"natural", "shuffled", "dmda"};
  PetscInt          pressure = CONTINUOUS, block = NO_BLOCK, numbering = DMDA_ORDER;
  PetscBool         set;

  PetscFunctionBeginUser;
  *problem = (Lagrange){3, 2, {32, 32, 32}, .contrast = 100};
  PetscCall(PetscOptionsGetIntArray(NULL, NULL, "-cells", problem->cells, &problem->dim, &set));
  if (!set) problem->dim = 2;
  PetscCall(PetscOptionsGetEList(NULL, NULL, "-pressure", pressures, 3, &pressure, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-degree", &problem->degree, NULL));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-equispaced", &problem->equispaced, NULL));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-simplices", &problem->simplices, NULL));
  PetscCall(PetscOptionsGetString(NULL, NULL, "-sides", problem->sides, sizeof(problem->sides), NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-stretch", &problem->stretch, NULL));
  PetscCall(PetscOptionsGetEList(NULL, NULL, "-block", blocks, 4, &block, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-contrast", &problem->contrast, NULL));
  PetscCall(PetscOptionsGetEList(NULL, NULL, "-numbering", numberings, 3, &numbering, NULL));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-removed", &problem->removed, NULL));
  problem->pressure  = (PressureKind)pressure;
  problem->block     = (BlockKind)block;
  problem->numbering = (NumberingKind)numbering;
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  Lagrange       problem;
  LagrangeSystem system;
  PetscBool      coordinates = PETSC_FALSE;
  PetscInt       rows;
  Vec            x;
  KSP            ksp;
  PC             pc;

  PetscFunctionBeginUser;
  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(PetscFMMInitializePackage());
  PetscCall(ReadProblem(&problem));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-coordinates", &coordinates, NULL));
  PetscCall(LagrangeAssemble(&problem, &system));
  PetscCall(system.dm ? DMCreateGlobalVector(system.dm, &x) : VecDuplicate(system.b, &x));

  PetscCall(CreateSolver(system.dm, system.A, system.P, problem.pressure ? KSPMINRES : KSPCG, &ksp));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(VecGetLocalSize(x, &rows));
  if (coordinates) PetscCall(PCSetCoordinates(pc, problem.dim, rows, system.points));
  PetscCall(SolveAndReport(ksp, system.b, x));
  PetscCall(WriteOnRequest(x));

  PetscCall(KSPDestroy(&ksp));
  PetscCall(VecDestroy(&x));
  PetscCall(LagrangeSystemReset(&system));
  PetscCall(PetscFinalize());
  return 0;
}
