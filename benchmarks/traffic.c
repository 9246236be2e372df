static const char help[] = "Counts what one apply of PCFMM sends, and the memory that it holds, on the busiest rank of a weak scaling.\n\
  -dim 3 -m 24   the Dirichlet Laplacian, with m^dim nodes on each rank\n\n";

#include "model/impls/lattice/green.h"
#include "pc/pcfmm.h"
#include <petscdmda.h>
#include <petscksp.h>

enum { MESSAGES, BYTES, REDUCTIONS, MEMORY, COUNTS };

/* PETSc's events add what a rank receives to what it sends, so the apply is wrapped to read the counters themselves. */
static struct {
  PetscErrorCode (*apply)(PC, Vec, Vec);
  double applies, count[COUNTS];
} meter;

static void AddCounters(double sign)
{
  meter.count[MESSAGES] += sign * (petsc_send_ct + petsc_isend_ct);
  meter.count[BYTES] += sign * (petsc_send_len + petsc_isend_len);
  meter.count[REDUCTIONS] += sign * (petsc_allreduce_ct + petsc_gather_ct + petsc_scatter_ct);
}

static PetscErrorCode AddMemory(double sign)
{
  PetscLogDouble bytes;

  PetscFunctionBeginUser;
  PetscCall(PetscMallocGetCurrentUsage(&bytes));
  meter.count[MEMORY] += sign * bytes;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Applies allocate too: expansions, message buffers and the boundary's Krylov vectors. */
static PetscErrorCode MeteredApply(PC pc, Vec x, Vec y)
{
  PetscFunctionBeginUser;
  AddCounters(-1);
  PetscCall(AddMemory(-1));
  PetscCall(meter.apply(pc, x, y));
  PetscCall(AddMemory(1));
  AddCounters(1);
  meter.applies++;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateGrid(PetscInt dim, PetscInt m, DM *dm)
{
  PetscMPIInt size, parts[3] = {0, 0, dim == 3 ? 0 : 1};

  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Comm_size(PETSC_COMM_WORLD, &size));
  PetscCallMPI(MPI_Dims_create(size, 3, parts));
  PetscCall(DMDACreate(PETSC_COMM_WORLD, dm));
  PetscCall(DMSetDimension(*dm, dim));
  PetscCall(DMDASetSizes(*dm, m * parts[0], m * parts[1], dim == 3 ? m * parts[2] : 1));
  PetscCall(DMDASetNumProcs(*dm, parts[0], parts[1], parts[2]));
  PetscCall(DMDASetDof(*dm, 1));
  PetscCall(DMDASetStencilType(*dm, DMDA_STENCIL_STAR));
  PetscCall(DMDASetStencilWidth(*dm, 1));
  PetscCall(DMSetUp(*dm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The Dirichlet nodes lie just outside the grid. */
static PetscErrorCode AssembleRow(const DMDALocalInfo *info, MatStencil row, Mat A)
{
  const PetscInt extent[3] = {info->mx, info->my, info->mz};

  PetscFunctionBeginUser;
  PetscCall(MatSetValuesStencil(A, 1, &row, 1, &row, &(PetscScalar){2 * (PetscReal)info->dim}, INSERT_VALUES));
  for (PetscInt e = 0; e < 6; e++) {
    PetscInt x[3] = {row.i, row.j, row.k};

    x[e / 2] += e % 2 ? 1 : -1;
    if (FMMInside(extent, x))
      PetscCall(MatSetValuesStencil(A, 1, &row, 1, &(MatStencil){.i = x[0], .j = x[1], .k = x[2]}, &(PetscScalar){-1}, INSERT_VALUES));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Assemble(DM dm, Mat *A)
{
  DMDALocalInfo info;

  PetscFunctionBeginUser;
  PetscCall(DMDAGetLocalInfo(dm, &info));
  PetscCall(DMCreateMatrix(dm, A));
  for (PetscInt k = info.zs; k < info.zs + info.zm; k++)
    for (PetscInt j = info.ys; j < info.ys + info.ym; j++)
      for (PetscInt i = info.xs; i < info.xs + info.xm; i++) PetscCall(AssembleRow(&info, (MatStencil){.i = i, .j = j, .k = k}, *A));
  PetscCall(MatAssemblyBegin(*A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Report(KSP ksp, PC pc)
{
  const BEMEquation *equation = ((const PC_FMM *)pc->data)->plain.guard.solver.fields.model[0]->equation;
  const double      *count    = meter.count;
  PetscInt           iterations;

  PetscFunctionBeginUser;
  PetscCheck(equation && meter.applies > 0, PETSC_COMM_WORLD, PETSC_ERR_ARG_SIZ, "PCFMM had nothing to solve; raise -m");
  PetscCall(KSPGetIterationNumber(ksp, &iterations));
  PetscCall(FMMAllreduce(meter.count, COUNTS, MPI_DOUBLE, MPI_MAX, PETSC_COMM_WORLD));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "iterations  %" PetscInt_FMT "\nlevels      %" PetscInt_FMT "\n", iterations,
                        AsLatticeGreen(equation->green)->operators->levels));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "boundary    %.2f iterations\nmessages    %.1f\nbytes       %.0f\nreductions  %.1f\n",
                        (double)equation->krylov.iterations / meter.applies, count[MESSAGES] / meter.applies, count[BYTES] / meter.applies,
                        count[REDUCTIONS] / meter.applies));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "memory      %.0f bytes\n", count[MEMORY]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Solve(Mat A, Vec b, Vec x)
{
  KSP       ksp;
  PC        pc;
  PetscBool fmm;

  PetscFunctionBeginUser;
  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetOperators(ksp, A, A));
  PetscCall(KSPSetType(ksp, KSPCG));
  PetscCall(KSPSetNormType(ksp, KSP_NORM_UNPRECONDITIONED));
  PetscCall(KSPSetTolerances(ksp, 1e-6, PETSC_DEFAULT, PETSC_DEFAULT, 100));
  PetscCall(KSPSetErrorIfNotConverged(ksp, PETSC_TRUE));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCFMM));
  PetscCall(KSPSetFromOptions(ksp));
  PetscCall(PetscObjectTypeCompare((PetscObject)pc, PCFMM, &fmm));
  PetscCheck(fmm, PETSC_COMM_WORLD, PETSC_ERR_SUP, "This benchmark counts PCFMM only");
  PetscCall(AddMemory(-1));
  PetscCall(PCSetUp(pc));
  PetscCall(AddMemory(1));
  meter.apply    = pc->ops->apply;
  pc->ops->apply = MeteredApply;
  PetscCall(KSPSolve(ksp, b, x));
  PetscCall(Report(ksp, pc));
  PetscCall(KSPDestroy(&ksp));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  PetscInt dim = 3, m = 24;
  DM       dm;
  Mat      A;
  Vec      b, x;

  PetscFunctionBeginUser;
  /* PETSc accounts for memory only with its tracing allocator, which must be chosen before it starts. */
  PetscCall(PetscMallocSetDebug(PETSC_FALSE, PETSC_FALSE));
  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(PetscFMMInitializePackage());
  PetscOptionsBegin(PETSC_COMM_WORLD, NULL, "Grid options", NULL);
  PetscCall(PetscOptionsRangeInt("-dim", "Dimension", NULL, dim, &dim, NULL, 2, 3));
  PetscCall(PetscOptionsBoundedInt("-m", "Nodes along each axis of a rank", NULL, m, &m, NULL, 2));
  PetscOptionsEnd();
  PetscCall(CreateGrid(dim, m, &dm));
  PetscCall(Assemble(dm, &A));
  PetscCall(MatCreateVecs(A, &x, &b));
  PetscCall(VecSet(b, 1));
  PetscCall(Solve(A, b, x));
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&x));
  PetscCall(MatDestroy(&A));
  PetscCall(DMDestroy(&dm));
  PetscCall(PetscFinalize());
  return 0;
}
