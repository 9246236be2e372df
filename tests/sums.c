/* MATFMM against the direct sum: every kernel, shape and output, at tolerances from 1e-3 to 1e-12. -first <n> and -last <n> pick cases,
   -digits <n> stops at that tolerance, and -print lists the errors over their tolerances. */
#include "support/clouds.h"
#include "mat/matfmm.h"

typedef struct {
  Cloud cloud;
  int   digits; /* the most that it is checked to */
} Case;

#define BOTH MAT_FMM_VALUES_AND_GRADIENTS
#define SAME PETSC_DECIDE

static const Case cases[] = {
    {{.dim = 3, CUBE, 12000, SAME, MAT_FMM_LAPLACE}, 12},
    {{.dim = 3, SPHERE, 12000, 9000, MAT_FMM_LAPLACE, .output = BOTH, .oneSign = PETSC_TRUE}, 12},
    {{.dim = 3, ELLIPSOID, 12000, SAME, MAT_FMM_LAPLACE, .output = BOTH}, 12},
    {{.dim = 2, CUBE, 12000, SAME, MAT_FMM_LAPLACE, .output = BOTH}, 12},
    {{.dim = 2, ELLIPSOID, 12000, 500, MAT_FMM_LAPLACE, .oneSign = PETSC_TRUE}, 12},
    {{.dim = 2, CUBE, 5000, SAME, MAT_FMM_STOKES, .output = BOTH}, 9},
    {{.dim = 2, CUBE, 5000, SAME, MAT_FMM_STOKES}, 12},
    {{.dim = 3, SPHERE, 4000, SAME, MAT_FMM_STOKES, .output = BOTH}, 6},
    {{.dim = 3, CUBE, 12000, SAME, MAT_FMM_STOKES}, 9},
    {{.dim = 2, SPHERE, 2000, SAME, MAT_FMM_SCREENED, .k = 5, BOTH}, 12},
    {{.dim = 3, CUBE, 9000, SAME, MAT_FMM_SCREENED, .k = 8, MAT_FMM_GRADIENTS}, 9},
    {{.dim = 3, SPHERE, 9000, SAME, MAT_FMM_SCREENED, .k = 200}, 6},
    {{.dim = 2, CUBE, 9000, SAME, MAT_FMM_USER, .output = BOTH}, 12},
    {{.dim = 3, ELLIPSOID, 3000, 3000, MAT_FMM_USER}, 6},
    {{.dim = 3, CUBE, 12000, SAME, MAT_FMM_SCREENED, .k = 3}, 12},
#if defined(PETSC_USE_COMPLEX)
    {{.dim = 2, CUBE, 6000, SAME, MAT_FMM_HELMHOLTZ, .k = 100, BOTH}, 12},
    {{.dim = 2, ELLIPSOID, 6000, SAME, MAT_FMM_HELMHOLTZ, .k = -7}, 9},
    {{.dim = 3, SPHERE, 6000, SAME, MAT_FMM_HELMHOLTZ, .k = 12, BOTH}, 6},
    {{.dim = 3, CUBE, 6000, SAME, MAT_FMM_HELMHOLTZ, .k = 9 + 2 * I}, 6},
#endif
};

/* So few points would be summed directly, so the acceptance is lowered. Each instruction set takes its turn. */
static PetscErrorCode Check(PetscInt c, int digits, PetscBool print)
{
  const double tol   = pow(10, -digits);
  double       error = 0;
  Mat          A;
  Mat_FMM     *fmm = NULL;

  PetscFunctionBeginUser;
  PetscCall(CloudCreateMat(&cases[c].cloud, &A));
  PetscCall(MatFMMSetTolerance(A, tol));
  PetscCall(MatFMMSetAcceptance(A, cases[c].cloud.dim == 2 ? 500 : digits > 6 ? 20000 : 3000));
  PetscCall(MatFMMData(A, &fmm));
  if (digits < 9 && FMMRoutinesFind((FMMSimd)(c % 3), PETSC_FALSE)) fmm->product->request.simd = (FMMSimd)(c % 3);
  PetscCall(CloudError(&cases[c].cloud, A, &error));
  Expect(fmm->product->plan.deepest >= 3, "Case %" PetscInt_FMT " has no multilevel far field", c);
  if (print) PetscCall(PetscPrintf(PETSC_COMM_WORLD, " %.3f", error / tol));
  else Expect(error <= tol, "Case %" PetscInt_FMT " has an error of %g at a tolerance of %g", c, error, tol);
  PetscCall(MatDestroy(&A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RunTest(void)
{
  PetscInt  first = 0, last = 0, most = 12;
  PetscBool print = PETSC_FALSE;

  PetscFunctionBeginUser;
  PetscCall(ChooseCases(LENGTH(cases), &first, &last));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-digits", &most, NULL));
  PetscCall(PetscOptionsGetBool(NULL, NULL, "-print", &print, NULL));
  for (PetscInt c = first; c <= last; c++) {
    for (int digits = 3; digits <= PetscMin(most, cases[c].digits); digits += 3) PetscCall(Check(c, digits, print));
    if (print) PetscCall(PetscPrintf(PETSC_COMM_WORLD, "\n"));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
