static const char help[] = "Times MATFMM on points that span many wavelengths. It needs a complex PETSc.\n\
  -shape sphere|plate|circle|square  -n 1000000  -wavelengths 64  -mat_fmm_tol 1e-6\n\n";

#include <petscfmm.h>
#include <petsctime.h>

typedef enum { SPHERE, PLATE, CIRCLE, SQUARE } Shape;

/* Each shape is one unit across. The last two are in 2D. */
static void Place(Shape shape, PetscReal u, PetscReal v, PetscReal x[3])
{
  const PetscBool round  = (PetscBool)(shape == SPHERE || shape == CIRCLE);
  const PetscReal radius = shape == SPHERE ? sqrt(v * (1 - v)) : 0.5;

  x[0] = round ? radius * cos(2 * PETSC_PI * u) : u;
  x[1] = round ? radius * sin(2 * PETSC_PI * u) : v;
  x[2] = shape == SPHERE ? v : 0;
}

static PetscErrorCode CreateMatrix(PetscRandom random, Mat *A)
{
  const char *const shapes[] = {"sphere", "plate", "circle", "square"};
  PetscInt          shape = SPHERE, total = 1000000, count = PETSC_DECIDE;
  PetscReal         wavelengths = 64, u, v, *x;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetEList(NULL, NULL, "-shape", shapes, 4, &shape, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-n", &total, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-wavelengths", &wavelengths, NULL));
  const PetscInt dim = shape < CIRCLE ? 3 : 2;

  PetscCall(PetscSplitOwnership(PETSC_COMM_WORLD, &count, &total));
  PetscCall(PetscMalloc1(dim * count + 1, &x));
  for (PetscInt i = 0; i < count; i++) {
    PetscCall(PetscRandomGetValueReal(random, &u));
    PetscCall(PetscRandomGetValueReal(random, &v));
    Place((Shape)shape, u, v, x + dim * i);
  }
  PetscCall(
      MatCreateFMM(PETSC_COMM_WORLD, dim, count, x, PETSC_DECIDE, NULL, MAT_FMM_HELMHOLTZ, 2 * PETSC_PI * wavelengths, MAT_FMM_VALUES, A));
  PetscCall(MatSetFromOptions(*A));
  PetscCall(PetscFree(x));
  PetscFunctionReturn(0);
}

/* The set-up is what the first product takes beyond the second. */
static PetscErrorCode Measure(PetscRandom random, Mat A)
{
  PetscLogDouble time[3], memory[2];
  PetscInt       points;
  Vec            charges, field;

  PetscFunctionBeginUser;
  PetscCall(MatCreateVecs(A, &charges, &field));
  PetscCall(VecSetRandom(charges, random));
  PetscCall(VecGetLocalSize(charges, &points));
  PetscCall(PetscMemoryGetCurrentUsage(&memory[0]));
  PetscCall(PetscTime(&time[0]));
  for (int run = 1; run <= 2; run++) {
    PetscCall(MatMult(A, charges, field));
    PetscCall(PetscTime(&time[run]));
  }
  PetscCall(PetscMemoryGetCurrentUsage(&memory[1]));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "set-up      %.3f s\nproduct     %.3f s\nmemory      %.0f bytes a point\n",
                        2 * time[1] - time[0] - time[2], time[2] - time[1], (memory[1] - memory[0]) / (double)points));
  PetscCall(VecDestroy(&charges));
  PetscCall(VecDestroy(&field));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  PetscRandom random;
  Mat         A;

  PetscFunctionBeginUser;
  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(PetscRandomCreate(PETSC_COMM_WORLD, &random));
  PetscCall(CreateMatrix(random, &A));
  PetscCall(Measure(random, A));
  PetscCall(MatDestroy(&A));
  PetscCall(PetscRandomDestroy(&random));
  PetscCall(PetscFinalize());
  return 0;
}
