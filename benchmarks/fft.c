static const char help[] = "The limit for a plain box: solves the problem of `poisson -fd` by sine transforms, on one rank.\n\
  -dim 3 -n 129   the nodes along each axis, walls included\n\n";

#include "../tutorials/report.h"
#include <fftw3.h>
#include <petscdmda.h>

typedef struct {
  PetscInt  dim, m; /* the nodes between the walls */
  double   *work, *eigenvalue;
  fftw_plan plan;
} Box;

static PetscInt CountNodes(const Box *box)
{
  return box->m * box->m * (box->dim == 3 ? box->m : 1);
}

static PetscErrorCode PCSetUp_Sines(PC pc)
{
  Box *box;

  PetscFunctionBeginUser;
  PetscCall(PCShellGetContext(pc, &box));
  PetscCall(PetscMalloc2(CountNodes(box), &box->work, box->m, &box->eigenvalue));
  for (PetscInt i = 0; i < box->m; i++) box->eigenvalue[i] = 2 - 2 * cos(M_PI * (double)(i + 1) / (double)(box->m + 1));
  box->plan = fftw_plan_r2r((int)box->dim, (int[]){(int)box->m, (int)box->m, (int)box->m}, box->work, box->work,
                            (fftw_r2r_kind[]){FFTW_RODFT00, FFTW_RODFT00, FFTW_RODFT00}, FFTW_ESTIMATE);
  PetscFunctionReturn(0);
}

static void DivideByEigenvalues(const Box *box)
{
  const double scale = pow(2 * (double)(box->m + 1), -(double)box->dim);

  for (PetscInt line = 0; line < CountNodes(box) / box->m; line++) {
    const double across = box->eigenvalue[line % box->m] + (box->dim == 3 ? box->eigenvalue[line / box->m] : 0);

    for (PetscInt i = 0; i < box->m; i++) box->work[line * box->m + i] *= scale / (across + box->eigenvalue[i]);
  }
}

static PetscErrorCode PCApply_Sines(PC pc, Vec b, Vec x)
{
  const PetscScalar *from;
  PetscScalar       *to;
  Box               *box;

  PetscFunctionBeginUser;
  PetscCall(PCShellGetContext(pc, &box));
  PetscCall(VecGetArrayRead(b, &from));
  for (PetscInt i = 0; i < CountNodes(box); i++) box->work[i] = PetscRealPart(from[i]);
  PetscCall(VecRestoreArrayRead(b, &from));
  fftw_execute(box->plan);
  DivideByEigenvalues(box);
  fftw_execute(box->plan);
  PetscCall(VecGetArrayWrite(x, &to));
  for (PetscInt i = 0; i < CountNodes(box); i++) to[i] = box->work[i];
  PetscCall(VecRestoreArrayWrite(x, &to));
  PetscFunctionReturn(0);
}

/* The matrix serves only to check the residual. */
static PetscErrorCode Assemble(const Box *box, Mat *A)
{
  PetscFunctionBeginUser;
  PetscCall(MatCreateSeqAIJ(PETSC_COMM_WORLD, CountNodes(box), CountNodes(box), 2 * box->dim + 1, NULL, A));
  for (PetscInt i = 0; i < CountNodes(box); i++) {
    PetscCall(MatSetValue(*A, i, i, 2 * (PetscReal)box->dim, INSERT_VALUES));
    for (PetscInt a = 0, step = 1; a < box->dim; a++, step *= box->m) {
      if (i / step % box->m > 0) PetscCall(MatSetValue(*A, i, i - step, -1, INSERT_VALUES));
      if (i / step % box->m + 1 < box->m) PetscCall(MatSetValue(*A, i, i + step, -1, INSERT_VALUES));
    }
  }
  PetscCall(MatAssemblyBegin(*A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  Box box = {.dim = 3, .m = 129};
  Mat A;
  Vec b, x;
  KSP ksp;
  PC  pc;

  PetscFunctionBeginUser;
  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscOptionsBegin(PETSC_COMM_WORLD, NULL, "Grid options", NULL);
  PetscCall(PetscOptionsRangeInt("-dim", "Dimension", NULL, box.dim, &box.dim, NULL, 2, 3));
  PetscCall(PetscOptionsBoundedInt("-n", "Nodes along each axis", NULL, box.m, &box.m, NULL, 3));
  PetscOptionsEnd();
  box.m -= 2;
  PetscCall(Assemble(&box, &A));
  PetscCall(MatCreateVecs(A, &x, &b));
  PetscCall(VecSet(b, 1));
  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetOperators(ksp, A, A));
  PetscCall(KSPSetType(ksp, KSPPREONLY));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCSHELL));
  PetscCall(PCShellSetContext(pc, &box));
  PetscCall(PCShellSetSetUp(pc, PCSetUp_Sines));
  PetscCall(PCShellSetApply(pc, PCApply_Sines));
  PetscCall(SolveAndReport(ksp, b, x));

  fftw_destroy_plan(box.plan);
  PetscCall(PetscFree2(box.work, box.eigenvalue));
  PetscCall(KSPDestroy(&ksp));
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&x));
  PetscCall(MatDestroy(&A));
  PetscCall(PetscFinalize());
  return 0;
}
