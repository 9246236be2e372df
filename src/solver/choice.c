/* The choice of a method, and its life cycle. */
#include "solver/choice.h"
#include "solver/mesh/solver.h"
#include "solver/grid/solver.h"

/* What the choice holds while it runs. It is released after an error too. */
typedef struct {
  Coordinates coordinates;
  Matrix      matrix;
  Lattice     lattice;
} Scaffold;

/* Coordinates only help to find a grid. They stand in for one if the matrix has none, or if the user asks for the continuum kernel. */
static PetscErrorCode FindGrid(const Givens *givens, Scaffold *scaffold)
{
  const PCFMMKernel kernel = givens->settings->kernel;

  PetscFunctionBegin;
  PetscCall(MatrixOpen(givens->P, &scaffold->matrix));
  PetscCall(CoordinatesFind(givens->coordinates, givens->dm, givens->P, &scaffold->matrix, (PetscBool)(kernel == PC_FMM_KERNEL_CONTINUUM),
                            &scaffold->coordinates));
  if (kernel == PC_FMM_KERNEL_CONTINUUM) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(LatticeFind(givens->dm, givens->P, &scaffold->matrix, givens->settings->extent, &scaffold->coordinates,
                        (PetscBool)(kernel != PC_FMM_KERNEL_AUTO || !scaffold->coordinates.dim), &scaffold->lattice));
  if (!scaffold->lattice.grid) PetscCall(MatrixClose(&scaffold->matrix));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckMesh(Mat P, const Coordinates *coordinates)
{
  MPI_Comm  comm = PetscObjectComm((PetscObject)P);
  PetscBool shared;

  PetscFunctionBegin;
  PetscCheck(coordinates->dim, comm, PETSC_ERR_ARG_WRONGSTATE,
             "The continuum kernel needs a point for each row; call PCSetCoordinates(), or attach a DMDA or DMPlex "
             "with one unknown on each vertex");
  PetscCall(CoordinatesAreShared(coordinates, P, &shared));
  PetscCheck(!shared, comm, PETSC_ERR_SUP,
             "Pmat has several fields at each point, and the continuum kernel, which serves meshes, takes one; use -pc_type gamg, or "
             "-pc_type fieldsplit and call PCSetCoordinates() on the PC of each split, from PCFieldSplitGetSubKSP()");
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ChooseAndSetUp(Givens givens, Scaffold *scaffold, Method **method)
{
  const MethodOperations *operations;

  PetscFunctionBegin;
  PetscCall(FindGrid(&givens, scaffold));
  if (scaffold->lattice.grid) PetscCall(CoordinatesReset(&scaffold->coordinates));
  else PetscCall(CheckMesh(givens.P, &scaffold->coordinates));
  givens.coordinates = &scaffold->coordinates;
  givens.matrix      = &scaffold->matrix;
  givens.lattice     = &scaffold->lattice;
  operations         = scaffold->lattice.grid ? &SolverOperations : &MeshSolverOperations;
  if (*method && (*method)->operations != operations) PetscCall(MethodDestroy(method));
  if (!*method) PetscCall(PetscCalloc(operations->bytes, method));
  **method = (Method){.operations = operations, .settings = givens.settings};
  PetscCall(operations->setUp(*method, &givens));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MethodSetUp(const Givens *givens, Method **method)
{
  Scaffold       scaffold = {0};
  PetscErrorCode error;

  PetscFunctionBegin;
  error = ChooseAndSetUp(*givens, &scaffold, method);
  PetscCall(LatticeReset(&scaffold.lattice));
  PetscCall(MatrixClose(&scaffold.matrix));
  PetscCall(CoordinatesReset(&scaffold.coordinates));
  PetscCall(error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode MethodDestroy(Method **method)
{
  PetscFunctionBegin;
  if (*method) PetscCall((*method)->operations->reset(*method));
  PetscCall(PetscFree(*method));
  PetscFunctionReturn(PETSC_SUCCESS);
}
