/* Coordinates are uniform if each is where the first node and the last put it, to rounding. */
#include "dm/dmda.h"

/* Of the largest coordinate along an axis. */
#define ROUNDING 1e-12

PetscErrorCode GridFromDMDA(DM dm, MPI_Comm comm, FMMGrid **grid)
{
  const PetscInt one = 1, *widths[3];
  PetscInt       dim, parts[3];

  PetscFunctionBegin;
  PetscCall(DMDAGetInfo(dm, &dim, NULL, NULL, NULL, &parts[0], &parts[1], &parts[2], NULL, NULL, NULL, NULL, NULL, NULL));
  PetscCall(DMDAGetOwnershipRanges(dm, &widths[0], &widths[1], &widths[2]));
  for (PetscInt a = 0; a < 3; a++) {
    if (a < dim && !widths[a]) PetscFunctionReturn(PETSC_SUCCESS);
    if (a < dim) continue;
    parts[a]  = 1;
    widths[a] = &one;
  }
  PetscCall(FMMGridCreateBricks(comm, parts, widths, grid));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The first axis along which one of this rank's nodes is out of place, or the dimension. */
static int FindUneven(const FMMGrid *grid, const PetscScalar x[], double end[2][3])
{
  int uneven = (int)grid->dim;

  for (const FMMRun *run = grid->run; run < grid->run + grid->runs; run++) {
    for (PetscInt i = 0; i < run->length; i++, x += grid->dim) {
      for (int a = 0; a < uneven; a++) {
        const double share = (double)(run->x[a] + (a ? 0 : i)) / (double)(grid->extent[a] - 1);

        if (!islessequal(fabs(PetscRealPart(x[a]) - end[0][a] - share * (end[1][a] - end[0][a])),
                         ROUNDING * fmax(fabs(end[0][a]), fabs(end[1][a]))))
          uneven = a;
      }
    }
  }
  return uneven;
}

PetscErrorCode SpacingsFromDMDA(DM dm, const FMMGrid *grid, double spacing[3])
{
  const PetscScalar *x;
  double             end[2][3] = {{0}};
  PetscInt           width;
  Vec                coordinates;

  PetscFunctionBegin;
  spacing[0] = spacing[1] = spacing[2] = 1;
  PetscCall(DMGetCoordinates(dm, &coordinates));
  if (!coordinates) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DMGetCoordinateDim(dm, &width));
  PetscCheck(width == grid->dim, grid->comm, PETSC_ERR_SUP, "The DMDA is a surface in space; give it as many coordinates as axes");
  PetscCall(VecGetArrayRead(coordinates, &x));
  for (PetscInt a = 0; a < grid->dim; a++) {
    if (!grid->rank) end[0][a] = PetscRealPart(x[a]);
    if (grid->rank == grid->size - 1) end[1][a] = PetscRealPart(x[(grid->nodes - 1) * grid->dim + a]);
  }
  PetscCall(FMMAllreduce(end, 6, MPI_DOUBLE, MPI_SUM, grid->comm));
  int uneven = FindUneven(grid, x, end);

  PetscCall(VecRestoreArrayRead(coordinates, &x));
  PetscCall(FMMAllreduce(&uneven, 1, MPI_INT, MPI_MIN, grid->comm));
  PetscCheck(uneven == grid->dim, grid->comm, PETSC_ERR_SUP,
             "The coordinates of the DMDA are stretched or not finite along %c, and a sum on a grid needs uniform ones; call "
             "DMDASetUniformCoordinates(), or give the nodes to MatCreateFMM()",
             "xyz"[uneven % 3]);
  for (PetscInt a = 0; a < grid->dim; a++) {
    spacing[a] = fabs(end[1][a] - end[0][a]) / (double)(grid->extent[a] - 1);
    PetscCheck(spacing[a] > 1e-100 && spacing[a] < 1e100, grid->comm, PETSC_ERR_ARG_OUTOFRANGE,
               "The spacing of the DMDA along %c is %g; give it one between 1e-100 and 1e100", "xyz"[a], spacing[a]);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
