static const char help[] = "The pressure solve of a flow past a cylinder, on a grid that is fine near it and stretched far away.\n\
A uniform stream U starts at once. The potential u that keeps it out of the cylinder solves Laplacian(u) = 0, with a normal\n\
derivative of U . n on the surface; in an unbounded plane it is -U a^2 x / r^2. In 3D the obstacle is a sphere.\n\
  -dim 2         or 3\n\
  -n 450         cells along each axis, 64 in 3D; a fifth of them make the uniform core\n\
  -ratio 35      the widest cell over the narrowest\n\
  -again         time a second solve\n\
  -vtk u.vts     write the solution\n\n";

#include "cells.h"
#include "report.h"

#define CORE 0.2

/* The obstacle fills half of the core. */
static PetscReal Radius(const Cells *cells)
{
  return CORE / 4 * (PetscReal)cells->n[0] * CellWidth(cells, 0, cells->n[0] / 2);
}

static PetscReal Distance(const Cells *cells, const PetscReal x[3])
{
  return PetscSqrtReal(PetscSqr(x[0] - 0.5) + PetscSqr(x[1] - 0.5) + (cells->dim == 3 ? PetscSqr(x[2] - 0.5) : 0));
}

static CellKind Kind(const Cells *cells, const PetscReal x[3])
{
  return Distance(cells, x) < Radius(cells) ? SOLID : OPEN;
}

/* The stream that the obstacle stops: the area of a cell's face towards it, upstream less downstream. */
static PetscReal Blocked(const Cells *cells, const PetscInt c[3])
{
  PetscReal flux = 0;

  for (PetscInt side = -1; side <= 1 && CellKindAt(cells, c) == OPEN; side += 2)
    if (CellKindAt(cells, (PetscInt[]){c[0] + side, c[1], c[2]}) == SOLID) flux += (PetscReal)side * CellMeasure(cells, c, 0, side);
  return flux;
}

/* The dipole of an unbounded stream, in units of U a. */
static PetscReal Dipole(const Cells *cells, const PetscReal x[3])
{
  const PetscReal a = Radius(cells), dim = (PetscReal)cells->dim;

  return Kind(cells, x) == SOLID ? 0 : -(x[0] - 0.5) / a * PetscPowReal(a / Distance(cells, x), dim) / (dim - 1);
}

static PetscErrorCode Assemble(const Cells *cells, DM dm, Mat A, Vec b, Vec exact)
{
  DMDALocalInfo info;
  PetscScalar  *rhs, *dipole, *coordinate;
  Vec           coordinates;

  PetscFunctionBeginUser;
  PetscCall(DMDAGetLocalInfo(dm, &info));
  PetscCall(DMDASetUniformCoordinates(dm, 0, 1, 0, 1, 0, 1));
  PetscCall(DMGetCoordinates(dm, &coordinates));
  PetscCall(VecGetArrayWrite(coordinates, &coordinate));
  PetscCall(VecGetArrayWrite(b, &rhs));
  PetscCall(VecGetArrayWrite(exact, &dipole));
  for (PetscInt i = 0; i < info.xm * info.ym * info.zm; i++) {
    PetscInt  c[3];
    PetscReal x[3];
    CellRow   row;

    CellsLocate(&info, i, c);
    CellCentre(cells, c, x);
    CellGetRow(cells, c, &row);
    PetscCall(MatSetValuesStencil(A, 1, row.column, row.count, row.column, row.value, INSERT_VALUES));
    rhs[i]    = Blocked(cells, c) / Radius(cells);
    dipole[i] = Dipole(cells, x);
    for (PetscInt a = 0; a < PetscMin(cells->dim, 3); a++) coordinate[i * cells->dim + a] = x[a];
  }
  PetscCall(VecRestoreArrayWrite(exact, &dipole));
  PetscCall(VecRestoreArrayWrite(b, &rhs));
  PetscCall(VecRestoreArrayWrite(coordinates, &coordinate));
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  Cells     cells = {.dim = 2, .sides = "DDNNNN", .kind = Kind};
  PetscReal ratio = 35;
  PetscInt  n;
  DM        dm;
  Mat       A;
  Vec       b, u, exact;
  KSP       ksp;

  PetscFunctionBeginUser;
  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(PetscFMMInitializePackage());
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-dim", &cells.dim, NULL));
  n = cells.dim == 3 ? 64 : 450;
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-n", &n, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-ratio", &ratio, NULL));
  PetscCheck((cells.dim == 2 || cells.dim == 3) && n >= 20 && ratio >= 1, PETSC_COMM_WORLD, PETSC_ERR_ARG_OUTOFRANGE,
             "-dim must be 2 or 3, -n at least 20, and -ratio at least 1");
  for (PetscInt a = 0; a < 3; a++)
    PetscCall(CellsSetAxis(&cells, a, a < cells.dim ? n : 1, 1, PetscPowReal(ratio, 2 / ((1 - CORE) * (PetscReal)n)), CORE));

  PetscCall(CellsCreateDM(&cells, DMDA_STENCIL_STAR, &dm));
  PetscCall(DMCreateMatrix(dm, &A));
  PetscCall(DMCreateGlobalVector(dm, &u));
  PetscCall(VecDuplicate(u, &b));
  PetscCall(VecDuplicate(u, &exact));
  PetscCall(Assemble(&cells, dm, A, b, exact));

  /* Nothing tells PCFMM of the stretching or of the cylinder: it reads both from the matrix. */
  PetscCall(CreateSolver(dm, A, A, KSPCG, &ksp));
  PetscCall(SolveAndReport(ksp, b, u));
  PetscCall(ReportError(u, exact));
  PetscCall(WriteOnRequest(u));

  PetscCall(KSPDestroy(&ksp));
  PetscCall(VecDestroy(&exact));
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&u));
  PetscCall(MatDestroy(&A));
  PetscCall(DMDestroy(&dm));
  PetscCall(CellsReset(&cells));
  PetscCall(PetscFinalize());
  return 0;
}
